"""Each kind of unit in a synthetic base, against closed forms."""

import math

import numpy as np
import pytest

import trafolab as tl
from tests.formats.bdgd.synthetic import small_layers, write_base
from tests.formats.dss import peer
from tests.support import amps_into, volts_of

ROOT3 = math.sqrt(3)
PHASE = dict(zip("abc", 13_800 / ROOT3 * np.exp(-2j * np.pi / 3 * np.arange(3)), strict=True))
TAP, X_PERCENT, LOAD_LOSS_W = 1.025, 2.4, 400.0
SITES = {  # TIP_TRAFO, TEN_LIN_SE, and LIG_FAS_P, _S and _T of each unit of 25 kVA.
    "three": ("T", 0.38, ["ABC ABCN 0"]),
    "wye": ("T", 0.38, ["ABCN ABCN 0"]),
    "twins": ("T", 0.38, ["ABC ABCN 0"] * 2),
    "single": ("M", 0.23, ["B AN 0"]),
    "split": ("MT", 0.24, ["CN AN BN"]),
    "earth": ("MT", 0.44, ["A AX BX"]),
    "between": ("B", 0.24, ["CA ABN 0"]),
    "two": ("B", 0.22, ["ABN ABN 0"]),
    "open": ("DA", 0.24, ["AB AN BN", "BC BC 0"]),
    "open_wye": ("DA", 0.24, ["A CN AN", "C AB 0"]),
    "closed": ("DF", 0.24, ["AB BN CN", "BC CA 0", "CA AB 0"]),
    "closed_wye": ("DF", 0.24, ["A AN BN", "B CA 0", "C BC 0"]),
    "wye_bank": ("DF", 0.22, ["A BN 0", "B CN 0", "C AN 0"]),
    "step": ("T", 34.5, ["ABC ABCN 0"]),
}
REGULATORS = {  # TIP_REGU, and LIG_FAS_P of each unit of 138 kVA.
    "r_closed": ("DF", "AB BC CA"),
    "r_open": ("DA", "AB CA"),
    "r_wye": ("T", "A B C"),
    "r_three": ("T", "ABC"),
    "r_one": ("M", "BN"),
}


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    """Every site and regulator is on the bus of the source, and has no customers."""
    layers = small_layers(["F"], sites=1)
    (site,), (unit,) = layers["UNTRMT"], layers["EQTRMT"]
    losses = {"PER_FER": 1e-6, "PER_TOT": LOAD_LOSS_W}
    for name, (kind, kv, units) in SITES.items():
        fields = {"COD_ID": name, "PAC_1": "F_m0", "PAC_2": name, "TIP_TRAFO": kind, "TAP": TAP}
        fields |= {"TEN_LIN_SE": kv, "POT_NOM": 25.0 * len(units), "MRT": int(name == "earth")}
        layers["UNTRMT"].append(site | fields | losses)
        for k, wiring in enumerate(units):
            coils = dict(zip(("LIG_FAS_P", "LIG_FAS_S", "LIG_FAS_T"), wiring.split(), strict=True))
            plate = {"COD_ID": f"{name}{k}", "UNI_TR_MT": name, "POT_NOM": "7", "XHL": X_PERCENT}
            layers["EQTRMT"].append(unit | coils | plate | losses | {"TEN_SEC": "0"})
    for name, (kind, units) in REGULATORS.items():
        ends = {"PAC_1": "F_m0", "PAC_2": name, "FAS_CON": "ABC"}
        layers["UNREMT"].append({"COD_ID": name, "CTMT": "F", "TIP_REGU": kind, **ends})
        plate = {"UN_RE": name, "POT_NOM": "23", "TEN_REG": 1.05, "XHL": 1.0, "PER_TOT": 1000.0}
        layers["EQRE"] += [{"COD_ID": name + c, "LIG_FAS_P": c, **plate} for c in units.split()]
    bank = {"COD_ID": "c", "CTMT": "F", "PAC_1": "loose", "PAC_2": "F_m0", "FAS_CON": "ABC"}
    layers["UNCRMT"].append({**bank, "POT_NOM": "6"})
    return tl.read(f"{write_base(tmp_path_factory.mktemp('units') / 'base.gdb', layers)}::F")


