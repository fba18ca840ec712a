"""What a power-quality meter makes of three waveforms: frequency, rms and phasors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafolab.equipment.phasors import TO_SEQUENCE
from trafolab.numerics.arrays import Complexes, Flags, Reals


def dominant_frequency(time_s: Reals, volts: Reals) -> float:
    """Of the strongest line in the spectrum, to a fraction of a hertz.

    No window tapers the ends, since an interruption may leave a voltage only there.
    """
    even = np.linspace(time_s[0], time_s[-1], len(time_s))
    size = max(4 * len(even), 1 << 14)
    waves = [np.interp(even, time_s, wave) for wave in volts.T]
    power = sum(np.abs(np.fft.rfft(wave - wave.mean(), size)) ** 2 for wave in waves)
    return float(np.fft.rfftfreq(size, even[1] - even[0])[np.argmax(power)])


@dataclass(frozen=True)
class Meter:
    """Windows of one cycle that start every half cycle, as for Urms(1/2) in IEC 61000-4-30.

    All phases share the windows, which start with the recording and follow `frequency_hz`.
    """

    time_s: Reals
    volts: Reals
    frequency_hz: float

    @cached_property
    def edges_s(self) -> Reals:
        halves = int((self.time_s[-1] - self.time_s[0]) * 2 * self.frequency_hz + 1e-6)
        return float(self.time_s[0]) + np.arange(halves + 1) / (2 * self.frequency_hz)

    @property
    def stamps_s(self) -> Reals:
        """The end of each window."""
        return self.edges_s[2:]

    @cached_property
    def rms(self) -> Reals:
        """Windows × phases."""
        return np.sqrt(np.maximum(self._cycle_means(self.volts**2), 0))

    @cached_property
    def phasors(self) -> Complexes:
        """Windows × phases: the rms fundamental, against a steady cosine at `frequency_hz`."""
        angle = 2 * np.pi * self.frequency_hz * self.time_s[:, None]
        real, imaginary = (
            self._cycle_means(self.volts * wave) for wave in (np.cos(angle), -np.sin(angle))
        )
        return np.asarray(np.sqrt(2) * (real + 1j * imaginary))

    @cached_property
    def sequences(self) -> Complexes:
        """Windows × (zero, positive, negative)."""
        return self.phasors @ TO_SEQUENCE.T

    def drift_hz(self, steady: Flags) -> float:
        """How much faster than `frequency_hz` the voltage turns, in runs of `steady` windows."""
        turning = self.sequences[:, 1 + np.argmax(np.abs(self.sequences[:, 1:]).sum(axis=0))]
        pairs = steady[1:] & steady[:-1]
        turns = np.angle(turning[1:] * turning[:-1].conj())[pairs]
        if not len(turns):
            return 0.0
        # A jump of angle without a sag is no change of frequency.
        off = np.abs(turns - np.median(turns))
        return float(turns[off <= 5 * np.median(off) + 1e-9].mean() * self.frequency_hz / np.pi)

    def _cycle_means(self, values: Reals) -> Reals:
        steps = np.diff(self.time_s)[:, None] * (values[1:] + values[:-1]) / 2
        integrals = np.vstack([np.zeros(values.shape[1]), np.cumsum(steps, axis=0)])
        at_edges = np.column_stack(
            [np.interp(self.edges_s, self.time_s, column) for column in integrals.T]
        )
        return np.asarray((at_edges[2:] - at_edges[:-2]) * self.frequency_hz)


def tuned_meter(time_s: Reals, volts: Reals, frequency_hz: float) -> Meter:
    """A meter at the true frequency, measured from `frequency_hz` where the voltage is steady."""
    for _ in range(3):
        meter = Meter(time_s, volts, frequency_hz)
        level = meter.rms.mean(axis=1)
        changing = np.abs(np.diff(meter.rms, axis=0)).max(axis=1) > 0.02 * level.max()
        steady = level > max(0.8 * np.median(level), 0.3 * level.max())
        steady &= ~(np.append(changing, False) | np.append(False, changing))
        frequency_hz += meter.drift_hz(steady)
    return Meter(time_s, volts, frequency_hz)


def runs(beyond: Flags, not_back: Flags) -> list[tuple[int, int]]:
    """(first window, first window after) of each event, which starts `beyond` and lasts while `not_back`."""
    steps = np.diff(np.concatenate([[0], not_back | beyond, [0]]).astype(int))
    stretches = zip(
        np.flatnonzero(steps > 0).tolist(), np.flatnonzero(steps < 0).tolist(), strict=True
    )
    return [
        (start + int(np.argmax(beyond[start:stop])), stop)
        for start, stop in stretches
        if beyond[start:stop].any()
    ]
