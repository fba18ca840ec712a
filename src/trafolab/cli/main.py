"""The command line. Exit status: 0 done, 1 no solution, 2 bad input."""

import io
import re
import sys
from importlib import import_module
from typing import Annotated

import typer

import trafolab
from trafolab.cli.common import print_json
from trafolab.errors import NoSolutionError, TrafolabError

COMMANDS = (
    "flow",
    "transformer",
    "fault",
    "sag",
    "transient",
    "series",
    "batch",
    "check",
    "convert",
    "examples",
)
"""Each is a module here, with a function or a group of commands called `command`."""

_LIST_FLAGS = ("--kv", "--z-percent", "--load-loss-kw", "--taps", "--parallel-kv")


def application(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_trafolab)
    for name in names:
        command = import_module(f"trafolab.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A legacy console has no Ω.
    arguments = _with_lists_spread(arguments)
    wanted = tuple(name for name in arguments[:1] if name in COMMANDS)
    try:
        application(wanted or COMMANDS)(arguments, prog_name="trafolab")
    except TrafolabError as error:
        unsolved = isinstance(error, NoSolutionError)
        if "--json" in arguments:
            print_json({"error": str(error)} | ({"converged": False} if unsolved else {}))
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1 if unsolved else 2)
    except MemoryError:
        typer.echo(
            "Error: the study needs more memory than there is. Ask for fewer steps or probes.",
            err=True,
        )
        sys.exit(1)


def _with_lists_spread(arguments: list[str]) -> list[str]:
    """Turn `--kv 13.8 0.38` into `--kv 13.8 --kv 0.38`, since Click takes no open-ended lists."""
    spread: list[str] = []
    for argument in arguments:
        if (
            len(spread) > 1
            and spread[-2] in _LIST_FLAGS
            and re.fullmatch(r"[\d.][\d.eE+-]*", argument)
        ):
            spread.append(spread[-2])
        spread.append(argument)
    return spread


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"trafolab {trafolab.__version__}")
        raise typer.Exit


def _trafolab(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """What a transformer does to your network. Try: trafolab flow example:ieee13"""
