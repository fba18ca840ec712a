"""Load and Generator."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from trafolab.equipment.load import Generator, Load
from trafolab.equipment.parts import Element
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.profile import Profile
from trafolab.equipment.voltage_response import VoltageLimits
from trafolab.errors import InputError
from trafolab.formats.dss import syntax
from trafolab.formats.dss.objects import (
    LAST,
    CircuitElement,
    Flag,
    Integer,
    IsDelta,
    NonNegative,
    Number,
    Positive,
    PowerFactor,
    packed,
)
from trafolab.formats.dss.shapes import DssGrowthShape, DssLoadShape

if TYPE_CHECKING:
    from trafolab.formats.dss.assembly import Assembly

LIMITED = -1
"""The model of an inverter that limits its current, which has no number in OpenDSS."""

Fields = dict[str, Any]
Status = Annotated[str, syntax.choice({"v": "variable", "f": "fixed", "e": "exempt"})]


def tangent(pf: float) -> float:
    """kvar over kW."""
    if not pf:
        raise InputError("its power factor has become zero; give kvar after kw, or a pf.")
    return math.sqrt(max(1 - pf * pf, 0)) / pf


def _power_factor(kw: float, kvar: float, otherwise: float) -> float:
    kva = math.hypot(kw, kvar)
    return math.copysign(kw / kva, kw * kvar or 1) if kva else otherwise


class PowerDevice(CircuitElement):
    """A device of legs on one bus."""

    kv: Positive = 12.47
    conn: IsDelta = False
    model: Integer = 1
    vminpu: NonNegative = 0.9
    vmaxpu: NonNegative = 1.1
    status: Status = "variable"
    daily: DssLoadShape | None = None
    yearly: DssLoadShape | None = None
    base_kv = 7.2
    """To neutral, as it followed from `kv` and `phases` when `kv` or `conn` was last assigned."""

    def on_kv(self, text: str) -> None:
        self.base_kv = self.kv / SQRT3 if self.phases in (2, 3) else self.kv

    def on_conn(self, text: str) -> None:
        self.on_kv(text)

    def on_daily(self, text: str) -> None:
        self.daily = self.optional(DssLoadShape, text)
        self.take_peak(self.daily)

    def on_yearly(self, text: str) -> None:
        self.yearly = self.optional(DssLoadShape, text)
        self.take_peak(self.yearly)

    def on_duty(self, text: str) -> None:
        self.take_peak(self.optional(DssLoadShape, text))

    def take_peak(self, shape: DssLoadShape | None) -> None:
        """A shape of actual values may set the power of the snapshot."""

    def is_connected(self) -> bool:
        if self.opened and not self.is_open_at(0):
            raise InputError(
                "only some of its conductors are open; write it as single-phase units."
            )
        return not self.opened

    def legs(self) -> Fields:
        """The fields that connect it, and its rated voltage."""
        terminal, phases = self.terminal(self.bus1, 1), self.phases
        nodes = terminal.conductors(phases, phases + 1)
        factor = SQRT3 if phases in (2, 3) else 1
        kv = self.kv if self.base_kv == self.kv / factor else self.base_kv * factor
        if not math.isclose(kv, self.kv, rel_tol=0.01):
            text = f"as in OpenDSS, it is rated at {kv:.4g} kV; give phases first and then kv."
            self.circuit.problems.warn(self.origin, f"{self.label}: {text}")
        if self.conn:
            lines, connection = nodes[: max(phases, 3)], "open-delta" if phases == 2 else "delta"
            return {
                "bus": terminal.bus,
                "conductors": packed(lines),
                "connection": connection,
                "kv": kv,
            }
        return {
            "bus": terminal.bus,
            "conductors": packed(nodes[:-1]),
            "neutral": nodes[-1],
            "kv": kv * SQRT3 if phases > 3 else kv,
        }

    @property
    def impedance_share(self) -> float:
        """OpenDSS divides a generator's impedance by three in any delta, even of one leg."""
        return 1 / 3 if self.conn and self.phases == 1 else 1.0

    def profiles(self, assembly: "Assembly") -> Fields:
        daily, yearly = self.daily, self.yearly
        return {
            "daily": daily and daily.profile(assembly),
            "yearly": yearly.profile(assembly) if yearly and yearly is not daily else None,
        }


def _with_impedances(
    band: VoltageLimits, *, has_fixed_kvar: bool, shares: tuple[float, float] = (1.0, 1.0)
) -> VoltageLimits:
    """Outside the band, `shares` of the impedances that draw the rated power at its edges.

    With a fixed kvar, the reactance is the one that draws it at the rated voltage.
    """

    def beyond(edge: float | None) -> tuple[float, ...]:
        gain = 1 / edge**2 if edge else 1.0
        return shares[0] * gain, 0.0, 0.0, shares[1] * (1.0 if has_fixed_kvar else gain), 0.0, 0.0

    return band.replace(zip_below=beyond(band.min_pu), zip_above=beyond(band.max_pu))


