"""The form of a New line, by which many lines that look alike are parsed at once, in columns.

A line is cut at each "=". Every piece then holds a value and the name of the next property:

    New Line.a bus1=b bus2=c length=1 linecode=d units=km
    "New Line.a bus1", "b bus2", "c length", "1 linecode", "d units", "km"

The first four pieces here are the element's own. The others are shared: they are compared with those
of an earlier line, and never parsed again.
"""

from collections.abc import Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

from trafolab.errors import InputError
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.syntax import Pairs
from trafolab.formats.dss.read.objects import CircuitElement

_PUNCTUATION = ",\"'()[]{}"
_NOT_IN_A_VALUE = (*_PUNCTUATION, "=", "!", "//", "@")


class Form(NamedTuple):
    """What the lines have in common whose own pieces differ only in their values and spacing."""

    kind: type[CircuitElement]
    start: str
    """The text before the element's name, such as "New Line."."""
    names: tuple[str, ...]
    """The properties, as they are written."""
    own: tuple[int, ...]
    """The places of the own pieces."""
    marks: str
    """The punctuation in the own pieces."""
    words: list[str]
    """The words of the own pieces. Those in the slots are blank."""
    slots: list[int]
    """The places among the words of the element's name and of each value."""
    attributes: tuple[str, ...]
    """The attribute that each value is for."""

    def columns(self, lines: Sequence[list[str]]) -> dict[str, list[Any]]:
        """Return the names and the own values of lines that are cut into pieces, by attribute.

        Raises `InputError` if any line is of another form, or has a value that needs a message.
        """
        text = " = ".join(chain.from_iterable(map(itemgetter(*self.own), lines)))
        words, width = _words(text, self.marks), len(self.words)
        if len(words) != width * len(lines):
            raise InputError("a line has other words.")
        values, blanks = [], [""] * len(lines)
        for place in self.slots:
            values.append(words[place::width])
            words[place::width] = blanks
        if words != self.words * len(lines):
            raise InputError("a line has other words.")
        written = " ".join(chain.from_iterable(values))
        if any(map(written.__contains__, _NOT_IN_A_VALUE)):
            raise InputError("a value is not a plain word.")
        # A line begins with `start`, so each of these words has the class and a dot.
        skipped = len(self.kind.KIND) + 1
        names = [word[skipped:] for word in values[0]]
        if not all(names):
            raise InputError("an element has no name.")
        return self.kind.own_values(self.attributes, values[1:]) | {"name": names}


def _words(text: str, marks: str) -> list[str]:
    """Return the words of pieces joined by " = ", in lower case, and a last "=". A mark is a word."""
    for mark in marks:
        text = text.replace(mark, f" {mark} ")
    # `str.split` would also cut at characters that are no spaces in a script.
    if not text.replace("\t", " ").isprintable():
        return []
    return f"{text.lower()} =".split()


def form_of(element: CircuitElement, pieces: list[str], pairs: Pairs) -> Form | None:
    """Return the form of the New line that gave an element `pairs`, or None if it has none."""
    kind, names = type(element), tuple([name for name, _ in pairs])
    if not all(names):
        return None
    own, attributes = [0], []
    # The words that the own pieces must have besides their marks, with None in each slot.
    values = [f"{kind.KIND.lower()}.{element.name}"]
    expected: list[str | None] = ["new", None, names[0].lower(), "="]
    for place, entry in enumerate(map(kind.property_named, names), 1):
        if entry.name in kind.NOT_REPEATED:
            return None
        if entry.attribute in kind.PER_ELEMENT:
            text = pairs[place - 1][1].lower()
            items = syntax.items(text) if entry.name == "buses" else [syntax.bare(text)]
            own.append(place)
            values += items
            attributes += [entry.attribute] * len(items)
            expected += [*[None] * len(items), *map(str.lower, names[place : place + 1]), "="]
    text = " = ".join([pieces[place] for place in own])
    marks = "".join(filter(text.__contains__, _PUNCTUATION))
    words = _words(text, marks)
    plain = [place for place, word in enumerate(words) if word not in marks]
    if not attributes or len(plain) != len(expected):
        return None
    slots = [place for place, word in zip(plain, expected, strict=True) if word is None]
    for slot, value in zip(slots, values, strict=True):
        if words[slot] != value:
            return None
        words[slot] = ""
    if [words[place] or None for place in plain] != expected:
        return None
    start = pieces[0][: pieces[0].index(".") + 1]
    return Form(kind, start, names, tuple(own), marks, words, slots, tuple(attributes))
