"""Where and when a recording was made."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

_DATE = re.compile(r"([0-9]{1,4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,4})")
_TIME = re.compile(r"([01]?[0-9]|2[0-3]):([0-5]?[0-9]):([0-6]?[0-9](?:\.[0-9]*)?)")
_UNDATED_DEVICE = "trafolab"
"""A simulation that trafolab saved has no date, whatever its file must state."""


class Origin(NamedTuple):
    """What a file says of its recording. It need not say anything."""

    station: str | None = None
    device: str | None = None
    started: datetime | None = None
    """The time of the first sample, by the recorder's clock."""
    doubt: str | None = None
    """How a date that may be read in two ways was taken."""


def comtrade_origin(head: list[str], stamp: list[str]) -> Origin:
    """Return the origin in the fields of the first line of a configuration, and of its first date.

    The revision of 1991, which states no year, has the month first. Later ones have the day first.
    """
    station, device, revision = [*head, "", "", ""][:3]
    origin = Origin(station or None, device or None)
    date, time = [*stamp, "", ""][:2]
    day, clock = _DATE.fullmatch(date), _TIME.fullmatch(time)
    if device == _UNDATED_DEVICE or not (day and clock):
        return origin
    first, second, last = map(int, day.groups())
    is_day_first = revision not in ("", "1991")
    year = last if len(day[3]) > 2 else last + (2000 if last < 70 else 1900)
    orders = [(year, second, first), (year, first, second)][:: 1 if is_day_first else -1]
    dates = []
    for order in [(first, second, last)] if len(day[1]) == 4 else dict.fromkeys(orders):
        try:
            start = datetime(*order, int(clock[1]), int(clock[2]))
            dates.append(start + timedelta(seconds=float(clock[3])))
        except (ValueError, OverflowError):
            continue
    doubt = (
        f"the {'day' if is_day_first else 'month'} first in {date}, as its COMTRADE revision has it"
    )
    return origin._replace(started=next(iter(dates), None), doubt=doubt if len(dates) > 1 else None)
