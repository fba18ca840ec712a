"""Runs a study on a small feeder with some more records, and keeps only what it has computed."""

import tempfile
from functools import partial
from pathlib import Path
from zlib import crc32

import numpy as np

import trafolab as tl
from trafolab.network.assembly import compile_network
from trafolab.network.device_places import device_places

FEEDER = tl.Network(
    [
        tl.Source(name="grid", bus="head", kv=11, z1_ohm=(0.2, 1)),
        tl.LineCode(name="code", z1_ohm=(0.3, 0.4), z0_ohm=(0.6, 1.3)),
        tl.LineCode(name="other", z1_ohm=(0.5, 0.4), z0_ohm=(0.8, 1.3)),
        tl.Line(name="first", from_bus="head", to_bus="near", code="code", length_km=3),
        tl.Line(name="second", from_bus="near", to_bus="far", code="code", length_km=4),
        tl.Load(name="village", bus="near", kv=11, kw=300, pf=0.9),
        tl.Load(name="town", bus="far", kv=11, kw=(700, 500, 300), pf=0.9, daily="day"),
        tl.Profile(name="day", values=(0.3, 0.2, 0.6, 1.2, 1.5, 1, 0.3, 0.2, 0.9, 1.4, 1.1, 0.5)),
        tl.Profile(name="other", values=(0.9, 0.4, 0.7)),
    ]
)
"""Unbalanced, and weak enough that the voltage at "far" is near 0.95 pu."""

_FILES = {
    tl.Steel: ("B,H", "1,20\n1.8,400", "1,40\n1.8,900"),
    tl.FluxCurve: ("weber_turns,amps", "20,1\n30,9", "20,2\n30,19"),
    tl.TimeCurve: ("amps,seconds", "100,9\n900,1", "100,8\n900,2"),
    tl.Spectrum: ("order,percent", "1,100\n5,20", "1,100\n5,30"),
}
"""The header, and the rows of "one.csv" and of "other.csv"."""


def feeder(*records):
    """A network that shares nothing compiled with any other."""
    if records and isinstance(records[0], tl.Network):
        return records[0]
    return tl.Network(FEEDER.replace(*records).elements)


def differ(before, after):
    """Whether two results differ by more than the error of rounding and of convergence.

    Further rows that hold only zeros, as of a node that nothing feeds, are no difference.
    """
    for columns in zip(before, after, strict=True):
        size = max(map(len, columns))
        old, new = (np.sort(np.pad(column, (0, size - len(column)))) for column in columns)
        least = 1e-6 * max(np.abs(old).max(initial=0), 1)
        if (np.abs(new - old) > least).any():
            return True
    return False


def _columns(table, *names):
    """The numbers of some columns. `differ` sorts them, so that names and order do not count."""
    columns = (np.array(table[name], float) for name in names)
    return [column[np.isfinite(column)] for column in columns]


def state_of(result):
    tables = result._tables()
    volts = tables["voltages"]
    real = {"volts": np.multiply(volts["volts"], np.cos(np.radians(volts["angle_deg"])))}
    return [
        *_columns(real, "volts"),
        *_columns(volts, "volts", "pu"),
        *_columns(tables["branches"], "amps", "kw", "kvar", "loading_percent"),
    ]


def flow(*records):
    return state_of(tl.power_flow(feeder(*records)))


def fault(*records):
    return state_of(tl.fault(feeder(*records), "near", "slg"))


def start(*records):
    tables = tl.motor_start(feeder(*records))._tables()
    return _columns(tables["run_up"], "time_s", "amps") + _columns(tables["checks"], "limit")


def motor_limits(*records):
    return _columns(tl.power_flow(feeder(*records))._tables()["checks"], "limit")


def iec60909(*records):
    table = tl.fault_scan(feeder(*records), kinds="3ph", standard="iec60909").faults
    return _columns(table, "amps", "min_amps")


def ratings(*records):
    table = tl.fault_scan(feeder(*records))._tables()["duties"]
    return _columns(table, "value", "limit")


def differential(*records):
    return _columns(tl.fault(feeder(*records), "low")._tables()["differential"], "threshold_pu")


