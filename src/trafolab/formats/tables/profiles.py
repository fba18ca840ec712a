"""Tables of profiles: columns of times, if there are any, and a column of values for each name."""

import os
import re
from functools import cached_property
from typing import Any, Literal

import numpy as np

from trafolab.errors import InputError, listing
from trafolab.formats.tables import cells
from trafolab.formats.tables.profile_steps import Stepped, Steps
from trafolab.formats.tables.profile_times import Clock, row_times
from trafolab.formats.tables.reader import Table, read_table
from trafolab.numerics.arrays import Reals

_LOAD = re.compile(r"(?!.*forecast)(?:.*(?:load|demand|carga|total|[km]w)|nd$)", re.IGNORECASE)
"""The headings that a message offers first as the column of a system's load."""


def read_profiles(
    source: Any,
    *,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    column: str | None = None,
    repair: bool = False,
    aside: str | None = None,
) -> "ProfileTable":
    """Read profiles from a file, a data frame or a mapping of names to arrays.

    The column `aside`, if there is one of that name, holds something other than load.
    """
    if isinstance(source, str | os.PathLike):
        table = read_table(source, decimal=decimal, day_first=day_first, sheet=sheet)
    else:
        table = _table_of(source, decimal, day_first)
    return ProfileTable(table, None if column is None else str(column), repair, aside)


