"""The rated power of every leg at every step, as a few multipliers that the legs share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.loads.load import PowerDevice
from trafolab.equipment.loads.profile import Profile
from trafolab.equipment.motors.motor import Motor
from trafolab.equipment.record import LARGEST
from trafolab.errors import InputError
from trafolab.formats.tables.profile_times import ASSUMED_STEP_S, MAX_STEPS, Clock
from trafolab.formats.tables.reading import TableReading
from trafolab.messages import tr
from trafolab.numerics.arrays import Complexes, Indices, Reals, array_of
from trafolab.studies.series.model import SeriesModel

Driven = PowerDevice | Motor
"""What has legs that a profile or a table can scale."""
_NO_CLOCK = Clock(basis="rows")


@dataclass(frozen=True)
class Schedule:
    """Leg k is rated va.real·m[columns[0, k]] + j·va.imag·m[columns[1, k]]. Column −1 is 1."""

    title: str
    steps: int
    width: int
    multipliers: Callable[[int, int], Reals]
    """Gives m, as steps × `width`, from one step up to another."""
    columns: Indices
    va: Complexes
    clock: Clock = _NO_CLOCK
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    shapes: Mapping[int, Profile | Reals] = field(default_factory=dict)
    """What sources, storage and its controls follow, by their position in the network: a profile,
    or a value for each step."""
    given: Mapping[str, Reals] = field(default_factory=dict)
    """The value for each step that a table gives in place of a profile, by the name of that."""
    readings: tuple[TableReading, ...] = ()
    """How its table was read, if it has one."""
    is_partial: bool = False
    """Whether the steps leave out values of the profiles, by ending early or by skipping some."""
    is_yearly: bool = False
    """Whether it follows the yearly profiles of the network, and skips none of their values."""
    is_scaled: bool = False
    """Whether it is a product of several schedules."""

    def va_at(self, multipliers: Reals, legs: Indices | slice = slice(None)) -> Complexes:
        """Return the rated power of the `legs`, for the multipliers of one step or of several."""
        padded = np.concatenate([multipliers, np.ones((*multipliers.shape[:-1], 1))], axis=-1)
        active, reactive = (padded[..., columns] for columns in self.columns[:, legs])
        return np.asarray(self.va[legs].real * active + 1j * self.va[legs].imag * reactive)


def rows_of(table: Any) -> Callable[[int, int], Reals]:
    """Return `Schedule.multipliers` for an array. Unlike a closure, a partial can be pickled."""
    return partial(_rows, table)


def _rows(table: Any, first: int, last: int) -> Reals:
    """Return some rows in the one memory layout that the kernel is compiled for."""
    return np.require(table[first:last], float, ["C", "A", "W"])


class Binding(NamedTuple):
    """The columns of multipliers that the kW and the kvar of a device follow; −1 for none."""

    active: int = -1
    reactive: int = -1
    is_kw: bool = False
    """The active column holds kW. The kvar keep their ratio to it if they follow it too."""
    is_kvar: bool = False


def bind(model: SeriesModel, bindings: Mapping[int, Binding]) -> tuple[Indices, Complexes]:
    """Return `Schedule.columns` and `Schedule.va`, for devices given by their position in the network."""
    loads = model.circuit.loads
    picks = np.array([binding[:2] for binding in bindings.values()], np.intp).reshape(-1, 2)
    va = loads.va.copy()
    for position, binding in bindings.items():
        if binding.is_kw or binding.is_kvar:
            device = model.circuit.elements[position]
            assert isinstance(device, Driven)
            legs = slice(*np.searchsorted(loads.owner, [position, position + 1]))
            va[legs] = _leg_shares(device, va[legs], binding)
    return leg_columns(model, np.array(list(bindings), np.intp), picks.T), va


def _leg_shares(device: Driven, rated: Complexes, binding: Binding) -> Complexes:
    """Return each leg's share of one kW or kvar: by its rating, or else equally."""
    unit = -1e3 if device._is_generator else 1e3

    def shares(powers: Reals) -> Reals:
        weights = powers if powers.sum() else np.ones(len(powers))
        return np.asarray(unit * weights / weights.sum())

    active = shares(rated.real) if binding.is_kw else rated.real
    if binding.is_kvar:
        reactive = shares(rated.imag)
    elif binding.reactive != binding.active:
        reactive = rated.imag
    elif rated.real.sum():
        reactive = rated.imag * unit / rated.real.sum()
    else:
        reactive = active * (math.sqrt(1 - device.pf**2) / device.pf if device.pf else 0.0)
    return np.asarray(active + 1j * reactive)


