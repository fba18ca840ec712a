"""Reports the rows that do not name their feeder, and joins the rows that make up one bank."""

import math
from collections import defaultdict
from typing import Any

from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.layers import LAYERS
from trafolab.formats.bdgd.meters import MONTHS
from trafolab.formats.bdgd.rows import Row, phases_of
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import tr, trn

Fields = dict[str, Any]


def report_strays(builder: ImportBuilder, data: FeederData) -> None:
    """List the rows that are here despite what they name, and those that no feeder has taken."""
    sites = {site["COD_ID"] for site in data.rows("UNTRMT")} | {None, "0"}
    for name, layer in LAYERS.items():
        for fields in data.rows(name) if "CTMT" in layer.fields else ():
            if fields["CTMT"] != data.name:
                found = tr("CTMT = '{code}' is not this feeder", code=fields["CTMT"] or "")
            elif "PAC_1" in fields and fields.get("UNI_TR_MT") not in sites:
                template = "UNI_TR_MT = '{code}' is no transformer of this feeder"
                found = tr(template, code=fields["UNI_TR_MT"])
            else:
                continue
            row = Row(builder, name, fields)
            kwh = sum(map(row.number, MONTHS)) if "PAC" in fields else None
            row.repair(found, tr("put on {feeder}, at its PAC", feeder=data.name), kwh)
    for lost in data.unplaced:
        found = trn(
            "{count:,} row names no feeder of the base, and is connected to none: {codes}",
            "{count:,} rows name no feeder of the base, and are connected to none, such as {codes}",
            lost["count"],
            codes=lost["codes"] or tr("without COD_ID"),
        )
        origin, done = f"{builder.path.name}: {lost['layer']}", tr("left out of every feeder")
        builder.repair(origin, lost["layer"], found, done, lost["kwh"])
        if lost["kwh"]:
            template = "{found}. Their {kwh:,.0f} kWh a year are in no feeder's result"
            builder.warn(origin, tr(template, found=found, kwh=lost["kwh"]))


def join_banks(builder: ImportBuilder, data: FeederData) -> None:
    """Make one site of the single-phase rows of UNTRMT that supply one point from different phases."""
    at, units = defaultdict[str, list[Fields]](list), defaultdict[str, list[Fields]](list)
    for unit in data.rows("EQTRMT"):
        units[unit["UNI_TR_MT"]].append(unit)
    for site in data.rows("UNTRMT"):
        if site["PAC_2"] not in (None, "0") and site["COD_ID"] and len(units[site["COD_ID"]]) < 2:
            at[site["PAC_2"]].append(site)
    renamed = {}
    for sites in (sites for sites in at.values() if len(sites) in (2, 3)):
        coils = [(units[site["COD_ID"]] or [_as_unit(site)])[0] for site in sites]
        rows = [Row(builder, "EQTRMT", coil) for coil in coils]
        highs = {phases_of(row.conductors("LIG_FAS_P")) for row in rows}
        lows = {phases_of(r.conductors("LIG_FAS_S") + r.conductors("LIG_FAS_T")) for r in rows}
        if len(highs) == len(lows) == len(sites) and set(map(len, highs)) in ({1}, {2}):
            data.rows("EQTRMT").extend(_as_unit(s) for s in sites if not units[s["COD_ID"]])
            first, *others = sites
            for site in others:
                found = tr(
                    "it supplies the secondary of {name} from other phases", name=first["COD_ID"]
                )
                Row(builder, "UNTRMT", site).repair(found, tr("a unit of that bank"))
                data.rows("UNTRMT").remove(site)
                renamed[site["COD_ID"]] = first["COD_ID"]
            for field in ("POT_NOM", "PER_FER", "PER_TOT"):
                first[field] = sum(site[field] or 0 for site in sites)
            if any(len(low) > 1 for low in lows):
                first["TIP_TRAFO"] = "DA" if len(sites) == 2 else "DF"
                continue
            if (
                str(first["TIP_TRAFO"]).upper() == "M"
                and 0 < (kv := first["TEN_LIN_SE"] or 0) < 0.3
            ):
                first["TEN_LIN_SE"] = round(math.sqrt(3) * kv, 2)  # It was that of one coil.
            first["TIP_TRAFO"] = None
    for table in data.layers.values() if renamed else ():
        for fields in table:
            if fields.get("UNI_TR_MT") in renamed:
                fields["UNI_TR_MT"] = renamed[fields["UNI_TR_MT"]]


def _as_unit(site: Fields) -> Fields:
    """Return the row of EQTRMT that a site without one implies."""
    coils = {f"LIG_FAS_{side}": site[f"FAS_CON_{side}"] for side in "PST"}
    losses = {field: site[field] for field in ("PER_FER", "PER_TOT")}
    return {"COD_ID": site["COD_ID"], "UNI_TR_MT": site["COD_ID"], **coils, **losses}
