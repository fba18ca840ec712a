"""Time profiles (load shapes) of loads, generators and sources."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Self

import numpy as np
from msgspec import Meta

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import Element
from trafolab.equipment.record import Name, Ordinal, Positive, Real
from trafolab.equipment.unused import unused
from trafolab.messages import tr
from trafolab.numerics.arrays import Reals

CYCLES = ("daily", "yearly", "duty")
"""The fields in which an element names its profiles."""
DAY_S = 86400.0


class Profile(Element, frozen=True, kw_only=True):
    """A time profile (load shape) of a load, generator or source.

    Value k, counted from 1, applies at the time k·`interval_s`. The profile repeats after its last
    value.
    """

    values: Annotated[tuple[Real, ...], Meta(min_length=1)]
    """Multipliers of the rated power."""
    reactive_values: tuple[Real, ...] | None = None
    """Multipliers of the reactive power, if they differ."""
    interval_s: Positive = 3600.0
    """Time between values."""
    hours: tuple[Real, ...] | None = None
    """The time of each value, if they are unevenly spaced. The profile is interpolated linearly
    between them."""
    actual: bool = False
    """The values are kW and kvar, not multipliers."""
    days: Annotated[tuple[Ordinal, ...], Meta(min_length=1, max_length=3660)] | None = None
    """If given, `values` holds typical days one after the other, and this lists the one that applies
    on each day, counted from 1."""
    start: Name | None = None
    """The date on whose 00:00 it begins, as "2024-01-01". A series then shows dates, and each value
    applies throughout the interval that ends at its time."""

    def _check(self) -> None:
        for field in ("reactive_values", "hours"):
            other = getattr(self, field)
            if other is not None and len(other) != len(self.values):
                self._refuse(f"{field} has {len(other)} entries and values has {len(self.values)}.")
        if self.hours is not None and list(self.hours) != sorted(self.hours):
            self._refuse("hours must not decrease.")
        if self.days is not None:
            self._check_days(self.days)
        if self.start is not None and not _is_date(self.start):
            self._refuse(f'start = {self.start!r}: expected a date such as "2024-01-01".')

    def _check_days(self, days: tuple[int, ...]) -> None:
        if self.hours is not None:
            self._refuse("days needs evenly spaced values; remove hours.")
        each = DAY_S / self.interval_s
        if not 1 <= each <= len(self.values) or each % 1 or len(self.values) % each:
            self._refuse(
                f"days needs whole days, which {len(self.values)} values at intervals of "
                f"{self.interval_s:g} s are not."
            )
        if max(days) > (count := len(self.values) // self._per_day):
            self._refuse(f"days names typical day {max(days)}, and values holds only {count}.")

    def _caveats(self) -> Iterable[Caveat]:
        if self.hours is None:
            return ()
        return unused(self, "interval_s", tr("hours gives the time of each value"), Study.SERIES)

    @property
    def _period_s(self) -> float:
        return self._count * self.interval_s if self.hours is None else 3600 * self.hours[-1]

    @property
    def _per_day(self) -> int:
        return round(DAY_S / self.interval_s)

    @property
    def _count(self) -> int:
        """The number of values in one period."""
        return len(self.days) * self._per_day if self.days else len(self.values)

    def _written_out(self) -> Self:
        """Return the profile with each of its `days` in `values`."""
        if self.days is None:
            return self
        rows = self._rows(np.arange(float(self._count))).astype(int).tolist()
        values, reactive = self.values, self.reactive_values
        return self._unchecked_copy(
            values=tuple(values[row] for row in rows),
            reactive_values=reactive and tuple(reactive[row] for row in rows),
            days=None,
        )

    def _rows(self, places: Reals) -> Reals:
        """Return the index in `values` of some places in the period."""
        if self.days is None:
            return places
        day, slot = np.divmod(places, self._per_day)
        return np.asarray((np.array(self.days)[day.astype(int)] - 1) * self._per_day + slot)

    def _at(self, seconds: Reals) -> Reals:
        """Return its `values` at these times."""
        return np.interp(self._places(seconds), np.arange(len(self.values)), self.values)

    def _places(self, seconds: Reals) -> Reals:
        """Return the fractional index, from 0, of each of these times among the values.

        Evenly spaced profiles use the nearest value, or with a `start` the next one. Others keep
        their first value up to its hour.
        """
        if self.hours is None:
            counts = seconds / self.interval_s
            whole = np.ceil(counts - 1e-9) if self.start else np.rint(counts)
            return self._rows((whole - 1) % self._count)
        period = self._period_s
        within = np.where(seconds > period, seconds % (period or 1), seconds)
        return np.asarray(np.interp(within / 3600, self.hours, np.arange(len(self.values))))


def _is_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False
