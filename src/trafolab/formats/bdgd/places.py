"""What a customer finds at each connection point (PAC) of a feeder."""

from collections.abc import Mapping
from typing import NamedTuple


class Place(NamedTuple):
    """A connection point that has supply."""

    bus: str
    phasors_kv: Mapping[str, complex]
    """The rated voltage to neutral of each phase that reaches it, in the order a, b, c."""
    neutral: str
    """The conductor that a wye returns to: "n" at low voltage, and "g" at medium voltage."""
    transformer: str | None = None
    """The COD_ID of the site that supplies it, or None at medium voltage."""

    @property
    def phases(self) -> str:
        """The phases that reach it, such as "ac"."""
        return "".join(self.phasors_kv)

    def kv_to_neutral(self, phase: str) -> float:
        """Return the rated voltage of a phase. The high leg of a four-wire delta has its own."""
        return round(abs(self.phasors_kv[phase]), 9)

    def kv_between(self, first: str, second: str) -> float:
        """Return the rated voltage between two phases."""
        return round(abs(self.phasors_kv[first] - self.phasors_kv[second]), 9)


Places = Mapping[str, Place]
"""The places by PAC. A PAC that is absent has no supply."""
