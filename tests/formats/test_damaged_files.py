"""A damaged file gives a result or our own error, and never anything else."""

import random
import re

import pytest

from tests.formats.samples import PARSERS

ODD_VALUES = b"0 -1 nan inf 1e308 1e-320 1e29 1e-29 99999999999 101 0.0 -0 x [] null true".split()
ODD_BYTES = [bytes([byte]) for byte in b"\"'([{}])=,;|~!@#.\\\0\n\r\t\xff"]

FINDS = {
    "a row of rare spaces": ("table", b"time,pump\n\x1f\n0 230.75\n", True),
    "hours whose step overflows": ("profiles", b"hour,pump\n-1e308,1\n1e308,2\n", False),
}
"""What fuzzing and random damage have found: the parser, the file, and whether it is valid."""


def damaged(data: bytes, dice: random.Random) -> bytes:
    """`data` with a value changed, a piece lost, repeated or moved, a stray byte, or cut short."""
    words = [match.span() for match in re.finditer(rb"[\w.+-]+", data)] or [(0, 0)]
    numbers = [match.span() for match in re.finditer(rb"(?<![\w.])-?[\d.]+", data)] or words
    lines = [match.span() for match in re.finditer(rb".*\n", data)] or words
    piece = data[slice(*dice.choice(dice.choice([words, lines])))]
    place = dice.randrange(len(data) + 1)
    (start, end), new = dice.choice(
        [
            *[(dice.choice(numbers), dice.choice(ODD_VALUES))] * 4,
            (dice.choice(words), data[slice(*dice.choice(words))]),
            (dice.choice(words), b""),
            (dice.choice(lines), b""),
            ((dice.choice(lines)[0],) * 2, piece),
            ((place, place + dice.randrange(2)), dice.choice(ODD_BYTES)),
            ((place, len(data)), b""),
        ]
    )
    return data[:start] + new + data[end:]


@pytest.mark.parametrize("find", FINDS)
def test_finds(find, tmp_path):
    name, data, is_accepted = FINDS[find]
    assert PARSERS[name].accepts(data, tmp_path) == is_accepted


@pytest.mark.parametrize("name", PARSERS)
def test_random_damage(name, tmp_path):
    parser, dice = PARSERS[name], random.Random(name)
    seeds, outcomes = parser.seeds(tmp_path), set()
    for _ in range(parser.trials):
        data = dice.choice(seeds)
        for _ in range(dice.randint(1, 3)):
            data = damaged(data, dice)
        outcomes.add(parser.accepts(data, tmp_path))
    if parser.has_checksums:
        outcomes.add(all(parser.accepts(seed, tmp_path) for seed in seeds))
    assert outcomes == {True, False}
