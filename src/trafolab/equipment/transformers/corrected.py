"""The per-unit circuits of a transformer with the correction factors of IEC 60909."""

from collections.abc import Sequence

import numpy as np

from trafolab.equipment.transformers.nameplate import EquivalentCircuit
from trafolab.equipment.transformers.zero_sequence import ZeroSequence
from trafolab.numerics.arrays import Complexes


def corrected(
    circuit: EquivalentCircuit, zero: ZeroSequence, count: int, factors: Sequence[float]
) -> tuple[EquivalentCircuit, ZeroSequence]:
    """Return both sequences with each pair of the `count` windings times its factor.

    The magnetising branch is left out, apart from what the zero sequence has beyond it. That path, and
    the pairs with a buried delta, take the mean of the factors.
    """
    size, mean = len(circuit.leakage), float(np.mean(factors))
    excess = np.zeros((size, size))
    excess[np.triu_indices(count, 1)] = np.array(factors) - mean if count > 1 else 0
    centred = np.eye(size) - 1 / size

    def scaled(leakage: Complexes) -> Complexes:
        pairs = leakage.diagonal()[:, None] + leakage.diagonal() - 2 * leakage
        return np.asarray(mean * leakage - centred @ (pairs * (excess + excess.T)) @ centred / 2)

    stated = zero.extra_leakage if zero.iec_extra_leakage is None else zero.iec_extra_leakage
    extra = None if stated is None else scaled(stated.astype(complex))
    magnetising = (zero.magnetising - circuit.magnetising) / mean
    if zero.iec_magnetising is not None:
        magnetising = zero.iec_magnetising
    return (
        EquivalentCircuit(scaled(circuit.leakage), 0j, 0j, circuit.pairs * factors),
        zero._replace(magnetising=magnetising, extra_leakage=extra),
    )
