"""The native case file, format 1: TOML for editing by hand, and JSON with the same tables."""

import json
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import inspect

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import Element
from trafolab.equipment.record import Name, Record, explain, kind_of
from trafolab.errors import InputError, suggestion
from trafolab.formats.extension import Extension
from trafolab.formats.mistakes import MAX_MISTAKES, MistakesError
from trafolab.formats.output import write_text
from trafolab.formats.text import read_text
from trafolab.messages import listing, tr_noop
from trafolab.network.caveats import saved_assumptions
from trafolab.network.network import KINDS, Network

FORMAT = 1


class Header(Record, frozen=True, kw_only=True):
    """The keys at the top of a case file."""

    format: int
    """The version of the file format: 1."""
    extends: Name | None = None
    """A case to start from, as seen from this file. An element here replaces the one of its kind
    and name, or is added."""
    remove: tuple[Name, ...] = ()
    """The elements of that case to leave out, each by its name or as "kind.name"."""
    name: str = ""
    """How results name the case; the name of the file if not given."""
    description: str = ""
    """What the case is, and where its data come from."""
    frequency_hz: float = 60.0
    """The frequency that all reactances are given at."""
    voltage_bases_kv: tuple[float, ...] = ()
    """If given, each bus takes the nearest of these line-to-line voltages as its base."""
    assumptions: tuple[str, ...] = ()
    """What the data rest on, which every result repeats. A conversion keeps those of an import here."""

    @property
    def label(self) -> str:
        return "the case"

    def _check(self) -> None:
        if self.remove and self.extends is None:
            self._refuse("remove takes elements out of another case; name that in extends.")


_SETTINGS = ("name", "description", "frequency_hz", "voltage_bases_kv")


def read_native(path: Path, open_base: Callable[[str], Network]) -> Network:
    """Read a native case. `open_base` reads the case that its `extends` key names."""
    text = read_text(path)
    document = _parsed(text, path)
    top = {key: value for key, value in document.items() if key not in KINDS}
    header = _record(Header, top, str(path), also_known=tuple(KINDS))
    settings = {field: getattr(header, field) for field in _SETTINGS}
    settings["name"], extension = header.name or path.stem, None
    if header.extends is not None:
        extension = Extension(open_base(header.extends), header.extends, path)
        settings |= {k: getattr(extension.base, k) for k in _SETTINGS[2:] if k not in top}
    lines = _table_lines(text) if path.suffix.lower() != ".json" else {}
    if header.assumptions:
        settings["_file_caveats"] = {"": tuple(map(_stated, header.assumptions))}
    elements, origins = _elements(document, path, lines, extension)
    try:
        network = Network(elements, origins=origins, files=(str(path.resolve()),), **settings)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return extension.extended(network, header.remove) if extension else network


def _stated(assumption: str) -> Caveat:
    kinds = (tr_noop("those that the case file lists"),)
    return Caveat(assumption, Study.ALL | Study.READING, assumed=kinds, is_saved=True)


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".json":
            document = json.loads(text, object_pairs_hook=_without_repeats)
        else:
            document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"{error}.{_syntax_hint(str(error), text)}"
        raise InputError(f"{path} is not valid {path.suffix[1:].upper()}: {cause}") from None
    if path.suffix.lower() == ".json" and _is_foreign(document):
        keys = (
            listing((repr(key[:40]) for key in document), 4) if isinstance(document, dict) else ""
        )
        raise InputError(
            f"{path} is not a trafolab case: it needs format = {FORMAT} at its top. Nor is it a "
            "pandapower network, and the JSON of other programs is not read."
            + (f" It has the keys {keys}." if keys else "")
        )
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is not a trafolab case: it needs format = {FORMAT} at its top.")
    if isinstance(document["format"], int | float) and document["format"] != FORMAT:
        raise InputError(
            f"{path} has format = {document['format']!r}, and this trafolab reads format {FORMAT}. "
            "If a newer trafolab wrote it, upgrade."
        )
    document.pop("$schema", None)
    return document


def _is_foreign(document: Any) -> bool:
    """Whether it has no format, or has that key only by coincidence."""
    if not isinstance(document, dict) or "format" not in document:
        return True
    is_text = isinstance(document["format"], str) and not document["format"][:1].isdigit()
    return is_text and document.keys().isdisjoint(KINDS)


