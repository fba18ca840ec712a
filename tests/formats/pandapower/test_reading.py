"""The reader of pandapower's JSON, on files that are written here, against closed forms."""

import cmath
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import trafolab as tl
from tests.formats.pandapower.nets import (
    EVERY_TABLE,
    FEEDER,
    LINE,
    TAP,
    THREE_WINDINGS,
    TRAFO,
    ZERO,
    as_json,
)
from trafolab.formats.pandapower import tables


@pytest.fixture
def read(tmp_path):
    def read(settings=None, *, lenient=False, **changed):
        (path := tmp_path / "net.json").write_text(as_json(FEEDER | changed, **settings or {}))
        return tl.read(path, lenient=lenient)

    return read


def phasor(network, bus):
    row = tl.power_flow(network).voltages.set_index(["bus", "conductor"]).loc[bus, "a"]
    return cmath.rect(row["pu"], math.radians(row["angle_deg"]))


def test_a_load_behind_a_line_and_a_transformer(read):
    z, s = (0.03 + 0.04j) / 0.4 + (0.4 + 0.2j) / 400, 0.2 + 0.1j
    half = 0.5 - (z * s.conjugate()).real
    assert abs(phasor(read(), "lv")) == pytest.approx(
        math.sqrt(half + math.sqrt(half**2 - abs(z * s) ** 2)), abs=1e-7
    )


@pytest.mark.parametrize(
    ("columns", "ratio"),
    [
        ({"tap_changer_type": "Ratio"}, 1 / 1.05),
        ({"tap_changer_type": "Ratio", "tap_side": "lv"}, 1.05),
        ({"tap_changer_type": "Symmetrical", "tap_step_degree": 90}, 1 / (1 + 0.05j)),
        ({"tap_changer_type": "Ideal", "tap_step_percent": None, "tap_step_degree": 45}, -1j),
        ({"tap_dependency_table": True, "id_characteristic_table": 7}, 1 / 1.1),
        ({"tap_phase_shifter": False}, 1 / 1.05),
        ({}, 1),
    ],
)
def test_taps(read, columns, ratio):
    step = {
        "id_characteristic": 7,
        "step": 2,
        "voltage_ratio": 1.1,
        "vk_percent": 6,
        "vkr_percent": 1,
    }
    network = read(trafo=[TRAFO | TAP | columns], load=[], trafo_characteristic_table=[step])
    assert phasor(network, "lv") == pytest.approx(ratio * cmath.rect(1, math.radians(-150)))
    assert ("tap_changer_type is not set" in str(network.warnings)) == (not columns)


@pytest.mark.parametrize(
    ("group", "shift", "wound"),
    [("Dyn", 150, "Dyn5"), ("Dyn", 0, "Dzn0"), ("Yzn", 30, "Yzn1"), ("Yyn", 0, "Yyn0")],
)
def test_the_zero_sequence_in_an_earth_fault(read, group, shift, wound):
    network = read(trafo=[TRAFO | ZERO | {"vector_group": group, "shift_degree": shift}], load=[])
    assert network.all(tl.Transformer)[0].group == wound
    z0, core = 0.024 + 0.032j, 0.04j
    z0 = {
        "Dyn": 0.1 * z0 + 1 / (1 / (0.9 * z0) + 1 / core),
        "Yzn": (0.1 * z0 + core) / 1.1547,
        "Yyn": z0 + core,
    }[group]
    z1 = 0.03 + 0.04j + (0.4 + 0.2j) / 1000
    faults = tl.fault_scan(network).faults.set_index(["bus", "kind"])
    assert faults["amps"]["lv", "slg"] == pytest.approx(3 / abs(2 * z1 + z0) * 1000 / math.sqrt(3))


def test_a_grid_holds_its_voltage_and_has_its_fault_level(read):
    network = read(
        ext_grid=[{"bus": 0, "vm_pu": 1.02, "va_degree": 10, "s_sc_max_mva": 20, "rx_max": 0.2}]
    )
    assert phasor(network, "grid") == pytest.approx(cmath.rect(1.02, math.radians(10)), abs=1e-8)
    faults = tl.fault_scan(network, standard="iec60909").faults.set_index(["bus", "kind"])
    assert faults["amps"]["grid", "3ph"] == pytest.approx(1000 / math.sqrt(3))


