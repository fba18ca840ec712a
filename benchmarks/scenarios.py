"""Random scenarios of load on a feeder of 1000 buses, for trafolab and for power-grid-model."""

import numpy as np
import power_grid_model as pgm
from measuring import race

import trafolab as tl

KV, Z1_OHM, Z0_OHM, C1_NF, C0_NF = 10.0, (0.2, 0.3), (0.6, 1.0), 10.0, 5.0
SOURCE_MVA, X_OVER_R, PF_TANGENT = 500.0, 10.0, 0.3
_BUSES = np.arange(999)
SHAPES = {
    "wide": (np.where(_BUSES % 50, _BUSES, 0), 0.9),
    "deep": (_BUSES, 0.0025),
    "tree": (np.random.default_rng(0).integers(0, _BUSES + 1), 0.8),
}
"""The parent of each bus and the km of each line: 20 feeders of 50, one line, and a random tree."""


class Job:
    """A job is one feeder with its scenarios. Both sides return all voltages, to 1e-8 pu."""

    def __init__(self, shape: str, count: int) -> None:
        (parents, km), random = SHAPES[shape], np.random.default_rng(1)
        kw = random.uniform(0.5, 2.5, (len(parents), 3))
        self._scale = random.uniform(0.5, 1.5, (count, len(parents)))
        self.network, self._arrays = _radial_networks(parents, km, kw)
        watts = 1e3 * self._scale[:, :, None] * kw
        self._update = {"asym_load": {"p_specified": watts, "q_specified": PF_TANGENT * watts}}

    def model(self):
        return pgm.PowerGridModel(self._arrays, system_frequency=60.0)

    def ours(self, network, threads=1):
        series = tl.time_series(network, load_scale=self._scale, controls=False, threads=threads)
        return series.nodes, series.volts

    def theirs(self, model, method, threads=1):
        return model.calculate_power_flow(
            symmetric=False,
            error_tolerance=1e-8,
            max_iterations=100,
            calculation_method=method,
            update_data=self._update,
            threading=threads if threads > 1 else -1,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]

    def fastest_method(self) -> str:
        """The peer's linear methods do not reach the tolerance."""
        model, methods = self.model(), ("iterative_current", "newton_raphson")
        times = race(*(lambda own=own: self.theirs(model, own) for own in methods), repeats=1)
        return methods[int(times[1].seconds < times[0].seconds)]

    def distance_pu(self, ours, theirs) -> float:
        nodes, volts = ours
        order = np.argsort([3 * int(bus) + "abc".index(conductor) for bus, conductor in nodes])
        expected = (theirs["u_pu"] * np.exp(1j * theirs["u_angle"])).reshape(len(volts), -1)
        return np.abs(volts[:, order] * np.sqrt(3) / (1e3 * KV) - expected).max()


def _radial_networks(parents, km, kw):
    """The same three-phase feeder as a network, and as the input of power-grid-model."""
    count = len(parents)
    elements = [
        tl.Source(name="s", bus="0", kv=KV, short_circuit_mva=SOURCE_MVA, x_over_r=X_OVER_R),
        tl.LineCode(name="c", z1_ohm=Z1_OHM, z0_ohm=Z0_OHM, c1_nf=C1_NF, c0_nf=C0_NF),
    ]
    for k, parent in enumerate(parents):
        bus = str(k + 1)
        elements += [
            tl.Line(name=bus, from_bus=str(parent), to_bus=bus, code="c", length_km=km),
            tl.Load(name=bus, bus=bus, kv=KV, kw=kw[k], kvar=PF_TANGENT * kw[k]),
        ]
    buses = np.arange(1, count + 1)
    fields = {
        "node": {"id": np.arange(count + 1), "u_rated": 1e3 * KV},
        "line": {
            "id": count + buses,
            "from_node": parents,
            "to_node": buses,
            "from_status": 1,
            "to_status": 1,
            **dict(zip(("r1", "x1", "r0", "x0"), km * np.array(Z1_OHM + Z0_OHM), strict=True)),
            "c1": 1e-9 * km * C1_NF,
            "c0": 1e-9 * km * C0_NF,
            "tan1": 0,
            "tan0": 0,
        },
        "asym_load": {
            "id": 2 * count + buses,
            "node": buses,
            "status": 1,
            "type": 0,
            "p_specified": 1e3 * kw,
            "q_specified": 1e3 * PF_TANGENT * kw,
        },
        "source": {
            "id": [3 * count + 1],
            "node": 0,
            "status": 1,
            "u_ref": 1.0,
            "sk": 1e6 * SOURCE_MVA,
            "rx_ratio": 1 / X_OVER_R,
            "z01_ratio": 1.0,
        },
    }
    arrays = {}
    for kind, values in fields.items():
        arrays[kind] = pgm.initialize_array("input", kind, len(values["id"]))
        for name, value in values.items():
            arrays[kind][name] = value
    return tl.Network(elements), arrays
