"""Small cases in which every field counts. Each adds its records to `studies.FEEDER`, or replaces
those of the same name. A number is changed only where it has a value, so give it one here."""

from functools import partial

import trafolab as tl
from tests.fields import studies
from tests.fields.studies import ageing, duty, fault, flow, harmonics, series, transient, yearly

CASES = []
"""(study, records)"""


def case(study, *records):
    CASES.append((study, records))


def element(kind, **fields):
    return partial(kind, name="it", **fields)


# The network, sources and profiles
charged = studies.FEEDER.replace(studies.FEEDER.get(tl.LineCode, "code").replace(c1_nf=300))
case(flow, tl.Network(charged.elements[::-1], voltage_bases_kv=(11.0,)))
case(flow, tl.Bus(name="far", kv=10))
source = partial(tl.Source, name="grid", bus="head", kv=11, z1_ohm=(0.2, 1))
injection = element(tl.CurrentSource, bus="far", amps=10)
load = element(tl.Load, bus="far", kv=11, kw=300)
generator = element(tl.Generator, bus="far", kv=11, kw=300)
case(flow, source(z0_ohm=(1, 3), z2_ohm=(0.3, 1)))
case(flow, source(z1_ohm=None, short_circuit_mva=100, x_over_r=5))
remote = load(name="remote", bus="low", kw=(90, 60, 30), model="impedance")
case(flow, source(name="booster", bus="low", to_bus="far", kv=0.5), remote)
case(flow, injection(to_bus="near"))
case(flow, injection(conductors="a"), tl.Reactor(name="n", bus="far", conductors="n", r_ohm=9))
case(transient, source(dc_volts=10), injection(dc_amps=1))
for device in (source, injection, load, generator):
    case(series, device(daily="day"))
    case(yearly, device(yearly="day"))
    case(duty, device(duty="day"))
    case(harmonics, device(spectrum="six-pulse-choke"))
profile = partial(tl.Profile, name="day", values=(0.5, 1, 0.8))
case(series, profile(reactive_values=(1, 0.2, 0.4)))
case(series, profile(hours=(1, 4, 9)))
case(series, profile(interval_s=21600, start="2024-01-01"))
case(series, profile(values=(0.5, 1, 0.8, 0.3), interval_s=43200, days=(2,)))
calendar = tl.Profile(
    name="year", values=(1,), interval_s=86400, days=(1,) * 365, start="2023-01-01"
)
for device in (load, generator):
    case(yearly, calendar, device(yearly="year", monthly_kwh=(1e5,) * 12))
claim = tl.DeclaredEnergy(name="it", year=2023, supply_kwh=(1e5,) * 12, losses_kwh=1e3)
case(studies.declared, calendar, claim)
spectrum = partial(tl.Spectrum, name="custom", orders=(1, 5), percent=(100, 20), angles_deg=(0, 40))
drive = load(spectrum="six-pulse")
case(harmonics, spectrum(), generator(spectrum="custom"), drive)
case(transient, spectrum(), load(spectrum="custom"))
case(
    studies.from_file(harmonics, tl.Spectrum),
    tl.Spectrum(name="custom", file="one.csv"),
    load(spectrum="custom"),
)

# Motors
motor = element(tl.Motor, bus="far", kv=11)
case(fault, motor(shaft_kw=500, pf=0.85, efficiency_percent=90, locked_rotor_pu=5, starting_pf=0.2))
cage = tl.MotorCircuit(
    stator_r_pu=0.02,
    stator_x_pu=0.08,
    rotor_r_pu=0.02,
    rotor_x_pu=0.08,
    magnetising_x_pu=3,
    slip_percent=2,
)
case(flow, motor(shaft_kw=500, circuit=cage))
for study, cycle in ((series, "daily"), (yearly, "yearly"), (duty, "duty")):
    case(study, motor(shaft_kw=500, **{cycle: "day"}))
