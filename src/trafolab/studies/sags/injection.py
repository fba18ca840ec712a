"""A sag imposed at one bus of a network, and the voltages that result at every other bus."""

from functools import cached_property
from itertools import compress

import numpy as np

from trafolab.equipment.parts import PHASES
from trafolab.equipment.phasors import BALANCED, SQRT3, TO_SEQUENCE
from trafolab.equipment.sources.sag import Sag
from trafolab.equipment.sources.source import Source
from trafolab.errors import InputError, NoSolutionError, first_argument_checked
from trafolab.messages import tr, trn
from trafolab.network.bases import is_between_phases
from trafolab.network.network import Network, key_of
from trafolab.numerics import ties
from trafolab.results.checks import Check
from trafolab.results.network_checks import supply_checks
from trafolab.results.result import Finding
from trafolab.results.state_tables import VOLTAGES, VoltageView
from trafolab.results.tables import Column, Columns, Table, Values, rows_of, taken
from trafolab.standards.tolerance_curves import SAG_PU
from trafolab.standards.voltage_bands import BandOption
from trafolab.studies.faults.prefault import Loads, Prefault, PrefaultResult, prefault
from trafolab.studies.faults.sag_types import FIT_COLUMNS, SagFit, describe, fit_sags
from trafolab.studies.faults.sensing import SAG, SAG_SOURCE

_MOST_ROWS = 18
_BUSES = Table(
    "A row per live bus. Only a bus with three phases has a type.",
    "bus",
    lowest_pu="The voltage of its lowest phase.",
    residual_pu=FIT_COLUMNS["characteristic_pu"],
    **{name: FIT_COLUMNS[name] for name in ("type", "phase", "jump_deg", "misfit_pu")},
    a_pu="The voltage of phase a.",
    b_pu="The voltage of phase b.",
    c_pu="The voltage of phase c.",
    a_jump_deg="The phase-angle jump of phase a.",
    b_jump_deg="The phase-angle jump of phase b.",
    c_jump_deg="The phase-angle jump of phase c.",
)


@first_argument_checked
def inject_sag(
    network: Network, bus: str, sag: Sag, *, loads: Loads = "impedance", band: BandOption = None
) -> "InjectedSag":
    """Impose a voltage sag at one bus, and find its depth, jump and type at every other bus.

    Parameters
    ----------
    network : Network
        The network. Sources at other buses keep their voltages.
    bus : str
        The three-phase bus that is held at the voltages of the sag.
    sag : Sag
        The sag, per unit of the voltage that the bus has in the power flow.
    loads : {"impedance", "none"}, default "impedance"
        Whether loads are the impedances that draw their pre-fault currents, or are left out.
    band : str or sequence of float, optional
        Also check the initial power flow against this voltage band, as in `power_flow`.

    Returns
    -------
    InjectedSag
        The voltages of all buses, each checked against the sag threshold of 0.9 pu.

    Raises
    ------
    InputError
        If the bus has no supply, or its phases are not in the sequence a-b-c.
    NoSolutionError
        If the power flow does not converge, or the bus is tied to an ideal source.

    References
    ----------
    Mendes, Samesima and Moura (2008), Tables IV to IX.
    """
    before = prefault(network, loads, band)
    nodes = before.circuit.nodes
    bus = nodes.find_bus(bus)
    held = [nodes.find(bus, phase) for phase in PHASES]
    volts = before.state[held]
    _, positive, negative = TO_SEQUENCE @ volts
    if abs(positive) <= abs(negative) or before.circuit.is_dead[held].any():
        raise InputError(
            f"bus '{bus}' is dead or not in the sequence a-b-c, so it has no voltage to sag."
        )
    # The unbalance that the bus had fades with the voltage, so that 1 changes nothing and 0 leaves nothing.
    target = positive * sag.phasors() + (volts - positive * BALANCED) * sag.sequence_factors()[1]
    generator = Source(
        name="sag generator",
        bus=bus,
        kv=SQRT3 * abs(positive) / 1e3,
        pu=tuple(np.abs(target / positive).tolist()),
        angle_deg=tuple(np.degrees(np.angle(target)).tolist()),
    )
    replaced = {
        key_of(source) for source in before.circuit.network.all(Source) if source.bus == bus
    }
    others = [e for e in before.circuit.elements if key_of(e) not in replaced]
    try:
        during = before.rebuilt([*others, generator])
    except NoSolutionError:
        raise NoSolutionError(
            f"bus '{bus}' is tied to an ideal source by ideal switches or regulators, so no other "
            "voltage can be imposed on it. Impose the sag at the bus of that source."
        ) from None
    return InjectedSag(before, during.with_limited_currents(lambda state: state), bus, sag)


