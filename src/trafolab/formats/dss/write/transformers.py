"""Transformers, banks and regulators as OpenDSS transformers.

OpenDSS has wyes and deltas. Any other wiring is written as one single-phase unit for each limb,
with a winding for each coil on it.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.controls import TapChanger, VoltageRelay
from trafolab.equipment.parts import GROUND, Element, Node
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.model import TransformerModel
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.equipment.transformers.thermal import constants_of
from trafolab.equipment.transformers.transformer import MAX_WINDINGS, Transformer, Winding
from trafolab.equipment.transformers.wiring import STAR
from trafolab.errors import InputError
from trafolab.formats.dss.read.elements.transformers import HEAT_RUN, SMALLEST_TAP
from trafolab.formats.dss.write.script import TINY_OHM, Script
from trafolab.network.network import key_of

_INNER_NODES = ("11", "12", "13")
"""The nodes of a bus inside a transformer. They are not phases, so no study checks or faults them."""
_NO_CORE_PU = 1e12
"""Represents the infinite impedance of a core that draws no current."""
_MOST_SEQUENCE_RATIO = 3e4
"""With a larger ratio of Z1 to Z0, OpenDSS's reactor loses more of its Z0 than this adds to its current."""


class ScriptWinding(NamedTuple):
    """A winding of the script."""

    bus: str
    nodes: tuple[Node, ...]
    conn: str
    kv: float
    kva: float
    """Its rating on one limb. That of the first winding is the base of every percentage."""
    tap: float = 1.0
    number: int = -1
    """The winding of the record that it belongs to, counted from 0."""


Written = list[tuple[str, list[ScriptWinding]]]
"""The "Transformer.name" and the windings of each unit that an element became."""


def write_transformer(script: Script, unit: Transformer) -> Written:
    if any(0 in np.atleast_1d(winding.tap) for winding in unit.windings):
        taps = [np.where(np.equal(w.tap, 0), SMALLEST_TAP, w.tap) for w in unit.windings]
        unit = unit.replace(
            windings=[w.replace(tap=tap) for w, tap in zip(unit.windings, taps, strict=True)]
        )
    model = unit._model()
    if model.zero_sequence.leakage_factor != 1 or model.zero_sequence.extra_leakage is not None:
        script.warn(unit, "its zero-sequence leakage is written as that of the positive sequence.")
    if unit.z0_star_percent and any(side.letter == "z" for side in model.connections):
        unit = unit.replace(z0_star_percent=None)
        model = unit._model()
    if unit.tap_tests:
        script.warn(
            unit, "its impedance is written for the present tap, and will not follow the tap."
        )
    limbs = [_coils(unit, model, limb) for limb in range(model.phases)]
    if model.has_buried_delta:
        bus = script.internal_bus(f"{unit.name}_delta")
        corners = [unit._node((len(unit.windings), str(k)), model) for k in range(3)]
        names = dict(zip(corners, ((bus, end) for end in (GROUND, *_INNER_NODES[1:])), strict=True))
        for coils in limbs:
            coils[-1] = coils[-1]._replace(
                bus=bus, nodes=tuple(map(names.__getitem__, coils[-1].nodes))
            )
    shunts = _core(script, unit, model, limbs)
    if (count := len(limbs[0])) > MAX_WINDINGS:
        raise InputError(
            f"{unit.label} needs {count} windings in a script; the limit is {MAX_WINDINGS}."
        )
    is_native = unit.magnetising_winding is None
    shunts["ppm_antifloat"] = unit.antifloat_ppm or script.antifloat_ppm * is_native
    others = _heat_run(script, unit) | {"xrconst": unit.constant_x_over_r or None}
    orders = [_order(unit, coils) for coils in limbs]
    limbs = [[coils[k] for k in order] for coils, order in zip(limbs, orders, strict=True)]

    def data(limb: int) -> dict[str, Any]:
        """The halves of a zigzag do not come in the same order on every limb."""
        pairs = _pair_impedances(unit, model, limb)[np.ix_(orders[limb], orders[limb])]
        ratio = limbs[limb][0].kva * model.phases / unit.kva
        rebased = {name: share / ratio for name, share in shunts.items()}
        return _impedance_data(script, unit, pairs * ratio) | rebased | others

    if model.phases == 3 and (whole := _three_phase(limbs)):
        sides, leads = whole
        properties = data(0) | {"leadlag": "lead" if leads else None}
        units = [(_new(script, unit, "", sides, properties), sides)]
    else:
        units = []
        for limb, sides in enumerate(limbs):
            suffix = f"_{limb + 1}" if model.phases > 1 else ""
            units.append((_new(script, unit, suffix, sides, data(limb)), sides))
    if len(units) == 1:
        script.terminals[key_of(unit)] = units[0][0], [side.bus for side in units[0][1]]
    _grounding(script, unit, unit.windings, unit._star)
    return units


