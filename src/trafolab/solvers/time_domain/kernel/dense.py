"""Solves a time step with a few iron paths, using one fixed factorisation of the network.

The iron sees the network as a small dense matrix, and walks to its solution from corner to corner
of its curves (Katzenelson's method), which cannot fail on a passive network. Each corner costs the
square of the number of paths.
"""

from typing import NamedTuple

import numpy as np

from trafolab.numerics.arrays import Indices, Reals, Sparse
from trafolab.numerics.factors import Factors
from trafolab.numerics.kernels.compiling import by_type, inlined
from trafolab.numerics.kernels.lanes import WIDTH, load, store
from trafolab.solvers.time_domain.kernel import inverse, substitution
from trafolab.solvers.time_domain.kernel.arrays import Workspace, add_rows, copy, in_blocks
from trafolab.solvers.time_domain.kernel.curves import Iron, linearise, turn_corner
from trafolab.solvers.time_domain.kernel.inverse import Inverse, gains_of, inverse_of
from trafolab.solvers.time_domain.kernel.substitution import Substitution, substitution_of

MOST_INVERTED_INPUTS = 128
"""The most histories, mmfs and sources for which the network is inverted. Substitution is quicker
for more."""

_TOLERANCE = 1e-11
"""The share of a flux to which the network and the iron must agree on it."""
_LOOSEST_TOLERANCE = 1e-7
_STRICT_PASSES = 4
_CORNER_TOLERANCE = 1e-12
_UPDATES_PER_REFRESH = 200
"""The updates of the tangent matrix, for each path, after which it is recomputed to clear rounding
errors."""

_begin = by_type({Inverse: inverse.begin, Substitution: substitution.begin})
"""Starts a solution from a right-hand side and the sources in z."""
_find_fluxes = by_type({Inverse: inverse.find_fluxes, Substitution: substitution.find_fluxes})
"""Each pass sets `move` to the fluxes that the network then has with the mmfs in z."""
_finish = by_type({Inverse: inverse.finish, Substitution: substitution.finish})
"""Sets the unknowns in z for the last pass: all, or at least those that are read."""


class DenseSolver(NamedTuple):
    """The linear part of the network, and its Thévenin equivalent at the iron paths."""

    network: Inverse | Substitution
    thevenin: Reals
    """Entry (k, i) is the flux that path i loses per unit of mmf on path k, `in_blocks`."""
    tangent: Reals
    """The matrix `thevenin` with all iron on its present slopes."""
    updates: Indices
    """Changes of `tangent` since it was recomputed, as one number; negative if it is stale."""


def dense_solver(
    matrix: Sparse,
    row_scale: Reals,
    iron: Iron,
    storing: Indices,
    read: Indices,
    is_dense: bool = False,
) -> DenseSolver:
    """Factor the equations matrix·z = row_scale·history of one step.

    Only the equations `storing` have a history, and only the unknowns `read` count in every step.
    A matrix that `is_dense` is inverted at any size, since its factors are dense too.
    """
    (size, width), count = matrix.shape, len(iron.flux)
    factors = Factors(matrix[:, :size])
    network: Inverse | Substitution
    if is_dense or len(storing) + width - size <= MOST_INVERTED_INPUTS:
        gains = gains_of(matrix, row_scale, factors, storing)
        network = inverse_of(gains, iron.unknown, storing, read)
    else:
        gains = factors.solve(-matrix[:, size : size + count].toarray())
        network = substitution_of(matrix, row_scale, factors, iron.unknown)
    thevenin = -gains[iron.unknown, :count].T
    return DenseSolver(network, in_blocks(thevenin), in_blocks(thevenin), np.array([-1], np.intp))


