"""Write the saturable devices as a SPICE library, or a whole case as a netlist for ngspice."""

from collections.abc import Sequence
from pathlib import Path

from trafolab.equipment.arrester import Arrester
from trafolab.equipment.controls import CapacitorControl, TapChanger
from trafolab.equipment.lines.line_type import LineType
from trafolab.equipment.lines.travelling_waves import WaveBranches
from trafolab.equipment.loads.load import Generator, Load
from trafolab.equipment.magnetics.flux_paths import LossBranches
from trafolab.equipment.motors.motor import Motor
from trafolab.equipment.parts import GROUND, INNER, Element, Node, Part, Role, Setting, between
from trafolab.equipment.protection.device import ProtectiveDevice
from trafolab.equipment.protection.differential import DifferentialRelay
from trafolab.equipment.simulation import Event, Probe, Simulation
from trafolab.equipment.sources.source import PhasorSource, Source
from trafolab.equipment.transformers.regulator import Regulator
from trafolab.errors import InputError
from trafolab.formats.native import user_defined
from trafolab.formats.output import write_text
from trafolab.formats.spice.subcircuit import Names, Subcircuit, comment
from trafolab.messages import listing
from trafolab.network.assembly import compile_network
from trafolab.network.circuit import Circuit
from trafolab.network.network import Network, key_of
from trafolab.network.signals import Signal, signals_of
from trafolab.network.spectra import Spectra

_FLOATING_OHMS = 1e9
_OPTIONS = ".options method=gear reltol=1e-4 abstol=1e-6 vntol=1e-4"


def write_spice(network: Network, path: Path) -> list[str]:
    """Write a .lib file of the saturable devices, or a .cir file of the whole network.

    Returns a warning for each thing that the file cannot express.
    """
    netlist = _Netlist(network)
    if path.suffix.lower() == ".cir" and network.all(PhasorSource):
        netlist.add_case(compile_network(network))
    else:
        netlist.add_library()
    title = comment(f"{network.name or 'Case'}, written by trafolab for ngspice")
    write_text(path, "\n".join([title, *map(comment, netlist.warnings), *netlist.lines, ""]))
    return netlist.warnings


