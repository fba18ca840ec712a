"""The control law of inverters: from the requested power and the voltage to the output power.

Powers are per unit of each inverter's kVA, and positive into the network. A volt-watt curve caps P.
A curve, a power factor or a fixed value then sets Q. Finally the reactive limits and P² + Q² ≤ 1
apply. `solvers/blocks/generator_control.py` implements the same law for the block solver.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.loads.inverter import VAR_CURVES, Inverter, Points
from trafolab.equipment.loads.load import Generator
from trafolab.numerics.arrays import Complexes, Reals

VOLT_VAR, WATT_VAR, WATT_PF, FIXED_VARS, FIXED_PF = range(5)
"""The modes that set the reactive power."""
VARS, WATTS, CHARGING = range(3)
"""The curves of an inverter."""
VAR_FIRST, WATT_FIRST, PF_FIRST, NO_LIMIT = range(4)
PRIORITIES = ("var", "watt", "pf", "none")

UNBOUNDED = 1e30
ROUNDING = 1e-9
LEAST_PF = 1e-6
_MIN_CURTAILED = 1e-7


class Settings(NamedTuple):
    """The settings of one inverter, per unit."""

    mode: int
    priority: int
    follows_voltage: bool
    per_rated: float
    """Converts active power to the x axis of a curve."""
    watt_base: float
    """The power that is 1 on a volt-watt curve. Zero means the requested power."""
    most_watts: float
    given_base: float
    """The injected reactive power that is 1 on a curve. Negative means the available one."""
    absorbed_base: float
    most_given: float
    most_absorbed: float
    no_vars_below: float
    full_vars_from: float
    idle: float
    """The active power of its storage when idle, or NaN."""
    idle_size: float
    """The active power that sets its reactive limits when idle: huge to allow vars, or negative."""


_SETTINGS = np.dtype((np.record, np.dtype(list(Settings.__annotations__.items()), align=True)))


class Laws(NamedTuple):
    """The control laws of several inverters. In the methods, the last axis is the inverter."""

    settings: Any
    """An array with the fields of `Settings`."""
    curves: Reals
    """Inverters × curves × points × (x, y, the run to the next point, and the slope over it)."""

    def output(self, asked: Complexes, u: Reals) -> Complexes:
        """Return P + jQ, for the power that is `asked` and the sensed voltage `u` per unit."""
        settings, offered = self.settings, asked.real
        is_idle = np.abs(offered - settings["idle"]) <= ROUNDING
        base = np.where(settings["watt_base"] > 0, settings["watt_base"], np.abs(offered))
        most, least = (np.maximum(self._at(k, u), 0) * base for k in (WATTS, CHARGING))
        active = np.clip(offered, -least, np.minimum(most, settings["most_watts"]))
        active = np.where(is_idle, offered, active)
        wanted = self._wanted_vars(asked, active, u)

        size = np.where(is_idle, settings["idle_size"], np.abs(active))
        has_full_vars = size >= settings["full_vars_from"]
        partial_share = size / np.maximum(settings["full_vars_from"], 1 / UNBOUNDED)
        ramp = np.where(has_full_vars, 1, partial_share)
        reactive = np.clip(wanted, -settings["most_absorbed"] * ramp, settings["most_given"] * ramp)
        keeps_watts = is_idle & (settings["priority"] != NO_LIMIT)
        priority = np.where(keeps_watts, WATT_FIRST, settings["priority"])
        is_cut = (priority == PF_FIRST) & (reactive != wanted) & has_full_vars
        active = np.where(is_cut, active * reactive / np.where(is_cut, wanted, 1), active)
        reactive = reactive * (size >= settings["no_vars_below"])

        limited_p, limited_q = np.clip(active, -1, 1), np.clip(reactive, -1, 1)
        power = active + 1j * reactive
        choices = (
            _within_circle(active, limited_q) + 1j * limited_q,
            limited_p + 1j * _within_circle(reactive, limited_p),
            power / np.maximum(np.abs(power), 1),
            power,
        )
        return np.asarray(np.choose(priority, choices))

    def _wanted_vars(self, asked: Complexes, active: Reals, u: Reals) -> Reals:
        settings, mode = self.settings, self.settings["mode"]
        watts = np.where(mode == WATT_PF, np.abs(active), active) * settings["per_rated"]
        y = self._at(VARS, np.where(mode == VOLT_VAR, u, watts))
        base = np.where(y > 0, settings["given_base"], settings["absorbed_base"])
        on_curve = np.where(base < 0, np.clip(y, -1, 1) * _headroom(active), y * base)
        pf = np.maximum(1 - np.abs(y), LEAST_PF)
        kept = np.divide(active, asked.real, out=np.ones_like(active), where=asked.real != 0)
        by_pf = active * np.sign(y) * _headroom(pf) / pf
        choices = on_curve, on_curve, by_pf, asked.imag, asked.imag * kept
        return np.asarray(np.choose(mode, choices))

    def _at(self, curve: int, where: Reals) -> Reals:
        x, y, run, slope = self.curves[:, curve].transpose(2, 0, 1)
        return np.asarray(y[:, 0] + (slope * np.clip(where[..., None] - x, 0, run)).sum(axis=-1))


def curtailed(asked: Reals, allowed: Reals) -> Reals:
    """Return the curtailed part of the power that is `asked`, ignoring rounding error."""
    excess = asked - np.maximum(allowed, 0)
    return np.where(excess > _MIN_CURTAILED, excess, 0)


def _headroom(kept: Reals) -> Reals:
    return np.asarray(np.sqrt(np.maximum(1 - kept**2, 0)))


def _within_circle(reduced: Reals, kept: Reals) -> Reals:
    limit = _headroom(kept)
    return np.asarray(np.clip(reduced, -limit, limit))


def laws_of(generators: Sequence[Generator]) -> Laws:
    """Return the laws of these generators, each of which has an inverter."""
    curves = [_curves(generator._inverter) for generator in generators]
    table = np.zeros((len(curves), 3, max((curve.shape[1] for curve in curves), default=1), 4))
    for row, curve in zip(table, curves, strict=True):
        row[:, : curve.shape[1]] = curve
    return Laws(np.array([_settings(generator) for generator in generators], _SETTINGS), table)


def _settings(generator: Generator) -> Settings:
    inverter, kva, battery = generator._inverter, generator.kva or 1.0, generator._battery
    rated = (inverter.rated_kw or (battery.rated_kw if battery else kva)) / kva
    fixed = FIXED_VARS if generator.pf is None else FIXED_PF
    mode = next((k for k, name in enumerate(VAR_CURVES) if getattr(inverter, name)), fixed)
    given, absorbed = (
        None if limit is None else max(sign * limit / kva, 0)
        for sign, limit in ((1, generator.max_kvar), (-1, generator.min_kvar))
    )
    bases = {
        "kva": (1.0, 1.0),
        "limits": tuple(1.0 if limit is None else limit for limit in (given, absorbed)),
        "available": (-1.0, -1.0),
    }[inverter.var_base]
    most_watts, unstated = UNBOUNDED, UNBOUNDED if inverter.priority == "none" else 1.0
    if mode == WATT_VAR and inverter.priority == "var" and inverter.var_base != "available":
        most_watts = _watts_at_kva_limit(inverter._curve("watt_var"), rated, *bases)
    if inverter.max_kw is not None:
        most_watts = min(most_watts, inverter.max_kw / kva)
    return Settings(
        mode,
        PRIORITIES.index(inverter.priority),
        inverter._follows_voltage,
        1 / rated,
        rated * (inverter.watt_base == "rated"),
        most_watts,
        bases[0],
        bases[1],
        unstated if given is None else given,
        unstated if absorbed is None else absorbed,
        inverter.no_vars_below_kw / kva,
        inverter.full_vars_from_kw / kva,
        battery.idle_kw / kva if battery else math.nan,
        -1.0 if battery and not battery.storage.idle_vars else UNBOUNDED,
    )


@lru_cache(maxsize=256)
def _watts_at_kva_limit(points: Points, rated: float, given: float, absorbed: float) -> float:
    """Return the active power at which a watt-var curve crosses the circle P² + Q² = 1."""
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        y = float(np.interp(middle / rated, *np.transpose(points)))
        is_inside = math.hypot(middle, y * (given if y > 0 else absorbed)) <= 1
        low, high = (middle, high) if is_inside else (low, middle)
    return high


def _curves(inverter: Inverter) -> Reals:
    var_curve = inverter._curve("volt_var") or inverter._curve("watt_var")
    if inverter.watt_pf:
        # The signed distance of the power factor from 1 is continuous through unity.
        var_curve = tuple((x, math.copysign(1 - abs(pf), pf)) for x, pf in inverter.watt_pf)
    no_cap = ((0.0, UNBOUNDED),)
    caps = (inverter._curve(name) or no_cap for name in ("volt_watt", "volt_watt_charging"))
    return _segments(var_curve or ((0.0, 0.0),), *caps)


@lru_cache(maxsize=256)
def _segments(*curves: Points) -> Reals:
    table = np.zeros((len(curves), max(map(len, curves)), 4))
    for rows, points in zip(table, curves, strict=True):
        run, rise = np.diff(points, axis=0).T
        rows[: len(points), :2] = points
        rows[: len(run), 2:] = np.column_stack([run, rise / run])
    return table