case(fault, motor(shaft_kw=500, rated_amps=36))
case(studies.motor_limits, motor(shaft_kw=500, service_factor=1.15))
case(fault, motor(hp=500, code_letter="G", load_percent=80))
case(fault, motor(shaft_kw=1100, locked_rotor_amps=400, pole_pairs=1))
case(fault, motor(shaft_kw=1100, rated_rpm=1790), motor(name="fast", shaft_kw=1100, rated_rpm=3590))
torques = {"locked_rotor_torque_pu": 0.7, "breakdown_torque_pu": 2.2, "stall_time_s": 20}
fan = {"load_torque": "quadratic", "breakaway_percent": 10, "inertia_kg_m2": 30}
case(studies.start, motor(shaft_kw=500, **torques, **fan))
case(studies.start, motor(shaft_kw=500, starter="star-delta"))
case(studies.start, motor(shaft_kw=500, starter="autotransformer", starter_tap_percent=65))
case(studies.start, motor(shaft_kw=500, starter="current-limited", starter_limit_pu=3))

# Lines
line = partial(tl.Line, name="second", from_bus="near", to_bus="far", code="code")
sequences = partial(tl.LineCode, name="code", z1_ohm=(0.3, 0.4), z0_ohm=(0.6, 1.3))
matrix = ((0.4,), (0.1, 0.4), (0.1, 0.1, 0.4), (0.1, 0.1, 0.1, 0.4))
matrices = partial(tl.LineCode, name="code", r_ohm=matrix, x_ohm=matrix, keep=3)
case(studies.iec60909, line(length_km=4, end_temperature_c=160), sequences())
case(flow, line(length_km=4, amps=100), sequences(c1_nf=300, c0_nf=200, amps=200))
case(flow, line(length_m=4000))
case(flow, line(length_ft=9000))
case(flow, matrices(c_nf=((300,), (-9, 300), (-9, -9, 300), (-9, -9, -9, 300))))
case(flow, matrices(b_us=((90,), (-9, 90), (-9, -9, 90), (-9, -9, -9, 90))))
case(harmonics, sequences(earth_ohm=(0.06, 0.04)), drive)
case(flow, tl.Switch(name="it", from_bus="far", to_bus="low", amps=100), remote)
wire = partial(tl.Wire, height_m=9, diameter_mm=14, r_ohm_per_km=0.3)
cable = partial(tl.Cable, insulation_diameter_mm=27, insulation_mm=5.5, screen_diameter_mm=31)
strands = cable(strands=13, strand_diameter_mm=1.6, strand_gmr_mm=0.6, strand_r_ohm_per_km=9)
bare = [
    wire(x_m=-1, gmr_mm=5, capacitance_diameter_mm=90),
    wire(x_m=0.3, r_ohm_per_km=None, r_dc_ohm_per_km=0.3),
    wire(x_m=1),
    wire(x_m=0.5, height_m=7),
]
buried = [
    wire(x_m=0.1 * k, height_m=-1, cable=screen)
    for k, screen in enumerate([strands, strands, cable(tape_mm=0.1)])
]
for wires in (bare, buried):
    geometry = tl.LineGeometry(name="geometry", wires=wires, keep=3, amps=200)
    case(flow, geometry, line(code="geometry", length_km=4))

# Circuit elements
branch = element(tl.RlcBranch, from_nodes=("far.a",), to_nodes=("low.a",), r_ohm=9, l_mh=20)
case(flow, branch(series_uf=90), remote)
case(flow, branch(shunt_uf=9), remote)
ideal = element(tl.IdealTransformer, primary=("far.a", "g"), secondary=("low.a", "g"), ratio=1.1)
case(flow, ideal(r_ohm=9, l_mh=20), remote)

# Capacitors and reactors
capacitor = element(tl.Capacitor, bus="far", kv=11, kvar=(300, 300))
reactor = element(tl.Reactor, bus="far", r_ohm=20)
case(flow, capacitor(steps_on=1, r_ohm=1, x_ohm=9), reactor(kvar=200, kv=11, parallel_ohm=9000))
case(flow, capacitor(tuned_order=4.2, to_bus="head"), reactor(x_ohm=30, to_bus="head"))
case(flow, reactor(x_ohm=300, z2_ohm=(9, 60), amps=20))

# Arresters
arrester = element(tl.Arrester, bus="far", rated_kv=5, energy_kj=0.5)
case(transient, arrester(amps=(1, 100), peak_kv=(8, 9.5)))
case(transient, arrester())

