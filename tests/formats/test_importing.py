"""The import builder, and how its repairs and assumptions reach the user."""

import csv
import pickle
from pathlib import Path

import openpyxl
import pytest

import trafolab as tl
from trafolab.equipment.assumption import Assumption, set_field
from trafolab.equipment.caveats import Caveat, Study
from trafolab.formats import registry
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.problems import Problems

COUNTS = (
    "The import made 30 repairs to the data. The import left out 2 customers that have no supply, "
    "with 1,500 kWh a year."
)


def strength(source):
    field = "short_circuit_mva"
    return Assumption("source strength", field, 100, (50, 400), "MVA", "a test", set_field(field))


def with_secondary(unit, kv):
    return unit.replace(windings=[unit.windings[0], unit.windings[1].replace(kv=kv)])


def secondary_voltage(unit):
    return Assumption("secondary voltage", "kv", 0.4, (0.38, 0.42), "kV", "a test", with_secondary)


def imported(energies=(1200, 300), path=Path("base.gdb.zip"), problems=None):
    builder = ImportBuilder(path, problems or Problems(lenient=False))
    source = builder.add(
        tl.Source, "CTMT 1", name="s", bus="mv", kv=10, short_circuit_mva=100, x_over_r=5
    )
    builder.assume("100 MVA", source, ranges=[strength])
    builder.assume("lines have Z0 = Z1", studies=Study.FAULTS, kinds=["line zero sequence"])
    windings = [tl.Winding(bus="mv", kv=10), tl.Winding(bus="lv", kv=0.4)]
    plate = {"group": "Dyn11", "kva": 400, "z_percent": 4, "load_loss_kw": 4}
    unit = builder.add(tl.Transformer, "UNTRMT 1", name="t", windings=windings, **plate)
    builder.assume("its secondary is at 0.4 kV", unit, ranges=[secondary_voltage])
    builder.note(Caveat("it has no fuse.", Study.PROTECTION, is_warning=True), unit)
    builder.add(tl.Load, "UCBT 1", name="house", bus="lv", kv=0.4, kw=10)
    for k in range(29):
        builder.repair(f"SSDBT {k}", f"span {k}", f"its length is -{k} m", "taken as 1 m")
    builder.repair("UNTRMT 1", "=1+1", "<b>no neutral</b>", "added")
    for k, kwh in enumerate(energies):
        builder.disconnected(f"UCBT {k + 2}", f"customer {k}", "no span reaches it", kwh)
    return builder.network()


@pytest.fixture
def base(tmp_path, monkeypatch):
    """A case in the current folder whose reader gives `imported`."""
    real = registry.function_named

    def inspect(path, part, lenient):
        problems = Problems(lenient=lenient)
        return imported(path=path, problems=problems), problems

    monkeypatch.setattr(
        registry, "function_named", lambda n: inspect if n == registry.BDGD.reader else real(n)
    )
    monkeypatch.chdir(tmp_path)
    Path("base.gdb.zip").touch()
    return "base.gdb.zip::F"


def test_names_are_made_unique_and_a_bad_record_is_refused_at_its_origin():
    builder = ImportBuilder(Path("net.json"), Problems(lenient=False))
    fields = {"bus": "x", "kv": 0.4, "kw": 1}
    loads = [builder.add(tl.Load, "row", name=name, **fields) for name in ("a", "a #2", "a", "a")]
    assert [load.name for load in loads] == ["a", "a #2", "a #3", "a #4"]
    assert builder.add(tl.Load, "net.json: load 7", name="b", bus="x", kv=-1, kw=1) is None
    (error,) = builder.problems.lines("error")
    assert error.startswith("net.json: load 7: load 'b'")
    assert len(builder.network().elements) == 4


def test_the_table_survives_replace_extends_and_pickling(base):
    network = tl.read(base)
    table = network.repairs
    assert table["kind"].value_counts().to_dict() == {"repaired": 30, "disconnected": 2}
    assert table["energy_kwh"].sum() == 1500
    Path("more.toml").write_text(f'format = 1\nextends = "{base}"\nremove = ["house"]')
    load = network.get(tl.Load, "house")
    variants = [network.replace(load.replace(kw=1)), network.replace(name="other")]
    for other in (*variants, tl.read("more.toml"), pickle.loads(pickle.dumps(network))):
        assert other.repairs.equals(table)
    for columns in (table.columns, tl.read("example:two-bus").repairs.columns):
        assert list(columns) == ["kind", "origin", "subject", "found", "done", "energy_kwh"]


