"""The objects of a script while it is read, and their property tables."""

import inspect
import sys
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from copy import copy
from enum import Enum
from functools import lru_cache
from typing import Any, ClassVar, Self, TypeVar, get_args

from msgspec import Struct

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import GROUND, Element
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.syntax import Pairs, Terminal
from trafolab.formats.dss.read.language.values import BusName, Count, Flag, Positive
from trafolab.formats.dss.read.left_out import DISTURBED, SNAPSHOT, Omission, omissions_of, warning
from trafolab.formats.dss.read.matrices import Rows
from trafolab.formats.dss.read.state import Defined, ScriptState
from trafolab.formats.problems import UndefinedError, near_miss

Other = TypeVar("Other", bound="DssObject")

RELIABILITY = "-emergamps -faultrate -pctperm -repair"
LAST = "basefreq enabled like"
"""The properties that every circuit element ends with."""


class Support(Enum):
    SUPPORTED = ""
    IGNORED = "-"
    """The property is skipped. If that changes the answer of a study, `left_out` has a caveat."""
    REFUSED = "!"
    """The command is an error, since skipping it would change the answer."""


def marked(names: str) -> list[tuple[str, Support]]:
    """Parse a list of names in which "-" marks an ignored name and "!" a refused one."""
    return [
        (name.lstrip("-!"), Support(name[0] if name[0] in "-!" else "")) for name in names.split()
    ]


def attribute_of(name: str) -> str:
    """Return the name of the attribute that holds a property."""
    return sys.intern(name.replace("%", "percent_").replace("-", "_"))


@lru_cache(maxsize=1024)
def with_names(names: frozenset[str], others: frozenset[str]) -> frozenset[str]:
    """Return the union, cached so that all objects share the few distinct results."""
    return names | others


class Property(Struct, frozen=True):
    name: str
    position: int
    support: Support
    attribute: str
    parse: Callable[[str], Any] | None
    action: Callable[[Any, str], None] | None
    marks: frozenset[str]
    """What its assignment adds to `DssObject.given`."""


