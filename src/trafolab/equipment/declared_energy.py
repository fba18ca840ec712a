"""The energy that a utility declares for a network, for comparison with a year's power flows."""

from collections.abc import Iterable
from typing import Annotated
from zlib import crc32

import msgspec
from msgspec import Meta

from trafolab.equipment.parts import Element
from trafolab.equipment.record import Monthly, NonNegative


class DeclaredEnergy(Element, frozen=True, kw_only=True):
    """The supply and the losses that the utility declares for one calendar year.

    It changes no calculation. A time series of yearly profiles that start in that year sets its own
    energies beside these, in its table `declared`.
    """

    year: Annotated[int, Meta(ge=1900, le=2200)]
    """The calendar year."""
    supply_kwh: Monthly | None = None
    """The energy that the sources supplied in each month, from January."""
    losses_kwh: NonNegative | None = None
    """The technical losses of the whole year."""
    checksum: Annotated[int, Meta(ge=0)] | None = None
    """Set by a reader, from the other elements. If they no longer match it, the result says that the
    case has changed."""

    def _check(self) -> None:
        if self.supply_kwh is None and self.losses_kwh is None:
            self._refuse("give supply_kwh or losses_kwh.")


def checksum_of(elements: Iterable[Element]) -> int:
    """Return a number that changes with any element but a declaration, and not with their order."""
    encode = msgspec.msgpack.Encoder().encode
    return sum(crc32(encode(e)) for e in elements if not isinstance(e, DeclaredEnergy)) % 2**32
