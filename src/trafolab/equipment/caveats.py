"""The assumptions and omissions of a model, and the studies that they affect."""

from collections.abc import Callable, Iterable, Iterator
from enum import Flag, auto
from typing import Any, NamedTuple

from trafolab.equipment.assumption import Assumption
from trafolab.errors import InputError


class Study(Flag):
    """The kinds of study, which combine with `|`."""

    FLOW = auto()
    SERIES = auto()
    FAULTS = auto()
    """Faults, sags and the area of vulnerability."""
    TRANSIENT = auto()
    FACTORY_TESTS = auto()
    ENERGISING = auto()
    """A transient in which the element has no voltage at first, and is then switched on."""
    YEARLY = auto()
    """A time series of the network's own profiles that is yearly, or follows a yearly one."""
    AGEING = auto()
    """A calculation of transformer temperatures, in addition to the study that gives their load."""
    HARMONICS = auto()
    """A harmonic power flow, or a scan of an impedance."""
    SPECTRA = auto()
    """A harmonic power flow."""
    BETWEEN_VALUES = auto()
    """A time series whose steps fall between the samples of a generator's profile."""
    SHORT_STEPS = auto()
    """A time series of the network's own profiles, in steps of less than an hour."""
    READING = auto()
    """A check or a conversion of a file, which lists the defaults that its format has filled in."""
    PROTECTION = auto()
    """A study that uses the operating times of protective devices, in addition to its own kind."""

    PHASOR = FLOW | SERIES | FAULTS | HARMONICS
    DISTORTED = TRANSIENT | HARMONICS
    """The studies that include frequencies other than the fundamental."""
    DRIVEN = TRANSIENT | SPECTRA
    """The studies in which spectra apply and iron saturates."""
    ALL = PHASOR | TRANSIENT | FACTORY_TESTS

    # Each combination exists once. An enum's own hash is written in Python, and is much slower.
    __hash__ = object.__hash__


class Caveat(NamedTuple):
    """An assumption or a warning about one element, which the results of `studies` report."""

    text: str
    """Shown after the element's name and a colon. Elements with the same text share one line."""
    studies: Study = Study.ALL
    is_warning: bool = False
    """Whether it may make the answer wrong. Otherwise it is listed as an assumption."""
    assumed: tuple[str, ...] = ()
    """For a default of a file's format: what it stands in for, as `assumptions` names each kind."""
    unless: Study = Study(0)
    """The kinds of study that withdraw it, even in addition to one of `studies`."""
    ranges: tuple[Callable[[Any], Assumption], ...] = ()
    """For the defaults of an importer: functions that give the range of each, from the element."""
    is_saved: bool = False
    """Whether a saved case keeps its text, as it does for the assumptions of an import."""

    @property
    def is_general(self) -> bool:
        """Whether checks and conversions report it too.

        They omit caveats that concern only harmonics, which nearly every script has.
        """
        return bool(self.studies & ~(Study.HARMONICS | Study.SPECTRA))


UNKNOWN_LOAD = "transformer load"
"""In `assumed`, marks a transformer whose load is not all in the model, so no check of it passes."""

AFTER_THE_END = Caveat(
    "after the end time of the deck, so it acts only in a longer run",
    Study.TRANSIENT | Study.READING,
)
"""Marks an opening or a stop that is not meant to happen, so that no run warns of missing it."""


def after_edit(caveats: Iterable[Caveat], old: Any, new: Any) -> tuple[Caveat, ...]:
    """Return the caveats of an element without the ranged defaults that an edit has given values."""
    kept = []
    for caveat in caveats:
        ranges = tuple(rule for rule in caveat.ranges if not _is_given(rule(old), old, new))
        if ranges or not caveat.ranges:
            kept.append(caveat._replace(ranges=ranges))
    return tuple(kept)


def _is_given(default: Assumption, old: Any, new: Any) -> bool:
    """Whether an edit has changed every field that the range of a default would change."""
    try:
        varied = [default.change(old, value) for value in default.values]
    except InputError:
        return False
    before, after = dict(_leaves(old)), dict(_leaves(new))
    moved = {k for record in varied for k, value in _leaves(record) if before.get(k) != value}
    return bool(moved) and all(after.get(path) != before.get(path) for path in moved)


def _leaves(value: Any, path: tuple[str | int, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Yield each field with its path, also those of nested records such as windings."""
    if hasattr(value, "__struct_fields__"):
        for field in value.__struct_fields__:
            yield from _leaves(getattr(value, field), (*path, field))
    elif isinstance(value, tuple) and value and hasattr(value[0], "__struct_fields__"):
        for number, item in enumerate(value):
            yield from _leaves(item, (*path, number))
    else:
        yield path, value
