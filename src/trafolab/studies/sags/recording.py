"""The events in a meter's recording, and what they would be behind transformers."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trafolab.equipment.phasors import BALANCED, SQRT3, TO_SEQUENCE
from trafolab.errors import InputError, counted
from trafolab.formats.output import PathLike
from trafolab.formats.recordings import read_waveforms
from trafolab.numerics.arrays import Complexes, Reals
from trafolab.results.result import Columns, Result, columns_of, frame_of, records_of, taken
from trafolab.studies.faults.sag_types import FIT_COLUMNS, LINE_TO_LINE, PAIRS, SagFit, fit_columns
from trafolab.studies.sags.acquisition import checked_meter
from trafolab.studies.sags.classification import classify_sag
from trafolab.studies.sags.metering import Meter, runs
from trafolab.studies.sags.propagation import Stepdown, assumed_impedances, transfer_matrix
from trafolab.studies.sags.tolerance import EventLimits, ToleranceCurve, tolerance_curve

if TYPE_CHECKING:
    import pandas as pd

Span = tuple[int, int, str]
"""The first window of an event, the first one after it, and "sag" or "swell"."""

_MOST_ZERO_SEQUENCE_PU = 0.05


class _Channels(NamedTuple):
    names: tuple[str, ...]
    is_line_to_line: bool
    reason: str
    """Why they are taken so."""


def sag_recording(
    path: PathLike,
    *,
    nominal_volts: float | None = None,
    frequency_hz: float | None = None,
    channels: Sequence[str | int] | None = None,
    line_to_line: bool | None = None,
    curve: ToleranceCurve | PathLike = "itic",
    through: Iterable[Stepdown] = (),
    limits: EventLimits | None = None,
) -> "SagRecording":
    """Find the sags and swells in a COMTRADE file, or in a table of a time and three voltages.

    `nominal_volts` is the rms of one channel at 1 pu; without it, the start of the recording is.
    `channels` are names, or numbers from 1. `line_to_line` overrides what their labels say.
    """
    for name, value in (("nominal_volts", nominal_volts), ("frequency_hz", frequency_hz)):
        if value is not None and not 0 < value < 1e30:
            raise InputError(f"{name} = {value}: expected a finite number > 0.")
    if isinstance(channels, str):
        channels = channels.split(",")
    waves = read_waveforms(path, channels)
    meter, warnings = checked_meter(path, waves, frequency_hz)
    warnings, assumed = waves.warnings + warnings, list(waves.assumptions)
    reason = "by their labels" if line_to_line is None else "as given"
    if line_to_line is None and waves.is_line_to_line is None:
        reason = "assumed"
        assumed.append(
            "channels from line to neutral, since their labels do not tell; if not, give --line-to-line"
        )
    line_to_line = bool(waves.is_line_to_line if line_to_line is None else line_to_line)
    if len(waves.channels) == 2:
        if not line_to_line:
            raise InputError(f"{path}: two channels are enough only if they are line to line.")
        assumed.append(
            f"a third voltage that closes the triangle of {' and '.join(waves.channels)}"
        )
    typical = float(np.median(meter.rms))
    if nominal_volts is None:
        opening = meter.rms[:3]
        nominal_volts = float(np.median(opening))
        closing = np.median(meter.rms[-3:].min(axis=1))
        if np.ptp(opening) > 0.1 * nominal_volts or nominal_volts < 0.85 * closing:
            raise InputError(
                f"{path}: the channels start at {', '.join(f'{v:.5g}' for v in opening[0])} V rms, which is "
                "no steady supply to take as 1 pu. Check the channels, or give the nominal voltage."
            )
        assumed.append(
            f"a nominal voltage of {nominal_volts:.5g} V, as at the start of the recording"
        )
    elif (
        not np.median(meter.rms.max(axis=0)) / nominal_volts > 0.75 or typical > 1.5 * nominal_volts
    ):
        raise InputError(
            f"{path}: the channels read about {typical:.5g} V rms, far from the nominal {nominal_volts:g} V. "
            f"Give the voltage of one channel: for phase voltages, "
            f"line to line over √3 ({nominal_volts / SQRT3:.5g} V)."
        )
    if limits is None:
        assumed.append(
            "event limits from secondary sources on IEC 61000-4-30 and PRODIST; no claim of compliance"
        )
    per_unit = Meter(meter.time_s, meter.volts / nominal_volts, meter.frequency_hz)
    through = [through] if isinstance(through, str) else list(through)
    chain = [transfer_matrix(transformer) for transformer in through]
    assumed += assumed_impedances(through)
    if line_to_line:
        assumed.append("no zero sequence for a wye load, since the channels are line to line")
        if (zero := np.abs(per_unit.sequences[:, 0]).max()) > _MOST_ZERO_SEQUENCE_PU:
            warnings.append(
                f"The channels have up to {zero:.2f} pu of zero sequence, which line-to-line voltages "
                "cannot have. If they are phase voltages, give --line-to-neutral."
            )
    return SagRecording(
        Path(path).name,
        _Channels(waves.channels, line_to_line, reason),
        per_unit,
        nominal_volts,
        tolerance_curve(curve),
        limits or EventLimits(),
        chain,
        warnings,
        assumed,
    )


class SagRecording(Result):
    """The events of a recording. Voltages are per unit of `nominal_volts`."""

    _title = "Recording"

    def __init__(
        self,
        name: str,
        channels: _Channels,
        meter: Meter,
        nominal_volts: float,
        curve: ToleranceCurve,
        limits: EventLimits,
        chain: list[tuple[str, Complexes]],
        warnings: list[str],
        assumed: list[str],
    ) -> None:
        self._subject, self._channels, self._meter = name, channels, meter
        self.line_to_line = channels.is_line_to_line
        """Whether the channels were taken as line to line, and not as line to neutral."""
        self._curve, self._limits, self._chain = curve, limits, chain
        self.nominal_volts = nominal_volts
        self.frequency_hz = meter.frequency_hz
        """The frequency, as measured."""
        self._spans = _spans_of(meter, limits)
        low, high = meter.rms.min(axis=1), meter.rms.max(axis=1)
        self._is_normal = (low >= limits.sag_pu) & (high <= limits.swell_pu)
        self.assumptions = tuple(assumed)
        self.warnings = (*warnings, *self._cut_events(), *self._unseen_at_the_meter())

    @cached_property
    def events(self) -> "pd.DataFrame":
        """A row per event: start, duration, residual (or highest) voltage, type, verdict and
        PRODIST class."""
        return frame_of(self._events)

    @cached_property
    def loads(self) -> "pd.DataFrame":
        """A row per event: what a wye and a delta load see, at the meter and behind each transformer."""
        return frame_of(self._loads)

    @cached_property
    def rms(self) -> "pd.DataFrame":
        """The one-cycle rms of each phase, every half cycle, at the end of its window."""
        return frame_of(self._rms())

    def _rms(self) -> Columns:
        return {
            "time_s": self._meter.stamps_s,
            **{f"{p}_pu": self._meter.rms[:, k] for k, p in enumerate("abc")},
        }

    def _cut_events(self) -> Iterator[str]:
        segments = self._meter.segments
        for number, (start, stop, _) in enumerate(self._spans, 1):
            if start == 0 or stop == len(segments):
                yield (
                    f"Event {number} is cut by the {'start' if start == 0 else 'end'} of the "
                    "recording, so it lasted longer than shown."
                )
            elif segments[start - 1] != segments[start] or segments[stop - 1] != segments[stop]:
                yield f"Event {number} is cut by a part that is left out, so it lasted longer than shown."
            if segments[start] != segments[stop - 1]:
                yield f"Event {number} is taken to last through a part that is left out."

    def _judged(self, meter: Meter, is_delta: bool) -> Iterator[tuple[Any, ...]]:
        """Yield the extreme voltage that `meter` has in each event, the verdict, and its fit."""
        own = _spans_of(meter, self._limits)
        for span in self._spans:
            start, stop, kind = span
            rms, is_sag = meter.rms[start:stop], kind == "sag"
            overlapping = [other for other in own if _overlap(span, other)]
            fit = self._fit(meter, start, stop) if is_sag else None
            yield (
                float(rms.min() if is_sag else rms.max()),
                self._rides_through(meter, overlapping or [span]),
                *fit_columns(fit._replace(phase=PAIRS[fit.phase]) if fit and is_delta else fit),
            )

    def _rides_through(self, meter: Meter, spans: list[Span]) -> bool | None:
        """Whether a load rides through what `meter` has during an event, which may be several
        events there."""
        verdicts = []
        for start, stop, kind in spans:
            duration, rms = meter.duration_s(start, stop), meter.rms[start:stop]
            if kind == "sag":
                verdicts.append(rms.min() >= self._curve.lowest_pu(duration))
            elif not math.isinf(highest := self._curve.highest_pu(duration)):
                verdicts.append(rms.max() <= highest)
        return all(verdicts) if verdicts else None

    def _fit(self, meter: Meter, start: int, stop: int) -> SagFit:
        """Fit a sag type to the deepest steady windows, against the phasor from just before the event."""
        inner = np.arange(start + 2, stop - 2) if stop - start > 4 else np.arange(start, stop)
        depth = meter.rms[inner].min(axis=1)
        deepest = (
            inner[depth <= depth.min() + 0.02][:8]
            if stop - start > 4
            else inner[[np.argmin(depth)]]
        )
        # The angle is not followed across a gap.
        is_joined = meter.segments == meter.segments[deepest[0]]
        is_normal = self._is_normal & is_joined
        earlier = np.flatnonzero(is_normal[: max(start - 2, 0)])[-4:]
        later = stop + 2 + np.flatnonzero(is_normal[stop + 2 :])[:4]
        reference = earlier if len(earlier) else later
        before = complex(meter.sequences[reference, 1].mean()) if len(reference) else None
        return classify_sag(meter.phasors[deepest[is_joined[deepest]]].mean(axis=0), before)

    @cached_property
    def _events(self) -> Columns:
        meter, rows = self._meter, []
        judged = zip(self._spans, self._judged(meter, self.line_to_line), strict=True)
        for number, ((start, stop, kind), (extreme, rides, *fit)) in enumerate(judged, 1):
            duration = meter.duration_s(start, stop)
            prodist = self._limits._prodist_class(extreme, duration, 1 / meter.frequency_hz)
            rows.append(
                (number, kind, meter.stamps_s[start], duration, extreme, rides, prodist, *fit)
            )
        names = (
            "event",
            "kind",
            "start_s",
            "duration_s",
            "residual_pu",
            "rides_through",
            "prodist",
            *FIT_COLUMNS,
        )
        return columns_of(names, rows)

    @cached_property
    def _views(self) -> list[tuple[str, str, Reals]]:
        """Return the maps from the channels to a wye and a delta load, at the meter and behind each
        transformer."""
        views = []
        matrix = LINE_TO_LINE.real.T if self.line_to_line else np.eye(3)
        for name, transfer in [("meter", np.eye(3)), *self._chain]:
            # With no load the transfer is real, so it holds sample by sample.
            matrix = transfer.real @ matrix / abs(TO_SEQUENCE[1] @ transfer @ BALANCED)
            views += [(name, "wye", matrix), (name, "delta", LINE_TO_LINE.real @ matrix)]
        return views

    def _seen(self, view: Reals) -> Meter:
        return replace(self._meter, volts=self._meter.volts @ view.T)

    def _unseen_at_the_meter(self) -> list[str]:
        found = []
        for name, load, view in self._views[-2:] if self._chain else ():
            seen = self._seen(view)
            for span in _spans_of(seen, self._limits):
                if span[2] == "sag" and not any(_overlap(span, other) for other in self._spans):
                    found.append(
                        f"A {load} load behind {name} sees a sag to {seen.rms[slice(*span[:2])].min():.3f} "
                        f"pu at {seen.stamps_s[span[0]]:.3f} s, which is no event at the meter."
                    )
        return found

    @cached_property
    def _loads(self) -> Columns:
        rows: list[tuple[Any, ...]] = [
            (number, name, load, *judged)
            for name, load, view in self._views
            for number, judged in enumerate(self._judged(self._seen(view), load == "delta"), 1)
        ]
        rows.sort(key=lambda row: row[0])
        return columns_of(
            ("event", "behind", "load", "residual_pu", "rides_through", *FIT_COLUMNS), rows
        )

    def _tables(self) -> dict[str, Columns]:
        return {"events": self._events, "loads": self._loads, "rms": self._rms()}

    def _json(self) -> dict[str, Any]:
        return {
            "nominal_volts": self.nominal_volts,
            "frequency_hz": self.frequency_hz,
            "channels": list(self._channels.names),
            "line_to_line": self.line_to_line,
            "curve": self._curve.name,
            "events": records_of(self._events),
            "loads": records_of(self._loads),
        }

    def _findings(self) -> list[tuple[str, str]]:
        events, meter = records_of(self._events), self._meter
        sags = [event for event in events if event["kind"] == "sag"]
        outside = sum(event["rides_through"] is False for event in events)
        findings = [
            (
                "Events",
                f"{counted(len(sags), 'sag')}, {counted(len(events) - len(sags), 'swell')}; "
                f"{outside} outside the {self._curve.name} curve",
            )
        ]
        if sags:
            worst = min(sags, key=lambda event: event["residual_pu"])
            findings.append(
                (
                    "Deepest",
                    f"{worst['residual_pu']:.3f} pu for {1e3 * worst['duration_s']:.0f} ms, "
                    f"type {worst['type']}",
                )
            )
        length = meter.time_s[-1] - meter.time_s[0]
        return [
            *findings,
            (
                "Recorded",
                f"{', '.join(self._channels.names)}: {length:.3f} s at {self.frequency_hz:.2f} Hz, "
                f"1 pu = {self.nominal_volts:.5g} V",
            ),
            (
                "Channels",
                f"line to {'line' if self.line_to_line else 'neutral'}, {self._channels.reason}",
            ),
        ]

    def _highlights(self) -> dict[str, Columns]:
        events = [
            "event",
            "start_s",
            "duration_s",
            "residual_pu",
            "type",
            "rides_through",
            "prodist",
        ]
        loads = ["event", "behind", "load", "residual_pu", "type", "phase", "rides_through"]
        last = self._chain[-1][0] if self._chain else None
        behind = [k for k, name in enumerate(self._loads["behind"]) if name == last]
        return {
            "Events": taken(self._events, range(min(len(self._spans), 12)), events),
            "Behind the transformers": taken(self._loads, behind[:12], loads),
        }


def _spans_of(meter: Meter, limits: EventLimits) -> list[Span]:
    low, high, back = meter.rms.min(axis=1), meter.rms.max(axis=1), limits.hysteresis_pu
    sags = runs(low < limits.sag_pu, low < limits.sag_pu + back)
    swells = runs(high > limits.swell_pu, high > limits.swell_pu - back)
    return sorted([(*span, "sag") for span in sags] + [(*span, "swell") for span in swells])


def _overlap(one: Span, other: Span) -> bool:
    return one[2] == other[2] and one[0] < other[1] and other[0] < one[1]
