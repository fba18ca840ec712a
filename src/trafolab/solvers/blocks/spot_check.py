"""Checks the kernel's answers against Kirchhoff's current law, in NumPy, at a sample of the nodes."""

from dataclasses import replace

import numpy as np

from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Indices, Reals
from trafolab.numerics.kernels.lane_rows import Rows

_SAMPLE = 16

Sample = tuple[Complexes, Complexes]
"""The entries and the offsets that a system has in the sampled rows."""


class SpotCheck:
    """The equations of a sample of the nodes, preferably loaded ones, over the vector of a block.

    It shares no code with the kernel, and takes the currents of the legs from `LegTable`.
    """

    def __init__(self, circuit: Circuit, system: Rows, place: Indices, leg_order: Indices) -> None:
        counts, loads = np.diff(system.first).astype(np.intp), circuit.loads
        row_of_entry = np.repeat(np.arange(len(counts)), counts)
        is_leg = system.columns > circuit.size
        rows = np.unique(row_of_entry[is_leg] if is_leg.any() else row_of_entry)
        rows = np.unique(rows[np.linspace(0, len(rows) - 1, _SAMPLE).astype(np.intp)])
        self._entries = np.flatnonzero(np.isin(row_of_entry, rows))
        self._firsts = np.searchsorted(row_of_entry[self._entries], rows)
        self._rows, self._is_leg = rows, is_leg[self._entries]
        columns = system.columns[self._entries].astype(np.intp)
        self.legs = legs = leg_order[columns[self._is_leg] - circuit.size - 1]
        """The legs that draw from the sample."""
        self._loads = replace(loads, volts=loads.volts[legs], response=loads.response[legs])
        self._shunt = circuit.leg_shunt[legs]
        with_ground = np.append(place, circuit.size)
        ends = with_ground[loads.start[legs]], with_ground[loads.end[legs]]
        self._places = np.concatenate([columns, *ends])

    def of(self, system: Rows) -> Sample:
        return system.values[self._entries], system.offset[self._rows]

    def is_balanced(self, sample: Sample, lane: Reals, va: Complexes, tolerance: float) -> bool:
        """Whether the state in a `lane` meets the test of `fixed_point.is_balanced` at the sample.

        The `sample` is that of the present taps, and `va` the rated power of `legs`.
        """
        values, offset = sample
        picked, count = lane[self._places].view(complex)[:, 0], len(values)
        state, (starts, ends) = picked[:count], picked[count:].reshape(2, -1)
        leg_volts, volts = starts - ends, self._loads.volts
        state[self._is_leg] = (self._loads.admittance(leg_volts, va) - self._shunt) * leg_volts
        terms = values * state
        allowed = 1e-9 * np.abs(terms)
        rated_amps = np.abs(va) / volts + np.abs(self._shunt) * volts
        allowed[self._is_leg] += 100 * tolerance * rated_amps
        residual = np.add.reduceat(terms, self._firsts) + offset
        return bool((np.abs(residual) <= np.add.reduceat(allowed, self._firsts) + 1e-12).all())