def test_a_weak_grid_holds_its_voltage_at_any_load(read):
    network = read(ext_grid=[{"bus": 0, "vm_pu": 1.02, "s_sc_max_mva": 0.2}])
    series, ideal = (
        tl.time_series(case, load_scale=[0.1, 1, 1.5]).steps["min_pu"].to_numpy()
        for case in (network, read(ext_grid=[{"bus": 0, "vm_pu": 1.02}]))
    )
    assert series == pytest.approx(ideal)


def test_a_network_without_a_solution_opens(read):
    network = read(load=[{"bus": 2, "p_mw": 90}], gen=[{"bus": 1, "p_mw": 1, "vm_pu": 1}])
    with pytest.raises(tl.NoSolutionError, match="a solution that this solver does not find"):
        tl.power_flow(network)


def test_a_generator_that_absorbs_the_charging_is_named_as_a_cause(read):
    cable = {"from_bus": 0, "to_bus": 1, **LINE, "x_ohm_per_km": 50, "c_nf_per_km": 15_000}
    network = read(line=[cable], gen=[{"bus": 1, "p_mw": 0, "vm_pu": 1}])
    assert "without the generators that hold a voltage" in str(tl.power_flow(network).warnings)


def iec_amps(network, kind="3ph"):
    faults = tl.fault_scan(network, standard="iec60909").faults.set_index(["bus", "kind"])
    return faults["amps"]["lv", kind]


def test_parallel_units_share_one_earthing_impedance(read):
    unit = TRAFO | ZERO | {"vector_group": "Dyn", "xn_ohm": 0.05, "rn_ohm": 0.02}
    pair, double = read(trafo=[unit | {"parallel": 2}]), read(trafo=[unit | {"sn_mva": 0.8}])
    assert iec_amps(pair, "slg") == pytest.approx(iec_amps(double, "slg"))


def test_derating_changes_no_fault_current(read):
    assert iec_amps(read(trafo=[TRAFO | {"df": 0.5}])) == pytest.approx(iec_amps(read()))


def test_a_dyn_unit_without_its_shift_has_the_same_earth_fault(read):
    unit = TRAFO | ZERO | {"vector_group": "Dyn"}
    real, substitute = (
        tl.fault_scan(read(trafo=[unit | {"shift_degree": shift}]), standard="iec60909")
        for shift in (150, 0)
    )
    assert substitute.faults["amps"].tolist() == pytest.approx(real.faults["amps"].tolist())
    limits = [scan.checks["limit"].dropna().tolist() for scan in (real, substitute)]
    assert limits[0] and limits[1] == pytest.approx(limits[0])
    assert "modelled as Dzn0" in str(substitute.warnings)


def test_each_line_has_its_end_temperature(read):
    def scan(*lines):
        rows = [{"from_bus": 0, "to_bus": 1, **LINE, **line} for line in lines]
        return tl.fault_scan(read(line=rows), kinds="3ph", standard="iec60909")

    hot = scan({"endtemp_degree": 270}, {"endtemp_degree": 20})
    same = scan({"endtemp_degree": 20, "r_ohm_per_km": 0.4}, {"endtemp_degree": 20})
    assert hot.faults["min_amps"].tolist() == pytest.approx(same.faults["min_amps"].tolist())
    assert "line_temperature_c" not in str(hot.assumptions)
    assert "line_temperature_c" in str(scan({"endtemp_degree": 270}, {}).assumptions)


