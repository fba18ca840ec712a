"""From a nameplate or a test sheet to the per-unit equivalent circuit (Novais et al., 1 to 15)."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from trafolab.equipment.caveats import Caveat
from trafolab.equipment.parts import Element
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.record import NonNegative, Ordinal, Positive, Record
from trafolab.equipment.transformers.stated_circuit import with_core_in_leg
from trafolab.equipment.unused import unused
from trafolab.errors import InputError
from trafolab.messages import tr
from trafolab.numerics.arrays import Complexes, Reals

_ZERO_RESISTANCE_BELOW_C = {"copper": 234.5, "aluminium": 225.0}
Celsius = Annotated[float, Meta(ge=-100, le=400)]


class Reading(Record, frozen=True, kw_only=True):
    """The meter readings of an open-circuit (no-load) or short-circuit (load-loss) test.

    References
    ----------
    I. F. Novais, A. A. P. Junior and S. F. de Paula Silva, *Modelagem de transformadores
    trifásicos*, Universidade Federal de Uberlândia.
    """

    volts: Positive
    """Applied voltage, line to line for three phases."""
    amps: Positive
    """Line current."""
    watts: NonNegative
    """Total power of all phases."""
    winding: Ordinal = 1
    """The winding that was fed, counted from 1."""


class Temperature(Record, frozen=True, kw_only=True):
    """The correction of winding resistance from the test temperature to a reference temperature.

    The resistance is multiplied by (T + reference_c)/(T + test_c), where T is 234.5 °C for copper
    and 225 °C for aluminium. All of the load loss counts as I²R loss.

    References
    ----------
    I. F. Novais, A. A. P. Junior and S. F. de Paula Silva, *Modelagem de transformadores
    trifásicos*, Universidade Federal de Uberlândia.
    """

    test_c: Celsius
    """Temperature of the windings when the load loss was measured."""
    reference_c: Celsius = 75.0
    """Temperature to correct to."""
    metal: Literal["copper", "aluminium"] = "copper"
    """The conductor material of the windings."""

    @property
    def _factor(self) -> float:
        offset = _ZERO_RESISTANCE_BELOW_C[self.metal]
        return (offset + self.reference_c) / (offset + self.test_c)


class Nameplate(Element, frozen=True, kw_only=True):
    """Rating, impedance and losses. Lists go by pairs of windings: 1-2, 1-3, ..., 2-3, ..."""

    kva: Positive
    """Total rating of all phases, and the base of the percentages."""
    z_percent: NonNegative | tuple[NonNegative, ...] | None = None
    """Short-circuit impedance of each pair of windings (1-2, 1-3, 2-3)."""
    x_percent: NonNegative | tuple[NonNegative, ...] | None = None
    """Short-circuit reactance, instead of `z_percent`."""
    load_loss_kw: NonNegative | tuple[NonNegative, ...] | None = None
    """Load loss (short-circuit loss) of each pair of windings at rated current."""
    r_percent: NonNegative | tuple[NonNegative, ...] | None = None
    """Instead of `load_loss_kw`: the resistance of a pair, or a list with that of each winding."""
    x_over_r: Positive | None = None
    """Instead of `load_loss_kw`: X/R of every pair."""
    pair_kva: tuple[Positive, ...] | None = None
    """The base of each pair's impedance and loss, if it differs from `kva`."""
    short_circuit_test: Reading | tuple[Reading, ...] | None = None
    """The test readings of each pair of windings, instead of the impedance and the load loss."""
    temperature: Temperature | None = None
    """Temperature correction of the resistance."""
    no_load_loss_kw: NonNegative | None = None
    """No-load loss (core loss) at rated voltage."""
    excitation_percent: NonNegative | None = None
    """Exciting current (no-load current) at rated voltage."""
    open_circuit_test: Reading | None = None
    """The test readings, instead of the no-load loss and the exciting current."""

    def _check(self) -> None:
        self._one_of("z_percent", "x_percent", "short_circuit_test")
        self._one_of("load_loss_kw", "r_percent", "x_over_r", "short_circuit_test", required=False)
        if self.open_circuit_test is not None:
            self._one_of("open_circuit_test", "no_load_loss_kw")
            self._one_of("open_circuit_test", "excitation_percent")

    def _caveats(self) -> Iterable[Caveat]:
        if self.short_circuit_test is not None:
            yield from unused(
                self, "pair_kva", tr("the readings of short_circuit_test need no base")
            )
        elif self.load_loss_kw is None and self.r_percent is None and self.x_over_r is None:
            yield from unused(self, "temperature", tr("it has no resistance to correct"))


NAMEPLATE_FIELDS = tuple(field for field in Nameplate.__struct_fields__ if field != "name")


