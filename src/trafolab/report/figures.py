"""The plots of any result, as a file or as inline SVG."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from trafolab.errors import InputError
from trafolab.formats.output import replacing
from trafolab.report.plots.style import INCHES, Plot
from trafolab.results.result import Result

_PLOTS_OF_STUDIES = {
    "trafolab.studies.flow": "flow",
    "trafolab.studies.factory_tests": "transformer",
    "trafolab.studies.series": "series",
    "trafolab.studies.faults": "sags",
    "trafolab.studies.sags": "sags",
    "trafolab.studies.transients": "transient",
    "trafolab.studies.inrush": "inrush",
    "trafolab.studies.harmonics": "harmonics",
    "trafolab.studies.ageing": "ageing",
    "trafolab.studies.comparison": "comparison",
}
"""The module of `plots` whose `figures` serves the results of a module or package."""


def plots_of(result: Result) -> list[Plot]:
    for package, module in _PLOTS_OF_STUDIES.items():
        if type(result).__module__.startswith(package):
            return list(import_module(f"trafolab.report.plots.{module}").figures(result))
    return []


def write_plots(result: Result, path: Path) -> None:
    """All plots on one sheet, in the format that the suffix names."""
    plots = plots_of(result)
    if not plots:
        raise InputError(f"{path}: this study has nothing to plot.")
    with _drawing(), replacing(path) as scratch:
        _sheet(plots).savefig(scratch, dpi=150)


def inline_svgs(result: Result) -> list[tuple[str, str]]:
    """(title, markup) of each plot, for an HTML page. Matplotlib escapes the text in it."""
    drawings = []
    for number, plot in enumerate(plots_of(result)):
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
