"""The command `trafolab characteristic`, which sweeps the voltage of a saturable reactor."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trafolab as tl
from trafolab.cli.common import Case, Lenient, check_case_path, study

if TYPE_CHECKING:
    from trafolab.results.result import Result


@study
def command(
    case: Case,
    element: Annotated[
        str | None,
        typer.Option(
            "--name", "--element", metavar="NAME", help="The reactor, if the case has several."
        ),
    ] = None,
    kv: Annotated[
        list[float] | None,
        typer.Option(
            metavar="KV...",
            help="The rms voltages; from below the knee to 60 % above it if not given.",
        ),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="Write the case with this characteristic, which its power flow then follows.",
        ),
    ] = None,
    lenient: Lenient = False,
) -> "Result":
    """Sweep the voltage of a saturated reactor: its V-I characteristic and harmonics.

    \b
    trafolab characteristic example:rns1 --kv 13 14 15
    """
    check_case_path("--save", save)
    result = tl.vi_characteristic(tl.read(case, lenient=lenient), element, kv=kv or None)
    if save is not None:
        tl.write(result.network, save)
    return result
