"""All the legs of loads and generators as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafolab.equipment.parts import Leg
from trafolab.equipment.voltage_response import (
    CONSTANT_IMPEDANCE,
    CUTOFF_STEEPNESS,
    VoltageResponse,
)
from trafolab.network.branch_table import NodeIndex
from trafolab.numerics.arrays import Complexes, Indices, Reals, Sparse
from trafolab.numerics.null_space import selection

_LEAST_PU = 1e-12


@dataclass(frozen=True)
class LegTable:
    """A leg with the voltage v = v[start] − v[end] draws i = y(|v|/volts)·v. Ground is node −1."""

    start: Indices
    end: Indices
    owner: Indices
    """The position of its element in the network."""
    va: Complexes
    volts: Reals
    response: Indices
    """The row of each leg in the four tables below, which hold the fields of `VoltageResponse`."""
    edges: Reals
    terms: Reals
    """Responses × regions × (P, Q) × (z, i, p, e)."""
    exponents: Reals
    cutoff: Reals

    def incidence(self, width: int) -> Sparse:
        """Legs × unknowns."""
        return selection(self.start, width) - selection(self.end, width)

    def rated_admittance(self, va: Complexes) -> Complexes:
        return va.conj() / self.volts**2

    def admittance(self, leg_volts: Complexes, va: Complexes) -> Complexes:
        """y at these voltages, for legs rated `va`: (P(u) − jQ(u))/|v|²."""
        u = np.maximum(np.abs(leg_volts) / self.volts, _LEAST_PU)
        low, lower, upper = self._leg_edges
        region = (u > low).astype(np.intp) + (u > lower) + (u > upper)
        z, i, p, e = self._terms_by_row.take(4 * self.response + region, axis=2)
        shares = z + (i + p / u) / u
        if self.terms[..., 3].any():
            shares += e * u ** (self.exponents[self.response].T - 2)
        if self.cutoff.any():
            cutoff = self.cutoff[self.response]
            fading = (1 + np.tanh(CUTOFF_STEEPNESS * (u - cutoff))) / 2
            shares *= np.where((cutoff > 0) & (region > 0), fading, 1)
        return np.asarray((va.real * shares[0] - 1j * va.imag * shares[1]) / self.volts**2)

    @cached_property
    def _leg_edges(self) -> Reals:
        return np.ascontiguousarray(np.maximum(self.edges[self.response].T, _LEAST_PU))

    @cached_property
    def _terms_by_row(self) -> Reals:
        return np.ascontiguousarray(self.terms.reshape(-1, 2, 4).T)


IMPEDANCE_RESPONSE = 0
"""The row of a constant impedance in the tables of responses."""


def leg_table(legs_by_element: Sequence[Sequence[Leg]], index: NodeIndex) -> LegTable:
    legs = [leg for own in legs_by_element for leg in own]
    rows: dict[int, tuple[int, VoltageResponse]] = {
        id(CONSTANT_IMPEDANCE): (IMPEDANCE_RESPONSE, CONSTANT_IMPEDANCE)
    }
    response = [rows.setdefault(id(leg.response), (len(rows), leg.response))[0] for leg in legs]
    edges, terms, exponents, cutoff = zip(*(row for _, row in rows.values()), strict=True)
    return LegTable(
        start=index.of([leg.start for leg in legs]),
        end=index.of([leg.end for leg in legs]),
        owner=np.repeat(np.arange(len(legs_by_element)), [len(own) for own in legs_by_element]),
        va=np.array([leg.va for leg in legs], complex),
        volts=np.array([leg.volts for leg in legs], float),
        response=np.array(response, np.intp),
        edges=np.array(edges),
        terms=np.array(terms),
        exponents=np.array(exponents),
        cutoff=np.array(cutoff),
    )