@np.errstate(all="raise", under="ignore")
def _elements(
    document: dict[str, Any],
    path: Path,
    lines: dict[tuple[str, int], int],
    extension: Extension | None,
) -> tuple[list[Element], dict[str, str]]:
    """Return the elements of a document, and the file and line of each."""
    elements, origins, mistakes = [], {}, []
    for kind, tables in document.items():
        if kind not in KINDS:
            continue
        if not isinstance(tables, list):
            raise InputError(
                f"{path}: '{kind}' must be a list of tables; in TOML write [[{kind}]]."
            )
        tables = extension.with_script_names(tables) if extension else tables
        for number, table in enumerate(tables):
            line = lines.get((kind, number))
            origin = f"{path}:{line}" if line else str(path)
            try:
                elements.append(_record(KINDS[kind], table, origin))
                origins[f"{kind}.{elements[-1].name}"] = origin
            except InputError as error:
                old = extension.existing(kind, table) if extension else None
                mistakes.append(f"{error}{_replacement_hint(old, kind, error)}")
            if len(mistakes) == MAX_MISTAKES:
                mistakes.append(f"{origin}: reading stops after {MAX_MISTAKES} errors.")
                raise MistakesError(mistakes)
    if mistakes:
        raise MistakesError(mistakes)
    return elements, origins


def _replacement_hint(old: Element | None, kind: str, error: InputError) -> str:
    """Return the element being replaced as TOML to copy, if its replacement lacks a field."""
    if old is None or "needs '" not in str(error):
        return ""
    text = _toml_text({kind: [msgspec.to_builtins(old)]})
    return f" It replaces the whole element, which was:{text.rstrip()}"


@cache
def built_in_class(record_type: type) -> type[Element] | None:
    """Return the built-in element class that a class is or derives from, if there is one."""
    return next((base for base in record_type.__mro__ if base in KINDS.values()), None)


def user_defined(network: Network) -> list[Element]:
    """Return the elements whose classes are not part of trafolab, and so of no file format."""
    return [e for e in network.elements if built_in_class(type(e)) is not type(e)]


def write_native(network: Network, path: Path) -> None:
    """Write the elements grouped by kind, omitting fields that have their default value."""
    if labels := listing(element.label for element in user_defined(network)):
        raise InputError(
            f"{path} was not written: a case file cannot hold elements of user-defined classes "
            f"({labels}). Save the network without them, and add them again after reading it."
        )
    settings = {field: getattr(network, field) for field in _SETTINGS}
    settings["assumptions"] = tuple(saved_assumptions(network))
    document = msgspec.to_builtins(Header(format=FORMAT, **settings))
    for element in network.elements:
        document.setdefault(kind_of(type(element)), []).append(msgspec.to_builtins(element))
    text = _json_text(document) if path.suffix.lower() == ".json" else _toml_text(document)
    # The reader drops byte-order marks, so one inside a name must be escaped.
    write_text(path, text.replace("\ufeff", "\\ufeff"))


def _record(
    record_type: type[Any], table: Any, origin: str, also_known: tuple[str, ...] = ()
) -> Any:
    label = kind_of(record_type).replace("_", " ") if issubclass(record_type, Element) else ""
    if label and isinstance(table, dict) and "name" in table:
        label += f" '{table['name']}'"
    place = f"{origin}: {label}: " if label else f"{origin}: "
    try:
        return msgspec.convert(table, record_type)
    except msgspec.ValidationError as error:
        if re.search(r"Expected `[^`]*\bint\b[^`]*`, got `float`", str(error)):
            whole = _with_whole_numbers(table)
            if repr(whole) != repr(table):
                return _record(record_type, whole, origin, also_known)
        cause = _unknown_key(inspect.type_info(record_type), table, also_known)
        raise InputError(place + (cause or explain(error, table, record_type))) from None
    except InputError as error:
        raise InputError(place + str(error).removeprefix(f"{label}: ")) from None
    except (ArithmeticError, np.linalg.LinAlgError):
        cause = "its values give no finite model; look for a zero or a wrong unit."
        raise InputError(place + cause) from None


