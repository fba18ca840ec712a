"""The curve that solar generators follow, since a BDGD gives them none."""

import numpy as np

from trafolab.numerics.arrays import Reals

_MIDDLE_DAYS = np.array([17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344])
"""The day of the year whose sun is the mean of each month (Klein, 1977)."""


def solar_days(latitude_deg: float) -> Reals:
    """Return months × 24 hours: the mean sine of the sun's elevation, with solar noon at 12:00.

    The declination is Cooper's (1969).
    """
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + _MIDDLE_DAYS[:, None]) / 365)
    hour_angle = np.radians(15 * ((np.arange(24 * 60) + 0.5) / 60 - 12))
    latitude = np.radians(latitude_deg)
    sine = np.sin(latitude) * np.sin(declination)
    sine = sine + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.maximum(sine, 0).reshape(12, 24, 60).mean(axis=2))