@pytest.fixture(scope="module")
def network(feeder):
    """The same on an ideal source, whose voltages stay balanced."""
    return feeder.replace(feeder.all(tl.Source)[0].replace(short_circuit_mva=None))


def across(volts, bus, pair):
    return volts[bus, pair[0]] - volts.get((bus, pair[1]), 0)


def test_each_site_is_one_element_with_its_rating(network):
    assert not network._repairs or {repair.subject for repair in network._repairs} == {
        "UNTRMT twins"
    }
    ratings = {e.name: e._rated_kva for e in (*network.all(tl.Transformer), *network.all(tl.Bank))}
    assert ratings == {"F_t1": 75} | {name: 25 * len(site[2]) for name, site in SITES.items()}


def test_no_load_voltages_and_their_bases(network):
    flow, three = tl.power_flow(network), {"ab": 240, "bc": 240, "ca": 240}
    volts, high_leg = volts_of(flow), 120 * ROOT3
    expected = {
        "three": {"ab": 380, "cn": 380 / ROOT3},
        "wye": {"ab": 380, "cn": 380 / ROOT3},
        "single": {"an": 230},
        "split": {"an": 120, "bn": 120, "ab": 240},
        "earth": {"an": 220, "bn": 220, "ab": 440},
        "between": {"an": 120, "bn": 120, "ab": 240},
        "two": {"an": 220 / ROOT3, "ab": 220},
        "open": three | {"an": 120, "bn": 120, "cn": high_leg},
        "open_wye": three | {"an": 120, "cn": 120, "bn": high_leg},
        "closed": three | {"bn": 120, "cn": 120, "an": high_leg},
        "closed_wye": three | {"an": 120, "bn": 120, "cn": high_leg},
        "wye_bank": {"ab": 220, "cn": 220 / ROOT3},
        "step": {"ab": 34_500, "ag": 34_500 / ROOT3},
    }
    for bus, pairs in expected.items():
        found = {pair: abs(across(volts, bus, pair)) / TAP for pair in pairs}
        assert found == pytest.approx(pairs, rel=1e-4), bus
    table = flow.voltages
    rows = table[table["conductor"] == "a"].set_index("bus")
    for bus, pairs in expected.items():
        base = pairs["ab"] / ROOT3 if "an" not in pairs or "ca" in pairs else pairs["an"]
        assert rows["volts"][bus] / rows["pu"][bus] == pytest.approx(base), bus


@pytest.mark.parametrize(
    ("site", "secondary", "primary", "kv"),
    [
        ("single", "an", "b", 0.23),
        ("split", "ab", "c", 0.24),
        ("earth", "ab", "a", 0.44),
        ("between", "ab", "ac", 0.24),
        ("two", "bn", "b", 0.22 / ROOT3),
        ("open", "ab", "ab", 0.24),
        ("open", "bc", "bc", 0.24),
        ("open_wye", "ca", "a", 0.24),
        ("open_wye", "ab", "c", 0.24),
        ("wye_bank", "cn", "b", 0.22 / ROOT3),
    ],
)
def test_a_resistor_on_one_unit(network, site, secondary, primary, kv):
    """I = E/(R + Z), and only that unit's phases carry the primary current."""
    ohms, share = 0.2, 2 if site == "two" else 1
    ends = {"conductors": secondary[0], "neutral": secondary[1]}
    flow = tl.power_flow(network.replace(tl.Reactor(name="r", bus=site, r_ohm=ohms, **ends)))
    emf = 1e3 * kv * TAP
    turns = emf / (13_800 if len(primary) == 2 else 13_800 / ROOT3)
    series = complex(LOAD_LOSS_W / 25e3, X_PERCENT / 100) * emf**2 / (25e3 / share)
    amps = emf / abs(ohms + series + 15 * turns**2 * (site == "earth"))
    assert abs(across(volts_of(flow), site, secondary)) == pytest.approx(amps * ohms, rel=1e-5)
    drawn = [turns * amps * (phase in primary) for phase in "abc"]
    assert abs(amps_into(flow, site, "F_m0")) == pytest.approx(drawn, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("site", "kv", "units"),
    [("three", 0.38, 1), ("twins", 0.38, 2), ("closed", 0.24, 3), ("closed_wye", 0.24, 3)],
)
def test_a_three_phase_fault_has_the_source_and_the_unit_in_series(feeder, site, kv, units):
    lone = tl.Network([e for e in feeder.elements if not isinstance(e, tl.Load | tl.Capacitor)])
    volts = 1e3 * kv * TAP
    unit = complex(LOAD_LOSS_W / 25e3, X_PERCENT / 100) / (25e3 * units)
    source = complex(1, 10) / math.hypot(1, 10) / 200e6
    flow = tl.fault(lone, site, "3ph")
    assert flow.to_dict()["fault_amps"] == pytest.approx(
        1 / (ROOT3 * volts * abs(unit + source)), rel=1e-4
    )