def leg_columns(model: SeriesModel, devices: Indices, columns: Indices) -> Indices:
    """Return `Schedule.columns`, from those of the elements at the positions `devices`."""
    by_element = np.full((2, len(model.circuit.elements)), -1)
    by_element[:, devices] = columns
    return by_element[:, model.circuit.loads.owner]


def array_schedule(
    model: SeriesModel, noun: str, scale: Any, devices: Indices, steps: int | None = None
) -> Schedule:
    """Return the schedule of an array with a value for each step, or for each step and device.

    One number applies to each of `steps`.

    A value that all devices share does not change those that are `fixed`.
    """
    name = "load_scale" if noun == "load" else "generation_scale"
    names = [model.circuit.elements[k].name for k in devices] if hasattr(scale, "columns") else []
    if names and set(scale.columns) & set(names) and list(scale.columns) != names:
        raise InputError(
            f"{name} is read by position, and its columns are not the {noun}s in the order they "
            "were defined. Give it as profiles, which are read by name."
        )
    values, title = array_of(scale), name
    if not values.ndim and steps:
        values, title = np.broadcast_to(values, min(steps, MAX_STEPS)), f"{name} = {scale}"
    shape = f"one number for each step, or steps × {len(devices)} {noun}s"
    if values.dtype.kind not in "fiub" or values.ndim not in (1, 2) or not len(values):
        raise InputError(f"{name} must hold {shape}, as real multipliers of the rated power.")
    table = values[:, None] if values.ndim == 1 else values
    if table.shape[1] not in (1, len(devices)):
        raise InputError(f"{name} has the shape {values.shape}; expected {shape}.")
    if table.size and not -LARGEST <= float(table.min()) <= float(table.max()) <= LARGEST:
        where = np.argwhere(~(np.abs(table.astype(float)) <= LARGEST))[0]
        is_shared = table.shape[1] == 1
        whose = "" if is_shared else f" for {model.circuit.elements[devices[where[1]]].label}"
        raise InputError(
            f"{name} is {table[tuple(where)]} at step {where[0]}{whose}; expected a finite number."
        )
    columns = leg_columns(model, devices, np.arange(table.shape[1]))
    unused = tr("{name} changes nothing: there is no {kind}", name=name, kind=tr(noun))
    assumptions = () if len(devices) else (unused,)
    if values.shape[1:] != (len(devices),) and (fixed := model.fixed_legs & (columns >= 0)).any():
        columns[fixed] = -1
        whose = model.circuit.names_of(model.circuit.loads.owner[fixed.any(axis=0)])
        template = "{names}: fixed, so only a separate column in {name} would scale it"
        assumptions = (tr(template, names=whose, name=name),)
    (steps, width), va = table.shape, model.circuit.loads.va
    return Schedule(title, steps, width, rows_of(table), columns, va, assumptions=assumptions)


def combined_schedule(parts: list[Schedule], steps: int | None, step_s: float | None) -> Schedule:
    """Return the product of some schedules, over their first `steps`. The first one sets the clock."""
    first = parts[0]
    for part in parts:
        if part.steps < (steps or 0):
            raise InputError(f"steps = {steps}, but {part.title} has only {part.steps}.")
        if steps is None and part.steps != first.steps:
            raise InputError(
                f"{first.title} has {first.steps} steps and {part.title} has {part.steps}. Make them "
                "equally long, or say how many steps to take."
            )
    if (steps or first.steps) > MAX_STEPS:
        raise InputError(
            f"{first.title} has {first.steps:,} steps, and the limit is {MAX_STEPS:,}. Take fewer or "
            "longer steps."
        )
    clock = first.clock.with_step(step_s, first.title)
    assumptions = [text for part in parts for text in part.assumptions]
    if not clock.step_s:
        template = "steps of {step_s:g} s, for energies and hours"
        assumptions.append(tr(template, step_s=ASSUMED_STEP_S))
    title, count = " × ".join(part.title for part in parts), int(steps or first.steps)
    whole = replace(first, title=title, steps=count, clock=clock, assumptions=tuple(assumptions))
    whole = replace(whole, is_partial=any(p.is_partial or count < p.steps for p in parts))
    if len(parts) == 1:
        return whole
    each_leg = np.array([part.columns.ravel() for part in parts])
    picks, columns = np.unique(each_leg, axis=1, return_inverse=True)
    product = partial(_product, parts, picks)
    whole = replace(whole, is_scaled=True)
    return replace(whole, width=picks.shape[1], multipliers=product, columns=columns.reshape(2, -1))


def _product(parts: Sequence[Schedule], picks: Indices, first: int, last: int) -> Reals:
    product = np.ones((last - first, picks.shape[1]))
    for part, pick in zip(parts, picks, strict=True):
        product[:, pick >= 0] *= part.multipliers(first, last)[:, pick[pick >= 0]]
    return product
