"""The state of a simulation, and the integration methods that advance it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafolab.errors import NoSolutionError
from trafolab.numerics.arrays import Flags, Reals, Sparse, with_data
from trafolab.numerics.null_space import selection
from trafolab.solvers.time_domain.equations import Condition, Equations
from trafolab.solvers.time_domain.iron import lags_of, place
from trafolab.solvers.time_domain.kernel import steps
from trafolab.solvers.time_domain.kernel.arrays import Entries, Workspace, entries_of, padded
from trafolab.solvers.time_domain.kernel.dense import dense_solver
from trafolab.solvers.time_domain.kernel.newton import newton_solver
from trafolab.solvers.time_domain.kernel.steps import StepMatrices, StepSettings
from trafolab.solvers.time_domain.kernel.waves import Waves
from trafolab.solvers.time_domain.lines import samples_of, set_samples
from trafolab.solvers.time_domain.pencil import Pencil

MOST_PASSES = 12
"""The most passes between network and iron within one step. Two are usually enough."""
MOST_DENSE_PATHS = 64
"""The most paths of iron that the dense solver takes. Newton's method is quicker for more."""

_TRAPEZOID_SHARE = 2 - math.sqrt(2)
"""The trapezoidal stage's share of a damped step, at which both stages have one matrix (Bank et
al., TR-BDF2)."""
_MATRICES_KEPT = 3


class Snapshot(NamedTuple):
    time_s: float
    arrays: list[Reals]


_NOTHING = entries_of(sparse.csc_array((1, 1)))


