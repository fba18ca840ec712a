"""A regulated source is ideal in a steady state, and has its impedance in a disturbance."""

import cmath
import math

import pytest

import trafolab as tl
from tests.support import volts_of

OHMS, VOLTS = complex(0.5, 4), 1.03 * 11e3 / math.sqrt(3)
HELD = tl.Source(name="s", bus="x", kv=11, pu=1.03, z1_ohm=(0.5, 4), regulated=True)
LOAD = tl.Load(name="l", bus="x", kv=11, kw=2000, kvar=900, spectrum="six-pulse")
EMF = VOLTS + OHMS * complex(2000e3, -900e3) / 3 / VOLTS
PLAIN = HELD.replace(
    regulated=False, pu=1.03 * abs(EMF) / VOLTS, angle_deg=math.degrees(cmath.phase(EMF))
)
"""The ordinary source that gives the load the same voltage."""


def test_a_flow_and_a_series_are_at_the_set_voltage():
    network = tl.Network([HELD, LOAD])
    assert volts_of(tl.power_flow(network))["x", "a"] == pytest.approx(VOLTS)
    assert list(tl.time_series(network, load_scale=[1, 3]).steps["min_pu"]) == pytest.approx(
        [1.03] * 2
    )


@pytest.mark.parametrize(("loads", "emf"), [("impedance", abs(EMF)), ("none", VOLTS)])
def test_a_fault_draws_the_emf_over_the_impedance(loads, emf):
    fault = tl.fault(tl.Network([HELD, LOAD]), "x", "3ph", loads=loads)
    assert fault.to_dict()["fault_amps"] == pytest.approx(emf / abs(OHMS))


def test_other_disturbances_are_those_of_the_ordinary_source():
    motor = tl.Motor(name="m", bus="x", kv=11, shaft_kw=500)

    def figures(source):
        network = tl.Network([source, LOAD])
        short = tl.ShortCircuit(name="f", bus="x", kind="3ph", time_s=0.02)
        return (
            tl.harmonics(network).voltages["thd_percent"].max(),
            tl.motor_start(network.replace(motor), "m").lowest_pu,
            tl.transient(network.replace(short)).signals["peak"]["i_s_a"],
        )

    assert figures(HELD) == pytest.approx(figures(PLAIN), rel=1e-5)
