"""trafolab convert"""

from pathlib import Path
from typing import Annotated

import typer

import trafolab as tl
from trafolab.cli.common import Case, Json, Lenient, print_json
from trafolab.errors import InputError


def command(
    case: Case,
    target: Annotated[
        Path, typer.Argument(metavar="OUT", help="The .toml, .json or .dss file to write.")
    ],
    lenient: Lenient = False,
    as_json: Json = False,
) -> None:
    """Write a case in another format, and say what that format cannot express."""
    from trafolab.cases import case_path
    from trafolab.formats.text import find_file

    network = tl.read(case, lenient=lenient)
    if target.exists() and any(map(target.samefile, (find_file(case_path(case)), *network.files))):
        raise InputError(f"{target} is part of the case itself; write to another file.")
    warnings = [*network.warnings, *tl.write(network, target)]
    elements = len(tuple(network.elements))
    if as_json:
        print_json({"written": str(target), "elements": elements, "warnings": warnings})
        return
    for warning in warnings:
        typer.echo(f"Warning: {warning}")
    typer.echo(f"Wrote {elements:,} elements to {target}.")
