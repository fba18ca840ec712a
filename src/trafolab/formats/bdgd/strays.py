"""Rows whose feeder is in doubt, and the feeder that their connection points give them.

A stray names no feeder of the base, or names one feeder and a transformer of another.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

_POINTS = ("PAC", "PAC_1", "PAC_2", "PAC_3", "PAC_INI")
_NAMED = 5


class Strays:
    """Collects them while a base is split, and places them when all other rows are known."""

    def __init__(self) -> None:
        self._tables: list[tuple[str, pa.Table]] = []
        self._claims: list[tuple[str | None, str | None]] = []
        """For each row, the feeder of its transformer and the one that it states."""
        self._leads_to: list[list[str]] = []
        self._at: defaultdict[str, list[int]] = defaultdict(list)

    def add(self, layer: str, table: pa.Table, owners: pa.Array, stated: pa.Array) -> None:
        self._tables.append((layer, table))
        self._claims += zip(owners.to_pylist(), stated.to_pylist(), strict=True)
        fields = [field for field in (*_POINTS, "P_N_OPE") if field in table.column_names]
        for row in table.select(fields).to_pylist():
            is_open = row.pop("P_N_OPE", None) in ("A", "a")
            points = [point.lower() for point in row.values() if point and point != "0"]
            for point in points:
                self._at[point].append(len(self._leads_to))
            self._leads_to.append([] if is_open else points)

    def placed(
        self, others: Iterable[tuple[str, pa.Table]]
    ) -> Iterator[tuple[str, pa.Table, pa.Array]]:
        """Yield each layer and table with the feeder of each row, or null if nothing gives it one.

        `others` are the rows that are not in doubt, with their feeders.
        """
        if not self._claims:
            return
        touched = [
            (point, feeder)
            for feeder, table in others
            if "PAC" not in table.column_names  # A customer supplies nothing.
            for field in _POINTS
            if field in table.column_names
            for point in sorted(self._at.keys() & pc.utf8_lower(table[field]).to_pylist())
        ]
        found: dict[int, str] = {}
        for choices in (1, 2):  # The transformer's feeder has the first choice.
            queue = deque(touched)
            while queue:
                point, feeder = queue.popleft()
                for row in self._at[point]:
                    claims = self._claims[row]
                    if row not in found and (feeder in claims[:choices] or not any(claims)):
                        found[row] = feeder
                        beyond = [(end, feeder) for end in self._leads_to[row] if end != point]
                        queue += beyond
                        touched += beyond
        feeders = pa.array(
            [found.get(row, claims[0]) for row, claims in enumerate(self._claims)], pa.string()
        )
        start = 0
        for layer, table in self._tables:
            yield layer, table, feeders[start : start + len(table)]
            start += len(table)


def summary(layer: str, table: pa.Table) -> pa.Table:
    """Return one row with the count, the first codes and the energy of rows without a feeder."""
    codes = table["COD_ID"][:_NAMED].to_pylist() if "COD_ID" in table.column_names else []
    months = [table[field] for field in table.column_names if field.startswith("ENE_")]
    is_known = months and all(pa.types.is_floating(month.type) for month in months)
    kwh = sum(pc.sum(month).as_py() or 0.0 for month in months) if is_known else None
    row = {"layer": layer, "count": len(table), "codes": ", ".join(filter(None, codes)), "kwh": kwh}
    return pa.Table.from_pylist([row])
