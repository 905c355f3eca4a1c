"""Loading or compiling the numba loops in advance, so that no frame waits for them and no worker repeats that."""

import numpy as np

from decode import Channel, Decoder, ResidueSet
from decode.bursts.unfolder import Unfolder
from decode.coherent.scheduler import CorrelationScheduler
from decode.receiver.calibrator import Calibrator
from dsp import measure_peaks
from dsp.clipping import clipped_share
from dsp.correlator.rig import Correlator
from dsp.spectrogram import measure_spectrogram
from flows.pipeline.surveyor import part_of


def warm_measuring(*, bursts: bool = True) -> None:
    """Measure a frame that has a line, and a keyed signal."""
    count = np.arange(2048)
    line = np.exp(0.5j * count)
    keyed = np.exp(2j * count) * (count % 700 < 90)
    samples = line + keyed + np.random.default_rng(0).normal(size=2048) / 99
    for each in samples, samples[::-1] * np.hanning(2048), line:
        measure_peaks(each.astype(np.complex64), 1.0)
    clipped_share(samples.real, 0, 1)
    if bursts:
        measure_spectrogram(samples, 1.0, 128, with_waveform=True)


def warm_decoding() -> None:
    """Decode a frame in which one channel lacks a faint tone, and a frame with a candidate overflow."""
    channels = [Channel(rate_hz) for rate_hz in (2_000_000, 2_201_009, 2_400_000)]
    for count, sigma_hz in (5, 5.0), (60, 300.0):
        tones_hz = np.random.default_rng(0).uniform(0, 1e9, count)
        sets = {
            str(number): ResidueSet(
                channel, channel.fold(tones_hz[number // 2 :]), sigma_hz, power_dbfs=-30.0, margin_db=5.0
            )
            for number, channel in enumerate(channels)
        }
        Decoder((0, 1e9)).decode(sets, 0.0)


def warm_unfolding() -> None:
    """Unfold a pulse that two receivers show, and correlate it."""
    count = np.arange(8192)
    samples = np.exp(0.5j * count) * (abs(count - 4000) < 900) + np.random.default_rng(0).normal(size=len(count)) / 9
    cells = measure_spectrogram(samples, 1.0, 128, with_waveform=True)
    correlator = Correlator(len(count), cells.slices)
    calibrator = Calibrator(dict.fromkeys("ab", ("one", None)), drifts=True, in_step=True)
    unfolder = Unfolder((-0.5, 0.5), len(count), cells.slices, calibrator, CorrelationScheduler(correlator, calibrator))
    list(unfolder.add(0, dict.fromkeys("ab", part_of(Channel(1.0), cells)), ()))
    list(unfolder.finish())
    for name in "ab":
        correlator.add(name, 0, 1.0, 0.0, cells)
    correlation = correlator.block(0, 8, dict.fromkeys("ab", (0, 0, 0)))
    box, pair = (0, 8, 0, 8), np.array([[0, 1]])
    correlation.tiles(box, pair, 4, 4)
    correlation.cells(box, pair, np.zeros((2, 3)))
