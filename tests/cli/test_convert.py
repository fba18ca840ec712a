"""trafolab convert: OpenDSS solves what it writes to our voltages, or it says what is lost."""

import itertools

import pytest

import trafolab as tl
from tests.equipment.transformers.test_banks import CASES as BANKS
from tests.equipment.transformers.test_banks import SOURCE
from tests.equipment.transformers.test_connections import EVERY
from tests.formats.dss import peer
from tests.support import case, transformer
from trafolab.examples import example_paths

TOLERANCE_PU = 1e-6
KV = (12.47, 0.4)
CORE = {"no_load_loss_kw": 0.5, "excitation_percent": 1}


def loads(bus, kv, kw, *, to_ground):
    delta = tl.Load(name="d", bus=bus, kv=kv, kw=[kw, kw / 2, kw / 4], pf=0.9, connection="delta")
    wye = tl.Load(name="y", bus=bus, kv=kv, kw=[kw / 4, kw, 0], pf=0.95, model="impedance")
    return [delta, wye] if to_ground else [delta]


@pytest.fixture
def converted(trafolab, tmp_path):
    """Convert a network. Gives the warnings, and how far OpenDSS's answer lies from ours."""

    def call(network):
        tl.write(network, tmp_path / "case.toml")
        outcome = trafolab("convert --json", tmp_path / "case.toml", tmp_path / "case.dss")
        assert outcome.status == 0, outcome.err
        # The tolerance that the script itself sets. Below it, a floating delta is noise to OpenDSS.
        flow, answer = tl.power_flow(network), peer.answer(tmp_path / "case.dss", tolerance=1e-8)
        return outcome.json["warnings"], peer.distance_pu(
            flow, peer.shared_with(flow, answer.volts)
        )

    return call


def test_the_command_goes_round_all_formats(trafolab, tmp_path):
    names = ["example:ieee13", *(tmp_path / name for name in ("a.json", "b.dss", "c.toml"))]
    for source, target in itertools.pairwise(names):
        assert f"Wrote {target} from " in trafolab("convert", source, target).out
    first, last = (tl.power_flow(tl.read(name)) for name in (names[0], names[-1]))
    volts = {node: value for node, (value, _) in peer.rows_of(last).items()}
    assert peer.distance_pu(first, peer.shared_with(first, volts)) < TOLERANCE_PU


def test_an_unknown_format_is_refused(trafolab, tmp_path):
    outcome = trafolab("convert example:two-bus", tmp_path / "case.xml")
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert ".toml, .json or .dss" in outcome.err


@pytest.mark.parametrize(("group", "angle"), EVERY)
def test_every_vector_group(group, angle, converted):
    unit = transformer(group, KV, shift_deg=angle, core="bank", **CORE)
    network = tl.Network([SOURCE, unit, *loads("lv", 0.4, 20, to_ground="n" in group)])
    assert converted(network) == ([], pytest.approx(0, abs=TOLERANCE_PU))


@pytest.mark.parametrize(
    "unit",
    [
        transformer("Yy0", KV),
        transformer("Yd11", KV),
        transformer("Yz5", KV),
        transformer("YNyn0d1", (*KV, 4.16), z_percent=(3, 5, 4), load_loss_kw=(1, 1, 1)),
        transformer("YNa0", (12.47, 4.16)),
        transformer("YNa0d1", (12.47, 4.16, 0.4), z_percent=(3, 5, 4), load_loss_kw=(1, 1, 1)),
        transformer("YNyn0", KV, core="three-limb", z0_percent=60, **CORE),
    ],
    ids=lambda unit: unit.group,
)
def test_open_stars_three_windings_autotransformers_and_cores(unit, converted):
    kv, has_neutral = unit.windings[1].kv, "N" in unit.group
    network = tl.Network([SOURCE, unit, *loads("lv", kv, 20, to_ground=has_neutral)])
    assert converted(network) == ([], pytest.approx(0, abs=TOLERANCE_PU))


@pytest.mark.parametrize("name", BANKS)
def test_banks_centre_taps_and_scott(name, converted, tmp_path):
    device, _, pairs = BANKS[name]
    network = tl.Network([SOURCE, device, *(load for load, _ in pairs)])
    assert converted(network) == ([], pytest.approx(0, abs=TOLERANCE_PU))
    assert loading(tl.read(tmp_path / "case.dss")) == pytest.approx(loading(network), rel=1e-5)


def loading(network):
    return tl.power_flow(network).transformers["loading_percent"].max()


def test_a_rating_apart_from_the_impedance_base_is_kept(converted, tmp_path):
    network = case("two-ratings.toml")
    assert converted(network) == ([], pytest.approx(0, abs=TOLERANCE_PU))
    again = tl.read(tmp_path / "case.dss")
    assert tl.power_flow(again).transformers["kva"].tolist() == [40000]
    assert again.get(tl.Transformer, "t1").x_percent[0] == pytest.approx(8.1 * 40 / 24, rel=1e-3)
    assert loading(again) == pytest.approx(loading(network), rel=1e-6)


