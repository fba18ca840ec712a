"""One row of a layer, with checked access to its fields."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any, TypeVar

from trafolab.equipment.parts import Element
from trafolab.equipment.record import LARGEST
from trafolab.errors import InputError
from trafolab.formats.bdgd.domains import CONDUCTORS
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.problems import AbandonedError
from trafolab.messages import tr

Meaning = TypeVar("Meaning")
Kind = TypeVar("Kind", bound=Element)

Point = tuple[float, float]


class Row:
    """A row, which reports its errors and repairs under its layer and its COD_ID."""

    __slots__ = ("_fields", "builder", "layer", "name", "origin")

    def __init__(self, builder: ImportBuilder, layer: str, fields: Mapping[str, Any]) -> None:
        self.builder, self.layer, self._fields = builder, layer, fields
        self.name = _as_text(fields.get("COD_ID")) or tr("without COD_ID")
        self.origin = f"{builder.path.name}: {layer} {self.name}"

    @property
    def points(self) -> Sequence[Point]:
        return self._fields.get("geometry") or ()

    def key(self, field: str) -> str:
        """Return a field that names another row, or "" if it is blank."""
        return _as_text(self._fields.get(field))

    def text(self, field: str) -> str:
        """Return a field as text, or "" if it is blank. A BDGD writes 0 for "not given"."""
        text = _as_text(self._fields.get(field))
        return "" if text == "0" else text

    @property
    def is_out_of_service(self) -> bool:
        return self.text("SIT_ATIV").upper() == "DS"

    def is_unknown(self, field: str, domain: Container[str], done: str) -> bool:
        """Report an unknown code that has a safe reading, with what is `done` about it."""
        if not (code := self.text(field)) or code.upper() in domain:
            return False
        self.repair(tr("{field} = '{code}' is not a known code", field=field, code=code[:40]), done)
        return True

    def number(self, field: str) -> float:
        """Return a quantity, or 0 if it is blank, negative or not finite."""
        number = float(self._fields.get(field) or 0)
        return number if 0 < number < LARGEST else 0.0

    def code(self, field: str, domain: Mapping[str, Meaning]) -> Meaning | None:
        """Return the meaning of a code, or None if it is blank. An unknown one ends the reading."""
        if not (code := self.text(field).upper()):
            return None
        if code not in domain:
            raise self.error(
                tr("{field} = '{code}' is not a known code.", field=field, code=code[:40])
            )
        return domain[code]

    def conductors(self, field: str) -> str:
        """Return a code of phases as conductors, such as "can", or "" if it is blank."""
        return "" if self._fields.get(field) in ("XX", "xx") else self.code(field, CONDUCTORS) or ""

    def add(self, kind: type[Kind], /, **fields: Any) -> Kind:
        """Add a record that comes from this row, by default under its name."""
        try:
            return self.builder.make(kind, self.origin, **{"name": self.name, **fields})
        except InputError as error:
            raise self.error(str(error)) from None

    def repair(self, found: str, done: str, kwh: float | None = None) -> None:
        self.builder.repair(self.origin, f"{self.layer} {self.name}", found, done, kwh)

    def error(self, text: str) -> AbandonedError:
        """Record a mistake in this row, and return the exception that ends the reading."""
        self.builder.refuse(self.origin, text)
        return AbandonedError()


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def phases_of(conductors: str) -> str:
    """Return the phases among some conductors, in the order a, b, c."""
    return "".join([phase for phase in "abc" if phase in conductors])


def fitted(wanted: str, supplied: str) -> str:
    """Return the `wanted` phases in their order, each absent one replaced by a spare one or dropped."""
    spare = [phase for phase in supplied if phase not in wanted]
    return "".join([p if p in supplied else spare.pop(0) if spare else "" for p in wanted])
