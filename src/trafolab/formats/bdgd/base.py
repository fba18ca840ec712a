"""The feeders of a BDGD, and the rows that describe one of them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any

import pyarrow as pa

from trafolab.errors import InputError, suggestion
from trafolab.formats.bdgd.archive import Archive
from trafolab.formats.bdgd.geodatabase import opened
from trafolab.formats.bdgd.layers import LAYERS
from trafolab.formats.bdgd.shapes import vertices
from trafolab.formats.bdgd.split import UNPLACED, pieces_of
from trafolab.formats.output import PathLike
from trafolab.formats.text import note_read
from trafolab.messages import listing

Row = dict[str, Any]

_LAST_LISTED: dict[str, list[str]] = {}


@dataclass(frozen=True)
class FeederData:
    """What a base holds about one feeder."""

    name: str
    year: int
    layers: dict[str, list[Row]]
    """The rows of each layer that the base has, by its name in `LAYERS`."""
    unplaced: Sequence[Row] = ()
    """For each layer with rows that belong to no feeder of the base, their `strays.summary`."""

    def rows(self, layer: str) -> list[Row]:
        """Return the rows of a layer, named with or without "_tab"; none if the base lacks it.

        Each has all the fields of `LAYERS`: a stripped text, a finite float, or None. Where the
        layer has a geometry, "geometry" is a list of (longitude, latitude), or None.
        """
        name = layer.upper().removesuffix("_TAB")
        if name not in LAYERS:
            raise KeyError(layer)
        return self.layers.get(name, [])

    @property
    def absent(self) -> list[str]:
        """The optional layers that the base lacks."""
        return [name for name in LAYERS if name not in self.layers]


def feeders_in(path: PathLike) -> list[str]:
    """Return the codes of a base's feeders, in its order. Only the layer CTMT is read."""
    return list(_feeders(Archive(Path(path))))


def read_feeder(path: PathLike, feeder: str | None) -> FeederData:
    """Return the rows of one feeder, with the conductors and load curves of the whole base.

    A row whose CTMT and transformer disagree, or name no feeder, belongs where it is connected.
    """
    archive = Archive(Path(path))
    note_read(archive.path, archive.identity.encode())
    name = _chosen(archive, feeder)
    pieces = pieces_of(archive, name)
    unplaced = [row for table in pieces.pop(UNPLACED, ()) for row in table.to_pylist()]
    layers = {
        layer: [row for table in tables for row in _rows(archive.path, layer, table)]
        for layer, tables in pieces.items()
    }
    for layer, rows in layers.items():
        owner = LAYERS[layer].owner
        if owner and "CTMT" not in LAYERS[layer].fields:  # Two feeders may use one owner's code.
            codes = {str(row["COD_ID"]).lower() for row in layers.get(owner[1], ())}
            rows[:] = [row for row in rows if str(row[owner[0]]).lower() in codes]
    return FeederData(name, _year(archive.path, layers["BASE"]), layers, unplaced)


def _feeders(archive: Archive) -> list[str]:
    if (feeders := _LAST_LISTED.get(archive.identity)) is None:
        with opened(archive) as base:
            codes = [code for table in base.tables("CTMT") for code in table["COD_ID"].to_pylist()]
        feeders = [code for code in dict.fromkeys(codes) if code]
        if not feeders:
            raise InputError(f"{archive.path} has no feeder: its layer CTMT is empty.")
        _LAST_LISTED.clear()
        _LAST_LISTED[archive.identity] = feeders
    return feeders


def _chosen(archive: Archive, feeder: str | None) -> str:
    path, feeders = archive.path, _feeders(archive)
    if not feeder:
        raise InputError(
            f"{path}: name one of its feeders, as in {path}::{feeders[0]}. It has: "
            f"{listing(feeders, most=len(feeders))}."
        )
    if feeder in feeders:
        return feeder
    alike = [code for code in feeders if code.casefold() == feeder.strip().casefold()]
    if len(alike) != 1:
        raise InputError(f"{path} has no feeder '{feeder}'.{suggestion(feeder, feeders)}")
    return alike[0]


def _rows(path: Path, layer: str, table: pa.Table) -> list[Row]:
    wanted = LAYERS[layer]
    columns = {field: table[field].to_pylist() for field in table.column_names}
    for field in wanted.numbers.split():
        values = columns.get(field, [])
        if values and (
            table[field].type == pa.string() or math.inf in values or -math.inf in values
        ):
            for index, value in enumerate(values):
                try:
                    values[index] = None if value is None else _number(value)
                except ValueError:
                    code = columns["COD_ID"][index] if "COD_ID" in columns else "row"
                    raise InputError(
                        f"{path}: {layer} {code}: {field} must be a number, and is '{value}'."
                    ) from None
    if "geometry" in columns:
        columns["geometry"] = [vertices(shape) for shape in columns["geometry"]]
    fields = [*wanted.fields, *(["geometry"] if wanted.has_geometry else [])]
    filled = [columns.get(field) or repeat(None, len(table)) for field in fields]
    return [dict(zip(fields, row, strict=True)) for row in zip(*filled, strict=True)]


def _number(value: str | float) -> float:
    """Convert a number that may be stored as text, with a decimal point or a decimal comma."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?(\d{1,3}(\.\d{3})+|\d*),\d+", value):
        value = value.replace(".", "").replace(",", ".")
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number


def _year(path: Path, rows: list[Row]) -> int:
    """Return the year in which the base's period ends, or else that in which it starts."""
    for field in ("DAT_FNL", "DAT_INC"):
        for row in rows:
            if found := re.search(r"(?<!\d)(?:19|20)\d\d(?!\d)", row[field] or ""):
                return int(found[0])
    raise InputError(
        f"{path}: the layer BASE gives no year. DAT_INC and DAT_FNL must be dates, such as 31/12/2024."
    )
