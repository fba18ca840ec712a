"""Customers and generators of a BDGD, on an ideal supply so that their energies can be read at it."""

import cmath
import math
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter as easter_of_dateutil

import trafolab as tl
from tests.support import ROOT
from trafolab.formats.bdgd.base import FeederData, read_feeder
from trafolab.formats.bdgd.calendar import day_types, easter, holidays
from trafolab.formats.bdgd.customers import add_customers
from trafolab.formats.bdgd.declared import add_declared
from trafolab.formats.bdgd.places import Place
from trafolab.formats.bdgd.solar import solar_days
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.problems import Problems

SAMPLE = ROOT.parent / "shared" / "reference" / "importers" / "mux-2024.gdb.zip"
PHASORS = {p: cmath.rect(0.38 / math.sqrt(3), -k * math.tau / 3) for k, p in enumerate("abc")}
PLACES = {
    "abc": Place("x", PHASORS, "g", "t"),
    "ab": Place("x", {p: PHASORS[p] for p in "ab"}, "g", "t"),
    "c": Place("x", {"c": PHASORS["c"]}, "g", "t"),
    "mv": Place("x", PHASORS, "g"),
}
EVENING = np.arange(96) / 95 + 3 * (np.arange(96) // 4 == 19)
DAYS = {"DU": EVENING, "SA": 0.7 * EVENING[::-1], "DO": np.full(96, 0.4)}
KWH = [310.0, 280, 0, 400, 520, 610, 900, 640, 330, 300, 290, 350]


def monthly(kwh):
    return {f"ENE_{m:02}": v for m, v in enumerate(kwh if np.ndim(kwh) else [kwh] * 12, 1)}


def meter(code="1", kwh=KWH, **fields):
    usual = {"COD_ID": code, "PAC": "abc", "FAS_CON": "AN", "TIP_CC": "RES", "SIT_ATIV": "AT"}
    return usual | monthly(kwh) | fields


def imported(year=2024, days=DAYS, **layers):
    curves = [
        {"COD_ID": "RES", "TIP_DIA": day} | {f"POT_{k:02}": v for k, v in enumerate(values, 1)}
        for day, values in days.items()
    ]
    site = {"COD_ID": "t", "POT_NOM": 75.0, "geometry": [(-52.0, -28.0)]}
    data = FeederData("F", year, {"CRVCRG": curves, "UNTRMT": [site], "CTMT": [{}], **layers})
    builder = ImportBuilder(Path("base.gdb"), Problems(lenient=False))
    builder.add(tl.Source, "", name="grid", bus="x", kv=0.38)
    add_customers(builder, data, PLACES)
    add_declared(builder, data)
    assert not builder.problems.has_mistakes
    return builder.network()


def hourly_kw(network, cycle="yearly"):
    """The supply, by the start of each hour."""
    steps = tl.time_series(network, cycle, progress=False).steps
    return steps.set_index(steps["time"] - pd.Timedelta(hours=1))["source_kw"]


def test_easter_and_the_holidays():
    assert all(easter(year) == easter_of_dateutil(year) for year in range(1900, 2201))
    assert {date(2024, 2, 13), date(2024, 3, 29), date(2024, 5, 30)} < holidays(2024)
    assert date(2023, 11, 20) not in holidays(2023)
    assert np.bincount(day_types(2024)[:31]).tolist() == [0, 22, 4, 5]


@pytest.mark.parametrize(("year", "hours"), [(2023, 8760), (2024, 8784)])
def test_each_month_has_the_energy_of_the_base(year, hours):
    shop, roof = meter("2", KWH[::-1], FAS_CON="ABCN"), meter("3", 200.0, POT_INST=3.0)
    kw = hourly_kw(imported(year, UCBT=[meter(), shop], PIP=[meter(FAS_CON="CA")], UGBT=[roof]))
    assert (len(kw), kw.index[0]) == (hours, pd.Timestamp(year, 1, 1))
    expected = 2 * np.array(KWH) + KWH[::-1] - 200
    np.testing.assert_allclose(kw.groupby(kw.index.month).sum(), expected, rtol=1e-7)


def test_each_day_has_the_shape_of_its_type():
    network = imported(UCBT=[meter()])
    kw, hours = hourly_kw(network), {day: v.reshape(24, 4).mean(1) for day, v in DAYS.items()}
    factor = 310 / (22 * hours["DU"].sum() + 4 * hours["SA"].sum() + 5 * hours["DO"].sum())
    for day, kind in ((1, "DO"), (2, "DU"), (6, "SA"), (7, "DO"), (31, "DU")):
        np.testing.assert_allclose(kw[f"2024-01-{day:02}"], factor * hours[kind], atol=1e-5)
    pd.testing.assert_series_equal(hourly_kw(network, "daily"), kw["2024-01-02"])


def test_a_power_flow_is_the_peak_hour_of_the_year():
    network = imported(UCBT=[meter(), meter("2", KWH[::-1])], UGBT=[meter(kwh=90.0, POT_INST=3.0)])
    flow, kw = tl.power_flow(network), hourly_kw(network)
    assert flow.source_kw == pytest.approx(kw.max(), rel=1e-6)
    when = f"{kw.round(6).idxmax():%Y-%m-%d from %H}:00"
    assert any(when in text for text in flow.assumptions)


def test_the_solar_curve_has_the_closed_form_of_a_day():
    latitude = np.radians(-28)
    for month, declination in ((5, np.radians(23.09)), (11, np.radians(-23.05))):
        sunset = np.arccos(-np.tan(latitude) * np.tan(declination))
        hours = np.cos(latitude) * np.cos(declination) * np.sin(sunset)
        hours += sunset * np.sin(latitude) * np.sin(declination)
        assert solar_days(-28)[month].sum() == pytest.approx(24 / np.pi * hours, rel=1e-3)
    kw = -hourly_kw(imported(UGBT=[meter(kwh=200.0, POT_INST=3.0)]))
    assert [(kw[day] > 1e-6).sum() for day in ("2024-06-10", "2024-12-10")] == [12, 14]


@pytest.mark.parametrize(
    ("place", "code", "conductors", "kv", "is_repaired"),
    [
        ("abc", "BN", "b", 0.2194, False),
        ("abc", "AX", "a", 0.2194, False),
        ("abc", "CAN", "ca", 0.38, False),
        ("abc", "ABCN", "abc", 0.38, False),
        ("c", "AN", "c", 0.2194, True),
        ("c", "ABN", "c", 0.2194, True),
        ("ab", "BCN", "ab", 0.38, True),
        ("ab", "ABC", "ab", 0.38, True),
        ("abc", "N", "abc", 0.38, True),
        ("ab", None, "ab", 0.38, True),
    ],
)
def test_a_customer_takes_the_phases_of_its_place(place, code, conductors, kv, is_repaired):
    network = imported(UCBT=[meter(PAC=place, FAS_CON=code)])
    (load,) = network.all(tl.Load)
    assert (load.conductors, load.kv) == (conductors, pytest.approx(kv, abs=1e-4))
    assert load.connection == ("wye" if len(conductors) == 1 else "delta")
    assert len(network._repairs) == is_repaired


@pytest.mark.parametrize(
    ("rows", "kind", "found", "listed_kwh", "kept_kwh"),
    [
        ([meter(PAC="island")], "disconnected", "island has no supply", sum(KWH), 0),
        ([meter(PAC=None)], "disconnected", "no connection point", sum(KWH), 0),
        ([meter(kwh=1e9)], "disconnected", "cannot carry", 12e9, 0),
        ([meter(kwh=[1e9, *[100.0] * 11])], "repaired", "cannot carry", 1200, 1200),
        ([meter(kwh=[-5.0, None, *[100.0] * 10])], "repaired", "in 2 of the months", 1000, 1000),
        ([meter(SIT_ATIV="DS")], "repaired", "inactive", sum(KWH), sum(KWH)),
        ([meter(), meter()], "repaired", "repeats a row", sum(KWH), sum(KWH)),
        ([meter(TIP_CC="?")], "repaired", "missing from CRVCRG", sum(KWH), sum(KWH)),
        ([meter(TIP_CC=None), meter("2", 1.0)], "repaired", "CRVCRG", sum(KWH), sum(KWH) + 12),
    ],
)
def test_dirty_rows_are_listed_with_their_energy(rows, kind, found, listed_kwh, kept_kwh):
    network = imported(UCBT=rows)
    (row,) = network._repairs
    assert (row.kind, row.subject, row.energy_kwh) == (kind, "customer 1", listed_kwh)
    assert found in row.found
    assert sum(sum(load.monthly_kwh) for load in network.all(tl.Load)) == kept_kwh


def test_customers_that_only_look_alike_are_all_kept():
    rows = [meter(), meter(kwh=5.0), meter(None), meter(None), meter("idle", 0.0)]
    network = imported(UCBT=rows)
    assert (len(network.all(tl.Load)), network._repairs) == (4, ())


@pytest.mark.parametrize("days", [{"DU": EVENING}, DAYS | {"SA": -EVENING}])
def test_a_defective_curve_still_gives_the_energy(days):
    network = imported(days=days, UCBT=[meter()])
    assert len(network._repairs) == 1
    assert hourly_kw(network).sum() == pytest.approx(sum(KWH))


@pytest.mark.parametrize(
    ("layer", "fields", "is_solar", "found"),
    [
        ("UGMT", {"POT_INST": 2.0, "PAC": "mv"}, False, "not solar"),
        ("UGBT", {"POT_INST": 20.0, "CEG_GD": "CGH.PH.RS.1"}, False, "registered as CGH"),
        ("UGBT", {"POT_INST": 2.0}, True, "POT_INST is 2 kW"),
        ("UGBT", {"POT_INST": None}, True, "POT_INST is 0 kW"),
    ],
)
def test_an_odd_generator_is_listed_and_injects_its_energy(layer, fields, is_solar, found):
    network = imported(**{layer: [meter(**fields)]})
    kw, (row,) = -hourly_kw(network), network._repairs
    assert found in row.found
    assert kw.sum() == pytest.approx(sum(KWH))
    assert (kw["2024-07-01 02:00"] < 1e-9) == is_solar


def test_the_year_is_compared_with_ctmt():
    head = monthly(KWH) | {"PERD_A4": 30.0, "PERD_B": 10.0, "PERD_MED": 2.0, "PNTBT_01": 7.0}
    result = tl.time_series(imported(UCBT=[meter()], CTMT=[head]), progress=False)
    table = result.declared
    np.testing.assert_allclose(table["supply_kwh"], table["declared_supply_kwh"], atol=1e-4)
    assert table["comparable"].all()
    assert table["declared_losses_kwh"].iloc[-1] == 42
    assert any("7 kWh of non-technical" in text for text in result.assumptions)
    assert not imported(UCBT=[meter()], CTMT=[monthly(0.0)]).all(tl.DeclaredEnergy)


@pytest.mark.skipif(not SAMPLE.exists(), reason="needs the sample base")
@pytest.mark.parametrize(("feeder", "machines"), [("1_TAP2_1", 0), ("2_TAP2_1", 1)])
def test_the_energies_of_the_sample_balance_its_declaration(feeder, machines):
    pytest.importorskip("pyogrio")
    network, (head,) = tl.read(f"{SAMPLE}::{feeder}"), read_feeder(SAMPLE, feeder).rows("CTMT")
    drawn, injected = (
        sum(sum(device.monthly_kwh) for device in network.all(kind))
        for kind in (tl.Load, tl.Generator)
    )
    (declared,) = network.all(tl.DeclaredEnergy)
    lost = declared.losses_kwh + sum(kwh for field, kwh in head.items() if field.startswith("PNT"))
    assert drawn - injected + lost == pytest.approx(sum(declared.supply_kwh), rel=0.008)
    assert sum(generator.inverter is None for generator in network.all(tl.Generator)) == machines
