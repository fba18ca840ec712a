"""The inrush of one service transformer inside a large feeder, for `everyday.py`."""

import math
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measuring import on_copies, race

import trafolab as tl
from trafolab.solvers.time_domain import reduction

REPEATS = 5


def figures(result: tl.Inrush) -> list[float]:
    return [
        result.peak_amps,
        result.median_amps,
        result.percentile_95_amps,
        result.rms_100ms_amps,
        result.second_harmonic_percent,
        result.to_half_s,
        result.to_rated_s,
        result.lowest_pu,
        *result.remedies["peak_amps"],
    ]


def against_example(master: Path) -> tuple[float, float, float]:
    """Return the seconds of the feeder and of `example:inrush`, and how far the feeder's figures are
    from those of a search on the whole network. Neither time includes reading the case."""
    feeder, example = tl.read(master), tl.read("example:inrush")
    units = feeder.all(tl.Transformer)

    def in_feeder(network: tl.Network) -> tl.Inrush:
        return tl.inrush(network, transformer=units[len(units) // 2].name, progress=False)

    def alone(network: tl.Network) -> tl.Inrush:
        return tl.inrush(network, progress=False)

    alone(replace(example))
    with patch.object(reduction, "LEAST_UNKNOWNS", math.inf):
        whole = in_feeder(replace(feeder))
    ours, small = race(
        on_copies(in_feeder, feeder, REPEATS), on_copies(alone, example, REPEATS), repeats=REPEATS
    )
    apart = np.abs(np.divide(figures(ours.answer), figures(whole)) - 1).max()
    return ours.seconds, small.seconds, float(apart)
