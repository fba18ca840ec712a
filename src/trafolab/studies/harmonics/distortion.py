"""The phasors of every order of a circuit, and the tables of voltages and currents read from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafolab.network.accounts import Account
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Indices, Reals, Sparse
from trafolab.results.state_tables import StateTables
from trafolab.results.tables import Columns

_LEAST_FUNDAMENTAL_PU = 0.2
"""Below this, as on a neutral, distortion is a share of the bus's base and not of the fundamental."""
_LEAST_AMPS = 1e-6
_SAMPLES_PER_PERIOD = 16


def rss(phasors: Complexes | Reals) -> Reals:
    """Return the root of the sum of squares over the first axis."""
    return np.asarray(np.sqrt(np.sum(phasors.real**2 + phasors.imag**2, axis=0)))


def waveforms(orders: Reals, phasors: Complexes) -> tuple[Reals, Reals]:
    """Return the times of one cycle in cycles, and times × columns of Σ √2·Re(X·e^(jhωt))."""
    cycles = np.linspace(0, 1, max(720, _SAMPLES_PER_PERIOD * int(orders.max())) + 1)
    rotations = np.exp(2j * np.pi * cycles[:, None] * orders)
    return cycles, np.sqrt(2) * (rotations @ phasors).real


def share_percent(part: Reals, whole: Reals, least: float) -> Reals:
    """Return part/whole in per cent: 0 where both lie below `least`, and NaN where only `whole` does."""
    nothing = np.where(part + 0 * whole < least, 0.0, np.nan)
    return np.asarray(np.divide(100 * part, whole, out=nothing, where=whole >= least))


