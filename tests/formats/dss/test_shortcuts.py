"""The reader's shortcuts for large feeders give exactly what the long way gives."""

import random

import numpy as np
import pytest

from trafolab.errors import InputError
from trafolab.formats.dss.read.classes import SUPPORTED
from trafolab.formats.dss.read.language import arrays, coordinates, syntax
from trafolab.formats.dss.read.objects import DssObject
from trafolab.formats.dss.read.reader import inspect_dss

HEAD = """New Circuit.c bus1=b0
New Linecode.one nphases=1 r1=.1 x1=.2 units=km
New Linecode.three rmatrix=(.2|.1 .2|.1 .1 .2) xmatrix=(.6|.3 .6|.2 .2 .6) units=mi
New Wiredata.w rac=.1 gmrac=.01 radius=.02 runits=km gmrunits=m radunits=m
New Linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=10 units=m
New Linespacing.s nconds=1 nphases=1 x=[0] h=[9] units=m
New Loadshape.day npts=2 mult=[1 2]
New Loadshape.kw npts=2 mult=[1 2] useactual=yes
New Loadshape.empty
New Xfmrcode.x phases=1 windings=3 kvs=[7.2 .12 .12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.4
"""
OWN = {
    "Line": "bus1={bus} bus2={bus} length={number}",
    "Load": "bus1={bus} kw={number} kvar={number} pf=0.{digit}",
    "Transformer": "buses=[{bus},{bus},{bus}]",
    "transformer": "wdg=1 bus={bus} wdg=2 bus={bus}",
    "AutoTrans": "buses=[{bus},{bus}]",
}
SHARED = {
    "Line": """linecode=one linecode=three units=ft units=yd phases=1 switch=y switch=n r1=1 rho=50
        geometry=g spacing=s wires=w normamps=7 like=e0 enabled=n ratings=1""",
    "Load": """phases=1 kv=.12 kv=0 kva=9 xfkva=25 kwh=100 model=2 model=4 model=6 model=9 like=e0
        conn=delta status=fixed status=exempt daily=day daily=kw daily=empty puxharm=.2 rneut=1""",
    "Transformer": """xfmrcode=x phases=1 phases=2 conns=[d,y] kv=1 tap=1.05 xhl=3 thermal=2 n=-1
        rneut=1 like=e0 normhkva=3 %imag=1""",
    "transformer": "phases=1 kv=2 kva=9 wdg=1 windings=3 xhl=3 buses=[b1] kvs=(4,2)",
    "AutoTrans": "phases=1 xhx=3",
}
BETWEEN = (
    *("Open {last} 1", "Disable {last}", "~ phases=1", "{last}.basefreq=50", "Solve"),
    *("Set loadmult=2", "Set basefrequency=50", "Set earthmodel=carson", "Set allowduplicates=y"),
    *("Edit Linecode.one r1=.3", "New Linecode.three units=km", "Loadshape.day.useactual=y"),
    *("BatchEdit Load..* daily=day", "SetBusXY b1 1 2", "BatchEdit Load..* daily=kw", "~ tap=1.1"),
    *("BatchEdit Line..* normamps=9", "BatchEdit Line.[1-5] switch=y", "BatchEdit Load..* kw=3"),
    *("BatchEdit Transformer..* wdg=2 tap=1.05", "BatchEdit Line..* enabled=y", "/* */ x"),
    *("New RegControl.r transformer=e1 winding=2 tapnum=2", "BatchEdit Load.[2-9] model=2"),
)
SLIPS = (*" \t=,!/\"'()[]{}@.\v\u1680", "//", " ! note", " kv=", "_")


def random_script(rng):
    """Return a script in which most elements differ from an earlier one only in their own values."""
    forms = []
    for kind in rng.choices(list(OWN), (4, 4, 2, 2, 1), k=2):
        words = [word for word in OWN[kind].split() if rng.random() < 0.85]
        words += rng.sample(SHARED[kind].split(), rng.randint(0, 2))
        if kind != "transformer" or rng.random() < 0.3:
            rng.shuffle(words)
        style = rng.choice(["{} {}", "{} {}", '"{}" {}', "{}, {},"]), rng.choice([" ", "\t", ", "])
        forms.append((kind, words, rng.choice(["", ".1", ".1.2"]), style))
    lines = []
    for number in range(10):
        kind, words, nodes, (layout, gap) = rng.choice(forms)
        name = f"{kind}.e{number if rng.random() < 0.95 else 0}"
        line = "New " + layout.format(name, gap.join(words))
        while "{" in line:
            bus = f"b{rng.randrange(5)}{nodes if rng.random() < 0.9 else '.3'}"
            size = rng.choices(["0.001", "2", "7", "0", "-1", "x"], (30, 30, 30, 8, 1, 1))[0]
            line = line.replace("{bus}", bus, 1).replace("{number}", size, 1)
            line = line.replace("{digit}", str(rng.randint(7, 9)), 1)
        if rng.random() < 0.03:
            place = rng.randrange(len(line) + 1)
            line = line[:place] + rng.choice(SLIPS) + line[place:]
        lines.append(line)
        if rng.random() < 0.15:
            lines.append(rng.choice(BETWEEN).format(last=name))
    return HEAD + "\n".join(lines)


def reading_of(path):
    network, problems = inspect_dss(path)
    whole = network and (network.elements, network.origins, network._file_caveats)
    return list(problems.found), whole


