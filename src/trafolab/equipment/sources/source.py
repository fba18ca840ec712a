"""Voltage and current sources."""

import math
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import IecModel, IecRules, Part, Role, Setting, between
from trafolab.equipment.phasors import FROM_SEQUENCE, TO_SEQUENCE, phase_matrix
from trafolab.equipment.record import Name, NonNegative, Positive, Real
from trafolab.equipment.shunt import ShuntOrSeries
from trafolab.messages import tr
from trafolab.numerics.arrays import Complexes, Reals

Ohms = tuple[Real, Real]
"""(resistance, reactance)"""

ASSUMED_X_OVER_R = 10.0


def _dc_caveats() -> Iterable[Caveat]:
    text = tr(
        "its dc is left out, and so is the saturation that this may cause. Use `trafolab transient`."
    )
    yield Caveat(text, Study.PHASOR & ~Study.HARMONICS, is_warning=True)
    yield Caveat(tr("its dc biases saturable iron, but no rms value includes it"), Study.SPECTRA)


class PhasorSource(ShuntOrSeries, frozen=True, kw_only=True):
    """Base class of voltage and current sources."""

    angle_deg: Real | tuple[Real, ...] = 0.0
    """Angle of the first conductor, with the others lagging in equal steps; or one angle for
    each."""
    spectrum: Name | None = None
    """The name of the spectrum of its voltage or its current. Without one it is sinusoidal."""
    daily: Name | None = None
    """The profile that multiplies its voltage or its current in a daily time series."""
    yearly: Name | None = None
    """The profile for a yearly time series. If not given, `daily` repeats."""
    duty: Name | None = None
    """The profile for a duty cycle; `daily` if not given."""

    def _check(self) -> None:
        super()._check()
        if self.connection != "wye":
            self._refuse('a source is a wye; give neutral = "open" for an ungrounded one.')
        self._check_counts("angle_deg", len(self.conductors), "conductors")

    def _phasors(self, size: float | tuple[float, ...]) -> Complexes:
        count = len(self.conductors)
        lag = 0.0 if isinstance(self.angle_deg, tuple) else 360 / count * np.arange(count)
        turn = np.exp(1j * np.radians(np.array(self.angle_deg) - lag))
        return np.asarray(np.array(size) * turn, complex)

    def _dc(self, value: float | tuple[float, ...], sign: float = 1.0) -> Reals | None:
        """Return the dc component of each conductor, or None if there is none."""
        return np.full(len(self.conductors), sign) * value if np.any(value) else None


