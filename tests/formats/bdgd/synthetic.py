"""Synthetic BDGDs, written through pyogrio.

`small_layers()` gives the rows of a small base, which a test may change before `write_base`.
"""

import shutil
import struct
import tempfile
from pathlib import Path

import numpy as np
import pyogrio.raw

from trafolab.formats.bdgd.layers import LAYERS

LONGITUDE, LATITUDE = -52.0, -28.0


def monthly(kwh):
    """Return the fields ENE_01 to ENE_12, from one number or from twelve."""
    return {f"ENE_{m:02}": float(value) for m, value in enumerate(np.broadcast_to(kwh, 12), 1)}


def curve(code, hourly):
    """Return the rows of CRVCRG for the same 24 values on each kind of day."""
    points = {f"POT_{n + 1:02}": float(hourly[n // 4]) for n in range(96)}
    return [{"COD_ID": code, "TIP_DIA": day, **points} for day in ("DU", "SA", "DO")]


def shared_layers(year=2024):
    """Return the layers that belong to no feeder."""
    return {
        "BASE": [{"DAT_INC": f"01/01/{year}", "DAT_FNL": f"31/12/{year}"}],
        "SEGCON": [
            {"COD_ID": "mv", "R1": 0.6, "X1": 0.45, "CNOM": 230.0, "CMAX": 276.0},
            {"COD_ID": "lv", "R1": 0.5, "X1": 0.1, "CNOM": 150.0, "CMAX": 180.0},
        ],
        "CRVCRG": [
            *curve("RES", [0.5] * 7 + [1] * 11 + [2] * 4 + [1] * 2),
            *curve("FLAT", [1] * 24),
            *curve("IP", [1] * 6 + [0] * 12 + [1] * 6),
        ],
    }


def feeder_layers(feeder, *, sites=2, customers=2, north=0):
    """Return the rows of a 13.8 kV feeder that runs east, `north` hundredths of a degree north.

    Its buses are F_m0 (the source), F_m1 and so on, for a feeder F. Site n has the fuse F_fn from
    F_mn to F_pn, and from there the 75 kVA unit F_tn to F_sn at 380 V. Each of its customers k adds a
    span to F_bn_k and a drop to F_un_k. Odd customers are on one phase, and even ones on three.
    """
    layers = {name: [] for name in LAYERS if name not in shared_layers()}

    def add(layer, code, **fields):
        layers[layer].append({"COD_ID": f"{feeder}_{code}", "CTMT": feeder, **fields})

    def between(first, second, phases):
        return {"PAC_1": f"{feeder}_{first}", "PAC_2": f"{feeder}_{second}", "FAS_CON": phases}

    def place(site, customer=0):
        return (LONGITUDE + 0.005 * site, LATITUDE + 0.01 * north + 0.0003 * customer)

    for n in range(1, sites + 1):
        unit, here = {"UNI_TR_MT": f"{feeder}_t{n}"}, [place(n)]
        span = between(f"m{n - 1}", f"m{n}", "ABC")
        add("SSDMT", f"l{n}", **span, TIP_CND="mv", COMP=490.0, geometry=[place(n - 1), *here])
        fuse = {"P_N_OPE": "F", "TIP_UNID": "22", "CAP_ELO": "6K", "SIT_ATIV": "AT"}
        add("UNSEMT", f"f{n}", **between(f"m{n}", f"p{n}", "ABC"), **fuse, geometry=here)
        losses = {"PER_FER": 295.0, "PER_TOT": 1395.0}
        site = {"PAC_1": f"{feeder}_p{n}", "PAC_2": f"{feeder}_s{n}", "PAC_3": "0", **losses}
        site |= {"FAS_CON_P": "ABC", "FAS_CON_S": "ABCN", "FAS_CON_T": "0", "TIP_TRAFO": "T"}
        site |= {"POS": "PD", "CAP_ELO": "5H", "SIT_ATIV": "AT", "TEN_LIN_SE": 0.38}
        add("UNTRMT", f"t{n}", **site, POT_NOM=75.0, TAP=1.0, MRT=0, BANC=0, geometry=here)
        plate = {"COD_ID": f"{feeder}_e{n}", "POT_NOM": "16", "LIG": "2", "FAS_CON": "ABC"}
        plate |= {"TEN_PRI": "49", "TEN_SEC": "15", "TEN_TER": "0", "R": 1.5, "XHL": 3.2}
        plate |= {"LIG_FAS_P": "ABC", "LIG_FAS_S": "ABCN", "LIG_FAS_T": "0"}
        layers["EQTRMT"].append({**plate, **unit, **losses})
        for k in range(1, customers + 1):
            pole, phases = f"b{n}_{k}", "ABC"[k % 3] + "N" if k % 2 else "ABCN"
            span = between(f"b{n}_{k - 1}" if k > 1 else f"s{n}", pole, "ABCN")
            route = [place(n, k - 1), place(n, k)]
            add("SSDBT", f"w{n}_{k}", **span, **unit, TIP_CND="lv", COMP=33.0, geometry=route)
            drop = between(pole, f"u{n}_{k}", phases)
            add("RAMLIG", f"d{n}_{k}", **drop, **unit, TIP_CND="lv", COMP=15.0)
            meter = {"PAC": f"{feeder}_u{n}_{k}", "FAS_CON": phases, "SIT_ATIV": "AT", **unit}
            add("UCBT", f"c{n}_{k}", **meter, TIP_CC="RES", **monthly(300 if k % 2 else 6000))
    total = sum(row["ENE_01"] for row in layers["UCBT"])
    head = {"COD_ID": feeder, "NOME": feeder, "PAC_INI": f"{feeder}_m0", "TEN_NOM": "49"}
    layers["CTMT"].append({**head, "TEN_OPE": 1.0, **monthly(1.04 * total)})
    return layers


def small_layers(feeders=("F1", "F2"), *, year=2024, **sizes):
    """Return all the layers of a base, as lists of rows. `sizes` go to `feeder_layers`."""
    layers = shared_layers(year)
    for north, feeder in enumerate(feeders):
        for name, rows in feeder_layers(feeder, north=north, **sizes).items():
            layers.setdefault(name, []).extend(rows)
    return layers


def write_base(path, layers=None, *, fill=True):
    """Write `layers` as a folder NAME.gdb, or as a zip if `path` ends in .zip, and return `path`.

    A field is text if any of its values is. With `fill`, a known layer gets the fields that its rows
    lack, empty. An empty layer that is optional is written too.
    """
    path = Path(path)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "base.gdb")
        for name, rows in (small_layers() if layers is None else layers).items():
            write_layer(folder, name, rows, fill=fill)
        if path.suffix.lower() == ".zip":
            shutil.move(shutil.make_archive(str(folder), "zip", scratch, folder.name), path)
        else:
            shutil.rmtree(path, ignore_errors=True)
            shutil.move(folder, path)
    return path


def write_layer(folder, name, rows, *, fill=True, append=False):
    known = LAYERS.get(name.upper().removesuffix("_TAB"))
    fields = list(dict.fromkeys(field for row in rows for field in row if field != "geometry"))
    if known and (fill or not fields):
        fields += [field for field in known.fields if field not in map(str.upper, fields)]
    columns = []
    for field in fields:
        values = [row.get(field) for row in rows]
        if all(value is None for value in values):
            is_text = not known or field.upper() not in known.numbers.split()
        else:
            is_text = any(isinstance(value, str) for value in values)
        if is_text:
            columns.append(np.array([None if v is None else str(v) for v in values], dtype=object))
        else:
            columns.append(np.array(values, dtype=float))
    shapes = [row.get("geometry") for row in rows]
    is_line = any(len(shape) > 1 for shape in shapes if shape)
    kind = ("MultiLineString" if is_line else "Point") if any(shapes) else None
    pyogrio.raw.write(
        str(folder),
        np.array([_wkb(shape, is_line) for shape in shapes], dtype=object) if kind else None,
        columns,
        fields,
        layer=name,
        driver="OpenFileGDB",
        geometry_type=kind,
        crs="EPSG:4674" if kind else None,
        append=append,
    )


def _wkb(points, is_line):
    if not points:
        return None
    if not is_line:
        return struct.pack("<BI2d", 1, 1, *points[0])
    numbers = [number for point in points for number in point]
    return struct.pack(f"<BIIBII{len(numbers)}d", 1, 5, 1, 1, 2, len(points), *numbers)
