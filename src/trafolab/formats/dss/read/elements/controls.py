"""RegControl and CapControl."""

from collections.abc import Container, Iterable
from typing import Annotated, Any, Self

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.compensation import Capacitor
from trafolab.equipment.controls import CapacitorControl, ReverseFlow, TapChanger, VoltageRelay
from trafolab.equipment.parts import Element
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.elements.autotransformers import DssAutoTransformer
from trafolab.formats.dss.read.elements.impedances import DssCapacitor
from trafolab.formats.dss.read.elements.shapes import DssLoadShape
from trafolab.formats.dss.read.elements.transformers import DssTransformer
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.values import (
    BusName,
    Count,
    Flag,
    Integer,
    NonNegative,
    Number,
    Positive,
    Word,
)
from trafolab.formats.dss.read.left_out import STEADY, warning
from trafolab.formats.dss.read.objects import LAST, CircuitElement, DssControl, packed
from trafolab.network.network import key_of

_extreme = syntax.choice({"max": "max", "min": "min", "avg": "mean"})
_REVERSES_FIRST = warning(
    STEADY,
    "when its flow reverses, it changes its settings before it moves a tap. OpenDSS waits for "
    "revdelay, and so may end on another tap. With revdelay=0 it does not wait.",
)
_OVERRIDES_AT_ONCE = warning(
    STEADY,
    "below vmin it closes a bank that starts out off. OpenDSS does so only once it has opened the "
    "bank itself. Leave out states=[0].",
)


def _phase(text: str) -> int | str:
    return _extreme(text) if syntax.word(text)[:1].isalpha() else syntax.count(text)


Phase = Annotated[Any, _phase]


def _existing_phase(phase: Any, phases: int) -> Any:
    """Return a monitored phase, or 1 if the element has fewer phases than that."""
    return 1 if isinstance(phase, int) and phase > phases else phase


class DssMeasuringControl(DssControl):
    """A control that measures at a terminal of another element."""

    element: CircuitElement | None = None
    end: int = 1

    def on_element(self, text: str) -> None:
        self.element = self.element_named(text)

    def on_terminal(self, text: str) -> None:
        self.end = syntax.count(text)

    def _present(self, phase: Any) -> Any:
        return _existing_phase(phase, self.element.phases if self.element else 1)