@pytest.mark.parametrize(
    "words",
    [
        "flow",
        "series --profiles load.csv",
        "fault --bus lv --kind slg",
        "fault --all",
        "fault --all --standard iec60909",
        "sag inject --bus mv --type C --residual 0.5",
        "harmonics --scan lv --highest-order 3",
        "transient --duration 0.02",
        "transformer --name t",
        "ageing --name t --load-pu 0.5 1 --ambient 20",
        "compare base.gdb.zip::F",
    ],
)
def test_a_study_warns_once_and_has_the_table(base, trafolab, words):
    Path("load.csv").write_text("hour,house\n0,1\n1,2\n")
    answer = trafolab(f"{words} --json", base).json
    assert sum(COUNTS in warning for warning in answer["warnings"]) == 1
    assert len(answer["repairs"]) == 32


def test_the_page_has_the_table_as_text(base, trafolab):
    assert trafolab("flow --report page.html", base).status == 0
    page = Path("page.html").read_text("utf-8")
    assert "no span reaches it" in page
    assert "<b>no neutral" not in page


@pytest.mark.parametrize(
    "study", [tl.power_flow, lambda network: tl.time_series(network, load_scale=[1, 1])]
)
@pytest.mark.parametrize(
    ("energies", "verdict"),
    [((), "pass"), ((0,), "pass"), ((0, 5), "undecided"), ((None,), "undecided")],
)
def test_no_study_passes_with_customers_left_out(study, energies, verdict):
    result = study(imported(energies))
    assert result.verdict == verdict
    assert ("left out" in result.conclusion) == (verdict == "undecided")


def test_check_shows_a_few_of_each_sort_and_writes_all(base, trafolab):
    out = trafolab("check --csv out --excel out.xlsx", base).out
    assert out.count(": repaired: ") + out.count(": disconnected: ") == 20
    for text in ("no neutral", "customer 1: no span reaches it; left out.", "And 12 more", COUNTS):
        assert text in out
    assert "warning: UNTRMT 1: transformer 't': it has no fuse." in out
    assert "assumed: lines have Z0 = Z1." in out
    rows = list(csv.DictReader(Path("out/repairs.csv").read_text("utf-8-sig").splitlines()))
    assert (len(rows), rows[29]["subject"], rows[30]["energy_kwh"]) == (32, "'=1+1", "1200.0")
    assert openpyxl.load_workbook("out.xlsx")["repairs"].max_row == 33
    assert len(trafolab("check --json", base).json["repairs"]) == 32


def test_a_fault_names_what_the_import_assumed_and_varies_it():
    network = imported()
    conclusion = tl.fault(network, "mv", "3ph").conclusion
    assert "assumed values (source strength, line zero sequence, source zero sequence" in conclusion
    assert "line zero sequence" not in tl.power_flow(network).conclusion
    table = tl.sensitivity(tl.fault, network, "mv", "3ph").set_index(["assumption", "check"])
    row = table.loc["source strength", "fault_amps"]
    assert row["high"] / row["low"] == pytest.approx(400 / 50, rel=1e-3)


def test_a_value_that_the_user_gives_is_no_longer_assumed():
    network = imported()
    source = network.get(tl.Source, "s")
    for change, is_assumed in (({"short_circuit_mva": 80}, False), ({"pu": 1.02}, True)):
        result = tl.fault(network.replace(source.replace(**change)), "mv")
        assert ("source strength" in result.conclusion) == is_assumed
        assert ("source 's': 100 MVA" in result.assumptions) == is_assumed


def test_another_edit_of_a_winding_keeps_its_assumption():
    network = imported()
    unit = network.get(tl.Transformer, "t")
    tapped = unit.replace(windings=[unit.windings[0], unit.windings[1].replace(tap=1.02)])
    for edited, is_assumed in ((tapped, True), (with_secondary(unit, 0.41), False)):
        conclusion = tl.power_flow(network.replace(edited)).conclusion
        assert ("secondary voltage" in conclusion) == is_assumed


@pytest.mark.parametrize("name", ["saved.toml", "saved.json"])
def test_a_saved_case_keeps_the_assumptions_as_text(base, trafolab, name):
    warnings = " ".join(trafolab("convert --json", base, name).json["warnings"])
    assert "not the table of repairs" in warnings
    assert "without their ranges" in warnings
    assert tl.read(name) == tl.read(base)
    assert tl.write(tl.read(name), "again.toml") == ()
    Path("more.toml").write_text('format = 1\nextends = "again.toml"\nassumptions = ["a dry year"]')
    result = tl.fault(tl.read("more.toml"), "lv")
    assert {"source 's': 100 MVA", "lines have Z0 = Z1", "a dry year"} <= set(result.assumptions)
    assert any("left out 2 customers" in text for text in result.assumptions)
    assert "those that the case file lists" in result.conclusion


def test_a_script_keeps_them_as_comments(tmp_path):
    assert "will not say which" in " ".join(tl.write(imported(), tmp_path / "saved.dss"))
    assert "! Assumed: source 's': 100 MVA\n" in (tmp_path / "saved.dss").read_text("utf-8")
