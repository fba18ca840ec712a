"""Warnings about values that are valid but unrealistic, usually because of a wrong unit."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from operator import attrgetter
from typing import Any, NamedTuple, get_args

import numpy as np
from msgspec import structs

from trafolab.equipment.record import Record
from trafolab.messages import tr, tr_noop


class Rule(NamedTuple):
    """A test of some fields. `is_wrong` gets the magnitude of each of their nonzero numbers."""

    fields: str
    is_wrong: Callable[[float], bool]
    hint: str
    applies: Callable[[Any], bool] = lambda _: True
    """Whether the rule applies to a record."""


def _outside(low: float, high: float = math.inf) -> Callable[[float], bool]:
    return lambda size: not low <= size <= high


def _changes_voltage(unit: Any) -> bool:
    """Return whether the windings differ. Scripts model a regulator with almost no impedance."""
    return len({winding.kv for winding in getattr(unit, "windings", ())}) != 1


_IMPLAUSIBLE = tr_noop("{field} = {value:g} is implausible; {hint}")
_KV = Rule("kv", _outside(0, 1200), tr_noop("it is in kV, so 13,800 V is 13.8"))
_TAP_HINT = tr_noop("it multiplies the turns, so +2.5 % is 1.025")
_NAMEPLATE = (
    # An even smaller impedance is taken to represent an ideal transformer.
    Rule(
        "z_percent x_percent",
        lambda size: 0.015 < size < 0.25,
        tr_noop("it is in per cent, so 0.05 pu is 5"),
        _changes_voltage,
    ),
    Rule("excitation_percent", _outside(0, 25), tr_noop("it is in per cent of the rated current")),
    Rule(
        "no_load_loss_kw",
        bool,
        tr_noop("it is over 5 % of the rating, and is in kW, so 300 W is 0.3"),
        lambda unit: unit.kva >= 3 and (unit.no_load_loss_kw or 0) > 0.05 * unit.kva,
    ),
    Rule(
        "load_loss_kw",
        bool,
        tr_noop("it is over 20 % of the rating, and is in kW, so 1,500 W is 1.5"),
        lambda unit: unit.kva >= 3 and np.max(unit.load_loss_kw or 0) > 0.2 * unit.kva,
    ),
)
_PER_UNIT = tr_noop("it is in per unit, so 105 % is 1.05")
_PER_CENT = tr_noop("it is in per cent, so 0.2 pu is 20")
_RATES = Rule("charge_percent discharge_percent", lambda size: size <= 1, _PER_CENT)
_SHARES = Rule(
    "zip_shares",
    _outside(0, 2),
    tr_noop("they are fractions that add up to 1, so 40 % is 0.4"),
    lambda device: sum((device.zip_shares or ())[:3]) > 2,
)
_IN_KA = tr_noop("it is in kA, so 6,000 A is 6")
_SWITCHGEAR = (
    Rule("breaking_ka short_time_ka", _outside(0.1, 200), _IN_KA),
    Rule("peak_ka", _outside(0.1, 500), _IN_KA),
    Rule(
        "peak_ka",
        bool,
        tr_noop("a peak is at least √2 times the rms breaking_ka, so they may be swapped"),
        lambda gear: gear.peak_ka < 1.4 * (gear.breaking_ka or 0),
    ),
    Rule(
        "short_time_s", _outside(0.01, 10), tr_noop("it is in seconds, so 30 cycles is about 0.5")
    ),
)
_THROUGH_FAULT = Rule(
    "through_fault_pu",
    _outside(2, 100),
    tr_noop("it is a multiple of the rated current, such as 25"),
)
_IN_SECONDS = tr_noop("it is in seconds, so 50 ms or 3 cycles is about 0.05")
_LONG_IN_SECONDS = tr_noop("it is in seconds, so 2,000 ms or 120 cycles is about 2")
_RECLOSING = (
    Rule("breaker_s", _outside(0, 0.3), _IN_SECONDS),
    Rule("instantaneous_s", _outside(0, 0.45), _IN_SECONDS),
    Rule("reclosing_s", _outside(0, 180), _LONG_IN_SECONDS),
    Rule("reset_s", _outside(0, 600), _LONG_IN_SECONDS),
)


def _dials(*prefixes: str) -> Iterator[Rule]:
    """Yield the rules of the dials of a relay or a recloser, which depend on their curves."""
    limits = {
        "definite-time": (0.005, 45, _LONG_IN_SECONDS),
        "iec": (0.01, 3.2, tr_noop("it is the multiplier TMS of an IEC curve, so 10 % is 0.1")),
        "": (0.01, 15, tr_noop("it multiplies the times of its curve, and is usually 0.1 to 15")),
    }

    def is_of(family: str, field: str, device: Any) -> bool:
        curve = getattr(device, field) or ""
        return family == next(start for start in limits if curve.startswith(start))

    for prefix in prefixes:
        for family, (low, high, hint) in limits.items():
            applies = partial(is_of, family, f"{prefix}_curve")
            yield Rule(f"{prefix}_dial", _outside(low, high), hint, applies)


def _is_slow_throughout(curve: Any) -> bool:
    """Return whether a curve spans a tenfold current, and still takes 10 s at its end."""
    currents = curve.amps or curve.multiples
    return bool(min(curve.seconds) >= 10 and max(currents) >= 10 * min(currents))


RULES: dict[str, tuple[Rule, ...]] = {
    "Fuse": (Rule("arcing_s delay_s", _outside(0, 0.45), _IN_SECONDS),),
    "OvercurrentRelay": (*_RECLOSING, *_dials("phase", "ground")),
    "Recloser": (*_RECLOSING, *_dials("phase_fast", "phase_slow", "ground_fast", "ground_slow")),
    "LowVoltageBreaker": (
        Rule("breaker_s", _outside(0, 0.3), _IN_SECONDS),
        Rule("short_time_s ground_s", _outside(0, 1), _IN_SECONDS),
        Rule(
            "long_time_s",
            _outside(0.2, 60),
            tr_noop("it is in seconds at 6 times long_time_amps, and usually 0.5 to 30"),
        ),
        Rule("pickup_tolerance_percent time_tolerance_percent", _outside(1), _PER_CENT),
    ),
    "TimeCurve": (
        Rule(
            "seconds",
            bool,
            tr_noop("no time of the curve is below 10 s, so they may be milliseconds"),
            _is_slow_throughout,
        ),
    ),
    "Bus": _SWITCHGEAR,
    "Switch": _SWITCHGEAR,
    "Source": (
        _KV,
        Rule("pu", _outside(0, 5), _PER_UNIT),
        Rule(
            "min_short_circuit_mva",
            bool,
            tr_noop("it is in MVA, and usually 10 to 100 % of the maximum"),
            lambda source: (
                not 0.1 <= (source.min_short_circuit_mva or 0) / source._short_circuit_mva <= 1.11
            ),
        ),
    ),
    "Transformer": (
        *_NAMEPLATE,
        _THROUGH_FAULT,
        Rule(
            "buried_delta_kva",
            bool,
            tr_noop("it is usually a third of the rating, and is in kVA, so 20 MVA is 20000"),
            lambda unit: not 0.02 <= (unit.buried_delta_kva or 0) / unit._rated_kva <= 2,
        ),
    ),
    "BankUnit": (*_NAMEPLATE, _THROUGH_FAULT, Rule("taps", _outside(0.5, 2), _TAP_HINT)),
    "Winding": (_KV, Rule("tap", _outside(0.5, 2), _TAP_HINT)),
    "TapChanger": (Rule("min_tap max_tap", _outside(0.4, 2), _TAP_HINT),),
    "Regulator": (
        _THROUGH_FAULT,
        Rule("step_percent", _outside(0.05), tr_noop("it is in per cent, such as 0.625")),
    ),
    "Saturation": (
        Rule("residual_flux_pu", _outside(0, 2), tr_noop("it is in per unit, so 70 % is 0.7")),
    ),
    "Steel": (
        Rule(
            "b_tesla",
            _outside(0, 3),
            tr_noop("it is in teslas, so 17 kG is 1.7"),
            lambda steel: bool(np.median(steel.b_tesla or 0) > 3),
        ),
    ),
    "Thermal": (Rule("eddy_percent hot_spot_eddy_percent thd_percent", _outside(0.5), _PER_CENT),),
    "Line": (Rule("length_km", _outside(0, 2000), tr_noop("give metres as length_m")),),
    "Capacitor": (
        Rule("tuned_order", _outside(0, 50), tr_noop("it is an order, such as 4.7, not hertz")),
    ),
    "Load": (_SHARES,),
    "Motor": (
        Rule("kv", _outside(0, 40), _KV.hint),
        Rule(
            "load_percent",
            lambda size: 1e-6 < size <= 1.5,
            _PER_CENT,
            lambda motor: not motor.circuit,
        ),
    ),
    "VoltageLimits": (Rule("min_pu low_pu cutoff_pu", _outside(0, 5), _PER_UNIT),),
    "Generator": (
        _SHARES,
        Rule("subtransient_percent", _outside(1), _PER_CENT),
        Rule("r_percent", _outside(0.05, 20), tr_noop("it is in per cent, so 0.005 pu is 0.5")),
        Rule("rated_pf", _outside(0.6), tr_noop("it is usually 0.8 to 0.95")),
        Rule(
            "voltage_range_percent", _outside(0.25), tr_noop("it is in per cent, so 0.05 pu is 5")
        ),
        Rule("voltage_pu", _outside(0.5, 1.5), _PER_UNIT),
    ),
    "Inverter": (Rule("current_limit_pu", _outside(0, 20), _PER_UNIT),),
    "Storage": (
        Rule(
            "charge_efficiency_percent discharge_efficiency_percent",
            _outside(10),
            tr_noop("it is in per cent, so 0.95 is 95"),
        ),
        Rule("stored_percent reserve_percent", _outside(1), _PER_CENT),
        _RATES,
        Rule("inverter_efficiency", _outside(0, 5), tr_noop("it is in per unit, so 95 % is 0.95")),
    ),
    "StorageControl": (_RATES,),
}
"""The rules by the name of the record's class."""