class DssRegulatorControl(DssControl):
    KIND = "RegControl"
    PROPERTIES = f"""transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg
        revband revr revx tapdelay -debugtrace maxtapchange inversetime tapwinding vlimit ptphase
        revthreshold -revdelay revneutral -eventlog remoteptratio tapnum -reset ldc_z rev_z cogen
        {LAST}"""
    NOT_COPIED = "vlimit"

    transformer: DssTransformer | None = None
    winding: Count = 1
    tapwinding: Count = 1
    vreg: Positive = 120.0
    band: Positive = 3.0
    ptratio: Positive = 60.0
    remoteptratio: Positive = 60.0
    ctprim: NonNegative = 300.0
    r: Number = 0.0
    x: Number = 0.0
    ldc_z: Number = 0.0
    bus: BusName = None
    delay: NonNegative = 15.0
    tapdelay: NonNegative = 2.0
    maxtapchange: Integer = 16
    vlimit: Number = 0.0
    ptphase: Phase = 1
    inversetime: Flag = False
    reversible: Flag = False
    cogen: Flag = False
    revneutral: Flag = False
    revvreg: NonNegative = 120.0
    revband: NonNegative = 3.0
    revr: Number = 0.0
    revx: Number = 0.0
    rev_z: Number = 0.0
    revthreshold: Number = 100.0

    def on_transformer(self, text: str) -> None:
        name, objects = syntax.word(text), self.circuit.objects
        is_auto = name not in objects[DssTransformer] and name in objects[DssAutoTransformer]
        self.transformer = self.other(DssAutoTransformer if is_auto else DssTransformer, text)

    def on_winding(self, text: str) -> None:
        self.tapwinding = self.winding

    def on_ptratio(self, text: str) -> None:
        self.remoteptratio = self.ptratio

    def on_tapnum(self, text: str) -> None:
        self._move_tap(syntax.integer(text))

    def copy_from(self, other: Self) -> None:
        """OpenDSS copies the tap number, which moves the other control's tap to its nearest step."""
        super().copy_from(other)
        if self.transformer is not None:
            self._move_tap(None)

    def _move_tap(self, number: int | None) -> None:
        side = self._controlled().sides[self.tapwinding - 1]
        if side.numtaps <= 0 or side.maxtap == side.mintap:
            return
        step, middle = (side.maxtap - side.mintap) / side.numtaps, (side.maxtap + side.mintap) / 2
        if number is None:
            number = round((side.tap - middle) / step)
        tap = min(max(middle + number * step, side.mintap), side.maxtap)
        self._controlled().set_tap(self.tapwinding - 1, tap)

    def _controlled(self) -> DssTransformer:
        if self.transformer is None:
            raise InputError("it needs a transformer.")
        if max(self.winding, self.tapwinding) > (count := len(self.transformer.sides)):
            raise InputError(f"{self.transformer.label} has {count} windings.")
        return self.transformer

    def build(self, assembly: Assembly) -> Iterable[Element]:
        transformer = self._controlled()
        units, side = assembly.records.get(transformer), transformer.sides[self.tapwinding - 1]
        if not units or side.numtaps <= 0 or side.maxtap == side.mintap:
            return
        if len(units) > 1:
            assembly.unmodelled(
                self, f"the control of {transformer.phases} phases in this connection"
            )
            return
        if self.ptphase == "mean":
            raise InputError("ptphase is a phase, max or min.")
        yield TapChanger(
            name=assembly.name(TapChanger, self),
            transformer=units[0].name,
            winding=self.tapwinding,
            sensed_winding=None if self.winding == self.tapwinding else self.winding,
            sensed_phase=_existing_phase(self.ptphase, transformer.phases),
            min_tap=side.mintap,
            max_tap=side.maxtap,
            steps=side.numtaps,
            relay=self._relay(assembly, transformer) if self.has_relay(assembly) else None,
        )

    def takes_default(self, attribute: str) -> bool:
        has_compensator = self.bus is None and bool(self.r or self.x or self.ldc_z)
        moves = self.maxtapchange > 0 and self.circuit.options.controlmode != "off"
        has_pt = self.bus is None or "remoteptratio" not in self.given
        is_used = moves and {"ctprim": has_compensator, "ptratio": has_pt}.get(attribute, True)
        return is_used and super().takes_default(attribute)

    def _reverse(self) -> ReverseFlow:
        """Return the settings for reverse flow.

        As in OpenDSS, the forward settings decide whether and how it uses line-drop compensation.
        """
        is_resistive = bool(self.r or self.x) and not self.ldc_z
        return ReverseFlow(
            threshold_kw=abs(self.revthreshold),
            holds="neutral" if self.revneutral else "output" if self.cogen else "input",
            volts=self.revvreg or None,
            band_volts=self.revband or None,
            r_volts=self.revr * is_resistive,
            x_volts=self.revx * is_resistive,
            z_volts=self.rev_z if self.ldc_z else 0.0,
        )

    def _relay(self, assembly: Assembly, transformer: DssTransformer) -> VoltageRelay:
        fields: dict[str, Any] = {"pt_ratio": self.ptratio}
        if self.bus is not None:
            fields = {"pt_ratio": self.remoteptratio, "bus": self.bus.bus}
            phases = transformer.phases
            if isinstance(self.ptphase, int):
                phase = _existing_phase(self.ptphase, phases) - 1
                nodes = self.bus.conductors(phases, phases + 1)
                is_delta = transformer.sides[self.winding - 1].conn == "d"
                far = transformer.next_phase(phase) if phases > 1 else 1
                fields["conductors"] = packed((nodes[phase], nodes[far])[: 1 + is_delta])
        elif self.r or self.x or self.ldc_z:
            if not self.ctprim:
                raise InputError("its compensator (r, x or ldc_z) needs a ctprim above zero.")
            fields |= {"ct_amps": self.ctprim, "z_volts": self.ldc_z}
            if not self.ldc_z:
                fields |= {"r_volts": self.r, "x_volts": self.x}
        if self.bus is None and (self.reversible or self.cogen):
            fields["reverse"] = reverse = self._reverse()
            if "revdelay" in self.stated or "revdelay" not in self.given:
                assembly.caveat(self, _REVERSES_FIRST)
            if reverse.r_volts or reverse.x_volts or reverse.z_volts:
                fields["ct_amps"] = self.ctprim
        if self.inversetime:
            text = "its delay is taken as fixed, so it may stop elsewhere in its band."
            assembly.caveat(self, warning(STEADY, text))
        most = 1 if assembly.options.controlmode == "event" else self.maxtapchange
        return VoltageRelay(
            volts=self.vreg,
            band_volts=self.band,
            limit_volts=self.vlimit if self.vlimit > 0 else None,
            delay_s=self.delay,
            tap_delay_s=self.tapdelay,
            timers=assembly.options.timers,
            max_steps=max(min(self.maxtapchange, most), 0),
            **fields,
        )


