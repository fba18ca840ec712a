"""Equivalent circuits that are stated branch by branch, as other programs hold them."""

from collections.abc import Sequence

import numpy as np

from trafolab.equipment.transformers.vector_group import Connection
from trafolab.errors import InputError
from trafolab.numerics.arrays import Complexes

Percents = tuple[tuple[float, float], ...]


def with_core_in_leg(leakage: Complexes, number: int) -> Complexes:
    """Return the leakage matrix as seen from the middle of the leg of winding `number`, from 1."""
    if len(leakage) != 3 or number > 3:
        raise InputError("magnetising_leg names one of the windings of a three-winding unit.")
    star = leakage - leakage[0, 1]
    half, beyond = star[number - 1, number - 1] / 2, np.arange(3) != number - 1
    return np.asarray(star + half * (np.outer(beyond, beyond) - np.diag(~beyond).astype(float)))


def zero_sequence_star(
    percents: Percents, connections: Sequence[Connection]
) -> tuple[Complexes, complex | None]:
    """Return the legs as a matrix, and the magnetising admittance if it is given, both per unit."""
    count, letters = len(connections), {connection.letter for connection in connections}
    if len(percents) not in (count, count + 1):
        raise InputError(
            f"z0_star_percent needs a leg for each of the {count} windings, and then at most the "
            "magnetising branch."
        )
    if "i" in letters or not any(connection.has_neutral for connection in connections):
        raise InputError("z0_star_percent needs a three-phase winding with a neutral.")
    if "z" in letters and count > 2:
        raise InputError("with a zigzag, z0_star_percent is for at most two windings.")
    branches = np.array([complex(*pair) / 100 for pair in percents])
    legs = branches[:count]
    sums = (legs[:, None] + legs)[np.triu_indices(count, int(count > 1))]
    for z in (*sums, *branches[count:]):
        if z == 0 or min(z.real, z.imag) < -1e-12:
            raise InputError(
                "z0_star_percent gives a pair of windings or the magnetising branch a negative "
                "resistance or reactance, or no impedance."
            )
    return np.diag(legs), complex(1 / branches[count]) if len(branches) > count else None
