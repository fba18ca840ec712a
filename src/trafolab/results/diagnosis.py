"""The warnings of a result on its network: dead and floating sections, and implausible states."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from trafolab.equipment.arrester import Arrester
from trafolab.equipment.bus import Bus
from trafolab.equipment.controls import TapChanger
from trafolab.equipment.loads.load import Generator
from trafolab.equipment.motors.motor import Motor
from trafolab.equipment.motors.suspect_data import suspect_data
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.record import kind_of
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import NoSolutionError, suggestion
from trafolab.messages import listing, tr, trn
from trafolab.network.bases import base_volts, misfit_bases
from trafolab.network.caveats import grouped, implausibility_warnings
from trafolab.network.circuit import Circuit
from trafolab.network.clock_hours import clash_warnings
from trafolab.network.ferroresonance_risk import ferroresonance_warnings
from trafolab.network.network import Network
from trafolab.network.nodes import Nodes
from trafolab.network.open_conductors import open_conductors
from trafolab.network.sized_lines import sized_lines
from trafolab.numerics import ties
from trafolab.numerics.arrays import Flags, Reals
from trafolab.numerics.null_space import components
from trafolab.results.state_tables import StateTables
from trafolab.solvers.generators import voltage_holders
from trafolab.solvers.solve import legs_without_return, no_return_message

_MOST_SECTIONS = 8
_HIGHEST_PU_TO_GROUND = 2.5
_LOAD_KV = "kv is line to line, except for a single leg, where it is the leg's own."
_SUPPLY_KV = "Its kv suits its bus, so look at the wiring, ratios and taps of what supplies it."


def structural_warnings(circuit: Circuit) -> list[str]:
    """Return the warnings that follow from the topology and the data, before solving."""
    nodes, loads = circuit.nodes, circuit.loads
    warnings = [*circuit.network.warnings, *implausibility_warnings(circuit.network)]
    warnings += [*_spelling_warnings(nodes), *_motor_warnings(circuit.network)]
    if (dead := circuit.is_dead & (nodes.bus > 0)).any():
        padded = np.append(dead, False)
        unserved = circuit.names_of(loads.owner[padded[circuit.leg_sites].any(axis=0)])
        template = "Dead section, which no source reaches: {places}."
        if unserved:
            template = "Dead section, which no source reaches: {places}. Not served: {names}."
        warnings.append(tr(template, places=_places(nodes, dead), names=unserved))
    if (fed_back := circuit.is_cut_off & ~circuit.is_dead & nodes.is_phase).any():
        template = (
            "Cut off from the source, but fed through loads from other phases: {places}. "
            "Loads there that have no limits count as impedances."
        )
        warnings.append(tr(template, places=_places(nodes, fed_back)))
    floating = circuit.grounding.is_floating & ~circuit.is_dead & (nodes.bus > 0)
    if (floating & ~nodes.is_device_star).any():
        section = components(circuit.grounding.floating.T)
        labels = np.unique(section[floating & ~nodes.is_device_star])
        places = [
            _places(nodes, floating & (section == label)) for label in labels[:_MOST_SECTIONS]
        ]
        if len(labels) > _MOST_SECTIONS:
            places.append(tr("and {count} more", count=len(labels) - _MOST_SECTIONS))
        warnings.append(
            trn(
                "Floating section, with no path to ground but stray capacitance: {places}. "
                "Use line-to-line voltages there.",
                "Floating sections, with no path to ground but stray capacitance: {places}. "
                "Use line-to-line voltages there.",
                len(labels),
                places="; ".join(places),
            )
        )
    if (stranded := legs_without_return(circuit)).any():
        template = "{cause}; the loads alone set its voltages to ground."
        warnings.append(tr(template, cause=no_return_message(circuit, stranded)))
    warnings += [*ferroresonance_warnings(circuit), *_tap_warnings(circuit.network)]
    if unused := [
        b.name for b in circuit.network.all(Bus) if b.kv and b.name not in nodes.bus_numbers
    ]:
        hint = suggestion(unused[0], nodes.buses[1:])
        template = "No element is connected to bus {names}, so its kv is not used.{hint}"
        warnings.append(tr(template, names=listing(unused), hint=hint))
    return warnings


def _spelling_warnings(nodes: Nodes) -> list[str]:
    counts = Counter(map(str.lower, nodes.buses))
    if len(counts) == len(nodes.buses):
        return []
    alike = sorted((bus for bus in nodes.buses if counts[bus.lower()] > 1), key=str.lower)
    template = "The buses {names} differ only in case, and are not joined. Spell each one way."
    return [tr(template, names=listing(map(repr, alike), most=6))]


def _motor_warnings(network: Network) -> list[str]:
    hz = network.frequency_hz
    remarks = ((text, motor) for motor in network.all(Motor) for text in suspect_data(motor, hz))
    return grouped(remarks, network._place)


def _tap_warnings(network: Network) -> list[str]:
    moved = {changer.transformer for changer in network.all(TapChanger)}
    odd = [
        network._place(unit)
        for unit in network.all(Transformer)
        for winding in unit.windings
        if winding.tap != 1 and unit.name not in moved
        if not 0.5 <= np.min(winding.tap) <= np.max(winding.tap) <= 1.5
    ]
    template = (
        "{names}: a tap lies outside 0.5 to 1.5. It multiplies the turns, so −2.5 % is 0.975."
    )
    return [tr(template, names=listing(odd, most=3))] if odd else []


def solution_warnings(state: StateTables) -> list[str]:
    """Return warnings of a solution that satisfies the equations but is not a plausible state."""
    circuit, warnings = state.circuit, []
    pu = state.pu_to_ground * circuit.nodes.is_phase
    if pu.max() > _HIGHEST_PU_TO_GROUND:
        template = (
            "{node} is {pu:.3g} pu above ground. Look for a wrong kv or tap, or for regulators or other "
            "grounded-wye devices on a section that has no source of ground; regulators there belong "
            "in delta."
        )
        warnings.append(tr(template, node=state.node_name(ties.largest(pu)), pu=pu.max()))
    for position, generator in voltage_holders(circuit).items():
        kva = abs(state.va[circuit.loads.owner == position].sum()) / 1e3
        if generator.kva and kva > 1.01 * generator.kva:
            template = (
                "{name} needs {kva:,.0f} kVA to hold its voltage, and is rated {rating:,g}. "
                "Give min_kvar and max_kvar."
            )
            name = circuit.network._place(generator)
            warnings.append(tr(template, name=name, kva=kva, rating=generator.kva))
    return warnings


def no_load_warnings(circuit: Circuit) -> list[str]:
    """Return warnings of vector groups that clash, or else of wrong bases and rated voltages."""
    return clash_warnings(circuit) or [
        *misfit_bases(circuit),
        *_rating_warnings(circuit),
        *_arrester_warnings(circuit),
        *_voltage_class_warnings(circuit),
    ]


def _voltage_class_warnings(circuit: Circuit) -> Iterator[str]:
    """Warn of lines whose size names a voltage class below the voltage of their bus."""
    if not (lines := sized_lines(circuit.network)):
        return
    nodes, too_low = circuit.nodes, dict[tuple[str, float], list[str]]()
    bus_kv = SQRT3 * base_volts(circuit, circuit.no_load[: len(nodes)]) / 1e3
    for line, sized in lines:
        if (kv := bus_kv[nodes.bus_numbers.get(line.from_bus, 0)]) > 1.001 * sized.highest_kv:
            too_low.setdefault((line.code, kv), []).append(circuit.network._place(line))
    template = "{names}: the voltage class of '{code}' is below the {kv:.3g} kV of its bus."
    for (code, kv), names in too_low.items():
        yield tr(template, names=listing(names, most=3), code=code, kv=kv)


def _arrester_warnings(circuit: Circuit) -> Iterator[str]:
    """Warn of arresters that would conduct at the normal voltage, or never."""
    nodes, volts = circuit.nodes, np.append(circuit.no_load[: len(circuit.nodes)], 0)
    for arrester in circuit.network.all(Arrester):
        ends = [nodes.find(arrester.bus, name) for name in (*arrester.conductors, arrester.neutral)]
        kv = np.abs(volts[ends[:-1]] - volts[ends[-1]]).max() / 1e3
        if nodes.is_phase[ends[:-1]].all() and kv and not kv < arrester.rated_kv < 10 * kv:
            template = (
                "{name}: rated_kv = {rated:g} does not suit the {kv:.3g} kV across it; a rating is "
                "usually 1.25 to 2.2 times that."
            )
            name = circuit.network._place(arrester)
            yield tr(template, name=name, rated=arrester.rated_kv, kv=kv)


def _rating_warnings(circuit: Circuit) -> list[str]:
    """Warn of loads whose rated voltage is not the one that they get, and say which is at fault."""
    loads, nodes, cut_off = circuit.loads, circuit.nodes, np.append(circuit.is_cut_off, False)
    ratio = np.abs(circuit.legs @ circuit.no_load) / loads.volts
    sites = circuit.leg_sites
    misfit = _is_far(ratio) & ~cut_off[sites].any(axis=0)
    if not misfit.any():
        return []
    # The matrix holds some of the loads, and a lost neutral follows them.
    unloaded = circuit.with_fixed_legs(np.zeros(len(ratio), complex))
    with suppress(NoSolutionError):
        ratio = (
            np.abs(circuit.legs @ unloaded.with_floating_voltages(unloaded.no_load)) / loads.volts
        )
    is_phase = np.append(nodes.is_phase, False)
    bases = base_volts(circuit, circuit.no_load[: len(nodes)])
    usual = bases[nodes.bus[sites.max(axis=0)]]
    usual *= np.where(is_phase[loads.start] & is_phase[loads.end], SQRT3, 1)
    misfit &= _is_far(ratio)
    is_wrong_kv = _is_far(usual / loads.volts)
    supply_advice = f"{tr(_SUPPLY_KV)} {open_conductors(circuit.network)}".strip()
    if (ratio[misfit] > 1).all() and any(g.voltage_pu for g in circuit.network.all(Generator)):
        supply_advice = tr(
            "That is without the generators that hold a voltage. If they absorb the charging of long "
            "lines, it is to be expected. Otherwise look at the ratios and taps of what supplies it."
        )
    template = "{names}: the voltage is {ratio:.2f} times the rated one even without load. {advice}"
    return [
        tr(template, names=circuit.names_of(loads.owner[legs]), ratio=ratio[legs][0], advice=advice)
        for legs, advice in (
            (misfit & is_wrong_kv, tr(_LOAD_KV)),
            (misfit & ~is_wrong_kv, supply_advice),
        )
        if legs.any()
    ]


def _is_far(ratio: Reals) -> Flags:
    return np.asarray((ratio < 0.7) | (ratio > 1.4))


def inventory(circuit: Circuit) -> list[tuple[str, str]]:
    """Return (label, value) for the description, the size and the elements of a network."""
    network, nodes = circuit.network, circuit.nodes
    counts = Counter(kind_of(type(element)).replace("_", " ") for element in circuit.elements)
    buses = trn("{count:,} bus", "{count:,} buses", len(nodes.buses) - 1)
    size = f"{buses}, {trn('{count:,} node', '{count:,} nodes', len(nodes.visible))}"
    return [
        *([(tr("Description"), network.description)] if network.description else []),
        (tr("Network"), f"{size}, {network.frequency_hz:g} Hz"),
        (tr("Elements"), ", ".join(f"{kind}: {count}" for kind, count in counts.items())),
    ]


def _places(nodes: Nodes, which: Flags) -> str:
    """Name whole buses by their name, and single conductors as bus.conductor."""
    whole = np.bincount(nodes.bus, ~which) == 0
    return listing(
        nodes.names[k][0] if whole[nodes.bus[k]] else ".".join(nodes.names[k])
        for k in np.flatnonzero(which)
    )
