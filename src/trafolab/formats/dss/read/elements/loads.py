"""OpenDSS's Load, and the voltage dependence of its models."""

from collections.abc import Container, Hashable, Iterable
from functools import lru_cache
from typing import Any, ClassVar

from trafolab.equipment.caveats import Study
from trafolab.equipment.loads.damping import Damping
from trafolab.equipment.loads.load import Load
from trafolab.equipment.parts import GROUND, Element
from trafolab.equipment.record import checked_copies
from trafolab.equipment.voltage_response import VoltageLimits
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.elements.power_devices import (
    DssPowerDevice,
    Fields,
    power_factor,
    tangent,
    with_impedances,
)
from trafolab.formats.dss.read.elements.shapes import DssGrowthShape, DssLoadShape
from trafolab.formats.dss.read.language.values import NonNegative, Number, Positive, PowerFactor
from trafolab.formats.dss.read.left_out import warning
from trafolab.formats.dss.read.objects import LAST, Template, stating, with_names
from trafolab.formats.dss.read.state import Settings

_KW, _PF = frozenset(["kw"]), frozenset(["pf"])


@lru_cache(maxsize=256)
def load_model(
    model: int, low: float, lower: float, upper: float, parameters: tuple[float, ...] = ()
) -> Fields:
    """Return the fields for one of OpenDSS's load models, given its vlowpu, vminpu and vmaxpu."""
    if model == 2 or not upper:
        return {"model": "impedance"}
    band = VoltageLimits(min_pu=lower, max_pu=max(upper, lower), low_pu=low)
    as_power = band.replace(edge_exponents=(0.0, 0.0))
    unramped = with_impedances(band, has_fixed_kvar=True)
    if model == 8:
        if len(parameters) < 7:
            raise InputError("model=8 needs zipv, with seven values.")
        limits = band.replace(cutoff_pu=parameters[6] if parameters[6] > 0 else None)
        return {"model": "zip", "zip_shares": parameters[:6], "limits": limits}
    models: dict[int, Fields] = {
        1: {"limits": band},
        3: {"model": "exponential", "exponents": (0.0, 2.0), "limits": as_power},
        4: {"model": "exponential", "exponents": parameters, "limits": as_power},
        5: {"model": "current", "limits": band},
        6: {"limits": unramped},
        7: {"model": "exponential", "exponents": (0.0, 2.0), "limits": unramped},
    }
    if model not in models:
        raise InputError(f"model={model}: the load models are 1 to 8.")
    return models[model]


_shared_damping = lru_cache(maxsize=256)(Damping)
"""Builds each distinct damping once, since thousands of loads have the same."""


