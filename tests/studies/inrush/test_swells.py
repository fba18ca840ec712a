"""An inrush into a resonant network, whose swell comes from another closing than its dip."""

import pytest

import trafolab as tl
from tests.support import said, transformer


def test_the_swell_is_at_least_that_of_the_worst_closing_run_by_itself():
    """The supply and the bank resonate at the third harmonic."""
    network = tl.Network(
        [
            tl.Source(name="s", bus="hv", kv=13.8, z1_ohm=(0.3, 12)),
            tl.Capacitor(name="c", bus="hv", kv=13.8, kvar=1760),
            transformer("YNd1", kva=3000, z_percent=6, load_loss_kw=15),
        ]
    )
    network = network.replace(network.get(tl.Source, "s").replace(pu=8 / 9))
    result = tl.inrush(network, duration_s=0.5)
    cycles = tl.transient(result.network).cycles
    own_pu = cycles[cycles["signal"].str.startswith("v_hv")]["rms"].max() / (13800 / 3**0.5)
    assert result.dips["highest_pu"][0] >= own_pu > 1.05
    assert said(result.warnings, "The network resonates with the inrush: bus hv")


def test_the_worst_voltages_are_those_of_a_wider_search_and_a_narrow_pass_is_undecided():
    """In 1670 closings, each followed for 8 cycles, the highest rms was 1.464 pu, and the lowest that
    lasted for 20 ms 0.832 pu. The closing with the deepest first cycle gives 0.858 pu."""
    network = tl.Network(
        [
            tl.Source(name="s", bus="hv", kv=13.8, z1_ohm=(0.3, 6)),
            tl.Capacitor(name="c", bus="hv", kv=13.8, kvar=600),
            tl.Load(name="l", bus="hv", kv=13.8, kw=500, pf=0.9),
            transformer("YNyn0", kva=3000, z_percent=6, load_loss_kw=15),
        ]
    )
    curve = tl.ToleranceCurve(lower=((0.02, 0.0), (0.5, 0.7), (100.0, 0.9)), upper=((100.0, 1.48),))
    dip, swell = tl.inrush(network, duration_s=0.5, curve=curve).checks.itertuples()
    assert (dip.value, swell.value) == pytest.approx((0.832, 1.464), abs=4e-3)
    assert (dip.verdict, swell.verdict) == ("pass", "undecided")
    assert "less than the search of the closings may miss" in swell.reason
