"""Neither a warm start nor the handling of heavy loads changes a result."""

import numpy as np
import pytest
from scipy.optimize import brentq

import trafolab as tl
from tests.support import volts_of
from trafolab.network.assembly import compile_network
from trafolab.numerics.factors import Factors
from trafolab.solvers import newton
from trafolab.solvers.fixed_point import DenseSolver, is_balanced

OHMS = 1 + 2j
LIMITS = tl.VoltageLimits(min_pu=0.9, low_pu=0.5)


def one_load(ohms=OHMS, **fields):
    """A load of 1 kV behind an impedance, so that ohms are per unit of 1 MVA."""
    source = tl.Source(name="s", bus="x", conductors="a", kv=1, z1_ohm=(ohms.real, ohms.imag))
    return tl.Network([source, tl.Load(name="l", bus="x", conductors="a", kv=1, **fields)])


def fresh(network, **options):
    return tl.power_flow(tl.Network(network.elements), **options)


def limited_pu(mw):
    """The voltage of `one_load` with `LIMITS`: its current is linear in it between the limits."""

    def amps(u):
        return mw * (1 / u if u > 0.9 else np.interp(u, [0, 0.5, 0.9], [0, 0.5, 1 / 0.9]))

    return brentq(lambda u: abs(u + OHMS * amps(u)) - 1, 1e-6, 1)


def test_nodes_and_volts_are_those_of_the_table():
    flow = tl.power_flow(tl.read("example:ieee13"))
    assert dict(zip(flow.nodes, flow.volts, strict=True)) == pytest.approx(volts_of(flow))
    assert not flow.volts.flags.writeable


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "solar-farm", "ieee14-sags"])
def test_a_loop_over_edits_gives_the_answers_of_fresh_networks(name):
    network, random = tl.read(f"example:{name}"), np.random.default_rng(0)
    network = tl.power_flow(network).network
    devices = [*network.all(tl.Load), *network.all(tl.Generator)]
    for _ in range(12):
        device = devices[random.integers(len(devices))]
        kw = np.multiply(device.kw, random.choice([0, 0.9, 1.2])).tolist()
        edit = network.replace(device.replace(kw=kw))
        flow, expected = tl.power_flow(edit), fresh(edit)
        assert flow.volts == pytest.approx(expected.volts, rel=3e-7, abs=1e-6)
        assert flow.losses_kw == pytest.approx(expected.losses_kw, rel=1e-6)
        assert flow.taps["position"].tolist() == expected.taps["position"].tolist()
        assert flow.warnings == expected.warnings


@pytest.mark.parametrize("model", ["power", "impedance"])
def test_a_small_edit_starts_from_the_last_solution_and_its_factors(model):
    network = tl.read("example:ieee13")
    load = network.all(tl.Load)[0].replace(kw=100, model=model)
    first = tl.power_flow(network := network.replace(load), controls=False)
    second = tl.power_flow(network.replace(load.replace(kw=100.01)), controls=False)
    assert second.iterations <= first.iterations / 2
    assert second._solved.first.circuit.factors is first._solved.circuit.factors


def test_repeating_a_power_flow_gives_identical_results():
    network = tl.read("example:ieee13")
    edit = network.replace(network.all(tl.Load)[0].replace(kw=1))
    for case in (network, edit):
        assert tl.power_flow(case).to_dict() == tl.power_flow(case).to_dict()


def test_a_collapsed_state_is_not_carried_into_a_network_that_has_two_solutions():
    """At 600 kW the load is either on the upper branch, or an impedance far below its limit."""
    limits = tl.VoltageLimits(min_pu=0.4)
    network = one_load(0.7j, kw=5000, limits=limits)
    assert abs(tl.power_flow(network).volts[0]) < 500
    lighter = network.replace(network.get(tl.Load, "l").replace(kw=600))
    upper = np.sqrt(0.5 + np.sqrt(0.25 - 0.42**2))
    assert abs(tl.power_flow(lighter).volts[0]) == pytest.approx(1e3 * upper)


def test_a_load_whose_power_jumps_ends_where_a_fresh_start_does():
    """Just below 0.95 pu it draws half as much again, which holds it there once it has fallen."""
    limits = tl.VoltageLimits(min_pu=0.95, zip_below=(0, 0, 1.5, 0, 0, 1.5))
    network = one_load(0.1 + 0j, kw=600, limits=limits)
    assert abs(tl.power_flow(network).volts[0]) < 950
    lighter = network.replace(network.get(tl.Load, "l").replace(kw=400))
    assert abs(tl.power_flow(lighter).volts[0]) == pytest.approx(500 + 1e3 * np.sqrt(0.25 - 0.04))


