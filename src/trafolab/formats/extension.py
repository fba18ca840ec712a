"""A case that extends another: its elements replace those of their kind and name, or are added."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from trafolab.equipment.caveats import Caveat
from trafolab.equipment.loads.profile import CYCLES
from trafolab.equipment.parts import Element
from trafolab.equipment.protection.device import ProtectiveDevice
from trafolab.equipment.record import Record
from trafolab.errors import InputError
from trafolab.messages import listing
from trafolab.network.caveats import EXTENDED
from trafolab.network.device_places import ElementNames
from trafolab.network.network import Network, find_element, key_of

_BUS_FIELDS = ("bus", "from_bus", "to_bus", "end_bus", "override_bus", "opens_bus")
_REFERENCE_FIELDS = ("code", "signal", "profile", "element", "transformer", "capacitor", "spectrum")
_NAMING_FIELDS = frozenset(("name", *_BUS_FIELDS, *CYCLES, *_REFERENCE_FIELDS))


class Extension:
    """The base case that the file at `path` extends."""

    def __init__(self, base: Network, written: str, path: Path) -> None:
        self.base, self._written, self._path = base, written, path
        self._by_key = {key_of(element): element for element in base.elements}
        self._is_script = any(file.lower().endswith(".dss") for file in base.files)

    def existing(self, kind: str, table: Any) -> Element | None:
        """Return the element that a table would replace."""
        return self._by_key.get(f"{kind}.{table.get('name')}") if isinstance(table, dict) else None

    def with_script_names(self, value: Any, field: str = "") -> Any:
        """Return a table with the names from an OpenDSS script in lower case, as the reader stores
        them."""
        if isinstance(value, dict) and self._is_script:
            return {key: self.with_script_names(item, key) for key, item in value.items()}
        if isinstance(value, list):
            return [self.with_script_names(item) for item in value]
        is_name = isinstance(value, str) and field in _NAMING_FIELDS
        return value.lower() if is_name and value.lower() in self._names else value

    def extended(self, additions: Network, remove: Sequence[str]) -> Network:
        """Return the base case without the removed elements, and with those of `additions`."""
        base, given = self.base, {key_of(element): element for element in additions.elements}
        if additions.frequency_hz != base.frequency_hz:
            raise InputError(
                f"{self._path}: frequency_hz = {additions.frequency_hz:g}, but the reactances of "
                f"{self._written} are given at {base.frequency_hz:g} Hz. Leave it out."
            )
        removed = self._found(remove)
        removed |= self._devices_on({k: e for k, e in removed.items() if k not in given})
        kept = {key: element for key, element in self._by_key.items() if key not in removed}
        added = [element for key, element in given.items() if key not in self._by_key]
        replaced = [element for key, element in given.items() if key in self._by_key]
        dropped = [element for key, element in removed.items() if key not in given]
        changes = "; ".join(
            f"{verb} {listing((element.label for element in elements), most=3)}"
            for verb, elements in (("replaces", replaced), ("adds", added), ("removes", dropped))
            if elements
        )
        note = Caveat(f"{self._path.name} extends {self._written}: {changes or 'no change'}")
        stale = given.keys() | removed.keys()
        caveats = {key: value for key, value in base._file_caveats.items() if key not in stale}
        if stated := additions._file_caveats.get(""):
            caveats[""] = (*caveats.get("", ()), *stated)
        return replace(
            additions,
            elements=(kept | given).values(),
            warnings=(*base.warnings, *self._parallels(added, kept, additions)),
            origins={**base.origins, **additions.origins},
            files=(*additions.files, *base.files),
            _file_cycle=base._file_cycle,
            _file_faults=base._file_faults,
            _repairs=base._repairs,
            _file_caveats=caveats | {EXTENDED: (*caveats.get(EXTENDED, ()), note)},
        )

    def _found(self, names: Sequence[str]) -> dict[str, Element]:
        try:
            found = [self._by_key.get(n) or find_element(self.base.elements, n) for n in names]
        except InputError as error:
            raise InputError(f"{self._path}: remove: in {self._written}, {error}") from None
        return {key_of(element): element for element in found}

    def _devices_on(self, removed: Mapping[str, Element]) -> dict[str, Element]:
        """Return the protective devices that go with the elements that are removed."""
        devices = self.base.all(ProtectiveDevice) if removed else []
        names = ElementNames(self.base.elements if devices else ())

        def is_gone(name: str | None) -> bool:
            found = names.candidates(name) if name else []
            return bool(found) and all(key_of(element) in removed for element in found)

        return {key_of(d): d for d in devices if is_gone(d.element) or is_gone(d.opens)}

    @staticmethod
    def _parallels(
        added: list[Element], kept: Mapping[str, Element], network: Network
    ) -> list[str]:
        """Return a warning for each new transformer in parallel with an old one, often a misspelt
        name."""

        def place(element: Element) -> frozenset[tuple[str, Any]]:
            windings = getattr(element, "windings", ())
            return frozenset((w.bus, "".join(w.conductors or "abc").strip("g")) for w in windings)

        places = {place(element): element for element in added if place(element)}
        return [
            f"{network._place(new)} is added in parallel with {old.label}. To swap them, remove that "
            "one, or give the new one its kind and name."
            for old in (kept.values() if places else ())
            if (new := places.get(place(old))) is not None
        ]

    @cached_property
    def _names(self) -> set[str]:
        records: list[Record] = [*self.base.elements]
        records += [winding for record in records for winding in getattr(record, "windings", ())]
        buses = {getattr(record, field, None) or "" for record in records for field in _BUS_FIELDS}
        return buses | {*self._by_key, *(element.name for element in self.base.elements)}
