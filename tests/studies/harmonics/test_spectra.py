"""Spectra by name and from tables."""

import shutil

import numpy as np
import pytest

import trafolab as tl
from tests.studies.harmonics import rectifiers
from trafolab.equipment.sources.spectrum import typical_spectrum


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("name", rectifiers.CIRCUITS)
def test_a_typical_spectrum_is_that_of_its_rectifier(name, tmp_path):
    listed = typical_spectrum(name)._multipliers()
    expected = rectifiers.line_current(name, tmp_path)[1:]
    assert [listed.get(h, 0) for h in range(2, 51)] == pytest.approx(expected, rel=0.015, abs=1e-3)


def test_the_ideal_spectrum_is_that_of_blocks_of_120_degrees():
    angles = 2 * np.pi * (np.arange(36000) + 0.5) / 36000
    blocks = np.sign(np.cos(angles)) * (np.abs(np.cos(angles)) > 0.5)
    series = np.cos(np.outer(range(1, 51), angles)) @ blocks
    listed = typical_spectrum("six-pulse-ideal")._multipliers()
    assert [listed.get(h, 0) for h in range(2, 51)] == pytest.approx(
        series[1:] / series[0], abs=1e-6
    )


@pytest.mark.parametrize(
    "text",
    [
        "order,percent,angle_deg\n1,100,0\n5,20,90\n",
        "1, 100, 0\n5, 20, 90\n",
        "Angle (°);Harmonic;Current (A)\n10;1;62,5\n140;5;12,5\n",
        "h\t%mag\tphase (rad)\n5\t20\t1.5707963268\n",
        "Order,I (A),I (%),Phase\n1,50,100,0\n5,10,20,90\n",
    ],
)
def test_a_table_as_people_head_it(text, tmp_path):
    (tmp_path / "meter.csv").write_text(text, encoding="utf-8")
    spectrum = tl.read_spectrum(tmp_path / "meter.csv")
    assert spectrum.name == "meter" and spectrum._multipliers() == pytest.approx({5: 0.2j})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("order,amps\n5,20\n", "no order 1"),
        ("order,percent\n5,20\n5,3\n", "order 5 is listed 2 times"),
        ("order,percent\n1,100\n5,-3\n", r"meter\.csv:3"),
        ("order,percent,theta\n1,100,3\n", "is 'theta' the angle"),
        ("hz,percent\n60,100\n", "needs the columns order and percent"),
    ],
)
def test_a_doubtful_table_is_refused(text, words, tmp_path):
    (tmp_path / "meter.csv").write_text(text)
    with pytest.raises(tl.InputError, match=words):
        tl.read_spectrum(tmp_path / "meter.csv")


def test_a_case_reads_its_table_and_overrides_a_typical_name(tmp_path):
    (tmp_path / "meter.csv").write_text("order,percent\n1,100\n7,20\n")
    (tmp_path / "case.toml").write_text(
        'format = 1\nextends = "example:resonance"\n'
        'spectrum = [{ name = "six-pulse-choke", file = "meter.csv" }]'
    )
    network = tl.read(tmp_path / "case.toml")
    assert tl.harmonics(network).orders.tolist() == [1, 7]
    assert str(tmp_path / "meter.csv") in network.files
