"""Dirty data give the answer of the clean data, and a row for each repair."""

import math

import pytest

import trafolab as tl
from tests.support import volts_of
from trafolab.formats.bdgd.lines import zero_sequence_ohms


def rows(network):
    return [f"{r.subject}: {r.found}: {r.done}" for r in network._repairs]


def switch(code, first, second, **fields):
    return "UNSEMT", "F_f1", {"COD_ID": code, "PAC_1": first, "PAC_2": second, **fields}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("CTMT", "F", {"PAC_INI": "nowhere"}), "the source is at F_m0"),
        (("CTMT", "F", {"TEN_OPE": 13.8}), "set to 1 pu"),
        (("UNTRMT", "F_t1", {"PAC_1": "F_s1", "PAC_2": "F_p1"}), "does not face the source"),
        (("UNTRMT", "F_t1", {"TAP": 0.0}), "a tap of 1"),
        (("UNTRMT", "F_t1", {"TEN_LIN_SE": 380.0}), "a secondary of 0.38 kV"),
        (("UNTRMT", "F_t1", {"TEN_LIN_SE": None}), "a secondary of 0.38 kV"),
        (("UNTRMT", "F_t1", {"PER_TOT": 1e6}), "from its other row"),
        (("UNTRMT", "F_t1", {"PER_FER": 2000.0}), "from its other row"),
        (("UNTRMT", "F_t1", {"COD_ID": "F_t1"}), "it repeats F_t1"),
        (("EQTRMT", "F_e1", {"COD_ID": "F_e1"}), "it repeats F_e1"),
        (("EQTRMT", "F_e1", {"LIG_FAS_S": "ABC"}), "no neutral"),
        (("EQTRMT", "F_e1", {"POT_NOM": None}), "its share"),
        (("SSDMT", "F_l2", {"FAS_CON": "B"}), "ABC, as needed beyond it"),
        (("SSDMT", "F_l2", {"FAS_CON": None}), "ABC"),
        (("SSDMT", "F_l2", {"TIP_CND": None}), "the commonest"),
        (
            ("SSDMT", "F_l2", {"COD_ID": "again", "PAC_1": "F_m2", "PAC_2": "F_m1"}),
            "it repeats F_l2",
        ),
        (("SSDMT", "F_l2", {"COD_ID": "ring", "PAC_1": "F_m2"}), "are both F_m2"),
        (("SSDMT", "F_l2", {"COD_ID": "far", "PAC_1": "x", "PAC_2": "y"}), "no closed path"),
        (("SSDBT", "F_w1_1", {"FAS_CON": "ABC"}), "no neutral"),
        (("SSDBT", "F_w1_1", {"FAS_CON": "N"}), "ABC"),
        (("SSDBT", "F_w1_1", {"COD_ID": "tie", "PAC_2": "F_b2_2"}), "different transformers"),
        (("SSDBT", "F_w1_1", {"COD_ID": "up", "PAC_2": "F_m1"}), "differ in voltage"),
        (("UNSEMT", "F_f1", {"P_N_OPE": None}), "closed"),
        (("UNSEMT", "F_f1", {"CAP_ELO": None}), "unknown link"),
        (("SEGCON", "mv", {"CNOM": 0.0}), "rated at CMAX"),
    ],
)
def test_a_repair_gives_the_clean_answer(read, change, words):
    clean, dirty = read(), read(change)
    assert rows(clean) == []
    (row,) = rows(dirty)
    assert words in row
    assert volts_of(tl.power_flow(dirty)) == pytest.approx(volts_of(tl.power_flow(clean)))


def test_missing_data_are_filled_in(read):
    network = read(
        ("EQTRMT", "F_e1", None),
        ("SSDMT", "F_l1", {"COMP": 0.0}),
        ("RAMLIG", "F_d1_1", {"COMP": None}),
        ("SEGCON", "lv", {"R1": 0.0, "X1": None, "R_REGUL": "ALI50MM2"}),
        ("SEGCON", "mv", {"R_REGUL": "AL4_0AWG"}),
    )
    assert len(rows(network)) == 5
    unit = network.get(tl.Transformer, "F_t1")
    assert (unit.kva, unit.x_percent, unit.load_loss_kw) == (75, 3, pytest.approx(1.1))
    # 0.005° of longitude at 28° S.
    km = 0.005 * 40_030 / 360 * math.cos(math.radians(28))
    assert network.get(tl.Line, "SSDMT_F_l1").length_km == pytest.approx(km, rel=1e-3)
    assert network.get(tl.Line, "RAMLIG_F_d1_1").length_km == 0.001
    assert [code.z1_ohm for code in network.all(tl.LineCode)] == [(0.306, 0.45), (0.732, 0.35)]
    assert "transformer reactance" in tl.power_flow(network)._basis.kinds()


def test_a_lateral_keeps_the_phase_of_its_supply(read):
    network = read(
        ("SSDMT", "F_l3", {"FAS_CON": "C"}),
        ("UNSEMT", "F_f3", {"FAS_CON": "A"}),
        ("UNTRMT", "F_t3", {"TIP_TRAFO": "M", "TEN_LIN_SE": 0.22}),
        ("EQTRMT", "F_e3", {"LIG_FAS_P": "B", "LIG_FAS_S": "AN"}),
    )
    assert [w.conductors for w in network.get(tl.Transformer, "F_t3").windings] == ["c", "an"]
    flow, clean = tl.power_flow(network), tl.power_flow(read())
    assert len(network.all(tl.Load)) == 6
    assert flow.source_kw == pytest.approx(clean.source_kw, rel=0.03)


