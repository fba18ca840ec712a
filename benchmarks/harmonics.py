"""Times 12 orders of the unbalanced IEEE 8500-node feeder against OpenDSS, the power flow included.

python benchmarks/harmonics.py Master-unbal.dss
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from dss import DSS
from measuring import machine, on_copies, peak_megabytes, race
from opendss import master_of_8500_nodes, node_volts

import trafolab as tl

REPEATS = 7
ORDERS = list(range(3, 26, 2))
SPECTRUM = f"""
New Spectrum.wide numharm=13 harmonic={[1, *ORDERS]} %mag={[100, *(round(30 / h, 2) for h in ORDERS)]}
Batchedit Load..* spectrum=wide
"""
"""The default spectrum ends at order 13, and trafolab would not solve the orders that nothing drives."""


def compiled(master: Path):
    """A new OpenDSS that has read the script, whose CalcVoltageBases builds its matrix."""
    engine = DSS.NewContext()
    engine.Text.Command = f'redirect "{master}"'
    engine.DataPath = str(master.parent)
    return engine


def in_opendss(engine, *, reads_volts: bool):
    """Only the last order stays in memory, so its voltages need one solution for each."""
    engine.Text.Commands("set tolerance=1e-8 maxiterations=200 maxcontroliter=200\nsolve")
    engine.Text.Command = "set mode=harmonics"
    volts = []
    for orders in [[h] for h in ORDERS] if reads_volts else [ORDERS]:
        engine.Text.Commands(f"set harmonics={orders}\nsolve")
        volts.append(engine.ActiveCircuit.AllBusVolts.view(complex))
    return engine, np.array(volts)


def main() -> None:
    published = master_of_8500_nodes(__doc__)
    DSS.AllowChangeDir = False
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(published.parent, Path(scratch, "feeder")))
        master = folder / "harmonics.dss"
        master.write_text(f"Redirect {published.name}{SPECTRUM}")
        engines = [compiled(master) for _ in range(2 * REPEATS)]
        known = tl.read(master)
        tl.power_flow(known, controls=False)
        ours, cold, theirs, blind, ours_read, theirs_read = race(
            lambda: tl.harmonics(known, ORDERS),
            on_copies(lambda network: tl.harmonics(network, ORDERS), tl.read(master), REPEATS),
            lambda: in_opendss(engines.pop(), reads_volts=True),
            lambda: in_opendss(engines.pop(), reads_volts=False),
            lambda: tl.harmonics(tl.read(master), ORDERS),
            lambda: in_opendss(compiled(master), reads_volts=True),
            repeats=REPEATS,
        )
        engine, expected = theirs.answer
        columns = {node: k for k, node in enumerate(node_volts(engine.ActiveCircuit))}
        expected = expected[:, [columns[node] for node in ours.answer.nodes]]
        gaps = np.abs(ours.answer.volts[1:] - expected).max(axis=1) / np.abs(expected).max(axis=1)
        memory = peak_megabytes(
            f"import trafolab as tl\ntl.harmonics(tl.read(r'{master}')).to_dict()"
        )
    print(f"{machine()}, best of {REPEATS}")
    for name, own, peer in (
        ("Power flow and 12 orders, both circuits built", ours, theirs),
        ("The same, if trafolab has yet to build its circuit", cold, theirs),
        ("The same, if OpenDSS keeps only the last order", ours, blind),
        ("With the reading of the script", ours_read, theirs_read),
    ):
        ratio = peer.seconds / own.seconds
        print(
            f"{name}: {own.seconds:.3f} s, OpenDSS {peer.seconds:.3f} s, {ratio:.2f} times as fast"
        )
    print(
        f"Orders apart by {gaps.max():.1e} of their largest voltage; {memory:.0f} MB with every table"
    )


if __name__ == "__main__":
    main()
