"""The longitude and latitude of each bus, from the geometry of the branches."""

import math
from collections.abc import Sequence

from trafolab.formats.bdgd.rows import Point
from trafolab.formats.bdgd.topology import Branch


def bus_points(tree: Sequence[Branch]) -> dict[str, Point]:
    """Return the points of the buses. One that no geometry gives takes that of its neighbour.

    A span may be drawn in either direction, so its far end is the one away from its supply.
    """
    points: dict[str, Point] = {}
    following = {branch.near: branch.row.points for branch in tree if branch.row.points}
    for branch in tree:
        near = points.get(branch.near)
        if drawn := branch.row.points:
            first, last = drawn[0], drawn[-1]
            if near:
                is_backwards = math.dist(last, near) < math.dist(first, near)
            elif after := following.get(branch.far):
                gaps = [min(math.dist(end, point) for point in after) for end in (first, last)]
                is_backwards = gaps[0] < gaps[1]
            else:
                is_backwards = branch.is_reversed
            points.setdefault(branch.near, last if is_backwards else first)
            points[branch.far] = first if is_backwards else last
        elif near:
            points[branch.far] = near
    for branch in reversed(tree):
        if branch.far in points:
            points.setdefault(branch.near, points[branch.far])
    for branch in tree:
        if branch.near in points:
            points.setdefault(branch.far, points[branch.near])
    return points
