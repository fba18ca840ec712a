"""What a release has promised: its interface only grows, and its files stay readable.

data/releases/surface.txt lists the interface. A new name, argument, flag or key is added there when
it is meant to be public. Nothing is ever taken out, and a saved file beside it is never changed.
"""

import inspect
import json
import math
import tomllib
from collections import defaultdict

import msgspec
import pytest
import typer

import trafolab as tl
from tests.commands import PLATE, STUDIES
from tests.support import CASES, ROOT
from trafolab.cli.common import Outputs
from trafolab.cli.main import application
from trafolab.formats.schema import case_schema

RELEASES = ROOT / "tests" / "data" / "releases"
EVERY_ELEMENT = RELEASES / "format-1.toml"
STAGES = CASES / "cooling-day.toml"
COMMANDS = STUDIES | {
    "flow": f"flow {EVERY_ELEMENT}",
    "transformer": f"{PLATE} --matrices --hour 3 --parallel-group Dyn11",
    "series": f"{STUDIES['series']} --band prodist",
    "inverters": f"flow {RELEASES / 'inverters.toml'}",
    "motors": f"flow {RELEASES / 'motors.toml'}",
    "storage": f"series {RELEASES / 'inverters.toml'} --steps 3",
    "declared": f"series {RELEASES / 'calendar.toml'}",
    "arresters": f"transient {RELEASES / 'arrester.toml'}",
    "events": f"transient {EVERY_ELEMENT}",
    "compare series": "compare example:estate example:estate --steps 2 --ambient 20",
    "tables": f"ageing --kva 400 --profiles {CASES / 'afternoon-load.csv'}",
    "stages": f"ageing {STAGES} --load-pu 0.5 1 --max-stage 2",
    "compare stages": f"compare {STAGES} {STAGES} --ambient 20",
    "series stages": f"series {STAGES} --ambient 20",
    "differential": f"fault {RELEASES / 'differential.toml'} --bus lv --kind 3ph",
    "inrush devices": f"inrush {RELEASES / 'differential.toml'} --duration 0.1",
    "batch": "batch example:two-bus --out out",
    "batch of series": "batch example:solar-day --study series --out out",
    "check": f"check {EVERY_ELEMENT}",
    "convert": "convert example:two-bus out.json",
    "examples": "examples",
}
KEYED_BY_NAME = ("taps", "capacitors", "signals", "harmonics_percent", "amps")


def arguments_of(function):
    """With the place of each that may be given by position, and its default."""
    return {
        ("" if own.kind is own.KEYWORD_ONLY else f"{place}:")
        + name
        + ("" if own.default is own.empty else f"={own.default!r}".replace(" ", ""))
        for place, (name, own) in enumerate(inspect.signature(function).parameters.items())
        if not name.startswith("_")
    }


def python_surface():
    surface = {"trafolab": set(tl.__all__), "Network()": arguments_of(tl.Network)}
    for name in tl.__all__:
        thing = getattr(tl, name)
        if inspect.isfunction(thing):
            surface[f"{name}()"] = arguments_of(thing)
        elif not issubclass(thing, Exception):
            fields = msgspec.structs.fields(thing) if issubclass(thing, msgspec.Struct) else ()
            members = {own for own in dir(thing) if own[0] != "_"} - {f.name for f in fields}
            surface[name] = members | {
                f.name if f.required else f"{f.name}={f.default!r}".replace(" ", "") for f in fields
            }
            for member in members - {"replace", "to_csv", "to_dict", "to_excel"}:
                if inspect.isfunction(method := getattr(thing, member)):
                    surface[f"{name}.{member}()"] = arguments_of(method)
    return surface


def flags_of(command, words="trafolab"):
    surface = {
        f"$ {words}": {flag for own in command.params for flag in own.opts + own.secondary_opts}
    }
    for name, own in getattr(command, "commands", {}).items():
        surface |= flags_of(own, f"{words} {name}")
    return surface


def keys_of(value, path):
    if isinstance(value, list):
        return [pair for item in value for pair in keys_of(item, path)]
    if not isinstance(value, dict):
        return []
    if path.endswith(KEYED_BY_NAME):
        return keys_of(list(value.values()), f"{path}.*")
    return [
        pair for k, item in value.items() for pair in [(path, k), *keys_of(item, f"{path}.{k}")]
    ]


