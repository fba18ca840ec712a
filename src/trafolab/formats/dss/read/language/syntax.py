"""The syntax of OpenDSS scripts: split a line into names and values, and parse the values.

A function here that cannot parse its text raises `InputError` with the cause. Its caller adds the
file, the line and the property.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import repeat
from typing import Any, TypeVar

from msgspec import Struct

from trafolab.equipment.record import LARGEST, MAX_CONDUCTORS
from trafolab.errors import InputError
from trafolab.formats.problems import UndefinedError
from trafolab.messages import listing

Pairs = list[tuple[str, str]]
"""(name, value) as written. The name is empty where there is none; a value keeps its brackets."""

Choice = TypeVar("Choice")

_WORD = r"[^ \t,=!/]*+(?:/(?!/)[^ \t,=!/]*+)*+"
_WRAPPED = r""""[^"]*+"?|'[^']*+'?|\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?"""
_GAP = r"[ \t]*+"
_ODD_SPACE = re.compile(r"[\0\v\f\x1c-\x1f\x85\xa0\u2000-\u200b\u2028\u2029\u202f\u3000]")
_PAIR = re.compile(
    rf"""(?:!|//).*|(?=.)(?:(?!["'(\[{{=])({_WORD}){_GAP}={_GAP})?"""
    rf"({_WRAPPED}|{_WORD}){_GAP}[,=]?{_GAP}"
)
_ITEM = re.compile(rf"{_WRAPPED}|[^\s,]++")
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_OPENER = re.compile(r"""["'(\[{]""")
_CONDUCTORS = {0: "g", 1: "a", 2: "b", 3: "c", 4: "n"}


class RangeError(InputError):
    """A number that OpenDSS accepts, but that describes no real device."""


def statements(text: str, warn: Callable[[int, str], None]) -> Iterator[tuple[int, str]]:
    """Yield the lines of a script with their numbers, skipping blank lines and comments.

    An empty line comes before each warning, so that a caller who reads ahead can catch up.
    """
    comment_start = number = 0
    text = text.replace("\0", " ") if text.isascii() else _ODD_SPACE.sub(" ", text)
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not comment_start and line and line[0] not in "/!~":
            yield number, line
        elif comment_start or line.startswith("/*"):
            _, end, rest = line.partition("*/")
            comment_start = 0 if end else comment_start or number
            if rest.lstrip()[:1].isalpha() or rest.lstrip().startswith("~"):
                yield number, ""
                warn(number, "as in OpenDSS, what follows */ on its line is not read.")
        elif line and line[0] != "!":
            yield number, f"~ {line[1:].lstrip()}" if line[0] == "~" else line
    if comment_start:
        yield number, ""
        warn(comment_start, "this comment has no */, so the rest of the file is not read.")


def uncommented(line: str) -> str:
    """Return a line without a comment that begins with "!", unless a bracket may enclose the "!"."""
    code, mark, _ = line.partition("!")
    return line if not mark or _OPENER.search(code) else code.rstrip(" \t")


def split(line: str) -> Pairs:
    # Most lines are like "New Load.a kv=4 kw = 5 ! note", and are quicker to cut at the spaces.
    if _is_plain(code := line.partition("!")[0].replace("\t", " ")):
        words, count = code.replace("=", " = ").split(), code.count("=")
        unnamed = len(words) - 3 * count
        if unnamed >= 0 and words[unnamed + 1 :: 3].count("=") == count:
            names = [""] * unnamed + words[unnamed::3]
            return list(zip(names, words[:unnamed] + words[unnamed + 2 :: 3], strict=True))
    pairs: Pairs = _PAIR.findall(line)
    while pairs and pairs[-1] == ("", ""):
        pairs.pop()
    return pairs


def _is_plain(line: str) -> bool:
    """Return whether a line has only words, spaces between them, and "="."""
    if "[" in line or "(" in line or "," in line or '"' in line or "'" in line or "{" in line:
        return False
    return not ("//" in line or line.startswith(" ")) and line.isprintable()


