"""The schedule of a table of profiles, whose headings say what each column drives."""

import re
from collections import defaultdict
from typing import NamedTuple

from trafolab.equipment.load import PowerDevice
from trafolab.errors import InputError, listing, suggestion
from trafolab.flow.series.model import Model
from trafolab.flow.series.schedule import Binding, Schedule, bound, rows_of
from trafolab.flow.series.shapes import unscheduled
from trafolab.formats.profiles import ProfileTable
from trafolab.network.network import key_of

_UNIT, _OTHER_UNIT = (
    re.compile(rf"(.+?)(?:[\s._]+|\s*[(\[])({units})[)\]]?", re.IGNORECASE)
    for units in ("kw|kvar|pu", "[km]?(?:wh?|varh?|va)|a|%")
)
_DEVICE, _PROFILE, _KIND = range(3)
"""What a heading may name, the most specific first."""
_SUSPECT_MULTIPLIER = 10


class _Target(NamedTuple):
    rank: int
    key: str
    devices: list[int]


def tabled(model: Model, table: ProfileTable) -> Schedule:
    """A heading names a device, a profile that devices refer to, or all "loads" or "generators".

    The most specific one holds, and only a device's own column changes what is `fixed`. Values
    are multipliers, unless the heading ends in kW or kvar.
    """
    directory = _Directory(model, table.name)
    headings = table.headings or ("loads",)
    claims: dict[tuple[int, bool], tuple[int, int]] = {}
    """(rank, column) by device, and by whether it is the column of its kvar."""
    units = []
    for column, heading in enumerate(headings):
        target, unit = directory.look_up(heading)
        units.append(unit)
        for device in target.devices:
            if target.rank != _DEVICE and _fixed(model, device) in ("all", unit):
                continue
            rank, other = claims.setdefault((device, unit == "kvar"), (target.rank, column))
            if rank == target.rank and other != column:
                raise InputError(
                    f"{table.name}: the columns '{headings[other]}' and '{heading}' both drive "
                    f"{model.circuit.elements[device].label}; remove one."
                )
            if target.rank < rank:
                claims[device, unit == "kvar"] = target.rank, column
    bindings = {}
    for device in dict.fromkeys(device for device, _ in claims):
        rank, active = claims.get((device, False), (_DEVICE, -1))
        keeps_kvar = rank != _DEVICE and _fixed(model, device) == "kvar"
        reactive = claims.get((device, True), (rank, -1 if keeps_kvar else active))[1]
        is_kw = active >= 0 and units[active] == "kw"
        bindings[device] = Binding(active, reactive, is_kw, (device, True) in claims)
    values = table.values()
    large = [
        f"'{heading}'"
        for heading, unit, most in zip(headings, units, values.max(axis=0), strict=True)
        if not unit and most > _SUSPECT_MULTIPLIER
    ]
    suspicion = (
        f"{table.name}: {listing(large, most=3)} multiplies the rated power by more than "
        f"{_SUSPECT_MULTIPLIER}. If the values are kW, end the heading in kW; if not, in pu."
    )
    return Schedule(
        table.name,
        len(values),
        len(headings),
        rows_of(values),
        *bound(model, bindings),
        **table.clock._asdict(),
        assumptions=(*table.assumptions, *unscheduled(model, bindings)),
        warnings=(suspicion,) * bool(large),
    )


def _fixed(model: Model, position: int) -> str:
    device = model.circuit.elements[position]
    assert isinstance(device, PowerDevice)
    return device.fixed


class _Directory:
    """All that a heading may name in one network."""

    def __init__(self, model: Model, table_name: str) -> None:
        self._table_name = table_name
        self._targets: dict[str, list[_Target]] = defaultdict(list)
        followers = defaultdict(list)
        for position, device in enumerate(model.circuit.elements):
            if isinstance(device, PowerDevice):
                self._add(device.name, _Target(_DEVICE, key_of(device), [position]))
                for name in {device.daily, device.yearly}:
                    if name is not None:
                        followers[name].append(position)
        for name, devices in followers.items():
            self._add(name, _Target(_PROFILE, f"profile.{name}", devices))
        for name, members in (("loads", model.loads), ("generators", model.generators)):
            if len(members):
                self._add(name, _Target(_KIND, f"all.{name}", members.tolist()))
        self._in_any_case: dict[str, list[_Target]] = defaultdict(list)
        for name, targets in self._targets.items():
            self._in_any_case[name.casefold()] += targets

    def _add(self, name: str, target: _Target) -> None:
        self._targets[name].append(target)
        self._targets[target.key].append(target)

    def look_up(self, heading: str) -> tuple[_Target, str]:
        """What a heading names, and its unit: "kw", "kvar", "pu" or none."""
        readings = [(heading, "")]
        if match := _UNIT.fullmatch(heading):
            readings.append((match[1], match[2].lower()))
        for name, unit in readings:
            found = self._targets.get(name) or self._in_any_case.get(name.casefold(), [])
            if len(found) > 1 and [t.rank for t in found].count(_DEVICE) == 1:
                # A profile that is named after its only follower leaves no doubt.
                found = found[:1] if all(t.devices == found[0].devices for t in found) else found
            if len(found) > 1:
                choices = " or ".join(f"'{target.key}'" for target in found)
                raise InputError(f"{self._table_name}: for column '{heading}', write {choices}.")
            if found and found[0].rank == _KIND and unit in ("kw", "kvar"):
                raise InputError(
                    f"{self._table_name}: column '{heading}' is for many devices, so it must hold "
                    "multipliers. Divide it by their total rating."
                )
            if found:
                return found[0], unit
        if (other := _OTHER_UNIT.fullmatch(heading)) and other[1].casefold() in self._in_any_case:
            raise InputError(
                f"{self._table_name}: column '{heading}' is in {other[2]}. Convert it to kW or kvar, "
                "and end its heading in that."
            )
        known = [name for name, targets in self._targets.items() if name != targets[0].key]
        raise InputError(
            f"{self._table_name}: column '{heading}' names no load, generator or profile of the "
            f"network.{suggestion(readings[-1][0], known)} A column 'loads' drives all loads, and "
            "times are dates or stand first under 'hour'."
        )
