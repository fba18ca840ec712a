"""The settings of tap changers, capacitor controls and storage controls."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from msgspec import Meta

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.loads.load import Generator
from trafolab.equipment.loads.storage import Hour, Percent
from trafolab.equipment.parts import Element
from trafolab.equipment.record import Conductors, Name, NonNegative, Ordinal, Positive, Real, Record
from trafolab.equipment.unused import unused
from trafolab.messages import tr
from trafolab.numerics.kernels.compiling import inlined

Timers = Literal["off", "series", "always"]
HOLDING_MODES = ("kw", "amps", "follow")
"""The modes in which a storage control regulates a measurement to a target."""
_ASSUMED_BAND = 1e-3
_COMPENSATION = "r_volts x_volts z_volts"


def _frozen_control() -> Caveat:
    """Return the caveat of every automatic control."""
    return Caveat(tr("fixed at the position that the power flow gives it"), Study.DISTORTED)


class ReverseFlow(Record, frozen=True, kw_only=True):
    """The settings of a voltage relay for reverse power flow.

    They apply while power flows from the regulated side towards the source side.
    """

    threshold_kw: NonNegative = 0.0
    """The total reverse power of all phases above which these settings apply. In a time series they
    stay until the forward power exceeds it."""
    holds: Literal["output", "input", "neutral"] = "output"
    """What it regulates: the "output" voltage (cogeneration mode), the "input" voltage (when it is
    fed from the other side), or nothing, at the "neutral" tap position."""
    volts: Positive | None = None
    """Centre of the band; the forward setting if not given."""
    band_volts: Positive | None = None
    """Full width of the band; the forward setting if not given."""
    r_volts: Real = 0.0
    """Resistive line-drop compensation, with the current counted in the forward direction."""
    x_volts: Real = 0.0
    """Reactive line-drop compensation."""
    z_volts: Real = 0.0
    """Z compensation, which uses only the magnitude of the current, instead of R and X."""


class VoltageRelay(Record, frozen=True, kw_only=True):
    """The voltage-regulating relay of a regulator or tap changer, with line-drop compensation.

    It keeps |V/pt_ratio − (r_volts + j·x_volts)·I/ct_amps| within a band, where I flows towards the
    load.

    References
    ----------
    J. L. Choque Caparó, *Modelagem de transformadores de distribuição para aplicação em
    algoritmos de fluxo de potência trifásico*, master's thesis, UNESP, 2005, chapter 4.
    """

    volts: Positive
    """Set point (centre of the band), on the secondary of the voltage transformer."""
    band_volts: Positive = 2.0
    """Full width of the band."""
    pt_ratio: Positive
    """Ratio of the voltage transformer."""
    ct_amps: Positive | None = None
    """Primary rating of the current transformer. Line-drop compensation needs it."""
    r_volts: Real = 0.0
    """Resistive line-drop compensation."""
    x_volts: Real = 0.0
    """Reactive line-drop compensation."""
    z_volts: Real = 0.0
    """Z compensation, which uses only the magnitude of the current, instead of R and X."""
    limit_volts: Positive | None = None
    """First-house protection: the highest voltage allowed at the regulator's output."""
    bus: Name | None = None
    """A remote bus to sense, instead of the compensated output voltage."""
    conductors: Conductors | None = None
    """The voltage sensed at `bus`: one conductor to ground, or between two. The conductors of the
    output if not given."""
    delay_s: NonNegative = 15.0
    """Time delay. When several controls need to act, those with the shortest delay act first."""
    max_steps: Annotated[int, Meta(ge=0)] = 16
    """The largest number of steps in one action. Zero locks the tap."""
    reverse: ReverseFlow | None = None
    """Separate settings for reverse power flow."""
    tap_delay_s: NonNegative = 2.0
    """The time between successive tap changes, when timers are in use."""
    timers: Timers = "off"
    """When its delays act as timers that continue from one step to the next: in a time "series", or
    "always", in which case it does not act in a single power flow. With "off" it completes all its
    actions within each step, unless the time series turns timers on."""

    def _check(self) -> None:
        directions = (self, self.reverse or self)
        if self.ct_amps is None and any(
            settings.r_volts or settings.x_volts or settings.z_volts for settings in directions
        ):
            self._refuse("line-drop compensation needs ct_amps.")
        if self.conductors is not None and (self.bus is None or len(self.conductors) > 2):
            self._refuse("conductors names one or two conductors of a remote bus, and needs bus.")

    def _caveats(self) -> Iterator[Caveat]:
        yield _frozen_control()
        for settings, of in ((self, tr("its relay")), (self.reverse, tr("its reverse settings"))):
            if settings is None:
                continue
            if self.bus is not None:
                yield from unused(settings, _COMPENSATION, tr("it senses a remote bus"), of=of)
            elif isinstance(settings, ReverseFlow) and settings.holds == "neutral":
                fields = f"volts band_volts {_COMPENSATION}"
                yield from unused(settings, fields, tr('holds is "neutral"'), of=of)
            elif settings.z_volts:
                yield from unused(settings, "r_volts x_volts", tr("z_volts is given"), of=of)


