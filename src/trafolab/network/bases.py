"""The base voltage of each bus, and the service voltage of each phase."""

import math

import numpy as np

from trafolab.equipment.bus import Bus
from trafolab.equipment.parts import PHASES, Element
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.messages import listing, tr
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.numerics.null_space import components, selection

_MOST_BASE_RATIO = 1.15
"""A 433 V winding on a 380 V system lies within this, and 480 V on 400 V does not."""
_MOST_SAME_BASE_RATIO = 1.1
"""220 V and 240 V are bases of one kind of system, and 208 V and 240 V are not."""
_DEAD_MISFIT = 1e3
"""The misfit of a rating at a dead bus. It is larger than that of any rating at a live bus."""


def base_volts(circuit: Circuit, no_load_volts: Complexes) -> Reals:
    """Return the line-to-neutral base voltage of each bus, or NaN for a dead bus without a rating.

    A `Bus` record has priority, and then the network's `voltage_bases_kv`. Otherwise the base is a
    rating of the sources and windings that lines connect to the bus: the one nearest to the no-load
    voltage or, if all are dead, the one that matches their wiring.
    """
    nodes = circuit.nodes
    level = bus_levels(circuit, no_load_volts)
    if circuit.network.voltage_bases_kv:
        choices = 1e3 * np.array(circuit.network.voltage_bases_kv) / SQRT3
        nearest = choices[np.abs(level[:, None] / choices - 1).argmin(axis=1)]
        bases = np.where(level > 0, nearest, np.nan)
        if np.isnan(bases[1:]).any():
            bases = np.where(level > 0, bases, _zone_ratings(circuit, level))
    else:
        bases = _zone_ratings(circuit, level)
    for bus in circuit.network.all(Bus):
        if bus.kv is not None and bus.name in nodes.bus_numbers:
            bases[nodes.bus_numbers[bus.name]] = 1e3 * bus.kv / SQRT3
    return bases


def misfit_bases(circuit: Circuit) -> list[str]:
    """Return a message for each given base that suits neither the ratings nor the voltage of its buses."""
    nodes, network = circuit.nodes, circuit.network
    if not (network.voltage_bases_kv or any(bus.kv for bus in network.all(Bus))):
        return []
    volts = circuit.no_load[: len(nodes)]
    bases, level = base_volts(circuit, volts), bus_levels(circuit, volts)
    is_live = np.bincount(nodes.bus, nodes.is_phase & ~circuit.is_cut_off, len(level)) > 0
    if not (is_far := is_live & (level > 0) & differ(level, bases, _MOST_BASE_RATIO)).any():
        return []
    rated = _zone_ratings(circuit, level)
    return base_messages(circuit, is_far & differ(rated, bases, _MOST_BASE_RATIO), bases, rated)


def differ(first: Reals, second: Reals, ratio: float) -> Flags:
    return np.asarray((first > ratio * second) | (second > ratio * first))


def base_messages(circuit: Circuit, which: Flags, bases: Reals, supplied: Reals) -> list[str]:
    """Return what is wrong with the bases of some buses, and the remedy."""
    given = {bus.name for bus in circuit.network.all(Bus) if bus.kv}
    groups: dict[tuple[bool, str, str], list[str]] = {}
    for k in np.flatnonzero(which[1:]) + 1:
        name = circuit.nodes.buses[k]
        base, kv = (f"{SQRT3 * volts[k] / 1e3:.4g}" for volts in (bases, supplied))
        groups.setdefault((name in given, base, kv), []).append(name)
    of_bus = (
        "Bus {names} has kv = {base}, but its supply gives {kv} kV from line to line. Correct its kv, "
        "or the kv of the winding or the source."
    )
    of_list = (
        "Bus {names} takes {base} kV as the nearest of voltage_bases_kv, but its supply gives {kv} kV "
        "from line to line. Add its nominal voltage to voltage_bases_kv, or give the bus its kv."
    )
    return [
        tr(of_bus if is_given else of_list, names=listing(names, most=3), base=base, kv=kv)
        for (is_given, base, kv), names in groups.items()
    ]


