"""The command `trafolab batch`, which runs one study on many cases."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from trafolab.cli import series
from trafolab.cli.common import (
    Controls,
    Excel,
    Json,
    Lenient,
    Outputs,
    Report,
    Tolerance,
    with_groups,
)


@with_groups
def command(
    cases: Annotated[
        list[str],
        typer.Argument(
            metavar="CASES...",
            help="Case files, folders to search, or quoted patterns such as 'feeders/**/Master.dss'.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FOLDER",
            help="Gets summary.csv, transformers.csv and each result. A second run resumes from it.",
            show_default=False,
        ),
    ],
    study: Annotated[Literal["flow", "series"], typer.Option(help="What to run.")] = "flow",
    workers: Annotated[
        int | None, series.option("--workers", "N", "Local processes; one a core if not given.")
    ] = None,
    scheduler: Annotated[
        str | None,
        series.option("--scheduler", "ADDRESS", "A Dask cluster that sees the same files."),
    ] = None,
    time_limit: Annotated[
        float | None,
        series.option("--time-limit", "S", "Stop a case after so many seconds, and go on."),
    ] = None,
    tolerance: Tolerance = 1e-8,
    controls: Controls = True,
    lenient: Lenient = False,
    flags: series.SeriesFlags = series.NO_SERIES,
    as_json: Json = False,
    excel: Excel = None,
    report: Report = None,
) -> None:
    """Run a power flow or a time series on many cases. Exit status 1 if any is not solved."""
    from trafolab.batch.run import run_batch

    outputs = Outputs(as_json=as_json, excel=excel, report=report)
    outputs.check()
    options = flags.arguments(study) | {"tolerance": tolerance, "controls": controls}
    batch = run_batch(
        cases,
        out,
        study,
        options,
        lenient=lenient,
        workers=workers,
        scheduler=scheduler,
        time_limit_s=time_limit,
    )
    outputs.deliver(batch)
    if not batch.converged:
        raise typer.Exit(1)
