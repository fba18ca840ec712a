"""The daily and yearly profiles of a feeder, from the typical days of CRVCRG and the calendar."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trafolab.equipment.loads.profile import Profile
from trafolab.formats.bdgd.calendar import DAY_TYPES, WORKING_DAY, dates_of, day_types
from trafolab.formats.bdgd.solar import solar_days
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import listing, tr
from trafolab.numerics.arrays import Indices, Reals

_QUARTERS = [f"POT_{number:02}" for number in range(1, 97)]


@dataclass(frozen=True, eq=False)
class Curve:
    """Some typical days, and the one that applies on each day of the year."""

    name: str
    values: Reals
    """Typical days × 24 hours, per unit of their peak."""
    days: Indices
    """Counted from 0."""
    full_load_h: Reals
    """Its integral over each month."""


class Curves:
    """The curves of one year. Only those that a device follows become profiles."""

    def __init__(self, builder: ImportBuilder, year: int, rows: Iterable[Mapping[str, Any]]):
        self._builder, self._types = builder, np.array(day_types(year)) - 1
        self.dates = dates_of(year)
        self.months = np.array([day.month - 1 for day in self.dates])
        self.working_day = int(np.argmax(self._types == WORKING_DAY - 1))
        """The first of the year, which the daily profiles stand for."""
        self.flat = self._curve("constant", np.ones((1, 24)), 0 * self._types)
        self._profiles: dict[Curve, dict[str, str]] = {}
        found: defaultdict[str, dict[str, Reals]] = defaultdict(dict)
        for row in rows:
            quarters = np.array([row.get(field) for field in _QUARTERS], float)
            if row.get("COD_ID") and ((quarters >= 0) & (quarters < 1e30)).all():
                hours = quarters.reshape(24, 4).mean(axis=1)
                found[row["COD_ID"]].setdefault(str(row.get("TIP_DIA")).upper(), hours)
        curves = (self._typical(name, days) for name, days in found.items())
        self.by_name = {curve.name: curve for curve in curves if curve}
        """The usable curves of the base, by COD_ID."""

    @cached_property
    def most_peaked(self) -> Curve:
        """The curve of the base with the lowest load factor."""
        return min(self.by_name.values(), key=lambda curve: round(curve.full_load_h.sum(), 6))

    def solar(self, latitude_deg: float) -> Curve:
        return self._curve("solar", solar_days(latitude_deg), self.months)

    def profiles(self, curve: Curve) -> dict[str, str]:
        """Return the fields `daily` and `yearly` of a device that follows a curve."""
        if curve not in self._profiles:
            make, origin = self._builder.make, f"{self._builder.path.name}: CRVCRG {curve.name}"
            daily = make(
                Profile,
                origin,
                name=f"{curve.name}_day",
                values=curve.values[curve.days[self.working_day]].tolist(),
                start=self.dates[self.working_day].isoformat(),
            )
            yearly = make(
                Profile,
                origin,
                name=curve.name,
                values=curve.values.ravel().tolist(),
                days=(curve.days + 1).tolist(),
                start=self.dates[0].isoformat(),
            )
            self._profiles[curve] = {"daily": daily.name, "yearly": yearly.name}
        return self._profiles[curve]

    def _typical(self, name: str, days: Mapping[str, Reals]) -> Curve | None:
        given = [kind for kind in DAY_TYPES if kind in days]
        if not any(days[kind].any() for kind in given):
            return None
        if missing := [kind for kind in DAY_TYPES if kind not in days]:
            self._builder.repair(
                f"{self._builder.path.name}: CRVCRG {name}",
                tr("load curve {name}", name=name),
                tr("no valid values for the day type {kinds}", kinds=listing(missing)),
                tr("those of {kind} are used", kind=given[0]),
            )
        values = np.array([days.get(kind, days[given[0]]) for kind in DAY_TYPES])
        return self._curve(name, values, self._types)

    def _curve(self, name: str, values: Reals, days: Indices) -> Curve:
        values = (values / values.max()).round(6)
        hours = np.bincount(self.months, values.sum(axis=1)[days], 12)
        return Curve(name, values, days, np.asarray(hours, float))
