"""The data of a transformer, and the per-unit circuits that its nameplate and its tests identify."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.caveats import Caveat
from trafolab.equipment.transformers import buried_delta
from trafolab.equipment.transformers.nameplate import (
    NAMEPLATE_FIELDS,
    DefaultBase,
    EquivalentCircuit,
    Nameplate,
    equivalent_circuit,
    passive,
)
from trafolab.equipment.transformers.no_load import NoLoadPoints, no_load_points
from trafolab.equipment.transformers.readings import (
    NoLoadReading,
    TapReading,
    ZeroSequenceReading,
)
from trafolab.equipment.transformers.stated_circuit import Percents
from trafolab.equipment.transformers.tap_impedance import TapImpedances, tap_impedances, with_change
from trafolab.equipment.transformers.vector_group import Connection, parse_buried_delta, parse_group
from trafolab.equipment.transformers.wiring import WiredCoil, halves, wire
from trafolab.equipment.transformers.zero_sequence import (
    Measured,
    ZeroSequence,
    missing_delta,
    of_star,
    zero_sequence,
)
from trafolab.errors import InputError
from trafolab.numerics.arrays import Complexes


class Design(NamedTuple):
    """Everything that the model depends on, so that identical units share one model."""

    nameplate: tuple[Any, ...]
    sides: tuple[tuple[float, float | tuple[float, ...], bool, bool, bool], ...]
    """For each winding: kV, tap, and whether it is open-ended, has a centre tap, has `antifloat_star`."""
    is_saturable: bool
    lowest_stage_kva: float | None
    # The remaining fields are copied from those of the same name in `Transformer`.
    group: str | None
    shift_deg: float | None
    core: str | None
    z0_percent: float | tuple[float, ...] | None
    magnetising_winding: int | None
    antifloat_ppm: float
    constant_x_over_r: bool
    tap_tests: tuple[TapReading, ...] | None
    no_load_tests: tuple[NoLoadReading, ...] | None
    zero_sequence_tests: tuple[ZeroSequenceReading, ...] | None
    z0_star_percent: Percents | None
    magnetising_leg: int | None

    def on_principal_tap(self) -> "Design":
        return self._replace(sides=tuple((kv, 1.0, *rest) for kv, _, *rest in self.sides))  # type: ignore[misc]


class Identified(NamedTuple):
    """What the nameplate and the tests say of a design on its principal tap."""

    plate: Nameplate
    connections: tuple[Connection, ...]
    """With any buried delta, as are `wired` and the leakage of `circuit`."""
    phases: int
    wired: list[WiredCoil]
    circuit: EquivalentCircuit
    zero: ZeroSequence
    taps: TapImpedances
    no_load: NoLoadPoints | None


@lru_cache(maxsize=4096)
def identified(design: Design) -> Identified:
    plate = Nameplate(name="plate", **dict(zip(NAMEPLATE_FIELDS, design.nameplate, strict=True)))
    kv = [side[0] for side in design.sides]
    connections = _connections(design, kv)
    phases = 1 if any(connection.letter == "i" for connection in connections) else 3
    at_terminals = design.magnetising_winding is not None
    no_load = None
    if design.no_load_tests:
        no_load = no_load_points(design.no_load_tests, plate.kva, kv, phases)
        plate = plate.replace(open_circuit_test=no_load.rated_reading)
    circuit = equivalent_circuit(
        plate, kv, phases, core_at_terminals=at_terminals, core_leg=design.magnetising_leg
    )
    if plate.x_percent is None and not circuit.is_realisable:
        shown = ", ".join(f"{100 * z.real:.4g} + j{100 * z.imag:.4g} %" for z in circuit.pairs)
        raise InputError(
            f"no real windings have these pairwise impedances on {plate.kva:g} kVA: {shown}. "
            "If the pairs were tested on different ratings, give pair_kva."
        )
    is_auto = any(connection.letter == "a" for connection in connections)
    if is_auto and any(side[3] for side in design.sides):
        raise InputError("an autotransformer takes no centre tap; describe its coils as windings.")
    taps = tap_impedances(plate, design.tap_tests or (), kv, circuit, is_auto)
    buried, low = (
        parse_buried_delta(design.group or "", connections),
        buried_delta.lowest_winding(kv),
    )
    if buried:
        if (design.magnetising_winding or 0) > len(kv):
            raise InputError("magnetising_winding must name a winding that has terminals.")
        connections += (buried,)
        circuit = circuit._replace(leakage=buried_delta.leakage_with_delta(circuit, low))
    tapped = [number for number, side in enumerate(design.sides) if side[3]]
    wired = [
        piece
        for coil in wire(connections)
        for piece in (halves(coil) if coil.winding in tapped else [coil])
    ]
    measured = _zero_sequence_data(design, plate.kva, kv)
    base = DefaultBase(plate.kva, design.lowest_stage_kva)
    zero = zero_sequence(
        connections, wired, circuit, design.core, measured, at_terminals, buried is not None, base
    )
    if design.z0_star_percent:
        zero = of_star(design.z0_star_percent, connections, circuit, zero, design.core)
    zero = zero._replace(caveats=(*zero.caveats, *missing_delta(connections, measured, base)))
    if buried and zero.extra_leakage is None:
        assumed = Caveat(buried_delta.impedance_assumption(circuit, low))
        zero = zero._replace(caveats=(assumed, *zero.caveats))
    return Identified(plate, connections, phases, wired, circuit, zero, taps, no_load)


def _zero_sequence_data(design: Design, kva: float, kv: list[float]) -> Measured:
    readings = design.zero_sequence_tests or ()
    for reading in readings:
        if (number := max(reading.winding, reading.shorted or 0)) > len(kv):
            raise InputError(
                f"zero_sequence_tests names winding {number} of {len(kv)}. A delta is always closed, "
                "so it need not be named."
            )
    per_unit = [reading._per_unit(kva, kv[reading.winding - 1]) for reading in readings]
    return Measured(design.z0_percent, readings, per_unit)


def at_taps(found: Identified, change: Complexes) -> tuple[EquivalentCircuit, ZeroSequence]:
    """Return the circuits of both sequences, with the same change to the leakage of each."""
    circuit, zero = found.circuit, found.zero
    leakage, pairs = with_change(circuit.leakage, change), change.diagonal()
    if len(change) > 1:
        pairs = (pairs[:, None] + pairs - 2 * change)[np.triu_indices(len(change), 1)]
    if zero.extra_leakage is not None:
        padded = np.pad(change.imag, (0, len(leakage) - len(change)))
        reactance = passive(circuit.leakage.imag + zero.extra_leakage.real + padded)
        zero = zero._replace(extra_leakage=reactance - leakage.imag)
    return circuit._replace(leakage=leakage, pairs=circuit.pairs + pairs), zero


def _connections(design: Design, kv: list[float]) -> tuple[Connection, ...]:
    if design.group is not None:
        return parse_group(design.group.partition("+")[0] or design.group, kv, design.shift_deg)
    if len(kv) < 2 or design.shift_deg is not None:
        raise InputError(
            "without a group it is a single-phase unit, of two or more windings and no shift."
        )
    return tuple(Connection("i", False, number == 0, 0.0) for number in range(len(kv)))
