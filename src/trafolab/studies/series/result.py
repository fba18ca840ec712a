"""The result of a time series."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Node
from trafolab.errors import InputError, NoSolutionError
from trafolab.formats.output import PathLike
from trafolab.formats.tables.profile_times import Clock
from trafolab.formats.tables.volts_file import volts_writer
from trafolab.messages import tr
from trafolab.network.caveats import Notes
from trafolab.numerics.arrays import Complexes, Indices, Reals
from trafolab.results import diagnosis, network_checks
from trafolab.results.basis import Basis
from trafolab.results.checks import Check
from trafolab.results.measurements import Measurements
from trafolab.results.result import Finding, Result
from trafolab.results.tables import Columns
from trafolab.results.tables_read import interpolated_loads, table_findings
from trafolab.standards.thermal import MODEL_NAMES
from trafolab.standards.voltage_bands import Band
from trafolab.studies.ageing.stage_use import COOLING_STAGES
from trafolab.studies.series import run_notes, summary, tables
from trafolab.studies.series.checks import series_checks
from trafolab.studies.series.declared import DECLARED, DeclaredComparison
from trafolab.studies.series.inverter_log import INVERTER_STEPS, INVERTERS, MAX_ROWS
from trafolab.studies.series.run import SeriesRun
from trafolab.studies.series.stepper import BlockStepper

if TYPE_CHECKING:
    import pandas as pd

MAX_VOLTS_BYTES = 2**34
"""The most that `TimeSeries.volts` holds: 16 GiB."""


@dataclass(frozen=True)
class SeriesView:
    """What the plots draw besides the public tables."""

    clock: Clock
    band: str
    measurements: Measurements
    ranking: Indices
    """The rows of the table of transformers, the worst first."""
    week: Columns | None
    """With an ambient, the week in which the worst transformer loses most life."""


class TimeSeries(Result):
    """The power flows of many steps. Steps without a solution are left out of all sums and extremes.

    Attributes
    ----------
    converged : bool
        Whether every step has a solution. The table `steps` tells which have none.
    """

    _title = "Time series"
    _key_values = ("losses_kwh", "source_kwh", "peak_kw", "out_of_band_h")

    _totals = tables.TOTALS.of("_data.values")
    steps = tables.STEPS.of("_data.steps")
    voltages = tables.VOLTAGES.of("_data.voltages")
    unbalance = tables.UNBALANCE.of("_data.unbalance")
    losses = tables.LOSSES.of("_data.losses")
    transformers = tables.TRANSFORMERS.of("_data.transformers")
    taps = tables.OPERATIONS.of("_data.taps")
    capacitors = tables.OPERATIONS.of("_data.capacitors")
    positions = tables.POSITIONS.of("_data.positions")
    lines = tables.LINES.of("_data.lines")
    inverters = INVERTERS.of("_data.inverters")
    _inverter_steps = INVERTER_STEPS.of("_data.inverter_steps")

    declared = DECLARED.of("_declared.columns")

    @COOLING_STAGES
    def cooling_stages(self) -> Columns | None:
        return self._run.fleet.stage_columns() if self._run.fleet else None

    def __init__(
        self, run: SeriesRun, band: Band, keep_volts: bool, volts_file: PathLike | None
    ) -> None:
        self._run, self._band = run, band
        self._model, self._schedule = run.task.model, run.task.schedule
        self._subject = self._model.circuit.network.name
        if keep_volts:
            run.volts = self._allocate_volts()
        if keep_volts and not run.task.is_sequential and run.fleet is None:
            # The whole states are kept, so the meters are read only if a table is asked for.
            hidden = self._model.circuit.size - len(self._model.circuit.nodes.visible)
            run.hidden = np.empty((self._schedule.steps, hidden), complex)
        else:
            run.limits = self._squared_limits
        if volts_file is None:
            run.execute(BlockStepper.solve_chunk)
        else:
            self._stream(volts_file)
        self.converged = bool(run.converged.all())
        self._thermal = run.fleet.notes() if run.fleet else Notes((), ())

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return (
            *run_notes.failure_warnings(self._run),
            *self._thermal.warnings,
            *self._schedule.warnings,
            *self._run.task.input_signals.warnings,
            *run_notes.control_warnings(self._run),
            *self._model.warnings,
        )

    @cached_property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (
            *self._schedule.assumptions,
            *self._thermal.assumptions,
            *filter(None, [self._band.assumption]),
            *self._model.notes.assumptions,
        )

    @cached_property
    def nodes(self) -> list[Node]:
        """The (bus, conductor) of each column of `volts`."""
        return list(self._model.circuit.nodes.visible_names)

    @cached_property
    def volts(self) -> Complexes:
        """The phasors to ground as steps × nodes, in volts and read-only. NaN means no solution.

        If they were not kept, the series is solved again for them.
        """
        run = self._run
        if run.volts is None:
            run = SeriesRun(run.task, run.threads, run.progress, np.zeros_like(run.converged))
            run.volts = self._allocate_volts()
            run.execute(BlockStepper.solve_chunk)
            if run.checksums != self._run.checksums:
                raise InputError(
                    f"{self._schedule.title} has changed since the series was solved, and its "
                    "voltages were not kept. Run it again with keep_volts=True."
                )
            self._run.volts = run.volts
        view = run.volts.view()
        view.flags.writeable = False
        return view

    @property
    def losses_kwh(self) -> float:
        """The losses in lines, transformers and series devices, in kWh."""
        return self._data.energy_kwh("load_loss_kw") + self._data.energy_kwh("no_load_loss_kw")

    @property
    def source_kwh(self) -> float:
        """The energy that the sources supply, less what flows back, in kWh."""
        return self._data.energy_kwh("source_kw")

    @property
    def inverter_steps(self) -> "pd.DataFrame":
        """A row per step and inverter: its power, its voltage, and its charge at the end of the step."""
        if self._run.inverters and not self._run.inverters.keeps_steps:
            raise InputError(
                f"the steps of each inverter are kept up to {MAX_ROWS:,} rows. Take fewer steps, or "
                "read their totals in `steps` and `inverters`."
            )
        return self._inverter_steps

    @property
    def _squared_limits(self) -> Reals:
        """The limits as the kernel compares them, with the tolerance of the checks."""
        margins = network_checks.LOW_VOLTAGE.tolerance * np.array([-1, -1, 1, 1])
        limits = network_checks.band_limits(self._model.measurements, self._band)
        return np.asarray((limits * (1 + margins)) ** 2)

    @cached_property
    def _data(self) -> tables.SeriesTables:
        if self._run.totals is None:
            run = replace(self._run, limits=self._squared_limits, checksums=[])
            run.execute(BlockStepper.measure_chunk)
            self._run = replace(run, hidden=None)
        return tables.SeriesTables(self._run, self._band)

    @cached_property
    def _declared(self) -> DeclaredComparison:
        return DeclaredComparison(self._data)

    @property
    def _view(self) -> SeriesView:
        data = self._data
        week = data.fleet.worst_week(data.ranking[0]) if data.fleet and len(data.ranking) else None
        measured = self._model.measurements
        return SeriesView(data.clock, self._band.title, measured, data.ranking, week)

    def _allocate_volts(self) -> Complexes:
        shape = self._schedule.steps, len(self._model.circuit.nodes.visible)
        if (size := 16 * shape[0] * shape[1]) > MAX_VOLTS_BYTES:
            raise InputError(
                f"the voltages of {shape[0]:,} steps take {size / 2**30:,.0f} GiB, and the limit in "
                f"memory is {MAX_VOLTS_BYTES / 2**30:.0f} GiB. Stream them to a volts_file."
            )
        return np.empty(shape, complex)

    def _stream(self, path: PathLike) -> None:
        times = self._schedule.clock.step_columns
        with volts_writer(path, self.nodes, times(np.arange(0))) as append:
            self._run.sink = lambda steps, volts: append(times(steps), volts)
            self._run.execute(BlockStepper.solve_chunk)
        self._run.sink = None

    def _require_a_solution(self) -> None:
        """Raise if no step is solved, since a command then has nothing to show."""
        if not self._run.converged.any():
            raise NoSolutionError(self.warnings[0])

    def __getstate__(self) -> dict[str, Any]:
        """Leave out `volts`, which is only a view of what the run holds."""
        return {name: value for name, value in super().__getstate__().items() if name != "volts"}

    @cached_property
    def _basis(self) -> Basis:  # type: ignore[override]
        fleet, network = self._run.fleet, self._model.circuit.network
        if fleet is None:
            return Basis(network, Study.SERIES)
        stated = ["insulation paper"] if fleet.defaults.paper else []
        return Basis(network, Study.SERIES | Study.AGEING, stated)

    def _make_checks(self) -> list[Check]:
        return network_checks.withheld(series_checks(self._data), self._model.circuit)

    def _summary(self) -> list[str]:
        return [*summary.sentences(self._data, self.losses_kwh), *self._declared.sentences()]

    def _essential_summary(self) -> list[str]:
        return list(self._declared.sentences())[:1]

    def _omissions(self) -> list[str]:
        measurements = self._model.measurements
        omissions = interpolated_loads(self._schedule.readings)
        omissions += network_checks.reduced_loads(measurements, self._data.voltages["min_pu"])
        omissions += network_checks.unrated_lines(measurements)
        if self._schedule.is_partial:
            omissions.insert(0, tr("Profile values between or after the steps were not checked."))
        return omissions

    def _findings(self) -> list[Finding]:
        return [*summary.findings(self._data), *table_findings(self._run.readings)]

    def _highlights(self) -> dict[str, Columns]:
        shown = dict(summary.highlights(self._data)) if self._data.solved_count else {}
        declared = self._declared.columns
        return shown | ({tr("Computed and declared energy"): declared} if declared else {})

    def _inputs(self) -> list[Finding]:
        fleet, task = self._run.fleet, self._run.task
        found = [(tr("Profiles"), self._schedule.title), (tr("Band"), self._band.title)]
        if fleet:
            found.append((tr("Ambient"), fleet.ambient.range))
            found += [(tr("Thermal model"), MODEL_NAMES[name]) for name in fleet.standards]
            if fleet.has_outage:
                found.append((tr("Highest cooling stage"), str(fleet.max_stage)))
        return [
            *diagnosis.inventory(self._model.circuit),
            *found,
            (tr("Tolerance"), f"{task.tolerance:g} pu"),
            (tr("Controls"), run_notes.control_mode(task)),
            (tr("Steps retried singly"), f"{self._run.retried:,}"),
        ]
