"""One power flow: its memory, its time as the network grows, and from a cold start."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import opendss
from measuring import machine, on_copies, peak_megabytes, race

import trafolab as tl


def radial_feeder(buses: int, *, chain: bool = False) -> tl.Network:
    """Three-phase, with 3 MW spread over all buses; a random tree, or one chain 10 km long."""
    random = np.random.default_rng(0)
    elements = [
        tl.Source(name="s", bus="0", kv=12.47, z1_ohm=(0.1, 1)),
        tl.LineCode(name="c", z1_ohm=(0.2, 0.4), z0_ohm=(0.5, 1.2), c1_nf=10),
    ]
    for k in range(1, buses):
        parent, km = (k - 1, 10 / buses) if chain else (random.integers(k // 2, k), 0.2)
        kw = random.uniform(0, 2000 / buses, 3)
        elements += [
            tl.Line(name=str(k), from_bus=str(parent), to_bus=str(k), code="c", length_km=km),
            tl.Load(name=str(k), bus=str(k), kv=12.47, kw=kw, pf=0.95),
        ]
    return tl.Network(elements)


def memory(master: Path) -> None:
    peak = peak_megabytes(f"import trafolab as tl; tl.power_flow(tl.read({str(master)!r}))")
    print(f"Peak memory to read and solve {master.name}: {peak:.0f} MB")


def growth() -> None:
    idle = peak_megabytes("import flow; flow.tl.power_flow(flow.radial_feeder(2))")
    for nodes in (10_000, 30_000, 100_000):
        network = radial_feeder(nodes // 3)
        (solve,) = race(on_copies(tl.power_flow, network, 3), repeats=3)
        code = f"import flow; flow.tl.power_flow(flow.radial_feeder({nodes // 3}))"
        memory = peak_megabytes(code) - idle
        print(
            f"{nodes:>7} nodes: {solve.seconds:.3f} s, {1e6 * solve.seconds / nodes:.1f} µs a node; "
            f"{memory:.0f} MB above idle, {1e3 * memory / nodes:.1f} kB a node"
        )


def depth() -> None:
    network = radial_feeder(10_001, chain=True)
    for method in ("sweep", "nodal", "newton"):
        (solve,) = race(on_copies(partial(tl.power_flow, method=method), network, 1), repeats=1)
        lowest = solve.answer.voltages["pu"].min()
        print(f"10,000 buses deep, {method}: {solve.seconds:.2f} s, lowest {lowest:.8f} pu")


def cold_start() -> None:
    def process(*arguments: str):
        return lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)

    ours, floor = race(
        process("-m", "trafolab", "flow", "example:ieee34"),
        process("-c", "import scipy.sparse.linalg"),
        repeats=15,
    )
    print(
        f"trafolab flow example:ieee34: {ours.seconds:.3f} s, importing scipy.sparse.linalg "
        f"{floor.seconds:.3f} s, {ours.seconds / floor.seconds:.2f} times as long"
    )


if __name__ == "__main__":
    master = opendss.master_of_8500_nodes(__doc__)
    print(machine())
    memory(master)
    growth()
    depth()
    cold_start()