def _heat_run(script: Script, unit: Transformer) -> dict[str, Any]:
    """Return the thermal properties that a script can express, and warn of the rest."""
    if unit.thermal is None and unit.cooling_stages is None:
        return {}
    if unit.cooling_stages and len(unit.cooling_stages) > 1:
        script.warn(unit, "a script cannot hold its cooling_stages; only the top one is written.")
    given, constants = unit._tank().given(), constants_of(unit._tank(), None)[0]
    given.pop("heat_run_loss_kw", None)  # The rise is written as that at the rated loss.
    is_ieee = given.pop("standard", None) == "ieee"
    names = [name for name, (field, _) in HEAT_RUN.items() if field in given]
    names += ["n", "m"] if is_ieee else []
    names += ["flrise", "hsrise"] if any("rise" in name for name in names) else []
    if lost := given.keys() - {field for field, _ in HEAT_RUN.values()}:
        script.warn(unit, f"a script cannot hold its thermal data {', '.join(sorted(lost))}.")
    if not is_ieee and {"n", "m"} & set(names):
        script.warn(unit, "its thermal exponents are written as those of IEEE's model.")
    return {name: getattr(constants, HEAT_RUN[name][0]) / HEAT_RUN[name][1] for name in names}


def _coils(unit: Transformer, model: TransformerModel, limb: int) -> list[ScriptWinding]:
    """Return the coils on a limb. OpenDSS adds its extra shunt only to one that ends at a star
    point."""
    is_auto = any(connection.letter == "a" for connection in model.connections)
    sides = []
    for coil, rated in zip(model.coils, unit._rated_coils(), strict=True):
        if coil.limb != limb:
            continue
        number = coil.start[0] if coil.start[1] != STAR else coil.end[0]
        is_buried = number == len(unit.windings)
        winding = unit.windings[0 if is_buried else number]
        tap = 1.0 if is_auto or is_buried or isinstance(winding.tap, tuple) else winding.tap
        ends = unit._node(coil.start, model), unit._node(coil.end, model)
        kv = coil.turns / tap / 1e3
        has_star = coil.end[1] == STAR and winding.antifloat_star
        conn = "wye" if has_star and not limb else "delta"
        nodes, kva = ends if kv > 0 else ends[::-1], abs(kv) * rated.amps * rated.rating
        sides.append(ScriptWinding(winding.bus, nodes, conn, abs(kv), kva, tap, number))
    return sides


def _order(unit: Transformer, coils: list[ScriptWinding]) -> list[int]:
    """Return the order in which to write a limb's coils. OpenDSS magnetises the second winding."""
    order = list(range(len(coils)))
    if unit.magnetising_winding is not None:
        mine = [k for k in order if coils[k].number == unit.magnetising_winding - 1]
        order.insert(1, order.pop(max(mine, key=lambda k: coils[k].kv)))
    return order


def _pair_impedances(unit: Transformer, model: TransformerModel, limb: int) -> Any:
    """Return the per-unit impedance between each pair of coils on a limb. A magnetised core counts
    as an extra, last coil."""
    turns = np.array([coil.turns for coil in model.coils])
    limbs = np.array([coil.limb for coil in model.coils])
    ohms = model.branches[0].matrix
    has_core = len(ohms) == len(turns)
    if not has_core:
        # The branches are the coils of each limb, measured against the one with the most turns.
        kept = np.ones(len(turns), bool)
        for each in range(model.phases):
            kept[np.argmax(np.abs(turns) * (limbs == each))] = False
        ohms = np.zeros((len(turns), len(turns)), complex)
        ohms[np.ix_(kept, kept)] = model.branches[0].matrix
    per_unit = ohms / np.outer(turns, turns) * 1e3 * unit.kva / model.phases
    block = per_unit[np.ix_(limbs == limb, limbs == limb)]
    if model.phases == 3 and model.zero_sequence.leakage_factor != 1:
        block = block * 3 / (2 + model.zero_sequence.leakage_factor)
    across = np.zeros(block.shape, complex)
    if model.zero_sequence.extra_leakage is not None:
        across = per_unit[np.ix_(limbs == limb, limbs == (limb + 1) % 3)]
    positive, zero = (
        np.add.outer(padded.diagonal(), padded.diagonal()) - 2 * padded
        for padded in (np.pad(block + k * across, (0, int(has_core))) for k in (-1, 2))
    )
    if model.has_buried_delta:  # It carries only zero sequence, so it keeps those impedances.
        delta = len(block) - 1
        positive[delta] = positive[:, delta] = zero[delta]
    return positive


