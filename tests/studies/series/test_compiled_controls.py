"""The kernel of the control loop gives the positions and tables of the loop in Python."""

import numpy as np
import pandas as pd
import pytest

import trafolab as tl
from tests.studies.series.single_flows import assert_each_step_is_a_flow, wave
from tests.studies.series.test_controls_over_time import (
    BANK,
    CHANGER,
    CODE,
    CONTROLS,
    LINE,
    LOAD,
    REGULATOR,
    RELAY,
    SOURCE,
    SWITCHING,
    substation,
)
from trafolab.controls import compiled_loop
from trafolab.studies.series import stepper

FEEDER = [SOURCE, CODE, LINE, LOAD]


@pytest.fixture
def compiled(monkeypatch):
    """Lets the shortest series use the kernel, and counts the steps that it solves."""
    counts, run = [], compiled_loop.CompiledLoop.run

    def counted(*arguments):
        counts.append(len(found := run(*arguments)))
        return found

    monkeypatch.setattr(stepper, "_LEAST_COMPILED_WORK", 0)
    monkeypatch.setattr(compiled_loop.CompiledLoop, "run", counted)
    return counts


def assert_as_in_python(network, monkeypatch, **options):
    series = tl.time_series(network, **options)
    with monkeypatch.context() as patched:
        patched.setattr(stepper, "_LEAST_COMPILED_WORK", np.inf)
        expected = tl.time_series(network, **options)
    pd.testing.assert_frame_equal(series.positions, expected.positions)
    pd.testing.assert_frame_equal(series.steps, expected.steps, rtol=1e-5, atol=1e-3)
    assert series.volts == pytest.approx(expected.volts, abs=1e-3, nan_ok=True)
    assert series.warnings == expected.warnings
    return series


@pytest.mark.parametrize("name", CONTROLS)
def test_each_step_is_a_flow_from_the_positions_of_the_last(name, compiled):
    series, flows = assert_each_step_is_a_flow(tl.Network([*FEEDER, *CONTROLS[name]]), wave(19))
    losses = series.steps["load_loss_kw"] + series.steps["no_load_loss_kw"]
    assert losses.tolist() == pytest.approx([flow.losses_kw for flow in flows], rel=1e-6)
    changes_structure = "floating" in name or "grounds" in name or "ungrounded" in name
    assert sum(compiled) > 15 or changes_structure


def random_feeder(seed):
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    def relay(pt_ratio):
        reverse = tl.ReverseFlow(holds=one_of("output", "input", "neutral"), threshold_kw=50)
        drop = one_of({}, {"z_volts": 4}, {"r_volts": 3, "x_volts": 6})
        return tl.VoltageRelay(
            volts=random.uniform(119, 124), band_volts=one_of(1.5, 2, 3), pt_ratio=pt_ratio,
            ct_amps=200, limit_volts=one_of(None, None, 126), delay_s=one_of(15, 15, 30),
            max_steps=one_of(1, 3, 16), reverse=one_of(None, None, reverse), **drop,
        )  # fmt: skip

    measures, on, off = one_of(
        ("kvar", 400, -100), ("volts", 7000, 7500), ("amps", 110, 70), ("pf", 0.95, -0.98), ("hour", 18, 6)
    )  # fmt: skip
    switching = SWITCHING.replace(measures=measures, on=on, off=off, on_delay_s=one_of(5, 15, 60))
    switching = switching.replace(voltage_phase=one_of(1, 2, "max", "min", "mean"))
    switching = switching.replace(min_volts=one_of(None, 6900), max_volts=one_of(None, 7700))
    changer = CHANGER.replace(relay=relay(60), sensed_phase=one_of(1, 3, "max", "min"))
    curve = one_of(None, tl.Inverter(volt_var=[(0.95, 0.4), (1.05, -0.4)]))
    connection, pt_ratio = one_of(("wye", 60), ("open-delta", 104), ("closed-delta", 104))
    return tl.Network([
        *FEEDER, substation("Dyn1"), changer, BANK, switching,
        REGULATOR.replace(from_bus="far", to_bus="end", connection=connection, relay=relay(pt_ratio)),
        tl.Load(name="end", bus="end", kv=12.47, connection="delta", kw=(300, 200, 400), pf=0.92),
        tl.Generator(name="pv", bus="end", kv=12.47, connection="delta", kw=1200, kva=1500, inverter=curve),
    ])  # fmt: skip


