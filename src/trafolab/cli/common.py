"""The arguments and outputs that the commands share. Importing this loads no study."""

import inspect
import json
import sys
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, cast

import typer

from trafolab.errors import InputError
from trafolab.formats.output import files_in_use
from trafolab.formats.registry import CASES

if TYPE_CHECKING:
    from trafolab.results.result import Result

_Result = TypeVar("_Result", bound="Result")
WITH_SENSITIVITY = ContextVar("WITH_SENSITIVITY", default=False)
"""Whether the command that is running was given `--sensitivity`."""


def flag(name: str, text: str) -> Any:
    """A flag with the given name. If it is a switch, it has no opposite."""
    return typer.Option(name, help=text)


def argument(text: str, metavar: str | None = None) -> Any:
    """A positional argument."""
    return typer.Argument(help=text, metavar=metavar, show_default=False)


Case = Annotated[str, argument(f"The network: {CASES}.", "CASE")]
Lenient = Annotated[
    bool, flag("--lenient", "Warn of .dss controls, TACS and MODELS, instead of refusing them.")
]
Saturate = Annotated[
    bool, flag("--saturate", "Give every transformer without one the default saturation.")
]
Tolerance = Annotated[float, typer.Option(metavar="PU", help="Largest error in a voltage.")]
Controls = Annotated[bool, typer.Option(help="Let regulators and switched capacitors act.")]
FaultOhms = Annotated[
    float,
    flag(
        "--ohms", "Fault resistance: from each faulted phase to ground, or for ll between the two."
    ),
]
FaultReactance = Annotated[float, flag("--x-ohms", "Fault reactance, in series with that.")]
LoadsInFault = Annotated[
    Literal["impedance", "none"],
    typer.Option(help="Loads as the impedances of the power flow, or left out."),
]


def optional(text: str, metavar: str | None = None) -> Any:
    """A flag that has no value unless it is given."""
    return typer.Option(help=text, metavar=metavar, show_default=False)


VoltageBand = Annotated[
    str | None,
    optional(
        "The voltage band: ansi-a, ansi-b, prodist, or limits per unit. [default: 0.95,1.05]",
        "BAND",
    ),
]
InitialBand = Annotated[
    str | None,
    optional("Also check the initial power flow against this voltage band, as in flow.", "BAND"),
]


def band_from(text: str | None) -> str | tuple[float, ...] | None:
    """Return the value of `--band` as a study takes it."""
    if text is None or text[:1].isalpha():
        return text
    try:
        return tuple(float(limit) for limit in text.split(","))
    except ValueError:
        raise InputError(f"--band {text}: expected limits per unit, such as 0.95,1.05.") from None


def check_suffix(name: str, path: Path | None, *suffixes: str) -> None:
    """Refuse the name of a file to write if it has another ending, before the study is run."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"{name} {path}: the name must end in {' or '.join(suffixes)}.")


def given(**flags: Any) -> dict[str, Any]:
    """Return those of the flags that have a value."""
    return {name: value for name, value in flags.items() if value is not None}


Waveforms = Annotated[
    list[Path] | None,
    optional("Save the waveforms: .csv, .parquet or .cfg (COMTRADE). May be repeated.", "FILE"),
]
Json = Annotated[bool, flag("--json", "Print one JSON object instead of tables.")]
Excel = Annotated[Path | None, optional("Write one workbook.", "FILE.xlsx")]
Strict = Annotated[
    bool, flag("--strict", "Exit with status 3 if the verdict is fail or undecided.")
]
Sensitivity = Annotated[
    bool, flag("--sensitivity", "Also run at the ends of the range of each assumed value.")
]
Report = Annotated[Path | None, optional("Write a page to hand over.", "FILE.html")]


@dataclass(frozen=True)
class Outputs:
    """The flags that every study has."""

    as_json: Json = False
    csv: Annotated[Path | None, optional("Write every table as a CSV file.", "FOLDER")] = None
    excel: Excel = None
    plot: Annotated[Path | None, optional("Draw the plots: .png, .svg or .pdf.", "FILE")] = None
    report: Report = None
    strict: Strict = False
    sensitivity: Sensitivity = False

    def check(self) -> None:
        """Refuse a wrong file name before the study is run."""
        check_suffix("--excel", self.excel, ".xlsx")
        check_suffix("--plot", self.plot, ".png", ".svg", ".pdf")
        check_suffix("--report", self.report, ".html", ".htm")

    def deliver(self, result: "Result") -> None:
        stale = result._write_tables(self.csv) if self.csv else []
        for text in stale:
            typer.echo(f"Warning: {text}", err=True)
        if self.excel:
            result.to_excel(self.excel)
        if self.plot:
            from trafolab.report.figures import write_plots

            write_plots(result, self.plot)
        if self.report:
            from trafolab.report.page import write_report

            write_report(result, self.report)
        if self.as_json:
            answer = result.to_dict()
            print_json(answer | {"warnings": [*answer["warnings"], *stale]})
        else:
            from trafolab.report.terminal import print_result

            print_result(result)
        if self.strict and result.verdict in ("fail", "undecided"):
            raise typer.Exit(3)


def with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Let each parameter whose type is a dataclass stand for the flags that are its fields."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if is_dataclass(p.annotation)
    }

    @wraps(command)
    def run(**arguments: Any) -> Any:
        for name, group in groups.items():
            arguments[name] = group(**{f.name: arguments.pop(f.name) for f in fields(group)})
        return command(**arguments)

    spread = (
        inspect.signature(p.annotation).parameters.values() if p.name in groups else [p]
        for p in parameters
    )
    return _signed(run, [parameter for flags in spread for parameter in flags])


def run_study(
    function: Callable[..., _Result], subject: Any, /, *args: Any, **kwargs: Any
) -> _Result:
    """Call a study for a command. With `--sensitivity`, also repeat it over its assumptions."""
    if not WITH_SENSITIVITY.get():
        return function(subject, *args, **kwargs)
    from trafolab.studies.sensitivity import sensitivity

    return cast(_Result, sensitivity(function, subject, *args, as_result=True, **kwargs))


def study(command: Callable[..., "Result"]) -> Callable[..., Any]:
    """Make a command of a function that returns a result, by adding the flags of `Outputs`."""

    @wraps(command)
    def run(outputs: Outputs, **arguments: Any) -> None:
        outputs.check()
        context = copy_context()
        context.run(WITH_SENSITIVITY.set, outputs.sensitivity)
        outputs.deliver(context.run(command, **arguments))

    outputs = inspect.Parameter("outputs", inspect.Parameter.KEYWORD_ONLY, annotation=Outputs)
    return with_groups(_signed(run, [*inspect.signature(command).parameters.values(), outputs]))


def _signed(
    function: Callable[..., Any], parameters: list[inspect.Parameter]
) -> Callable[..., Any]:
    named = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    function.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in named}
    return function


def print_json(value: dict[str, Any]) -> None:
    if message := files_in_use():
        value = value | {"error": message}
    sys.stdout.write(json.dumps(value, allow_nan=False) + "\n")