class InjectedSag(PrefaultResult):
    """The sag that every bus sees. Per-unit values are of each bus's base voltage.

    Attributes
    ----------
    bus : str
        The bus at which the sag was imposed.
    starting_state : str
        How loads and generators were modelled.
    """

    _title = "Sag at a bus"
    _key_values = ("buses_in_sag", "lowest_pu")

    buses = _BUSES.of("_buses")
    voltages = VOLTAGES.of("_state.voltages")

    def __init__(self, before: Prefault, during: Prefault, bus: str, sag: Sag) -> None:
        super().__init__(before)
        self._state, self._sag, self.bus = during.tables(during.state), sag, bus
        self.warnings, self.assumptions = before.notes(to_ground=False)

    @Values(
        "bus",
        buses_in_sag=Column(
            "The number of buses with a phase below 0.9 pu.", title="number of buses in a sag"
        ),
        lowest_pu=Column("The lowest voltage of any live phase.", title="lowest voltage"),
    )
    def _totals(self) -> Columns:
        lowest = self._buses["lowest_pu"]
        return {"buses_in_sag": SAG.is_outside(lowest, SAG_PU).sum(), "lowest_pu": lowest.min()}

    @cached_property
    def _buses(self) -> Columns:
        old, new = self._before.circuit, self._state.circuit.nodes
        present = ~np.append(old.is_dead, True)[old.nodes.by_bus[:, :3]]
        shown = np.flatnonzero(present.any(axis=1))
        names = [old.nodes.buses[bus] for bus in shown]
        present, moved = present[shown], [new.bus_numbers[name] for name in names]
        before, phases = self._before.tables(self._before.state), old.nodes.by_bus[shown, :3]
        ends = before.volts[old.nodes.by_bus[shown]], self._state.volts[new.by_bus[moved]]
        was, now = (volts[:, :3] - volts[:, 3:] for volts in ends)
        ratio = np.divide(now, was, out=np.ones_like(now), where=present & (was != 0))
        pu = np.where(present, np.abs(now) / self._before.bases[shown, None], np.nan)
        # No base to neutral fits a four-wire delta, or a floating single-phase service.
        is_delta = np.append(is_between_phases(old), False)[phases]
        is_centred = np.append(before.is_floating, False)[phases] & present.all(1, keepdims=True)
        is_relative = is_delta & ~is_centred & present
        pu = np.where(is_relative, np.abs(ratio) * before.service_pu[phases], pu)
        jumps = np.where(present, np.degrees(np.angle(ratio)) * (np.abs(ratio) > 1e-9), np.nan)
        types = zip(fit_sags(ratio * BALANCED), map(all, present), strict=True)
        fits = [fit if has_three_phases else None for fit, has_three_phases in types]
        return {
            "bus": names,
            "lowest_pu": np.nanmin(pu, axis=1),
            "type": [fit and fit.type for fit in fits],
            "phase": [fit and fit.phase for fit in fits],
            "residual_pu": [fit.residual if fit else np.nan for fit in fits],
            "jump_deg": [fit.jump_deg if fit else np.nan for fit in fits],
            "misfit_pu": [fit.misfit_pu if fit else np.nan for fit in fits],
            **{f"{phase}_pu": pu[:, k] for k, phase in enumerate(PHASES)},
            **{f"{phase}_jump_deg": jumps[:, k] for k, phase in enumerate(PHASES)},
        }

    @property
    def _view(self) -> VoltageView:
        return VoltageView(self._state, [SAG_PU], event=(self.bus, tr("imposed sag")))

    def _make_checks(self) -> list[Check]:
        names, lowest = self._buses["bus"], self._buses["lowest_pu"]
        sags = SAG.check_all(
            lambda k: tr("bus {bus}", bus=names[k]), lowest, SAG_PU, tr(SAG_SOURCE)
        )
        return [*sags, *supply_checks(self._before.circuit, SAG), *super()._make_checks()]

    def _summary(self) -> list[str]:
        given, types = self._sag.type, self._buses["type"]
        imposed = tr("A sag of type {type} was imposed at bus {bus}.", type=given, bus=self.bus)
        unchanged = (None, given, types[self._buses["bus"].index(self.bus)])
        sagged = compress(types, SAG.is_outside(self._buses["lowest_pu"], SAG_PU))
        changed = [name for name in sagged if name not in unchanged]
        change = trn(
            "At {count:,} bus it arrives as type {types}.",
            "At {count:,} buses it arrives as type {types}.",
            len(changed),
            types="/".join(sorted(set(changed))),
        )
        return [imposed, change] if changed else [imposed]

    def _findings(self) -> list[Finding]:
        sag, sagged, live = self._sag, self._values()["buses_in_sag"], len(self._buses["bus"])
        imposed = describe(SagFit(sag.type, sag.residual, sag.jump_deg, sag.phase, 0, ()))
        return [
            (tr("Imposed"), tr("{sag} at bus {bus}", sag=imposed, bus=self.bus)),
            (tr("Buses in a sag"), tr("{part:,} of {whole:,}", part=sagged, whole=live)),
            (tr("Started from"), self.starting_state),
        ]

    def _highlights(self) -> dict[str, Columns]:
        deepest = ties.ascending(self._buses["lowest_pu"])[:_MOST_ROWS]
        names = ["bus", "type", "phase", "residual_pu", "jump_deg", "a_pu", "b_pu", "c_pu"]
        table = taken(self._buses, deepest, names)
        filled = [name for name in names if set(rows_of({name: table[name]})) != {(None,)}]
        return {tr("Deepest sags"): {name: table[name] for name in filled}}