# Loads and generators
limits = tl.VoltageLimits
shares = (0.3, 0.2, 0.5, 0.6, 0.1, 0.3)
for device in (load, generator):
    case(flow, device(kvar=100, limits=limits(min_pu=1, low_pu=0.5, cutoff_pu=0.9)))
    case(flow, device(pf=0.9, model="zip", zip_shares=shares))
    case(flow, device(pf=0.9, model="exponential", exponents=(0.8, 3)))
    damping = tl.Damping(z_percent=(90, 40), motor_z_percent=(3, 20))
    case(harmonics, device(spectrum="six-pulse", damping=damping))
case(flow, load(pf=0.9, limits=limits(max_pu=0.9, edge_exponents=(1, 2))))
case(flow, load(pf=0.9, limits=limits(min_pu=1, zip_below=shares)))
case(flow, load(pf=0.9, limits=limits(max_pu=0.9, zip_above=shares)))
case(fault, generator(kva=400, subtransient_percent=15, r_percent=2))
case(studies.iec60909, source(min_short_circuit_mva=50))
case(flow, source(regulated=True), load(pf=0.9))
case(studies.iec60909, generator(kva=400, rated_pf=0.8, voltage_range_percent=5))
step_up = partial(
    tl.Transformer,
    group="Yd1",
    kva=500,
    z_percent=6,
    windings=[tl.Winding(bus="far", kv=11), tl.Winding(bus="machine", kv=0.4)],
)
case(
    studies.iec60909,
    generator(bus="machine", kv=0.42, connection="delta", unit_transformer="up", on_load_taps=True),
    step_up(name="up"),
    step_up(name="spare", z_percent=9),
)
case(flow, generator(voltage_pu=1, max_kvar=100))
case(flow, generator(voltage_pu=0.9, min_kvar=-100))


def inverter(kw=300, kvar=None, **fields):
    return generator(kw=kw, kvar=kvar, kva=400, inverter=tl.Inverter(**fields))


falling = ((0.9, 0.6), (1.1, 0.1))
sensed = [tl.SensedVoltage(bus="near", conductors="a", kv=6.35)]
case(flow, inverter(kvar=350, max_kw=290))
case(flow, inverter(kvar=350, no_vars_below_kw=290, full_vars_from_kw=500))
case(flow, inverter(volt_var=falling, volt_watt=falling, rated_kw=350))
case(flow, inverter(kw=-300, volt_watt_charging=falling, sensed=sensed))
case(flow, inverter(watt_var=((0, 0), (1, -0.4))))
case(flow, inverter(watt_pf=((0, 1), (1, 0.9))))
case(fault, inverter(current_limit_pu=0.8))


# Storage
def battery(name="it", kw=0, kvar=None, **fields):
    storage = tl.Storage(**{"kwh": 900, "kw": 300, "stored_percent": 60} | fields)
    return generator(name=name, kw=kw, kvar=kvar, kva=400, storage=storage)


case(series, battery(kw=100, kvar=50, least_kw=60, inverter_efficiency=((0, 0.9), (1, 0.97))))
triggers = {"discharge_above": 1.0, "charge_below": 0.4, "charge_hour": 6}
case(series, battery(dispatch="triggers", signal="day", **triggers))
case(series, battery(kw=100, signal="day"))
case(series, battery(dispatch="follow", signal="day", least_kw=100, start_kw=170))
fleet = battery("one"), battery("two", kwh=400), battery("three", kwh=200)
dispatch = element(tl.StorageControl, generators=("one", "two"), weights=(1, 2))
shaving = partial(dispatch, element="line.second", target=1500)
case(series, shaving(band=400, charge="kw", low_target=600, low_band=200), *fleet)
case(series, shaving(charge="kw", low_target=400, reset_percent=90), *fleet)
case(series, shaving(charge="hour", charge_hour=2, inhibit_hours=2, charge_percent=20), *fleet)
case(series, shaving(discharge="follow", discharge_hour=3, least_target=1600), *fleet)
ramp = {"discharge_hour": 2, "discharge_percent": 20, "ramp_hours": (1, 1, 3)}
case(series, dispatch(discharge="ramp", **ramp), *fleet)
for study, cycle in ((series, "daily"), (yearly, "yearly"), (duty, "duty")):
    case(study, dispatch(discharge="profile", **{cycle: "day"}), *fleet)

