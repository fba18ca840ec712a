"""The nominal voltages and the factors that elements need for their IEC 60909 models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafolab.equipment.loads.load import Generator
from trafolab.equipment.parts import Setting
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.sources.source import Source
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import InputError
from trafolab.network.bases import base_volts, misfit_bases
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Flags, Reals
from trafolab.standards import iec60909
from trafolab.studies.faults.iec60909.options import Options
from trafolab.studies.faults.thevenin import impedance_blocks, sequence_ohms

_MOST_EARTHED_RATIO = 5.0
"""Z0/Z1 beyond which the healthy phases rise above about 1.4 pu in an earth fault."""


def refuse_bases(messages: list[str]) -> None:
    if messages:
        raise InputError(" ".join(["IEC 60909 needs the right nominal voltages.", *messages[:3]]))


class System:
    """What the maximum and the minimum currents share, from the network as it is but without loads."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit.with_fixed_legs(np.zeros(len(circuit.rated_legs.va), complex))
        refuse_bases(misfit_bases(self.circuit))
        self.bases: Reals = base_volts(self.circuit, self.circuit.no_load[: len(circuit.nodes)])
        """The nominal voltage of each bus, line to neutral."""
        self.units: dict[str, tuple[Generator, Transformer]] = {}
        """Each generator with a transformer of its own, by the name of that transformer."""
        for generator in circuit.network.all(Generator):
            if generator.unit_transformer is not None:
                self._add_unit(generator, generator.unit_transformer)

    def _add_unit(self, generator: Generator, name: str) -> None:
        network = self.circuit.network
        place = network._place(generator)
        try:
            unit = network.get(Transformer, name)
        except InputError as error:
            raise InputError(f"{place}: unit_transformer: {error}") from None
        if sorted(winding.bus == generator.bus for winding in unit.windings) != [False, True]:
            raise InputError(
                f"{place}: its unit_transformer '{name}' needs two windings, one of them at bus "
                f"'{generator.bus}'. Otherwise remove that field, and each takes its own factor."
            )
        if unit.name in self.units:
            raise InputError(
                f"{place}: '{name}' is also the unit_transformer of {self.units[unit.name][0].label}. "
                "Remove that field from both, and each takes its own factor."
            )
        self.units[unit.name] = generator, unit

    @cached_property
    def is_earthed(self) -> Flags:
        """Whether each bus is earthed through a low impedance."""
        circuit, phases = self.circuit, self.circuit.nodes.by_bus[:, :3]
        blocks = impedance_blocks(circuit, phases)
        zero, positive, _ = sequence_ohms(blocks, circuit.no_load[phases], phases >= 0).T
        return np.asarray(np.abs(zero) <= _MOST_EARTHED_RATIO * np.abs(positive) + 1e-9)


@dataclass(frozen=True)
class Rules:
    """The `IecRules` of a system, for its maximum or its minimum currents."""

    system: System
    options: Options
    is_minimum: bool

    @property
    def setting(self) -> Setting:
        return self.system.circuit.setting

    def resistance_factor(self, end_temperature_c: float | None) -> float:
        hot = end_temperature_c or self.options.line_temperature_c
        return iec60909.resistance_factor(hot if self.is_minimum else 20)

    @property
    def reference_deg(self) -> float:
        return float(np.ravel(self.system.circuit.network.all(Source)[0].angle_deg)[0])

    def nominal_volts(self, bus: str, rated_volts: float) -> float:
        number = self.system.circuit.nodes.bus_numbers.get(bus)
        volts = np.nan if number is None else self.system.bases[number]
        return float(volts) if np.isfinite(volts) else rated_volts

    def factors(self, volts: Reals, *, minimum: bool) -> Reals:
        """Return c at nominal voltages from line to neutral."""
        tolerance = self.options.lv_tolerance_percent
        return iec60909.voltage_factor(SQRT3 * volts / 1e3, tolerance, minimum=minimum)

    def voltage_factor(self, volts: float) -> float:
        return float(self.factors(np.array(volts), minimum=self.is_minimum))

    def is_earthed(self, bus: str) -> bool:
        return bool(self.system.is_earthed[self.system.circuit.nodes.bus_numbers[bus]])

    def c_max(self, volts: float) -> float:
        return float(self.factors(np.array(volts), minimum=False))

    def transformer_factor(self, unit: Transformer, low_volts: float, x_pu: float) -> float:
        generator, step_up = self.system.units.get(unit.name, (None, None))
        if generator is not None and step_up is unit:
            return self.generator_factor(generator)
        return 1.0 if self.is_minimum else iec60909.transformer_factor(self.c_max(low_volts), x_pu)

    def generator_factor(self, generator: Generator) -> float:
        if self.is_minimum:
            return 1.0
        x_pu, pf = generator._reactance_percent / 100, generator._rated_pf
        raised = 1 + (generator.voltage_range_percent or 0) / 100
        rated = generator._volts_to_neutral(self.nominal_volts(generator.bus, np.nan))
        if generator.unit_transformer is None:
            volts = self.nominal_volts(generator.bus, rated)
            return iec60909.generator_factor(self.c_max(volts), volts / rated / raised, x_pu, pf)
        unit = self.system.circuit.network.get(Transformer, generator.unit_transformer)
        high, low = sorted(unit.windings, key=lambda winding: winding.bus == generator.bus)
        volts = self.nominal_volts(high.bus, 1e3 * high.kv / SQRT3)
        c_max, ratio = self.c_max(volts), volts / rated * low.kv / high.kv
        if generator.on_load_taps:
            return iec60909.unit_factor(c_max, ratio, x_pu, unit._pair_reactances()[0], pf)
        return iec60909.generator_factor(c_max, ratio / raised, x_pu, pf)

    def fictitious_r_over_x(self, kv: float, kva: float) -> float:
        return iec60909.fictitious_r_over_x(kv, kva)
