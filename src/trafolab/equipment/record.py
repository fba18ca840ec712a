"""Immutable records that are validated on construction. They are also the file schema."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import compress
from operator import is_not
from types import GenericAlias
from typing import Annotated, Any, NoReturn, Self, TypeVar, get_type_hints

import msgspec
from msgspec import Meta, convert, inspect
from msgspec.structs import asdict, astuple, force_setattr

from trafolab.errors import InputError

LARGEST = 1e30
"""Bound on every number, so that NaN and infinity fail the range check."""

MAX_CONDUCTORS = 100

# Never unite a bounded number with a tuple of fixed length, such as `Real | tuple[Real, Real]`:
# msgspec 0.23 then reads the bounds from the wrong memory. Bound the length with `Meta` instead.
Real = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Meta(gt=0, le=LARGEST)]
FaultMultiple = Annotated[float, Meta(gt=0, le=1000)]
NonNegative = Annotated[float, Meta(ge=0, le=LARGEST)]
Ordinal = Annotated[int, Meta(ge=1, le=1_000_000)]
Name = Annotated[str, Meta(min_length=1)]
Monthly = Annotated[tuple[Real, ...], Meta(min_length=12, max_length=12)]
Matrix = Annotated[tuple[tuple[Real, ...], ...], Meta(min_length=1, max_length=MAX_CONDUCTORS)]
Conductors = (
    Annotated[str, Meta(max_length=MAX_CONDUCTORS, pattern="^[a-z0-9]+$")]
    | Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_CONDUCTORS)]
)
"""Conductor names: a list, or a string of one-letter names such as "abcn". "g" is ground."""

Kind = TypeVar("Kind", bound="Record")


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Base of all input data. Subclasses declare `frozen=True, kw_only=True`."""

    def __post_init__(self) -> None:
        self._check_types()
        self._check()

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy of the record with some fields changed.

        Parameters
        ----------
        **changes
            New values, by field name, in the units of those fields.

        Returns
        -------
        Record
            A new record of the same class. The original is unchanged.

        Raises
        ------
        InputError
            If a value is out of range or conflicts with another field.
        TypeError
            If the record has no field of that name.
        """
        try:
            checked = convert(changes, _plain_struct(type(self)))
        except msgspec.ValidationError:
            # The constructor converts what NumPy gives, and explains any other mismatch.
            return type(self)(**(asdict(self) | changes))
        record: Self = self.__copy__()  # type: ignore[attr-defined]
        for field in changes:
            force_setattr(record, field, getattr(checked, field))
        record._check()
        return record

    def _unchecked_copy(self, **changes: Any) -> Self:
        """Return a copy without validation, for values that are known to be valid."""
        record: Self = self.__copy__()  # type: ignore[attr-defined]
        for field, value in changes.items():
            force_setattr(record, field, value)
        return record

    @property
    def label(self) -> str:
        """The name of the record in messages, such as "load 'pump'"."""
        kind, name = kind_of(type(self)).replace("_", " "), getattr(self, "name", "")
        return f"{kind} '{name}'" if name else kind

    def _check(self) -> None:
        """Check that the fields are consistent with each other. Types and ranges are already
        checked."""

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.label}: {cause}")

    def _one_of(self, *fields: str, required: bool = True) -> None:
        count = 0
        for field in fields:
            count += getattr(self, field) is not None
        if count > 1:
            given = [field for field in fields if getattr(self, field) is not None]
            self._refuse(f"{' and '.join(given)} say the same thing twice; give one of them.")
        if required and not count:
            self._refuse(f"give {' or '.join(fields)}.")

    def _both_or_neither(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) != (getattr(self, second) is None):
            self._refuse(f"{first} and {second} go together; give both.")

    def _each(self, field: str, count: int = 1) -> tuple[Any, ...]:
        """Return a field's value for each of `count` items, whether it lists them or gives one."""
        return value if isinstance(value := getattr(self, field), tuple) else (value,) * count

    def _check_counts(self, fields: str, count: int, items: str) -> None:
        """Refuse any of `fields` that is a list, unless it has one value for each of `count` items."""
        for field in fields.split():
            if isinstance(values := getattr(self, field), tuple) and len(values) != count:
                self._refuse(f"{field} has {len(values)} values for {count} {items}.")

    def _check_types(self) -> None:
        """Validate values from Python against the types of the file format; make lists into
        tuples."""
        given = astuple(self)
        try:
            checked = convert(given, _plain_array_struct(type(self)), from_attributes=True)
        except msgspec.ValidationError:
            values = {field: _builtin(value) for field, value in asdict(self).items()}
            try:
                checked = convert(values, _plain_struct(type(self)))
            except msgspec.ValidationError as error:
                self._refuse(explain(error, values, type(self)))
        for field in compress(self.__struct_fields__, map(is_not, given, astuple(checked))):
            force_setattr(self, field, getattr(checked, field))


