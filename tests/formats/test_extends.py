"""A case that extends another."""

import pytest

import trafolab as tl
from tests.support import said

SCRIPT = """new circuit.a basekv=11 bus1=MV frequency=50
set defaultbasefrequency=50
new transformer.T1 buses=[MV LV] conns=[delta wye] kvs=[11 .4] kvas=[100 100] xhl=4 normhkva=90
new load.Pump bus1=LV kv=.4 kw=60
new load.Mill bus1=LV kv=.4 kw=30
set voltagebases=[11 .4]
"""
UNIT = """[[transformer]]
name = "{}"
group = "Dyn1"
kva = 250
z_percent = 4
windings = [{{ bus = "MV", kv = 11 }}, {{ bus = "LV", kv = 0.4 }}]
"""


@pytest.fixture
def written(tmp_path):
    (tmp_path / "Master.dss").write_text(SCRIPT)

    def write(text, name="a.toml", extends="Master.dss"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f'format = 1\nextends = "{extends}"\n{text}')
        return tmp_path / name

    return write


def test_elements_are_replaced_added_and_removed_in_any_case_of_a_script(written, tmp_path):
    plant = '[[generator]]\nname = "PV"\nbus = "LV"\nkv = 0.4\nkw = 20'
    network = tl.read(written(f'remove = ["Load.Mill"]\n{UNIT.format("T1")}{plant}'))
    assert [element.name for element in network.elements] == [
        "source",
        "t1",
        "pump",
        "defaultload",
        "PV",
    ]
    assert (network.name, network.frequency_hz, network.voltage_bases_kv) == ("a", 50, (11, 0.4))
    flow = tl.power_flow(network)
    assert flow.source_kw == pytest.approx(40)
    assert flow.assumptions[0] == (
        "a.toml extends Master.dss: replaces transformer 't1'; adds generator 'PV'; removes load 'mill'"
    )
    assert not said(flow.assumptions, "normhkva")
    tl.write(network, tmp_path / "whole.toml")
    assert set(tl.read(tmp_path / "whole.toml").elements) == set(network.elements)


def test_a_chain_is_followed_from_the_folder_of_each_file(written):
    written('remove = ["mill"]', "one/a.toml", "../master.DSS")
    network = tl.read(written('remove = ["pump"]', "b.toml", "one/a.toml"))
    assert not network.all(tl.Load)
    assert len(network.files) == 3
    assert (
        tl.read(written("", extends="example:ieee4")).elements == tl.read("example:ieee4").elements
    )


def test_a_slip_in_the_name_of_a_unit_is_warned_of(written):
    assert said(
        tl.read(written(UNIT.format("t2"))).warnings,
        "a.toml:3",
        "in parallel with transformer 't1'",
    )
    assert not said(tl.read(written('remove = ["t1"]\n' + UNIT.format("t2"))).warnings, "parallel")


def test_a_cycle_is_named_in_full(written):
    written("", "b.toml", "c.toml")
    written("", "c.toml", "./a.toml")
    with pytest.raises(
        tl.InputError, match=r"cycle: .*a.toml extends .*b.toml extends .*c.toml extends .*a.t"
    ):
        tl.read(written("", extends="b.toml"))


@pytest.mark.parametrize(
    ("text", "extends", "words"),
    [
        ("", "a.toml", "cycle"),
        ("", "Mastr.dss", "a.toml: extends: .*Did you mean 'Master.dss'"),
        ("", ".", "a.toml: extends: .*folder"),
        ('remove = ["mil"]', "Master.dss", "a.toml: remove: in Master.dss, .*Did you mean 'mill'"),
        ('remove = "mill"', "Master.dss", "remove = 'mill': expected a list"),
        ("frequency_hz = 60", "Master.dss", "given at 50 Hz"),
        ('[[transformer]]\nname = "t1"\nkva = 9', "Master.dss", "(?s)whole element.*kva = 100"),
    ],
)
def test_what_is_wrong_is_named(written, text, extends, words):
    with pytest.raises(tl.InputError, match=words):
        tl.read(written(text, extends=extends))


def test_the_base_is_no_place_for_an_output(written, trafolab, tmp_path):
    assert trafolab("convert", written(""), tmp_path / "Master.dss").status == 2
    assert (tmp_path / "Master.dss").read_text() == SCRIPT


def test_a_batch_runs_a_case_again_when_its_base_changes_and_lists_all_units(
    written, trafolab, tmp_path
):
    (tmp_path / "load.csv").write_text("loads\n1\n1.4\n")
    cases = written(UNIT.format("t1")), "example:estate"
    words = (
        f"batch --json --workers 1 --study series --ambient 25 --profiles {tmp_path}/load.csv --out"
    )
    tables = []
    for script, reused in ((SCRIPT, 0), (SCRIPT, 2), (SCRIPT.replace("kw=60", "kw=600"), 1)):
        (tmp_path / "Master.dss").write_text(script)
        assert trafolab(words, tmp_path / "out", *cases).json["reused"] == reused
        tables.append((tmp_path / "out" / "transformers.csv").read_text("utf-8-sig").splitlines())
    assert tables[0] == tables[1]
    assert [len(table) for table in tables] == [10] * 3
    assert tables[0][0].endswith("hot_spot_c,life_lost_h,life_years,caution")
    assert [table[1].split(",")[2] for table in tables] == ["oak", "oak", "t1"]
