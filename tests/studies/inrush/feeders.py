"""Seeded feeders that are large enough for an equivalent, each with something that it must keep."""

import numpy as np

import trafolab as tl

KINDS = (
    "service",
    "three-phase",
    "substation",
    "switch",
    "resonant",
    "sympathetic",
    "ungrounded",
    "waves",
    "ideal source",
)
KV = 12.47


def _three_phase(name, bus, kva, group, core="three-limb", **more):
    windings = [tl.Winding(bus=bus, kv=KV), tl.Winding(bus=f"{name}_lv", kv=0.48)]
    plate = {"kva": kva, "z_percent": 5.75, "x_over_r": 6, "excitation_percent": 0.6}
    unit = tl.Transformer(name=name, group=group, core=core, windings=windings, **plate, **more)
    return [unit, tl.Load(name=name, bus=f"{name}_lv", kv=0.48, kw=0.2 * kva, pf=0.9)]


def feeder(kind, seed, buses=150):
    """Return a network with regulators, banks, cables and devices, and the arguments of `inrush`."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    is_grounded, is_resonant = kind != "ungrounded", kind == "resonant"
    station = [tl.Winding(bus="hv", kv=69), tl.Winding(bus="head", kv=KV)]
    impedance = {"z1_ohm": (0, 0)} if kind == "ideal source" else {"short_circuit_mva": 800}
    group, kva = "Dyn1" if is_grounded else "Dd0", 4e3 if is_resonant else 15e3
    elements = [
        tl.Source(name="s", bus="hv", kv=69, **impedance),
        tl.Transformer(
            name="sub", group=group, kva=kva, z_percent=8, x_over_r=20, windings=station
        ),
        tl.Switch(name="cb", from_bus="head", to_bus="0"),
        tl.OvercurrentRelay(name="head", element="switch.cb", phase_instantaneous_amps=900),
        tl.LineCode(name="wire", z1_ohm=(0.2, 0.4), z0_ohm=(0.5, 1.4), c1_nf=10, c0_nf=5),
        tl.LineCode(name="cable", z1_ohm=(0.2, 0.12), z0_ohm=(0.6, 0.3), c1_nf=250, c0_nf=250),
    ]
    legs = {} if is_grounded else {"connection": "delta"}
    for k in range(1, buses + 1):
        before = str(max(k - int(random.integers(1, 5)), 0))
        if k == buses // 2 and is_grounded:
            elements.append(tl.Regulator(name="r", from_bus=before, to_bus="r", position=(3, 5, 2)))
            before = "r"
        code, km = "cable" if random.random() < 0.1 else "wire", random.uniform(0.02, 0.25)
        line = tl.Line(name=f"l{k}", from_bus=before, to_bus=str(k), code=code, length_km=km)
        kw = random.uniform(0, 300 if is_resonant else 4000) / buses
        elements += [line, tl.Load(name=f"d{k}", bus=str(k), kv=KV, kw=kw, pf=0.92, **legs)]
    at, far, other, *banks = map(str, random.choice(np.arange(1, buses), 5, replace=False))
    for bus in banks:
        kvar = random.uniform(200, 900)
        elements.append(tl.Capacitor(name=f"c{bus}", bus=bus, kv=KV, kvar=kvar, **legs))
    options = {"transformer": "t", "watch": [far, banks[0]]}
    if kind == "service":
        high = tl.Winding(bus=at, kv=7.2, conductors="abc"[seed % 3])
        windings = [high, tl.Winding(bus="x", kv=0.24)]
        elements += [
            tl.Transformer(name="t", windings=windings, kva=50, z_percent=2, r_percent=1),
            tl.Load(name="x", bus="x", conductors="a", kv=0.24, kw=10),
            tl.Fuse(name="f", element="transformer.t", link="10K"),
        ]
    elif kind in ("substation", "ideal source"):
        elements.append(tl.DifferentialRelay(name="87", element="transformer.sub"))
        options["transformer"] = "sub"
    elif kind == "switch":
        elements += [
            tl.Switch(name="tie", from_bus=at, to_bus="plant"),
            *_three_phase("t", "plant", 1000, "Dyn1"),
            *_three_phase("u", "plant", 500, "YNyn0"),
        ]
        options = {"switch": "tie", "watch": far, "differential": True}
    else:
        group = str(random.choice(["Dyn1", "YNyn0", "YNd1"])) if is_grounded else "Dyn1"
        core = str(random.choice(["bank", "three-limb", "five-limb"]))
        elements += _three_phase("t", at, 2000, group, core)
        elements += [
            tl.Fuse(name="f", element="transformer.t", link="140K"),
            tl.DifferentialRelay(name="87", element="transformer.t"),
        ]
    if kind == "sympathetic":
        elements += _three_phase("u", other, 1500, "YNyn0", saturation=tl.Saturation(knee_pu=1.1))
    if kind == "waves":
        ends = {"from_bus": other, "to_bus": "end", "length_km": 40}
        elements += [
            tl.Line(name="long", code="wire", model="distributed", **ends),
            tl.Load(name="end", bus="end", kv=KV, kw=100, pf=0.95),
        ]
        options["watch"] = ["end"]
    return tl.Network(elements, frequency_hz=(60, 50)[seed % 2]), options
