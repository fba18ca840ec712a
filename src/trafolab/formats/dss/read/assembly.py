"""The state shared while a script's objects are converted to records: names, warnings and caveats."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from trafolab.equipment.caveats import Caveat
from trafolab.equipment.lines.geometry import LineGeometry
from trafolab.equipment.lines.line import LineCode
from trafolab.equipment.parts import Element
from trafolab.equipment.record import kind_of
from trafolab.formats.dss.read.state import Defined, ScriptState
from trafolab.formats.problems import Problems
from trafolab.network.network import FileFault


class Assembly:
    """Collects the records for the current state of a script."""

    def __init__(self, circuit: ScriptState, problems: Problems) -> None:
        self.circuit = circuit
        self.problems = problems
        self.options = circuit.options
        self.frequency_hz = circuit.options.frequency
        self.records: dict[Defined, list[Element]] = {}
        """The records that each circuit element was converted to."""
        self.shared: dict[Hashable, Element] = {}
        self.spectra: dict[Hashable, tuple[str | None, list[Caveat]]] = {}
        """The record that each use of a spectrum has become, and the caveats of that use."""
        self.inverter_controls: dict[Defined, Any] = {}
        """The InvControl of each PVSystem and Storage that has one."""
        self.earth_models: defaultdict[Defined | None, set[str]] = defaultdict(set)
        """The earth models of the lines so far: by their geometry, and of all under None."""
        self.faults: list[FileFault] = []
        self._origins: dict[str, str] = {}
        self._caveats: defaultdict[Caveat, dict[Defined, None]] = defaultdict(dict)
        self._caveat_count = 0
        self._names: defaultdict[type[Element], set[str]] = defaultdict(set)
        self._names[LineGeometry] = self._names[LineCode]

    def name(self, kind: type[Element], source: Defined, suffix: str = "") -> str:
        """Return a name for a record: that of its `source`, unless another class has taken it."""
        name, taken = source.name + suffix, self._names[kind]
        if name in taken:
            name = stem = f"{source.KIND.lower()}_{name}"
            tries = len(taken)
            while name in taken:
                name, tries = f"{stem}_{tries}", tries + 1
        taken.add(name)
        self._origins[f"{kind_of(kind)}.{name}"] = source.origin
        return name

    def name_all(self, kind: type[Element], names: list[str], origins: Iterable[str]) -> None:
        """Take names for records, all of which are free."""
        self._names[kind].update(names)
        keys = map(f"{kind_of(kind)}.".__add__, names)
        self._origins.update(zip(keys, origins, strict=True))

    def share(self, key: Hashable, make: Callable[[], Element]) -> str:
        """Return the name of a record that many elements share, creating it on first use."""
        if (record := self.shared.get(key)) is None:
            record = self.shared[key] = make()
        return record.name

    def warn(self, source: Defined, text: str) -> None:
        self.problems.warn(source.origin, f"{source.label}: {text}")

    def warn_once(self, source: Defined, text: str) -> None:
        self.problems.warn_once(source.origin, source.label, text)

    def caveat(self, source: Defined, caveat: Caveat) -> None:
        """Record something about an object that some studies leave out."""
        self._caveats[caveat][source] = None
        self._caveat_count += 1

    def unmodelled(self, source: Defined, what: str = "") -> None:
        self.problems.unmodelled(source.origin, f"{source.label}: {what}" if what else source.label)
