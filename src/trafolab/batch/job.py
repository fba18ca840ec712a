"""What a worker does with one case, wherever it runs."""

import json
import math
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

import trafolab as tl
from trafolab.batch.cautions import with_cautions
from trafolab.batch.inputs import Inputs, build, digest_of
from trafolab.equipment.loads.profile import CYCLES
from trafolab.errors import InputError, NoSolutionError
from trafolab.formats.registry import split_case
from trafolab.formats.tables.ambient import is_file
from trafolab.formats.text import watched_by
from trafolab.messages import tr
from trafolab.network import geography
from trafolab.network.assembly import compile_network
from trafolab.results.checks import Check, by_criterion
from trafolab.results.rendering import describe
from trafolab.results.result import Result
from trafolab.studies.registry import STUDIES_OF_A_CASE

Status = Literal[
    "solved", "incomplete", "no solution", "bad input", "timed out", "failed", "pending"
]
"""An incomplete series has steps without a solution. A case that failed is not itself at fault."""
COMMANDS_MODULE = "trafolab.cli.study_flags"
"""Runs the command of a study. The command line builds on batches, so it is imported late."""


class Job(msgspec.Struct, frozen=True):
    """Everything that decides the result of a case, except the content of its files."""

    case: str
    """An absolute path, or an example. "::FEEDER" may follow the path."""
    study: str
    flags: dict[str, Any]
    """The flags that are given to the command of the study, with files as absolute paths."""
    version: str
    """The `build` of trafolab."""

    @property
    def files(self) -> list[str]:
        """The files that the job names."""
        paths = (split_case(self.case)[0], *file_flags(self.flags).values())
        return [str(path) for path in paths if Path(path).is_absolute()]

    def named_digests(self) -> dict[str, str | None]:
        """Return the digest of each of those files, as this machine sees them."""
        return {path: digest_of(path) for path in self.files}


class Outcome(msgspec.Struct, frozen=True):
    status: Status
    reason: str = ""
    figures: dict[str, float | int | None] = {}
    warnings: int = 0
    checks: list[Check] = []
    """The worst check of each criterion and verdict."""
    omissions: list[str] = []
    transformers: list[dict[str, Any]] = []
    inputs: Inputs | None = None
    """What the case has read; None if it must be run again in any event."""
    result: bytes = b""
    """What `--json` prints for the case."""
    routes: bytes = b""
    """For a map: the longitude and latitude of both ends of each line, as 32-bit floats."""
    assumptions: list[str] = []
    repairs: list[dict[str, Any]] = []
    """The rows of its table of repairs."""


def file_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that name a file to read."""
    return {
        name: value
        for name, value in flags.items()
        if isinstance(value, Path)
        or (name == "profiles" and value not in CYCLES)
        or (name in ("ambient", "curve") and is_file(value))
    }


def work(job: Job, expected: dict[str, str | None]) -> Outcome:
    """Run one case, and never raise. `expected` are the `named_digests` where the batch was started."""
    if job.version != build():
        return Outcome(
            "failed", f"the worker has trafolab {build()}; install {job.version} and restart it."
        )
    for path, digest in job.named_digests().items():
        if digest != expected[path]:
            return files_differ(path, is_unreadable=digest is None)
    inputs = Inputs()
    try:
        with watched_by(inputs):
            result = import_module(COMMANDS_MODULE).run_command(job.study, job.case, job.flags)
            outcome = _outcome_of(job, result)
    except InputError as error:
        return Outcome("bad input", str(error))
    except NoSolutionError as error:
        outcome = Outcome("no solution", str(error))
    except MemoryError:
        return Outcome("failed", "it needs more memory than there is; use fewer workers.")
    except Exception as error:  # A defect that one case meets must not end the others.
        return Outcome("failed", f"a defect in trafolab: {type(error).__name__}: {error}")
    return msgspec.structs.replace(outcome, inputs=inputs)


def files_differ(path: str, *, is_unreadable: bool = False) -> Outcome:
    """Return the outcome of a case whose worker has other files than the machine that runs the batch."""
    problem = f"cannot read {path}" if is_unreadable else f"sees another content in {path}"
    return Outcome(
        "failed", f"the worker {problem}. Workers need the same files under the same paths."
    )


def _outcome_of(job: Job, result: Result) -> Outcome:
    answer = result.to_dict()
    values = answer | (result._extremes() if isinstance(result, tl.PowerFlow) else {})
    names = (*STUDIES_OF_A_CASE[job.study].columns.split(), *result._key_values)
    assumed, is_complete = list(map(tr, result._assumed_values())), answer.get("converged", True)
    checks = [
        group[0]._replace(
            reason=describe(group) if group[0].verdict == "fail" else group[0].reason,
            assumes=tuple(assumed),
        )
        for group in by_criterion(result._reported_checks)
    ]
    units = found if isinstance(found := answer.get("transformers"), list) else []
    units, routes = _located(result, units)
    return Outcome(
        "solved" if is_complete else "incomplete",
        "" if is_complete else next(iter(result.warnings), ""),
        {name: values[name] for name in names} | _declared(answer),
        len(result.warnings),
        checks,
        answer["not_checked"],
        with_cautions(result, units),
        result=(json.dumps(answer, allow_nan=False) + "\n").encode(),
        routes=routes,
        assumptions=answer["assumptions"],
        repairs=answer.get("repairs", []),
    )


def _declared(answer: dict[str, Any]) -> dict[str, float | None]:
    """Return what the utility declares, if a series covers just that year of the case as it was read."""
    for row in answer.get("declared", ()):
        is_year = "-" not in row["period"] and row["comparable"] and row["supply_kwh"] is not None
        if is_year and math.isclose(row["supply_kwh"], answer["source_kwh"], rel_tol=1e-6):
            return {name: row[name] for name in ("declared_supply_kwh", "declared_losses_kwh")}
    return {}


def _located(result: Result, units: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], bytes]:
    """Return the transformers with their longitude and latitude, and the `routes`, if the case has such."""
    network = result._basis.network if units and result._basis else None
    if network is None or not (points := geography.geographic_points(network)):
        return units, b""
    places = geography.element_points(compile_network(network), points)
    located = []
    for unit in units:
        x, y = places.get(f"{unit.get('kind')}.{unit.get('name')}", (None, None))
        located.append(unit | {"longitude": x, "latitude": y})
    ends = [ends for _, *ends in geography.drawn_lines(network, points)]
    return located, np.array(ends, "<f4").tobytes()
