"""A circuit in the form that the kernels read, for any edit of its controlled elements."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import inv

from trafolab.equipment.parts import Element
from trafolab.errors import NoSolutionError
from trafolab.network.assembly import edited, rated_va
from trafolab.network.circuit import Circuit
from trafolab.network.inverter_table import InverterTable
from trafolab.network.readout import Readout
from trafolab.numerics.arrays import Complexes, Indices, Reals
from trafolab.numerics.kernels.elimination import eliminate, pivots_of
from trafolab.numerics.kernels.lane_rows import Rows, rows_from
from trafolab.numerics.kernels.lu import LUFactors
from trafolab.numerics.null_space import selection
from trafolab.solvers.blocks.controlled_generators import ControlledGenerators
from trafolab.solvers.blocks.kernel import Floating, Legs, unsigned
from trafolab.solvers.blocks.spot_check import Sample, SpotCheck
from trafolab.solvers.blocks.updates import System, Update, Updates
from trafolab.solvers.solve import legs_without_return, voltageless_legs


class BlockLayout:
    """The places of the unknowns and legs of a circuit in the vector of a block.

    Its maps can be updated for edits of the `movable` elements, given by their position in the network.
    """

    def __init__(
        self, circuit: Circuit, inverters: InverterTable, movable: Collection[int] = ()
    ) -> None:
        self.circuit, self._inverters = circuit, inverters
        self.updates = Updates(circuit, movable)
        self._with_legs = [k for k in movable if circuit.elements[k]._legs()]
        """The movable elements that have legs."""
        self._factorised = lru_cache(4)(self._factorise)
        self._readouts: dict[Readout, Rows] = {}
        self.pivots = pivots_of(circuit.matrix, circuit.factors)
        self.place = self.pivots.place
        loads, with_ground = circuit.loads, np.append(self.place, circuit.size)
        start, end = with_ground[loads.start], with_ground[loads.end]
        self.leg_order = order = np.lexsort((np.minimum(start, end), loads.response))
        self.changes = rows_from(self.updates.pattern, self.place)
        """The rows that give the changes of `Updates`, once they have the values of an update."""
        self.first_change = circuit.size + 1 + len(order)
        self.length = self.first_change + len(self.changes.offset)
        """The number of entries in the vector of a block."""
        edges = np.pad(loads.edges**2, [(0, 0), (1, 1)], constant_values=(0, np.inf))
        edges[:, 1:] = np.maximum(edges[:, 1:], 1e-24)
        self.generators = ControlledGenerators(circuit, inverters, self.place)
        least = np.abs(circuit.leg_shunt) + np.abs(self.generators.leg_va) / loads.volts**2
        self.legs = Legs(
            circuit.size + 1,
            unsigned(start[order]),
            unsigned(end[order]),
            loads.volts[order] ** -2,
            circuit.leg_shunt[order],
            least[order] ** 2 + 1e-60,
            unsigned(np.searchsorted(loads.response[order], np.arange(len(edges) + 1))),
            edges,
            loads.terms.astype(float),
            loads.exponents.astype(float),
            loads.cutoff.astype(float),
            ~loads.terms[..., 3].any(axis=(1, 2)) & (loads.cutoff == 0),
        )
        is_unsupported = legs_without_return(circuit) | voltageless_legs(
            circuit, circuit.no_load, np.ones_like(loads.va)
        )
        self.suits_kernel = self.generators.is_controllable and not is_unsupported.any()
        """Whether the kernel can solve the circuit. If not, each step needs a separate power flow."""
        self.earthing_legs = np.flatnonzero(circuit.is_earthing_leg)
        """The legs that give an ungrounded section a voltage reference while they conduct."""

    @cached_property
    def system(self) -> System:
        """The residual matrix·x + legsᵀ·excess − rhs, in the order of the pivots."""
        circuit, equations = self.circuit, self.pivots.equations
        matrix = sparse.hstack([circuit.matrix, circuit.legs[self.leg_order].T.tocsr()], "csr")
        place = np.concatenate([self.place, np.arange(circuit.size + 1, self.first_change)])
        return System((matrix[equations], -circuit.rhs[equations]), place, equations, self.updates)

    def rows(self, readout: Readout) -> Rows:
        """Return a readout as rows over the vector of a block, with the changes in it."""
        if readout not in self._readouts:
            (matrix, offset), weights = readout.linear(self.circuit), readout.weights
            if weights is not None and len(self.changes.offset):
                changes = self.updates.changes(readout.quantity, weights.shape[1])
                matrix = sparse.hstack([matrix, sparse.csr_array(weights @ changes)], "csr")
            place = np.concatenate([self.place, np.arange(self.first_change, self.length)])
            self._readouts[readout] = rows_from(matrix, place)._replace(offset=offset + 0j)
        return self._readouts[readout]

    def changes_only_branches(self, element: int) -> bool:
        """Whether edits of a movable element are updates that leave the legs and sources as they are."""
        has_stamp = element in self.updates.first_entry and self.updates.keeps_structure
        return has_stamp and element not in self._with_legs

    @cached_property
    def floating(self) -> Floating:
        """The correction of `Circuit.with_floating_voltages`."""
        circuit, opposed = self.circuit, self.circuit.floating_balance
        if opposed is None:
            nothing = rows_from(sparse.csr_array((0, 0)), self.place)
            return Floating(nothing, nothing)
        modes = circuit.grounding.floating
        inverse = inv(sparse.csc_array(opposed @ modes)).reshape(2 * [modes.shape[1]])
        lift = -selection(self.place[: len(circuit.nodes)], circuit.size).T @ modes
        return Floating(
            rows_from(sparse.csr_array(inverse) @ opposed, self.place),
            rows_from(lift, np.arange(modes.shape[1])),
        )

    @cached_property
    def spot_check(self) -> SpotCheck:
        return SpotCheck(self.circuit, self.system.at(None), self.place, self.leg_order)

    def inverter_power(self, vector: Reals) -> Complexes:
        """Return inverters × lanes: the power per unit at the terminals of each, in a solved block."""
        inverters, legs = self._inverters, self._inverter_legs
        start, end, excess = (
            vector[places, 0] + 1j * vector[places, 1]
            for places in (self.legs.start[legs], self.legs.end[legs], self.circuit.size + 1 + legs)
        )
        drawn = (start - end) * (excess + self.legs.shunt[legs, None] * (start - end)).conj()
        total = np.add.reduceat(drawn, inverters.first_leg)
        return np.asarray(total / (-1e3 * inverters.kva[:, None]))

    @cached_property
    def _inverter_legs(self) -> Indices:
        return np.argsort(self.leg_order)[self._inverters.legs]

    def unedited(self) -> "OperatingPoint":
        """Return the operating point of the circuit without edits."""
        lu = eliminate(self.system.at(None), self.pivots)
        if lu is None:
            raise NoSolutionError(
                "the equations of the network are too nearly singular for a time series. Look for "
                "a lossless resonance, or for impedances that cancel."
            )
        spot = self.spot_check.of(self.system.at(None))
        return OperatingPoint(self, {}, self.circuit.loads.va, None, None, lu, spot)

    def at(self, elements: Mapping[int, Element]) -> "OperatingPoint":
        """Return the operating point with these movable elements.

        It has new LU factors on this layout if that is possible, and a new layout otherwise.
        """
        shared = self._factorised(*[(k, elements[k]) for k in self.updates.stamped])
        va = rated_va(self.circuit, {k: elements[k] for k in self._with_legs})
        if shared is None or va is None:
            return BlockLayout(edited(self.circuit, elements), self._inverters).unedited()
        return replace(shared, elements=elements, va=va)

    def _factorise(self, *stamped: tuple[int, Element]) -> "OperatingPoint | None":
        """Return the factored point, which is shared by all that differ only in their injections."""
        elements = dict(stamped)
        if (update := self.updates.of(elements)) is None:
            return None
        system, driven = self.system.at(update), self.updates.driven(elements)
        if driven is not None:
            system = system._replace(offset=-driven.rhs[self.pivots.equations])
        if (lu := eliminate(system, self.pivots)) is None:
            return None
        spot = self.spot_check.of(system)
        return OperatingPoint(self, elements, self.circuit.loads.va, update, driven, lu, spot)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The circuit of a layout with some elements edited, and its LU factors."""

    layout: BlockLayout
    elements: Mapping[int, Element]
    va: Complexes
    """The rated power of each leg."""
    update: Update | None
    driven: Circuit | None
    """The circuit of the layout with the sources of this point, if those differ."""
    lu: LUFactors
    spot_values: Sample
    _rows: dict[Readout, Rows] = field(default_factory=dict)

    @cached_property
    def circuit(self) -> Circuit:
        return edited(self.layout.circuit, self.elements, retapped=True)

    @cached_property
    def changes(self) -> Rows:
        """The rows that give the changes of `Updates` at this point."""
        unchanged = self.layout.changes
        return unchanged if self.update is None else unchanged._replace(values=self.update)

    def rows(self, readout: Readout) -> Rows:
        """Return a readout as rows over the vector of a block, with the sources of this point."""
        rows = self.layout.rows(readout)
        if self.driven is None:
            return rows
        if readout not in self._rows:
            self._rows[readout] = rows._replace(offset=readout.offset(self.driven) + 0j)
        return self._rows[readout]
