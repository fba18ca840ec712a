"""The schedule of the daily, yearly and duty profiles of a network."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import cast

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.controls import CapacitorControl, StorageControl
from trafolab.equipment.loads.load import Generator
from trafolab.equipment.loads.monthly import year_s
from trafolab.equipment.loads.profile import Profile
from trafolab.equipment.parts import Element
from trafolab.equipment.sources.source import PhasorSource
from trafolab.errors import InputError, suggestion
from trafolab.formats.tables.profile_times import ASSUMED_STEP_S, Clock
from trafolab.messages import tr
from trafolab.network.caveats import Notes, notes_for
from trafolab.numerics.arrays import Reals
from trafolab.numerics.collection import without_collection
from trafolab.studies.notes import note_on
from trafolab.studies.series import dated
from trafolab.studies.series.model import SeriesModel
from trafolab.studies.series.schedule import Binding, Driven, Schedule, bind

Follower = Driven | PhasorSource | StorageControl
"""What may have a daily, a yearly and a duty profile."""
_CONTROLLED = PhasorSource | StorageControl
_CYCLE_S = {"daily": 24 * 3600.0, "yearly": 8760 * 3600.0}


@without_collection()
def profile_schedule(
    model: SeriesModel, cycle: str | None, steps: int | None, step_s: float | None
) -> Schedule:
    """Return the schedule of a day, a year or a duty cycle.

    Without `cycle`, the longest profile runs once. Yearly profiles take precedence, and duty profiles
    run if the file says so or there are no others.

    The step is the shortest interval of the profiles. As in OpenDSS, the first step lies one step
    after midnight.
    """
    network, elements = model.circuit.network, model.circuit.elements
    followers = cast(dict[int, Follower], {k: elements[k] for k in network._places_of(Follower)})
    duties = [device for device in followers.values() if device.duty]
    has_others = any(device.daily or device.yearly for device in followers.values())
    if cycle is None and duties and (network._file_cycle == "duty" or not has_others):
        cycle = "duty"
    followed = _followed(model, followers, cycle)
    shapes = {k: followed.pop(k) for k in list(followed) if is_control_input(followers[k])}
    profiles = {profile.name: profile for profile in followed.values()}
    columns, groups = _stacked(list(profiles.values()))
    bindings, is_yearly = {}, cycle == "yearly"
    for position, profile in followed.items():
        device = cast(Driven, elements[position])
        is_yearly |= cycle is None and profile.name == device.yearly
        active, reactive = columns[profile.name]
        reactive = -1 if getattr(device, "fixed", "none") == "kvar" else reactive
        is_kvar = profile.actual and reactive not in (-1, active)
        bindings[position] = Binding(active, reactive, profile.actual, is_kvar)
    signals = model.controls.input_signals
    named = [network.get(Profile, str(signal.of)) for signal in signals if signal.kind == "profile"]
    every = [*profiles.values(), *shapes.values(), *named]
    finest = min(map(_interval_s, every), default=ASSUMED_STEP_S)
    step = step_s or finest
    of_duty = {device.duty for device in duties if cycle == "duty"}
    spanning = [profile for profile in every if profile.name in of_duty]
    longest_s = max((profile._period_s for profile in spanning or every), default=_CYCLE_S["daily"])
    span_s, clock = _CYCLE_S.get(cycle or "", longest_s), Clock(step, step / 3600)
    width, multipliers = sum(t.shape[1] for _, t in groups), partial(_sampled, groups, step)
    if start := dated.start_of(every):
        span_s = year_s(start) if cycle == "yearly" else span_s
        clock = dated.clock_from(start, step)
    picks, scales = dated.bind_monthly(network, followed, bindings, width)
    if len(picks) > width:
        width, multipliers = len(picks), partial(dated.by_month, multipliers, clock, picks, scales)
    count = max(math.ceil(span_s / step - 1e-9), 1)
    generated = {p.name: p for k, p in followed.items() if elements[k]._is_generator}
    kinds = _kinds(step, generated.values()) | (Study.YEARLY if is_yearly else Study(0))
    notes = notes_for(network, kinds) if kinds else Notes((), ())
    assumptions = [*unscheduled(model, bindings), *notes.assumptions]
    unused = [d.label for d in duties if cycle is None and d.duty not in (d.daily, d.yearly)]
    template = "{names}: its duty profile is left out. Ask for --profiles duty to run that."
    warnings = note_on(unused, template)
    if skips_values := step > 1.5 * finest:
        template = "profiles of {finest:g} s are sampled every {step:g} s, not averaged"
        assumptions.append(tr(template, finest=finest, step=step))
    return Schedule(
        tr("the {cycle} profiles of the network", cycle=tr(cycle or "own")),
        steps or count,
        width,
        multipliers,
        *bind(model, bindings),
        clock=clock,
        assumptions=tuple(assumptions),
        warnings=(*notes.warnings, *warnings),
        shapes=shapes,
        is_partial=skips_values or (steps or count) < count,
        is_yearly=is_yearly and not skips_values,
    )


def _kinds(step_s: float, generated: Iterable[Profile]) -> Study:
    """Return the kinds of caveat that apply to this step, given the profiles of the generators."""
    kinds = Study.SHORT_STEPS if step_s < 3600 else Study(0)
    ratios = (step_s / _interval_s(profile) for profile in generated)
    if any(not math.isclose(ratio, round(ratio), rel_tol=1e-6) for ratio in ratios):
        kinds |= Study.BETWEEN_VALUES
    return kinds


def is_control_input(element: Element) -> bool:
    """Return whether a controller reads the profile of an element, which then multiplies no legs."""
    if isinstance(element, Generator):
        return element.storage is not None
    return isinstance(element, _CONTROLLED)


def unscheduled(model: SeriesModel, bindings: dict[int, Binding]) -> list[str]:
    """Return the assumption about the loads and generators that follow no profile."""
    devices = [*model.loads.tolist(), *model.generators.tolist()]
    others = (model.circuit.elements[k] for k in devices if k not in bindings)
    labels = [
        device.label for device in others if device._is_running and not is_control_input(device)
    ]
    return note_on(labels, "{names}: no profile, so the rated power throughout")


def _followed(
    model: SeriesModel, followers: dict[int, Follower], cycle: str | None
) -> dict[int, Profile]:
    """Return the profile of each device that has one, by its position in the network.

    Without `cycle`, a yearly profile that is only the value 1 is replaced by a daily one.
    """
    network = model.circuit.network
    known = {profile.name: profile for profile in network.all(Profile)}
    flat = {name for name in known if known[name].values == (1.0,) and not cycle}
    followed = {}
    for position, device in followers.items():
        name = getattr(device, cycle or "yearly") or device.daily
        name = (device.daily or name) if name in flat else name
        if name is None or getattr(device, "fixed", "none") == "all":
            continue
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"{network._place(device)}: there is no profile '{name}'.{hint}")
        if known[name].actual and is_control_input(device):
            place = network._place(device)
            raise InputError(f"{place}: it takes profile '{name}' per unit, but that is actual.")
        followed[position] = known[name]
    if followed:
        return followed
    for other in ("yearly", "duty"):
        if cycle not in (None, other) and any(getattr(d, other) for d in followers.values()):
            raise InputError(
                f"no load or generator has a {cycle} profile. Ask for the {other} ones."
            )
    has_storage = any(generator.storage for generator in network.all(Generator))
    if has_storage or any(c.measures in ("hour", "profile") for c in network.all(CapacitorControl)):
        return followed
    raise InputError(
        "no load or generator of the network has a daily or yearly profile. Give a table of "
        "profiles, or in Python an array as load_scale."
        + "".join(f"\n{text}" for text in model.notes.warnings)
    )


def _stacked(
    profiles: list[Profile],
) -> tuple[dict[str, tuple[int, int]], list[tuple[Profile, Reals]]]:
    """Return the columns of kW and kvar of each profile, in tables of profiles that share their times."""
    alike = defaultdict(list)
    for profile in profiles:
        times = profile.hours, profile.interval_s, profile.days, profile.start
        alike[times, len(profile.values)].append(profile)
    columns, groups, width = {}, [], 0
    for members in alike.values():
        traces = []
        for profile in members:
            pair = [values for values in (profile.values, profile.reactive_values) if values]
            columns[profile.name] = width, width + len(pair) - 1
            width += len(pair)
            traces += pair
        groups.append((members[0], np.ascontiguousarray(np.array(traces, float).T)))
    return columns, groups


def _sampled(groups: list[tuple[Profile, Reals]], step_s: float, first: int, last: int) -> Reals:
    seconds = step_s * np.arange(first + 1.0, last + 1.0)
    traces = (_interpolated(table, profile._places(seconds)) for profile, table in groups)
    return np.hstack([np.zeros((last - first, 0)), *traces])


def _interpolated(table: Reals, places: Reals) -> Reals:
    rows = places.astype(np.intp)
    share = (places - rows)[:, None]
    if not share.any():
        return table[rows]
    return (1 - share) * table[rows] + share * table[np.minimum(rows + 1, len(table) - 1)]


def _interval_s(profile: Profile) -> float:
    """Uneven values are sampled hourly, or as often as their closest pair, down to a second."""
    if profile.hours is None:
        return profile.interval_s if len(profile.values) > 1 else ASSUMED_STEP_S
    gaps = 3600 * np.diff(profile.hours)
    return max(float(np.round(gaps[gaps > 0].min(initial=ASSUMED_STEP_S))), 1.0)
