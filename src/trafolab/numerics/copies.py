"""Shallow copies for hot paths, where `copy.copy` and `dataclasses.replace` cost too much."""

from typing import Any, TypeVar

T = TypeVar("T")


def copied(original: T, **changes: Any) -> T:
    """Return a copy with some attributes changed. It keeps every cached property, and checks nothing."""
    other = object.__new__(type(original))
    object.__setattr__(other, "__dict__", original.__dict__ | changes)
    return other
