"""The vertices of points and lines in well-known binary (WKB)."""

import struct

Point = tuple[float, float]

_POINT, _LINE, _MULTI_POINT, _MULTI_LINE = 1, 2, 4, 5


def vertices(shape: bytes | None) -> list[Point] | None:
    """Return the (longitude, latitude) of each vertex, or None if the shape has no such thing."""
    points: list[Point] = []
    if shape:
        try:
            _collect(shape, 0, points)
        except (struct.error, ValueError, IndexError):
            return None
    if points and all(-180 <= x <= 180 and -90 <= y <= 90 for x, y in points):
        return points
    return None


def _collect(shape: bytes, at: int, points: list[Point]) -> int:
    order = "<" if shape[at] else ">"
    (code,) = struct.unpack_from(order + "I", shape, at + 1)
    thousands, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + (0, 1, 1, 2)[thousands] + (code >> 30).bit_count()  # With a height and a measure.
    at, count = at + 5, 1
    if kind != _POINT:
        (count,) = struct.unpack_from(order + "I", shape, at)
        at += 4
    if kind in (_MULTI_POINT, _MULTI_LINE):
        for _ in range(count):
            at = _collect(shape, at, points)
        return at
    if kind not in (_POINT, _LINE):
        raise ValueError(kind)
    numbers = struct.unpack_from(f"{order}{count * width}d", shape, at)
    points.extend(zip(numbers[::width], numbers[1::width], strict=True))
    return int(at + 8 * count * width)
