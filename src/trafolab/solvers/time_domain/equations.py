"""A network as E·z′ + K·z = 0, from the same branches that the power flow solves.

Each branch has a cause c, which is its current if it is an impedance and otherwise its voltage,
and its effect is loss·c + rising·c′ + falling·∫c + mmf + drive. The state z holds the node
voltages, the currents of the impedances, the integrals, the mmfs of the iron, the waves that
arrive on distributed lines, then cos hωt and sin hωt of each order h, and 1. The rows are
Kirchhoff's current law, the impedances, the integrals, then the signals.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from trafolab.equipment.parts import Role
from trafolab.network import grounding
from trafolab.network.circuit import STRUCTURE, Circuit
from trafolab.network.passive import passive, stated_terms
from trafolab.network.signals import Signal
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals, Sparse
from trafolab.numerics.entries import Entries, sum_of
from trafolab.numerics.null_space import selection
from trafolab.solvers.harmonics import Phasors
from trafolab.solvers.time_domain.iron import Cores, is_iron_leg
from trafolab.solvers.time_domain.lines import Lines

_ROUNDING = 1e-9
_CONDITIONS_KEPT = 8


class LinearState(Protocol):
    """A solved circuit in which each leg draws circuit.fixed_legs·v + `leg_amps`."""

    @property
    def circuit(self) -> Circuit: ...
    @property
    def leg_amps(self) -> Complexes: ...
    @property
    def state(self) -> Complexes: ...


@dataclass(frozen=True)
class Condition:
    """The state of the switches and sources, which events change."""

    closed: Flags
    """Whether each pole is closed."""
    ohms: Reals
    """The resistance of each pole while it is closed."""
    drive: Complexes
    """The rms phasor of the source in each row of the branch table."""
    holding: Reals
    """For each path of flux, the mmf that keeps its residual flux until it is energised."""
    waves: Complexes | None = None
    """Orders × branches: the rms phasors of further sources."""

    def is_like(self, other: "Condition") -> bool:
        """Whether both have the same numbers."""
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


class Equations:
    """The equations of a circuit. The branches are its branch table, then the legs as impedances."""

    is_dense = False
    """Whether most entries of K are not zero."""

    def __init__(
        self,
        before: LinearState,
        poles: Indices,
        signals: Sequence[Signal],
        harmonics: Sequence[float] = (),
        *,
        cores_only: bool = False,
    ) -> None:
        """With `cores_only`, distributed lines and arresters are their models of the power flow."""
        self.orders = np.array([1, *harmonics], float)
        """The multiples of the frequency that its sources have."""
        circuit, table = before.circuit, before.circuit.branches
        assert circuit.fixed_legs is not None
        legs = circuit.fixed_legs * ~is_iron_leg(circuit)
        self.circuit = circuit.with_fixed_legs(legs)
        self.reactor_legs = circuit.fixed_legs - legs
        """The admittances of the legs that stand for iron in the power flow, by a V-I characteristic."""
        self.omega = 2 * math.pi * circuit.setting.frequency_hz
        self.cores, self.poles = Cores.of(circuit, arresters=not cores_only), poles
        self.lines = Lines.of(circuit, included=not cores_only)
        self.node_count = len(circuit.nodes)
        self.owner = np.append(table.owner, circuit.loads.owner)
        legs_at = np.arange(len(table.owner), len(self.owner))
        of_legs = Entries.of(circuit.loads.incidence(self.node_count)).in_rows(legs_at)
        shape = len(self.owner), self.node_count
        self.incidence = sum_of([Entries.of(table.incidence), of_legs], shape)
        self.dc = np.zeros(len(self.owner))
        """The constant drive of each branch."""
        for owner in np.unique(table.owner[table.role == Role.SOURCE]):
            for first, (_, branches, *_) in circuit.placed_parts(owner):
                if branches.dc is not None:
                    self.dc[first : first + len(branches.dc)] = branches.dc
        # An inductive load is R and L in series, so that an offset in its current dies away.
        in_series = legs.imag < 0
        self._is_impedance = np.append(table.is_impedance, in_series)
        self._is_impedance[poles], self._is_impedance[self.lines.rows] = True, False
        values = np.divide(1, legs, out=legs.copy(), where=in_series)
        self._realise(before, values, before.leg_amps * np.where(in_series, -values, 1))
        self._assemble(signals)
        self._recent: list[tuple[Condition, Sparse]] = []
        """The last results of `static`, each of which depends on its condition alone."""

    def _realise(self, before: LinearState, legs: Complexes, leg_drive: Complexes) -> None:
        table, cores, count = before.circuit.branches, self.cores, len(self.owner)
        is_known, stated = stated_terms(table, count)
        is_known[cores.rows] = is_known[self.lines.rows] = True
        of_parts, legs_at = Entries.of(table.matrix), np.arange(len(table.owner), count)
        linear = [of_parts.taken(~is_known[of_parts.row]), Entries(legs_at, legs_at, legs)]
        starts = np.append(table.first_branch[:-1], np.arange(len(table.owner), count + 1))
        loss, rising, falling, rest = passive(Entries.joined(linear), starts, self.omega)
        eddy = Entries(cores.rows, cores.rows, cores.eddy_siemens)
        base = Entries(cores.rows, cores.rows, cores.base_slopes)
        self._loss = sum_of([loss, stated[0], self.lines.conductances, eddy], (count, count))
        self._rising = sum_of([rising, stated[1]], (count, count))
        self._falling = sum_of([falling, stated[2], base], (count, count))
        remainder = sum_of([rest], (count, count))
        volts = self.incidence @ before.state[: self.node_count]
        leg_amps = before.circuit.leg_amps(before.state, before.circuit.loads.va) + before.leg_amps
        amps = np.append(before.circuit.branch_amps(before.state), leg_amps)
        self._fixed_drive: Complexes = remainder @ np.where(self._is_impedance, amps, volts)
        self._fixed_drive[len(table.owner) :] += leg_drive
        self.active_owners: Indices = self.owner[grounding.support(remainder)]
        """The elements with no passive equivalent circuit, for which a fixed source is added."""

    def _assemble(self, signals: Sequence[Signal]) -> None:
        cores, count = self.cores, len(self.owner)
        integrates = grounding.support(self._falling)
        integrates[cores.rows] = True
        is_iron = np.zeros(count, bool)
        is_iron[cores.rows[cores.irons]] = True
        places, first = [], self.node_count
        for members in (self._is_impedance, integrates, is_iron):
            places.append(np.where(members, first + np.cumsum(members) - 1, -1))
            first += int(members.sum())
        self.current_of, self.integral_of, mmf_of = places
        """The index in z of the current and the integral of each branch, or −1."""
        self.size, self.first_wave = first - len(cores.irons), first
        self.first_source = first + len(self.lines)
        self.width = self.first_source + 2 * len(self.orders) + 1
        self.arriving = selection(np.arange(first, self.first_source), self.width)
        """Picks the arriving waves out of z."""
        current, integral, mmf = map(Entries.picking, places)
        volts, is_admittance = Entries.of(self.incidence), ~self._is_impedance
        causes = Entries.joined([current, volts.taken(is_admittance[volts.row])])
        of_branches, height = (count, self.width), self.size + len(signals)
        cause = sum_of([causes], of_branches)

        # Every row is `direct` plus `of_effects` times the effects of the branches.
        by_node, by_current, by_integral = (self._weights(signals, k) for k in range(3))
        of_currents = Entries.joined([volts.transposed, by_current])
        self._of_effects = sum_of(
            [of_currents.taken(is_admittance[of_currents.column]), current.transposed.times(-1)],
            (height, count),
        )
        # The "integral" of an arrester is its voltage itself, which stores nothing.
        stores = np.ones(count, bool)
        stores[cores.rows[cores.is_resistor]] = False
        direct = [
            integral.taken(~stores[integral.row]).in_rows(self.integral_of),
            of_currents.in_columns(self.current_of),
            volts.in_rows(self.current_of),
            causes.in_rows(self.integral_of).times(-1),
            by_node,
            by_integral.in_columns(self.integral_of),
        ]
        of_integrals = Entries.of(self._falling).in_columns(self.integral_of)
        of_waves = self.lines.currents.in_columns(np.arange(first, self.first_source))
        effects = sum_of([Entries.of(self._loss @ cause), of_integrals, mmf, of_waves], of_branches)
        self.departing = self.lines.departing(self.arriving, effects)
        """Maps z to the waves that will arrive one travel time later."""
        static = Entries.joined([*direct, Entries.of(self._of_effects @ effects)])
        self._static = static.summed(self.width)
        storage = [
            Entries.of(self._of_effects @ self._rising @ cause),
            integral.taken(stores[integral.row]).in_rows(self.integral_of),
            mmf.taken(stores[mmf.row]).in_rows(mmf_of + len(signals)),
        ]
        self.storage = sum_of(storage, (height + len(cores.irons), self.width))
        """E, with further rows for the mmfs of the iron."""
        slopes = self._falling.diagonal()
        self.row_scale = np.ones(self.size)
        """Makes the matrix symmetric, as the balancing of its factors expects."""
        signed = np.where(self._is_impedance, 1, -1) * np.where(slopes > 0, slopes, 1)
        self.row_scale[self.integral_of[integrates]] = signed[integrates]

    def _weights(self, signals: Sequence[Signal], kind: int) -> Entries:
        """The rows of the signals, by node (`kind` 0), branch current (1) or integral (2)."""
        kinds = {"voltage": 0, "current": 1, "mmf": 1, "h": 1}
        found = [
            (row, column, weight)
            for row, signal in enumerate(signals, self.size)
            for column, weight in signal.weights.items()
            if kinds.get(signal.quantity, 2) == kind
        ]
        rows, columns, weights = np.reshape(found, (-1, 3)).T
        return Entries(rows.astype(np.intp), columns.astype(np.intp), weights)

    def drives(self, condition: Condition) -> Complexes:
        """Return orders × branches: the rms phasor of each source."""
        drives = np.zeros((len(self.orders), len(self.owner)), complex)
        drives[0] = self._fixed_drive
        drives[0, : len(condition.drive)] += condition.drive
        return drives if condition.waves is None else drives + condition.waves

    def drive_for(self, phasors: Phasors, omega: float) -> Complexes:
        """Return the source in each branch with which these are its steady phasors at `omega`.

        It makes up for whatever its R, L and C lack of their model. Iron, poles and
        distributed lines get none.
        """
        across, amps = self.incidence @ phasors.volts, phasors.amps
        cause, effect = np.where(self._is_impedance, [amps, across], [across, amps])
        immittance = self._loss + 1j * omega * self._rising + self._falling / (1j * omega)
        drive: Complexes = effect - immittance @ cause
        drive[np.abs(drive) <= _ROUNDING * (abs(immittance) @ np.abs(cause))] = 0
        drive[self.cores.rows] = drive[self.poles] = drive[self.lines.rows] = 0
        return drive

    def static(self, condition: Condition) -> Sparse:
        """Return K. Raise `NoSolutionError` if an ideal source is shorted or has no return."""
        for known, matrix in self._recent:
            if condition.is_like(known):
                return matrix
        terms = [self._with_sources_and_poles(condition), *self._conventions(condition)]
        matrix = sum_of(terms, (self._of_effects.shape[0], self.width))
        self._recent = [(condition, matrix), *self._recent][:_CONDITIONS_KEPT]
        return matrix

    def _with_sources_and_poles(self, condition: Condition) -> Entries:
        drive = np.zeros((len(self.owner), self.width - self.first_source))
        peak = math.sqrt(2) * self.drives(condition).T
        drive[:, :-1:2], drive[:, 1::2], drive[:, -1] = peak.real, -peak.imag, self.dc
        drive[self.cores.rows, -1] = -condition.holding
        rows, columns = np.nonzero(drive)
        sources = Entries(rows, self.first_source + columns, drive[rows, columns])
        drops = Entries(self.poles, self.current_of[self.poles], condition.ohms)
        effects = sum_of([sources, drops], (len(self.owner), self.width))
        entries = Entries.joined([self._static, Entries.of(self._of_effects @ effects)])
        opened = self.current_of[self.poles[~condition.closed]]
        is_kept = np.ones(self._of_effects.shape[0], bool)
        is_kept[opened] = False
        no_current = Entries(opened, opened, np.ones(len(opened)))
        return Entries.joined([entries.taken(is_kept[entries.row]), no_current])

    def _conventions(self, condition: Condition) -> Iterator[Entries]:
        """Yield the terms of K that fix the voltages of floating sections and the currents of ideal loops."""
        circuit = self.switched(condition)
        _ = circuit.rhs
        if self.dc.any():
            dc = self.dc[: len(condition.drive)].astype(complex)
            biased = self.switched(replace(condition, drive=dc))
            _ = biased.rhs, biased.ideal_loops
        if (loops := circuit.ideal_loops).shape[1]:
            stiff = self.current_of[np.flatnonzero(circuit.branches.is_stiff)]
            yield Entries.of(loops @ loops.T).in_rows(stiff).in_columns(stiff).times(-1)
        if (references := circuit.grounding.references).shape[0]:
            yield Entries.of(references.T @ references)

    def switched(self, condition: Condition) -> Circuit:
        """Return the phasor circuit with the poles in the given condition."""
        table = self.circuit.branches
        is_impedance, is_stiff = table.is_impedance.copy(), table.is_stiff.copy()
        is_impedance[self.poles] = is_stiff[self.poles] = condition.closed
        matrix, kinds = table.matrix.copy(), table.kinds.copy()
        parts = np.searchsorted(table.first_branch, self.poles)
        for row, part, closed, ohms in zip(
            self.poles, parts, condition.closed, condition.ohms, strict=True
        ):
            matrix.data[matrix.indptr[row]] = value = complex(ohms * closed)
            kinds[part] = replace(kinds[part], matrix=np.array([[value]]), is_impedance=closed)
        is_same = np.array_equal(is_impedance, table.is_impedance)
        table = table.with_values(
            is_impedance=is_impedance,
            is_stiff=is_stiff,
            drive=condition.drive,
            matrix=matrix,
            kinds=kinds,
        )
        return self.circuit.derived(["loads", *(STRUCTURE if is_same else ())], branches=table)

    @property
    def is_symmetric(self) -> bool:
        """Whether every source has half-wave symmetry."""
        return not self.dc.any() and bool(np.all(self.orders % 2 == 1))

    @property
    def farads(self) -> Reals:
        """The lumped capacitance of each branch, or zero."""
        inverse = self._falling.diagonal()
        in_series = np.divide(1, inverse, out=np.zeros(len(inverse)), where=inverse != 0)
        return np.asarray(np.where(self._is_impedance, in_series, self._rising.diagonal()))

    @property
    def has_capacitance(self) -> bool:
        """Whether it has a capacitance, against which an inductance or iron can ring."""
        return bool(self.farads.any() or len(self.lines))

    @property
    def energies(self) -> Reals:
        """Twice the energy that is stored per square of each unknown, with the iron saturated."""
        return np.asarray(np.abs(self.storage.diagonal()[: self.size] * self.row_scale))

    @property
    def flux_unknowns(self) -> Indices:
        """The index in z of the flux linkage of each path."""
        return self.integral_of[self.cores.rows]

    def place_of(self, unknown: int) -> str:
        """Return the element that an unknown, or after those a wave, belongs to, for a message."""
        if unknown < self.node_count:
            branch = int(self.incidence[:, [unknown]].nonzero()[0][0])
        elif self.size <= unknown < self.size + len(self.lines):
            branch = int(self.lines.end_rows[unknown - self.size])
        else:
            branch = int(np.argmax((self.current_of == unknown) | (self.integral_of == unknown)))
        place = self.circuit.names_of(self.owner[[branch]])
        for path in np.flatnonzero(self.flux_unknowns == unknown):
            place += f", branch {self.cores.paths[path].name}"
        return place