class DssObject(Defined):
    """An OpenDSS object, whose properties are assigned in order.

    `PROPERTIES` lists the class's properties in OpenDSS's order, with "-" before those that are
    ignored. An annotated attribute of the same name gives a property its parser and its default,
    and a method `on_<name>` runs after it is assigned. A property annotated as
    `SomeDssObject | None` refers to such an object by name.
    """

    PROPERTIES: ClassVar[str] = ""
    NOT_COPIED: ClassVar[str] = ""
    """The attributes that `like` leaves as they are, because OpenDSS does not copy them."""
    FORMER_NAMES: ClassVar[Mapping[str, str]] = {}
    """What earlier versions of OpenDSS called a property, and its name now."""
    AFFECTS_FLOW: ClassVar[bool] = True
    table: ClassVar[tuple[Property, ...]]
    _spellings: ClassVar[dict[str, Property]]

    is_broken = False
    """Whether an assignment failed, so that the object cannot be built."""
    is_used = False
    """Whether another object refers to it."""
    template_id: object = None
    """A token shared by the elements that were copied from one template and not edited since."""
    mistakes: Mapping[str, tuple[str, str]] = {}
    """The origin and message of each value that is out of range, by property. They become errors
    once the object is used: converters leave zeros in disabled elements and in unused codes."""
    stated: Mapping[str, Caveat] = {}
    """The caveat for each assigned property that some study leaves out."""
    given: frozenset[str] = frozenset()
    """The attributes whose values come from the script: by an assignment, `like` or a code, or
    from other properties."""

    def __init_subclass__(cls) -> None:
        omissions = omissions_of(getattr(cls, "KIND", ""))
        hints: dict[str, Any] = {}
        for base in reversed(cls.__mro__):
            hints |= inspect.get_annotations(base)
        table = []
        for position, (name, support) in enumerate(marked(cls.PROPERTIES)):
            attribute = attribute_of(name)
            hint = hints.get(attribute)
            parse = getattr(hint, "__metadata__", [None])[0]
            action = getattr(cls, f"on_{attribute}", None) or _reference(attribute, hint)
            if support is not Support.SUPPORTED:
                parse = action = None
            if name in omissions:
                action = _noting(name, omissions[name], action)
            marks = frozenset([attribute])
            table.append(Property(name, position, support, attribute, parse, action, marks))
        cls.table = tuple(table)
        cls._spellings = {entry.name: entry for entry in table}
        cls._spellings |= {old: cls._spellings[new] for old, new in cls.FORMER_NAMES.items()}

    def edit(self, pairs: Pairs) -> None:
        """Apply the assignments of one line, and update the values that depend on them."""
        self.assign(pairs)
        self.conclude()

    def assign(self, pairs: Pairs) -> dict[str, Any]:
        """Apply assignments, and return the parsed values by attribute.

        A value without a name sets the next property.
        """
        spellings, position, assigned = self._spellings, -1, {}
        self.template_id = None
        for name, text in pairs:
            if len(text) < 3 and not text.isalnum() and not syntax.bare(text):
                if (name, text) != pairs[-1]:
                    self.warn("an empty value ends the line, as in OpenDSS; the rest is not read.")
                break
            try:
                entry = spellings.get(name) or self._property(name, position + 1)
                name, position, action = entry.name, entry.position, entry.action
                self.given = with_names(self.given, entry.marks)
                if entry.parse is not None:
                    assigned[entry.attribute] = value = entry.parse(text)
                    setattr(self, entry.attribute, value)
                    if self.mistakes:
                        self.supersede(name)
                if action is not None:
                    action(self, text)
            except (InputError, ArithmeticError) as error:
                shown = f"{name}={text}" if name else text
                self.fail(f"{shown if len(shown) < 60 else shown[:57] + '...'}: ", error, name)
        return assigned

    def conclude(self) -> None:
        """End a line of assignments."""
        try:
            self.finish()
        except (InputError, ArithmeticError) as error:
            self.fail("", error)

    def take_given(self, source: "DssObject", attributes: frozenset[str]) -> None:
        """Mark these attributes as given if they are given in `source`, from which they were copied."""
        self.given = (self.given - attributes) | (source.given & attributes)

    def supersede(self, *names: str) -> None:
        """Forget the mistakes in properties whose values have been replaced."""
        self.mistakes = {name: found for name, found in self.mistakes.items() if name not in names}

    def finish(self) -> None:
        """Update what depends on the assignments of a line taken together."""

    def build(self, assembly: Assembly) -> Iterable[Element]:
        """Return the records that represent this object in a network."""
        return ()

    def caveats(self) -> Iterable[Caveat]:
        """Return the caveats for the assigned properties that some studies leave out."""
        return self.stated.values()

    def warn(self, text: str) -> None:
        problems = self.circuit.problems
        if not (problems.is_incomplete and self.is_broken):
            problems.warn(self.circuit.origin, f"{self.label}: {text}")

    def fail(self, context: str, error: Exception, name: str = "") -> None:
        cause = error if isinstance(error, InputError) else "its values give no finite result."
        mistake = self.circuit.origin, f"{self.label}: {context}{cause}"
        problems = self.circuit.problems
        if problems.may_follow(error) or (problems.is_incomplete and self.is_broken):
            self.is_broken = True
        elif isinstance(error, syntax.RangeError) and not self.is_used:
            self.mistakes = {name: mistake, **self.mistakes}
        else:
            self.is_broken = True
            problems.refuse(*mistake)

    def other(self, kind: type[Other], text: str) -> Other:
        """Return the object that a property names."""
        found = self.circuit.get(kind, syntax.word(text))
        found.is_used = True
        if found.mistakes:
            mistakes, found.mistakes, found.is_broken = found.mistakes, {}, True
            for origin, mistake in mistakes.values():
                self.circuit.problems.refuse(origin, mistake)
        if found.is_broken:
            self.is_broken = True
        return found

    def optional(self, kind: type[Other], text: str) -> Other | None:
        is_none = syntax.word(text) == "none" and "none" not in self.circuit.objects[kind]
        return None if is_none else self.other(kind, text)

    def numbers(self, text: str) -> list[float]:
        values: list[float] = self.circuit.files.array(text).tolist()
        return values

    def matrix(self, text: str, order: int) -> Rows:
        """Parse a matrix whose rows are separated by "|". Missing values are zero; extra rows are
        dropped."""
        rows = syntax.rows(text)
        if list(map(len, rows)) == list(range(1, order + 1)):
            return tuple(rows)
        if any(len(row) > order for row in rows[:order]):
            raise InputError(
                f"a row is longer than the {order} phases; set those first, and separate rows by '|'."
            )
        rows += [()] * (order - len(rows))
        if any(len(rows[k]) <= k for k in range(order)) and any(map(any, rows)):
            self.warn(f"a matrix has too few values for {order} phases; the rest are zero.")
        return tuple([(rows[k] + (0.0,) * order)[: k + 1] for k in range(order)])

    def on_like(self, text: str) -> None:
        self.copy_from(self.other(type(self), text))

    def copy_from(self, other: Self) -> None:
        kept = {"name", "circuit", "origin", "is_broken", "enabled", "opened", "bus1", "bus2"}
        kept.update(("is_used", "mistakes", "template_id", *self.NOT_COPIED.split()))
        values = {key: _copied(value) for key, value in vars(other).items() if key not in kept}
        values["given"] = (other.given - kept) | (self.given & kept)
        values["stated"] = {
            name: caveat
            for source in (self, other)
            for name, caveat in source.stated.items()
            if (name in kept) == (source is self)
        }
        for key in set(vars(self)) - kept:
            delattr(self, key)
        vars(self).update(values)

    def _property(self, name: str, following: int) -> Property:
        """Find a property by its name, or by its position if the name is empty."""
        if name:
            return self.property_named(name)
        if following >= len(self.table):
            raise InputError("there is no further property for this value; write name=value.")
        return self.table[following]

    @classmethod
    def property_named(cls, name: str) -> Property:
        """Return the property of this name, or else the first that begins with it."""
        lower = name.lower()
        found = cls._spellings.get(lower) or next(
            (entry for entry in cls.table if entry.name.startswith(lower)), None
        )
        if found is None:
            hint = near_miss(lower, (entry.name for entry in cls.table))
            raise InputError(f"{cls.KIND} has no such property.{hint}")
        if len(cls._spellings) < 1000:
            cls._spellings[name] = found
        return found