@pytest.mark.parametrize(
    ("study", "changed", "message"),
    [
        (tl.fault_scan, {"trafo": [TRAFO | ZERO]}, "impedance from 4 % to 2.38 %"),
        (tl.fault_scan, {"trafo": [TRAFO | {"xn_ohm": 1}]}, "in the neutral at bus 'lv'"),
        (
            tl.fault_scan,
            {"trafo": [TRAFO | {"xn_ohm": 1, "shift_degree": 0}]},
            "'mv', and its other",
        ),
        (
            tl.power_flow,
            {"trafo": [TRAFO | {"df": 0.7}]},
            "280 kVA, which is df = 0.7 times its 400",
        ),
        (
            tl.power_flow,
            {"trafo": [TRAFO | {"max_loading_percent": 60}]},
            "max_loading_percent are not",
        ),
        (
            tl.power_flow,
            {"bus": [bus | {"min_vm_pu": 0.99} for bus in FEEDER["bus"]]},
            "min_vm_pu are not",
        ),
    ],
)
def test_results_say_what_became_of_a_column(read, study, changed, message):
    result = study(read(**changed))
    assert message in " ".join((*result.warnings, *result.assumptions))


def test_an_empty_power_is_a_repair_and_an_idle_motor_is_plausible(read):
    (repair,) = read(load=[{"bus": 2, "p_mw": 0.1, "q_mvar": None}])._repairs
    assert (repair.found, repair.done) == ("q_mvar is empty", "set to 0")
    idle = read(motor=[{"bus": 2, "pn_mech_mw": 0.02, "cos_phi": 0.8, "scaling": 0}])
    assert "load_percent" not in str(tl.power_flow(idle).warnings)


def test_an_inverter_that_draws_power_still_feeds_a_fault(read):
    inverter = {"bus": 2, "p_mw": -0.01, "sn_mva": 0.2, "k": 1.2}
    network = read(sgen=[inverter])
    assert iec_amps(network) - iec_amps(read()) == pytest.approx(1.2 * 500 / math.sqrt(3))
    assert phasor(network, "lv") == pytest.approx(
        phasor(read(load=[*FEEDER["load"], inverter | {"p_mw": 0.01}]), "lv")
    )


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"trafo": [TRAFO | {"power_station_unit": True}]}, "which pandapower leaves out"),
        ({"gen": [{"bus": 2, "p_mw": 0, "power_station_trafo": 0}]}, "applies K_T too"),
        ({"trafo": [TRAFO | {"xn_ohm": 0.1}]}, "takes a third"),
        ({"storage": [{"bus": 2, "p_mw": 0.01}]}, "storage 0: its power is included here"),
        ({"settings": {"user_pf_options": {"ac": False}}}, "although ac is off"),
    ],
)
def test_differences_from_pandapower_are_warned_of(read, changed, message):
    assert message in str(read(asymmetric_load=EVERY_TABLE["asymmetric_load"], **changed).warnings)


def test_a_clock_hour_that_contradicts_the_shift_is_a_repair(read):
    def repairs(two, three):
        units = {"trafo": [TRAFO | {"vector_group": two}]}
        units["trafo3w"] = [THREE_WINDINGS | {"vector_group": three}]
        return [repair.found for repair in read(bus=EVERY_TABLE["bus"][:5], **units)._repairs]

    assert not repairs("Dyn5", "YNyn0d5")
    first, second = repairs("Dyn11", "YNyn0d11")
    assert "Dyn11 contradicts shift_degree = 150" in first and "shift_lv_degree = 150" in second


def test_the_core_of_three_windings_lies_in_the_middle_of_a_leg(read):
    network = read(bus=EVERY_TABLE["bus"][:5], trafo3w=[THREE_WINDINGS | {"hv_bus": 0}])
    pair, core = (
        complex(0.005, math.sqrt(0.08**2 - 0.005**2)),
        complex(5e-4, -math.sqrt(1e-4 - 25e-8)),
    )
    assert phasor(network, "3") == pytest.approx(1 / (1 + core * pair * (4 / 3) / 4), abs=1e-7)


