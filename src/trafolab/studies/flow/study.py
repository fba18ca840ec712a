"""The power flow study."""

from typing import get_args

from trafolab.controls.snapshot import solve_with_controls
from trafolab.errors import InputError, first_argument_checked, suggestion
from trafolab.network.network import Network
from trafolab.results.checks import Check
from trafolab.solvers.solve import Method
from trafolab.standards.voltage_bands import BandOption, band_of
from trafolab.studies.flow.result import PowerFlow

_METHODS = get_args(Method)


@first_argument_checked
def power_flow(
    network: Network,
    *,
    method: Method = "auto",
    tolerance: float = 1e-8,
    controls: bool = True,
    band: BandOption = None,
) -> PowerFlow:
    """Solve the unbalanced power flow, and check its voltages and loadings.

    Parameters
    ----------
    network : Network
        The network, with its loads and generators at their stated powers.
    method : {"auto", "sweep", "nodal", "newton"}, default "auto"
        The solver. "auto" is the nodal fixed-point iteration, and Newton's method if that fails.
    tolerance : float, default 1e-8
        The largest error in a voltage, per unit. From 1e-12 to 0.01.
    controls : bool, default True
        Whether regulators, tap changers and switched capacitors act, starting from the positions
        that the network gives them.
    band : str or sequence of float, optional
        The voltage band: "ansi-a", "ansi-b", "prodist", or limits per unit. By default 0.95 to 1.05.

    Returns
    -------
    PowerFlow
        Voltages, currents, losses, tap positions, and the checks of voltage and loading.

    Raises
    ------
    NoSolutionError
        If the power flow does not converge, or the controls hunt.
    """
    if method not in _METHODS:
        raise InputError(f"there is no method '{method}'.{suggestion(method, _METHODS)}")
    check_tolerance(tolerance)
    limits = None if band is None else band_of(band)
    return PowerFlow(solve_with_controls(network, method, tolerance, controls), limits)


def check_tolerance(tolerance: float) -> None:
    if not 1e-12 <= tolerance <= 1e-2:
        raise InputError(f"tolerance = {tolerance:g} pu must lie between 1e-12 and 0.01.")


def initial_voltage_checks(
    network: Network, band: BandOption, controls: bool = True
) -> list[Check]:
    """Check the power flow that another study starts from against a band, if one is given."""
    if band is None:
        return []
    return power_flow(network, controls=controls, band=band)._voltage_checks()
