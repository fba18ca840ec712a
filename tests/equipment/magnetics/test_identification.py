"""A steel from measured loops, or from a catalogue's table of loss."""

import numpy as np
import pytest

import trafolab as tl
from tests.studies.transients.circuits import OMEGA, STEEL, of_core, ring, supply
from tests.support import ROOT, said

MEASURED = ROOT.parent / "shared" / "reference" / "m130-27s-loops.csv"
CATALOGUE = {
    "loss_tesla": [1, 1.3, 1.5, 1.7],
    "loss_w_per_kg": [0.36, 0.6, 0.82, 1.2],
    "loss_hz": 60,
}


def cycled(steel, tesla):
    return tl.transient(
        tl.Network([supply(OMEGA * tesla), ring(steel)]), probes=of_core("ring", "b", "h")
    )


def loss(steel, tesla):
    return cycled(steel, tesla).loops["joules_per_m3"][0]


def rayleigh(peak_h, angles):
    """B = (μ + ν·Hp)·H ∓ ν/2·(Hp² − H²), whose area is 4/3·ν·Hp³."""
    h = peak_h * np.cos(angles)
    return h, (0.02 + 2e-4 * peak_h) * h + 1e-4 * (peak_h**2 - h**2) * np.sign(np.sin(angles))


def table(path, loops, heading="loop,H,B"):
    rows = [f"{name},{x},{y}" for name, loop in loops.items() for x, y in zip(*loop, strict=True)]
    path.write_text("\n".join([heading, *rows]))
    return path


ONCE = np.linspace(0, 2 * np.pi, 200, endpoint=False)


@pytest.mark.parametrize("angles", [ONCE, -ONCE + 1, np.append(ONCE, ONCE)])
def test_rayleighs_loops_are_met_however_they_were_traced(angles, tmp_path):
    loops = {f"to {h} A/m": rayleigh(h, angles) for h in (40, 10, 25)}
    steel = tl.read_steel(table(tmp_path / "a.csv", loops))
    for h in (10, 18, 25, 40):
        wave = cycled(steel, (0.02 + 2e-4 * h) * h)
        assert wave.loops["joules_per_m3"][0] == pytest.approx(4 / 3 * 2e-4 * h**3, rel=0.03)
        assert wave["h"].max() == pytest.approx(h, rel=0.03)


@pytest.mark.skipif(not MEASURED.exists(), reason="needs the measured loops in ../shared")
@pytest.mark.parametrize(("kept", "middle"), [("123", 0.01), ("13", 0.1), ("3", 0.1)])
def test_measured_loops_are_met_in_loss(kept, middle, tmp_path):
    head, *rows = MEASURED.read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join([head, *(row for row in rows if row[0] in kept)]))
    steel = tl.read_steel(tmp_path / "a.csv")
    for tesla, joules, share in (
        (0.4324, 9.54, 0.01),
        (0.9471, 35.85, middle),
        (1.4951, 88.2, 0.01),
    ):
        assert loss(steel, tesla) == pytest.approx(joules, rel=share)


def test_a_case_reads_loops_and_saves_what_they_gave(tmp_path):
    h, b = rayleigh(40, ONCE)
    np.savetxt(
        tmp_path / "one.csv", np.column_stack([b, h]), delimiter=",", header="B,H", comments=""
    )
    tl.write(tl.Network([supply(300), ring(tl.Steel(file="one.csv"))]), tmp_path / "a.toml")
    network = tl.read(tmp_path / "a.toml")
    assert network.elements[1].steel == tl.read_steel(tmp_path / "one.csv")
    assert said(tl.transient(network).assumptions, "power 1.8")
    tl.write(network, tmp_path / "b.toml")
    assert tl.read(tmp_path / "b.toml").elements == network.elements


@pytest.mark.parametrize("sheet_mm", [0, 0.27])
def test_a_catalogue_is_met_at_its_frequency(sheet_mm):
    steel = STEEL.replace(sheet_mm=sheet_mm, **CATALOGUE)
    found = [loss(steel, tesla) * 60 / 7650 for tesla in steel.loss_tesla]
    assert found == pytest.approx(steel.loss_w_per_kg, rel=0.01)


def test_a_table_that_the_model_cannot_follow_is_said_to_be_missed():
    steel = STEEL.replace(loss_tesla=[0.5, 1, 1.5], loss_j_per_m3=[30, 35, 36])
    assert said(cycled(steel, 1).assumptions, "off its table")


def test_steels_with_and_without_a_table_run_side_by_side():
    plain, fitted = STEEL.replace(coercive_a_per_m=10), STEEL.replace(**CATALOGUE)
    network = tl.Network([supply(OMEGA * 1.5), ring(plain), ring(fitted).replace(name="other")])
    both = tl.transient(network, probes=of_core("ring", "b", "h")).loops["joules_per_m3"][0]
    assert both == pytest.approx(loss(plain, 1.5), rel=1e-6)


@pytest.mark.parametrize(
    ("loops", "words"),
    [
        (
            {1: rayleigh(10, ONCE), 2: rayleigh(40, ONCE[:150])},
            r"a.csv:202: loop 2: it does not close",
        ),
        ({1: rayleigh(40, ONCE[:100])}, "does not close"),
        ({1: rayleigh(40, ONCE[:50])}, "does not close round the origin"),
        ({1: rayleigh(40, ONCE[::50])}, "at least 8 points"),
        ({1: (np.cos(ONCE), np.cos(ONCE))}, "no area"),
        ({1: rayleigh(40, ONCE), 2: rayleigh(40, ONCE)}, "rise together"),
    ],
)
def test_loops_that_are_none_are_named(loops, words, tmp_path):
    with pytest.raises(tl.InputError, match=words):
        tl.read_steel(table(tmp_path / "a.csv", loops))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"loss_hz": None}, "loss_hz go together"),
        ({"loss_tesla": None}, "needs loss_tesla"),
        ({"loss_tesla": [1, 2]}, "2 values"),
        ({"loss_w_per_kg": [1, 2, 1.5, 3]}, "does not rise at point 3"),
        ({"sheet_mm": 2}, "eddy currents alone"),
        ({"coercive_a_per_m": 5}, "remove coercive"),
    ],
)
def test_a_table_that_makes_no_sense_is_named(changes, words):
    with pytest.raises(tl.InputError, match=words):
        STEEL.replace(**CATALOGUE | changes)
