"""The duty of one unit from a table of its load."""

import re
from typing import Any

import numpy as np

from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import InputError
from trafolab.formats.tables.profiles import read_profiles
from trafolab.network.caveats import Notes
from trafolab.studies.ageing.ambient import ambient_of, column_of
from trafolab.studies.ageing.duty import Duty
from trafolab.studies.ageing.study import checked_load

_UNIT = re.compile(
    r"(?:(?:^|[\W_])([km]?) ?(va|w|wh|vah|var|a|amps)|(%|percent))\W*$", re.IGNORECASE
)
_SUSPECT_PU = 0.02
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}


def tabled_duty(
    unit: Transformer | Bank,
    source: Any,
    ambient: Any,
    step_s: float | None,
    peak_pu: float | None,
    column: str | None,
    **reading: Any,
) -> tuple[Duty, Notes]:
    """Return the duty whose load is one column: per unit, or in the unit that ends its heading.

    With `peak_pu`, the column only gives the shape.
    """
    table = read_profiles(source, column=column, aside=column_of(ambient), **reading)
    if not table.keep_one():
        raise InputError(
            f"{table.name} has the columns {table.choices()}. Name the load with --column."
        )
    heading, values = table.as_written()
    clock = table.clock.with_step(step_s, table.name)
    place = f"{table.name}: column '{heading or 1}'"
    if table.clock.step_s is None:
        clock = clock._replace(first_hour=clock.step_h)
    assumed = ["steps of an hour (set --step)"] * (clock.step_s is None)
    if peak_pu is not None:
        factor = peak_pu / (np.abs(values).max() or 1)
    elif (match := _UNIT.search(heading)) is None or match[3]:
        factor = 0.01 if match else 1.0
    elif (base := match[2].lower()) in ("a", "amps", "var"):
        raise InputError(f"{place} is in {match[1]}{match[2]}. Give kVA or pu, or --peak-pu.")
    else:
        factor = _KILO[match[1].lower()] / unit._rated_kva
        factor /= clock.step_h if base.endswith("h") else 1
        power_factor = " and a power factor of 1" * base.startswith("w")
        assumed.append(f"rated voltage{power_factor}, for the current of column '{heading}'")
    load = checked_load(factor * values, place, clock)
    reading.pop("sheet", None)
    duty = Duty(unit, load, ambient_of(ambient, len(load), clock, table, **reading), clock)
    doubt = (
        f"{place} peaks at {100 * load.max():.2g} % of the rating. Check the unit in its heading."
    )
    return duty, Notes(
        (*table.warnings, *[doubt] * bool(0 < load.max() < _SUSPECT_PU)), tuple(assumed)
    )
