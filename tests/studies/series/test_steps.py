"""Each step of a series equals a single power flow."""

import json

import numpy as np
import pytest

import trafolab as tl
from tests.solvers.test_random_networks import RandomFeeder
from tests.studies.series.single_flows import (
    assert_each_step_is_a_flow,
    distance_pu,
    random_scale,
    scaled,
    wave,
)
from tests.support import FEEDERS, needs_feeders, transformer
from trafolab.solvers.blocks import kernel

SUPPLY = [
    tl.Source(name="s", bus="in", kv=12.47, pu=1.08, z1_ohm=(0.1, 1)),
    tl.LineCode(name="c", z1_ohm=(0.3, 0.6), z0_ohm=(0.6, 1.8), c1_nf=10, c0_nf=5),
    tl.Line(name="f", from_bus="in", to_bus="far", code="c", length_km=6),
]
LOAD = tl.Load(name="l", bus="far", kv=12.47, kw=(1200, 900, 700), pf=0.9)
BAND = tl.VoltageLimits(min_pu=0.95, max_pu=1.05, low_pu=0.5)
ZIP = {"model": "zip", "zip_shares": (0.2, 0.3, 0.5, 0.6, -0.1, 0.5)}
MODELS = {
    "power": {},
    "current": {"model": "current"},
    "impedance": {"model": "impedance"},
    "zip": ZIP,
    "exponential": {"model": "exponential", "exponents": (0.7, 2.6)},
    "steep": {"model": "exponential", "exponents": (1.5, 5.5)},
    "limited": {"limits": BAND},
    "limited exponential": {"model": "exponential", "exponents": (0.8, 3.0), "limits": BAND},
    "below the ramp": {"limits": tl.VoltageLimits(min_pu=1.02, low_pu=0.97)},
    "cutoff": ZIP | {"limits": tl.VoltageLimits(min_pu=0.5, cutoff_pu=0.97)},
}
CONNECTIONS = {
    "wye": {},
    "delta": {"connection": "delta"},
    "open delta": {"connection": "open-delta", "kw": (1500, 900)},
    "one leg": {"conductors": "b", "kv": 7.2, "kw": 800},
}


@pytest.mark.parametrize("connection", CONNECTIONS)
@pytest.mark.parametrize("model", MODELS)
def test_every_load_model_and_connection_in_every_region(model, connection):
    network = tl.Network([*SUPPLY, LOAD.replace(**MODELS[model], **CONNECTIONS[connection])])
    series, _ = assert_each_step_is_a_flow(network, np.array([0, 0.1, 0.6, 1, 1.7, -0.2]))
    assert series._run.retried == 0 or model == "cutoff"


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_with_neutrals_and_meshes(seed):
    network = RandomFeeder(seed, meshed=seed % 2).network
    series, _ = assert_each_step_is_a_flow(network, random_scale(network, 18, seed=seed))
    assert series._run.retried == 0


@pytest.mark.parametrize("group", ["Dd0", "YNd1", "Yy0", "Dyn11", "YNzn5"])
def test_floating_sections(group):
    load = tl.Load(name="l", bus="end", kv=0.38, connection="delta", kw=(30, 20, 10), pf=0.9)
    line = tl.Line(name="f", from_bus="lv", to_bus="end", code="c", length_km=0.1)
    network = tl.Network(
        [tl.Source(name="s", bus="hv", kv=13.8), transformer(group), SUPPLY[1], line, load]
    )
    assert_each_step_is_a_flow(network, np.array([1, 0, 0.3, 1.4]))


def test_a_star_point_that_only_its_load_holds():
    load = LOAD.replace(neutral="open", model="impedance")
    assert_each_step_is_a_flow(tl.Network([*SUPPLY, load]), np.array([1, 0.5, 0, 0.02, 2.5, 1]))


def test_dead_sections_and_networks_without_loads():
    switch = tl.Switch(name="open", from_bus="far", to_bus="dead", closed=False)
    network = tl.Network([*SUPPLY, LOAD, switch, LOAD.replace(name="unserved", bus="dead")])
    series, _ = assert_each_step_is_a_flow(network, wave(3))
    assert "Dead section" in series.warnings[0]
    assert "dead" not in set(series.voltages["bus"])
    series, _ = assert_each_step_is_a_flow(tl.Network(SUPPLY), wave(3))
    assert "there is no load" in series.assumptions[0]