# Transformers and banks
high, low = partial(tl.Winding, bus="far", kv=11), partial(tl.Winding, bus="low", kv=0.4)
house = tl.Load(name="house", bus="low", kv=0.4, kw=(90, 60, 30), pf=0.9, model="impedance")
pump = house.replace(connection="delta")
unit = element(tl.Transformer, kva=400, group="Dyn11", windings=(high(), low()))
plain = partial(unit, z_percent=4, load_loss_kw=4)
core_data = {"no_load_loss_kw": 1, "excitation_percent": 2}


def bank(**fields):
    units = [tl.BankUnit(name=name, kva=400, **fields) for name in "ab"]
    return tl.Bank(name="it", group="YNd1", windings=(high(), low()), units=units)


for plate in (
    {"z_percent": 4, "load_loss_kw": 4, "pair_kva": (300,), **core_data},
    {"x_percent": 4, "r_percent": 1, "temperature": tl.Temperature(test_c=20)},
    {"x_percent": 4, "x_over_r": 3},
    {
        "short_circuit_test": tl.Reading(volts=440, amps=21, watts=4000),
        "open_circuit_test": tl.Reading(volts=400, amps=9, watts=900, winding=2),
    },
):
    case(flow, unit(**plate), house)
    case(flow, bank(**plate), pump)
earthed = high(), low(kva=500, grounding_ohm=(0.1, 0))
case(flow, plain(windings=earthed, antifloat_ppm=9000, magnetising_winding=2, **core_data), house)
case(flow, plain(group="Yyn0", core="three-limb"), house)
case(flow, plain(z0_percent=3), house)
three = high(), low(), tl.Winding(bus="tertiary", kv=3)
legged = {"z_percent": (6, 9, 7), "load_loss_kw": (4, 4, 4), "excitation_percent": 5}
case(flow, plain(group="Dyn1yn1", windings=three, magnetising_leg=1, **legged), house)
case(flow, plain(z0_star_percent=[(0.5, 2), (0.4, 1), (1, 8)]), house)
tapped = high(kv=11, tap=1.03), low(kv=10)
at_tap = tl.TapReading(kv=11.55, z_percent=4.4, load_loss_kw=3.8, winding=1, kva=420)
case(flow, plain(windings=tapped, tap_tests=[at_tap]), house.replace(kv=10))
unloaded = partial(tl.NoLoadReading, voltage_percent=100, loss_kw=1)
case(flow, plain(no_load_tests=[unloaded(amps=3, winding=1)]), house)
overexcited = unloaded(voltage_percent=90, loss_kw=0.7, current_percent=1)
case(transient, plain(no_load_tests=[unloaded(current_percent=2, kva=500), overexcited]))
stabilised, joined = partial(plain, group="YNyn0+d"), tl.ZeroSequenceReading
zero_tests = [
    joined(winding=1, z_percent=7, kva=420),
    joined(winding=2, shorted=1, ohm_per_phase=0.007),
]
case(flow, stabilised(zero_sequence_tests=zero_tests), house)
wyes = {"group": "YNyn0yn0", "windings": (high(), low(), low(bus="spare")), "z_percent": (4, 5, 3)}
case(flow, unit(zero_sequence_tests=[joined(winding=1, shorted=2, z_percent=3.6)], **wyes), house)
case(studies.heated, stabilised(buried_delta_kva=10), house)
case(flow, plain(group="Dzn", shift_deg=15), house)
case(flow, plain(group="YNyn0", windings=(high(neutral="g"), low(neutral="g"))), house)
case(flow, plain(group=None, windings=(high(kv=6.35), low(conductors="ab", centre_tap="g"))), pump)
case(flow, plain(group="Dy1", windings=(high(), low(bus="near", end_bus="head"))))
case(flow, bank(z_percent=4, centre_tap=None), house.replace(kw=9))
case(harmonics, plain(), house.replace(spectrum="six-pulse"))
heat_run = tl.Thermal(
    top_oil_rise_k=50,
    hot_spot_gradient_k=20,
    loss_ratio=5,
    x=0.9,
    y=1.5,
    tau_oil_min=120,
    tau_winding_min=8,
    k11=0.6,
    k21=2,
    k22=2,
    hot_spot_eddy_percent=12,
    eddy_percent=4,
    stray_percent=6,
    f_hl=4,
    f_str=1.3,
    thd_percent=25,
)
case(ageing, plain(thermal=heat_run))
case(ageing, plain(thermal=tl.Thermal(cooling="ONAF")))
losses = {"load_loss_kw": 5, "no_load_loss_kw": 1}
case(ageing, plain(thermal=tl.Thermal(top_oil_rise_k=50, heat_run_loss_kw=5), **losses))
fans = tl.CoolingStage(
    cooling="ONAF",
    kva=700,
    on_top_oil_c=55,
    on_hot_spot_c=80,
    dead_band_k=5,
    top_oil_rise_k=50,
    heat_run_loss_kw=9,
    hot_spot_gradient_k=20,
    tau_oil_min=30,
    tau_winding_min=8,
)
stages = (tl.CoolingStage(cooling="ONAN", kva=500), fans)
case(ageing, plain(cooling_stages=stages, **losses))
by_winding = (stages[0], fans.replace(on_top_oil_c=None, on_hot_spot_c=120))
case(ageing, plain(cooling_stages=by_winding, **losses))
case(studies.heated, bank(z_percent=4, cooling_stages=stages, **losses), pump)
case(studies.heated, bank(z_percent=4, load_loss_kw=4, thermal=tl.Thermal(cooling="ONAF")), pump)

