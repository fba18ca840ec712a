"""A feeder of a base is a case like any other, in every command and in `extends`."""

from pathlib import Path

import pytest

import trafolab as tl
from tests.formats.bdgd.synthetic import small_layers, write_base

FEEDER = "São José/2::B 'x'"


@pytest.fixture(scope="module", params=["base.gdb.zip", "base.gdb"])
def case(request, tmp_path_factory):
    pytest.importorskip("pyogrio")
    path = tmp_path_factory.mktemp("data") / request.param
    return f"{write_base(path, small_layers(('F1', FEEDER)))}::{FEEDER}"


@pytest.mark.parametrize(
    "words",
    [
        "check",
        "flow",
        "flow --sensitivity",
        "fault --all",
        "series --steps 2",
        "convert",
        "compare",
    ],
)
def test_a_command_takes_a_feeder(trafolab, case, words, tmp_path):
    more = {"convert": [tmp_path / "saved.toml"], "compare": [case]}.get(words, [])
    outcome = trafolab(f"{words} --json", case, *more)
    assert outcome.status == 0, outcome.err
    assert any("normal position" in text for text in outcome.json["assumptions"])


def test_a_case_beside_the_base_gives_the_real_source(case):
    base, imported = Path(case.partition("::")[0]), tl.read(case)
    (source,) = imported.all(tl.Source)
    mine = base.parent / "cases" / "mine.toml"
    mine.parent.mkdir()
    mine.write_text(
        f'format = 1\nextends = "../{base.name}::{FEEDER}"\n[[source]]\nname = "{source.name}"\n'
        f'bus = "{source.bus}"\nkv = 13.8\nshort_circuit_mva = 80\n',
        "utf-8",
    )
    assert "(source strength" in tl.fault(imported, source.bus).conclusion.replace(": ", " (")
    fault = tl.fault(tl.read(mine), source.bus, "3ph")
    assert "source strength" not in fault.conclusion
    assert abs(fault.amps["a"]) == pytest.approx(80e3 / 13.8 / 3**0.5, rel=0.01)
