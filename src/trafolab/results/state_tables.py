"""The tables of one phasor state, which a power flow and a fault share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trafolab.equipment.parts import GROUND, PHASES, Node, Role
from trafolab.equipment.phasors import SQRT3
from trafolab.equipment.transformers.bank import Bank
from trafolab.network.accounts import Account
from trafolab.network.readout import Readout
from trafolab.numerics.arrays import Complexes, Flags, Reals
from trafolab.results.checks import Check
from trafolab.results.measurements import Measurements
from trafolab.results.tables import Column, Columns, Table, columns_of

_NOTHING = 1e-10

VOLTAGES = Table(
    "A row per node.",
    "bus conductor angle_deg",
    volts="The rms voltage to ground.",
    pu="That voltage over the base of the bus, if it has one.",
    volts_to_neutral="The rms voltage to the neutral of the bus, or to ground if it has none.",
    floating="Whether the node has no path to ground but stray capacitance.",
    dead="Whether no source reaches the node.",
)
LINE_VOLTAGES = Table(
    "A row per pair of phases of each bus.",
    "bus angle_deg",
    conductors="The two phases.",
    volts="The rms voltage between them.",
    pu="That voltage over the line-to-line base of the bus.",
)
UNBALANCE = Table(
    "A row per live three-phase bus.",
    "bus",
    positive_pu="The positive-sequence voltage.",
    negative_percent="The negative over the positive sequence: the voltage unbalance.",
    zero_percent="The zero over the positive sequence.",
)
BRANCHES = Table(
    "A row per terminal of each element, counted from the bus into the element.",
    "kind name bus conductor angle_deg",
    amps="The rms current.",
    kw="The active power.",
    kvar="The reactive power.",
    loading_percent="The current of the conductor, or of the most loaded coil on it, over its rating.",
)
TRANSFORMERS = Table(
    "A row per transformer, bank and rated regulator.",
    "kind name",
    kva="The rating.",
    unit="The unit of a bank or regulator that has the most loaded coil.",
    winding="The winding of that coil, counted from 1.",
    loading_percent="The current of that coil over its rating.",
    losses_kw="The load loss and the no-load loss together.",
    load_loss_kw="The loss in the windings.",
    no_load_loss_kw="The loss in the core.",
)
BANK_UNITS = Table(
    "A row per unit of each bank, with the power into its first winding.",
    name="The name of the bank.",
    unit="The name of the unit.",
    rated_kva="Its rating.",
    kva=Column("The apparent power.", title="load"),
    kw=Column("The active power.", title="P"),
    kvar=Column("The reactive power.", title="Q"),
    loading_percent="The current of its most loaded coil over the rating of that coil.",
)
NEUTRAL_CURRENTS = Table(
    "A row per element and bus.",
    "kind name bus",
    neutral_amps="The current in its neutral or star point.",
    residual_amps="The sum of its phase currents.",
)
LOSSES = Table(
    "A row per line, transformer and series device.",
    "kind name",
    load_kw="The loss in its windings or conductors.",
    no_load_kw="The loss in its core and insulation.",
    kw="Both losses together.",
    kvar="The reactive power that it takes.",
)
LOADS = Table(
    "A row per load, running motor and generator.",
    "kind name",
    kw="The active power that a load draws or a generator gives.",
    kvar="The reactive power, with the same sign.",
)


@dataclass(frozen=True)
class VoltageView:
    """What the plots of the voltages of one state draw."""

    state: "StateTables"
    limits_pu: Sequence[float]
    taps: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The positions of the regulators that feed each bus."""
    event: tuple[str, str] | None = None
    """The bus of a fault or a sag, and what the legend calls it."""


