"""The factors that scale a shared profile to the energy that a device has in each month."""

from collections.abc import Iterable

import numpy as np

from trafolab.equipment.loads.load import PowerDevice
from trafolab.equipment.loads.profile import Profile
from trafolab.errors import InputError, suggestion
from trafolab.numerics.arrays import Indices, Reals


def year_s(start: str) -> float:
    """Return the length of the twelve months from that of a date."""
    month = np.datetime64(start[:7], "M")
    return float(((month + np.timedelta64(12, "M")).astype("datetime64[s]") - month).astype(int))


def months_of(profile: Profile) -> Indices:
    """Return the month, from 0 for January, of each interval in the period of a profile with a start."""
    middles = (np.arange(profile._count) + 0.5) * profile.interval_s
    moments = np.datetime64(profile.start, "s") + middles.astype("timedelta64[s]")
    return np.asarray(moments.astype("datetime64[M]").astype(np.intp) % 12)


class MonthlyScales:
    """Turns `monthly_kwh` into the kW for each unit of a profile."""

    def __init__(self, profiles: Iterable[Profile]) -> None:
        self._profiles = {profile.name: profile for profile in profiles}
        self._hours: dict[str, Reals] = {}

    def of(self, device: PowerDevice, followed: Profile) -> Reals | None:
        """Return the factor of `followed` in each month, or None if `kw` scales that profile."""
        name = str(device.yearly)
        if name not in self._hours:
            self._hours[name] = self._full_load_hours(name)
        if followed.start is None:
            return None
        _check_is_shape(followed)
        hours, kwh = self._hours[name], np.array(device.monthly_kwh)
        if hours.all():
            return np.asarray(kwh / hours)
        if len(empty := np.flatnonzero((hours == 0) & (kwh != 0))):
            raise InputError(
                f"monthly_kwh gives it energy in month {empty[0] + 1}, and profile '{name}' has none."
            )
        return np.asarray(kwh / np.where(hours, hours, 1))

    def _full_load_hours(self, name: str) -> Reals:
        """Return the integral of a yearly profile over each month."""
        if name not in self._profiles:
            raise InputError(f"there is no profile '{name}'.{suggestion(name, self._profiles)}")
        profile = self._profiles[name]
        _check_is_shape(profile)
        start = profile.start or ""
        if not start.endswith("-01") or abs(profile._period_s - year_s(start)) > 1e-3:
            raise InputError(
                f"monthly_kwh needs a yearly profile of twelve whole months, and '{name}' is not. "
                "Give it a start on the first of a month, and values for a year."
            )
        values = profile._at((np.arange(profile._count) + 1.0) * profile.interval_s)
        return np.asarray(np.bincount(months_of(profile), values, 12) * profile.interval_s / 3600)


def _check_is_shape(profile: Profile) -> None:
    if profile.actual or profile.reactive_values or profile.hours:
        raise InputError(
            f"monthly_kwh cannot scale profile '{profile.name}', which has actual, reactive_values "
            "or hours."
        )
