"""Time steps of E·z′ + K·z = 0, with piecewise-linear iron solved exactly within each.

z holds the unknowns of the network, then the mmf of each path of iron less a linear part that
the matrix holds, the waves that arrive on lines, cos hωt and sin hωt of each order, and 1. A step
takes the rates as E·z′ = a·E·z − history, which is the trapezoidal rule for a = 2/h and
history = a·E·z + E·z′ of the step before.
"""

import math
from typing import NamedTuple

from trafolab.numerics.arrays import Reals
from trafolab.numerics.kernels.compiling import by_type, inlined, kernel
from trafolab.solvers.time_domain.kernel import dense, newton
from trafolab.solvers.time_domain.kernel.arrays import Entries, Workspace, accumulate
from trafolab.solvers.time_domain.kernel.curves import Iron, drag_centres
from trafolab.solvers.time_domain.kernel.dense import DenseSolver
from trafolab.solvers.time_domain.kernel.newton import NewtonSolver
from trafolab.solvers.time_domain.kernel.waves import Waves, arrive, depart

DONE, CURRENT_ZERO, FAILED = 0, 1, 2

_LEAST_KINK = 1e-9
_MOST_REPEATS = 3

_converge = by_type({DenseSolver: dense.converge, NewtonSolver: newton.converge})
_respond = by_type({DenseSolver: dense.respond, NewtonSolver: newton.respond})


class StepMatrices(NamedTuple):
    """The matrices of the network for one value of the coefficient a."""

    coefficient: float
    solver: DenseSolver | NewtonSolver
    charges: Entries
    """a·E, with rows for the equations, the signals and the mmfs."""
    readings: Entries
    """The rows of K for the signals."""


class StepSettings(NamedTuple):
    start_s: float
    step_s: float
    omega: float
    ramp_s: float
    """The sources rise in proportion to time until then."""
    damps_kinks: bool
    most_passes: int
    least_amps: Reals
    """For each watched current, the size at which it counts as zero."""
    orders: Reals


@inlined
def _damp_kinks(matrices: StepMatrices, iron: Iron, work: Workspace) -> bool:
    """Correct the history for corners that were turned in this step; False if there were none.

    Past a corner, the rule's rate of the mmf is not the slope times its rate of the flux, and
    the difference would alternate indefinitely in the voltages. The response of the network to that
    difference is taken out of the history, but for the part that would last into the next step,
    such as the charge of a capacitor: that does not alternate, and it holds energy.
    """
    count, is_kinked = len(iron.flux), False
    of_mmfs = work.rates[len(work.rates) - count :]
    for k in range(count):
        kink = of_mmfs[k] - iron.slope[k] * work.rates[iron.unknown[k]]
        has_kink = abs(kink) > _LEAST_KINK * matrices.coefficient * iron.base[k] * iron.knee[k]
        work.spare[k] = kink / matrices.coefficient if has_kink else 0.0
        is_kinked |= has_kink
    if is_kinked:
        for k in range(len(work.rates)):
            work.rates[k] = 0.0
        # A loop, so that the response is compiled once.
        for is_lasting in range(2):
            _respond(matrices.solver, iron, work, is_lasting > 0)
            accumulate(matrices.charges, work.response, work.history if is_lasting else work.rates)
            if not is_lasting:
                for k in range(len(work.rates)):
                    work.history[k] += work.rates[k]
                    work.rates[k] = -work.rates[k]
                for k in range(count):
                    work.spare[k] = 0.0
    return is_kinked


@kernel
def advance(
    matrices: StepMatrices,
    iron: Iron,
    waves: Waves | None,
    work: Workspace,
    settings: StepSettings,
    watched: Entries,
    samples: Reals,
) -> tuple[int, int, int]:
    """Take a step for each row of `samples`, and write the signals there.

    Returns (outcome, steps that were completed, path that failed). It stops in the step in which
    one of the `watched` currents, each times its sign, falls to zero; that step does not count.
    """
    z, history, rates, size = work.z, work.history, work.rates, len(work.factored)
    sources = len(z) - 1 - 2 * len(settings.orders)
    for step in range(len(samples)):
        time_s = settings.start_s + (step + 1) * settings.step_s
        level = time_s / settings.ramp_s if 0 <= time_s < settings.ramp_s else 1.0
        for k in range(len(settings.orders)):
            angle = settings.orders[k] * settings.omega * time_s
            z[sources + 2 * k] = level * math.cos(angle)
            z[sources + 2 * k + 1] = level * math.sin(angle)
        if waves is not None:
            arrive(waves, settings.step_s, z)
        is_whole = step == len(samples) - 1 or len(watched.value) > 0
        for repeat in range(_MOST_REPEATS + 1):
            path = _converge(matrices.solver, iron, work, settings.most_passes, is_whole)
            if path >= 0:
                return FAILED, step, path
            for k in range(len(rates)):
                rates[k] = -history[k]
            accumulate(matrices.charges, z, rates)
            if repeat == _MOST_REPEATS or not settings.damps_kinks:
                break
            if not _damp_kinks(matrices, iron, work):
                break
        drag_centres(iron)
        if waves is not None:
            depart(waves, z)
        for k in range(len(iron.flux)):
            iron.furthest[k] = max(iron.furthest[k], abs(iron.flux[k]))
        for k in range(len(rates)):
            history[k] += 2 * rates[k]
        row = samples[step]
        for k in range(len(row)):
            row[k] = rates[size + k]
        accumulate(matrices.readings, z, row)
        for k in range(len(watched.value)):
            if watched.value[k] * z[watched.column[k]] <= settings.least_amps[k]:
                return CURRENT_ZERO, step, -1
    return DONE, len(samples), -1
