"""When each row of a table of profiles holds, from the columns that say so."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from trafolab.errors import InputError, listing
from trafolab.formats.tables import cells
from trafolab.formats.tables.reader import Table
from trafolab.numerics.arrays import Indices, Reals

ASSUMED_STEP_S = 3600.0

_COUNTERS: dict[str, float | None] = {
    "hour": 3600.0,
    "hours": 3600.0,
    "hour ending": 3600.0,
    "time h": 3600.0,
    "minute": 60.0,
    "minutes": 60.0,
    "time min": 60.0,
    "second": 1.0,
    "seconds": 1.0,
    "time s": 1.0,
    "step": None,
    "scenario": None,
    "": None,
}
"""The headings of a first column that counts the rows, and the seconds in its unit."""
_UNITLESS_TIMES = ("time", "date", "datetime", "date time", "timestamp")
_HOUR = re.compile(r"(?<!half)(?<!half[ -])hour(?!ly)|\b(?:he|hr|hora|heure|stunde)\b")
_PERIOD = re.compile(r"per[ií]od|interval|half.?hour|\bsp\b")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10)
_HOUR_S, _DAY_S = 3600.0, 86400.0
_EPOCH = np.datetime64(0, "us")


class Clock(NamedTuple):
    """A clock gives the time of each step. Without dates, `first_hour` stands in for `first_time`."""

    step_s: float | None = None
    first_hour: float = 0.0
    first_time: np.datetime64 | None = None

    @property
    def step_h(self) -> float:
        return (self.step_s or ASSUMED_STEP_S) / 3600

    @property
    def time_name(self) -> str:
        """What the column of `times` is called."""
        return "hour" if self.first_time is None else "time"

    def with_step(self, step_s: float | None, title: str) -> "Clock":
        """Return the clock with a given step, which must agree with the times of `title`."""
        if step_s and self.step_s and abs(step_s / self.step_s - 1) > 1e-6:
            raise InputError(
                f"the step is given as {step_s:g} s, but the times of {title} are "
                f"{self.step_s:g} s apart. Leave the step out."
            )
        return self._replace(step_s=self.step_s or step_s)

    def times(self, steps: Indices) -> Any:
        """Return the date and time of some steps, or their hour if there are no dates."""
        if self.first_time is None:
            return self.first_hour + steps * self.step_h
        return self.first_time + steps * np.timedelta64(round(3.6e9 * self.step_h), "us")

    def hours(self, steps: Indices) -> Reals:
        """Return the hours from the midnight before the first step to some steps."""
        first = self.first_hour
        if self.first_time is not None:
            first = (self.first_time - self.first_time.astype("datetime64[D]")) / np.timedelta64(
                1, "h"
            )
        return np.asarray(first + steps * self.step_h)

    def place(self, step: int) -> str:
        """Return how a complaint about an input names a step: by its date, or by its place there."""
        return f"step {step}" if self.first_time is None else self.label(step)

    def label(self, step: int) -> str:
        """Return how a result names a step: by its date, as "day 53, 18:00", or by its number."""
        time = self.times(np.array(step))
        if self.first_time is not None:
            return str(time.astype("datetime64[s]")).replace("T", " ").removesuffix(":00")
        return day_and_time(float(time)) if self.step_s else f"step {step}"


def day_and_time(hours: float) -> str:
    """Return the hours since the first midnight as "day 53, 18:00". A later midnight ends its day."""
    days, ms = divmod(round(3.6e6 * hours), 86_400_000)
    if days > 0 and not ms:
        days, ms = days - 1, 86_400_000
    seconds = f":{ms % 60_000 / 1e3:06.3f}".rstrip("0").removesuffix(".") * bool(ms % 60_000)
    return f"day {days + 1}, {ms // 3_600_000:02}:{ms // 60_000 % 60:02}{seconds}"


def check_step_s(step_s: object) -> None:
    """Refuse a step that is no plausible number of seconds."""
    if not (isinstance(step_s, Real) and 1e-3 <= float(step_s) <= 1e8):
        raise InputError(f"step_s = {step_s!r}: expected seconds, from 0.001 to 1e8.")


@dataclass(frozen=True)
class RowTimes:
    """The time of each row, in the order of the table."""

    times: Reals
    columns: tuple[int, ...]
    """The columns that give the times."""
    kind: Literal["date", "time of day", "count"] = "date"
    unit_s: float | None = 1.0
    """The seconds in one of `times`; None if they only number the rows."""
    noun: str = "row"
    """What a count counts."""
    assumptions: tuple[str, ...] = ()

    def written(self, time: float) -> str:
        """A time as a message gives it."""
        if self.kind == "count":
            return f"{self.noun} {time:.10g}"
        text = str(_moment(time)).replace("T", " ").removesuffix(".000000").removesuffix(":00")
        return text if self.kind == "date" else text[11:]

    def clock(self, first: float, step: float | None) -> Clock:
        """The clock of even steps from the time `first`."""
        if self.unit_s is None:
            return Clock()
        step_s = step and _rounded(step * self.unit_s)
        if self.kind == "date":
            return Clock(step_s, 0, _moment(round(first) if (step_s or 0) >= 60 else first))
        return Clock(step_s, first * self.unit_s / _HOUR_S)


def row_times(table: Table) -> tuple[RowTimes | None, set[int]]:
    """The times of the rows if the table has any, and all the columns that hold or count time."""
    dated = [k for k in range(table.width) if table.is_time(k)]
    headings = [re.sub(r"[\s_()\[\]]+", " ", title).strip().lower() for title in table.header]
    first = headings[0] if headings and table.width > 1 else None
    counter = {0} if first in _COUNTERS else set()
    readings, failures = [], []
    for column in dated:
        try:
            readings.append(_of_column(table, column))
        except InputError as error:
            failures.append(error)
    if not failures and all(reading.kind != "date" for reading in readings):
        readings += _of_calendar(table, headings)
    choices = list(_choices(table, headings, readings))
    if failures and not any(np.any(c.times % _DAY_S) for c in choices if c.kind == "date"):
        raise failures[0]
    if choices:
        best = _with_late_midnights(max(choices, key=_even_steps))
        if set(dated) - set(best.columns):
            names = " and ".join(table.title(column) for column in best.columns)
            best = _assuming(best, f"of several columns of times, {names} is followed")
        return best, {*counter, *dated, *best.columns}
    if first in _UNITLESS_TIMES:
        raise InputError(
            f"{table.place(0, 0)}: '{table.first_text(0)[:40]}' is no date or time, such as "
            "2024-01-31 13:00. If the column counts, head it hour, minute, second or step; if a "
            "spreadsheet has saved its dates as numbers, format them as dates."
        )
    if first is None or not counter:
        return None, set()
    noun = table.header[0] or "row"
    return RowTimes(table.column(0), (0,), "count", _COUNTERS[first], noun), counter


def _of_column(table: Table, column: int) -> RowTimes:
    """One column of dates or times, at the UTC offset of the earliest."""
    typed = table.columns[column] if table.columns else None
    minutes = None
    if typed is not None and typed.dtype.kind == "M" and not np.isnat(typed).any():
        moments = typed.astype("datetime64[us]")
    else:
        try:
            moments, minutes = cells.local_times(table.texts(column), table.day_first)
        except cells.CellError as error:
            raise InputError(f"{table.place(error.row, column)}: {error}") from None
    seconds = (moments - _EPOCH) / np.timedelta64(1, "s")
    of_day = seconds.min() >= 0 and seconds.max() <= _DAY_S
    found = RowTimes(seconds, (column,), "time of day" if of_day else "date")
    if minutes is None or abs(minutes) >= 24 * 60:
        return found
    zone = timezone(timedelta(minutes=minutes))
    return _assuming(found, f"all times are given at {zone}, as the earliest is")


def _of_calendar(table: Table, headings: list[str]) -> list[RowTimes]:
    """The dates in the columns year, month and day, if the table has them."""
    if not {"year", "month", "day"} <= set(headings):
        return []
    columns = tuple(headings.index(name) for name in ("year", "month", "day"))
    texts = [f"{year:04g}-{month:g}-{day:g}" for year, month, day in table.numbers(columns)]
    try:
        dates = cells.times(texts, day_first=False)
    except cells.CellError as error:
        raise InputError(f"{table.place(error.row)}: {error}") from None
    return [RowTimes((dates - _EPOCH) / np.timedelta64(1, "s"), columns)]


def _choices(table: Table, headings: list[str], readings: list[RowTimes]) -> Iterator[RowTimes]:
    """Each way to tell the time. A bare date takes a time of day, an hour or a period with it."""
    of_day = [reading for reading in readings if reading.kind == "time of day"]
    if len(of_day) == len(readings):
        yield from (_over_midnights(table, reading) for reading in of_day[:1])
    for dates in (reading for reading in readings if reading.kind == "date"):
        if np.any(dates.times % _DAY_S):
            yield dates
        elif of_day:
            times, columns = dates.times + of_day[0].times, dates.columns + of_day[0].columns
            yield RowTimes(times, columns, assumptions=of_day[0].assumptions)
        else:
            is_repeated = len(np.unique(dates.times)) < len(table)
            numbered = [
                _numbered(table, headings, dates, column)
                for column, heading in enumerate(headings if is_repeated else ())
                if (_HOUR.search(heading) or _PERIOD.search(heading)) and not table.is_time(column)
            ]
            yield from [choice for choice in numbered if choice] or [dates]


def _over_midnights(table: Table, of_day: RowTimes) -> RowTimes:
    """Times of day alone begin a new day where they fall back, unless they are one day shuffled."""
    times = of_day.times
    running = times + _DAY_S * np.cumsum(np.diff(times, prepend=times[0]) < -_DAY_S / 2)
    back = np.flatnonzero(np.diff(running) < -_HOUR_S)
    is_even = len(times) > 2 and not np.diff(running, 2).any()
    if is_even or np.ptp(running) <= np.ptp(times):
        return replace(of_day, times=running)
    if len(np.unique(times)) == len(times):
        return of_day
    if len(back):
        raise InputError(
            f"{table.place(back[0] + 1, of_day.columns[0])}: the times of day are out of order, "
            "and nothing tells which day each belongs to. Add a column of dates."
        )
    return replace(of_day, times=running)


def _numbered(table: Table, headings: list[str], dates: RowTimes, column: int) -> RowTimes | None:
    """Dates with a column that numbers the hours or the periods of each day, if it does so."""
    texts = table.texts(column)
    if not re.fullmatch(r"\d{1,3}(?:[.,]0+)?", texts[0]):
        return None
    numbers = table.column(column)
    days, day_of = np.unique(dates.times, return_inverse=True)
    lasts = np.zeros(len(days))
    np.maximum.at(lasts, day_of, numbers)
    is_hour = bool(_HOUR.search(headings[column]))
    counts = (24,) if is_hour else (48,) if "settlement" in headings[column] else ()
    usual = np.median(lasts)
    count = next((n for n in (*counts, *_PERIODS_A_DAY) if usual <= n * 25 / 24), None)
    if count is None or numbers.min() < 0 or (is_hour and count != 24):
        return None
    base, hourly, step_s = float(numbers.min() > 0), count // 24, _DAY_S / count
    if len(beyond := np.flatnonzero(numbers - base >= count + hourly)):
        raise InputError(
            f"{table.place(beyond[0], column)}: a day of {count} has no '{texts[beyond[0]]}'."
        )
    # A day on which the clocks change is numbered straight through, an hour short or long.
    surplus = (lasts + 1 - base - count) / hourly
    calendar = (days / _DAY_S).astype("datetime64[D]")
    months = calendar.astype("datetime64[M]").astype(int) % 12 + 1
    may_be_short = np.is_busday(calendar, "Sun") & np.isin(months, _MONTHS_OF_CLOCK_CHANGES)
    changes = np.where((surplus == 1) | ((surplus == -1) & may_be_short), surplus, 0)
    changes[-1] = max(changes[-1], 0)
    shifts = _HOUR_S * (np.cumsum(changes) - changes)
    times = dates.times + shifts[day_of] + step_s * (numbers - (0 if is_hour else base))
    found = RowTimes(times, (*dates.columns, column))
    if is_hour and "minute" in headings:
        minutes = headings.index("minute")
        found = RowTimes(times + 60 * table.column(minutes), (*found.columns, minutes))
    if not is_hour:
        found = _assuming(
            found,
            f"{table.title(column)} counts periods of {step_s / 60:g} minutes, of which number "
            f"{base:g} begins at midnight",
        )
    if changes.any():
        found = _assuming(
            found,
            f"the clocks change on {listing(map(str, calendar[changes != 0]))}, where the day is an "
            "hour short or long; all times are given on the clock of the first day",
        )
    return found


def _with_late_midnights(found: RowTimes) -> RowTimes:
    """Some meters close each day with 00:00 under the date of that day, where others write 24:00."""
    midnights = found.times % _DAY_S == 0
    later = found.times + _DAY_S * midnights
    back = np.diff(found.times) < -_DAY_S / 2
    closes = back & midnights[1:] & (np.diff(later) > 0) & (np.diff(later) <= _HOUR_S)
    if found.kind != "date" or not closes.any() or closes.sum() < midnights.sum():
        return found
    if np.mean(np.diff(later) >= 0) < 0.9:
        return found
    return _assuming(replace(found, times=later), "00:00 in the last row of a day is its 24:00")


def _even_steps(found: RowTimes) -> int:
    """The number of steps that are as long as the usual one, which is most on a clock in UTC."""
    gaps = np.diff(np.unique(found.times))
    return int(np.sum(np.isclose(gaps, np.median(gaps), rtol=0.01))) if len(gaps) else 0


def _assuming(found: RowTimes, text: str) -> RowTimes:
    return replace(found, assumptions=(*found.assumptions, text))


def _moment(seconds: float) -> np.datetime64:
    return _EPOCH + np.timedelta64(round(1e3 * seconds), "ms")


def _rounded(step_s: float) -> float:
    return float(round(step_s)) if abs(step_s - round(step_s)) < 1e-3 * step_s else round(step_s, 6)