class DefaultBase(NamedTuple):
    """The rating that defaults in per cent refer to.

    With cooling stages any rating may be typed as `kva`, so it is the lowest stage.
    """

    kva: float
    lowest_stage_kva: float | None

    @property
    def rating(self) -> float:
        return self.lowest_stage_kva or self.kva

    @property
    def share(self) -> float:
        """That rating per unit of `kva`. It multiplies a current, and divides an impedance."""
        return self.rating / self.kva

    def percent_text(self, per_unit: float) -> str:
        """Return a text such as "100 %", with the rating if there is a choice of them."""
        template = "{percent:g} % on {kva:,.10g} kVA" if self.lowest_stage_kva else "{percent:g} %"
        return tr(template, percent=100 * per_unit, kva=self.rating)


class EquivalentCircuit(NamedTuple):
    """A star of leakage impedances with the magnetising branch at its centre, per unit."""

    leakage: Complexes
    """Windings × windings. Diagonal for two or three windings, unless a leg would be negative."""
    magnetising: complex
    """The admittance of the magnetising branch."""
    no_load: complex
    """The admittance that the open-circuit test measures."""
    pairs: Complexes
    """The short-circuit impedance of each pair of windings."""

    @property
    def is_realisable(self) -> bool:
        """Whether the impedances are physically possible: no currents give negative loss or
        energy."""
        rounding = 1e-9 * np.abs(self.pairs).max()
        parts = self.leakage.real, self.leakage.imag
        return all(np.linalg.eigvalsh(part)[0] >= -rounding for part in parts)


def equivalent_circuit(
    plate: Nameplate,
    kv: Sequence[float],
    phases: int,
    *,
    core_at_terminals: bool = False,
    core_leg: int | None = None,
) -> EquivalentCircuit:
    """Return the circuit that reproduces the nameplate in open- and short-circuit tests."""
    count = len(kv)
    pairs = pair_impedances(plate, kv, phases)
    if count == 1:
        leakage = pairs.reshape(1, 1)
    else:
        resistance = star_of_pairs(pairs.real, count)
        if isinstance(plate.r_percent, tuple):
            resistance = np.diag(plate.r_percent) / 100 * _temperature_factor(plate)
        leakage = resistance + 1j * star_of_pairs(pairs.imag, count)
    if core_leg:
        leakage = with_core_in_leg(leakage, core_leg)
        leakage = passive(leakage.real) + 1j * passive(leakage.imag)
    admittance, fed = _no_load_admittance(plate, kv, phases)
    no_load = admittance
    if admittance and not core_at_terminals:
        behind = 1 / admittance - leakage[fed, fed]
        if abs(admittance * leakage[fed, fed]) >= 1:
            raise InputError(
                f"an exciting current of {100 * abs(admittance):.4g} % is more than the leakage of "
                f"winding {fed + 1} alone ({100 * abs(leakage[fed, fed]):.4g} %) would let through."
            )
        admittance = 1 / behind
        admittance = complex(max(admittance.real, 0), min(admittance.imag, 0))
    return EquivalentCircuit(leakage, admittance, no_load, pairs)


def _temperature_factor(plate: Nameplate) -> float:
    return plate.temperature._factor if plate.temperature else 1.0


def pair_impedances(plate: Nameplate, kv: Sequence[float], phases: int) -> Complexes:
    """Return the impedance of each pair of windings, per unit and at the reference temperature."""
    pairs = list(combinations(range(len(kv)), 2)) or [(0, 0)]

    def per_pair(field: str) -> list[Any]:
        values = list(plate._each(field))
        if len(values) != len(pairs):
            names = ", ".join(f"{i + 1}-{j + 1}" for i, j in pairs)
            raise InputError(f"{field} needs one value for each pair of windings ({names}).")
        return values

    bases = per_pair("pair_kva") if plate.pair_kva else [plate.kva] * len(pairs)
    impedances = []
    for k, (pair, base) in enumerate(zip(pairs, bases, strict=True)):
        if plate.short_circuit_test is not None:
            reading = per_pair("short_circuit_test")[k]
            if reading.winding - 1 not in pair:
                raise InputError(
                    f"short-circuit test {k + 1} is of windings {pair[0] + 1} and {pair[1] + 1}, "
                    f"so it cannot have been fed from winding {reading.winding}."
                )
            impedances.append(1 / _measured_admittance(reading, plate.kva, kv, phases, "short"))
            continue
        size = per_pair("x_percent" if plate.z_percent is None else "z_percent")[k] / 100
        r = 0.0
        if plate.load_loss_kw is not None:
            r = per_pair("load_loss_kw")[k] / base
        elif isinstance(plate.r_percent, tuple):
            if len(plate.r_percent) != len(kv):
                raise InputError(
                    f"r_percent has {len(plate.r_percent)} values for {len(kv)} windings."
                )
            r = sum(plate.r_percent[w] for w in set(pair)) / 100 * base / plate.kva
        elif plate.r_percent is not None:
            r = plate.r_percent / 100
        elif plate.x_over_r is not None:
            ratio = plate.x_over_r
            r = size / (ratio if plate.z_percent is None else math.hypot(1, ratio))
        if plate.z_percent is not None and r > size * (1 + 1e-12):
            raise InputError(
                f"a load loss of {r * base:.6g} kW is a resistance of {100 * r:.6g} %, more than the "
                f"impedance of {100 * size:.6g} %, which allows {size * base:.6g} kW at most on "
                f"{base:g} kVA. Check the units and the base."
            )
        x = size if plate.z_percent is None else math.sqrt(max(size**2 - r**2, 0))
        impedances.append(complex(r, x) * plate.kva / base)
    cold = np.array(impedances)
    return np.asarray(cold.real * _temperature_factor(plate) + 1j * cold.imag)