@inlined
def _update_slope(solver: DenseSolver, work: Workspace, path: int, change: float) -> bool:
    """Add to the slope of a path in `tangent` (Sherman and Morrison), and correct the move."""
    tangent, shares, count = solver.tangent, work.column, len(work.column)
    for k in range(count):
        shares[k] = tangent[path // WIDTH, k, path % WIDTH]
    pivot, path_move = 1 + change * shares[path], work.move[path]
    for block in range(len(tangent)):
        top = block * count
        bend = load(tangent, top + path) * (change / pivot)
        store(work.move, block, load(work.move, block) - bend * path_move)
        for k in range(count):
            store(tangent, top + k, load(tangent, top + k) - bend * shares[k])
    solver.updates[0] += 1
    return bool(pivot > 0)


@inlined
def _refresh(solver: DenseSolver, iron: Iron, work: Workspace) -> None:
    copy(solver.thevenin, solver.tangent)
    for path in range(len(iron.flux)):
        linearise(iron, path)
        _update_slope(solver, work, path, iron.slope[path])
    solver.updates[0] = 0


@inlined
def _walk(solver: DenseSolver, iron: Iron, work: Workspace) -> int:
    """Remove the flux mismatch in `move`, going from corner to corner of the curves.

    Returns the path at which that fails, or −1.
    """
    move, count = work.move, len(iron.flux)
    for k in range(count):
        work.spare[k] = -iron.slope[k] * move[k]
    add_rows(solver.tangent, work.spare, move)
    path = -1
    for _ in range(10 * (len(iron.corners) + iron.reach.size) + 100):
        share, path = 1.0, -1
        for k in range(count):
            target, slack = iron.flux[k] + move[k], _CORNER_TOLERANCE * iron.knee[k]
            if target > iron.high[k] + slack or target < iron.low[k] - slack:
                corner = iron.high[k] if move[k] > 0 else iron.low[k]
                share_to_corner = max((corner - iron.flux[k]) / move[k], 0.0)
                if share_to_corner < share:
                    share, path = share_to_corner, k
        direction = 1 if path >= 0 and move[path] > 0 else -1
        for k in range(count):
            iron.flux[k] += share * move[k]
            move[k] *= 1 - share
        if path < 0:
            break
        before = iron.slope[path]
        turn_corner(iron, path, direction)
        if not _update_slope(solver, work, path, iron.slope[path] - before):
            break
    return path


@inlined
def _compare(iron: Iron, work: Workspace, tolerance: float) -> int:
    """Subtract the iron's fluxes from those in `move`. Returns a path where they differ, or −1."""
    worst = -1
    for k in range(len(iron.flux)):
        work.move[k] -= iron.flux[k]
        if not abs(work.move[k]) <= tolerance * (iron.knee[k] + abs(iron.flux[k])):
            worst = k
    return worst


@inlined
def converge(
    solver: DenseSolver, iron: Iron, work: Workspace, most_passes: int, is_whole: bool
) -> int:
    """Solve network and iron together. Returns the path at which that fails, or −1.

    Unless `is_whole`, the unknowns that are not read may keep their old values.
    """
    z, mmfs, worst = work.z, work.z[len(work.factored) :], -1
    _begin(solver.network, work.history, z, work)
    for attempt in range(most_passes):
        if not 0 <= solver.updates[0] <= _UPDATES_PER_REFRESH * len(iron.flux) or attempt == 3:
            _refresh(solver, iron, work)
        for k in range(len(iron.flux)):
            mmfs[k] = iron.offset[k] + iron.slope[k] * iron.flux[k]
        _find_fluxes(solver.network, iron.unknown, z, work)
        tolerance = _TOLERANCE if attempt < _STRICT_PASSES else _LOOSEST_TOLERANCE
        worst = _compare(iron, work, tolerance)
        if worst < 0:
            break
        stuck = _walk(solver, iron, work)
        if stuck >= 0:
            return stuck
    _finish(solver.network, z, work, is_whole)
    return worst


@inlined
def respond(solver: DenseSolver, iron: Iron, work: Workspace, has_rhs: bool) -> None:
    """Set `response` to what the rhs in `rates` and the mmfs in `spare` give on the present slopes."""
    mmfs, count = work.response[len(work.factored) :], len(iron.flux)
    for k in range(count):
        mmfs[k] = work.move[k] = 0.0
    _begin(solver.network, work.rates, work.response, work)
    if has_rhs:
        _find_fluxes(solver.network, iron.unknown, work.response, work)
    for k in range(count):
        mmfs[k] = work.spare[k]
        work.spare[k] = -(mmfs[k] + iron.slope[k] * work.move[k])
    add_rows(solver.tangent, work.spare, work.move)
    for k in range(count):
        mmfs[k] += iron.slope[k] * work.move[k]
    _find_fluxes(solver.network, iron.unknown, work.response, work)
    _finish(solver.network, work.response, work, False)
