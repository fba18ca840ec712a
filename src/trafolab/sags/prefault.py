"""The network just before a fault, made linear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np

from trafolab.equipment.load import Generator
from trafolab.equipment.parts import Element
from trafolab.errors import InputError, listing, suggestion
from trafolab.flow import diagnosis
from trafolab.flow.power_flow import power_flow
from trafolab.flow.solve import legs_without_return
from trafolab.flow.state_tables import StateTables
from trafolab.network.circuit import Circuit, compile_network
from trafolab.network.network import Network
from trafolab.numerics.arrays import Complexes, Reals

Loads = Literal["impedance", "none"]

ASSUMED_SUBTRANSIENT_PERCENT = 20.0
_STARTING_STATES = {
    "impedance": "the solved power flow, with loads as impedances",
    "none": "the taps of the solved power flow, with loads left out",
}


@dataclass(frozen=True)
class Prefault:
    """Each leg draws circuit.fixed_legs·v + `leg_amps`; only a generator has the second term."""

    circuit: Circuit
    leg_amps: Complexes
    state: Complexes
    bases: Reals
    starting_state: str
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]

    def tables(self, state: Complexes) -> StateTables:
        return StateTables(self.circuit, state, self.circuit.loads.va, self.bases)

    def rebuilt(self, elements: Sequence[Element]) -> Self:
        """The same legs in a network of `elements`, which must keep them in their order."""
        old = self.circuit
        circuit = compile_network(replace(old.network, elements=elements))
        circuit = replace(circuit, fixed_legs=old.fixed_legs)
        known = dict(zip(old.nodes.buses, self.bases, strict=True))
        bases = np.array([known.get(bus, np.nan) for bus in circuit.nodes.buses])
        return replace(self, circuit=circuit, state=_solved(circuit, self.leg_amps), bases=bases)


def prefault(network: Network, loads: Loads, *, iron_stays_linear: bool = True) -> Prefault:
    """Solve the power flow, then freeze it: each load as the impedance that draws its current,
    and each generator as the emf behind its subtransient reactance that gives its current."""
    if loads not in get_args(Loads):
        raise InputError(f"loads = '{loads}' is not known.{suggestion(loads, get_args(Loads))}")
    flow = power_flow(network)
    circuit, state, va, *_ = flow._settled.solution
    table, leg_volts = circuit.loads, circuit.legs @ state
    drawn = table.admittance(leg_volts, va)
    fixed = drawn * (loads == "impedance")
    leg_amps = np.zeros(len(fixed), complex)
    generators = [(k, e) for k, e in enumerate(circuit.elements) if isinstance(e, Generator)]
    first, last = (
        np.searchsorted(table.owner, [k for k, _ in generators], side) for side in ("left", "right")
    )
    for (_, generator), legs in zip(generators, map(slice, first, last), strict=True):
        rating = 1e3 * generator.kva if generator.kva else abs(va[legs].sum())
        reactance = (generator.subtransient_percent or ASSUMED_SUBTRANSIENT_PERCENT) / 100
        fixed[legs] = rating / len(va[legs]) / table.volts[legs] ** 2 / (1j * reactance)
        leg_amps[legs] = (drawn - fixed)[legs] * leg_volts[legs]
    linear = replace(circuit, fixed_legs=fixed)
    assumed = list(flow.assumptions)
    for field, default in (
        ("subtransient_percent", f"a subtransient reactance of {ASSUMED_SUBTRANSIENT_PERCENT:g} %"),
        ("kva", "a rating equal to its output"),
    ):
        if labels := [
            generator.label for _, generator in generators if getattr(generator, field) is None
        ]:
            assumed.append(f"{listing(labels, most=3)}: {default}")
    description = _STARTING_STATES[loads] + (
        " and generators behind their subtransient reactance" * bool(generators)
    )
    warnings = flow.warnings if loads == "impedance" else diagnosis.structural_warnings(linear)
    others = [text for text in warnings if text not in flow._saturation]
    if (earthing := legs_without_return(linear)).any():
        others.append(
            f"{linear.names_of(table.owner[earthing])}: its grounded star point feeds ground faults on "
            'a section that floats otherwise. If it has none, set neutral = "open" or use a delta.'
        )
    return Prefault(
        linear,
        leg_amps,
        _solved(linear, leg_amps),
        flow._state.bases,
        description,
        (*flow._saturation * iron_stays_linear, *others),
        tuple(assumed),
    )


def _solved(circuit: Circuit, leg_amps: Complexes) -> Complexes:
    return circuit.with_floating_settled(
        circuit.factors.solve(circuit.right - circuit.legs.T @ leg_amps)
    )
