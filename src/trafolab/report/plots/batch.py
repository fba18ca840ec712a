"""The transformers of all the cases of a batch on one map, if their coordinates are geographic."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator

from trafolab.batch.summary import Batch
from trafolab.messages import tr
from trafolab.network.geography import aspect_at
from trafolab.numerics.arrays import Indices, Reals
from trafolab.report.plots import style
from trafolab.report.plots.fleet import NUMBERED, number_worst
from trafolab.report.plots.layout import polyline
from trafolab.results.number_formats import significant

_MOST_DRAWN_CASES = 12
"""With more cases, their lines are left out."""
_MOST_DOTS = 5000
_CELLS = 70
"""With more dots, only the worst in each cell of a square grid with this many rows is drawn."""
_LIFE_EDGES_H = 10.0 ** np.arange(-12, 13)
_MOST_DECADES = 7


def figures(result: Batch) -> list[style.Plot]:
    if "longitude" not in result._units or _measure(result) is None:
        return []
    plots: list[style.Plot] = [partial(_plot_map, result, None)]
    points, worst = _points(result), _placed(result)[: 2 * NUMBERED]
    low, high = points[worst].min(axis=0), points[worst].max(axis=0)
    whole = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    if 0 < (size := (high - low).max()) < 0.3 * whole.max():
        plots.append(partial(_plot_map, result, np.array([low - size / 5, high + size / 5])))
    return plots


def _measure(result: Batch) -> str | None:
    names = ("life_lost_h", "max_loading_percent", "loading_percent")
    known = (name for name in names if name in result._units)
    return next((n for n in known if np.isfinite(np.array(result._units[n], float)).any()), None)


def _points(result: Batch) -> Reals:
    return np.array([result._units["longitude"], result._units["latitude"]], float).T


def _placed(result: Batch) -> Indices:
    return np.flatnonzero(np.isfinite(_points(result)[:, 0]))


def _plot_map(result: Batch, corners: Reals | None, ax: Axes) -> Axes:
    """Plot all transformers, or those between two corners, and number the worst by their rank."""
    units, measure, points, rows = result._units, _measure(result), _points(result), _placed(result)
    assert measure is not None
    values, is_life = np.array(units[measure], float), measure == "life_lost_h"
    title = tr("The worst transformers") if corners is None else tr("Around the worst transformers")
    ax = style.axes(ax, title, tr("Longitude (°)"), tr("Latitude (°)"))
    routes = [outcome.routes for _, outcome in result._cases.values() if outcome.routes]
    if 0 < len(routes) <= _MOST_DRAWN_CASES:
        paths = np.frombuffer(b"".join(routes), "<f4").reshape(-1, 2, 2).astype(float)
        ax.plot(*polyline(paths), color=style.FAINT_COLOUR, lw=0.6, zorder=1)
    if corners is not None:
        centre, reach = corners.mean(axis=0), 2 * np.ptp(corners, axis=0).max()
        rows = rows[(abs(points[rows] - centre) <= reach).all(axis=1)]
    dots = _thinned(points, rows[np.isfinite(values[rows])])
    edges = _edges(values[np.isfinite(values)], is_life)
    colours = colormaps["YlOrBr"](np.linspace(0.15, 1, len(edges) - 1))
    classes = np.digitize(values[dots], edges[1:-1])
    for k in np.unique(classes):
        x, y = points[dots[classes == k]].T
        ax.plot(x, y, "o", ms=4.5, color=colours[k], mec="#555555", mew=0.3, zorder=2)
    if len(blank := _thinned(points, rows[~np.isfinite(values[rows])])):
        ax.plot(*points[blank].T, "x", ms=4, color=style.LIMIT_COLOUR, label=tr("no value"))
    scale = ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours))
    label = tr("Life lost (h)") if is_life else tr("Peak loading (%)")
    bar = ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.8, aspect=28, format="{x:g}")
    if bar.solids is not None:
        bar.solids.set_rasterized(False)
    worst = rows[(rows < NUMBERED) & np.isfinite(values[rows])]
    names = [
        f"{units['name'][k]:.20} ({str(units['case'][k]).rpartition('::')[2][-16:]}), "
        f"{significant(values[k])} {'h' if is_life else '%'}"
        for k in worst
    ]
    number_worst(ax, (worst + 1).tolist(), names, points[worst])
    if corners is not None:
        ax.dataLim.set_points(corners)
        ax.autoscale_view()
    ax.set_aspect(aspect_at(float(points[rows, 1].mean())), adjustable="datalim")
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(nbins=6)
    if ax.get_legend_handles_labels()[0]:
        look = {"ncols": 2, "frameon": False, "fontsize": "small", "markerscale": 0.6}
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), **look)
    return ax


def _thinned(points: Reals, rows: Indices) -> Indices:
    """Return the rows, which are ranked, or of very many the first in each cell of a grid."""
    if len(rows) <= _MOST_DOTS:
        return rows
    shown = points[rows] - points[rows].min(axis=0)
    cells = np.floor(_CELLS * shown / max(shown.max(), 1e-9))
    return rows[np.unique(cells, axis=0, return_index=True)[1]]


def _edges(values: Reals, is_life: bool) -> Reals:
    """Return the edges of the colours: decades of life lost, or round steps of loading."""
    if not is_life:
        ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, max(values.max(), 100))
        return np.asarray(ticks, float)
    low, high = np.searchsorted(_LIFE_EDGES_H[1:-1], [values.min(), values.max()])
    edges = np.array(_LIFE_EDGES_H[low : high + 2], float)
    if len(edges) > _MOST_DECADES + 1:
        return np.append(0, edges[-_MOST_DECADES:])
    return edges
