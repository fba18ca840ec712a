"""A field that is accepted has an effect: changing it alone changes what some study computes.

If this fails for a new field, give the field a value in a case of `cases.py` in which it counts.
"""

from contextlib import suppress
from functools import cache

import pytest

import trafolab as tl
from tests.fields.cases import CASES
from tests.fields.changes import default_of, fields_of, kinds_in, places, variants, with_record
from tests.fields.studies import differ

EXPORTED = [getattr(tl, name) for name in tl.__all__ if name != "Element"]
KINDS = [tl.Network, *dict.fromkeys(kind for item in EXPORTED for kind in kinds_in(item))]
PLACED_BY_NAME = (tl.BankUnit, tl.Bus)

DESCRIPTIVE = {
    **{
        (kind, "name"): "a label, by which results and other records refer to it"
        for kind in KINDS
        if "name" in fields_of(kind) and kind not in PLACED_BY_NAME
    },
    (tl.Bus, "x"): "a position on the map",
    (tl.Bus, "y"): "a position on the map",
    (tl.DeclaredEnergy, "checksum"): "tells whether the case is still the one that was read",
    (tl.Network, "description"): "text for the reader",
    (tl.Network, "warnings"): "what reading the file found, which results repeat",
    (tl.Network, "origins"): "the file and line of each element, for messages",
    (tl.Network, "files"): "the files that were read, by which a batch finds stale results",
}
"""The fields that change no number, each with the reason."""

SINGLE_VALUED = {
    (tl.Source, "connection"): "a source is a wye",
    (tl.CurrentSource, "connection"): "a source is a wye",
    (tl.Steel, "grade"): "there is one grade",
    (tl.LineCode, "keep"): "it must match the conductors of the line",
    (tl.LineGeometry, "keep"): "it must match the conductors of the line",
}
"""The fields that cannot change alone, since the record or the study refuses every other value."""

EFFECTIVE = [
    (kind, field)
    for kind in KINDS
    for field in fields_of(kind)
    if (kind, field) not in (*DESCRIPTIVE, *SINGLE_VALUED)
]


def each(fields):
    names = [f"{kind.__name__}.{field}" for kind, field in fields]
    return pytest.mark.parametrize(("kind", "field"), fields, ids=names)


@cache
def instances(kind):
    """(number of the case, path, record) for each record of a kind."""
    return [
        (number, path, record)
        for number, (_, records) in enumerate(CASES)
        for path, record in places(records)
        if type(record) is kind
    ]


@cache
def unchanged(number):
    study, records = CASES[number]
    return study(*records)


def changed_results(kind, field):
    """Yield the results before and after each change of a field that the study accepts."""
    # The cases that set the field are the likeliest to need it.
    default = default_of(kind, field)
    for number, path, record in sorted(
        instances(kind), key=lambda found: getattr(found[2], field) == default
    ):
        study, records = CASES[number]
        for variant in variants(record, field):
            before = unchanged(number)
            with suppress(tl.TrafolabError):
                yield before, study(*with_record(records, path, variant))


def has_effect(kind, field):
    return any(differ(*results) for results in changed_results(kind, field))


@each(EFFECTIVE)
def test_a_change_of_the_field_changes_a_result(kind, field):
    assert has_effect(kind, field), f"no case of tests/fields/cases.py shows an effect of {field}"


@each([(tl.LineCode, "amps"), (tl.LineGeometry, "amps")])
def test_a_field_that_loses_its_effect_is_noticed(kind, field, monkeypatch):
    monkeypatch.setattr(tl.Line, "_rating", lambda line, _: line.amps)
    monkeypatch.setitem(globals(), "unchanged", cache(unchanged.__wrapped__))
    assert list(changed_results(kind, field))
    assert not has_effect(kind, field)


@each(SINGLE_VALUED)
def test_no_other_value_is_accepted(kind, field):
    assert any(getattr(record, field) for *_, record in instances(kind))
    assert not list(changed_results(kind, field))


def test_each_descriptive_field_exists():
    assert all(field in fields_of(kind) for kind, field in DESCRIPTIVE)


def test_the_cases_hold_every_kind_of_record():
    assert {type(record) for _, records in CASES for _, record in places(records)} == set(KINDS)


@pytest.mark.parametrize("number", range(len(CASES)))
def test_a_case_that_is_run_again_shows_no_change(number):
    study, records = CASES[number]
    assert not differ(unchanged(number), study(*records))
