"""Fields that contradict each other, codes in other units, and rows that name the wrong feeder."""

import math

import pytest

import trafolab as tl
from tests.formats.bdgd.synthetic import monthly, small_layers, write_base
from tests.formats.bdgd.test_repairs import rows
from tests.support import volts_of

ROOT3 = math.sqrt(3)
BEYOND = ("SSDMT", "F_l2", {"PAC_1": "x"})


def site(kind, kv, coils, **unit):
    wiring = dict(zip(("LIG_FAS_P", "LIG_FAS_S", "LIG_FAS_T"), coils.split(), strict=True))
    fields = {"TIP_TRAFO": kind, "TEN_LIN_SE": kv}
    return ("UNTRMT", "F_t1", fields), ("EQTRMT", "F_e1", wiring | {"TEN_SEC": None} | unit)


def capacitor(kind):
    ends = {"PAC_1": "F_m1", "PAC_2": "x"}
    return "UNCRMT", "", {"COD_ID": "c", **ends, "POT_NOM": "6", "TIP_UNID": kind}


def said(network, words):
    return any(words in row for row in rows(network))


def test_the_connection_decides_the_feeder_of_a_stray(tmp_path):
    layers = small_layers()
    layers["UNTRMT"][0]["CTMT"] = layers["SSDMT"][1]["CTMT"] = None
    layers["UNSEMT"][1]["CTMT"], layers["SSDMT"][0]["CTMT"] = "gone", "f1"
    layers["EQTRMT"][1]["UNI_TR_MT"] = "f1_T2"
    for row in (layers["SSDBT"][2], layers["RAMLIG"][2], layers["UCBT"][2]):
        row["UNI_TR_MT"] = "F2_t1"
    layers["UCBT"][0] |= {"CTMT": None, "UNI_TR_MT": None}
    layers["UCMT"] = [{"COD_ID": "lost", "PAC": "nowhere", **monthly(100)}]
    dirty, clean = write_base(tmp_path / "a.gdb", layers), write_base(tmp_path / "b.gdb")
    for feeder, count in (("F1", 10), ("F2", 1)):
        network = tl.read(f"{dirty}::{feeder}")
        expected = volts_of(tl.power_flow(tl.read(f"{clean}::{feeder}")))
        assert volts_of(tl.power_flow(network)) == pytest.approx(expected)
        assert len(network._repairs) == count
        assert any("1,200 kWh a year are in no feeder" in text for text in network.warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([("UNTRMT", "F_t1", {"POS": "ZZ"}), ("UNTRMT", "F_t2", {"POS": "pd"})], "POS = 'ZZ'"),
        ([("SEGCON", "mv", {"R_REGUL": "NOPE"})], "R_REGUL = 'NOPE'"),
        ([("UNSEMT", "F_f1", {"TIP_UNID": "999"})], "TIP_UNID = '999'"),
        ([("EQTRMT", "F_e1", {"TEN_PRI": "999"})], "TEN_PRI = '999'"),
        ([("UNSEMT", "F_f1", {"TIP_UNID": "24", "CAP_ELO": None})], "unknown link"),
        ([("UNTRMT", "F_t1", {"TEN_LIN_SE": 13.8})], "a secondary of 0.38 kV"),
        ([("UNTRMT", "F_t1", {"MRT": 1.0})], "no earth return"),
        ([("EQTRMT", "F_e1", {"COD_ID": "old", "POT_NOM": "8"})], "only 1 of its 2 rows"),
        ([("EQTRMT", "F_e1", {"POT_NOM": "75"})], "not a code"),
        ([("EQTRMT", "F_e1", {"POT_NOM": "24"})], "rated at 75 kVA, the lower"),
        ([("SEGCON", "lv", {"R1": 0.0005, "X1": 0.0001})], "read as Ω/m"),
        ([("SSDMT", f"F_l{n}", {"COMP": 0.49}) for n in (1, 2, 3)], "read as km"),
        ([("UCBT", "F_c1_1", {"TIP_CC": "res", "PAC": "f_U1_1"})], "differs in case"),
        ([("SSDBT", "F_w1_1", {"TIP_CND": "LV", "PAC_2": "F_b1_1"})], "differs in case"),
        ([("SSDBT", "F_w1_1", {"COD_ID": "z", "PAC_2": "0"})], "is blank"),
        ([("UCBT", "F_c1_1", {"UNI_TR_MT": "F_t2"})], "supplied by F_t1"),
        (
            [
                (layer, code, {"PER_FER": 0.295, "PER_TOT": 1.395})
                for layer, code in (("UNTRMT", "F_t1"), ("EQTRMT", "F_e1"))
            ],
            "read as kW",
        ),
        ([BEYOND, capacitor("11")], "series capacitor"),
        (
            [
                BEYOND,
                ("UNREMT", "", {"COD_ID": "r", "PAC_1": "F_m1", "PAC_2": "x", "SIT_ATIV": "ds"}),
            ],
            "bypassed",
        ),
    ],
)
def test_the_clean_answer_comes_with_a_row(read, changes, words):
    clean, dirty = volts_of(tl.power_flow(read())), read(*changes)
    assert said(dirty, words)
    volts = volts_of(tl.power_flow(dirty))
    assert {node: volts[node] for node in clean} == pytest.approx(clean, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "volts"),
    [
        (site("T", 0.127, "ABC ABCN 0"), 220 / ROOT3),
        (site("MT", 0.12, "A AN BN"), 120),
        (site("M", 0.127, "A BN 0"), 127),
        (site("MT", 0.22, "A AN BN", TEN_SEC="17"), 110),
        ((*site("MT", 0.22, "A AN BN", TEN_SEC="17"), ("UCBT", "F_c1_1", {"TEN_FORN": "10"})), 220),
        (
            (
                *site("DA", 0.24, "A AN 0"),
                ("EQTRMT", "F_e1", {"COD_ID": "2", "LIG_FAS_P": "B", "LIG_FAS_S": "BN"}),
            ),
            120,
        ),
    ],
)
def test_the_voltage_of_a_customer_on_one_phase(read, changes, volts):
    assert 1e3 * read(*changes).get(tl.Load, "UCBT_F_c1_1").kv == pytest.approx(volts)


