"""The power flow and the linear network that a harmonic study and a scan start from."""

from typing import Literal, NamedTuple, get_args

from trafolab.equipment.loads.damping import Damping
from trafolab.errors import InputError, suggestion
from trafolab.network.damping import LegDamping
from trafolab.network.network import Network
from trafolab.network.regulated_sources import behind_source_impedance
from trafolab.network.spectra import Spectra
from trafolab.solvers.harmonics import HarmonicNetwork, Phasors, phasors_of
from trafolab.studies.flow.result import PowerFlow
from trafolab.studies.flow.study import power_flow

DampingName = Literal["series", "half", "parallel", "none"]

_DAMPINGS = {
    "series": Damping(series_percent=100),
    "half": Damping(),
    "parallel": Damping(series_percent=0),
    "none": Damping(scale=0),
}


class Model(NamedTuple):
    flow: PowerFlow
    network: HarmonicNetwork
    first: Phasors
    """The fundamental phasors, which set the size and angle of each injected harmonic."""
    stated: tuple[str, ...]
    """The kinds of assumption that an argument of the study replaces."""


def model_of(network: Network, damping: Damping | DampingName | None, controls: bool) -> Model:
    """Solve the power flow, and build the harmonic network with its final taps and capacitor steps."""
    if not isinstance(damping, Damping | None):
        if damping not in _DAMPINGS:
            hint = suggestion(str(damping), get_args(DampingName))
            raise InputError(f"there is no damping '{damping}'.{hint}")
        damping = _DAMPINGS[damping]
    flow = power_flow(network, controls=controls)
    circuit, state, va, *_ = flow._solved.solution
    # The spectrum of a regulated source is a share of the voltage that it holds, not of its emf.
    drive, circuit = circuit.branches.drive, behind_source_impedance(circuit, state)
    spectra, drawn = Spectra(circuit), circuit.loads.admittance(circuit.legs @ state, va)
    linear = HarmonicNetwork(circuit, spectra, LegDamping(circuit, drawn, spectra, damping))
    first = phasors_of(circuit, state, drawn * (circuit.legs @ state))
    linear.follow(drive, first)
    return Model(flow, linear, first, () if damping is None else ("load damping",))
