"""What a batch passes on from its cases: their assumptions, and the doubts about a transformer."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from trafolab.messages import listing, tr, trn
from trafolab.network.caveats import caveats_of_file
from trafolab.network.network import key_of
from trafolab.results.result import Result
from trafolab.standards.thermal import NORMAL_LIFE_H

_MOST_ASSUMPTIONS = 80


def with_cautions(result: Result, units: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the rows of transformers, with a `caution` in those that cannot be taken as they stand."""
    if not (units and result._basis):
        return units
    network, study = result._basis.network, result._basis.study
    doubted = {
        key_of(element)
        for caveat, element in caveats_of_file(network)
        if caveat.is_warning and caveat.studies & study
    }
    repaired = {place for r in network._repairs for place in (r.origin, r.subject)}
    rows = []
    for unit in units:
        key = f"{unit.get('kind')}.{unit.get('name')}"
        origin = network.origins.get(key, key)
        found = {
            tr("doubtful data"): key in doubted,
            tr("repaired data"): not repaired.isdisjoint((origin, origin.rpartition(": ")[2])),
            tr("life used up"): is_used_up(unit.get("life_lost_h")),
        }
        caution = ", ".join(text for text, holds in found.items() if holds)
        rows.append(unit | {"caution": caution} if caution else unit)
    return rows


def is_used_up(life_lost_h: float | None) -> bool:
    """Return whether a run takes more than a whole life. The hours then say no more than that."""
    return (life_lost_h or 0) > NORMAL_LIFE_H


def merged_assumptions(by_case: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Return each assumption once with its cases, those of most cases first."""
    cases = defaultdict(list)
    for case, texts in by_case.items():
        for text in texts:
            cases[text].append(case)
    lines = [
        tr("Case {case}: {sentence}", case=listing(names, most=2), sentence=text)
        for text, names in sorted(cases.items(), key=lambda item: -len(item[1]))
    ]
    if (more := len(lines) - _MOST_ASSUMPTIONS) > 0:
        lines[_MOST_ASSUMPTIONS:] = [
            trn(
                "The results of the cases list {count:,} more assumption.",
                "The results of the cases list {count:,} more assumptions.",
                more,
            )
        ]
    return tuple(lines)
