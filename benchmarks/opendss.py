"""OpenDSS as the peer of a benchmark."""

import argparse
import sys
from pathlib import Path

import numpy as np
from dss import DSS

_CONDUCTORS = {"1": "a", "2": "b", "3": "c", "4": "n"}


def master_of_8500_nodes(description: str) -> Path:
    """The script of the unbalanced IEEE 8500-node feeder, which the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("master", type=Path, help="Master-unbal.dss of the IEEE 8500-node feeder")
    return parser.parse_args().master.resolve()


def master_in(folder: Path) -> Path:
    masters = [path for path in folder.rglob("*") if "master" in path.name.lower()]
    if len(masters) != 1:
        sys.exit(f"{folder} must hold one master file.")
    return masters[0].resolve()


def compiled(master: Path, *commands: str, engine=DSS):
    """The circuit of a script, set to solve at 1e-8 pu, after which `commands` have run."""
    DSS.AllowChangeDir = False
    engine.ClearAll()
    settings = "set tolerance=1e-8 maxiterations=500 maxcontroliter=500"
    for command in (f'redirect "{master}"', settings, *commands):
        engine.Text.Command = command
    return engine.ActiveCircuit


def solved(master: Path, *commands: str):
    """The circuit of a script, solved, after which `commands` have run."""
    circuit = compiled(master, "solve", *commands)
    assert circuit.Solution.Converged
    return circuit


def stepped(circuit, steps: int, before=lambda step: None):
    """Steps × nodes: the voltages after each `Solve`."""
    solution, volts = circuit.Solution, []
    for step in range(steps):
        before(step)
        solution.Solve()
        assert solution.Converged
        volts.append(circuit.YNodeVarray.view(complex))
    return np.array(volts)


def distance_pu(circuit, expected, nodes, volts) -> float:
    """The largest difference of `volts` at trafolab's `nodes` from those of `YNodeVarray`."""
    column = {_node(name.lower()): k for k, name in enumerate(circuit.YNodeOrder)}
    bases = {bus.Name: 1e3 * bus.kVBase for bus in circuit.Buses}
    apart = np.abs(expected[..., [column[node] for node in nodes]] - volts)
    return (apart / [bases[bus] for bus, _ in nodes]).max()


def _node(name: str) -> tuple[str, str]:
    bus, number = name.rsplit(".", 1)
    return bus, _CONDUCTORS.get(number, number)


def node_volts(circuit) -> dict[tuple[str, str], complex]:
    """By (bus, conductor), as trafolab names them."""
    volts = np.asarray(circuit.AllBusVolts).view(complex)
    return dict(zip(map(_node, circuit.AllNodeNames), volts, strict=True))