def inrush(*records):
    result = tl.inrush(feeder(*records), "it", duration_s=0.1, progress=False)
    table = result._tables().get("devices", {"value": [], "limit": []})
    return _columns(table, "value", "limit")


def operating_times(*records):
    """What every study of protection reads of the devices: their places, shots and times."""
    found, amps = device_places(compile_network(feeder(*records))), np.geomspace(10, 2e4, 300)
    ((device, measured, opened),) = found.places
    shots = [device._trip_elements(found.curves, shot) for shot in range(device._shots)]
    seconds = np.ravel([element.times(amps) for shot in shots for element in shot])
    sites = [crc32(repr(terminal).encode()) for terminal in (measured, opened)]
    rules = [*device._reclosing_s, min(device._reset_s, 1e3), device._is_integrated]
    return [np.log(seconds[np.isfinite(seconds)]), np.array(sites, float), np.array(rules, float)]


def series(*records, cycle="daily", step_s=3600):
    result = tl.time_series(feeder(*records), cycle, steps=12, step_s=step_s, progress=False)
    return _columns(result._tables()["steps"], "min_pu", "max_pu", "source_kw", "source_kvar")


yearly, duty = (partial(series, cycle=cycle) for cycle in ("yearly", "duty"))


def declared(*records):
    steady = tl.Load(name="steady", bus="far", kv=11, kw=100, yearly="year")
    network = tl.Network([tl.Source(name="grid", bus="far", kv=11), steady, *records])
    table = tl.time_series(network, progress=False)._declared.columns or {}
    names = "declared_supply_kwh", "declared_losses_kwh"
    return [np.nan_to_num(np.array(table.get(name, []), float)) for name in names]


def harmonics(*records):
    tables = tl.harmonics(feeder(*records))._tables()
    return _columns(tables["voltages"], "thd_percent") + _columns(tables["branches"], "rms_amps")


def transient(*records):
    network = feeder(tl.Simulation(duration_s=0.05, step_s=2e-4), *records)
    tables = tl.transient(network, progress=False)._tables()
    waves = _columns(tables["signals"], "peak", "rms", "mean", "run_peak")
    return [
        *waves,
        np.flatnonzero([verdict == "fail" for verdict in tables["checks"]["verdict"]]) + 1.0,
    ]


def ageing(unit):
    result = tl.ageing(unit, [0.5, 1.3, 1.3, 0.7], step_s=900)
    return _columns(result._tables()["steps"], "top_oil_c", "hot_spot_c", "life_lost_h")


def heated(*records):
    result = tl.time_series(feeder(*records), steps=4, ambient_c=20, progress=False)
    return _columns(result._tables()["transformers"], "top_oil_c", "hot_spot_c")


def recording(curve, limits):
    """The verdicts on a sag to 0.6 pu that recovers by way of 0.93 pu, and on a swell to 1.15 pu."""
    time = np.arange(960)[:, None] / 960
    levels = np.repeat([1, 1, 0.6, 0.6, 0.93, 1, 1.15, 1.15, 1, 1], 96)[:, None]
    volts = 220 * 2**0.5 * levels * np.cos(2 * np.pi * (60 * time - np.arange(3) / 3))
    with tempfile.TemporaryDirectory() as folder:
        path, rows = Path(folder, "recording.csv"), np.hstack([time, volts])
        np.savetxt(path, rows, delimiter=",", header="time,va,vb,vc", comments="")
        events = tl.sag_recording(path, curve=curve, limits=limits, nominal_volts=220)._events
    classes = [int(name or "0", base=36) for name in events["prodist"]]
    return [*_columns(events, "duration_s", "rides_through"), np.array(classes, float)]


def from_file(study, kind):
    """The study of a saved case, in which a record of this kind names a table."""

    def saved(*records):
        header, *tables = _FILES[kind]
        with tempfile.TemporaryDirectory() as folder:
            for name, rows in zip(("one.csv", "other.csv"), tables, strict=True):
                Path(folder, name).write_text(f"{header}\n{rows}\n")
            tl.write(feeder(*records), Path(folder, "case.toml"))
            return study(tl.read(Path(folder, "case.toml")))

    return saved
