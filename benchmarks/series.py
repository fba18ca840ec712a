"""Time series against power-grid-model and OpenDSS, and the memory of a year.

    python benchmarks/series.py FEEDERS

FEEDERS is a folder with OpenDSS's test circuits in ieee8500_unbal/ and european_lv/. Each ratio
comes from one run in which the answers are compared. No time includes compiling the kernels or
building either side's model. The exit status is 1 if answers differ.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import opendss
import scenarios
from dss import DSS
from measuring import machine, peak_megabytes, race

import trafolab as tl


def agreement(distance_pu, limit_pu):
    if not distance_pu <= limit_pu:
        sys.exit(f"The answers differ by {distance_pu:.1e} pu; the limit is {limit_pu:g}.")
    return f"answers within {distance_pu:.0e} pu"


def daily_course(steps, per_day):
    """From 0.4 to 1 of the rated load, with a morning shoulder and an evening peak."""
    angle = 2 * np.pi * np.arange(steps) / per_day
    course = -np.cos(angle - 1.0) - 0.35 * np.cos(2 * angle - 0.9)
    return 0.4 + 0.6 * (course - course.min()) / np.ptp(course)


def against_power_grid_model(shape):
    job = scenarios.Job(shape, 1000)
    model, method = job.model(), job.fastest_method()
    job.ours(job.network)
    peer, own, peer_two, own_two = race(
        lambda: job.theirs(model, method),
        lambda: job.ours(job.network),
        lambda: job.theirs(model, method, 2),
        lambda: job.ours(job.network, 2),
    )
    assert np.array_equal(own.answer[1], own_two.answer[1])
    print(
        f"  {shape}, against {method}: {agreement(job.distance_pu(own.answer, peer.answer), 1e-6)}"
    )
    for label, slow, fast in (("one thread", peer, own), ("two threads", peer_two, own_two)):
        print(
            f"    {slow.seconds / fast.seconds:5.1f} times  {label} each: "
            f"{1e3 * fast.seconds:.1f} ms, {1e3 * slow.seconds:.0f} ms"
        )


def against_opendss(master, steps, controls):
    """Both start each run from the taps of the file."""
    network, course = tl.read(master), daily_course(steps, steps)
    mode = f"set controlmode={'static' if controls else 'off'}"
    engines = [opendss.compiled(master, mode, engine=DSS.NewContext()) for _ in range(2)]
    waiting = list(engines)

    def theirs():
        peer = waiting.pop()
        return opendss.stepped(peer, steps, lambda k: setattr(peer.Solution, "LoadMult", course[k]))

    def ours():
        return tl.time_series(
            network,
            load_scale=course,
            controls=controls,
            threads=1,
            keep_volts=True,
            progress=False,
        )

    ours()
    slow, fast = race(theirs, ours, repeats=len(engines))
    distance = opendss.distance_pu(engines[0], slow.answer, fast.answer.nodes, fast.answer.volts)
    moves = fast.answer.taps["operations"].sum() + fast.answer.capacitors["operations"].sum()
    print(
        f"    {slow.seconds / fast.seconds:5.1f} times  {steps} steps, controls "
        f"{f'on ({moves} operations)' if controls else 'off'}: {1e3 * fast.seconds / steps:.2f} ms a step, "
        f"{1e3 * slow.seconds / steps:.2f} ms; "
        f"{agreement(distance, 1e-4)}"
    )


def european_day(master):
    network, peer = (
        tl.read(master),
        opendss.compiled(master, "set mode=yearly number=1 stepsize=1m"),
    )
    tl.time_series(network, steps=1)
    slow, fast = race(
        lambda: opendss.stepped(peer, 1440, lambda k: setattr(peer.Solution, "dblHour", k / 60)),
        lambda: tl.time_series(network, threads=1),
        repeats=2,
    )
    distance = opendss.distance_pu(peer, slow.answer, fast.answer.nodes, fast.answer.volts)
    print(
        f"    {slow.seconds / fast.seconds:5.1f} times  {len(fast.answer.volts)} minutes of its own load "
        f"shapes; {agreement(distance, 1e-4)}"
    )


def memory(master, steps):
    code = (
        "import trafolab as tl; from series import daily_course\n"
        f"network = tl.read({str(master)!r})\n"
        f"year = tl.time_series(network, load_scale=daily_course({steps}, 24), controls=False, threads=1)\n"
        "assert year.converged and len(year.voltages) and len(year.losses)"
    )
    (run,) = race(lambda: peak_megabytes(code), repeats=1)
    print(
        f"    {run.answer:5.0f} MB     {steps} steps, controls off, all tables: {run.seconds:.1f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("feeders", type=Path, help="holds ieee8500_unbal/ and european_lv/")
    parser.add_argument("--only", choices=("scenarios", "opendss", "memory"))
    arguments = parser.parse_args()
    large, european = (
        opendss.master_in(arguments.feeders / n) for n in ("ieee8500_unbal", "european_lv")
    )
    print(f"{machine()}. Times are trafolab's, then the peer's.")
    if arguments.only in (None, "scenarios"):
        print("1000 scenarios on 1000 buses, all voltages returned, against power-grid-model")
        for shape in scenarios.SHAPES:
            against_power_grid_model(shape)
    if arguments.only in (None, "opendss"):
        print("A day, all voltages returned, against OpenDSS\n  ieee8500_unbal")
        against_opendss(large, 288, controls=False)
        against_opendss(large, 288, controls=True)
        against_opendss(large, 24, controls=True)
        print("  european_lv")
        european_day(european)
    if arguments.only in (None, "memory"):
        print("Peak memory of the process\n  ieee8500_unbal")
        memory(large, 8760)
        memory(large, 87600)


if __name__ == "__main__":
    main()
