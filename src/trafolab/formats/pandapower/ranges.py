"""The ranges of what is assumed for data that a pandapower network lacks."""

import re

from trafolab.equipment.assumption import Assumption, set_field
from trafolab.equipment.lines.line import LineCode
from trafolab.equipment.transformers.transformer import Transformer

LINE_ZERO_RATIO = 3.0


def _with_zero_ratio(code: LineCode, ratio: float) -> LineCode:
    return code.replace(z0_ohm=[ratio * part for part in code.z1_ohm or ()])


def line_zero_sequence(code: LineCode) -> Assumption:
    basis = "our estimate, from a cable with a heavy screen to one with a reduced neutral"
    kind, field = "line zero sequence", "r0_ohm_per_km and x0_ohm_per_km"
    return Assumption(kind, field, LINE_ZERO_RATIO, (1.5, 7), "× Z1", basis, _with_zero_ratio)


def vector_group(unit: Transformer) -> Assumption:
    """The other usual group with the same clock hour and an earthed low side."""
    group = unit.group or ""
    other = re.sub("^YNyn", "Dzn", re.sub("^Dyn", "Yzn", group))
    basis = "another group with the same phase shift and an earthed low side"
    values = group, other
    return Assumption("vector group", "vector_group", group, values, "", basis, set_field("group"))
