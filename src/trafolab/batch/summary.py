"""The result of a batch, and its CSV files, which are kept current as cases finish."""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from trafolab.batch.cautions import is_used_up, merged_assumptions
from trafolab.batch.job import Job, Outcome
from trafolab.batch.store import TABLES, result_name
from trafolab.formats.output import FileInUseError, write_csv
from trafolab.formats.registry import split_case
from trafolab.messages import listing, tr, trn
from trafolab.numerics import ties
from trafolab.results.checks import SEVERITY, Check, Criterion, worst_verdict
from trafolab.results.rendering import MOST_SENTENCES
from trafolab.results.repairs import REPAIRS
from trafolab.results.result import Finding, Result
from trafolab.results.tables import Columns, Table, Values, records_of, row_count, rows_of, taken
from trafolab.studies.registry import STUDIES_OF_A_CASE

_SHOWN_ROWS = 10
_DECLARED = ("source_kwh", "declared_supply_kwh", "losses_kwh", "declared_losses_kwh")
_PAUSE_PER_WRITE = 10
"""The files are next written after this many times as long as the last write took."""
_PENDING = Outcome("pending", "the batch has not finished it yet.")
_SOLUTION = Criterion("solution", "cases that are not solved", "")
_CASE = "The case, as the command named it."


class Batch(Result):
    """The result of one study on many cases. Its checks are the worst of each kind in each case."""

    _title = "Batch"

    summary = Table(
        "A row per case.",
        case=_CASE,
        status="solved, incomplete, no solution, bad input, timed out, failed or pending.",
        warnings="The number of warnings in its result.",
        result="The file of its result.",
        reason="Why it is not solved.",
        verdict="The worst verdict of its checks; undecided if it is not solved.",
        more="The main values of the study; for a year, also what the utility declares.",
        json=False,
    ).of("_rows")
    transformers = Table(
        "A row per transformer of each case, the worst first.",
        "kind name",
        case=_CASE,
        more="The columns of the study's table of transformers; then longitude and latitude, if known; "
        "then a caution, if any unit has doubtful or repaired data or uses up its whole life.",
        json=False,
    ).of("_units")

    @Table(
        "The repairs that the imports made to all cases. Only a batch that has any gives this table.",
        case=_CASE,
        **dict[str, Any](REPAIRS.columns),
        json=False,
    )
    def _repairs(self) -> Columns | None:
        cases = self._cases.items()
        rows = [{"case": case, **row} for case, (_, outcome) in cases for row in outcome.repairs]
        return _table(rows, []) if rows else None

    def __init__(
        self, folder: Path, study: str, cases: dict[str, tuple[Job, Outcome]], reused: int
    ) -> None:
        self._subject, self._folder, self._cases, self.reused = study, folder, cases, reused
        self._checks: list[Check] = []
        rows, units = [], []
        for case, (job, outcome) in cases.items():
            checks = _checks_of(case, outcome)
            row = {"case": case, "status": outcome.status, "reason": outcome.reason or None}
            rows.append(row | {"verdict": worst_verdict(checks)} | outcome.figures)
            if outcome.status in ("solved", "incomplete"):
                rows[-1] |= {"warnings": outcome.warnings, "result": result_name(job)}
            units += [{"case": case, **unit} for unit in outcome.transformers]
            self._checks += checks
        # Columns that were released later follow the reason, so that the others keep their places.
        listed = STUDIES_OF_A_CASE[study].columns.split()
        first = ["case", "status", *listed[:-1], "warnings", "result", "reason", *listed[-1:]]
        self._rows, self._units = _table(rows, [*first, "verdict"]), _ranked(units)
        self.converged = set(self._rows["status"]) == {"solved"}
        if study == "flow" and any(split_case(job.case)[1] for job, _ in cases.values()):
            self.warnings = (
                tr(
                    "a power flow shows only the peak hour of each feeder. For the year, with ageing, "
                    "add --study series --ambient 25."
                ),
            )
        outcomes = {case: outcome for case, (_, outcome) in cases.items()}
        self.assumptions = merged_assumptions({c: o.assumptions for c, o in outcomes.items()})
        if repaired := [case for case, outcome in outcomes.items() if outcome.repairs]:
            kinds = Counter(row["kind"] for case in repaired for row in outcomes[case].repairs)
            self.warnings += (
                tr(
                    "the import changed the data of {cases} (repairs: {repairs:,}; customers left "
                    "without supply: {lost:,}). See {file}.",
                    cases=listing(repaired, most=2),
                    repairs=kinds["repaired"],
                    lost=kinds["disconnected"],
                    file=folder / "repairs.csv",
                ),
            )

    @Values(
        converged="Whether every case is solved.",
        reused="The number of cases that an earlier run had finished.",
        cases="The rows of the summary.",
    )
    def _totals(self) -> Columns:
        return {"cases": records_of(self._rows)}

    def _sentences(self) -> list[str]:
        """Name the cases that fail, and those that were not solved, before any one cause."""
        verdict, *causes = super()._sentences()
        rows, named = records_of(self._rows), []
        for template, cases in (
            ("These cases fail: {cases}.", [r["case"] for r in rows if r["verdict"] == "fail"]),
            (
                "These were not solved in full: {cases}.",
                [r["case"] for r in rows if r["status"] != "solved"],
            ),
        ):
            named += [tr(template, cases=listing(cases, most=3))] if cases else []
        if tr("doubtful data") in (next(iter(self._units.get("caution", ())), None) or ""):
            template = "The worst transformer, {name}, has doubtful data; check those first."
            named.append(tr(template, name=self._units["name"][0]))
        room = MOST_SENTENCES - 1 - len(named)
        return [
            verdict,
            *named,
            *(causes if len(causes) <= room else [*causes[: room - 1], causes[-1]]),
        ]

    def _summary(self) -> list[str]:
        template = "Cases by verdict: {counts}." if self.verdict else "Cases by status: {counts}."
        sentences = [tr(template, counts=self._counted("verdict" if self.verdict else "status"))]
        if warned := sum(map(bool, self._rows["warnings"])):
            sentences.append(
                trn("{count:,} case has warnings.", "{count:,} cases have warnings.", warned)
            )
        return sentences

    def _omissions(self) -> list[str]:
        cases = self._cases.items()
        return [_about(case, text) for case, (_, outcome) in cases for text in outcome.omissions]

    def _findings(self) -> list[Finding]:
        units = {"count": row_count(self._units), "file": self._folder / "transformers.csv"}
        return [
            (tr("Cases"), f"{len(self._cases):,}: {self._counted('status')}"),
            (tr("Verdicts"), self._counted("verdict")),
            (tr("Reused"), tr("{count:,} from an earlier run", count=self.reused)),
            (tr("Summary"), str(self._folder / "summary.csv")),
            (tr("Units"), tr("{count:,} in {file}", **units)),
        ]

    def _counted(self, column: str) -> str:
        counts = Counter(word or "not checked" for word in self._rows[column])
        return ", ".join(f"{count:,} {tr(word)}" for word, count in sorted(counts.items())[::-1])

    def _highlights(self) -> dict[str, Columns]:
        table, units = self._rows, self._units
        unsolved = [k for k, status in enumerate(table["status"]) if status != "solved"]
        if STUDIES_OF_A_CASE[self._subject].columns:
            caption, order = tr("Lowest voltages"), ties.ascending(np.array(table["min_pu"], float))
            names = ["min_pu", "max_pu", "losses_kw" if "losses_kw" in table else "losses_kwh"]
        else:
            caption, names = (
                tr("Cases, the worst first"),
                [n for n in table if n not in Batch.summary.columns][:3],
            )
            order = ties.descending([SEVERITY.get(verdict, -1) for verdict in table["verdict"]])
        shown = [k for k in order if table["result"][k]][:_SHOWN_ROWS]
        declared = range(min(row_count(table), _SHOWN_ROWS) if _DECLARED[1] in table else 0)
        aged = range(min(row_count(units), _SHOWN_ROWS // 2) if "life_lost_h" in units else 0)
        cautions = ["caution"] if "caution" in units else []
        fastest = dict(taken(units, aged, ("case", "name", "kva", "life_lost_h", *cautions)))
        fastest["life_lost_h"] = [None if is_used_up(h) else h for h in fastest["life_lost_h"]]
        return {
            tr("Transformers that age fastest"): fastest,
            caption: taken(table, shown, ("case", *names, "verdict")),
            tr("Computed and declared energy"): taken(table, declared, ("case", *_DECLARED)),
            tr("Not solved"): taken(table, unsolved[:_SHOWN_ROWS], ("case", "status", "reason")),
        }


def _about(case: str, sentence: str) -> str:
    return tr("Case {case}: {sentence}", case=case, sentence=sentence)


def _checks_of(case: str, outcome: Outcome) -> list[Check]:
    """Return the checks of a case under its name, with an undecided one if it is not solved."""
    checks = [
        check._replace(
            subject=tr("{subject} in {case}", subject=check.subject, case=case),
            reason=check.reason and _about(case, check.reason),
        )
        for check in outcome.checks
    ]
    if outcome.status != "solved":
        template = "Case {case} is not solved ({status})."
        checks.append(_SOLUTION.undecided(case, tr(template, case=case, status=tr(outcome.status))))
    return checks


def _table(rows: list[dict[str, Any]], first: list[str]) -> Columns:
    """Return rows as a table, whose columns are those named `first` and then any others."""
    names = dict.fromkeys([*first, *(name for row in rows for name in row)])
    return {name: [row.get(name) for row in rows] for name in names}


def _ranked(rows: list[dict[str, Any]]) -> Columns:
    """Return transformers as a table, the worst first: by rate of ageing, or else by loading."""
    table = _table(rows, [] if rows else ["case", "kind", "name"])
    if "caution" in table:
        table = {name: table[name] for name in sorted(table, key="caution".__eq__)}
    for key in ("life_years", "loading_percent", "max_loading_percent"):
        if key in table:
            values = np.array(table[key], float)
            return taken(table, ties.descending(-np.log(values) if key == "life_years" else values))
    return table


class Summary:
    """The outcomes so far, and their files. A case is pending until it has an outcome."""

    def __init__(
        self, folder: Path, study: str, jobs: dict[str, Job], reused: dict[str, Outcome]
    ) -> None:
        """`jobs` are by the name of their row, and `reused` by `Job.case`."""
        self._folder, self._study, self._jobs = folder, study, jobs
        self._outcomes = dict(reused)
        self._reused = sum(job.case in reused for job in jobs.values())
        self._is_behind, self._is_in_use, self._due = True, False, 0.0

    def __len__(self) -> int:
        return len(self._outcomes)

    def add(self, job: Job, outcome: Outcome) -> None:
        self._outcomes[job.case], self._is_behind = outcome, True

    def batch(self) -> Batch:
        jobs = self._jobs.items()
        cases = {name: (job, self._outcomes.get(job.case, _PENDING)) for name, job in jobs}
        return Batch(self._folder, self._study, cases, self._reused)

    def write(self) -> None:
        """Bring the files up to date, and raise `FileInUseError` if the summary is in use.

        The other tables point at no result, so they may fall behind.
        """
        tables, is_current = self.batch()._tables(), True
        for name in TABLES:
            path, columns = self._folder / f"{name}.csv", tables[name]
            try:
                write_csv(path, list(columns), rows_of(columns), keep=False)
            except FileInUseError as error:
                if name == "summary":
                    raise
                is_current = False
                self._fall_behind(error)
        self._is_behind = self._is_in_use = not is_current

    def _fall_behind(self, error: FileInUseError) -> None:
        if not self._is_in_use:
            print(f"{error} It falls behind until it is closed.", file=sys.stderr)
        self._is_in_use = True

    def refresh(self) -> None:
        """Bring the files up to date if that is due. While one is in use, the batch goes on."""
        began = time.monotonic()
        if not self._is_behind or began < self._due:
            return
        try:
            self.write()
        except FileInUseError as error:
            self._fall_behind(error)
        self._due = time.monotonic() + _PAUSE_PER_WRITE * (time.monotonic() - began)
