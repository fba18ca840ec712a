"""Opening a BDGD: what belongs to a feeder, the forms of real bases, the refusals and the cache."""

import os
import shutil
import struct
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import trafolab as tl
from tests.formats.bdgd.synthetic import small_layers, write_base
from trafolab.errors import InputError
from trafolab.formats.bdgd import archive, geodatabase, split
from trafolab.formats.bdgd.base import feeders_in, read_feeder
from trafolab.formats.bdgd.shapes import vertices


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_base(tmp_path_factory.mktemp("base") / "base.gdb")


@pytest.fixture(scope="module")
def expected(folder):
    return read_feeder(folder, "F2")


def zipped(folder, path, *places, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression) as file:
        for place in places or ["base.gdb/"]:
            for table in sorted(folder.iterdir()):
                file.write(table, place + table.name)
    return path


def refusal(path, feeder="F1"):
    with pytest.raises(InputError) as caught:
        read_feeder(path, feeder)
    return str(caught.value)


def test_a_feeder_gets_the_rows_that_were_written_for_it(folder, expected):
    assert (feeders_in(folder), expected.name, expected.year) == (["F1", "F2"], "F2", 2024)
    for layer, rows in small_layers().items():
        written = [row for row in rows if not row.get("COD_ID", "").startswith("F1")]
        for given, read in zip(written, expected.rows(layer), strict=True):
            if points := given.pop("geometry", None):
                np.testing.assert_allclose(read["geometry"], points, rtol=0, atol=1e-8)
            assert given.items() <= read.items()


def test_a_row_follows_its_transformer_and_otherwise_its_own_feeder(tmp_path, monkeypatch):
    monkeypatch.setattr(geodatabase, "ROWS_AT_ONCE", 3)
    layers = small_layers()
    moved, unknown, orphan = layers["UCBT"][:3]
    moved["CTMT"] = "F2"
    unknown |= {"CTMT": "F2", "UNI_TR_MT": "none"}
    orphan |= {"CTMT": None}
    path = write_base(tmp_path / "a.gdb", layers)
    first, second = (
        sorted(row["COD_ID"] for row in read_feeder(path, name).rows("UCBT_tab"))
        for name in ("F1", "F2")
    )
    assert first == ["F1_c1_1", "F1_c2_1", "F1_c2_2"]
    assert second == ["F1_c1_2", "F2_c1_1", "F2_c1_2", "F2_c2_1", "F2_c2_2"]


def test_other_spellings_and_numbers_as_text_give_the_same_rows(tmp_path, expected):
    def respelt(field, value):
        if isinstance(value, float | int):
            return repr(value).replace(".", ",")
        if field in ("TEN_NOM", "TIP_UNID", "TEN_PRI"):
            return float(value)
        return f" {value}  " if isinstance(value, str) else value

    layers = {
        name.lower() + "_tab" * name.startswith("U"): [
            {field.lower(): respelt(field, value) for field, value in row.items()} for row in rows
        ]
        for name, rows in small_layers().items()
    }
    assert read_feeder(write_base(tmp_path / "a.gdb", layers), "f2") == expected


@pytest.mark.parametrize("place", ["", "a/b/BASE.GDB/", "../../outside/", "one\\two\\"])
def test_the_base_may_lie_anywhere_in_the_zip(folder, expected, tmp_path, place):
    split._LAST_SMALL.clear()
    assert read_feeder(zipped(folder, tmp_path / "a.zip", place), "F2") == expected
    assert [file.name for file in tmp_path.iterdir()] == ["a.zip"]


@pytest.mark.skipif(os.name == "nt", reason="Windows does not allow these names")
@pytest.mark.parametrize("name", ["a!b?c#d;{e}.gdb", "zip:/x.gdb", "CSV:ação.gdb", "vsizip/x.gdb"])
def test_a_path_is_only_a_path(folder, expected, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folder, name)
    assert read_feeder(name, "F2") == expected


def test_a_feeder_is_only_a_name(tmp_path):
    names = ["d'Oeste", "x' OR '1'='1", "%", "a::b/c"]
    path = write_base(tmp_path / "a.gdb", small_layers(names))
    for name in names:
        assert {row["CTMT"] for row in read_feeder(path, name).rows("SSDMT")} == {name}


def test_a_table_in_another_format_is_not_opened(folder, tmp_path):
    path = Path(shutil.copytree(folder, tmp_path / "a.gdb"))
    (path / archive.CATALOG).write_text('{"type": "FeatureCollection", "features": []}')
    assert "is not a table of a geodatabase" in refusal(path)


def test_a_missing_or_unknown_feeder(folder):
    assert f"{folder}::F1. It has: F1, F2." in refusal(folder, None)
    assert "no feeder 'north'. Known: F1, F2." in refusal(folder, "north")


def test_without_the_extra(folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    path = shutil.copytree(folder, tmp_path / "a.gdb")
    assert "pip install '.[bdgd]'" in refusal(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda base: base.pop("SEGCON"), "Missing layers: SEGCON."),
        (lambda base: base.update(UNTRD=base.pop("UNTRMT")), "a version before V11"),
        (lambda base: base["CTMT"].clear(), "has no feeder"),
        (lambda base: base["BASE"][0].update(DAT_INC="?", DAT_FNL="-"), "BASE gives no year"),
        (lambda base: base["SSDMT"][0].update(COMP="long"), "SSDMT F1_l1: COMP must be a number"),
        (lambda base: base["SSDMT"][0].update(COMP=np.inf), "SSDMT F1_l1: COMP must be a number"),
    ],
)
def test_wrong_contents(tmp_path, change, message):
    change(layers := small_layers())
    assert message in refusal(write_base(tmp_path / "a.gdb", layers))