@dataclass(frozen=True)
class StateTables(Measurements):
    """The measurements of a circuit, read in one solved state."""

    state: Complexes
    va: Complexes
    """The rated power of each leg that the state was solved for."""

    def _read(self, readout: Readout) -> Reals:
        return np.abs(readout.read(self.circuit, self.state))

    @cached_property
    def volts(self) -> Complexes:
        """The voltage of each node, then zero for ground."""
        return np.append(self.state[: len(self.circuit.nodes)], 0)

    @cached_property
    def is_floating(self) -> Flags:
        return self.circuit.grounding.is_floating & ~self.circuit.is_dead

    @cached_property
    def voltages(self) -> Columns:
        nodes = self.circuit.nodes
        shown = nodes.visible
        volts, bus = self.volts[shown], nodes.bus[shown]
        pu = np.abs(volts) / self.bases[bus]
        return {
            "bus": [nodes.names[node][0] for node in shown],
            "conductor": [nodes.names[node][1] for node in shown],
            "volts": np.abs(volts),
            "angle_deg": angles_deg(volts),
            "pu": np.where(np.isnan(pu) & self.circuit.is_cut_off[shown], 0, pu),
            "volts_to_neutral": np.abs(volts - self.volts[nodes.by_bus[bus, 3]]),
            "floating": self.is_floating[shown],
            "dead": self.circuit.is_dead[shown],
        }

    @cached_property
    def service_pu(self) -> Reals:
        """The voltage per unit that equipment on each live phase sees, and NaN for other nodes."""
        pu = np.full(len(self.circuit.nodes), np.nan)
        pu[self.phases] = self._read(self.service_volts) / self.nominal_volts
        return pu

    @cached_property
    def phase_pu(self) -> Reals:
        """Buses × (a, b, c): `service_pu`, with NaN where there is no live phase."""
        return np.append(self.service_pu, np.nan)[self.circuit.nodes.by_bus[:, :3]]

    @cached_property
    def pu_to_ground(self) -> Reals:
        """The voltage of each node to ground per unit, and zero where its bus has no base."""
        return np.nan_to_num(np.abs(self.volts[:-1]) / self.bases[self.circuit.nodes.bus])

    @cached_property
    def line_voltages(self) -> Columns:
        nodes = self.circuit.nodes
        first = nodes.by_bus[:, :3]
        second = np.roll(first, -1, axis=1)
        bus, pair = np.nonzero((first >= 0) & (second >= 0))
        volts = self.volts[first[bus, pair]] - self.volts[second[bus, pair]]
        return {
            "bus": [nodes.buses[k] for k in bus],
            "conductors": [PHASES[k] + PHASES[(k + 1) % 3] for k in pair],
            "volts": np.abs(volts),
            "angle_deg": angles_deg(volts),
            "pu": np.abs(volts) / (SQRT3 * self.bases[bus]),
        }

    @cached_property
    def unbalance(self) -> Columns:
        """The negative and the zero over the positive sequence, at live three-phase buses."""
        nodes, bus = self.circuit.nodes, self.three_phase_buses
        zero, positive, negative = map(self._read, self.sequence_volts)
        percent = np.divide(100, positive, out=np.full(len(bus), np.nan), where=positive > 0)
        return {
            "bus": [nodes.buses[k] for k in bus],
            "positive_pu": positive / self.bases[bus],
            "negative_percent": negative * percent,
            "zero_percent": np.where(
                self.is_floating[nodes.by_bus[bus, 0]], np.nan, zero * percent
            ),
        }

    @cached_property
    def terminal_amps(self) -> Complexes:
        return self.terminals.amps(self.circuit, self.circuit.branch_amps(self.state))

    @cached_property
    def branches(self) -> Columns:
        """Current and power from the bus into the element, at each of its terminals."""
        terminals, amps = self.terminals, self.terminal_amps
        kva = self.volts[terminals.node] * amps.conj() / 1e3
        return {
            **self.naming(terminals.owner),
            "bus": [bus for bus, _ in terminals.names],
            "conductor": [conductor for _, conductor in terminals.names],
            "amps": np.abs(amps),
            "angle_deg": angles_deg(amps),
            "kw": kva.real,
            "kvar": kva.imag,
            "loading_percent": 100 * self._terminal_loading,
        }

    def pickup_checks(self) -> list[Check]:
        return self.pickups.checks(self.pickups.amps(self.state, self.va))

    @cached_property
    def coil_loading(self) -> Reals:
        """The current of each rated coil, per unit of its rating."""
        return self._read(self.coils.per_unit)

    @cached_property
    def _terminal_loading(self) -> Reals:
        """The loading per unit at each terminal: of its line current, or of the most loaded coil on it."""
        terminals, coils = self.terminals, self.coils
        loading = np.abs(self.terminal_amps) / terminals.rated_amps
        rows = {
            key: k
            for k, key in enumerate(zip(terminals.owner.tolist(), terminals.names, strict=True))
        }
        for owner, coil, pu in zip(
            coils.owner.tolist(), coils.coils, self.coil_loading.tolist(), strict=True
        ):
            for end in coil.ends:
                if end[1] != GROUND and (row := rows.get((owner, end))) is not None:
                    loading[row] = max(pu, loading[row])
        return np.asarray(loading)

    @cached_property
    def transformers(self) -> Columns:
        """Each transformer, bank and rated regulator, with its most loaded coil and its losses."""
        coils, kw = self.coils, self.absorbed_kva.real[self.coils.owners]
        worst = coils.most_loaded(self.coil_loading)
        load, no_load = kw[:, Account.LOAD_LOSS], kw[:, Account.NO_LOAD_LOSS]
        return {
            **self.naming(coils.owners),
            **coils.describe(self.circuit, worst),
            "loading_percent": 100 * self.coil_loading[worst],
            "losses_kw": load + no_load,
            "load_loss_kw": load,
            "no_load_loss_kw": no_load,
        }

    @cached_property
    def bank_units(self) -> Columns | None:
        """The power and the loading of each unit of a bank, if there is one."""
        coils, rows = self.coils, []
        per_unit = coils.per_unit.read(self.circuit, self.state)
        for owner, first in zip(coils.owners.tolist(), coils.first.tolist(), strict=False):
            if not isinstance(bank := self.circuit.elements[owner], Bank):
                continue
            for name, unit in zip(bank._unit_names, bank._transformers(), strict=True):
                span = slice(first, first := first + len(unit._model().coils))
                kva = sum(
                    self._across(coil.ends) * (pu * coil.rating * coil.amps).conjugate() / 1e3
                    for coil, pu in zip(coils.coils[span], per_unit[span].tolist(), strict=True)
                    if coil.winding == 1
                )
                percent = 100 * float(self.coil_loading[span].max())
                rows.append(
                    (bank.name, name, unit._rated_kva, abs(kva), kva.real, kva.imag, percent)
                )
        return columns_of(list(BANK_UNITS.columns), rows) if rows else None

    def _across(self, ends: Sequence[Node]) -> complex:
        start, end = (self.volts[self.circuit.nodes.numbers[node]] for node in ends)
        return complex(start - end)

    @cached_property
    def line_loading(self) -> Reals:
        """The loading per unit of each of `lines`."""
        return np.maximum.reduceat(self._read(self.lines.per_unit), self.lines.first[:-1])

    @cached_property
    def rated_lines(self) -> Columns:
        """The highest loading of each line, switch and reactor that has a rated current."""
        return {**self.naming(self.lines.owners), "loading_percent": 100 * self.line_loading}

    @cached_property
    def loadings(self) -> Columns:
        """The highest loading of every element that has a rating."""
        wound, count = self.transformers, len(self.lines.owners)
        columns = {**self.rated_lines, "unit": [""] * count, "winding": [0] * count}
        return {name: np.array([*wound[name], *values]) for name, values in columns.items()}

    @cached_property
    def neutral_currents(self) -> Columns:
        """What returns at each terminal of each element: in its neutral, and in all together."""
        owners, buses, _ = self.terminals.by_bus
        neutral, residual = np.abs(self.terminals.returning(self.terminal_amps))
        return {
            **self.naming(owners),
            "bus": buses,
            "neutral_amps": neutral,
            "residual_amps": residual,
        }

    @cached_property
    def absorbed_kva(self) -> Complexes:
        """Elements × `Account`: the power that the linear parts of each element take in."""
        circuit, count = self.circuit, len(self.circuit.elements) * len(Account)
        va = (circuit.stamp.volts @ self.state) * circuit.branch_amps(self.state).conj()
        totals = np.zeros(count + 1, complex)
        np.add.at(totals, self.accounts, va / 1e3)
        return totals[:-1].reshape(-1, len(Account))

    @cached_property
    def losses(self) -> Columns:
        owners, kva = self.lossy, self.absorbed_kva
        load, no_load = kva[owners, Account.LOAD_LOSS], kva[owners, Account.NO_LOAD_LOSS]
        return {
            **self.naming(owners),
            "load_kw": load.real,
            "no_load_kw": no_load.real,
            "kw": (load + no_load).real,
            "kvar": (load + no_load).imag,
        }

    @cached_property
    def loads(self) -> Columns:
        """What each load draws and each generator gives."""
        circuit = self.circuit
        leg_kva = (circuit.legs @ self.state) * circuit.leg_amps(self.state, self.va).conj() / 1e3
        kva = np.zeros(len(circuit.elements), complex)
        np.add.at(kva, circuit.loads.owner, leg_kva)
        # The parts of a motor take the power of its negative sequence.
        table, owners = circuit.branches, np.unique(circuit.loads.owner)
        if (rows := np.isin(table.owner, owners) & (table.role == Role.SHUNT)).any():
            volts, amps = circuit.branch_phasors(self.state)
            np.add.at(kva, table.owner[rows], (volts * amps.conj())[rows] / 1e3)
        names = self.naming(owners)
        signed = kva[owners] * [-1 if kind == "generator" else 1 for kind in names["kind"]]
        return {**names, "kw": signed.real, "kvar": signed.imag}

    def node_name(self, node: int) -> str:
        return "{}.{}".format(*self.circuit.nodes.names[node])


def angles_deg(phasors: Complexes) -> Reals:
    """Return the angles of volts, amperes or per-unit values; zero for one that is only rounding error."""
    return np.where(np.abs(phasors) > _NOTHING, np.degrees(np.angle(phasors)), 0)
