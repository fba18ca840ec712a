"""The controllers of regulators and tap changers, and how their relays are wired."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from trafolab.controls import laws
from trafolab.controls.controller import Controller, Deadband, Sensors, State, targets_by_law
from trafolab.equipment.controls import ReverseFlow, TapChanger, Timers, VoltageRelay
from trafolab.equipment.parts import GROUND, Element, Node
from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import InputError
from trafolab.network.circuit import Circuit
from trafolab.network.grounding import support
from trafolab.numerics.arrays import Complexes, Flags, Reals

_HOLDS = {"output": laws.OUTPUT, "input": laws.INPUT, "neutral": laws.NEUTRAL}


@dataclass(frozen=True)
class TapControl(Controller):
    """The controller of a tap. Its position counts steps from mid-range, and may be fractional.

    Its sensors read the output voltage of each sensed phase, then each regulated voltage, then each
    current. Its memory is True while it is in reverse mode.
    """

    _KIND: ClassVar[str] = "tap"

    relay: VoltageRelay | None
    reach: float
    """The highest position."""
    volts_per_step: float
    """The change of the relay's voltage per step. It is negative if a step up lowers the voltage."""
    sensed_phase: str
    """The phase that is regulated, if several are read: its number, or "max" or "min"."""
    device: TapChanger | int | None
    """The tap changer, or the unit of a regulator, or None for all its units."""

    def _for_run(self, automatic: bool, step_s: float) -> Controller | None:
        return self if automatic and self.relay and self.relay.max_steps > 0 else None

    @property
    def _deadband(self) -> Deadband | None:
        relay = self.relay
        if relay is None or relay.reverse or relay.z_volts or relay.limit_volts is not None:
            return None
        if not self.sensed_phase.isdigit():
            return None
        count = len(self.sensors.amps)
        phase, half = min(int(self.sensed_phase), count) - 1, relay.band_volts / 2 * (1 - 1e-9)
        weights = {count + phase: complex(1 / relay.pt_ratio)}
        if relay.ct_amps and not relay.bus:
            weights[2 * count + phase] = complex(relay.r_volts, relay.x_volts) / relay.ct_amps
        return Deadband(weights, relay.volts - half, relay.volts + half)

    @cached_property
    def _law(self) -> laws.TapLaw:
        relay, count, device = self.relay, len(self.sensors.amps), self.device
        assert relay is not None
        reverse, phase = relay.reverse or ReverseFlow(), self.sensed_phase
        starts, ends = zip(*self.sensors.volts[:count], strict=True)
        is_delta = count == 3 and ends in (starts[1:] + starts[:1], starts[2:] + starts[:2])
        changer = device if isinstance(device, TapChanger) else None
        return laws.TapLaw(
            phases=count,
            sensed=laws.phase_code(min(int(phase), count) if phase.isdigit() else phase),
            pt_ratio=relay.pt_ratio,
            per_ct_amps=1 / relay.ct_amps if relay.ct_amps and not relay.bus else 0.0,
            volts=relay.volts,
            band_volts=relay.band_volts,
            drop=complex(relay.r_volts, relay.x_volts),
            z_volts=relay.z_volts,
            limit_volts=relay.limit_volts or np.inf,
            holds=_HOLDS[reverse.holds] if relay.reverse else laws.FORWARD_ONLY,
            threshold_kw=reverse.threshold_kw,
            reverse_volts=reverse.volts or relay.volts,
            reverse_band_volts=reverse.band_volts or relay.band_volts,
            reverse_drop=complex(reverse.r_volts, reverse.x_volts),
            reverse_z_volts=reverse.z_volts,
            turn=ends.index(starts[0]) if is_delta else 0,
            volts_per_step=self.volts_per_step,
            middle_ratio=_tap_at(changer, 0) if changer else 1.0,
            ratio_per_step=changer._step if changer else self.volts_per_step / relay.volts,
            max_steps=relay.max_steps,
            reach=float(self.reach),
            delay_s=relay.delay_s,
        )

    @property
    def _has_own_parts(self) -> bool:
        return isinstance(self.device, int)

    def _is_reversed(self, readings: Complexes, was_reversed: bool | None = None) -> Flags:
        """Return whether it is in reverse mode in each of some consecutive steps."""
        modes = np.zeros(readings.shape[1], bool)
        if self._law.holds != laws.FORWARD_ONLY:
            for step, (back, forth) in enumerate(
                zip(*laws.direction(self._law, readings), strict=True)
            ):
                modes[step] = was_reversed = back or (bool(was_reversed) and not forth)
        return modes

    def relay_volts(self, readings: Complexes) -> Reals:
        """Return the voltage that the relay compares with its band."""
        return np.asarray(laws.relay_volts(self._law, readings, self._is_reversed(readings))[0])

    def steps_needed(self, readings: Complexes, position: float) -> Reals:
        """Return the number of steps to the centre of the band, or zero within the band."""
        modes = self._is_reversed(readings)
        return np.asarray(laws.steps_needed(self._law, readings, position, modes))

    def target_position(self, readings: Complexes, state: State, step_s: float) -> Reals:
        modes = self._is_reversed(readings, state.memory)
        return targets_by_law(laws.tap_target, self._law, readings, state.position, modes)

    def state_after_steps(self, readings: Complexes, state: State, step_s: float) -> State:
        if self._law.holds == laws.FORWARD_ONLY:
            return state
        return State(state.position, bool(self._is_reversed(readings, state.memory)[-1]))

    @property
    def _longest_delay_s(self) -> float:
        return self.relay.delay_s if self.relay else 0.0

    def delay_s(self, state: State, target: float) -> float:
        return self._longest_delay_s

    @property
    def _timers(self) -> Timers | None:
        return self.relay.timers if self.relay else None

    def _timed_move(self, position: float, target: float) -> tuple[float, float | None]:
        assert self.relay is not None
        return position + min(max(target - position, -1), 1), self.relay.tap_delay_s

    def _hunting_remedy(self, circuit: Circuit) -> str | None:
        is_ungrounded, numbers = np.append(support(circuit.modes), False), circuit.nodes.numbers
        if not any(
            is_ungrounded[numbers.get(a, -1)] for a, b in self.sensors.volts if b[1] == GROUND
        ):
            return None
        return (
            "It regulates a voltage to ground in an ungrounded section, where each step shifts "
            "the star point. Connect the regulators in delta, or ground the section."
        )

    def apply_position(self, element: Element, position: float) -> Element:
        if isinstance(element, Regulator):
            if not isinstance(self.device, int):
                return element.replace(position=round(position))
            positions = list(element._positions)
            positions[self.device] = round(position)
            return element.replace(position=tuple(positions))
        changer = self.device
        assert isinstance(element, Transformer | Bank) and isinstance(changer, TapChanger)
        tap = _tap_at(changer, position)
        windings = list(element.windings)
        windings[changer.winding - 1] = windings[changer.winding - 1].replace(tap=tap)
        return element.replace(windings=tuple(windings))


