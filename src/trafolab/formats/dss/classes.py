"""Every class of OpenDSS, and what becomes of it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from trafolab.equipment.parts import Element
from trafolab.formats.dss import (
    conductors,
    controls,
    generators,
    impedances,
    inverters,
    lines,
    loads,
    shapes,
    sources,
    switching,
    syntax,
    transformers,
)
from trafolab.formats.dss.objects import Control, DssObject
from trafolab.formats.dss.syntax import Pairs

if TYPE_CHECKING:
    from trafolab.formats.dss.assembly import Assembly

SUPPORTED: tuple[type[DssObject], ...] = (
    sources.DssVoltageSource,
    sources.DssCurrentSource,
    lines.DssLine,
    lines.DssLineCode,
    conductors.DssGeometry,
    conductors.DssSpacing,
    conductors.DssWire,
    conductors.DssConcentricCable,
    conductors.DssTapeCable,
    transformers.DssTransformer,
    transformers.DssTransformerCode,
    transformers.DssAutoTransformer,
    controls.DssRegulatorControl,
    controls.DssCapacitorControl,
    impedances.DssCapacitor,
    impedances.DssReactor,
    impedances.DssFault,
    loads.DssLoad,
    generators.DssGenerator,
    inverters.DssPhotovoltaic,
    inverters.DssStorage,
    shapes.DssLoadShape,
    shapes.DssTemperatureShape,
    shapes.DssCurve,
    shapes.DssGrowthShape,
    switching.DssSwitchControl,
    switching.DssFuse,
    switching.DssRecloser,
    switching.DssRelay,
)
IGNORED = "EnergyMeter Monitor FMonitor Sensor Spectrum TCC_Curve PriceShape DynamicExp"
UNMODELLED_CONTROLS = (
    "InvControl ExpControl StorageController GenDispatcher UPFCControl ESPVLControl"
)
REFUSED = "IndMach012 UPFC VCCS VSConverter GICLine GICsource GICTransformer WindGen Generic5"


class Opaque(Control):
    """An object of which only its being enabled is read."""

    BEARS_ON_FLOW = False

    def edit(self, pairs: Pairs) -> None:
        for name, text in pairs:
            if len(name) > 2 and "enabled".startswith(name.lower()):
                self.enabled = syntax.flag(text)


class UnmodelledControl(Opaque):
    def build(self, assembly: "Assembly") -> Iterable[Element]:
        if assembly.options.controlmode != "off":
            assembly.unmodelled(self)
        return ()


class Refused(Opaque):
    def build(self, assembly: "Assembly") -> Iterable[Element]:
        text = (
            f"{self.label} is not supported, and it would change the answer; remove or disable it."
        )
        assembly.problems.refuse(self.origin, text)
        return ()


CLASSES: dict[str, type[DssObject]] = {kind.KIND.lower(): kind for kind in SUPPORTED} | {
    name.lower(): type(name, (base,), {"KIND": name})
    for names, base in (
        (IGNORED, Opaque),
        (UNMODELLED_CONTROLS, UnmodelledControl),
        (REFUSED, Refused),
    )
    for name in names.split()
}
