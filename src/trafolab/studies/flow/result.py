"""The result of a power flow."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from trafolab.controls.snapshot import ControlledPowerFlow
from trafolab.controls.taps import TapControl
from trafolab.controls.timers import Timed
from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Node
from trafolab.messages import tr, trn
from trafolab.network.accounts import Account
from trafolab.network.bases import base_volts, buses_without_base
from trafolab.network.caveats import Notes, notes_for, profile_followers
from trafolab.network.cores import saturation_warnings
from trafolab.network.network import Network
from trafolab.numerics.arrays import Complexes
from trafolab.results import diagnosis, network_checks, state_tables
from trafolab.results.basis import Basis
from trafolab.results.checks import Check
from trafolab.results.measurements import booked_kva
from trafolab.results.motors import MOTORS, RunningMotors, motor_finding
from trafolab.results.network_checks import LINE_LOADING, TRANSFORMER_LOADING, loading_checks
from trafolab.results.number_formats import quantity
from trafolab.results.result import Finding, Result
from trafolab.results.state_tables import StateTables
from trafolab.results.tables import (
    Column,
    Columns,
    Table,
    Values,
    columns_of,
    data_frame,
    keyed,
    records_of,
)
from trafolab.solvers.fixed_point import mismatch
from trafolab.standards.voltage_bands import Band, band_of
from trafolab.studies.flow import summary
from trafolab.studies.flow.compensator import compensator_settings
from trafolab.studies.flow.inverters import INVERTERS, inverter_columns, inverter_finding
from trafolab.studies.notes import note_on

if TYPE_CHECKING:
    import pandas as pd

_TAPS = Table(
    "A row per regulator unit and tap changer.",
    "name",
    position="The tap position, counted from neutral.",
    relay_volts="The voltage that its relay sees.",
    in_band="Whether that voltage is within the relay's band.",
    at_limit="Whether the tap is at the end of its range.",
    json=keyed("name", "position"),
)
_CAPACITORS = Table(
    "A row per controlled capacitor.",
    "name",
    steps_on="The number of its steps that are switched on.",
    json=keyed("name", "steps_on"),
)


class PowerFlow(Result):
    """A solved power flow. Currents and powers count from the bus into the element.

    Attributes
    ----------
    converged : bool
        Always True: a power flow that does not converge raises `NoSolutionError`.
    method : str
        The solver that gave the answer.
    iterations : int
        The iterations in all rounds of the controls together.
    losses_kw : float
        The losses in lines, transformers and series devices. Shunt devices count as loads.
    source_kw, source_kvar : float
        The power that the sources supply.
    """

    _title = "Power flow"
    _key_values = ("losses_kw", "source_kw", "source_kvar")
    converged = True

    voltages = state_tables.VOLTAGES.of("_state.voltages")
    line_voltages = state_tables.LINE_VOLTAGES.of("_state.line_voltages")
    unbalance = state_tables.UNBALANCE.of("_state.unbalance")
    branches = state_tables.BRANCHES.of("_state.branches")
    transformers = state_tables.TRANSFORMERS.of("_state.transformers")
    bank_units = state_tables.BANK_UNITS.of("_state.bank_units")
    neutral_currents = state_tables.NEUTRAL_CURRENTS.of("_state.neutral_currents")
    losses = state_tables.LOSSES.of("_state.losses")
    loads = state_tables.LOADS.of("_state.loads")
    taps = _TAPS.of("_taps")
    capacitors = _CAPACITORS.of("_capacitors")
    inverters = INVERTERS.of("_inverters")
    motors = MOTORS.of("_motors")

    def __init__(self, solved: ControlledPowerFlow, band: Band | None) -> None:
        self._solved, self._given_band, self._controls = solved, band, solved.controls.controllers
        _, self._tolerance, self._automatic = solved.settings
        self._subject = solved.circuit.network.name
        self._basis = Basis(solved.circuit.network, Study.FLOW)
        self.method: str = solved.solution.method
        self.iterations: int = solved.solution.iterations
        kva = booked_kva(solved.circuit, solved.solution.state)
        self.losses_kw = (kva[Account.LOAD_LOSS] + kva[Account.NO_LOAD_LOSS]).real
        self.source_kw, self.source_kvar = -kva[Account.SUPPLY].real, -kva[Account.SUPPLY].imag

    @Values(
        converged="Whether the power flow has a solution.",
        method="The solver that gave the answer.",
        iterations="The iterations in all rounds of the controls together.",
        mismatch_amps="The largest sum of the currents into a node.",
        losses_kw="The losses in lines, transformers and series devices.",
        source_kw=Column("The active power from the sources.", title="active power supplied"),
        source_kvar=Column("The reactive power from the sources.", title="reactive power supplied"),
    )
    def _totals(self) -> Columns:
        circuit, state, va, *_ = self._solved.solution
        return {"mismatch_amps": np.abs(mismatch(circuit, state, va)[: len(circuit.nodes)]).max()}

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self._saturation, *self._caveats.warnings, *self._diagnoses)

    @cached_property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        named = () if self._band.is_default else filter(None, [self._band.assumption])
        return (*named, *self._caveats.assumptions)

    @cached_property
    def network(self) -> Network:
        """The network with its taps and capacitors at their final positions."""
        circuit = self._solved.circuit
        return circuit.network.replace(*circuit.elements)

    @cached_property
    def nodes(self) -> list[Node]:
        """The (bus, conductor) of each entry of `volts`."""
        return list(self._solved.circuit.nodes.visible_names)

    @cached_property
    def volts(self) -> Complexes:
        """The phasor of each node to ground, in volts and read-only."""
        volts = self._solved.solution.state[self._solved.circuit.nodes.visible]
        volts.flags.writeable = False
        return volts

    def compensator_settings(self, regulator: str, load_centre: str) -> "pd.DataFrame":
        """Compute the line-drop compensator settings that hold the voltage at a load centre.

        Parameters
        ----------
        regulator : str
            The name of a regulator or a tap changer, whose relay has `pt_ratio` and `ct_amps`.
        load_centre : str
            The bus whose voltage is to be held.

        Returns
        -------
        pandas.DataFrame
            A row per unit: the impedance (V_output − V_centre)/I in this flow as `r_ohm` and `x_ohm`,
            and times ct_amps/pt_ratio as `r_volts` and `x_volts`.

        References
        ----------
        Choque (2005), chapter 4.
        """
        return data_frame(compensator_settings(self._solved, regulator, load_centre))

    @cached_property
    def _band(self) -> Band:
        return self._given_band or band_of(None)

    @cached_property
    def _state(self) -> StateTables:
        """The tables, with no per-unit values at buses that have no base."""
        state = self._derived_state
        if (is_missing := buses_without_base(state.circuit)).any():
            return replace(state, bases=np.where(is_missing, np.nan, state.bases))
        return state

    @cached_property
    def _derived_state(self) -> StateTables:
        """The tables with a base derived for every live bus, for the studies of relative voltages."""
        start, (circuit, state, va, *_) = self._solved.controls.circuit, self._solved.solution
        return StateTables(circuit, base_volts(start, start.no_load[: len(start.nodes)]), state, va)

    @cached_property
    def _caveats(self) -> Notes:
        return notes_for(self._state.circuit.network, Study.FLOW)

    @cached_property
    def _saturation(self) -> list[str]:
        return saturation_warnings(self._state.circuit, self._state.state)

    @cached_property
    def _diagnoses(self) -> tuple[str, ...]:
        return (
            *diagnosis.structural_warnings(self._state.circuit),
            *diagnosis.no_load_warnings(self._solved.controls.circuit),
            *diagnosis.solution_warnings(self._state),
            *self._control_warnings(),
        )

    @cached_property
    def _taps(self) -> Columns:
        rows, solved = [], self._solved
        for control, position, readings in zip(
            self._controls, solved.positions, solved.readings, strict=True
        ):
            if isinstance(control, TapControl):
                relay, at_limit = control.relay, abs(position) >= control.reach
                volts = float(control.relay_volts(readings)[0]) if relay else np.nan
                in_band = not control.steps_needed(readings, position)[0] if relay else None
                rows.append((control.name, round(position), volts, in_band, at_limit))
        return columns_of(list(_TAPS.columns), rows)

    @cached_property
    def _capacitors(self) -> Columns:
        pairs = zip(self._controls, self._solved.positions, strict=True)
        steps = {c.name: round(position) for c, position in pairs if c._KIND == "capacitor"}
        return {"name": list(steps), "steps_on": list(steps.values())}

    @cached_property
    def _inverters(self) -> Columns | None:
        return inverter_columns(self._solved)

    @cached_property
    def _running(self) -> RunningMotors:
        return RunningMotors(self._state.circuit)

    @cached_property
    def _motors(self) -> Columns | None:
        return self._running.columns(self._state) if self._running.records else None

    @property
    def _view(self) -> state_tables.VoltageView:
        taps: dict[str, list[int]] = {}
        for control, position in zip(self._controls, self._solved.positions, strict=True):
            if isinstance(control, TapControl):
                taps.setdefault(control.sensors.amps[0][0], []).append(round(position))
        limits = network_checks.band_limits(self._state, self._band)[self._state.has_base]
        limits = np.unique(limits[:, 1:3].round(3))
        return state_tables.VoltageView(self._state, limits.tolist(), taps)

    def _control_warnings(self) -> list[str]:
        waiting = [
            control for control in self._solved.acting.values() if isinstance(control, Timed)
        ]
        held = {control.name for control in waiting if control.inner._KIND == "tap"}
        template = (
            "{names}: held, since no timer runs out in a power flow. To let it act, "
            'set timers = "series", or end a .dss script with Set controlmode=static.'
        )
        warnings = note_on((c.label for c in waiting if c.inner._longest_delay_s), template)
        for tap in records_of(self._taps):
            if self._automatic and tap["in_band"] is False and tap["name"] not in held:
                template = (
                    "Regulator '{name}' ends outside its band at {relay_volts:.1f} V, on position "
                    "{position}, its limit."
                    if tap["at_limit"]
                    else "Regulator '{name}' ends outside its band at {relay_volts:.1f} V, on position "
                    "{position}; is its band narrower than a step?"
                )
                warnings.append(tr(template, **tap))
        return warnings

    def _extremes(self) -> dict[str, float | None]:
        """Return the extremes of voltage, unbalance and loading, as a series defines them."""
        state = self._state
        extremes = {}
        for name, values, pick in (
            ("min_pu", state.service_pu, np.min),
            ("max_pu", state.service_pu, np.max),
            ("unbalance_percent", state.unbalance["negative_percent"], np.max),
            ("loading_percent", state.transformers["loading_percent"], np.max),
            ("line_loading_percent", 100 * state.line_loading, np.max),
        ):
            finite = values[np.isfinite(values)]
            extremes[name] = float(pick(finite)) if len(finite) else None
        return extremes

    def _out_of_band(self) -> tuple[int, int]:
        """Return how many phase nodes lie below the band, and how many above it."""
        failed = [check.criterion for check in self._checks if check.verdict == "fail"]
        return failed.count(network_checks.LOW_VOLTAGE), failed.count(network_checks.HIGH_VOLTAGE)

    def _voltage_checks(self) -> list[Check]:
        pu = self._state.service_pu[self._state.phases]
        return network_checks.voltage_checks(self._state, self._band, pu, pu)

    def _make_checks(self) -> list[Check]:
        units, lines = self._state.transformers, self._state.rated_lines
        checks = [
            *self._voltage_checks(),
            *loading_checks(TRANSFORMER_LOADING, units, units["loading_percent"]),
            *loading_checks(LINE_LOADING, lines, lines["loading_percent"]),
            *self._state.pickup_checks(),
            *(self._running.flow_checks(self._motors) if self._motors else ()),
        ]
        return network_checks.withheld(checks, self._state.circuit)

    def _summary(self) -> list[str]:
        supply = summary.supply_sentence(self.source_kw, self.losses_kw, "kW")
        return [supply, *summary.loss_scope(self._state.circuit.network)]

    def _omissions(self) -> list[str]:
        state = self._state
        omissions = network_checks.reduced_loads(state, state.service_pu[state.phases])
        omissions += network_checks.unrated_lines(state)
        if profile_followers(self._state.circuit.network):
            omissions.insert(0, tr("Only the stated powers were checked, not the case's profiles."))
        return omissions

    def _findings(self) -> list[Finding]:
        iterations = trn("{count} iteration", "{count} iterations", self.iterations)
        supply = f"{quantity(self.source_kw, 'kW')}, {quantity(self.source_kvar, 'kvar')}"
        return [
            *summary.state_findings(self._state, self._band.title, *self._out_of_band()),
            summary.loss_finding(self.losses_kw, self._state.losses["no_load_kw"].sum(), "kW"),
            (tr("Supply"), supply),
            *([inverter_finding(self._inverters)] if self._inverters else []),
            *([motor_finding(self._motors)] if self._motors else []),
            *summary.control_findings(self._taps, self._capacitors),
            (tr("Solved"), f"{self.method}, {iterations}"),
        ]

    def _highlights(self) -> dict[str, Columns]:
        tables = {tr("Lowest buses"): summary.extreme_buses(self._state, highest=False)}
        if self._out_of_band()[1]:
            tables[tr("Highest buses")] = summary.extreme_buses(self._state, highest=True)
        if units := self._state.bank_units:
            tables |= summary.bank_units(units)
        return tables | summary.buses_in_volts(self._state)

    @property
    def _fills_screen(self) -> bool:
        return bool(network_checks.is_overloaded(self._state.loadings["loading_percent"]).sum() > 6)

    def _inputs(self) -> list[Finding]:
        return [
            *diagnosis.inventory(self._state.circuit),
            (tr("Band"), self._band.source),
            (tr("Tolerance"), f"{self._tolerance:g} pu"),
            (tr("Controls"), tr("automatic") if self._automatic else tr("held")),
        ]
