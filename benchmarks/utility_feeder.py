"""A seeded .dss script of the kind that utilities export.

    python benchmarks/utility_feeder.py FOLDER

One substation supplies five 12.47 kV feeders, each with two banks of single-phase regulators.
Most of the 40,000 nodes are on 120/240 V secondaries, and each house follows one of 40 daily shapes.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

FEEDERS, TRUNK_SPANS, LATERALS, SHAPES = 5, 120, 55, 40
_REGULATED_SPANS = (30, 75)
_CODES = """\
New Linecode.trunk nphases=3 units=km normamps=530 rmatrix=(0.21|0.097 0.215|0.095 0.098 0.212)
~ xmatrix=(0.64|0.31 0.63|0.24 0.26 0.635) cmatrix=(9.4|-2.9 9.9|-1.1 -1.9 9.0)
New Linecode.lateral nphases=1 units=km normamps=200 rmatrix=(0.83) xmatrix=(0.84) cmatrix=(7.5)
New Linecode.secondary nphases=2 units=km normamps=245 rmatrix=(0.48|0.17 0.48)
~ xmatrix=(0.2|0.1 0.2) cmatrix=(3|-2.4 3)
New Linecode.drop nphases=2 units=km normamps=115 rmatrix=(1.34|0.39 1.34)
~ xmatrix=(0.55|0.42 0.55) cmatrix=(3|-2.4 3)"""
_MASTER = """\
Clear
New Circuit.utility bus1=supply pu=1.02 basekv=69 R1=0.4 X1=3.2 R0=0.8 X0=6
New Transformer.substation phases=3 windings=2 buses=(supply, station) conns=(delta, wye)
~ kvs=(69, 12.47) kvas=(40000, 40000) xhl=9 %loadloss=0.5
{redirects}
Set voltagebases=[69, 12.47, 0.208]
Calcvoltagebases"""


class _Script:
    """A script holds the lines of each file as they are drawn."""

    def __init__(self, seed: int) -> None:
        self.random, self.files = np.random.default_rng(seed), defaultdict(list)
        self.files["LineCodes"].append(_CODES)
        for number in range(SHAPES):
            self.shape(number)
        for number in range(FEEDERS):
            self.feeder(f"f{number}")

    def shape(self, number: int) -> None:
        hours = np.arange(24) + self.random.normal(0, 0.6)
        peaks = 0.45 * np.exp(-(((hours - 7.5) / 1.6) ** 2)) + np.exp(-(((hours - 19) / 3) ** 2))
        values = (0.22 + 0.78 * peaks) * self.random.uniform(0.8, 1.2, 24)
        self.files["LoadShapes"].append(
            f"New Loadshape.day{number} npts=24 interval=1 mult=({' '.join(f'{v:.4f}' for v in values)})"
        )

    def line(self, start: str, end: str, nodes: str, code: str, km: float) -> None:
        self.files["Lines"].append(
            f"New Line.l_{end} Units=km Length={km * self.random.uniform(0.5, 1.5):.5f} "
            f"bus1={start}{nodes} bus2={end}{nodes} switch=n enabled=y "
            f"phases={nodes.count('.')} Linecode={code}"
        )

    def feeder(self, name: str) -> None:
        trunk = ["station"]
        for span in range(TRUNK_SPANS):
            start = trunk[-1]
            if span in _REGULATED_SPANS:
                start = self.regulators(start, delay_s=30 + span)
            trunk.append(f"{name}t{span}")
            self.line(start, trunk[-1], ".1.2.3", "trunk", 0.11)
        self.files["Capacitors"].append(
            f"New Capacitor.{name} bus1={trunk[90]} phases=3 kv=12.47 kvar=600"
        )
        for number, span in enumerate(self.random.integers(1, len(trunk), LATERALS)):
            poles, phase = [trunk[span]], f".{number % 3 + 1}"
            for pole in range(self.random.integers(10, 23)):
                start = poles[self.random.integers(max(len(poles) - 3, 0), len(poles))]
                poles.append(f"{name}l{number}p{pole}")
                self.line(start, poles[-1], phase, "lateral", 0.07)
                if self.random.random() < 0.5:
                    self.service(poles[-1], phase)

    def regulators(self, bus: str, delay_s: int) -> str:
        for phase in (1, 2, 3):
            name = f"{bus}r{phase}"
            self.files["Regulators"] += [
                f"New Transformer.{name} phases=1 windings=2 buses=({bus}.{phase}, {bus}r.{phase}) "
                "kvs=(7.2, 7.2) kvas=(3000, 3000) xhl=0.1 %loadloss=0.01",
                f"New RegControl.{name} transformer={name} winding=2 vreg=123 band=2 ptratio=60 "
                f"delay={delay_s}",
            ]
        return f"{bus}r"

    def service(self, pole: str, phase: str) -> None:
        houses = self.random.integers(2, 7)
        kva, ends = (15, 25, 25, 37.5, 50)[houses - 2], [f"{pole}lv"]
        self.files["Transformers"].append(
            f"New Transformer.tr_{pole} phases=1 windings=3 %Noloadloss=0.2 normhkva={1.1 * kva:g} "
            f"wdg=1 conn=wye bus={pole}{phase} Kv=7.2 kva={kva} %r=0.6 "
            f"wdg=2 conn=wye bus={pole}lv.1.0 Kv=0.12 kva={kva} %r=1.2 "
            f"wdg=3 conn=wye bus={pole}lv.0.2 Kv=0.12 kva={kva} %r=1.2 XHL=2.04 XHT=2.04 XLT=1.36"
        )
        for house in range(houses):
            if house % 4 != 3:
                ends.append(f"{pole}s{house}")
                self.line(
                    ends[self.random.integers(house // 2 + 1)], ends[-1], ".1.2", "secondary", 0.025
                )
            bus, shape = f"{pole}h{house}", self.random.integers(SHAPES)
            self.line(ends[-1], bus, ".1.2", "drop", 0.02)
            for leg, kw in enumerate(self.random.uniform(0.6, 2.6, 2), 1):
                self.files["Loads"].append(
                    f"New Load.{bus}_{leg} conn=wye bus1={bus}.{leg} kV=0.12 Vminpu=0.8 Vmaxpu=1.2 "
                    f"model=1 kW={kw:.4f} kvar={0.3 * kw:.4f} Phases=1 daily=day{shape}"
                )


def write(folder: Path, seed: int = 0) -> Path:
    """Write the files of a feeder into a folder, and return its master file."""
    files = _Script(seed).files
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        (folder / f"{name}.dss").write_text("\n".join(lines) + "\n")
    master = folder / "Master.dss"
    master.write_text(
        _MASTER.format(redirects="\n".join(f"Redirect {n}.dss" for n in files)) + "\n"
    )
    return master


if __name__ == "__main__":
    print(write(Path(sys.argv[1])))
