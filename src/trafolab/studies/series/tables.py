"""The tables of a time series: their declarations, and their data from what a run recorded."""

from functools import cached_property
from typing import Any

import numpy as np

from trafolab.controls.controller import Controller
from trafolab.network.accounts import Account
from trafolab.numerics import ties
from trafolab.numerics.arrays import Indices, Reals
from trafolab.results.network_checks import band_limits
from trafolab.results.tables import Column, Columns, Table, Values, columns_of
from trafolab.results.tables_read import STEP_COLUMNS, TABLES_READ, table_records
from trafolab.standards.voltage_bands import Band
from trafolab.studies.series.run import SeriesRun
from trafolab.studies.series.running_totals import TRACES, Extremes

OVERSIZED_PU = 0.5
"""A transformer is oversized if it stays below this loading, and its no-load loss is the larger."""

_EXTREMES: dict[str, Any] = {
    "min_pu": "The lowest voltage of any live phase.",
    "max_pu": "The highest voltage of any live phase.",
    "unbalance_percent": "The highest ratio of negative to positive sequence at any bus.",
    "loading_percent": "The highest loading of any transformer.",
    "line_loading_percent": "The highest loading of any rated line.",
}
_LOADING: dict[str, Any] = {
    "max_loading_percent": Column("Its highest loading.", title="peak"),
    "max_at": "The time of that.",
    "overloaded_h": "The time for which it is above its rating.",
}
TOTALS = Values(
    converged="Whether every step has a solution.",
    step_s="The length of a step.",
    step_count="The number of steps.",
    failed_steps="The number of steps without a solution.",
    losses_kwh="The losses in lines, transformers and series devices.",
    no_load_losses_kwh="The no-load part of them.",
    source_kwh=Column(
        "The energy that the sources supply, less what flows back.", title="energy supplied"
    ),
    peak_kw=Column("The highest power that they supply.", title="peak power supplied"),
    **_EXTREMES,
    out_of_band_h=Column(
        "The longest time that any phase spends outside the band.", title="time out of band"
    ),
    tap_operations="The operations of all regulators and tap changers.",
    capacitor_operations="The operations of all controlled capacitors.",
    band="The voltage band.",
    tables_read=TABLES_READ,
)
STEPS = Table(
    "A row per step.",
    **STEP_COLUMNS,
    converged="Whether the step has a solution.",
    **_EXTREMES,
    load_loss_kw="The load losses.",
    no_load_loss_kw="The no-load losses.",
    source_kw="The active power that the sources supply.",
    source_kvar="The reactive power that they supply.",
    inverter_kw="The active power of all inverters, if there are any.",
    inverter_kvar="Their reactive power.",
    curtailed_kw="The power that they curtail.",
    stored_kwh="The energy in all storage, if there is any.",
)
VOLTAGES = Table(
    "A row per live phase.",
    "bus conductor",
    min_pu="Its lowest voltage.",
    min_at="The time of that.",
    max_pu="Its highest voltage.",
    max_at="The time of that.",
    band_low_pu="The lower limit of its band.",
    band_high_pu="The upper limit of its band.",
    below_h="The time for which it is below the band.",
    above_h="The time for which it is above the band.",
    drp_percent="With a graded band, the share of the time that it is precarious (DRP).",
    drc_percent="With a graded band, the share of the time that it is critical (DRC).",
)
UNBALANCE = Table(
    "A row per three-phase bus.",
    "bus",
    max_percent="Its highest ratio of negative to positive sequence.",
    max_at="The time of that.",
)
LOSSES = Table(
    "A row per element that has losses.",
    "kind name",
    load_kwh="Its load loss.",
    no_load_kwh="Its no-load loss.",
    kwh="Both together.",
)
TRANSFORMERS = Table(
    "A row per transformer, bank and rated regulator. A bank has the values of its worst unit.",
    "kind name",
    **_LOADING,
    kva="Its rating.",
    unit="The unit of a bank that has the highest loading.",
    winding="The winding that has it.",
    mean_loading_percent=Column("Its mean loading.", title="mean"),
    losses_kwh="Its losses.",
    load_loss_kwh="Its load loss.",
    no_load_loss_kwh="Its no-load loss.",
    oversized="Whether it stays below 50 %, and its no-load loss is the larger.",
    top_oil_c="With an ambient, its highest top-oil temperature.",
    hot_spot_c="With an ambient, its highest hot-spot temperature.",
    life_lost_h="With an ambient, the hours at the normal temperature that would age it as much.",
    life_years="With an ambient, how long its insulation lasts from new if the run repeats.",
)
OPERATIONS = Table(
    "A row per regulator unit or tap changer, or per controlled capacitor.",
    "name",
    operations="Its operations, each of one tap or one capacitor step.",
    min_position="Its lowest position.",
    max_position="Its highest position.",
    last_position="Its position at the end.",
)
POSITIONS = Table(
    "A row per tap and capacitor at the first step, and at every step in which it moves.",
    **STEP_COLUMNS,
    kind="tap or capacitor.",
    name="The name of the control.",
    position="The tap position, or the number of capacitor steps that are on.",
)
LINES = Table(
    "A row per line, switch and reactor that has a rated current.",
    "kind name",
    rated_amps="The rating of its most loaded conductor.",
    **_LOADING,
    conductor="Its most loaded conductor.",
)


