"""The pre-fault state: a solved power flow, with its loads and generators made linear."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, Self, get_args

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Element
from trafolab.errors import InputError, suggestion
from trafolab.messages import tr
from trafolab.network.assembly import compile_network
from trafolab.network.caveats import Notes, notes_for
from trafolab.network.circuit import Circuit
from trafolab.network.clock_hours import clash_warnings
from trafolab.network.network import Network
from trafolab.network.regulated_sources import behind_source_impedance
from trafolab.numerics.arrays import Complexes, Reals
from trafolab.results import diagnosis
from trafolab.results.basis import Basis
from trafolab.results.checks import Check
from trafolab.results.number_formats import significant
from trafolab.results.result import Finding, Result
from trafolab.results.state_tables import StateTables, VoltageView
from trafolab.results.tables import Values
from trafolab.standards.voltage_bands import BandOption
from trafolab.studies.faults.inverters import LimitedCurrents, limited_currents
from trafolab.studies.flow.result import PowerFlow
from trafolab.studies.flow.study import initial_voltage_checks, power_flow

Loads = Literal["impedance", "none"]

_LEAST_SHARE = 0.05
"""The share of an earth fault's current that loads may carry without a warning."""
_WEAK_RATIO = 6.0
"""Z0/Z1 beyond which a network is not solidly earthed."""


class _Deferred:
    """Warnings that are found when they are first read. A pickled copy holds only their text."""

    def __init__(self, find: Callable[[], Iterable[str]]) -> None:
        self._find = cache(lambda: tuple(find()))

    def __iter__(self) -> Iterator[str]:
        return iter(self._find())

    def __reduce__(self) -> tuple[type, tuple[tuple[str, ...]]]:
        return tuple, (self._find(),)