def test_regulators_hold_their_set_point_on_their_throughput(network):
    volts = volts_of(tl.power_flow(network))
    sensed = {"r_closed": "ab bc ca", "r_open": "ba ca", "r_wye": "ag bg cg", "r_three": "ag bg cg"}
    for name, pairs in (sensed | {"r_one": "bg"}).items():
        for pair in pairs.split():
            base = 13_800 / (ROOT3 if "g" in pair else 1)
            assert abs(across(volts, name, pair)) / base == pytest.approx(1.05, abs=0.01)
    assert across(volts, "r_one", "ag") == pytest.approx(PHASE["a"])
    amps = {regulator.name: regulator.amps for regulator in network.all(tl.Regulator)}
    wye = 100 * ROOT3
    expected = {"r_closed": 100, "r_open": 100, "r_wye": wye, "r_three": wye / 3, "r_one": wye}
    assert amps == pytest.approx(expected, rel=1e-5)


def test_a_capacitor_is_on_its_live_point(network):
    amps = amps_into(tl.power_flow(network), "c", "F_m0")
    assert abs(amps) == pytest.approx(300 / 13.8 / ROOT3)


def test_opendss_gives_the_same_voltages(network, tmp_path):
    pytest.importorskip("dss")
    loaded = network.replace(
        *(
            tl.Reactor(name=f"{b}_load", bus=b, conductors="a", neutral="n", r_ohm=2)
            for b in SITES
            if b != "step"
        ),
        *(tl.Load(name=b, bus=b, kv=13.8, kw=900, connection="delta") for b in REGULATORS),
    )
    flow = tl.power_flow(loaded)
    tl.write(flow.network, tmp_path / "units.dss")
    volts = peer.answer(tmp_path / "units.dss").volts
    for node, (ours, _) in peer.rows_of(flow).items():
        if node.rpartition(".")[2].isdigit():
            assert ours == pytest.approx(volts[node.lower()], rel=1e-6, abs=2e-4), node


def test_a_series_gives_each_site_an_age(network):
    series = tl.time_series(network, steps=24, ambient_c=25)
    table = series.transformers
    assert set(SITES) <= set(table["name"][table["life_lost_h"] > 0])


def test_a_case_that_extends_the_feeder_replaces_its_source(tmp_path):
    write_base(tmp_path / "base.gdb", small_layers(["F"], sites=1))
    (tmp_path / "mine.toml").write_text(
        'format = 1\nextends = "base.gdb::F"\n[[source]]\nname = "source"\nbus = "F_m0"\n'
        "kv = 13.8\nregulated = true\nz1_ohm = [0, 2]\nz0_ohm = [0, 1]\n"
    )
    fault = tl.fault(tl.read(tmp_path / "mine.toml"), "F_m0", "slg", loads="none")
    assert fault.to_dict()["fault_amps"] == pytest.approx(3 * 13_800 / ROOT3 / 5, rel=1e-4)
    assert "source strength" not in fault.conclusion
    assert not any("200 MVA" in line for line in fault.assumptions)
