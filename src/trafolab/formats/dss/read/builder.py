"""Build a network from the objects of a script."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, groupby
from operator import attrgetter
from typing import Any

from trafolab.equipment.bus import Bus
from trafolab.equipment.caveats import Caveat
from trafolab.equipment.parts import Element
from trafolab.equipment.record import unchecked_copies
from trafolab.equipment.sources.spectrum import Spectrum
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.defaults import defaults_of
from trafolab.formats.dss.read.objects import CircuitElement, DssControl, Template
from trafolab.formats.dss.read.options import Options
from trafolab.formats.mistakes import first_of
from trafolab.formats.problems import Problems
from trafolab.messages import listing
from trafolab.network.network import Network, key_of

_BATCH = 256
"""The most records that are copied together. More would not stay in the processor's cache."""


class Builder(Assembly):
    """Converts each object of a script to records. Failures are reported to `problems`."""

    def __init__(self, options: Options, problems: Problems) -> None:
        super().__init__(circuit := options.circuit, problems)
        self._script_caveats = circuit.caveats | dict.fromkeys(options.caveats(), "")
        self._templates: dict[Hashable, Template] = {}
        """By wiring and state, and again by wiring and `template_id`, which is quicker."""
        self._build_all(sorted(circuit.elements, key=attrgetter("STAGE")))

    def _build_all(self, elements: list[CircuitElement]) -> None:
        """Build the elements that are in use, in order.

        A feeder has thousands of elements that differ only in name, bus and size. The first that
        raises no warning or caveat becomes the template for the others, which are made in batches.
        """
        batch: dict[CircuitElement, Template] = {}
        for element in elements:
            if not element.enabled:
                continue
            if element.mistakes:
                self._copy(batch)
                if self._refuses(element):
                    continue
            if element.is_broken:
                continue
            wiring = element.wiring()
            template = self._templates.get((wiring, element.template_id))
            if template is None:
                template = self._find_or_build(element, wiring, batch)
            if template is not None:
                batch[element] = template
                if len(batch) == _BATCH:
                    self._copy(batch)
        self._copy(batch)

    def _find_or_build(
        self,
        element: CircuitElement,
        wiring: Hashable | None,
        batch: dict[CircuitElement, Template],
    ) -> Template | None:
        """Return the template that has an element's state, or else build it in full after the batch."""
        key = None if wiring is None else (wiring, element.shared_state())
        if (found := self._templates.get(key)) is None:
            self._copy(batch)
        template = found or self._build(element)
        if key and template:
            self._templates[key] = template
            if element.template_id is not None:
                self._templates[wiring, element.template_id] = template
        return found

    def _build(self, element: CircuitElement) -> Template | None:
        """Build an element in full, and return it as a template if it can be one."""
        try:
            remarks = self._remark_count()
            self.records[element] = records = list(element.build(self))
            defaults = defaults_of(element) if records else []
            is_plain = len(records) == 1 and remarks == self._remark_count()
            if records or isinstance(element, DssControl):
                self._note(element, defaults)
            if is_plain and element.can_be_template():
                return Template(element, records[0], defaults)
        except InputError as error:
            # A missing script may hold the edit that completes the element.
            if not self.problems.is_incomplete:
                self.problems.refuse(element.origin, f"{element.label}: {error}")
        except (ArithmeticError, ValueError):
            text = "its values give no finite template; look for a zero or a wrong unit."
            self.problems.refuse(element.origin, f"{element.label}: {text}")
        return None

    def _note(self, element: CircuitElement, defaults: list[Caveat]) -> None:
        for caveat in (*defaults, *element.caveats()) if element.stated else defaults:
            self.caveat(element, caveat)

    def _copy(self, batch: dict[CircuitElement, Template]) -> None:
        """Build a batch of elements from their templates, and empty it."""
        if not batch:
            return
        try:
            groups = [self._copies(kind, batch) for kind in dict.fromkeys(map(type, batch))]
        except InputError:
            for element in batch:
                self._build(element)
        else:
            if len(groups) > 1:
                self.records.update({element: [] for element in batch})  # This keeps their order.
            for elements, names, records in groups:
                self.name_all(type(records[0]), names, map(attrgetter("origin"), elements))
                self.records.update(zip(elements, map(list, zip(records)), strict=True))
            for element, template in batch.items():
                if template.defaults or element.stated:
                    self._note(element, template.defaults)
        batch.clear()

    def _copies(
        self, kind: Any, batch: dict[CircuitElement, Template]
    ) -> tuple[list[CircuitElement], list[str], Sequence[Element]]:
        """Return a batch's elements of one class, and their names and records.

        Raises `InputError` if any needs more than a copy.
        """
        elements = [element for element in batch if type(element) is kind]
        records = kind.from_templates(self, elements, list(map(batch.get, elements)))
        names = [record.name for record in records]
        if len(set(names) - self._names[type(records[0])]) < len(names):
            raise InputError("a name is taken.")
        return elements, names, records

    def _remark_count(self) -> int:
        warnings = self.problems.warning_count + self.circuit.problems.warning_count
        return warnings + self._caveat_count

    def _refuses(self, element: CircuitElement) -> bool:
        """Report the values that are out of range, and return whether any of them is in use."""
        unused = element.unused_properties()
        for name, (origin, text) in element.mistakes.items():
            if name in unused:
                self.problems.warn(origin, f"{text} The property is not in use.")
            else:
                self.problems.refuse(origin, text)
        return any(name not in unused for name in element.mistakes)

    def list_caveats(self) -> None:
        """Add the warnings of every study to the problems, for a check of the script."""
        for caveat, origin in self._script_caveats.items():
            if caveat.is_warning and caveat.is_general:
                self.problems.warn(origin, caveat.text)
        for caveat, sources in self._caveats.items():
            if caveat.is_warning and caveat.is_general:
                labels = listing((source.label for source in sources), most=3)
                self.problems.warn(next(iter(sources)).origin, f"{labels}: {caveat.text}")

    def _file_caveats(self) -> dict[str, tuple[Caveat, ...]]:
        """Return the caveats by record key. Those of objects without a record go under "", with
        labels."""
        found: defaultdict[str, list[Caveat]] = defaultdict(list)
        for caveat, origin in self._script_caveats.items():
            place = f"{origin}: " if origin and caveat.is_warning else ""
            found[""].append(caveat._replace(text=place + caveat.text))
        for caveat, sources in self._caveats.items():
            labels = []
            for source in sources:
                records = self.records.get(source, ())
                for record in records:
                    found[key_of(record)].append(caveat)
                if not records:
                    label = source.label
                    labels.append(f"{source.origin}: {label}" if caveat.is_warning else label)
            if labels:
                found[""].append(caveat._replace(text=f"{listing(labels, most=3)}: {caveat.text}"))
        return {key: tuple(caveats) for key, caveats in found.items()}

    def network(self) -> Network:
        records = [record for made in self.records.values() for record in made]
        shared = [record for record in self.shared.values() if not isinstance(record, Spectrum)]
        spectra = [record for record in self.shared.values() if isinstance(record, Spectrum)]
        return Network(
            [*shared, *records, *self._buses(), *spectra],
            name=self.circuit.name or "",
            frequency_hz=self.frequency_hz,
            voltage_bases_kv=self.options.voltagebases,
            warnings=tuple(first_of(self.problems.lines("warning"), most=10)),
            origins=self._origins,
            _file_caveats=self._file_caveats(),
            _file_cycle="duty" if self.options.mode == "dutycycle" else None,
            _file_faults=tuple(self.faults),
            files=self.circuit.files.files,
        )

    def _buses(self) -> list[Bus]:
        places, bases = self.circuit.coordinates, self.circuit.bases_kv
        if not (places or bases):
            return []
        runs: Iterable[tuple[Any, Iterable[CircuitElement]]]
        runs = groupby(filter(self.records.get, self.circuit.elements), type)
        present = dict.fromkeys(chain.from_iterable(kind.bus_names(run) for kind, run in runs))
        names = [name for name in present if name in places or name in bases]
        if not names:
            return []
        x, y = zip(*[places.get(name, (None, None)) for name in names], strict=True)
        buses = unchecked_copies([Bus(name="blank")] * len(names), name=names, x=x, y=y)
        if not bases:
            return buses
        return [bus.replace(kv=bases[bus.name]) if bus.name in bases else bus for bus in buses]