@dataclass(frozen=True)
class Distortion:
    """The rms phasors of a circuit, with a row for each order. The first row is the fundamental."""

    wiring: StateTables
    orders: Reals
    volts: Complexes
    """Orders × nodes."""
    amps: Complexes
    """Orders × branches."""
    leg_amps: Complexes
    """Orders × legs."""
    iron: Indices
    """The magnetising branches that can saturate."""

    @property
    def circuit(self) -> Circuit:
        return self.wiring.circuit

    def by_order(self, values: Reals, unit: str) -> Columns:
        """Return a table column for each order."""
        return {f"h{h:g}_{unit}": row for h, row in zip(self.orders.tolist(), values, strict=True)}

    @cached_property
    def service_volts(self) -> Complexes:
        """Orders × live phases: the voltage that equipment sees."""
        across: Sparse = self.wiring.service_volts.of_nodes
        return np.asarray((across @ self.volts.T).T)

    @cached_property
    def service_percent(self) -> Reals:
        return _percent(self.service_volts, self.wiring.nominal_volts)

    @cached_property
    def service_thd(self) -> Reals:
        return rss(self.service_percent[1:])

    def worst_by_bus(self, values: Reals) -> Reals:
        """Return the largest value among the live phases of each bus; NaN where none is live."""
        worst = np.full(len(self.circuit.nodes.buses), np.nan)
        np.fmax.at(worst, self.circuit.nodes.bus[self.wiring.phases], values)
        return worst

    @cached_property
    def _node_percent(self) -> Reals:
        nodes = self.circuit.nodes
        return _percent(self.volts[:, nodes.visible], self.wiring.bases[nodes.bus[nodes.visible]])

    @cached_property
    def voltages(self) -> Columns:
        shown, percent = self.circuit.nodes.visible, self._node_percent
        plain, thd = self.wiring.voltages, rss(percent[1:])
        service = np.zeros(len(self.circuit.nodes))
        service[shown], service[self.wiring.phases] = thd, self.service_thd
        harmonics = np.vstack([0 * thd, percent[1:]])
        return {
            "bus": plain["bus"],
            "conductor": plain["conductor"],
            "fundamental_volts": np.abs(self.volts[0, shown]),
            "rms_volts": rss(self.volts[:, shown]),
            "thd_percent": thd,
            "service_thd_percent": service[shown],
            "largest_order": integers_if_possible(self.orders)[harmonics.round(9).argmax(axis=0)],
            "largest_percent": harmonics.max(axis=0),
            "floating": plain["floating"],
            "dead": plain["dead"],
        }

    @cached_property
    def voltage_spectra(self) -> Columns:
        names = {name: self.wiring.voltages[name] for name in ("bus", "conductor")}
        return {**names, **self.by_order(self._node_percent, "percent")}

    @cached_property
    def terminal_amps(self) -> Complexes:
        """Orders × terminals: the current from the bus into each element."""
        return self.wiring.terminals.amps(self.circuit, self.amps.T).T

    @cached_property
    def _terminal_names(self) -> Columns:
        terminals = self.wiring.terminals
        buses, conductors = zip(*terminals.names, strict=True)
        return {**self.wiring.naming(terminals.owner), "bus": buses, "conductor": conductors}

    @cached_property
    def branches(self) -> Columns:
        amps = self.terminal_amps
        first, harmonic, rms = np.abs(amps[0]), rss(amps[1:]), rss(amps)
        return {
            **self._terminal_names,
            "fundamental_amps": first,
            "harmonic_amps": harmonic,
            "rms_amps": rms,
            "thd_percent": share_percent(harmonic, first, _LEAST_AMPS),
            "loading_percent": 100 * rms / self.wiring.terminals.rated_amps,
        }

    @cached_property
    def current_spectra(self) -> Columns:
        return {**self._terminal_names, **self.by_order(np.abs(self.terminal_amps), "amps")}

    @cached_property
    def neutral_currents(self) -> Columns:
        """The rms current in the neutral of each element at each bus, beside that of its phases."""
        terminals, amps = self.wiring.terminals, self.terminal_amps.T
        owners, buses, group = terminals.by_bus
        neutral, residual = terminals.returning(amps).transpose(0, 2, 1)
        phase = np.zeros(len(owners))
        np.maximum.at(phase, group, rss(amps.T) * terminals.is_phase)
        return {
            **self.wiring.naming(owners),
            "bus": buses,
            "neutral_amps": rss(neutral),
            "harmonic_amps": rss(neutral[1:]),
            "residual_amps": rss(residual),
            "phase_amps": phase,
        }

    @cached_property
    def across(self) -> Complexes:
        """Orders × branches: the voltage across each."""
        return np.asarray((self.circuit.branches.incidence @ self.volts.T).T)

    @cached_property
    def losses(self) -> Columns:
        """The loss of each element. A saturated core converts fundamental power into harmonic power, so
        only its net loss is meaningful. That is counted with the fundamental."""
        kw = (self.across * self.amps.conj()).real / 1e3
        first, harmonic = kw[0], kw[1:].sum(axis=0)
        first[self.iron], harmonic[self.iron] = kw[:, self.iron].sum(axis=0), 0
        accounts, owners = self.wiring.accounts, self.wiring.lossy
        is_loss = (accounts >= 0) & (accounts % len(Account) != Account.SUPPLY)
        first, harmonic = (
            np.bincount(self.circuit.branches.owner, part * is_loss)[owners]
            for part in (first, harmonic)
        )
        return {
            **self.wiring.naming(owners),
            "fundamental_kw": first,
            "harmonic_kw": harmonic,
            "kw": first + harmonic,
        }


def integers_if_possible(orders: Reals) -> Reals | Indices:
    return orders if np.any(orders % 1) else orders.astype(np.intp)


def _percent(volts: Complexes, bases: Reals) -> Reals:
    """Return each order in per cent of the fundamental, or of the base where there is little of that."""
    sizes = np.abs(volts)
    whole = np.where(sizes[0] < _LEAST_FUNDAMENTAL_PU * bases, bases, sizes[0])
    return np.asarray(100 * sizes / np.where(whole > 0, whole, np.inf))