def stating(form: str) -> Callable[[Any, str], None]:
    """Return the action of a property that selects one of the forms in which data can be stated."""
    return lambda self, text: setattr(self, "stated_as", form)


def _reference(attribute: str, hint: Any) -> Callable[[Any, str], None] | None:
    """Return the action of a property that refers to another object; None for any other property."""
    kind = next(iter(get_args(hint)), None)
    if not (isinstance(kind, type) and issubclass(kind, DssObject)):
        return None
    return lambda self, text: setattr(self, attribute, self.optional(kind, text))


def _noting(
    name: str, omission: Omission, action: Callable[[Any, str], None] | None
) -> Callable[[Any, str], None]:
    """Wrap a property's action so that it records its caveat, or drops it for a harmless value."""
    harmless = {"none", *omission.harmless.split()}

    def note(self: DssObject, text: str) -> None:
        if action is not None:
            action(self, text)
        self.stated = {other: caveat for other, caveat in self.stated.items() if other != name}
        if ",".join(syntax.items(text.lower())) not in harmless:
            self.stated = {**self.stated, name: omission.caveat}

    return note


def _copied(value: Any) -> Any:
    """Copy a list and its items, except for items that are other objects of the script."""
    if isinstance(value, list):
        return [item if isinstance(item, DssObject) else copy(item) for item in value]
    return value


