"""The course of a load or a generator over time."""

from typing import Annotated

from msgspec import Meta

from trafolab.equipment.parts import Element
from trafolab.equipment.record import Positive, Real


class Profile(Element, frozen=True, kw_only=True):
    """Values that repeat after the last one. Value k, counted from 1, holds at k·`interval_s`."""

    values: Annotated[tuple[Real, ...], Meta(min_length=1)]
    """Multipliers of the rated power."""
    reactive_values: tuple[Real, ...] | None = None
    """Multipliers of the reactive power, if they differ."""
    interval_s: Positive = 3600.0
    """Time between values."""
    hours: tuple[Real, ...] | None = None
    """The time of each value, if they are uneven; the profile is linear between them."""
    actual: bool = False
    """The values are kW and kvar, not multipliers."""

    def _check(self) -> None:
        for field in ("reactive_values", "hours"):
            other = getattr(self, field)
            if other is not None and len(other) != len(self.values):
                self._refuse(f"{field} has {len(other)} entries and values has {len(self.values)}.")
        if self.hours is not None and list(self.hours) != sorted(self.hours):
            self._refuse("hours must not fall.")
