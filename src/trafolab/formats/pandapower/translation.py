"""What the translations of all tables share: the buses, the names, and which buses are joined."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from trafolab.equipment.bus import Bus
from trafolab.equipment.lines.line import Switch
from trafolab.equipment.parts import Element
from trafolab.errors import InputError
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.pandapower.tables import Row, Tables
from trafolab.messages import tr

Kind = TypeVar("Kind", bound=Element)

MAX_PARALLEL = 100
MAX_COPIES = 20_000
"""The most branches that `parallel` may add to a network."""
EARTH = None
"""Stands for the ground among the buses that zero-sequence current can pass between."""


class Place(NamedTuple):
    """A bus, with its nominal voltage."""

    name: str
    kv: float
    in_service: bool = True


class Groups:
    """Disjoint sets, which grow as their members are joined."""

    def __init__(self) -> None:
        self._parents: dict[Hashable, Hashable] = {}

    def root(self, member: Hashable) -> Hashable:
        parents = self._parents
        while (parent := parents.get(member, member)) != member:
            parents[member] = parents.get(parent, parent)
            member = parents[member]
        return member

    def join(self, one: Hashable, other: Hashable) -> None:
        self._parents[self.root(one)] = self.root(other)


class Translation:
    """The state of one import."""

    def __init__(self, tables: Tables, builder: ImportBuilder, file: str) -> None:
        self.tables, self.builder, self.file = tables, builder, file
        self.fused = Groups()
        """The buses that closed switches make one."""
        self.zero_paths = Groups()
        self.links: list[tuple[str, str, str]] = []
        """The row and two of the buses of each branch."""
        self.open_switches: defaultdict[tuple[str, float], dict[float, Row]] = defaultdict(dict)
        """By the `et` and the index of a branch, and then by the index of the bus."""
        self._filled: set[tuple[str, str]] = set()
        self._places: dict[Any, Place] = {}
        self._name_counts: dict[str, Counter[str]] = {}

    def origin(self, row: Row) -> str:
        return f"{self.file}: {row}"

    def each(self, table: str, translate: Callable[["Translation", Row], None]) -> None:
        """Translate the rows that are in service. A mistake in one is refused at that row."""
        for row in self.tables.rows(table):
            try:
                if table == "bus" or row.flag("in_service", True):
                    translate(self, row)
            except InputError as error:
                self.builder.refuse(self.origin(row), str(error))
            except ArithmeticError:
                text = "its values give no finite model; look for a zero or a wrong unit."
                self.builder.refuse(self.origin(row), text)

    def name_of(self, row: Row) -> str:
        """Return its name if no other row of its table has that, or else one from its index."""
        if row.table not in self._name_counts:
            names = (other.text("name") for other in self.tables.rows(row.table))
            self._name_counts[row.table] = Counter(names)
        counts, name = self._name_counts[row.table], row.text("name")
        if name and counts[name] == 1:
            return name
        name = str(row.index) if row.table == "bus" else str(row)
        return f"{row.table} {name}" if counts[name] == 1 else name

    def make(self, kind: type[Kind], row: Row, suffix: str = "", /, **fields: Any) -> Kind:
        name = f"{self.name_of(row)} {suffix}".strip()
        return self.builder.make(kind, self.origin(row), name=name, **fields)

    def warn(self, row: Row, text: str) -> None:
        """Warn at the first row that the text applies to."""
        self.builder.problems.warn_once(self.file, str(row), text)

    def filled(self, row: Row, column: str, default: float) -> float:
        """Return a number, and report an empty cell in a column that its table has as a repair."""
        if (
            column in row.columns
            and column not in row.values
            and (str(row), column) not in self._filled
        ):
            self._filled.add((str(row), column))
            found, done = (
                tr("{column} is empty", column=column),
                tr("set to {value:g}", value=default),
            )
            self.builder.repair(self.origin(row), self.name_of(row), found, done)
        return row.number(column, default)

    def copies(self, row: Row) -> int:
        """Return how many equal branches lie in parallel."""
        count = row.positive("parallel", 1)
        if count > MAX_PARALLEL or not count.is_integer():
            raise InputError(
                f"parallel is {count:g}, and must be a whole number up to {MAX_PARALLEL}."
            )
        return int(count)

    def check_parallel_total(self) -> None:
        """Refuse a network that `parallel` would make huge, before any branch is made."""
        added = 0
        for row in (*self.tables.rows("line"), *self.tables.rows("trafo")):
            with suppress(InputError):  # The row itself is refused later.
                added += (self.copies(row) - 1) * row.flag("in_service", True)
        if added > MAX_COPIES:
            raise InputError(
                f"parallel adds {added:,} lines and transformers, and the limit is {MAX_COPIES:,}."
            )

    def add_bus(self, row: Row, coordinates: Row | None) -> None:
        kv, name = row.positive("vn_kv"), self.name_of(row)
        if in_service := row.flag("in_service", True):
            x, y = _point(row, coordinates)
            name = self.make(Bus, row, kv=kv, x=x, y=y).name
        self._places[row.index] = Place(name, kv, in_service)

    def place(self, row: Row, column: str = "bus") -> Place:
        if (index := row.number(column)) not in self._places:
            raise InputError(f"{column} is {index:.15g}, and table 'bus' has no such index.")
        return self._places[index]

    def inner_place(self, row: Row, suffix: str, kv: float) -> Place:
        """Add a bus that pandapower has only while it calculates."""
        return Place(self.make(Bus, row, suffix, kv=kv).name, kv)

    def opening(self, row: Row, et: str, column: str) -> Row | None:
        """Return the open switch at one end of a branch, if there is one."""
        return self.open_switches[et, row.index].pop(row.number(column), None)

    def terminal(self, row: Row, et: str, column: str) -> Place:
        """Return the bus of one end of a branch, which is a new one if that end is open."""
        place, switch = self.place(row, column), self.opening(row, et, column)
        if place.in_service and switch is None:
            return place
        end = self.inner_place(row, column.removesuffix("_bus"), place.kv)
        if place.in_service and switch is not None:
            self.make(Switch, switch, from_bus=place.name, to_bus=end.name, closed=False)
        return end

    def link(self, row: Row, one: str, other: str, *, passes_zero: bool = True) -> None:
        self.links.append((str(row), one, other))
        if passes_zero:
            self.zero_paths.join(one, other)

    def is_earthed(self, place: Place) -> bool:
        return self.zero_paths.root(place.name) == self.zero_paths.root(EARTH)


def _point(bus: Row, coordinates: Row | None) -> tuple[float | None, float | None]:
    """Return the coordinates of a GeoJSON point, or of a row of the older table `bus_geodata`."""
    for row in filter(None, (bus, coordinates)):
        # Coordinates change no answer, so those that cannot be read are left out.
        with suppress(InputError, ValueError, TypeError, LookupError, RecursionError):
            if (geo := row.values.get("geo")) is not None:
                x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
                row = Row(row.table, row.index, {"x": x, "y": y})
            return row.number("x"), row.number("y")
    return None, None
