"""The command `trafolab compare`, which puts two cases side by side."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import trafolab as tl
from trafolab.cli import common
from trafolab.cli.common import Controls, Lenient, Tolerance, optional
from trafolab.cli.series import NO_SERIES, SeriesFlags, solved
from trafolab.errors import NoSolutionError

if TYPE_CHECKING:
    from trafolab.results.result import Result


@common.study
def command(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="The case as it is.")],
    after: Annotated[
        str,
        typer.Argument(metavar="AFTER", help="The case as it would be; it may extend the first."),
    ],
    study: Annotated[
        Literal["flow", "series"] | None,
        optional("What to run on both: a series if any of its flags is given, and else a flow."),
    ] = None,
    flags: SeriesFlags = NO_SERIES,
    controls: Controls = True,
    tolerance: Tolerance = 1e-8,
    lenient: Lenient = False,
) -> "Result":
    """Show what a change does to losses, voltages, loading and life.

    \b
    trafolab compare Master.dss larger.toml --ambient 25 --report larger.html
    """
    is_series = bool(flags.arguments(study or "series")) or study == "series"
    settings: dict[str, Any] = {"controls": controls, "tolerance": tolerance}
    results = []
    for case, network in [(case, tl.read(case, lenient=lenient)) for case in (before, after)]:
        try:
            results.append(
                solved(network, flags, **settings)
                if is_series
                else tl.power_flow(network, **settings)
            )
        except NoSolutionError as error:
            raise NoSolutionError(f"{case}: {error}") from None
    return tl.compare(*results)
