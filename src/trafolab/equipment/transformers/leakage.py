"""How the leakage impedance of a winding is shared between its coils."""

from collections.abc import Sequence

import numpy as np

from trafolab.equipment.transformers.nameplate import EquivalentCircuit
from trafolab.equipment.transformers.wiring import WiredCoil
from trafolab.numerics.arrays import Complexes


def leakage_per_unit(
    coils: Sequence[WiredCoil], circuit: EquivalentCircuit, zero_factor: float
) -> Complexes:
    """Return the per-unit leakage matrix of the coils, with its zero sequence times `zero_factor`.

    The halves of a zigzag share their winding's leg in proportion to their turns, which gives
    Z0/Z1 = (1 + (K2 − K1)²)/2 for YNzn. What all windings have in common stays with the limb.
    The halves at a centre tap have 2·R + j0.8·X between them.
    """
    star = circuit.leakage
    common = star[0, -1] if len(star) > 1 else 0
    windings = np.array([coil.winding for coil in coils])
    matrix = star[np.ix_(windings, windings)]
    kinds = []
    for k, coil in enumerate(coils):
        pieces = [other for other in coils if other[:2] == coil[:2]]
        kinds.append((coil.winding, pieces.index(coil)))
        leg, siblings = star[coil.winding, coil.winding], windings == coil.winding
        if len(pieces) == 2 and pieces[0].limb == pieces[1].limb:
            apart = complex(leg.real, 0.2 * circuit.pairs[max(coil.winding - 1, 0)].imag)
            matrix[k, siblings] = leg - apart
            matrix[k, k] = leg + apart
        elif len(pieces) == 2:
            matrix[k, siblings] = common
            matrix[k, k] += (leg - common) / (coil.turns * sum(piece.turns for piece in pieces))
    # Every limb carries one coil of each kind, so limb 0 stands for all.
    on_first_limb = {kind: k for k, kind in enumerate(kinds) if coils[k].limb == 0}
    counterparts = [on_first_limb[kind] for kind in kinds]
    limbs = np.array([coil.limb for coil in coils])
    matrix = matrix[np.ix_(counterparts, counterparts)] * (
        (limbs[:, None] == limbs) + (zero_factor - 1) / 3
    )
    for winding in {c.winding for c in coils if "joint" in c.start[1] + c.end[1]}:
        extra = zigzag_leakage(circuit, winding) - (star[winding, winding] - common)
        weights = [(kind == (winding, 0)) / c.turns for kind, c in zip(kinds, coils, strict=True)]
        matrix += zero_factor * extra / 3 * np.outer(weights, weights)
    return np.asarray(matrix)


def zero_sequence_weights(coils: Sequence[WiredCoil]) -> list[float]:
    """Return the weight with which each coil's ampere-turns give its winding's line current.

    The halves of a zigzag cancel in the zero sequence, so the first of each phase stands for both.
    """
    zigzags = {coil.winding for coil in coils if "joint" in coil.start[1] + coil.end[1]}
    firsts = {coil[:2]: coil for coil in reversed(coils)}
    return [(firsts[c[:2]] is c) / c.turns if c.winding in zigzags else 1.0 for c in coils]


def zigzag_leakage(circuit: EquivalentCircuit, winding: int) -> complex:
    """Return the per-unit leakage between the halves of a zigzag: its zero-sequence impedance.

    It is the winding's leg of the star equivalent. The leg of a middle winding may be negative,
    which is not physical. Half of the smallest impedance to another winding is then used.
    """
    star = circuit.leakage
    if len(star) == 1:
        return complex(star[0, 0])
    leg = star[winding, winding] - star[0, -1]
    pairs = np.delete(star[winding, winding] + star.diagonal() - 2 * star[winding], winding)
    return complex(
        leg.real if leg.real >= 0 else pairs.real.min() / 2,
        leg.imag if leg.imag > 0 else pairs.imag.min() / 2,
    )
