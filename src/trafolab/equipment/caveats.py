"""What a model assumes or leaves out, and the studies whose answer that bears on."""

from enum import Flag, auto
from typing import NamedTuple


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
    """The temperatures of transformers, besides whatever study gives their load."""

    PHASOR = FLOW | SERIES | FAULTS
    ALL = PHASOR | TRANSIENT | FACTORY_TESTS


class Caveat(NamedTuple):
    """A caveat is a remark on one element, which the result of each of `studies` repeats."""

    text: str
    """It follows the element's name and a colon. Elements with the same text share one line."""
    studies: Study = Study.ALL
    is_warning: bool = False
    """Whether the answer may be wrong for it. Otherwise it is listed as an assumption."""
