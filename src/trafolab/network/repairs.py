"""What an import has repaired in its data, and the customers that it could not connect."""

from typing import NamedTuple


class Repair(NamedTuple):
    """One row of the table of repairs."""

    kind: str
    """ "repaired", or "disconnected" for a customer that is left out."""
    origin: str
    subject: str
    found: str
    done: str
    energy_kwh: float | None = None
    """The energy in a year of the customer or generator that it is about."""


REPAIRED, DISCONNECTED = "repaired", "disconnected"
