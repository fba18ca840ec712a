"""The transformers of a time series: which are worst, where they are, and the worst week."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from trafolab.messages import tr
from trafolab.numerics.arrays import Indices, Reals
from trafolab.report.plots import maps, style
from trafolab.report.plots.ageing import draw_temperatures
from trafolab.report.plots.layout import Layout
from trafolab.results.network_checks import is_overloaded
from trafolab.results.tables import Columns
from trafolab.standards.thermal import HOT_SPOT_LIMIT_C
from trafolab.studies.series.result import TimeSeries

NUMBERED = 5
_WORST_COLOUR, _OVERSIZED_COLOUR = style.OTHER_COLOURS[3], style.OTHER_COLOURS[2]


def figures(result: TimeSeries) -> list[style.Plot]:
    view, plots = result._view, list[style.Plot]()
    if view.week and len(result.steps) > 1:
        plots.append(partial(_plot_week, result, view.week))
    if len(view.ranking) > 1:
        return [partial(_plot_units, result), *plots, partial(_plot_places, result)]
    return plots


def _plot_units(result: TimeSeries, ax: Axes) -> Axes:
    """Plot each transformer's life lost, or without an ambient its mean loading, against its peak."""
    view, table = result._view, result.transformers
    peak, is_oversized = table["max_loading_percent"].to_numpy(), table["oversized"].to_numpy()
    if view.week:
        ax = style.axes(ax, tr("Life lost against loading"), y_label=tr("Life lost (h)"))
        values = table["life_lost_h"].to_numpy()
        normal = result.steps["converged"].sum() * view.clock.step_h
        ax.set_yscale("log")
        ax.axhline(normal, color=style.LIMIT_COLOUR, ls="--", lw=1, label=tr("normal ageing"))
    else:
        ax = style.axes(ax, tr("Loading of each transformer"), y_label=tr("Mean loading (%)"))
        values = table["mean_loading_percent"].to_numpy()
    ax.set_xlabel(tr("Peak loading (%)"))
    ax.axvline(100, color=style.LIMIT_COLOUR, linestyle=":", linewidth=1, label=tr("rated load"))
    worst, rest = np.split(view.ranking, [NUMBERED])
    size = 4 if len(view.ranking) > 50 else 6
    for rows, colour, name in (
        (rest[~is_oversized[rest]], "#999999", tr("others")),
        (view.ranking[is_oversized[view.ranking]], _OVERSIZED_COLOUR, tr("oversized")),
    ):
        if len(rows):
            ax.plot(peak[rows], values[rows], "o", ms=size, mew=0, color=colour, label=name)
    _number(ax, result, worst, peak[worst], values[worst])
    ax.margins(0.06)
    return style.legend(ax)


def _plot_week(result: TimeSeries, week: Columns, ax: Axes) -> Axes:
    clock, name = result._view.clock, result.transformers["name"][result._view.ranking[0]]
    is_longer = len(result.steps) * clock.step_h > 168
    title = "The worst week of {name}" if is_longer else "Load and temperatures of {name}"
    return draw_temperatures(ax, clock, tr(title, name=name), week, HOT_SPOT_LIMIT_C)


def _plot_places(result: TimeSeries, ax: Axes) -> Axes:
    """Plot the network by its lowest voltages, with the worst transformers and other overloaded ones."""
    ranking, measured = result._view.ranking, result._view.measurements
    layout, nodes = Layout(measured.circuit), measured.circuit.nodes
    lowest = np.full(len(nodes.buses), np.nan)
    np.fmin.at(lowest, nodes.bus[measured.phases], result.voltages["min_pu"].to_numpy())
    ax = maps.map_axes(ax, layout, tr("The worst transformers"))
    maps.draw_network(ax, layout, lowest, tr("Lowest voltage"))
    owners = layout.links[0]
    rows = ranking[np.isin(measured.coils.owners[ranking], owners)]
    buses = layout.fed_ends[np.searchsorted(owners, measured.coils.owners[rows])]
    is_over = is_overloaded(result.transformers["max_loading_percent"].to_numpy()[rows])
    maps.mark(ax, layout, buses[NUMBERED:][is_over[NUMBERED:]], "o", tr("also overloaded"))
    x, y = layout.positions[buses[:NUMBERED]].T
    _number(ax, result, rows[:NUMBERED], x, y)
    return maps.map_legend(ax, columns=3)


def _number(ax: Axes, result: TimeSeries, rows: Indices, x: np.ndarray, y: np.ndarray) -> None:
    names = [f"{result.transformers['name'][row]:.28}" for row in rows]
    number_worst(ax, range(1, len(rows) + 1), names, np.column_stack([x, y]))


def number_worst(ax: Axes, ranks: Sequence[int], names: Sequence[str], places: Reals) -> None:
    """Mark the worst transformers with their rank, and name them in the legend."""
    for rank, text, place in zip(ranks, names, places, strict=True):
        name = style.plain(f"{rank}: {text}")
        ax.plot(*place, "o", ms=12, color=_WORST_COLOUR, mec="white", zorder=12 - rank, label=name)
        look = {"ha": "center", "va": "center_baseline", "fontsize": "x-small", "weight": "bold"}
        ax.text(place[0], place[1], str(rank), look, color="white", zorder=12 - rank)
