"""What every time series of one network shares. It is made once and kept with the network."""

from functools import cached_property

import numpy as np

from trafolab.controls.wiring import Controls
from trafolab.equipment.caveats import Study
from trafolab.equipment.loads.load import Generator, Load
from trafolab.equipment.motors.motor import Motor
from trafolab.messages import tr
from trafolab.network.assembly import compile_network
from trafolab.network.bases import base_volts
from trafolab.network.cache import CacheEntry
from trafolab.network.caveats import Notes, notes_for
from trafolab.network.cores import saturation_warnings
from trafolab.network.network import Network
from trafolab.numerics.arrays import Flags, Indices
from trafolab.numerics.collection import without_collection
from trafolab.results import diagnosis
from trafolab.results.measurements import Measurements
from trafolab.solvers.blocks.layout import BlockLayout
from trafolab.studies.series.meters import MeterWiring
from trafolab.studies.series.tanks import Tanks

_MODEL: "CacheEntry[SeriesModel]" = CacheEntry(survives_replace=False)


class SeriesModel:
    @without_collection()
    def __init__(self, network: Network) -> None:
        self.circuit = circuit = compile_network(network)
        self.controls = Controls(circuit)
        self.layout = BlockLayout(circuit, self.controls.inverters, self.controls.movers)
        self.start = self.layout.unedited()
        self.loads: Indices = np.array(circuit.network._places_of(Load | Motor), np.intp)
        self.generators: Indices = np.array(circuit.network._places_of(Generator), np.intp)
        is_generator = np.isin(circuit.loads.owner, self.generators)
        self.may_be_admittance = circuit.loads.is_limited & ~is_generator
        """The legs that may enter the matrix as admittances under heavy load."""

    @cached_property
    def measurements(self) -> Measurements:
        circuit = self.circuit
        return Measurements(circuit, base_volts(circuit, circuit.no_load[: len(circuit.nodes)]))

    @cached_property
    def wiring(self) -> MeterWiring:
        return MeterWiring(self.measurements)

    @cached_property
    def tanks(self) -> Tanks:
        return Tanks(self.measurements)

    @cached_property
    def warnings(self) -> list[str]:
        circuit, no_load = self.circuit, self.circuit.no_load
        others = np.setdiff1d(circuit.loads.owner, np.append(self.loads, self.generators))
        names = circuit.names_of(np.array([k for k in others if not circuit.elements[k]._has_iron]))
        template = "{names}: it keeps its power, since profiles and scales drive only loads and generators."
        return [
            *([tr(template, names=names)] if names else []),
            *saturation_warnings(circuit, no_load),
            *self.notes.warnings,
            *diagnosis.structural_warnings(circuit),
            *diagnosis.no_load_warnings(circuit),
        ]

    @cached_property
    def notes(self) -> Notes:
        return notes_for(self.circuit.network, Study.SERIES)

    @cached_property
    def fixed_legs(self) -> Flags:
        """(kW, kvar) × legs: what no shared profile changes."""
        fixed = np.array([element._fixed for element in self.circuit.elements])
        return np.array([fixed == "all", fixed != "none"])[:, self.circuit.loads.owner]

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle only the network. The factors and the kernels' tables are built again from it."""
        return model_of, (self.circuit.network,)


def model_of(network: Network) -> SeriesModel:
    """Return the time-series model of a network, from its cache if it is there."""
    return network._cache.get(_MODEL) or network._cache.put(_MODEL, SeriesModel(network))