class SeriesTables:
    """The columns of each table. Steps without a solution are left out of all of them."""

    def __init__(self, run: SeriesRun, band: Band) -> None:
        assert run.totals is not None and run.traces is not None
        self.run, self.totals, self._traces = run, run.totals, run.traces
        self.model, self.clock, self.fleet = run.task.model, run.task.schedule.clock, run.fleet
        self.band, self.solved_count = band, int(run.converged.sum())
        self.inverters = run.inverters.columns() if run.inverters else None

    @property
    def values(self) -> Columns:
        return {
            "step_s": self.clock.step_s or 3600 * self.clock.step_h,
            "step_count": len(self.run.converged),
            "failed_steps": len(self.run.converged) - self.solved_count,
            "no_load_losses_kwh": self.energy_kwh("no_load_loss_kw"),
            "peak_kw": np.fmax.reduce(self.steps["source_kw"]),
            **{name: np.fmax.reduce(self.steps[name]) for name in _EXTREMES},
            "min_pu": np.fmin.reduce(self.steps["min_pu"]),
            "out_of_band_h": float(self.out_of_band_h.max(initial=0)),
            "tap_operations": sum(self.taps["operations"]),
            "capacitor_operations": sum(self.capacitors["operations"]),
            "band": self.band.title,
            "tables_read": table_records(self.run.readings),
        }

    @cached_property
    def steps(self) -> Columns:
        rows = zip(TRACES.items(), self._traces, strict=True)
        traces = {name: factor * values for (name, factor), values in rows}
        lines = {"line_loading_percent": traces.pop("line_loading_percent")}
        inverters = self.run.inverters.totals() if self.run.inverters else {}
        steps = self.clock.step_columns(np.arange(len(self.run.converged)))
        return {**steps, "converged": self.run.converged, **traces, **inverters, **lines}

    @property
    def inverter_steps(self) -> Columns | None:
        return self.run.inverters.by_step() if self.run.inverters else None

    @property
    def out_of_band_h(self) -> Reals:
        return np.asarray(self.voltages["below_h"] + self.voltages["above_h"])

    @cached_property
    def voltages(self) -> Columns:
        seen, names = self.totals.voltage, self.model.circuit.nodes.names
        nodes = [names[node] for node in self.model.measurements.phases.tolist()]
        limits = band_limits(self.model.measurements, self.band)
        critical_low, low, high, critical_high = seen.beyond.T
        columns = {
            "bus": [bus for bus, _ in nodes],
            "conductor": [conductor for _, conductor in nodes],
            "min_pu": _root(seen.least),
            "min_at": self._times(seen.least_step),
            "max_pu": _root(seen.most),
            "max_at": self._times(seen.most_step),
            "band_low_pu": limits[:, 1],
            "band_high_pu": limits[:, 2],
            "below_h": low * self.clock.step_h,
            "above_h": high * self.clock.step_h,
        }
        if not self.band.is_graded:
            return columns
        critical, percent = critical_low + critical_high, 100 / (self.solved_count or np.nan)
        return columns | {
            "drp_percent": (low + high - critical) * percent,
            "drc_percent": critical * percent,
        }

    @cached_property
    def unbalance(self) -> Columns:
        seen, buses = self.totals.unbalance, self.model.circuit.nodes.buses
        return {
            "bus": [buses[bus] for bus in self.model.measurements.three_phase_buses.tolist()],
            "max_percent": 100 * _root(seen.most),
            "max_at": self._times(seen.most_step),
        }

    @cached_property
    def losses(self) -> Columns:
        load, no_load = self._losses_kwh(owners := self.model.measurements.lossy)
        names = self.model.measurements.naming(owners)
        return {**names, "load_kwh": load, "no_load_kwh": no_load, "kwh": load + no_load}

    @cached_property
    def transformers(self) -> Columns:
        seen, coils = self.totals.loading, self.model.measurements.coils
        load, no_load = self._losses_kwh(coils.owners)
        return {
            **self.model.measurements.naming(coils.owners),
            **self._loading(seen),
            **coils.describe(self.model.circuit, coils.first[:-1] + seen.most_row),
            "mean_loading_percent": 100 * self.totals.loadings / (self.solved_count or np.nan),
            "losses_kwh": load + no_load,
            "load_loss_kwh": load,
            "no_load_loss_kwh": no_load,
            "oversized": (no_load > np.maximum(load, 1e-9)) & (_root(seen.most) < OVERSIZED_PU),
            **(self.fleet.columns() if self.fleet else {}),
        }

    @cached_property
    def lines(self) -> Columns:
        seen, measured = self.totals.lines, self.model.measurements
        worst = measured.lines.terminals[measured.lines.first[:-1] + seen.most_row]
        return {
            **measured.naming(measured.lines.owners),
            "rated_amps": measured.terminals.rated_amps[worst],
            **self._loading(seen),
            "conductor": [measured.terminals.names[k][1] for k in worst.tolist()],
        }

    @cached_property
    def _track(self) -> tuple[list[Controller], Indices, Reals]:
        """The taps and capacitors; the first solved step and each with a move; the positions there."""
        controls = self.model.controls
        listed = {k: control for k, control in enumerate(controls.controllers) if control._KIND}
        track = {int(self.run.converged.argmax()): controls.start} | dict(self.run.moves)
        table = np.array([[positions[k] for k in listed] for positions in track.values()])
        return list(listed.values()), np.array(list(track)), table

    @cached_property
    def taps(self) -> Columns:
        return self._operations("tap")

    @cached_property
    def capacitors(self) -> Columns:
        return self._operations("capacitor")

    @cached_property
    def positions(self) -> Columns:
        listed, steps, positions = self._track
        rows, movers = np.nonzero(np.diff(positions, axis=0, prepend=np.nan))
        controls = [listed[k] for k in movers.tolist()]
        return {
            **self.clock.step_columns(steps[rows]),
            "kind": [control._KIND for control in controls],
            "name": [control.name for control in controls],
            "position": np.rint(positions[rows, movers]).astype(int),
        }

    @cached_property
    def ranking(self) -> Indices:
        """The rows of `transformers`, the worst first: by rate of ageing, or else by highest loading."""
        table = self.transformers
        values = -np.log(table["life_years"]) if self.fleet else table["max_loading_percent"]
        known = np.flatnonzero(np.isfinite(values))
        return np.asarray(known[ties.descending(values[known])])

    def energy_kwh(self, trace: str) -> float:
        return float(np.nansum(self.steps[trace]) * self.clock.step_h)

    def _losses_kwh(self, owners: Indices) -> tuple[Reals, Reals]:
        kwh = self.totals.watts[owners] * self.clock.step_h / 1e3
        return kwh[:, Account.LOAD_LOSS], kwh[:, Account.NO_LOAD_LOSS]

    def _loading(self, seen: Extremes) -> Columns:
        return {
            "max_loading_percent": 100 * _root(seen.most),
            "max_at": self._times(seen.most_step),
            "overloaded_h": seen.beyond[:, 2] * self.clock.step_h,
        }

    def _operations(self, kind: str) -> Columns:
        """Count each tap or capacitor step as one operation. Finding the first positions takes none."""
        (listed, _, positions), rows = self._track, []
        for control, path in zip(listed, positions.T, strict=True):
            if kind == control._KIND:
                figures = abs(np.diff(path)).sum(), path.min(), path.max(), path[-1]
                rows.append((control.name, *map(round, figures)))
        return columns_of(list(OPERATIONS.columns), rows)

    def _times(self, steps: Indices) -> Any:
        times = self.clock.times(steps)
        times[steps < 0] = None
        return times


def _root(squares: Reals) -> Reals:
    return np.sqrt(np.where(np.isfinite(squares), squares, np.nan))