# Iron
from_rest = tl.Simulation(duration_s=0.05, step_s=2e-4, start="rest")
steel = partial(tl.Steel, b_tesla=(1, 1.5, 1.8), h_a_per_m=(20, 60, 900))
peaks = tl.FluxCurve(weber_turns=(20, 25), amps=(1, 3), final_henry=0.5, coercive_amps=0.2)
no_load_test = tl.FluxCurve(rms_volts=(5000, 6000), rms_amps=(1, 2), watts=(2000, 4000))
for saturation in (
    tl.Saturation(knee_pu=1.2, air_core_percent=12, residual_flux_pu=(0.5, -0.2, -0.3)),
    tl.Saturation(steel=steel(), tesla=1.6),
    tl.Saturation(curve=peaks),
    tl.Saturation(air_core_winding=1, inner_winding=1),
):
    case(transient, plain(saturation=saturation, **core_data), from_rest)
case(transient, bank(z_percent=4, saturation=tl.Saturation(knee_pu=1.2)), from_rest)
v_i = tl.Characteristic(kv=(5, 8, 12), amps=(1, 2, 9), active_amps=(0.1, 0.3, 2))
choke = element(tl.SaturableReactor, bus="far", curve=no_load_test)
case(flow, choke(r_ohm=90, leakage_mh=900, parallel_ohm=9000, characteristic=v_i))
case(flow, choke(to_bus="low"), remote)
case(transient, choke(curve=peaks, residual_weber_turns=(9, -4, -5)), from_rest)
case(studies.from_file(flow, tl.FluxCurve), choke(curve=tl.FluxCurve(file="one.csv")))
primary = tl.CoreWinding(turns=900, length_m=0.5, leakage_mh=20, r_ohm=2, bus="far")
secondary = tl.CoreWinding(turns=33, length_m=0.4, bus="low")
limbs = element(tl.WoundCore, core="three-limb", area_m2=0.02, yoke_m=0.8, steel=steel())
wound = partial(limbs, group="YNyn0", windings=(primary, secondary))
case(flow, wound(air_path_mh=900, yoke_area_m2=0.02, characteristic=v_i), house)
case(flow, wound(group="YNzn", shift_deg=15, core="five-limb", return_m=1.5), house)
case(transient, wound(steel=steel(final_permeability=2), residual_tesla=(1, -0.4, -0.6)), from_rest)
iron = tl.MagneticBranch(name="iron", start="x", end="y", length_m=3, area_m2=0.02)
gap = tl.MagneticBranch(name="gap", start="y", end="x", material="air", length_m=1e-3, area_m2=0.02)
leakage = tl.MagneticBranch(name="leakage", start="y", end="x", permeance_h=1e-5)
coil = tl.Coil(branch="iron", turns=900, bus="far", r_ohm=2)
gapped = element(tl.MagneticCircuit, branches=(iron, gap, leakage), coils=[coil], steel=steel())
catalogue = steel(loss_tesla=(1, 1.5), loss_w_per_kg=(0.4, 0.9), loss_hz=50, sheet_mm=0.3)
case(flow, gapped(steel=catalogue, characteristic=v_i))
case(flow, gapped(steel=steel(loss_tesla=(1, 1.5), loss_j_per_m3=(40, 90))))
case(flow, gapped(steel=steel(coercive_a_per_m=9)))
case(flow, gapped(steel=tl.Steel(grade="delfin-2013")))
case(studies.from_file(flow, tl.Steel), gapped(steel=tl.Steel(file="one.csv")))
case(transient, gapped(branches=[iron.replace(end="x", residual_tesla=0.8)]), from_rest)

