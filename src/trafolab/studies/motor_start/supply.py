"""The network as a starting motor sees it: a Thévenin equivalent, corrected for the other loads."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from trafolab.equipment.parts import Element, Node, Part, Role, Setting, between
from trafolab.equipment.phasors import FROM_SEQUENCE, TO_SEQUENCE
from trafolab.errors import NoSolutionError
from trafolab.messages import tr
from trafolab.network.assembly import compile_network
from trafolab.network.leg_table import LegLaw
from trafolab.network.regulated_sources import behind_source_impedance
from trafolab.numerics.anderson import Anderson
from trafolab.numerics.arrays import Complexes
from trafolab.numerics.null_space import selection
from trafolab.studies.faults.inverters import limited_currents
from trafolab.studies.flow.result import PowerFlow

Loads = Literal["model", "impedance"]
Admittances = Callable[[Complexes], Complexes]
"""Gives the motor's admittance in each sequence, from the `open_volts` of `Supply.volts`."""

_TOLERANCE_PU = 1e-8
_MAX_ITERATIONS = 200
_MEMORY = 4


class LockedRotor(Element, frozen=True, kw_only=True):
    """A motor at rest. It is part of the circuit, so that it also feeds back into an open phase."""

    terminals: tuple[Node, ...]
    siemens: tuple[float, float]
    """The conductance and the susceptance of each phase of its equivalent star."""

    def _parts(self, setting: Setting) -> Sequence[Part]:
        pairs = list(zip(self.terminals, self.terminals[1:] + self.terminals[:1], strict=True))
        return [between(pairs, complex(*self.siemens) / 3, Role.SHUNT, is_impedance=False)]


class Supply:
    """The solved network, at its taps and steps, with a motor switched on.

    The matrix is factorised once, with the locked rotor and with each leg as the admittance that it
    has in the flow. What the motor draws beyond that is solved on its two sequence ports, and what
    the legs draw beyond it by iteration.
    """

    def __init__(
        self, flow: PowerFlow, terminals: Sequence[Node], locked_siemens: complex, loads: Loads
    ) -> None:
        before, state, va, *_ = flow._solved.solution
        before = behind_source_impedance(before, state)
        table, self._leg_volts = before.loads, before.legs @ state
        self._drawn = table.admittance(self._leg_volts, va)
        self._law, self._per_volt, self._locked = LegLaw(table, va), table.per_volt, locked_siemens
        self._inverters = limited_currents(flow._solved, self._drawn * self._leg_volts)
        self._follows_law = np.full(len(va), loads == "model")
        self._follows_law[self._inverters.legs] = True
        fixed = self._drawn.copy()
        self.machines: list[Element] = []
        """The generators that keep their emf."""
        for owner in np.unique(table.owner).tolist():
            if (element := before.elements[owner])._is_generator and element._has_emf:
                legs = slice(*np.searchsorted(table.owner, [owner, owner + 1]))
                fixed[legs] = element._fault_admittance(va[legs], table.volts[legs])
                self._follows_law[legs] = False
                self.machines.append(element)
        siemens = locked_siemens.real, locked_siemens.imag
        rotor = LockedRotor(name="rotor", terminals=tuple(terminals), siemens=siemens)
        network = replace(before.network, elements=[*before.elements, rotor])
        self.circuit = circuit = compile_network(network).with_fixed_legs(fixed)
        self._rhs = circuit.rhs - circuit.into_nodes @ ((self._drawn - fixed) * self._leg_volts)

        volts = state[[before.nodes.numbers[node] for node in terminals]]
        _, positive, negative = np.abs(TO_SEQUENCE @ volts)
        self.is_reversed = bool(negative > 1.001 * positive)
        """Whether the phases arrive in the order a-c-b, so that the motor turns the other way."""
        order = [2, 1] if self.is_reversed else [1, 2]
        picks = selection(np.array([circuit.nodes.numbers[n] for n in terminals]), circuit.size)
        self.to_lines: Complexes = FROM_SEQUENCE[:, order]
        """Maps the forward and the backward sequence to the motor's three lines."""
        self._ports = TO_SEQUENCE[order] @ picks
        self._response = circuit.factors.solve(picks.T @ self.to_lines)
        self._ohms = self._ports @ self._response
        self._unloaded = circuit.factors.solve(self._rhs)

    @property
    def has_inverters(self) -> bool:
        return bool(len(self._inverters.legs))

    @property
    def ohms(self) -> float:
        """The size of its impedance in the forward sequence, without the motor."""
        both = complex(self._ohms[0, 0])
        return abs(both) / max(abs(1 - both * self._locked), 1e-12)

    def volts(self, open_volts: Complexes, siemens: Complexes) -> Complexes:
        """Return the two sequence voltages at a motor that has these two admittances.

        `open_volts` are those that it would have with the admittance of its locked rotor.
        """
        matrix = np.eye(2) + self._ohms * (siemens - self._locked)
        return np.asarray(np.linalg.solve(matrix, open_volts), complex)

    def solve(self, admittances: Admittances) -> tuple[Complexes, Complexes]:
        """Return the state of `circuit`, and the motor's `open_volts`. It starts from the last one."""
        circuit, leg_volts, anderson = self.circuit, self._leg_volts, Anderson(_MEMORY)
        is_linear = not self._follows_law.any()
        for _ in range(_MAX_ITERATIONS):
            state = self._unloaded
            if not is_linear:
                state = state - circuit.factors.solve(circuit.into_nodes @ self._excess(leg_volts))
            open_volts = self._ports @ state
            siemens = admittances(open_volts)
            amps = (siemens - self._locked) * self.volts(open_volts, siemens)
            state = state - self._response @ amps
            previous, leg_volts = leg_volts, circuit.legs @ state
            step = (leg_volts - previous) * self._per_volt * self._follows_law
            if (change := np.abs(step).max(initial=0)) <= _TOLERANCE_PU:
                self._leg_volts = leg_volts
                return circuit.with_floating_voltages(state), open_volts
            if not change < 1e3:
                break
            if change < 1e-2:  # Near enough that it cannot jump to another solution.
                leg_volts = anderson.mixed(leg_volts.view(float), step.view(float)).view(complex)
        worst = circuit.loads.owner[[np.argmax(np.abs(step))]]
        raise NoSolutionError(
            tr(
                "The power flow during the start does not converge, as the voltage collapses under "
                "{names}; give such loads voltage limits, or take the loads as impedances.",
                names=circuit.names_of(worst),
            )
        )

    def _excess(self, leg_volts: Complexes) -> Complexes:
        """Return what each leg draws beyond its admittance in the flow."""
        amps = self._law.admittance(leg_volts) * leg_volts
        legs, before, _, limit_ratio, group = self._inverters
        if len(legs):
            overload = np.ones(group.max() + 1)
            np.maximum.at(overload, group, np.abs(amps[legs] / before) / limit_ratio)
            amps[legs] /= overload[group]
        return np.asarray((amps - self._drawn * leg_volts) * self._follows_law)
