"""The feeders of Mux Energia 2024, against the conventions of bdgd2opendss solved by OpenDSS."""

import json
from functools import cache

import pytest

import trafolab as tl
from tests.formats.dss import peer
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "reference" / "importers"
pytestmark = pytest.mark.skipif(not FOLDER.exists(), reason="needs the sample base in ../shared")
FEEDERS = ["1_TAP2_1", "2_TAP2_1"]
UNITS = {"1_3000": (667, 1.6, 3.6), "1_3001": (667, 1.6, 3.6), "2_3002": (138, 0.63073, 1.41827)}
"""The kVA, the core loss and the load loss in kW of the units of each regulator, from EQRE."""


@cache
def read(feeder):
    return tl.read(f"{FOLDER}/mux-2024.gdb.zip::{feeder}")


def expected_of(feeder):
    """Return the run with XHL, taps, capacitors and regulators on their throughput."""
    runs = json.loads((FOLDER / "bdgd_expected.json").read_text())["runs"]
    return [run for run in runs if run["feeder"] == feeder][-1]


def without_generation(feeder):
    return tl.Network([e for e in read(feeder).elements if not isinstance(e, tl.Generator)])


def working_day(network):
    """Return the supply and the losses in kWh of Tuesday, 2 January."""
    day = tl.time_series(network, steps=48, progress=False).steps.iloc[24:]
    return day["source_kw"].sum(), (day["load_loss_kw"] + day["no_load_loss_kw"]).sum()


def with_default_sequences(network):
    """Return the network with OpenDSS's default zero sequence and capacitance."""
    defaults = {"z0_ohm": (0.1784, 0.4047), "c1_nf": 3.4, "c0_nf": 1.6}
    return network.replace(*(code.replace(**defaults) for code in network.all(tl.LineCode)))


def with_isolating_regulators(network, *, core_loss):
    """Return the network with three delta-delta units of ten times the rating for each regulator."""
    elements = [e for e in network.elements if not isinstance(e, tl.Regulator)]
    for bank in network.all(tl.Regulator):
        kva, iron, copper = UNITS[bank.name]
        x_percent = bank.z_ohm[1] * bank.amps / (13_800 / 3**0.5) * 100
        for pair in ("ab", "bc", "ca"):
            name, buses = bank.name + pair, (bank.from_bus, bank.to_bus)
            windings = [tl.Winding(bus=bus, kv=13.8, conductors=pair) for bus in buses]
            plate = {"x_percent": x_percent, "load_loss_kw": copper, "kva": 10 * kva}
            elements += [
                tl.Transformer(
                    name=name, windings=windings, no_load_loss_kw=iron * core_loss, **plate
                ),
                tl.TapChanger(name=name, transformer=name, relay=bank.relay),
            ]
    return tl.Network(elements)


@pytest.mark.parametrize("feeder", FEEDERS)
def test_a_working_day_agrees_with_the_reference(feeder):
    expected = expected_of(feeder)
    supply, losses = working_day(without_generation(feeder))
    assert supply == pytest.approx(expected["supply_kwh"], rel=0.03)
    assert losses == pytest.approx(expected["losses_kwh"], rel=0.15)


def test_the_models_of_the_regulators_and_lines_explain_the_difference():
    feeder = FEEDERS[0]
    network = with_default_sequences(without_generation(feeder))
    supply, losses = working_day(with_isolating_regulators(network, core_loss=True))
    assert supply == pytest.approx(expected_of(feeder)["supply_kwh"], rel=0.004)
    assert losses == pytest.approx(expected_of(feeder)["losses_kwh"], rel=0.001)


@pytest.mark.parametrize("feeder", FEEDERS)
def test_opendss_gives_the_same_voltages_with_its_own_controls(feeder, tmp_path):
    tl.write(read(feeder), tmp_path / "feeder.dss")
    flow, volts = tl.power_flow(read(feeder)), peer.answer(tmp_path / "feeder.dss").volts
    lowered = {node.lower(): ours for node, (ours, _) in peer.rows_of(flow).items()}
    phases = [node for node in lowered if node[-2:] in (".1", ".2", ".3")]
    assert max(abs(lowered[node] / volts[node] - 1) for node in phases) < 1e-5


def test_a_saved_feeder_reads_back_the_same(tmp_path):
    tl.write(read(FEEDERS[1]), tmp_path / "feeder.toml")
    assert set(tl.read(tmp_path / "feeder.toml").elements) == set(read(FEEDERS[1]).elements)
