"""What the power that each branch takes in is booked as: a loss, or the supply."""

from enum import IntEnum

import numpy as np

from trafolab.equipment.parts import Role
from trafolab.numerics.arrays import Indices


class Account(IntEnum):
    """What the power that a branch takes in is booked as. That of a shunt device is not booked."""

    LOAD_LOSS = 0
    NO_LOAD_LOSS = 1
    SUPPLY = 2


_ACCOUNT_OF = {
    Role.SERIES: Account.LOAD_LOSS,
    Role.CORE: Account.NO_LOAD_LOSS,
    Role.STRAY: Account.LOAD_LOSS,
    Role.SOURCE: Account.SUPPLY,
}
_ACCOUNT_BY_ROLE = np.array([_ACCOUNT_OF.get(role, -1) for role in Role])


def branch_accounts(role: Indices, owner: Indices) -> Indices:
    """Return the `Account` of each branch, or −1, from its role and the position of its element.

    The insulation of a transformer has a no-load loss. The conductance in the exact π of a long line
    stands for the resistance of its conductors, which is load loss.
    """
    has_core = np.bincount(owner, role == Role.CORE) > 0
    is_insulation = (role == Role.STRAY) & has_core[owner]
    return np.where(is_insulation, Account.NO_LOAD_LOSS, _ACCOUNT_BY_ROLE[role])
