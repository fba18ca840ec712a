"""The clock of profiles that have a start date, and the devices that they scale month by month."""

from collections.abc import Callable

import numpy as np

from trafolab.equipment.loads.load import PowerDevice
from trafolab.equipment.loads.monthly import MonthlyScales
from trafolab.equipment.loads.profile import DAY_S, Profile
from trafolab.errors import InputError
from trafolab.formats.tables.profile_times import Clock
from trafolab.network.network import Network
from trafolab.numerics.arrays import Indices, Reals
from trafolab.studies.series.schedule import Binding


def start_of(profiles: list[Profile]) -> str | None:
    """Return the date on which the longest profile that has one begins. Single days just repeat."""
    dated = sorted((p for p in profiles if p.start), key=lambda profile: -profile._period_s)
    for other in dated[1:]:
        if other.start != dated[0].start and other._period_s > DAY_S:
            raise InputError(
                f"{dated[0].label} starts on {dated[0].start} and {other.label} on {other.start}. "
                "Profiles that run together need the same start."
            )
    return dated[0].start if dated else None


def clock_from(start: str, step_s: float) -> Clock:
    """Return the clock whose first step ends one step after the midnight that begins `start`."""
    first_time = np.datetime64(start, "us") + np.timedelta64(round(1e6 * step_s), "us")
    return Clock(step_s, step_s / 3600, first_time, "clock", is_ending=True)


def bind_monthly(
    network: Network, followed: dict[int, Profile], bindings: dict[int, Binding], width: int
) -> tuple[Indices, Reals]:
    """Bind each device with `monthly_kwh` to a column of kW of its own, after the `width` shared ones.

    Return the shared column that each column follows, and its factors as months × columns.
    """
    elements, monthly = tuple(network.elements), MonthlyScales(network.all(Profile))
    picks, scales = list(range(width)), [np.ones(12)] * width
    for position, profile in followed.items():
        device = elements[position]
        if isinstance(device, PowerDevice) and device.monthly_kwh:
            with network._naming(device):
                factors = monthly.of(device, profile)
            if factors is not None:
                shared, column = bindings[position], len(picks)
                bindings[position] = Binding(column, -1 if shared.reactive < 0 else column, True)
                picks.append(shared.active)
                scales.append(factors)
    return np.array(picks, np.intp), np.ascontiguousarray(np.reshape(scales, (-1, 12)).T)


def by_month(
    shared: Callable[[int, int], Reals],
    clock: Clock,
    picks: Indices,
    scales: Reals,
    first: int,
    last: int,
) -> Reals:
    """Return `Schedule.multipliers`, from the `shared` ones and what `bind_monthly` gives."""
    table = shared(first, last).take(picks, axis=1)
    table *= scales[clock.months(np.arange(first, last)).astype(int) % 12]
    return table
