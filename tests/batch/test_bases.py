"""A batch over the feeders of a BDGD."""

import csv
import math
import shutil
from pathlib import Path

import pytest

import trafolab as tl
from tests.formats.bdgd.synthetic import LATITUDE, LONGITUDE, monthly, small_layers, write_base
from trafolab.batch.run import run_batch
from trafolab.batch.search import find_cases
from trafolab.equipment.bus import Bus
from trafolab.network.geography import geographic_points


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    """Two feeders, whose most loaded transformer is F2_t2."""
    layers = small_layers()
    layers["UCBT"][-1] |= monthly(30_000)
    return write_base(tmp_path_factory.mktemp("bases") / "town.gdb.zip", layers)


def rows(name):
    with Path("out", f"{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_base_stands_for_its_feeders(base, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(base, "a.gdb.zip")
    shutil.unpack_archive(base, "sub")
    Path("photos.zip").touch()
    Path("broken.gdb.zip").touch()

    def names(*arguments):
        return list(find_cases(arguments, Path("out")))

    both, inner = ["a.gdb.zip::F1", "a.gdb.zip::F2"], Path("sub", "base.gdb")
    assert names("a.gdb.zip", "./a.gdb.zip::F1") == both
    assert names("a*.zip::F2") == both[1:]
    assert names(".") == [*both, "broken.gdb.zip", f"{inner}::F1", f"{inner}::F2"]


def test_one_table_of_all_transformers_with_their_places(batch, base):
    answer = batch("", base, f"{base}::F9").json
    assert [case["status"] for case in answer["cases"]] == ["solved", "solved", "bad input"]
    assert "only the peak hour" in answer["warnings"][0]
    assert "town-F1-" in answer["cases"][0]["result"]
    worst, *others = rows("transformers")
    assert (worst["case"], worst["name"], len(others)) == (f"{base}::F2", "F2_t2", 3)
    place = float(worst["longitude"]), float(worst["latitude"])
    assert place == pytest.approx((LONGITUDE + 0.01, LATITUDE + 0.01), abs=1e-6)


@pytest.mark.parametrize("name", ["a.gdb.zip", "a.gdb"])
def test_resuming_notices_a_changed_base_also_through_extends(batch, name):
    Path("plan.toml").write_text(f'format = 1\nextends = "{name}::F1"\n')
    layers = small_layers(["F1"])
    write_base(name, layers)
    first, second = (batch(f"{name} plan.toml").json for _ in range(2))
    assert (first["converged"], first["reused"], second["reused"]) == (True, 0, 2)
    layers["UCBT"][0] |= monthly(900)
    write_base(name, layers)
    third = batch(f"{name} plan.toml").json
    assert third["reused"] == 0
    assert third["cases"][1]["source_kw"] > first["cases"][1]["source_kw"]


def test_a_year_gives_the_declared_energy_and_a_map(batch, base):
    answer = batch("--study series --ambient 25 --report year.html", base).json
    assert answer["cases"][0]["declared_supply_kwh"] == pytest.approx(12 * 1.04 * 12_600)
    assert answer["cases"][0]["source_kwh"] == pytest.approx(12 * 12_600, rel=0.06)
    assert not answer["warnings"]
    assert "1: F2_t2 (F2)" in Path("year.html").read_text(encoding="utf-8")


def test_maps_in_degrees_keep_the_shape_of_the_ground(batch, base):
    network = tl.read(f"{base}::F1")
    figures = run_batch([str(base)], Path("out"), "flow", {}).plot(), tl.power_flow(network).plot()
    for figure in figures:
        (aspect,) = {ax.get_aspect() for ax in figure.axes} - {"auto"}
        assert aspect == pytest.approx(1 / math.cos(math.radians(LATITUDE)), rel=1e-3)
    in_km = [
        bus.replace(x=98 * (bus.x - LONGITUDE), y=111 * (bus.y - LATITUDE))
        for bus in network.all(Bus)
    ]
    assert geographic_points(network) and not geographic_points(network.replace(*in_km))


def test_dask_gives_the_local_table(batch, base, tmp_path):
    distributed = pytest.importorskip("distributed")
    batch("", base)
    local = rows("transformers")
    shutil.rmtree("out")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=tmp_path,
    ) as cluster:
        assert batch(f"--scheduler {cluster.scheduler_address}", base).json["converged"]
    for near, far in zip(local, rows("transformers"), strict=True):
        assert (near["name"], near["longitude"]) == (far["name"], far["longitude"])
        assert float(near["loading_percent"]) == pytest.approx(float(far["loading_percent"]))


def test_a_batch_passes_on_repairs_assumptions_and_doubts(tmp_path):
    layers = small_layers()
    layers["UCBT"][-1] |= monthly(30_000)
    layers["UNTRMT"][0]["TAP"] = 5.0
    base = write_base(tmp_path / "dirty.gdb.zip", layers)
    result = run_batch([str(base)], tmp_path / "out", "series", {"ambient": "25", "steps": 24})
    cautions = result.transformers.set_index("name")["caution"].fillna("")
    repaired = [name for name, text in cautions.items() if "repaired data" in text]
    assert repaired == [layers["UNTRMT"][0]["COD_ID"]]
    assert "TAP" in (tmp_path / "out" / "repairs.csv").read_text(encoding="utf-8-sig")
    assert any("repairs.csv" in text for text in result.warnings)
    tl.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "No default stood in" not in page
    assert "a normal life of 180,000 h" in page
