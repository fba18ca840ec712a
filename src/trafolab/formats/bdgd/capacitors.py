"""Capacitor banks."""

from trafolab.equipment.compensation import Capacitor
from trafolab.formats.bdgd.domains import KVAR
from trafolab.formats.bdgd.places import Places
from trafolab.formats.bdgd.rows import Row, fitted, phases_of
from trafolab.messages import tr


def add_capacitor(row: Row, places: Places) -> None:
    """Add a fixed bank: a delta, or one leg to earth if it has one phase."""
    kvar = row.code("POT_NOM", KVAR)
    supply = places.get(row.key("PAC_1")) or places.get(row.key("PAC_2"))
    if supply is None or not kvar or row.text("SIT_ATIV") == "DS":
        if supply is None:
            found = tr("no closed path joins it to the source")
        else:
            found = tr("SIT_ATIV marks it as out of service") if kvar else tr("POT_NOM is blank")
        row.repair(found, tr("left out"))
        return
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