@pytest.mark.parametrize("method", ["auto", "nodal", "sweep"])
def test_loads_that_have_become_impedances_need_no_newton(method):
    flow = tl.power_flow(one_load(kw=1000, limits=LIMITS), method=method)
    assert abs(flow.volts[0]) == pytest.approx(1e3 * limited_pu(1.0), rel=1e-7)
    assert flow.method != "newton"


def test_the_kernel_keeps_steps_of_any_load_and_with_any_threads():
    scale = np.random.default_rng(0).choice([0.5, 1, 2], 2400) * np.repeat(
        [0.02, 1, 5, 0.02, 1], 480
    )
    network = one_load(kw=1000, limits=LIMITS)
    one, two = (tl.time_series(network, load_scale=scale, threads=count) for count in (1, 2))
    expected = {mw: limited_pu(mw) for mw in set(scale.tolist())}
    assert abs(one.volts[:, 0]) == pytest.approx([1e3 * expected[mw] for mw in scale], rel=1e-6)
    assert np.array_equal(one.volts, two.volts) and one._run.retried == 0
    assert one.steps["min_pu"].to_numpy() == pytest.approx([expected[mw] for mw in scale], rel=1e-6)


def test_a_load_without_a_solution_costs_few_jacobians(monkeypatch):
    made, jacobian = [], newton._factored_jacobian
    monkeypatch.setattr(
        newton, "_factored_jacobian", lambda *given: made.append(0) or jacobian(*given)
    )
    with pytest.raises(tl.NoSolutionError, match="carries about 25 % of its load"):
        tl.power_flow(one_load(1j, kw=1990))
    assert len(made) <= 30


def test_elements_that_share_a_template_have_their_own_parts_and_legs():
    network = tl.read("example:estate")
    unit, load = network.all(tl.Transformer)[0], network.all(tl.Load)[0]
    open_stars = [load.replace(name=n, conductors="abc", kw=1, neutral="open") for n in "uv"]
    circuit = compile_network(network.replace(unit.replace(name="twin"), *open_stars))
    table, legs, names = circuit.branches, circuit.rated_legs, [*circuit.nodes.names, None]
    for owner, element in enumerate(circuit.elements):
        parts, its_legs = circuit.parts_of(element), np.flatnonzero(legs.owner == owner)
        assert table.terminals[table.rows_of(owner)[1]] == [n for part in parts for n in part.nodes]
        for (first, placed), part in zip(circuit.placed_parts(owner), parts, strict=True):
            assert placed._replace(branches=None) == part._replace(branches=None)
            rows = slice(first, first + len(part.branches.matrix))
            assert table.matrix[rows, rows].toarray() == pytest.approx(
                part.scale * part.branches.matrix
            )
        assert [(names[legs.start[k]], names[legs.end[k]], legs.va[k]) for k in its_legs] == [
            (start, None if end[1] == "g" else end, va) for start, end, va, *_ in element._legs()
        ]


def test_two_additions_that_are_alike_keep_their_own_star_points():
    network = tl.read("example:two-bus")
    for name in "uv":
        load = network.all(tl.Load)[0].replace(name=name, neutral="open", model="impedance")
        assert (load.bus, f"{name}:n") in tl.power_flow(network.replace(load)).nodes


def test_dense_impedances_that_miss_the_equations_are_not_used(monkeypatch):
    network, solve = tl.read("example:ieee13"), Factors.solve
    assert compile_network(network).leg_ohms is not None
    monkeypatch.setattr(Factors, "solve", lambda self, rhs: solve(self, rhs) * (1 + 1e-7))
    assert compile_network(tl.Network(network.elements)).leg_ohms is None


@pytest.mark.parametrize(("error", "is_solved"), [(0, True), (1e-3, False)])
def test_the_dense_solver_judges_a_state_as_the_currents_at_the_nodes_do(error, is_solved):
    circuit, state, va, *_ = tl.power_flow(tl.read("example:ieee13"))._solved.solution

    def excess_in(state):
        return circuit.leg_amps(state, va) - circuit.leg_shunt * (circuit.legs @ state)

    solver = DenseSolver(circuit, circuit.leg_ohms)
    solver.leg_volts(excess_in(state) * (1 + error))
    state = solver.last_state()
    assert solver.is_solved(state, va, 1e-8, excess_in(state)) == is_solved
    assert is_balanced(circuit, state, va, 1e-8) == is_solved
