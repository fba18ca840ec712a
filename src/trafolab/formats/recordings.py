"""A meter's three voltages, from COMTRADE (IEEE C37.111) or from a table."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trafolab.errors import InputError, listing, suggestion
from trafolab.formats.output import PathLike
from trafolab.formats.tables import read_table
from trafolab.formats.text import decode, find_file, read_bytes, read_text
from trafolab.numerics.arrays import Reals

_VOLTS_PER = {"v": 1.0, "kv": 1e3, "mv": 1e-3, "pu": 1.0, "volt": 1.0, "volts": 1.0}
_SECONDS_PER = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_BYTES_PER_VALUE = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_PHASE_NAMES = (
    ("a", "b", "c"),
    ("1", "2", "3"),
    ("r", "s", "t"),
    ("r", "y", "b"),
    ("ab", "bc", "ca"),
    ("12", "23", "31"),
)
MAX_CHANNELS = 10_000


class Waveforms(NamedTuple):
    time_s: Reals
    volts: Reals
    """Samples × 3."""
    channels: tuple[str, ...]
    frequency_hz: float | None
    """The nominal frequency, if the file states one."""
    marks: tuple[str, ...]
    """The phase that the label of each channel names, such as "a" or "ab"."""

    @property
    def is_line_to_line(self) -> bool:
        return all(len(mark) == 2 for mark in self.marks)


@np.errstate(all="ignore")
def read_waveforms(path: PathLike, channels: Sequence[str] | None = None) -> Waveforms:
    """Three voltages in the order a, b, c: those named, or those that the file marks as such."""
    found = find_file(path)
    if channels is not None and (len(channels) != 3 or len(set(channels)) != 3):
        raise InputError(
            f"name three different channels, for a, b and c, not: {', '.join(channels)}."
        )
    is_comtrade = found.suffix.lower() in (".cfg", ".cff", ".dat")
    waves = _from_comtrade(found, channels) if is_comtrade else _from_table(found, channels)
    for name, values in zip(waves.channels, waves.volts.T, strict=True):
        if len(missing := np.flatnonzero(~(np.abs(values) < 1e30))):
            raise InputError(f"{found}: channel '{name}' has no value at sample {missing[0] + 1}.")
    if not np.isfinite(waves.time_s[0]):
        raise InputError(f"{found}: the first sample has no time.")
    if len(backwards := np.flatnonzero(~(np.diff(waves.time_s) > 0) | np.isinf(waves.time_s[1:]))):
        raise InputError(
            f"{found}: the time does not advance from sample {backwards[0] + 1} to the next."
        )
    return waves


def _from_table(path: Path, channels: Sequence[str] | None) -> Waveforms:
    table = read_table(path)
    names = list(table.header) or [f"column {k + 1}" for k in range(table.width)]
    if len(names) < 4 or not len(table):
        raise InputError(
            f"{path}: a recording needs a time and three voltages, but it has the columns "
            f"{', '.join(names)}."
        )
    below = table.units or [""] * len(names)
    units = [_unit(f"{name} {unit}") for name, unit in zip(names, below, strict=False)]
    clock = next(
        (
            k
            for k, name in enumerate(names)
            if re.match(r"(?i)\s*(t|time|tempo|seconds|timestamp)(\b|_)", name)
        ),
        0,
    )
    if table.is_time(clock):
        stamps = table.times(clock, is_relative=True)
        time = (stamps - stamps[0]) / np.timedelta64(1, "s")
    else:
        time = table.column(clock) * _SECONDS_PER.get(units[clock], 1.0)
    others = [k for k in range(len(names)) if k != clock]
    labels = [names[k] for k in others]
    is_voltage = [
        not re.match(r"(?i)\s*(i|curr|corr)", names[k]) and units[k] not in ("ka", "amps")
        for k in others
    ]
    picked = _choose(path, labels, [""] * len(labels), is_voltage, channels)
    scale = [_VOLTS_PER.get(units[others[k]], 1.0) for k in picked]
    volts = table.numbers([others[k] for k in picked]) * scale
    chosen = tuple(labels[k] for k in picked)
    return Waveforms(np.asarray(time, float), volts, chosen, None, tuple(map(_phase_mark, chosen)))


def _unit(heading: str) -> str:
    """The last word of "Va (kV)" or "time_ms"."""
    words = re.findall(r"[^\W_]+", heading.lower())
    return words[-1] if len(words) > 1 else ""


def _choose(
    path: Path,
    names: list[str],
    phases: list[str],
    is_voltage: list[bool],
    wanted: Sequence[str] | None,
) -> list[int]:
    if wanted is not None:
        lower = [name.lower() for name in names]
        for name in wanted:
            if lower.count(name.lower()) != 1:
                raise InputError(f"{path} has no single channel '{name}'.{suggestion(name, names)}")
            if not is_voltage[lower.index(name.lower())]:
                raise InputError(f"{path}: channel '{name}' is not labelled as a voltage.")
        return [lower.index(name.lower()) for name in wanted]
    voltages = [k for k, flag in enumerate(is_voltage) if flag]
    marks = [_phase_mark(phases[k]) or _phase_mark(names[k]) for k in voltages]
    for triple in _PHASE_NAMES:
        if all(marks.count(mark) == 1 for mark in triple):
            return [voltages[marks.index(mark)] for mark in triple]
    if len(voltages) == 3 and not any(mark and marks.count(mark) > 1 for mark in marks):
        return voltages
    raise InputError(
        f"{path}: it is not clear which channels are the voltages of a, b and c; {len(voltages)} of "
        f"{listing(names, most=12)} are labelled as voltages. Name the three channels."
    )


def _phase_mark(label: str) -> str:
    """The phase in "A", "Van", "V_b (kV)", "UL1" or "Phase C voltage"."""
    words = [w for w in re.findall(r"[^\W_]+", label.lower()) if w not in _VOLTS_PER]
    found = [
        m[1]
        for word in words
        if (m := re.fullmatch(r"[uv]?l?(ab|bc|ca|12|23|31|[abc123rsty])[ng]?", word))
    ]
    return found[-1] if found else ""


def _from_comtrade(path: Path, channels: Sequence[str] | None) -> Waveforms:
    import comtrade

    text, data = _comtrade_parts(path)
    record = comtrade.Comtrade(
        use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True
    )
    counts = re.findall(r"\d+", "".join(text.split("\n")[1:2]))
    if any(len(count) > 9 or int(count) > MAX_CHANNELS for count in counts):
        raise InputError(f"{path}: line 2 announces more than {MAX_CHANNELS} channels.")
    # The library reports damage by whatever exception its parsing happens to meet.
    try:
        record.cfg.read(text)
    except Exception as error:
        raise InputError(
            f"{path}: the COMTRADE configuration is cut short or damaged ({error})."
        ) from None
    samples = _checked_data(path, record.cfg, data)
    try:
        record.read(text, samples)
    except Exception as error:
        raise InputError(
            f"{path}: the COMTRADE data do not match the configuration ({error})."
        ) from None
    analog = record.cfg.analog_channels
    is_voltage = [channel.uu.lower() in _VOLTS_PER for channel in analog]
    picked = _choose(path, [c.name for c in analog], [c.ph for c in analog], is_voltage, channels)
    columns = []
    for k in picked:
        channel = analog[k]
        is_secondary = channel.pors.upper() == "S" and channel.primary > 0 and channel.secondary > 0
        ratio = channel.primary / channel.secondary if is_secondary else 1
        columns.append(np.asarray(record.analog[k]) * _VOLTS_PER[channel.uu.lower()] * ratio)
    time, rates = np.asarray(record.time, float), np.array(record.cfg.sample_rates, float)
    if (rates[:, 0] > 0).all() and (
        lengths := np.diff(rates[:, 1], prepend=0).astype(int)
    ).min() > 0:
        time = np.cumsum(np.repeat(1 / rates[:, 0], lengths)) - 1 / rates[0, 0]
    return Waveforms(
        time,
        np.column_stack(columns),
        tuple(analog[k].name for k in picked),
        record.frequency or None,
        tuple(_phase_mark(analog[k].ph) or _phase_mark(analog[k].name) for k in picked),
    )


def _comtrade_parts(path: Path) -> tuple[str, bytes]:
    """The configuration and the data, from their two files or from one .cff."""
    if path.suffix.lower() != ".cff":
        return read_text(path.with_suffix(".cfg")), read_bytes(find_file(path.with_suffix(".dat")))
    pieces = re.split(rb"(?i)--- *file type: *(CFG|INF|HDR|DAT)[^\r\n]*---\r?\n", read_bytes(path))
    sections = dict(zip(map(bytes.upper, pieces[1::2]), pieces[2::2], strict=True))
    if not {b"CFG", b"DAT"} <= sections.keys():
        raise InputError(f"{path} lacks its CFG or its DAT section.")
    return decode(sections[b"CFG"], str(path)), sections[b"DAT"]


def _checked_data(path: Path, cfg: Any, data: bytes) -> bytes | list[str]:
    """The data, once they are seen to hold every sample. The library would pad them with zeros."""
    announced, kind = cfg.sample_rates[-1][1] if cfg.sample_rates else 0, cfg.ft.upper()
    samples: bytes | list[str]
    if kind == "ASCII":
        samples = [line for line in decode(data, str(path)).split("\n") if line.strip(" \t\x1a")]
        fields, held = 2 + cfg.analog_count + cfg.status_count, len(samples)
        if short := next(
            (k + 1 for k, line in enumerate(samples) if line.count(",") < fields - 1), 0
        ):
            raise InputError(
                f"{path}: sample {short} is cut short; it should have {fields} values."
            )
    elif kind in _BYTES_PER_VALUE:
        size = 8 + _BYTES_PER_VALUE[kind] * cfg.analog_count + 2 * -(-cfg.status_count // 16)
        held = len(data) // size
        samples = data[: held * size]
    else:
        raise InputError(
            f"{path}: the data type '{cfg.ft}' is not ASCII, BINARY, BINARY32 or FLOAT32; "
            "is the file cut short?"
        )
    if held != announced or not held:
        cause = "is truncated" if held < announced else "does not match its configuration"
        raise InputError(
            f"{path}: the recording {cause}: it announces {announced} samples and holds {held}."
        )
    return samples