@dataclass(frozen=True)
class Prefault:
    """The linear network before a fault.

    Each leg draws circuit.fixed_legs·v + `leg_amps`. Only a generator or a motor has the second term.
    """

    circuit: Circuit
    leg_amps: Complexes
    state: Complexes
    bases: Reals
    starting_state: str
    diagnoses: Iterable[str]
    """The warnings on the network and on its power flow."""
    saturation: Iterable[str]
    """The warnings on saturated cores, which phasor studies take as linear."""
    inverters: LimitedCurrents
    band_checks: Sequence[Check] = ()
    """The voltages of the power flow, checked against a band if one was given."""

    def notes(
        self, *, to_ground: bool, bus: str | None = None, study: Study = Study.FAULTS
    ) -> Notes:
        """Return the warnings and assumptions for faults at `bus`, or at any bus."""
        left_out, assumed = notes_for(self.circuit.network, study)
        earthing = self.earthing_warnings(bus) if to_ground else []
        return Notes((*self.saturation, *left_out, *self.diagnoses, *earthing), assumed)

    def scan_notes(self, study: Study = Study.FAULTS) -> Notes:
        """Return the notes for faults at all buses, in which inverters keep their pre-fault current."""
        warnings, assumed = self.notes(to_ground=True, study=study)
        legs, amps, _, limit_ratio, _ = self.inverters
        if not len(legs):
            return Notes(warnings, assumed)
        kva = np.abs(amps) * self.circuit.loads.volts[legs] @ np.abs(limit_ratio - 1) / 1e3
        text = tr(
            "inverters keep the current that they have in the power flow. A single fault takes them "
            "up to their limit, which is the current of {kva} kVA more in all",
            kva=significant(float(kva)),
        )
        return Notes(warnings, (text, *assumed))

    def earthing_warnings(self, bus: str | None = None) -> list[str]:
        """Warn where the star points of loads carry the earth fault of a weakly earthed network.

        The legs inject what they draw at 1 pu of zero sequence. The voltage that results, per unit,
        is their share Y_legs/(Y_legs + Y_network) of the earth current. With X0 ≤ 3·X1, as where
        earthing is effective, Y_legs/Y_network stays within a few times that of the positive sequence.
        """
        circuit, nodes, loads = self.circuit, self.circuit.nodes, self.circuit.loads
        assert circuit.fixed_legs is not None
        patterns = np.zeros((circuit.size, 2), complex)
        bases = np.nan_to_num(self.bases[nodes.bus]) * nodes.is_phase
        patterns[: len(nodes)] = np.column_stack([bases, self.state[: len(nodes)]])
        drawn = circuit.fixed_legs[:, None] * (circuit.legs @ patterns)
        volts = circuit.factors.solve(circuit.legs.T @ drawn)
        legs, network = np.abs(volts[: len(nodes)]).T, np.abs(patterns - volts)[: len(nodes)].T
        zero = legs[0] / np.where(bases > 0, bases, np.inf)
        outweighs = legs[0] * network[1] > _WEAK_RATIO * legs[1] * network[0]
        is_weak = np.append((zero > _LEAST_SHARE) & outweighs, False)
        culprits = is_weak[loads.start] & circuit.is_earthed_leg & (circuit.fixed_legs != 0)
        here = is_weak[:-1] & (bus is None or nodes.bus == nodes.bus_numbers[bus])
        if not (culprits.any() and here.any()):
            return []
        text = tr(
            "{names}: its grounded star point feeds ground faults, with up to {percent:.0f} % of their "
            'current, in a section that is not solidly earthed. If it has none, set neutral = "open" or '
            "use a delta.",
            names=circuit.names_of(loads.owner[culprits]),
            percent=min(100 * zero[here].max(), 100),
        )
        return [text]

    def tables(self, state: Complexes) -> StateTables:
        return StateTables(self.circuit, self.bases, state, self.circuit.loads.va)

    def with_limited_currents(self, disturbed: Callable[[Complexes], Complexes]) -> Self:
        """Return a copy with the currents that the inverters supply during a disturbance.

        `disturbed` maps the state without the disturbance to the state with it.
        """
        if not len(self.inverters.legs):
            return self
        circuit = self.circuit
        amps = self.inverters.converged(
            circuit, self.leg_amps, lambda trial: disturbed(linear_state(circuit, trial))
        )
        return replace(self, leg_amps=amps, state=linear_state(circuit, amps))

    def for_time_domain(self) -> Self:
        """Return the same state, with each motor as R, L and an emf in place of its phasor model."""
        circuit, table = self.circuit, self.circuit.branches
        machines = [k for k, element in enumerate(circuit.elements) if element._has_emf]
        volts, amps, parts = *circuit.branch_phasors(self.state), {}
        for owner in machines:
            rows, machine = table.rows_of(owner)[0], circuit.elements[owner]
            if found := machine._parts_behind_emf(circuit.setting, volts[rows], amps[rows]):
                parts[owner] = found
        if not parts:
            return self
        circuit = circuit.derived((), branches=table.with_parts(parts, keeps_stiff=True))
        leg_amps = self.leg_amps * ~np.isin(circuit.loads.owner, list(parts))
        state = linear_state(circuit, leg_amps)
        return replace(self, circuit=circuit, leg_amps=leg_amps, state=state)

    def rebuilt(self, elements: Sequence[Element]) -> Self:
        """Return the state of a network of `elements`, which must have the same legs in the same order."""
        old = self.circuit
        circuit = compile_network(replace(old.network, elements=elements))
        circuit = circuit.with_fixed_legs(old.fixed_legs)
        known = dict(zip(old.nodes.buses, self.bases, strict=True))
        bases = np.array([known.get(bus, np.nan) for bus in circuit.nodes.buses])
        state = linear_state(circuit, self.leg_amps)
        return replace(self, circuit=circuit, state=state, bases=bases)


