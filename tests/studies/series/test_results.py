"""The tables of a series against single flows and closed forms, and where the voltages go."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import trafolab as tl
from tests.studies.series.single_flows import random_scale, single_flows, wave
from tests.support import transformer
from trafolab.studies.series import study


@pytest.mark.parametrize("controls", [True, False])
def test_tables_sum_up_the_single_flows(controls):
    network = tl.read("example:solar-day")
    scale = random_scale(network, 20, high=1.5)
    band = (0.98, 1.02)
    series = tl.time_series(network, load_scale=scale, step_s=900, band=band, controls=controls)
    flows = single_flows(network, scale, controls)

    def stacked(table, column):
        return np.array([getattr(flow, table)[column] for flow in flows])

    for part in ("load", "no_load"):
        energy = stacked("losses", f"{part}_kw").sum(axis=0) / 4
        assert series.losses[f"{part}_kwh"].to_numpy() == pytest.approx(energy, rel=1e-6, abs=1e-9)
    assert series.losses["name"].tolist() == flows[0].losses["name"].tolist()
    assert series.losses_kwh == pytest.approx(sum(flow.losses_kw for flow in flows) / 4)
    assert series.steps["source_kvar"].tolist() == pytest.approx(
        [f.source_kvar for f in flows], abs=1e-3
    )
    pu, table = stacked("voltages", "pu"), series.voltages
    assert table["min_pu"].to_numpy() == pytest.approx(pu.min(axis=0), abs=1e-8)
    assert table["max_pu"].to_numpy() == pytest.approx(pu.max(axis=0), abs=1e-8)
    assert table["min_at"].tolist() == (pu.argmin(axis=0) / 4).tolist()
    assert table["below_h"].tolist() == ((pu < band[0]).sum(axis=0) / 4).tolist()
    assert table["above_h"].tolist() == ((pu > band[1]).sum(axis=0) / 4).tolist()
    unbalance = stacked("unbalance", "negative_percent").max(axis=0)
    assert series.unbalance["max_percent"].to_numpy() == pytest.approx(unbalance, abs=1e-6)
    loading = np.array(
        [f.branches.query("kind == 'transformer'")["loading_percent"].max() for f in flows]
    )
    (row,) = series.transformers.itertuples()
    assert row.max_loading_percent == pytest.approx(loading.max())
    assert row.overloaded_h == (loading > 100).sum() / 4 > 0


def test_losses_of_a_transformer_follow_its_nameplate():
    """At rated current the load loss is that of the plate, and it falls with the square."""
    load = tl.Load(name="l", bus="lv", kv=0.38, kw=100, model="current")
    unit = transformer("Dyn11", no_load_loss_kw=0.3)
    network = tl.Network([tl.Source(name="s", bus="hv", kv=13.8), unit, load])
    (row,) = tl.time_series(network, load_scale=[1, 0.5] * 12).losses.itertuples()
    assert row.load_kwh == pytest.approx(12 * 1.25, rel=0.01)
    assert row.no_load_kwh == pytest.approx(24 * 0.3, rel=0.01)


def through_one_ohm(kv, volts, band):
    """A series in which a single-phase load of constant current sees these voltages."""
    source = tl.Source(name="s", bus="b", conductors="a", kv=kv, pu=1.2, z1_ohm=(1, 0))
    load = tl.Load(name="l", bus="b", conductors="a", kv=kv, kw=kv, model="current")
    network = tl.Network([source, load])
    return tl.time_series(network, load_scale=1200 * kv - np.array(volts), band=band).voltages.iloc[
        0
    ]


def test_prodist_tells_precarious_from_critical():
    """At 127 V: adequate from 117 to 133 V, and critical below 110 and above 135 V."""
    row = through_one_ohm(
        0.127, [127, 117.1, 132.9, 116.9, 110.1, 134, 109.9, 135.1, 127, 127], "prodist"
    )
    assert (row["drp_percent"], row["drc_percent"]) == pytest.approx((30, 20))
    assert (row["below_h"], row["above_h"]) == (3, 2)


@pytest.mark.parametrize(
    ("kv", "band", "below", "above"),
    [(0.12, "ansi-a", 2, 2), (0.12, "ansi-b", 1, 1), (7.2, "ansi-a", 3, 2), (7.2, "ANSI-B", 2, 1)],
)
def test_ansi_ranges_depend_on_the_voltage_level(kv, band, below, above):
    row = through_one_ohm(kv, np.array([109, 113, 116, 120, 126.5, 128]) * kv / 0.12, band)
    assert (row["below_h"], row["above_h"]) == (below, above)


def test_voltages_stream_to_parquet(tmp_path):
    network, path = tl.read("example:ieee13"), tmp_path / "volts.parquet"
    frame = pd.DataFrame(
        {"loads": wave(900)}, pd.date_range("2025-01-01", periods=900, freq="15min")
    )
    series = tl.time_series(network, frame, controls=False, volts_file=path, threads=2)
    rows = pd.read_parquet(path)
    phasors = (rows["volts"] * np.exp(1j * np.radians(rows["angle_deg"]))).to_numpy()
    assert np.abs(phasors - series.volts.ravel()).max() < 1e-9
    last = pd.read_parquet(path, filters=[("step", "==", 899)])
    assert list(zip(last["bus"], last["conductor"], strict=True)) == series.nodes
    assert set(last["time"]) == {frame.index[-1]}
    assert [file.name for file in tmp_path.iterdir()] == ["volts.parquet"]


def test_the_file_of_voltages_never_replaces_the_profiles(tmp_path):
    path = tmp_path / "loads.parquet"
    pd.DataFrame({"loads": [1.0]}).to_parquet(path)
    with pytest.raises(tl.InputError, match="is an input"):
        tl.time_series(tl.read("example:ieee13"), path, volts_file=path)


@pytest.mark.parametrize("streams", [False, True])
def test_memory_hardly_grows_with_the_steps(streams, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "KEPT_BYTES", 0)
    network, peaks = tl.read("example:ieee34"), []
    options = {
        "controls": False,
        "threads": 1,
        "progress": False,  # A slow run would import the bar's library, which takes 2 MB.
        "volts_file": tmp_path / "v.parquet" if streams else None,
    }
    for steps in (1000, 10_000, 20_000):  # The first run loads the kernels.
        tracemalloc.start()
        series = tl.time_series(network, load_scale=wave(steps), **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert 16 * len(series.nodes) > 1000
    assert (peaks[2] - peaks[1]) / 10_000 < 100


def test_voltages_that_were_not_kept_are_never_those_of_other_loads():
    scale = wave(5)
    series = tl.time_series(tl.read("example:ieee13"), load_scale=scale, keep_volts=False)
    scale[2] = 0
    with pytest.raises(tl.InputError, match="load_scale has changed"):
        _ = series.volts


def test_the_command(trafolab, tmp_path):
    files = {"--csv": "tables", "--excel": "day.xlsx", "--plot": "day.png", "--report": "day.html"}
    flags = [word for flag, name in files.items() for word in (flag, tmp_path / name)]
    answer = trafolab("series example:solar-day --band 0.9,0.93,1.05,1.07 --json", *flags).json
    day = tl.time_series(tl.read("example:solar-day"), band=(0.9, 0.93, 1.05, 1.07))
    assert answer == json.loads(json.dumps(day.to_dict()))
    assert answer["step_count"] == len(pd.read_csv(tmp_path / "tables" / "steps.csv")) == 24
    assert "Taps and capacitors" in (tmp_path / "day.html").read_text(encoding="utf-8")
    assert "DRP" in trafolab("series example:solar-day --band prodist").out


def test_the_command_with_dates_and_with_no_solution(trafolab, tmp_path):
    path = tmp_path / "loads.csv"
    path.write_text("time,loads\n01/02/2025,1\n02/02/2025,0.5\n")
    answer = trafolab("series example:ieee4 --day-first --json --profiles", path).json
    assert (answer["step_s"], answer["steps"][1]["time"]) == (86400, "2025-02-02T00:00:00")
    path.write_text("loads\n9\n")
    outcome = trafolab("series example:ieee4 --profiles", path)
    assert outcome.status == 1
    assert "the voltage collapses" in outcome.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load_scale": np.ones((5, 2))}, r"shape \(5, 2\); expected .* steps × 4 loads"),
        ({"load_scale": [[1, 1, np.nan, 1]]}, "nan at step 0 for load 'farms'"),
        ({"load_scale": []}, "one number for each step"),
        ({"load_scale": "half"}, "one number for each step"),
        ({"load_scale": [1j]}, "real multipliers"),
        ({"load_scale": pd.DataFrame({"town": [1.0]})}, "read by position"),
        ({"load_scale": [1, 1], "generation_scale": [1]}, "has 2 steps and generation_scale has 1"),
        ({"load_scale": [1], "steps": 2}, "has only 1"),
        ({"steps": 10**9}, "from 1 to 10,000,000"),
        ({"profiles": "yearly", "step_s": 1}, "the limit is 10,000,000"),
        ({"profiles": np.ones(3)}, "as load_scale"),
        ({"step_s": 0}, "step_s = 0"),
        ({"threads": 0}, "threads = 0"),
        ({"band": "ansi"}, "Did you mean 'ansi-"),
        ({"band": (95, 105)}, "limits per unit"),
        ({"volts_file": "volts.csv"}, "must end in .parquet"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(tl.InputError, match=words):
        tl.time_series(tl.read("example:solar-day"), **options)
