"""The command `trafolab check`, which lists what is wrong with a case."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import trafolab as tl
from trafolab.cli.common import Case, Json, Lenient, check_suffix, optional, print_json
from trafolab.errors import InputError, TrafolabError
from trafolab.formats.registry import NATIVE
from trafolab.messages import tr, trn

if TYPE_CHECKING:
    from trafolab.network.repairs import Repair

_MOST_REPAIRS = 20
Finding = tuple[str, str, str]
"""Severity, "file:line" or nothing, and the message."""


def command(
    case: Case,
    lenient: Lenient = False,
    as_json: Json = False,
    csv: Annotated[Path | None, optional("Write the repairs as repairs.csv.", "FOLDER")] = None,
    excel: Annotated[Path | None, optional("Write the repairs as a workbook.", "FILE.xlsx")] = None,
) -> None:
    """List all that is wrong, unsupported, suspicious or repaired in a case, without solving it."""
    from trafolab.network.caveats import file_defaults
    from trafolab.network.repairs import repair_columns
    from trafolab.results.tables import records_of

    check_suffix("--excel", excel, ".xlsx")
    network, findings = _read(case, lenient)
    repairs = network._repairs if network else ()
    assumptions = []
    if network is not None:
        _write_repairs(repair_columns(repairs), csv, excel)
        assumptions = file_defaults(network)
        findings += _structure(network)
    findings.sort(key=_order)
    errors = sum(severity == "error" for severity, _, _ in findings)
    elements = len(tuple(network.elements)) if network else 0
    if as_json:
        problems = [_row(*finding) for finding in findings]
        notes = {"problems": problems, "assumptions": assumptions}
        rows = records_of(repair_columns(repairs))
        print_json({"ok": not errors, "elements": elements, **notes, "repairs": rows})
    else:
        assumed = sorted((_placed("assumed", f"{text}.") for text in assumptions), key=_order)
        for severity, origin, text in [*findings, *assumed]:
            typer.echo(f"{origin}: {severity}: {text}" if origin else f"{severity}: {text}")
        for line in _repair_lines(repairs):
            typer.echo(line)
        counts = [
            trn("{count:,} element", "{count:,} elements", elements),
            trn("{count:,} error", "{count:,} errors", errors),
            trn("{count:,} warning", "{count:,} warnings", len(findings) - errors),
        ]
        typer.echo(f"{case}: {', '.join(counts if elements else counts[1:])}.")
    if errors:
        raise typer.Exit(2)


def _write_repairs(columns: dict[str, Any], folder: Path | None, workbook: Path | None) -> None:
    from trafolab.formats.output import write_csv
    from trafolab.formats.tables.workbook import write_workbook
    from trafolab.results.tables import rows_of

    if folder:
        write_csv(folder / "repairs.csv", list(columns), rows_of(columns))
    if workbook:
        write_workbook(workbook, {"repairs": [tuple(columns), *rows_of(columns)]})


def _repair_lines(repairs: Sequence["Repair"]) -> list[str]:
    """Return a line for each repair or, of many, for the first few of each sort."""
    seen: Counter[str] = Counter()
    ranks = []
    for row in repairs:
        sort = re.sub(r"\S*\d\S*", "", f"{row.kind} {row.found}")
        ranks.append(seen[sort])
        seen[sort] += 1
    shown = sorted(sorted(range(len(repairs)), key=ranks.__getitem__)[:_MOST_REPAIRS])
    lines = []
    for row in map(repairs.__getitem__, shown):
        subject = "" if row.origin.endswith(row.subject) else f"{row.subject}: "
        found, done = row.found.rstrip("."), row.done.rstrip(".")
        lines.append(f"{row.origin}: {row.kind}: {subject}{found}; {done}.")
    if more := len(repairs) - len(shown):
        lines.append(tr("And {count:,} more; --csv, --excel and --json give them all.", count=more))
    return lines


def _read(case: str, lenient: bool) -> tuple["tl.Network | None", list[Finding]]:
    from trafolab import cases
    from trafolab.formats.mistakes import MistakesError
    from trafolab.network.repairs import repair_warnings

    location = cases.locate(case)
    if location.format is not NATIVE:
        network, problems = cases.inspect_foreign(location, lenient)
        summary = repair_warnings(network._repairs) if network else []
        return network, [*problems.found, *(("warning", "", text) for text in summary)]
    try:
        network = cases.read(case, lenient=lenient)
    except InputError as error:
        mistakes = error.mistakes if isinstance(error, MistakesError) else [str(error)]
        return None, [_placed("error", mistake) for mistake in mistakes]
    return network, [_placed("warning", text) for text in network.warnings]


def _structure(network: "tl.Network") -> list[Finding]:
    """Return the findings in the compiled circuit: dead or floating sections, ratings and controls."""
    from trafolab.controls.wiring import Controls
    from trafolab.network.assembly import compile_network
    from trafolab.network.caveats import data_warnings
    from trafolab.results import diagnosis

    findings = []
    try:
        circuit = compile_network(replace(network, warnings=()))
        findings += [_placed("warning", text) for text in diagnosis.structural_warnings(circuit)]
        findings += [_placed("warning", text) for text in diagnosis.no_load_warnings(circuit)]
        findings += [_placed("warning", text) for text in data_warnings(network)]
        _ = Controls(circuit).inverters.sensing
    except TrafolabError as error:
        findings.append(_placed("error", str(error)))
    return findings


def _placed(severity: str, text: str) -> Finding:
    """Split the leading "file:line" from a message."""
    match = re.match(r"((?:(?!: ).)+:\d+): (.*)", text, re.DOTALL)
    return (severity, match[1], match[2]) if match else (severity, "", text)


def _file_and_line(origin: str) -> tuple[str | None, int | None]:
    match = re.fullmatch(r"(.*):(\d+)", origin)
    return (match[1], int(match[2])) if match else (origin or None, None)


def _order(finding: Finding) -> tuple[bool, str, int]:
    """Return a key that sorts findings by file and line, with those that have neither last."""
    file, line = _file_and_line(finding[1])
    return file is None, file or "", line or 0


def _row(severity: str, origin: str, text: str) -> dict[str, Any]:
    file, line = _file_and_line(origin)
    return {"severity": severity, "file": file, "line": line, "message": text}
