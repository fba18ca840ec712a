"""The inrush study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from trafolab.errors import InputError, first_argument_checked
from trafolab.formats.output import PathLike
from trafolab.messages import listing, tr
from trafolab.network.caveats import Notes
from trafolab.network.network import Network, key_of
from trafolab.network.transformers import find_transformer, saturated
from trafolab.results.progress import progress_bar
from trafolab.solvers.time_domain.extrapolation import extrapolation_notes
from trafolab.standards.tolerance_curves import ToleranceCurve, tolerance_curve
from trafolab.standards.voltage_bands import BandOption
from trafolab.studies.arguments import check_range, one_spelling
from trafolab.studies.flow.study import initial_voltage_checks
from trafolab.studies.inrush.decay import MOST_S, decay_of
from trafolab.studies.inrush.devices import Devices
from trafolab.studies.inrush.dips import deepest_dip
from trafolab.studies.inrush.energising import Energising, energising
from trafolab.studies.inrush.equivalent import Decisive, equivalent_notes, on_equivalent
from trafolab.studies.inrush.group import GroupResiduals
from trafolab.studies.inrush.margins import Margins, line_relay_doubt
from trafolab.studies.inrush.relay import (
    DEFAULT_PICKUP_PU,
    DEFAULT_RESTRAINT_PERCENT,
    RESTRAINT,
    Relay,
    given_settings,
)
from trafolab.studies.inrush.remedies import Sequenced, remedy_table
from trafolab.studies.inrush.residuals import DEFAULT_RESIDUAL_PU, Residuals
from trafolab.studies.inrush.result import Inrush
from trafolab.studies.inrush.search import RANDOM_CLOSINGS, Search
from trafolab.studies.inrush.simulator import ANGLES, STEPS_PER_CYCLE, EnergisationSimulator
from trafolab.studies.inrush.swells import with_swells
from trafolab.studies.inrush.switch import switched_on
from trafolab.studies.transients.setup import Setup
from trafolab.studies.transients.step_check import step_doubt
from trafolab.studies.transients.study import step_count

_LEAST_DURATION_S = 0.1
_CLOSINGS_OF_CLIMBS = 120


@first_argument_checked
def inrush(
    network: Network,
    unit: str | None = None,
    residual_flux_pu: float = DEFAULT_RESIDUAL_PU,
    *,
    transformer: str | None = None,
    switch: str | None = None,
    watch: str | Sequence[str] = (),
    restraint_percent: float = DEFAULT_RESTRAINT_PERCENT,
    pickup_pu: float = DEFAULT_PICKUP_PU,
    differential: bool = False,
    curve: ToleranceCurve | PathLike = "itic",
    resistor_ohm: float | None = None,
    winding: int | None = None,
    unloaded: bool = False,
    saturate: bool = False,
    duration_s: float | None = None,
    step_s: float | None = None,
    controls: bool = True,
    band: BandOption = None,
    progress: bool = True,
) -> Inrush:
    """Find the worst inrush current of a transformer or bank, and check its protection and the dip.

    The search covers all closing angles and all residual fluxes that the core can hold. Each closing is
    simulated in the time domain, from the steady state of the network. The fuses, reclosers, relays
    and breakers of the case that carry the inrush are checked, and so is the unit's `DifferentialRelay`.

    Parameters
    ----------
    network : Network
        The network with the transformer in service. Its events are ignored.
    unit : str, optional
        The same as `transformer`, given by position. Give only one of the two.
    residual_flux_pu : float, default 0.7
        The largest residual flux in a limb, per unit of the rated peak flux.
    transformer : str, optional
        The name of the transformer or bank, if the network has several.
    switch : str, optional
        In place of `transformer`: a switch that energises every unit beyond it. The currents and the
        relay are then those of the switch, and `units` has the share of each transformer.
    watch : str or sequence of str, default ()
        Buses at which the dip is checked, in addition to the supply bus.
    restraint_percent : float, default 15
        The second harmonic that blocks the differential relay, in per cent of the fundamental. If given,
        it replaces the setting of the case's relay, or else implies `differential`.
    pickup_pu : float, default 0.3
        The pickup current of the relay, per unit of the rated current. If given, it acts likewise.
    differential : bool, default False
        Whether to check a differential relay although the case has none. It reads the line currents.
    curve : ToleranceCurve, str or path, default "itic"
        The voltage tolerance curve: "itic", "semi-f47", or a table with the columns duration_s and pu.
    resistor_ohm : float, optional
        The pre-insertion resistor to try, in ohms. By default one is chosen.
    winding : int, optional
        The winding to energise, counted from 1. By default the first that has a supply.
    unloaded : bool, default False
        Whether the other windings are open. If not, the transformer is energised with its load.
    saturate : bool, default False
        Whether the other transformers get the default saturation, for their sympathetic inrush.
    duration_s : float, optional
        How long to follow the decay, in seconds. By default until it is over, or for at most 10 s.
    step_s : float, optional
        The time step, in seconds. By default a 180th of a cycle.
    controls : bool, default True
        Whether regulators and switched capacitors act in the initial power flow.
    band : str or sequence of float, optional
        A voltage band, as in `power_flow`, against which the power flow of `network` is checked.
    progress : bool, default True
        Whether a long search shows a progress bar.

    Returns
    -------
    Inrush
        The worst closing, its decay, the checks of the devices and the dips, and the remedies.

    Raises
    ------
    InputError
        If the transformer or a watched bus has no supply, or the switch feeds no transformer.
    NoSolutionError
        If the initial power flow or a time step does not converge.

    References
    ----------
    Brunke and Fröhlich (2001), for delayed controlled closing.
    """
    check_range("residual flux", residual_flux_pu, 0, 1, "per unit of the rated peak, such as 0.7")
    check_relay(restraint_percent, pickup_pu)
    check_range("resistor", resistor_ohm, 1e-6, 1e9, "ohms")
    check_range("duration", duration_s, _LEAST_DURATION_S, 1000, "seconds")
    check_range("step", step_s, 1e-8, 1e-3, "seconds, such as 50e-6")
    name = one_spelling("transformer", transformer, "unit", unit)
    limits, buses = tolerance_curve(curve), [watch] if isinstance(watch, str) else list(watch)
    if switch is None:
        chosen = find_transformer(network, name)
        studied = saturated(network, excluded=chosen) if saturate else network
        case = energising(studied, chosen, winding, buses, unloaded=unloaded)
    else:
        studied = saturated(network) if saturate else network
        case = switched_on(studied, switch, buses, unloaded=unloaded)
        _check_choice(case, name, winding)
        network = network.replace(case.subject)
    band_checks = initial_voltage_checks(network, band, controls)
    steps = _steps_per_cycle(step_s, duration_s, network.frequency_hz)
    settings = given_settings(restraint_percent, pickup_pu)
    devices = Devices(network, case, settings)
    is_asked = (differential or bool(settings)) and not devices.has_relay
    setup = Setup(case.network, [*case.probes, *devices.sensed.probes], controls=controls)
    assumes = (tr("relay setting"),) if len(settings) < 2 else ()
    relay = Relay(pickup_pu * case.rated_amps, restraint_percent, assumes)
    study = _Study(
        devices, relay, is_asked, limits, residual_flux_pu, resistor_ohm, duration_s, progress
    )
    result = on_equivalent(EnergisationSimulator(case, setup, steps), study.run)
    result._checks += band_checks
    return result


@dataclass(frozen=True)
class _Study:
    """What is asked of the closings, whichever equations simulate them."""

    devices: Devices
    relay: Relay
    is_asked: bool
    limits: ToleranceCurve
    residual_flux_pu: float
    resistor_ohm: float | None
    duration_s: float | None
    progress: bool

    def run(self, simulator: EnergisationSimulator) -> tuple[Inrush, list[Decisive]]:
        case, devices, relay, limits = simulator.case, self.devices, self.relay, self.limits
        residuals = (
            GroupResiduals(simulator, self.residual_flux_pu)
            if len(case.closed) > 1
            else Residuals.of(case.closed[0].unit, self.residual_flux_pu)
        )
        simulator = devices.attach(simulator, residuals.extremes[0])
        expected = ANGLES * len(residuals.extremes) + RANDOM_CLOSINGS + _CLOSINGS_OF_CLIMBS
        with progress_bar("closings", expected, shown=self.progress) as report:
            search = Search(
                simulator, residuals, lambda done: report(min(done, expected - 1)), devices.gauge
            )
            search.lower_second_harmonic(relay)
            closings = search.worst_for_gauge()
            worst = [Sequenced([simulator.all_at(k)], p) for k, p in closings]
            decay = decay_of(simulator, search.worst, self.duration_s)
            extrapolated, cycles = extrapolation_notes(simulator.closed), len(decay.envelope)
            margins = Margins(simulator, search.worst)
            dips = [
                deepest_dip(simulator, bus, search.deepest(k), cycles, limits, margins)
                for k, bus in enumerate(case.buses)
            ]
            dips = with_swells(simulator, search, dips, cycles, limits, margins)
            remedies, remedied = remedy_table(simulator, search, self.resistor_ohm)
            step_warnings = margins.step_warnings()
            doubt = _model_doubt(simulator) or step_doubt(step_warnings, simulator.steps)
            judged = devices.results(
                worst, remedied, self.duration_s, doubt, margins, self.is_asked
            )
            narrow = (
                line_relay_doubt(search, decay, simulator, relay, margins) if self.is_asked else ""
            )
        notes = _notes(simulator, residuals, step_warnings, extrapolated)
        result = Inrush(
            simulator, search, decay, dips, relay, remedies, notes, judged, self.is_asked
        )
        flux = (tr("residual flux"),) if self.residual_flux_pu == DEFAULT_RESIDUAL_PU else ()
        checks = (check._replace(assumes=(*check.assumes, *flux)) for check in result._checks)
        result._checks = [
            check.doubted(doubt).doubted(narrow if check.criterion is RESTRAINT else "")
            for check in checks
        ]
        closings += [closing for dip in dips for closing in dip.closings]
        closings += [search.least_restrained(relay)] if self.is_asked else []
        return result, [Decisive(closing, cycles, devices.unread) for closing in closings]


def _check_choice(case: Energising, name: str | None, winding: int | None) -> None:
    """Refuse the choice of a unit or a winding beside a switch, which makes that choice itself."""
    place, fed = case.network._place(case.subject), [closed.unit for closed in case.closed]
    if name is not None:
        unit = find_transformer(case.network, name)
        if key_of(unit) not in map(key_of, fed):
            names = listing(each.label for each in fed)
            raise InputError(f"{place} does not feed {unit.label}; it feeds {names}.")
    if name is not None or winding is not None:
        raise InputError(
            f"{place} closes every unit beyond it on the winding that it feeds, so name no "
            "transformer and no winding with it."
        )


def check_relay(restraint_percent: float, pickup_pu: float) -> None:
    check_range("restraint", restraint_percent, 1, 100, "per cent, such as 15")
    check_range("pickup", pickup_pu, 0.01, 10, "per unit of the rated current, such as 0.3")


def _steps_per_cycle(step_s: float | None, duration_s: float | None, frequency_hz: float) -> int:
    if step_s is None:
        return STEPS_PER_CYCLE
    step_count(duration_s or MOST_S, step_s, frequency_hz, 12)
    return ANGLES * math.ceil(1 / (ANGLES * step_s * frequency_hz) - 1e-6)


def _model_doubt(simulator: EnergisationSimulator) -> str:
    """Return why the simulated closings do not stand for a real energisation, or else ""."""
    if not simulator.is_energised:
        return tr("The transformer is not fully energised, since a pole has little or no voltage.")
    if simulator.warnings:
        return tr("The steady state before the closing did not converge.")
    if simulator.case.switch is None and simulator.case.notes.warnings:
        return tr("The default air-core reactance is not valid for so small a leakage reactance.")
    return ""


def _notes(
    simulator: EnergisationSimulator,
    residuals: Residuals | GroupResiduals,
    first: list[str],
    extrapolated: Notes,
) -> Notes:
    case, many = simulator.case, len(simulator.case.closed) > 1
    # With a residual flux given, the unit is not listed among those that are assumed to have none.
    stated = case.with_residual((0.0,) * residuals.limbs)
    left_out, assumed = simulator.setup.notes("flow", simulator.step_s, stated)
    assumed = tuple(sorted(assumed, key=lambda line: case.closed[0].unit.label not in line))
    fluxes = (
        "residual fluxes of up to {pu:g} pu; in a random closing, all fluxes and angles are equally likely"
        if residuals.most_sum
        else "residual fluxes of up to {pu:g} pu, which add up to zero; in a random closing, all fluxes "
        "and angles are equally likely"
    )
    method = (
        tr(fluxes, pu=residuals.largest),
        *([tr("a residual flux in each unit that is independent of the others'")] if many else []),
        tr("poles that close at the same instant, or exactly on time, with no pre-strike"),
        *equivalent_notes(simulator),
    )
    return Notes(
        (*first, *extrapolated.warnings, *case.notes.warnings, *simulator.warnings, *left_out),
        (*case.notes.assumptions, *extrapolated.assumptions, *assumed, *method),
    )
