"""Hourly load on a feeder with its regulators and capacitor controls acting, against OpenDSS."""

from pathlib import Path

import numpy as np
import opendss
from measuring import race

import trafolab as tl

_SCRIPT = """\
Redirect "{master}"
New LoadShape.hours npts={steps} interval=1 mult=[{values}]
BatchEdit Load..* yearly=hours status=variable
"""


def against_opendss(master: Path, steps: int, folder: Path, repeats: int) -> tuple[float, ...]:
    """Our time, OpenDSS's, and the largest difference of a voltage in any step, per unit.

    Both read the same script. OpenDSS is timed in its fastest form, one `Solve` that keeps no step,
    and runs once more for the comparison. One wrong tap would show as some 6e-3 pu.
    """
    hours, noise = np.arange(steps), np.random.default_rng(0).normal(0, 0.04, steps)
    load = 0.55 + 0.3 * np.sin(2 * np.pi * (hours - 12) / 24) + noise
    script, values = folder / "hours.dss", " ".join(f"{value:.6f}" for value in load)
    script.write_text(_SCRIPT.format(master=master, steps=steps, values=values))

    def ours():
        series = tl.time_series(tl.read(script), "yearly", steps=steps, threads=1, progress=False)
        return series.nodes, series.volts

    def peer(number: int):
        return opendss.compiled(script, f"set mode=yearly number={number} stepsize=1h")

    ours()
    own, other = race(ours, lambda: peer(steps).Solution.Solve(), repeats=repeats)
    circuit = peer(1)
    volts = opendss.stepped(circuit, steps)
    return own.seconds, other.seconds, opendss.distance_pu(circuit, volts, *own.answer)
