"""The time and memory to read one feeder of a BDGD, each time in a new process. Linux only.

    python benchmarks/bdgd.py [BASE.gdb.zip::FEEDER ...]

It reads each feeder that is named, and then feeders of a synthetic base of 200: the first, which
splits the base, and later ones. The peer is pyogrio with a filter on CTMT, which only fetches the
rows. Both must find the same number of customers.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import machine

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.formats.bdgd.synthetic import feeder_layers, shared_layers, write_layer

FEEDERS, SITES, CUSTOMERS = 200, 50, 20
REPEATS = 3
_MEASURED = """
import json, re, sys, time
began = time.perf_counter()
{}
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([time.perf_counter() - began, time.process_time(), peak_kb / 1024, count]))
"""
OURS = "import trafolab as tl\ncount = len(tl.read(sys.argv[1]).all(tl.Load))"
PEER = """
import pyogrio.raw
from trafolab.formats.bdgd.layers import LAYERS
base, feeder = sys.argv[1].split("::")
for name, layer in LAYERS.items():
    if layer.is_required and "CTMT" in layer.fields:
        rows = pyogrio.raw.read_arrow(base, name, columns=layer.fields, where=f"CTMT = '{feeder}'")[1]
        count = len(rows) if name == "UCBT" else None
"""


def measure(title: str, code: str, cases: list[str]) -> int:
    """Print the quickest of one run on each case, imports included, and return its count."""
    command = [sys.executable, "-c", _MEASURED.format(code)]
    runs = [json.loads(subprocess.check_output([*command, case])) for case in cases]
    wall_s, cpu_s, megabytes, count = min(runs)
    print(
        f"{title:34} {wall_s:6.2f} s  {cpu_s:6.2f} s of CPU  {megabytes:4.0f} MB  {count:,} loads"
    )
    return count


def write_large_base(scratch: Path) -> Path:
    folder = scratch / "large.gdb"
    for name, rows in shared_layers().items():
        write_layer(folder, name, rows)
    for first in range(0, FEEDERS, 20):
        feeders = [
            feeder_layers(f"F{number}", sites=SITES, customers=CUSTOMERS, north=number)
            for number in range(first, first + 20)
        ]
        for name in feeders[0]:
            # The rows of the feeders are mixed, as in a real base.
            rows = [row for rows in zip(*(f[name] for f in feeders), strict=True) for row in rows]
            if rows:
                write_layer(folder, name, rows, append=first > 0)
    path = Path(shutil.make_archive(str(folder), "zip", scratch, folder.name))
    unpacked = sum(file.stat().st_size for file in folder.iterdir())
    print(
        f"{FEEDERS} feeders, {FEEDERS * SITES * CUSTOMERS:,} customers: "
        f"{path.stat().st_size / 1e6:.0f} MB, and {unpacked / 1e6:.0f} MB unpacked"
    )
    return path


def main(cases: list[str]) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TRAFOLAB_CACHE_DIR"] = str(cache := Path(scratch, "cache"))
        for case in cases:
            measure(Path(case).name, OURS, [case] * REPEATS)
        base = write_large_base(Path(scratch))
        later = [f"{base}::F{FEEDERS - 1 - number}" for number in range(REPEATS)]
        measure("The first feeder", OURS, [f"{base}::F0"])
        print(
            f"The cache holds {sum(f.stat().st_size for f in cache.rglob('*.sqlite')) / 1e6:.0f} MB"
        )
        ours = measure("A later feeder", OURS, later)
        assert ours == measure("pyogrio's filter, rows only", PEER, later)


if __name__ == "__main__":
    main(sys.argv[1:])
