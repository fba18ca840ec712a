"""What a result of the IEC 60909 method warns of, and what it assumes."""

from collections.abc import Iterator

import numpy as np

from trafolab.equipment.bus import Bus
from trafolab.equipment.phasors import SQRT3
from trafolab.messages import listing, tr
from trafolab.network.caveats import Notes, grouped
from trafolab.network.clock_hours import clash_warnings
from trafolab.results import diagnosis
from trafolab.standards import iec60909
from trafolab.studies.faults.iec60909.circuit import Modelled
from trafolab.studies.faults.iec60909.rules import Rules, System
from trafolab.studies.notes import note_on


def method_notes(rules: Rules, maximum: Modelled, bus: str | None) -> Notes:
    """Return the notes for faults at `bus`, or at all buses."""
    system, circuit, network = rules.system, rules.system.circuit, maximum.circuit.network
    odd, derived = _nominal_voltage_notes(system)
    warnings = [
        *odd,
        *grouped(((c.text, e) for c, e in maximum.caveats if c.is_warning), network._place),
        *note_on(
            (g.bus for g, _ in system.units.values() if bus in (None, g.bus)),
            "Bus {names} lies inside a power station unit. Its faults keep the correction factor of "
            "the unit, although IEC 60909 has separate ones for them, which are not implemented.",
        ),
        *diagnosis.structural_warnings(circuit),
        *diagnosis.no_load_warnings(circuit),
        *clash_warnings(circuit),
    ]
    assumed = ((c.text, e) for c, e in maximum.caveats if not c.is_warning)
    has_low_voltage = bool((SQRT3 * system.bases[1:] <= 1001 * iec60909.LOW_VOLTAGE_KV).any())
    has_lines = any(element._assumes_end_temperature for element in circuit.elements)
    defaults = rules.options.assumptions(has_low_voltage=has_low_voltage, has_lines=has_lines)
    return Notes(tuple(warnings), (*derived, *defaults, *grouped(assumed, lambda e: e.label)))


def _nominal_voltage_notes(system: System) -> tuple[list[str], list[str]]:
    """Return the warning and the assumption on the live buses whose nominal voltage is not given."""
    network, names = system.circuit.network, system.circuit.nodes.buses
    given = {record.name for record in network.all(Bus) if record.kv}
    kv = SQRT3 * system.bases / 1e3
    is_derived = np.array([bool(name) and name not in given for name in names]) & np.isfinite(kv)
    nodes, is_cut_off = system.circuit.nodes, system.circuit.is_cut_off
    is_derived &= np.bincount(nodes.bus, nodes.is_phase & ~is_cut_off, len(names)) > 0
    if network.voltage_bases_kv:
        is_derived &= np.abs(kv[:, None] / network.voltage_bases_kv - 1).min(axis=1) > 1e-6
    is_odd = is_derived & ~iec60909.is_system_voltage(kv)

    def lines(which: np.ndarray, template: str) -> Iterator[str]:
        if which.any():
            levels = listing(f"{value:.4g}" for value in np.unique(kv[which])[::-1])
            buses = listing((names[k] for k in np.flatnonzero(which)), most=3)
            yield tr(template, levels=levels, names=buses)

    warning = (
        "Bus {names} takes its nominal voltage of {levels} kV from the rating of a winding or a source, "
        "but that is no usual system voltage, and the currents go with it. Give the network its "
        "voltage_bases_kv, or each bus its kv."
    )
    assumed = (
        "nominal voltages of {levels} kV, from the ratings of sources and windings (set "
        "voltage_bases_kv, or the kv of each bus)"
    )
    return list(lines(is_odd, warning)), list(lines(is_derived & ~is_odd, assumed))
