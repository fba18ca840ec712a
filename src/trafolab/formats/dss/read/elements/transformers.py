"""XfmrCode and Transformer."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import combinations, islice
from typing import Annotated, Any, ClassVar

from msgspec import Struct
from msgspec.structs import astuple, replace

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.parts import GROUND, Element
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.record import unchecked_copies
from trafolab.equipment.transformers.thermal import Thermal
from trafolab.equipment.transformers.transformer import MAX_WINDINGS, Transformer, Winding
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.language import syntax
from trafolab.formats.dss.read.language.syntax import Pairs, Terminal
from trafolab.formats.dss.read.language.values import Count, Flag, NonNegative, Number
from trafolab.formats.dss.read.left_out import warning
from trafolab.formats.dss.read.objects import (
    LAST,
    RELIABILITY,
    CircuitElement,
    DssObject,
    Template,
    packed,
)
from trafolab.formats.dss.read.state import ScriptState

SMALLEST_TAP = 1e-4
"""The value that OpenDSS substitutes for a tap of zero."""
SOLID_OHM = 1e-6
"""The value that OpenDSS substitutes for a grounding impedance of zero."""
DEFAULT_X_PERCENT = (7.0, 35.0, 30.0)
"""The reactances xhl, xht and xlt of a transformer that gives none, or gives zero."""
_PAIRS = {"xhl": 0, "xhx": 0, "xht": 1, "xlt": 2, "xxt": 2}
HEAT_RUN = {
    "thermal": ("tau_oil_min", 60),
    "n": ("x", 1),
    "m": ("y", 2),
    "flrise": ("top_oil_rise_k", 1),
    "hsrise": ("hot_spot_gradient_k", 1),
}
"""The field of `Thermal` that each property sets, and the conversion factor."""
_DEFAULT_RISES = {"flrise": "65", "hsrise": "15"}
"""The two add up to the hot-spot rise, so a stated one is paired with OpenDSS's default for the
other."""

_connection = syntax.choice(
    {"wye": "y", "y": "y", "ln": "y", "delta": "d", "ll": "d", "series": "s"}
)
_leads = syntax.choice({"lag": False, "lead": True, "ansi": False, "euro": True}, letters=2)


class DssWinding(Struct, gc=False):
    """The properties that a script has given to one winding of a transformer."""

    conn: str = "y"
    kv: float = 12.47
    kva: float = 1000.0
    tap: float = 1.0
    percent_r: float = 0.2
    rneut: float = -1.0
    """Negative for none."""
    xneut: float = 0.0
    maxtap: float = 1.1
    mintap: float = 0.9
    numtaps: int = 32
    given: frozenset[str] = frozenset()
    """The fields that the script has set."""

    def assign(self, field: str, value: Any) -> None:
        setattr(self, field, value)
        self.given |= {field}


def _one(field: str, parse: Callable[[str], Any]) -> Callable[[Any, str], None]:
    def assign(self: "Windings", text: str) -> None:
        self.side.assign(field, parse(text))

    return assign


def _each(field: str, parse: Callable[[str], Any]) -> Callable[[Any, str], None]:
    def assign(self: "Windings", text: str) -> None:
        for side, item in zip(self.sides, syntax.items(text), strict=False):
            side.assign(field, parse(item))
        self.wdg = len(self.sides)

    return assign


def _reactance(index: int) -> Callable[[Any, str], None]:
    def assign(self: "Windings", text: str) -> None:
        percent = syntax.number(text)
        if not percent and isinstance(self, CircuitElement):
            percent = DEFAULT_X_PERCENT[index]
            self.warn(
                f"as in OpenDSS, a reactance of zero stands for {percent:g} % (DSS C-API may take "
                "100 times that); give a small one instead, or the zero in xscarray."
            )
        self.named_x[index], self.has_named_x, self.lacks_x = percent, True, False
        self.named_pairs |= {index}

    return assign


def _of_heat_run(name: str) -> Callable[[Any, str], None]:
    def assign(self: "Windings", text: str) -> None:
        self.heat_run = {**self.heat_run, name: text}

    return assign


class Windings(DssObject):
    """What codes and transformers have in common."""

    phases: Count = 3
    wdg: Count = 1
    percent_noloadloss: NonNegative = 0.0
    percent_imag: NonNegative = 0.0
    ppm_antifloat: Number = 1.0
    has_named_x = False
    named_pairs: frozenset[int] = frozenset()
    """The indices in `named_x` that the script has set."""
    given_pairs: frozenset[int] = frozenset()
    """The indices in `pair_x` whose values come from the script."""
    lacks_x = False
    """Whether it is or has a code that states no reactance."""
    heat_run: Mapping[str, str] = {}
    """The thermal properties that have been stated, as they are written."""

    on_thermal, on_n, on_m, on_flrise, on_hsrise = map(_of_heat_run, HEAT_RUN)
    on_conn, on_conns = _one("conn", _connection), _each("conn", _connection)
    on_kv, on_kvs = _one("kv", syntax.positive), _each("kv", syntax.positive)
    on_tap, on_taps = _one("tap", syntax.number), _each("tap", syntax.number)
    on_percent_r = _one("percent_r", syntax.number)
    on_percent_rs = _each("percent_r", syntax.number)
    on_kvas = _each("kva", syntax.positive)
    on_rneut, on_xneut = _one("rneut", syntax.number), _one("xneut", syntax.number)
    on_maxtap, on_mintap = _one("maxtap", syntax.number), _one("mintap", syntax.number)
    on_numtaps = _one("numtaps", syntax.integer)
    on_xhl, on_xht, on_xlt = map(_reactance, range(3))
    on_x12, on_x13, on_x23, on_xhx, on_xxt = on_xhl, on_xht, on_xlt, on_xhl, on_xlt

    def __init__(self, name: str, circuit: ScriptState) -> None:
        super().__init__(name, circuit)
        self.sides = [DssWinding(), DssWinding()]
        self.named_x = list(DEFAULT_X_PERCENT)
        self.pair_x = [7.0]

    @property
    def side(self) -> DssWinding:
        if self.wdg > len(self.sides):
            raise InputError(f"there are only {len(self.sides)} windings; set windings first.")
        return self.sides[self.wdg - 1]

    def on_windings(self, text: str) -> None:
        count = syntax.integer(text)
        if not 2 <= count <= MAX_WINDINGS:
            raise InputError(f"expected from 2 to the limit of {MAX_WINDINGS} windings.")
        pairs = count * (count - 1) // 2
        self.sides = [DssWinding() for _ in range(count)]
        self.pair_x = (self.pair_x + [30.0] * pairs)[:pairs]

    def on_kva(self, text: str) -> None:
        """Set the kVA of all windings if this is the first one or there are only two; else of this
        one."""
        for side in self.sides if self.wdg == 1 or len(self.sides) == 2 else [self.side]:
            side.assign("kva", syntax.positive(text))

    def on_percent_loadloss(self, text: str) -> None:
        for side in self.sides[:2]:
            side.assign("percent_r", syntax.number(text) / 2)

    def on_xscarray(self, text: str) -> None:
        self.pair_x = (self.numbers(text) + [0.0] * len(self.pair_x))[: len(self.pair_x)]
        self.lacks_x, self.given_pairs = False, frozenset(range(len(self.pair_x)))

    def finish(self) -> None:
        if self.has_named_x and len(self.sides) <= 3:
            self.pair_x, self.given_pairs = self.named_x[: len(self.pair_x)], self.named_pairs
        self.has_named_x = False


THERMAL = "thermal n m flrise hsrise %loadloss %noloadloss -normhkva -emerghkva"


class DssTransformerCode(Windings):
    KIND = "XfmrCode"
    PROPERTIES = f"""phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht
        xlt xscarray {THERMAL} maxtap mintap numtaps %imag ppm_antifloat %rs x12 x13 x23 -rdcohms
        -seasons -ratings like"""
    NOT_COPIED = "wdg has_named_x percent_imag ppm_antifloat"
    AFFECTS_FLOW = False
    lacks_x = True


class DssTransformer(Windings, CircuitElement):
    KIND = "Transformer"
    PROPERTIES = f"""phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps
        xhl xht xlt xscarray {THERMAL} -sub maxtap mintap numtaps -subname %imag ppm_antifloat %rs
        -bank xfmrcode xrconst x12 x13 x23 leadlag -wdgcurrents -core -rdcohms -seasons -ratings
        -normamps {RELIABILITY} {LAST}"""
    NOT_COPIED = "wdg has_named_x buses percent_imag ppm_antifloat leadlag core"
    PER_ELEMENT: ClassVar[tuple[str, ...]] = ("bus", "buses")
    NOT_COMPARED = "sides named_x pair_x heat_run"

    xrconst: Flag = False
    leadlag: Annotated[bool, _leads] = False
    """Whether the low side leads."""

    def __init__(self, name: str, circuit: ScriptState) -> None:
        super().__init__(name, circuit)
        self.buses: dict[int, Terminal] = {}

    def terminals(self) -> Sequence[Terminal]:
        return [self.terminal(self.buses.get(k), k + 1) for k in range(len(self.sides))]

    @classmethod
    def bus_names(cls, elements: Iterable[Any]) -> list[str]:
        return [
            (unit.buses.get(k) or unit.terminals()[k]).bus
            for unit in elements
            for k in range(len(unit.sides))
        ]

    def assign(self, pairs: Pairs) -> dict[str, Any]:
        self._leave_template()
        return super().assign(pairs)

    def set_tap(self, winding: int, tap: float) -> None:
        """Set the tap of a winding, counted from 0."""
        if tap != self.sides[winding].tap:
            self._leave_template()
            self.sides[winding].tap = tap

    def _leave_template(self) -> None:
        """Copy the lists that it shares with the other copies of a template, before any changes."""
        if self.template_id is not None:
            self.template_id = None
            self.sides, self.named_x = list(map(replace, self.sides)), self.named_x[:]

    @classmethod
    def own_values(cls, attributes: Sequence[str], words: list[list[str]]) -> dict[str, list[Any]]:
        columns = [syntax.column(syntax.terminal, column) for column in words]
        return {"buses": list(map(dict, map(enumerate, zip(*columns, strict=True))))}

    def count_own_values(self, assigned: dict[str, Any]) -> int:
        return len(self.buses) if list(self.buses) == list(range(len(self.buses))) else 0

    def on_bus(self, text: str) -> None:
        _ = self.side
        self.buses[self.wdg - 1] = syntax.terminal(text)

    def on_buses(self, text: str) -> None:
        self.buses.update(enumerate(map(syntax.terminal, syntax.items(text)[: len(self.sides)])))
        self.wdg = len(self.sides)

    def on_xfmrcode(self, text: str) -> None:
        code = self.other(DssTransformerCode, text)
        self.sides = list(map(replace, code.sides))
        self.named_x, self.pair_x, self.has_named_x = code.named_x[:], code.pair_x[:], False
        self.percent_noloadloss, self.percent_imag = code.percent_noloadloss, code.percent_imag
        self.stated, self.heat_run = {**self.stated, **code.stated}, code.heat_run
        self.phases, self.ppm_antifloat = code.phases, code.ppm_antifloat
        self.named_pairs, self.given_pairs = code.named_pairs, code.given_pairs
        self.lacks_x = code.lacks_x

    def takes_default(self, attribute: str) -> bool:
        if attribute not in _PAIRS:
            return any(attribute not in side.given for side in self.sides)
        # A pair that `windings` has added has 30 %, the default of the last, until one is named.
        pairs = {
            k if k == 0 or (k == 1 and x != DEFAULT_X_PERCENT[2]) else 2
            for k, x in enumerate(self.pair_x)
            if k not in self.given_pairs
        }
        return _PAIRS[attribute] in pairs

    def build(self, assembly: Assembly) -> Iterable[Element]:
        if any(side.conn == "s" for side in self.sides):
            raise InputError("only an AutoTrans has a series winding; write wye or delta.")
        if self.lacks_x:
            text = "its code states no xhl, so it has the documented 7 %; OpenDSS uses zero."
            assembly.warn_once(self, text)
        phases, terminals = self.phases, self.terminals()
        nodes = [
            self.with_open_nodes(k, terminal.conductors(phases, phases + 1))
            for k, terminal in enumerate(terminals)
        ]
        places = list(zip(self.sides, terminals, nodes, strict=True))
        if phases == 3 or (phases == 2 and all(side.conn == "y" for side in self.sides)):
            # With two phases, the third limb idles with both ends of its coils on the star points.
            windings = [
                self._winding(side, terminal.bus, lines[:3], lines[-1], 3 / phases)
                for side, terminal, lines in places
            ]
            group = self._group([side.kv for side in self.sides])
            yield self._record(assembly.name(Transformer, self), windings, group, 3 / phases)
            return
        for phase in range(phases):
            windings = []
            for side, terminal, lines in places:
                far = self.next_phase(phase) if side.conn == "d" and phases > 1 else phases
                ends = (lines[phase], lines[far])
                windings.append(self._coil(side, terminal.bus, ends, is_first=not phase))
            name = assembly.name(Transformer, self, f"_{phase + 1}" if phases > 1 else "")
            yield self._record(name, windings, None, 1 / phases)

    def wiring(self) -> Hashable | None:
        if self.opened or self.heat_run:
            return None
        return tuple([terminal.nodes for terminal in self.buses.values()])

    def shared_state(self) -> Hashable:
        return super().shared_state(), tuple(self.buses), *map(astuple, self.sides), *self.pair_x

    @classmethod
    def from_templates(
        cls, assembly: Assembly, elements: list[Any], templates: list[Template]
    ) -> list[Transformer]:
        models = [template.record for template in templates]
        pairs = zip(elements, models, strict=True)
        buses = [unit.buses[k].bus for unit, model in pairs for k in range(len(model.windings))]
        sides = iter(unchecked_copies([w for model in models for w in model.windings], bus=buses))
        windings = [tuple(islice(sides, len(model.windings))) for model in models]
        return unchecked_copies(models, name=[unit.name for unit in elements], windings=windings)

    @property
    def delta_step(self) -> int:
        """Whether the coil of a delta runs to the next phase (1) or to the one before (-1)."""
        first, second = self.sides[:2]
        if first.conn == second.conn or first.conn == "s":
            return 1
        high = first if first.kv >= second.kv else second
        return 1 if (high.conn == "y") != self.leadlag else -1

    def next_phase(self, phase: int) -> int:
        return (phase + self.delta_step) % max(self.phases, 3)

    def _group(self, kv: list[float]) -> str:
        high = kv.index(max(kv))
        hours = [self.delta_step if side.conn == "d" else 0 for side in self.sides]
        letters = [{"y": "yn", "d": "d", "s": "y"}[side.conn] for side in self.sides]
        return "".join(
            letter.upper() if k == high else f"{letter}{(hours[k] - hours[high]) % 12}"
            for k, letter in enumerate(letters)
        )

    def _grounding(self, side: DssWinding, star: str) -> tuple[float, float] | None:
        if side.conn != "y" or side.rneut < 0 or star == GROUND:
            return None
        if not (side.rneut or side.xneut):
            return SOLID_OHM, 0.0
        return side.rneut, side.xneut * self.circuit.options.frequency / self.basefreq

    def _rating(self, side: DssWinding, share: float) -> float | None:
        return None if side.kva == self.sides[0].kva else side.kva * share

    def _winding(
        self, side: DssWinding, bus: str, lines: tuple[str, ...], star: str, share: float = 1.0
    ) -> Winding:
        return Winding(
            bus=bus,
            kv=side.kv,
            conductors=None if lines == ("a", "b", "c") else packed(lines),
            neutral=star if side.conn == "y" and star != GROUND else None,
            grounding_ohm=self._grounding(side, star),
            tap=side.tap or SMALLEST_TAP,
            kva=self._rating(side, share),
        )

    def _coil(self, side: DssWinding, bus: str, ends: tuple[str, str], is_first: bool) -> Winding:
        return Winding(
            bus=bus,
            kv=side.kv / SQRT3 if side.conn == "y" and self.phases == 2 else side.kv,
            conductors=packed(ends),
            grounding_ohm=self._grounding(side, ends[1]) if is_first else None,
            tap=side.tap or SMALLEST_TAP,
            kva=self._rating(side, 1 / self.phases),
            antifloat_star=is_first and side.conn == "y",
        )

    def _pairs(self) -> tuple[list[float], list[float] | None]:
        """Return the reactance of each winding pair, and its resistance unless the windings' values
        apply."""
        if any(side.percent_r < 0 for side in self.sides):
            return self.pair_x, self._pair_r()
        return self.pair_x, None

    def _pair_r(self) -> list[float]:
        return [one.percent_r + other.percent_r for one, other in combinations(self.sides, 2)]

    def _record(
        self, name: str, windings: list[Winding], group: str | None, share: float
    ) -> Transformer:
        if min(self.pair_x) < 0:
            raise InputError(
                "the reactance between two of its windings (xhl, xht, xlt or xscarray) is "
                f"{min(self.pair_x):g} %; it cannot be negative."
            )
        kva, ratio = self.sides[0].kva * share, self.circuit.options.frequency / self.basefreq
        heating = ratio if self.xrconst else 1.0
        pair_x, pair_r = self._pairs()
        current = math.hypot(self.percent_noloadloss, self.percent_imag / ratio)
        return Transformer(
            name=name,
            windings=tuple(windings),
            group=group,
            kva=kva,
            x_percent=_one_or_all([x * ratio for x in pair_x]),
            r_percent=None if pair_r else tuple([side.percent_r * heating for side in self.sides]),
            load_loss_kw=_one_or_all([r * heating * kva / 100 for r in pair_r]) if pair_r else None,
            no_load_loss_kw=self.percent_noloadloss * kva / 100 if current else None,
            excitation_percent=current or None,
            core="bank" if group else None,
            magnetising_winding=2,
            antifloat_ppm=self.ppm_antifloat,
            thermal=self._thermal() if self.heat_run else None,
            constant_x_over_r=self.xrconst,
        )

    def _thermal(self) -> Thermal:
        """Return its heat-run data. OpenDSS does not use them, so a bad value must not stop other
        studies."""
        has_rise = not _DEFAULT_RISES.keys().isdisjoint(self.heat_run)
        record = Thermal(standard="ieee" if {"n", "m"} & self.heat_run.keys() else None)
        for name, text in {**(_DEFAULT_RISES if has_rise else {}), **self.heat_run}.items():
            field, factor = HEAT_RUN[name]
            if name not in self.heat_run:
                kind = "top-oil rise" if name == "flrise" else "hot-spot gradient"
                default = Caveat(
                    f"OpenDSS's default {kind} ({name}={text} K)", Study.AGEING, assumed=(kind,)
                )
                self.stated = {**self.stated, name: default}
            try:
                record = record.replace(**{field: factor * syntax.number(text)})
            except (InputError, ArithmeticError):
                words = f"{name}={text} is out of range, so ageing takes the typical value."
                self.stated = {**self.stated, name: warning(Study.AGEING, words)}
        return record


def _one_or_all(values: list[float]) -> float | tuple[float, ...]:
    return values[0] if len(values) == 1 else tuple(values)
