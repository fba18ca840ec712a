"""Which branches of a feeder have supply, from which end, and which of them close a loop."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from trafolab.formats.bdgd.domains import BREAKERS
from trafolab.formats.bdgd.rows import Row, phases_of
from trafolab.messages import tr, trn


@dataclass(eq=False, slots=True)
class Branch:
    """A row that joins two connection points. `trace` turns it so that `near` faces the source."""

    row: Row
    kind: Literal["span", "switch", "transformer", "regulator", "capacitor"]
    near: str
    far: str
    conductors: str
    """As declared; for a transformer, on its primary."""
    is_low: bool = False
    """Whether it belongs to a low-voltage layer."""
    steps_to_low: bool = False
    is_closed: bool = True
    is_reversed: bool = False

    def other(self, end: str) -> str:
        return self.far if end == self.near else self.near

    def turn_from(self, end: str) -> None:
        if end != self.near:
            self.near, self.far, self.is_reversed = self.far, self.near, not self.is_reversed


class Tree(NamedTuple):
    branches: list[Branch]
    """Those that bring supply to their far end, each after the one that supplies it."""
    ties: list[Branch]
    """The others whose ends both have supply, open or closed."""


Neighbours = defaultdict[str, list[Branch]]


def _neighbours(branches: Iterable[Branch]) -> Neighbours:
    found: Neighbours = defaultdict(list)
    for branch in branches:
        found[branch.near].append(branch)
        found[branch.far].append(branch)
    return found


def without_defects(branches: Iterable[Branch]) -> list[Branch]:
    """Return the branches that join two different points, with repeated ones merged."""
    kept, twins = [], defaultdict[tuple[str, str, str], list[Branch]](list)
    for branch in branches:
        row = branch.row
        if not (branch.near and branch.far):
            row.repair(tr("PAC_1 or PAC_2 is blank"), tr("left out"))
        elif branch.near == branch.far:
            row.repair(tr("PAC_1 and PAC_2 are both {pac}", pac=branch.near), tr("left out"))
        else:
            parallel = twins[row.layer, min(branch.near, branch.far), max(branch.near, branch.far)]
            if not any(_absorbs(twin, branch) for twin in parallel):
                parallel.append(branch)
                kept.append(branch)
    return kept


def _absorbs(twin: Branch, branch: Branch) -> bool:
    """Merge a branch into one between the same points, if it repeats it or has only other phases."""
    row, is_link = branch.row, branch.kind in ("span", "switch")
    if twin.is_closed != branch.is_closed:
        return False
    is_alike = is_link and all(row.key(f) == twin.row.key(f) for f in ("TIP_CND", "COMP"))
    if twin.conductors == branch.conductors and (is_alike or row.name == twin.row.name):
        row.repair(tr("it repeats {name}", name=twin.row.name), tr("left out"))
        return True
    if is_link and not set(phases_of(twin.conductors)) & set(branch.conductors):
        both = twin.conductors + branch.conductors
        twin.conductors = phases_of(both) + ("n" if "n" in both else "")
        found = tr("it runs beside {name} on other conductors", name=twin.row.name)
        row.repair(found, tr("merged into that one"))
        return True
    return False


def _islands(branches: Sequence[Branch]) -> Iterator[list[Branch]]:
    """Yield the branches in groups that are joined."""
    neighbours, seen = _neighbours(branches), set[Branch]()
    for first in branches:
        if first not in seen:
            seen.add(first)
            island = [first]
            for branch in island:
                for other in (*neighbours.pop(branch.near, ()), *neighbours.pop(branch.far, ())):
                    if other not in seen:
                        seen.add(other)
                        island.append(other)
            yield island


def source_point(feeder: Row, branches: Sequence[Branch]) -> str:
    """Return PAC_INI, or else the one point that can be the head of the feeder."""
    declared = feeder.text("PAC_INI")
    medium = [branch for branch in branches if not branch.is_low]
    touching = [branch for branch in medium if declared in (branch.near, branch.far)]
    if any(branch.is_closed for branch in touching):
        return declared
    if touching:
        raise feeder.error(
            tr(
                "its source, {pac}, lies behind the open switch {name}, so nothing has supply.",
                pac=declared,
                name=touching[0].row.name,
            )
        )
    links = [branch for branch in medium if branch.is_closed and branch.kind != "transformer"]
    if not links:
        raise feeder.error(tr("the feeder has no medium-voltage spans."))
    largest = max(_islands(links), key=len)
    degree = Counter(end for branch in medium for end in (branch.near, branch.far))
    breakers = [branch for branch in largest if branch.row.text("TIP_UNID") in BREAKERS]
    at_breakers = [end for b in breakers for end in (b.near, b.far) if degree[end] == 1]
    firsts, seconds = {b.near for b in largest}, {b.far for b in largest}
    sites = {branch.near for branch in medium if branch.kind == "transformer"}
    for heads, why in (
        (set(at_breakers), tr("the free end of its breaker")),
        (firsts - seconds, tr("the only point that is no PAC_2")),
        (seconds - firsts - sites, tr("the only point that is no PAC_1")),
    ):
        if len(heads) == 1:
            (head,) = heads
            feeder.repair(
                tr("PAC_INI = '{pac}' is on no medium-voltage branch", pac=declared),
                tr("the source is at {pac}, {why}", pac=head, why=why),
            )
            return head
    raise feeder.error(
        tr(
            "PAC_INI = '{pac}' is on no medium-voltage branch, and neither a breaker nor the "
            "direction of the spans shows where the source is.",
            pac=declared,
        )
    )


def open_bypasses(branches: Sequence[Branch]) -> None:
    """Open each path that short-circuits a regulator, at its middle switch or else its middle span."""
    links = _neighbours(b for b in branches if b.kind in ("span", "switch") and not b.is_low)
    for regulator in (branch for branch in branches if branch.kind == "regulator"):
        while path := _shortest_path(links, regulator.near, regulator.far):
            choices = [branch for branch in path if branch.kind == "switch"] or path
            bypass = choices[len(choices) // 2]
            bypass.is_closed = False
            found = tr("it short-circuits regulator {name}", name=regulator.row.name)
            bypass.row.repair(found, tr("opened"))


def _shortest_path(links: Neighbours, start: str, goal: str) -> list[Branch]:
    reached: dict[str, Branch | None] = {start: None}
    queue = deque([start])
    while queue and goal not in reached:
        for branch in links[point := queue.popleft()]:
            if branch.is_closed and (end := branch.other(point)) not in reached:
                reached[end] = branch
                queue.append(end)
    path = []
    while step := reached.get(goal):
        path.append(step)
        goal = step.other(goal)
    return path


def trace(head: str, branches: Sequence[Branch]) -> Tree:
    """Follow the closed branches from the head, and report those that have no supply.

    All of the medium voltage comes first, then the transformers, and then the points whose spans name
    theirs. So a tie between two low-voltage networks falls where the base has their border.
    """
    neighbours, tree = _neighbours(branches), list[Branch]()
    site_of: dict[str, str | None] = {}
    queues: list[deque[tuple[str, Branch]]] = [deque() for _ in range(5)]

    def reach(point: str, site: str | None) -> None:
        site_of[point] = site
        for branch in neighbours[point]:
            if not branch.is_closed or branch.is_low != (site is not None):
                continue
            if branch.conductors == "n":
                rank = 4
            elif branch.is_low:
                rank = 2 if _named_site(neighbours[branch.other(point)]) == site else 3
            else:
                rank = int(branch.kind in ("transformer", "capacitor"))
            queues[rank].append((point, branch))

    reach(head, None)
    while queue := next(filter(None, queues), None):
        point, branch = queue.popleft()
        if branch.other(point) not in site_of:
            branch.turn_from(point)
            tree.append(branch)
            reach(branch.far, branch.row.name if branch.steps_to_low else site_of[point])
    used = set(tree)
    rest = [branch for branch in branches if branch not in used]
    ties = [branch for branch in rest if branch.near in site_of and branch.far in site_of]
    used.update(ties)
    _report_unsupplied([branch for branch in rest if branch.is_closed and branch not in used])
    return Tree(tree, ties)


def _named_site(branches: Sequence[Branch]) -> str:
    """Return the transformer that most of the branches at a point name."""
    names = [branch.row.key("UNI_TR_MT") for branch in branches]
    return names[0] if names.count(names[0]) == len(names) else Counter(names).most_common(1)[0][0]


def _report_unsupplied(branches: Sequence[Branch]) -> None:
    for island in _islands(branches):
        found = trn(
            "no closed path joins it to the source ({count} branch)",
            "no closed path joins its island of {count} branches to the source",
            len(island),
        )
        for branch in island:
            if branch is island[0] or branch.kind in ("transformer", "regulator"):
                branch.row.repair(found, tr("left out"))


def needed_phases(tree: Sequence[Branch]) -> dict[Branch, str]:
    """Return the phases that a branch must carry for what lies beyond it.

    Those are the phases of a polyphase transformer. A branch that declares no phase takes those of
    the branches after it.
    """
    beyond, after, needed = defaultdict[str, str](str), defaultdict[str, str](str), {}
    for branch in reversed(tree):
        own = phases_of(branch.conductors)
        if branch.kind == "transformer":
            wanted = own if len(own) > 1 else ""
        else:
            wanted = beyond[branch.far]
            needed[branch] = wanted if own else phases_of(wanted + after[branch.far])
        beyond[branch.near] = phases_of(beyond[branch.near] + wanted)
        after[branch.near] = phases_of(after[branch.near] + (own or needed.get(branch, "")))
    return needed
