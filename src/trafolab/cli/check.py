"""The command `trafolab check`, which lists what is wrong with a case."""

import re
from dataclasses import replace
from typing import Any

import typer

import trafolab as tl
from trafolab.cli.common import Case, Json, Lenient, print_json
from trafolab.errors import InputError, TrafolabError
from trafolab.formats.registry import NATIVE
from trafolab.messages import trn

Finding = tuple[str, str, str]
"""Severity, "file:line" or nothing, and the message."""


def command(case: Case, lenient: Lenient = False, as_json: Json = False) -> None:
    """List all that is wrong, unsupported or suspicious in a case, without solving it."""
    from trafolab.network.caveats import file_defaults

    network, findings = _read(case, lenient)
    assumptions = []
    if network is not None:
        assumptions = file_defaults(network)
        findings += _structure(network)
    findings.sort(key=_order)
    errors = sum(severity == "error" for severity, _, _ in findings)
    elements = len(tuple(network.elements)) if network else 0
    if as_json:
        problems = [_row(*finding) for finding in findings]
        notes = {"problems": problems, "assumptions": assumptions}
        print_json({"ok": not errors, "elements": elements, **notes})
    else:
        assumed = sorted((_placed("assumed", f"{text}.") for text in assumptions), key=_order)
        for severity, origin, text in [*findings, *assumed]:
            typer.echo(f"{origin}: {severity}: {text}" if origin else f"{severity}: {text}")
        counts = [
            trn("{count:,} element", "{count:,} elements", elements),
            trn("{count:,} error", "{count:,} errors", errors),
            trn("{count:,} warning", "{count:,} warnings", len(findings) - errors),
        ]
        typer.echo(f"{case}: {', '.join(counts if elements else counts[1:])}.")
    if errors:
        raise typer.Exit(2)


def _read(case: str, lenient: bool) -> tuple["tl.Network | None", list[Finding]]:
    from trafolab import cases
    from trafolab.formats.mistakes import MistakesError

    location = cases.locate(case)
    if location.format is not NATIVE:
        network, problems = cases.inspect_foreign(location, lenient)
        return network, list(problems.found)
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
