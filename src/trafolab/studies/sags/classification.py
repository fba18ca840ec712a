"""The type of one sag, from its three phasors in any unit."""

import cmath
from collections.abc import Sequence

import numpy as np

from trafolab.equipment.phasors import TO_SEQUENCE
from trafolab.errors import InputError
from trafolab.numerics.arrays import Complexes
from trafolab.studies.faults.sag_types import SagFit, fit_sags


def classify_sag(phasors: Sequence[complex] | Complexes, before: complex | None = 1.0) -> SagFit:
    """Classify the voltages of a, b and c, where that of phase a was `before`.

    With `before` None, it is 1 at the angle of their positive sequence: this allows for any
    common rotation, at the price of not seeing a jump.
    """
    values = np.asarray(phasors, complex)
    if values.shape != (3,) or not np.isfinite(values).all() or before == 0:
        raise InputError(
            "a sag is classified from three finite phasors and a voltage before it that is not zero."
        )
    reference = cmath.rect(1, cmath.phase(TO_SEQUENCE[1] @ values)) if before is None else before
    return fit_sags(values[None] / reference)[0]