def _core(
    script: Script, unit: Transformer, model: TransformerModel, limbs: list[list[ScriptWinding]]
) -> dict[str, Any]:
    """Return the magnetising properties. A branch inside the leakage becomes a reactor on an extra
    winding."""
    positive, zero = complex(model.circuit.magnetising), complex(model.zero_sequence.magnetising)
    if len(model.branches[0].matrix) < len(model.coils):
        if zero != positive and model.phases == 3:
            script.warn(unit, "the zero-sequence path of its core is left out.")
        if not positive:
            return {}
        return {"percent_noloadloss": 100 * positive.real, "percent_imag": -100 * positive.imag}
    bus, volts = script.internal_bus(f"{unit.name}_core"), 1e3
    script.internal_kv[bus] = 3**0.5 * volts / 1e3
    nodes = [(bus, _INNER_NODES[limb]) for limb in range(model.phases)]
    for coils, node in zip(limbs, nodes, strict=True):
        coils.append(ScriptWinding(bus, (node, (bus, GROUND)), "wye", volts / 1e3, coils[0].kva))
    base = volts**2 * model.phases / (1e3 * unit.kva)
    z1, z0 = (base / y if y else base * _NO_CORE_PU * 1j for y in (positive, zero))
    if zero and not positive:
        z1 = 1j * _MOST_SEQUENCE_RATIO * abs(z0)
    # Its far end is named after another bus, so that OpenDSS counts its power as a loss.
    ends = script.ends([(node, (unit.windings[0].bus, GROUND)) for node in nodes])
    ohms = {"z1": z1, "z0": z0} if model.phases == 3 else {"z": z1}
    script.new("Reactor", unit, "_core", **ends, **ohms)
    return {}


def _impedance_data(script: Script, unit: Element, pairs: Any) -> dict[str, Any]:
    """Return a reactance for each pair of windings and a resistance for each winding, as OpenDSS
    needs."""
    places = list(combinations(range(len(pairs)), 2))
    percent = 100 * np.array([pairs[place] for place in places])
    members = np.array([[k in place for k in range(len(pairs))] for place in places], float)
    resistance = np.linalg.lstsq(members, percent.real, rcond=None)[0].round(12)
    if not np.allclose(members @ resistance, percent.real, rtol=1e-6, atol=1e-9):
        script.warn(unit, "its resistances between windings are fitted with one per winding.")
    reactance = np.where(np.abs(percent.imag) < 1e-9, 1e-9, percent.imag)
    return {"percent_rs": resistance.tolist(), "xscarray": reactance.tolist()}


def _three_phase(limbs: list[list[ScriptWinding]]) -> tuple[list[ScriptWinding], bool] | None:
    """Return the windings of a three-phase unit and whether it leads, or None if the coils form
    none."""
    for ordered in (limbs, [limbs[0], limbs[2], limbs[1]]):
        sides, steps = [], set()
        for coils in zip(*ordered, strict=True):
            starts, ends = zip(*(coil.nodes for coil in coils), strict=True)
            first = coils[0]
            if len({(coil.number, coil.kv, coil.tap) for coil in coils}) > 1:
                return None
            if any(bus != first.bus for bus, _ in starts + ends):
                return None
            if len(set(ends)) == 1:
                nodes = (*starts, ends[0])
                sides.append(first._replace(nodes=nodes, conn="wye", kv=SQRT3 * first.kv))
            elif ends in (starts[1:] + starts[:1], starts[2:] + starts[:2]):
                steps.add(1 if ends[0] == starts[1] else -1)
                sides.append(first._replace(nodes=starts, conn="delta"))
            else:
                return None
        one, other = sides[:2]
        high = one if one.kv >= other.kv else other
        if one.conn != other.conn and len(steps) == 1:
            return sides, (high.conn == "wye") != (steps == {1})
        if steps <= {1}:
            return sides, False
    return None


