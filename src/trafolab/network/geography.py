"""Whether the coordinates of a network are longitude and latitude, and where its elements then are."""

import math
import statistics
from collections.abc import Iterator

from trafolab.equipment.bus import Bus
from trafolab.equipment.lines.line import Line
from trafolab.network.circuit import Circuit
from trafolab.network.network import Network, key_of

Point = tuple[float, float]

_KM_PER_DEGREE = 111.2
_MOST_MISMATCH = 3


def geographic_points(network: Network) -> dict[str, Point]:
    """Return the (longitude, latitude) of the buses, or nothing if their coordinates are not that.

    A bus's coordinates have no unit. They are degrees if the lines, read so, have about their lengths.
    """
    points = {b.name: (b.x, b.y) for b in network.all(Bus) if b.x is not None and b.y is not None}
    if not points or not all(abs(x) <= 180 and abs(y) < 90 for x, y in points.values()):
        return {}
    ratios = [
        line._length_km / (_KM_PER_DEGREE * math.hypot((x1 - x2) / aspect_at(y1), y1 - y2))
        for line, (x1, y1), (x2, y2) in drawn_lines(network, points)
        if abs(x1 - x2) + abs(y1 - y2) > 1e-9
    ]
    is_match = ratios and 1 / _MOST_MISMATCH < statistics.median(ratios) < _MOST_MISMATCH
    return points if is_match else {}


def aspect_at(latitude: float) -> float:
    """Return the length of a degree of latitude over that of a degree of longitude."""
    return 1 / math.cos(math.radians(latitude))


def drawn_lines(network: Network, points: dict[str, Point]) -> Iterator[tuple[Line, Point, Point]]:
    """Yield each line whose ends have different points, with those."""
    for line in network.all(Line):
        start, end = points.get(line.from_bus), points.get(line.to_bus)
        if start and end and start != end:
            yield line, start, end


def element_points(circuit: Circuit, points: dict[str, Point]) -> dict[str, Point]:
    """Return, by the key of each element, the point of the first of its buses that has one."""
    table, nodes = circuit.branches, circuit.nodes
    names = [nodes.buses[bus] for bus in nodes.bus.tolist()] + [""]
    found: dict[int, Point] = {}
    for owner, node in zip(
        table.terminal_owner.tolist(), table.terminal_node.tolist(), strict=True
    ):
        if owner not in found and (point := points.get(names[node])):
            found[owner] = point
    return {key_of(circuit.elements[owner]): point for owner, point in found.items()}
