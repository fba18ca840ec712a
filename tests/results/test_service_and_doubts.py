"""What a result measures against, and what it says of inputs that have no effect."""

import math

import pytest

import trafolab as tl
from tests.equipment.transformers.test_banks import SIDES, SOURCE, unit
from tests.formats.bdgd.synthetic import small_layers, write_base
from trafolab.results.sensitivity import Effect


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    base = write_base(tmp_path_factory.mktemp("base") / "b.gdb.zip", small_layers())
    return tl.read(f"{base}::F1")


@pytest.mark.parametrize("phases", ["a", "b", "c", "ab", "ac", "bc"])
@pytest.mark.parametrize("listed", [False, True])
def test_each_branch_of_an_idle_four_wire_delta_is_at_one_per_unit(phases, listed):
    units = [unit("a", centre_tap="g"), unit("b")]
    bank = tl.Bank(name="t", group="YNd1", windings=SIDES, units=units)
    drop = tl.Switch(name="drop", from_bus="lv", to_bus="house", conductors=phases)
    bases = {"voltage_bases_kv": (SOURCE.kv, 0.24, 0.208)} if listed else {}
    flow = tl.power_flow(tl.Network([SOURCE, bank, drop], **bases))
    values = flow.checks.query("check in ('low_voltage', 'high_voltage')")["value"].tolist()
    assert len(values) >= 2
    assert values == pytest.approx([1] * len(values), abs=0.005)


def test_a_comparison_warns_of_the_field_that_its_study_does_not_read(feeder):
    load = feeder.all(tl.Load)[0]
    power = feeder.replace(load.replace(kw=2 * load.kw))
    energy = feeder.replace(load.replace(monthly_kwh=[2 * kwh for kwh in load.monthly_kwh]))

    def is_warned(study, changed, **options):
        compared = tl.compare(study(feeder, **options), study(changed, **options))
        return any("was changed, which has" in text for text in compared.warnings)

    assert [is_warned(tl.power_flow, changed) for changed in (power, energy)] == [False, True]
    assert [is_warned(tl.time_series, c, steps=2) for c in (power, energy)] == [True, False]
    assert any("monthly_kwh" in text for text in tl.power_flow(feeder).assumptions)


def test_a_script_warns_that_ageing_will_differ(feeder, tmp_path):
    assert any("typical ratio of the losses" in w for w in tl.write(feeder, tmp_path / "f.dss"))


def test_a_fault_through_the_earthing_is_undecided_and_on_the_chart():
    windings = [
        tl.Winding(bus="mv", kv=13.8),
        tl.Winding(bus="lv", kv=0.38, neutral="n", grounding_ohm=(15, 0)),
    ]
    nameplate = {"kva": 75, "z_percent": 3.5, "load_loss_kw": 1.1, "group": "Dyn1"}
    result = tl.protection(
        tl.Network([
            tl.Source(name="s", bus="mv", kv=13.8, short_circuit_mva=200),
            tl.Transformer(name="t", windings=windings, **nameplate),
            tl.Fuse(name="f", element="transformer.t", link="6K"),
        ])
    )  # fmt: skip
    [check] = result.checks.query("check == 'fault_detection'").itertuples()
    assert (check.verdict, "residual-current" in check.reason) == ("undecided", True)
    # A current in one coil of the delta: 219 V over 15 Ω, times the ratio of the turns.
    volts = 380 / math.sqrt(3)
    marked = result.curves.query("role == 'missed'")["amps"].tolist()
    assert marked == pytest.approx([volts / 15 * volts / 13_800], rel=0.02)


def test_the_chart_marks_the_fault_that_fails_the_damage_curve():
    windings = [tl.Winding(bus="mv", kv=13.8), tl.Winding(bus="lv", kv=0.38)]
    result = tl.protection(
        tl.Network([
            tl.Source(name="s", bus="mv", kv=13.8, short_circuit_mva=200),
            tl.Transformer(name="t", windings=windings, kva=75, z_percent=3.5, group="Dyn1"),
            tl.Fuse(name="f", element="transformer.t", link="100K"),
        ])
    )  # fmt: skip
    [amps] = result.curves.query("role == 'damaging'")["amps"]
    low, high = result.curves.query("role == 'faults'")["amps"]
    assert 0.999 * low <= amps <= 1.001 * high


def test_the_rounding_error_of_a_zero_is_no_effect():
    noise = Effect("source strength", "ground_amps", 1e-13, 4e-12, False, 1e-12, math.nan, "A", "")
    assert not noise.matters
    assert noise._replace(high=0.01).matters
