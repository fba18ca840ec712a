"""Which format a case has, and the cases that are a part of a file."""

import json
import re
from pathlib import Path

import pytest

import trafolab as tl
from trafolab.cases import locate
from trafolab.formats import registry

PANDAPOWER = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {}}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("case", "file", "part"),
    [
        ("a.gdb.zip::F1", "a.gdb.zip", "F1"),
        (r"C:\data\A.GDB.ZIP::F1", r"C:\data\A.GDB.ZIP", "F1"),
        (r"C:\data\a.gdb\::F1", r"C:\data\a.gdb", "F1"),
        ("a.gdb/::São João/2 #1", "a.gdb", "São João/2 #1"),
        ("a.gdb:::x::y.dss", "a.gdb", ":x::y.dss"),
        ("old::data/a.gdb::F1", "old::data/a.gdb", "F1"),
        ("old::data/a.toml", "old::data/a.toml", None),
        ("a.gdb::", "a.gdb", None),
        (r"C:\a.toml", r"C:\a.toml", None),
    ],
)
def test_a_case_is_split_after_its_file(case, file, part):
    assert registry.split_case(case) == (file, part)


@pytest.mark.parametrize("case", ["a.toml::F", "a.dss::F", "example:two-bus::F"])
def test_a_part_of_a_file_without_parts_is_refused(case):
    tl.write(tl.read("example:two-bus"), "a.toml")
    tl.write(tl.read("example:two-bus"), "a.dss")
    Path("more.toml").write_text(f'format = 1\nextends = "{case}"')
    for given in (case, "more.toml"):
        with pytest.raises(tl.InputError, match="holds one case, so leave out '::F'"):
            tl.read(given)


def test_a_base_is_found_from_the_file_that_extends_it():
    Path("data/a.gdb").mkdir(parents=True)
    Path("cases").mkdir()
    found = locate(r"..\DATA\a.gdb::A\b/C", Path("cases"))
    assert found.path.samefile("data/a.gdb")
    assert (found.part, found.format) == (r"A\b/C", registry.BDGD)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("order", [list, sorted, reversed])
def test_pandapower_is_told_by_its_content(encoding, order):
    document = PANDAPOWER | {"_object": {"name": "x" * 9000}}
    Path("a.json").write_text(json.dumps({k: document[k] for k in order(document)}), encoding)
    assert locate("a.json").format is registry.PANDAPOWER


def test_a_native_case_may_speak_of_pandapower():
    network = tl.read("example:two-bus").replace(description=json.dumps(PANDAPOWER))
    tl.write(network, "a.json")
    assert tl.read("a.json") == network


@pytest.mark.parametrize("document", [{"version": "1.0", "data": {}}, {"format": "CSV"}, [1], {}])
def test_the_json_of_another_program_is_refused(document):
    Path("a.json").write_text(json.dumps(document))
    with pytest.raises(tl.InputError, match="JSON of other programs is not read"):
        tl.read("a.json")


@pytest.mark.parametrize("case", [None, 3, {"bus": []}, tl.Network([])])
def test_what_is_no_case_is_refused(case):
    with pytest.raises(tl.InputError, match="the name of a case or a pandapower network"):
        tl.read(case)


def test_an_imported_file_is_not_replaced():
    Path("a.json").write_text(json.dumps(PANDAPOWER))
    network = tl.read("example:two-bus").replace(files=(str(Path("a.json").resolve()),))
    with pytest.raises(tl.InputError, match="is the pandapower file that this network was read"):
        tl.write(network, "a.json")
    assert json.loads(Path("a.json").read_text()) == PANDAPOWER


@pytest.mark.parametrize(
    "words",
    [
        "convert example:two-bus a.gdb/x.toml",
        "flow example:two-bus --csv a.gdb",
        "flow example:two-bus --report a.gdb/pages/x.html",
        "check example:two-bus --csv a.gdb/out",
        "batch example:two-bus --out a.gdb/out",
    ],
)
def test_nothing_is_written_into_a_geodatabase(trafolab, words):
    Path("a.gdb").mkdir()
    Path("a.gdb", registry.BDGD.marker).touch()
    assert "lies in the geodatabase" in trafolab(words).err
    assert [file.name for file in Path("a.gdb").iterdir()] == [registry.BDGD.marker]


def test_every_format_is_named_in_the_help():
    written = {s for format in registry.FORMATS if format.writer for s in format.suffixes}
    read = {s for format in registry.FORMATS if format.reader for s in format.suffixes}
    for function, suffixes in ((tl.write, written), (tl.read, read - {".zip"})):
        assert suffixes <= set(re.findall(r"(?:\.[a-z]+)+", function.__doc__))
