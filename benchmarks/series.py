"""Time series against power-grid-model and OpenDSS, and the memory of a year.

    python benchmarks/series.py FEEDERS

FEEDERS is a folder with OpenDSS's test circuits in ieee8500_unbal/ and european_lv/. Each ratio
comes from one run in which the answers are compared. No time includes compiling the kernels or
building either side's model, except the one that says so. The exit status is 1 if answers differ.
"""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from measuring import machine, peak_megabytes, race

import trafolab as tl

TOLERANCE = 1e-8
KV, Z1_OHM, Z0_OHM, C1_NF, C0_NF = 10.0, (0.2, 0.3), (0.6, 1.0), 10.0, 5.0
SOURCE_MVA, X_OVER_R, PF_TANGENT = 500.0, 10.0, 0.3
NODE_NUMBERS = {"a": "1", "b": "2", "c": "3", "n": "4"}


def agreement(distance_pu, limit_pu):
    if not distance_pu <= limit_pu:
        sys.exit(f"The answers differ by {distance_pu:.1e} pu; the limit is {limit_pu:g}.")
    return f"answers within {distance_pu:.0e} pu"


def daily_course(steps, per_day):
    """From 0.4 to 1 of the rated load, with a morning shoulder and an evening peak."""
    angle = 2 * np.pi * np.arange(steps) / per_day
    course = -np.cos(angle - 1.0) - 0.35 * np.cos(2 * angle - 0.9)
    return 0.4 + 0.6 * (course - course.min()) / np.ptp(course)


def radial_networks(parents, km, kw):
    """The same three-phase feeder for trafolab and for power-grid-model."""
    import power_grid_model as pgm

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
    return tl.Network(elements), pgm.PowerGridModel(arrays, system_frequency=60.0)


def against_power_grid_model(shape, parents, km):
    random = np.random.default_rng(1)
    kw = random.uniform(0.5, 2.5, (len(parents), 3))
    scale = random.uniform(0.5, 1.5, (1000, len(parents)))
    network, model = radial_networks(parents, km, kw)
    watts = 1e3 * scale[:, :, None] * kw
    update = {"asym_load": {"p_specified": watts, "q_specified": PF_TANGENT * watts}}

    def theirs(method, threads):
        return lambda: model.calculate_power_flow(
            symmetric=False,
            error_tolerance=TOLERANCE,
            max_iterations=100,
            calculation_method=method,
            update_data=update,
            threading=threads if threads > 1 else -1,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )["node"]

    def ours(threads, make=lambda: network):
        def run():
            series = tl.time_series(make(), load_scale=scale, controls=False, threads=threads)
            return series.volts, series.nodes

        return run

    # Its linear methods do not reach the tolerance.
    methods = ("iterative_current", "newton_raphson")
    times = race(*(theirs(method, 1) for method in methods), repeats=1)
    method = methods[int(times[1].seconds < times[0].seconds)]
    ours(1)()
    peer, own, fresh, peer_two, own_two = race(
        theirs(method, 1), ours(1), ours(1, lambda: replace(network)), theirs(method, 2), ours(2)
    )
    volts, nodes = own.answer
    order = np.argsort([3 * int(bus) + "abc".index(conductor) for bus, conductor in nodes])
    expected = (peer.answer["u_pu"] * np.exp(1j * peer.answer["u_angle"])).reshape(len(scale), -1)
    distance = np.abs(volts[:, order] * np.sqrt(3) / (1e3 * KV) - expected).max()
    assert np.array_equal(volts, own_two.answer[0])
    print(
        f"  {shape}, down to {np.abs(expected).min():.3f} pu, against {method}: "
        f"{agreement(distance, 1e-6)}"
    )
    for label, slow, fast in (
        ("one thread each", peer, own),
        ("two threads each", peer_two, own_two),
        ("one thread, with trafolab compiling the network too", peer, fresh),
    ):
        ratio = slow.seconds / fast.seconds
        print(
            f"    {ratio:5.1f} times  {label}: {1e3 * fast.seconds:.1f} ms, {1e3 * slow.seconds:.0f} ms"
        )


