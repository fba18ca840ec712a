"""The published circuits in ../shared/feeders, against the answers that OpenDSS gave for them."""

import gzip
import json
from pathlib import Path

import pytest

import trafolab as tl
from tests.formats.dss import peer
from tests.support import FEEDERS, needs_feeders

TOLERANCE_PU = 1e-6

pytestmark = needs_feeders


def _masters() -> dict[str, Path]:
    index = json.loads((FEEDERS / "index.json").read_text()) if FEEDERS.is_dir() else []
    return {entry["name"]: FEEDERS / entry["master"] for entry in index}


MASTERS = _masters()


def _at_rest(network: tl.Network) -> tl.PowerFlow:
    """The flow from no load, with the controls where they come to rest.

    OpenDSS's load model 4 jumps at vminpu, so that a circuit with such loads has several solutions
    close together, and the way there decides between them.
    """
    flow = tl.power_flow(network)
    jumps = any(load.model == "exponential" for load in network.all(tl.Load))
    return tl.power_flow(flow.network) if jumps and flow.network != network else flow


@pytest.fixture(scope="module", params=list(MASTERS) or ["absent"])
def feeder(request):
    """A circuit, its power flow and OpenDSS's answer."""
    network = tl.read(MASTERS[request.param])
    reference = json.loads(
        gzip.decompress((FEEDERS / request.param / "reference.json.gz").read_bytes())
    )
    reference["voltages"] = {node: complex(*parts) for node, parts in reference["voltages"].items()}
    return network, _at_rest(network), reference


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
    again = _at_rest(tl.read(tmp_path / "case.dss"))
    assert peer.distance_pu(again, reference["voltages"]) < TOLERANCE_PU
    assert peer.distance_pu(again, peer.answer(tmp_path / "case.dss").volts) < TOLERANCE_PU