def test_the_interface_is_the_one_that_is_listed(trafolab, recording, monkeypatch):
    surface = defaultdict(set, python_surface() | flags_of(typer.main.get_command(application())))
    deliver = Outputs.deliver

    def noting(self, result):
        if (name := type(result).__name__) in tl.__all__:
            surface[name] |= {own for own in vars(result) if own[0] != "_"}
        for table, columns in result._tables().items():
            surface[f"table {name}.{table}"] |= {c for c in columns if not c[1:2].isdigit()}
        deliver(self, result)

    monkeypatch.setattr(Outputs, "deliver", noting)
    monkeypatch.chdir(recording.parent)
    surface["Waveforms"] |= {name for name in vars(tl.read_waveforms(recording)) if name[0] != "_"}
    for name, words in COMMANDS.items():
        for path, key in keys_of(trafolab(f"{words} --json").json, f"json {name}"):
            surface[path].add(key)
    listed = dict(
        line.split(" -> ") for line in (RELEASES / "surface.txt").read_text().splitlines()
    )
    promised = {(owner, item) for owner, items in listed.items() for item in items.split()}
    present = {(owner, item) for owner, items in surface.items() for item in items}
    assert sorted(promised - present) == [], "a release has promised these"
    assert sorted(present - promised) == [], "list these, or make them private"


@pytest.mark.parametrize(("suffix", "parse"), [(".toml", tomllib.loads), (".json", json.loads)])
def test_a_file_of_format_1_opens_whole_and_means_the_same(suffix, parse, tmp_path):
    saved, again = EVERY_ELEMENT.with_suffix(suffix), tmp_path / f"again{suffix}"
    network = tl.read(saved)
    tl.write(network, again)
    assert parse(again.read_text("utf-8")) == parse(saved.read_text("utf-8"))
    flow = tl.power_flow(network)
    # As the release that saved the file solved it.
    assert (flow.losses_kw, flow.source_kw, flow.source_kvar) == pytest.approx(
        (93.47135, 3399.690, 969.3163), rel=1e-6
    )
    assert len(tl.transient(network).events) == 6


def test_the_saved_files_use_every_record():
    def kinds(value):
        if isinstance(value, msgspec.Struct):
            return {type(value).__name__} | kinds(msgspec.structs.astuple(value))
        return set().union(*map(kinds, value)) if isinstance(value, tuple) else set()

    used = [kinds(tl.read(path).elements) for path in RELEASES.glob("*.toml")]
    assert set().union(*used) == set(case_schema()["$defs"])


def test_a_file_that_extends_another_and_has_heat_runs_means_the_same():
    network = tl.read(RELEASES / "thermal.toml")
    table = tl.time_series(network, load_scale=[1, 1.2], ambient_c=20).transformers
    assert table["hot_spot_c"].tolist() == pytest.approx([90 + 0.44 * (40 + 20) * (1 - 1 / math.e)])


def test_a_file_with_a_spectrum_means_the_same():
    """A fifth of the current of 1 Ω flows into that ohm beside j0.5 Ω."""
    study = tl.harmonics(tl.read(RELEASES / "harmonics.toml"))
    assert study.thd_percent == pytest.approx(20 * abs(0.5j / (1 + 0.5j)))


def test_a_file_with_inverters_means_the_same():
    """Half of the curve's 44 % at 1.05 pu; 8 kW and 1 kW of idle loss at 90 % take 10 kWh an hour."""
    steps = tl.time_series(tl.read(RELEASES / "inverters.toml"), steps=3).steps
    assert steps["source_kvar"].tolist() == pytest.approx([22] * 3)
    assert steps["stored_kwh"].tolist() == pytest.approx([1000, 990, 980])


def test_a_file_with_motors_means_the_same():
    """1920 kW at 96 % and a power factor of 0.8 are 2000 kW and 1500 kvar. The others are stopped."""
    flow = tl.power_flow(tl.read(RELEASES / "motors.toml"))
    assert (flow.source_kw, flow.source_kvar) == pytest.approx((2000, 1500))


