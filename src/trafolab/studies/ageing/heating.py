"""The temperatures of tanks from their losses and currents, step by step (IEC 60076-7, IEEE C57.91).

The hot spot is θo + Δ1 − Δ2. Each of the three lags behind a target that holds for a whole step, so
it moves along an exact exponential. The life lost is the integral of the ageing rate along that.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trafolab.equipment.transformers.thermal import Constants
from trafolab.numerics.arrays import Indices, Reals
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import inlined, optional_kernel
from trafolab.numerics.kernels.lanes import WIDTH, Lanes, lane_array
from trafolab.standards.thermal import NORMAL_LIFE_YEARS

GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
KRAFT_PER_K = math.log(2) / 6
MOST_K = 3000.0
"""The rate grows no further than at this excess of temperature, so that its sums stay finite."""


class ThermalResponse(NamedTuple):
    """The temperatures and the life lost, each as tanks × steps."""

    top_oil_c: Reals
    hot_spot_c: Reals
    """Like the top oil, at the end of each step."""
    hottest_c: Reals
    """The highest hot spot within each step."""
    life_lost_h: Reals
    highest_oil_c: Reals
    """The highest top oil at the end of each step, or where cooling starts within it."""


class _Models(NamedTuple):
    """The constants of each tank, and the points of the quadrature that tanks share."""

    values: Reals
    """Tanks × (top-oil rise, gradient, x, y/2, k21, whether the ambient lags, whether upgraded)."""
    span: Indices
    """Tanks × (its first point, its last)."""
    points: Reals
    """Points × (weight in hours, then how much is left by then of each of the three deviations)."""


class ThermalModel:
    """The thermal state of some tanks. It starts at `start`, which is tanks × the three first-order
    lags, or else in the steady state of the first step."""

    def __init__(
        self, constants: Sequence[Constants], step_s: float, start: Reals | None = None
    ) -> None:
        lags = list(map(lags_min, constants))
        points = {taus: _quadrature(taus, step_s / 60) for taus in lags}
        ends = dict(zip(points, np.cumsum([len(rows) for rows in points.values()]), strict=True))
        values = [
            (c.top_oil_rise_k, c.hot_spot_gradient_k, c.x, c.y / 2, c.k21,
             c.standard == "iec", c.paper == "upgraded")
            for c in constants
        ]  # fmt: skip
        span = [(ends[taus] - len(points[taus]), ends[taus] - 1) for taus in lags]
        self._models = _Models(
            np.array(values, float).reshape(-1, 7),
            np.array(span, np.intp).reshape(-1, 2),
            np.vstack([np.zeros((0, 4)), *points.values()]),
        )
        self.lags_s: Reals = 60 * np.array(lags, float).reshape(-1, 3)
        self.constants, self.step_s = constants, step_s
        self._elapsed_s, self._scratch = 0.0, lane_array(3)
        self.start = np.full((len(lags), 3), np.nan) if start is None else start
        self._state = self.start.copy()

    def advance(self, loss: Reals, square: Reals, ambient_c: Reals) -> ThermalResponse:
        """Advance by some steps. `loss` is the total loss and `square` the squared current of the
        most loaded coil, both per unit and tanks × steps."""
        if np.isnan(self._state).any():
            # A step that starts steady also ends so.
            self._step(loss[:, :1], square[:, :1], ambient_c[:1])
            self.start = self._state.copy()
        self._elapsed_s += len(ambient_c) * self.step_s
        return self._step(loss, square, ambient_c)

    def periodic_start(self) -> Reals:
        """Return the state at which the steps so far begin and end, if they repeat indefinitely.

        Each lag is linear, so a start that is higher by δ ends higher by δ·exp(−T/τ).
        """
        decayed = -np.expm1(-self._elapsed_s / self.lags_s)
        return np.asarray(self.start + (self._state - self.start) / decayed)

    def _step(self, loss: Reals, square: Reals, ambient_c: Reals) -> ThermalResponse:
        count = len(ambient_c)
        loss, square, ambient_c = map(_padded, (loss, square, ambient_c))
        oil, hot, hottest, life = np.empty((4, *loss.shape))
        out = ThermalResponse(oil, hot, hottest, life, oil)
        _advance(self._models, self._state, loss, square, ambient_c, count, self._scratch, out)
        return ThermalResponse(*(values[:, :count] for values in out))


def lags_min(constants: Constants) -> tuple[float, float, float]:
    """Return the time constants of the top oil and of the two parts of the gradient."""
    oil, winding = constants.tau_oil_min, constants.tau_winding_min
    return constants.k11 * oil, constants.k22 * winding, oil / constants.k22


def life_years(life_lost_h: Reals | float, hours: float) -> Reals:
    """Return how long the normal life lasts, if it goes on being lost at this rate."""
    return np.asarray(NORMAL_LIFE_YEARS * hours / np.asarray(life_lost_h))


def _padded(values: Reals) -> Reals:
    if spare := -values.shape[-1] % WIDTH:
        values = np.concatenate([values, np.zeros((*values.shape[:-1], spare))], axis=-1)
    return np.require(values, float, ["C", "A", "W"])


@lru_cache(maxsize=256)
def _quadrature(lags_min: tuple[float, ...], step_min: float) -> Reals:
    """Return Gauss's points on panels that double from the shortest lag, and the end of the step."""
    panels = math.ceil(math.log2(1 + 2 * step_min / min(lags_min)))
    edges = step_min * (2.0 ** np.arange(panels + 1) - 1) / (2**panels - 1)
    halves = np.diff(edges)[:, None] / 2
    minutes = np.append(edges[:-1, None] + halves * (1 + GAUSS_POINTS), step_min)
    weights = np.append(halves * GAUSS_WEIGHTS / 60, 0)
    return np.column_stack([weights, np.exp(-minutes[:, None] / lags_min)])


