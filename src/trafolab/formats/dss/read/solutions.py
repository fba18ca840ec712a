"""The effect of a Solve in the middle of a script: the new positions of taps and capacitors."""

from collections.abc import Callable
from contextlib import suppress

from trafolab.equipment.compensation import Capacitor
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import InputError, TrafolabError
from trafolab.formats.dss.read.builder import Builder
from trafolab.formats.dss.read.elements.impedances import DssCapacitor
from trafolab.formats.dss.read.elements.transformers import DssTransformer
from trafolab.formats.dss.read.options import Options
from trafolab.formats.problems import AbandonedError, Problems
from trafolab.network.network import Network

ControlSolver = Callable[[Network], Network]
"""Returns a network with its taps and capacitors in their controlled positions."""


def run_controls(options: Options, solver: ControlSolver | None, origin: str) -> None:
    """Move the script's taps and capacitors as the Solve at `origin` would have moved them."""
    problems = Problems(lenient=True)
    try:
        with suppress(AbandonedError):
            assembly = Builder(options, problems)
        problems.raise_errors()
        if solver is None:
            raise InputError("no solver was given.")
        solved = solver(assembly.network())
    except TrafolabError as error:
        text = f"this Solve leaves taps and capacitors unmoved: {error}"
        options.circuit.problems.warn(origin, text)
        return
    transformers = {unit.name: unit for unit in solved.all(Transformer)}
    banks = {bank.name: bank for bank in solved.all(Capacitor)}
    for source, records in assembly.records.items():
        if isinstance(source, DssTransformer):
            windings = transformers[records[0].name].windings
            for number, winding in enumerate(windings):
                tap = winding.tap[0] if isinstance(winding.tap, tuple) else winding.tap
                source.set_tap(number, tap)
        elif isinstance(source, DssCapacitor) and records and isinstance(records[0], Capacitor):
            position = banks[records[0].name]._position
            if position != source.position:
                source.set_position(position)