def test_names_coordinates_ratings_and_frequency(read):
    point = json.dumps({"coordinates": [7.8, 48.4], "type": "Point"})
    network = read(
        {"f_hz": 60},
        bus=[
            {"name": "2", "vn_kv": 20, "geo": point},
            {"name": "x", "vn_kv": 20},
            {"name": "x", "vn_kv": 0.4},
        ],
        line=[{"from_bus": 0, "to_bus": 1, "parallel": 2, "df": 0.5, **LINE}],
        trafo=[TRAFO | {"parallel": 2, "df": 0.8, "name": "T"}],
    )
    assert [(bus.name, bus.x) for bus in network.all(tl.Bus)] == [
        ("2", 7.8),
        ("1", None),
        ("bus 2", None),
    ]
    assert (network.frequency_hz, network.all(tl.Line)[0].amps) == (60, 150)
    assert network.all(tl.LineCode)[0].z1_ohm == (0.2, 0.1)
    assert [line.name for line in network.all(tl.Line)] == ["line 0", "line 0 #2"]
    assert [(t.name, t.windings[0].kva) for t in network.all(tl.Transformer)] == [
        ("T", 320),
        ("T #2", 320),
    ]


@pytest.mark.parametrize(("et", "bus"), [("l", 1), ("t", 1), ("t", 2)])
def test_an_open_switch_cuts_the_load_off(read, et, bus):
    flow = tl.power_flow(read(switch=[{"bus": bus, "element": 0, "et": et, "closed": False}]))
    assert flow.source_kw == pytest.approx(0, abs=1e-9) and flow.verdict != "pass"


def test_missing_zero_sequence_is_assumed_with_ranges(read):
    network = pickle.loads(pickle.dumps(read()))
    listed = " ".join(tl.fault_scan(network).assumptions)
    assert "r0_ohm_per_km" in listed and "vector group Dyn5" in listed and "vk0_percent" in listed
    varied = str(tl.sensitivity(tl.power_flow, network).to_dict())
    assert "line zero sequence" in varied and "vector group" in varied


def test_every_table_is_saved_and_needs_neither_pandas_nor_the_modules_it_names(read, tmp_path):
    network = read({"extra": {"_module": "this", "_class": "s", "_object": "x"}}, **EVERY_TABLE)
    tl.write(network, tmp_path / "case.toml")
    assert phasor(tl.read(tmp_path / "case.toml"), "lv") == pytest.approx(phasor(network, "lv"))
    code = "import sys, trafolab; trafolab.read('net.json'); "
    code += "assert not {'pandas', 'pandapower', 'this'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"svc": [{"bus": 1, "in_service": True}]}, "svc 0: table 'svc' is not supported"),
        ({"novelty": [{"bus": 1, "in_service": True}]}, "table 'novelty' is not supported"),
        ({"controller": [{"in_service": True}]}, "table 'controller'.*--lenient"),
        ({"load": [{"bus": 9, "p_mw": 1}]}, "load 0: bus is 9, and table 'bus' has no such"),
        ({"load": [{"bus": 2, "p_mw": "1,5"}]}, "p_mw is '1,5', and must be a finite number"),
        ({"load": [{"bus": 2, "p_mw": None}]}, "p_mw is missing"),
        ({"line": [{"from_bus": 0, "to_bus": 2, **LINE}]}, "line 0: it joins a bus of 20 kV"),
        ({"trafo": [TRAFO | {"vector_group": "Xyn"}]}, "vector_group is 'Xyn'"),
        ({"trafo": [TRAFO | TAP | {"tap_changer_type": "New"}]}, "tap_changer_type is 'New'"),
        ({"trafo": [TRAFO | {"tap_dependent_impedance": True}]}, "tap_dependent_impedance"),
        ({"switch": [{"bus": 2, "element": 0, "et": "l", "closed": False}]}, "no line 0 at bus 2"),
        ({"settings": {"user_pf_options": {"distributed_slack": True}}}, "distributed_slack"),
        ({"trafo": [TRAFO | {"parallel": 100}] * 203}, "adds 20,097 lines and transformers"),
        (
            {
                "settings": {
                    "bus_geodata": {
                        "_class": "GeoDataFrame",
                        "_object": {"features": [{"id": math.inf}]},
                    }
                }
            },
            "table 'bus_geodata' is damaged: an index is not finite",
        ),
        ({"settings": {"version": "1.6.1"}}, "pandapower 1.6.1, and versions before 2.0"),
        ({"settings": {"format_version": "3.9.0"}}, "format version 3.9.0"),
        (
            {"settings": {"line": {"_class": "DataFrame", "_object": "{"}}},
            "table 'line' is damaged",
        ),
    ],
)
def test_refusals_name_their_cause(read, changed, message):
    with pytest.raises(tl.InputError, match=message):
        read(**changed)


