"""The plots of any result, as a file or as inline SVG."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trafolab.formats.output import replacing
from trafolab.report.plots import sensitivity, style
from trafolab.report.plots.style import INCHES, Plot
from trafolab.results.result import Result
from trafolab.studies.registry import STUDIES


def plots_of(result: Result) -> list[Plot]:
    """Return the plots that the registry of studies lists for a result."""
    classes = [base.__name__ for base in type(result).__mro__]
    for study in STUDIES:
        if study.result.rpartition(".")[2] in classes:
            return list(import_module(f"trafolab.report.plots.{study.plots}").figures(result))
    return []


def _all_plots(result: Result) -> list[Plot]:
    tornadoes = sensitivity.figures(result._sensitivity) if result._sensitivity else []
    return [*tornadoes, *plots_of(result)]


def figure_of(result: Result) -> Figure:
    """Return all plots of a result on one sheet, or its conclusion if it has nothing to plot."""
    with _drawing():
        return _sheet(_all_plots(result) or [partial(_conclusion_panel, result)])


def write_plots(result: Result, path: Path) -> None:
    """Save all plots of a result on one sheet, in the format that the suffix names."""
    with _drawing(), replacing(path) as scratch:
        figure_of(result).savefig(scratch, dpi=150)


def _conclusion_panel(result: Result, ax: Axes) -> Axes:
    ax = style.axes(ax, result._heading)
    ax.text(0, 0.9, style.plain(textwrap.fill(result.conclusion, 80)), va="top")
    ax.set_axis_off()
    return ax


def inline_svgs(result: Result) -> list[tuple[str, str]]:
    """Return the title and the markup of each plot, for an HTML page. Matplotlib escapes the text in it."""
    drawings = []
    for number, plot in enumerate(_all_plots(result)):
        with _drawing(), matplotlib.rc_context({"svg.hashsalt": str(number)}):
            figure, text = _sheet([plot]), io.StringIO()
            figure.savefig(text, format="svg", dpi=150)
        head, _, body = text.getvalue().partition("</metadata>")
        view = re.findall(r'viewBox="[^"]*"', head)[0]
        body = re.sub(r'<g id="[^"]*"', "<g", body)
        drawings.append((figure.axes[0].get_title("left"), f"<svg {view}>{body}"))
    return drawings


def _sheet(plots: list[Plot]) -> Figure:
    columns = 1 if len(plots) <= 3 else 2
    rows = -(-len(plots) // columns)
    figure = Figure((INCHES[0] * columns, INCHES[1] * rows), layout="constrained")
    # Each plot has a panel of its own, so that one's legend or colour bar does not squeeze the rest.
    panels = figure.subfigures(rows, columns, squeeze=False).flat
    for plot, panel in zip(plots, panels, strict=False):
        plot(panel.subplots())
    return figure


@contextmanager
def _drawing() -> Iterator[None]:
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