def test_loops(read):
    mesh = read(("SSDMT", "F_l2", {"COD_ID": "ring", "PAC_1": "F_m0", "PAC_2": "F_m3"}))
    assert "kept" in rows(mesh)[0]
    assert len(mesh.all(tl.Line)) == len(read().all(tl.Line)) + 1
    ring = read(switch("s1", "F_p1", "x"), switch("s2", "x", "F_m1"))
    assert "switches alone" in rows(ring)[0]
    assert tl.power_flow(ring).source_kw == pytest.approx(tl.power_flow(read()).source_kw)


def test_a_regulator_that_is_reversed_and_bypassed(read):
    network = read(
        ("SSDMT", "F_l2", {"PAC_1": "after"}),
        switch("in", "F_m1", "r1"),
        switch("out", "r2", "after"),
        switch("bypass", "F_m1", "after"),
        ("UNREMT", "", {"COD_ID": "r", "PAC_1": "r2", "PAC_2": "r1", "TIP_REGU": "DF"}),
    )
    assert [row.partition(":")[0] for row in rows(network)] == ["UNSEMT bypass", *["UNREMT r"] * 2]
    assert network.get(tl.Regulator, "r").to_bus == "r2"
    assert network.get(tl.Switch, "bypass").closed is False


def test_an_open_switch_leaves_its_customers_listed(read):
    network = read(("UNSEMT", "F_f2", {"P_N_OPE": "A"}))
    assert [unit.name for unit in network.all(tl.Transformer)] == ["F_t1", "F_t3"]
    assert [repair.kind for repair in network._repairs].count("disconnected") == 2
    assert any(row.startswith("UNTRMT F_t2") for row in rows(network))


@pytest.mark.parametrize(
    ("layer", "code", "field"),
    [
        ("CTMT", "F", "TEN_NOM"),
        ("SSDMT", "F_l1", "FAS_CON"),
        ("SSDBT", "F_w1_1", "TIP_CND"),
        ("UNSEMT", "F_f1", "P_N_OPE"),
        ("UNTRMT", "F_t1", "TIP_TRAFO"),
        ("EQTRMT", "F_e1", "POT_NOM"),
        ("EQTRMT", "F_e1", "LIG_FAS_S"),
    ],
)
def test_an_unknown_code_is_named(read, layer, code, field):
    with pytest.raises(tl.InputError, match=f"{layer} {code}: {field} = '999'"):
        read((layer, code, {field: "999"}))


def test_an_unknown_conductor_is_replaced_only_on_request(read):
    (row,) = rows(read(("SSDBT", "F_w1_1", {"TIP_CND": "999"}), lenient=True))
    assert "conductor lv" in row


def test_a_link_without_a_curve_is_undecided(read):
    network = read(
        ("UNTRMT", "F_t2", {"CAP_ELO": None}),
        ("UNTRMT", "F_t3", {"CAP_ELO": "05H"}),
        *(("UNSEMT", f"F_f{n}", {"CAP_ELO": "LAM"}) for n in (1, 2, 3)),
    )
    links = {fuse.name: fuse.link for fuse in network.all(tl.Fuse)}
    assert links == {"F_t1": "5H", "F_t2": "unknown", "F_t3": "0.5H"}
    assert list(tl.protection(network).transformers["verdict"]) == ["undecided"] * 3


def test_faults_name_their_assumptions_and_vary_them(read):
    network = read()
    assert "source strength" in tl.fault(network, "F_m3", "slg").conclusion
    varied = {found.kind for _, found in tl.fault(network, "F_s3", "slg")._basis.assumptions()}
    assert {"source strength", "line zero sequence", "earthing resistance"} <= varied


def test_buses_have_their_coordinates_however_a_span_is_drawn(read):
    backwards = [
        ("SSDMT", f"F_l{n}", {"geometry": [(-52 + 0.005 * k, -28) for k in (n, n - 1)]})
        for n in (1, 2)
    ]
    for network in (read(), read(*backwards)):
        for bus, site, north in (("F_m0", 0, 0), ("F_m1", 1, 0), ("F_s2", 2, 0), ("F_u2_2", 2, 2)):
            record = network.get(tl.Bus, bus)
            assert (record.x, record.y) == pytest.approx((-52 + 0.005 * site, -28 + 3e-4 * north))


def test_the_zero_sequence_is_near_that_of_a_real_line():
    """1/0 ACSR on a crossarm, by the line constants of its geometry."""
    wires = [
        tl.Wire(x_m=x, height_m=9, diameter_mm=10.1, gmr_mm=3.3, r_ohm_per_km=0.6)
        for x in (0, 0.75, 2.1)
    ]
    ohms = tl.LineGeometry(name="g", wires=wires)._per_km(60, 3)[0]
    own, mutual = ohms.trace() / 3, (ohms.sum() - ohms.trace()) / 6
    found = zero_sequence_ohms(own - mutual, has_earthed_neutral=False)
    assert found == pytest.approx(own + 2 * mutual, rel=0.02)