class CircuitElement(DssObject):
    """An object that is connected to buses, or that acts on one that is."""

    STAGE: ClassVar[int] = 0
    """Classes of a later stage are built after those that they refer to, or that take names first."""
    PER_ELEMENT: ClassVar[tuple[str, ...]] = ()
    """The attributes in which copies of one template may differ; empty if the class does not use
    `Repeats`. No `on_<name>` may depend on their values, other than to set one of them, and `finish`
    may not warn."""
    NOT_REPEATED: ClassVar[tuple[str, ...]] = ("like",)
    """The properties that rule out a template: they read or change another object, or share a list."""
    NOT_COMPARED: ClassVar[str] = ""
    """The further attributes that `shared_state` leaves out."""
    _blanks: ClassVar[dict[str, None]]

    phases: Count = 3
    bus1: BusName = None
    bus2: BusName = None
    basefreq: Positive
    enabled: Flag = True
    opened: frozenset[tuple[int, int]] = frozenset()
    """The (terminal, conductor) pairs that are open, each counted from 0."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        names = f"name origin mistakes stated template_id {cls.NOT_COMPARED}".split()
        cls._blanks = dict.fromkeys((*names, *cls.PER_ELEMENT))

    def __init__(self, name: str, circuit: ScriptState) -> None:
        Defined.__init__(self, name, circuit)
        self.basefreq = circuit.options.basefrequency
        circuit.elements.append(self)

    def copy_from(self, other: Self) -> None:
        super().copy_from(other)
        self.enabled = True

    @classmethod
    def own_values(cls, attributes: Sequence[str], words: list[list[str]]) -> dict[str, list[Any]]:
        """Parse the per-element values of many lines. There is a column of `words` for each attribute."""
        return {
            name: syntax.column(cls._spellings[name].parse or str, column)
            for name, column in zip(attributes, words, strict=True)
        }

    def count_own_values(self, assigned: dict[str, Any]) -> int:
        """Return how many per-element values its first line has given it.

        Returns 0 if another property has set one, as "switch=yes" sets the length.
        """
        state = vars(self)
        for name in self.PER_ELEMENT:
            if state.get(name) is not assigned.get(name):
                return 0
        return len(assigned.keys() & self.PER_ELEMENT)

    def wiring(self) -> Hashable | None:
        """Return a key for the nodes at its terminals, or None if it must be built in full.

        Elements with the same wiring and `shared_state` are built from one template record.
        """
        return None

    def can_be_template(self) -> bool:
        """Return whether its record can serve the other elements of its wiring and state."""
        return True

    @classmethod
    def from_templates(
        cls, assembly: Assembly, elements: list[Self], templates: list["Template"]
    ) -> Sequence[Element]:
        """Return the records of elements, as copies of their templates' records with their names."""
        raise NotImplementedError

    def shared_state(self) -> Hashable:
        """Return a key for its class and for all its attributes except the per-element ones."""
        state = vars(self) | self._blanks
        key: tuple[Any, ...] = type(self), *state, *state.values()
        return key

    def unused_properties(self) -> Container[str]:
        """Return the properties that do not affect the element in its present state."""
        return ()

    def takes_default(self, attribute: str) -> bool:
        """Return whether the default of a property in `defaults.DEFAULTS` affects the element."""
        return attribute not in self.given and attribute not in self.unused_properties()

    def terminals(self) -> Sequence[Terminal]:
        return (self.terminal(self.bus1, 1),)

    @classmethod
    def bus_names(cls, elements: Iterable[Any]) -> list[str]:
        """Return the buses of elements of this class that have been built."""
        return [terminal.bus for element in elements for terminal in element.terminals()]

    def terminal(self, given: Terminal | None, number: int) -> Terminal:
        if given is None:
            text = f"{self.label} has no bus for terminal {number}, so it is left unconnected."
            self.circuit.problems.warn(self.origin, text)
        elif 0 < len(given.nodes) < self.phases:
            written = syntax.written(given)
            filled = syntax.written(Terminal(given.bus, given.conductors(self.phases)))
            text = (
                f"{self.label}: it has phases={self.phases}, but {written} names fewer nodes. As in "
                f"OpenDSS, it is wired to {filled}; set phases, or name every node."
            )
            self.circuit.problems.warn(self.origin, text)
        return given or Terminal(f"{self.name}_{number}")

    def switch(self, terminal: int, conductors: Iterable[int], *, is_open: bool) -> None:
        """Open or close conductors of a terminal, all counted from 0."""
        if not 0 <= terminal < (count := len(self.terminals())):
            raise InputError(f"{self.label} has {count} terminals, so there is no {terminal + 1}.")
        poles = {(terminal, conductor) for conductor in conductors}
        self.opened = self.opened | poles if is_open else self.opened - poles

    def is_open_at(self, terminal: int) -> bool:
        """Return whether all phases of a terminal are open."""
        return all((terminal, phase) in self.opened for phase in range(self.phases))

    def with_open_nodes(self, terminal: int, conductors: tuple[str, ...]) -> tuple[str, ...]:
        """Return `conductors` with each open one replaced by a new, unconnected node."""
        if not self.opened:
            return conductors
        return tuple(
            f"{self.name}:{terminal + 1}.{k + 1}" if (terminal, k) in self.opened else name
            for k, name in enumerate(conductors)
        )

    def placement(self, *, is_delta: bool = False, may_be_delta: bool = True) -> dict[str, Any]:
        """Return the fields that connect a two-terminal device: in delta, to one node, or in series."""
        first, phases = self.terminal(self.bus1, 1), self.phases
        if is_delta:
            lines = self.with_open_nodes(0, first.conductors(phases, phases + (phases < 3)))
            connection = "open-delta" if phases == 2 else "delta"
            return {"bus": first.bus, "conductors": packed(lines), "connection": connection}
        second = self.terminal(self.bus2 or Terminal(first.bus, (GROUND,) * phases), 2)
        lines = self.with_open_nodes(0, first.conductors(phases))
        ends = self.with_open_nodes(1, second.conductors(phases))
        fields: dict[str, Any] = {"bus": first.bus, "conductors": packed(lines)}
        if second.bus == first.bus and len(set(ends)) == 1:
            return fields | {"neutral": ends[0]}
        is_ring = second.bus == first.bus and phases > 2 and ends == (*lines[1:], lines[0])
        if is_ring and may_be_delta:
            return fields | {"connection": "delta"}
        to_conductors = None if ends == lines else packed(ends)
        return fields | {"to_bus": second.bus, "to_conductors": to_conductors}