class DssLoad(DssPowerDevice):
    KIND = "Load"
    PROPERTIES = f"""phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut -xneut status
        -class vminpu vmaxpu -vminnorm -vminemerg xfkva allocationfactor kva -%mean -%stddev
        cvrwatts cvrvars kwh kwhdays cfactor cvrcurve -numcust zipv %seriesrl -relweight vlowpu
        puxharm xrharm spectrum {LAST}"""
    NOT_COPIED: ClassVar[str] = "kwh kwhdays cfactor has_pf pf_changed puxharm xrharm vminnorm"
    DEFAULT_SPECTRUM = "defaultload"
    PER_ELEMENT = ("bus1", "kw", "kvar", "kva", "pf")
    NOT_COMPARED = "xfkva allocationfactor kwh kwhdays cfactor"

    kw: Number = 10.0
    kvar: Number = 10 * tangent(0.88)
    kva: Number = 10 / 0.88
    pf: PowerFactor = 0.88
    xfkva: Number = 0.0
    allocationfactor: Number = 0.5
    kwh: Number = 0.0
    kwhdays: Positive = 30.0
    cfactor: Number = 4.0
    cvrwatts: Number = 1.0
    cvrvars: Number = 2.0
    vlowpu: NonNegative = 0.5
    vminpu = 0.95
    vmaxpu = 1.05
    rneut: Number = -1.0
    percent_seriesrl: Number = 50.0
    puxharm: Number = 0.0
    xrharm: Number = 6.0
    zipv: tuple[float, ...] = ()
    growth: DssGrowthShape | None = None
    cvrcurve: DssLoadShape | None = None
    first_daily: DssLoadShape | None = None
    """The shape that OpenDSS uses as the yearly one if none is given, even if `daily` changes later."""
    stated_as = "kw"
    has_pf = False
    pf_changed = False
    lacks_kwh = False
    """Whether cfactor or kwhdays has set its power from a kwh that was not given."""

    on_phases = DssPowerDevice.on_conn

    def on_kw(self, text: str) -> None:
        self.stated_as, self.lacks_kwh = "kw", False

    def on_kvar(self, text: str) -> None:
        self.stated_as, self.has_pf = "kvar", False

    on_kva = stating("kva")

    def on_pf(self, text: str) -> None:
        self.has_pf = self.pf_changed = True

    def on_xfkva(self, text: str) -> None:
        self.stated_as = "share"
        if self.xfkva > 0:
            self._mark_power_given()
            self.kw = self.xfkva * self.allocationfactor * abs(self.pf)
            self.kvar = self.kw * tangent(self.pf)

    def on_kwh(self, text: str) -> None:
        self.stated_as, self.lacks_kwh = "share", "kwh" not in self.given
        self.given |= {"kw"}
        self.kw = self.kwh / (24 * self.kwhdays) * self.cfactor
        self.kvar = self.kw * tangent(self.pf)

    on_allocationfactor, on_kwhdays, on_cfactor = on_xfkva, on_kwh, on_kwh

    def on_zipv(self, text: str) -> None:
        self.zipv = (*self.numbers(text), *[0.0] * 7)[:7]

    def on_daily(self, text: str) -> None:
        super().on_daily(text)
        self.first_daily = self.first_daily or self.daily

    def use_shape_peak(self, shape: DssLoadShape | None) -> None:
        if shape is not None and shape.useactual:
            self.kw, self.kvar = shape.pmax, shape.qmax
            self._mark_power_given()
            self.stated_as = "kw" if self.has_pf else "kvar"

    def _mark_power_given(self) -> None:
        """Mark its kw as given, since it follows from other values in the script."""
        self.lacks_kwh = False
        self.given = with_names(self.given, _KW)

    @property
    def _copied_conductors(self) -> int:
        return self._needed_conductors

    @property
    def _kept_ratio(self) -> float:
        return tangent(self.pf) if self.has_pf else 0.0

    def unused_properties(self) -> Container[str]:
        return ("pf",) if self.stated_as == "kvar" else ()

    def takes_default(self, attribute: str) -> bool:
        if basis := {"allocationfactor": "xfkva", "cfactor": "kwh"}.get(attribute):
            return self.stated_as == "share" and basis in self.given and attribute not in self.given
        return super().takes_default(attribute)

    def finish(self) -> None:
        if self.stated_as == "kvar":
            self.given = with_names(self.given, _PF)
            self.pf = power_factor(self.kw, self.kvar, self.pf)
        elif self.stated_as != "share" or self.pf_changed:
            if self.stated_as == "kva":
                self.kw = self.kva * abs(self.pf)
                self._mark_power_given()
            self.kvar = self.kw * tangent(self.pf)
        self.pf_changed = False

    def _damping(self, assembly: Assembly, legs: Fields, scale: float, keeps_kvar: bool) -> Damping:
        """Return its harmonic damping, whose admittance is scaled by `scale` in both kW and kvar."""
        if assembly.options.neglectloady:
            return _shared_damping(scale=0.0)
        self.check_base_frequency(assembly)
        whole, motor, written = None, None, complex(self.kw, -self.kvar)
        size = abs(complex(self.kw * scale, self.kvar * (1 if keeps_kvar else scale)))
        if keeps_kvar and scale != 1 and self.kw * scale > 0:
            percent = 100 * size / (scale * written)
            whole = percent.real, percent.imag
        if self.puxharm > 0 and self.percent_seriesrl and size:
            x = 100 * self.puxharm * self.written_base(legs) * size / abs(written)
            motor = x / self.xrharm if self.xrharm > 0 else 0.0, x
        series = min(max(self.percent_seriesrl, 0.0), 100.0)
        return _shared_damping(series_percent=series, z_percent=whole, motor_z_percent=motor)

    def _scale(self, options: Settings) -> float:
        """Return the factor of growth and loadmult on its power."""
        scale = self.growth.factor(options.year) if self.growth and options.year else options.growth
        return scale * options.loadmult if self.status == "variable" else scale

    def wiring(self) -> Hashable | None:
        return None if self.bus1 is None or self.opened else self.bus1.nodes

    def can_be_template(self) -> bool:
        """A load with a fixed kvar or a motor cannot share a template, since its damping depends on
        its power. So may the profile of a shape of actual values."""
        if self.model in (6, 7) or self.puxharm > 0:
            return False
        return not any(shape and shape.useactual for shape in (self.daily, self.yearly, self.duty))

    @classmethod
    def from_templates(
        cls, assembly: Assembly, elements: list[Any], templates: list[Template]
    ) -> list[Load]:
        scales = {
            template: template.element._scale(assembly.options) for template in set(templates)
        }
        scaled = list(zip(elements, map(scales.__getitem__, templates), strict=True))
        return checked_copies(
            [template.record for template in templates],
            name=[load.name for load in elements],
            bus=[load.bus1.bus for load in elements],
            kw=[load.kw * scale for load, scale in scaled],
            kvar=[load.kvar * scale for load, scale in scaled],
        )

    @classmethod
    def bus_names(cls, elements: Iterable[Any]) -> list[str]:
        return [(load.bus1 or load.terminals()[0]).bus for load in elements]

    def build(self, assembly: Assembly) -> Iterable[Element]:
        if not self.is_connected(assembly):
            return
        options = assembly.options
        scale = self._scale(options)
        if self.lacks_kwh:
            text = "as in OpenDSS, cfactor or kwhdays without kwh sets its power to 0 kW"
            assembly.warn_once(self, f"{text}; give kwh, or kw after them.")
        if self.status == "exempt" and options.loadmult != 1:
            text = "it stays exempt from loadmult in a yearly run too, unlike in OpenDSS."
            assembly.caveat(self, warning(Study.YEARLY, text))
        if not self.yearly and self.first_daily is not self.daily:
            text = "a yearly run follows its last daily shape, whereas OpenDSS follows its first."
            assembly.caveat(self, warning(Study.YEARLY, text))
        model = 2 if options.loadmodel == "admittance" else self.model
        parameters = {4: (self.cvrwatts, self.cvrvars), 8: self.zipv}.get(model, ())
        if model == 4 and self.cvrcurve:
            text = "a time series keeps cvrwatts and cvrvars, without cvrcurve."
            assembly.caveat(self, warning(Study.SERIES, text))
        legs = self.legs()
        if self.rneut >= 0 and legs.get("neutral", GROUND) != GROUND:
            text = "as in OpenDSS's converged solution, rneut grounds nothing; use a Reactor."
            assembly.warn_once(self, text)
            text = "rneut grounds no harmonics either, whereas in OpenDSS it does."
            assembly.caveat(self, warning(Study.HARMONICS, text))
        yield Load(
            name=assembly.name(Load, self),
            kw=self.kw * scale,
            kvar=self.kvar if model in (6, 7) else self.kvar * scale,
            fixed="all" if self.status == "fixed" else "kvar" if model in (6, 7) else "none",
            spectrum=self.spectrum(assembly, "legs"),
            damping=self._damping(assembly, legs, scale, model in (6, 7)),
            **legs,
            **self.profiles(assembly),
            **load_model(model, self.vlowpu, self.vminpu, self.vmaxpu, parameters),
        )
