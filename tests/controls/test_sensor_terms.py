"""The terms of the sensors give what their `Readout` gives."""

import numpy as np
import pytest
from scipy import sparse

import trafolab as tl
from trafolab.controls.sensor_terms import SensorTerms
from trafolab.network.assembly import compile_network
from trafolab.network.readout import Readout
from trafolab.network.stamps import Quantity


def mixtures_of_everything(circuit, random):
    of_nodes, weights = (
        sparse.csr_array(random.normal(size=(4, count)))
        for count in (len(circuit.nodes), len(circuit.branches.terminals))
    )
    return Readout(of_nodes, Quantity.TERMINAL_AMPS, weights)


def assert_same(terms, sensors, circuit, random):
    state = random.normal(size=(circuit.size, 2)).view(complex)[:, 0]
    assert terms.read(state) == pytest.approx(sensors.read(circuit, state), rel=1e-9)


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "neutral-zigzag", "plant", "rns699"])
def test_in_any_state_of_lines_sources_switches_and_transformers(name):
    circuit, random = compile_network(tl.read(f"example:{name}")), np.random.default_rng(0)
    sensors = mixtures_of_everything(circuit, random)
    assert_same(SensorTerms(sensors, circuit), sensors, circuit, random)


def test_after_edits_of_a_tap_and_of_which_branches_are_stiff():
    network, random = tl.read("example:ieee34"), np.random.default_rng(0)
    circuit, regulator = compile_network(network), network.all(tl.Regulator)[0]
    sensors = mixtures_of_everything(circuit, random)
    terms = SensorTerms(sensors, circuit)
    for changes in ({"position": 7}, {"z_ohm": (0.1, 0.5)}):
        edit = compile_network(network.replace(regulator.replace(**changes)))
        assert edit.nodes is circuit.nodes
        assert_same(terms.updated(sensors, edit), sensors, edit, random)
    assert edit.size < circuit.size
    assert_same(terms, sensors, circuit, random)