def _new(
    script: Script, unit: Element, suffix: str, sides: Sequence[ScriptWinding], data: dict[str, Any]
) -> str:
    """Define a transformer. It has three phases if its windings have more than two nodes."""
    phases = 3 if len(sides[0].nodes) > 2 else 1
    return script.new(
        "Transformer",
        unit,
        suffix,
        phases=phases,
        windings=len(sides),
        buses=[script.bus(side.bus, side.nodes) for side in sides],
        conns=[side.conn for side in sides],
        kvs=[side.kv for side in sides],
        kvas=[phases * side.kva for side in sides],
        taps=[side.tap for side in sides] if any(side.tap != 1 for side in sides) else None,
        **data,
    )


def _grounding(
    script: Script, element: Element, windings: Sequence[Winding], star: Callable[[int], Node]
) -> None:
    for number, winding in enumerate(windings):
        if winding.grounding_ohm is not None:
            ends = script.ends([(star(number), (windings[number - 1].bus, GROUND))])
            ohms = complex(*winding.grounding_ohm) or complex(TINY_OHM)
            script.new("Reactor", element, f"_neutral{number + 1}", **ends, z=ohms)


def write_bank(script: Script, bank: Bank) -> Written:
    units = [made for unit in bank._transformers() for made in write_transformer(script, unit)]
    _grounding(script, bank, bank.windings, bank._star)
    return units


def write_tap_changer(script: Script, changer: TapChanger, units: Written) -> None:
    """Write a RegControl. A tap changer without a relay becomes a control that cannot move."""
    if len(units) > 1 and changer.relay is not None:
        script.warn(changer, "each of its single-phase units gets a separate control.")
    for count, (name, sides) in enumerate(units, 1):
        tapped, sensed = (
            [k for k, side in enumerate(sides, 1) if side.number == winding - 1]
            for winding in (changer.winding, changer.sensed_winding or changer.winding)
        )
        if len(tapped) != 1 or len(sensed) != 1:
            script.warn(changer, "it is left out, since its winding has several coils on a limb.")
            return
        limits = {"maxtap": changer.max_tap, "mintap": changer.min_tap, "numtaps": changer.steps}
        script.add(f"Edit {name}", wdg=tapped[0], **limits)
        script.new(
            "RegControl",
            changer,
            f"_{count}" if len(units) > 1 else "",
            transformer=name.partition(".")[2],
            winding=sensed[0],
            tapwinding=tapped[0],
            **_relay(script, changer.relay, sides[sensed[0] - 1], changer.sensed_phase),
        )


def _relay(
    script: Script, relay: VoltageRelay | None, side: ScriptWinding, phase: int | str
) -> dict[str, Any]:
    if relay is None:
        return {"maxtapchange": 0}
    is_three_phase, remote = len(side.nodes) > 2, None
    if relay.bus is not None:
        named = [conductor for _, conductor in side.nodes]
        if relay.conductors and isinstance(phase, int):
            named[: len(relay.conductors)], phase = relay.conductors, 1
            named[2:3] = named[1:2] * is_three_phase
        remote = script.bus(relay.bus, [(relay.bus, conductor) for conductor in named])
    return _reverse(relay) | {
        "vreg": relay.volts,
        "band": relay.band_volts,
        "ptratio": relay.pt_ratio,
        "ctprim": relay.ct_amps,
        "r": relay.r_volts or None,
        "x": relay.x_volts or None,
        "ldc_z": relay.z_volts or None,
        "vlimit": relay.limit_volts,
        "bus": remote,
        "ptphase": phase if is_three_phase and phase != 1 else None,
        "delay": relay.delay_s,
        "tapdelay": relay.tap_delay_s,
        "maxtapchange": relay.max_steps,
    }


