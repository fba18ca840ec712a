"""A circuit at five times its frequency has the admittances of the closed forms."""

import numpy as np
import pytest

import trafolab as tl
from trafolab.network.assembly import compile_network

ORDER, HZ = 5, 50
TURN = np.exp(2j * np.pi / 3)
ZERO, POSITIVE, NEGATIVE = (TURN ** (-sequence * np.arange(3)) for sequence in range(3))
APART = tl.Source(name="apart", bus="apart", kv=1, z1_ohm=(1, 1))


@pytest.fixture(params=range(5))
def random(request):
    return np.random.default_rng(request.param)


def fifth(*elements):
    circuit = compile_network(tl.Network([APART, *elements], frequency_hz=HZ))
    return circuit.at_order(ORDER, 0 * circuit.loads.va)


def siemens(circuit, sequence, bus, other=None):
    """The current into `bus` per volt of a sequence at `other`, with all else at ground."""
    rows, columns = ([circuit.nodes.numbers[b, c] for c in "abc"] for b in (bus, other or bus))
    table = circuit.branches
    nodal = (table.incidence.T @ table.admittance @ table.incidence).toarray()
    if not circuit.grounding.references.shape[0]:
        assert circuit.matrix.toarray() == pytest.approx(nodal)
    return sequence.conj() @ nodal[np.ix_(rows, columns)] @ sequence / 3


def at_fifth(r, x):
    return complex(r, ORDER * x)


def test_a_source_is_its_impedance_in_each_sequence_and_drives_nothing(random):
    z0, z1, z2 = map(tuple, random.uniform(0.5, 3, (3, 2)))
    circuit = fifth(tl.Source(name="s", bus="s", kv=11, z0_ohm=z0, z1_ohm=z1, z2_ohm=z2))
    for sequence, ohms in ((ZERO, z0), (POSITIVE, z1), (NEGATIVE, z2)):
        assert siemens(circuit, sequence, "s") == pytest.approx(1 / at_fifth(*ohms), rel=1e-12)
    assert not circuit.rhs.any()


def test_a_line_is_a_pi_section(random):
    (z0, z1), (c0, c1, km) = random.uniform(0.2, 1, (2, 2)), random.uniform(2, 12, 3)
    circuit = fifth(
        tl.LineCode(name="c", z0_ohm=z0, z1_ohm=z1, c0_nf=c0, c1_nf=c1),
        tl.Line(name="l", from_bus="x", to_bus="y", code="c", length_km=km),
    )
    for sequence, ohms, nf in ((ZERO, z0, c0), (POSITIVE, z1, c1)):
        series, half = 1 / (km * at_fifth(*ohms)), 1j * np.pi * ORDER * HZ * 1e-9 * nf * km
        assert siemens(circuit, sequence, "x", "y") == pytest.approx(-series, rel=1e-12)
        assert siemens(circuit, sequence, "x") == pytest.approx(series + half, rel=1e-12)


def test_a_line_of_a_geometry_follows_carsons_equations(random):
    ohm_m, r, gmr_mm = random.uniform(50, 500), random.uniform(0.2, 1), random.uniform(3, 6)
    wire = tl.Wire(x_m=0, height_m=9, diameter_mm=16, gmr_mm=gmr_mm, r_ohm_per_km=r)
    circuit = fifth(
        tl.LineGeometry(name="g", wires=[wire], earth="carson", earth_ohm_m=ohm_m),
        tl.Line(name="l", from_bus="x", to_bus="y", conductors="a", code="g", length_km=1),
    )
    hz = ORDER * HZ
    depth_m = 658.5 * np.sqrt(ohm_m / hz)
    ohms = r + np.pi**2 * hz * 1e-4 + 4j * np.pi * hz * 1e-4 * np.log(1e3 * depth_m / gmr_mm)
    ends = (circuit.nodes.numbers[bus, "a"] for bus in "xy")
    assert -1 / circuit.matrix[*ends] == pytest.approx(ohms, rel=1e-5)


def test_a_capacitor_rises_a_reactor_falls_and_a_filter_is_tuned(random):
    kvar, kv, r = random.uniform(100, 900), random.uniform(4, 20), random.uniform(0.5, 2)
    x = 1e3 * kv**2 / kvar
    circuit = fifth(
        bank := tl.Capacitor(name="c", bus="c", kv=kv, kvar=(kvar, kvar), steps_on=1),
        tl.Reactor(name="x", bus="x", kv=kv, kvar=kvar),
        tl.Capacitor(name="f", bus="f", kv=kv, kvar=kvar, r_ohm=r, x_ohm=x / ORDER**2),
        tl.Load(name="open", bus="c", kv=kv, kw=100, model="impedance"),
    )
    assert siemens(circuit, POSITIVE, "c") == pytest.approx(1j * ORDER / x, rel=1e-12)
    assert siemens(circuit, POSITIVE, "x") == pytest.approx(-1j / (ORDER * x), rel=1e-12)
    node = circuit.nodes.numbers["f", "a"]
    assert circuit.factors.solve(np.eye(circuit.size)[node] + 0j)[node] == pytest.approx(r)
    both = fifth(bank.replace(steps_on=2))
    assert siemens(both, POSITIVE, "c") == pytest.approx(2j * ORDER / x, rel=1e-12)


def test_a_transformer_keeps_its_ratio_and_shift(random):
    r, x, kva, loss, amps = random.uniform([0.5, 3, 100, 0.1, 1], [2, 8, 2000, 0.3, 2])
    unit = tl.Transformer(
        name="t",
        group="Dyn11",
        kva=kva,
        r_percent=r,
        x_percent=x,
        no_load_loss_kw=loss * kva / 100,
        excitation_percent=amps,
        magnetising_winding=2,
        windings=[tl.Winding(bus="hv", kv=11), tl.Winding(bus="lv", kv=0.4)],
    )
    circuit, base = fifth(unit), kva / (1e3 * 0.4**2)
    leakage = 100 * base / at_fifth(r, x)
    core = complex(loss, -np.sqrt(amps**2 - loss**2) / ORDER) * base / 100
    assert siemens(circuit, POSITIVE, "lv") == pytest.approx(leakage + core, rel=1e-9)
    assert abs(siemens(circuit, ZERO, "hv")) < 1e-12
    for sequence, degrees in ((POSITIVE, 30), (NEGATIVE, -30)):
        ratio = 0.4 / 11 * np.exp(1j * np.radians(degrees))
        assert siemens(circuit, sequence, "lv", "hv") == pytest.approx(-leakage * ratio, rel=1e-9)
