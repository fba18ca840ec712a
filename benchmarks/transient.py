"""One second of rns699 at 10 µs against ngspice on the same circuit, and the first compilation."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import machine, peak_megabytes, race

import trafolab as tl

DURATION_S, STEP_S = 1.0, 10e-6


def ngspice_peaks(netlist: Path) -> dict[str, float]:
    done = subprocess.run(["ngspice", "-b", netlist], capture_output=True, text=True, check=True)
    found = re.findall(r"^peak_(\w+)\s*=\s*(\S+)", done.stdout, re.MULTILINE)
    return {name: float(value) for name, value in found}


def against_ngspice(folder: Path) -> None:
    network = tl.read("example:rns699")
    network = network.replace(tl.Simulation(duration_s=DURATION_S, step_s=STEP_S, start="ramp"))
    tl.write(network, folder / "rns699.cir")
    tl.transient(network, 0.02)  # Compiles, or loads what was compiled.
    ours, theirs = race(
        lambda: tl.transient(network, progress=False).signals["peak"],
        lambda: ngspice_peaks(folder / "rns699.cir"),
        repeats=3,
    )
    apart = max(abs(ours.answer[name] / peak - 1) for name, peak in theirs.answer.items())
    memory = peak_megabytes(
        f"import trafolab as tl; tl.transient(tl.read('example:rns699'), {DURATION_S}, {STEP_S}).signals"
    )
    print(
        f"{DURATION_S:g} s of rns699 at {1e6 * STEP_S:g} µs: {ours.seconds:.3f} s, ngspice "
        f"{theirs.seconds:.2f} s, {theirs.seconds / ours.seconds:.1f} times as fast; peaks {apart:.4%} "
        f"apart; {memory:.0f} MB"
    )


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
        against_ngspice(Path(scratch))
        compilation(Path(scratch))