@pytest.mark.parametrize("seed", range(12))
def test_random_settings(seed, compiled, monkeypatch):
    load, sun = np.random.default_rng(seed).uniform(0, 1.1, (2, 40))
    options = {"load_scale": load, "generation_scale": sun, "ambient_c": 30}
    assert_as_in_python(random_feeder(seed), monkeypatch, **options)
    assert sum(compiled) > 0


def test_a_step_without_a_solution_leaves_the_positions_as_they_were(compiled, monkeypatch):
    scale = wave(40)
    scale[[5, 15, 16, 39]] = 40
    network = tl.Network([*FEEDER, REGULATOR, BANK, SWITCHING])
    series = assert_as_in_python(network, monkeypatch, load_scale=scale)
    assert np.flatnonzero(~series.steps["converged"]).tolist() == [5, 15, 16, 39]
    assert sum(compiled) > 20


def test_hunting_is_named(compiled, monkeypatch):
    network = tl.Network([*FEEDER, REGULATOR.replace(relay=RELAY.replace(band_volts=0.6))])
    series = assert_as_in_python(network, monkeypatch, load_scale=wave(40))
    assert "hunts between positions" in series.warnings[0]
    assert sum(compiled) > 0


def test_quiet_steps_go_back_to_whole_blocks(compiled, monkeypatch):
    scale = np.repeat([0.3, 1.0], 1500)
    assert_as_in_python(tl.read("example:ieee34"), monkeypatch, load_scale=scale)
    assert 0 < sum(compiled) < 400


def test_a_loose_tolerance_changes_no_tap():
    network, scale = tl.read("example:ieee34"), np.random.default_rng(0).uniform(0.3, 1, 330)
    loose = tl.time_series(network, load_scale=scale, tolerance=1e-3).positions
    short = tl.time_series(network, load_scale=scale[:180]).positions
    pd.testing.assert_frame_equal(loose[loose["step"] < 180], short)


def test_two_tap_changers_of_one_unit_are_left_to_python(compiled):
    second = CHANGER.replace(
        name="hv", winding=1, sensed_winding=2, relay=RELAY.replace(delay_s=60)
    )
    assert_each_step_is_a_flow(tl.Network([*FEEDER, substation("Dyn1"), CHANGER, second]), wave(19))
    assert not compiled


def test_a_kernel_that_is_wrong_solves_no_step(compiled, monkeypatch):
    run_steps = compiled_loop.run_steps

    def broken(*arguments):
        outcome = run_steps(*arguments)
        arguments[2].vector[:] *= 1.001
        return outcome

    monkeypatch.setattr(compiled_loop, "run_steps", broken)
    assert_each_step_is_a_flow(tl.Network([*FEEDER, REGULATOR]), wave(19))
    assert compiled


@pytest.mark.parametrize("timers", [False, True])
@pytest.mark.parametrize("least_work", [0, np.inf])
def test_reverse_mode_stays_until_the_forward_threshold(least_work, timers, monkeypatch):
    monkeypatch.setattr(stepper, "_LEAST_COMPILED_WORK", least_work)
    reverse = tl.ReverseFlow(holds="neutral", threshold_kw=100)
    relay = tl.VoltageRelay(volts=126, pt_ratio=60, delay_s=0, tap_delay_s=0, reverse=reverse)
    network = tl.Network([
        SOURCE, REGULATOR.replace(relay=relay, ganged=True),
        tl.Load(name="l", bus="out", kv=12.47, kw=1000), tl.Generator(name="g", bus="out", kv=12.47, kw=1000),
    ])  # fmt: skip
    supply_kw = np.array([1000, 50, -50, -500, -50, 50, 50, 500, -50] * 3)
    series = tl.time_series(network, generation_scale=1 - supply_kw / 1000, timers=timers)
    taps = series.positions.set_index("step")["position"].reindex(range(27)).ffill()
    assert (taps == 0).tolist() == [False, False, False, True, True, True, True, False, False] * 3