def test_a_generator_holds_its_voltage_unless_limits_are_enforced(read):
    gen = [{"bus": 2, "p_mw": 0.1, "vm_pu": 1.01, "min_q_mvar": -0.05, "max_q_mvar": 0.05}]
    assert abs(phasor(read(gen=gen), "lv")) == pytest.approx(1.01, abs=1e-7)
    limited = read({"user_pf_options": {"enforce_q_lims": True}}, gen=gen)
    fixed = read(sgen=[{"bus": 2, "p_mw": 0.1, "q_mvar": 0.05}])
    assert phasor(limited, "lv") == pytest.approx(phasor(fixed, "lv"))


def test_delta_q_widens_the_limits_and_options_may_be_numpy_values(read):
    options = {
        "enforce_q_lims": {"_module": "numpy", "_class": "bool", "_object": "true"},
        "delta_q": {"_module": "numpy", "_class": "float64", "_object": "0.25"},
    }
    gen = [{"bus": 2, "p_mw": 0.1, "min_q_mvar": -0.5, "max_q_mvar": 0.25}]
    (unit,) = read({"user_pf_options": options}, gen=gen).all(tl.Generator)
    assert (unit.min_kvar, unit.max_kvar) == (-750, 500)


def test_what_changes_nothing_is_not_refused(read):
    idle = [{"bus": 1, "in_service": False}]
    network = read(svc=idle, controller=idle, sgen=idle, dcline=[], loadcases=[{"pload": 1}])
    assert network.elements == read().elements and not network.warnings
    assert "controller" in read(controller=[{"in_service": True}], lenient=True).warnings[0]


def test_files_that_cannot_be_read(tmp_path, monkeypatch):
    path, text = tmp_path / "net.json", as_json(FEEDER)
    for content, message in ((text[:500], "cut short"), ("gAAAAABl" + 200 * "x", "encrypted")):
        path.write_text(content)
        with pytest.raises(tl.InputError, match=message):
            tl.read(path)
    path.write_text(text)
    monkeypatch.setattr(tables, "MAX_BYTES", 100)
    with pytest.raises(tl.InputError, match="the limit for pandapower is 100"):
        tl.read(path)


def test_the_layout_and_the_columns_of_version_2(tmp_path):
    load = {"bus": 2, "p_mw": 0.1, "const_z_percent": 100}
    old = FEEDER | {"trafo": [TRAFO | TAP], "load": [load], "bus_geodata": [{"x": 1, "y": 2}]}
    net = json.loads(as_json(old, version="2.0.1", format_version=None))
    (tmp_path / "old.json").write_text(json.dumps(net | {"_object": json.dumps(net["_object"])}))
    network = tl.read(tmp_path / "old.json")
    assert network.all(tl.Transformer)[0].windings[0].tap == 1.05 and network.all(tl.Bus)[0].y == 2
    assert network.all(tl.Load)[0].zip_shares == (1, 0, 0, 1, 0, 0)


def test_any_cell_may_hold_any_value(read):
    """Damage to the bytes of a file seldom leaves the JSON inside its JSON valid."""
    rng, opened = np.random.default_rng(31), 0
    cells = [(table, column) for table, rows in EVERY_TABLE.items() for column in rows[0]]
    values = [None, 0, -1, 1, 1e-300, 1e29, 10**400, math.inf, "x", True, [], {}]
    for k in rng.permutation(len(cells) * len(values))[:60]:
        (table, column), value = cells[k // len(values)], values[k % len(values)]
        first, *others = EVERY_TABLE[table]
        try:
            read(lenient=True, **EVERY_TABLE | {table: [first | {column: value}, *others]})
            opened += 1
        except tl.InputError as error:
            assert "net.json" in str(error)
    assert 5 < opened < 55
