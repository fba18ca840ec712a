"""What an import has repaired in its data, and the customers that it could not connect."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from trafolab.messages import tr, trn

REPAIRED, DISCONNECTED = "repaired", "disconnected"


class Repair(NamedTuple):
    """One row of the table of repairs. `results.repairs` says what each column means."""

    kind: str
    origin: str
    subject: str
    found: str
    done: str
    energy_kwh: float | None = None


def repair_columns(repairs: Sequence[Repair]) -> dict[str, Any]:
    """Return the table as columns, with NaN where there is no energy."""
    columns = {name: [row[k] for row in repairs] for k, name in enumerate(Repair._fields)}
    energies = [float("nan") if row.energy_kwh is None else row.energy_kwh for row in repairs]
    return {**columns, "energy_kwh": energies}


def repair_sentences(repairs: Sequence[Repair]) -> list[str]:
    """Return the counts of the repairs and of the disconnected customers, where there are any."""
    customers = [row for row in repairs if row.kind == DISCONNECTED]
    count = len(repairs) - len(customers)
    repaired = trn(
        "The import made {count:,} repair to the data.",
        "The import made {count:,} repairs to the data.",
        count,
    )
    return [*([repaired] if count else []), *([_left_out(customers)] if customers else [])]


def repair_warnings(repairs: Sequence[Repair]) -> list[str]:
    """Return the one warning that every result of an imported case gives, if anything was repaired."""
    where = tr("The table of repairs lists each: see trafolab check, or network.repairs in Python.")
    return [" ".join([*repair_sentences(repairs), where])] if repairs else []


def unsupplied_sentence(repairs: Sequence[Repair]) -> str:
    """Return the sentence on the disconnected customers, or "" if none of them may draw energy."""
    customers = [row for row in repairs if row.kind == DISCONNECTED]
    return _left_out(customers) if any(row.energy_kwh != 0 for row in customers) else ""


def _left_out(customers: Sequence[Repair]) -> str:
    known = [row.energy_kwh for row in customers if row.energy_kwh is not None]
    if len(known) < len(customers):
        return trn(
            "The import left out {count:,} customer that has no supply.",
            "The import left out {count:,} customers that have no supply.",
            len(customers),
        )
    return trn(
        "The import left out {count:,} customer that has no supply, with {kwh:,.0f} kWh a year.",
        "The import left out {count:,} customers that have no supply, with {kwh:,.0f} kWh a year.",
        len(customers),
        kwh=sum(known),
    )
