"""The reader against pandapower's own answers. It needs the extra of that name."""

import copy
import os

import numpy as np
import pytest

import trafolab as tl

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
shortcircuit = pytest.importorskip("pandapower.shortcircuit")
pd = pytest.importorskip("pandas")

SEEDS = int(os.environ.get("TRAFOLAB_MIXTURES", "3"))

pytestmark = pytest.mark.filterwarnings("ignore")


def bus_names(network):
    """By pandapower's index."""
    rows = {
        key[4:]: origin.rpartition(": ")[2].split()
        for key, origin in network.origins.items()
        if key.startswith("bus.")
    }
    return {int(index): name for name, (table, index) in rows.items() if table == "bus"}


def saved_and_read(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return tl.read(folder / "net.json")


def distance(net, network, *, balanced=True):
    """The largest difference of a voltage phasor, per unit."""
    if balanced:
        pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
        theirs = {"a": net.res_bus[["vm_pu", "va_degree"]]}
    else:
        pp.runpp_3ph(net, numba=False, max_iteration=100)
        theirs = {p: net.res_bus_3ph[[f"vm_{p}_pu", f"va_{p}_degree"]] for p in "abc"}
    table, names = (
        tl.power_flow(network).voltages.set_index(["conductor", "bus"]),
        bus_names(network),
    )
    worst = 0.0
    for phase, results in theirs.items():
        results = results.dropna()
        ours = table.loc[phase].loc[[names[k] for k in results.index], ["pu", "angle_deg"]]
        one, other = (
            pu * np.exp(1j * np.radians(deg))
            for pu, deg in (ours.to_numpy().T, results.to_numpy().T)
        )
        worst = max(worst, np.abs(one - other).max())
    return worst


@pytest.mark.parametrize(
    "name",
    [
        "case33bw",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
        "mv_oberrhein",
        "create_kerber_dorfnetz",
        "lv_schutterwald",
        "case118",
    ],
)
def test_built_in_networks(name, tmp_path):
    net = getattr(networks, name)()
    assert distance(net, saved_and_read(net, tmp_path)) < 1e-6


def test_the_european_low_voltage_feeder(tmp_path):
    net = networks.ieee_european_lv_asymmetric("on_peak_566")
    assert distance(net, saved_and_read(net, tmp_path), balanced=False) < 1e-4


class Random:
    """A network at 110, 20 and 0.4 kV, to which each test adds the tables that its study reads."""

    def __init__(self, seed, groups=("Dyn", "YNyn", "Yzn")):
        self.rng = np.random.default_rng(seed)
        self.net = net = pp.create_empty_network(f_hz=(50, 60)[seed % 2])
        self.high, self.medium = self.mesh(110, 20), self.mesh(20, 2)
        ratios = {"rx": self.draw(0.1, 0.3), "x0x": self.draw(1, 3), "r0x0": self.draw(0.1, 0.3)}
        pp.create_ext_grid(
            net, self.high[0], self.draw(1, 1.03), self.draw(-20, 20), s_sc_max_mva=self.draw(900, 3000),
            s_sc_min_mva=800, **{f"{k}_{case}": v for k, v in ratios.items() for case in ("max", "min")},
        )  # fmt: skip
        self.transformer(self.high[2], self.medium[0], 25, ("Dyn", "YNyn")[seed % 2])
        self.low = []
        for k, group in enumerate(groups):
            self.low += (buses := self.mesh(0.4, 0.08))
            self.transformer(self.medium[1 + k % 3], buses[0], 0.4, group)

    def draw(self, low, high):
        return float(self.rng.uniform(low, high))

    def pick(self, buses):
        return int(self.rng.choice(buses))

    def mesh(self, kv, km):
        buses = [int(pp.create_bus(self.net, kv)) for _ in range(4)]
        for start, end in [*((self.pick(buses[:k]), buses[k]) for k in (1, 2, 3)), buses[::3]]:
            r, x, nf = (
                self.draw(0.1, 0.4),
                self.draw(0.08, 0.4),
                self.draw(10, 30 if kv > 50 else 250),
            )
            pp.create_line_from_parameters(
                self.net, start, end, km * self.draw(0.3, 1), r, x, nf, 0.4, df=0.9,
                parallel=self.pick([1, 2]), r0_ohm_per_km=r * self.draw(2, 4),
                x0_ohm_per_km=x * self.draw(2, 4), c0_nf_per_km=0.6 * nf, endtemp_degree=120,
            )  # fmt: skip
        return buses

    def transformer(self, high, low, mva, group):
        kv, vk, vkr = self.net.bus.vn_kv, self.draw(4, 10), self.draw(0.4, 1.2)
        shift = self.pick([0, 180] if group in ("YNyn", "Yyn") else [30, 150, 330, 0])
        return pp.create_transformer_from_parameters(
            self.net, high, low, mva, kv[high], 1.02 * kv[low], vkr, vk, 2 * mva, self.draw(0.1, 2),
            shift, tap_side=str(self.rng.choice(["hv", "lv"])), tap_neutral=0, tap_pos=self.pick([-2, 1, 2]),
            tap_step_percent=1.5, tap_changer_type="Ratio", parallel=self.pick([1, 2]), vector_group=group,
            vk0_percent=vk * self.draw(0.8, 1), vkr0_percent=vkr * self.draw(0.8, 1.2),
            mag0_percent=10 ** self.draw(2, 4), mag0_rx=self.draw(0, 0.3), si0_hv_partial=self.draw(0.1, 0.9),
        )  # fmt: skip

    def three_windings(self, **more):
        medium, low = self.mesh(20, 1), self.mesh(10, 1)
        pp.create_transformer3w_from_parameters(
            self.net, self.high[3], medium[0], low[0], 110, 20.5, 10.2, 40, 25, 15,
            self.draw(9, 11), self.draw(7, 9), self.draw(9, 11), 0.3, 0.3, 0.33, 30, self.draw(0.1, 0.9),
            shift_lv_degree=150, vector_group="YNynd", vk0_hv_percent=9, vk0_mv_percent=7, vk0_lv_percent=8.5,
            vkr0_hv_percent=0.3, vkr0_mv_percent=0.35, vkr0_lv_percent=0.3, **more,
        )  # fmt: skip
        return medium, low

    def motor(self, bus, mw):
        pp.create_motor(
            self.net, bus, mw, self.draw(0.7, 0.9), self.draw(85, 95), self.draw(40, 110), scaling=0.9,
            lrc_pu=self.draw(4, 7), vn_kv=0.97 * self.net.bus.vn_kv[bus], rx=self.draw(0.1, 0.4),
            cos_phi_n=0.88, efficiency_n_percent=94,
        )  # fmt: skip


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_balanced_networks_with_every_table(seed, tmp_path):
    case = Random(seed, ("Dyn", "Yzn", "YNd", "Yyn"))
    net, draw, pick = case.net, case.draw, case.pick
    medium, tertiary = case.three_windings(
        tap_side=("hv", "mv", "lv")[seed % 3], tap_neutral=0, tap_pos=3, tap_step_percent=1.2,
        tap_step_degree=0, tap_changer_type="Ratio", tap_at_star_point=seed % 5 > 1,
    )  # fmt: skip
    net.trafo3w["loss_side"] = ("hv", "hv", "mv", "lv", "hv", "lv")[seed % 6]
    shifter = case.transformer(case.high[1], case.medium[2], 25, net.trafo.vector_group[0])
    changers = ("Ideal", 0, 1), ("Symmetrical", 1, 90), ("Ratio", 1, 60), ("Ideal", 1, 0)
    columns = ["shift_degree", "tap_changer_type", "tap_step_percent", "tap_step_degree"]
    net.trafo.loc[shifter, columns] = net.trafo.shift_degree[0], *changers[seed % 4]
    second = {
        "pos": 2,
        "neutral": 1,
        "side": "lv",
        "step_percent": 2,
        "step_degree": 0,
        "changer_type": "Ratio",
    }
    for column, value in second.items():
        net.trafo.loc[1, f"tap2_{column}"] = value
    net.trafo.loc[2, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        [(0, k, 1 + 0.02 * k, 0.0, 5 + 0.1 * k, 1.0) for k in range(-2, 3)],
        columns=[
            "id_characteristic",
            "step",
            "voltage_ratio",
            "angle_deg",
            "vk_percent",
            "vkr_percent",
        ],
    )
    for bus in case.low:
        pp.create_load(
            net,
            bus,
            draw(0, 0.04),
            draw(-0.01, 0.02),
            scaling=draw(0.5, 1),
            type=pick([0, 1]) * "delta",
        )
    shares = {f"const_{k}_{power}_percent": draw(0, 50) for k in "zi" for power in "pq"}
    pp.create_load(net, tertiary[2], 6, 2, **shares)
    pp.create_load(net, medium[1], 9, 3)
    pp.create_load(net, medium[1], 90, 3, in_service=False)
    pp.create_sgen(net, pick(case.low), 0.03, -0.01, sn_mva=0.02)
    pp.create_sgen(net, pick(case.low), -0.01, 0.01)
    pp.create_storage(net, pick(case.medium), draw(-1, 1), 2, q_mvar=0.2)
    pp.create_gen(net, case.medium[3], 3, 1.02, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gen(net, case.medium[3], 1, 1.02, min_q_mvar=-0.5, max_q_mvar=0.5)
    pp.set_user_pf_options(net, enforce_q_lims=bool(seed % 2))
    case.motor(pick(case.medium), 1.5)
    pp.create_shunt(net, pick(medium), draw(-2, 2), 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, pick(medium), 1, 0.3, 0.5, -0.2)
    pp.create_xward(net, case.high[2], 2, 1, 1, 1, 3, 30, 1.01)
    pp.create_impedance(
        net, medium[0], medium[2], 0.01, 0.04, 10, bf_pu=0.01, gt_pu=0.002, gf_pu=0, bt_pu=0.02
    )
    net.line.loc[5, "g_us_per_km"] = 40
    spur, coupled, dead = (pp.create_bus(net, 20, in_service=k < 2) for k in range(3))
    pp.create_switch(net, medium[3], spur, "b", z_ohm=0.5)
    pp.create_switch(net, spur, coupled, "b")
    pp.create_switch(net, coupled, case.medium[0], "b", closed=False)
    pp.create_load(net, coupled, 2, 1)
    pp.create_line_from_parameters(net, spur, dead, 5, 0.2, 0.1, 300, 0.3)
    pp.create_switch(net, net.line.to_bus[7], 7, "l", closed=False)
    pp.create_switch(
        net, case.low[1], case.transformer(case.medium[0], case.low[1], 1, "Dyn"), "t", closed=False
    )
    island = case.mesh(20, 3)
    pp.create_gen(net, island[0], 0, 1.01, slack=True, sn_mva=9, xdss_pu=0.2)
    pp.create_load(net, island[2], 3, 1)
    network = saved_and_read(net, tmp_path)
    before = copy.deepcopy(net)
    live = tl.read(net)
    assert pp.toolbox.nets_equal(before, net)
    assert distance(net, network) < 1e-6
    assert distance(net, live) < 1e-6


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_unbalanced_networks(seed, tmp_path):
    case = Random(seed)
    net, draw = case.net, case.draw
    for buses, mw in ((case.low, 0.02), (case.medium, 0.5)):
        for bus in buses:
            powers = [draw(0, mw) for _ in "abc"] + [draw(0, mw / 3) for _ in "abc"]
            pp.create_asymmetric_load(
                net, bus, *powers, type=str(case.rng.choice(["wye", "wye", "delta"]))
            )
        pp.create_asymmetric_sgen(net, case.pick(buses), mw, 0, mw / 2, 0, 0, -mw / 4, scaling=0.8)
        pp.create_load(net, case.pick(buses), mw, mw / 4)
        pp.create_sgen(net, case.pick(buses), mw, 0, type="wye")
        pp.create_shunt(net, case.pick(buses), -2 * mw, mw / 10)
    assert distance(net, saved_and_read(net, tmp_path), balanced=False) < 1e-4


@pytest.mark.parametrize("seed", range(2))
def test_short_circuit_data_carry_over(seed, tmp_path):
    case = Random(seed, ("Dyn", "YNyn", "Yyn"))
    net = case.net
    _, tertiary = case.three_windings()
    case.motor(case.medium[1], 2)
    pp.create_gen(
        net, case.medium[3], 2, sn_mva=5, vn_kv=21, xdss_pu=0.15, rdss_ohm=0.9, cos_phi=0.8
    )
    network = saved_and_read(net, tmp_path)
    table, names = (
        tl.fault_scan(network, standard="iec60909", lv_tolerance_percent=10).faults,
        bus_names(network),
    )
    for kind, fault in (("3ph", "3ph"), ("ll", "2ph"), ("slg", "1ph")):
        shortcircuit.calc_sc(net, fault=fault, lv_tol_percent=10)
        # pandapower earths a delta winding weakly.
        buses = [bus for bus in names if kind != "slg" or bus not in tertiary]
        amps = table[table["kind"] == kind].set_index("bus")["amps"][[names[bus] for bus in buses]]
        expected = 1e3 * net.res_bus_sc.ikss_ka[buses].to_numpy()
        assert amps.to_numpy() == pytest.approx(expected, rel=1e-3 if kind == "slg" else 1e-6)


def feeder():
    """A weak grid, a line and a transformer, with a load at each voltage."""
    net = pp.create_empty_network()
    for kv in (20, 20, 0.4):
        pp.create_bus(net, kv)
    ratios = {
        f"{k}_{case}": v
        for k, v in (("rx", 0.1), ("x0x", 2), ("r0x0", 0.2))
        for case in ("max", "min")
    }
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=30, s_sc_min_mva=20, **ratios)
    pp.create_line_from_parameters(
        net, 0, 1, 3, 0.2, 0.1, 200, 0.3, r0_ohm_per_km=0.6, x0_ohm_per_km=0.4, c0_nf_per_km=100,
        endtemp_degree=160,
    )  # fmt: skip
    pp.create_transformer_from_parameters(
        net, 1, 2, 0.63, 20, 0.4, 1, 6, 1, 0.3, 150, vector_group="Dyn", vk0_percent=6, vkr0_percent=1,
        mag0_percent=1e8, mag0_rx=0, si0_hv_partial=0.9,
    )  # fmt: skip
    pp.create_load(net, 1, 3, 1.5)
    pp.create_load(net, 2, 0.15, 0.05)
    return net


def test_a_series_is_a_runpp_at_each_step():
    net, scales = feeder(), [0.1, 1, 2]
    series = tl.time_series(tl.read(net), load_scale=scales)
    for scale, lowest in zip(scales, series.steps["min_pu"], strict=True):
        net.load["scaling"] = scale
        pp.runpp(net, numba=False)
        assert lowest == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)


