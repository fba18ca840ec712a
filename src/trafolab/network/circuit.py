"""A network compiled into one sparse system, by modified nodal analysis.

The unknowns x are the node voltages, then the currents of the stiff branches (ideal sources,
closed switches, ideal regulators, tiny impedances). With legs drawing i(v),

    matrix·x = rhs − legsᵀ·(i − leg_shunt·v),   v = legs·x.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Element, Part, Role, Setting
from trafolab.equipment.sources.source import Source
from trafolab.errors import NoSolutionError
from trafolab.messages import listing
from trafolab.network import grounding as structure
from trafolab.network.branch_table import BranchTable
from trafolab.network.leg_table import IMPEDANCE_RESPONSE, LegTable
from trafolab.network.network import Network
from trafolab.network.nodes import Nodes
from trafolab.network.pattern import Pattern
from trafolab.network.stamps import Stamp
from trafolab.numerics.arrays import Complexes, Flags, Indices, Sparse, with_data
from trafolab.numerics.copies import copied
from trafolab.numerics.factors import Factors
from trafolab.numerics.null_space import exact_product, null_space, selection

STRUCTURE = ("modes", "is_cut_off", "is_earthing_leg", "ungrounded_owners")
"""The cached properties of a circuit that depend on which of its branches conduct."""
PATTERN = ("size", "legs", "into_nodes", "pattern")
"""The cached properties that depend on which branches are stiff."""
BRANCH_EQUATIONS = (*PATTERN, "conducting_rows", "stamp", "driven_amps", "ideal_loops")
"""The cached properties that depend on the values of the branches, but not on the legs' power."""
GROUNDING = ("grounding", "floating_balance", "floating_factors")
"""The cached properties that also depend on which earthing legs draw power."""
SYSTEM = ("matrix", "sizes", "rhs", "factors", "no_load", "leg_ohms")
"""The cached properties that also depend on `leg_shunt`."""
ROUNDING = 1e-11
"""The largest residual of a linear solution, as a share of the terms of its equation."""


class LegOhms(NamedTuple):
    """The state and the legs' voltages at no load, and how far each falls per ampere in each leg.

    The state is `with_floating_voltages`.
    """

    no_load: Complexes
    to_state: Complexes
    open_volts: Complexes
    to_legs: Complexes


