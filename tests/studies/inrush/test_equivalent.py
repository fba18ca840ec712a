"""The search on a reduced equivalent, against the whole network."""

import os
from dataclasses import replace

import numpy as np
import pytest

import trafolab as tl
from tests.studies.inrush.feeders import KINDS, feeder
from tests.support import said
from trafolab.solvers.time_domain import krylov, reduction
from trafolab.studies.inrush import equivalent, study
from trafolab.studies.inrush.energising import energising
from trafolab.studies.inrush.residuals import Residuals
from trafolab.studies.inrush.rms import inrush_rms
from trafolab.studies.inrush.search import Closing
from trafolab.studies.inrush.simulator import EnergisationSimulator, Stage
from trafolab.studies.transients.setup import Setup

SEED = int(os.environ.get("TRAFOLAB_SEED", "1"))
NOTE = "an equivalent in place of the linear network"


@pytest.fixture(autouse=True)
def small_feeders_are_reduced(monkeypatch):
    monkeypatch.setattr(reduction, "LEAST_UNKNOWNS", 100)
    monkeypatch.setattr(reduction, "_DENSE_ENTRIES_PER_UNKNOWN", 1000)


def whole_simulator(network, options, monkeypatch):
    """The simulator that the study sets up, with the signals of its devices."""

    class SetUpError(Exception):
        pass

    def stop(whole, work):
        raise SetUpError(whole)

    monkeypatch.setattr(study, "on_equivalent", stop)
    with pytest.raises(SetUpError) as raised:
        tl.inrush(network, **options)
    return raised.value.args[0]


@pytest.mark.parametrize("kind", KINDS)
def test_an_equivalent_is_passive_and_follows_any_closing(kind, monkeypatch):
    """The poles close one by one through resistors, which the study's own check does not try."""
    whole = whole_simulator(*feeder(kind, SEED), monkeypatch)
    equations = reduction.reduced(whole.setup.equations, whole.setup.condition, 270)
    assert equations.size < whole.equations.size / 4
    own = slice(len(equations._kept), equations.size)
    loss = equations.static(whole.closed.condition).toarray()[own, own]
    assert np.linalg.eigvalsh(loss + loss.T).min() >= -1e-9 * np.abs(loss).max()
    small = EnergisationSimulator(whole.case, whole.setup, whole.steps, equations)
    pattern = sum((Residuals.of(c.unit, 0.7).extremes[-1] for c in whole.case.closed), ())
    stages = [Stage(20, 1, 5.0), whole.all_at(110, 5.0), whole.all_at(300)]
    ours, right = (each.run(stages, pattern, 20) for each in (small, whole))
    is_voltage = np.array([signal.quantity == "voltage" for signal in whole.setup.signals])
    errors = np.abs(ours - right).max(axis=0) / np.abs(right).max(axis=0)
    assert errors[~is_voltage].max() < 1e-3
    assert errors[is_voltage].max() < 1e-2
    assert ours.std(axis=0) == pytest.approx(right.std(axis=0), rel=1e-4)


@pytest.fixture(scope="module")
def service():
    """Many fuses that the inrush does not reach, a watched bank, and the unreduced answer."""
    network, options = feeder("service", 0, buses=40)
    fuses = (tl.Fuse(name=f"f{k}", element=f"load.d{k}", link="25K") for k in range(1, 16))
    network, options = network.replace(*fuses), options | {"duration_s": 0.2, "progress": False}
    return network, options, tl.inrush(replace(network), **options)


def assert_alike(ours, right, rel):
    for name in ("peak_amps", "median_amps", "to_half_s", "lowest_pu", "second_harmonic_percent"):
        assert getattr(ours, name) == pytest.approx(getattr(right, name), rel=rel)
    assert list(ours.checks["verdict"]) == list(right.checks["verdict"])
    assert ours.warnings == right.warnings
    for table in ("checks", "dips", "remedies", "devices", "cycles", "angles"):
        found, wanted = (getattr(r, table).select_dtypes("float") for r in (ours, right))
        assert found.to_numpy() == pytest.approx(wanted.to_numpy(), rel=rel, nan_ok=True)


def test_the_study_gives_the_answers_of_the_whole_network_and_says_how(service):
    network, options, right = service
    ours = tl.inrush(network, **options)
    assert said(ours.assumptions, NOTE)
    assert not said(right.assumptions, NOTE)
    assert_alike(ours, right, 1e-3)


def test_an_equivalent_that_misses_a_resonance_is_not_used(service, monkeypatch):
    monkeypatch.setattr(krylov, "_MOMENTS_PER_ROUND", 0)
    monkeypatch.setattr(equivalent, "_BANDS", (0.5,))
    network, options, right = service
    ours = tl.inrush(network, **options)
    assert not said(ours.assumptions, NOTE)
    assert_alike(ours, right, 1e-9)


def test_the_rms_curve_of_a_protection_study_is_that_of_the_whole_network(monkeypatch):
    network = feeder("service", SEED, buses=40)[0]
    unit, made = network.get(tl.Transformer, "t"), []
    hand_over = reduction.ReducedEquations.hand_over
    monkeypatch.setattr(
        reduction.ReducedEquations, "hand_over", lambda *given: made.append(hand_over(*given))
    )
    ours = inrush_rms(network, unit)
    monkeypatch.setattr(reduction, "LEAST_UNKNOWNS", 1000)
    assert made
    assert ours.amps == pytest.approx(inrush_rms(network, unit).amps, rel=1e-4)


def test_a_network_with_more_cores_than_an_equivalent_has_unknowns_stays_whole():
    network = feeder("service", SEED, buses=100)[0]
    unit = network.get(tl.Transformer, "t").replace(saturation=tl.Saturation(knee_pu=1.2))
    high, low = unit.windings
    units = [
        unit.replace(name=f"t{k}", windings=[high.replace(bus=str(k)), low.replace(bus=f"x{k}")])
        for k in range(1, 101)
    ]
    case = energising(network.replace(*units), units[0], None, [], unloaded=False)
    setup = Setup(case.network, case.probes)
    assert reduction.reduced(setup.equations, setup.condition, 90) is None


def test_a_pass_within_the_error_of_an_equivalent_is_undecided(service):
    network, options, right = service
    lowest_pu = right.dips["lowest_pu"].min()
    curve = tl.ToleranceCurve(lower=((100.0, lowest_pu - 1.5e-3),))
    checks = tl.inrush(network, curve=curve, **options).checks
    assert said(checks["reason"], "less than the error of the equivalent network")


def test_only_the_currents_that_a_check_reads_must_follow_each_sample(service, monkeypatch):
    """A ripple of 0.3 % at half the rate of steps, as in the charging current of a lateral."""
    whole = whole_simulator(*service[:2], monkeypatch)
    equations = reduction.reduced(whole.setup.equations, whole.setup.condition, 270)
    small = EnergisationSimulator(whole.case, whole.setup, whole.steps, equations)
    column, exact = (
        int(whole.sensed[np.abs(whole.steady[whole.sensed]).argmax()]),
        small.restarted_cycle,
    )

    def rippled():
        samples = exact()
        samples[:, column] += 3e-3 * abs(whole.steady[column]) * (-1) ** np.arange(len(samples))
        return samples

    monkeypatch.setattr(small, "restarted_cycle", rippled)
    closing = Closing(0, (0.7,))
    assert equivalent.error_of(small, whole, closing, 5) > 1
    assert equivalent.error_of(small, whole, closing, 5, (column,)) < 1
