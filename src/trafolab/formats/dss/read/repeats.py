"""Makes an element as a copy of an earlier one, where its line repeats that one's line.

Most of a large feeder is lines of the form "New Line.a bus1=b bus2=c length=1 linecode=d", which
differ only in the name and in the values of `CircuitElement.OWN`. Their other assignments are
carried out once. What those read, such as a code or an option, must then stay as it is: the
interpreter has the repeats forget their models whenever it may have changed.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

from trafolab.errors import InputError
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.objects import CircuitElement
from trafolab.formats.dss.read.state import ScriptState


class _Form:
    """A form is a class with a sequence of properties, and has a model for each set of values."""

    def __init__(self, kind: type[CircuitElement], names: list[str]) -> None:
        self.kind = kind
        self.own: list[tuple[int, str, Callable[[str], Any]]] = []
        """The place among the words, the attribute and the reader of each own value."""
        self.models: dict[Any, dict[str, Any]] = {}
        """The attributes that the assignments of a line gave, by its shared values."""
        self.can_repeat = True
        shared = [0]  # The command, so that only New finds a model.
        for number, entry in enumerate(map(kind.property_named, names)):
            place = 4 + 3 * number
            self.can_repeat &= entry.name not in kind.NOT_REPEATED
            if entry.parse is not None and entry.attribute in kind.OWN:
                self.own.append((place, entry.attribute, entry.parse))
            else:
                shared.append(place)
        self.shared_values = itemgetter(*shared)


class Repeats:
    """The repeats keep the models of one script. They take lines as `syntax.plain_words` gives them."""

    def __init__(self, circuit: ScriptState) -> None:
        self._circuit = circuit
        self._forms: dict[tuple[str, ...], _Form] = {}

    def forget(self) -> None:
        self._forms.clear()

    def copy(self, words: list[str]) -> CircuitElement | None:
        """Add the element of a line and return it. Where the line has no model, or something must
        be said of it, do nothing and return None."""
        kind, _, name = words[1].lower().partition(".")
        if (form := self._forms.get((kind, *words[2::3]))) is None:
            return None
        model, circuit = form.models.get(form.shared_values(words)), self._circuit
        objects = circuit.objects[form.kind]
        if model is None or not name or name in objects:
            return None
        state = model.copy()
        state["name"], state["origin"] = name, circuit.origin
        try:
            for place, attribute, parse in form.own:
                state[attribute] = parse(words[place])
        except InputError:
            return None
        objects[name] = element = object.__new__(form.kind)
        element.__dict__ = state
        circuit.elements.append(element)
        element.conclude()
        return element

    def define(self, element: CircuitElement, words: list[str]) -> None:
        """Make the assignments of a new element, and keep it as a model if it can be one."""
        problems = self._circuit.problems
        warnings = problems.warning_count
        assigned = element.assign(syntax.paired(words))
        if warnings == problems.warning_count and not (element.is_broken or element.mistakes):
            self._keep(element, words, assigned)
        element.conclude()

    def _keep(self, element: CircuitElement, words: list[str], assigned: dict[str, Any]) -> None:
        state, names = vars(element), words[2::3]
        # Another property may have set an own value, as "switch=yes" sets the length.
        if any(state.get(attribute) is not assigned.get(attribute) for attribute in element.OWN):
            return
        key = (element.KIND.lower(), *names)
        if (form := self._forms.get(key)) is None:
            form = self._forms[key] = _Form(type(element), names)
        if form.can_repeat:
            element.model_mark = object()
            form.models[form.shared_values(words)] = state.copy()
