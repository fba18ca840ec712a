"""The rating, reactance and losses of the units at a transformer site."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from trafolab.formats.bdgd.domains import KVA, OWNERS
from trafolab.formats.bdgd.rows import Row, phases_of
from trafolab.messages import tr

_TYPICAL_X_PERCENT = 3.0
_X_PERCENT_LIMITS = 0.25, 20.0
_LEAST_LOSS_PU, _MOST_LOSS_PU = 0.001, 0.1
_MOST_SEARCHED = 10


class Plate(NamedTuple):
    kva: float
    x_percent: float
    load_loss_kw: float
    no_load_loss_kw: float

    def share(self, count: int) -> "Plate":
        """Return one of `count` equal units that make up this one."""
        kva, x_percent, load, no_load = self
        return Plate(kva / count, x_percent, load / count, no_load / count)


def in_parallel(plates: Sequence[Plate]) -> Plate:
    """Return the one unit that has the rating, admittance and core loss of several in parallel."""
    if len(plates) == 1:
        return plates[0]
    kva = sum(plate.kva for plate in plates)
    pu = kva / sum(p.kva / complex(p.load_loss_kw / p.kva, p.x_percent / 100) for p in plates)
    return Plate(kva, 100 * pu.imag, kva * pu.real, sum(p.no_load_loss_kw for p in plates))


def is_customers(site: Row) -> bool:
    return site.text("POS").upper() in OWNERS[1:]


def has_reactance(unit: Row) -> bool:
    return _X_PERCENT_LIMITS[0] <= unit.number("XHL") <= _X_PERCENT_LIMITS[1]


def _primaries(units: Sequence[Row]) -> set[str]:
    return {phases_of(unit.conductors("LIG_FAS_P")) for unit in units}


def _ratings(site: Row, units: Sequence[Row]) -> tuple[list[float | None], bool]:
    """Return POT_NOM of each unit, and whether they are in kVA, as the site's is, instead of codes."""
    sizes = {f"{kva:g}": kva for kva in KVA.values()}
    numbers = [sizes.get(unit.text("POT_NOM").replace(",", ".")) for unit in units]
    if units and all(numbers) and sum(filter(None, numbers)) == site.number("POT_NOM"):
        return numbers, True
    return [unit.code("POT_NOM", KVA) for unit in units], False


def installed(site: Row, units: Sequence[Row]) -> Sequence[Row]:
    """Return the units of a site, without any in parallel that its POT_NOM does not count."""
    total = site.number("POT_NOM")
    kva = {unit: kva or 0 for unit, kva in zip(units, _ratings(site, units)[0], strict=True)}
    if not total and not site.number("BANC") and len(_primaries(units)) == 1:
        total = min(kva.values())
    if len(units) > _MOST_SEARCHED or not all(kva.values()) or sum(kva.values()) <= 1.01 * total:
        return units
    for count in range(1, len(units)):
        for kept in combinations(units, count):
            is_total = abs(sum(kva[unit] for unit in kept) - total) <= 0.01 * total
            if is_total and _primaries(kept) == _primaries(units):
                template = (
                    "UNTRMT counts {kva:g} kVA, which is only {count} of its {rows} rows in EQTRMT"
                )
                done = tr("the others are left out, since the lower rating is the cautious one")
                site.repair(tr(template, kva=total, count=count, rows=len(units)), done)
                return kept
    return units


def read_plates(site: Row, units: Sequence[Row]) -> list[Plate]:
    """Return the plate of each unit, or one for the whole site if it has none."""
    total = site.number("POT_NOM")
    given, is_in_kva = _ratings(site, units)
    given = given or [total]
    if is_in_kva:
        site.repair(
            tr("POT_NOM in EQTRMT is the site's kVA, not a code"),
            tr("rated at {kva:g} kVA", kva=total),
        )
    ratings = [kva or total / len(given) for kva in given]
    if not all(ratings):
        raise site.error(tr("POT_NOM is blank or zero, here and in EQTRMT, so it has no rating."))
    if not all(given):
        done = tr("its share of the site's {kva:g} kVA", kva=total)
        site.repair(tr("POT_NOM of a unit is blank in EQTRMT"), done)
    elif abs(sum(ratings) - total) > 0.01 * sum(ratings):
        found = tr("POT_NOM = {kva:g} kVA differs from that of its units in EQTRMT", kva=total)
        # A bank may state the rating of one unit, and a far smaller number is in another unit.
        if len(_primaries(units)) == 1 and 0.1 < (share := total / sum(ratings)) < 1:
            ratings = [round(share * kva, 6) for kva in ratings]
            site.repair(
                found, tr("rated at {kva:g} kVA, the lower and so the cautious one", kva=total)
            )
        else:
            site.repair(found, tr("rated at their {kva:g} kVA", kva=sum(ratings)))
    plates = []
    for unit, kva in zip(units or [site], ratings, strict=True):
        x_percent = unit.number("XHL") if has_reactance(unit) else _TYPICAL_X_PERCENT
        if not has_reactance(unit):
            found = tr("XHL = {value:g} % is not plausible", value=unit.number("XHL"))
            done = tr("a typical reactance of {value:g} %", value=x_percent)
            unit.repair(found if units else tr("it has no units in EQTRMT"), done)
        # The site states the losses of all its units together.
        stated = [(site, kva / sum(ratings)), (unit, 1.0)][:: 1 if len(units) < 2 else -1]
        plates.append(Plate(kva, x_percent, *_losses_kw(site, stated, kva)))
    return plates


def _losses_kw(site: Row, stated: Sequence[tuple[Row, float]], kva: float) -> tuple[float, float]:
    """Return the load and no-load loss from the first of (row, share) that is plausible."""
    if is_customers(site):
        return 0.0, 0.0
    pairs = [(share * r.number("PER_TOT"), share * r.number("PER_FER")) for r, share in stated]
    # Typical losses rise with the rating to the power 0.75: 1.5 % and 0.4 % at 75 kVA.
    size = 75e3 * (kva / 75) ** 0.75
    most = 1e3 * kva * _MOST_LOSS_PU
    least, in_kw = 1e3 * kva * _LEAST_LOSS_PU, [(1e3 * both, 1e3 * core) for both, core in pairs]
    plausible = (
        (both, core)
        for both, core in (*pairs, *in_kw)
        if 0 < core < both and least <= both <= most and core <= most / 2
    )
    total, iron = next(plausible, (round(0.019 * size), round(0.004 * size)))
    if (total, iron) != pairs[0]:
        stated[0][0].repair(
            tr(
                "PER_TOT = {total:g} W and PER_FER = {iron:g} W are not plausible for {kva:g} kVA",
                total=pairs[0][0],
                iron=pairs[0][1],
                kva=kva,
            ),
            tr("{total:g} W and {iron:g} W, from its other row", total=total, iron=iron)
            if (total, iron) in pairs
            else tr("read as kW: {total:g} W and {iron:g} W", total=total, iron=iron)
            if (total, iron) in in_kw
            else tr("a typical {total:g} W and {iron:g} W", total=total, iron=iron),
        )
    return (total - iron) / 1e3, iron / 1e3
