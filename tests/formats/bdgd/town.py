"""The synthetic base on which the manual's commands run."""

import numpy as np

from tests.formats.bdgd.synthetic import monthly, small_layers, write_base

SEASONS = 1 + 0.15 * np.cos(np.arange(12) * np.pi / 6)
LOADS = {"F1": (0.6, 1.2, 0.5, 2.45, 0.8, 1.0), "F2": (1.9, 0.4, 0.9, 0.7, 1.65, 0.3)}
"""The energy of each site, per unit of that in `small_layers`."""


def write_town(path):
    """Write two feeders of six sites, with a solar roof and two rows that need a repair."""
    layers = small_layers(sites=6, customers=4)
    for row in layers["UCBT"]:
        feeder, site = row["UNI_TR_MT"].split("_t")
        row |= monthly((row["ENE_01"] * LOADS[feeder][int(site) - 1] * SEASONS).round())
    customers = layers["UCBT"]
    layers["UGBT"] = [customers[1] | monthly((1000 * SEASONS).round()) | {"POT_INST": 12.0}]
    del layers["UGBT"][0]["TIP_CC"]
    customers[0]["SIT_ATIV"], customers[2]["PAC"] = "DS", "F1_x9"
    for head, kwh, lost in zip(layers["CTMT"], (85_000, 77_000), (31_000, 28_000), strict=True):
        head |= monthly((kwh * SEASONS).round()) | {"PERD_A4_B": float(lost)}
    return write_base(path, layers)