class ProfileTable:
    """Columns of values on even steps. They are read once the headings are known to be right.

    A chosen column stands alone, as multipliers of all loads that reach 1 at its peak.
    """

    def __init__(self, table: Table, chosen: str | None, repair: bool, aside: str | None) -> None:
        self.name, self._table, self._chosen, self._repair = table.name, table, chosen, repair
        self._times, timing = row_times(table)
        self._untimed = [k for k in range(table.width) if k not in timing]
        found = None if aside is None else table.find(aside)
        self._aside = [k for k in self._untimed if k == found]
        self._untimed = [k for k in self._untimed if k != found]
        if not self._untimed:
            besides = f" besides '{aside}'" * len(self._aside)
            raise InputError(f"{table.name} has times but no column of values{besides}.")
        if not table.header and (len(self._untimed) > 1 or chosen is not None):
            raise InputError(
                f"{table.name} has no header. Add a first row that names each column: its load or "
                "generator, or the name given as --column."
            )
        self._columns = self._untimed if chosen is None else [self._find(chosen)]
        self.headings = tuple(table.header[k] for k in self._columns) if table.header else ()
        """Empty if the table has one column of values and no header."""
        self.units = tuple(table.units[k] if table.units else "" for k in self._columns)
        """What a row of units says below each heading, or ""."""
        if chosen is not None:
            self.headings, self.units = ("all.loads",), ("pu",)

    @property
    def clock(self) -> Clock:
        """The time of each step."""
        return self._unscaled.clock

    def values(self) -> Reals:
        """Steps × headings."""
        return self._stepped.values[:, : len(self._columns)]

    def keep_one(self) -> bool:
        """Pass over any columns of text, and say whether that leaves just one."""
        if len(self._columns) > 1:
            self._columns = self._numeric() or self._columns
        return len(self._columns) == 1

    def as_written(self) -> tuple[str, Reals]:
        """Return the heading and unit of the first column, and its values without any scaling."""
        return self._heading(self._columns[0]), self._unscaled.values[:, 0]

    def aside(self) -> tuple[str, Reals] | None:
        """Return the heading and unit of the column that was set aside, and its values."""
        return next(((self._heading(k), self._unscaled.values[:, -1]) for k in self._aside), None)

    def choices(self) -> str:
        """Return the columns of numbers, as a message lists them."""
        return listing(map(self._table.title, self._numeric()), most=12)

    def _heading(self, column: int) -> str:
        return " ".join(
            row[column] for row in (self._table.header, self._table.units) if row
        ).strip()

    @property
    def assumptions(self) -> tuple[str, ...]:
        """How the columns and the times were taken."""
        return (*(self._times.assumptions if self._times else ()), *self._stepped.assumptions)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was repaired, with how many and where."""
        return self._unscaled.warnings

    def flags_to_follow(self, heading: str) -> str:
        """The flags with which a column drives all loads: `heading`, or one more like a load."""
        titles = self._table.header
        numeric = sorted(
            self._numeric(), key=lambda k: (not _LOAD.match(titles[k]), titles[k] != heading)
        )
        if not numeric:
            return ""
        is_whole = not any(map(cells.is_missing, self._table.texts(numeric[0])))
        is_whole = is_whole and Steps(self._table, self._times, ()).are_even
        name = titles[numeric[0]]
        word = name if re.fullmatch(r"\w+", name) else f'"{name}"'
        return f"--column {word}" + " --repair" * (self._repair or not is_whole)

    @cached_property
    def _others(self) -> list[int]:
        return [k for k in self._untimed if k not in self._columns]

    @cached_property
    def _unscaled(self) -> Stepped:
        steps = Steps(self._table, self._times, self._others)
        return (steps.repaired if self._repair else steps.as_written)(self._columns + self._aside)

    @cached_property
    def _stepped(self) -> Stepped:
        stepped, others = self._unscaled, self._others
        if self._chosen is None:
            return stepped
        title, peak = self._table.title(self._columns[0]), float(stepped.values[:, 0].max())
        if peak <= 0:
            raise InputError(
                f"{self.name}: column {title} has no value above zero, so no peak to scale the "
                "loads by. Choose another column, or change its sign if it counts load as negative."
            )
        notes = [f"column {title} drives all loads, and its peak of {peak:g} is their rated power"]
        notes += [f"columns left out: {listing(map(self._table.title, others))}"] * bool(others)
        return stepped._replace(
            values=stepped.values / peak, assumptions=(*notes, *stepped.assumptions)
        )

    def _find(self, name: str) -> int:
        found = self._table.find(name)
        if found in self._untimed:
            return found
        titles = [self._table.title(column) for column in self._numeric()]
        near = [title for title in titles if name.casefold() in title.casefold()]
        cause = f" has no column '{name}'" if found is None else f": column '{name}' holds times"
        choice = f" Choose from {listing(near or titles, most=12)}." if titles else ""
        raise InputError(f"{self.name}{cause}.{choice}")

    def _numeric(self) -> list[int]:
        """The named columns that begin with a number, then those that begin with a gap."""
        firsts = {k: self._table.first_text(k) for k in self._untimed if self._table.header[k]}
        gaps = [k for k, text in firsts.items() if cells.is_missing(text)]
        return [k for k, text in firsts.items() if k not in gaps and cells.is_value(text)] + gaps


def _table_of(source: Any, decimal: str | None, day_first: bool | None) -> Table:
    if not hasattr(source, "items"):
        raise InputError(
            "profiles must be a file, a data frame, a mapping of names to arrays, 'daily' or "
            "'yearly'. Give a bare array as load_scale."
        )
    if getattr(source, "ndim", 2) == 1:
        source = source.to_frame("loads" if source.name is None else source.name)
    named = [(str(name), np.asarray(values)) for name, values in source.items()]
    if (index := getattr(source, "index", None)) is not None and len(index):
        if index.dtype.kind not in "iuf":
            named.insert(0, (str(index.name or "time"), np.asarray(index)))
        elif index.name is not None:
            named.insert(0, (str(index.name), np.asarray(index)))
    if not named or not named[0][1].size:
        raise InputError("profiles is empty; expected a value for each step.")
    count = named[0][1].size
    for name, values in named:
        if values.shape != (count,):
            raise InputError(
                f"profiles: '{name}' has the shape {values.shape}; expected {count} values, one for "
                "each step."
            )
    header, columns = zip(*named, strict=True)
    rows = range(1, count + 1)
    return Table("profiles", header, rows, decimal=decimal, day_first=day_first, columns=columns)
