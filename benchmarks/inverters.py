"""A day of volt-var inverters against OpenDSS, and the cost of a generator that holds its voltage.

    python benchmarks/inverters.py MASTER

Each side has read the script, and runs 288 steps with all voltages returned. OpenDSS runs twice: with
its inverter controls as loose as they are by default, which is its fastest form, and held to their
curves, which is what the answers are compared with. The exit status is 1 if those differ.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import opendss
from dss import DSS
from measuring import machine, on_copies, race
from series import agreement, daily_course

import trafolab as tl

STEPS, STEP_S, PLANTS, REPEATS = 288, 300, 300, 3
ON_THE_CURVE = "voltagechangetolerance=1e-6 varchangetolerance=1e-5"


def script_of(master, controls):
    """The feeder with a day of load, and 6 kW of PV on one half of 300 of its services."""
    loads = tl.read(master).all(tl.Load)
    hours = np.arange(1, STEPS + 1) * STEP_S / 3600
    sun = np.sin(np.pi * (hours - 6) / 12).clip(0) ** 1.5
    lines = [f'redirect "{master}"']
    for name, values in (("day", daily_course(STEPS, STEPS)), ("sun", sun)):
        lines += [f"new loadshape.{name} npts={STEPS} sinterval={STEP_S} mult={values.tolist()}"]
    lines += ["batchedit load..* daily=day status=variable"]
    for k in np.random.default_rng(1).choice(len(loads), PLANTS, replace=False):
        place = f"{loads[k].bus}.{1 + 'ab'.index(loads[k].conductors[0])}"
        lines += [f"new pvsystem.pv{k} phases=1 bus1={place} kv=0.12 kva=6.6 pmpp=6 daily=sun"]
    lines += [
        "new xycurve.vars npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[.44 .44 0 0 -.44 -.44]",
        "new invcontrol.all mode=voltvar vvc_curve1=vars refreactivepower=varmax",
    ]
    if not controls:
        lines += [f"batchedit {kind}..* enabled=no" for kind in ("regcontrol", "capcontrol")]
    return "\n".join(lines)


def a_day(master, controls, folder):
    script = Path(folder, "day.dss")
    script.write_text(script_of(master, controls))
    network = tl.read(script)

    def engine(*commands):
        mode = f"set mode=daily stepsize={STEP_S} number=1"
        return opendss.compiled(script, mode, *commands, engine=DSS.NewContext())

    def ours(own):
        return tl.time_series(own, "daily", threads=1, keep_volts=True, progress=False)

    ours(network)
    loose = [engine() for _ in range(REPEATS)]
    slow, fast = race(
        lambda: opendss.stepped(loose.pop(), STEPS),
        on_copies(ours, network, REPEATS),
        repeats=REPEATS,
    )
    tight = engine(f"batchedit invcontrol..* {ON_THE_CURVE} deltaq_factor=0.4")
    (exact,) = race(lambda: opendss.stepped(tight, STEPS), repeats=1)
    loose_pu, exact_pu = (
        opendss.distance_pu(tight, own.answer, fast.answer.nodes, fast.answer.volts)
        for own in (slow, exact)
    )
    print(f"  taps and capacitors {'acting' if controls else 'held'}: {fast.seconds:.2f} s")
    print(
        f"    {slow.seconds / fast.seconds:5.1f} times  OpenDSS by default, {slow.seconds:.1f} s, "
        f"{loose_pu:.0e} pu away"
    )
    verdict = agreement(exact_pu, 1e-5)
    print(
        f"    {exact.seconds / fast.seconds:5.1f} times  OpenDSS on the curves, {exact.seconds:.1f} s, "
        + verdict
    )


def a_holder():
    network, scale = tl.read("example:ieee34"), daily_course(8760, 24)
    plant = tl.Generator(name="g", bus="848", kv=24.9, kw=200, min_kvar=-300, max_kvar=300)
    cases = [
        replace(network, elements=[*network.elements, own])
        for own in (plant, plant.replace(voltage_pu=1.0))
    ]
    plain, held = race(
        *(
            lambda own=own: tl.time_series(own, load_scale=scale, controls=False, threads=1)
            for own in cases
        )
    )
    print(
        f"A year of ieee34 with a generator that holds its voltage: {held.seconds / plain.seconds:.1f} "
        f"times as long as with a fixed one, {1e3 * held.seconds:.0f} ms"
    )


if __name__ == "__main__":
    master = opendss.master_of_8500_nodes(__doc__.splitlines()[0])
    print(f"{machine()}\nA day of {STEPS} steps with {PLANTS} volt-var inverters, on one thread")
    with tempfile.TemporaryDirectory() as scratch:
        for acting in (False, True):
            a_day(master, acting, scratch)
    a_holder()