def _with_whole_numbers(value: Any) -> Any:
    """Return the data with 3 for 3.0, since some programs have only one type of number."""
    if isinstance(value, dict):
        return {key: _with_whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and abs(value) < 1e9 and not value % 1 else value


def _syntax_hint(message: str, text: str) -> str:
    """Return a hint about a hard-to-see character at the position of a parser error."""
    place = re.search(r"line (\d+),? column (\d+)", message)
    if place is None:
        return ""
    line, column = "".join(text.split("\n")[int(place[1]) - 1 :][:1]), int(place[2])
    if not (character := line[column - 1 : column]).isascii():
        return f" Replace the {unicodedata.name(character, 'character').lower()} there."
    if "\\" in line[max(column - 3, 0) : column]:
        return " In a path, write / for each backslash."
    return ""


def _unknown_key(
    expected: inspect.Type, value: Any, also_known: tuple[str, ...] = ()
) -> str | None:
    """Return an error message for the first unknown key anywhere in `value`."""
    inner: list[tuple[inspect.Type, Any]] = []
    if isinstance(expected, inspect.StructType) and isinstance(value, dict):
        fields = {field.name: field.type for field in expected.fields}
        for key in value:
            if key not in fields:
                if hint := getattr(expected.cls, "_KEY_HINTS", {}).get(key.lower()):
                    return f"unknown key '{key}'. {hint}"
                return f"unknown key '{key}'.{suggestion(key, [*fields, *also_known])}"
        inner = [(fields[key], item) for key, item in value.items()]
    elif isinstance(expected, inspect.UnionType):
        inner = [(option, value) for option in expected.types]
    elif isinstance(expected, inspect.VarTupleType) and isinstance(value, list):
        inner = [(expected.item_type, item) for item in value]
    return next(filter(None, (_unknown_key(*pair) for pair in inner)), None)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key '{key}' is given twice")
    return table


def _table_lines(text: str) -> dict[tuple[str, int], int]:
    """Return the line of each table, by its kind and its number among that kind.

    It finds [[kind]] headings, and the rows of a list `kind = [` with one table to a line.
    """
    counts: Counter[str] = Counter()
    lines, listed = {}, ""
    for number, line in enumerate(text.split("\n"), 1):
        kind = listed if line.lstrip().startswith("{") else ""
        if heading := re.match(r"\s*\[\[\s*(\w+)\s*\]\]", line):
            kind, listed = heading[1], ""
        elif opening := re.match(r"(\w+)\s*=\s*\[\s*$", line):
            listed = opening[1]
        if kind:
            lines[kind, counts[kind]] = number
            counts[kind] += 1
    return lines


def _json_text(document: dict[str, Any]) -> str:
    """Return JSON with one element per line, so that versions of a case give readable diffs."""

    def entry(key: str, value: Any) -> str:
        if key not in KINDS:
            return f' "{key}": {json.dumps(value, ensure_ascii=False)}'
        rows = ",\n".join(f"  {json.dumps(table, ensure_ascii=False)}" for table in value)
        return f' "{key}": [\n{rows}\n ]'

    return "{\n" + ",\n".join(entry(key, value) for key, value in document.items()) + "\n}\n"


def _toml_text(document: dict[str, Any]) -> str:
    """Return TOML with one [[table]] per element, and nested records as inline tables."""
    lines = [
        f"{key} = {_toml_rows(value) if key == 'assumptions' else _toml_value(value)}"
        for key, value in document.items()
        if key not in KINDS
    ]
    for kind in (key for key in document if key in KINDS):
        for table in document[kind]:
            lines += ["", f"[[{kind}]]"]
            for key, value in table.items():
                text = _toml_value(value)
                first = value[0] if isinstance(value, tuple) and value else None
                if isinstance(first, dict | tuple) and len(text) > 80:
                    text = _toml_rows(value)
                lines.append(f"{key} = {text}")
    return "\n".join(lines) + "\n"


def _toml_rows(items: Any) -> str:
    return "[\n" + "".join(f"    {_toml_value(item)},\n" for item in items) + "]"


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_toml_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    # Numbers, booleans and strings are written alike in JSON and TOML, except for DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
