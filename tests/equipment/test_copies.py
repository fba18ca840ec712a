"""Copying many records at once does what `replace` does for each."""

import numpy as np
import pytest

import trafolab as tl
from trafolab.equipment.record import checked_copies

LOAD = tl.Load(name="a", bus="x", kv=0.4, kw=1, pf=0.9)


@pytest.mark.parametrize("powers", [[2.0, 3], [np.float64(2), [1.0, 2.0, 3.0]]])
def test_copies_equal_those_of_replace(powers):
    copies = checked_copies([LOAD, LOAD], name=["b", "c"], kw=powers)
    assert copies == [LOAD.replace(name=n, kw=kw) for n, kw in zip("bc", powers, strict=True)]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"kw": [1.0, 1e31]}, "load 'c': kw = 1e"), ({"kvar": [None, 1.0]}, "load 'c': kvar and pf")],
)
def test_a_bad_value_names_its_record(columns, message):
    with pytest.raises(tl.InputError, match=message):
        checked_copies([LOAD, LOAD], name=["b", "c"], **columns)