def _reverse(relay: VoltageRelay) -> dict[str, Any]:
    if (reverse := relay.reverse) is None:
        return {}
    return {
        "cogen" if reverse.holds == "output" else "reversible": True,
        "revneutral": reverse.holds == "neutral",
        "revthreshold": reverse.threshold_kw,
        "revdelay": 0,
        "revvreg": reverse.volts or relay.volts,
        "revband": reverse.band_volts or relay.band_volts,
        "revr": reverse.r_volts,
        "revx": reverse.x_volts,
        "rev_z": reverse.z_volts,
    }


def write_regulator(script: Script, regulator: Regulator, volts: Callable[[Node], complex]) -> None:
    """Write each unit as two windings, tapped on the side of its series coil. `volts` are no-load
    values."""
    units, step = regulator._units(), regulator.step_percent / 100
    is_closed, is_type_a = regulator.connection == "closed-delta", regulator.type == "A"
    tapped, limbs = int(is_type_a), []
    kv = max(abs(volts(unit.source) - volts(unit.common_in)) for unit in units) / 1e3 or 1.0
    if isinstance(first := regulator._each("relay")[0], VoltageRelay) and first.bus is None:
        # OpenDSS sizes each move from the rated voltage, and trafolab from the set point.
        kv = first.volts * first.pt_ratio / 1e3
    kva = kv * (regulator.amps or 1000.0)
    series, inputs = complex(*regulator.z_ohm), [unit.source for unit in units]
    if series and regulator.relay and not is_type_a:
        # In OpenDSS, the ohms on the side of a tap would change with each move of the control.
        inner = script.internal_bus(f"{regulator.name}_input")
        inputs = [(inner, conductor) for _, conductor in inputs]
        ends = script.ends([(unit.source, node) for unit, node in zip(units, inputs, strict=True)])
        script.new("Reactor", regulator, "_z", **ends, r=series.real, x=series.imag)
        series = 0j
    for unit, node, position in zip(units, inputs, regulator._positions, strict=True):
        common = unit.common_in if is_type_a else unit.common_out
        source = (node, common if is_closed else unit.common_in)
        load = (unit.load, common if is_closed else unit.common_out)
        sides = [
            ScriptWinding(node[0], source, "wye", kv, kva),
            ScriptWinding(regulator.to_bus, load, "wye", kv, kva),
        ]
        if not is_closed and regulator.connection != "wye":
            sides = [side._replace(conn="delta") for side in sides]
        if regulator.connection == "wye":
            sides[1] = sides[1]._replace(nodes=(unit.load, (regulator.to_bus, regulator.neutral)))
        sides[tapped] = sides[tapped]._replace(tap=1 + position * (step if is_type_a else -step))
        limbs.append(sides)
    whole = _three_phase(limbs) if regulator.ganged and len(limbs) == 3 else None
    if regulator.relay and regulator.ganged and len(limbs) > 1 and not whole:
        script.warn(regulator, "each of its units gets a separate control.")
    if regulator.relay and is_closed and is_type_a:
        script.warn(regulator, "its relays sense up to the source side of the next phase.")
    for k, sides in enumerate([whole[0]] if whole else limbs):
        suffix = "" if whole or len(units) == 1 else f"_{units[k].name}"
        ohms = series + 1j * TINY_OHM * (not series.imag)
        percent = ohms * kva / (10 * (kv * sides[tapped].tap) ** 2)
        reach = regulator.max_position * step
        data = {
            "xhl": percent.imag,
            "percent_loadloss": percent.real,
            "ppm_antifloat": 0,
            "wdg": tapped + 1,
            "maxtap": 1 + reach,
            "mintap": 1 - reach,
            "numtaps": 2 * regulator.max_position,
        }
        name = _new(script, regulator, suffix, sides, data)
        relay = regulator.relay[k] if isinstance(regulator.relay, tuple) else regulator.relay
        settings = _relay(script, relay, sides[1], 1)
        place = {"transformer": name.partition(".")[2], "winding": 2, "tapwinding": tapped + 1}
        script.new("RegControl", regulator, suffix, **place, **settings)
    if not is_type_a:
        script.warn(regulator, "type B has its taps on the source side, so positions change sign.")
    through = regulator.conductors[1] if regulator.connection == "open-delta" else regulator.neutral
    if through != GROUND:
        buses = (regulator.from_bus, regulator.to_bus)
        script.jumper(f"{regulator.name}_common", *((bus, (bus, through)) for bus in buses))
