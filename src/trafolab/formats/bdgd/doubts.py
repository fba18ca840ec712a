"""Warnings on the transformers whose loading the base does not support."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from trafolab.equipment.caveats import UNKNOWN_LOAD, Caveat, Study
from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.meters import Meter
from trafolab.formats.bdgd.nameplates import is_customers
from trafolab.formats.bdgd.rows import Row
from trafolab.formats.bdgd.voltages import HIGHEST_LOW_KV
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import tr
from trafolab.numerics.arrays import Reals

_LOADED = Study.FLOW | Study.SERIES


def doubt_loadings(
    builder: ImportBuilder, data: FeederData, loads: Sequence[Meter], month_h: Reals, pf: float
) -> None:
    """Warn of the units whose load is metered before them, and of those with too much to believe."""
    sites = {row["COD_ID"]: Row(builder, "UNTRMT", row) for row in data.rows("UNTRMT")}
    metered = {meter.connection["bus"] for meter in loads if meter.layer == "UCMT"}
    energies = defaultdict[str | None, list[list[float]]](list)
    for meter in loads:
        energies[meter.transformer].append(meter.kwh)
    for unit in builder.elements:
        if not isinstance(unit, Transformer | Bank) or not (site := sites.get(unit.name)):
            continue
        primary, secondary = unit.windings[:2]
        signs = is_customers(site), primary.bus in metered, unit.name not in energies
        if secondary.kv <= HIGHEST_LOW_KV and sum(signs) >= 2:
            text = tr(
                "not assessed: it serves a customer whose energy the base does not put behind it, as "
                "with a meter at medium voltage, so its loading and ageing here are too low."
            )
            caveat = Caveat(text, _LOADED, is_warning=True, assumed=(UNKNOWN_LOAD,), is_saved=True)
            builder.note(caveat, unit)
        if unit.name in energies:
            kva = (np.sum(energies[unit.name], axis=0) / month_h).max() / pf
            if kva > unit._rated_kva:
                _doubt_rating(site, unit, 100 * kva / unit._rated_kva)


def _doubt_rating(site: Row, unit: Transformer | Bank, percent: float) -> None:
    template = "the energy of one month is a mean load of {percent:.0f} % of its {kva:g} kVA"
    found = tr(template, percent=percent, kva=unit._rated_kva)
    site.repair(found, tr("kept, as the cautious reading, but the data are doubtful"))
    text = tr(
        "doubtful data: {found}. Check its rating and its customers before trusting its loading "
        "and ageing.",
        found=found,
    )
    owner = [tr("It belongs to a customer, not to the utility.")] * is_customers(site)
    site.builder.note(
        Caveat(" ".join([text, *owner]), _LOADED, is_warning=True, is_saved=True), unit
    )
