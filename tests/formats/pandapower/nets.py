"""Networks in pandapower's JSON, written without pandapower."""

import json

LINE = {"length_km": 2, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "c_nf_per_km": 0, "max_i_ka": 0.3}
TRAFO = {
    "hv_bus": 1,
    "lv_bus": 2,
    "sn_mva": 0.4,
    "vn_hv_kv": 20,
    "vn_lv_kv": 0.4,
    "vk_percent": 5,
    "vkr_percent": 3,
    "pfe_kw": 0,
    "i0_percent": 0,
    "shift_degree": 150,
}
FEEDER = {
    "bus": [
        {"name": "grid", "vn_kv": 20},
        {"name": "mv", "vn_kv": 20},
        {"name": "lv", "vn_kv": 0.4},
    ],
    "ext_grid": [{"bus": 0, "vm_pu": 1, "va_degree": 0}],
    "line": [{"from_bus": 0, "to_bus": 1, **LINE}],
    "trafo": [TRAFO],
    "load": [{"bus": 2, "p_mw": 0.2, "q_mvar": 0.1, "type": "wye"}],
}
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 2.5}
ZERO = {
    "vk0_percent": 4,
    "vkr0_percent": 2.4,
    "mag0_percent": 100,
    "mag0_rx": 0,
    "si0_hv_partial": 0.9,
}
THREE_WINDINGS = {
    "hv_bus": 1,
    "mv_bus": 3,
    "lv_bus": 4,
    "pfe_kw": 2,
    "i0_percent": 1,
    "shift_lv_degree": 150,
    "vn_hv_kv": 20,
    "vn_mv_kv": 10,
    "vn_lv_kv": 6,
    "sn_hv_mva": 4,
    "sn_mv_mva": 3,
    "sn_lv_mva": 2,
    **{f"vk{r}_{side}_percent": v for r, v in (("", 8), ("r", 0.5)) for side in ("hv", "mv", "lv")},
}
EVERY_TABLE = FEEDER | {
    "bus": [*FEEDER["bus"], *({"vn_kv": kv} for kv in (10, 6, 20, 20))],
    "ext_grid": [{"bus": 0, "vm_pu": 1.02, "s_sc_max_mva": 200, "rx_max": 0.1, "x0x_max": 2}],
    "trafo": [TRAFO | TAP | ZERO | {"tap_changer_type": "Ratio", "vector_group": "Dyn"}],
    "trafo3w": [THREE_WINDINGS],
    "switch": [{"bus": 1, "element": 5, "et": "b", "closed": True, "z_ohm": 0.1}],
    "impedance": [{"from_bus": 5, "to_bus": 6, "rft_pu": 0.01, "xft_pu": 0.03, "sn_mva": 1}],
    "asymmetric_load": [{"bus": 2, "p_a_mw": 0.02, "p_b_mw": 0, "p_c_mw": 0.01, "type": "wye"}],
    "sgen": [{"bus": 2, "p_mw": 0.05, "type": "wye"}],
    "gen": [{"bus": 3, "p_mw": 0.5, "vm_pu": 1.01}],
    "motor": [{"bus": 4, "pn_mech_mw": 0.2, "cos_phi": 0.8, "loading_percent": 70}],
    "shunt": [{"bus": 6, "q_mvar": -0.1}],
    "xward": [{"bus": 6, "ps_mw": 0.1, "r_ohm": 5, "x_ohm": 90, "vm_pu": 1}],
}


def frame(rows):
    columns = list(dict.fromkeys(column for row in rows for column in row))
    data = [[row.get(column) for column in columns] for row in rows]
    split = {"columns": columns, "index": list(range(len(rows))), "data": data}
    return {"_class": "DataFrame", "_object": json.dumps(split, separators=(",", ":"))}


def as_json(tables, **settings):
    items = {name: frame(rows) for name, rows in tables.items()}
    items |= {"version": "3.5.6", "format_version": "3.3.0", "f_hz": 50, "sn_mva": 1} | settings
    return json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": items}
    )
