"""The phasors that the sensors of controllers read in a power flow, as a short list of terms."""

from typing import Self

import numpy as np

from trafolab.network.circuit import Circuit
from trafolab.network.readout import Readout
from trafolab.numerics.arrays import Complexes, spans
from trafolab.numerics.copies import copied
from trafolab.numerics.entries import Entries


class SensorTerms:
    """A `Readout` of terminal currents, in terms of the unknowns of one circuit.

    It gives the same phasors as `Readout.read`, but touches only the parts that have a sensor. A
    terminal takes the current of its row in the part's block of Y, and its share of the branch
    currents that are unknowns or that sources drive.
    """

    def __init__(self, sensors: Readout, circuit: Circuit) -> None:
        self._sensors, table = sensors, circuit.branches
        assert sensors.weights is not None
        self._count = sensors.weights.shape[0]
        self._of_nodes = Entries.of(sensors.of_nodes)
        row, terminal, weight = Entries.of(sensors.weights)
        part = table.first_terminal.searchsorted(terminal, "right") - 1
        first, top = table.first_terminal[part], table.first_branch[part]
        places, k = spans(table.stamps.indptr[terminal], table.first_terminal[part + 1] - first)
        node = table.terminal_node[table.stamps.indices[places]]
        self._of_volts = Entries(row[k], node, weight[k]).taken(node >= 0), places[node >= 0]
        """The weights of node voltages, and the place of the factor of each in `stamps`."""
        branch, k = spans(top, table.first_branch[part + 1] - top)
        places = table.to_terminals.indptr[branch] + (terminal - first)[k]
        self._of_amps = Entries(row[k], branch, weight[k]), places
        """The weights of branch currents, and the place of the factor of each in `to_terminals`."""
        self._fill(circuit)

    def updated(self, sensors: Readout, circuit: Circuit) -> Self:
        """Return the terms of any sensors in any circuit, reusing what is still valid of these."""
        table = circuit.branches
        if sensors is not self._sensors or table.terminals is not self._table.terminals:
            return type(self)(sensors, circuit)
        if table is self._table:
            return self
        terms = copied(self)
        terms._fill(circuit)
        return terms

    def read(self, state: Complexes) -> Complexes:
        row, column, value = self._terms
        phasors = self._driven.copy()
        np.add.at(phasors, row, value * state[column])
        return phasors

    def _fill(self, circuit: Circuit) -> None:
        self._table = table = circuit.branches
        weights, places = self._of_volts
        of_volts = weights.times(table.stamps.data[places])
        weights, places = self._of_amps
        row, branch, shares = weights.times(table.to_terminals.data[places])
        unknown = table.node_count + table.stiff.searchsorted(branch)
        of_amps = Entries(row, unknown, shares).taken(table.is_stiff[branch])
        self._terms = Entries.joined([self._of_nodes, of_volts, of_amps])
        self._driven: Complexes = np.zeros(self._count, np.complex128)
        np.add.at(self._driven, row, shares * circuit.driven_amps[branch])
