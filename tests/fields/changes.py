"""Finds the records inside a case, and makes copies of them that differ in one field."""

import dataclasses
import inspect
from contextlib import suppress
from functools import cache
from types import UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints

import trafolab as tl
from trafolab.equipment.record import Record

BUSES = ("head", "near", "far", "low")
CONDUCTORS = ("bca", "ab", "ac", "b", "a", "acb")

STATED = {
    "unit_transformer": ["spare"],
    **dict.fromkeys(("bus", "from_bus", "to_bus", "end_bus", "override_bus"), BUSES),
    **dict.fromkeys(("conductors", "to_conductors", "phases"), CONDUCTORS),
    **dict.fromkeys(("open_at_from", "open_at_to", "conductor", "to_conductor"), ("b", "c")),
    **dict.fromkeys(("daily", "yearly", "duty", "profile", "signal"), ("other",)),
    **dict.fromkeys(("code", "transformer", "capacitor", "source"), ("other",)),
    **dict.fromkeys(("start", "end"), ("x", "y", None)),
    **dict.fromkeys(("from_nodes", "to_nodes"), (("near.b",),)),
    **dict.fromkeys(("primary", "secondary"), (("near.b", "g"),)),
    "neutral": ("open", "n"),
    "centre_tap": ("g", "n"),
    "spectrum": ("six-pulse",),
    "group": ("Dyn1", "YNd11", "Dd0"),
    "element": ("line.first", "line.second", "transformer.other"),
    "branch": ("iron", "gap"),
    "name": ("c", "near"),
    "generators": (("one", "three"),),
    "opens": ("line.first", "line.second"),
    "opens_bus": BUSES,
    "link": ("65T",),
    **dict.fromkeys(("curve", "phase_curve", "ground_curve"), ("opendss-d",)),
    **{
        f"{side}_{speed}_curve": ("opendss-d",)
        for side in ("phase", "ground")
        for speed in ("fast", "slow")
    },
    "file": ("other.csv",),
}
"""Other values of the fields that hold names, which cannot be derived as numbers can. They refer
to what the networks of `cases.py` contain."""

COMPANIONS = {(tl.WoundCore, "core"): {"return_m": 0.5}}
"""What must change along with a field for the record to be accepted."""

_hints = cache(get_type_hints)


def kinds_in(hint):
    """Yield each type of record in an annotation, and those that its fields may hold."""
    if get_origin(hint) is None and isinstance(hint, type) and issubclass(hint, Record):
        yield hint
        for field in fields_of(hint):
            yield from kinds_in(_hints(hint)[field])
    for inner in get_args(hint):
        yield from kinds_in(inner)


def fields_of(kind):
    if kind is tl.Network:
        return [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    return kind.__struct_fields__


@cache
def default_of(kind, field):
    return inspect.signature(kind).parameters[field].default


def replaced(record, **changes):
    if isinstance(record, tl.Network):
        return dataclasses.replace(record, **changes)
    return record.replace(**changes)


def places(value, path=()):
    """Yield (path, record) for each record in a value, however deeply it is nested."""
    if isinstance(value, Record | tl.Network):
        yield path, value
    if isinstance(value, Record):
        for field in fields_of(type(value)):
            yield from places(getattr(value, field), (*path, field))
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from places(item, (*path, index))


def with_record(value, path, record):
    """Return the value with another record at the end of a path."""
    if not path:
        return record
    step, *rest = path
    if isinstance(step, int):
        return (*value[:step], with_record(value[step], rest, record), *value[step + 1 :])
    return replaced(value, **{step: with_record(getattr(value, step), rest, record)})


def variants(record, field):
    """Yield the copies of a record with another value of one field, as far as it accepts them."""
    kind, value = type(record), getattr(record, field)
    for other in (*_choices(_hints(kind)[field]), *STATED.get(field, ()), *_derived(value)):
        if other != value:
            with suppress(tl.InputError):
                yield replaced(record, **{field: other}, **COMPANIONS.get((kind, field), {}))


def _choices(hint):
    if get_origin(hint) is Literal:
        return get_args(hint)
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else ()
    return [choice for option in options for choice in _choices(option)]


def _derived(value):
    """Return other values of the same shape. A field that is not given has none."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, value - 1, value // 2, 0]
    if isinstance(value, float):
        return [factor * value for factor in (1.05, 0.95, 2, 0.5, 10, 0.1)] if value else [1.0]
    if isinstance(value, Record):
        return [other for field in fields_of(type(value)) for other in variants(value, field)]
    if isinstance(value, tuple) and value:
        last = [(*value[:-1], other) for other in _derived(value[-1])]
        return [*last, *zip(*map(_derived, value), strict=False)] if _is_numeric(value) else last
    return []


def _is_numeric(value):
    return all(map(_is_numeric, value)) if isinstance(value, tuple) else isinstance(value, float)
