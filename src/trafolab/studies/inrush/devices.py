"""Finds the protective devices that an inrush reaches, and follows the closings that are worst for them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from trafolab.equipment.assumption import Assumption
from trafolab.equipment.assumptions import assumptions_of
from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Element
from trafolab.equipment.protection.differential import (
    DifferentialRelay,
    Settings,
    compensation,
    uncompensated_reason,
)
from trafolab.equipment.protection.doubts import setting_doubts
from trafolab.messages import tr, tr_noop, trn
from trafolab.network.assembly import compile_network
from trafolab.network.bases import base_volts
from trafolab.network.caveats import Notes, implausibility_warnings, notes_for
from trafolab.network.device_places import carries_current, curves_of, device_places
from trafolab.network.differential_zones import protected_units
from trafolab.network.network import Network, key_of
from trafolab.numerics import ties
from trafolab.numerics.arrays import Reals
from trafolab.results.checks import Check
from trafolab.results.tables import Columns
from trafolab.studies.faults.differential_ranges import setting_ranges
from trafolab.studies.inrush.decay import cycles_to_follow, has_decayed
from trafolab.studies.inrush.differential import DIFFERENTIAL, DifferentialSensor
from trafolab.studies.inrush.energising import Energising
from trafolab.studies.inrush.margins import Margins
from trafolab.studies.inrush.overcurrent import METHODS, OvercurrentSensor
from trafolab.studies.inrush.relay import RESTRAINT
from trafolab.studies.inrush.remedies import Sequenced
from trafolab.studies.inrush.residuals import Pattern
from trafolab.studies.inrush.sensors import Reading, Run, Sensor, SensorProbes
from trafolab.studies.inrush.simulator import EnergisationSimulator
from trafolab.studies.notes import note_on

NO_REMEDY = tr_noop("no remedy")
_TRIAL_ANGLES = 12
_LEAST_SHARE = 0.05
"""A device carries the inrush if its current changes by this share of it, referred to one voltage."""


class DeviceResults(NamedTuple):
    """What the study found about the devices of the case."""

    readings: dict[str, list[Reading]]
    """By the remedy, with `NO_REMEDY` first."""
    differential: Columns | None
    omissions: list[str]
    notes: Notes
    assumed: list[tuple[Element, Assumption]]


class Devices:
    """The overcurrent devices of a case, and the differential relays of the units that are closed."""

    def __init__(self, network: Network, case: Energising, settings: Mapping[str, float]) -> None:
        """`settings` replace those of the differential relays."""
        self._network, self._case, self.sensed = network, case, SensorProbes()
        self._relays: list[DifferentialSensor] = []
        self._unchecked: list[Reading] = []
        self.unread: tuple[int, ...] = ()
        """The columns of the devices that the inrush does not reach."""
        closed, zones = {key_of(c.unit): c.unit for c in case.closed}, protected_units(network)
        for relay, unit in ((r, closed[key_of(u)]) for r, u in zones if key_of(u) in closed):
            if wiring := compensation(unit):
                columns = self.sensed.columns(unit, wiring.terminals)
                self._relays.append(DifferentialSensor(relay.replace(**settings), wiring, columns))
            else:
                check = RESTRAINT.undecided(relay.label, uncompensated_reason(relay, unit))
                text = tr("{name}: not checked", name=relay.label)
                self._unchecked.append(Reading(relay.name, "restrained", check, text))
        self._other_relays = len(zones) - len(self._relays) - len(self._unchecked)
        circuit = compile_network(case.network)
        given = compile_network(network)
        placed, self._placed = device_places(given), list[OvercurrentSensor]()
        self._count = len(placed.places)
        bases = base_volts(circuit, circuit.no_load[: len(circuit.nodes)])
        for device, (position, bus, conductors), _ in placed.places:
            element = given.elements[position]
            if not carries_current(circuit, element):
                continue
            # A winding that the study has opened is no longer at the bus of its device.
            moved = closed.get(key_of(element))
            if moved is None or any(bus in (w.bus, w.end_bus) for w in moved.windings):
                columns = self.sensed.columns(element, [(bus, line) for line in conductors])
                volts = float(bases[circuit.nodes.bus_numbers[bus]])
                self._placed.append(OvercurrentSensor.of(device, placed.curves, columns, volts))

    def attach(self, simulator: EnergisationSimulator, pattern: Pattern) -> EnergisationSimulator:
        """Take the simulator, and keep the overcurrent devices whose current some closings disturb.

        Returns the simulator to go on with, which need not read the other devices.
        """
        self._simulator, case = simulator, self._case
        self._overcurrent = self._placed
        if not self._placed:
            return simulator
        peaks = np.zeros(len(simulator.steady))
        for step in range(0, simulator.steps, simulator.steps // _TRIAL_ANGLES):
            samples = next(simulator.cycles(step, pattern))
            change = samples - simulator.wave(simulator.steady, step + 1, len(samples))
            peaks = np.maximum(peaks, np.abs(change).max(axis=0))
        smallest = min(closed.rated_amps * closed.ratio for closed in case.closed)
        least = min(_LEAST_SHARE * peaks[simulator.amps].max(), smallest)

        def carries(sensor: OvercurrentSensor) -> bool:
            amps = peaks[simulator.sensed[sensor.columns]].max()
            pickup = min((element.pickup_amps[0] for element in sensor.elements), default=math.inf)
            referred = amps * sensor.base_volts / case.bases[case.buses[0]]
            return bool(referred >= least or amps >= pickup / 2)

        self._overcurrent = list(filter(carries, self._placed))
        read = [k for sensor in self._overcurrent for k in sensor.columns]
        read += [k for relay in self._relays for k in relay.columns]
        unread = np.delete(simulator.sensed, read)
        self._simulator, self.unread = simulator.without_signals(unread), tuple(unread.tolist())
        return self._simulator

    @property
    def has_relay(self) -> bool:
        return bool(self._relays)

    @property
    def sensors(self) -> list[Sensor]:
        return [*self._overcurrent, *self._relays]

    def gauge(self, samples: Reals) -> Reals:
        """Return the heights of all devices, from the samples after a closing."""
        if not (sensors := self.sensors):
            return np.zeros(0)
        cycles = _in_cycles(samples[:, self._simulator.sensed], self._simulator.steps)
        return np.concatenate([sensor.heights(cycles) for sensor in sensors])

    def results(
        self,
        worst: Sequence[Sequenced],
        remedies: Mapping[str, Sequence[Sequenced]],
        duration_s: float | None,
        doubt: str,
        margins: Margins,
        is_asked: bool,
    ) -> DeviceResults:
        """Judge the devices in their worst closings, and in the worst of those of each remedy.

        `is_asked` says whether the study checks a differential relay that the case does not have.
        """
        readings, tables = {}, []
        devices = [sensor.device for sensor in self._overcurrent]
        doubts = [*setting_doubts(devices, curves_of(self._network)), *[""] * len(self._relays)]
        for remedy, closings in {NO_REMEDY: worst, **remedies}.items():
            if remedy != NO_REMEDY:
                closings = self._worst_of(closings)
            follow = cache(partial(self._runs, closings, duration_s))
            runs, found = follow(self._simulator), []
            for sensor, setting_doubt in zip(self.sensors, doubts, strict=True):
                own = sensor.judge(runs)
                checks = [reading.check.doubted(doubt or setting_doubt) for reading in own]
                narrow = margins.of_devices(checks, partial(_judged, sensor, follow))
                found += [
                    reading._replace(check=check.doubted(reason))
                    for reading, check, reason in zip(own, checks, narrow, strict=True)
                ]
            readings[remedy] = [*found, *self._unchecked]
            if remedy == NO_REMEDY:
                tables = [relay.table(runs) for relay in self._relays]
        names = DIFFERENTIAL.columns if tables else ()
        table = {name: np.concatenate([each[name] for each in tables]) for name in names}
        assumed: list[tuple[Element, Assumption]] = [
            (e, found) for e in devices for found in assumptions_of(e, Study.PROTECTION)
        ]
        assumed += [
            (relay.device, found)
            for relay in self._relays
            for found in setting_ranges(relay.device, Settings._fields)
        ]
        omissions, notes = list(self._omissions(is_asked)), self._notes()
        return DeviceResults(readings, table or None, omissions, notes, assumed)

    def _worst_of(self, closings: Sequence[Sequenced]) -> list[Sequenced]:
        if not self.sensors:
            return []
        heights = np.array([self.gauge(self._simulator.run(*closing, 2)) for closing in closings])
        return [closings[k] for k in dict.fromkeys(map(ties.largest, heights.T))]

    def _runs(
        self,
        closings: Sequence[Sequenced],
        duration_s: float | None,
        simulator: EnergisationSimulator,
    ) -> list[Run]:
        """Follow some closings with the simulator of the study, or with one of a shorter step."""
        runs, k = [], simulator.steps // self._simulator.steps
        for stages, pattern in closings if self.sensors else ():
            closing = Sequenced([stage._replace(step=k * stage.step) for stage in stages], pattern)
            runs.append(self._follow(simulator, closing, duration_s))
        return runs

    def _follow(
        self, simulator: EnergisationSimulator, closing: Sequenced, duration_s: float | None
    ) -> Run:
        """Run a closing for a duration, or else until it has decayed and can operate no device."""
        stages = closing.stages
        steady = simulator.wave(simulator.steady[simulator.sensed], 0, simulator.steps)
        count = len(stages) - 1 + cycles_to_follow(simulator, duration_s)
        pieces, envelope, step = [], [], stages[0].step
        for samples in islice(simulator.pieces(*closing), count):
            pieces.append(samples[:, simulator.sensed])
            envelope.append(np.abs(simulator.inrush_amps(step, samples)).max())
            step += len(samples)
            if (
                duration_s is None
                and has_decayed(simulator, envelope)
                and all(sensor.is_over(pieces[-1], steady) for sensor in self.sensors)
            ):
                break
        before = np.roll(simulator.before[:, simulator.sensed], -stages[0].step - 1, axis=0)
        return Run(before, _in_cycles(np.vstack(pieces), simulator.steps), steady, simulator.step_s)

    def _omissions(self, is_asked: bool) -> Iterator[str]:
        if not self._count + len(self._network.all(DifferentialRelay)) and not is_asked:
            yield tr("No protective device was checked, because the case has none.")
        elif not self._count:
            yield tr("No fuse or overcurrent relay was checked, because the case has none.")
        elif not self._overcurrent:
            yield tr(
                "No fuse or overcurrent relay was checked, because none is in the path of the inrush."
            )
        elif others := self._count - len(self._overcurrent):
            yield trn(
                "{count} overcurrent device is not in the path of the inrush, and needs no check.",
                "{count} overcurrent devices are not in the path of the inrush, and need no check.",
                others,
            )
        if self._other_relays:
            yield tr("The differential relays of the units that stay in service were not checked.")

    def _notes(self) -> Notes:
        devices = [sensor.device for sensor in self._overcurrent]
        if not self.sensors:
            return Notes((), ())
        warnings, assumed = notes_for(replace(self._network, elements=devices), Study.PROTECTION)
        warnings += tuple(implausibility_warnings(self._network, devices) if devices else ())
        methods = []
        for measures, template in METHODS.items():
            names = (
                sensor.device.label
                for sensor in self._overcurrent
                if measures in map(sensor.device._measures, sensor.elements)
            )
            methods += note_on(names, template)
        for relay in (sensor.device for sensor in self._relays):
            template = "{name}: ideal CTs, and compensation with the high side as its reference"
            methods.append(tr(template, name=relay.label))
            if text := relay._assumed_text(Settings._fields):
                methods.append(f"{relay.label}: {text}")
        return Notes(warnings, (*assumed, *methods))


def _in_cycles(samples: Reals, steps: int) -> Reals:
    return samples[: len(samples) // steps * steps].reshape(-1, steps, samples.shape[1])


def _judged(
    sensor: Sensor,
    follow: Callable[[EnergisationSimulator], list[Run]],
    simulator: EnergisationSimulator,
    gain: float,
) -> list[Check]:
    runs = [run._replace(cycles=gain * run.cycles) for run in follow(simulator)]
    return [reading.check for reading in sensor.judge(runs)]