@pytest.mark.parametrize("ratings", [(None, None), (160, 160), (160, None), (50, 160), (160, 50)])
@pytest.mark.parametrize(
    "unit",
    [
        transformer("Dyn1", KV, **CORE),
        transformer("Dyn1", KV, magnetising_winding=1, antifloat_ppm=100, **CORE),
        transformer("Dyn5", KV),
        transformer("Dzn0", KV),
        transformer("ZNyn1", KV, **CORE),
        transformer("YNa0", (12.47, 4.16), **CORE),
    ],
    ids=lambda unit: unit.group,
)
def test_every_coil_keeps_its_rating(unit, ratings, converted, tmp_path):
    rated = [side.replace(kva=kva) for side, kva in zip(unit.windings, ratings, strict=True)]
    network = tl.Network(
        [SOURCE, unit.replace(windings=rated), *loads("lv", rated[1].kv, 20, to_ground=True)]
    )
    assert converted(network) == ([], pytest.approx(0, abs=TOLERANCE_PU))
    assert loading(tl.read(tmp_path / "case.dss")) == pytest.approx(loading(network), rel=1e-5)


@pytest.mark.parametrize("kind", ["A", "B"])
@pytest.mark.parametrize(
    ("connection", "position"),
    [("wye", (5, -3, 9)), ("open-delta", (5, -3)), ("closed-delta", (5, -3, 9))],
)
def test_regulators(connection, position, kind, converted):
    regulator = tl.Regulator(
        name="r", from_bus="hv", to_bus="lv", connection=connection, type=kind, position=position
    )
    network = tl.Network(
        [SOURCE, regulator, *loads("lv", 12.47, 300, to_ground=connection == "wye")]
    )
    warnings, distance = converted(network)
    assert distance < TOLERANCE_PU
    assert ["positions change sign" in warning for warning in warnings] == [True] * (kind == "B")


@pytest.mark.parametrize("name", example_paths())
def test_every_example(name, converted, tmp_path):
    network = tl.power_flow(tl.read(f"example:{name}")).network
    warnings, distance = converted(network)
    iron = [element.label for element in network.elements if element._has_iron]
    if motors := network.all(tl.Motor):
        # The circuit of an IndMach012 has the motor's reactive power only at its rated voltage.
        assert sum("as an equivalent circuit" in warning for warning in warnings) == len(motors)
        written = tl.read(tmp_path / "case.dss").all(tl.Motor)
        _, distance = converted(network.replace(*written))
    assert iron or distance < TOLERANCE_PU
    assert all(any(label in warning for warning in warnings) for label in iron)


def test_what_cannot_be_expressed_is_said_and_stands_in_the_script(trafolab, tmp_path):
    outcome = trafolab("convert example:compensator", tmp_path / "case.dss")
    for text in (outcome.out, (tmp_path / "case.dss").read_text()):
        assert "wound core 'reactor': left out, since OpenDSS has no such device" in text
        assert "switching 'trip', simulation 'transient', probe 'v' and 1 more: left out" in text


def test_the_bus_of_a_written_core_has_its_own_base(tmp_path):
    unit = transformer("Dyn1", kv=KV, **CORE)
    tl.write(tl.Network([tl.Source(name="s", bus="hv", kv=KV[0]), unit]), tmp_path / "case.dss")
    voltages = tl.power_flow(tl.read(tmp_path / "case.dss")).voltages
    core = voltages[voltages["bus"].str.endswith("_core")]
    assert core["pu"].tolist() == pytest.approx([1, 1, 1], abs=2e-3)


def test_the_bus_of_a_written_core_is_not_faulted(tmp_path):
    source = tl.Source(name="s", bus="hv", kv=KV[0], short_circuit_mva=100)
    tl.write(tl.Network([source, transformer("Dyn1", kv=KV, **CORE)]), tmp_path / "case.dss")
    assert set(tl.fault_scan(tl.read(tmp_path / "case.dss")).faults["bus"]) == {"hv", "lv"}


def test_a_tap_does_not_move_a_bus_to_another_base(tmp_path):
    tapped = transformer("Dyn1", kv=(13.8, 0.38))
    tapped = tapped.replace(windings=(tapped.windings[0], tapped.windings[1].replace(tap=1.05)))
    other = transformer("Dyn1", (13.8, 0.4), ("hv", "other")).replace(name="other")
    network = tl.Network([tl.Source(name="s", bus="hv", kv=13.8), tapped, other])
    tl.write(network, tmp_path / "case.dss")
    voltages = tl.power_flow(tl.read(tmp_path / "case.dss")).voltages
    assert voltages[voltages["bus"] == "lv"]["pu"].tolist() == pytest.approx([1.05] * 3, abs=1e-3)