class Source(PhasorSource, frozen=True, kw_only=True):
    """A voltage source: the Thévenin equivalent of the supply system.

    It is an ideal source (an infinite bus) unless sequence impedances or a short-circuit power are
    given.
    """

    kv: Positive
    """Rated voltage between neighbouring conductors, or to neutral if there is one conductor."""
    pu: NonNegative | tuple[NonNegative, ...] = 1.0
    """Open-circuit voltage per unit, for all conductors or for each."""
    z1_ohm: Ohms | None = None
    """Positive-sequence resistance and reactance."""
    z0_ohm: Ohms | None = None
    """Zero-sequence resistance and reactance; equal to the positive sequence if not given."""
    z2_ohm: Ohms | None = None
    """Negative-sequence resistance and reactance; equal to the positive sequence if not given."""
    short_circuit_mva: Positive | None = None
    """Short-circuit power, instead of `z1_ohm`."""
    x_over_r: Positive | None = None
    """The X/R ratio that goes with `short_circuit_mva`; 10 is assumed."""
    min_short_circuit_mva: Positive | None = None
    """The short-circuit power at its weakest, for the minimum currents of IEC 60909."""
    dc_volts: Real | tuple[Real, ...] = 0.0
    """A dc voltage in series, for all conductors or for each. Phasor results do not include it."""
    regulated: bool = False
    """Whether it holds the positive-sequence voltage of its bus at `pu` whatever the load, as a
    substation's tap changer does. Its positive-sequence impedance then acts only in faults, sags,
    motor starts, harmonics and transients. Unless it has three conductors, it holds each of them."""

    _is_source = True

    def _check(self) -> None:
        super()._check()
        self._one_of("z1_ohm", "short_circuit_mva", required=False)
        self._check_counts("pu dc_volts", len(self.conductors), "conductors")
        if self.x_over_r is not None and self.short_circuit_mva is None:
            self._refuse("x_over_r needs short_circuit_mva.")
        if (least := self.min_short_circuit_mva) is not None:
            if not np.isfinite(self._short_circuit_mva):
                self._refuse("min_short_circuit_mva needs short_circuit_mva or z1_ohm.")
            if least > (self.short_circuit_mva or least):
                self._refuse(f"min_short_circuit_mva = {least:g} lies above short_circuit_mva.")
        if self.z2_ohm is not None and len(self.conductors) != 3:
            self._refuse("z2_ohm needs three conductors.")

    @property
    def _phase_volts(self) -> float:
        count = len(self.conductors)
        return 1e3 * self.kv / (2 * math.sin(math.pi / count) if count > 1 else 1)

    def _ohms(self) -> Complexes:
        count = len(self.conductors)
        positive = complex(*self.z1_ohm or (0, 0))
        if self.short_circuit_mva is not None:
            direction = complex(1, self.x_over_r or ASSUMED_X_OVER_R)
            size = count * self._phase_volts**2 / (1e6 * self.short_circuit_mva)
            positive = size * direction / abs(direction)
        zero = complex(*self.z0_ohm) if self.z0_ohm else positive
        if self.z2_ohm is None:
            return phase_matrix(positive, zero, count)
        return FROM_SEQUENCE @ np.diag([zero, positive, complex(*self.z2_ohm)]) @ TO_SEQUENCE

    def _steady_ohms(self) -> Complexes:
        """Return its impedance in a power flow. Regulation cancels that of the sequence of its emf."""
        ohms = self._ohms()
        if not self.regulated:
            return ohms
        if len(ohms) != 3:
            return 0 * ohms
        held = self._balanced(0)
        return np.asarray(ohms - np.outer(ohms @ held, held.conj()) / 3)

    def _parts(self, setting: Setting) -> Sequence[Part]:
        emf = self._phase_volts * self._phasors(self.pu)
        ohms, dc = self._steady_ohms(), self._dc(self.dc_volts)
        return [between(self._pairs(), ohms, Role.SOURCE, is_impedance=True, drive=emf, dc=dc)]

    def _behind_impedance(self, amps: Complexes) -> Self:
        """Return the source without regulation that has the same terminal voltage at these currents."""
        drop = (self._ohms() - self._steady_ohms()) @ amps
        emf = self._phasors(self.pu) + drop / self._phase_volts
        angles = np.angle(emf, deg=True).tolist()
        return self.replace(regulated=False, pu=np.abs(emf).tolist(), angle_deg=angles)

    @property
    def _short_circuit_mva(self) -> float:
        """Its short-circuit power at its rated voltage, which is infinite for an ideal source."""
        ohms = abs(complex(*self.z1_ohm or (0, 0)))
        of_ohms = len(self.conductors) * self._phase_volts**2 / ohms / 1e6 if ohms else math.inf
        return self.short_circuit_mva or of_ohms

    @property
    def _assumes_minimum(self) -> bool:
        return self.min_short_circuit_mva is None and math.isfinite(self._short_circuit_mva)

    def _iec60909(self, rules: IecRules) -> IecModel:
        """A short-circuit power is √3·Un·I"k, so Z = c·Un²/S. Ohms count as they are given.

        For the minimum currents, all sequences keep their ratios to the positive one.
        """
        volts = rules.nominal_volts(self.bus, self._phase_volts)
        to_nominal = (volts / self._phase_volts) ** 2
        least = self.min_short_circuit_mva if rules.is_minimum else None
        source, weaker, c = self, 1.0, rules.voltage_factor(volts)
        if (most := self.short_circuit_mva) is not None:
            mva = most / to_nominal / rules.c_max(volts)
            source = self.replace(short_circuit_mva=mva, min_short_circuit_mva=None)
            weaker = c / rules.c_max(volts) * most / (least or most)
        elif least:
            weaker = c * to_nominal * self._short_circuit_mva / least
        ohms, emf = weaker * source._ohms(), volts * self._balanced(rules.reference_deg)
        part = between(self._pairs(), ohms, Role.SOURCE, is_impedance=True, drive=emf)
        text = tr(
            "as strong for the minimum currents as for the maximum, so they may be too high (set "
            "min_short_circuit_mva)"
        )
        return IecModel([part], caveats=[Caveat(text)] * self._assumes_minimum)

    def _balanced(self, reference_deg: float) -> Complexes:
        """Return the balanced unit phasors nearest to its own.

        Three conductors keep their rotation. Any others lie a whole number of clock hours from the
        first, or if there is only one, from `reference_deg`.
        """
        given = self._phasors(1.0)
        if len(given) == 3:
            sequences = TO_SEQUENCE @ given
            main = 1 + int(abs(sequences[2]) > abs(sequences[1]) + 1e-9)
            return np.asarray(FROM_SEQUENCE[:, main] * np.exp(1j * np.angle(sequences[main])))
        if len(given) > 1 and not isinstance(self.angle_deg, tuple):
            return given
        first = given[0] if len(given) > 1 else np.exp(1j * math.radians(reference_deg))
        hours = np.rint(np.angle(given / first, deg=True) / 30)
        return np.asarray(first * np.exp(1j * np.radians(30 * hours)))

    def _rated_volts(self) -> Iterable[tuple[str, float]]:
        return [(self.bus, self._phase_volts)]

    def _caveats(self) -> Iterable[Caveat]:
        if self.short_circuit_mva is not None and self.x_over_r is None:
            yield Caveat(tr("X/R = {ratio:g}", ratio=ASSUMED_X_OVER_R))
        if self.short_circuit_mva is not None and self.z0_ohm is None:
            yield Caveat(tr("zero-sequence impedance equal to the positive-sequence one"))
        if self.regulated:
            text = tr("it holds the positive-sequence voltage of its bus, whatever the load")
            yield Caveat(text, Study.FLOW | Study.SERIES)
        if np.any(self.dc_volts):
            yield from _dc_caveats()


class CurrentSource(PhasorSource, frozen=True, kw_only=True):
    """An ideal current source, which injects a fixed current into each conductor."""

    amps: NonNegative | tuple[NonNegative, ...]
    """Rms current, for all conductors or for each."""
    dc_amps: Real | tuple[Real, ...] = 0.0
    """An additional direct current, for all conductors or for each. Phasor results do not include
    it."""

    def _check(self) -> None:
        super()._check()
        self._check_counts("amps dc_amps", len(self.conductors), "conductors")

    def _parts(self, setting: Setting) -> Sequence[Part]:
        drawn, dc = -self._phasors(self.amps), self._dc(self.dc_amps, -1.0)
        return [between(self._pairs(), 0, Role.SOURCE, is_impedance=False, drive=drawn, dc=dc)]

    def _caveats(self) -> Iterable[Caveat]:
        return _dc_caveats() if np.any(self.dc_amps) else ()
