"""A pass within the error of the time step is undecided, and a shorter step decides it."""

import pytest

import trafolab as tl
from tests.support import said, transformer

STEP_S, REASON = 1 / 60 / 72, "passes by less than the error of the time step"
GRID = tl.Source(name="grid", bus="hv", conductors="a", kv=13.8, z1_ohm=(1, 8))
UNIT = transformer(None, kva=1000, z_percent=5.75, load_loss_kw=10)


def dip(pu):
    return [], {"curve": tl.ToleranceCurve(lower=((100.0, pu),))}


def overcurrent(amps):
    relay = tl.OvercurrentRelay(name="r", element="transformer.t", phase_instantaneous_amps=amps)
    return [relay], {}


def harmonic(percent):
    return [
        tl.DifferentialRelay(name="87", element="transformer.t", second_harmonic_percent=percent)
    ], {}


def unrestrained(pu):
    return [tl.DifferentialRelay(name="87", element="transformer.t", unrestrained_pu=pu)], {}


def line_relay(percent):
    return [], {"restraint_percent": percent}


def checked(name, elements, options, step_s=STEP_S):
    network = tl.Network([GRID, UNIT, *elements])
    checks = tl.inrush(network, step_s=step_s, progress=False, **options).checks
    return checks[checks["check"] == name].iloc[0]


@pytest.mark.parametrize(
    ("name", "setting", "wide", "side"),
    [
        ("dip_voltage", dip, 0.1, -1),
        ("inrush_overcurrent", overcurrent, 5000, 1),
        ("second_harmonic", harmonic, 5, -1),
        ("unrestrained_current", unrestrained, 30, 1),
        ("second_harmonic", line_relay, 5, -1),
    ],
)
def test_a_narrow_pass_is_undecided_and_a_wider_one_stands(name, setting, wide, side):
    first = checked(name, *setting(wide))
    assert first.verdict == "pass"
    edge = first.value * wide / 100 if setting is overcurrent else first.value
    narrow = checked(name, *setting(edge * (1 + side * 1e-6)))
    assert narrow.verdict == "undecided"
    assert said([narrow.reason], REASON)
    assert checked(name, *setting(edge * (1 + side * 0.05))).verdict == "pass"


def test_a_shorter_step_decides():
    right = checked("second_harmonic", *line_relay(5), STEP_S / 8).value
    coarse = checked("second_harmonic", *line_relay(5)).value
    setting = line_relay(min(right, coarse) - abs(right - coarse) / 2)
    assert checked("second_harmonic", *setting).verdict == "undecided"
    assert checked("second_harmonic", *setting, STEP_S / 8).verdict == "pass"
