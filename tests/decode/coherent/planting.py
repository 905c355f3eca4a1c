"""Noise-like signals, slow receivers of them, and their correlation. None of this uses the simulator or the tones."""

import math

import numpy as np
import scipy

from decode import Channel
from decode.bursts.describe.tracking import Tracker
from decode.bursts.detect.history import History
from decode.bursts.detect.spectrogram import Block
from decode.bursts.unfolder import Unfolder
from decode.coherent.scheduler import CorrelationScheduler
from decode.coherent.timing.lock import Lock
from decode.planning.slices import slices_in
from decode.receiver.calibration import Calibration
from decode.receiver.calibrator import Calibrator
from dsp.correlator.rig import Correlator
from dsp.spectrogram import measure_spectrogram
from flows.pipeline.surveyor import part_of
from tests.decode.bursts.planting import BAND_HZ, CENTER_HZ, SLICE_S, amplitude, received, sender

RATES_HZ = (517_003.0, 563_011.0, 611_041.0, 640_013.0)
FRAME_S = 0.02


def noise(width_hz, seed=0, length_s=0.25):
    """Flat over a width, with unit power. It is made at 16 times that rate, where straight lines join its samples."""
    count = scipy.fft.next_fast_len(math.ceil(length_s * width_hz))
    spectrum = np.random.default_rng(seed).normal(size=2 * count).astype(np.float32).view(np.complex64)
    samples = scipy.fft.ifft(np.roll(np.pad(spectrum, (0, 15 * count)), -(count // 2)))
    samples /= samples.std()

    def at(times_s):
        whole, part = np.divmod(times_s * 16 * width_hz, 1)
        before, after = (samples.take(whole.astype(int) + step, mode="wrap") for step in (0, 1))
        return before + part * (after - before)

    return at


def noise_like(frequency_hz, width_hz, snr_db, start_s=-1.0, stop_s=9.0, seed=0):
    shape = noise(width_hz, seed, min(stop_s - start_s, 0.25))
    return sender(frequency_hz, start_s, stop_s, amplitude(snr_db, width_hz), shape)


def crowd(count=24, snr_db=15, start_s=0.05, length_s=0.006):
    """Their frequencies, and packets of 40 kHz that are all on at once. 24 are nearly twice as wide as a receiver."""
    frequencies_hz = 898.1e6 + 160e3 * np.arange(count)
    packets = enumerate(frequencies_hz)
    return frequencies_hz, [noise_like(hz, 40e3, snr_db, start_s, start_s + length_s, seed) for seed, hz in packets]


def heard(senders, duration_s=0.1, rates_hz=RATES_HZ, ppm=(0,) * 4, late_s=(0,) * 4):
    flaws = zip(rates_hz, ppm, late_s, strict=False)
    return [received(senders, rate_hz, duration_s, ppm=error, late_s=late) for rate_hz, error, late in flaws]


def view_of(recordings, rates_hz=RATES_HZ):
    """Each receiver's samples as one frame, under a timing that has no error."""
    slices = round(len(recordings[0]) / rates_hz[0] / SLICE_S)
    correlator, spectrograms = Correlator(slices * SLICE_S, slices), []
    for number, (samples, rate_hz) in enumerate(zip(recordings, rates_hz, strict=False)):
        cells = measure_spectrogram(samples, rate_hz, SLICE_S, with_waveform=True)
        correlator.add(str(number), 0, rate_hz, CENTER_HZ, cells)
        history = History(str(number), Channel(rate_hz, CENTER_HZ))
        history.frames[0] = part_of(history.channel, cells)
        spectrograms.append(history.spectrogram(0, slices, Calibration(), SLICE_S))
    block = Block(spectrograms, 0, SLICE_S, BAND_HZ)
    lock = Lock(correlator, Calibrator({each.name: ("one", 0) for each in spectrograms}, drifts=True, in_step=True))
    assert lock.advance(block)
    return lock.view(block)


def surveys_of(recordings, rates_hz=RATES_HZ, *, center_hz=CENTER_HZ, band_hz=BAND_HZ, skipped=(), clips=False):
    """Each receiver has a crystal of its own, good to 25 ppm."""
    real = not np.iscomplexobj(recordings[0])
    channels = {str(n): Channel(rate_hz, center_hz, real) for n, rate_hz in enumerate(rates_hz[: len(recordings)])}
    slices = slices_in(FRAME_S, list(channels.values()))
    correlator, clocks = Correlator(FRAME_S, slices), {name: (name, 25) for name in channels}
    calibrator = Calibrator(clocks, drifts=True, in_step=True)
    scheduler = CorrelationScheduler(correlator, calibrator, with_spectrum=True)
    unfolder, surveys = Unfolder(band_hz, FRAME_S, slices, calibrator, scheduler), []
    for number in sorted(set(range(round(len(recordings[0]) / rates_hz[0] / FRAME_S))) - set(skipped)):
        parts = {}
        for (name, channel), samples in zip(channels.items(), recordings, strict=True):
            first, stop = (math.ceil(edge * FRAME_S * channel.rate_hz - 1e-4) for edge in (number, number + 1))
            cells = measure_spectrogram(
                samples[first:stop], channel.rate_hz, FRAME_S / slices, clips=clips, with_waveform=True
            )
            correlator.add(name, number, channel.rate_hz, center_hz, cells)
            parts[name] = part_of(channel, cells)
        surveys += unfolder.add(number, parts, ())
    tracker = Tracker(FRAME_S / slices, shares_adc=False)
    return [tracker.add(block) for block in (*surveys, *unfolder.finish())]


def likely(recordings, *arguments, **keywords):
    """In order of frequency."""
    bursts = (burst for survey in surveys_of(recordings, *arguments, **keywords) for burst in survey.bursts)
    return sorted((each for each in bursts if each.status == "likely"), key=lambda each: each.frequency_hz)