def buses_without_base(circuit: Circuit) -> Flags:
    """Return the buses whose base is neither given nor a rating, as in a deck of ATP.

    For those, `base_volts` gives the voltage of a source, or else the voltage without load.
    """
    network = circuit.network
    if network.voltage_bases_kv or not network._has_unrated_elements:
        return np.zeros(len(circuit.nodes.buses), bool)
    given = {record.name for record in network.all(Bus) if record.kv}
    return np.array([name not in given for name in circuit.nodes.buses])


def service_partners(circuit: Circuit) -> tuple[Indices, Reals]:
    """Return the reference node of each node's service voltage, and that voltage's ratio to the base.

    The reference is the neutral conductor, or ground if there is none. At a floating bus or a
    four-wire delta it is the next phase. A branch of such a delta that has only its centre-tapped
    side, or only one phase, is measured to the neutral, against the voltage that the delta gives it.
    """
    nodes = circuit.nodes
    following, previous = (nodes.by_bus[nodes.bus, (nodes.phase + step) % 3] for step in (1, 2))
    partner = np.where(following >= 0, following, previous)
    volts = np.append(circuit.no_load[: len(nodes)], 0)
    phases = volts[nodes.by_bus[:, :3]] - volts[nodes.by_bus[:, 3:]]
    others = np.roll(phases, 1, axis=1), np.roll(phases, 2, axis=1)
    is_centre_tapped = np.abs(others[0] + others[1]) < 0.1 * np.abs(others[0] - others[1])
    is_high_leg = is_centre_tapped & (np.abs(phases) > 1.5 * np.abs(others[0]))
    is_four_wire_delta = is_high_leg.any(axis=1) & (nodes.by_bus[:, :3] >= 0).all(axis=1)
    is_delta = circuit.grounding.is_floating | is_four_wire_delta[nodes.bus]
    is_delta &= partner >= 0
    ratios = np.where(is_delta, SQRT3, 1)
    if is_four_wire_delta.any():
        bases = base_volts(circuit, volts[:-1])
        zone = _zones(circuit, [k for k, e in enumerate(circuit.elements) if any(e._rated_volts())])
        of_zone = np.full(zone.max() + 1, np.nan)
        np.fmax.at(of_zone, zone[is_four_wire_delta], bases[is_four_wire_delta])
        of_delta = of_zone[zone]
        is_branch = np.isfinite(of_delta) & (nodes.by_bus[:, :3] < 0).any(axis=1) & (bases > 0)
        is_high = (np.abs(phases) > 1.2 * of_delta[:, None]) & (nodes.by_bus[:, :3] >= 0)
        has_high = is_high.any(axis=1)[nodes.bus]
        on_branch = is_branch[nodes.bus] & nodes.is_phase
        is_delta |= on_branch & has_high & (partner >= 0)
        # A list of bases may have given the branch the base of another system, such as 208 V.
        scale = np.divide(of_delta, bases, out=np.ones(len(bases)), where=is_branch)
        scale[~differ(scale, np.ones(len(bases)), _MOST_SAME_BASE_RATIO)] = 1
        shares = np.select([is_delta, has_high], [SQRT3, 1.5], SQRT3 / 2)
        ratios = np.where(on_branch, shares * scale[nodes.bus], ratios)
    return np.where(is_delta, partner, nodes.by_bus[nodes.bus, 3]), ratios


def is_between_phases(circuit: Circuit) -> Flags:
    """Return whether the service voltage of each node is that to another phase."""
    return np.asarray(np.append(circuit.nodes.is_phase, False)[service_partners(circuit)[0]])