@pytest.mark.parametrize("seed", range(4))
def test_like_elements_are_read_as_if_each_were_the_first(seed, tmp_path, monkeypatch):
    rng, paths = random.Random(seed), [tmp_path / f"{k}.dss" for k in range(150)]
    for path in paths:
        path.write_text(random_script(rng), encoding="utf-8")
    quick = [reading_of(path) for path in paths]
    for kind in SUPPORTED:
        monkeypatch.setattr(kind, "PER_ELEMENT", (), raising=False)
        monkeypatch.setattr(kind, "wiring", lambda self: None, raising=False)
    for path, reading in zip(paths, quick, strict=True):
        assert reading == reading_of(path), path.read_text(encoding="utf-8")
    assert sum(whole is not None for _, whole in quick) > 50


@pytest.mark.parametrize(
    "line",
    [
        "New Line.e{0} bus1=b{0} bus2=c{0} length={0} linecode=three ! number {0}",
        'New "Line.e{0}" Bus1=b{0}.1, Bus2=c{0}.1, phases=1 rmatrix=[1] xmatrix = [1]',
        "New Load.e{0} bus1=b{0} kw= {0}.5\tpf = 0.9",
        "New Transformer.e{0} xfmrcode=x buses=[b{0}.1 c{0}.1.0 c{0}.0.2]",
        "New Transformer.e{0} wdg=1 bus=b{0} kv=11 wdg=2 bus=c{0} kv=0.4",
    ],
)
def test_only_the_first_of_like_lines_is_carried_out_in_full(line, tmp_path, monkeypatch):
    executed, assign = [], DssObject.assign

    def noting(self, pairs):
        executed.append(self.name)
        return assign(self, pairs)

    monkeypatch.setattr(DssObject, "assign", noting)
    lines = [line.format(k) for k in range(1, 600)]
    edits = [f"BatchEdit {kind}..* basefreq=60" for kind in ("Line", "Load", "Transformer")]
    (tmp_path / "case.dss").write_text(HEAD + "\n".join(lines + edits))
    names = {element.name for element in inspect_dss(tmp_path / "case.dss").network.elements}
    assert names >= {f"e{k}" for k in range(1, 600)}
    assert [name for name in executed if name[1:].isdigit()] == ["e1", "e1"]


def test_a_name_without_a_class_is_no_model_for_the_class_of_that_name(tmp_path):
    lines = ["New Line.a bus1=b0 bus2=b1", "New load bus1=b1", "New Load.b bus1=b1"]
    (tmp_path / "case.dss").write_text(HEAD + "\n".join(lines))
    assert "load.b" in inspect_dss(tmp_path / "case.dss").network.origins


def random_line(rng):
    """Return a plain line, with up to two slips."""
    pieces = rng.choice([["New", " ", "Load.a"], ["~"], ["kv", "=", "2"]])
    for _ in range(rng.randrange(4)):
        pieces += [" ", "kw", rng.choice(["=", "=", " = ", "=\t"]), rng.choice(["1", "4/0", "é"])]
    for _ in range(rng.randrange(3)):
        place = rng.randrange(len(pieces) + 1)
        slip = rng.choice([*" \t=,!/\"'()[]{}~@x\v\x1c\u1680", "//", ""])
        pieces[place : place + rng.randrange(2)] = [slip]
    return "".join(pieces)


def test_plain_lines_are_split_as_any_other(monkeypatch):
    rng = random.Random(0)
    lines = [random_line(rng) for _ in range(20_000)]
    quick = list(map(syntax.split, lines))
    assert sum(map(syntax._is_plain, lines)) > 5000
    monkeypatch.setattr(syntax, "_is_plain", lambda line: False)
    assert quick == list(map(syntax.split, lines))


def random_coordinates(rng):
    odd = ["", "x", "nan", "1e31", "1_0", "(1)", "1 2", "=", "! note", "// note", '"b"']
    rows = [[f"B{rng.randrange(4)}", "1.5", f"{rng.gauss(0, 9)}"] for _ in range(rng.randrange(4))]
    cells = [[rng.choice(odd) if rng.random() < 0.1 else cell for cell in row] for row in rows]
    return "\n".join(rng.choice([",", ", ", "\t"]).join(row) for row in cells)


def test_plain_coordinates_are_read_as_any_others(monkeypatch):
    rng = random.Random(0)
    texts = [random_coordinates(rng) for _ in range(3000)]
    quick = [coordinates.coordinates_in(text, print) for text in texts]
    monkeypatch.setattr(coordinates, "_plain_places", lambda lines: None)
    assert quick == [coordinates.coordinates_in(text, print) for text in texts]


def random_list(rng):
    odd = ["-0", "0", "-0.0", ".5", "1.", "+1", "01", "1e31", "1e999", "1e-999", "nan", "1_0", ""]
    odd += ["true", "null", '"1"', "[1]", "1]", "|", "9007199254740993", "1" * 30, "\ud800"]
    values = [
        rng.choice(odd) if rng.random() < 0.1 else f"{rng.gauss(0, 9):.{rng.randrange(25)}{form}}"
        for form in rng.choices("feg", k=rng.randrange(5))
    ]
    return f"[{rng.choice([',', ', ', ' ']).join(values)}]"


def list_of(text, folder):
    warnings = []
    try:
        return np.asarray(arrays.Files(folder, warnings.append).array(text)).tobytes(), warnings
    except InputError as error:
        return str(error), warnings


def test_plain_lists_are_read_to_the_same_bits(tmp_path, monkeypatch):
    rng = random.Random(0)
    texts = [random_list(rng) for _ in range(5000)]
    quick = [list_of(text, tmp_path) for text in texts]
    monkeypatch.setattr(arrays, "_plain_numbers", lambda listed: None)
    assert quick == [list_of(text, tmp_path) for text in texts]
