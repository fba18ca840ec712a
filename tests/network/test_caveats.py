"""What a study leaves out or assumes, its result says, and no other study's result does."""

import pytest

import trafolab as tl
from tests.support import case, said, transformer


def test_a_generator_follows_its_daily_shape():
    assert tl.time_series(case("generator-daily.dss")).source_kwh == pytest.approx(22105.9, abs=0.1)


@pytest.mark.parametrize(
    ("name", "study", "words"),
    [
        ("tap-delay.dss", tl.time_series, "step of 10 s is shorter than its delay of up to 45 s"),
        ("inrush-linear-core.toml", tl.transient, "its core is linear"),
    ],
)
def test_the_study_that_it_bears_on_warns_and_a_power_flow_does_not(name, study, words):
    network = case(name)
    assert said(study(network).warnings, words)
    assert not said(tl.power_flow(network).warnings, words)


def test_a_step_longer_than_the_delays_needs_no_warning():
    series = tl.time_series(case("tap-delay.dss"), load_scale=[1, 0.5], step_s=900)
    assert not said(series.warnings, "delay")


def test_an_energised_core_lists_its_type_and_its_residual_flux():
    network = case("inrush-linear-core.toml")
    unit = network.get(tl.Transformer, "t1").replace(saturation=tl.Saturation(), core=None)
    result = tl.transient(network.replace(unit))
    assert not said(result.warnings, "linear")
    assert said(result.assumptions, "residual flux") and said(result.assumptions, "(set core")
    assert not said(tl.power_flow(network.replace(unit)).assumptions, "residual flux")


def test_the_default_z0_of_a_zigzag_is_listed_and_its_own_star_point_is_no_warning():
    fault = tl.fault(case("yzn-default.toml"), "lv", "slg")
    assert abs(fault.amps["a"]) == pytest.approx(4330.1, abs=0.1)
    assert said(fault.assumptions, "Z0 = 2 %")
    assert fault.warnings == tl.power_flow(case("yzn-default.toml")).warnings == ()


@pytest.mark.parametrize(
    ("earthing_ohm", "neutral", "warns"),
    [((5, 400), None, True), ((5, 400), "open", False), (None, None, False)],
)
def test_grounded_loads_that_carry_the_fault_of_a_coil_earthed_network(
    earthing_ohm, neutral, warns
):
    windings = [
        tl.Winding(bus="hv", kv=110),
        tl.Winding(bus="mv", kv=20, grounding_ohm=earthing_ohm),
    ]
    star = {"neutral": neutral} if neutral else {}
    network = tl.Network(
        [
            tl.Source(name="s", bus="hv", kv=110),
            transformer("Dyn5", windings=windings, kva=40000, z_percent=12),
            tl.Load(name="town", bus="mv", kv=20, kw=5000, **star),
        ]
    )
    for result in (tl.fault(network, "mv", "slg"), tl.fault_scan(network)):
        assert said(result.warnings, "load 'town'", "feeds ground faults") == warns
    assert not said(tl.fault(network, "mv", "ll").warnings, "feeds ground faults")


def test_a_fault_says_what_kind_of_current_it_gives():
    network = case("yzn-default.toml")
    for result in (tl.fault(network, "lv", "slg"), tl.fault_scan(network)):
        assert "not IEC 60909" in repr(result)