def test_an_unbalanced_load_meets_the_impedance_of_the_grid():
    pp.create_asymmetric_load(net := feeder(), 1, 0.5)
    assert distance(net, tl.read(net), balanced=False) < 1e-6


def test_runpp_3ph_takes_a_third_of_the_earthing_impedance():
    pp.create_asymmetric_load(net := feeder(), 2, 0.04, 0.01)
    net.trafo["xn_ohm"] = 0.01
    network = tl.read(net)
    net.trafo["xn_ohm"] = 0.03
    assert distance(net, network, balanced=False) < 1e-6


@pytest.mark.parametrize(("case", "column"), [("max", "amps"), ("min", "min_amps")])
def test_earth_faults_behind_derated_parallel_units(case, column):
    net = feeder()
    net.trafo[["parallel", "df", "xn_ohm"]] = 2, 0.5, 0.05
    net.trafo[["shift_degree", "mag0_percent"]] = 0.0, 100.0
    faults = tl.fault_scan(tl.read(net), standard="iec60909", lv_tolerance_percent=10).faults
    for kind, fault in (("3ph", "3ph"), ("slg", "1ph")):
        shortcircuit.calc_sc(net, fault=fault, case=case, lv_tol_percent=10)
        amps = faults[faults["kind"] == kind].set_index("bus")[column][["0", "1", "2"]].to_numpy()
        assert amps == pytest.approx(1e3 * net.res_bus_sc.ikss_ka.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    ("side", "option", "in_service", "has_core"),
    [
        ("star", "hv", True, False),
        (None, "mv", True, False),
        ("mv", "hv", False, False),
        ("star", "star", True, True),
        ("lv", "hv", False, True),
    ],
)
def test_the_loss_side_of_three_windings(side, option, in_service, has_core):
    net = feeder()
    buses = pp.create_bus(net, 10, in_service=in_service), pp.create_bus(net, 6)
    pp.create_transformer3w_from_parameters(
        net, 1, *buses, 20, 10, 6, 4, 3, 2, 8, 8, 8, 0.5, 0.5, 0.5, 30, 2
    )
    net.trafo3w["loss_side"] = side
    pp.set_user_pf_options(net, trafo3w_losses=option)
    network = tl.read(net)
    assert distance(net, network) < 1e-6
    assert ("have no effect" in str(network.warnings)) != has_core


def test_infinite_limits_and_numpy_options(tmp_path):
    net = feeder()
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b", in_ka=np.inf)
    pp.create_gen(net, 1, 1, 1.05, min_q_mvar=-np.inf, max_q_mvar=0.1)
    net.line["max_i_ka"] = net.ext_grid["s_sc_max_mva"] = np.inf
    pp.set_user_pf_options(net, enforce_q_lims=np.True_, delta_q=np.float64(0.5))
    assert tl.read(net).elements == saved_and_read(net, tmp_path).elements
    network, net.gen["min_q_mvar"] = tl.read(net), -1e3  # runpp needs finite limits.
    assert distance(net, network) < 1e-6
