"""Measured phasors that are linear functions of the state of a circuit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trafolab.network.circuit import Circuit
from trafolab.network.stamps import Quantity
from trafolab.numerics.arrays import Complexes, Sparse


@dataclass(frozen=True, eq=False)
class Readout:
    """The phasors of_nodes·v + weights·q, for node voltages v and a branch quantity q.

    It is valid for every edit of its circuit that keeps the nodes. Use `read` for one solution, and
    the matrix of `linear` in a kernel.
    """

    of_nodes: Sparse | None = None
    quantity: Quantity = Quantity.BRANCH_AMPS
    weights: Sparse | None = None

    def read(self, circuit: Circuit, state: Complexes) -> Complexes:
        """Return the phasors in one solved state."""
        phasors = 0 if self.of_nodes is None else self.of_nodes @ state[: len(circuit.nodes)]
        if self.weights is not None:
            volts, amps = circuit.branch_phasors(state)
            phasors = phasors + self.weights @ circuit.stamp.derive(self.quantity, volts, amps)
        return np.asarray(phasors)

    def linear(self, circuit: Circuit) -> tuple[Sparse, Complexes]:
        """Return (M, m) such that the phasors are M·x + m, for the unknowns x."""
        if self.weights is None:
            return circuit.widened(self.of_nodes), self.offset(circuit)
        matrix = circuit.stamp.weighted_map(self.weights, self.quantity)
        if self.of_nodes is not None:
            matrix = matrix + circuit.widened(self.of_nodes)
        return sparse.csr_array(matrix), self.offset(circuit)

    def offset(self, circuit: Circuit) -> Complexes:
        """Return the m of `linear`, which is due to the sources of the circuit."""
        if self.weights is None:
            assert self.of_nodes is not None
            return np.zeros(self.of_nodes.shape[0], complex)
        driven = circuit.driven_amps
        return np.asarray(self.weights @ circuit.stamp.derive(self.quantity, 0 * driven, driven))