@inlined
def _ageing_rate(hot_spot_c: Lanes, is_upgraded: float) -> Lanes:
    """2^((θ − 98)/6) for kraft paper, and exp(15000/383 − 15000/(θ + 273)) for upgraded paper."""
    if is_upgraded:
        return lanes.exp(15000 / 383 - 15000.0 / (hot_spot_c + 273.0))
    return lanes.exp(lanes.smaller(hot_spot_c - 98.0, MOST_K) * KRAFT_PER_K)


@inlined
def _follow(targets: Reals, count: int, state: Reals, left: Reals) -> None:
    """Move three lags through some steps. Each target becomes the deviation at the step's start."""
    first, second, third = state[0], state[1], state[2]
    if math.isnan(first):
        first, second, third = targets[0, 0], targets[1, 0], targets[2, 0]
    for lane in range(count):
        one, two, three = targets[0, lane], targets[1, lane], targets[2, lane]
        targets[0, lane] = first - one
        targets[1, lane] = second - two
        targets[2, lane] = third - three
        first = one + (first - one) * left[1]
        second = two + (second - two) * left[2]
        third = three + (third - three) * left[3]
    state[0], state[1], state[2] = first, second, third


@optional_kernel
def _advance(
    models: _Models,
    state: Reals,
    loss: Reals,
    square: Reals,
    ambient_c: Reals,
    count: int,
    scratch: Reals,
    out: ThermalResponse,
) -> None:
    blocks, points = len(ambient_c) // WIDTH, models.points
    for tank in range(len(state)):
        data, (first, last) = models.values[tank], (models.span[tank, 0], models.span[tank, 1])
        for block in range(blocks):
            place, ambient = tank * blocks + block, lanes.load(ambient_c, block)
            rise = data[0] * lanes.power(lanes.load(loss, place), data[2])
            gradient = data[1] * lanes.power(lanes.load(square, place), data[3])
            lanes.store(scratch, 0, rise + data[5] * ambient)
            lanes.store(scratch, 1, data[4] * gradient)
            lanes.store(scratch, 2, (1 - data[4]) * gradient)
            _follow(scratch, min(WIDTH, count - WIDTH * block), state[tank], points[last])
            oil, one, two = lanes.load(scratch, 0), lanes.load(scratch, 1), lanes.load(scratch, 2)
            final = ambient + rise + gradient
            hot = final + oil * points[last, 1] + one * points[last, 2] + two * points[last, 3]
            lanes.store(out.top_oil_c, place, ambient + rise + oil * points[last, 1])
            lanes.store(out.hot_spot_c, place, hot)
            hours = lanes.spread(0.0)
            for k in range(first, last):
                now = final + oil * points[k, 1] + one * points[k, 2] + two * points[k, 3]
                hours = hours + points[k, 0] * _ageing_rate(now, data[6])
                hot = lanes.larger(hot, now)
            lanes.store(out.hottest_c, place, hot)
            lanes.store(out.life_lost_h, place, hours)
