"""The sentences of a transient and of a V-I characteristic, and the plots that they leave out."""

import pytest

import trafolab as tl
from tests.support import said
from trafolab.report.figures import plots_of

GRID = tl.Source(name="grid", bus="x", kv=0.4, z1_ohm=(0.1, 0))
HEATER = tl.Reactor(name="heater", bus="x", r_ohm=9.9)


def sagged(residual):
    sag = tl.SourceSag(
        name="dip", sag=tl.Sag(type="B", residual=residual), time_s=0.02, duration_s=0.05
    )
    return tl.transient(tl.Network([GRID, HEATER, sag]))._conclusion()


def test_a_steady_run_has_no_event_and_a_peak_that_recurs():
    run, current, voltage, judged = tl.transient(tl.Network([GRID, HEATER]))._conclusion()
    assert run.endswith("for 0.1 s from the steady state, and no event took place.")
    assert f"a peak of {400 * (2 / 3) ** 0.5 / 10:.1f} A in phase" in current
    assert voltage.endswith("of bus x, and recurs in the last cycle.")
    assert judged == "The study holds its 6 recorded signals against no limit."


def test_a_sag_is_given_against_the_voltage_before_it():
    run, _, voltage, _ = sagged(0.4)
    assert run.endswith("through 1 event (dip) from 20.0 ms.")
    assert voltage.endswith("the rms voltage of a cycle falls to 40 % in phase a of bus x.")
    assert sagged(0.99)[2].endswith("sags or swells by more than 2 %.")


def test_an_earth_fault_swells_the_sound_phases_and_its_current_ends():
    grid = GRID.replace(z0_ohm=(100, 0))
    fault = tl.ShortCircuit(name="f", bus="x", kind="slg", time_s=0.02, duration_s=0.04)
    _, current, voltage, _ = tl.transient(tl.Network([grid, fault]))._conclusion()
    assert current.endswith("and it is gone in the last cycle.")
    assert "falls to 0 % in phase a of bus x, and the peak voltage rises to 173 %" in voltage


def test_an_inrush_gives_what_is_left_in_the_last_cycle():
    assert tl.transient(tl.read("example:inrush"))._conclusion()[1] == (
        "The highest current recorded is a peak of 478 A in phase a of transformer t1, at 20.7 ms; the "
        "last cycle peaks at 212 A with 37.9 % of harmonics (THD)."
    )


def test_a_current_that_never_flows_is_said_and_not_plotted():
    wave = tl.transient(tl.Network([GRID]))
    assert wave._conclusion()[1] == "No current was recorded above zero."
    assert [plot.args[1] for plot in plots_of(wave)] == [["v_x_a", "v_x_b", "v_x_c"]]


def test_a_watched_bus_comes_on_top_of_the_probes_and_only_once():
    assert {"i_a", "v_hv_a"} <= set(tl.transient(tl.read("example:inrush"), 0.02, watch="HV"))
    network = tl.Network([GRID, HEATER])
    assert list(tl.transient(network, watch=["x", "x"])) == list(tl.transient(network))


@pytest.mark.parametrize("controls", [True, False])
def test_a_run_starts_from_the_flow_with_the_same_controls(controls, trafolab):
    flag = "--controls" if controls else "--no-controls"
    signals = trafolab(f"transient example:ieee13 --watch 671 {flag} --json").json["signals"]
    flow = tl.power_flow(tl.read("example:ieee13"), controls=controls).voltages
    volts = flow.query("bus == '671'")["volts"].iloc[0]
    assert signals["v_671_a"]["rms"] == pytest.approx(volts, rel=1e-4)


def test_a_sweep_says_where_the_reactor_saturates_and_distorts_most():
    sweep = tl.vi_characteristic(tl.read("example:rns1"), kv=[14, 18, 19])
    _, shape, distortion = sweep._conclusion()
    assert "and saturation from 15.1 kV" in shape
    assert (
        f"14 kV distorts its current most, with {sweep.points['thd_percent'].max():.0f} %"
        in distortion
    )
    assert (len(plots_of(sweep)), sweep.warnings) == (2, ())


def test_a_sweep_below_the_knee_claims_no_saturation_and_plots_no_harmonics():
    sweep = tl.vi_characteristic(tl.read("example:rns1"), kv=[1, 2])
    assert "no marked saturation" in sweep._conclusion()[1]
    assert sweep._conclusion()[2] == "Its current is sinusoidal at every voltage tried."
    assert dict(sweep._findings())["Saturation voltage"] == "not reached"
    assert len(plots_of(sweep)) == 1


def test_a_sweep_takes_the_words_of_the_other_commands_and_doubts_volts(trafolab):
    answer = trafolab("characteristic example:rns1 --name rns1 --lenient --kv 14000 --json").json
    assert said(answer["warnings"], "are in kV")