def implausible_values(record: Record) -> Iterator[str]:
    """Yield a warning for each implausible field of a record and of its nested records."""
    rules, nested_fields = _rules_of(type(record))
    for field, rule in rules:
        is_tested = (value := getattr(record, field)) and rule.applies(record)
        if is_tested and (wrong := _wrong_numbers(value, rule)):
            yield tr(_IMPLAUSIBLE, field=field, value=wrong[0], hint=tr(rule.hint))
    for field in nested_fields:
        for nested in record._each(field):
            if isinstance(nested, Record):
                yield from implausible_values(nested)


def has_implausible_values(records: Iterable[Record]) -> bool:
    """Return False if no record has an implausible field. A feeder repeats few values, so this is fast."""
    by_kind: defaultdict[type[Record], list[Record]] = defaultdict(list)
    for record in records:
        by_kind[type(record)].append(record)
    for kind, alike in by_kind.items():
        rules, nested_fields = _rules_of(kind)
        for field, rule in rules:
            for value in filter(None, set(map(attrgetter(field), alike))):
                if _wrong_numbers(value, rule) and any(
                    getattr(record, field) == value and rule.applies(record) for record in alike
                ):
                    return True
        for field in nested_fields:
            given = filter(None, map(attrgetter(field), alike))
            nested = [
                r for value in given for r in (value if isinstance(value, tuple) else [value])
            ]
            if has_implausible_values(r for r in nested if isinstance(r, Record)):
                return True
    return False


def _wrong_numbers(value: Any, rule: Rule) -> list[float]:
    numbers = (value,) if isinstance(value, float) else np.ravel(value).tolist()
    return [number for number in numbers if number and rule.is_wrong(abs(number))]


def implausibility_of(record: Record) -> tuple[str, ...]:
    """Return the warnings for a study of a single record, without a network."""
    return tuple(f"{record.label}: {text}." for text in dict.fromkeys(implausible_values(record)))


@cache
def _rules_of(kind: type[Record]) -> tuple[list[tuple[str, Rule]], list[str]]:
    """Return the rules of a class by field, and the fields that may hold nested records with
    rules."""
    listed = RULES.get(kind.__name__, ())
    rules = [(field, rule) for rule in listed for field in rule.fields.split()]
    return rules, [field.name for field in structs.fields(kind) if _has_rules(field.type)]


def _has_rules(hint: object) -> bool:
    if isinstance(hint, type) and issubclass(hint, Record):
        return any(_rules_of(hint))
    return any(map(_has_rules, get_args(hint)))
