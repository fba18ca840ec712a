"""The harmonic study and the time domain give one answer, with spectra and with saturated iron."""

import dataclasses

import numpy as np
import pytest

import trafolab as tl
from tests.support import case, said, transformer

HZ = 60


def without(network, *kinds):
    return dataclasses.replace(
        network, elements=[e for e in network.elements if not isinstance(e, kinds)]
    )


def compensator(*kinds):
    return without(tl.read("example:compensator"), tl.Switching, *kinds)


def rns699():
    return tl.read("example:rns699").replace(
        tl.Source(name="supply", bus="bus", kv=3.1, z1_ohm=(0.5, 2))
    )


def overexcited(**source):
    unit = transformer(
        "YNyn0",
        buses=("bus", "lv"),
        core="three-limb",
        no_load_loss_kw=0.3,
        excitation_percent=1,
        saturation=tl.Saturation(),
    )
    supply = {
        "name": "supply",
        "bus": "bus",
        "kv": 13.8,
        "pu": 1.35,
        "z1_ohm": (30, 100),
        "z0_ohm": (60, 150),
    }
    return tl.Network([tl.Source(**supply | source), unit])


def both(network, bus, cycles, start="ramp"):
    """Orders 1 to 50 of the phases of a bus: from the study, and from the end of a long run."""
    study = tl.harmonics(network)
    found = np.zeros((50, 3), complex)
    found[study.orders - 1] = study.volts[:, [study.nodes.index((bus, c)) for c in "abc"]]
    probes = [tl.Probe(name="v", quantity="voltage", bus=bus)]
    run = tl.transient(
        without(network, tl.Simulation),
        cycles / HZ,
        1 / HZ / 8000,
        start=start,
        probes=probes,
        progress=False,
    )
    return found, run._cycle.phasors[:, :3]


def gap(found, expected):
    """The difference of all harmonics as phasors, over their size."""
    return np.linalg.norm(found[1:] - expected[1:]) / np.linalg.norm(expected[1:])


@pytest.mark.parametrize(
    "network",
    [compensator(), compensator(tl.Load), rns699(), overexcited()],
    ids=["compensator", "unloaded", "rns699", "three-limb"],
)
def test_saturated_iron_gives_the_harmonics_of_a_long_run(network):
    found, expected = both(network, "bus", 120)
    assert np.linalg.norm(expected[1:]) > 1e-3 * np.linalg.norm(expected[0])
    assert gap(found, expected) < 0.02 and found[0] == pytest.approx(expected[0], rel=1e-4)


def test_iron_answers_the_distortion_of_its_supply():
    peaked = tl.Spectrum(name="s", orders=(1, 5), percent=(100, 10), angles_deg=(0, 0))
    network = overexcited(spectrum="s").replace(peaked)
    found, expected = both(network, "bus", 60)
    assert gap(found, expected) < 0.02
    assert abs(found[6, 0] / both(overexcited(), "bus", 1)[0][6, 0] - 1) > 0.1


def test_dc_and_an_even_order_give_even_harmonics():
    second = tl.Spectrum(name="s", orders=(1, 2), percent=(100, 5), angles_deg=(0, 40))
    for network in (overexcited(dc_volts=(30, 0, -30)), overexcited(spectrum="s").replace(second)):
        found, expected = both(network, "bus", 150)
        assert gap(found, expected) < 0.02 and abs(found[3, 0]) > 1


def test_iron_is_solved_with_the_damping_and_the_power_of_the_loads():
    """A load half in parallel is, in the time domain, one in series beside a resistor and a reactor."""
    plain = compensator(tl.Load).replace(tl.Source(name="supply", bus="bus", kv=3.3, z1_ohm=(1, 8)))
    load = tl.Load(name="l", bus="bus", kv=3, kw=100, kvar=40, model="impedance")
    halves = [
        load.replace(kw=50, kvar=20),
        load.replace(name="r", kw=50, kvar=0),
        load.replace(name="x", kw=1e-2, kvar=20),
    ]
    found = both(plain.replace(load.replace(damping=tl.Damping())), "bus", 1)[0]
    expected = both(plain.replace(*halves), "bus", 10, "flow")[1]
    assert gap(found, expected) < 0.02 < gap(both(plain.replace(load), "bus", 1)[0], expected)
    study = tl.harmonics(plain.replace(load.replace(model="power")))
    amps = study._distortion.terminal_amps[0]
    volts = np.append(study._distortion.volts[0], 0)[study._flow._state.terminals.node]
    assert -np.vdot(amps, volts) == pytest.approx(100e3 + 40e3j, rel=1e-6)


def test_iron_below_its_knee_is_no_source_and_saturate_makes_it_one():
    assert said(tl.harmonics(overexcited(pu=1)).warnings, "Nothing in the case makes harmonics")
    linear = overexcited().replace(overexcited().get(tl.Transformer, "t").replace(saturation=None))
    assert tl.harmonics(linear).thd_percent == 0
    assert tl.harmonics(linear, saturate=True).thd_percent == pytest.approx(
        tl.harmonics(overexcited()).thd_percent
    )


@pytest.mark.parametrize(
    ("example", "bus"), [("resonance", "plant"), ("neutral", "office"), ("twelve-pulse", "mv")]
)
def test_a_spectrum_gives_the_same_harmonics_in_a_long_run(example, bus):
    network = dataclasses.replace(tl.read(f"example:{example}"), frequency_hz=HZ)
    assert gap(*both(network, bus, 40)) < 0.01


def test_a_script_has_the_distortion_of_opendss_from_the_first_cycle_on():
    network = case("spectrum-thd.dss")
    study, run = tl.harmonics(network), tl.transient(network)
    assert study.thd_percent == pytest.approx(11.6, abs=0.05)
    thd = run.cycles.query("signal == 'v_s_a'")["thd_percent"].tolist()
    assert thd == pytest.approx([study.thd_percent] * 6, rel=0.01) and run.warnings == ()


def test_a_spectrum_follows_its_load_through_switchings():
    network = tl.read("example:resonance")
    network = network.replace(*(load.replace(model="impedance") for load in network.all(tl.Load)))
    events = [
        tl.Switching(name="on", element="drive", action="close", time_s=0.05),
        tl.Switching(name="off", element="t", action="open", time_s=0.3),
    ]
    probes = [tl.Probe(name="v", quantity="voltage", bus="plant", conductor="a", to_conductor="b")]
    cycles = tl.transient(
        network.replace(*events), 0.9, probes=probes, progress=False
    ).cycles.set_index("cycle")
    assert cycles["thd_percent"][0] < 1e-6 and cycles["rms"].iloc[-1] < 0.01
    assert cycles["thd_percent"][14] == pytest.approx(tl.harmonics(network).thd_percent, rel=0.01)


def test_what_the_time_domain_leaves_out_of_a_spectrum_it_says(tmp_path):
    coarse = tl.transient(tl.read("example:resonance"), step_s=1e-4)
    assert said(coarse.warnings, "load 'drive': orders 35, 37", "shorter step")
    (tmp_path / "a.dss").write_text("new circuit.a\nnew load.l bus1=sourcebus kv=115 kw=9000")
    run = tl.transient(tl.read(tmp_path / "a.dss"))
    assert run.signals["thd_percent"].max() < 1e-6 and said(
        run.assumptions, "defaultload", "left out"
    )
    assert said(
        tl.write(tl.read("example:resonance"), tmp_path / "a.cir"), "spectrum is not exported"
    )
