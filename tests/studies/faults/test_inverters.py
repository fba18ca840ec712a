"""An inverter feeds a fault with a limited current."""

import math

import numpy as np
import pytest

import trafolab as tl
from tests.support import amps_into, said

RATED_AMPS = 3000 / (math.sqrt(3) * 12.47)
PLANT = tl.Generator(name="p", bus="m", kv=12.47, kw=1500, kva=3000, inverter=tl.Inverter())
FEEDER = (
    tl.Source(name="s", bus="s", kv=12.47, z1_ohm=(0.3, 1.5)),
    tl.LineCode(name="c", z1_ohm=(0.3, 0.4), z0_ohm=(0.7, 1.5)),
    tl.Line(name="l", from_bus="s", to_bus="m", code="c", length_km=5),
    tl.Line(name="k", from_bus="m", to_bus="e", code="c", length_km=5),
)
KINDS = ("3ph", "slg", "ll", "llg")


def network(*more):
    return tl.Network([*FEEDER, *more])


@pytest.mark.parametrize("limit", [None, 1.1])
def test_a_fault_at_its_terminals_takes_its_limit(limit):
    plant = PLANT.replace(inverter=tl.Inverter(current_limit_pu=limit))
    fault = tl.fault(network(plant), "m")
    assert np.abs(amps_into(fault, "p", "m")) == pytest.approx([(limit or 1.2) * RATED_AMPS] * 3)
    assert said(fault.assumptions, "current limit of 1.2") == (limit is None)


def test_a_shallow_sag_leaves_it_its_power():
    rows = tl.fault(network(PLANT), "e", ohms=10).branches.query("name == 'p'")
    assert np.hypot(rows["kw"], rows["kvar"]).sum() == pytest.approx(1500)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fields", [{"kw": 0}, {"kw": 0, "storage": tl.Storage(kwh=100)}])
def test_one_that_is_dark_or_idle_gives_nothing(fields, kind):
    with_it, without = network(PLANT.replace(**fields)), network()
    assert tl.fault(with_it, "e", kind).amps == pytest.approx(tl.fault(without, "e", kind).amps)


@pytest.mark.parametrize(
    ("fields", "is_grounded"),
    [({}, True), ({"neutral": "open"}, False), ({"connection": "delta"}, False)],
)
def test_only_a_grounded_one_gives_zero_sequence(fields, is_grounded):
    amps = amps_into(tl.fault(network(PLANT.replace(**fields)), "m", "slg"), "p", "m")
    assert (abs(amps.sum()) > 1e-6) == is_grounded
    assert np.abs(amps).max() <= 1.2 * RATED_AMPS * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_rows_of_generators_close_kirchhoffs_law(kind):
    machine = tl.Generator(name="g", bus="m", kv=12.47, kw=500, connection="delta")
    fault = tl.fault(network(PLANT, machine), "m", kind)
    total = sum(amps_into(fault, name, "m") for name in "lkpg")
    assert -total == pytest.approx([fault.amps.get(phase, 0) for phase in "abc"], abs=1e-6)


def test_a_scan_is_off_by_no_more_than_it_says():
    case = network(PLANT)
    scan = tl.fault_scan(case)
    spare = (
        1.2 * RATED_AMPS
        - abs(1500 / tl.power_flow(case).inverters["voltage_pu"][0]) / 3000 * RATED_AMPS
    )
    assert said(scan.assumptions, f"{spare * math.sqrt(3) * 12.47:,.0f} kVA more")
    gaps = [
        abs(
            max(map(abs, tl.fault(case, row.bus, row.kind, phases=row.phases).amps.values()))
            - row.amps
        )
        for row in scan.faults.itertuples()
    ]
    assert 0 < max(gaps) < spare


def test_the_area_of_vulnerability_says_the_same():
    area = tl.vulnerable_area(network(PLANT), "m", threshold_pu=0.7)
    assert said(area.assumptions, "inverters keep the current")


def test_an_imposed_sag_is_lifted_by_its_limit_across_the_line():
    sag = tl.inject_sag(network(PLANT), "s", tl.Sag(type="A", residual=0))
    volts = sag.voltages.query("bus == 'm'")["volts"]
    assert volts.tolist() == pytest.approx([1.2 * RATED_AMPS * 2.5] * 3)


def test_a_transient_keeps_its_current_and_warns_of_an_island():
    flow = tl.power_flow(network(PLANT))
    amps = tl.transient(network(PLANT)).signals["rms"]["i_s_a"]
    assert amps == pytest.approx(abs(amps_into(flow, "l", "s")[0]), rel=1e-3)
    opening = tl.Switching(name="o", element="line.l", action="open", time_s=0.02)
    assert said(tl.transient(network(PLANT, opening)).warnings, "generator 'p'", "island")
