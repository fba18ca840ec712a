"""The records and fields that the OpenDSS writer handles, so that it can warn of all others."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from msgspec import structs

from trafolab.equipment.record import Record, kind_of
from trafolab.formats.native import built_in_class

_SHUNT = "bus conductors connection neutral"
_TWO_TERMINAL = f"{_SHUNT} to_bus to_conductors"
_LINK = "from_bus to_bus conductors to_conductors amps"
_POWER = f"""{_SHUNT} kv kw kvar pf model zip_shares exponents limits daily yearly duty
    monthly_kwh fixed spectrum damping"""
_NAMEPLATE = """kva z_percent x_percent load_loss_kw r_percent x_over_r pair_kva short_circuit_test
    temperature no_load_loss_kw excitation_percent open_circuit_test"""
_COMPENSATION = "volts band_volts r_volts x_volts z_volts"
_DEVICE = "element bus conductors opens opens_bus timing"
_RECLOSING = f"""{_DEVICE} phase_pickup_amps ground_pickup_amps phase_instantaneous_amps
    ground_instantaneous_amps instantaneous_s instantaneous_shots breaker_s reclosing_s reset_s"""

WRITTEN = {
    "source": f"""{_TWO_TERMINAL} angle_deg kv pu z1_ohm z0_ohm z2_ohm short_circuit_mva
        x_over_r regulated spectrum daily yearly duty""",
    "current_source": f"{_TWO_TERMINAL} angle_deg amps spectrum daily yearly duty",
    "line_code": "amps per r_ohm x_ohm c_nf b_us z1_ohm z0_ohm c1_nf c0_nf keep earth_ohm",
    "line_geometry": "amps wires keep earth earth_ohm_m",
    "wire": """x_m height_m diameter_mm gmr_mm r_ohm_per_km r_dc_ohm_per_km capacitance_diameter_mm
        cable""",
    "cable": """insulation_diameter_mm insulation_mm permittivity screen_diameter_mm strands
        strand_diameter_mm strand_gmr_mm strand_r_ohm_per_km tape_mm tape_overlap_percent""",
    "line": f"{_LINK} code length_km length_m length_ft open_at_from open_at_to",
    "switch": f"{_LINK} closed",
    "transformer": f"""{_NAMEPLATE} windings group shift_deg core z0_percent magnetising_winding
        tap_tests no_load_tests zero_sequence_tests buried_delta_kva z0_star_percent magnetising_leg
        antifloat_ppm thermal cooling_stages constant_x_over_r""",
    "thermal": """standard cooling paper top_oil_rise_k hot_spot_gradient_k loss_ratio tau_oil_min
        tau_winding_min x y k11 k21 k22 hot_spot_eddy_percent eddy_percent stray_percent f_hl f_str
        thd_percent heat_run_loss_kw""",
    "cooling_stage": """cooling kva on_top_oil_c on_hot_spot_c dead_band_k top_oil_rise_k
        heat_run_loss_kw hot_spot_gradient_k tau_oil_min tau_winding_min""",
    "winding": "bus kv conductors neutral grounding_ohm tap kva antifloat_star centre_tap end_bus",
    "reading": "volts amps watts winding",
    "tap_reading": "kv z_percent load_loss_kw winding kva",
    "no_load_reading": "voltage_percent loss_kw current_percent amps winding kva",
    "zero_sequence_reading": "winding shorted ohm_per_phase z_percent kva",
    "temperature": "test_c reference_c metal",
    "bank": "group windings units",
    "bank_unit": f"{_NAMEPLATE} taps centre_tap thermal cooling_stages",
    "tap_changer": "transformer winding relay sensed_winding sensed_phase min_tap max_tap steps",
    "regulator": """from_bus to_bus conductors connection neutral type position relay ganged
        max_position step_percent z_ohm amps""",
    "voltage_relay": f"""{_COMPENSATION} pt_ratio ct_amps limit_volts bus conductors delay_s max_steps
        reverse tap_delay_s timers""",
    "reverse_flow": f"{_COMPENSATION} threshold_kw holds",
    "capacitor": f"{_TWO_TERMINAL} kv kvar steps_on r_ohm x_ohm tuned_order",
    "capacitor_control": """capacitor measures on off element bus voltage_phase current_phase
        min_volts max_volts override_bus min_kvar_share on_delay_s off_delay_s dead_time_s profile
        timers""",
    "storage_control": """generators weights element bus phase discharge charge target low_target band
        low_band least_target discharge_hour charge_hour discharge_percent charge_percent ramp_hours
        inhibit_hours reset_percent daily yearly duty""",
    "reactor": f"{_TWO_TERMINAL} r_ohm x_ohm kvar kv parallel_ohm amps z2_ohm",
    "load": _POWER,
    "generator": f"{_POWER} kva subtransient_percent voltage_pu min_kvar max_kvar inverter storage",
    "motor": """bus conductors kv shaft_kw hp pf efficiency_percent locked_rotor_pu locked_rotor_amps
        code_letter starting_pf circuit running load_percent daily yearly duty""",
    "motor_circuit": "stator_r_pu stator_x_pu rotor_r_pu rotor_x_pu magnetising_x_pu slip_percent",
    "inverter": """priority volt_var volt_watt volt_watt_charging watt_var watt_pf max_kw rated_kw var_base
        watt_base no_vars_below_kw full_vars_from_kw sensed sensed_phase current_limit_pu""",
    "sensed_voltage": "bus conductors kv",
    "storage": """kwh kw stored_percent reserve_percent charge_efficiency_percent
        discharge_efficiency_percent idle_percent inverter_efficiency least_kw start_kw idle_vars
        dispatch signal discharge_above charge_below charge_hour discharge_percent charge_percent
        whole_steps""",
    "voltage_limits": "min_pu max_pu low_pu cutoff_pu edge_exponents zip_below zip_above",
    "profile": "values reactive_values interval_s hours actual days start",
    "spectrum": "orders percent angles_deg file follows emf implied",
    "damping": "series_percent scale z_percent motor_z_percent",
    "bus": "kv x y",
    "time_curve": "amps multiples seconds clearing_amps clearing_multiples clearing_seconds file beyond",
    "fuse": f"{_DEVICE} link rating_amps curve arcing_s delay_s",
    "overcurrent_relay": f"{_RECLOSING} phase_curve phase_dial ground_curve ground_dial",
    "recloser": f"""{_RECLOSING} fast_shots phase_fast_curve phase_slow_curve ground_fast_curve
        ground_slow_curve phase_fast_dial phase_slow_dial ground_fast_dial ground_slow_dial""",
    "low_voltage_breaker": f"""{_DEVICE} long_time_amps long_time_s curve short_time_amps short_time_s
        short_time_i2t instantaneous_amps ground_amps ground_s pickup_tolerance_percent
        time_tolerance_percent breaker_s""",
}
"""The fields of each kind of record, besides its name, that the writer exports or warns about."""


def unwritten_fields(record: Record) -> Iterator[str]:
    """Yield the fields of `record` and its nested records that are set but that the writer does not
    handle."""
    for field, default, is_known in _fields(type(record)):
        inner = record._each(field)
        if not is_known and getattr(record, field) != default:
            yield field
        elif is_known and inner and isinstance(inner[0], Record):
            for part in inner:
                yield from unwritten_fields(part)


@cache
def _fields(record_type: type[Record]) -> list[tuple[str, Any, bool]]:
    known = {"name", *WRITTEN.get(kind_of(built_in_class(record_type) or record_type), "").split()}
    return [(f.name, f.default, f.name in known) for f in structs.fields(record_type)]