# Taps
relay = partial(tl.VoltageRelay, volts=120, pt_ratio=52.9, ct_amps=100)
regulator = element(tl.Regulator, from_bus="far", to_bus="low")
beyond = tl.Load(name="beyond", bus="low", kv=11, kw=(400, 300, 200), pf=0.9, daily="day")
exporting = beyond.replace(kw=-900)
reverse = partial(tl.ReverseFlow, threshold_kw=200, volts=123, band_volts=2)
neutral = tl.Reactor(name="neutral", bus="far", conductors="n", r_ohm=9)
case(flow, regulator(position=4, z_ohm=(0.1, 0.3), amps=100), beyond, neutral)
case(flow, regulator(relay=relay(r_volts=3, x_volts=4), max_position=10), beyond)
case(flow, regulator(relay=relay(z_volts=3, limit_volts=121)), beyond)
case(flow, regulator(relay=relay(bus="near", conductors="a", volts=116, band_volts=1)), beyond)
case(flow, regulator(relay=relay(reverse=reverse(r_volts=3, x_volts=4))), exporting)
case(flow, regulator(relay=relay(reverse=reverse(z_volts=3))), exporting)
seconds = partial(series, step_s=10)
case(seconds, regulator(relay=relay(timers="series", tap_delay_s=10)), beyond)
changer = element(tl.TapChanger, transformer="it", relay=relay(pt_ratio=1.925, volts=112))
spare = plain(name="other", windings=(high(), low(bus="spare")))
case(flow, changer(sensed_winding=2), plain(), spare, house)

# Switched capacitors
control = element(tl.CapacitorControl, capacitor="it", element="line.second")
banks = capacitor(steps_on=0), capacitor(name="other", kvar=100, steps_on=0)
case(series, control(measures="volts", on=6000, off=6200), *banks)
case(series, control(measures="amps", on=100, off=60), *banks)
case(series, control(measures="pf", on=0.95, off=-0.95), *banks)
case(series, control(measures="profile", profile="day", on=1, off=0.5), *banks)
case(series, control(measures="kvar", on=9000, off=-9000, min_volts=6000, max_volts=6200), *banks)
delays = {"timers": "series", "on_delay_s": 1800, "off_delay_s": 1800, "dead_time_s": 7200}
case(series, control(measures="amps", on=100, off=60, **delays), capacitor(kvar=300, steps_on=0))

# Runs in the time domain
timing = {"name": "it", "time_s": 0.01, "angle_deg": 40}
sag = tl.Sag(type="C", residual=0.6, jump_deg=-9)
case(transient, from_rest.replace(start="ramp"))
case(transient, tl.Switching(element="line.second", action="close", **timing))
case(transient, tl.ShortCircuit(bus="near", kind="slg", ohms=2, duration_s=0.01, **timing))
case(transient, tl.SourceSag(sag=sag, duration_s=0.02, **timing), source(name="other", bus="far"))
case(transient, tl.Probe(name="it", quantity="voltage", bus="far", conductor="a"))
case(transient, tl.Probe(name="it", quantity="current", element="line.second"))
case(
    transient, tl.Switching(element="line.second", action="open", chopping_amps=5, **timing), load()
)
idle = tl.Switching(name="it", element="load.it", action="open", waits_for_current=True)
case(
    transient,
    idle,
    load(),
    tl.Switching(element="line.second", action="close", name="on", time_s=0.01),
)
added = tl.SourceWave(name="it", source="grid", peak=900, frequency_hz=300, duration_s=0.02)
case(transient, added.replace(**timing), source(name="other", bus="far"))
case(transient, added)
case(transient, tl.Probe(name="it", quantity="b", element="it", branch="iron"), gapped())

