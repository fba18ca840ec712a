"""Collects the records, assumptions and repairs of an import from another program's data."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from trafolab.equipment.assumption import Assumption
from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import Element
from trafolab.equipment.record import kind_of
from trafolab.errors import InputError
from trafolab.formats.mistakes import first_of
from trafolab.formats.problems import Problems
from trafolab.messages import tr
from trafolab.network.caveats import caveats_of_file, grouped
from trafolab.network.network import Network, key_of
from trafolab.network.repairs import DISCONNECTED, REPAIRED, Repair, repair_warnings

Kind = TypeVar("Kind", bound=Element)

_MOST_WARNINGS = 10


class ImportBuilder:
    """Builds a network from the rows of a file. An `origin` names a row, as "net.json: trafo 3"."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self.path, self.problems = path, problems
        self.elements: list[Element] = []
        self.origins: dict[str, str] = {}
        """By the key of their element."""
        self._caveats: defaultdict[str, dict[Caveat, None]] = defaultdict(dict)
        self._repairs: list[Repair] = []
        self._repeats: dict[tuple[type[Element], str], int] = {}

    def add(self, kind: type[Kind], origin: str, /, **fields: Any) -> Kind | None:
        """Make a record and keep it, or refuse it at `origin` and return None.

        A name that is taken gets a number, so refer to the record by the name that it comes back with.
        """
        try:
            return self.make(kind, origin, **fields)
        except InputError as error:
            self.refuse(origin, str(error))
            return None

    def make(self, kind: type[Kind], origin: str, /, name: str, **fields: Any) -> Kind:
        """Do what `add` does, but raise the `InputError` of a record that is invalid."""
        stem, prefix = name, f"{kind_of(kind)}."
        while prefix + name in self.origins:
            count = self._repeats[kind, stem] = self._repeats.get((kind, stem), 1) + 1
            name = f"{stem} #{count}"
        try:
            element = kind(name=name, **fields)
        except ArithmeticError:
            text = tr("its values give no finite model; look for a zero or a wrong unit.")
            raise InputError(text) from None
        self.elements.append(element)
        self.origins[prefix + name] = origin
        return element

    def assume(
        self,
        text: str,
        element: Element | None = None,
        *,
        studies: Study = Study.ALL,
        kinds: Sequence[str] = (),
        ranges: Sequence[Callable[[Any], Assumption]] = (),
    ) -> None:
        """List an assumption about an element, or about the whole case, in the results of `studies`.

        The conclusion of a result names its `kinds`, such as "line zero sequence". Each of `ranges`
        gives the element's `Assumption`: the conclusion names that too, and a sensitivity run varies
        it. Such a function must be defined at the top of its module, since a network pickles it. A
        kind in `equipment.assumptions.FILE_DEFAULTS` has its range already.
        """
        if ranges and element is None:
            raise TypeError("a range needs the element that it varies.")
        caveat = Caveat(text, studies | Study.READING, assumed=tuple(kinds), ranges=tuple(ranges))
        self.note(caveat._replace(is_saved=True), element)

    def note(self, caveat: Caveat, element: Element | None = None) -> None:
        """Attach any caveat, such as a warning that only some studies give."""
        self._caveats["" if element is None else key_of(element)][caveat] = None

    def repair(
        self, origin: str, subject: str, found: str, done: str, kwh: float | None = None
    ) -> None:
        """Add a row to the table of repairs: what was `found` in the data, and what was `done`."""
        self._repairs.append(Repair(REPAIRED, origin, subject, found, done, kwh))

    def disconnected(self, origin: str, subject: str, why: str, kwh: float | None) -> None:
        """Add a row for a customer that is left out, with the energy that it draws in a year."""
        energy_kwh = None if kwh is None else float(kwh)
        self._repairs.append(Repair(DISCONNECTED, origin, subject, why, tr("left out"), energy_kwh))

    def warn(self, origin: str, text: str) -> None:
        self.problems.warn(origin, text)

    def refuse(self, origin: str, text: str) -> None:
        """Record an error and go on. After too many, this raises `AbandonedError`."""
        self.problems.refuse(origin, text)

    def network(self, *, files: Iterable[str] = (), **settings: Any) -> Network:
        """Return the network, with `settings` such as its name. Its file is `path` unless given."""
        warnings = first_of(self.problems.lines("warning"), _MOST_WARNINGS)
        network = Network(
            self.elements,
            warnings=(*repair_warnings(self._repairs), *warnings),
            origins=self.origins,
            files=tuple(files) or (str(self.path.resolve()),),
            _file_caveats={key: tuple(caveats) for key, caveats in self._caveats.items()},
            _repairs=tuple(self._repairs),
            **{"name": self.path.stem, **settings},
        )
        self._list_warnings(network)
        return network

    def _list_warnings(self, network: Network) -> None:
        """Add the warnings that only some studies give to the problems, for a check of the case."""
        warned = [(c.text, e) for c, e in caveats_of_file(network) if c.is_warning and c.is_general]
        whole = [c.text for c in self._caveats.get("", ()) if c.is_warning and c.is_general]
        for text in (*whole, *grouped(warned, lambda element: element.label, network._place)):
            self.problems.warn("", text)