def _measured_admittance(
    reading: Reading, kva: float, kv: Sequence[float], phases: int, test: str
) -> complex:
    if reading.winding > len(kv):
        raise InputError(f"the {test}-circuit test names winding {reading.winding} of {len(kv)}.")
    va = reading.volts * reading.amps * (SQRT3 if phases == 3 else 1)
    if reading.watts > va:
        raise InputError(
            f"the {test}-circuit test has {reading.watts:.6g} W, but {reading.volts:g} V and "
            f"{reading.amps:g} A allow {va:.6g} W at most. Check the meters' multipliers."
        )
    volts_pu = reading.volts / (1e3 * kv[reading.winding - 1])
    return complex(reading.watts, -math.sqrt(va**2 - reading.watts**2)) / (1e3 * kva * volts_pu**2)


def _no_load_admittance(plate: Nameplate, kv: Sequence[float], phases: int) -> tuple[complex, int]:
    """Return the admittance in the open-circuit test, and the index of the winding that is fed."""
    if reading := plate.open_circuit_test:
        return _measured_admittance(reading, plate.kva, kv, phases, "open"), reading.winding - 1
    loss = (plate.no_load_loss_kw or 0) / plate.kva
    current = loss if plate.excitation_percent is None else plate.excitation_percent / 100
    if loss > current * (1 + 1e-12):
        raise InputError(
            f"a no-load loss of {plate.no_load_loss_kw:g} kW needs an exciting current of at least "
            f"{100 * loss:.6g} %; {100 * current:.6g} % allows {current * plate.kva:.6g} kW at most "
            f"on {plate.kva:g} kVA. Check the units."
        )
    return complex(loss, -math.sqrt(max(current**2 - loss**2, 0))), 0


def pair_table(pairs: NDArray[Any], count: int) -> NDArray[Any]:
    """Return the values of the pairs 1-2, 1-3, ..., 2-3, ... as a symmetric matrix."""
    table = np.zeros((count, count), pairs.dtype)
    table[np.triu_indices(count, 1)] = pairs
    return np.asarray(table + table.T)


def seen_from(table: NDArray[Any], shorted: int) -> NDArray[Any]:
    """Return the impedance matrix of the windings with one shorted, from the table of their pairs."""
    return np.asarray((table[shorted, :, None] + table[shorted] - table) / 2)


def star_of_pairs(pairs: Reals, count: int) -> Reals:
    """Return a passive matrix Z, nearly diagonal, with Z_ii + Z_jj − 2·Z_ij equal to each pair's value."""
    table = pair_table(pairs, count)
    legs = table.sum(axis=1) / 2
    if count > 2:
        legs = (table.sum(axis=1) - table.sum() / (2 * count - 2)) / (count - 2)
    return passive((legs[:, None] + legs - table) / 2)


def passive(star: Reals) -> Reals:
    """Return the matrix with the least constant added that makes it positive semidefinite.

    A constant added to every entry changes no pair, only the point where the core is attached. A
    negative leg in front of a magnetising branch would grow without bound in the time domain.
    """
    if np.linalg.eigvalsh(star)[0] >= -1e-12 * np.abs(star).max():
        return star
    return star + least_shift(star)


def least_shift(star: Reals) -> float:
    """Return the constant that puts the matrix on the edge of being passive; 0 if none does."""
    from_first = star[1:, 1:] - star[1:, :1] - star[:1, 1:] + star[0, 0]
    if len(star) == 1 or np.linalg.eigvalsh(from_first)[0] < -1e-12 * np.abs(star).max():
        return 0.0  # `is_realisable` reports these.
    coupling = star[1:, 0] - star[0, 0]
    return float(coupling @ np.linalg.pinv(from_first) @ coupling - star[0, 0])
