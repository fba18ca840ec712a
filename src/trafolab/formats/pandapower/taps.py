"""The tap changers of a transformer, at their present positions."""

import cmath
import math

from trafolab.errors import InputError
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.translation import Translation
from trafolab.messages import tr


def step_of(case: Translation, row: Row, table: str, position: str) -> Row:
    """Return the row of a characteristic table for the present position of a transformer or shunt."""
    wanted = row.number("id_characteristic_table"), row.number(position)
    for step in case.tables.rows(table):
        if (step.optional("id_characteristic"), step.optional("step")) == wanted:
            return step
    raise InputError(f"{table} has no step {wanted[1]:g} for id_characteristic {wanted[0]:g}.")


def tested_step(case: Translation, row: Row) -> Row | None:
    """Return the ratio and the impedances of the present tap, if a table gives them."""
    if row.flag("tap_dependent_impedance"):
        raise InputError(
            "tap_dependent_impedance, with the splines of pandapower 2, is not supported. Give a "
            "trafo_characteristic_table, or set it to false."
        )
    if not row.flag("tap_dependency_table"):
        return None
    return step_of(case, row, "trafo_characteristic_table", "tap_pos")


def tap_ratios(
    case: Translation, row: Row, sides: tuple[str, ...], step: Row | None
) -> list[complex]:
    """Return the voltage of each winding over its rated one. The angle is a phase shift."""
    ratios = [1 + 0j] * len(sides)
    for tap in ("tap", "tap2")[: 1 if len(sides) > 2 else 2]:
        if step and tap == "tap":
            angle = math.radians(step.number("angle_deg", 0))
            ratio = cmath.rect(step.positive("voltage_ratio"), angle)
        else:
            ratio = _ratio(case, row, tap)
        if ratio == 1:
            continue
        if (side := row.text(f"{tap}_side")) in sides:
            ratios[sides.index(side)] *= ratio
        else:
            _ignored(case, row, tap, f"{tap}_side")
    return ratios


def _ignored(case: Translation, row: Row, tap: str, missing: str) -> complex:
    template = "{tap}_pos has no effect, as in pandapower, because {column} is not set."
    case.warn(row, tr(template, tap=tap, column=missing))
    return 1


def _ratio(case: Translation, row: Row, tap: str) -> complex:
    position, neutral = row.optional(f"{tap}_pos"), row.optional(f"{tap}_neutral")
    percent, degrees = row.number(f"{tap}_step_percent", 0), row.number(f"{tap}_step_degree", 0)
    if position is None or (not position and neutral is None) or not (percent or degrees):
        return 1
    if neutral is None:
        return _ignored(case, row, tap, f"{tap}_neutral")
    steps, kind = position - neutral, row.text(f"{tap}_changer_type")
    if not steps:
        return 1
    if not kind and (case.tables.version < (3, 0) or f"{tap}_phase_shifter" in row.values):
        kind = "Ideal" if row.flag(f"{tap}_phase_shifter") or not percent else "Ratio"
    if not kind:
        return _ignored(case, row, tap, f"{tap}_changer_type")
    if kind == "Tabular":
        return _ignored(case, row, tap, "tap_dependency_table")
    if (
        row.flag("tap_at_star_point")
        and row.optional("tap_step_degree") is None
        and case.tables.version >= (3, 0)
    ):
        return _ignored(case, row, tap, "tap_step_degree")
    if kind in ("Ratio", "Symmetrical"):
        ratio = 1 + cmath.rect(steps * percent / 100, math.radians(degrees))
        if ratio.real <= 0:
            raise InputError(f"{tap}_pos = {position:g} leaves its winding no turns.")
        return ratio
    if kind != "Ideal":
        raise InputError(
            f"{tap}_changer_type is '{kind[:20]}', and must be Ratio, Symmetrical, Ideal or Tabular."
        )
    if (percent and degrees) or abs(steps * percent) > 200:
        raise InputError(
            f"an ideal phase shifter takes {tap}_step_degree, or a small {tap}_step_percent."
        )
    return cmath.rect(1, math.radians(steps * degrees) + 2 * math.asin(steps * percent / 200))
