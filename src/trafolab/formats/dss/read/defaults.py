"""The OpenDSS defaults that replace missing data, which results list as assumptions."""

from functools import cache
from typing import NamedTuple

from trafolab.equipment.caveats import Caveat, Study
from trafolab.formats.dss.read.left_out import DISTURBED, STEADY
from trafolab.formats.dss.read.objects import CircuitElement, attribute_of


class Default(NamedTuple):
    """The values that objects of `kinds` take for one quantity if a script gives none."""

    kinds: str
    quantity: str
    assignments: str
    unit: str = ""
    studies: Study = Study.ALL


_NETWORK = Study.PHASOR | Study.TRANSIENT
_UNITS = "Transformer AutoTrans"
_PER_LENGTH = "Ω per unit of length"

DEFAULTS = (
    Default("Vsource", "voltage", "basekv=115", "", _NETWORK),
    Default("Vsource", "source strength", "mvasc3=2000 mvasc1=2100", "", _NETWORK),
    Default("Vsource", "X/R ratio", "x1r1=4 x0r0=3", "", _NETWORK),
    Default("Vsource", "source impedance", "isc3 isc1 r1 x1 r0 x0", "", _NETWORK),
    Default("Line", "impedance", "r1=0.058 x1=0.1206 r0=0.1784 x0=0.4047", _PER_LENGTH, _NETWORK),
    Default("Line", "capacitance", "c1=3.4 c0=1.6", "", _NETWORK),
    Default("Line", "length", "length=1", "", _NETWORK),
    Default("Line", "rating", "normamps=400", "A", Study.FLOW | Study.SERIES),
    Default("Transformer", "reactance", "xhl=7 xht=35 xlt=30", "%"),
    Default("AutoTrans", "reactance", "xhx=10 xht=35 xxt=30", "%"),
    Default(_UNITS, "winding resistance", "%r=0.2"),
    Default(_UNITS, "winding rating", "kva=1000"),
    Default("Transformer", "winding voltage", "kv=12.47"),
    Default("AutoTrans", "winding voltage", "kv"),
    Default("Load Generator PVSystem Storage Capacitor Reactor", "voltage", "kv=12.47", "", _NETWORK),
    Default("Load", "power", "kw=10 allocationfactor=0.5 cfactor=4", "", _NETWORK),
    Default("Load Generator", "power factor", "pf=0.88", "", _NETWORK),
    Default("Generator", "power", "kw=1000 kvar=60", "", _NETWORK),
    Default("Generator", "reactance", "xdpp=0.2", "pu", DISTURBED | Study.HARMONICS),
    Default("IndMach012", "voltage", "kv=12.47", "", _NETWORK),
    Default("IndMach012", "rating", "kw=1000 kva=1200 slip=0.007", "", _NETWORK),
    Default("IndMach012", "circuit", "purs=0.0053 puxs=0.106 purr=0.007 puxr=0.12 puxm=4", "", _NETWORK),
    Default("PVSystem", "rating", "pmpp=500 kva=500", "", _NETWORK),
    Default("PVSystem", "cut-in and cut-out", "%cutin=20 %cutout=20", "", Study.SERIES),
    Default("Storage", "rating", "kwrated=25", "", _NETWORK),
    Default("Storage", "capacity", "kwhrated=50 %reserve=20", "", Study.SERIES),
    Default("Storage", "losses", "%effcharge=90 %effdischarge=90 %idlingkw=1", "", Study.SERIES),
    Default("Capacitor", "rating", "kvar=1200", "", _NETWORK),
    Default("Reactor", "rating", "kvar=100", "", _NETWORK),
    Default("RegControl", "settings", "vreg=120 band=3 ptratio=60 ctprim=300", "", STEADY),
    Default("CapControl", "settings", "onsetting=300 offsetting=200 ptratio=60 ctratio=60", "", STEADY),
    Default("StorageController", "targets", "kwtarget=8000 kwtargetlow=4000", "", STEADY),
)  # fmt: skip
"""A property without a value has a default that follows from other values."""
_NOUNS = {
    "Vsource": "source",
    "AutoTrans": "transformer",
    "PVSystem": "PV",
    "IndMach012": "motor",
    "RegControl": "regulator",
}
_NOUNS |= {"CapControl": "capacitor control", "StorageController": "storage control"}
_RANGED = {
    "mvasc3": "source strength",
    "x1r1": "source X/R",
    "xhl": "transformer reactance",
    "xhx": "transformer reactance",
    "%r": "transformer resistance",
    "normamps": "line rating",
    "xdpp": "generator reactance",
}
"""The properties whose defaults have a range in `equipment.assumptions`, with its name there."""


def defaults_of(element: CircuitElement) -> list[Caveat]:
    """Return an assumption for each quantity of an element that relies on a default."""
    found = []
    for default, words in _rows(element.KIND):
        if taken := [word for attribute, word in words if element.takes_default(attribute)]:
            found.append(_assumption(element.KIND, default, tuple(taken)))
    return found


@cache
def _rows(kind: str) -> list[tuple[Default, list[tuple[str, str]]]]:
    """Return the defaults of a class, each with the attribute and the text of its assignments."""
    return [
        (row, [(attribute_of(word.partition("=")[0]), word) for word in row.assignments.split()])
        for row in DEFAULTS
        if kind in row.kinds.split()
    ]


@cache
def _assumption(kind: str, default: Default, assignments: tuple[str, ...]) -> Caveat:
    noun = _NOUNS.get(kind, kind.lower())
    name = default.quantity if noun in default.quantity else f"{noun} {default.quantity}"
    values = f"{', '.join(assignments)} {default.unit}".rstrip()
    kinds = [ranged for word in assignments if (ranged := _RANGED.get(word.partition("=")[0]))]
    studies = default.studies | Study.READING
    return Caveat(
        f"OpenDSS's default {default.quantity} ({values})", studies, assumed=tuple(kinds or [name])
    )
