"""Ageing against transformer-thermal-model, and what it adds to a year: `ageing.py MASTER`."""

import os
import sys
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1]))

import numpy as np
from measuring import machine, peak_megabytes, race
from series import daily_course

import trafolab as tl
from tests.studies.ageing.thermal_peer import peer

UNITS, PEER_UNITS, STEPS, REPEATS = 1000, 10, 8760, 3
AIR = 15 - 10 * np.cos(2 * np.pi * np.arange(STEPS) / STEPS) + 8 * daily_course(STEPS, 24)


def against_the_peer() -> None:
    random = np.random.default_rng(1)
    loads = random.uniform(0.6, 1.3, (UNITS, STEPS)) * daily_course(STEPS, 24)
    windings = [tl.Winding(bus="hv", kv=11), tl.Winding(bus="lv", kv=0.4)]
    typical = tl.Thermal(
        x=0.8, y=1.6, k11=1, k21=1, k22=2, tau_winding_min=4, hot_spot_gradient_k=23
    )
    units = [
        tl.Transformer(
            name=str(k), group="Dyn1", kva=400, z_percent=4, windings=windings,
            thermal=typical.replace(top_oil_rise_k=rise, loss_ratio=ratio, tau_oil_min=minutes),
        )
        for k, (rise, ratio, minutes) in enumerate(random.uniform([45, 4, 120], [60, 9, 240], (UNITS, 3)))
    ]  # fmt: skip
    tl.ageing(units[0], [1.0])  # Compiles, or loads what was compiled.
    ours, theirs = race(
        lambda: [tl.ageing(unit, load, AIR) for unit, load in zip(units, loads, strict=True)],
        lambda: [peer(units[k].thermal, loads[k], AIR, 3600) for k in range(PEER_UNITS)],
        repeats=REPEATS,
    )
    pairs = list(zip(ours.answer, theirs.answer, strict=False))
    apart = max(np.abs(own.hot_spot_c - other[1]).max() for own, other in pairs)
    more = np.mean([other[2] / own.life_lost_h - 1 for own, other in pairs])
    each, peers_each = ours.seconds / UNITS, theirs.seconds / PEER_UNITS
    print(
        f"{UNITS} units over {STEPS} steps: {1e3 * each:.2f} ms each, and the peer {1e3 * peers_each:.0f} ms "
        f"on the first {PEER_UNITS}: {peers_each / each:.0f} times as fast. Hot spots {apart:.0e} K apart; "
        f"its sum at the ends of the steps gives {more:+.0%} of life lost"
    )


def year(network: tl.Network, ambient_c: object, controls: bool, steps: int = STEPS) -> object:
    load = daily_course(steps, 24)
    settings = {"controls": controls, "threads": 1, "progress": False, "keep_volts": False}
    return tl.time_series(network, load_scale=load, ambient_c=ambient_c, **settings).transformers


def in_a_series(master: str) -> None:
    network = tl.read(master)
    year(network, 20, True, 24)
    for controls, steps in ((False, STEPS), (True, 336)):
        plain, aged = race(
            partial(year, network, None, controls, steps),
            partial(year, network, AIR[:steps], controls, steps),
            repeats=REPEATS,
        )
        assert aged.answer[plain.answer.columns].equals(plain.answer)
        print(
            f"{steps} hours, controls {'on' if controls else 'off'}: {plain.seconds:.1f} s, and with ageing "
            f"{aged.seconds:.1f} s: {aged.seconds / plain.seconds:.2f} times as long"
        )
    for steps in (STEPS // 4, 4 * STEPS):
        code = f"from ageing import *; year(tl.read({master!r}), 20, False, {steps})"
        print(f"{steps} steps with ageing: {peak_megabytes(code):.0f} MB")


if __name__ == "__main__":
    print(machine())
    against_the_peer()
    in_a_series(str(Path(sys.argv[1]).resolve()))