# Recordings
case(
    studies.recording,
    tl.ToleranceCurve(lower=((0.02, 0), (1, 0.5)), upper=((1, 1.2),)),
    tl.EventLimits(interruption_pu=0.4, momentary_s=0.3, temporary_s=1),
)

# Short-circuit ratings
rated = {"breaking_ka": 12, "peak_ka": 30, "short_time_ka": 12, "short_time_s": 0.5}
case(studies.ratings, tl.Bus(name="far", **rated))
case(studies.ratings, tl.Switch(name="it", from_bus="far", to_bus="low", **rated))
case(studies.ratings, unit(z_percent=5, through_fault_pu=20))
case(studies.ratings, bank(z_percent=5, through_fault_pu=20))
case(studies.ratings, regulator(amps=100, through_fault_pu=20))

# Differential relays, and what a relay measures in an inrush
guard = element(tl.DifferentialRelay, element="it")
slopes = {"slope1_percent": 25, "slope2_percent": 50, "break_pu": 2, "restraint": "maximum"}
case(studies.differential, plain(), guard(**slopes), plain(name="other", z_percent=6))
case(studies.differential, plain(), guard(pickup_pu=8, slope2_percent=30, unrestrained_pu=20))
case(studies.differential, plain(), guard(unrestrained_pu=2))
case(studies.inrush, plain(), guard(second_harmonic_percent=15, cross_blocking=True))
instant = {"element": "transformer.it", "phase_instantaneous_amps": 300, "measures": "fundamental"}
for kind in (tl.OvercurrentRelay, tl.Recloser):
    case(studies.inrush, plain(), kind(name="it", reclosing_s=(), **instant))

# Protective devices
times, on_line = studies.operating_times, {"name": "it", "element": "line.second"}
points = {"name": "tcc", "seconds": (90, 2, 0.1), "clearing_seconds": (200, 4, 0.2)}
in_amps = tl.TimeCurve(amps=(100, 300, 2000), clearing_amps=(110, 350, 2200), **points)
in_multiples = tl.TimeCurve(multiples=(2, 6, 40), clearing_multiples=(2.2, 7, 44), **points)
own_fuse = tl.Fuse(**on_line, rating_amps=40, curve="tcc")
reclosing = on_line | {"instantaneous_shots": 1, "breaker_s": 0.05, "reclosing_s": (1, 5)}
reclosing |= {"instantaneous_s": 0.02, "reset_s": 15}
for side, amps in ("phase", 300), ("ground", 100):
    reclosing |= {f"{side}_pickup_amps": amps, f"{side}_instantaneous_amps": 9 * amps}
shot_curves = dict.fromkeys(
    (f"{side}_{speed}_curve" for side in ("phase", "ground") for speed in ("fast", "slow")),
    "iec-very-inverse",
)
shot_dials = {field.replace("curve", "dial"): 1 + ("slow" in field) for field in shot_curves}
delays = {"phase_curve": "definite-time", "ground_curve": "definite-time"}
trips = {"short_time_amps": 900, "short_time_s": 0.2, "instantaneous_amps": 4000}
trips |= {"ground_amps": 90, "ground_s": 0.3, "breaker_s": 0.03, "short_time_i2t": False}
trips |= {"pickup_tolerance_percent": 8, "time_tolerance_percent": 15}
for device in (
    tl.Fuse(**on_line, link="40K", arcing_s=0.01),
    tl.Recloser(**reclosing, **shot_curves, **shot_dials, fast_shots=1),
    tl.OvercurrentRelay(**reclosing, **delays, phase_dial=1, ground_dial=1),
    tl.LowVoltageBreaker(**on_line, long_time_amps=200, long_time_s=8, **trips),
):
    case(times, device)
    case(studies.ratings, device.replace(breaking_ka=12))
case(times, in_amps, own_fuse)
case(times, in_multiples, own_fuse)
case(times, in_amps, tl.LowVoltageBreaker(**on_line, long_time_amps=90, curve="tcc"))
case(studies.from_file(times, tl.TimeCurve), tl.TimeCurve(name="tcc", file="one.csv"), own_fuse)
