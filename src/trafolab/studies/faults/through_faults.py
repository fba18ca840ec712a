"""The worst current of each winding in faults outside its transformer, and what it withstands."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.parts import Element
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.numerics.arrays import Indices
from trafolab.results.measurements import Measurements
from trafolab.standards import through_faults as standard
from trafolab.studies.faults.branch_currents import Worst, flows
from trafolab.studies.faults.duty import Duty


class Withstand(NamedTuple):
    """Of one winding, in multiples of its self-cooled rating."""

    limit: float
    """NaN if nothing tells it."""
    fails_above: float
    source: str
    """Empty if the case states the limit."""
    self_cooled: float = 1.0
    """The self-cooled rating over that of the top cooling stage."""


class RatedWinding(NamedTuple):
    element: Element
    unit: str
    number: int
    withstand: Withstand


def _withstands(unit: Transformer) -> list[Withstand]:
    """Return that of each winding, and last that of a buried delta."""
    stages, count = unit.cooling_stages, len(unit.windings)
    share = stages[0].kva / stages[-1].kva if stages else 1.0
    if stated := unit.through_fault_pu:
        return [Withstand(stated, stated, "", share)] * (count + 1)
    found = [Withstand(math.nan, math.nan, standard.SOURCE, share)] * (count + 1)
    factor = standard.VOLTAGE_ALLOWANCE * standard.earth_fault_factor(_z0_over_z1(unit))
    factor /= min(1, *(np.abs(winding.tap).min() for winding in unit.windings))
    for number, winding in enumerate(unit.windings if count > 1 else ()):
        # Half of a winding has twice the current, behind at least 1.2 times the impedance.
        pu = factor * (2 / 1.2 if winding.centre_tap else 1) * infinite_bus_pu(unit, number)
        pu *= unit.kva / (share * unit._winding_kva[number])
        limit = min(pu, standard.HIGHEST_MULTIPLE)
        found[number] = Withstand(limit, standard.MARGIN * pu, standard.SOURCE, share)
    return found


def infinite_bus_pu(unit: Transformer, number: int, against: str | None = None) -> float:
    """Return 1/Z of a winding, on `kva`, against those at one bus, or else at all others in parallel."""
    buses, z = [winding.bus for winding in unit.windings], unit._model().circuit.leakage
    others = [k for k, bus in enumerate(buses) if bus != buses[number] and against in (None, bus)]
    others = others or [k for k in range(len(buses)) if k != number]
    loops = (
        z[np.ix_(others, others)] - z[others, number, None] - z[number, others] + z[number, number]
    )
    return float(abs(np.linalg.pinv(loops).sum())) or math.inf


def _z0_over_z1(unit: Transformer) -> float:
    """Return the ratio of the unit, or the lowest that is usual for its kind."""
    model = unit._model()
    if model.phases == 1 or len(unit.windings) < 2 or not model.circuit.pairs[0]:
        return 1
    if isinstance(unit.z0_percent, float):
        return unit.z0_percent / (100 * float(abs(model.circuit.pairs[0])))
    letters = [connection.letter for connection in model.connections]
    if star := [complex(*leg) for leg in unit.z0_star_percent or ()]:
        is_alone = "z" in letters and not ("d" in letters and len(star) == 3)
        percent = star[letters.index("z")] if is_alone else star[0] + star[1]
        return abs(percent) / (100 * float(abs(model.circuit.pairs[0])))
    if "z" in letters:
        return 0.1
    is_lower = unit.core == "three-limb" or unit.z0_percent or unit.zero_sequence_tests
    return 0.6 if model.has_buried_delta else 0.8 if is_lower else 1


class Windings:
    """The rated windings of the transformers, banks and regulators of a circuit."""

    def __init__(self, duty: Duty) -> None:
        circuit, table = duty.circuit, duty.circuit.branches
        self._coils = coils = Measurements(circuit, duty.before.bases).coils
        self._known: dict[Hashable, tuple[Any, list[Withstand]]] = {}
        self.all: list[RatedWinding] = []
        places, firsts = [], coils.first.tolist()
        for owner, first, last in zip(coils.owners.tolist(), firsts, firsts[1:], strict=False):
            element, seen = circuit.elements[owner], dict[tuple[str, int], int]()
            units = dict(zip(element._unit_names or [""], element._transformers(), strict=False))
            for coil in coils.coils[first:last]:
                if (key := (coil.unit, coil.winding)) not in seen:
                    seen[key] = len(self.all)
                    withstand = (
                        self._of(units[coil.unit])[coil.winding - 1]
                        if units
                        else _of_regulator(element)
                    )
                    self.all.append(RatedWinding(element, *key, withstand))
                places.append(seen[key])
        self._winding_of = np.array(places, np.intp)
        count = len(circuit.nodes.buses)
        buses = np.append(circuit.nodes.bus, 0)[table.terminal_node]
        is_kept = (buses > 0) & np.isin(table.terminal_owner, coils.owners)
        keys = np.unique(table.terminal_owner[is_kept].astype(np.intp) * count + buses[is_kept])
        self._owners, self.buses = np.divmod(keys, count)

    def _of(self, unit: Transformer) -> list[Withstand]:
        """A feeder has thousands of units, of a few designs."""
        model, first = unit._model(), unit.windings[-1].bus
        wiring = tuple((w.bus == first, w.kva, w.tap, w.centre_tap) for w in unit.windings)
        key = id(model), wiring, unit.through_fault_pu, unit.cooling_stages
        if key not in self._known or len(wiring) > 3:
            self._known[key] = model, _withstands(unit)
        return self._known[key][1]

    def worst(self, duty: Duty, *, is_scan: bool) -> Worst:
        """Return the highest coil current of each winding, in multiples of its self-cooled rating."""
        worst, coils = Worst(duty, len(self.all)), self._coils
        if not self.all:
            return worst
        sensors: Indices = np.arange(len(coils.coils))
        buses = np.full(len(sensors), duty.buses[0])
        if is_scan:
            groups = np.searchsorted(coils.owners, self._owners)
            counts = np.diff(coils.first)[groups]
            sensors = np.arange(counts.sum()) + np.repeat(
                coils.first[groups + 1] - counts.cumsum(), counts
            )
            buses = np.repeat(self.buses, counts)
        shares = np.array([winding.withstand.self_cooled for winding in self.all])
        for found in flows(duty, coils.per_unit, sensors, buses):
            windings = self._winding_of[sensors[found.pairs]]
            multiples = np.abs(found.amps) / shares[windings]
            worst.add(found.number, windings, found.faults, multiples)
        return worst


def _of_regulator(regulator: Any) -> Withstand:
    if stated := regulator.through_fault_pu:
        return Withstand(stated, stated, "")
    limit = standard.REGULATOR_MULTIPLE
    return Withstand(limit, standard.MARGIN * limit, standard.REGULATOR_SOURCE)