def test_a_file_with_data_for_iec_60909_means_the_same():
    """The feeder gives the current of its own 200 or 100 MVA, and the unit has K_SO in the maximum."""
    network = tl.read(RELEASES / "iec60909.toml")
    row = tl.fault_scan(network, kinds="3ph", standard="iec60909").faults.iloc[0]
    factor, direction = 1.1 / (1 + 0.12 * 0.6) / 1.05, complex(1, 10) / abs(complex(1, 10))
    unit = 11e3 / 3**0.5 / (factor * 12.1 * complex(0.005, 0.12 + 0.1))
    assert row["amps"] == pytest.approx(abs(200e3 / 11 / 3**0.5 / direction + 1.1 * unit))
    assert row["min_amps"] == pytest.approx(abs(100e3 / 11 / 3**0.5 / direction + factor * unit))


def test_a_file_with_an_arrester_means_the_same():
    """At 100 A it holds 20 kV of the 30 kV behind 100 Ω."""
    duty = tl.transient(tl.read(RELEASES / "arrester.toml")).arresters
    assert duty["peak_amps"].tolist() == pytest.approx([100], rel=1e-4)


def test_a_file_with_circuit_elements_means_the_same():
    """A line that ends in its surge impedance passes twice the source's two waves on unchanged."""
    rms = tl.transient(tl.read(RELEASES / "circuit-elements.toml")).signals["rms"]["v"]
    assert rms == pytest.approx(2 * math.hypot(100, 50 / math.sqrt(2)), rel=1e-4)


def test_a_file_with_a_test_report_means_the_same():
    """Half way to a tap of 12 % on 10 MVA, the impedance is 11 %, or 1.1 Ω at 10 kV."""
    faults = tl.fault(tl.read(RELEASES / "test-report.toml"), "lv", "3ph")
    assert max(map(abs, faults.amps.values())) == pytest.approx(10e3 / math.sqrt(3) / 1.1, rel=1e-3)


def test_stated_circuits_keep_their_meaning():
    voltages = tl.power_flow(tl.read(RELEASES / "stated-circuits.toml")).voltages
    assert voltages["pu"].min() == pytest.approx(1 - 0.02 * 0.025)


def test_a_file_with_ratings_means_the_same():
    """A unit of 5 % passes 20 times its 1 kA, and a kilometre of its cable has 0.125 Ω at 20 °C."""
    network = tl.read(RELEASES / "ratings.toml")
    duties = tl.fault_scan(network).duties.set_index(["name", "check"]).sort_index()
    assert duties["value"]["main", "breaking_current"].item() == pytest.approx(20, rel=1e-3)
    assert duties["limit"].tolist() == [25, 52, 25, 18, 40, 18, 22, 22]
    faults = tl.fault_scan(network, kinds="3ph").faults.set_index("bus")
    assert faults["r1_ohm"]["end"] == pytest.approx(0.125, rel=0.015)


def test_a_file_with_a_differential_relay_means_the_same():
    """With 10 % more turns, the high side carries 1/1.1 of the current of the low side."""
    row = tl.fault(tl.read(RELEASES / "differential.toml"), "lv").differential.iloc[0]
    assert row["differential_pu"] == pytest.approx(row["restraint_pu"] * (1 - 1 / 1.1))
    assert row["threshold_pu"] == pytest.approx(0.25 * 2 + 0.5 * (row["restraint_pu"] - 2))


def test_a_file_with_protective_devices_means_the_same():
    """The load draws 1000 A at 400 V, which is 40 A at 10 kV."""
    network = tl.read(RELEASES / "protective-devices.toml")
    checks = tl.power_flow(network).checks.query("check == 'phase_pickup'").set_index("subject")
    assert checks["verdict"].to_dict() == {
        "low voltage breaker 'main'": "fail",
        "fuse 'typical'": "undecided",
        "overcurrent relay 'feeder'": "fail",
    }
    assert checks["limit"].sort_index().tolist() == pytest.approx([0.8 * 39, 1.3 * 700, 35])
    assert checks["value"].sort_index().tolist() == pytest.approx([40, 1000, 40], rel=2e-3)


def test_a_file_with_assumptions_means_the_same():
    network = tl.read(RELEASES / "assumptions.toml")
    assert "source 's': 100 MVA" in tl.fault(network, "x").assumptions
