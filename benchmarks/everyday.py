"""The everyday jobs, end to end, each against the fastest form of its peer.

    python benchmarks/everyday.py FEEDERS [--netlist rns699.cir] [--only WORD]

FEEDERS is a folder with OpenDSS's test circuits in ieee123/ and ieee8500_unbal/. Each side has one
thread and solves to 1e-8 pu. A time is the best of `REPEATS` runs, and includes all that a user must
wait for but the compilation of kernels, which the first runs measure. The exit status is 1 if any
answers differ.
"""

import argparse
import gc
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import controlled_series
import faults
import feeder_inrush
import first_run
import numpy as np
import opendss
import scenarios
import transient
import utility_feeder
from measuring import machine, on_copies, race

import trafolab as tl

REPEATS = 7
LONG_REPEATS = 3
EDITS = 50
_OVERLOADED = """\
Redirect "{master}"
New LoadShape.day npts=6 interval=4 mult=[0.35 0.5 0.7 0.65 1 0.8]
BatchEdit Load..* vminpu=0.92 vmaxpu=1.5 daily=day status=variable
BatchEdit CapControl..* enabled=no
Set loadmult=3
"""


class Row(NamedTuple):
    ours_s: float
    theirs_s: float
    apart: float
    limit: float
    """The most by which the answers may differ."""
    unit: str


