"""The stamp of modified nodal analysis: how branches enter the equations and the measurements."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any


class Quantity(IntEnum):
    """A quantity of the branches that is linear in the unknowns."""

    BRANCH_VOLTS = 0
    BRANCH_AMPS = 1
    TERMINAL_AMPS = 2
    """The current from the node into each terminal of each part."""
    COIL_AMPS = 3
    """The share of each part in the current of each rated coil."""
    EQUATIONS = 4
    """The current that leaves each node, then the voltage law of each stiff branch."""


@dataclass(frozen=True)
class Stamp:
    """The linear maps from the unknowns x to the quantities of some branches.

    The arrays are sparse for a whole circuit and dense for one element, and the equations are the
    same. With u = volts·x and i = admittance·u + stiff_amps·x, the branches add voltsᵀ·i to
    Kirchhoff's current law, and each stiff one has the equation u − ohms·i = emf (Ho, Ruehli and
    Brennan 1975).
    """

    volts: Any
    """Branches × unknowns: the voltage across each branch."""
    stiff_amps: Any
    """Branches × unknowns: picks the current of each stiff branch, which is an unknown itself."""
    admittance: Any
    """Branches × branches, in siemens. It is zero for the stiff ones."""
    ohms: Any
    """Branches × branches. Only the entries of the stiff ones are read."""
    to_terminals: Any
    to_coils: Any

    @cached_property
    def amps(self) -> Any:
        """Branches × unknowns: the current of each branch, less what its source drives."""
        return self.admittance @ self.volts + self.stiff_amps

    def map_to(self, quantity: Quantity) -> Any:
        """Return the matrix that takes the unknowns to a quantity."""
        if quantity is Quantity.EQUATIONS:
            rows = self.stiff_amps.T
            voltage_laws = rows @ self.volts - rows @ self.ohms @ self.stiff_amps
            return self.volts.T @ self.amps + voltage_laws
        return self.derive(quantity, self.volts, self.amps)

    def weighted_map(self, weights: Any, quantity: Quantity) -> Any:
        """Return weights·`map_to(quantity)` for a measurable quantity, without forming that whole map."""
        if quantity is Quantity.BRANCH_VOLTS:
            return weights @ self.volts
        if quantity is not Quantity.BRANCH_AMPS:
            shares = self.to_coils if quantity is Quantity.COIL_AMPS else self.to_terminals
            weights = (shares @ weights.T).T.tocsr()
        return weights @ self.amps

    def derive(self, quantity: Quantity, volts: Any, amps: Any) -> Any:
        """Return a measurable quantity from branch voltages and currents, as values or as maps."""
        if quantity is Quantity.BRANCH_VOLTS:
            return volts
        if quantity is Quantity.BRANCH_AMPS:
            return amps
        return (self.to_coils.T if quantity is Quantity.COIL_AMPS else self._into_terminals) @ amps

    @cached_property
    def _into_terminals(self) -> Any:
        return self.to_terminals.T
