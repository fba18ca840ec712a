"""Spans and service drops, and the line codes of their conductors."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from trafolab.equipment.caveats import Study
from trafolab.equipment.lines.line import Line, LineCode
from trafolab.formats.bdgd import ranges
from trafolab.formats.bdgd.domains import REGULATORY_OHM_PER_KM
from trafolab.formats.bdgd.rows import Point, Row
from trafolab.formats.bdgd.topology import Branch
from trafolab.messages import tr

FREQUENCY_HZ = 60.0
_EARTH_OHM_M = 100.0
_ALUMINIUM_OHM_MM2_PER_KM = 28.3
_TYPICAL_X_OHM_PER_KM = 0.35
_SHORTEST_M = 1.0
_LEAST_OHM_PER_KM = 0.01
"""No conductor has less, so a smaller R1 or X1 is in ohms per metre."""
_LEAST_MEDIAN_M = 0.5
"""A layer whose median span is shorter has its lengths in kilometres."""
_METRES_PER_DEGREE = 111_195.0


def zero_sequence_ohms(positive: complex, *, has_earthed_neutral: bool) -> complex:
    """Return Z0 per kilometre from Z1, by the modified Carson's equations.

    The self reactance hardly depends on the conductor, whose radius is taken as that of solid
    aluminium. The rest of it, beyond X1, is mutual. An earthed neutral is of the same conductor.
    """
    radius_m = 1e-3 * math.sqrt(_ALUMINIUM_OHM_MM2_PER_KM / positive.real / math.pi)
    depth_m = 658.5 * math.sqrt(_EARTH_OHM_M / FREQUENCY_HZ)
    self_x = 4e-4 * math.pi * FREQUENCY_HZ * (math.log(depth_m / radius_m) + 0.25)
    mutual = complex(1e-4 * math.pi**2 * FREQUENCY_HZ, max(self_x - positive.imag, 0))
    if has_earthed_neutral:
        mutual -= mutual**2 / (positive + mutual)
    return positive + 3 * mutual


def _length_m(points: Sequence[Point]) -> float:
    return _METRES_PER_DEGREE * sum(
        math.hypot((x - next_x) * math.cos(math.radians(y)), y - next_y)
        for (x, y), (next_x, next_y) in pairwise(points)
    )


def _per_km(conductor: Row, field: str) -> float:
    if not 0 < (ohms := conductor.number(field)) < _LEAST_OHM_PER_KM:
        return ohms
    found = tr("{field} = {ohms:g} Ω/km is less than any conductor has", field=field, ohms=ohms)
    conductor.repair(found, tr("read as Ω/m, which is the cautious reading"))
    return round(1e3 * ohms, 9)


def _layers_in_km(branches: Sequence[Branch]) -> set[str]:
    spans, found = defaultdict[str, list[Row]](list), set()
    for branch in branches:
        if branch.kind == "span" and branch.row.number("COMP"):
            spans[branch.row.layer].append(branch.row)
    for layer, rows in spans.items():
        # Drops may be token lengths, so they follow the low-voltage spans.
        judged = spans.get("SSDBT", rows) if layer == "RAMLIG" else rows
        if (
            max(median(row.number("COMP") for row in some) for some in (rows, judged))
            < _LEAST_MEDIAN_M
        ):
            found.add(layer)
            builder, text = (
                rows[0].builder,
                tr("COMP is under {metres:g} m in most of its spans", metres=_LEAST_MEDIAN_M),
            )
            builder.repair(
                f"{builder.path.name}: {layer}",
                layer,
                text,
                tr("read as km, which is the cautious reading"),
            )
    return found


class Lines:
    """Adds the spans of a feeder, and a line code for each conductor that they use."""

    def __init__(self, conductors: Sequence[Row], branches: Sequence[Branch]) -> None:
        self._rows = {row.name: row for row in conductors}
        self._codes: dict[tuple[str, bool], str] = {}
        self._ohms: dict[str, complex] = {}
        self._in_km = _layers_in_km(branches)
        self._uses = Counter((b.row.layer, b.row.key("TIP_CND")) for b in branches)

    def add(self, branch: Branch, conductors: str) -> None:
        row = branch.row
        if not (metres := row.number("COMP") * (1e3 if row.layer in self._in_km else 1)):
            metres = round(_length_m(row.points), 2) or _SHORTEST_M
            row.repair(tr("COMP is blank or zero"), tr("a length of {metres:g} m", metres=metres))
        key = self._conductor(row), not branch.is_low and "n" in branch.conductors
        if key not in self._codes:
            self._codes[key] = self._add_code(*key)
        row.add(
            Line,
            name=f"{row.layer}_{row.name}",
            from_bus=branch.near,
            to_bus=branch.far,
            conductors=conductors,
            code=self._codes[key],
            length_km=metres / 1e3,
        )

    def _impedance(self, name: str) -> complex:
        """Return Z1 per kilometre of a conductor, or zero if it has no resistance."""
        if name not in self._ohms:
            row = self._rows[name]
            cap = REGULATORY_OHM_PER_KM.get(row.text("R_REGUL").upper(), math.inf)
            r, x = min(_per_km(row, "R1") or cap, cap), _per_km(row, "X1") or _TYPICAL_X_OHM_PER_KM
            self._ohms[name] = complex(r, x) if r < math.inf else 0j
        return self._ohms[name]

    def _conductor(self, span: Row) -> str:
        name = span.key("TIP_CND")
        if name in self._rows and self._impedance(name):
            return name
        if name in self._rows:
            found = tr("its conductor, SEGCON {code}, has no resistance", code=name)
        elif span.text("TIP_CND"):
            found = tr("TIP_CND = '{code}' is not in SEGCON", code=name)
            if not span.builder.problems.lenient:
                text = tr(
                    "TIP_CND = '{code}' is not in SEGCON. With --lenient (lenient=True in Python), "
                    "such a span takes the commonest conductor of its layer.",
                    code=name,
                )
                raise span.error(text)
        else:
            found = tr("TIP_CND is blank")
        for (layer, other), _ in self._uses.most_common():
            if layer == span.layer and other in self._rows and self._impedance(other):
                span.repair(found, tr("conductor {code}, the commonest of its layer", code=other))
                return other
        raise span.error(
            tr("{found}, and no other span of its layer has a conductor.", found=found)
        )

    def _add_code(self, name: str, has_earthed_neutral: bool) -> str:
        row, positive = self._rows[name], self._impedance(name)
        amps = row.number("CNOM") or row.number("CMAX") or None
        if (name, not has_earthed_neutral) not in self._codes:
            row.is_unknown("R_REGUL", REGULATORY_OHM_PER_KM, tr("R1 is not capped"))
            if not row.number("R1"):
                done = tr("{ohms:g} Ω/km, from R_REGUL", ohms=positive.real)
                row.repair(tr("R1 is blank or zero"), done)
            if not row.number("X1"):
                done = tr("a typical {ohms:g} Ω/km", ohms=positive.imag)
                row.repair(tr("X1 is blank or zero"), done)
            if not row.number("CNOM"):
                done = tr("rated at CMAX") if amps else tr("its loading is not checked")
                row.repair(tr("CNOM is blank or zero"), done)
        zero = zero_sequence_ohms(positive, has_earthed_neutral=has_earthed_neutral)
        code = row.add(
            LineCode,
            name=f"SEGCON_{name}_N" if has_earthed_neutral else f"SEGCON_{name}",
            z1_ohm=(positive.real, positive.imag),
            z0_ohm=(round(zero.real, 6), round(zero.imag, 6)),
            amps=amps,
        )
        text = tr(
            "a zero sequence by Carson's equations over {ohm_m:g} Ω·m, and no capacitance; a BDGD "
            "has neither",
            ohm_m=_EARTH_OHM_M,
        )
        studies = Study.PHASOR | Study.TRANSIENT
        row.builder.assume(text, code, studies=studies, ranges=[ranges.line_zero_sequence])
        return code.name