@lru_cache(maxsize=256)
def load_model(
    model: int, low: float, lower: float, upper: float, parameters: tuple[float, ...] = ()
) -> Fields:
    """The fields for one of OpenDSS's load models, between its vlowpu, vminpu and vmaxpu."""
    if model == 2 or not upper:
        return {"model": "impedance"}
    band = VoltageLimits(min_pu=lower, max_pu=max(upper, lower), low_pu=low)
    as_power = band.replace(edge_exponents=(0.0, 0.0))
    unramped = _with_impedances(band, has_fixed_kvar=True)
    if model == 8:
        if len(parameters) < 7:
            raise InputError("model=8 needs zipv, with seven values.")
        cutoff = parameters[6] if parameters[6] > 0 else None
        return {
            "model": "zip",
            "zip_shares": parameters[:6],
            "limits": band.replace(cutoff_pu=cutoff),
        }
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


class DssLoad(PowerDevice):
    KIND = "Load"
    PROPERTIES = f"""phases bus1 kv kw pf model yearly daily duty growth conn kvar -rneut -xneut status
        -class vminpu vmaxpu -vminnorm -vminemerg xfkva allocationfactor kva -%mean -%stddev
        cvrwatts cvrvars kwh kwhdays cfactor cvrcurve -numcust zipv -%seriesrl -relweight vlowpu
        -puxharm -xrharm -spectrum {LAST}"""
    NOT_COPIED: ClassVar[str] = "kwh kwhdays cfactor has_pf pf_changed"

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
    zipv: tuple[float, ...] = ()
    growth: DssGrowthShape | None = None
    cvrcurve: DssLoadShape | None = None
    stated_as = "kw"
    has_pf = False
    pf_changed = False

    on_phases = PowerDevice.on_kv

    def on_kw(self, text: str) -> None:
        self.stated_as = "kw"

    def on_kvar(self, text: str) -> None:
        self.stated_as, self.has_pf = "kvar", False

    def on_kva(self, text: str) -> None:
        self.stated_as = "kva"

    def on_pf(self, text: str) -> None:
        self.has_pf = self.pf_changed = True

    def on_xfkva(self, text: str) -> None:
        self.stated_as = "share"
        if self.xfkva > 0:
            self.kw = self.xfkva * self.allocationfactor * abs(self.pf)
            self.kvar = self.kw * tangent(self.pf)

    def on_kwh(self, text: str) -> None:
        self.stated_as = "share"
        self.kw = self.kwh / (24 * self.kwhdays) * self.cfactor
        self.kvar = self.kw * tangent(self.pf)

    on_allocationfactor, on_kwhdays, on_cfactor = on_xfkva, on_kwh, on_kwh

    def on_zipv(self, text: str) -> None:
        self.zipv = (*self.numbers(text), *[0.0] * 7)[:7]

    def on_growth(self, text: str) -> None:
        self.growth = self.optional(DssGrowthShape, text)

    def on_cvrcurve(self, text: str) -> None:
        self.cvrcurve = self.optional(DssLoadShape, text)

    def on_daily(self, text: str) -> None:
        super().on_daily(text)
        self.yearly = self.yearly or self.daily

    def take_peak(self, shape: DssLoadShape | None) -> None:
        if shape is not None and shape.useactual:
            self.kw, self.kvar = shape.pmax, shape.qmax
            self.stated_as = "kw" if self.has_pf else "kvar"

    def finish(self) -> None:
        if self.stated_as == "kvar":
            self.pf = _power_factor(self.kw, self.kvar, self.pf)
        elif self.stated_as != "share" or self.pf_changed:
            if self.stated_as == "kva":
                self.kw = self.kva * abs(self.pf)
            self.kvar = self.kw * tangent(self.pf)
        self.pf_changed = False

    def build(self, assembly: "Assembly") -> Iterable[Element]:
        if not self.is_connected():
            return
        options = assembly.options
        scale = self.growth.factor(options.year) if self.growth and options.year else options.growth
        if self.status == "variable":
            scale *= options.loadmult
        model = 2 if options.loadmodel == "admittance" else self.model
        parameters = {4: (self.cvrwatts, self.cvrvars), 8: self.zipv}.get(model, ())
        if model == 4 and self.cvrcurve:
            assembly.warn_once(self, "a time series keeps cvrwatts and cvrvars, without cvrcurve.")
        yield Load(
            name=assembly.name(Load, self),
            kw=self.kw * scale,
            kvar=self.kvar if model in (6, 7) else self.kvar * scale,
            fixed="all" if self.status == "fixed" else "kvar" if model in (6, 7) else "none",
            **self.legs(),
            **self.profiles(assembly),
            **load_model(model, self.vlowpu, self.vminpu, self.vmaxpu, parameters),
        )


