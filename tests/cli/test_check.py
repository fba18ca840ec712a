"""trafolab check: everything in one pass, by file and line."""

from pathlib import Path

import pytest

from trafolab.examples import example_paths

CIRCUIT = "New Circuit.c basekv=12.47 bus1=a\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def places(outcome):
    return [(row["file"], row["line"], row["severity"]) for row in outcome.json["problems"]]


def test_all_problems_of_a_script_come_in_the_order_of_its_files(trafolab):
    Path("master.dss").write_text(
        f"{CIRCUIT}New ExpControl.volts\nRedirect loads.dss\nReduce\nNew Line.x a b units=feet\n"
    )
    Path("loads.dss").write_text(
        "New Load.p bus1=a kv=0\n\nNew Load.q bus1=a\n~ kwatts=3\n" + "New Lod.x\n" * 20
    )
    outcome = trafolab("check master.dss --json")
    assert (outcome.status, outcome.json["ok"]) == (2, False)
    assert places(outcome) == [
        *[("loads.dss", line, "error") for line in (1, *range(4, 25))],
        ("master.dss", 2, "error"),
        ("master.dss", 4, "error"),
        ("master.dss", 5, "warning"),
    ]
    lines = trafolab("check master.dss").out.splitlines()
    assert lines[0] == "loads.dss:1: error: Load.p: kv=0: expected a number above zero."
    assert lines[-1] == "master.dss: 24 errors, 1 warning."


def test_lenient_makes_a_warning_of_a_control(trafolab):
    Path("master.dss").write_text(f"{CIRCUIT}New ExpControl.volts")
    outcome = trafolab("check master.dss --lenient --json")
    assert (outcome.status, places(outcome)) == (0, [("master.dss", 2, "warning")])


def test_what_only_the_whole_circuit_shows(trafolab):
    Path("master.dss").write_text(
        f"{CIRCUIT}New Load.lost bus1=z\nNew Load.misfit bus1=a kv=0.48\n"
        "New Transformer.t buses=[a b] conns=[d d]\nNew RegControl.r transformer=t bus=nowhere"
    )
    outcome = trafolab("check master.dss")
    assert outcome.status == 2
    for words in ("'lost'", "master.dss:3: warning: load 'misfit'", "master.dss:5: error: "):
        assert words in outcome.out


def test_a_refused_control_does_not_hide_the_rest(trafolab):
    Path("master.dss").write_text(f"{CIRCUIT}New ExpControl.volts\nNew Load.lost bus1=z")
    outcome = trafolab("check master.dss")
    assert outcome.status == 2
    assert "ExpControl.volts" in outcome.out
    assert "'lost'" in outcome.out


@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf"])
def test_all_mistakes_of_a_native_case(value, trafolab):
    loads = "".join(f'[[load]]\nname = "l{k}"\nbus = "a"\nkw = 1\nkv = {value}\n' for k in range(9))
    Path("case.toml").write_text(f"format = 1\n{loads}")
    outcome = trafolab("check case.toml --json")
    assert places(outcome) == [("case.toml", 2 + 5 * k, "error") for k in range(9)]
    assert outcome.json["problems"][8]["message"].startswith(f"load 'l8': kv = {value}")


@pytest.mark.parametrize("name", ["none.dss", "none.toml"])
def test_a_missing_file(name, trafolab):
    outcome = trafolab(f"check {name}")
    assert outcome.status == 2
    assert f"{name} does not exist" in outcome.out + outcome.err


@pytest.mark.parametrize("name", example_paths())
def test_every_example_passes(name, trafolab):
    outcome = trafolab(f"check example:{name} --json")
    assert (outcome.status, outcome.json["ok"]) == (0, True)
