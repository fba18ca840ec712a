"""What a time series has to solve, and the chunks of steps into which it is cut."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trafolab.controls.controller import Controller, Positions
from trafolab.numerics.arrays import Complexes, Flags, Reals
from trafolab.studies.series.input_signals import InputSignals
from trafolab.studies.series.model import SeriesModel
from trafolab.studies.series.running_totals import RunningTotals
from trafolab.studies.series.schedule import Schedule
from trafolab.studies.series.tanks import HeatSources


@dataclass(frozen=True)
class SeriesTask:
    model: SeriesModel
    schedule: Schedule
    input_signals: InputSignals
    acting: Mapping[int, Controller]
    """The controllers that act, by their number."""
    tolerance: float
    is_checked: bool
    """The steps may be solved a second time, so a change in the caller's arrays must show."""

    @property
    def is_sequential(self) -> bool:
        return bool(self.acting) or not self.model.layout.suits_kernel


@dataclass
class Chunk:
    """Some consecutive steps: where their answers go, and what happened in them."""

    first: int
    converged: Flags
    volts: Complexes | None = None
    hidden: Complexes | None = None
    """The other unknowns."""
    limits: Reals | None = None
    """The squared limits of the voltage gauges, if the meters are to be read."""
    totals: RunningTotals | None = None
    traces: Reals | None = None
    heat_sources: HeatSources | None = None
    heat: Reals | None = None
    """What heats the tanks in each step, if there is an ambient."""
    outputs: Reals | None = None
    """The traces of `InverterLog` × inverters × steps."""
    checksum: int = 0
    """The CRC of the chunk's multipliers."""
    moves: list[tuple[int, Positions]] = field(default_factory=list)
    """Each step that ended on other positions than the one before."""
    first_failure: tuple[int, str] | None = None
    retried: int = 0

    def __len__(self) -> int:
        return len(self.converged)