def bare(text: str) -> str:
    """Return a value without the brackets or quotes around it."""
    closer = _CLOSERS.get(text[:1])
    return text if closer is None else text[1:].removesuffix(closer).strip()


def word(text: str) -> str:
    """Return a name, in lower case."""
    return (bare(text) if text and text[0] in _CLOSERS else text).lower()


def items(text: str) -> list[str]:
    """Return the values of a list."""
    return _ITEM.findall(bare(text))


def number(text: str) -> float:
    """Parse a finite number, or a bracketed expression in reverse Polish notation."""
    try:
        value = float(text)
    except ValueError:
        if "@" in text:
            raise UndefinedError("expected a number, or a variable that Var has defined.") from None
        if text[:1] not in _CLOSERS:
            raise InputError("expected a number.") from None
        value = _evaluate(bare(text))
    if not -LARGEST <= value <= LARGEST or "_" in text:
        raise RangeError("expected a finite number.")
    return value


def rows(text: str) -> list[tuple[float, ...]]:
    """Parse the rows of a matrix, which are separated by "|"."""
    inner = bare(text)
    cut = _ITEM.findall if "," in inner or _OPENER.search(inner) else str.split
    return [tuple(map(number, cut(row.strip()))) for row in inner.split("|")]


def plain_numbers(words: list[str], lowest: float = -LARGEST) -> list[float] | None:
    """Return some numbers at once, or None if any is below `lowest` or needs more than `float`."""
    try:
        values = list(map(float, words))
    except ValueError:
        return None
    is_finite = math.hypot(*values) < LARGEST  # False for NaN too.
    if is_finite and values and min(values) >= lowest and "_" not in "".join(words):
        return values
    return None


def positive(text: str) -> float:
    if (value := number(text)) < 1 / LARGEST:
        raise RangeError("expected a number above zero.")
    return value


def non_negative(text: str) -> float:
    if (value := number(text)) < 0:
        raise RangeError("expected a number that is not negative.")
    return value if value >= 1 / LARGEST else 0.0


def power_factor(text: str) -> float:
    if not 0 < abs(value := number(text)) <= 1:
        raise RangeError("a power factor lies between -1 and 1 and is not zero.")
    return value


def rating(text: str) -> float:
    """Parse a rated current. A negative value, 1e99 or NaN means no rating, and gives zero."""
    try:
        return max(number(text), 0.0)
    except RangeError:
        return 0.0


def ohms(text: str) -> float:
    """Parse an impedance, where 1e99 may represent an open circuit."""
    try:
        return number(text)
    except RangeError:
        if re.fullmatch(r"[\d.]+[eE]\+?\d+", text):
            return LARGEST
        raise


def integer(text: str) -> int:
    return round(number(text))


@lru_cache(maxsize=64)
def count(text: str) -> int:
    """Parse a number of conductors or steps, or the index of one."""
    if not 1 <= (value := round(number(text))) <= MAX_CONDUCTORS:
        raise InputError(f"expected a whole number from 1 to the limit of {MAX_CONDUCTORS}.")
    return value


def impedance(text: str) -> complex:
    parts = [number(item) for item in items(text)]
    if not 1 <= len(parts) <= 2:
        raise InputError("expected a resistance and a reactance, such as [0.5, 2].")
    return complex(*parts)


def flag(text: str) -> bool:
    """Parse a yes or no. Only the first letter counts, and anything but y or t means no."""
    return word(text)[:1] in ("y", "t")


def choice(options: Mapping[str, Choice], letters: int | None = None) -> Callable[[str], Choice]:
    """Return a parser for one of `options`, which may be abbreviated or extended. The first match
    wins.

    With `letters`, only that many letters are compared.
    """

    @lru_cache(maxsize=64)
    def read(text: str) -> Choice:
        written = word(text)[:letters]
        if written in options:
            return options[written]
        for name, value in options.items():
            if written and (name.startswith(written) or written.startswith(name)):
                return value
        raise InputError(f"expected one of {listing(options, most=20)}.")

    return read


