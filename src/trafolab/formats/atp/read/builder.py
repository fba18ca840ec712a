"""Collects the records of a deck, and gives its nodes their buses and conductors."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeVar

from trafolab.equipment import parts
from trafolab.equipment.caveats import AFTER_THE_END
from trafolab.equipment.circuit_elements import IdealTransformer, RlcBranch
from trafolab.equipment.lines.line import Switch
from trafolab.equipment.parts import Element, Node
from trafolab.equipment.simulation import Event, Probe
from trafolab.errors import InputError
from trafolab.formats.atp.read.cards import GROUND, NAME_WIDTH, Card
from trafolab.formats.atp.read.settings import Settings
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.pl4.names import numbered
from trafolab.network.network import key_of

Ends = tuple[str, str]
"""The names of two nodes of the deck."""
Kind = TypeVar("Kind", bound=Element)

NEVER_S = 100.0
"""A time of at least this, and past the end of the run, is the deck's way to say never."""


class Builder:
    def __init__(self, settings: Settings, cards: Iterable[Card], records: ImportBuilder) -> None:
        """`cards` are those that may name nodes."""
        self.settings, self.records, self.problems = settings, records, records.problems
        self.nodes: dict[str, Node] = {}
        self.current_nodes: dict[str, tuple[Element, Ends]] = {}
        """The extra nodes of type 18, whose voltage in ATP is the current of that element."""
        self.phasor_warnings: dict[str, Card] = {}
        """Warnings that hold if the run starts from phasors, each with its first card."""
        self.units_used: dict[tuple[float, float], None] = {}
        """Each XOPT and COPT that a branch was read with."""
        self._spellings: dict[str, tuple[str, str]] = {}
        """How each node is first written, and where."""
        self._uses: Counter[str] = Counter()
        self._first_origins: dict[str, str] = {}
        self._lone_ends: set[str] = set()
        self._written = {card.text[k : k + NAME_WIDTH].rstrip() for card in cards for k in (2, 8)}
        self._taken: set[Node] = set()
        self._outputs: list[tuple[int, Card, str, dict[str, Any]]] = []
        """The probes, each after its rank in ATP's order of outputs."""

    def node(self, name: str) -> Node:
        """Return the node of a name. Names that differ only in a last letter A, B or C share a bus."""
        if name not in self.nodes:
            stem, letter = name[:-1], name[-1]
            others = any(stem + other in self._written for other in "ABC" if other != letter)
            is_phase = letter in "ABC" and stem.strip() and (others or len(name) == NAME_WIDTH)
            node = (stem.rstrip(), letter.lower()) if is_phase else (name, parts.PHASES[0])
            while node in self._taken:
                node = f"{node[0]}'", node[1]
            self.nodes[name] = node
            self._taken.add(node)
        return self.nodes[name]

    def ends(self, card: Card, first: int = 3) -> Ends:
        """Return the two nodes that a card names from a column on."""
        ends = card.name(first), card.name(first + NAME_WIDTH)
        self.note_nodes(card, ends)
        if ends[0] == ends[1]:
            raise card.error(f"both its nodes are {f'{ends[0]!r}' if ends[0] else 'ground'}.")
        return ends

    def note_nodes(self, card: Card, names: Iterable[str]) -> None:
        for name in names:
            self.check_name(card, name)
            self._uses[name] += 1
            self._first_origins.setdefault(name, card.origin)
            self.check_spelling(card, name)

    def check_spelling(self, card: Card, name: str) -> None:
        """Warn of a node that is written both with capitals and with small letters."""
        if written := card.spellings.get(name):
            first, origin = self._spellings.setdefault(name, (written, card.origin))
            if written != first:
                text = (
                    f"it is taken to be '{first}' of {origin}, since small letters count as capitals. "
                    "A program that tells them apart has two nodes here, so spell both alike."
                )
                self.problems.warn_once(card.origin, f"node '{written}'", text)

    def note_lone_branch(self, ends: Ends) -> None:
        """Note a branch or a switch that has no purpose unless both its nodes lead on."""
        self._lone_ends.update(ends)

    def is_used_once(self, name: str) -> bool:
        return self._uses[name] == 1

    def warn_of_loose_nodes(self) -> None:
        """Warn of each node that only one card names, where that looks like a shifted or mistyped name."""
        squeezed = Counter(name.replace(" ", "") for name in self.nodes)
        for name in filter(self.is_used_once, self.nodes):
            if name in self._lone_ends or squeezed[name.replace(" ", "")] > 1:
                text = (
                    "no other card names this node, so no current flows in it. Check its spelling."
                )
                self.problems.warn(self._first_origins[name], f"node '{name}': {text}")

    def check_name(self, card: Card, name: str) -> None:
        if name.startswith(" ") and name.lstrip() in self._written:
            raise card.error(
                f"node '{name}' begins with a blank, and '{name.lstrip()}' is another node. Look for "
                "a shifted column."
            )

    def spelt(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return nodes as the fields of a circuit element hold them."""
        return tuple([".".join(self.node(name)) if name else parts.GROUND for name in names])

    def link(self, ends: Ends) -> tuple[Node, Node]:
        """Return both nodes, with ground on the bus of the other."""
        ground = self.node(ends[0] or ends[1])[0], parts.GROUND
        start, end = (self.node(name) if name else ground for name in ends)
        return start, end

    def two_terminal(self, ends: Ends) -> dict[str, Any]:
        """Return the fields of a device that is either in shunt or in series."""
        (bus, conductor), (to_bus, to_conductor) = self.link(ends)
        if bus == to_bus:
            return {"bus": bus, "conductors": conductor, "neutral": to_conductor}
        return {
            "bus": bus,
            "conductors": conductor,
            "to_bus": to_bus,
            "to_conductors": to_conductor,
        }

    def add(self, card: Card, kind: type[Kind], name: str, **fields: Any) -> Kind:
        """Add a record. A name that is taken gets a number."""
        try:
            return self.records.make(kind, card.origin, name, **fields)
        except InputError as error:
            raise card.error(str(error)) from None

    def origin_of(self, element: Element) -> str:
        return self.records.origins[key_of(element)]

    def add_branch(self, card: Card, group: list[Ends], **values: Any) -> RlcBranch:
        starts, ends = map(self.spelt, zip(*group, strict=True))
        return self.add(
            card, RlcBranch, name_of(group[0]), from_nodes=starts, to_nodes=ends, **values
        )

    def happens(self, time_s: float) -> bool:
        return time_s < NEVER_S or time_s <= self.settings.duration_s

    def note_ending(self, event: Event) -> None:
        """Note an opening or a stop. Past the end of the run, it is a deck's usual way to say never."""
        if 0 < self.settings.duration_s <= event.time_s:
            self.records.note(AFTER_THE_END, event)

    def request(self, card: Card, code: int, element: Element, ends: Ends, phase: int = 0) -> None:
        """Follow the request for output in column 80."""
        if not 0 <= code <= 4:
            raise card.error(f"column 80 asks for output {code}; expected 1 to 4.")
        if code == 4:
            text = "its voltage and current are recorded in place of its power and energy."
            self.problems.warn_once(card.origin, element.label, text)
        if code >= 2:
            self.record_voltage(card, ":".join(ends), ends)
        if code not in (0, 2):
            self.record_current(card, f"i:{':'.join(ends)}", element, ends, phase)

    def record_voltage(self, card: Card, name: str, ends: Ends) -> None:
        (bus, conductor), (to_bus, to_conductor) = self.link(ends)
        fields = {"quantity": "voltage", "bus": bus, "conductor": conductor}
        fields |= {"to_conductor": to_conductor} if ends[1] else {}
        fields |= {"to_bus": to_bus} if to_bus != bus else {}
        self._outputs.append((0, card, f"v:{name}", fields))

    def record_current(
        self, card: Card, name: str, element: Element, ends: Ends, phase: int = 0
    ) -> None:
        """Record the current from the first of `ends` into one phase of an element."""
        bus, conductor = self.link(ends)[0]
        place = {"bus": bus, "conductor": conductor}
        # Several of its branches may meet at that node.
        if isinstance(element, IdealTransformer):
            place = {"branch": "primary"}
        elif isinstance(element, RlcBranch) and len(element.from_nodes) > 1:
            place = {"branch": f"branch_{phase + 1}"}
        rank = 1 if isinstance(element, Switch) else 2 if element._has_iron else 3
        # EMTP records no current of a coupled branch, so that must not take the name of one that it does.
        rank += "branch" in place
        fields = {"quantity": "current", "element": key_of(element), **place}
        self._outputs.append((rank if name.startswith("i") else 0, card, name, fields))

    def add_probes(self) -> None:
        """Add the requested outputs, with the order and the names that they have in a PL4 file."""
        outputs = sorted(self._outputs, key=lambda output: output[0])
        names = numbered(name for _, _, name, _ in outputs)
        for (_, card, _, fields), name in zip(outputs, names, strict=True):
            self.add(card, Probe, name, **fields)


def name_of(ends: Ends) -> str:
    return "-".join("ground" if name == GROUND else name for name in ends)