class Stepper:
    """Integrates the equations. It holds the state z and the rates E·z′ at `time_s`."""

    def __init__(self, equations: Equations, condition: Condition, step_s: float = 0.0) -> None:
        """With distributed lines, every step must be `step_s` or add up to it with the next ones."""
        self.equations, self.time_s, self.ramp_s = equations, 0.0, 0.0
        cores, height = equations.cores, equations.storage.shape[0]
        self.iron = cores.iron(equations.flux_unknowns[cores.irons])
        width, paths = equations.width, len(cores.irons)
        self._work = Workspace(
            z=np.zeros(width),
            history=np.zeros(height),
            rates=np.zeros(height),
            response=np.zeros(width),
            factored=np.zeros(equations.size),
            move=padded(paths),
            column=np.zeros(paths),
            spare=np.zeros(paths),
        )
        self.z, self.rates = self._work.z, self._work.rates
        self.z[-1] = 1
        self._sample = np.zeros((1, height - equations.size - paths))
        self.condition, self.static = condition, equations.static(condition)
        self._matrices: dict[float, StepMatrices] = {}
        self._pencil: Pencil | None = None
        self.waves = self._no_waves(step_s or equations.lines.delay_s.min(initial=1.0))

    def change(self, condition: Condition) -> None:
        if not condition.is_like(self.condition):
            self.condition, self.static = condition, self.equations.static(condition)
            self._matrices.clear()
            self._pencil = None

    def set_state(self, z: Reals, lags: Reals) -> None:
        self.z[: self.equations.first_source] = z[: self.equations.first_source]
        place(self.iron, z[self.iron.unknown], lags)
        self._mark_stale()

    def resample_waves(self, step_s: float) -> None:
        """Prepare the distributed lines for steps of `step_s` from the present time on."""
        old, self.waves = self.waves, self._no_waves(step_s)
        known = np.vstack([self.equations.departing @ self.z, samples_of(old)])
        ages = np.append(0, old.interval_s * (old.clock[1] + np.arange(len(old.past))))
        wanted = step_s * np.arange(len(self.waves.past))
        columns = [np.interp(wanted, ages, column) for column in known.T]
        set_samples(self.waves, np.reshape(columns, self.waves.past.shape[::-1]).T)

    def _no_waves(self, step_s: float) -> Waves:
        equations = self.equations
        equations.lines.check_step(equations.circuit, step_s)
        return equations.lines.at_rest(equations.first_wave, equations.departing, step_s)

    def add_residual(self, residual: Reals, is_held: Flags) -> Reals:
        """Put residual flux linkage into the paths that are held, and return the mmfs that it lacks."""
        equations, cores, residual = self.equations, self.equations.cores, residual * is_held
        lags, mmfs = cores.remanent_lags(residual, self.iron.reach.shape[1])
        change = np.zeros(equations.width)
        change[equations.flux_unknowns] = residual
        beyond_base = mmfs - cores.base_slopes * residual
        change[equations.size : equations.first_wave] = beyond_base[cores.irons]
        lags = np.where(is_held[cores.irons, None], lags, lags_of(self.iron))
        self.set_state(self.z + change, lags)
        return mmfs

    def spread(self, slopes: Reals) -> Sparse:
        """Return the matrix from the unknowns and the arriving waves to all of z, with each mmf its
        slope times its flux."""
        equations = self.equations
        size, count = equations.size, equations.size + len(equations.lines)
        sources = np.full(equations.width - equations.first_source, -1)
        places = np.r_[:size, self.iron.unknown.astype(np.intp), size:count, sources]
        scales = np.ones(equations.width)
        scales[size : equations.first_wave] = slopes
        return with_data(selection(places, count), scales[places >= 0])

    def snapshot(self) -> Snapshot:
        return Snapshot(self.time_s, [array.copy() for array in self._arrays()])

    def restore(self, snapshot: Snapshot) -> None:
        self.time_s = snapshot.time_s
        for array, kept in zip(self._arrays(), snapshot.arrays, strict=True):
            array[:] = kept
        self._mark_stale()

    def readings(self) -> Reals:
        """Return the present value of each signal."""
        rows = slice(self.equations.size, self.static.shape[0])
        return np.asarray((self.static @ self.z)[rows] + self.rates[rows])

    def trapezoids(
        self,
        step_s: float,
        samples: Reals,
        watched: Entries = _NOTHING,
        least_amps: Reals = _NOTHING.value,
    ) -> int:
        """Take a trapezoidal step for each row of `samples`.

        Return the number of steps before a current zero. If that is not all, the state is past the zero.
        """
        matrices = self._matrices_for(2 / step_s)
        history = matrices.coefficient * self._charges() + self.rates
        return self._advance(matrices, history, step_s, samples, watched, least_amps)

    def damped_step(self, step_s: float) -> None:
        """Take a TR-BDF2 step, which is of second order and damps numerical oscillation."""
        matrices = self._matrices_for(2 / (_TRAPEZOID_SHARE * step_s))
        share, first = _TRAPEZOID_SHARE, self._charges()
        history = matrices.coefficient * first + self.rates
        self._advance(matrices, history, share * step_s, self._sample)
        mixed = (self._charges() - (1 - share) ** 2 * first) / (share * (2 - share))
        self._advance(matrices, matrices.coefficient * mixed, (1 - share) * step_s, self._sample)

    def restart(self, step_s: float) -> None:
        """Take a step that needs no rates, as after a switching: two short backward-Euler stages take
        up any impulse, and two damped steps follow."""
        damped_s = step_s / (2 + _TRAPEZOID_SHARE)
        matrices = self._matrices_for(2 / (_TRAPEZOID_SHARE * damped_s))
        for _ in range(2):
            history, stage_s = matrices.coefficient * self._charges(), 1 / matrices.coefficient
            self._advance(matrices, history, stage_s, self._sample, damps_kinks=False)
        for _ in range(2):
            self.damped_step(damped_s)

    def _charges(self) -> Reals:
        return np.asarray(self.equations.storage @ self.z)

    def _arrays(self) -> list[Reals]:
        iron, waves = self.iron, (self.waves.past, self.waves.clock)
        return [self.z, self.rates, iron.segment, iron.centre, iron.sliding, iron.flux, *waves]  # type: ignore[list-item]

    def _mark_stale(self, current: StepMatrices | None = None) -> None:
        for matrices in self._matrices.values():
            if matrices is not current:
                matrices.solver.updates[0] = -1

    def _advance(
        self,
        matrices: StepMatrices,
        history: Reals,
        step_s: float,
        samples: Reals,
        watched: Entries = _NOTHING,
        least_amps: Reals = _NOTHING.value,
        *,
        damps_kinks: bool = True,
    ) -> int:
        self._work.history[:] = history
        self._mark_stale(current=matrices)
        times = float(self.time_s), float(step_s), self.equations.omega, float(self.ramp_s)
        settings = StepSettings(*times, damps_kinks, MOST_PASSES, least_amps, self.equations.orders)
        waves = self.waves if len(self.waves.delays) else None
        outcome, done, path = steps.advance(
            matrices, self.iron, waves, self._work, settings, watched, samples
        )
        self.time_s += done * step_s
        if outcome == steps.FAILED:
            raise NoSolutionError(
                f"the step to {self.time_s + step_s:.9g} s does not converge in "
                f"{self.equations.place_of(self.iron.unknown[path])}. Check the units of its "
                "curve and its dimensions, or try another step."
            )
        if not (np.isfinite(self.z).all() and np.isfinite(samples[:done]).all()):
            raise NoSolutionError(
                f"by {self.time_s:.9g} s the numbers have overflowed in "
                f"{self.equations.place_of(int(np.argmin(np.isfinite(self.z))))}. Check its units, "
                "and look for a negative resistance or inductance that makes the circuit unstable."
            )
        return done

    def _matrices_for(self, coefficient: float) -> StepMatrices:
        for known, matrices in self._matrices.items():
            if math.isclose(known, coefficient, rel_tol=1e-9):
                return matrices
        if len(self._matrices) == _MATRICES_KEPT:
            del self._matrices[next(iter(self._matrices))]
        try:
            self._matrices[coefficient] = self._factored(coefficient)
        except np.linalg.LinAlgError:
            raise NoSolutionError(
                f"at {self.time_s:.9g} s the network has no unique solution, since ideal parts "
                "conflict with each other. Add the impedance that real parts have."
            ) from None
        return self._matrices[coefficient]

    def _factored(self, coefficient: float) -> StepMatrices:
        pencil = self._pencil = self._pencil or Pencil(self.equations, self.static)
        matrix, row_scale = pencil.matrix(coefficient), self.equations.row_scale
        solver = (
            dense_solver(
                matrix, row_scale, self.iron, pencil.storing, pencil.read, self.equations.is_dense
            )
            if len(self.iron.flux) <= MOST_DENSE_PATHS
            else newton_solver(matrix, row_scale, self.iron)
        )
        return StepMatrices(
            float(coefficient), solver, pencil.charges(coefficient), pencil.readings
        )
