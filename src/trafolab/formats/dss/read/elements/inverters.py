"""PVSystem and Storage, which become generators."""

from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar

import numpy as np

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.loads.inverter import Battery, Capability, PhotovoltaicArray
from trafolab.equipment.loads.load import Generator
from trafolab.equipment.loads.profile import Profile
from trafolab.equipment.parts import Element
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.elements.generators import LIMITED, generator_model
from trafolab.formats.dss.read.elements.power_devices import DssPowerDevice, Fields, tangent
from trafolab.formats.dss.read.elements.shapes import (
    DssCurve,
    DssLoadShape,
    DssShape,
    DssTemperatureShape,
    filled,
)
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.values import Flag, NonNegative, Number, PowerFactor
from trafolab.formats.dss.read.left_out import AS_MACHINE, warning
from trafolab.formats.dss.read.objects import LAST
from trafolab.numerics.arrays import Reals

_DYNAMICS = (
    "-kvdc -kp -pitol -safevoltage -safemode -dynamiceq -dynout controlmode -amplimit -amplimitgain "
    f"spectrum {LAST}"
)


class DssInverter(DssPowerDevice):
    STAGE = 1

    kva: NonNegative
    pf: PowerFactor = 1.0
    kvar: Number = 0.0
    kvarmax: Number
    percent_r: Number
    percent_x: Number
    kvarmaxabs: Number
    percent_cutin: Number = 0.0
    percent_cutout: Number = 0.0
    percent_pminnovars: Number = 0.0
    percent_pminkvarmax: Number = 0.0
    varfollowinverter: Flag = False
    wattpriority: Flag = False
    pfpriority: Flag = False
    balanced: Flag = False
    limitcurrent: Flag = False
    controlmode: Annotated[str, syntax.choice({"gfl": "gfl", "gfm": "gfm"})] = "gfl"
    effcurve: DssCurve | None = None
    holds_pf = True
    given: frozenset[str] = frozenset()

    def on_pf(self, text: str) -> None:
        self.holds_pf = True

    def on_kvar(self, text: str) -> None:
        self.holds_pf = False

    def on_effcurve(self, text: str) -> None:
        self.effcurve = self.optional(DssCurve, text)

    def on_kva(self, text: str) -> None:
        if "kvarmax" not in self.given:
            self.kvarmax = self.kva
            self.kvarmaxabs = self.kvarmaxabs if "kvarmaxabs" in self.given else self.kva
        self.given |= {"kva"}

    def on_kvarmax(self, text: str) -> None:
        self.kvarmaxabs = self.kvarmaxabs if "kvarmaxabs" in self.given else self.kvarmax
        self.given |= {"kvarmax"}

    def on_kvarmaxabs(self, text: str) -> None:
        self.given |= {"kvarmaxabs"}

    def _per_unit(self, value: float) -> float:
        """Rounded, so that units of one design but of different sizes share their profiles."""
        return float(f"{value / (self.kva or 1e-8):.12g}")

    def _capability(self, rated_kw: float) -> Capability:
        return Capability(
            tangent(self.pf) if self.holds_pf else None,
            0.0 if self.holds_pf else self._per_unit(self.kvar),
            self._per_unit(abs(self.kvarmax)),
            self._per_unit(abs(self.kvarmaxabs)),
            self._per_unit(max(self.percent_pminnovars, 0) * rated_kw / 100),
            self._per_unit(max(self.percent_pminkvarmax, 0) * rated_kw / 100),
            "pf" if self.pfpriority else "watt" if self.wattpriority else "var",
            self.varfollowinverter,
        )

    def _generator(self, assembly: Assembly, power: complex, fields: Fields) -> Generator:
        if self.model not in (1, 2):
            raise InputError(f"model={self.model} is not supported; models 1 and 2 are.")
        if self.balanced and self.phases == 3:
            assembly.unmodelled(self, "balanced=yes")
        if self.controlmode == "gfm":
            assembly.unmodelled(self, "controlmode=GFM")
        assembly.caveat(self, AS_MACHINE)
        model = LIMITED if self.limitcurrent and self.model == 1 else self.model
        if assembly.options.loadmodel == "admittance":
            model = 2
        legs = self.legs()
        return Generator(
            name=assembly.name(Generator, self),
            kw=power.real * self.kva,
            kvar=power.imag * self.kva,
            kva=self.kva or None,
            **legs,
            **self.behind(assembly, legs, self.percent_r, self.percent_x),
            **generator_model(model, self.vminpu, self.vmaxpu, self.impedance_share),
            **fields,
        )


