"""A copy of a record is checked and converted as a new record is."""

import numpy as np
import pytest
from msgspec.structs import asdict

import trafolab as tl

LOAD = tl.Load(name="pump", bus="a", kv=0.4, kw=5, kvar=1)


def outcome(make):
    try:
        return repr(make())
    except (tl.InputError, TypeError) as error:
        return type(error), str(error)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"kw": 7},
        {"kw": [1, 2, 3]},
        {"kw": np.float32(2), "kvar": np.ones(3)},
        {"limits": {"min_pu": 0.9}},
        {"kvar": None, "pf": 0.9},
        {"pf": 0.9},
        {"kw": (1.0, 2.0)},
        {"kw": float("nan")},
        {"kv": None},
        {"kv": -1, "bus": "", "name": "fan"},
        {"conductors": "A"},
        {"watts": 1},
    ],
)
def test_replace_gives_what_the_constructor_gives(changes):
    before = repr(LOAD)
    assert outcome(lambda: LOAD.replace(**changes)) == outcome(
        lambda: tl.Load(**asdict(LOAD) | changes)
    )
    assert repr(LOAD) == before
