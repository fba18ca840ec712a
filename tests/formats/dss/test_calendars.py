"""Typical days and monthly energies give the same year in OpenDSS."""

import numpy as np
import pytest

import trafolab as tl
from tests.support import ROOT
from trafolab.formats.dss.write import calendars

dss = pytest.importorskip("dss")

SAVED = tl.read(ROOT / "tests" / "data" / "releases" / "calendar.toml")
SHOP, ROOF = SAVED.get(tl.Load, "shop"), SAVED.get(tl.Generator, "roof")
DAY = tl.Profile(name="day", values=(0.4, 1), interval_s=43200, start="2024-04-01")
CASE = SAVED.replace(
    DAY,
    SHOP.replace(daily="day"),
    SHOP.replace(name="new", kw=0, daily="day", monthly_kwh=(0, 0, 0, *[2000] * 9)),
    ROOF.replace(daily="day", kva=5, inverter=tl.Inverter()),
    ROOF.replace(name="engine", kw=1, daily="day"),
)


def supply_in_opendss(path, mode, steps):
    engine = dss.DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Command = f'Redirect "{path}"'
    engine.Text.Command = f"Set mode={mode} stepsize=12h number=1"
    for _ in range(steps):
        engine.ActiveCircuit.Solution.Solve()
        yield -engine.ActiveCircuit.TotalPower[0]


@pytest.mark.parametrize("mode", ["snapshot", "daily", "yearly"])
def test_opendss_gives_the_same_supply(mode, tmp_path):
    warnings = tl.write(CASE, tmp_path / "case.dss")
    assert not any("share one" in warning for warning in warnings)
    ours = [tl.power_flow(CASE).source_kw]
    if mode != "snapshot":
        ours = tl.time_series(CASE, mode, progress=False).steps["source_kw"]
    theirs = list(supply_in_opendss(tmp_path / "case.dss", mode, len(ours)))
    np.testing.assert_allclose(theirs, ours, atol=2e-3)


def test_shared_shapes_keep_the_total_and_are_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(calendars, "MAX_OWN_VALUES", 0)
    warnings = tl.write(CASE, tmp_path / "case.dss")
    assert any("not the energy of each" in warning for warning in warnings)
    ours = tl.time_series(CASE, "yearly", progress=False).steps["source_kw"]
    theirs = list(supply_in_opendss(tmp_path / "case.dss", "yearly", len(ours)))
    np.testing.assert_allclose(theirs, ours, atol=2e-3)
