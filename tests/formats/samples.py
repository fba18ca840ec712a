"""A small valid file for each parser, and a way to put any bytes in its place."""

import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import trafolab as tl
from tests.formats.atp import decks
from tests.formats.bdgd import damage
from tests.formats.pandapower import nets
from tests.formats.plot_files import c_like, pisa
from trafolab.examples import example_path
from trafolab.formats.recordings import read_voltages
from trafolab.formats.tables.profiles import read_profiles
from trafolab.formats.tables.reader import read_table

DSS_CASES = Path(__file__).parent / "dss" / "cases"
_OUTSIDE_THE_FOLDER = re.compile(rb"""(?:^|[\s=,"'(\[{])(?:[/\\]+[\w.]|\.\.)""")

TIME_S = np.arange(12) / 960
VOLTS = np.rint(7967 * np.cos(2 * np.pi * (60 * TIME_S[:, None] - np.arange(3) / 3)))

TABLES = (
    "time,pump,fan\n2024-01-12 23:00,1200.5,0.25\n2024-01-13 00:00,900,-0.75\n",
    'Loads\n\nTime;"Pump\n(kW)";Fan\n;kW;kW\n13/01/2024 23:00;1.200,5;0,25\n14/01/2024 00:00;9;1\n',
    "# B-H\nh\tb\n0\t0\n1e3\t1.5\n",
    "0.5\n0.75\n1\n",
)
PROFILES = (
    *TABLES[:2],
    "hour,pump\n0,0.5\n0.25,0.75\n0.5,1\n",
    "Date\tTime\tpump\n31 Jan 2024\t11:30 PM\t1\n1 Feb 2024\t12:00 AM\t2\n",
    "time,pump\n2024-03-31T01:00:00+01:00,1\n2024-03-31T03:00:00+02:00,2\n",
)
STEEL = "B (T),H (A/m)\n0.4,12\n1.2,25.5\n1.68,119.4\n1.97,10000\n"
FLUX_CURVES = (
    "weber_turns,amps\n0.5,0.1\n0.9,0.4\n1.1,3\n",
    "V rms (kV);I rms (mA);P (W)\n0,1;50;2\n0,2;120;9\n0,23;300;13\n",
)
RECORDING = "time_s,Va,Vb,Vc\n" + "".join(
    f"{time!r},{a},{b},{c}\n" for time, (a, b, c) in zip(TIME_S.tolist(), VOLTS, strict=True)
)
COMTRADE_CONFIGURATION = (
    "Estação,meter,1999\n3,3A,0D\n"
    + "".join(f"{k},V{p},{p},,kV,0.001,0,0,-32767,32767,1,1,P\n" for k, p in enumerate("ABC", 1))
    + "60\n1\n960,12\n13/01/2024,10:00:00.000000\n13/01/2024,10:00:00.000000\nASCII\n1\n"
)
COMTRADE_DATA = "".join(
    f"{k + 1},{1e6 * TIME_S[k]:.0f},{a:.0f},{b:.0f},{c:.0f}\n" for k, (a, b, c) in enumerate(VOLTS)
)
SPECTRA = ("order,percent,angle_deg\n1,100,0\n5,20.5,170\n7,14,-30\n", "1;62,5\n5;12,5\n")


def dss_cases() -> dict[str, str]:
    """Each script of dss/cases, where a case follows the lines above the first "!! name"."""
    cases = {}
    for file in sorted(DSS_CASES.glob("*.dss")):
        common, *parts = file.read_text().split("\n!! ")
        for part in parts:
            name, _, script = part.partition("\n")
            cases[f"{file.stem}: {name}"] = f"{common}\n{script}\n"
    return cases


def copy_of_dss_cases(folder: Path) -> Path:
    """A copy of dss/cases inside `folder`, with the binary files that the cases name."""
    copy = Path(shutil.copytree(DSS_CASES, folder / "cases"))
    pairs = np.loadtxt(copy / "parts" / "pairs.csv", delimiter=",")
    pairs.astype("<f4").tofile(copy / "pairs.sng")
    pairs.astype("<f8").tofile(copy / "pairs.dbl")
    return copy


def _scripts(folder: Path) -> list[bytes]:
    feeder = (DSS_CASES / "feeder.dss").read_text()
    (folder / "parts").mkdir(exist_ok=True)
    for part in (DSS_CASES / "parts").iterdir():
        (folder / "parts" / part.name).write_bytes(part.read_bytes())
    return [text.replace("Redirect feeder.dss", feeder).encode() for text in dss_cases().values()]


def _decks(folder: Path) -> list[bytes]:
    (folder / "rl.pch").write_text(decks.MODULE)
    return [text.encode() for text in (decks.EVERY_CARD, decks.UNSORTED)]


def _native(suffix: str) -> Callable[[Path], list[bytes]]:
    def seeds(folder: Path) -> list[bytes]:
        files = [example_path(name).read_bytes() for name in ("two-bus", "ieee4")]
        files = files if suffix == ".toml" else []
        for script in _scripts(folder)[::6]:
            (folder / "seed.dss").write_bytes(script)
            with suppress(tl.InputError):
                tl.write(tl.read(folder / "seed.dss"), folder / f"seed{suffix}")
                files.append((folder / f"seed{suffix}").read_bytes())
        return files

    return seeds


