"""The tanks of a circuit, and the kernel that reads what heats them from the meters of a series."""

from typing import NamedTuple

import numpy as np

from trafolab.equipment.transformers.thermal import Tank
from trafolab.network.accounts import Account
from trafolab.numerics.arrays import Flags, Indices, Reals
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import inlined, optional_kernel
from trafolab.numerics.kernels.lane_rows import Places, applied
from trafolab.numerics.kernels.lanes import Index, Lanes
from trafolab.results.measurements import Measurements
from trafolab.solvers.blocks.kernel import unsigned
from trafolab.studies.series.meters import Meters, MeterWiring, Wattmeters


class HeatSources(NamedTuple):
    """The rows of the meters that heat each tank, and their weights."""

    rows: Places
    """Tanks × (first, end) of its coils, then of its load loss, then of its no-load loss."""
    weights: Reals
    """Tanks × what K², a watt of load loss, a watt of no-load loss and 1 add to its loss per unit."""


class Tanks:
    """The transformers of a circuit and the units of its banks, in the order of the elements."""

    def __init__(self, measurements: Measurements) -> None:
        circuit, coils = measurements.circuit, measurements.coils
        table = circuit.branches
        self.tanks: list[Tank] = []
        self.units: list[str] = []
        """The name of each tank in its bank, or "" for a transformer."""
        places = []
        for row, owner in enumerate(coils.owners.tolist()):
            coil, part = int(coils.first[row]), int(table.first_part[owner])
            for unit in circuit.elements[owner]._transformers():
                self.tanks.append(tank := unit._tank())
                self.units.append(coils.coils[coil].unit)
                places.append((row, coil, coil + tank.coil_count, part, part + tank.part_count))
                coil, part = places[-1][2::2]
        found = np.array(places, np.intp).reshape(-1, 5)
        self.rows: Indices = found[:, 0]
        """The row of each tank's element in a table of transformers."""
        self.owners: Indices = coils.owners[self.rows]
        self._coils, self._branches = found[:, 1:3], table.first_branch[found[:, 3:]]
        live_so_far = np.append(0, np.cumsum(abs(table.incidence) @ ~circuit.is_dead > 0))
        self._is_live: Flags = np.diff(live_so_far[self._branches], axis=1)[:, 0] > 0

    def heat_sources(self, wiring: MeterWiring, loss_ratios: Reals) -> HeatSources:
        """Return the heat_sources for a loss of (no-load + R·load)/(1 + R), each per unit of its rating.

        Where the nameplate lacks the load loss, K² replaces it. Where it lacks the no-load loss, 1 does.
        """
        spans = [
            wiring.power_rows(len(Account) * self.owners[:, None] + account, self._branches)
            for account in (Account.LOAD_LOSS, Account.NO_LOAD_LOSS)
        ]
        rated = np.reshape([1e3 * tank.kva * np.array(tank[1:3]) for tank in self.tanks], (-1, 2))
        shares = np.column_stack([loss_ratios, self._is_live]) / (1 + loss_ratios[:, None])
        per_watt, substitute = shares / np.where(rated, rated, np.inf), shares * (rated == 0)
        return HeatSources(
            unsigned(np.hstack([self._coils, *spans])),
            np.column_stack([substitute[:, 0], per_watt, substitute[:, 1]]),
        )


@inlined
def _watts(meters: Wattmeters, first: Index, end: Index, vector: Reals) -> Lanes:
    total = lanes.spread(0.0)
    for row in range(first, end):
        volts_real, volts_imag = applied(meters.volts, row, vector)
        amps_real, amps_imag = applied(meters.amps, row, vector)
        total = total + volts_real * amps_real + volts_imag * amps_imag
    return total


@optional_kernel
def read_heat(
    sources: HeatSources, meters: Meters, vector: Reals, block: int, mask: int, heat: Reals
) -> None:
    """Put the lanes in `mask` into a block of `heat`, which is (loss, K²) × tanks × steps."""
    count, blocks = len(sources.rows), heat.shape[2] // lanes.WIDTH
    for tank in range(count):
        rows, weights, square = sources.rows[tank], sources.weights[tank], lanes.spread(0.0)
        for row in range(rows[0], rows[1]):
            real, imag = applied(meters.loading.rows, row, vector)
            square = lanes.larger(square, real * real + imag * imag)
        loss = weights[0] * square + weights[3]
        loss = loss + weights[1] * _watts(meters.power, rows[2], rows[3], vector)
        if weights[2]:
            loss = loss + weights[2] * _watts(meters.power, rows[4], rows[5], vector)
        first, second = tank * blocks + block, (count + tank) * blocks + block
        lanes.store(heat, first, lanes.where(mask, loss, lanes.load(heat, first)))
        lanes.store(heat, second, lanes.where(mask, square, lanes.load(heat, second)))
