"""The kind of each day of a base's year: a working day, a Saturday, or a Sunday or holiday."""

from datetime import date, timedelta

DAY_TYPES = ("DU", "SA", "DO")
"""The values of TIP_DIA, in the order of the typical days of a profile."""
WORKING_DAY, SATURDAY, SUNDAY = 1, 2, 3

_FIXED_HOLIDAYS = ((1, 1), (4, 21), (5, 1), (9, 7), (10, 12), (11, 2), (11, 15), (12, 25))
_FROM_EASTER = (-47, -2, 60)
"""Carnival Tuesday, Good Friday and Corpus Christi."""


def easter(year: int) -> date:
    """Return Easter Sunday of the Gregorian calendar: the Sunday after the paschal full moon."""
    golden, century = year % 19 + 1, year // 100 + 1
    epact = (11 * golden + 20 + (8 * century + 5) // 25 - 5 - (3 * century // 4 - 12)) % 30
    epact += epact == 24 or (epact == 25 and golden > 11)
    full_moon = date(year, 3, 21) + timedelta((23 - epact) % 30)
    return full_moon + timedelta(7 - full_moon.isoweekday() % 7)


def holidays(year: int) -> set[date]:
    """Return the national holidays, with Carnival and Corpus Christi. 20 November is one from 2024."""
    fixed = [*_FIXED_HOLIDAYS, *([(11, 20)] if year >= 2024 else [])]
    moving = (easter(year) + timedelta(days) for days in _FROM_EASTER)
    return {*(date(year, month, day) for month, day in fixed), *moving}


def dates_of(year: int) -> list[date]:
    first = date(year, 1, 1)
    return [first + timedelta(day) for day in range((date(year + 1, 1, 1) - first).days)]


def day_types(year: int) -> tuple[int, ...]:
    """Return the typical day of each day of a year, counted from 1 in `DAY_TYPES`."""
    free, weekend = holidays(year), {6: SATURDAY, 7: SUNDAY}
    return tuple(
        SUNDAY if day in free else weekend.get(day.isoweekday(), WORKING_DAY)
        for day in dates_of(year)
    )
