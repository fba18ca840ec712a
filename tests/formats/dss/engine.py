"""OpenDSS itself."""

import json
import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from dss import DSS


@cache
def _context() -> Any:
    DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowForms = False
    return DSS.NewContext()


def solve(
    script: Path, *commands: str, tolerance: float = 1e-10
) -> tuple[dict[str, complex], float]:
    """Volts by node, and losses in kW, after the script, `commands` and one tight solution."""
    engine, folder = _context(), Path.cwd()
    DSS.AllowChangeDir = True  # One setting for the whole process, which other tests turn off.
    try:
        for command in (
            "Clear",
            "New Circuit.fresh",
            "Set DefaultBaseFrequency=60 EarthModel=deri",
            "Clear",
            f'Redirect "{script}"',
            *commands,
            f"Set tolerance={tolerance} maxiterations=1000 maxcontroliter=1000",
            "Solve",
        ):
            engine.Text.Command = command
    finally:
        os.chdir(folder)
    circuit = engine.ActiveCircuit
    assert circuit.Solution.Converged
    volts = circuit.AllBusVolts.view(complex).tolist()
    return dict(zip(circuit.AllNodeNames, volts, strict=True)), float(circuit.Losses[0]) / 1e3


def schema() -> Any:
    from dss_python_backend import ffi, lib

    return json.loads(ffi.string(lib.DSS_ExtractSchema(DSS._api_util.ctx, False)))


def harmonics(script: Path, orders: list[float]) -> dict[float, dict[str, complex]]:
    """Volts by node at each order, after one tight snapshot. Only the last order stays in memory."""
    solve(script, "Set mode=snapshot")
    engine, found = _context(), {}
    with tempfile.TemporaryDirectory() as scratch:
        DSS.AllowChangeDir = False
        engine.DataPath = scratch
        engine.Text.Command = "Set mode=harmonics"
        for order in orders:
            engine.Text.Commands(f"Set harmonics=[{order}]\nSolve")
            volts = engine.ActiveCircuit.AllBusVolts.view(complex).tolist()
            found[order] = dict(zip(engine.ActiveCircuit.AllNodeNames, volts, strict=True))
    return found