class OpenDss:
    def __init__(self, master):
        from dss import DSS

        DSS.AllowChangeDir = False
        self.engine = DSS.NewContext()
        self.engine.Text.Commands(f'redirect "{master}"')
        self.engine.Text.Commands(f"set tolerance={TOLERANCE} maxiterations=500 maxcontroliter=500")
        self.circuit = self.engine.ActiveCircuit

    def run(self, steps, before=lambda step: None):
        """Steps × nodes: the voltages after each `Solve`."""
        solution, volts = self.circuit.Solution, np.empty((steps, self.circuit.NumNodes), complex)
        for step in range(steps):
            before(step)
            solution.Solve()
            assert solution.Converged
            volts[step] = self.circuit.YNodeVarray.view(complex)
        return volts

    def distance_pu(self, volts, series):
        column = {name.lower(): k for k, name in enumerate(self.circuit.YNodeOrder)}
        order = [column[f"{bus}.{NODE_NUMBERS.get(own, own)}"] for bus, own in series.nodes]
        bases = {}
        for bus in self.circuit.Buses:
            bases[bus.Name] = 1e3 * bus.kVBase
        per_unit = np.array([1 / bases[bus] for bus, _ in series.nodes])
        return (np.abs(volts[:, order] - series.volts) * per_unit).max()


def against_opendss(master, steps, controls):
    """Both start each run from the taps of the file."""
    network, course = tl.read(master), daily_course(steps, steps)
    engines = [OpenDss(master) for _ in range(2)]
    for peer in engines:
        peer.engine.Text.Command = f"set controlmode={'static' if controls else 'off'}"
    waiting = list(engines)

    def theirs():
        peer = waiting.pop()
        return peer.run(steps, lambda k: setattr(peer.circuit.Solution, "LoadMult", course[k]))

    def ours():
        return tl.time_series(
            network,
            load_scale=course,
            controls=controls,
            threads=1,
            keep_volts=True,
            progress=False,
        )

    ours()
    slow, fast = race(theirs, ours, repeats=len(engines))
    moves = fast.answer.taps["operations"].sum() + fast.answer.capacitors["operations"].sum()
    print(
        f"    {slow.seconds / fast.seconds:5.1f} times  {steps} steps, controls "
        f"{f'on ({moves} operations)' if controls else 'off'}: {1e3 * fast.seconds / steps:.2f} ms a step, "
        f"{1e3 * slow.seconds / steps:.2f} ms; "
        f"{agreement(engines[0].distance_pu(slow.answer, fast.answer), 1e-4)}"
    )


def european_day(master):
    network, peer = tl.read(master), OpenDss(master)
    peer.engine.Text.Command = "set mode=yearly number=1 stepsize=1m"
    tl.time_series(network, steps=1)
    slow, fast = race(
        lambda: peer.run(1440, lambda k: setattr(peer.circuit.Solution, "dblHour", k / 60)),
        lambda: tl.time_series(network, threads=1),
        repeats=2,
    )
    print(
        f"    {slow.seconds / fast.seconds:5.1f} times  {len(fast.answer.volts)} minutes of its own load "
        f"shapes; {agreement(peer.distance_pu(slow.answer, fast.answer), 1e-4)}"
    )


def memory(master, steps):
    code = (
        "import trafolab as tl; from series import daily_course\n"
        f"network = tl.read({str(master)!r})\n"
        f"year = tl.time_series(network, load_scale=daily_course({steps}, 24), controls=False, threads=1)\n"
        "assert year.converged and len(year.voltages) and len(year.losses)"
    )
    (run,) = race(lambda: peak_megabytes(code), repeats=1)
    print(
        f"    {run.answer:5.0f} MB     {steps} steps, controls off, all tables: {run.seconds:.1f} s"
    )


def master_in(folder):
    masters = [path for path in folder.glob("*") if path.name.lower().startswith("master")]
    if len(masters) != 1:
        sys.exit(f"{folder} must hold one master file.")
    return masters[0].resolve()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("feeders", type=Path, help="holds ieee8500_unbal/ and european_lv/")
    parser.add_argument("--only", choices=("scenarios", "opendss", "memory"))
    arguments = parser.parse_args()
    large, european = (master_in(arguments.feeders / n) for n in ("ieee8500_unbal", "european_lv"))
    print(f"{machine()}. Times are trafolab's, then the peer's.")
    if arguments.only in (None, "scenarios"):
        print("1000 scenarios on 1000 buses, all voltages returned, against power-grid-model")
        buses, random = np.arange(999), np.random.default_rng(0)
        against_power_grid_model("wide (20 feeders of 50)", np.where(buses % 50, buses, 0), 0.9)
        against_power_grid_model("deep (one line of 1000)", buses, 0.0025)
        against_power_grid_model("random tree", random.integers(0, buses + 1), 0.8)
    if arguments.only in (None, "opendss"):
        print("A day, all voltages returned, against OpenDSS\n  ieee8500_unbal")
        against_opendss(large, 288, controls=False)
        against_opendss(large, 288, controls=True)
        against_opendss(large, 24, controls=True)
        print("  european_lv")
        european_day(european)
    if arguments.only in (None, "memory"):
        print("Peak memory of the process\n  ieee8500_unbal")
        memory(large, 8760)
        memory(large, 87600)


if __name__ == "__main__":
    main()
