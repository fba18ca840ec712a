"""Runs the cases that are not finished yet, and sums all of them up."""

from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, closing
from functools import partial
from pathlib import Path
from typing import Any, Literal

import trafolab as tl
from trafolab.batch.finding import find_cases
from trafolab.batch.job import FIGURES, Job, Outcome, work
from trafolab.batch.pools import Pool, cluster_pool, local_pool
from trafolab.batch.store import RESULTS, SUMMARY, Store, result_name
from trafolab.errors import InputError, NoSolutionError
from trafolab.examples import PREFIX
from trafolab.flow.power_flow import check_tolerance
from trafolab.flow.progress import progress_bar
from trafolab.flow.result import Columns, Result, columns_of, records_of, taken
from trafolab.flow.series.bands import band_of
from trafolab.flow.series.schedule import CYCLE_S, check_step
from trafolab.formats.profiles import read_profiles
from trafolab.numerics.cores import usable_cores

MAX_WORKERS = 1024
_SHOWN_ROWS = 10
_WORKER_DIED = "its worker died twice, most likely for lack of memory; use fewer workers."


class Batch(Result):
    """One row for each case."""

    _title = "Batch"

    def __init__(self, folder: Path, study: str, summary: Columns, reused: int) -> None:
        self._subject, self._folder, self._summary, self._reused = study, folder, summary, reused
        self.converged = set(summary["status"]) == {"solved"}

    def _json(self) -> dict[str, Any]:
        cases = records_of(self._summary)
        return {"converged": self.converged, "reused": self._reused, "cases": cases}

    def _tables(self) -> dict[str, Columns]:
        return {Path(SUMMARY).stem: self._summary}

    def _findings(self) -> list[tuple[str, str]]:
        counts = Counter[str](self._summary["status"])
        statuses = ", ".join(
            f"{count:,} {status}" for status, count in sorted(counts.items())[::-1]
        )
        return [
            ("Cases", f"{counts.total():,}: {statuses}"),
            ("Reused", f"{self._reused:,} from an earlier run"),
            ("Summary", str(self._folder / SUMMARY)),
        ]

    def _highlights(self) -> dict[str, Columns]:
        table = self._summary
        bad = [k for k, status in enumerate(table["status"]) if status != "solved"]
        rated = [k for k, pu in enumerate(table["min_pu"]) if pu is not None]
        lowest = sorted(rated, key=table["min_pu"].__getitem__)[:_SHOWN_ROWS]
        losses = "losses_kw" if "losses_kw" in table else "losses_kwh"
        return {
            "Lowest voltages": taken(table, lowest, ("case", "min_pu", "max_pu", losses)),
            "Not solved": taken(table, bad[:_SHOWN_ROWS], ("case", "status", "reason")),
        }


def run_batch(
    arguments: Iterable[str],
    folder: Path,
    study: Literal["flow", "series"],
    options: dict[str, Any],
    *,
    lenient: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Batch:
    """`options` are the arguments of the study. What is wrong for all cases alike is raised."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes; a Dask cluster has its own workers.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers {workers}: expected from 1 to {MAX_WORKERS}.")
    _check_options(options)
    cases = find_cases(arguments, folder / RESULTS)
    jobs = [Job(case, study, lenient, _own(options, case), tl.__version__) for case in cases]
    if str((folder / SUMMARY).resolve()) in {*cases, *(job.table for job in jobs)}:
        raise InputError(f"{folder / SUMMARY} is an input of this batch; choose another --out.")
    store = Store(folder)
    outcomes = {job.case: found for job in jobs if (found := store.finished(job))}
    reused, waiting = len(outcomes), [job for job in jobs if job.case not in outcomes]
    local = partial(local_pool, min(workers or usable_cores(), len(waiting)))
    opened = local if scheduler is None else partial(cluster_pool, scheduler)
    with progress_bar("cases", len(jobs)) as report, closing(_worked(waiting, opened)) as stream:
        for job, outcome in stream:
            outcomes[job.case] = store.keep(job, outcome)
            report(len(outcomes))
    names = FIGURES[study].split()
    rows = [_row(cases[job.case], job, outcomes[job.case], names) for job in jobs]
    header = ("case", "status", *names, "warnings", "result", "reason")
    batch = Batch(folder, study, columns_of(header, rows), reused)
    batch.to_csv(folder)
    return batch


def _row(case: str, job: Job, outcome: Outcome, names: list[str]) -> tuple[Any, ...]:
    figures = map(outcome.figures.get, names)
    rest = (outcome.warnings, result_name(job)) if outcome.figures else (None, None)
    return case, outcome.status, *figures, *rest, outcome.reason or None


def _check_options(options: dict[str, Any]) -> None:
    check_tolerance(options["tolerance"])
    check_step(options.get("steps"), options.get("step_s"))
    band_of(options.get("band"))
    profiles = options.get("profiles")
    if profiles and profiles not in CYCLE_S and _table_for("", profiles) == profiles:
        reading = {name: options.get(name) for name in ("decimal", "day_first", "sheet")}
        read_profiles(profiles, **reading).values()


def _own(options: dict[str, Any], case: str) -> dict[str, Any]:
    """The options of one case, with its table of profiles as an absolute path."""
    if options.get("profiles") in (None, *CYCLE_S):
        return options
    table = _table_for(case.removeprefix(PREFIX), options["profiles"])
    return options | {"profiles": str(Path(table).resolve())}


def _table_for(case: str, profiles: str) -> str:
    return profiles.replace("{folder}", str(Path(case).parent)).replace("{name}", Path(case).stem)


def _worked(
    jobs: list[Job], opened: Callable[[], AbstractContextManager[Pool]]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish.

    A worker that dies may take other cases down with the one that killed it. So each of those gets
    a second try with the pool to itself, and only one that dies again is given up.
    """
    waiting, suspects = deque(jobs), deque[Job]()
    while waiting or suspects:
        is_retry = bool(suspects)
        with opened() as pool:
            room = 1 if is_retry else pool.room
            for job, outcome in _until_death(pool, suspects or waiting, room):
                if outcome is not None or is_retry:
                    yield job, outcome or Outcome("failed", _WORKER_DIED)
                else:
                    suspects.append(job)


def _until_death(pool: Pool, jobs: deque[Job], room: int) -> Iterator[tuple[Job, Outcome | None]]:
    """Take `jobs` until none is left or a worker dies. Those that went with it have no outcome."""
    under_way: dict[Future[Outcome], Job] = {}
    is_sound = True
    while under_way or (jobs and is_sound):
        while jobs and is_sound and len(under_way) < room:
            job = jobs.popleft()
            try:
                under_way[pool.executor.submit(work, job, job.named_digests())] = job
            except pool.death:
                is_sound = False
                yield job, None
        for future in wait(under_way, return_when=FIRST_COMPLETED).done:
            job = under_way.pop(future)
            if future.cancelled():
                raise NoSolutionError(
                    "the scheduler is gone or dropped the work. The finished cases are kept; run "
                    "the same command again for the rest."
                )
            if isinstance(error := future.exception(), pool.death):
                is_sound = False
                yield job, None
            elif error is not None:
                yield job, Outcome("failed", f"the worker cannot run it: {error!r}")
            else:
                yield job, future.result()
