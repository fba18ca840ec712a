"""The rectifiers behind the named spectra, as ngspice solves them."""

import subprocess

import numpy as np

HZ, VOLTS, AMPS = 50.0, 230.0, 20.0
"""The supply to neutral, and the rated line current that is the base of the per-unit values."""
CIRCUITS = {
    "six-pulse": (3, 0.01, 0.02),
    "six-pulse-choke": (3, 0.04, 0.02),
    "single-phase-electronics": (1, 0.015, 0.05),
}
"""Phases, the reactance of the supply per unit at an X/R of 5, and R·C of the dc link in seconds."""


def line_current(name, folder):
    """Return the orders 1 to 50 of the line current, over the fundamental and against its crest."""
    phases, x_pu, seconds = CIRCUITS[name]
    ohms, crest = x_pu * VOLTS / AMPS, VOLTS * 2**0.5
    load = (crest * (3**0.5 * 0.96 if phases == 3 else 0.97)) ** 2 / (phases * VOLTS * AMPS)
    lines = ["rectifier", ".model d d(is=1e-6 rs=1m cjo=10n)"]
    for k in range(phases):
        lines += [
            f"v{k} s{k} 0 sin(0 {crest} {HZ} 0 0 {-120 * k})",
            f"r{k} s{k} m{k} {ohms / 5}",
            f"l{k} m{k} t{k} {ohms / (2 * np.pi * HZ)}",
            f"rp{k} m{k} t{k} {5000 * ohms}",
            f"du{k} t{k} p d\ndd{k} n t{k} d",
        ]
    lines += ["dun 0 p d\nddn n 0 d"] * (phases == 1)
    lines += [f"c p n {seconds / load}", f"rl p n {load}", "rg n 0 1meg"]
    lines += [".options method=gear", ".control", "tran 5u 0.6 0.5 5u uic", "linearize"]
    lines += ["wrdata amps.txt i(v0)", "quit", ".endc", ".end"]
    (folder / "case.cir").write_text("\n".join(lines))
    subprocess.run(["ngspice", "-b", "case.cir"], cwd=folder, capture_output=True, check=True)
    phasors = np.fft.rfft(-np.loadtxt(folder / "amps.txt")[-4000:, 1])[1:51]
    turn = np.exp(-1j * np.arange(1, 51) * np.angle(phasors[0]))
    return phasors * turn / abs(phasors[0])
