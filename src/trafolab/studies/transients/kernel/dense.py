"""Solves a step with a few paths of iron, on factors of the network that never change.

The iron sees the network as a small dense matrix, and walks to its solution from corner to corner
of its curves (Katzenelson's method), which cannot fail on a passive network. Each corner costs the
square of the number of paths.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafolab.numerics.arrays import Indices, Reals, Sparse
from trafolab.numerics.factors import Factors
from trafolab.numerics.kernels.compiling import inlined
from trafolab.numerics.kernels.lu import LUFactors, lu_of
from trafolab.numerics.null_space import selection
from trafolab.studies.transients.kernel.arrays import Entries, Workspace, accumulate, entries_of
from trafolab.studies.transients.kernel.curves import Iron, straighten, turn_corner

_TOLERANCE = 1e-11
"""The share of a flux to which the network and the iron must agree on it."""
_LOOSEST_TOLERANCE = 1e-7
_PATIENT_PASSES = 4
_CORNER_TOLERANCE = 1e-12
_UPDATES_PER_REFRESH = 200
"""The updates of the tangent matrix, for each path, after which it is made afresh to clear rounding
errors."""


class DenseSolver(NamedTuple):
    """A dense solver holds the factors of the network, and the network as the iron sees it."""

    lu: LUFactors
    substitutions: Entries
    """The entries of `lu` in the order they are used, column by column. By rows, each would wait
    for the one before it."""
    inputs: Entries
    """What the mmfs and the sources in z add to the start of each row of the factors."""
    thevenin: Reals
    """Entry (k, i) is the flux that path i loses per unit of mmf on path k."""
    tangent: Reals
    """The matrix `thevenin` with all iron on its present slopes."""
    updates: Indices
    """Changes of `tangent` since it was made afresh, as one number; negative if it is stale."""


def dense_solver(matrix: Sparse, row_scale: Reals, iron: Iron) -> DenseSolver:
    """Factor the equations matrix·z = row_scale·history of one step."""
    (size, width), count = matrix.shape, len(iron.flux)
    factors = Factors(matrix[:, :size])
    lu = lu_of(factors)
    thevenin = np.zeros((count, count))
    if count:
        thevenin[:] = factors.solve(matrix[:, size : size + count].toarray())[iron.unknown].T
    is_input = sparse.diags_array(1.0 * (np.arange(width) >= size))
    into_rows = sparse.diags_array(lu.reciprocals) @ selection(lu.equations, size)
    lower, upper = (
        entries_of(sparse.csr_array((own.values, own.columns, own.first), (size, size)))
        for own in (lu.lower, lu.upper)
    )
    return DenseSolver(
        lu._replace(reciprocals=lu.reciprocals * row_scale[lu.equations]),
        Entries._make(np.append(lower[k], upper[k][::-1]) for k in (0, 1, 2)),
        entries_of(-into_rows @ matrix @ is_input),
        thevenin,
        thevenin.copy(),
        np.array([-1], np.intp),
    )


@inlined
def _solve(solver: DenseSolver, rhs: Reals, factored: Reals, z: Reals) -> None:
    """Set the unknowns in z from `rhs`, and from the mmfs and the sources in z."""
    lu, size = solver.lu, len(factored)
    for k in range(size):
        factored[k] = lu.reciprocals[k] * rhs[np.uint64(lu.equations[k])]
    accumulate(solver.inputs, z, factored)
    accumulate(solver.substitutions, factored, factored)
    for k in range(size):
        z[k] = factored[np.uint64(lu.place[k])]


@inlined
def _steepen(solver: DenseSolver, work: Workspace, path: int, change: float) -> bool:
    """Add to the slope of a path in `tangent` (Sherman and Morrison), and bend the move with it."""
    tangent, column, count = solver.tangent, work.column, len(work.move)
    pivot = 1 + change * tangent[path, path]
    for i in range(count):
        column[i] = tangent[path, i] * (change / pivot)
    own_move = work.move[path]
    for i in range(count):
        work.move[i] -= own_move * column[i]
    for k in range(count):
        share = tangent[k, path]
        if share != 0:
            for i in range(count):
                tangent[k, i] -= share * column[i]
    solver.updates[0] += 1
    return bool(pivot > 0)


@inlined
def _refresh(solver: DenseSolver, iron: Iron, work: Workspace) -> None:
    count = len(iron.flux)
    for k in range(count):
        for i in range(count):
            solver.tangent[k, i] = solver.thevenin[k, i]
    for path in range(count):
        straighten(iron, path)
        _steepen(solver, work, path, iron.slope[path])
    solver.updates[0] = 0


@inlined
def _yield_to(tangent: Reals, mmfs: Reals, fluxes: Reals) -> None:
    for k in range(len(mmfs)):
        mmf = mmfs[k]
        if mmf != 0:
            for i in range(len(mmfs)):
                fluxes[i] -= mmf * tangent[k, i]


@inlined
def _walk(solver: DenseSolver, iron: Iron, work: Workspace) -> int:
    """Take up the fluxes in `move`, which the network has beyond those of the iron.

    Returns the path at which that fails, or −1.
    """
    move, count = work.move, len(iron.flux)
    for k in range(count):
        work.spare[k] = iron.slope[k] * move[k]
    _yield_to(solver.tangent, work.spare, move)
    path = -1
    for _ in range(10 * (len(iron.corners) + iron.reach.size) + 100):
        share, path = 1.0, -1
        for k in range(count):
            target, slack = iron.flux[k] + move[k], _CORNER_TOLERANCE * iron.knee[k]
            if target > iron.high[k] + slack or target < iron.low[k] - slack:
                corner = iron.high[k] if move[k] > 0 else iron.low[k]
                own = max((corner - iron.flux[k]) / move[k], 0.0)
                if own < share:
                    share, path = own, k
        direction = 1 if path >= 0 and move[path] > 0 else -1
        for k in range(count):
            iron.flux[k] += share * move[k]
            move[k] *= 1 - share
        if path < 0:
            break
        before = iron.slope[path]
        turn_corner(iron, path, direction)
        if not _steepen(solver, work, path, iron.slope[path] - before):
            break
    return path


@inlined
def _compare(iron: Iron, work: Workspace, tolerance: float) -> int:
    """Set `move`. Returns a path on whose flux network and iron disagree, or −1."""
    worst = -1
    for k in range(len(iron.flux)):
        work.move[k] = work.z[iron.unknown[k]] - iron.flux[k]
        if not abs(work.move[k]) <= tolerance * (iron.knee[k] + abs(iron.flux[k])):
            worst = k
    return worst


@inlined
def converge(solver: DenseSolver, iron: Iron, work: Workspace, most_passes: int) -> int:
    """Solve network and iron together. Returns the path at which that fails, or −1."""
    z, size, worst = work.z, len(work.factored), -1
    for attempt in range(most_passes):
        if not 0 <= solver.updates[0] <= _UPDATES_PER_REFRESH * len(iron.flux) or attempt == 3:
            _refresh(solver, iron, work)
        for k in range(len(iron.flux)):
            z[size + k] = iron.offset[k] + iron.slope[k] * iron.flux[k]
        _solve(solver, work.history, work.factored, z)
        tolerance = _TOLERANCE if attempt < _PATIENT_PASSES else _LOOSEST_TOLERANCE
        worst = _compare(iron, work, tolerance)
        if worst < 0:
            break
        stuck = _walk(solver, iron, work)
        if stuck >= 0:
            return stuck
    return worst


@inlined
def respond(solver: DenseSolver, iron: Iron, work: Workspace, has_rhs: bool) -> None:
    """Set `response` to what the rhs in `rates` and the mmfs in `spare` give on the present slopes."""
    size, count = len(work.factored), len(iron.flux)
    if has_rhs:
        for k in range(count):
            work.response[size + k] = 0.0
        _solve(solver, work.rates, work.factored, work.response)
    for k in range(count):
        work.move[k] = work.response[iron.unknown[k]] if has_rhs else 0.0
        work.response[size + k] = work.spare[k]
        work.spare[k] += iron.slope[k] * work.move[k]
    _yield_to(solver.tangent, work.spare, work.move)
    for k in range(count):
        work.response[size + k] += iron.slope[k] * work.move[k]
    _solve(solver, work.rates, work.factored, work.response)
