"""Transmitters as functions of time, and slow receivers of them. None of this uses the simulator or the tones."""

import numpy as np

from decode import Channel
from decode.bursts.cancellation import strongest_templates
from decode.bursts.describe.tracking import Tracker
from decode.bursts.detect.history import History
from decode.bursts.detect.spectrogram import Block
from decode.bursts.unfolder import Unfolder
from decode.coherent.scheduler import CorrelationScheduler
from decode.planning.slices import slices_in
from decode.receiver.calibration import Calibration
from decode.receiver.calibrator import Calibrator
from dsp.correlator.rig import Correlator
from dsp.spectrogram import measure_spectrogram
from flows.pipeline.surveyor import part_of

RATES_HZ = (517_003.0, 563_011.0, 611_041.0)
CENTER_HZ, BAND_HZ = 900e6, (898e6, 902e6)
NOISE = 1e-5  # each receiver's whole power
SLICE_S, CELL_HZ = 250e-6, 4e3


def amplitude(snr_db, width_hz=CELL_HZ):
    return np.sqrt(10 ** (snr_db / 10) * NOISE * width_hz / RATES_HZ[1])


def sender(frequency_hz, start_s, stop_s, level, shape=np.ones_like):
    """`shape` gives the complex envelope at times since the start."""

    def at(times_s, center_hz):
        on = (start_s <= times_s) & (times_s < stop_s)
        return level * on * shape(times_s - start_s) * np.exp(2j * np.pi * ((frequency_hz - center_hz) * times_s % 1))

    return at


def _bits(seed):
    return np.r_[1, np.random.default_rng(seed).integers(2, size=40_000)]


def fsk(baud, shift_hz, seed=0):
    cycles = np.r_[0, np.cumsum(_bits(seed) - 0.5)] * shift_hz / baud
    return lambda times_s: np.exp(2j * np.pi * np.interp(times_s * baud, np.arange(len(cycles)), cycles))


def ook(baud, seed=0):
    """Manchester coded, so that no pause is long."""
    chips = np.column_stack([_bits(seed), 1 - _bits(seed)]).ravel()
    return lambda times_s: chips[np.abs(times_s * baud).astype(int)]


def sweep(width_hz, period_s):
    return lambda times_s: np.exp(1j * np.pi * width_hz * period_s * (times_s / period_s % 1 - 0.5) ** 2)


def received(senders, rate_hz, duration_s, *, center_hz=CENTER_HZ, ppm=0.0, late_s=0.0):
    times_s = np.arange(round(rate_hz * duration_s)) / (rate_hz * (1 + 1e-6 * ppm)) - late_s
    noise = np.random.default_rng(int(rate_hz)).normal(0, np.sqrt(NOISE / 2), 2 * len(times_s)).view(complex)
    return noise + sum(each(times_s, center_hz * (1 + 1e-6 * ppm)) for each in senders)


def block_of(recordings, rates_hz=RATES_HZ, band_hz=BAND_HZ, passband_hz=None):
    """Each receiver's samples as one frame."""
    spectrograms = []
    for number, (samples, rate_hz) in enumerate(zip(recordings, rates_hz, strict=False)):
        cells = measure_spectrogram(samples, rate_hz, SLICE_S)
        history = History(str(number), Channel(rate_hz, CENTER_HZ, passband_hz=passband_hz))
        history.frames[0] = part_of(history.channel, cells)
        spectrograms.append(history.spectrogram(0, cells.slices, Calibration(), SLICE_S))
    return Block(spectrograms, 0, SLICE_S, band_hz)


def first_template(block):
    """That of the strongest signal in the first receiver."""
    return strongest_templates(Block(block.spectrograms[:1], 0, SLICE_S, block.band_hz), 1)[0]


def surveys_of(recordings, rates_hz=RATES_HZ, *, frame_s=0.02, clock_ppm=None, clips=False):
    """One recording is an ordinary radio, which cannot alias."""
    rates_hz = rates_hz[: len(recordings)]
    passband_hz = (CENTER_HZ - rates_hz[0] / 2, CENTER_HZ + rates_hz[0] / 2) if len(recordings) == 1 else None
    channels = {str(n): Channel(rate_hz, CENTER_HZ, passband_hz=passband_hz) for n, rate_hz in enumerate(rates_hz)}
    slices, clocks = slices_in(frame_s, list(channels.values())), {name: (name, clock_ppm) for name in channels}
    calibrator = Calibrator(clocks, drifts=True, in_step=True)
    scheduler = CorrelationScheduler(Correlator(frame_s, slices), calibrator)  # which is given no waveforms
    unfolder = Unfolder(passband_hz or BAND_HZ, frame_s, slices, calibrator, scheduler)
    surveys = []
    for number in range(int(np.ceil(round(len(recordings[0]) / rates_hz[0] / frame_s, 3)))):
        parts = {}
        for (name, channel), samples in zip(channels.items(), recordings, strict=True):
            first, stop = (round(edge * frame_s * channel.rate_hz) for edge in (number, number + 1))
            if len(frame := samples[first:stop]) > (stop - first) / 10 and frame.any():
                parts[name] = part_of(
                    channel, measure_spectrogram(frame, channel.rate_hz, frame_s / slices, clips=clips)
                )
        surveys += unfolder.add(number, parts, ())
    tracker = Tracker(frame_s / slices, shares_adc=len(channels) == 1)
    return [tracker.add(block) for block in (*surveys, *unfolder.finish())]


def bursts_of(recordings, *arguments, status="likely", **keywords):
    """In order of their starts."""
    bursts = (burst for survey in surveys_of(recordings, *arguments, **keywords) for burst in survey.bursts)
    return sorted((each for each in bursts if status in (None, each.status)), key=lambda each: each.start_s)


def heard(*senders, duration_s=0.14, receivers=3):
    return [received(senders, rate_hz, duration_s) for rate_hz in RATES_HZ[:receivers]]
