"""A fast path that creates elements by copying an earlier one whose line has the same form.

Most of a large feeder is lines such as "New Line.a bus1=b bus2=c length=1 linecode=d", which differ
only in the name and in the values of `CircuitElement.PER_ELEMENT`. Their other assignments are
executed once, to make a template. Whatever those read, such as a code or an option, must then stay
unchanged, so the interpreter discards the templates whenever it may have changed.

The lines that have a template are collected, and parsed together before any other line is executed.
A line that needs a message is left to the interpreter.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from operator import itemgetter
from typing import Any, cast

from trafolab.errors import InputError
from trafolab.formats.dss.read.forms import Form, form_of
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.syntax import Pairs
from trafolab.formats.dss.read.objects import CircuitElement
from trafolab.formats.dss.read.state import ScriptState

_BATCH = 256
"""The most lines that are parsed together. More would not stay in the processor's cache."""
_MAX_FORMS = 16
"""The most forms with one number of pieces that a line is compared with."""


class _Templates:
    """The attributes that result from the lines of one form, by their shared pieces."""

    def __init__(self, form: Form) -> None:
        self.form, self.start = form, form.start
        shared = [place for place in range(len(form.names) + 1) if place not in form.own]
        self.key: Callable[[list[str]], Hashable] = itemgetter(*shared) if shared else len
        self.states: dict[Hashable, dict[str, Any]] = {}

    def keep(self, element: CircuitElement, pieces: list[str]) -> None:
        """Make a template of an element. It leaves out the values that its class gives anyway."""
        key, defaults = self.key(pieces), _class_attributes(cast(type, self.form.kind))
        element.template_id = self.states.get(key, {}).get("template_id") or object()
        state = vars(element).items()
        self.states[key] = {k: v for k, v in state if k not in defaults or defaults[k] is not v}


_Match = tuple[int, str, list[str], _Templates, dict[str, Any]]
"""A line's number, text and pieces, the templates of the form that it seems to have, and its own."""


class Repeats:
    """The templates of one script. `select` makes an element the one that "~" continues."""

    def __init__(self, select: Callable[[CircuitElement], None]) -> None:
        self._select = select
        self._by_size: defaultdict[int, list[_Templates]] = defaultdict(list)
        """By the number of pieces. The form that was used last comes first."""

    def start(self, circuit: ScriptState) -> None:
        self._circuit = circuit
        self.forget()

    def forget(self) -> None:
        self._by_size.clear()

    def others(self, lines: Iterable[tuple[int, str]], file: str) -> Iterator[tuple[int, str]]:
        """Add the elements of the lines that have a template, and yield the others, all in order."""
        batch: list[_Match] = []
        by_size = self._by_size
        for number, line in lines:
            if not by_size:
                yield number, line
                continue
            pieces = (syntax.uncommented(line) if "!" in line else line).split("=")
            for templates in by_size.get(len(pieces), ()):
                state = templates.states.get(templates.key(pieces))
                if state is not None and line.startswith(templates.start):
                    batch.append((number, line, pieces, templates, state))
                    if len(batch) == _BATCH:
                        yield from self._finish(batch, file)
                    break
            else:
                if batch:
                    yield from self._finish(batch, file)
                yield number, line
        if batch:
            yield from self._finish(batch, file)

    def _finish(self, batch: list[_Match], file: str) -> Iterator[tuple[int, str]]:
        """Add the elements of a batch and empty it. From a line that fails on, go line by line."""
        for number, line, pieces, *_ in batch[self._add(batch, file) :]:
            for templates in self._by_size.get(len(pieces), ()):
                state = templates.states.get(templates.key(pieces))
                if state is None or not line.startswith(templates.start):
                    continue
                if self._add([(number, line, pieces, templates, state)], file):
                    self._prefer(templates)
                    break
            else:
                yield number, line
        batch.clear()

    def _prefer(self, templates: _Templates) -> None:
        """Put a form before the others of its size, since the next lines most likely have it."""
        known = self._by_size[len(templates.form.names) + 1]
        if not known or known[0] is not templates:
            others = [other for other in known if other is not templates]
            known[:] = [templates, *others[: _MAX_FORMS - 1]]

    def _add(self, batch: list[_Match], file: str) -> int:
        """Add elements up to the first line that the interpreter must execute. Return how many."""
        made: dict[int, CircuitElement] = {}
        forms = set(map(itemgetter(3), batch))
        for templates in forms:
            matches = batch if len(forms) == 1 else [m for m in batch if m[3] is templates]
            with suppress(InputError, ArithmeticError):
                made |= _elements(templates.form, matches, file)
        circuit = self._circuit
        objects, elements, before = circuit.objects, circuit.elements, len(circuit.elements)
        for element in map(made.get, map(itemgetter(0), batch)):
            if element is None or element.name in (named := objects[type(element)]):
                break
            named[element.name] = element
            elements.append(element)
        count = len(elements) - before
        if count:
            circuit.origin = elements[-1].origin
            self._select(elements[-1])
        return count

    def define(self, element: CircuitElement, line: str, pairs: Pairs) -> None:
        """Apply the assignments of a new element's line, and keep it as a template if possible."""
        assigned = _assign_quietly(element, pairs)
        if assigned is not None and (count := element.count_own_values(assigned)):
            pieces = syntax.uncommented(line).split("=")
            if templates := self._templates_for(element, pieces, pairs, count):
                self._prefer(templates)
                templates.keep(element, pieces)
        element.conclude()

    def _templates_for(
        self, element: CircuitElement, pieces: list[str], pairs: Pairs, count: int
    ) -> _Templates | None:
        """Return the templates that an element with `count` own values can join, perhaps new ones."""
        if len(pieces) != len(pairs) + 1:
            return None
        known, names = self._by_size[len(pieces)], tuple([name for name, _ in pairs])
        for templates in known:
            form = templates.form
            is_like = form.names == names and pieces[0].startswith(form.start)
            # If its shared pieces are known, the line has been tried, and is of another form.
            is_new = is_like and templates.key(pieces) not in templates.states
            if is_new and len(form.attributes) == count:
                return templates
        found = form_of(element, pieces, pairs)
        if found is None or len(found.attributes) != count:
            return None
        return next((other for other in known if other.form == found), None) or _Templates(found)