def unchecked_copies(models: Sequence[Kind], **columns: Sequence[Any]) -> list[Kind]:
    """Return a copy of each record without validation. Each column has a field's value for each."""
    records: list[Kind] = [model.__copy__() for model in models]  # type: ignore[attr-defined]
    for field, values in columns.items():
        for record, value in zip(records, values, strict=True):
            force_setattr(record, field, value)
    return records


def checked_copies(models: Sequence[Kind], **columns: Sequence[Any]) -> list[Kind]:
    """Do `Record.replace` for many records of one class, with a column of values for each field."""
    try:
        checked = convert(columns, _column_struct(type(models[0])))
    except msgspec.ValidationError:
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return [model.replace(**row) for model, row in zip(models, rows, strict=True)]
    records = unchecked_copies(models, **{field: getattr(checked, field) for field in columns})
    for record in records:
        record._check()
    return records


@cache
def kind_of(record_type: type) -> str:
    """Return the name of a record's table in a case file: `LineCode` is `line_code`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", record_type.__name__).lower()


def explain(error: msgspec.ValidationError, values: Any, record_type: type) -> str:
    """Reword a validation error of msgspec so that it names the field and the value."""
    complaint, _, path = str(error).partition(" - at `$")
    path = path.rstrip("`")
    value = values
    for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", path):
        value = value[key or int(index)] if isinstance(value, dict | list | tuple) else value
    field = path.lstrip(".")
    if missing := re.match(r"Object missing required field `(\w+)`", complaint):
        return f"{field} needs '{missing[1]}'." if field else f"needs '{missing[1]}'."
    if "e+30" in complaint or (isinstance(value, float) and value != value):
        complaint = "expected a finite number"
    if "matching regex" in complaint:
        complaint = 'expected small letters such as "abcn", or a list of names'
    if complaint.startswith("Invalid enum value"):
        choices = _choices(inspect.type_info(record_type), re.findall(r"\.(\w+)", path))
        complaint = f"expected {' or '.join(map(repr, choices))}"
    for jargon, plain in _PLAIN_WORDS:
        complaint = re.sub(jargon, plain, complaint)
    shown = repr(value)
    return f"{field} = {shown if len(shown) < 60 else shown[:57] + '...'}: {complaint}."


def _choices(expected: inspect.Type, keys: list[str]) -> list[object]:
    """Return the values that the field at the end of `keys` may take."""
    if isinstance(expected, inspect.UnionType):
        return [choice for option in expected.types for choice in _choices(option, keys)]
    if isinstance(expected, inspect.VarTupleType):
        return _choices(expected.item_type, keys)
    if isinstance(expected, inspect.StructType):
        fields = (field for field in expected.fields if [field.name] == keys[:1])
        return [choice for field in fields for choice in _choices(field.type, keys[1:])]
    return list(expected.values) if isinstance(expected, inspect.LiteralType) else []


_PLAIN_WORDS = (
    (r"Expected", "expected"),
    (r", got .*| \| null|`", ""),
    (r"\bfloat\b", "a number"),
    (r"\bint\b", "a whole number"),
    (r"\bstr\b", "text"),
    (r"\bbool\b", "true or false"),
    (r"\barray\b", "a list"),
    (r"\bobject\b", "a table"),
    (r" \| ", " or "),
)


@cache
def _plain_struct(record_type: type[Record]) -> type[msgspec.Struct]:
    """Return a struct with the record's field types and no checks. Every field is optional."""
    hints = get_type_hints(record_type, include_extras=True)
    fields = [(field, hints[field], None) for field in record_type.__struct_fields__]
    return msgspec.defstruct(record_type.__name__, fields, forbid_unknown_fields=True)


@cache
def _plain_array_struct(record_type: type[Record]) -> type[msgspec.Struct]:
    """Return the same struct with positional fields, which converts faster."""
    bases = (_plain_struct(record_type),)
    return msgspec.defstruct(record_type.__name__, [], bases=bases, array_like=True)


@cache
def _column_struct(record_type: type[Record]) -> type[msgspec.Struct]:
    """Return a struct with a list of values for each field of the record."""
    hints = _plain_struct(record_type).__annotations__
    fields = [(field, GenericAlias(list, hint), None) for field, hint in hints.items()]
    return msgspec.defstruct(record_type.__name__, fields, forbid_unknown_fields=True)


def _builtin(value: Any) -> Any:
    """Return `value` with NumPy arrays and scalars converted to lists and numbers."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_builtin(item) for item in value]
    return value