def bus_levels(circuit: Circuit, volts: Complexes) -> Reals:
    """Return the line-to-neutral voltage of each bus, derived from the line voltages if it floats."""
    nodes = circuit.nodes
    live = np.where(circuit.is_cut_off, 0, volts)
    level = np.zeros(len(nodes.buses))
    np.maximum.at(level, nodes.bus, np.abs(live))
    phases = np.append(live, np.nan)[nodes.by_bus[:, :3]]
    between = np.nan_to_num(np.abs(phases - np.roll(phases, 1, axis=1))).max(axis=1) / SQRT3
    floats = np.bincount(nodes.bus, circuit.grounding.is_floating & nodes.is_phase) > 1
    has_high_leg = np.isfinite(phases).all(axis=1) & (level > 1.25 * between)
    return np.where(floats | (has_high_leg & (between > level / 2)), between, level)


def _zones(circuit: Circuit, rated: list[int]) -> Indices:
    """Return a number for each bus, shared by those that elements other than `rated` connect."""
    nodes, table = circuit.nodes, circuit.branches
    terminal_bus = np.append(nodes.bus, 0)[table.terminal_node]
    joins = (terminal_bus > 0) & ~np.isin(table.terminal_owner, rated)
    by_element = selection(table.terminal_owner[joins], len(circuit.elements)).T
    return components(by_element @ selection(terminal_bus[joins], len(nodes.buses)))


def _zone_ratings(circuit: Circuit, level: Reals) -> Reals:
    nodes = circuit.nodes
    ratings = [
        (owner, nodes.bus_numbers[bus], volts)
        for owner, element in enumerate(circuit.elements)
        for bus, volts in element._rated_volts()
        if bus in nodes.bus_numbers
    ]
    zone = _zones(circuit, [owner for owner, _, _ in ratings])
    best: dict[int, tuple[float, float]] = {}
    is_grounded = nodes.is_phase & ~circuit.grounding.is_floating
    is_split_phase = np.bincount(nodes.bus, is_grounded, len(level)) == 2
    for owner, bus, volts in ratings:
        element, name = circuit.elements[owner], nodes.buses[bus]
        if is_split_phase[bus] and _half_volts(element, name) not in (None, volts):
            # 240 V/√3 lies so near to 120 V that the voltage cannot decide between them.
            continue
        if level[bus] > 0:
            # A regulator downstream may have raised the voltage, so keep the zone's first good fit.
            misfit = round(4 * abs(np.log(level[bus] / volts)))
        else:
            matches = _matches_wiring(element, name, volts)
            misfit = _DEAD_MISFIT + (not matches)
        if zone[bus] not in best or misfit < best[zone[bus]][0]:
            best[zone[bus]] = misfit, volts
    by_zone = np.full(zone.max() + 1, np.nan)
    by_zone[list(best)] = [volts for _, volts in best.values()]
    return np.where(np.isnan(by_zone[zone]) & (level > 0), level, by_zone[zone])


def _half_volts(element: Element, bus: str) -> float | None:
    """Return the rating of half of a single-phase unit's centre-tapped winding at a bus, if it has one."""
    if isinstance(element, Transformer) and element._phases == 1:
        for winding in element.windings:
            if winding.bus == bus and winding.centre_tap:
                return 1e3 * winding.kv / 2
    return None


def _matches_wiring(element: Element, bus: str, volts: float) -> bool:
    """Return whether an element's rating and wiring imply `volts` from line to neutral at a bus.

    A single-phase coil is rated √3 times that between two phases, and twice that if it is centre-tapped.
    """
    if not isinstance(element, Transformer) or element._phases != 1:
        return True
    for winding in element.windings:
        phases = sum(conductor in PHASES for conductor in winding.conductors or "a")
        ratio = 2 if winding.centre_tap else SQRT3 if phases == 2 else 1
        is_shunt = winding.bus == bus and winding.end_bus is None
        if is_shunt and math.isclose(ratio * volts, 1e3 * winding.kv):
            return True
    return False
