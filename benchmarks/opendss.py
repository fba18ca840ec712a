"""OpenDSS as the peer of a benchmark."""

import argparse
from pathlib import Path

import numpy as np
from dss import DSS

_CONDUCTORS = {"1": "a", "2": "b", "3": "c", "4": "n"}


def master_of_8500_nodes(description: str) -> Path:
    """The script of the unbalanced IEEE 8500-node feeder, which the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("master", type=Path, help="Master-unbal.dss of the IEEE 8500-node feeder")
    return parser.parse_args().master.resolve()


def solved(master: Path, *commands: str):
    """The circuit of a script, solved at 1e-8 pu, after which `commands` have run."""
    DSS.AllowChangeDir = False
    DSS.ClearAll()
    settings = "set tolerance=1e-8 maxiterations=200 maxcontroliter=200"
    for command in (f'redirect "{master}"', settings, "solve", *commands):
        DSS.Text.Command = command
    assert DSS.ActiveCircuit.Solution.Converged
    return DSS.ActiveCircuit


def node_volts(circuit) -> dict[tuple[str, str], complex]:
    """By (bus, conductor), as trafolab names them."""
    names = (name.rsplit(".", 1) for name in circuit.AllNodeNames)
    volts = np.asarray(circuit.AllBusVolts).view(complex)
    return {(bus, _CONDUCTORS.get(n, n)): v for (bus, n), v in zip(names, volts, strict=True)}