class PrefaultResult(Result):
    """The base of the results of studies that start from the pre-fault state."""

    _start = Values(starting_state="How loads and generators were modelled before the event.")

    def __init__(self, before: Prefault) -> None:
        self._before, self._subject = before, before.circuit.network.name
        self.starting_state = before.starting_state
        self._basis = Basis(before.circuit.network, Study.FAULTS)

    @property
    def _view(self) -> VoltageView:
        return VoltageView(self._before.tables(self._before.state), [])

    def _make_checks(self) -> Sequence[Check]:
        return self._before.band_checks

    def _inputs(self) -> list[Finding]:
        return diagnosis.inventory(self._before.circuit)


def prefault(network: Network, loads: Loads, band: BandOption = None) -> Prefault:
    """Solve the power flow, check it against `band` if one is given, and make it linear."""
    if loads not in get_args(Loads):
        raise InputError(f"loads = '{loads}' is not known.{suggestion(loads, get_args(Loads))}")
    before = frozen(power_flow(network), loads)
    return replace(before, band_checks=initial_voltage_checks(network, band))


def frozen(flow: PowerFlow, loads: Loads) -> Prefault:
    """Return the linear network that has the currents of a power flow.

    A load becomes an impedance, a machine an emf behind its subtransient or locked-rotor impedance,
    and an inverter a current source.
    """
    circuit, state, va, *_ = flow._solved.solution
    circuit = behind_source_impedance(circuit, state if loads == "impedance" else None)
    table, leg_volts = circuit.loads, circuit.legs @ state
    drawn = table.admittance(leg_volts, va)
    fixed = drawn * (loads == "impedance")
    leg_amps = np.zeros(len(fixed), complex)
    inverters = limited_currents(flow._solved, drawn * leg_volts)
    fixed[flow._solved.controls.inverters.legs], leg_amps[inverters.legs] = 0, inverters.amps
    machines = [k for k, element in enumerate(circuit.elements) if element._has_emf]
    for owner in machines:
        legs = slice(*np.searchsorted(table.owner, [owner, owner + 1]))
        fixed[legs] = circuit.elements[owner]._fault_admittance(va[legs], table.volts[legs])
        leg_amps[legs] = (drawn[legs] - fixed[legs]) * leg_volts[legs]
    motors = [k for k in machines if not circuit.elements[k]._is_generator]
    if motors and loads == "none":
        # Without its load, a motor idles: its emf is the voltage of the unloaded network.
        idles = np.isin(table.owner, motors)
        unloaded = linear_state(circuit.with_fixed_legs(fixed * ~idles), leg_amps * ~idles)
        leg_amps[idles] = -(fixed * (circuit.legs @ unloaded))[idles]
    linear = circuit.with_fixed_legs(fixed)
    models = [tr("the solved power flow, with loads as impedances")]
    warnings = _Deferred(lambda: flow._diagnoses)
    if loads == "none":
        models = [tr("the taps of the solved power flow, with loads left out")]
        warnings = _Deferred(
            lambda: (*diagnosis.structural_warnings(linear), *clash_warnings(linear))
        )
    if len(machines) > len(motors):
        models.append(tr("generators behind their subtransient reactance"))
    if motors and loads == "none":
        models.append(tr("motors idling, behind their locked-rotor impedance"))
    elif motors:
        models.append(tr("motors behind their locked-rotor impedance"))
    if len(inverters.legs):
        models.append(tr("inverters as currents"))
    state, bases = linear_state(linear, leg_amps), flow._derived_state.bases
    saturation = _Deferred(lambda: flow._saturation)
    return Prefault(
        linear, leg_amps, state, bases, "; ".join(models), warnings, saturation, inverters
    )


def linear_state(circuit: Circuit, leg_amps: Complexes) -> Complexes:
    """Return the state of a circuit with fixed legs, which draw `leg_amps` besides."""
    state = circuit.factors.solve(circuit.rhs - circuit.legs.T @ leg_amps)
    return circuit.with_floating_voltages(state)