class _Netlist:
    def __init__(self, network: Network) -> None:
        self._network = network
        codes = {code.name: code for code in network.all(LineType)}
        self._setting = Setting(network.frequency_hz, codes)
        self._subcircuits, self._nodes, self._measures = Names(), Names(), Names()
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self._warn(user_defined(network), "user-defined, so it may be left out in part or in full")

    def add_library(self) -> None:
        devices = [element for element in self._network.elements if element._has_iron]
        if not devices:
            raise InputError(
                "the case has no saturable device to export; give a transformer its saturation, "
                "or write the whole network to a .cir file."
            )
        for device in devices:
            self._define(device, device._parts(self._setting), 0.0)

    def add_case(self, circuit: Circuit) -> None:
        network = self._network
        settings = (network.all(Simulation) or [Simulation()])[0]
        if settings.start in ("flow", "phasor"):
            settings = settings.replace(start="ramp")
            self.warnings.append("The sources are ramped up, since SPICE has no power flow.")
        for kind, what in (
            (Event, "not exported; switches keep their power-flow state"),
            (Generator, "not exported"),
            (ProtectiveDevice, "not exported, so it never trips"),
            (DifferentialRelay, "not exported, so it never trips"),
            (Motor, "exported as its running impedance at its rated voltage, so it feeds no fault"),
            (Arrester, "exported as its leakage, so it limits no voltage"),
            (Load, "exported as its impedance at its rated voltage"),
        ):
            self._warn(network.all(kind), what)
        regulated = [s for s in network.all(Source) if s.regulated and s._ohms().any()]
        self._warn(regulated, "exported without regulation, so its voltage falls with the load")
        relays: list[Element] = [unit for unit in network.all(Regulator) if unit.relay]
        relays += [unit for unit in network.all(TapChanger) if unit.relay]
        text = (
            "fixed in its present position; export a power flow's `network` for the controlled one"
        )
        self._warn([*relays, *network.all(CapacitorControl)], text)
        self._warn(Spectra(circuit, with_implied=False).devices, "its spectrum is not exported")
        ramp_s = settings.ramp_cycles / network.frequency_hz if settings.start == "ramp" else 0.0
        signals = self._signals(circuit)
        metered = {signal.terminal for signal in signals}
        instances, meters = [], {}
        for owner, element in enumerate(circuit.elements):
            if not (parts := _exported_parts(element, self._setting)):
                continue
            name, pins = self._define(element, parts, ramp_s)
            ends = [self._node(pin) for pin in pins]
            for k, pin in enumerate(pins):
                if (owner, pin) in metered:
                    inside = self._nodes((owner, pin), f"{name}_{ends[k]}")
                    meters[owner, pin] = f"v{inside}"
                    instances.append(f"v{inside} {ends[k]} {inside} 0")
                    ends[k] = inside
            instances.append(" ".join([f"x{name}", *ends, name]))
        self.lines += ["", *instances]
        nodes = zip(circuit.nodes.names, circuit.grounding.is_floating, strict=True)
        floating = [node for node, floats in nodes if floats and node[0] != INNER]
        if floating:
            self.warnings.append(f"Each floating node has {_FLOATING_OHMS:g} ohms to ground.")
            self.lines += [f"r{n} {n} 0 {_FLOATING_OHMS:g}" for n in map(self._node, floating)]
        duration_s, step_s = settings._times(network.frequency_hz, network.all(Event))
        self.lines += ["", _OPTIONS, f".tran {step_s:.12g} {duration_s:.12g} 0 {step_s:.12g} uic"]
        window = f"from={max(duration_s - 1 / network.frequency_hz, 0):.12g} to={duration_s:.12g}"
        for signal in signals:
            if signal.terminal is None:
                names = [self._node(circuit.nodes.names[node]) for node in signal.weights]
                self._measure(signal, [f"v({name})" for name in names], window)
            else:
                self._measure(signal, [f"i({meters[signal.terminal]})"], window)
        self.lines.append(".end")

    def _signals(self, circuit: Circuit) -> list[Signal]:
        """Return the probed signals that lie outside the subcircuits, or else the source currents."""
        signals, skipped = [], []
        for probe in self._network.all(Probe):
            try:
                found = signals_of(circuit, [probe])
            except InputError:  # It may read a breaker or a fault, which are not exported.
                found = []
            readable = [
                signal
                for signal in found
                if signal.quantity == "voltage" or (signal.terminal and signal.phase != GROUND)
            ]
            signals += readable
            skipped += [] if readable else [probe]
        self._warn(skipped, "not measured")
        sources = self._network.all(PhasorSource)
        currents = [
            Probe(name=f"i_{s.name}", quantity="current", element=key_of(s)) for s in sources
        ]
        return signals or signals_of(circuit, currents)

    def _measure(self, signal: Signal, vectors: list[str], window: str) -> None:
        """Add a measurement peak_NAME: the largest absolute value in the last cycle."""
        name = self._measures(signal.name, signal.name)
        wave = vectors[0] if len(vectors) == 1 else f"par('{vectors[0]}-{vectors[1]}')"
        self.lines += [f".save {vector}" for vector in vectors]
        self.lines += [f".meas tran {end}_{name} {end} {wave} {window}" for end in ("max", "min")]
        self.lines.append(f".meas tran peak_{name} param='max(max_{name},-min_{name})'")

    def _define(
        self, element: Element, parts: Sequence[Part], ramp_s: float
    ) -> tuple[str, list[Node]]:
        subcircuit = Subcircuit(parts, self._setting.frequency_hz, ramp_s)
        name = self._subcircuits(key_of(element), element.name)
        pins = ", ".join(".".join(pin) for pin in subcircuit.pins)
        self.lines += ["", comment(f"{element.label}, with the pins {pins}")]
        self.lines += subcircuit.lines(name)
        if not subcircuit.is_exact:
            self._warn(
                [element], "its negative resistance is made positive, or a negative L or C replaced"
            )
        if any(isinstance(part.branches, LossBranches) for part in parts):
            self._warn([element], "its core loss is exported as its resistance at rated voltage")
        if any(isinstance(part.branches, WaveBranches) for part in parts):
            self._warn(
                [element], "exported as one π section, which is exact at the power frequency"
            )
        return name, subcircuit.pins

    def _node(self, node: Node) -> str:
        return self._nodes(node, "_".join(node))

    def _warn(self, elements: Sequence[Element], what: str) -> None:
        if elements:
            self.warnings.append(f"{listing((e.label for e in elements), most=3)}: {what}.")


def _exported_parts(element: Element, setting: Setting) -> list[Part]:
    """Return its parts, and its legs as parts. As in the time domain, an inductive leg is R and L in
    series."""
    if isinstance(element, Motor) and element._is_running:
        kva, wiring = (
            element._running_va / 1e3,
            {"conductors": element.conductors, "connection": "delta"},
        )
        element = Load(
            name=element.name, bus=element.bus, kv=element.kv, kw=kva.real, kvar=kva.imag
        ).replace(**wiring)
    if isinstance(element, Source):
        element = element.replace(regulated=False)
    parts = list(element._parts(setting))
    for leg in element._legs() if isinstance(element, Load) else ():
        siemens, in_series = leg.va.conjugate() / leg.volts**2, leg.va.imag > 0
        value = 1 / siemens if in_series else siemens
        parts.append(between([leg[:2]], value, Role.SHUNT, is_impedance=in_series))
    return parts
