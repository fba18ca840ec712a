"""Runs the cases that are not finished yet, and summarises all of them."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from trafolab.batch.inputs import absolute_path, build, digest_of
from trafolab.batch.job import Job, Outcome, file_flags, files_differ
from trafolab.batch.pools import SCHEDULER_GONE, Pool, cluster_pool, local_pool
from trafolab.batch.search import find_cases
from trafolab.batch.store import RESULTS, TABLES, Store
from trafolab.batch.summary import Batch, Summary
from trafolab.equipment.loads.profile import CYCLES
from trafolab.errors import InputError, NoSolutionError
from trafolab.examples import PREFIX
from trafolab.formats.output import FileInUseError
from trafolab.formats.registry import split_case
from trafolab.formats.tables.ambient import ambient_of, column_of, is_file
from trafolab.formats.tables.options import NoValuesError, options_among, refuse_without_table
from trafolab.formats.tables.profile_times import Clock
from trafolab.formats.tables.profiles import read_profiles
from trafolab.numerics.cores import usable_cores
from trafolab.results.progress import progress_bar
from trafolab.studies.flow.study import check_tolerance
from trafolab.studies.series.options import check_step, thermal_defaults

MAX_WORKERS = 1024
MAX_TIME_LIMIT_S = 1e6
_TICK_S = 0.5
_WORKER_DIED = "its worker died twice, most likely for lack of memory; use fewer workers."


def run_batch(
    arguments: Iterable[str],
    folder: Path,
    study: str,
    flags: dict[str, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit_s: float | None = None,
) -> Batch:
    """Run a study with the `flags` of its command. An error that all cases would share is raised."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes; a Dask cluster has its own workers.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers {workers}: expected from 1 to {MAX_WORKERS}.")
    if time_limit_s is not None and not 0 < time_limit_s <= MAX_TIME_LIMIT_S:
        raise InputError(
            f"--time-limit {time_limit_s:g}: expected seconds, above 0 and at most "
            f"{MAX_TIME_LIMIT_S:,.0f}."
        )
    _check_flags(study, flags)
    cases = find_cases(arguments, folder / RESULTS)
    jobs = {case: Job(case, study, _flags_for(case, flags), build()) for case in cases.values()}
    named = {path for job in jobs.values() for path in job.files}
    for table in (folder / f"{name}.csv" for name in (*TABLES, "repairs")):
        if os.path.realpath(table) in map(os.path.realpath, named):
            raise InputError(f"{table} is an input of this batch; choose another --out.")
    store = Store(folder)
    reused = {case: found for case, job in jobs.items() if (found := store.finished(job))}
    waiting = [job for case, job in jobs.items() if case not in reused]
    summary = Summary(folder, study, {name: jobs[case] for name, case in cases.items()}, reused)
    if waiting:
        _begin(summary, will_replace=any(map(store.has_result, waiting)))
        opened = (
            local_pool(min(workers or usable_cores(), len(waiting)), time_limit_s)
            if scheduler is None
            else cluster_pool(scheduler, time_limit_s)
        )
        try:
            with opened as pool, progress_bar("cases", len(jobs)) as report:
                for job, outcome in _run_all(waiting, pool, summary.refresh):
                    summary.add(job, store.keep(job, _verified(outcome) if scheduler else outcome))
                    summary.refresh()
                    report(len(summary))
        except BaseException:
            with suppress(InputError):
                summary.write()
            raise
    batch = summary.batch()
    batch._write_tables(folder)
    return batch


def _begin(summary: Summary, *, will_replace: bool) -> None:
    """Mark the waiting cases as pending, so that no old row ever points at a new result."""
    try:
        summary.write()
    except FileInUseError as error:
        if will_replace:
            raise InputError(
                f"{error} Its rows point at results that this run would replace, so nothing was "
                "changed. Close it and run the same command again."
            ) from None


def _verified(outcome: Outcome) -> Outcome:
    """Return the outcome from a cluster, unless its worker read other files than this machine has."""
    path = outcome.inputs.first_change(digest_of) if outcome.inputs else None
    return outcome if path is None else files_differ(path)


def _check_flags(study: str, flags: dict[str, Any]) -> None:
    """Refuse a wrong tolerance, and a mistake in the tables that all cases of a series share."""
    if "tolerance" in flags:
        check_tolerance(flags["tolerance"])
    if study != "series":
        return
    profiles, ambient, table = flags.get("profiles"), flags.get("ambient"), None
    check_step(flags.get("steps"), flags.get("step"))
    thermal_defaults(ambient, flags.get("standard"), flags.get("paper"), flags.get("max_stage"))
    reading = options_among(flags | {"value_unit": flags.get("unit")})
    if profiles in (None, *CYCLES):
        refuse_without_table(reading, has_weather=is_file(ambient))
    elif _path_for("", str(profiles)) == profiles:
        try:
            aside, step_s = column_of(ambient), flags.get("step")
            table = read_profiles(profiles, aside=aside, step_s=step_s, **reading)
        except NoValuesError:
            return  # Only a case can tell whether a heading such as "site" names one of its loads.
        table.values()
    else:
        return
    if column_of(ambient):
        steps, clock = (len(table.values()), table.clock) if table else (1, Clock())
        ambient_of(ambient, steps, clock, table)


def _flags_for(case: str, flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags for one case, with its files as absolute paths."""
    files = file_flags(flags).items()
    return flags | {
        name: type(path)(absolute_path(_path_for(case, str(path)))) for name, path in files
    }


def _path_for(case: str, pattern: str) -> str:
    file, part = split_case(case)
    path = Path(file.removeprefix(PREFIX))
    name = re.sub(r"[/\\]", "_", part) if part else path.stem
    return pattern.replace("{folder}", str(path.parent)).replace("{name}", name)


def _run_all(
    jobs: list[Job], pool: Pool, meanwhile: Callable[[], None]
) -> Iterator[tuple[Job, Outcome]]:
    """Yield each job with its outcome, as they finish. `meanwhile` is called while none does.

    A worker may be killed because other cases used up the memory. So its case gets a second try at the end,
    with the pool to itself, and only one that dies again is given up.
    """
    retries = []
    for job, outcome in _run_once(jobs, pool, meanwhile):
        if outcome is None:
            retries.append(job)
        else:
            yield job, outcome
    for job, outcome in _run_once(retries, pool._replace(capacity=1), meanwhile):
        yield job, outcome or Outcome("failed", _WORKER_DIED)


def _run_once(
    jobs: list[Job], pool: Pool, meanwhile: Callable[[], None]
) -> Iterator[tuple[Job, Outcome | None]]:
    """Yield each job after one try, without an outcome if its worker died."""
    waiting = deque(jobs)
    under_way: dict[Future[Outcome], Job] = {}
    while waiting or under_way:
        while waiting and len(under_way) < pool.capacity:
            job = waiting.popleft()
            under_way[pool.submit(job, job.named_digests())] = job
        done = wait(under_way, _TICK_S, FIRST_COMPLETED).done
        if not done:
            meanwhile()
            pool.check()
        for future in sorted(done, key=Future.cancelled):
            job = under_way.pop(future)
            if future.cancelled():
                raise NoSolutionError(SCHEDULER_GONE)
            if isinstance(error := future.exception(), pool.deaths):
                yield job, None
            elif error is not None:
                yield job, Outcome("failed", f"the worker cannot run it: {error!r}")
            else:
                yield job, future.result()
