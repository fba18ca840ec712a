"""How the leakage impedance of a winding is shared between its coils."""

from collections.abc import Sequence

import numpy as np

from trafolab.equipment.nameplate import EquivalentCircuit
from trafolab.equipment.wiring import Coil
from trafolab.numerics.arrays import Complexes

CENTRE_TAP_ASSUMPTION = "interlaced halves at the centre tap: 1.5·R + j1.2·X to either half"


def leakage_per_unit(
    coils: Sequence[Coil], circuit: EquivalentCircuit, zero_factor: float
) -> Complexes:
    """Coils × coils, per unit of their own turns, with the zero sequence times `zero_factor`.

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
    twins = [on_first_limb[kind] for kind in kinds]
    limbs = np.array([coil.limb for coil in coils])
    return np.asarray(
        matrix[np.ix_(twins, twins)] * ((limbs[:, None] == limbs) + (zero_factor - 1) / 3)
    )
