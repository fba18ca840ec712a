"""The energies of a year beside those that the utility declares."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from trafolab.equipment.declared_energy import DeclaredEnergy, checksum_of
from trafolab.messages import tr
from trafolab.results.number_formats import quantity
from trafolab.results.tables import Columns, Table
from trafolab.studies.series.tables import SeriesTables

DECLARED = Table(
    "If the case has a declared energy: a row per month of it that the run covers, and one for the year.",
    period="The month, as 2024-01, or the year.",
    supply_kwh="The computed energy that the sources supply; empty if a step has no solution.",
    declared_supply_kwh="The one that the utility declares.",
    losses_kwh="The computed losses.",
    declared_losses_kwh="The technical losses that the utility declares, for the year only.",
    comparable="False if the case was changed or scaled, or its controls did not act.",
)
_COLUMNS = "period supply_kwh declared_supply_kwh losses_kwh declared_losses_kwh comparable"


class DeclaredComparison:
    """Compares only whole months of the network's own yearly profiles."""

    def __init__(self, data: SeriesTables) -> None:
        self._data, self._network = data, data.model.circuit.network
        is_dated_year = data.run.task.schedule.is_yearly and data.clock.first_time is not None
        self._records = self._network.all(DeclaredEnergy) if is_dated_year else []

    @cached_property
    def columns(self) -> Columns | None:
        rows = [row for record in self._records for row in self._rows(record)]
        if not rows:
            return None
        periods, *values = zip(*rows, strict=True)
        return dict(zip(_COLUMNS.split(), [list(periods), *map(np.array, values)], strict=True))

    def sentences(self) -> Iterator[str]:
        """Yield a sentence for each declared year that was solved throughout."""
        rows = zip(*self.columns.values(), strict=True) if self.columns else ()
        for period, supply, declared_supply, losses, declared_losses, is_comparable in rows:
            if "-" in period or np.isnan(supply):
                continue
            if not is_comparable:
                template = (
                    "The case was changed or scaled, so the energies that the utility declares for "
                    "{year} are no check of it."
                )
            elif np.isnan(declared_losses):
                template = (
                    "For {year} the utility declares a supply of {supply} (computed: {more})."
                )
            elif np.isnan(declared_supply):
                template = "For {year} the utility declares losses of {losses} (computed: {lost})."
            else:
                template = (
                    "For {year} the utility declares a supply of {supply} (computed: {more}) and "
                    "losses of {losses} (computed: {lost})."
                )
            yield tr(
                template,
                year=period,
                supply=quantity(np.nan_to_num(declared_supply), "kWh"),
                losses=quantity(np.nan_to_num(declared_losses), "kWh"),
                more=_difference(supply, declared_supply),
                lost=_difference(losses, declared_losses),
            )

    def _rows(self, record: DeclaredEnergy) -> list[tuple[str, float, float, float, float, bool]]:
        steps, clock = self._data.steps, self._data.clock
        months = clock.months(np.arange(len(steps["converged"])))
        traces = [steps["source_kw"], steps["load_loss_kw"] + steps["no_load_loss_kw"]]
        kwh = np.where(steps["converged"], traces, np.nan) * clock.step_h
        declared, is_comparable = record.supply_kwh or (np.nan,) * 12, self._is_comparable(record)
        rows = []
        for number in range(12):
            month = np.datetime64(f"{record.year}-{number + 1:02}")
            hours = ((month + np.timedelta64(1, "M")).astype("datetime64[h]") - month).astype(int)
            if abs((inside := months == month).sum() * clock.step_h - hours) <= clock.step_h / 2:
                supply, losses = kwh[:, inside].sum(axis=1)
                rows.append((str(month), supply, declared[number], losses, np.nan, is_comparable))
        if len(rows) == 12:
            supply, total, losses = np.sum([row[1:4] for row in rows], axis=0)
            lost = np.nan if record.losses_kwh is None else record.losses_kwh
            rows.append((str(record.year), supply, total, losses, lost, is_comparable))
        return rows

    def _is_comparable(self, record: DeclaredEnergy) -> bool:
        task, network = self._data.run.task, self._network
        controls = task.model.controls.acting(True, 3600 * self._data.clock.step_h, False)
        if task.schedule.is_scaled or len(task.acting) < len(controls):
            return False
        return record.checksum is None or record.checksum == checksum_of(network.elements)


def _difference(computed: float, declared: float) -> str:
    if not declared > 0:
        return quantity(computed, "kWh")
    template = "{percent:.1f} % more" if computed >= declared else "{percent:.1f} % less"
    return tr(template, percent=100 * abs(computed / declared - 1))
