"""All the legs of loads and generators as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trafolab.equipment.voltage_response import BAND, CONSTANT_IMPEDANCE, CUTOFF_STEEPNESS
from trafolab.network.placement import PlacedLegs
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals, Sparse, numbered
from trafolab.numerics.copies import copied
from trafolab.numerics.entries import Entries

_MIN_PU = 1e-12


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

    def with_va(self, va: Complexes) -> Self:
        """Return the table with other powers. No cached property depends on them."""
        return copied(self, va=va)

    def incidence(self, width: int) -> Sparse:
        """Legs × unknowns."""
        legs, signs = np.arange(len(self.start)), np.repeat([1.0, -1.0], len(self.start))
        ends = Entries(np.tile(legs, 2), np.append(self.start, self.end), signs)
        return ends.taken(ends.column >= 0).summed(width).matrix(len(legs), width)

    def rated_admittance(self, va: Complexes) -> Complexes:
        return va.conj() / self._volts_squared

    def admittance(self, leg_volts: Complexes, va: Complexes) -> Complexes:
        """Return y = (P(u) − jQ(u))/|v|² at these voltages, for legs rated `va`."""
        return LegLaw(self, va).admittance(leg_volts)

    @cached_property
    def per_volt(self) -> Reals:
        return 1 / self.volts

    @cached_property
    def _volts_squared(self) -> Complexes:
        return (self.volts**2).astype(complex)

    @cached_property
    def linear_shares(self) -> Reals:
        """Legs × (P, Q): the constant-impedance and exponential fraction, within the voltage limits."""
        return np.asarray((self.terms[:, BAND, :, 0] + self.terms[:, BAND, :, 3])[self.response])

    @cached_property
    def lower_pu(self) -> Reals:
        """The lower voltage limit of each leg's load model, or zero if it has none."""
        return np.asarray(self.edges[self.response, 1])

    @cached_property
    def is_limited(self) -> Flags:
        return self.lower_pu > 0

    @cached_property
    def is_firm(self) -> Flags:
        """Whether each leg would draw a constant power or current even at zero voltage."""
        is_firm = (self.cutoff == 0) & self.terms[:, BAND, :, 1:].any(axis=(1, 2))
        return np.asarray(is_firm[self.response] & ~self.is_limited)

    @cached_property
    def is_continuous(self) -> bool:
        """Whether every leg's power is continuous in its voltage. If not, there may be two solutions."""
        is_edge = (self.edges > 0) & np.isfinite(self.edges)
        u = np.where(is_edge, self.edges, 1)[..., None]
        powers = np.stack(np.broadcast_arrays(u * u, u, 1, u ** self.exponents[:, None]), axis=-1)
        jumps = (np.diff(self.terms, axis=1) * powers).sum(axis=-1)
        return not self.cutoff.any() and bool((np.abs(jumps[is_edge]) < 1e-9).all())

    @cached_property
    def has_firm(self) -> bool:
        return bool(self.is_firm.any())

    @cached_property
    def _regions(self) -> tuple[Reals, Reals, Indices]:
        """Look-up tables of the voltage regions, for `LegLaw`.

        They are the edges of each leg; the terms × (P, Q) of each region, in row
        4·response + region; and 4·response for each leg.
        """
        return (
            np.ascontiguousarray(np.maximum(self.edges, _MIN_PU)[self.response].T),
            np.ascontiguousarray(self.terms.reshape(-1, 2, 4).transpose(2, 0, 1)),
            4 * self.response,
        )

    @cached_property
    def _is_polynomial(self) -> bool:
        return not (self.terms[..., 3].any() or self.cutoff.any())


class LegLaw:
    """The admittances of legs rated `va`: y = z + i/u + p/u² + e·u^(exponent − 2).

    The coefficients are reused while each leg stays in its voltage region, as is usual during an
    iteration.
    """

    def __init__(self, legs: LegTable, va: Complexes) -> None:
        self._legs, self._rated = legs, legs.rated_admittance(va).view(float).reshape(-1, 2)
        self._passed: bytes | None = None
        """Which edges of its regions each leg was above when the coefficients were selected."""

    def admittance(self, leg_volts: Complexes) -> Complexes:
        legs = self._legs
        u = np.maximum(np.abs(leg_volts) * legs.per_volt, _MIN_PU)
        is_above = u > legs._regions[0]
        if is_above.tobytes() != self._passed:
            self._select_regions(is_above)
        inverse = np.reciprocal(u).astype(complex)
        siemens: Complexes = self._z + (self._i + self._p * inverse) * inverse
        if not legs._is_polynomial:
            powers = u[:, None] ** (legs.exponents[legs.response] - 2)
            siemens += (self._e.view(float).reshape(-1, 2) * powers).view(complex)[:, 0]
            if legs.cutoff.any():
                cutoff = legs.cutoff[legs.response]
                fading = (1 + np.tanh(CUTOFF_STEEPNESS * (u - cutoff))) / 2
                siemens *= np.where((cutoff > 0) & (self._region != 0), fading, 1)
        return siemens

    def _select_regions(self, is_above: Flags) -> None:
        _, terms, first_row = self._legs._regions
        self._passed, self._region = is_above.tobytes(), np.add.reduce(is_above)
        row = first_row + self._region
        scaled = terms.take(row, axis=1) * self._rated
        self._z, self._i, self._p, self._e = scaled.view(complex)[..., 0]


IMPEDANCE_RESPONSE = 0
"""The row of a constant impedance in the tables of responses."""


def leg_table(legs: PlacedLegs) -> LegTable:
    responses, row = numbered([CONSTANT_IMPEDANCE, *legs.responses])
    tables = (np.array(column, float) for column in zip(*responses, strict=True))
    return LegTable(
        legs.start, legs.end, legs.owner, legs.va, legs.volts, row[1:][legs.response], *tables
    )