class TapChanger(Element, frozen=True, kw_only=True):
    """An on-load tap changer (OLTC) on one winding of a transformer or bank.

    Its steps are evenly spaced from `min_tap` to `max_tap`, and position 0 is the middle of that
    range.
    """

    transformer: Name
    """The transformer or bank that it belongs to."""
    winding: Ordinal = 2
    """The winding that carries the taps, counted from 1."""
    relay: VoltageRelay | None = None
    """Its automatic control. Without one, the tap stays at the `tap` of the winding."""
    sensed_winding: Ordinal | None = None
    """The winding whose voltage is regulated; `winding` if not given."""
    sensed_phase: Ordinal | Literal["max", "min"] = 1
    """Which phase of that winding is sensed, counted from 1, or the highest or lowest."""
    min_tap: Real = 0.9
    """Lowest tap, per unit of the winding's turns."""
    max_tap: Real = 1.1
    """Highest tap, per unit of the winding's turns."""
    steps: Ordinal = 32
    """The number of steps from the lowest tap to the highest."""

    def _check(self) -> None:
        if self.max_tap <= self.min_tap:
            self._refuse(f"max_tap = {self.max_tap:g} must lie above min_tap = {self.min_tap:g}.")

    def _caveats(self) -> Iterable[Caveat]:
        if self.relay is None:
            return unused(self, "sensed_winding sensed_phase", tr("it has no relay"))
        return self.relay._caveats()

    @property
    def _step(self) -> float:
        return (self.max_tap - self.min_tap) / self.steps


@inlined
def is_on_at(hour: Any, on: float, off: float) -> Any:
    """Return whether an hour lies from the hour `on` of a day up to the next hour `off`."""
    span = (off - on) % 24
    return (hour - on + 1e-9) % 24 < (span if span else 24.0)


