"""The conclusion of any result, rendered from its checks."""

import math
from collections.abc import Sequence

from trafolab.messages import joined, listing, tr, trn
from trafolab.results.checks import Check, by_criterion, worst_verdict
from trafolab.results.number_formats import beside

MOST_SENTENCES = 5
_MOST_NAMED = 4
_MOST_ASSUMED = 6


def render_conclusion(
    checks: Sequence[Check],
    summary: Sequence[str],
    omissions: Sequence[str],
    assumed: Sequence[str],
    warning_count: int,
    essential: Sequence[str] = (),
) -> list[str]:
    """Return at most five sentences: the verdict, its main causes, and the assumptions it rests on.

    Where there is no room for all, the two worst failures and the first doubt are kept, then the first
    sentence of the study's `summary` and of its `omissions`. The `essential` sentences of the summary come
    before the second failure.
    """
    groups = by_criterion(checks)
    quantities = [group[0].criterion.quantity for group in groups]
    # A second sentence on one quantity comes after the first on every other.
    order = sorted(range(len(groups)), key=lambda k: quantities[:k].count(quantities[k]))
    failures, passes = (
        [describe(groups[k]) for k in order if groups[k][0].verdict == verdict]
        for verdict in ("fail", "pass")
    )
    unsure = doubts(checks)
    first = [*failures[:1], *unsure[:1], *essential, *failures[1:2], *summary[:1], *omissions[:1]]
    ranked = [*first, *failures, *unsure, *summary, *omissions, *passes]
    closing = _closing(assumed, warning_count)
    chosen = list(dict.fromkeys(ranked))[: MOST_SENTENCES - 1 - len(closing)]
    in_order = dict.fromkeys([*failures, *unsure, *summary, *passes, *omissions])
    return [_verdict(groups), *(sentence for sentence in in_order if sentence in chosen), *closing]


def doubts(checks: Sequence[Check]) -> list[str]:
    """Return the distinct reasons of the undecided checks."""
    return list(dict.fromkeys(check.reason for check in checks if check.verdict == "undecided"))


def describe(group: Sequence[Check]) -> str:
    """Return the sentence on the checks of one criterion that all pass or all fail, the worst first."""
    worst, criterion = group[0], group[0].criterion
    if worst.reason:
        return worst.reason
    value, limit = figures_of(worst)
    fields = {
        "quantity": tr(criterion.quantity),
        "subject": f"{worst.subject} ({worst.time})" if worst.time else worst.subject,
        "value": value,
        "limit": limit,
    }
    if worst.verdict == "pass":
        if criterion.is_maximum:
            return tr(
                "The highest {quantity} is {value}, at {subject}, within the limit of {limit}.",
                **fields,
            )
        return tr(
            "The lowest {quantity} is {value}, at {subject}, within the limit of {limit}.", **fields
        )
    if criterion.is_maximum:
        return trn(
            "The {quantity} is {value} at {subject}, above the limit of {limit}.",
            "The {quantity} is too high in {count:,} places, most of all at {subject}: {value} against a "
            "limit of {limit}.",
            len(group),
            **fields,
        )
    return trn(
        "The {quantity} is {value} at {subject}, below the limit of {limit}.",
        "The {quantity} is too low in {count:,} places, most of all at {subject}: {value} against a "
        "limit of {limit}.",
        len(group),
        **fields,
    )


def figures_of(check: Check) -> tuple[str, str]:
    """Return the value and the limit of a check with their unit, or nothing for what is unknown."""
    unit = check.criterion.unit
    value = f"{beside(check.value, check.limit, check.criterion.decimals)} {unit}".strip()
    limit = f"{float(f'{check.limit:.4g}'):,g} {unit}".strip()
    return "" if math.isnan(check.value) else value, "" if math.isnan(check.limit) else limit


def _verdict(groups: Sequence[Sequence[Check]]) -> str:
    worst = [group[0] for group in groups]
    verdict = worst_verdict(worst)
    names = _named([tr(check.criterion.quantity) for check in worst if check.verdict == verdict])
    if verdict == "pass":
        return tr("Pass: the limits are met for {quantities}.", quantities=names)
    failed = {check.criterion.quantity for check in worst if check.verdict == "fail"}
    unsure = [c.criterion.quantity for c in worst if c.verdict == "undecided"]
    if verdict == "fail" and (others := [tr(name) for name in unsure if name not in failed]):
        template = "Fail: the limits are not met for {quantities}, and undecided for {others}."
        return tr(template, quantities=names, others=_named(others))
    if verdict == "fail":
        return tr("Fail: the limits are not met for {quantities}.", quantities=names)
    if verdict == "undecided":
        template = "Undecided: the study cannot tell whether the limits are met for {quantities}."
        return tr(template, quantities=names)
    return tr("No limits were checked.")


def _closing(assumed: Sequence[str], warning_count: int) -> list[str]:
    names, lesser = joined(assumed), len(assumed) - _MOST_ASSUMED
    if lesser > 1:
        names = tr(
            "{names} and {count} lesser ones",
            names=", ".join(assumed[:_MOST_ASSUMED]),
            count=lesser,
        )
    if assumed and warning_count:
        return [
            trn(
                "This rests on assumed values ({names}), and there is {count} warning.",
                "This rests on assumed values ({names}), and there are {count} warnings.",
                warning_count,
                names=names,
            )
        ]
    if warning_count:
        return [trn("There is {count} warning.", "There are {count} warnings.", warning_count)]
    return [tr("This rests on assumed values: {names}.", names=names)] if assumed else []


def _named(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return joined(distinct) if len(distinct) <= _MOST_NAMED + 1 else listing(distinct, _MOST_NAMED)
