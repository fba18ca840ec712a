"""The transformers of all the cases of a batch on one map, if their coordinates are geographic."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap

from trafolab.batch.summary import Batch
from trafolab.messages import tr
from trafolab.network.geography import aspect_at
from trafolab.numerics.arrays import Indices, Reals
from trafolab.report.plots import style
from trafolab.report.plots.fleet import NUMBERED, number_worst
from trafolab.report.plots.layout import polyline

_MOST_DRAWN_CASES = 12
"""With more cases, their lines are left out."""
_MOST_DOTS = 5000
_CELLS = 70
"""With more dots, only the worst in each cell of a square grid with this many rows is drawn."""
_EDGES_PERCENT = np.arange(0, 176, 25)
"""The last colour is that of any higher loading too, so that one wrong record does not set the scale."""


def figures(result: Batch) -> list[style.Plot]:
    if "longitude" not in result._units or _measure(result) is None or not len(_placed(result)):
        return []
    plots: list[style.Plot] = [partial(_plot_map, result, None)]
    points, worst = _points(result), _placed(result)[: 2 * NUMBERED]
    low, high = points[worst].min(axis=0), points[worst].max(axis=0)
    whole = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    if 0 < (size := (high - low).max()) < 0.3 * whole.max():
        plots.append(partial(_plot_map, result, np.array([low - size / 5, high + size / 5])))
    return plots


def _measure(result: Batch) -> str | None:
    """Return the column of the highest loading, if the study has one."""
    return next((n for n in ("max_loading_percent", "loading_percent") if n in result._units), None)


def _points(result: Batch) -> Reals:
    return np.array([result._units["longitude"], result._units["latitude"]], float).T


def _placed(result: Batch) -> Indices:
    return np.flatnonzero(np.isfinite(_points(result)[:, 0]))


def _plot_map(result: Batch, corners: Reals | None, ax: Axes) -> Axes:
    """Plot all transformers, or those between two corners, and number the worst by their rank."""
    units, measure, points, rows = result._units, _measure(result), _points(result), _placed(result)
    assert measure is not None
    values = np.array(units[measure], float)
    hot_spots = np.array(units.get("hot_spot_c", np.nan * values), float)
    is_aged = np.isfinite(hot_spots).any()
    if corners is not None:
        title = tr("Around the worst transformers")
    else:
        title = tr("Transformers that age fastest") if is_aged else tr("The worst transformers")
    ax = style.axes(ax, title, tr("Longitude (°)"), tr("Latitude (°)"))
    routes = [outcome.routes for _, outcome in result._cases.values() if outcome.routes]
    if 0 < len(routes) <= _MOST_DRAWN_CASES:
        paths = np.frombuffer(b"".join(routes), "<f4").reshape(-1, 2, 2).astype(float)
        ax.plot(*polyline(paths), color=style.FAINT_COLOUR, lw=0.6, zorder=1)
    if corners is not None:
        centre, reach = corners.mean(axis=0), 2 * np.ptp(corners, axis=0).max()
        rows = rows[(abs(points[rows] - centre) <= reach).all(axis=1)]
    dots = _thinned(points, rows[np.isfinite(values[rows])])
    edges = _EDGES_PERCENT
    colours = colormaps["YlOrBr"](np.linspace(0.15, 1, len(edges) - 1))
    classes = np.digitize(values[dots], edges[1:-1])
    for k in np.unique(classes):
        x, y = points[dots[classes == k]].T
        ax.plot(x, y, "o", ms=4.5, color=colours[k], mec="#555555", mew=0.3, zorder=2)
    if len(blank := _thinned(points, rows[~np.isfinite(values[rows])])):
        ax.plot(*points[blank].T, "x", ms=4, color=style.LIMIT_COLOUR, label=tr("no value"))
    scale = ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours))
    bar = ax.figure.colorbar(scale, ax=ax, label=tr("Peak loading (%)"), shrink=0.8, aspect=28)
    bar.set_ticks(edges[:-1].tolist())
    if bar.solids is not None:
        bar.solids.set_rasterized(False)
    worst = rows[(rows < NUMBERED) & np.isfinite(values[rows])]
    names = [
        f"{units['name'][k]:.20} ({str(units['case'][k]).rpartition('::')[2][-16:]}), "
        + _figure(values[k], hot_spots[k])
        for k in worst
    ]
    if "caution" in units:
        cautions = (units["caution"][k] for k in worst)
        names = [f"{n}\n{text}" if text else n for n, text in zip(names, cautions, strict=True)]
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


def _figure(loading_percent: float, hot_spot_c: float) -> str:
    if np.isfinite(hot_spot_c):
        return tr("hot spot {value:.0f} °C", value=hot_spot_c)
    return f"{loading_percent:.0f} %"


def _thinned(points: Reals, rows: Indices) -> Indices:
    """Return the rows, which are ranked, or of very many the first in each cell of a grid."""
    if len(rows) <= _MOST_DOTS:
        return rows
    shown = points[rows] - points[rows].min(axis=0)
    cells = np.floor(_CELLS * shown / max(shown.max(), 1e-9))
    return rows[np.unique(cells, axis=0, return_index=True)[1]]
