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


@pytest.mark.parametrize("method", ["nodal", "newton", "sweep"])
@pytest.mark.parametrize("angles", [(0, -120, 120), (0, 120, -120)])
def test_only_the_sequence_of_its_emf_is_held(method, angles):
    source = HELD.replace(z0_ohm=(1, 9), angle_deg=angles)
    resistor = tl.Reactor(name="r", bus="x", conductors="a", r_ohm=30)
    flow = tl.power_flow(tl.Network([source, resistor]), method=method)
    assert volts_of(flow)["x", "a"] == pytest.approx(VOLTS * 90 / (90 + OHMS + 1 + 9j))


def test_an_unbalanced_flow_is_the_state_before_a_disturbance():
    network = tl.Network([HELD, tl.Reactor(name="r", bus="x", conductors="a", r_ohm=30)])
    amps = abs(volts_of(tl.power_flow(network))["x", "a"]) / 30
    assert tl.transient(network).signals["rms"]["i_s_a"] == pytest.approx(amps, rel=1e-4)


def test_a_warm_start_follows_the_regulation():
    network = tl.Network([HELD, LOAD.replace(kw=(900, 100, 0), kvar=(0, 0, 0))])
    for source in (HELD, PLAIN, HELD.replace(z0_ohm=(2, 12)), HELD.replace(pu=1)):
        network = network.replace(source)
        cold = volts_of(tl.power_flow(tl.Network(list(network.elements))))
        assert volts_of(tl.power_flow(network)) == pytest.approx(cold)


@pytest.mark.parametrize("other", [HELD, HELD.replace(pu=1), HELD.replace(z1_ohm=None)])
def test_two_sources_cannot_hold_one_bus(other):
    tie = tl.Switch(name="k", from_bus="x", to_bus="y", closed=False)
    network = tl.Network([HELD, LOAD, other.replace(name="t", bus="y"), tie])
    assert tl.power_flow(network).source_kw == pytest.approx(2000)
    with pytest.raises(tl.NoSolutionError, match="Set regulated to false"):
        tl.power_flow(network.replace(tie.replace(closed=True)))


def test_spice_gets_the_whole_impedance(tmp_path):
    def cards(source):
        warnings = tl.write(tl.Network([source, LOAD]), tmp_path / "case.cir")
        assert ("without regulation" in str(warnings)) == source.regulated
        return [line for line in (tmp_path / "case.cir").read_text().split("\n") if line[:1] != "*"]

    assert cards(HELD) == cards(HELD.replace(regulated=False))


def harmonic_case(kw, **source):
    return tl.Network([
        tl.Source(name="g", bus="b", kv=20, z1_ohm=(1, 8), regulated=True, **source),
        tl.Spectrum(name="drive", orders=(1, 5), percent=(100, 20)),
        tl.Spectrum(name="background", orders=(1, 7), percent=(100, 2.5)),
        tl.Load(name="plain", bus="b", kv=20, kw=kw, pf=0.8),
        tl.Load(name="drive", bus="b", kv=20, kw=1000, pf=1, spectrum="drive"),
    ])  # fmt: skip


def test_the_harmonic_limits_take_its_short_circuit_current():
    result = tl.harmonics(harmonic_case(2000), bus="b")
    # Isc = 11,547 V/8.06 Ω = 1432 A and I_L = 97 A, so the row below a ratio of 20 applies.
    tdd = result.checks[result.checks["check"] == "current_tdd"]
    assert tdd["limit"].tolist() == [5]


def test_its_spectrum_is_a_share_of_the_voltage_that_it_holds():
    result = tl.harmonics(harmonic_case(12000, spectrum="background"), orders=[7], damping="none")
    assert result.checks["value"].iloc[0] == pytest.approx(2.5)
