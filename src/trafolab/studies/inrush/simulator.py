"""Simulates many closings of one breaker, on equations that are set up and factored once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from trafolab.equipment.magnetics.flux_paths import CoreBranches
from trafolab.errors import InputError
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.solvers.time_domain.equations import Equations
from trafolab.solvers.time_domain.iron import reached_knee
from trafolab.solvers.time_domain.reduction import ReducedEquations
from trafolab.solvers.time_domain.run import DAMPED_STEPS
from trafolab.solvers.time_domain.steady import energised, signal_phasors, start_steady
from trafolab.solvers.time_domain.stepper import Snapshot, Stepper
from trafolab.studies.inrush.energising import Energising
from trafolab.studies.inrush.residuals import Pattern, Residuals
from trafolab.studies.inrush.winding import Unit
from trafolab.studies.transients.schedule import NEUTRAL
from trafolab.studies.transients.setup import Setup

SENSOR = "sensor "
"""Begins the name of each signal that only a protective device reads."""
STEPS_PER_CYCLE = 180
ANGLES = 36
"""The closing angles that a search starts from. A cycle has a multiple of so many steps."""
_MANY_SIGNALS = 32


class Stage(NamedTuple):
    """From `step` on, the first `poles` poles are closed, each through `ohms`."""

    step: int
    """Counted from a rising zero of the voltage of the first pole."""
    poles: int
    ohms: float = 0.0


class EnergisationSimulator:
    """Simulates closings from the steady state before them, with a stepper for each stage."""

    def __init__(
        self, case: Energising, setup: Setup, steps: int, equations: Equations | None = None
    ) -> None:
        """`equations` stand in for those of the setup."""
        self.case, self.setup, self.steps = case, setup, steps
        self.equations = equations or setup.equations
        self.step_s = 1 / (steps * case.network.frequency_hz)
        equations, signals = setup.equations, setup.signals
        owner = equations.circuit.position_of(case.subject)
        self.lines = [pole.conductor for pole in setup.schedule.poles]
        self._order = np.argsort(self.lines)
        self.lines.sort()
        self.sensed: Indices = np.flatnonzero([s.name.startswith(SENSOR) for s in signals])
        """The columns that protective devices read."""
        self.terminals = {
            k: s.terminal
            for k, s in enumerate(signals)
            if s.terminal and not s.name.startswith(SENSOR)
        }
        """The element and the node of each other current."""
        index = {node[1]: k for k, (element, node) in self.terminals.items() if element == owner}
        self.amps: Indices = np.array([index[line] for line in self.lines])
        """The columns of the currents of the poles."""
        self.fluxes: Indices = np.flatnonzero([signal.path is not None for signal in signals])
        self._in_unit: Flags = np.any([self._paths_of(c.unit) for c in case.closed], axis=0)
        self._stages: dict[tuple[int, float], tuple[Stepper, Flags]] = {}
        self.linkages: Reals = np.hstack([self._linkage_map(c.unit) for c in case.closed])
        """Paths × limbs: the flux linkage that each path holds per unit of a pattern."""
        self._damped_steps = DAMPED_STEPS if equations.has_capacitance else 1
        self._record_steady_cycle()
        self.steady = self.phasors(len(self.lines))
        """The phasors of the signals when the inrush is over."""

    def without_signals(self, columns: Indices) -> "EnergisationSimulator":
        """Return a simulator in which these columns may read zero, if that makes it quicker."""
        if not isinstance(self.equations, ReducedEquations) or len(columns) < _MANY_SIGNALS:
            return self
        equations = self.equations.without_signals(columns)
        return EnergisationSimulator(self.case, self.setup, self.steps, equations)

    def volts(self, bus: str) -> Indices:
        """Return the columns of the voltages of the phases of a bus."""
        found = {k: s.phase for k, s in enumerate(self.setup.signals) if s.place == f"bus {bus}"}
        nodes = self.setup.before.circuit.nodes
        phases = [k for k, phase in found.items() if nodes.is_phase[nodes.find(bus, phase)]]
        return np.array(phases or list(found), np.intp)

    def currents(self, unit: Unit) -> list[int]:
        """Return the columns of the line currents of a unit that a switch closes."""
        owner = self.setup.equations.circuit.position_of(unit)
        return [
            k
            for k, (element, node) in self.terminals.items()
            if element == owner and node[1] != NEUTRAL
        ]

    def phasors(self, poles: int) -> Complexes:
        """Return the peak phasors of the signals with this number of poles closed, relative to step 0."""
        turn = np.exp(1j * self.setup.equations.omega * self._starts[0].time_s)
        return np.asarray(signal_phasors(self._stage(poles, 0.0)[0]) * turn)

    def wave(self, phasors: Complexes, first: int, count: int) -> Reals:
        """Return `count` samples of sinusoids, from the step `first` on."""
        angles = math.tau / self.steps * np.arange(first, first + count)
        return np.asarray((np.exp(1j * angles)[:, None] * phasors).real)

    def inrush_amps(self, step: int, samples: Reals) -> Reals:
        """Return the pole currents after `step` less the steady load, as a differential relay sees them."""
        return samples[:, self.amps] - self.wave(self.steady[self.amps], step + 1, len(samples))

    def unenergised_flux(self, pattern: Pattern, poles: int) -> Reals:
        """Return the flux signals of the limbs that this number of poles has not yet energised."""
        cores = self.setup.equations.cores
        webers = self.linkages @ pattern * ~self._stage(poles, 0.0)[1] / cores.turns
        rows = [next(iter(self.setup.signals[k].weights)) for k in self.fluxes]
        return np.asarray(webers[np.searchsorted(cores.rows, rows)])

    def all_at(self, step: int, ohms: float = 0.0) -> Stage:
        return Stage(step, len(self.lines), ohms)

    def run(self, stages: Sequence[Stage], pattern: Pattern, cycles: int) -> Reals:
        """Return the samples from one step after the first stage to some cycles after the last."""
        return np.vstack(list(islice(self.pieces(stages, pattern), len(stages) - 1 + cycles)))

    def cycles(self, step: int, pattern: Pattern) -> Iterator[Reals]:
        """Yield the samples of one cycle at a time, after all poles close at one step."""
        return self.pieces([self.all_at(step)], pattern)

    def pieces(self, stages: Sequence[Stage], pattern: Pattern) -> Iterator[Reals]:
        """Yield the samples of each stage but the last, and then those of one cycle at a time."""
        stepper, was_on = self._stage(0, 0.0)
        start, more = divmod(stages[0].step % self.steps, self.steps // ANGLES)
        stepper.restore(self._starts[start])
        self._trapezoids(stepper, more)
        ends = [*(stage.step for stage in stages[1:]), stages[-1].step + self.steps]
        for stage, end in zip(stages, ends, strict=True):
            state, (stepper, is_on) = stepper.snapshot(), self._stage(stage.poles, stage.ohms)
            stepper.restore(state)
            stepper.add_residual(self.linkages @ pattern, is_on & ~was_on)
            stepper.iron.furthest[:], was_on = np.abs(stepper.iron.flux), is_on
            yield self._after_switching(stepper, end - stage.step)
        while True:
            yield self._trapezoids(stepper, self.steps)

    def restarted_cycle(self) -> Reals:
        """Return the samples of one more cycle of `closed`, whose state may have been set from outside."""
        return self._after_switching(self.closed, self.steps)

    @property
    def closed(self) -> Stepper:
        """The stepper with all poles closed, in the state that the last closing left."""
        return self._stage(len(self.lines), 0.0)[0]

    @property
    def is_energised(self) -> bool:
        """Whether the supply reaches every pole, and drives flux through every core that is closed."""
        circuit, bus = self.setup.before.circuit, self.case.buses[0]
        is_open = circuit.is_cut_off[[circuit.nodes.find(bus, line) for line in self.lines]]
        return not is_open.any() and bool(self._stage(len(self.lines), 0.0)[1][self._in_unit].all())

    @property
    def saturated_owners(self) -> set[int]:
        """The elements whose iron has reached its knee since all poles were last closed."""
        equations, iron = self.setup.equations, self.closed.iron
        paths = equations.cores.irons[reached_knee(iron)]
        return set(equations.owner[equations.cores.rows[paths]].tolist())

    def _stage(self, poles: int, ohms: float) -> tuple[Stepper, Flags]:
        """Return the stepper of a stage, and which paths of the unit it energises."""
        if (poles, ohms) not in self._stages:
            closed = np.isin(np.arange(len(self.lines)), self._order[:poles])
            condition = replace(self.setup.condition, closed=closed, ohms=np.where(closed, ohms, 0))
            stepper = Stepper(self.equations, condition, self.step_s)
            self._stages = {key: stage for key, stage in self._stages.items() if not key[1]}
            self._stages[poles, ohms] = stepper, energised(stepper) & self._in_unit
        return self._stages[poles, ohms]

    def _record_steady_cycle(self) -> None:
        """Keep one cycle of the state before the closing, from a rising zero of the first pole."""
        stepper, case = self._stage(0, 0.0)[0], self.case
        self.warnings = start_steady(stepper, self.step_s)
        names = [(signal.place, signal.phase) for signal in self.setup.signals]
        self.poles_volts = [names.index((f"bus {case.buses[0]}", line)) for line in self.lines]
        volts = signal_phasors(stepper)[self.poles_volts]
        if abs(volts[0]) <= 1e-6 * np.abs(volts).max():
            raise InputError(
                f"{case.network._place(case.subject)} has no supply to be closed on: conductor "
                f"{self.lines[0]} of bus {case.buses[0]} has no voltage."
            )
        whole, share = divmod((-np.angle(1j * volts[0]) % math.tau) / math.tau * self.steps, 1)
        self._trapezoids(stepper, int(whole))
        if share > 1e-4:
            stepper.damped_step(share * self.step_s)
            stepper.resample_waves(self.step_s)
        self._starts: list[Snapshot] = []
        pieces = []
        for _ in range(ANGLES):
            self._starts.append(stepper.snapshot())
            pieces.append(self._trapezoids(stepper, self.steps // ANGLES))
        self.before: Reals = np.roll(np.vstack(pieces), 1, axis=0)
        """The samples of the steps of one cycle before the closing, from step 0 on."""

    def _after_switching(self, stepper: Stepper, count: int) -> Reals:
        first = []
        for k in range(min(self._damped_steps, count)):
            (stepper.damped_step if k else stepper.restart)(self.step_s)
            first.append(stepper.readings())
        return np.vstack([first, self._trapezoids(stepper, count - len(first))])

    def _trapezoids(self, stepper: Stepper, count: int) -> Reals:
        samples = np.empty((count, len(self.setup.signals)))
        if count:
            stepper.trapezoids(self.step_s, samples)
        return samples

    def _paths_of(self, unit: Unit) -> Flags:
        equations = self.setup.equations
        owner = equations.circuit.position_of(unit)
        cores = equations.cores
        return np.asarray((equations.owner[cores.rows] == owner) & ~cores.is_resistor)

    def _linkage_map(self, unit: Unit) -> Reals:
        paths, setting = self._paths_of(unit), self.setup.before.circuit.setting
        patterns = Residuals.of(unit, 0.01).extremes[:6]
        linkages = np.zeros((len(paths), len(patterns)))
        for column, pattern in zip(linkages.T, patterns, strict=True):
            parts = [part.branches for part in unit._with_residual(pattern)._parts(setting)]
            cores = [core for core in parts if isinstance(core, CoreBranches)]
            column[paths] = np.concatenate([core.turns * core.residual for core in cores])
        return np.asarray(linkages @ np.linalg.pinv(np.transpose(patterns), rtol=1e-9))