def test_a_phase_voltage_at_medium_voltage(read):
    unit = read(*site("M", 7.96, "A AN 0")).get(tl.Transformer, "F_t1")
    assert unit.windings[1].kv == pytest.approx(13.8 / ROOT3)


def test_no_phase_is_invented_for_a_three_phase_kind(read):
    network = read(
        ("UNTRMT", "F_t1", {"FAS_CON_P": "BC", "TEN_LIN_SE": 0.24}),
        ("UNSEMT", "F_f1", {"FAS_CON": "BC"}),
    )
    assert network.get(tl.Switch, "F_f1").conductors == "bc"
    assert [unit.kva for unit in network.get(tl.Bank, "F_t1").units] == [37.5, 37.5]


def test_a_bank_of_three_rows_is_one_site(read):
    changes = list(site("M", 0.22, "A AN 0"))
    for p in "BC":
        coils = {"LIG_FAS_P": p, "LIG_FAS_S": f"{p}N"}
        changes += [
            ("UNTRMT", "F_t1", {"COD_ID": p}),
            ("EQTRMT", "F_e1", {"COD_ID": p, "UNI_TR_MT": p, **coils}),
        ]
    network = read(*changes, ("UCBT", "F_c1_2", {"UNI_TR_MT": "C"}))
    assert [unit.kva for unit in network.get(tl.Bank, "F_t1").units] == [75] * 3
    assert (network.get(tl.Load, "UCBT_F_c1_2").kv, len(rows(network))) == (0.38, 2)


def test_a_shunt_capacitor_in_line_passes_the_feeder_on(read):
    network = read(BEYOND, capacitor("10"))
    assert (len(network.all(tl.Load)), network.get(tl.Capacitor, "c").kvar) == (6, 300)


def test_a_low_voltage_customer_is_not_left_on_the_primary(read):
    load = read(("UCBT", "F_c1_2", {"PAC": "F_p1"})).get(tl.Load, "UCBT_F_c1_2")
    assert (load.bus, load.kv) == ("F_s1", 0.38)


def test_a_registered_solar_plant_is_solar_whatever_its_rating(read):
    plant = {"COD_ID": "g", "PAC": "F_m1", "FAS_CON": "ABC", "CEG_GD": "UFV.RS", "POT_INST": 14.0}
    (generator,) = read(("UGMT", "", plant | monthly(1e4))).all(tl.Generator)
    assert generator.yearly == "solar"
    assert generator.kva > 1e4 / 720 / 0.35


def test_a_base_without_curves_is_refused(read):
    with pytest.raises(tl.InputError, match="CRVCRG: it has no valid load curve"):
        read(*(("CRVCRG", name, None) for name in ("RES", "FLAT", "IP") * 3))


def test_a_unit_behind_a_medium_voltage_meter_never_passes(read):
    meter = {"COD_ID": "m", "PAC": "F_p1", "FAS_CON": "ABC", "TIP_CC": "FLAT", **monthly(9e4)}
    network = read(("UCMT", "", meter), ("UNTRMT", "F_t1", {"POS": "CS"}))
    for result in (tl.power_flow(network), tl.time_series(network, steps=24, ambient_c=25)):
        verdicts = result.checks.groupby("subject")["verdict"].agg(set)
        assert verdicts["transformer F_t1"] == {"undecided"}
        assert result.verdict == "undecided"
        assert any("not assessed" in text for text in result.warnings)


def test_a_month_above_the_rating_is_doubted(read):
    heavy = ("UCBT", "F_c1_2", monthly(0.92 * 90 * 696 - 300))
    flow = tl.power_flow(read(heavy, ("UNTRMT", "F_t1", {"POS": "CS"})))
    (text,) = (text for text in flow.warnings if "doubtful data" in text)
    assert "120 % of its 75 kVA" in text
    assert "belongs to a customer" in text
