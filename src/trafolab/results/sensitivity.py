"""What the ranges of its assumptions do to a result."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from trafolab.messages import joined, listing, tr
from trafolab.numerics import ties
from trafolab.results.checks import Check, Verdict
from trafolab.results.number_formats import significant
from trafolab.results.rendering import figures_of
from trafolab.results.tables import Column, Columns, Table, columns_of

ALL_TOGETHER = "all together"
_NO_EFFECT = 1e-6
"""A smaller spread, as a share of the limit or the value, is the error of the solvers."""
_ZERO = 1e-7
"""A value that stays below this, in the unit of a report, is the rounding error of a zero."""

SENSITIVITY = Table(
    "With a sensitivity run: a row per kind of assumption and checked value, the largest effect first.",
    assumption='What was varied, for all elements at once; or "all together".',
    check="The check, or a main value of the study that has no limit.",
    low="The lowest that it takes within the range of the assumption.",
    high="The highest that it takes.",
    verdict_changes="Whether its verdict changes within that range.",
    value="What it is with the assumed values.",
    limit="Its limit.",
    unit="The unit of these four.",
    subject="The worst place or element of the check. A second row gives the worst whose verdict changes.",
)
RANGES = Table(
    "With a sensitivity run: a row per assumed value of each element.",
    assumption="Its kind.",
    element="The element that lacks the data.",
    field="What to give in order to replace it.",
    value="The value that was used.",
    low="The low end of its range.",
    high="The high end of its range.",
    unit="The unit of these three.",
    source="Where the range comes from.",
)


Key = tuple[str, str]
"""The name of a check and its subject, or the name of a key value and nothing."""


class Outcome(NamedTuple):
    """What one run of a study gave, for every subject. A run without a solution has nothing."""

    values: Mapping[Key, float]
    verdicts: Mapping[Key, Verdict]
    criteria: Collection[str]

    @classmethod
    def of(cls, checks: Sequence[Check], key_values: Mapping[str, object]) -> "Outcome":
        values = {(k, ""): float(v) for k, v in key_values.items() if isinstance(v, int | float)}
        values |= {key_of(check): check.value for check in checks if not math.isnan(check.value)}
        measured = {check.criterion.name for check in checks if not math.isnan(check.limit)}
        return cls(values, {key_of(check): check.verdict for check in checks}, measured)

    def changes(self, check: Check) -> bool:
        """Return whether a check has another verdict here, or its criterion could not be checked."""
        if (verdict := self.verdicts.get(key_of(check))) is not None:
            return verdict != check.verdict
        return check.criterion.name not in self.criteria


def key_of(check: Check) -> Key:
    return check.criterion.name, check.subject


class Effect(NamedTuple):
    """A row of the table `sensitivity`."""

    assumption: str
    check: str
    low: float
    high: float
    verdict_changes: bool
    value: float
    limit: float
    unit: str
    subject: str

    @property
    def spread(self) -> float:
        """How far the value moves, as a share of its limit, or else of its size."""
        scale = abs(self.limit) if abs(self.limit) > 0 else max(abs(self.low), abs(self.high))
        return (self.high - self.low) / scale if scale > _ZERO else 0.0

    @property
    def matters(self) -> bool:
        return self.verdict_changes or self.spread > _NO_EFFECT


class Sensitivity:
    """The effects of the assumptions on a result, and its checks in the light of them."""

    def __init__(
        self,
        listed: Sequence[Check],
        every: Sequence[Check],
        base: Outcome,
        runs: Mapping[str, Sequence[Outcome]],
        key_values: Sequence[Column],
    ) -> None:
        """`listed` are the checks of the result, `every` those of all subjects, and `runs` the outcomes
        by the kind of assumption. The row "all together" also spans the runs of the single kinds."""
        self.key_values = key_values
        self.ranges: Columns = {}
        self.not_varied: Sequence[str] = ()
        every_run = [run for outcomes in runs.values() for run in outcomes]
        runs = {
            kind: every_run if kind == ALL_TOGETHER else outcomes for kind, outcomes in runs.items()
        }
        decided = [check for check in every if check.verdict != "undecided"]
        changed = [check for check in decided if any(run.changes(check) for run in every_run)]

        def worst_excess(check: Check) -> float:
            ends = (run.values.get(key_of(check), check.value) for run in every_run)
            return max(check._replace(value=value).excess for value in (check.value, *ends))

        self.followed = _worst_of_each(every, lambda check: check.excess)
        """The checks that have a row: the worst of each criterion, and the worst whose verdict changes."""
        doubtful = _worst_of_each(changed, worst_excess)
        self.followed += [check for check in doubtful if check not in self.followed]
        by_kind = {kind: self._effects_of(kind, base, outcomes) for kind, outcomes in runs.items()}
        side_values = {(column.name, "") for column in key_values[1:]}

        def rank(kind: str) -> tuple[bool, float]:
            spreads = [e.spread for e in by_kind[kind] if (e.check, e.subject) not in side_values]
            return kind == ALL_TOGETHER, -round(max(spreads, default=0), 9)

        self.effects = [effect for kind in sorted(by_kind, key=rank) for effect in by_kind[kind]]
        """The kinds by their largest effect, and all together last."""
        reasons = {check.criterion.name: self._reason(check, every_run) for check in doubtful}
        doubted = {
            key_of(c): c._replace(verdict="undecided", reason=reasons[c.criterion.name])
            for c in changed
        }
        self._doubted = dict(doubted)
        self.checks = [*(doubted.pop(key_of(check), check) for check in listed), *doubted.values()]

    def revised(self, check: Check) -> Check:
        """Return a check as undecided if its verdict changes within the ranges."""
        return self._doubted.get(key_of(check), check)

    @property
    def influential(self) -> list[str]:
        """The kinds of assumption that move some value, the most important first."""
        kinds = dict.fromkeys(effect.assumption for effect in self.effects if effect.matters)
        return [kind for kind in kinds if kind != ALL_TOGETHER]

    def table(self) -> Columns:
        return columns_of(Effect._fields, self.effects)

    def quantity(self, effect: Effect) -> str:
        """Return what a sentence calls the checked quantity or the key value of a row."""
        titles = {(column.name, ""): column.title or column.name for column in self.key_values}
        titles |= {key_of(check): check.criterion.quantity for check in self.followed}
        return tr(titles[effect.check, effect.subject])

    def summary(self) -> list[str]:
        """Return the sentence on the range of the study's main value, if the assumptions move it."""
        moving = [
            effect for effect in self.effects if self._is_main(effect) and effect.spread > 0.005
        ]
        template = (
            "Over the ranges of the assumed values, the {quantity} goes from {low} to {high}."
        )
        return [tr(template, **self._fields(max(moving, key=lambda e: e.spread)))] if moving else []

    def findings(self) -> list[tuple[str, str]]:
        """Return a line for each of the most important kinds: what it moves, and which verdicts."""
        lines = []
        for kind in [*self.influential[:4], ALL_TOGETHER]:
            if effects := [e for e in self.effects if e.assumption == kind and e.matters]:
                main = [e for e in effects if self._is_main(e) and e.spread > 0.05]
                shown = (main or [e for e in effects if e.subject] or effects)[0]
                changed = listing((self.quantity(e) for e in effects if e.verdict_changes), most=3)
                template = "{kind}: {quantity} from {low} to {high}"
                if changed:
                    template = (
                        "{kind}: {quantity} from {low} to {high}; changes the verdict on {checks}"
                    )
                lines.append(tr(template, kind=tr(kind), checks=changed, **self._fields(shown)))
        if not lines:
            lines.append(tr("no assumed value that has a range moves this result"))
        if self.not_varied:
            lines.append(
                tr("not varied: {names}", names=listing(map(tr, self.not_varied), most=12))
            )
        return [(tr("Sensitivity"), line) for line in lines]

    def _is_main(self, effect: Effect) -> bool:
        return not effect.subject and effect.check == self.key_values[0].name

    def _fields(self, effect: Effect) -> dict[str, str]:
        quantity = self.quantity(effect)
        if effect.subject:
            quantity = tr("{quantity} at {subject}", quantity=quantity, subject=effect.subject)
        high = f"{significant(effect.high)} {effect.unit}".strip()
        return {"quantity": quantity, "low": significant(effect.low), "high": high}

    def _effects_of(self, kind: str, base: Outcome, runs: Sequence[Outcome]) -> list[Effect]:
        rows = [((c.name, ""), False, math.nan, c.unit or "") for c in self.key_values]
        rows += [
            (key_of(c), any(run.changes(c) for run in runs), c.limit, c.criterion.unit)
            for c in self.followed
        ]
        effects = []
        for key, changes, limit, unit in rows:
            if key in base.values:
                found = [run.values[key] for run in (base, *runs) if key in run.values]
                ends = min(found), max(found)
                effects.append(Effect(kind, key[0], *ends, changes, found[0], limit, unit, key[1]))
        return sorted(effects, key=lambda effect: -round(effect.spread, 9))

    def _reason(self, check: Check, runs: Sequence[Outcome]) -> str:
        """Return why a check is undecided, with the kinds that move it most."""
        effects = [e for e in self.effects if (e.check, e.subject) == key_of(check) and e.matters]
        single = sorted(
            (e for e in effects if e.assumption != ALL_TOGETHER), key=lambda e: -e.spread
        )
        main = [e for e in single if e.verdict_changes or e.spread > single[0].spread / 4]
        (low, limit), (high, _) = (
            figures_of(
                check._replace(value=pick([check.value, *(v for e in effects for v in e[2:4])]))
            )
            for pick in (min, max)
        )
        template = (
            "The {quantity} at {subject} is {low} to {high} against a limit of {limit}, "
            "depending mainly on {causes}."
        )
        if not {check.verdict, *(run.verdicts.get(key_of(check)) for run in runs)} >= {
            "pass",
            "fail",
        }:
            template = (
                "The {quantity} at {subject} could not be decided for every plausible {causes}."
            )
        causes = joined(tr(effect.assumption) for effect in main[:3]) or tr("combination")
        names = {
            "quantity": tr(check.criterion.quantity),
            "subject": check.subject,
            "causes": causes,
        }
        return tr(template, low=low, high=high, limit=limit, **names)


def _worst_of_each(checks: Sequence[Check], excess: Callable[[Check], float]) -> list[Check]:
    """Return the check of each criterion that is furthest outside its limit, or nearest to it."""
    worst: dict[str, Check] = {}
    for k in ties.descending([excess(check) for check in checks]).tolist():
        worst.setdefault(checks[k].criterion.name, checks[k])
    return list(worst.values())
