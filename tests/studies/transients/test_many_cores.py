"""Newton's method on the sparse equations against the dense walk, and a feeder made saturable."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import trafolab as tl
from tests.studies.transients.circuits import STEEL, current, voltage
from tests.support import said
from trafolab.numerics.factors import Factors
from trafolab.numerics.kernels.compiling import kernel
from trafolab.solvers.time_domain import stepper
from trafolab.solvers.time_domain.kernel import dense, newton
from trafolab.solvers.time_domain.kernel.arrays import Workspace, padded


def feeder(count, saturation=None):
    """Service units along a line, and a fault near its head that clears."""
    elements = [
        tl.Source(name="s", bus="0", kv=12.47, short_circuit_mva=40),
        tl.ShortCircuit(name="f", bus="1", kind="llg", ohms=0.2, time_s=0.004, duration_s=0.02),
        current("s"),
        voltage(str(count)),
    ]
    for k in range(1, count + 1):
        windings = [
            tl.Winding(bus=str(k), kv=7.2, conductors="abc"[k % 3]),
            tl.Winding(bus=f"x{k}", kv=0.24),
        ]
        plate = {
            "kva": 50 + 25 * (k % 4),
            "z_percent": 2,
            "r_percent": 1,
            "excitation_percent": 0.5,
        }
        elements += [
            tl.Line(name=str(k), from_bus=str(k - 1), to_bus=str(k), code="z", length_km=0.2),
            tl.Transformer(name=f"t{k}", windings=windings, saturation=saturation, **plate),
            tl.Load(name=f"l{k}", bus=f"x{k}", conductors="a", kv=0.24, kw=20, pf=0.95),
        ]
    return tl.Network([tl.LineCode(name="z", z1_ohm=(0.3, 0.4), z0_ohm=(0.6, 1.4)), *elements])


def by_both(monkeypatch, network, **settings):
    waves = []
    for most in (10_000, 0):
        monkeypatch.setattr(stepper, "MOST_DENSE_PATHS", most)
        waves.append(tl.transient(network, 0.06, **settings).waveforms)
    return waves[0], ((waves[1] - waves[0]).abs().max() / waves[0].abs().max()).max()


@pytest.mark.parametrize("full_steps", [newton.FULL_STEPS, 1])
@pytest.mark.parametrize("steel", [None, STEEL.replace(coercive_a_per_m=10)])
def test_both_solvers_give_one_answer_on_a_feeder(monkeypatch, steel, full_steps):
    monkeypatch.setattr(newton, "FULL_STEPS", full_steps)
    network = feeder(24, tl.Saturation(steel=steel))
    waves, apart = by_both(monkeypatch, network)
    assert apart < 1e-5
    linear = tl.transient(feeder(24), 0.06).waveforms
    assert waves.iloc[-400:, :3].abs().max().max() > 2 * linear.iloc[-400:, :3].abs().max().max()


@pytest.mark.parametrize("name", ["inrush", "rns699", "compensator"])
def test_both_solvers_give_one_answer_on_joined_limbs(monkeypatch, name):
    assert by_both(monkeypatch, tl.read(f"example:{name}"))[1] < 1e-5


@pytest.mark.parametrize("name", ["inrush", "rns699", "compensator", "feeder"])
def test_the_inverse_and_the_staged_factors_give_one_answer(monkeypatch, name):
    """The feeder has hysteresis, and poles that wait for a current zero."""
    saturation = tl.Saturation(steel=STEEL.replace(coercive_a_per_m=10))
    network = feeder(6, saturation) if name == "feeder" else tl.read(f"example:{name}")
    runs = []
    for most in (10_000, 0):
        monkeypatch.setattr(dense, "MOST_INVERTED_INPUTS", most)
        runs.append(tl.transient(network, 0.06).waveforms)
    assert ((runs[1] - runs[0]).abs().max() / runs[0].abs().max()).max() < 1e-6


@kernel
def solve_twice(network, fluxes, work):
    dense._begin(network, work.history, work.z, work)
    for _ in range(2):
        for k in range(len(fluxes)):
            work.z[len(work.factored) + k] *= 2
        dense._find_fluxes(network, fluxes, work.z, work)
    dense._finish(network, work.z, work, True)


@pytest.mark.parametrize("paths", [0, 1, 16, 17])
@pytest.mark.parametrize("most", [10_000, 0])
def test_the_linear_part_solves_as_lapack_does(monkeypatch, most, paths):
    """A second pass, with other mmfs, keeps nothing of the first."""
    monkeypatch.setattr(dense, "MOST_INVERTED_INPUTS", most)
    random, size = np.random.default_rng(paths), 50
    width, storing = size + paths + 3, np.arange(0, size, 2)
    matrix = random.normal(size=(size, width)) * (random.random((size, width)) < 0.04)
    matrix += 5 * np.eye(size, width)
    fluxes = size - 1 - np.arange(paths, dtype=np.uint32)
    iron, scale = SimpleNamespace(flux=fluxes, unknown=fluxes), random.uniform(1, 2, size)
    network = dense.dense_solver(sparse.csc_array(matrix), scale, iron, storing, storing).network
    rhs, z = random.normal(size=size) * (np.arange(size) % 2 == 0), random.normal(size=width)
    work = Workspace(z, rhs, rhs, z, np.zeros(size), padded(paths), *np.zeros((2, paths)))
    solve_twice(network, fluxes, work)
    expected = np.linalg.solve(matrix[:, :size], scale * rhs - matrix[:, size:] @ z[size:])
    assert z[:size] == pytest.approx(expected, abs=1e-12)
    assert work.move[:paths] == pytest.approx(expected[fluxes], abs=1e-12)


def test_saturate_gives_the_default_to_all_but_stand_ins():
    ideal = feeder(3).get(tl.Transformer, "t1").replace(z_percent=0.01, r_percent=0)
    own = feeder(3).get(tl.Transformer, "t2").replace(saturation=tl.Saturation(knee_pu=1.05))
    made = tl.transient(feeder(3).replace(ideal, own), saturate=True)
    given = tl.transient(feeder(3, tl.Saturation()).replace(ideal, own))
    assert np.array_equal(made.waveforms, given.waveforms)
    assert said(made.warnings, "'t1'", "left linear")
    assert said(made.assumptions, "'t3'", "knee at 1.2")


def test_equal_units_share_one_fitted_core():
    from trafolab.equipment.parts import Setting

    units = feeder(5, tl.Saturation()).all(tl.Transformer)
    first, fifth = (units[k]._parts(Setting(60.0))[2].branches for k in (0, 4))
    assert first is fifth


def test_the_factors_grow_in_proportion_to_the_cores(monkeypatch):
    """Short lines and ideal cores leave many zeros on the diagonal."""
    sizes = []

    def noting(matrix):
        factors = Factors(matrix)
        sizes.append(factors.lu.nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(newton, "Factors", noting)
    network = feeder(300)
    short = [line.replace(length_km=0.005) for line in network.all(tl.Line)]
    ideal = [unit.replace(excitation_percent=None) for unit in network.all(tl.Transformer)]
    tl.transient(network.replace(*short, *ideal), 0.002, saturate=True)
    assert max(sizes) < 4
