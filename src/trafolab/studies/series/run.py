"""One pass over all the steps, in chunks that are shared among threads.

The chunks depend on the network alone, each starts afresh, and their sums are added in order.
So the answer is the same to the last bit with any number of threads.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from trafolab.controls.controller import Positions
from trafolab.formats.tables.reading import TableReading
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.numerics.kernels.lanes import WIDTH
from trafolab.results.progress import progress_bar
from trafolab.studies.series.fleet import Fleet
from trafolab.studies.series.inverter_log import InverterLog
from trafolab.studies.series.running_totals import TRACES, RunningTotals
from trafolab.studies.series.stepper import BlockStepper
from trafolab.studies.series.task import Chunk, SeriesTask

_VALUES_PER_CHUNK = 400_000
_BLOCKS_PER_CHUNK = (4, 64)

Work = Callable[[BlockStepper, Chunk], Chunk]


@dataclass
class SeriesRun:
    """The settings of one pass over the steps, and what it recorded."""

    task: SeriesTask
    threads: int
    progress: bool
    converged: Flags
    volts: Complexes | None = None
    """Steps × nodes, if they are kept."""
    hidden: Complexes | None = None
    limits: Reals | None = None
    """The squared limits of the voltage gauges, if the meters are read."""
    sink: Callable[[Indices, Complexes], None] | None = None
    """Receives the steps and the volts of each chunk, in order."""
    fleet: Fleet | None = None
    """Receives what heats the tanks, likewise."""
    inverters: InverterLog | None = None
    """Receives what the inverters give, likewise."""

    totals: RunningTotals | None = None
    traces: Reals | None = None
    """`TRACES` × steps."""
    checksums: list[int] = field(default_factory=list)
    moves: list[tuple[int, Positions]] = field(default_factory=list)
    first_failure: tuple[int, str] | None = None
    retried: int = 0

    @property
    def readings(self) -> tuple[TableReading, ...]:
        """How the tables of the load and the ambient were read."""
        return self.task.schedule.readings + (self.fleet.ambient.readings if self.fleet else ())

    def execute(self, work: Work) -> None:
        steps = len(self.converged)
        if self.limits is not None:
            self.traces = np.full((len(TRACES), steps), np.nan)
        with progress_bar("steps", steps, shown=self.progress) as report:
            for chunk in self._in_order(work, self._chunks()):
                self._collect(chunk)
                report(chunk.first + len(chunk))

    @property
    def _stride(self) -> int:
        layout = self.task.model.layout
        blocks = np.clip(_VALUES_PER_CHUNK // (WIDTH * layout.circuit.size), *_BLOCKS_PER_CHUNK)
        return WIDTH * (int(blocks) if layout.suits_kernel else 1)

    def _chunks(self) -> Iterator[Chunk]:
        stride, nodes = self._stride, self.task.model.circuit.nodes.visible
        for first in range(0, len(self.converged), stride):
            rows = slice(first, first + stride)
            chunk = Chunk(first, self.converged[rows], limits=self.limits)
            chunk.heat_sources = self.fleet.heat_sources if self.fleet else None
            if self.volts is not None:
                chunk.volts = self.volts[rows]
            elif self.sink is not None:
                chunk.volts = np.empty((len(chunk), len(nodes)), complex)
            chunk.hidden = None if self.hidden is None else self.hidden[rows]
            chunk.traces = None if self.traces is None else self.traces[:, rows]
            yield chunk

    def _in_order(self, work: Work, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Yield the finished chunks in order. Only a few are under way at a time, to bound the memory."""
        threads = min(self.threads, -(-len(self.converged) // self._stride))
        if threads == 1 or self.task.is_sequential:
            stepper = BlockStepper(self.task)
            yield from (work(stepper, chunk) for chunk in chunks)
            return
        local = threading.local()

        def run_chunk(chunk: Chunk) -> Chunk:
            if not hasattr(local, "stepper"):
                local.stepper = BlockStepper(self.task)
            return work(local.stepper, chunk)

        pool, under_way = ThreadPoolExecutor(threads), deque[Future[Chunk]]()
        # The file is slower than the solver, so more chunks would only wait with their volts.
        most = 2 * threads if self.sink is None else min(2 * threads, 4)
        try:
            for chunk in chunks:
                under_way.append(pool.submit(run_chunk, chunk))
                if len(under_way) >= most:
                    yield under_way.popleft().result()
            while under_way:
                yield under_way.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _collect(self, chunk: Chunk) -> None:
        if self.totals is None:
            self.totals = chunk.totals
        elif chunk.totals is not None:
            self.totals.merge(chunk.totals)
        if self.sink is not None and chunk.volts is not None:
            self.sink(chunk.first + np.arange(len(chunk)), chunk.volts)
        if self.fleet is not None and chunk.heat is not None:
            self.fleet.add_chunk(chunk.first, chunk.converged, chunk.heat)
        if self.inverters is not None and chunk.outputs is not None:
            self.inverters.add_chunk(chunk.first, chunk.converged, chunk.outputs)
        self.checksums.append(chunk.checksum)
        self.moves += chunk.moves
        self.first_failure = self.first_failure or chunk.first_failure
        self.retried += chunk.retried