def test_a_missing_layer_of_customers_is_warned_of(tmp_path):
    (layers := small_layers()).pop("UCMT")
    (warning,) = tl.read(f"{write_base(tmp_path / 'a.gdb', layers)}::F1").warnings
    assert "lacks the layers UCMT" in warning


def test_a_missing_field(tmp_path):
    layers = small_layers()
    layers["CTMT"] = [{"COD_ID": "F1", "PAC": "1", "TEN_NOM": "49", "TEN_OPE": 1.0}]
    path = write_base(tmp_path / "a.gdb", layers, fill=False)
    assert "the layer CTMT lacks the fields PAC_INI" in refusal(path)


def test_wrong_zips(folder, tmp_path):
    path = tmp_path / "a.gdb.zip"
    assert "holds 2 geodatabases (a.gdb, b.gdb)" in refusal(
        zipped(folder, path, "a.gdb/", "b.gdb/")
    )
    assert "other than Deflate" in refusal(zipped(folder, path, compression=zipfile.ZIP_BZIP2))
    whole = zipped(folder, path, compression=zipfile.ZIP_STORED).read_bytes()
    split._LAST_SMALL.clear()
    for data in (b"", whole[: len(whole) // 2], whole.replace(b"F1_u1_1", b"F1_u1_2")):
        path.write_bytes(data)
        assert "the zip is damaged" in refusal(path)
    zipfile.ZipFile(path, "w").close()
    assert "holds no file geodatabase" in refusal(path)


def test_a_table_that_is_cut_short_loses_no_rows_quietly(folder, tmp_path):
    path = Path(shutil.copytree(folder, tmp_path / "a.gdb"))
    table = next(file for file in path.glob("*.gdbtable") if b"F2_c2_2" in file.read_bytes())
    table.write_bytes(table.read_bytes()[:-400])
    assert "is damaged: the layer UCBT cannot be read" in refusal(path, "F2")


def test_limits(folder, tmp_path, monkeypatch):
    path = zipped(folder, tmp_path / "a.zip")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as file:
        file.writestr("zeros", bytes(11 * 10**6))
    assert "the limit is 200 times" in refusal(path)
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 10**6)
    assert "the zip unpacks to" in refusal(path)
    monkeypatch.setattr(archive, "MAX_MEMBERS", 20)
    assert "files; the limit is 20." in refusal(path)


@pytest.fixture
def splits(tmp_path, monkeypatch):
    """The bases that were split, each of which counts as large."""
    monkeypatch.setenv("TRAFOLAB_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(split, "IN_MEMORY_BYTES", 0)
    done, real = [], split._split
    monkeypatch.setattr(split, "_split", lambda *given: (done.append(given[0].path), real(*given)))
    return done


def test_a_large_base_is_read_once_by_all_workers(folder, expected, splits):
    feeders_in(folder)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(read_feeder, [folder] * 4, ["F2", "F1"] * 2))
    assert found[::2] == [expected] * 2 and splits == [folder]


def test_the_cache_follows_the_base_and_is_bounded(tmp_path, splits, monkeypatch):
    monkeypatch.setattr(split, "CACHE_BYTES", 1)
    for year in (2023, 2024):
        path = write_base(tmp_path / "a.gdb.zip", small_layers(year=year))
        assert read_feeder(path, "F1").year == year
    (file,) = split.cache_folder().glob("*.*")
    file.write_bytes(file.read_bytes()[:5000])
    assert read_feeder(path, "F1").year == 2024 and len(splits) == 3


def test_a_large_base_that_is_damaged_is_read_once_until_it_is_replaced(folder, tmp_path, splits):
    path = zipped(folder, tmp_path / "a.zip", compression=zipfile.ZIP_STORED)
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b"F1_u1_1", b"F1_u1_2"))
    os.utime(path, (1e9, 1e9))
    assert refusal(path, "F1") == refusal(path, "F2") and len(splits) == 1
    assert not list(split.cache_folder().glob("*.*"))
    path.write_bytes(whole)
    assert read_feeder(path, "F1").year == 2024


def test_a_cache_that_cannot_be_written(folder, tmp_path, splits):
    (tmp_path / "cache").touch()
    assert "Set TRAFOLAB_CACHE_DIR" in refusal(folder)


@pytest.mark.parametrize(
    ("shape", "points"),
    [
        (struct.pack(">BI3d", 0, 1001, -50, -20, 700), [(-50, -20)]),
        (struct.pack("<BII6d", 1, 2 + 2**31, 2, 1, 2, 9, 3, 4, 9), [(1, 2), (3, 4)]),
        (struct.pack("<BI2d", 1, 1, 400e3, 6900e3), None),
        (struct.pack("<BI2d", 1, 1, np.nan, np.nan), None),
        (struct.pack("<BII", 1, 2, 2**31), None),
    ],
)
def test_heights_are_dropped_and_so_are_points_that_are_not_degrees(shape, points):
    assert vertices(shape) == points
