"""Creates the controllers of a circuit, and connects their sensors and actions to it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from trafolab.controls.capacitors import capacitor_controls
from trafolab.controls.controller import Controller, Deadband, Positions
from trafolab.controls.sources import source_shapes
from trafolab.controls.storage import fleet_controls, storage_controls
from trafolab.controls.taps import regulator_controls, tap_changer_controls
from trafolab.controls.timers import timed
from trafolab.equipment.controls import CapacitorControl, StorageControl, TapChanger
from trafolab.equipment.loads.load import Generator, Load
from trafolab.equipment.parts import GROUND, INNER, Element, Node
from trafolab.equipment.sources.source import CurrentSource, Source
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.network.circuit import Circuit
from trafolab.network.inverter_table import InverterTable
from trafolab.network.readout import Readout
from trafolab.network.stamps import Quantity
from trafolab.numerics.arrays import Complexes, Indices, Reals, Sparse, starts_of
from trafolab.numerics.copies import copied
from trafolab.numerics.null_space import selection

CONTROLLERS: dict[type[Element], Callable[[Circuit, Any], Iterable[Controller]]] = {
    Regulator: regulator_controls,
    TapChanger: tap_changer_controls,
    CapacitorControl: capacitor_controls,
    StorageControl: fleet_controls,
    Generator: storage_controls,
    Source: source_shapes,
    CurrentSource: source_shapes,
}
"""The function that creates the controllers of each type of element."""


class Controls:
    """The controllers of a circuit at their initial positions, in the order of the network."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.controllers = circuit, _controllers_of(circuit)
        self.inverters = InverterTable(circuit)
        self.start = tuple(controller.start.position for controller in self.controllers)
        self.sensors = _readout(circuit, self.controllers)
        """The phasors that all sensors read, controller after controller."""
        wired = [controller.sensors for controller in self.controllers]
        self.input_signals = list(dict.fromkeys(chain(*(s.input_signals for s in wired))))
        """The input signals that any controller reads. They follow the phasors in the readings."""
        ends = list(accumulate((len(s.volts) + len(s.amps) for s in wired), initial=0))
        rows = {signal: k for k, signal in enumerate(self.input_signals, ends[-1])}
        self._rows: list[slice | Indices] = [
            np.array([*range(*span), *map(rows.get, sensors.input_signals)])
            if sensors.input_signals
            else slice(*span)
            for sensors, span in zip(wired, pairwise(ends), strict=True)
        ]
        kinds = [[False] * len(s.volts) + [True] * len(s.amps) for s in wired]
        self.is_current = np.array([*chain(*kinds), *[False] * len(self.input_signals)], bool)
        """Whether each of the readings is a current."""
        self._deadbands = _deadbands_of(self.controllers, ends)
        self._acting: dict[tuple[bool, float, bool], dict[int, Controller]] = {}
        outputs = [(k, s.of) for k, s in enumerate(self.input_signals) if s.kind == "output"]
        self._output_rows, owners = np.array(outputs, np.intp).reshape(-1, 2).T
        self.reads_outputs = bool(outputs)
        self._output_of = np.searchsorted(self.inverters.owners, owners)
        self.movers: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """For the position in the network of each controlled element: pairs of a controller's number
        and the element's index in the `_elements` of that controller."""
        for number, controller in enumerate(self.controllers):
            for k, element in enumerate(controller._elements):
                self.movers[element].append((number, k))
        self._element_at = {}
        for k, pairs in self.movers.items():
            movers = [(self.controllers[number], index) for number, index in pairs]
            positioned = partial(_at_positions, circuit.elements[k], movers)
            self._element_at[k] = lru_cache(256)(positioned)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle only the circuit, from which the controls are wired again."""
        return Controls, (self.circuit,)

    def updated(self, circuit: Circuit, changes: Mapping[int, Element]) -> "Controls":
        """Return the controls of a circuit that has the same nodes but differs in these elements."""
        devices = [*changes.values(), *(self.circuit.elements[k] for k in changes)]
        is_plain = all(isinstance(device, Load | Generator) for device in devices)
        generators = [device for device in devices if isinstance(device, Generator)]
        has_storage = any(generator.storage for generator in generators)
        if not is_plain or has_storage or not self.movers.keys().isdisjoint(changes):
            return Controls(circuit)
        controls = copied(self, circuit=circuit)
        if any(generator._is_inverter for generator in generators):
            controls.inverters = InverterTable(circuit)
        return controls

    def acting(self, automatic: bool, step_s: float, timers: bool = False) -> dict[int, Controller]:
        """Return the controllers that act in a run, by number. `step_s` is zero in a power flow."""
        if (key := (automatic, step_s, timers)) not in self._acting:
            found = (controller._for_run(automatic, step_s) for controller in self.controllers)
            self._acting[key] = {k: timed(c, step_s, timers) for k, c in enumerate(found) if c}
        return self._acting[key]

    def within_deadband(self, readings: Complexes) -> list[bool]:
        """Return whether the readings of each controller are within its deadband in all steps."""
        weights, lowest, highest = self._deadbands
        seen = np.abs(weights @ readings[: weights.shape[1]])
        return list(((seen > lowest) & (seen < highest)).all(axis=1).tolist())

    def readings_of(self, number: int, readings: Any) -> Any:
        return readings[self._rows[number]]

    def joined(self, phasors: Complexes, input_signals: Reals, watts: Reals) -> Complexes:
        """Return the readings of some steps: the phasors, and then the input signals.

        The outputs of storage are filled in from `watts`, the per-unit active power of each inverter.
        """
        if not self.input_signals:
            return phasors
        readings, units = np.concatenate([phasors, input_signals + 0j]), self._output_of
        readings[len(phasors) + self._output_rows] = watts[units] * self.inverters.kva[units, None]
        return np.asarray(readings, complex)

    def split(self, readings: Complexes) -> list[Complexes]:
        """Return the readings of each controller, from those of all (readings × steps)."""
        return [readings[rows] for rows in self._rows]

    def elements_at(self, positions: Positions) -> dict[int, Element]:
        """Return each controlled element at these positions, by its position in the network."""
        return {
            element: self._element_at[element](
                *[self.controllers[n]._element_position(positions[n], k) for n, k in pairs]
            )
            for element, pairs in self.movers.items()
        }


def _at_positions(
    element: Element, movers: Sequence[tuple[Controller, int]], *positions: Any
) -> Element:
    for (controller, k), position in zip(movers, positions, strict=True):
        if position != controller._element_position(controller.start.position, k):
            element = controller.apply_position(element, position)
    return element


def _controllers_of(circuit: Circuit) -> list[Controller]:
    network, controllers = circuit.network, list[Controller]()
    makers = {
        circuit.position_of(e): make for k, make in CONTROLLERS.items() for e in network.all(k)
    }
    for position, make in sorted(makers.items()):
        with network._naming(record := circuit.elements[position]):
            controllers += make(circuit, record)
    return controllers


def _deadbands_of(
    controllers: Sequence[Controller], firsts: list[int]
) -> tuple[Sparse, Reals, Reals]:
    """Return the deadbands' weights as controllers × phasors, and their limits as two columns."""
    bands = [controller._deadband or Deadband({}, np.inf, 0.0) for controller in controllers]
    columns = [first + k for first, band in zip(firsts, bands, strict=False) for k in band.weights]
    values = [weight for band in bands for weight in band.weights.values()]
    rows = starts_of(np.array([len(band.weights) for band in bands], np.intp))
    entries = np.array(values, complex), np.array(columns, np.intp), rows
    lowest, highest = np.array([band[1:] for band in bands]).reshape(-1, 2, 1).transpose(1, 0, 2)
    return sparse.csr_array(entries, (len(bands), firsts[-1])), lowest, highest


def _readout(circuit: Circuit, controllers: Sequence[Controller]) -> Readout:
    table, ground = circuit.branches, (INNER, GROUND)
    pairs: list[tuple[Node, Node]] = []
    rows, terminals = [], []
    for sensors in (controller.sensors for controller in controllers):
        pairs += sensors.volts
        span = table.rows_of(sensors.element)[1]
        for node in sensors.amps:
            matches = [k for k, end in enumerate(table.terminals[span], span.start) if end == node]
            rows += [len(pairs)] * len(matches)
            terminals += matches
            pairs.append((ground, ground))
    start, end = circuit.nodes.numbers_of(list(chain(*pairs))).reshape(-1, 2).T
    across = selection(start, len(circuit.nodes)) - selection(end, len(circuit.nodes))
    shape = len(pairs), len(table.terminals)
    weights = sparse.csr_array((np.ones(len(rows)), (rows, terminals)), shape)
    return Readout(across, Quantity.TERMINAL_AMPS, weights)
