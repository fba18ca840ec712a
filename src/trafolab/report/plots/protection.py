"""Time-current charts: the bands of devices, and what they must clear and carry."""

from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from trafolab.messages import tr
from trafolab.report.plots import style
from trafolab.report.plots.style import Plot
from trafolab.studies.protection.result import Protection

_SECONDS = (0.01, 1e4)
_DEVICE_COLOURS = (
    *("#0072B2", "#E69F00", "#AA3377", "#56B4E9", "#999933"),
    *("#332288", "#8C564B", "#EE99AA", "#44AA99", "#555555"),
)
_HATCHES = (None, "///", "...")
_LOOKS: dict[str, dict[str, Any]] = {
    "damage": {"color": "#D55E00", "lw": 1.8},
    "shifted_damage": {"color": "#D55E00", "lw": 1.8, "ls": "--"},
    "damaging": {"color": "#CC0000", "lw": 1.5},
    "missed": {"color": "#222222", "lw": 1.2, "ls": (0, (5, 4))},
    "inrush": {"color": "#009E73", "lw": 1.8},
}


def figures(result: Protection) -> list[Plot]:
    charts = result.curves.groupby("chart", sort=False)
    return [partial(plot_chart, str(title), points) for title, points in charts]


def plot_chart(title: str, points: pd.DataFrame, ax: Axes) -> Axes:
    current = tr("Current (A at {kv:.4g} kV)", kv=points["kv"].iloc[0])
    style.axes(ax, tr("Time-current curves: {subject}", subject=title), current, tr("Time (s)"))
    ax.set(xscale="log", yscale="log", ylim=_SECONDS)
    fills, earliest = cycle(product(_HATCHES, _DEVICE_COLOURS)), np.zeros(0)
    markers, dashes = cycle("os^"), cycle(("-.", "--"))
    for (role, name), curve in points.groupby(["role", "curve"], sort=False):
        amps, label = curve["amps"].to_numpy(), style.plain(str(name))
        # A device that does not operate leaves the chart at the top.
        seconds = np.minimum(curve["time_s"].to_numpy(), 1e3 * _SECONDS[1])
        if role == "earliest":
            earliest = seconds
        elif role == "latest":
            hatch, colour = next(fills)
            look = {"facecolor": (colour, 0.3), "edgecolor": colour, "lw": 1, "hatch": hatch}
            ax.fill_between(amps, earliest, seconds, label=label, **look)  # type: ignore[arg-type]
        elif role == "point":
            ax.plot(amps, seconds, next(markers), color="#009E73", ms=5, clip_on=False, label=label)
        elif role == "motor":
            ax.plot(amps, seconds, color="#222222", lw=1.2, ls=next(dashes), label=label)
        elif role == "faults":
            ax.axvspan(*amps, facecolor="#88888833", edgecolor="#888888", lw=0.6, label=label)
        elif role in ("damaging", "missed"):
            ax.axvline(amps[0], label=label, **_LOOKS[str(role)])
        elif role in ("rated", "least_margin"):
            style.limit_lines(ax.axvline, amps, label, ls=":", lw=1.3)
        else:
            ax.plot(amps, seconds, label=label, **_LOOKS[str(role)])
    least, most = np.log10([points["amps"].min(), points["amps"].max()])
    ax.set_xlim(10 ** (least - 0.15), 10**most)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        axis.set_minor_locator(ticker.LogLocator(subs=range(2, 10), numticks=100))
        axis.set_minor_formatter(ticker.NullFormatter())
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if most - least < 2.7 else (1,)))
    ax.grid(which="major", color="#CCCCCC", linewidth=0.7)
    ax.grid(which="minor", color="#E9E9E9", linewidth=0.4)
    return style.legend(ax)
