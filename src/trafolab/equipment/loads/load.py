"""Loads and generators, modelled as legs whose power depends on their voltage."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Annotated, ClassVar, Literal

import numpy as np
from msgspec import Meta

from trafolab.equipment import voltage_response as response
from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.loads import unused_settings
from trafolab.equipment.loads.damping import Damping
from trafolab.equipment.loads.inverter import ASSUMED_CURRENT_LIMIT_PU, VAR_CURVES, Inverter
from trafolab.equipment.loads.storage import Battery, Storage
from trafolab.equipment.parts import IecModel, IecRules, Leg, TemplateKey
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.record import Monthly, Name, Positive, Real
from trafolab.equipment.shunt import Shunt
from trafolab.equipment.unused import unused
from trafolab.equipment.voltage_response import VoltageLimits, VoltageResponse
from trafolab.messages import tr
from trafolab.numerics.arrays import Complexes, Reals

_TERMS = {
    "power": response.POWER_TERMS,
    "current": response.CURRENT_TERMS,
    "impedance": response.IMPEDANCE_TERMS,
    "exponential": response.EXPONENTIAL_TERMS,
}

ASSUMED_SUBTRANSIENT_PERCENT = 20.0
ASSUMED_RATED_PF = 0.85
_PLAIN_INVERTER = Inverter()
_LEFT_OUT = IecModel()
_PROFILES = "daily yearly duty"
_ALL_BUT_POWER = attrgetter(
    "conductors", "connection", "neutral", "kv", "model", "zip_shares", "exponents", "limits"
)


@cache
def _as_impedance() -> tuple[Caveat]:
    return (Caveat(tr("the impedance that it has in the power flow"), Study.TRANSIENT),)


class PowerDevice(Shunt, frozen=True, kw_only=True):
    """Base class of loads and generators."""

    _VA_PER_KVA: ClassVar[float] = 1e3
    """The volt-amperes that a leg draws for each kVA of the record."""

    kv: Positive
    """Rated voltage: line to line, or the voltage across the leg if there is only one."""
    kw: Real | tuple[Real, ...]
    """Active power at rated voltage: the total, or a list with one value per leg."""
    kvar: Real | tuple[Real, ...] | None = None
    """Reactive power: the total, or one value per leg. Zero if neither this nor `pf` is given."""
    pf: Annotated[float, Meta(ge=-1, le=1)] | None = None
    """Power factor, instead of `kvar`. Negative means that kvar and kW have opposite signs."""
    model: Literal["power", "current", "impedance", "zip", "exponential"] = "power"
    """The voltage dependence: constant power, current or impedance, a ZIP mixture of these, or an
    exponential model."""
    zip_shares: tuple[Real, Real, Real, Real, Real, Real] | None = None
    """For model "zip": the impedance, current and power shares of P, then those of Q."""
    exponents: tuple[Real, Real] | None = None
    """For model "exponential": the voltage exponents of P and Q."""
    limits: VoltageLimits | None = None
    """The voltage range in which the model applies. If not given, it applies at any voltage."""
    daily: Name | None = None
    """The profile for a daily time series."""
    yearly: Name | None = None
    """The profile for a yearly time series. If not given, `daily` repeats."""
    duty: Name | None = None
    """The profile for a duty cycle, such as passing clouds; `daily` if not given."""
    monthly_kwh: Monthly | None = None
    """Its energy at rated voltage in each month, from January. Profiles that have a `start` then give
    only the shape, and `kw` does not scale them: in each month they take the factor with which
    `yearly` gives this energy."""
    fixed: Literal["none", "kvar", "all"] = "none"
    """The part of its power that profiles do not scale."""
    spectrum: Name | None = None
    """The harmonics of its current: the name of a spectrum, or "six-pulse", "six-pulse-choke",
    "six-pulse-ideal" or "single-phase-electronics". Without one it is linear."""
    damping: Damping | None = None
    """How it absorbs harmonics. If not given, a device whose current has a spectrum absorbs none,
    any other load is the series R and L that it has in the power flow, and a generator is its
    subtransient reactance."""

    def _check(self) -> None:
        super()._check()
        if self.pf is not None:
            self._one_of("kvar", "pf")
            if self.pf == 0:
                self._refuse("pf = 0 leaves the reactive power open; give kvar instead.")
        if (self.model == "zip") != (self.zip_shares is not None):
            self._refuse('model = "zip" and zip_shares go together; give both or neither.')
        if (self.model == "exponential") != (self.exponents is not None):
            self._refuse('model = "exponential" and exponents go together; give both or neither.')
        if isinstance(self.kw, tuple) or isinstance(self.kvar, tuple):
            self._va()
        if self.monthly_kwh is not None:
            if self.yearly is None or self._fixed == "all":
                self._refuse("monthly_kwh scales the yearly profile, and it follows none.")
            if isinstance(self.kw, tuple) or self.kvar is not None:
                self._refuse("monthly_kwh needs kw as a total, and pf in place of kvar.")

    @property
    def _fixed(self) -> str:
        return self.fixed

    def _response(self) -> VoltageResponse:
        if shares := self.zip_shares:
            active, reactive = (*shares[:3], 0.0), (*shares[3:], 0.0)
        else:
            active = reactive = _TERMS[self.model]
        exponents = self.exponents or (0.0, 0.0)
        return response.voltage_response(active, reactive, exponents, self.limits)

    @property
    def _tangent(self) -> float:
        """The kvar for each kW, by `pf`."""
        return math.sqrt(1 - self.pf**2) / self.pf if self.pf else 0.0

    def _va(self) -> list[complex]:
        """Return the power that each leg draws at its rated voltage."""
        count, kw, kvar = self._leg_count, self.kw, self.kvar or 0.0
        if not isinstance(kw, tuple) and not isinstance(kvar, tuple):
            each = kw / count
            if self.pf is None:
                return [self._VA_PER_KVA * complex(each, kvar / count)] * count
            return [self._VA_PER_KVA * complex(each, each * self._tangent)] * count
        active, unit = self._per_leg("kw", kw, count), self._VA_PER_KVA
        if self.pf is not None:
            return [complex(unit * p, unit * (p * self._tangent)) for p in active]
        return [unit * kva for kva in map(complex, active, self._per_leg("kvar", kvar, count))]

    def _legs(self) -> Sequence[Leg]:
        volts, curve = self._leg_volts(self.kv), self._response()
        pairs = zip(self._pairs(), self._va(), strict=True)
        return [Leg(start, end, va, volts, curve) for (start, end), va in pairs]

    def _template_key(self) -> TemplateKey:
        return _ALL_BUT_POWER(self), (self.bus,), 1.0, self._va()

    def _unused(self) -> Iterable[Caveat]:
        found = unused_settings.of_model(self.limits, self.damping)
        if self.fixed == "all":
            found += unused(self, _PROFILES, tr('fixed is "all"'), Study.SERIES)
        return found if self.monthly_kwh is None else (*found, *_of_monthly_energy())


def _of_monthly_energy() -> tuple[Caveat, ...]:
    in_series = "monthly_kwh scales its profiles that have a start, and kw has no effect on those"
    at_one_time = "kw sets its power, and monthly_kwh has an effect only in a time series"
    return (
        Caveat(tr(in_series), Study.SERIES),
        Caveat(tr(at_one_time), Study.FLOW | Study.FAULTS | Study.DISTORTED),
    )


class Load(PowerDevice, frozen=True, kw_only=True):
    """A wye or delta load: constant power, current or impedance, ZIP, or exponential.

    It connects to any conductors of a bus. Positive kvar is inductive. In the time domain it is the
    impedance that it has in the power flow.
    """

    def _iec60909(self, rules: IecRules) -> IecModel:
        return _LEFT_OUT

    def _caveats(self) -> Iterable[Caveat]:
        return (*self._unused(), *(() if self.model == "impedance" else _as_impedance()))


class Generator(PowerDevice, frozen=True, kw_only=True):
    """A rotating generator, a photovoltaic inverter or a battery.

    Positive kW and kvar flow into the network. In a power flow it injects its power (a PQ node) or
    regulates its voltage (a PV node). In a fault, a rotating machine is an emf behind its
    subtransient reactance, and an inverter is a limited current source.
    """

    _VA_PER_KVA: ClassVar[float] = -1e3

    kva: Positive | None = None
    """Rating, the base of `subtransient_percent`."""
    subtransient_percent: Positive | None = None
    """Subtransient reactance, which limits its fault current; 20 % is assumed."""
    voltage_pu: Positive | None = None
    """If given, it regulates the mean voltage of its legs to this value with its reactive power."""
    min_kvar: Real | None = None
    """The lower limit of reactive power, for voltage regulation or for its inverter."""
    max_kvar: Real | None = None
    """The upper limit of reactive power, for voltage regulation or for its inverter."""
    inverter: Inverter | None = None
    """Makes it an inverter rated at `kva`; `kw` is then the power available from its array or
    storage. Without this or `storage` it is a rotating machine."""
    storage: Storage | None = None
    """Makes it a battery, with a default inverter if `inverter` is not given."""
    r_percent: Annotated[float, Meta(ge=0, le=100)] | None = None
    """Stator resistance on `kva`. Without it a machine has none, and in IEC 60909 the fictitious
    resistance of that method."""
    rated_pf: Annotated[float, Meta(gt=0, le=1)] | None = None
    """Rated power factor, for the correction factor of IEC 60909; 0.85 is assumed."""
    voltage_range_percent: Annotated[float, Meta(ge=0, le=25)] | None = None
    """For IEC 60909: p_G, by which its voltage is permanently held above the rated one."""
    unit_transformer: Name | None = None
    """For IEC 60909: the transformer with which it forms a power station unit, and shares one
    correction factor."""
    on_load_taps: bool | None = None
    """Whether `unit_transformer` has an on-load tap changer; none is assumed."""

    _is_generator = True

    def _check(self) -> None:
        super()._check()
        low, high = self.min_kvar, self.max_kvar
        if low is not None and high is not None and low > high:
            self._refuse(f"min_kvar = {low:g} lies above max_kvar = {high:g}.")
        if self.on_load_taps is not None and self.unit_transformer is None:
            self._refuse("on_load_taps needs unit_transformer.")
        if self._is_inverter:
            self._check_inverter()

    def _check_inverter(self) -> None:
        inverter = self._inverter
        if self.kva is None:
            self._refuse("an inverter needs kva, its rating.")
        if isinstance(self.kw, tuple) or isinstance(self.kvar, tuple):
            self._refuse("an inverter has the same power on each leg; give kw and kvar as totals.")
        for field in ("r_percent", "rated_pf", "voltage_range_percent", "unit_transformer"):
            if getattr(self, field) is not None:
                self._refuse(f"{field} is for a rotating machine, and this is an inverter.")
        if self.voltage_pu is not None:
            self._refuse("an inverter follows a volt_var curve, and holds no voltage_pu.")
        if error := inverter._input_error() or (self.storage and self.storage._input_error()):
            self._refuse(error)
        count = len(inverter.sensed) or len(self._pairs())
        if isinstance(inverter.sensed_phase, int) and inverter.sensed_phase > count:
            self._refuse(f"sensed_phase = {inverter.sensed_phase}, but it senses {count} voltages.")

    @property
    def _is_inverter(self) -> bool:
        return self.inverter is not None or self.storage is not None

    @property
    def _inverter(self) -> Inverter:
        return self.inverter or _PLAIN_INVERTER

    @property
    def _battery(self) -> Battery | None:
        return Battery(self.storage, self.kva or 1.0) if self.storage else None

    @property
    def _fixed(self) -> str:
        return "all" if self.storage else self.fixed

    def _rating_va(self, va: Complexes) -> float:
        """Return its rating, or if it has none the total of the powers `va` of its legs."""
        return 1e3 * self.kva if self.kva else float(abs(va.sum()))

    @property
    def _reactance_percent(self) -> float:
        return self.subtransient_percent or ASSUMED_SUBTRANSIENT_PERCENT

    @property
    def _has_emf(self) -> bool:
        return not self._is_inverter

    def _fault_admittance(self, va: Complexes, volts: Reals) -> Complexes:
        per_unit = complex(self.r_percent or 0, self._reactance_percent) / 100
        return np.asarray(self._rating_va(va) / len(va) / volts**2 / per_unit, complex)

    @property
    def _rated_pf(self) -> float:
        return self.rated_pf or ASSUMED_RATED_PF

    def _volts_to_neutral(self, nominal_volts: float) -> float:
        """Return its rated voltage to neutral. A single leg may lie between two lines of either kind."""
        if self._leg_count > 1:
            return 1e3 * self.kv / SQRT3
        choices = (1e3 * self.kv / ratio for ratio in (1, SQRT3, 2))
        return min(choices, key=lambda volts: abs(volts - nominal_volts))

    def _iec60909(self, rules: IecRules) -> IecModel:
        legs = self._legs()
        va, volts = self._rating_va(np.array(self._va())), legs[0].volts
        amps = va / len(legs) / volts
        if self._is_inverter:
            text = tr(
                "a current source at its limit and in phase with each maximum current, whatever its "
                "output, by a rule of the 2016 edition that no reference confirms. The minimum and "
                "the currents of branches leave it out"
            )
            limit = self._inverter._current_limit
            return IecModel(legs=legs, amps=limit * amps, caveats=[Caveat(text)])
        if not va:
            return IecModel()
        x_pu, siemens = self._reactance_percent / 100, amps / volts / rules.generator_factor(self)
        fictitious = x_pu * complex(rules.fictitious_r_over_x(self.kv, va / 1e3), 1)
        per_unit = fictitious if self.r_percent is None else complex(self.r_percent / 100, x_pu)
        assumed = []
        if self.r_percent is None:
            assumed.append(tr("the fictitious resistance of IEC 60909 throughout (set r_percent)"))
        if self.rated_pf is None:
            assumed.append(tr("a rated power factor of {pf:g} (set rated_pf)", pf=self._rated_pf))
        if self.unit_transformer and self.on_load_taps is None:
            assumed.append(tr("a unit transformer without on-load taps (set on_load_taps)"))
        caveats = [Caveat(text) for text in assumed]
        return IecModel((), legs, siemens / per_unit, amps, siemens / fictitious, caveats=caveats)

    def _as_machine(self) -> Damping:
        return Damping(series_percent=0, z_percent=(self.r_percent or 0, self._reactance_percent))

    def _unused(self) -> Iterator[Caveat]:
        yield from super()._unused()
        if self.on_load_taps:
            yield from unused(self, "voltage_range_percent", tr("its unit has on-load taps"))
        curves = [name for name in VAR_CURVES if getattr(self._inverter, name)]
        setter = "voltage_pu" if self.voltage_pu else next(iter(curves), None)
        if setter and any(va.imag for va in self._va()):
            yield from unused(self, "kvar pf", tr("{field} sets its reactive power", field=setter))
        if self._is_inverter:
            if self.subtransient_percent:
                reason = tr("an inverter feeds a fault up to its current_limit_pu")
                yield from unused(self, "subtransient_percent", reason, Study.FAULTS)
            yield from unused_settings.of_inverter(self._inverter)
        elif self.voltage_pu is None:
            yield from unused(self, "min_kvar max_kvar", tr("it has no voltage_pu and no inverter"))
        if self.storage is None:
            return
        yield from unused_settings.of_storage(self.storage)
        if self.storage.dispatch == "fixed":
            reason = tr('the dispatch of its storage is "fixed" (set "follow")')
            yield from unused(self, _PROFILES, reason, Study.SERIES)
        elif self.storage.signal:
            yield from unused(self, _PROFILES, tr("its storage has a signal"), Study.SERIES)

    def _caveats(self) -> Iterable[Caveat]:
        yield from self._unused()
        if self._is_inverter:
            if self._inverter.current_limit_pu is None:
                limit = ASSUMED_CURRENT_LIMIT_PU
                text = tr("a current limit of {pu:g} times its rated current", pu=limit)
                yield Caveat(text, Study.FAULTS)
            yield Caveat(tr("the current that it has in the power flow"), Study.TRANSIENT)
            if self.damping is None:
                yield Caveat(tr("it absorbs no harmonics (set damping)"), Study.HARMONICS)
            return
        as_machine = Study.FAULTS | Study.TRANSIENT
        if self.damping is None and self.spectrum is None:
            as_machine |= Study.HARMONICS
        if self.subtransient_percent is None:
            percent = ASSUMED_SUBTRANSIENT_PERCENT
            text = tr("a subtransient reactance of {x:g} %, as for a rotating machine", x=percent)
            yield Caveat(text, as_machine)
        if self.kva is None:
            yield Caveat(tr("a rating equal to its output"), as_machine)
        yield Caveat(tr("the emf that it has in the power flow"), Study.TRANSIENT)
