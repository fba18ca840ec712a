"""A network on a map, coloured by a value at each bus."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy.sparse import csgraph

from trafolab.messages import tr
from trafolab.numerics.arrays import Indices, Reals
from trafolab.report.plots.layout import Layout, bus_graph, polyline
from trafolab.report.plots.style import FAINT_COLOUR, LIMIT_COLOUR, axes, note, plain

_LOW_TO_HIGH = LinearSegmentedColormap.from_list(
    "voltage", ["#5A1A00", "#C4500A", "#F2A541", "#A8A8A8", "#74ADD1", "#2A6FB0", "#10285C"]
)
"""Brown below 1 pu and blue above, darker with the distance from it."""
_MOST_NAMED_BUSES = 60
_MOST_MAIN_BUSES = 10
_NAME_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
_NAME_ROOM = np.array([0.24, 0.08])
"""The width and the height that a name needs, as shares of the map."""


def map_axes(ax: Axes | None, layout: Layout, title: str) -> Axes:
    ax = axes(ax, title)
    ax.set_axis_off()
    ax.margins(0.06)
    if not layout.is_automatic:
        ax.set_aspect(layout.aspect, adjustable="datalim")
    return ax


def pen_width(layout: Layout) -> float:
    return float(np.clip(22 / len(layout.positions) ** 0.35, 1.0, 3.0))


def draw_network(
    ax: Axes, layout: Layout, pu: Reals, meaning: str, unit: str = "pu", blank_label: str = ""
) -> None:
    """Colour each bus by `pu`, and each link like the bus that it feeds.

    A value in "pu" is darker the further it lies from 1, and any other the higher it is.
    """
    owners, first, second = layout.links
    paths, width = layout.paths(first, second), pen_width(layout)
    shown = np.where(layout.is_closed, pu[layout.fed_ends], np.nan)
    is_small = len(pu) <= _MOST_NAMED_BUSES
    if (blank := np.isnan(shown)).any():
        ax.plot(
            *polyline(paths[blank]),
            ":",
            color=FAINT_COLOUR,
            lw=width,
            label=blank_label or tr("open or dead"),
        )
    ax.plot(*layout.positions[1:][np.isnan(pu[1:]) & is_small].T, "o", color=FAINT_COLOUR)
    if np.isfinite(pu).any():
        edges, colours = _classes(pu) if unit == "pu" else _rising_classes(pu)
        of_link, of_bus = (np.digitize(values, edges[1:-1]) for values in (shown, pu))
        for k in np.argsort(abs(edges[1:] + edges[:-1] - 2 * (unit == "pu"))):
            ax.plot(*polyline(paths[(of_link == k) & ~blank]), color=colours[k], lw=width)
            buses = (of_bus == k) & np.isfinite(pu) & is_small
            ax.plot(*layout.positions[buses].T, "o", color=colours[k], ms=7, mec="white", zorder=3)
        scale = ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours))
        bar = ax.figure.colorbar(scale, ax=ax, label=f"{meaning} ({unit})", shrink=0.8, aspect=28)
        if bar.solids is not None:
            bar.solids.set_rasterized(False)
    if is_small:
        is_wound = [bool(layout.circuit.elements[k]._transformers()) for k in owners]
        wound = paths[np.array(is_wound, bool)]
        if len(wound):
            middles = (wound[:, 2] + (wound[:, 1] if layout.is_automatic else wound[:, 0])) / 2
            ax.plot(*middles.T, "D", ms=5, mfc="white", mec=LIMIT_COLOUR, label=tr("transformer"))
        name_buses(ax, layout, np.arange(1, len(pu)))
    mark(ax, layout, layout.sources, "s", tr("source"))


def mark(ax: Axes, layout: Layout, buses: Indices, marker: str, label: str) -> None:
    """An open symbol around some buses."""
    if len(buses):
        x, y = layout.positions[buses].T
        size = 19 if marker == "*" else 11
        ax.plot(x, y, marker, ms=size, mfc="none", mec="black", mew=1.2, zorder=4, label=label)


def name_buses(ax: Axes, layout: Layout, buses: Indices) -> None:
    slant = 40 if layout.is_automatic and layout.positions[:, 0].max() > 12 else 0
    box = None if len(layout.positions) <= _MOST_NAMED_BUSES else _NAME_BOX
    look = {
        "size": "x-small",
        "rotation": slant,
        "rotation_mode": "anchor",
        "zorder": 5,
        "bbox": box,
    }
    for bus in buses:
        note(ax, plain(layout.circuit.nodes.buses[bus][:24]), layout.positions[bus], (7, 7), **look)


def name_main_buses(ax: Axes, layout: Layout, wanted: list[int]) -> None:
    """Name the `wanted` buses of a map too large to name all, then its sources and its main forks,
    where there is room. The more buses the second branch of a fork feeds, the sooner it is named."""
    parents, places = layout.parents, layout.positions
    if len(parents) <= _MOST_NAMED_BUSES:
        return
    tree = bus_graph(
        parents[1:], np.arange(1, len(parents)), np.ones(len(parents) - 1), len(parents)
    )
    fed, largest = np.ones(len(parents)), np.zeros(len(parents))
    for bus in csgraph.breadth_first_order(tree, 0, return_predecessors=False)[:0:-1]:
        fed[parents[bus]] += fed[bus]
        largest[parents[bus]] = max(largest[parents[bus]], fed[bus])
    aside = (fed - largest - 1)[1:]
    forks = 1 + np.argsort(-aside, kind="stable")[: np.count_nonzero(aside)]
    extent = np.ptp(places[1:], axis=0)
    room = _NAME_ROOM * (np.maximum(extent, 1) if layout.is_automatic else extent.max())
    named = list(dict.fromkeys(wanted))
    for bus in [*layout.sources, *forks]:
        is_clear = (np.abs(places[named] - places[bus]) > room).any(axis=1).all()
        if is_clear and len(named) < len(wanted) + _MOST_MAIN_BUSES:
            named.append(bus)
    ax.plot(*places[named].T, ".", color="black", zorder=4)
    name_buses(ax, layout, np.array(named))


def map_legend(ax: Axes, columns: int = 5) -> Axes:
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, frameon=False, fontsize="small"
    )
    return ax


def _classes(pu: Reals) -> tuple[Reals, Reals]:
    """Round edges that cover `pu`, and the colour between each two."""
    low, high = np.nanmin(pu), np.nanmax(pu)
    ticks = MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.005))
    edges = np.asarray(ticks, float)
    off = (edges[1:] + edges[:-1]) / 2 - 1
    if off[0] * off[-1] > 0:
        shades = np.sign(off) * np.interp(abs(off), sorted(abs(off[[0, -1]])), [0.1, 1])
    else:
        shades = off / np.where(off < 0, max(-off[0], 0.05), max(off[-1], 0.05, -off[0] / 2))
    return edges, _LOW_TO_HIGH((1 + shades) / 2)


def _rising_classes(values: Reals) -> tuple[Reals, Reals]:
    """Return round edges from zero that cover `values`, and a darker colour for each higher class."""
    ticks = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(0, max(np.nanmax(values), 0.01))
    return np.asarray(ticks, float), _LOW_TO_HIGH(np.linspace(0.48, 0, len(ticks) - 1))