class SharedEdit:
    """The assignments of a BatchEdit, which are executed once for all the copies of a template."""

    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._states: dict[Hashable, dict[str, Any]] = {}

    def apply(self, element: CircuitElement) -> None:
        key = element.template_id, element.enabled, element.opened, element.is_used
        if element.template_id is None or element.is_broken or element.mistakes:
            element.assign(self._pairs)
        elif (state := self._states.get(key)) is not None:
            vars(element).update(state)
        else:
            before = vars(element).copy()
            is_quiet = _assign_quietly(element, self._pairs) is not None
            if is_quiet and self._is_shared(element, before):
                element.template_id = object()
                own = ("name", "origin", *element.PER_ELEMENT)
                self._states[key] = {k: v for k, v in vars(element).items() if k not in own}
        element.conclude()

    def _is_shared(self, element: CircuitElement, before: dict[str, Any]) -> bool:
        """Return whether the edit has left the per-element values alone, and all other objects."""
        excluded = (*element.PER_ELEMENT, *element.NOT_REPEATED)
        names = [name for name, _ in self._pairs]
        if not all(names) or any(element.property_named(name).name in excluded for name in names):
            return False
        return all(vars(element).get(name) is before.get(name) for name in element.PER_ELEMENT)


def _assign_quietly(element: CircuitElement, pairs: Pairs) -> dict[str, Any] | None:
    """Apply assignments. Return the values if all were read without a message, or else None."""
    problems = element.circuit.problems
    warnings = problems.warning_count
    assigned = element.assign(pairs)
    is_quiet = warnings == problems.warning_count and not (element.is_broken or element.mistakes)
    return assigned if is_quiet and pairs and syntax.bare(pairs[-1][1]) else None


@cache
def _class_attributes(kind: type) -> dict[str, Any]:
    return {name: value for base in reversed(kind.__mro__) for name, value in vars(base).items()}


def _elements(form: Form, matches: list[_Match], file: str) -> dict[int, CircuitElement]:
    """Return the elements of lines of one form, by the numbers of the lines."""
    numbers, _, lines, _, templates = zip(*matches, strict=True)
    columns = form.columns(lines)
    columns["origin"] = [f"{file}:{number}" for number in numbers]
    states = list(map(dict.copy, templates))
    for attribute, values in columns.items():
        for state, value in zip(states, values, strict=True):
            state[attribute] = value
    elements = list(map(object.__new__, [form.kind] * len(states)))
    for element, state in zip(elements, states, strict=True):
        element.__dict__ = state
        element.finish()
    return dict(zip(numbers, elements, strict=True))
