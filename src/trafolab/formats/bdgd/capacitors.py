"""Capacitor banks."""

from trafolab.equipment.compensation import Capacitor
from trafolab.formats.bdgd.domains import KVAR, SERIES_CAPACITOR, SHUNT_CAPACITOR
from trafolab.formats.bdgd.places import Places
from trafolab.formats.bdgd.rows import Row, fitted, phases_of
from trafolab.messages import tr


def add_capacitor(row: Row, places: Places, *, is_in_line: bool) -> None:
    """Add a fixed bank: a delta, or one leg to earth if it has one phase.

    One that is in line carries the feeder from one of its points to the other.
    """
    supply = places.get(row.text("PAC_1")) or places.get(row.text("PAC_2"))
    kind = row.text("TIP_UNID") or SHUNT_CAPACITOR
    if supply is None or row.is_out_of_service:
        dead, off = (
            tr("no closed path joins it to the source"),
            tr("SIT_ATIV marks it as out of service"),
        )
        row.repair(off if supply else dead, tr("left out"))
        return
    if kind == SERIES_CAPACITOR or (is_in_line and kind != SHUNT_CAPACITOR):
        template = (
            "TIP_UNID = '{code}' is or may be a series capacitor, whose reactance is not given"
        )
        row.repair(tr(template, code=kind[:40]), tr("left out, so it compensates nothing"))
        return
    if not (kvar := row.code("POT_NOM", KVAR)):
        row.repair(tr("POT_NOM is blank"), tr("left out"))
        return
    row.is_unknown(
        "TIP_UNID", [SHUNT_CAPACITOR], tr("a shunt bank, since no current passes through it")
    )
    row.is_unknown("SIT_ATIV", ["AT"], tr("in service"))
    declared = phases_of(row.conductors("FAS_CON")) or supply.phases
    phases = phases_of(fitted(declared, supply.phases))
    if phases != declared:
        kvar *= len(phases) / len(declared)
        row.repair(
            tr(
                "it is on {wanted}, but its supply has {phases}",
                wanted=declared.upper(),
                phases=supply.phases.upper(),
            ),
            tr("{kvar:g} kvar on {phases}", kvar=kvar, phases=phases.upper()),
        )
    if len(phases) == 1:
        wiring = {"kv": supply.kv_to_neutral(phases), "neutral": supply.neutral}
    else:
        wiring = {"kv": supply.kv_between(phases[0], phases[1]), "connection": "delta"}
    bank = row.add(Capacitor, bus=supply.bus, conductors=phases, kvar=kvar, **wiring)
    row.builder.assume(tr("always on, and not earthed unless it has one phase"), bank)
