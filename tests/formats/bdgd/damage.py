"""Two ways to put any bytes into a BDGD, for the fuzzer. Damage to a zip stops at its checksums."""

import re
from contextlib import suppress
from pathlib import Path

from tests.formats.bdgd.synthetic import curve, monthly, small_layers, write_base
from trafolab.formats.bdgd.layers import LAYERS

_FIXED = ("CRVCRG",)
"""Its many numbers would take most of the damage."""


def zip_seeds(folder: Path) -> list[bytes]:
    return [write_base(folder / "seed.gdb.zip", small_layers(["F1"], sites=1)).read_bytes()]


def row_seeds(folder: Path) -> list[bytes]:
    """A base as text: on each line a layer, and then FIELD=value for one of its rows."""
    layers = small_layers(["F1"])
    branch = {"CTMT": "F1", "PAC_1": "F1_m2", "FAS_CON": "ABC"}
    layers["UNREMT"] = [{"COD_ID": "r", **branch, "PAC_2": "F1_m3", "TIP_REGU": "DF"}]
    unit = {"UN_RE": "r", "POT_NOM": "23", "TEN_REG": 1.02, "PER_FER": 600, "PER_TOT": 2000}
    layers["EQRE"] = [
        {"COD_ID": pair, **unit, "XHL": 2, "LIG_FAS_P": pair, "LIG_FAS_S": pair}
        for pair in ("AB", "BC", "CA")
    ]
    layers["UNCRMT"] = [{"COD_ID": "k", **branch, "PAC_2": "0", "POT_NOM": "6"}]
    meter = {"CTMT": "F1", "PAC": "F1_m3", "FAS_CON": "ABC", **monthly(2000)}
    layers["UCMT"] = [{"COD_ID": "m", **meter, "TIP_CC": "RES"}]
    layers["UGMT"] = [{"COD_ID": "g", **meter, "POT_INST": 30}]
    lines = [
        " ".join([name, *(f"{field}={value}" for field, value in row.items() if _is_kept(field))])
        for name, rows in layers.items()
        for row in rows
        if name not in _FIXED
    ]
    return ["".join(f"{line}\n" for line in lines).encode()]


def _is_kept(field: str) -> bool:
    return field != "geometry" and not re.fullmatch(r"ENE_(0[3-9]|1.)", field)


def base_of(text: Path) -> Path:
    """Write the base that such a text stands for."""
    layers = {name: [] for name in LAYERS} | {"CRVCRG": curve("RES", range(1, 25))}
    for line in text.read_bytes().decode("latin-1").replace("\0", "").split("\n"):
        name, *pairs = line.split(" ")
        if name in layers and name not in _FIXED:
            fields = (pair.partition("=") for pair in pairs)
            row = {field: value for field, _, value in fields if field in LAYERS[name].fields}
            for field in row.keys() & LAYERS[name].numbers.split():
                with suppress(ValueError):
                    row[field] = float(row[field])
            layers[name].append(row)
    return write_base(text.with_suffix(".gdb"), layers)