class Template(Struct, frozen=True, eq=False):
    """An element that was built in full, its record, and the defaults that it relies on."""

    element: Any
    record: Any
    defaults: list[Caveat]


class DssControl(CircuitElement):
    """An element without terminals, which acts on others."""

    STAGE = 2

    def element_named(self, text: str) -> CircuitElement:
        """Return the element that "class.name" stands for."""
        full_name, circuit = syntax.word(text), self.circuit
        kind, _, name = full_name.partition(".")
        found = circuit.get(circuit.kinds[kind], name) if kind in circuit.kinds else None
        if not isinstance(found, CircuitElement):
            raise UndefinedError(
                f"there is no circuit element '{full_name}' before this line; name one as "
                "class.name, such as Line.feeder."
            )
        return found

    def act(self) -> None:
        """Perform the actions that a solution with controls would take regardless of the voltages."""

    def is_free(self, assembly: Assembly) -> bool:
        """Return whether the control may act. If the control mode holds it back, add a caveat."""
        mode = assembly.options.controlmode
        if mode != "off" and not assembly.options.controls_act:
            for studies, cause in (
                (SNAPSHOT | DISTURBED, "no delay expires in a snapshot, so it is held"),
                (Study.SERIES, "a time series holds it, though OpenDSS acts after its delay"),
            ):
                text = f"under controlmode={mode} {cause}; end with Set controlmode=static to let it act."
                assembly.caveat(self, warning(studies, text))
        return assembly.options.controls_act

    def has_relay(self, assembly: Assembly) -> bool:
        """Return whether the control may act, even if only after a timer expires."""
        return assembly.options.controlmode == "time" or self.is_free(assembly)

    def reset(self) -> None:
        """Return to the normal state, as after Reset or a change of mode."""

    def terminals(self) -> Sequence[Terminal]:
        return ()


def controls_of(circuit: ScriptState) -> list[DssControl]:
    """Return the enabled controls of a script, class by class."""
    kinds = [kind for kind in circuit.objects if issubclass(kind, DssControl)]
    return [control for kind in kinds for control in circuit.all(kind) if control.enabled]


def operate_switches(circuit: ScriptState) -> None:
    """Let the controls act that need no solution."""
    for control in controls_of(circuit):
        control.act()


def reset_controls(circuit: ScriptState) -> None:
    for control in controls_of(circuit):
        control.reset()


def packed(conductors: tuple[str, ...]) -> str | tuple[str, ...]:
    """Return the conductors as one string if each name is a single character."""
    joined = "".join(conductors)
    return joined if len(joined) == len(conductors) else conductors


def lower_triangle(matrix: Any) -> Rows:
    return tuple(tuple(row[: k + 1]) for k, row in enumerate(matrix.tolist()))
