"""The warnings on how a time series has run: unsolved steps, delays of controls, and storage."""

from collections.abc import Iterator

import numpy as np

from trafolab.controls.storage import Dispatch
from trafolab.controls.timers import Timed
from trafolab.messages import listing, tr
from trafolab.results.number_formats import significant
from trafolab.studies.notes import note_on
from trafolab.studies.series.run import SeriesRun
from trafolab.studies.series.task import SeriesTask

_LEAST_IMBALANCE = 1e-3
"""The share of its capacity by which storage may exceed its charge without a warning."""


def control_mode(task: SeriesTask) -> str:
    """Return whether the controls were held, and if not, whether their delays ran as timers."""
    acting = task.acting.values()
    if any(isinstance(control, Timed) for control in acting):
        return tr("automatic, with timers")
    is_automatic = any(c._KIND or (isinstance(c, Dispatch) and c.rule) for c in acting)
    return tr("automatic") if is_automatic else tr("held")


def failure_warnings(run: SeriesRun) -> Iterator[str]:
    if run.first_failure is not None:
        failed, (first, reason) = np.flatnonzero(~run.converged), run.first_failure
        template = (
            "{count:,} of {total:,} steps have no solution and are left out of all results: step "
            "{steps}. At {time}: {reason}"
        )
        steps, time = listing(map(str, failed)), run.task.schedule.clock.label(first)
        count, total = len(failed), len(run.converged)
        yield tr(template, count=count, total=total, steps=steps, time=time, reason=reason)


def control_warnings(run: SeriesRun) -> Iterator[str]:
    """Warn of controls that operated although the step does not suit their delay, and of storage
    that supplied or drew more than its charge allows."""
    clock, early, late = run.task.schedule.clock, {}, {}
    step_s, controls = 3600 * clock.step_h, run.task.model.controls
    for k, control in run.task.acting.items():
        visited = {positions[k] for _, positions in run.moves}
        if isinstance(control, Timed):
            delay_s = control.inner.delay_s(control.inner.start, np.inf)
            if 0 < delay_s < step_s and visited - {controls.start[k]}:
                late[control.label] = delay_s
        elif clock.step_s and control._longest_delay_s > step_s and len(visited) > 1:
            early[control.label] = control._longest_delay_s
    template = (
        "{names}: the step of {step_s:g} s is shorter than its delay of up to {delay_s:g} s. Controls "
        "act without delay in every step, so they operate sooner and more often than they would. Give "
        "--timers to have them wait."
    )
    yield from note_on(early, template, step_s=step_s, delay_s=max(early.values(), default=0))
    template = (
        "{names}: the step of {step_s:g} s is longer than its delay of {delay_s:g} s. A timer runs out in "
        "the next step at the earliest, so it operates later than it would. Take shorter steps, or no timers."
    )
    yield from note_on(late, template, step_s=step_s, delay_s=min(late.values(), default=0))
    imbalances = run.inverters.unbalanced_kwh if run.inverters else np.zeros(0)
    excess = {
        generator.label: kwh
        for generator, kwh in zip(controls.inverters.generators, imbalances, strict=True)
        if generator.storage and kwh > _LEAST_IMBALANCE * generator.storage.kwh
    }
    template = (
        "{names}: as in OpenDSS, it keeps its power through the step in which it runs full or empty, "
        "which makes or loses {kwh} kWh. Take shorter steps, or set whole_steps = false."
    )
    yield from note_on(excess, template, kwh=significant(sum(excess.values())))
