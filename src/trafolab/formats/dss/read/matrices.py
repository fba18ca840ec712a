"""The symmetric matrices of a script, which are kept as their lower triangles."""

from collections.abc import Sequence

Rows = tuple[tuple[float, ...], ...]
"""The lower triangle of a symmetric matrix."""


def from_sequence(sequence: Sequence[float], phases: int) -> tuple[Rows, Rows, Rows]:
    """Return the matrices of resistance, reactance and capacitance."""
    r1, x1, r0, x0, c1, c0 = sequence
    return balanced(r1, r0, phases), balanced(x1, x0, phases), balanced(c1, c0, phases)


def balanced(positive: float, zero: float, phases: int) -> Rows:
    """Return the lower triangle of the matrix that has these sequence values."""
    mutual = (zero - positive) / 3
    return tuple([(mutual,) * k + (mutual + positive,) for k in range(phases)])


def scaled(rows: Rows, factor: float, offset: float = 0.0) -> Rows:
    return tuple([tuple([value * factor + offset for value in row]) for row in rows])


def full(rows: Rows) -> list[list[float]]:
    return [[rows[max(i, j)][min(i, j)] for j in range(len(rows))] for i in range(len(rows))]