class CapacitorControl(Element, frozen=True, kw_only=True):
    """The automatic control of a switched capacitor bank.

    It switches one step at a time, by a measurement at a terminal of an element, by the time of day
    or by a profile.
    """

    capacitor: Name
    """The capacitor that it switches."""
    measures: Literal["volts", "amps", "kvar", "pf", "hour", "profile"]
    """The quantity that `on` and `off` refer to, in primary values. With "hour", the bank is on
    from hour `on` to hour `off` of the day. With "profile", it switches on above `on` and off below
    `off`. These two do not switch it in a single power flow."""
    on: Real
    """A step switches on below this voltage or power factor, or above this current or kvar."""
    off: Real
    """A step switches off beyond this value. A leading power factor is negative."""
    element: Name | None = None
    """The element that is measured, as "kind.name" such as "line.feeder"; the capacitor if not
    given."""
    bus: Name | None = None
    """The end of `element` that is measured; its first if not given."""
    voltage_phase: Ordinal | Literal["max", "min", "mean"] = 1
    """Which conductor's voltage is measured, counted from 1. For a delta bank it is line to line."""
    current_phase: Ordinal | Literal["max", "min", "mean"] = 1
    """Which conductor's current is measured."""
    min_volts: Positive | None = None
    """Voltage override: below this, a bank that is off switches its first step on."""
    max_volts: Positive | None = None
    """Voltage override: above this, a step switches off."""
    override_bus: Name | None = None
    """Where `min_volts` and `max_volts` are measured, if not at `bus`."""
    min_kvar_share: NonNegative = 0.5
    """For "pf": a step switches on only if the measured kvar exceed this fraction of the bank's
    rating."""
    on_delay_s: NonNegative = 15.0
    """The delay for switching on. When several controls need to act, those with the shortest delay
    act first."""
    off_delay_s: NonNegative = 15.0
    """The delay for switching off."""
    dead_time_s: NonNegative = 300.0
    """Discharge time. It is added to `on_delay_s` if the bank has opened in the same solution. With
    timers, the bank stays open for at least this time before `on_delay_s` starts."""
    profile: Name | None = None
    """The profile that it follows."""
    timers: Timers = "off"
    """When its delays act as timers that continue from one step to the next: in a time "series", or
    "always", in which case it does not act in a single power flow. With "off" it completes all its
    actions within each step, unless the time series turns timers on."""

    def _check(self) -> None:
        if (self.measures == "profile") != (self.profile is not None):
            self._refuse('measures = "profile" and profile go together; give both or neither.')
        if self.measures == "pf" and max(abs(self.on), abs(self.off)) > 1:
            self._refuse("on and off must be power factors, within ±1; 95 % is 0.95.")

    def _is_on_at(self, hour: Any) -> Any:
        """Return whether the time schedule has the bank on, for one hour or an array of hours."""
        return is_on_at(hour, self.on, self.off)

    def _caveats(self) -> Iterable[Caveat]:
        yield _frozen_control()
        reason = tr('measures is "{quantity}"', quantity=self.measures)
        if self.measures != "amps":
            yield from unused(self, "current_phase", reason)
        if self.measures != "pf":
            yield from unused(self, "min_kvar_share", reason)
        if self.min_volts is None and self.max_volts is None:
            yield from unused(self, "override_bus", tr("it has no min_volts or max_volts"))
            if self.measures != "volts":
                yield from unused(self, "voltage_phase", reason)


