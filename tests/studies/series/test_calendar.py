"""Profiles with typical days and dates, monthly energies, and the comparison with declared ones."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import trafolab as tl
from tests.support import ROOT
from trafolab.equipment.declared_energy import checksum_of

SAVED = tl.read(ROOT / "tests" / "data" / "releases" / "calendar.toml")
SHOP, ROOF = SAVED.get(tl.Load, "shop"), SAVED.get(tl.Generator, "roof")
WEEK = SAVED.get(tl.Profile, "week")
CLAIM = SAVED.get(tl.DeclaredEnergy, "feeder").replace(checksum=checksum_of(SAVED.elements))
CASE = SAVED.replace(CLAIM)


def run(network=CASE, *arguments, **options):
    return tl.time_series(network, *arguments, progress=False, **options)


def delivered_kwh(result):
    steps, step = result.steps, result.steps["time"].diff().iloc[1]
    kw = steps["source_kw"] - steps["load_loss_kw"]
    return kw.groupby((steps["time"] - step).dt.month).sum() * (step / pd.Timedelta(hours=1))


@pytest.mark.parametrize("step_s", [None, 3 * 3600])
@pytest.mark.parametrize("cycle", [None, "yearly"])
def test_each_month_of_a_leap_year_has_its_energy(cycle, step_s):
    result = run(CASE, cycle, step_s=step_s)
    times = result.steps["time"]
    assert times.iloc[0] == pd.Timestamp("2024-01-01") + pd.Timedelta(seconds=step_s or 43200)
    assert times.iloc[-1] == pd.Timestamp("2025-01-01")
    expected = np.subtract(SHOP.monthly_kwh, ROOF.monthly_kwh)
    np.testing.assert_allclose(delivered_kwh(result), expected, rtol=1e-6)


def test_typical_days_equal_the_values_written_out():
    values = np.reshape(WEEK.values, (2, 2))[np.array(WEEK.days) - 1].ravel()
    long = run(CASE.replace(WEEK.replace(values=values, days=None)))
    np.testing.assert_allclose(run().steps["source_kw"], long.steps["source_kw"])


def test_a_dated_day_takes_the_factor_of_its_month_and_an_undated_one_kw():
    day = tl.Profile(name="day", values=(0.4, 1), interval_s=43200, start="2024-04-01")
    network = CASE.replace(day, SHOP.replace(daily="day"), ROOF.replace(daily="day"))
    april = run().steps.set_index("time").loc["2024-04-01 12:00":"2024-04-02 00:00", "source_kw"]
    np.testing.assert_allclose(run(network, "daily").steps["source_kw"], april, rtol=1e-7)
    steps = run(network.replace(day.replace(start=None)), "daily").steps
    np.testing.assert_allclose(steps["source_kw"] - steps["load_loss_kw"], [12, 30], rtol=1e-6)


def test_one_number_scales_the_profiles():
    np.testing.assert_allclose(delivered_kwh(run(generation_scale=0)), SHOP.monthly_kwh, atol=0.01)
    expected = 0.5 * np.array(SHOP.monthly_kwh) - ROOF.monthly_kwh
    np.testing.assert_allclose(delivered_kwh(run(load_scale=0.5)), expected, atol=0.01)
    with pytest.raises(tl.InputError, match="finite"):
        run(generation_scale=float("nan"))


def test_a_year_stands_beside_the_declaration():
    result = pickle.loads(pickle.dumps(run()))
    table = result.declared.set_index("period")
    assert list(table.index) == [*(f"2024-{month:02}" for month in range(1, 13)), "2024"]
    assert list(table["declared_supply_kwh"]) == [*CLAIM.supply_kwh, sum(CLAIM.supply_kwh)]
    np.testing.assert_allclose(
        (table["supply_kwh"] - table["losses_kwh"])[:12], delivered_kwh(result), rtol=1e-9
    )
    year = table.loc["2024"]
    assert year["supply_kwh"] == pytest.approx(result.source_kwh)
    assert (year["losses_kwh"], year["declared_losses_kwh"]) == pytest.approx(
        (result.losses_kwh, 400)
    )
    percent = abs(result.losses_kwh / 4 - 100)
    assert f"losses of 400 kWh (computed: {percent:.1f} %" in " ".join(result.conclusion.split())


def test_the_comparison_stays_in_a_conclusion_full_of_failures():
    thin = CASE.get(tl.Line, "street").replace(amps=1)
    lost = tl.Load(name="lost", bus="island", kv=0.4, kw=1)
    result = run(CASE.replace(thin, lost, CLAIM.replace(checksum=None)), band=(0.999, 0.9995))
    assert len({*result.checks.query("verdict == 'fail'")["check"]}) >= 3
    assert "the utility declares" in " ".join(result.conclusion.split())


def test_only_whole_months_of_the_declared_year_are_compared():
    assert list(run(steps=2 * 59).declared["period"]) == ["2024-01"]
    assert "declares" not in run(steps=2 * 365).conclusion
    for result in (run(steps=61), run(step_s=86400), run(CASE.replace(CLAIM.replace(year=2023)))):
        assert "declared" not in result._tables()


def test_a_changed_case_is_not_presented_as_a_check(tmp_path):
    tl.write(CASE, tmp_path / "base.toml")
    assert run(tl.read(tmp_path / "base.toml")).declared["comparable"].all()
    (tmp_path / "more.toml").write_text('format = 1\nextends = "base.toml"\nremove = ["roof"]\n')
    changed = [tl.read(tmp_path / "more.toml"), CASE.replace(SHOP.replace(pf=0.8))]
    for result in (*map(run, changed), run(generation_scale=0)):
        assert not result.declared["comparable"].any()
        assert "no check of it" in " ".join(result.conclusion.split())


def test_a_month_with_an_unsolved_step_has_no_computed_energy():
    result = run(CASE.replace(SHOP.replace(monthly_kwh=(9e5, *SHOP.monthly_kwh[1:]))))
    assert list(result.declared["supply_kwh"].isna()) == [True, *[False] * 11, True]
    assert "declares" not in result.conclusion


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: WEEK.replace(start="1/1/2024"), "expected a date"),
        (lambda: WEEK.replace(days=(1, 3)), "values holds only 2"),
        (lambda: WEEK.replace(interval_s=3600), "needs whole days"),
        (lambda: WEEK.replace(hours=(1, 2, 3, 4)), "remove hours"),
        (lambda: WEEK.replace(days=WEEK.days[:365]), "twelve whole months"),
        (lambda: WEEK.replace(start=None), "twelve whole months"),
        (lambda: WEEK.replace(actual=True), "cannot scale"),
        (lambda: WEEK.replace(values=(0, 0, 0, 0)), "energy in month 1"),
        (lambda: SHOP.replace(yearly=None), "follows none"),
        (lambda: SHOP.replace(pf=None, kvar=3), "pf in place of kvar"),
        (lambda: CLAIM.replace(supply_kwh=None, losses_kwh=None), "give supply_kwh"),
    ],
)
def test_what_cannot_give_the_energies_is_refused(change, message):
    with pytest.raises(tl.InputError, match=re.escape(message)):
        run(CASE.replace(change()))


def test_profiles_that_start_on_different_dates_are_refused():
    other = WEEK.replace(name="other", start="2023-01-01")
    with pytest.raises(tl.InputError, match="need the same start"):
        run(CASE.replace(other, ROOF.replace(yearly="other", monthly_kwh=None)))
