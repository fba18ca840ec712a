"""The rated voltage of a site's secondary, from fields that often disagree."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from trafolab.equipment.phasors import SQRT3
from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.domains import KV
from trafolab.formats.bdgd.rows import Row, phases_of
from trafolab.messages import tr

HIGHEST_LOW_KV = 1.0
_LOWEST_LINE_KV = 0.15
_LEVELS_KV = (13.2, 13.8, 15.0, 33.0, 34.5)
"""The medium voltages whose phase voltage is not itself a usual line voltage."""

Supplies = Counter[tuple[float, bool]]
"""How many customers have each TEN_FORN in kV, and whether they are on one phase."""


def supplies_by_site(data: FeederData) -> defaultdict[str, Supplies]:
    found = defaultdict[str, Supplies](Counter)
    for row in data.rows("UCBT"):
        if kv := KV.get(row.get("TEN_FORN") or ""):
            is_single = len(phases_of(str(row["FAS_CON"]).lower())) == 1
            found[row["UNI_TR_MT"]][kv, is_single] += 1
    return found


def is_near(kv: float, other: float) -> bool:
    return abs(kv / other - 1) < 0.1


def stated_kv(site: Row, units: Sequence[Row]) -> float:
    """Return the voltage of the secondary, from TEN_LIN_SE or else TEN_SEC; 0 if neither has it."""
    kv = site.number("TEN_LIN_SE")
    if kv >= 100:  # In volts.
        kv /= 1e3
    for unit in units if kv > HIGHEST_LOW_KV else ():
        high, low = KV.get(unit.text("TEN_PRI")), KV.get(unit.text("TEN_SEC"))
        if high and low and low <= HIGHEST_LOW_KV and is_near(line_kv(kv), line_kv(high)):
            return low  # TEN_LIN_SE repeats the primary's voltage.
    return kv or next(filter(None, (unit.code("TEN_SEC", KV) for unit in units)), 0.0)


def line_kv(kv: float, ratio: float = SQRT3) -> float:
    """Return `kv`, or the line voltage if it can only be a voltage to neutral.

    `ratio` is that of the two at low voltage: √3 for a wye, 2 with a centre tap, and 1 for one coil.
    """
    if kv < _LOWEST_LINE_KV and ratio > 1:
        nearest = min(KV.values(), key=lambda level: abs(level - ratio * kv))
        return nearest if abs(nearest / (ratio * kv) - 1) < 0.01 else round(ratio * kv, 3)
    return next((level for level in _LEVELS_KV if abs(SQRT3 * kv / level - 1) < 0.01), kv)


def secondary_kv(site: Row, units: Sequence[Row], ratio: float, supplies: Supplies) -> float:
    """Return the line voltage of the secondary. TEN_SEC prevails if more customers agree with it."""
    if not (stated := stated_kv(site, units)):
        raise site.error(tr("TEN_LIN_SE is blank or zero, and so is TEN_SEC in EQTRMT."))
    kv, given, found = line_kv(stated, ratio), site.number("TEN_LIN_SE"), ""
    if kv != stated:
        found = tr("{value:g} kV is a voltage to neutral, not between phases", value=stated)
    elif kv != given:
        found = tr("TEN_LIN_SE = {value:g} is not the secondary's voltage in kV", value=given)

    def agreeing(line: float) -> int:
        return sum(
            count
            for (supply, is_single), count in supplies.items()
            if is_near(supply, line / ratio) or (not is_single and is_near(supply, line))
        )

    for other in (line_kv(low, ratio) for unit in units if (low := KV.get(unit.text("TEN_SEC")))):
        if max(kv, other) <= HIGHEST_LOW_KV and agreeing(other) > agreeing(kv):
            template = "TEN_LIN_SE = {value:g} kV, but TEN_SEC and its customers' TEN_FORN agree on another"
            kv, found = other, tr(template, value=given)
    if found:
        site.repair(found, tr("a secondary of {kv:g} kV", kv=kv))
    if supplies and kv <= HIGHEST_LOW_KV:
        (usual, _), _ = supplies.most_common(1)[0]
        if not (is_near(usual, kv) or is_near(usual, kv / ratio)):
            found = tr("TEN_FORN gives its customers {volts:g} V", volts=1e3 * usual)
            site.repair(
                found, tr("the {volts:.0f} V to neutral of its secondary", volts=1e3 * kv / ratio)
            )
    return kv


def report_other_voltages(site: Row, units: Sequence[Row], field: str, used_kv: float) -> None:
    """Report a voltage of EQTRMT that is not the one in use. An unknown code changes nothing."""
    for code in filter(None, (unit.text(field) for unit in units)):
        if code not in KV:
            found = tr(
                "{field} = '{code}' in EQTRMT is not a known code", field=field, code=code[:40]
            )
        elif not any(is_near(KV[code] * ratio, used_kv) for ratio in (1, SQRT3, 2)):
            found = tr("{field} gives {kv:g} kV in EQTRMT", field=field, kv=KV[code])
        else:
            continue
        site.repair(found, tr("the {kv:g} kV of its network", kv=used_kv))
        return
