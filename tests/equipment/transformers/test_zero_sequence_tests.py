"""A 300 MVA unit with its three zero-sequence tests (EMTP Application Guide, Table 3-1)."""

import numpy as np
import pytest

import trafolab as tl
from tests.support import said

TESTS = [7.34, 26.26, 18.55]


def unit(group="YNyn0d1", **fields):
    windings = [tl.Winding(bus=bus, kv=kv) for bus, kv in (("h", 230), ("l", 109.8), ("t", 50))]
    plate = {"kva": 300e3, "x_percent": [8.74, 8.68, 5.31], "pair_kva": [300e3, 76e3, 76e3]}
    return tl.Transformer(
        name="t", group=group, windings=windings, **(plate | {"z0_percent": TESTS} | fields)
    )


@pytest.mark.parametrize("group", ["YNyn0d1", "YNa0d1"])
@pytest.mark.parametrize("core", [None, "three-limb", "five-limb"])
@pytest.mark.parametrize(
    "more", [{}, {"x_over_r": 40, "excitation_percent": 0.4, "saturation": tl.Saturation()}]
)
def test_all_three_are_met_and_the_positive_sequence_stays(group, core, more):
    rows, plain = (
        tl.transformer_study(unit(group, core=core, z0_percent=z0, **more)).to_dict()[
            "short_circuit_tests"
        ]
        for z0 in (TESTS, None)
    )
    assert [row["zero_sequence_percent"] for row in rows] == pytest.approx(TESTS, rel=1e-4)
    assert [row["voltage_percent"] for row in rows] == pytest.approx(
        [row["voltage_percent"] for row in plain]
    )


def test_an_earth_fault_is_that_of_the_sequence_networks():
    network = tl.Network([tl.Source(name="s", bus="h", kv=230), unit()])
    amps = abs(tl.fault(network, "l", "slg").amps["a"])
    zero = 7.34 * 18.55 / 26.26  # From winding 2 with 1 shorted, by reciprocity.
    assert amps == pytest.approx(
        3 * 300e3 / 109.8 / np.sqrt(3) / ((2 * 8.74 + zero) / 100), rel=1e-6
    )


def test_one_test_for_two_neutrals_is_listed_as_too_few():
    study = tl.transformer_study(unit(z0_percent=26.26, core="three-limb"))
    assert study.zero_sequence_percent[:2] == pytest.approx([26.26, 14.79], abs=0.01)
    assert said(study.assumptions, "for each pair")


def test_a_script_keeps_the_positive_sequence_and_says_what_it_loses(tmp_path):
    network = tl.Network(
        [tl.Source(name="s", bus="h", kv=230), unit(), tl.Load(name="l", bus="l", kv=109.8, kw=2e5)]
    )
    assert said(tl.write(network, tmp_path / "a.dss"), "zero-sequence leakage")
    again = tl.power_flow(tl.read(tmp_path / "a.dss"))
    assert again.source_kvar == pytest.approx(tl.power_flow(network).source_kvar, rel=1e-4)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"z0_percent": [7, 26]}, r"each pair of windings \(1-2, 1-3, 2-3\)"),
        ({"z0_percent": [26.26, 7.34, 18.55]}, "no real windings"),
        ({"group": "YNy0d1"}, "give one number"),
    ],
)
def test_tests_that_cannot_be_are_named(fields, words):
    with pytest.raises(tl.InputError, match=words):
        unit(**fields)
