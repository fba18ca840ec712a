"""Half-cycle saturation by a biased neutral."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import trafolab as tl
from tests.studies.transients.circuits import current, voltage
from tests.support import said

BASE_OHMS, RATED_AMPS = 13.8**2, 1000 / 13.8 / 3**0.5
GRID = tl.Source(name="grid", bus="hv", kv=13.8, z1_ohm=(0.5, 2))
OHMS = 0.5 + 0.01 * BASE_OHMS


def unit(core, group="YNd1", **fields):
    windings = [tl.Winding(bus="hv", kv=13.8, neutral="n"), tl.Winding(bus="lv", kv=0.48)]
    plate = {"kva": 1000, "z_percent": 6, "r_percent": 2, "excitation_percent": 0.5}
    plate |= {"no_load_loss_kw": 1, "saturation": tl.Saturation(), "windings": windings}
    return tl.Transformer(name="t", group=group, core=core, **(plate | fields))


def earth(volts):
    return tl.Source(
        name="earth", bus="hv", conductors="n", kv=13.8 / 3**0.5, pu=0, dc_volts=-volts
    )


def biased(core, *sources):
    return tl.Network([GRID, unit(core), *sources, current("t"), voltage("hv")])


@pytest.mark.parametrize("core", ["bank", "three-limb", "five-limb"])
@pytest.mark.parametrize("volts", [0.3, 10])
def test_the_mean_current_is_the_dc_voltage_over_the_resistance_from_the_start(core, volts):
    wave = tl.transient(biased(core, earth(volts)))
    means = wave.cycles.query("signal in ('i_a', 'i_b', 'i_c')")["mean"]
    assert means.to_numpy() == pytest.approx(volts / OHMS, rel=3e-3)
    assert wave.powers["dc_amps"][0] == pytest.approx(3 * volts / OHMS, rel=3e-3)
    assert not said(wave.warnings, "steady")


def test_three_limbs_draw_the_fewest_vars_and_a_bank_those_of_its_pulses():
    """A narrow pulse has a fundamental of twice its mean, and so has each low harmonic."""
    dc = tl.CurrentSource(name="dc", bus="hv", conductors="n", amps=0, dc_amps=-3 * 0.5)
    grounded = [
        GRID.replace(z1_ohm=(0.5, 0.01)),
        tl.Capacitor(name="c", bus="hv", conductors="n", kv=0.1, kvar=100),
    ]
    waves = {
        core: tl.transient(biased(core, dc).replace(*grounded))
        for core in ("bank", "five-limb", "three-limb")
    }
    kvar = {core: wave.powers["kvar"][0] - 4.9 for core, wave in waves.items()}
    assert waves["bank"].signals["mean"]["i_a"] == pytest.approx(0.5, rel=1e-3)
    assert kvar["bank"] == pytest.approx(3**0.5 * 13.8 * 2**0.5 * (0.5 - 0.06), rel=0.03)
    assert kvar["bank"] > kvar["five-limb"] > 20 * abs(kvar["three-limb"])
    assert waves["bank"].harmonics["i_a"][2] > 60
    assert waves["three-limb"].harmonics["i_a"][2] < 0.1


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize(
    ("core", "volts"), [("bank", 100), ("three-limb", 150), ("five-limb", 100)]
)
def test_ngspice_builds_up_to_the_same_state(core, volts, tmp_path):
    network = biased(core, earth(volts)).replace(
        tl.Simulation(duration_s=1.5, step_s=4e-5, start="ramp")
    )
    tl.write(network, tmp_path / "dc.cir")
    out = subprocess.run(
        ["ngspice", "-b", tmp_path / "dc.cir"], capture_output=True, text=True, check=True
    )
    theirs = {
        k: float(v) for k, v in re.findall(r"^peak_(i_[abc])\s*=\s*(\S+)", out.stdout, re.MULTILINE)
    }
    assert len(theirs) == 3
    for wave in (tl.transient(network), tl.transient(network, 0.02, start="flow")):
        assert wave.signals["peak"][list(theirs)].to_dict() == pytest.approx(theirs, rel=5e-3)
        assert wave.signals["peak"]["i_a"] > 2 * wave.signals["mean"]["i_a"]


def test_phasor_studies_and_scripts_say_that_they_leave_it_out(tmp_path):
    network = biased("bank", earth(10))
    assert said(tl.power_flow(network).warnings, "'earth'", "dc is left out")
    assert said(tl.write(network, tmp_path / "a.dss"), "dc_volts")


def test_a_dc_without_a_steady_state_or_a_return_is_named():
    lossless = [GRID.replace(z1_ohm=(0, 2)), unit("bank", r_percent=0)]
    with pytest.raises(tl.NoSolutionError, match=r"'earth'.*no resistance"):
        tl.transient(biased("bank", earth(10)).replace(*lossless))
    stranded = tl.CurrentSource(name="dc", bus="lv", amps=0, dc_amps=1)
    with pytest.raises(tl.NoSolutionError, match=r"'dc'.*no return"):
        tl.transient(biased("bank", earth(0), stranded))
    with pytest.raises(tl.InputError, match="dc_volts has 2 values"):
        GRID.replace(dc_volts=[1, 2])


@pytest.mark.parametrize("step_s", [1 / 24000, 70e-6])
def test_each_cycle_counts_from_the_first_event(step_s):
    sag = tl.SourceSag(
        name="sag", sag=tl.Sag(type="A", residual=0.4), time_s=0.04, duration_s=2 / 60
    )
    load = tl.Reactor(name="r", bus="hv", r_ohm=100)
    wave = tl.transient(
        tl.Network([GRID.replace(z1_ohm=None), load, sag, current("r"), voltage("hv")]),
        0.11,
        step_s,
    )
    cycles = wave.cycles.query("signal == 'v_b'")
    assert cycles["cycle"].tolist() == [-1, 0, 1, 2, 3, 4]
    assert cycles["start_s"].to_numpy() == pytest.approx(0.04 + np.arange(-2, 4) / 60)
    assert cycles["rms"].to_numpy() * 3**0.5 / 13800 == pytest.approx(
        [1, 1, 0.4, 0.4, 1, 1], rel=0.015
    )
    assert wave.powers[["kw", "kvar"]].to_numpy()[0] == pytest.approx([13.8**2 * 10, 0], abs=0.1)


def test_a_breaker_can_stand_at_the_other_bus():
    opening = tl.Switching(name="off", element="t", action="open", bus="lv", time_s=0.01)
    load = tl.Reactor(name="r", bus="lv", r_ohm=0.5)
    plain = unit(
        "bank", "Dyn1", windings=[tl.Winding(bus="hv", kv=13.8), tl.Winding(bus="lv", kv=0.48)]
    )
    rms = tl.transient(tl.Network([GRID, plain, load, opening, current("t")])).signals["rms"]
    assert rms["i_a"] == pytest.approx(0.005 * RATED_AMPS, rel=0.05)
