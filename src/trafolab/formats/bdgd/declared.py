"""The supply and the losses that CTMT declares for a feeder."""

from trafolab.equipment.caveats import Study
from trafolab.equipment.declared_energy import DeclaredEnergy, checksum_of
from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.meters import MONTHS
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import tr


def add_declared(builder: ImportBuilder, data: FeederData) -> None:
    """Add the declaration, after all other elements. Zeros throughout mean that there is none."""
    row = data.rows("CTMT")[0]

    def total(*prefixes: str) -> float:
        return float(sum(max(row[field] or 0, 0) for field in row if field.startswith(prefixes)))

    months = [row.get(month) for month in MONTHS]
    supply, losses = months if any(months) and None not in months else None, total("PERD_")
    if supply is None and not losses:
        return
    builder.add(
        DeclaredEnergy,
        f"{builder.path.name}: CTMT {data.name}",
        name=data.name,
        year=data.year,
        supply_kwh=supply,
        losses_kwh=losses or None,
        checksum=checksum_of(builder.elements),
    )
    meters, other = total("PERD_MED"), total("PNTMT_", "PNTBT_")
    if meters or other:
        template = (
            "the model has neither the {meters:,.0f} kWh that the declared losses include for meters, "
            "nor the {other:,.0f} kWh of non-technical losses that the declared supply includes"
        )
        builder.assume(tr(template, meters=meters, other=other), studies=Study.YEARLY)
