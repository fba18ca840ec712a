"""The rating, reactance and losses of the units at a transformer site."""

from collections.abc import Sequence
from typing import NamedTuple

from trafolab.formats.bdgd.domains import KVA
from trafolab.formats.bdgd.rows import Row
from trafolab.messages import tr

_TYPICAL_X_PERCENT = 3.0
_X_PERCENT_LIMITS = 0.25, 20.0
_MOST_LOSS_PU = 0.1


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
    return site.text("POS") not in ("PD", "")


def has_reactance(unit: Row) -> bool:
    return _X_PERCENT_LIMITS[0] <= unit.number("XHL") <= _X_PERCENT_LIMITS[1]


def read_plates(site: Row, units: Sequence[Row]) -> list[Plate]:
    """Return the plate of each unit, or one for the whole site if it has none."""
    total = site.number("POT_NOM")
    given = [unit.code("POT_NOM", KVA) for unit in units] or [total]
    ratings = [kva or total / len(given) for kva in given]
    if not all(ratings):
        raise site.error(tr("POT_NOM is blank or zero, here and in EQTRMT, so it has no rating."))
    if not all(given):
        done = tr("its share of the site's {kva:g} kVA", kva=total)
        site.repair(tr("POT_NOM of a unit is blank in EQTRMT"), done)
    elif abs(sum(ratings) - total) > 0.01 * sum(ratings):
        found = tr("POT_NOM = {kva:g} kVA differs from that of its units in EQTRMT", kva=total)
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
    plausible = (pair for pair in pairs if 0 < pair[1] < pair[0] <= most and pair[1] <= most / 2)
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
            else tr("a typical {total:g} W and {iron:g} W", total=total, iron=iron),
        )
    return (total - iron) / 1e3, iron / 1e3