def edit_loop(master: Path) -> Row:
    """Each edit gives one load a new power, up to twice its own. No value comes twice."""
    network, peer = tl.power_flow(tl.read(master)).network, opendss.solved(master)
    load = network.all(tl.Load)[len(network.all(tl.Load)) // 2]
    kvar = load.kvar if load.pf is None else None
    powers = np.random.default_rng(0).uniform(0, 2 * load.kw, (REPEATS, EDITS)).tolist()
    own_powers, loads, solution = list(powers), peer.Loads, peer.Solution
    loads.Name = load.name

    def ours():
        return [
            tl.power_flow(network.replace(load.replace(kw=kw))).losses_kw for kw in own_powers.pop()
        ]

    def theirs():
        losses = []
        for kw in powers.pop():
            loads.kW = kw
            if kvar is not None:
                loads.kvar = kvar
            solution.Solve()
            losses.append(peer.Losses[0] / 1e3)
        return losses

    own, other = race(ours, theirs, repeats=REPEATS)
    apart = np.abs(np.divide(own.answer, other.answer) - 1).max()
    return Row(own.seconds / EDITS, other.seconds / EDITS, apart, 1e-5, "of the losses")


def read_and_solve(master: Path) -> Row:
    def ours():
        flow = tl.power_flow(tl.read(master))
        return flow.nodes, flow.volts

    own, other = race(ours, lambda: opendss.solved(master), repeats=REPEATS)
    peer = other.answer
    apart = opendss.distance_pu(peer, peer.YNodeVarray.view(complex), *own.answer)
    return Row(own.seconds, other.seconds, apart, 1e-6, "pu")


def read_and_run(master: Path, steps: int) -> Row:
    def ours():
        day = tl.time_series(tl.read(master), "daily", threads=1, progress=False)
        return day.nodes, day.volts

    def theirs():
        peer = opendss.compiled(master, f"set mode=daily number=1 stepsize={24 / steps}h")
        return peer, opendss.stepped(peer, steps)

    ours()
    own, other = race(ours, theirs, repeats=REPEATS)
    return Row(
        own.seconds, other.seconds, opendss.distance_pu(*other.answer, *own.answer), 1e-5, "pu"
    )


def hourly(master: Path, steps: int, folder: Path) -> Row:
    return Row(*controlled_series.against_opendss(master, steps, folder, LONG_REPEATS), 1e-6, "pu")


def fault_scan(master: Path) -> Row:
    """The peer's time leaves out its power flow, and ours includes the compile and the flow."""
    network = tl.read(master)
    tl.fault_scan(replace(network))
    opendss.solved(master)
    scan = on_copies(lambda own: tl.fault_scan(own).faults, network, REPEATS)
    own, other = race(scan, faults.fault_study, repeats=REPEATS)
    apart = faults.distance(own.answer, other.answer)
    return Row(own.seconds, other.seconds, apart, 2e-3, "of a current")


def many_scenarios(shape: str) -> Row:
    job = scenarios.Job(shape, 1024)
    job.ours(replace(job.network))
    ours, method = on_copies(job.ours, job.network, REPEATS), job.fastest_method()
    # A dead network waits for the collector, and splits the heap meanwhile: each run then gets fresh pages.
    own, other = race(
        ours, lambda: job.theirs(job.model(), method), repeats=REPEATS, before=gc.collect
    )
    return Row(own.seconds, other.seconds, job.distance_pu(own.answer, other.answer), 1e-6, "pu")


def service_inrush(master: Path) -> Row:
    return Row(*feeder_inrush.against_example(master), 1e-3, "of the unreduced figures")


def reactor(folder: Path, netlist: Path | None) -> Row:
    return Row(*transient.against_ngspice(folder, netlist), 1e-3, "of a peak")


def first_and_second(command: str) -> Row:
    return Row(*first_run.against_second(command), 1e-8, "of a number")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("feeders", type=Path, help="holds ieee123/ and ieee8500_unbal/")
    parser.add_argument("--netlist", type=Path, help="of rns699, to race beside our own export")
    parser.add_argument("--only", default="", help="run the rows that have this in their name")
    given = parser.parse_args()
    small, large = (opendss.master_in(given.feeders / n) for n in ("ieee123", "ieee8500_unbal"))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        overloaded, utility = folder / "overloaded.dss", utility_feeder.write(folder / "utility")
        overloaded.write_text(_OVERLOADED.format(master=large))
        rows = {
            "Read ieee123 and run 8760 hours": ("OpenDSS", partial(hourly, small, 8760, folder)),
            "Read ieee8500_unbal and run 14 days": ("OpenDSS", partial(hourly, large, 336, folder)),
            "Change one load and solve, ieee123": ("OpenDSS", partial(edit_loop, small)),
            "Change one load and solve, ieee8500_unbal": ("OpenDSS", partial(edit_loop, large)),
            "Read and solve ieee123": ("OpenDSS", partial(read_and_solve, small)),
            "Read and solve ieee8500_unbal": ("OpenDSS", partial(read_and_solve, large)),
            "Read and run it overloaded, 6 steps": (
                "OpenDSS",
                partial(read_and_run, overloaded, 6),
            ),
            "Read and run a utility's feeder, 24 steps": (
                "OpenDSS",
                partial(read_and_run, utility, 24),
            ),
            "fault_scan of ieee8500_unbal": ("OpenDSS", partial(fault_scan, large)),
            **{
                f"1024 scenarios of 1000 buses, {shape}": (
                    "power-grid-model",
                    partial(many_scenarios, shape),
                )
                for shape in scenarios.SHAPES
            },
            "Inrush of one unit in ieee8500_unbal": (
                "example:inrush",
                partial(service_inrush, large),
            ),
            "1 s of rns699 at 10 µs": ("ngspice", partial(reactor, folder, given.netlist)),
            **{
                f"First run of {command}": ("Our second run", partial(first_and_second, command))
                for command in first_run.COMMANDS
            },
        }
        print(
            f"{machine()}\n{'Work':42}{'Peer':17}{'ours, ms':>9}{'its, ms':>10}{'ratio':>7}  apart"
        )
        agree = True
        for name, (peer, measure) in rows.items():
            if given.only in name:
                # A peer runs more slowly on the heap that a larger circuit has left behind.
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    row = process.submit(measure).result()
                agree &= (is_close := bool(row.apart <= row.limit))
                print(
                    f"{name:42}{peer:17}{1e3 * row.ours_s:9.3f}{1e3 * row.theirs_s:10.3f}"
                    f"{row.theirs_s / row.ours_s:7.2f}  {row.apart:.0e} {row.unit}"
                    f"{'' if is_close else f', over the limit of {row.limit:g}'}",
                    flush=True,
                )
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