def one_of(names: str, letters: int | None = None) -> Callable[[str], str]:
    """Return a parser for one of `names`, matched as in `choice`."""
    return choice({name: name for name in names.split()}, letters)


def initial(names: str) -> Callable[[str], str]:
    """Return a parser for one of `names`, matched by its first letter."""
    return one_of(names, letters=1)


is_delta = choice(
    {"wye": False, "delta": True, "y": False, "ln": False, "ll": True, "w": False, "d": True}
)


class Terminal(Struct, frozen=True, gc=False):
    """A bus and the nodes that are written after it."""

    bus: str
    nodes: tuple[str, ...] = ()

    def conductors(self, phases: int, total: int = 0) -> tuple[str, ...]:
        """Return the conductors. Unwritten nodes default to 1, 2, 3 ... for phases and ground for
        the rest."""
        return _filled(self.nodes, phases, max(total, phases))


@lru_cache(maxsize=1024)
def _filled(nodes: tuple[str, ...], phases: int, total: int) -> tuple[str, ...]:
    defaults = [conductor(k + 1 if k < phases else 0) for k in range(len(nodes), total)]
    return (*nodes[:total], *defaults)


def conductor(node: int) -> str:
    return _CONDUCTORS.get(node) or str(node)


def written(place: Terminal) -> str:
    """Return a bus and its nodes as a script has them."""
    numbers = {name: str(node) for node, name in _CONDUCTORS.items()}
    return ".".join([place.bus, *(numbers.get(name, name) for name in place.nodes)])


def terminal(text: str) -> Terminal:
    bus, _, nodes = word(text).partition(".")
    if not bus:
        raise InputError("expected the name of a bus.")
    return Terminal(bus, _nodes(nodes))


@lru_cache(maxsize=1024)
def _nodes(text: str) -> tuple[str, ...]:
    parts = text.removesuffix(".").split(".") if text else []
    if not all(part.isascii() and part.strip().isdigit() and len(part) < 9 for part in parts):
        raise InputError("only node numbers may follow a dot in the name of a bus, as in bus.1.2.")
    return tuple(conductor(int(part.strip())) for part in parts)


def column(parse: Callable[[str], Any], words: list[str]) -> list[Any]:
    """Return what `parse` gives for each of some words, in lower case and without brackets."""
    if parse is terminal:
        buses, _, nodes = zip(*map(str.partition, words, repeat(".")), strict=True)
        if all(buses):
            return list(map(Terminal, buses, map(_nodes, nodes)))
    elif parse in (number, non_negative) and (values := plain_numbers(words, 1 / LARGEST)):
        return values
    return list(map(parse, words))


def _degrees(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *values: math.degrees(function(*values))


def _of_degrees(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda angle: function(math.radians(angle))


_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "atan2": _degrees(math.atan2),
}
_UNARY: dict[str, Callable[[float], float]] = {
    "sqr": lambda value: value * value,
    "sqrt": math.sqrt,
    "inv": lambda value: 1 / value,
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
    "sin": _of_degrees(math.sin),
    "cos": _of_degrees(math.cos),
    "tan": _of_degrees(math.tan),
    "asin": _degrees(math.asin),
    "acos": _degrees(math.acos),
    "atan": _degrees(math.atan),
}


def _evaluate(expression: str) -> float:
    stack: list[float] = []
    try:
        for token in expression.lower().replace(",", " ").split():
            if token in _BINARY:
                stack[-2:] = [_BINARY[token](stack[-2], stack[-1])]
            elif token in _UNARY:
                stack[-1] = _UNARY[token](stack[-1])
            elif token == "swap":
                stack[-2], stack[-1] = stack[-1], stack[-2]
            elif token == "rolldn":
                stack.insert(0, stack.pop())
            elif token == "rollup":
                stack.append(stack.pop(0))
            else:
                stack.append(math.pi if token == "pi" else float(token))
        return stack[-1]
    except (ValueError, IndexError, ArithmeticError):
        raise InputError(
            "expected a number, or an expression in reverse Polish notation such as (8 1000 /)."
        ) from None
