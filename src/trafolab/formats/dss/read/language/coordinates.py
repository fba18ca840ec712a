"""The files of BusCoords, which have a bus and two numbers on each line."""

from collections.abc import Callable

from trafolab.errors import InputError
from trafolab.formats.dss.read.language import syntax

Places = dict[str, tuple[float, float]]
_SPECIAL = ("!", "//", "=", '"', "'", "(", "[", "{")


def coordinates_in(text: str, warn: Callable[[int, str], None]) -> tuple[Places, list[int]]:
    """Return the two numbers of each bus, and the numbers of the lines that cannot be read."""
    lines = [
        (number, line)
        for number, line in syntax.statements(text, warn)
        if line[:2] not in ("", "//")
    ]
    if (places := _plain_places([line for _, line in lines])) is not None:
        return places, []
    places, unread = {}, []
    for number, line in lines:
        cells = line.lower().replace(",", " ").split()
        if line[0] in "\"'([{" or "!" in line or "//" in line:
            cells = [syntax.word(text) for _, text in syntax.split(line)]
        try:
            if cells:
                places[cells[0]] = syntax.number(cells[1]), syntax.number(cells[2])
        except (InputError, IndexError):
            unread.append(number)
    return places, unread


def _plain_places(lines: list[str]) -> Places | None:
    """Read all lines at once if each is just a name and two numbers, or else return None."""
    whole = "\n".join(lines)
    if any(mark in whole for mark in _SPECIAL):
        return None
    cells = whole.lower().replace(",", " ").replace("\n", " = ").split()
    if len(cells) != 4 * len(lines) - 1 or cells[3::4].count("=") != len(lines) - 1:
        return None
    x, y = syntax.plain_numbers(cells[1::4]), syntax.plain_numbers(cells[2::4])
    return dict(zip(cells[::4], zip(x, y, strict=True), strict=True)) if x and y else None