def regulator_controls(circuit: Circuit, regulator: Regulator) -> Iterator[TapControl]:
    """Yield a controller for each unit of a regulator, or a single one if they are ganged."""
    position = circuit.position_of(regulator)
    units = regulator._units()[: 1 if regulator.ganged else None]
    for k, unit in enumerate(units):
        relay = regulator.relay[k] if isinstance(regulator.relay, tuple) else regulator.relay
        suffix = f".{unit.name}" if len(units) > 1 else ""
        read = regulator._units() if regulator.ganged and relay and relay.reverse else [unit]
        outputs = [(u.load, u.common_out) for u in read]
        yield TapControl(
            name=regulator.name + suffix,
            label=f"regulator '{regulator.name}{suffix}'",
            element=position,
            start=State(regulator._positions[k]),
            sensors=_tap_sensors(circuit, position, outputs, relay),
            relay=relay,
            reach=regulator.max_position,
            volts_per_step=(relay.volts if relay else 1) * regulator.step_percent / 100,
            sensed_phase="1",
            device=k if len(units) > 1 else None,
        )


def tap_changer_controls(circuit: Circuit, changer: TapChanger) -> Iterator[TapControl]:
    """Yield the controller of a tap changer, on the transformer or bank that it names."""
    banks = {bank.name: bank for bank in circuit.network.all(Bank)}
    named = banks.get(changer.transformer) or circuit.network.get(Transformer, changer.transformer)
    position = circuit.position_of(named)
    transformer = circuit.elements[position]
    assert isinstance(transformer, Transformer | Bank)
    sensed = changer.sensed_winding or changer.winding
    if max(sensed, changer.winding) > len(transformer.windings):
        raise InputError(f"{transformer.label} has only {len(transformer.windings)} windings.")
    tap = transformer.windings[changer.winding - 1].tap
    if isinstance(tap, tuple):
        raise InputError("it moves all phases together, but its winding has a tap for each.")
    pairs, rated_volts = transformer._sensed(sensed - 1)
    if isinstance(phase := changer.sensed_phase, int):
        if phase > len(pairs):
            raise InputError(f"sensed_phase = {phase}, but there are {len(pairs)} phases.")
        if changer.relay is None or changer.relay.reverse is None:
            pairs = [pairs[phase - 1]]
    volts_per_step = rated_volts * changer._step / (changer.relay.pt_ratio if changer.relay else 1)
    yield TapControl(
        name=changer.name,
        label=changer.label,
        element=position,
        start=State(round((tap - _tap_at(changer, 0)) / changer._step, 9)),
        sensors=_tap_sensors(circuit, position, pairs, changer.relay),
        relay=changer.relay,
        reach=changer.steps / 2,
        volts_per_step=volts_per_step if sensed == changer.winding else -volts_per_step,
        sensed_phase=str(changer.sensed_phase),
        device=changer,
    )


def _tap_at(changer: TapChanger, position: float) -> float:
    """Return the per-unit tap at a position, which counts from the middle of the range."""
    return (changer.max_tap + changer.min_tap) / 2 + position * changer._step


def _tap_sensors(
    circuit: Circuit, element: int, outputs: list[tuple[Node, Node]], relay: VoltageRelay | None
) -> Sensors:
    regulated = outputs
    if relay is not None and relay.bus is not None:
        bus = circuit.nodes.find_bus(relay.bus)
        ends = [(*(relay.conductors or (start[1], end[1])), GROUND) for start, end in outputs]
        for conductor in {conductor for pair in ends for conductor in pair}:
            circuit.nodes.find(bus, conductor)
        regulated = [((bus, pair[0]), (bus, pair[1])) for pair in ends]
    return Sensors([*outputs, *regulated], element, [start for start, _ in outputs])