@dataclass(frozen=True)
class Circuit:
    """The branches and legs of a network, on numbered nodes.

    Everything else is computed on first use and cached. Other circuits may share it, so it must
    never be modified in place. The functions of `network.assembly` create and edit circuits.
    """

    network: Network
    elements: tuple[Element, ...]
    """The elements of the network, including any edits."""
    setting: Setting
    nodes: Nodes
    branches: BranchTable
    rated_legs: LegTable
    """The legs as their elements define them. Solvers read `loads` instead."""
    fixed_legs: Complexes | None = None
    """If given, the constant admittance of each leg, which makes the circuit linear."""
    admittance_va: Complexes | None = None
    """If given, rated powers of the loads whose admittance at the lower voltage limit is in the matrix."""

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone. The rest, such as the LU factors, is derived again on use."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def derived(self, kept: Iterable[str], **changes: Any) -> Self:
        """Return a copy with some fields changed, which reuses only the `kept` cached properties."""
        circuit, known = object.__new__(type(self)), vars(self)
        names = (*self.__dataclass_fields__, *kept)
        vars(circuit).update({name: known[name] for name in names if name in known}, **changes)
        return circuit

    def copy_with(self, *dropped: str, **changes: Any) -> Self:
        """Return a copy with some fields changed, which reuses all cached properties but the `dropped`."""
        circuit = copied(self, **changes)
        for name in dropped:
            vars(circuit).pop(name, None)
        return circuit

    def with_load_admittances(self, va: Complexes) -> Self:
        """Return the same circuit with loads rated `va` in its matrix, so that heavy loads converge.

        Below its voltage limit a load is an impedance. If that is as low as the network's
        impedance, iterating on the load's whole current diverges, but iterating on the difference
        from the current of that impedance converges.
        """
        kept = (*STRUCTURE, *BRANCH_EQUATIONS, *GROUNDING, "loads", "is_dead", "rhs")
        return self.derived(kept, admittance_va=va)

    def with_fixed_legs(self, siemens: Complexes | None) -> Self:
        """Return the linear circuit in which each leg is an admittance."""
        kept = (*STRUCTURE, *BRANCH_EQUATIONS, "loads", "is_dead")
        return self.derived(kept, fixed_legs=siemens)

    def at_order(self, order: complex, siemens: Complexes) -> Self:
        """Return the linear circuit at `order` times the frequency, with legs of these admittances.

        Its sources are set to zero. It can be solved, but not edited.
        """
        kept = [*STRUCTURE, *PATTERN, "conducting_rows", "loads", "ideal_loops"]
        if self.fixed_legs is not None and np.array_equal(siemens != 0, self.fixed_legs != 0):
            kept.append("grounding")
        for name in kept:
            getattr(self, name)
        return self.derived(kept, branches=self.branches.at(order), fixed_legs=siemens)

    def with_drive(self, drive: Complexes) -> Self:
        """Return the circuit with other source values in its branches, reusing the LU factors."""
        branches = self.branches.with_values(drive=drive)
        dropped = "driven_amps", "rhs", "no_load", "leg_ohms", "for_heavy_load"
        return self.copy_with(*dropped, branches=branches)

    def with_injections(self, va: Complexes) -> Self:
        """Return the circuit whose legs are rated `va`, reusing the LU factors if they are still valid."""
        rated = self.rated_legs.with_va(va)
        loads = rated if self.loads is self.rated_legs else self.loads.with_va(va)
        legs = {"rated_legs": rated, "loads": loads}
        changed = (va != self.rated_legs.va).nonzero()[0]
        if np.count_nonzero(va[changed] * self.rated_legs.va[changed]) < len(changed):
            flips = (va != 0) != (self.rated_legs.va != 0)
            if (flips & self.is_earthing_leg).any():
                return self.derived((*STRUCTURE, *BRANCH_EQUATIONS), **legs)
        in_matrix = self.loads.linear_shares[changed], self.grounding.tying_legs[changed]
        if any(map(np.count_nonzero, in_matrix)):
            return self.copy_with("is_dead", "for_heavy_load", "leg_shunt", *SYSTEM, **legs)
        return self.copy_with("is_dead", "for_heavy_load", **legs)

    @cached_property
    def for_heavy_load(self) -> Self:
        """The circuit `with_load_admittances` at the rated power of its loads."""
        return self.with_load_admittances(self.loads.va)

    @cached_property
    def conducting_rows(self) -> Sparse:
        return structure.conducting_rows(self.branches)

    @cached_property
    def modes(self) -> Sparse:
        """Nodes × ungrounded modes: the voltage patterns that only legs and stray admittances can fix."""
        return null_space(self.conducting_rows, self.branches.role != Role.STRAY)

    @cached_property
    def is_cut_off(self) -> Flags:
        """Whether each node has no path to a source through conducting branches."""
        return structure.dead_nodes(self.branches, self.conducting_rows, self.nodes)

    @cached_property
    def is_dead(self) -> Flags:
        """Whether each node has no path to a source, not even through a load as behind a blown fuse."""
        if not self.is_cut_off.any():
            return self.is_cut_off
        nodes, loads = self.nodes, self.loads
        is_live = np.append(nodes.is_phase | nodes.is_device_star, False)
        feeds = is_live[loads.start] & is_live[loads.end] & (loads.va != 0)
        legs = loads.incidence(len(nodes))[feeds]
        return structure.dead_nodes(self.branches, self.conducting_rows, nodes, legs)

    @property
    def leg_sites(self) -> Indices:
        """(start, end) × legs: the nodes that tell whether each leg has a supply.

        They are its ends, or for a leg inside a machine the first terminal of that machine.
        """
        legs, table = self.rated_legs, self.branches
        sites = np.array([legs.start, legs.end])
        inner = np.flatnonzero((np.append(self.nodes.bus, 1)[sites] == 0).all(axis=0))
        inner = inner[np.array([self.elements[k]._has_emf for k in legs.owner[inner]], bool)]
        sites[:, inner] = table.terminal_node[table.terminal_owner.searchsorted(legs.owner[inner])]
        return sites

    @cached_property
    def loads(self) -> LegTable:
        """The legs. One that is cut off and has no lower voltage limit becomes an impedance."""
        legs, cut_off = self.rated_legs, np.append(self.is_cut_off, False)
        passive = (cut_off[legs.start] | cut_off[legs.end]) & ~legs.is_limited
        if not passive.any():
            return legs
        return replace(legs, response=np.where(passive, IMPEDANCE_RESPONSE, legs.response))

    @cached_property
    def size(self) -> int:
        return len(self.nodes) + len(self.branches.stiff)

    def widened(self, of_nodes: Sparse) -> Sparse:
        """Return rows over the nodes as rows over all unknowns."""
        rows = sparse.csr_array(of_nodes)
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], self.size))

    @cached_property
    def legs(self) -> Sparse:
        """Legs × unknowns: the voltage across each leg."""
        return self.rated_legs.incidence(self.size)

    @cached_property
    def into_nodes(self) -> Sparse:
        """Unknowns × legs: the transpose of `legs`, which adds their currents up."""
        return self.legs.T

    @cached_property
    def is_earthing_leg(self) -> Flags:
        """Whether each leg gives an ungrounded section a voltage reference while it conducts."""
        return structure.support(exact_product(self.legs, self.modes))

    @property
    def is_earthed_leg(self) -> Flags:
        """Whether each leg ends on ground or on a neutral."""
        ends = self.rated_legs.end
        return np.asarray((ends < 0) | (np.append(self.nodes.phase, 4)[ends] == 3))

    @cached_property
    def grounding(self) -> structure.Grounding:
        drawn = self.loads.va if self.fixed_legs is None else self.fixed_legs
        rows = self.conducting_rows if self.modes.shape[1] else None
        draws = drawn != 0
        return structure.grounding(self.branches, rows, self.modes, self.legs, draws, self.nodes)

    @cached_property
    def leg_shunt(self) -> Complexes:
        """The admittance of each leg that is included in the matrix.

        That is its constant-impedance part, or its whole rated admittance if the matrix would
        otherwise be singular. An exponential load counts as an impedance: those of OpenDSS are
        discontinuous at their voltage limit, so they may have two solutions, and iterating as
        OpenDSS does leads to the same one.
        """
        if self.fixed_legs is not None:
            return self.fixed_legs
        loads, shares = self.loads, self.loads.linear_shares
        rated = loads.rated_admittance(loads.va)
        linear = rated.real * shares[:, 0] + 1j * rated.imag * shares[:, 1]
        if (va := self.admittance_va) is not None:
            at_limit = loads.admittance((loads.lower_pu * loads.volts).astype(complex), va)
            linear = np.where(loads.is_limited & (va.real > 0), at_limit, linear)
        return np.where(self.grounding.tying_legs, rated, linear)

    @cached_property
    def stamp(self) -> Stamp:
        """The maps from the unknowns to the voltages and currents of all branches."""
        table = self.branches
        currents = np.where(table.is_stiff, len(self.nodes) + np.cumsum(table.is_stiff) - 1, -1)
        return Stamp(
            self.widened(table.incidence),
            selection(currents, self.size),
            table.admittance,
            table.matrix,
            table.to_terminals,
            table.to_coils,
        )

    @cached_property
    def driven_amps(self) -> Complexes:
        """The current that its source drives through each branch when all unknowns are zero."""
        table = self.branches
        if not table.drive.any():
            return table.drive
        return np.where(table.is_impedance, -(table.admittance @ table.drive), table.drive)

    def branch_phasors(self, state: Complexes) -> tuple[Complexes, Complexes]:
        """Return the voltage and the current of each branch."""
        table, count = self.branches, len(self.nodes)
        volts = table.incidence @ state[:count]
        amps = table.admittance @ volts + self.driven_amps
        amps[table.stiff] += state[count:]
        return volts, amps

    def branch_amps(self, state: Complexes) -> Complexes:
        return self.branch_phasors(state)[1]

    def leg_amps(self, state: Complexes, va: Complexes) -> Complexes:
        leg_volts = self.legs @ state
        if self.fixed_legs is not None:
            return np.asarray(self.fixed_legs * leg_volts)
        return np.asarray(self.loads.admittance(leg_volts, va) * leg_volts)

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.branches, self.rated_legs)

    @cached_property
    def matrix(self) -> Sparse:
        matrix = self.pattern.matrix(self.branches, self.leg_shunt)
        if len(self.branches.stiff) and self.ideal_loops.shape[1]:
            loops = self.stamp.stiff_amps[self.branches.is_stiff].T @ self.ideal_loops
            matrix = matrix - loops @ loops.T
        if self.grounding.references.shape[0]:
            references = self.widened(self.grounding.references)
            matrix = matrix + structure.reference_admittance(references, np.abs(matrix.diagonal()))
        return matrix.tocsr()

    @cached_property
    def sizes(self) -> tuple[Sparse, Sparse]:
        """The magnitudes of the entries of `matrix` and of `into_nodes`."""
        matrix, legs = self.matrix, self.into_nodes
        return with_data(matrix, np.abs(matrix.data)), with_data(legs, np.abs(legs.data))

    @cached_property
    def rhs(self) -> Complexes:
        table = self.branches
        forced = table.drive * ~table.is_impedance
        if forced.any():
            across = table.incidence @ self.grounding.free
            stranded = np.abs(across.T @ forced) > 1e-9 * (abs(across).T @ np.abs(forced))
            if stranded.any():
                sources = table.owner[structure.support(across[:, stranded]) & (forced != 0)]
                raise NoSolutionError(
                    f"{self.names_of(sources)} drives a current that has no return path."
                )
        return np.append(-(table.incidence.T @ self.driven_amps), table.drive[table.is_stiff])

    @cached_property
    def factors(self) -> Factors:
        try:
            return Factors(self.matrix, self.pattern.ordering)
        except np.linalg.LinAlgError as error:
            raise NoSolutionError(
                "the network has no unique solution: a lossless inductance and capacitance are in "
                "resonance, or impedances cancel. Add a realistic resistance."
            ) from error

    @cached_property
    def no_load(self) -> Complexes:
        """The state in which the legs draw only the current of `leg_shunt`."""
        return np.asarray(self.factors.solve(self.rhs))

    @cached_property
    def leg_ohms(self) -> LegOhms | None:
        """The dense transfer impedances of the legs, or None if they miss the equations by more than
        rounding. A state that is made from them needs no other test of the linear equations."""
        sides = np.column_stack([self.rhs, self.into_nodes.toarray()])
        states = self.factors.solve(sides)
        sizes = np.abs(states)
        sizes += 1e-2 * sizes[: len(self.nodes)].max(axis=0)
        if not (np.abs(sides - self.matrix @ states) <= ROUNDING * (self.sizes[0] @ sizes)).all():
            return None
        volts, states = self.legs @ states, self.with_floating_voltages(states)
        blocks = states[:, 0], states[:, 1:], volts[:, 0], volts[:, 1:]
        return LegOhms(*map(np.ascontiguousarray, blocks))

    @cached_property
    def floating_balance(self) -> Sparse | None:
        """Floating modes × nodes: the current that leaves each through its stray admittances.

        None if no mode has any.
        """
        table, modes = self.branches, self.grounding.floating
        if modes.shape[1] == self.grounding.free.shape[1]:
            return None
        is_stray = np.repeat(table.role == Role.STRAY, np.diff(table.incidence.indptr))
        stray = with_data(table.incidence, table.incidence.data * is_stray)
        siemens = stray.T @ (table.admittance @ stray)
        if not self.grounding.references.shape[0]:
            return modes.T @ siemens
        # Scale each reference to the stray admittances of its section, so that it does not swamp them.
        size = abs(modes) @ (abs(modes).T @ np.abs(siemens.diagonal()))
        return modes.T @ (siemens + structure.reference_admittance(self.grounding.references, size))

    @cached_property
    def floating_factors(self) -> Factors:
        return Factors(self.floating_balance @ self.grounding.floating)

    def with_floating_voltages(self, state: Complexes) -> Complexes:
        """Return `state` with the voltage of floating sections computed from their stray admittances.

        In Y those admittances are lost in the rounding error of the much larger series admittances.
        """
        if self.floating_balance is None:
            return state
        corrected, count = state.copy(), len(self.nodes)
        leaving = self.floating_balance @ state[:count]
        corrected[:count] -= self.grounding.floating @ self.floating_factors.solve(leaving)
        return corrected

    @cached_property
    def ungrounded_owners(self) -> set[int]:
        """The positions of the elements that have a terminal in an ungrounded section."""
        if not self.modes.shape[1]:
            return set()
        table, is_ungrounded = self.branches, np.append(structure.support(self.modes), False)
        return set(table.terminal_owner[is_ungrounded[table.terminal_node]].tolist())

    def floats_at(self, owners: Iterable[int]) -> bool:
        """Return whether any element at these positions has a terminal in an ungrounded section."""
        return not self.ungrounded_owners.isdisjoint(owners)

    def names_of(self, owners: Indices) -> str:
        """Return the labels of the elements at these positions, for a message."""
        names = (self.network._place(self.elements[k]) for k in dict.fromkeys(owners))
        return listing(names, most=3)

    def parts_of(self, element: Element) -> Sequence[Part]:
        return element._parts(self.setting)

    def placed_parts(self, owner: int) -> list[tuple[int, Part]]:
        """Return the parts of an element, each with its first row in the branch table."""
        table = self.branches
        numbers = range(*table.first_part[owner : owner + 2])
        return [(int(table.first_branch[k]), table.part(k)) for k in numbers]

    @cached_property
    def wired(self) -> list[Element]:
        """The elements that have branches or legs."""
        return [self.elements[k] for k in np.union1d(self.branches.owner, self.loads.owner)]

    def position_of(self, element: Element) -> int:
        return self.network._positions[type(element)][element.name]

    @cached_property
    def ideal_loops(self) -> Sparse:
        """The currents, over the stiff branches, that could circulate in loops of zero impedance.

        The matrix gives these loops an impedance that no other current meets. That makes their
        currents zero, so parallel switches share the current equally.
        """
        table = self.branches
        stiff, ideal = table.stiff, table.ideal
        # A regulated source is ideal in one sequence only.
        sources = {k: self.elements[k] for k in self.network._places_of(Source)}
        regulated = [k for k, s in sources.items() if isinstance(s, Source) and s.regulated]
        is_held = np.zeros(len(stiff))
        if regulated:
            is_held[np.isin(table.owner[stiff], regulated)] = 1
            is_held[ideal] = 0
            ideal = np.union1d(ideal, np.flatnonzero(is_held))
        if not len(ideal):
            return sparse.csr_array((len(stiff), 0))
        loops = selection(ideal, len(stiff)).T @ null_space(table.incidence[stiff[ideal]].T)
        if regulated and (held := abs(loops).T @ is_held > 0).any():
            members = table.owner[stiff[structure.support(sparse.csr_array(loops)[:, held])]]
            raise NoSolutionError(
                f"{self.names_of(members)}: a regulated source is short-circuited, or in parallel with "
                "another source that holds the same bus. Set regulated to false."
            )
        emf = table.drive[stiff]
        driven = np.abs(loops.T @ emf) > 1e-9 * (abs(loops).T @ np.abs(emf))
        if driven.any():
            members = table.owner[stiff[structure.support(sparse.csr_array(loops)[:, driven])]]
            raise NoSolutionError(
                f"{self.names_of(members)}: an ideal source is short-circuited or in parallel with "
                "another, so the current would be infinite. Give the source its impedance."
            )
        return loops
