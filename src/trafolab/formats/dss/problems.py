"""What is wrong or suspicious in a script, gathered so that one pass finds all of it."""

from typing import Literal, NamedTuple

from trafolab.errors import InputError

MAX_ERRORS = 1000
"""Reading stops after so many errors: the file is then hardly a script."""


class Problem(NamedTuple):
    severity: Literal["error", "warning"]
    origin: str
    """ "file:line", or the file alone."""
    text: str

    def __str__(self) -> str:
        return f"{self.origin}: {self.text}" if self.origin else self.text


class AbandonedError(Exception):
    """Reading cannot go on. The cause is among the problems."""


class Problems:
    def __init__(self, *, lenient: bool) -> None:
        self.lenient = lenient
        self.found: dict[Problem, None] = {}
        self.error_count = 0

    def warn(self, origin: str, text: str) -> None:
        self.found[Problem("warning", origin, text)] = None

    def refuse(self, origin: str, text: str) -> None:
        self.found[Problem("error", origin, text)] = None
        self.error_count += 1
        if self.error_count == MAX_ERRORS:
            self.abandon(origin, f"reading stops here, after {MAX_ERRORS} errors.")

    def abandon(self, origin: str, text: str) -> None:
        self.found[Problem("error", origin, text)] = None
        self.error_count += 1
        raise AbandonedError

    def unmodelled(self, origin: str, what: str) -> None:
        """Refuse a control that is not modelled, or go on without it if the reader is lenient."""
        if self.lenient:
            self.warn(origin, f"{what} is not modelled and is left out, so the answer may differ.")
        else:
            self.refuse(
                origin,
                f"{what} is not modelled. Remove or disable it, or go on without it by --lenient "
                "(lenient=True in Python).",
            )

    def raise_errors(self) -> None:
        if self.error_count:
            raise InputError("\n".join(self.lines("error", most=5)))

    def lines(self, severity: str, most: int) -> list[str]:
        lines = [str(problem) for problem in self.found if problem.severity == severity]
        if len(lines) > most + 1:
            lines[most:] = [f"And {len(lines) - most} more; `trafolab check` lists them all."]
        return lines