MEASURES = {"current": "amps", "voltage": "volts"}
MEASURES |= {name: name for name in ("kvar", "time", "pf", "follow")}


class DssCapacitorControl(DssMeasuringControl):
    KIND = "CapControl"
    PROPERTIES = f"""element terminal capacitor type ptratio ctratio onsetting offsetting delay
        voltoverride vmax vmin delayoff deadtime ctphase ptphase vbus -eventlog usermodel -userdata
        pctminkvar -reset controlsignal {LAST}"""
    NOT_COPIED = "delay delayoff deadtime vmax vmin controlsignal"

    capacitor: DssCapacitor | None = None
    type: Annotated[Any, syntax.choice(MEASURES, letters=1)] = "amps"
    ptratio: Positive = 60.0
    ctratio: Positive = 60.0
    onsetting: Number = 300.0
    offsetting: Number = 200.0
    pf_settings = (0.95, -0.95)
    delay: NonNegative = 15.0
    delayoff: NonNegative = 15.0
    deadtime: NonNegative = 300.0
    voltoverride: Flag = False
    vmax: Number = 126.0
    vmin: Number = 115.0
    ctphase: Phase = 1
    ptphase: Phase = 1
    vbus: BusName = None
    usermodel: Word = ""
    pctminkvar: NonNegative = 50.0
    controlsignal: DssLoadShape | None = None

    def on_capacitor(self, text: str) -> None:
        self.capacitor = self.other(DssCapacitor, syntax.word(text).removeprefix("capacitor."))

    def on_type(self, text: str) -> None:
        if self.type == "pf":
            self.pf_settings = DssCapacitorControl.pf_settings

    def on_onsetting(self, text: str) -> None:
        if self.type == "pf":
            self.pf_settings = (syntax.power_factor(text), self.pf_settings[1])

    def on_offsetting(self, text: str) -> None:
        if self.type == "pf":
            self.pf_settings = (self.pf_settings[0], syntax.power_factor(text))

    def unused_properties(self) -> Container[str]:
        has_pt = self.type == "volts" or self.voltoverride
        uses = {"ctratio": self.type == "amps", "ptratio": has_pt}
        return [name for name, is_used in uses.items() if not is_used]

    def takes_default(self, attribute: str) -> bool:
        return self.type not in ("pf", "follow") and super().takes_default(attribute)

    def act(self) -> None:
        """Switch all steps by the clock. For an overnight period, an open bank closes only before
        midnight."""
        bank, hour = self.capacitor, self.circuit.options.hour_of_day
        if self.type == "follow" and bank is not None and self.controlsignal is not None:
            bank.set_position(len(bank.steps) * bool(self.controlsignal.at(np.array([hour]))[0]))
        if self.type != "time" or bank is None:
            return
        on, off = self.onsetting, self.offsetting
        is_on = on <= hour < off or (off <= on and (hour >= on or (hour < off and bank.position)))
        bank.set_position(len(bank.steps) if is_on else 0)

    def build(self, assembly: Assembly) -> Iterable[Element]:
        if self.capacitor is None:
            raise InputError("it needs a capacitor.")
        banks = assembly.records.get(self.capacitor)
        if not banks or not self.has_relay(assembly):
            return
        if self.usermodel not in ("", "none"):
            assembly.unmodelled(self, "usermodel")
            return
        if self.type in ("time", "follow"):
            yield from self._by_clock(assembly, banks[0])
            return
        if self.element is None:
            raise InputError("it needs an element to measure.")
        measured, terminals = assembly.records.get(self.element, []), self.element.terminals()
        if len(measured) != 1 or not isinstance(banks[0], Capacitor):
            if not self.element.is_broken:
                assembly.unmodelled(self, "the control of this bank by a disabled or split element")
            return
        if self.end > len(terminals):
            raise InputError(f"{self.element.label} has no terminal {self.end}.")
        ratio = {"volts": self.ptratio, "amps": self.ctratio}.get(self.type, 1.0)
        settings = (self.onsetting * ratio, self.offsetting * ratio)
        on, off = self.pf_settings if self.type == "pf" else settings
        is_part_off = len(self.capacitor.steps) > 1 or not self.capacitor.position
        if self.type == "pf" and self.pctminkvar != 50 and is_part_off:
            text = "pctminkvar always applies; OpenDSS uses 50 until it has opened the whole bank."
            assembly.caveat(self, warning(STEADY, text))
        overrides = self.voltoverride and self.type != "volts"
        if overrides and self.vmin > 0 and not any(step.is_on for step in self.capacitor.steps):
            assembly.caveat(self, _OVERRIDES_AT_ONCE)
        yield CapacitorControl(
            name=assembly.name(CapacitorControl, self),
            capacitor=banks[0].name,
            measures=self.type,
            on=on,
            off=off,
            element=key_of(measured[0]),
            bus=terminals[self.end - 1].bus,
            voltage_phase=self._present(self.ptphase),
            current_phase=self._present(self.ctphase),
            min_volts=self.vmin * self.ptratio if overrides and self.vmin > 0 else None,
            max_volts=self.vmax * self.ptratio if overrides else None,
            override_bus=self.vbus.bus if overrides and self.vbus else None,
            min_kvar_share=self.pctminkvar / 100,
            **self._delays(assembly),
        )

    def _delays(self, assembly: Assembly) -> dict[str, Any]:
        is_stepped = self.capacitor is not None and len(self.capacitor.steps) > 1
        has_no_wait = is_stepped and assembly.options.timers != "off"  # As in OpenDSS.
        return {
            "on_delay_s": self.delay,
            "off_delay_s": self.delayoff,
            "dead_time_s": 0.0 if has_no_wait else self.deadtime,
            "timers": assembly.options.timers,
        }

    def _by_clock(self, assembly: Assembly, bank: Element) -> Iterable[Element]:
        """Yield the control that switches by the hour, or by a shape whose value 0 opens the bank."""
        off = min(self.offsetting, 24)
        fields: dict[str, Any] = {"measures": "hour", "on": self.onsetting, "off": off}
        if self.type == "follow":
            if self.controlsignal is None:
                raise InputError("type=follow needs a controlsignal.")
            profile = self.controlsignal.signal(assembly)
            fields = {"measures": "profile", "profile": profile, "on": 1e-9, "off": 1e-9}
        if self.voltoverride:
            assembly.unmodelled(self, f"type={self.type} with voltoverride")
        elif not isinstance(bank, Capacitor):
            assembly.caveat(self, warning(Study.SERIES, "a time series keeps this bank as it is."))
        elif fields["on"] <= 24:
            fields |= self._delays(assembly)
            name = assembly.name(CapacitorControl, self)
            yield CapacitorControl(name=name, capacitor=bank.name, **fields)
