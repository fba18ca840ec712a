"""Settings of the relays that move taps and switch capacitors."""

from collections.abc import Iterable
from typing import Annotated, Literal

from msgspec import Meta

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import Element
from trafolab.equipment.record import Conductors, Name, NonNegative, Ordinal, Positive, Real, Record

HELD_IN_TIME = (Caveat("held where the power flow leaves it", Study.DISTORTED),)
"""The caveat of every automatic control."""


class ReverseFlow(Record, frozen=True, kw_only=True):
    """What a relay does while power flows from its output towards its source."""

    threshold_kw: NonNegative = 0.0
    """The reverse power, of all phases together, beyond which these settings hold."""
    holds: Literal["output", "input", "neutral"] = "output"
    """The voltage of the output, as with generation beyond it; that of the input, as when it is fed
    from the other side; or the middle position."""
    volts: Positive | None = None
    """Centre of the band; as forwards if not given."""
    band_volts: Positive | None = None
    """Full width of the band; as forwards if not given."""
    r_volts: Real = 0.0
    """Resistive line-drop compensation, with the current counted as forwards."""
    x_volts: Real = 0.0
    """Reactive line-drop compensation."""
    z_volts: Real = 0.0
    """Compensation by the magnitude of the current alone, in place of R and X."""


class VoltageRelay(Record, frozen=True, kw_only=True):
    """Holds the size of V/pt_ratio − (r_volts + j·x_volts)·I/ct_amps in a band; I flows to the load."""

    volts: Positive
    """Centre of the band, on the secondary of the voltage transformer."""
    band_volts: Positive = 2.0
    """Full width of the band."""
    pt_ratio: Positive
    """Ratio of the voltage transformer."""
    ct_amps: Positive | None = None
    """Primary rating of the current transformer; compensation needs it."""
    r_volts: Real = 0.0
    """Resistive line-drop compensation."""
    x_volts: Real = 0.0
    """Reactive line-drop compensation."""
    z_volts: Real = 0.0
    """Compensation by the magnitude of the current alone, in place of R and X."""
    limit_volts: Positive | None = None
    """The most that the regulator's own output may reach."""
    bus: Name | None = None
    """A remote bus to sense, in place of the output and its compensation."""
    conductors: Conductors | None = None
    """At `bus`: one conductor to ground, or two; those of the output if not given."""
    delay_s: NonNegative = 15.0
    """Of the controls that want to act, those with the shortest delay act first."""
    max_steps: Annotated[int, Meta(ge=0)] = 16
    """The most steps in one action. Zero holds the tap."""
    reverse: ReverseFlow | None = None
    """Other settings for reverse power."""

    def _check(self) -> None:
        ways = (self, self.reverse or self)
        if self.ct_amps is None and any(way.r_volts or way.x_volts or way.z_volts for way in ways):
            self._refuse("line-drop compensation needs ct_amps.")
        if self.conductors is not None and (self.bus is None or len(self.conductors) > 2):
            self._refuse("conductors names one or two conductors of a remote bus, and needs bus.")


class TapChanger(Element, frozen=True, kw_only=True):
    """An on-load tap changer on a winding of a transformer. Position 0 is mid-range."""

    transformer: Name
    """The transformer or bank that it belongs to."""
    winding: Ordinal = 2
    """The winding that carries the taps, counted from 1."""
    relay: VoltageRelay | None = None
    """Its automatic control. Without one, the tap stays as the winding has it."""
    sensed_winding: Ordinal | None = None
    """The winding whose voltage is held; `winding` if not given."""
    sensed_phase: Ordinal | Literal["max", "min"] = 1
    """Which phase of that winding is sensed, counted from 1, or the highest or lowest."""
    min_tap: Real = 0.9
    """Lowest tap, per unit of the winding's turns."""
    max_tap: Real = 1.1
    """Highest tap."""
    steps: Ordinal = 32
    """Steps from the lowest tap to the highest."""

    def _check(self) -> None:
        if self.max_tap <= self.min_tap:
            self._refuse(f"max_tap = {self.max_tap:g} must lie above min_tap = {self.min_tap:g}.")

    def _caveats(self) -> Iterable[Caveat]:
        return HELD_IN_TIME if self.relay else ()

    @property
    def _step(self) -> float:
        return (self.max_tap - self.min_tap) / self.steps


class CapacitorControl(Element, frozen=True, kw_only=True):
    """Switches a capacitor, a step at a time, by what it measures at a terminal of an element."""

    capacitor: Name
    """The capacitor that it switches."""
    measures: Literal["volts", "amps", "kvar", "pf"]
    """The quantity that `on` and `off` are in, on the primary side."""
    on: Real
    """A step goes on below this voltage or power factor, or above this current or kvar."""
    off: Real
    """A step goes off beyond this value. A leading power factor is negative."""
    element: Name | None = None
    """What is measured, as "kind.name" such as "line.feeder"; the capacitor if not given."""
    bus: Name | None = None
    """The end of `element` that is measured; its first if not given."""
    voltage_phase: Ordinal | Literal["max", "min", "mean"] = 1
    """Which conductor's voltage is measured, counted from 1. For a delta bank it is line to line."""
    current_phase: Ordinal | Literal["max", "min", "mean"] = 1
    """Which conductor's current is measured."""
    min_volts: Positive | None = None
    """Below this voltage a step goes on, whatever is measured."""
    max_volts: Positive | None = None
    """Above this voltage a step goes off, whatever is measured."""
    override_bus: Name | None = None
    """Where `min_volts` and `max_volts` are measured, if not at `bus`."""
    min_kvar_share: NonNegative = 0.5
    """For "pf": a step goes on only if the kvar exceed this share of the bank's rating."""
    on_delay_s: NonNegative = 15.0
    """Of the controls that want to act, those with the shortest delay act first."""
    off_delay_s: NonNegative = 15.0
    """The delay for switching off."""
    dead_time_s: NonNegative = 300.0
    """Added to `on_delay_s` after the bank has opened in the same solution."""

    def _caveats(self) -> Iterable[Caveat]:
        return HELD_IN_TIME