class StorageControl(Element, frozen=True, kw_only=True):
    """The dispatch of a fleet of batteries, for peak shaving, load following or a schedule.

    It overrides the `dispatch` of each unit's `Storage`.
    """

    generators: tuple[Name, ...] = ()
    """The generators with storage that it dispatches. If not given, all that no other control
    names."""
    weights: tuple[Positive, ...] = ()
    """The share of each generator in a change of power; equal if not given."""
    element: Name | None = None
    """The line or transformer that it measures, as "kind.name" such as "line.feeder"."""
    bus: Name | None = None
    """The end at which the power into `element` is measured; its first if not given."""
    phase: Ordinal | Literal["max", "min", "mean"] = "mean"
    """Which phase is measured. Its power is multiplied by the number of phases."""
    discharge: Literal["kw", "amps", "follow", "hour", "ramp", "profile"] = "kw"
    """The discharge mode. "kw" and "amps" keep the measurement down to `target` (peak shaving).
    "follow" takes as its target the kW measured at `discharge_hour`. "hour" discharges from that
    hour until empty, and "ramp" follows `ramp_hours` from then. "profile" delivers the rating times
    a profile, and charges where that is negative."""
    charge: Literal["none", "kw", "amps", "hour"] = "none"
    """The charge mode. "kw" and "amps" keep the measurement up to `low_target` (valley filling).
    "hour" charges from `charge_hour` until full."""
    target: Real | None = None
    """The kW or amperes above which it discharges."""
    low_target: Real | None = None
    """The kW or amperes below which it charges."""
    band: NonNegative | None = None
    """The full width of the deadband around `target`; 0.1 % of `target` if not given."""
    low_band: NonNegative | None = None
    """The same around `low_target`."""
    least_target: Real = 0.0
    """For "follow": the lowest target that it accepts, in kW."""
    discharge_hour: Hour | None = None
    """The hour of the day for "follow", "hour" and "ramp"."""
    charge_hour: Hour | None = None
    """The hour of the day at which it starts to charge."""
    discharge_percent: NonNegative = 100.0
    """The rate for "hour" and "ramp", in per cent of each unit's kW."""
    charge_percent: NonNegative = 100.0
    """The rate of charge from `charge_hour`, in per cent of each unit's kW."""
    ramp_hours: tuple[NonNegative, NonNegative, NonNegative] = (0.25, 2.0, 0.25)
    """The rise time, the flat time and the fall time of the ramp."""
    inhibit_hours: NonNegative = 0.0
    """For this time after `charge_hour`, it does not discharge to meet a target."""
    reset_percent: Percent = 0.0
    """After the fleet has run empty, it does not discharge to meet a target until each unit has
    this state of charge."""
    daily: Name | None = None
    """The profile for a daily time series."""
    yearly: Name | None = None
    """The profile for a yearly time series. If not given, `daily` repeats."""
    duty: Name | None = None
    """The profile for a duty cycle; `daily` if not given."""

    def _check(self) -> None:
        for mode, choices, fields in (
            ("discharge", HOLDING_MODES, ("element", "target")),
            ("charge", HOLDING_MODES, ("element", "low_target")),
            ("discharge", ("follow", "hour", "ramp"), ("discharge_hour",)),
            ("charge", ("hour",), ("charge_hour",)),
        ):
            missing = [field for field in fields if getattr(self, field) is None]
            if getattr(self, mode) in choices and missing:
                self._refuse(f'{mode} = "{getattr(self, mode)}" needs {" and ".join(missing)}.')
        if self.discharge == "profile" and not (self.daily or self.yearly or self.duty):
            self._refuse('discharge = "profile" needs daily, yearly or duty.')
        if len(set(self.generators)) < len(self.generators):
            self._refuse("generators names one of them twice.")
        if self.weights and len(self.weights) != len(self.generators):
            self._refuse("weights needs one value for each of its generators.")
        if self.discharge == self.charge != "hour" and (self.low_target or 0) > (self.target or 0):
            self._refuse(
                f"low_target = {self.low_target:g} lies above target = {self.target:g}, so it would "
                "have to charge and discharge at once."
            )

    def _fleet(self, generators: Sequence[Generator], controls: Sequence[Self]) -> list[Generator]:
        """Return the `generators` that it dispatches, given all the network's storage
        `controls`."""
        if self.generators:
            known = {generator.name: generator for generator in generators}
            return [known[name] for name in self.generators if name in known]
        named = {name for control in controls for name in control.generators}
        return [unit for unit in generators if unit.storage and unit.name not in named]

    @staticmethod
    def _band(band: float | None, target: float) -> float:
        return _ASSUMED_BAND * abs(target) if band is None else band

    def _caveats(self) -> Iterable[Caveat]:
        yield _frozen_control()
        discharge = self.discharge
        charge = "none" if discharge == "profile" else self.charge
        has_target, has_low_target = discharge in HOLDING_MODES, charge in HOLDING_MODES
        is_used = {
            "weights element bus phase": has_target or has_low_target,
            "charge": discharge != "profile",
            "target band reset_percent": has_target,
            "low_target low_band": has_low_target,
            "least_target": discharge == "follow",
            "discharge_hour": discharge in ("follow", "hour", "ramp"),
            "charge_hour charge_percent": charge == "hour",
            "discharge_percent": discharge in ("hour", "ramp"),
            "ramp_hours": discharge == "ramp",
            "inhibit_hours": has_target and charge == "hour",
            "daily yearly duty": discharge == "profile",
        }
        fields = " ".join(names for names, counts in is_used.items() if not counts)
        reason = tr('discharge is "{out}" and charge is "{into}"', out=discharge, into=self.charge)
        yield from unused(self, fields, reason, Study.FLOW | Study.SERIES)
