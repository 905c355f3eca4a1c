"""The correlator, against its defining sums."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.correlator.rig import Correlator
from dsp.correlator.waveform import RUN, SampleBuffer, packed, unpacked
from dsp.spectrogram import measure_spectrogram

RATES_HZ, CENTERS_HZ = (517_003.0, 611_041.0), (899.9e6, 900.2e6)
SLICE_S, FRAME_S, CELL_HZ, PAIR = 250e-6, 0.01, 4e3, np.array([[0, 1]])
BOX = 8, 72, 225_240, 225_260  # 900.96 to 901.04 MHz


@given(st.integers(1, 3000), st.integers(0, 2**32), st.booleans())
def test_each_run_of_a_waveform_keeps_eight_bits_whatever_its_level(count, seed, real):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=2 * count) * (10 ** rng.uniform(-9, 9, 12)).repeat(RUN)[: 2 * count]
    samples = numbers.astype(np.float32).view(np.float32 if real else np.complex64)
    restored = unpacked(packed(samples, 1.0), real=real)
    errors = np.abs((restored.real if real else restored.view(np.float32)) - numbers)
    peaks = np.maximum.reduceat(np.abs(numbers), np.arange(0, len(numbers), RUN)).repeat(RUN)[: len(numbers)]
    assert (errors <= 0.501 * peaks / 127).all()


@given(st.integers(-300, 3300), st.integers(1, 900), st.booleans())
def test_a_tape_gives_any_stretch_of_its_frames_and_zeros_for_the_rest(first, count, real):
    samples = np.arange(1, 3003, dtype=np.float32) % 127 * (1 if real else np.complex64(1j))
    buffer, edges = SampleBuffer(1000.4, 0.0, real=real), [0, 1001, 2001, 3002]
    for number in 0, 2:
        buffer.add(number, 1.0, packed(samples[edges[number] : edges[number + 1]], 1.0), 20.0)
    samples[1001:2001] = 0
    expected = 10 * np.pad(samples, (300, 1200))[300 + first :][:count]
    assert buffer.read(first, first + count, 0.0) == pytest.approx(expected, abs=5)


def test_a_fast_clock_in_a_live_rig_keeps_its_count_and_shows_as_a_lead():
    buffer = SampleBuffer(1e4, 0.0, real=True)
    for number in range(10):
        buffer.add(number, 1.0, packed(np.full(10_005, number + 1, np.float32), 1.0), 0.0)
    assert buffer.lead_s == pytest.approx(9 * 5e-4)
    assert buffer.read(90_044, 90_046, 0.0).real == pytest.approx([9, 10])


def correlation_of(rng, errors=(0, 0), delays_s=(0, 0), known=True, real=False):
    """Two receivers of 200 tones that fill 100 kHz about 901 MHz, with a power of 1 in one hertz."""
    tones_hz, amplitudes = rng.uniform(900.95e6, 901.05e6, 200), np.sqrt(500) * np.exp(2j * np.pi * rng.random(200))
    correlator = Correlator(FRAME_S, 40)
    for name, rate_hz, center_hz, error, delay_s in zip("ab", RATES_HZ, CENTERS_HZ, errors, delays_s, strict=True):
        edges = [math.ceil(number * FRAME_S * rate_hz) for number in range(3)]
        times_s = np.arange(edges[-1]) / (rate_hz * math.exp(error)) - delay_s
        samples = np.exp(2j * np.pi * (np.outer(times_s, tones_hz - center_hz * math.exp(error)) % 1)) @ amplitudes
        for number in range(2):
            frame = (samples.real if real else samples)[edges[number] : edges[number + 1]]
            correlator.add(
                name,
                number,
                rate_hz,
                center_hz,
                measure_spectrogram(frame, rate_hz, SLICE_S, keep_dc=True, with_waveform=True),
            )
    tunings = zip("ab", errors, delays_s, strict=True)
    return correlator.block(0, 80, {name: (e * known, d * known, 0.0) for name, e, d in tunings})


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("errors", "delays_s"), [((0, 0), (0, 0)), ((2e-5, -1.3e-5), (7.77e-4, -1e-3))])
def test_the_cross_power_is_a_signals_density_at_its_frequency_and_not_at_its_folds(rng, errors, delays_s, real):
    correlation = correlation_of(rng, errors, delays_s, real=real)
    folded = *BOX[:2], *(edge - round(RATES_HZ[0] / CELL_HZ) for edge in BOX[2:])
    true, fold = (correlation.tiles(box, PAIR, 64, 20, whitened=False)[0].item() for box in (BOX, folded))
    assert abs(true) == pytest.approx(1, abs=0.25)  # the 160 tones that are in the box vary by a tenth
    assert abs(fold) < 0.1
    assert abs(correlation.tiles(BOX, PAIR, 64, 20)[0].item()) > (0.5 if real else 0.9)


def test_tiles_of_any_shape_add_up_alike_and_phased_cells_are_their_real_part(rng):
    correlation, wide = correlation_of(rng), (3, 50, 224_000, 226_301)
    whole = correlation.tiles(wide, PAIR, 47, 2301)[0].item() * 47 * 2301
    assert correlation.tiles(wide, PAIR, 5, 7)[0].sum() * 35 == pytest.approx(whole, rel=1e-3)
    phases = np.array([[np.angle(whole) / (2 * np.pi), 0, 0], [0, 0, 0]])
    assert correlation.cells(wide, PAIR, phases)[0].sum() == pytest.approx(abs(whole), rel=1e-3)


def test_the_ambiguity_function_peaks_at_the_offset_and_the_delay_that_were_planted(rng):
    correlation = correlation_of(rng, (0, 1e-5), (0, 1.234e-3), known=False)
    offsets_hz = np.arange(-20e3, 20e3, 125)
    scores, lags_s = correlation.ambiguity((24, 40, 225_240, 225_261), 0, 1, 901e6 + offsets_hz, 3e-3)
    assert offsets_hz[scores.argmax()] == pytest.approx(-1e-5 * 901e6, abs=125)
    assert lags_s[scores.argmax()] == pytest.approx(1.234e-3, abs=2e-6)
