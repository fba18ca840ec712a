"""The published circuits in ../shared/feeders, against the answers that OpenDSS gave for them."""

import gzip
import json

import pytest

import trafolab as tl
from tests.formats.dss import peer
from tests.support import FEEDERS, MASTERS, needs_feeders

TOLERANCE_PU = 1e-6

pytestmark = needs_feeders


@pytest.fixture(scope="module", params=list(MASTERS) or ["absent"])
def feeder(request):
    """A circuit, its power flow and OpenDSS's answer."""
    network = tl.read(MASTERS[request.param])
    reference = json.loads(
        gzip.decompress((FEEDERS / request.param / "reference.json.gz").read_bytes())
    )
    reference["voltages"] = {node: complex(*parts) for node, parts in reference["voltages"].items()}
    return network, tl.power_flow(network), reference


def test_it_has_the_voltages_losses_and_taps_of_opendss(feeder):
    _, flow, reference = feeder
    assert peer.distance_pu(flow, reference["voltages"]) < TOLERANCE_PU
    assert flow.losses_kw == pytest.approx(reference["losses"][0] / 1e3, rel=1e-5)
    taps = {name: control["tap_number"] for name, control in reference["regulators"].items()}
    assert flow.to_dict()["taps"] == taps


def test_through_toml_and_json_to_a_script_that_opendss_solves_alike(feeder, tmp_path):
    network, _, reference = feeder
    converted = network
    for name in ("case.toml", "case.json"):
        assert tl.write(converted, tmp_path / name) == ()
        converted = tl.read(tmp_path / name)
        assert set(converted.elements) == set(network.elements)
    tl.write(converted, tmp_path / "case.dss")
    again = tl.power_flow(tl.read(tmp_path / "case.dss"))
    assert peer.distance_pu(again, reference["voltages"]) < TOLERANCE_PU
    assert peer.distance_pu(again, peer.answer(tmp_path / "case.dss").volts) < TOLERANCE_PU