@lru_cache(maxsize=256)
def generator_model(model: int, lower: float, upper: float, share: float = 1.0) -> Fields:
    """The fields for one of OpenDSS's generator models, between its vminpu and vmaxpu.

    Whatever it models as an impedance has only `share` of its power.
    """
    if model == 2 or not upper:
        third = {"model": "zip", "zip_shares": (share, 0.0, 0.0) * 2}
        return {"model": "impedance"} if share == 1 else third
    band = VoltageLimits(min_pu=lower, max_pu=max(upper, lower))
    shares, most = (share, share), 1 / (lower or 1)
    fixed_kvar = _with_impedances(band, has_fixed_kvar=True, shares=shares)
    if share != 1:
        band = _with_impedances(band, has_fixed_kvar=False, shares=shares)
    models: dict[int, Fields] = {
        1: {"limits": band},
        3: {},
        4: {"limits": fixed_kvar},
        5: {"model": "zip", "zip_shares": (0.0, 0.0, 1.0, share, 0.0, 0.0), "limits": fixed_kvar},
        # At its current limit, OpenDSS's generator turns its reactive power round.
        7: {"limits": VoltageLimits(min_pu=lower, zip_below=(0.0, most, 0.0, 0.0, -most, 0.0))},
        LIMITED: {"limits": VoltageLimits(min_pu=lower, zip_below=(0.0, most, 0.0) * 2)},
    }
    if model not in models:
        raise InputError(f"model={model} is not supported; models 1 to 5 and 7 are.")
    return models[model]


class DssGenerator(PowerDevice):
    KIND = "Generator"
    PROPERTIES = f"""phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue
        conn status -class vpu maxkvar minkvar -pvfactor forceon kva mva -xd -xdp xdpp -h -d
        -usermodel -userdata -shaftmodel -shaftdata -dutystart -debugtrace balanced -xrdp usefuel
        -fuelkwh -%fuel -%reserve -refuel -dynamiceq -dynout -spectrum {LAST}"""
    NOT_COPIED = "balanced"

    kw: Number = 1000.0
    kvar: Number = 60.0
    pf: PowerFactor = 0.88
    maxkvar: Number = 120.0
    minkvar: Number = -120.0
    vpu: Positive = 1.0
    kva: NonNegative = 0.0
    xdpp: NonNegative = 0.2
    dispmode: Annotated[str, syntax.choice({"d": "", "l": "loadlevel", "p": "price"})] = ""
    dispvalue: Number = 0.0
    forceon: Flag = False
    balanced: Flag = False
    usefuel: Flag = False

    def on_kw(self, text: str) -> None:
        if self.pf:
            self.kvar = self.kw * tangent(self.pf)
            self.maxkvar, self.minkvar = 2 * abs(self.kvar), -2 * abs(self.kvar)

    on_pf = on_kw

    def on_kvar(self, text: str) -> None:
        self.pf = _power_factor(self.kw, self.kvar, 1.0)
        self.maxkvar, self.minkvar = 2 * self.kvar, -2 * self.kvar

    def on_mva(self, text: str) -> None:
        self.kva = 1e3 * syntax.non_negative(text)

    def take_peak(self, shape: DssLoadShape | None) -> None:
        if shape is not None and shape.useactual:
            self.kw, self.kvar = shape.pmax, shape.qmax
            self.on_kvar("")

    def _constant(self, assembly: "Assembly") -> Profile:
        """Unlike a load, a generator does not follow its daily shape through a year."""
        return Profile(name=assembly.name(Profile, self, "_constant"), values=(1.0,))

    def _is_dispatched(self, assembly: "Assembly") -> bool:
        if self.forceon or not self.dispmode or self.dispvalue <= 0:
            return True
        assembly.warn_once(self, "a time series keeps the dispatch of the snapshot.")
        options = assembly.options
        level = options.loadmult * options.growth
        return (options.pricesignal if self.dispmode == "price" else level) >= self.dispvalue

    def build(self, assembly: "Assembly") -> Iterable[Element]:
        if not self.is_connected():
            return
        model = 2 if assembly.options.loadmodel == "admittance" else self.model
        fields = self.legs() | self.profiles(assembly)
        if self.daily and not self.yearly:
            fields["yearly"] = assembly.share(Profile, lambda: self._constant(assembly))
        fields |= generator_model(max(model, 0), self.vminpu, self.vmaxpu, self.impedance_share)
        scale = 1.0 if self.status == "fixed" else assembly.options.genmult
        kw, kvar = self.kw * scale, self.kvar if model in (4, 5) else self.kvar * scale
        fixed = "all" if self.status == "fixed" else "kvar" if model in (4, 5) else "none"
        if not self._is_dispatched(assembly):
            # OpenDSS leaves a ten-thousandth of the rating as a load.
            kw, kvar, fixed = -1e-4 * self.kw, kvar if model in (4, 5) else 0.0, "all"
        fields["fixed"] = fixed
        if model == 3:
            low, high = sorted((self.minkvar, self.maxkvar))
            fields |= {"voltage_pu": self.vpu, "min_kvar": low, "max_kvar": high}
        if model == 7 and self.balanced and self.phases == 3:
            assembly.unmodelled(self, "balanced=yes")
        if self.usefuel:
            assembly.warn_once(self, "its fuel never runs out in a time series.")
        yield Generator(
            name=assembly.name(Generator, self),
            kw=kw,
            kvar=kvar,
            kva=self.kva or 1.2 * abs(self.kw) or None,
            subtransient_percent=100 * self.xdpp if self.xdpp and (self.kva or self.kw) else None,
            **fields,
        )