def _combined_comtrade(folder: Path) -> list[bytes]:
    records = np.zeros(len(TIME_S), [("count", "<u4"), ("time", "<u4"), ("volts", "<i2", 3)])
    records["count"], records["time"], records["volts"] = range(1, 13), 1e6 * TIME_S, VOLTS
    return [
        f"--- file type: CFG ---\n{COMTRADE_CONFIGURATION.replace('ASCII', kind)}"
        f"--- file type: DAT {kind} ---\n".encode()
        + data
        for kind, data in (("ASCII", COMTRADE_DATA.encode()), ("BINARY", records.tobytes()))
    ]


def _use_case(path: Path) -> None:
    network = tl.read(path, lenient=True)
    tl.write(network, path.with_name("out.json"))
    assert set(tl.read(path.with_name("out.json")).elements) == set(network.elements)


def _use_feeder(base: Path) -> None:
    network, saved = tl.read(f"{base}::F1"), base.with_name("out.json")
    tl.write(network, saved)
    assert set(tl.read(saved).elements) == set(network.elements)


def _use_table(path: Path) -> None:
    table = read_table(path)
    for column in range(min(table.width, 5)):
        assert len(table.texts(column)) == len(table)
        with suppress(tl.InputError):
            values = table.times(column) if table.is_time(column) else table.column(column)
            assert len(values) == len(table) and np.isfinite(values).all()


def _use_profiles(path: Path) -> None:
    profiles = read_profiles(path)
    assert profiles.clock.step_s is None or 0 < profiles.clock.step_s < np.inf
    assert np.isfinite(profiles.clock.first_hour) and np.isfinite(profiles.values()).all()


def _use_steel(path: Path) -> None:
    steel = tl.read_steel(path)
    assert len(steel.b_tesla) == len(steel.h_a_per_m)


def _use_flux_curve(path: Path) -> None:
    curve = tl.read_flux_curve(path)
    assert len(curve.weber_turns or curve.rms_volts) == len(curve.amps or curve.rms_amps)


def _texts(*texts: str) -> Callable[[Path], list[bytes]]:
    return lambda _: [text.encode() for text in texts]


def _use_recording(path: Path) -> None:
    waves = read_voltages(path)
    assert waves.volts.shape == (len(waves.time_s), len(waves.channels))
    assert np.isfinite(waves.time_s).all() and not np.isinf(waves.volts).any()
    assert waves.warnings or not np.isnan(waves.volts).any()


def _plot_files(folder: Path) -> list[bytes]:
    signals = [(4, "BUSA", ""), (8, "BUSB", "BUSC"), (2, "TACS", "X")]
    nodes, pairs = ["", "BUSA", "BUSB"], [(2, 0), (3, 1), (6, 7)]
    return [
        pisa(signals, TIME_S, VOLTS),
        pisa([(4, f"BUS{phase}", "") for phase in "ABC"], TIME_S, VOLTS, words=14, last=1),
        c_like(nodes, pairs, 1, TIME_S, VOLTS, others=["UM-1", "TQGEN"], machines=[1, 2]),
    ]


def _use_waveforms(path: Path) -> None:
    record = tl.read_waveforms(path)
    assert np.isfinite(record.time_s).all() and (np.diff(record.time_s) > 0).all()
    for name in record:
        assert record[name].shape == record.time_s.shape and not np.isinf(record[name]).any()
    with suppress(tl.InputError):
        _use_recording(path)


class Parser(NamedTuple):
    suffix: str
    seeds: Callable[[Path], list[bytes]]
    """Valid files. What they refer to is put into the folder."""
    use: Callable[[Path], None]
    trials: int = 400
    """How many damaged files the test suite tries."""
    has_checksums: bool = False
    """Then a damaged file opens only by luck, and the bytes of the seeds differ from run to run."""

    def accepts(self, data: bytes, folder: Path) -> bool:
        """Whether `data` gives a sound result. Anything but that or an `InputError` is raised."""
        if self.suffix in (".dss", ".atp") and _OUTSIDE_THE_FOLDER.search(data):
            return False
        path = folder / f"input{self.suffix}"
        path.write_bytes(data)
        try:
            self.use(path)
        except tl.InputError as error:
            assert str(error)
            return False
        return True


PARSERS = {
    "dss": Parser(".dss", _scripts, _use_case),
    "atp": Parser(".atp", _decks, _use_case),
    "toml": Parser(".toml", _native(".toml"), _use_case),
    "json": Parser(".json", _native(".json"), _use_case),
    "bdgd": Parser(".txt", damage.row_seeds, lambda text: _use_feeder(damage.base_of(text)), 12),
    "bdgd_zip": Parser(".gdb.zip", damage.zip_seeds, _use_feeder, 40, has_checksums=True),
    "pandapower": Parser(
        ".json", lambda _: [nets.as_json(nets.EVERY_TABLE).encode()], _use_case, 100
    ),
    "table": Parser(".csv", _texts(*TABLES), _use_table),
    "profiles": Parser(".csv", _texts(*PROFILES), _use_profiles),
    "steel": Parser(".csv", _texts(STEEL), _use_steel),
    "flux": Parser(".csv", _texts(*FLUX_CURVES), _use_flux_curve),
    "spectrum": Parser(
        ".csv", _texts(*SPECTRA), lambda path: tl.read_spectrum(path)._multipliers()
    ),
    "recording": Parser(".csv", _texts(RECORDING), _use_recording),
    "comtrade": Parser(".cff", _combined_comtrade, _use_recording),
    "pl4": Parser(".pl4", _plot_files, _use_waveforms),
    "waveforms": Parser(".csv", _texts(RECORDING, *TABLES[:2]), _use_waveforms),
}