class DssPhotovoltaic(DssInverter):
    KIND = "PVSystem"
    PROPERTIES = f"""phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout
        effcurve p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily -duty
        tyearly tdaily -tduty -class -usermodel -userdata -debugtrace varfollowinverter -dutystart
        wattpriority pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs {_DYNAMICS}"""
    FORMER_NAMES: ClassVar[Mapping[str, str]] = {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"}

    irradiance: NonNegative = 1.0
    pmpp: NonNegative = 500.0
    percent_pmpp: Number = 100.0
    temperature: Number = 25.0
    kva = kvarmax = kvarmaxabs = 500.0
    percent_cutin = percent_cutout = 20.0
    percent_r, percent_x = 50.0, 0.0
    derating: DssCurve | None = None
    tdaily: DssTemperatureShape | None = None
    tyearly: DssTemperatureShape | None = None

    on_phases = DssPowerDevice.on_kv

    def on_p_tcurve(self, text: str) -> None:
        self.derating = self.optional(DssCurve, text)

    def on_tdaily(self, text: str) -> None:
        self.tdaily = self.optional(DssTemperatureShape, text)

    def on_tyearly(self, text: str) -> None:
        self.tyearly = self.optional(DssTemperatureShape, text)

    def build(self, assembly: Assembly) -> Iterable[Element]:
        if not self.is_connected():
            return
        panel = PhotovoltaicArray(
            self._per_unit(self.irradiance * self.pmpp),
            self._per_unit(self.percent_pmpp * self.pmpp / 100),
            self.percent_cutin / 100,
            self.percent_cutout / 100,
            self.temperature,
            self.derating,
            self.effcurve,
            self._capability(self.pmpp),
        )
        active, reactive = panel.output(np.ones(1), self.temperature, True)
        power = complex(active[0], reactive[0])
        fields = {"daily": self._profile(assembly, panel, power, self.daily, self.tdaily, "_daily")}
        if self.yearly or self.tyearly:
            sun, heat = self.yearly or self.daily, self.tyearly or self.tdaily
            fields["yearly"] = self._profile(assembly, panel, power, sun, heat, "_yearly")
        yield self._generator(assembly, power, fields)

    def _profile(
        self,
        assembly: Assembly,
        panel: PhotovoltaicArray,
        power: complex,
        sun: DssLoadShape | None,
        heat: DssTemperatureShape | None,
        suffix: str,
    ) -> str | None:
        """Return the name of a profile of its output: as multiples of `power` where that can be,
        and else in kW."""
        sun = filled(assembly, sun)
        shapes: list[DssShape] = [shape for shape in (sun, self.derating and heat) if shape]
        if not shapes:
            return None
        is_actual = not power.real or (not power.imag and panel.capability[:2] not in _NO_VARS)

        def make() -> Profile:
            hours, timing = _common_times(shapes)
            active, reactive = panel.output(
                sun.at(hours) if sun else np.ones(len(hours)),
                heat.at(hours) if heat else panel.temperature,
                bool(power.real),
            )
            if is_actual:
                active, reactive = active * self.kva, reactive * self.kva
            else:
                active = active / power.real
                reactive = reactive / power.imag if power.imag else active
            differs = is_actual or not np.allclose(active, reactive, rtol=1e-12, atol=0)
            return Profile(
                name=assembly.name(Profile, self, suffix),
                values=tuple(active.tolist()),
                reactive_values=tuple(reactive.tolist()) if differs else None,
                actual=is_actual,
                **timing,
            )

        return assembly.share((panel, sun, heat, is_actual and self.kva), make)


_NO_VARS = ((0.0, 0.0), (None, 0.0))
_MAX_JOINT_STEPS = 2_000_000


def _common_times(shapes: list[DssShape]) -> tuple[Reals, Fields]:
    """The times of the finest shape, over the span of the longest."""
    finest = min(shapes, key=lambda shape: shape.interval)
    if finest.has_x or len(shapes) == 1:
        return finest.hours(), finest.timing()
    steps = round(max(shape.hours()[-1] for shape in shapes) / finest.interval)
    if steps > _MAX_JOINT_STEPS:
        raise InputError(f"its shapes span more than {_MAX_JOINT_STEPS:,} steps together.")
    return finest.interval * np.arange(1.0, steps + 1), finest.timing()


_NO_CHARGE = warning(
    Study.SERIES,
    "a time series keeps storage at its stated dispatch. It follows no shape or trigger and has "
    "no state of charge, so it never runs full or empty.",
)


class DssStorage(DssInverter):
    KIND = "Storage"
    PROPERTIES = f"""phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter
        kvarmax kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated
        kwhrated kwhstored %stored %reserve state %discharge %charge -%effcharge -%effdischarge
        %idlingkw -%idlingkvar %r %x model vminpu vmaxpu balanced -limitcurrent yearly daily -duty
        dispmode dischargetrigger chargetrigger -timechargetrig -class -dynadll -dynadata
        -usermodel -userdata -debugtrace {_DYNAMICS}"""
    NOT_COPIED: ClassVar[str] = "kvar holds_pf percent_kwrated wattpriority pfpriority"

    kva = kvarmax = kvarmaxabs = 25.0
    percent_r, percent_x = 0.0, 50.0
    kwrated: NonNegative = 25.0
    percent_kwrated: Number = 100.0
    kwhrated: NonNegative = 50.0
    kwhstored: Number = 50.0
    percent_reserve: Number = 20.0
    reserve_kwh = 0.0
    state: Annotated[int, syntax.choice({"charging": -1, "idling": 0, "discharging": 1}, 1)] = 0
    percent_discharge: Number = 100.0
    percent_charge: Number = 100.0
    percent_idlingkw: Number = 1.0
    dispmode: Annotated[str, syntax.initial("default loadlevel price external follow")] = "default"
    dischargetrigger: Number = 0.0
    chargetrigger: Number = 0.0

    def on_kw(self, text: str) -> None:
        kw = syntax.number(text)
        self.state = (kw > 0) - (kw < 0)
        if kw > 0:
            self.percent_discharge = 100 * kw / self.kwrated
        elif kw < 0:
            self.percent_charge = -100 * kw / self.kwrated

    def on_kwrated(self, text: str) -> None:
        if "kva" not in self.given:
            self.kva = self.kwrated

    def on_kwhrated(self, text: str) -> None:
        self.kwhstored = self.kwhrated
        self.on_percent_reserve(text)

    def on_percent_reserve(self, text: str) -> None:
        self.reserve_kwh = self.kwhrated * self.percent_reserve / 100

    def on_percent_stored(self, text: str) -> None:
        self.kwhstored = self.kwhrated * syntax.number(text) / 100

    def finish(self) -> None:
        """Make the storage idle where it is full or empty."""
        is_full, is_empty = self.kwhstored >= self.kwhrated, self.kwhstored <= self.reserve_kwh
        if (self.state < 0 and is_full) or (self.state > 0 and is_empty):
            self.state = 0

    def build(self, assembly: Assembly) -> Iterable[Element]:
        if not self.is_connected():
            return
        has_triggers = bool(self.dischargetrigger or self.chargetrigger)
        if self.dispmode == "follow" and self.state < 0:
            assembly.unmodelled(self, "charging under dispmode=follow")
        elif self.dispmode in ("loadlevel", "price") and has_triggers:
            assembly.unmodelled(self, "dispatch by load level or price")
        is_active = bool(self.state or has_triggers or self.daily or self.yearly)
        assembly.caveat(self, _NO_CHARGE if is_active else Caveat("idle throughout", Study.SERIES))
        percent = self.percent_discharge if self.state > 0 else self.percent_charge
        if self.dispmode == "follow":
            percent = 100.0
        battery = Battery(
            self._per_unit(self.kwrated * self.percent_kwrated / 100),
            self._per_unit(self.kwrated * self.percent_idlingkw / 100),
            self.percent_cutout / 100,
            self.effcurve,
            self._capability(self.kwrated),
        )
        power = battery.output(self.state, self._per_unit(self.kwrated * percent / 100))
        yield self._generator(assembly, power, {"fixed": "all"})
