"""The controller of a switched capacitor, and how it is wired."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from trafolab.controls import laws
from trafolab.controls.controller import HOUR, Controller, Sensors, State, targets_by_law
from trafolab.controls.measuring import measured_element, measured_nodes, profile_signal
from trafolab.equipment.compensation import Capacitor
from trafolab.equipment.controls import CapacitorControl, Timers
from trafolab.equipment.parts import GROUND, Element
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Reals

_MEASURES = ("volts", "amps", "kvar", "pf", "hour", "profile")
"""In the order of their codes in `laws`."""


@dataclass(frozen=True)
class SwitchedCapacitor(Controller):
    """The controller of a switched capacitor. Its position is the number of steps that are on.

    Its memory is whether it has opened within the time step, since it must then wait for its dead
    time. Its sensors read the voltages to ground, across the bank and at the override bus, then the
    currents, and then the hour or its profile.
    """

    _KIND: ClassVar[str] = "capacitor"

    settings: CapacitorControl
    steps: int
    bank_kvar: float

    @cached_property
    def _law(self) -> laws.CapacitorLaw:
        rule = self.settings
        return laws.CapacitorLaw(
            phases=len(self.sensors.amps),
            measures=_MEASURES.index(rule.measures),
            on=rule.on,
            off=rule.off,
            voltage_phase=laws.phase_code(rule.voltage_phase),
            current_phase=laws.phase_code(rule.current_phase),
            min_volts=rule.min_volts or 0.0,
            max_volts=rule.max_volts or math.inf,
            min_kvar=rule.min_kvar_share * self.bank_kvar,
            steps=self.steps,
            on_delay_s=rule.on_delay_s,
            off_delay_s=rule.off_delay_s,
            dead_time_s=rule.dead_time_s,
        )

    def target_position(self, readings: Complexes, state: State, step_s: float) -> Reals:
        return targets_by_law(laws.capacitor_target, self._law, readings, state.position)

    @property
    def _longest_delay_s(self) -> float:
        return max(self.delay_s(State(0, True), 1), self.delay_s(State(1), 0))

    def delay_s(self, state: State, target: float) -> float:
        return self._timed_delay_s(state.position, target, 0.0 if state.memory else math.inf)

    @property
    def _timers(self) -> Timers:
        return self.settings.timers

    def _timed_delay_s(self, position: float, target: float, lowered_s: float) -> float:
        return laws.capacitor_delay_s(self._law, position, target, lowered_s)

    def state_after_move(self, state: State, position: float) -> State:
        return State(position, True if position < state.position else state.memory)

    def state_after_steps(self, readings: Complexes, state: State, step_s: float) -> State:
        return State(state.position)

    def apply_position(self, element: Element, position: float) -> Element:
        return element.replace(steps_on=round(position))


def capacitor_controls(circuit: Circuit, rule: CapacitorControl) -> list[SwitchedCapacitor]:
    """Return the controller of the capacitor that a rule names."""
    position = measured = circuit.position_of(circuit.network.get(Capacitor, rule.capacitor))
    bank = circuit.elements[position]
    assert isinstance(bank, Capacitor)
    if rule.element is not None:
        measured = measured_element(circuit, rule.element)
    nodes = measured_nodes(circuit, measured, rule.bus, rule.voltage_phase, rule.current_phase)
    to_ground = volts = [(node, (node[0], GROUND)) for node in nodes]
    if bank.connection != "wye" and len(nodes) > 1:
        volts = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    override = volts
    if rule.override_bus is not None:
        bus = circuit.nodes.find_bus(rule.override_bus)
        override = [((bus, start[1]), (bus, end[1])) for start, end in volts]
        for _, conductor in nodes:
            circuit.nodes.find(bus, conductor)
    signal = HOUR if rule.profile is None else profile_signal(circuit, rule.profile)
    sensors = Sensors([*to_ground, *volts, *override], measured, nodes, [signal])
    steps, start = bank._step_kvar, State(bank._position)
    common = bank.name, bank.label, position, start, sensors
    return [SwitchedCapacitor(*common, rule, len(steps), sum(steps))]
