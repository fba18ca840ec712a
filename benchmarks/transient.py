"""One second of rns699 at 10 µs against ngspice, and the first compilation: `transient.py [NETLIST]`.

ngspice runs our own export, and NETLIST too if it is given. That is another netlist of the same
case, which prints the peaks of the three line currents in turn, as `peak_…` or `pk…`.
"""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import machine, on_copies, peak_megabytes, race

import trafolab as tl

DURATION_S, STEP_S = 1.0, 10e-6
REPEATS = 5


def our_peaks(network: tl.Network) -> list[float]:
    return list(tl.transient(network, progress=False).signals["peak"])


def ngspice_peaks(netlist: Path) -> list[float]:
    done = subprocess.run(["ngspice", "-b", netlist], capture_output=True, text=True, check=True)
    found = re.findall(r"^(?:peak_|pk)\w+\s*=\s*(\S+)", done.stdout, re.MULTILINE)
    return [float(value) for value in found]


def against_each(folder: Path, netlist: Path | None) -> tuple[float, list[float], float]:
    """Return our best seconds, those of ngspice on each netlist, and how far the peaks are apart."""
    network = tl.read("example:rns699")
    network = network.replace(tl.Simulation(duration_s=DURATION_S, step_s=STEP_S, start="ramp"))
    tl.write(network, export := folder / "rns699.cir")
    tl.transient(network, 0.02, progress=False)  # Compiles, or loads what was compiled.
    ours, *theirs = race(
        on_copies(our_peaks, network, REPEATS),
        *(partial(ngspice_peaks, path) for path in (export, netlist) if path),
        repeats=REPEATS,
    )
    apart = max(
        abs(peak / other - 1)
        for timing in theirs
        for peak, other in zip(ours.answer, timing.answer, strict=True)
    )
    return ours.seconds, [timing.seconds for timing in theirs], apart


def against_ngspice(folder: Path, netlist: Path | None) -> tuple[float, float, float]:
    """Return our best seconds, those of ngspice on the faster netlist, and the gap of the peaks."""
    ours, theirs, apart = against_each(folder, netlist)
    return ours, min(theirs), apart


def speed(folder: Path, netlist: Path | None) -> None:
    ours, theirs, apart = against_each(folder, netlist)
    memory = peak_megabytes(
        f"import trafolab as tl; tl.transient(tl.read('example:rns699'), {DURATION_S}, {STEP_S}).signals"
    )
    print(
        f"{DURATION_S:g} s of rns699 at {1e6 * STEP_S:g} µs: {ours:.3f} s; peaks {apart:.4%} "
        f"apart; {memory:.0f} MB"
    )
    for label, seconds in zip(("our export", netlist), theirs, strict=False):
        print(f"ngspice on {label}: {seconds:.2f} s, {seconds / ours:.1f} times as long")


def compilation(folder: Path) -> None:
    command = [sys.executable, "-m", "trafolab", "transient", "example:rns699"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    for label in ("with an empty cache", "the second time"):
        (run,) = race(
            lambda: subprocess.run(
                command, env=environment, capture_output=True, text=True, check=True
            ),
            repeats=1,
        )
        print(f"The command, {label}: {run.seconds:.1f} s. {run.answer.stderr.strip()}")


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        speed(Path(scratch), Path(sys.argv[1]) if len(sys.argv) > 1 else None)
        compilation(Path(scratch))
