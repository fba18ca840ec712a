"""The tables of a pandapower network as plain rows.

The JSON names a module and a class beside each value. Those are only compared as text: nothing is
imported, called or unpickled.
"""

import json
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from trafolab.equipment.record import LARGEST
from trafolab.errors import InputError
from trafolab.formats.text import read_text

MAX_BYTES = 2**28
"""The largest file that is read: 256 MiB."""
NEWEST_FORMAT = 3, 3
"""The `format_version` that pandapower 3.5 writes."""
_FRAMES = "DataFrame", "GeoDataFrame"
_UPPER_LIMITS = "max_", "in_ka", "s_sc_"
_SAVE_AGAIN = "Open it in pandapower 2 or 3, and save it again with to_json."


def _shown(value: Any) -> str:
    return repr(value)[:40]


@dataclass(frozen=True)
class Row:
    """One row of a table. `values` has no entry for an empty cell."""

    table: str
    index: Any
    values: Mapping[str, Any]
    columns: Collection[str] = ()
    """Those of its table, which include the empty cells."""

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def optional(self, column: str) -> float | None:
        value = self.values.get(column)
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= LARGEST:  # type: ignore[operator]
            raise InputError(f"{column} is {_shown(value)}, and must be a finite number.")
        return float(value)

    def number(self, column: str, default: float | None = None) -> float:
        value = self.optional(column)
        if value is None and (value := default) is None:
            raise InputError(f"{column} is missing.")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise InputError(f"{column} is {value:g}, and must be above zero.")
        return value

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.values.get(column, default)
        if value not in (True, False):
            raise InputError(f"{column} is {_shown(value)}, and must be true or false.")
        return bool(value)

    def text(self, column: str) -> str:
        """Return a label, such as a name. pandapower writes an empty one in several ways."""
        value = self.values.get(column, "")
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        text = str(value).strip() if isinstance(value, str | Real) else ""
        return "" if text in ("nan", "None", "<NA>") else text.encode(errors="replace").decode()


class Tables:
    """The tables and settings of a network. A table is decoded when it is first asked for."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = items
        self._rows: dict[str, list[Row]] = {}
        options = items.get("user_pf_options")
        self.settings = Row("network", "", {k: _scalar(v) for k, v in items.items()})
        options = options if isinstance(options, Mapping) else {}
        self.options = Row("user_pf_options", "", {k: _scalar(v) for k, v in options.items()})
        self.version = self._checked_version()
        if "bus" not in self.names:
            raise InputError("it has no table 'bus', so it is not a whole pandapower network.")

    @property
    def names(self) -> list[str]:
        """The names of all tables but those of results."""
        return [
            name
            for name, item in self._items.items()
            if not str(name).startswith(("res_", "_")) and _is_table(item)
        ]

    def rows(self, name: str) -> list[Row]:
        if name not in self._rows:
            try:
                self._rows[name] = _rows(name, self._items[name]) if name in self._items else []
            except OverflowError:
                raise InputError(f"table '{name}' is damaged: an index is not finite.") from None
            except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
                cause = (
                    str(error)
                    if isinstance(error, ValueError)
                    else "it has no columns, index and data"
                )
                raise InputError(f"table '{name}' is damaged: {cause}.") from None
        return self._rows[name]

    def _checked_version(self) -> tuple[int, int]:
        """Return the release that wrote the network, if its format is one that is read."""
        text = self.settings.text("version")
        release = _version(text)
        if release is None:
            raise InputError(f"it names no version of pandapower. {_SAVE_AGAIN}")
        if release < (2, 0):
            raise InputError(
                f"it is from pandapower {text[:20]}, and versions before 2.0 have other units and "
                f"signs. {_SAVE_AGAIN}"
            )
        stated = self.settings.text("format_version") or text
        if release[0] > NEWEST_FORMAT[0] or (_version(stated) or release) > NEWEST_FORMAT:
            raise InputError(
                f"it is from pandapower {text[:20]} in format version {stated[:20]}, and the newest "
                f"format that is read is {NEWEST_FORMAT[0]}.{NEWEST_FORMAT[1]}, of pandapower 3.5."
            )
        return release


def _version(text: str) -> tuple[int, int] | None:
    match = re.match(r"(\d{1,4})(?:\.(\d{1,4}))?", text)
    return (int(match[1]), int(match[2] or 0)) if match else None


def _scalar(value: Any) -> Any:
    """Return a setting. NumPy's numbers are saved with the name of their type."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict) and value.get("_module") == "numpy":
        value = value.get("_object")
        if isinstance(value, str) and value.lower() in ("true", "false"):
            return value.lower() == "true"
        try:
            return float(value) if isinstance(value, str) else value
        except ValueError:
            return value
    return value


def _is_table(item: Any) -> bool:
    return item.get("_class") in _FRAMES if isinstance(item, dict) else hasattr(item, "columns")


def _rows(name: str, item: Any) -> list[Row]:
    if not isinstance(item, dict):
        columns, index = list(item.columns), item.index.tolist()
        cells = zip(item.to_numpy(object).tolist(), item.isna().to_numpy().tolist(), strict=True)
        data = [[None if gap else v for v, gap in zip(*pair, strict=True)] for pair in cells]
    else:
        frame = item["_object"]
        frame = json.loads(frame) if isinstance(frame, str) else frame
        if item.get("_class") == "GeoDataFrame":
            features = frame["features"]
            return [
                Row(name, int(f["id"]), {**f["properties"], "geo": f["geometry"]}) for f in features
            ]
        if item.get("orient", "split") != "split":
            raise ValueError(f"its orient is {_shown(item['orient'])}, and only 'split' is read")
        columns, index, data = frame["columns"], frame["index"], frame["data"]
    if len(index) != len(data) or any(len(cells) != len(columns) for cells in data):
        raise ValueError("its rows do not match its columns and its index")
    if len(set(columns)) != len(columns) or len(set(index)) != len(index):
        raise ValueError("a column or an index occurs twice")
    return [
        Row(
            name,
            key,
            {c: v for c, v in zip(columns, cells, strict=True) if not _is_empty(c, v)},
            columns,
        )
        for key, cells in zip(index, data, strict=True)
    ]


def _is_empty(column: Any, value: Any) -> bool:
    """An infinite limit is no limit, and `to_json` saves it as an empty cell."""
    if not isinstance(value, float) or math.isfinite(value):
        return value is None
    limits = _UPPER_LIMITS if value > 0 else "min_"
    return math.isnan(value) or str(column).startswith(limits)


def read_tables(path: Path) -> Tables:
    """Return the tables of a file that pandapower's `to_json` wrote."""
    if path.is_file() and (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"it has {size:,} bytes, and the limit for pandapower is {MAX_BYTES:,}.")
    text = read_text(path)
    if text.lstrip().startswith("gAAAA"):
        raise InputError(
            "it is encrypted. Open it in pandapower with its key, and save it without encryption_key."
        )
    found = _parsed(text)
    if isinstance(found, dict) and "_object" in found:
        if (kind := found.get("_class")) != "pandapowerNet":
            raise InputError(f"it holds a {_shown(kind)}, and not a pandapower network.")
        found = found["_object"]
        found = _parsed(found) if isinstance(found, str) else found  # As before version 2.1.
    if not isinstance(found, dict):
        raise InputError("it is not a pandapower network.")
    return Tables(found)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"it is damaged or cut short: invalid JSON at {place}.") from None
    except (ValueError, RecursionError):
        raise InputError("it is damaged: a number is too long, or the nesting too deep.") from None
