"""Writes a network as one OpenDSS script."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from trafolab.equipment.bus import Bus
from trafolab.equipment.compensation import Capacitor, Reactor
from trafolab.equipment.controls import CapacitorControl, StorageControl, TapChanger
from trafolab.equipment.declared_energy import DeclaredEnergy
from trafolab.equipment.lines.line import KM_PER, Line, LineCode, Link, Switch
from trafolab.equipment.lines.line_type import LineType
from trafolab.equipment.lines.sizes import SizedLine
from trafolab.equipment.loads.load import Generator, PowerDevice
from trafolab.equipment.loads.profile import CYCLES, Profile
from trafolab.equipment.motors.motor import Motor
from trafolab.equipment.parts import Element, Node
from trafolab.equipment.phasors import FROM_SEQUENCE, SQRT3, TO_SEQUENCE
from trafolab.equipment.protection.differential import DifferentialRelay
from trafolab.equipment.record import kind_of
from trafolab.equipment.simulation import Event, Probe, Simulation
from trafolab.equipment.sources.source import CurrentSource, Source
from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import InputError, NoSolutionError
from trafolab.formats.dss.read.elements.lines import earth_depths
from trafolab.formats.dss.read.objects import lower_triangle
from trafolab.formats.dss.write import controls, inverters, spectra, transformers
from trafolab.formats.dss.write.calendars import without_calendars
from trafolab.formats.dss.write.coverage import WRITTEN, unwritten_fields
from trafolab.formats.dss.write.loads import write_device
from trafolab.formats.dss.write.motors import write_motor
from trafolab.formats.dss.write.protection import write_devices
from trafolab.formats.dss.write.script import TINY_OHM, Script
from trafolab.formats.native import built_in_class
from trafolab.formats.output import PathLike, write_text
from trafolab.network.assembly import compile_network
from trafolab.network.bases import base_volts, differ
from trafolab.network.caveats import saved_assumptions
from trafolab.network.network import Network, key_of
from trafolab.network.spectra import Spectra
from trafolab.numerics.arrays import Complexes, Reals

_MOST_CONFUSED_RATIO = 1.3
"""Each bus is given its base if another base lies within this ratio."""


def write_dss(network: Network, path: PathLike) -> list[str]:
    """Write a script that OpenDSS solves to the same voltages. Return warnings of what it cannot
    express."""
    plain, warnings = without_calendars(network)
    writer = _Writer(plain)
    for subject, text in warnings:
        writer.script.warn(subject, text)
    write_text(path, writer.text())
    return writer.script.warnings()


class _Writer:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.circuit = compile_network(network)
        grounding = self.circuit.grounding
        has_floating = bool(grounding.is_floating.any() or grounding.tying_legs.any())
        self.script = Script(self.circuit.setting, Spectra(self.circuit), has_floating=has_floating)
        self.codes: dict[tuple[str, Hashable], tuple[str, float]] = {}
        self.is_source_free = True
        fleets, generators = network.all(StorageControl), network.all(Generator)
        self.script.dispatched = {g.name for c in fleets for g in c._fleet(generators, fleets)}
        self.units: dict[str, transformers.Written] = {}
        self.actual = {p.name for p in network.all(Profile) if p.actual and not p.reactive_values}

    @cached_property
    def _no_load(self) -> Complexes:
        try:
            return self.circuit.no_load[: len(self.circuit.nodes)]
        except NoSolutionError:
            return np.zeros(len(self.circuit.nodes), complex)

    def _volts(self, node: Node) -> complex:
        number = self.circuit.nodes.numbers.get(node, -1)
        return complex(self._no_load[number]) if number >= 0 else 0j

    def text(self) -> str:
        network, script = self.network, self.script
        remarks = [network.description, *(f"Assumed: {t}" for t in saved_assumptions(network))]
        script.lines += [f"! {line}".rstrip() for text in remarks for line in text.splitlines()]
        script.add("Clear")
        script.add("Set", DefaultBaseFrequency=float(network.frequency_hz))
        script.add(f"New Circuit.{script.name('Circuit', network.name or 'circuit', 0)}")
        script.name("Vsource", "source", 0)
        for element in sorted(network.elements, key=_stage):
            self._write(element)
        write_devices(script, self.circuit)
        if self.is_source_free:
            script.add("Disable Vsource.source")
        self._buses()
        # OpenDSS's defaults converge too loosely, and allow too few control iterations.
        script.add("Set", tolerance=1e-8, maxiterations=200, maxcontroliter=200)
        controls.write_modes(script, network)
        notes = [f"! {' '.join(text.split())}" for text in script.warnings()]
        return "\n".join([*notes, *script.lines, ""])

    def _write(self, element: Element) -> None:
        script = self.script
        if isinstance(element, Simulation | Probe | Event):
            script.warn(element, "left out, since OpenDSS has no study in the time domain.")
            return
        if isinstance(element, DeclaredEnergy):
            script.warn(element, "left out, since OpenDSS has no declared energies.")
            return
        if isinstance(element, DifferentialRelay):
            script.warn(element, "left out, since OpenDSS has no differential relay.")
            return
        if (base := built_in_class(type(element))) is None or kind_of(base) not in WRITTEN:
            script.warn(element, "left out, since OpenDSS has no such device; the voltages differ.")
            return
        if base is not type(element):
            text = f"written as a plain {base.__name__}; what its class changes may be lost."
            script.warn(element, text)
        ratings = "breaking_ka", "peak_ka", "short_time_ka", "through_fault_pu"
        records = element, *getattr(element, "units", ())
        if any(getattr(record, field, None) for record in records for field in ratings):
            script.warn(element, "its short-circuit ratings are left out, since OpenDSS has none.")
        names = [getattr(element, field, None) for field in (*CYCLES, "profile")]
        names.append(getattr(getattr(element, "storage", None), "signal", None))
        for name in filter(None, names):
            if name not in script.profiles:
                raise InputError(f"{element.label}: there is no profile '{name}'.")
        for field in dict.fromkeys(unwritten_fields(element)):
            script.warn(element, f"OpenDSS cannot express {field}, so that is left out.")
        cores = len(script.internal_kv)
        self._write_object(element)
        is_in_time = len(script.internal_kv) > cores and bool(self.network.all(Profile))
        if is_in_time and any(
            unit._tank().no_load_loss_pu and unit._tank().load_loss_pu
            for unit in element._transformers()
        ):
            text = (
                "its no-load loss is written as a reactor, so temperatures and ageing from the script "
                "use a typical ratio of the losses, and differ."
            )
            script.warn(element, text)

    def _write_object(self, element: Element) -> None:
        script = self.script
        match element:
            case Line():
                self._line(element)
            case Generator() if inverters.has_inverter_class(script, element):
                inverters.write_inverter(script, element)
            case PowerDevice():
                write_device(script, element, self.actual)
            case Motor():
                write_motor(script, element)
            case Transformer():
                self.units[element.name] = transformers.write_transformer(script, element)
            case Bank():
                self.units[element.name] = transformers.write_bank(script, element)
            case Regulator():
                transformers.write_regulator(script, element, self._volts)
            case TapChanger():
                if element.transformer not in self.units:
                    raise InputError(f"{element.label}: there is no '{element.transformer}'.")
                transformers.write_tap_changer(script, element, self.units[element.transformer])
            case Source():
                self._source(element)
            case CurrentSource():
                self._current_source(element)
            case Switch():
                self._switch(element)
            case Capacitor():
                self._capacitor(element)
            case CapacitorControl():
                controls.write_capacitor_control(script, element)
            case StorageControl():
                controls.write_storage_control(script, element, self.network)
            case Reactor():
                self._reactor(element)
            case Profile():
                script.write_profile(element)

    def _buses(self) -> None:
        script, bases = self.script, list(self.network.voltage_bases_kv)
        stated: dict[str, float] = {}
        if not bases:
            volts, names = base_volts(self.circuit, self._no_load), self.circuit.nodes.buses
            pairs = zip(names[1:], volts[1:], strict=True)
            kvs = {name: float(f"{SQRT3 * v / 1e3:.6g}") for name, v in pairs if v > 0}
            bases = sorted(set(kvs.values()))
            # OpenDSS takes the base nearest to the no-load voltage, which a tap can make another.
            is_near = ~differ(np.array(bases)[:, None], np.array(bases), _MOST_CONFUSED_RATIO)
            unclear = {kv for kv, row in zip(bases, is_near, strict=True) if row.sum() > 1}
            stated = {
                name: kv for name, kv in kvs.items() if kv in unclear and script.has_bus(name)
            }
        script.add("Set", voltagebases=bases or None)
        script.add("CalcVoltageBases")
        for key, kv in (stated | script.internal_kv).items():
            script.add("SetkVBase", bus=script.name("bus", key), kvll=kv)
        for bus in self.network.all(Bus):
            if script.has_bus(bus.name):
                name = script.name("bus", bus.name)
                if bus.kv is not None:
                    script.add("SetkVBase", bus=name, kvll=bus.kv)
                if bus.x is not None and bus.y is not None:
                    script.add("SetBusXY", bus=name, x=bus.x, y=bus.y)

    def _new_source(self, source: Source, suffix: str, **properties: Any) -> None:
        """Write a voltage source. The first one replaces the source that New Circuit creates."""
        if self.is_source_free:
            self.is_source_free = False
            self.script.add("Edit Vsource.source", **properties)
        else:
            suffix = suffix or ("_" if source.name == "source" else "")
            self.script.new("Vsource", source, suffix, **properties)

    def _source(self, source: Source) -> None:
        script, pairs, ohms = self.script, source._pairs(), source._steady_ohms()
        volts, count = source._phasors(source.pu), len(pairs)
        if source.regulated and source._ohms().any():
            script.warn(
                source,
                "written as ideal in the positive sequence, so OpenDSS's fault currents will be too high.",
            )
        if not isinstance(source.pu, tuple) and not isinstance(source.angle_deg, tuple):
            # OpenDSS takes the value of a shape in place of pu.
            settings = spectra.of_source(script, source) | script.shapes(source, source.pu)
            settings = {"basekv": source.kv, "pu": source.pu, "angle": source.angle_deg} | settings
            self._new_source(source, "", **script.ends(pairs), **settings, **_sequences(ohms))
            return
        # One ideal source for each conductor, with the impedance between them and the bus.
        inner = script.internal_bus(f"{source.name}_emf")
        nodes = [(inner, conductor) for conductor in source.conductors]
        for number, (node, (_, end), pu) in enumerate(zip(nodes, pairs, volts, strict=True), 1):
            self._new_source(
                source,
                f"_{number}",
                **script.ends([(node, end)]),
                basekv=source._phase_volts / 1e3,
                pu=float(abs(pu)),
                angle=float(np.angle(pu, deg=True)),
                z1=TINY_OHM * 1j,
                **script.shapes(source, float(abs(pu))),
                spectrum=source.spectrum
                and spectra.of_conductor(script, source, volts, number - 1),
            )
        ends = script.ends([(node, start) for node, (start, _) in zip(nodes, pairs, strict=True)])
        impedance = _sequences(ohms) if count == 3 else _ohms(ohms)
        script.new("Reactor", source, "_z", **ends, **impedance)
        if ohms.real.any():
            script.warn(source, "its impedance is a reactor, whose power counts as a loss.")

    def _current_source(self, source: CurrentSource) -> None:
        phasors = source._phasors(source.amps)
        for number, (pair, amps) in enumerate(zip(source._pairs(), phasors, strict=True), 1):
            size = {"amps": float(abs(amps)), "angle": float(np.angle(amps, deg=True))}
            spectrum = spectra.of_conductor(self.script, source, phasors, number - 1)
            properties = self.script.ends([pair]) | size | {"spectrum": spectrum}
            properties |= self.script.shapes(source)
            self.script.new("Isource", source, f"_{number}", **properties)

    def _code(self, line: Line) -> tuple[str, float]:
        """Return the name of the line code for a line, and its smallest self impedance."""
        name, count, key = line.code, len(line.conductors), line._model_key(self.script.setting)
        if key not in self.codes:
            code = line._type(self.script.setting.line_codes)
            record = (
                code
                if isinstance(code, LineType)
                else LineCode(name=name, z1_ohm=(0, 0), z0_ohm=(0, 0))
            )
            ohms, farads = code._per_km(self.network.frequency_hz, count)
            hertz = self.network.frequency_hz
            if isinstance(code, LineCode):
                rg, xg = (value / KM_PER[code.per] for value in code.earth_ohm or (0.0, 0.0))
            else:
                is_open_wire = not any(wire.cable for wire in getattr(code, "wires", ()))
                if isinstance(code, SizedLine):
                    is_open_wire = code.size.is_overhead
                rg, xg = (is_open_wire * hertz / 1e4 * k for k in (math.pi**2, math.tau))
                self.script.warn(
                    record, "its geometry is written as impedance and capacitance matrices."
                )
            constants = _ohms(ohms) | {"cmatrix": lower_triangle(1e9 * farads)}
            constants |= {"rg": rg, "xg": xg * earth_depths(100, hertz)}
            is_first = all(other != name for other, _ in self.codes)
            suffix = "" if is_first else f"_{count}"
            constants = {"nphases": count, "units": "km"} | constants
            full_name = self.script.new("LineCode", record, suffix, **constants)
            smallest = float(np.abs(ohms.diagonal()).min())
            self.codes[key] = full_name.partition(".")[2], smallest
        return self.codes[key]

    def _link(self, link: Link, opened: Sequence[tuple[int, int]], **properties: Any) -> None:
        ends = self.script.ends(list(zip(*link._ends(), strict=True)))
        name = self.script.new("Line", link, **ends, **properties)
        self.script.terminals[key_of(link)] = name, [link.from_bus, link.to_bus]
        for terminal, conductor in opened:
            self.script.add(f"Open {name}", term=terminal, cond=conductor)
            self.script.openings[name].append(self.script.lines[-1])

    def _line(self, line: Line) -> None:
        code, ohm_per_km = self._code(line)
        ends = zip((1, 2), line._ends(), (line.open_at_from, line.open_at_to), strict=True)
        opened = [
            (terminal, k)
            for terminal, nodes, names in ends
            for k, (_, conductor) in enumerate(nodes, 1)
            if conductor in tuple(names or ())
        ]
        amps = line._rating(self.script.setting) or 0
        km = line._length_km or TINY_OHM / (ohm_per_km or 1)
        self._link(line, opened, linecode=code, length=km, units="km", normamps=amps)

    def _switch(self, switch: Switch) -> None:
        opened = [(1, k) for k, is_closed in enumerate(switch._poles_closed, 1) if not is_closed]
        ohms = {"r1": TINY_OHM, "r0": TINY_OHM, "x1": 0, "x0": 0, "c1": 0, "c0": 0}
        self._link(switch, opened, switch=True, **ohms, length=1, normamps=switch.amps or 0)

    def _capacitor(self, bank: Capacitor) -> None:
        pairs, steps, kv = bank._pairs(), bank._step_kvar, bank._leg_volts(bank.kv) / 1e3
        place = self.script.ends(pairs) | {"kv": kv * SQRT3 if len(pairs) in (2, 3) else kv}
        r, x = ([getattr(ohms, part) for _, ohms in bank._steps()] for part in ("real", "imag"))
        if bank.connection != "wye" and len(steps) == 1 and len(pairs) <= 3 and not any(x + r):
            nodes = [(bank.bus, conductor) for conductor in bank.conductors]
            place = {"phases": len(pairs), "bus1": self.script.bus(bank.bus, nodes)}
            place |= {"conn": "delta", "kv": kv}
        size: dict[str, Any] = {"kvar": list(steps)}
        if len(set(steps)) > 1:
            per_kvar = 1e3 / (2 * math.pi * self.network.frequency_hz * len(pairs) * kv**2)
            size = {"cuf": [kvar * per_kvar for kvar in steps]}
        name = self.script.new(
            "Capacitor",
            bank,
            **place,
            numsteps=len(steps) if len(steps) > 1 else None,
            **size,
            xl=x if any(x) else None,
            r=r if any(x + r) else None,
            states=[int(step < bank._position) for step in range(len(steps))],
        )
        self.script.terminals[key_of(bank)] = name, [bank.bus, bank.to_bus or bank.bus]

    def _reactor(self, reactor: Reactor) -> None:
        ohms, ends = reactor._ohms(), self.script.ends(reactor._pairs())
        values = _ohms(ohms)
        if ohms.imag.trace() < 0:
            text = "OpenDSS multiplies its negative reactance by the harmonic order."
            self.script.warn(reactor, text)
        if reactor.z2_ohm is not None:
            z0, z1, z2 = np.diag(TO_SEQUENCE @ ohms @ FROM_SEQUENCE).tolist()
            values = {"z1": z1, "z2": z2, "z0": z0}
        if np.array_equal(ohms, ohms[0, 0] * np.eye(len(ohms))):
            values = {"z": complex(ohms[0, 0]) or complex(TINY_OHM), "rp": reactor.parallel_ohm}
        elif reactor.parallel_ohm:
            self.script.new("Reactor", reactor, "_rp", **ends, z=complex(reactor.parallel_ohm))
        name = self.script.new("Reactor", reactor, **ends, **values, normamps=reactor.amps)
        self.script.terminals[key_of(reactor)] = name, [reactor.bus, reactor.to_bus or reactor.bus]


def _stage(element: Element) -> int:
    """Return a sort key that puts each element after those that it refers to."""
    if isinstance(element, Source | Profile):
        return isinstance(element, Source)
    return 3 if isinstance(element, TapChanger | CapacitorControl | StorageControl) else 2


def _sequences(ohms: Complexes) -> dict[str, complex]:
    """Return the sequence impedances of a matrix with equal diagonal entries."""
    diagonal, mutual = complex(ohms[0, 0]), complex(ohms[0, 1]) if len(ohms) > 1 else 0j
    values: Any = (diagonal + 2 * mutual, diagonal - mutual, diagonal - mutual)
    if len(ohms) == 3 and ohms[0, 1] != ohms[1, 0]:
        values = (TO_SEQUENCE @ ohms @ FROM_SEQUENCE).diagonal()
    zero, positive, negative = (complex(z) if abs(z) > TINY_OHM else TINY_OHM * 1j for z in values)
    return {"z1": positive, "z0": zero} | ({} if negative == positive else {"z2": negative})


def _ohms(ohms: Complexes) -> dict[str, Any]:
    resistance: Reals = ohms.real + TINY_OHM * np.diag(ohms.diagonal() == 0)
    return {"rmatrix": lower_triangle(resistance), "xmatrix": lower_triangle(ohms.imag)}