@pytest.mark.parametrize("holds", [{}, {"voltage_pu": 1.04, "min_kvar": -400, "max_kvar": 400}])
def test_generation(holds):
    generator = tl.Generator(name="g", bus="far", kv=12.47, kw=2000, **holds)
    network = tl.Network([*SUPPLY, LOAD, generator])
    loads, sun = wave(5), np.linspace(0, 1, 5)
    series = tl.time_series(network, load_scale=loads, generation_scale=sun)
    for step in range(5):
        flow = tl.power_flow(scaled(scaled(network, loads[step]), sun[step], tl.Generator))
        assert distance_pu(series, step, flow) < 3e-8


def test_a_saturated_reactor_is_not_scaled_with_the_loads():
    assert_each_step_is_a_flow(tl.read("example:compensator"), np.array([1, 0.5, 0, 0.1]))


@pytest.mark.parametrize("threads", [2, 5])
def test_the_answer_does_not_depend_on_the_threads(threads):
    network = tl.read("example:ieee34")
    scale = random_scale(network, 1500)
    one, many = (
        tl.time_series(network, load_scale=scale, controls=False, threads=count, keep_volts=keep)
        for count, keep in ((1, True), (threads, False))
    )
    assert np.array_equal(one.volts, many.volts)
    assert one.to_dict() == many.to_dict()


def test_newton_takes_over_near_the_nose_and_a_collapse_spoils_no_other_step():
    """A lossless line of X = 10 Ω carries at most V²/2X at unity power factor."""
    source = tl.Source(name="s", bus="b", kv=10, z1_ohm=(0, 10))
    network = tl.Network([source, tl.Load(name="l", bus="b", kv=10, kw=5000)])
    shares = np.array([0.5, 0.9995, 1.2, 0.3, *[3] * 4, 0.9995, *[0.7] * 20])
    series = tl.time_series(network, load_scale=shares)
    solvable = shares < 1
    assert not series.converged
    assert series.steps["converged"].tolist() == solvable.tolist()
    assert np.isnan(series.volts[~solvable]).all()
    expected = np.sqrt((1 + np.sqrt(1 - shares[solvable] ** 2)) / 2)
    assert np.abs(series.volts[solvable, 0]) * 3**0.5 / 1e4 == pytest.approx(expected, abs=1e-8)
    assert series.voltages["min_pu"].min() == pytest.approx(expected.min())
    assert series.source_kwh == pytest.approx(5000 * shares[solvable].sum())
    assert "5 of 29 steps have no solution" in series.warnings[0]
    assert "At step 2: no solution: the voltage collapses at bus 'b'" in series.warnings[0]


def test_a_series_without_any_solution_still_has_its_tables():
    series = tl.time_series(tl.Network([*SUPPLY, LOAD]), load_scale=[1e3, 1e20], band="prodist")
    answer = json.loads(json.dumps(series.to_dict(), allow_nan=False))
    assert (answer["failed_steps"], answer["min_pu"], answer["losses_kwh"]) == (2, None, 0)
    assert "WITHOUT A SOLUTION" in repr(series)


@needs_feeders
@pytest.mark.parametrize(
    "name", ["ieee4_yyd", "ieee4_oyod_unbal", "ieee37", "ieee123", "nev", "autotrans"]
)
def test_published_feeders_with_their_controls(name):
    index = {entry["name"]: entry for entry in json.loads((FEEDERS / "index.json").read_text())}
    network = tl.read(FEEDERS / index[name]["master"])
    assert_each_step_is_a_flow(network, random_scale(network, 3) * [[1], [0.3], [1.2]])


@pytest.mark.parametrize("factor", [256, 1.001])
def test_a_kernel_that_is_wrong_solves_no_step(factor, monkeypatch):
    network, scale = tl.read("example:ieee13"), np.linspace(0.5, 1, 40)
    right = tl.time_series(network, load_scale=scale, controls=False).volts
    solve_block = kernel.solve_block

    def broken(*arguments):
        outcome = solve_block(*arguments)
        arguments[5].vector[:] *= factor
        return outcome

    monkeypatch.setattr(kernel, "solve_block", broken)
    series = tl.time_series(network, load_scale=scale, controls=False)
    assert series.volts == pytest.approx(right, rel=1e-6, abs=1e-4)


def test_one_step_without_a_solution_leaves_the_others_to_the_kernel():
    limits = tl.VoltageLimits(min_pu=0.01, low_pu=0.001)
    source = tl.Source(name="s", bus="x", kv=0.4, z1_ohm=(0.1, 0.1))
    network = tl.Network([source, tl.Load(name="l", bus="x", kv=0.4, kw=100, limits=limits)])
    scale = np.linspace(0.4, 0.8, 40)
    scale[10] = 30
    series = tl.time_series(network, load_scale=scale)
    assert series._run.retried == 1
