"""The clock that gives the time of each step of a profile."""

from datetime import timedelta, timezone
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafolab.errors import InputError
from trafolab.numerics.arrays import Indices, Reals

ASSUMED_STEP_S = 3600.0
MAX_STEPS = 10_000_000
DAY_S = 86400.0
_EPOCH = np.datetime64(0, "us")


class Clock(NamedTuple):
    """The time of each step of a profile. Without dates, `first_hour` replaces `first_time`."""

    step_s: float | None = None
    first_hour: float = 0.0
    first_time: np.datetime64 | None = None
    basis: Literal["rows", "elapsed", "hours", "clock"] = "hours"
    """What gives the times of the steps: only their order, the minutes or seconds since a start, the
    hours since a midnight, or dates and times of day."""
    is_ending: bool = False
    """Whether the time of a step is known to mark its end."""
    utc_offset_min: int | None = None
    is_typical: bool = False
    """Whether the dates belong to a typical year, so that the year itself is meaningless."""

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

    def step_columns(self, steps: Indices) -> dict[str, Any]:
        """Return the first two columns of a table of steps: their numbers and their times."""
        return {"step": steps, self.time_name: self.times(steps)}

    def hours(self, steps: Indices) -> Reals:
        """Return the hours from the midnight before the first step to some steps."""
        first = self.first_hour
        if self.first_time is not None and not first:
            midnight = self.first_time.astype("datetime64[D]")
            first = (self.first_time - midnight) / np.timedelta64(1, "h")
        return np.asarray(first + steps * self.step_h)

    def months(self, steps: Indices) -> NDArray[np.datetime64]:
        """Return the month in which each of some dated steps lies."""
        moments = self.times(steps) - np.timedelta64(int(self.is_ending), "us")
        return np.asarray(moments.astype("datetime64[M]"))

    def place(self, step: int) -> str:
        """Return how an input error names a step: by its date, or else by its number."""
        return f"step {step}" if self.first_time is None else self.label(step)

    def label(self, step: int) -> str:
        """Return how a result names a step: by its date, as "day 53, 18:00", or by its number."""
        time = self.times(np.array(step))
        if self.first_time is not None:
            return str(time.astype("datetime64[s]")).replace("T", " ").removesuffix(":00")
        return day_and_time(float(time)) if self.step_s else f"step {step}"


def day_and_time(hours: float) -> str:
    """Format the hours since the first midnight as "day 53, 18:00". Later midnights are shown as
    24:00."""
    days, ms = divmod(round(3.6e6 * hours), 86_400_000)
    if days > 0 and not ms:
        days, ms = days - 1, 86_400_000
    text = f"day {days + 1}, {ms // 3_600_000:02}:{ms // 60_000 % 60:02}"
    seconds = ms % 60_000 / 1e3
    return f"{text}:{'0' if seconds < 10 else ''}{seconds:g}" if seconds else text


def check_step_s(step_s: object) -> None:
    """Refuse a step that is not a plausible number of seconds."""
    if not (isinstance(step_s, Real) and 1e-3 <= float(step_s) <= 1e8):
        raise InputError(f"step_s = {step_s!r}: expected seconds, from 0.001 to 1e8.")


def seconds_of(moments: Any) -> Reals:
    """Return dates and times as the seconds since 1970."""
    return np.asarray((moments - _EPOCH) / np.timedelta64(1, "s"))


def moments_of(seconds: Reals) -> NDArray[np.datetime64]:
    """Return the seconds since 1970 as dates and times."""
    return np.asarray(_EPOCH + np.rint(1e3 * seconds).astype("timedelta64[ms]"))


def zone_name(minutes: int) -> str:
    """Return an offset from UTC as "UTC-07:00"."""
    return str(timezone(timedelta(minutes=minutes)))
