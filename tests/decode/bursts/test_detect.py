"""The floor and the detector, against noise of known power and planted signals."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from decode import Channel
from decode.bursts.detect import cfar
from decode.bursts.detect.extent import span
from decode.bursts.detect.history import History
from decode.bursts.detect.spectrogram import looks_in
from decode.receiver.calibration import Calibration
from dsp.spectrogram import measure_spectrogram
from flows.pipeline.surveyor import part_of
from tests.decode.bursts.planting import (
    NOISE,
    RATES_HZ,
    SLICE_S,
    amplitude,
    block_of,
    bursts_of,
    fsk,
    heard,
    received,
    sender,
    surveys_of,
)

RATE_HZ = RATES_HZ[0]


def shaped(samples, gain):
    return np.fft.ifft(np.fft.fft(samples) * gain(np.fft.fftfreq(len(samples))))


def white(rng, count, power):
    return rng.normal(0, np.sqrt(power / 2), 2 * count).view(complex)


def floor_db(samples):
    (each,) = block_of([samples]).spectrograms
    return 10 * np.log10(each.floor * each.noise * RATE_HZ / NOISE)


@pytest.mark.parametrize(("slices", "bins"), [(2, 2), (8, 2), (4, 4), (2, 8), (8, 8)])
def test_noise_passes_a_patchs_threshold_no_more_often_than_is_stated(rng, slices, bins):
    cells = measure_spectrogram(white(rng, 2_000_000, 1), 1e6, 256e-6)
    power = cells.power()[: cells.slices // slices * slices]
    means = (power / power.mean()).reshape(-1, slices, cells.bins // bins, bins).mean(axis=(1, 3))
    looks = looks_in(slices, bins)
    passed = np.mean(means > scipy.special.gammainccinv(looks, 1e-3) / looks)
    assert 1e-4 < passed < 1.5e-3  # at least 30 are expected, so that is 3σ


def test_the_scan_finds_the_patch_that_brute_force_does(rng):
    ratio = rng.gamma(1.9, 1 / 1.9, (96, 128)).astype(np.float32)
    ratio[20:52, 40:48] *= 3
    (quiet,) = block_of([white(rng, 128 * 96, 1)], [128 / SLICE_S]).spectrograms
    flat = replace(quiet, power=ratio, floor=np.ones(128, np.float32), rise=np.ones(96, np.float32))
    _, patch, found = cfar.Detector(flat).strongest()

    def threshold(slices, bins):
        return max(scipy.stats.gamma.isf(cfar.FALSE_ALARMS, looks_in(slices, bins)) / looks_in(slices, bins), 1.5)

    best = max(
        ratio[first : first + slices].take(range(low, low + bins), 1, mode="wrap").mean() / threshold(slices, bins)
        for slices, bins in cfar._SHAPES.tolist()
        for first in range(0, 96 - slices + 1, slices // 2)
        for low in range(0, 128, bins // 2)
    )
    assert found / threshold(patch.slices, patch.bins) == pytest.approx(best, rel=1e-4)


def test_a_patch_that_is_never_cancelled_is_detected_only_once():
    (cells,) = block_of(heard(sender(900.1e6, 0.02, 0.021, amplitude(12)), duration_s=0.05, receivers=1)).spectrograms
    detector = cfar.Detector(cells)
    patches = [found.patch for _ in range(50) if (found := detector.strongest())]
    assert 0 < len(patches) == len(set(patches)) < 20


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=15), st.data())
def test_a_span_has_the_greatest_sum_of_any_round_its_place(values, data):
    at = data.draw(st.integers(0, len(values) - 1))
    first, stop = span(np.array(values), at, len(values))
    best = max(sum(values[a:b]) for a in range(at + 1) for b in range(at + 1, len(values) + 1))
    assert (first <= at < stop, sum(values[first:stop])) == (True, best)


def test_the_floor_is_the_noise_under_a_steady_signal_half_the_rate_wide(rng):
    noise = received([], RATE_HZ, 0.1)
    wide = shaped(white(rng, len(noise), 100 * NOISE), lambda f: np.abs(f - 0.2) < 0.25)
    assert np.abs(floor_db(noise)).max() < 0.8  # 5σ of a bin
    assert floor_db(noise + wide).max() < 5


def test_the_floor_follows_a_filters_shape():
    samples = shaped(received([], RATE_HZ, 0.1), lambda f: np.where(np.abs(f) < 0.35, 1, 0.1))
    levels_db = floor_db(samples)
    assert (levels_db[10], levels_db[len(levels_db) // 2]) == pytest.approx((0, -20), abs=0.8)


def test_the_floor_does_not_rise_under_a_signal_that_fills_whole_blocks(rng):
    history = None
    for number in range(8):
        samples = white(rng, round(RATE_HZ / 10), NOISE * (1e4 if number > 2 else 1))
        cells = measure_spectrogram(samples, RATE_HZ, SLICE_S)
        history = history or History("a", Channel(RATE_HZ))
        history.frames[400 * number] = part_of(history.channel, cells)
        each = history.spectrogram(400 * number, 400 * number + 400, Calibration(), SLICE_S)
    assert each.noise * RATE_HZ == pytest.approx(NOISE, rel=0.05)
    assert np.median(each.rise) == pytest.approx(1e4, rel=0.2)


def test_a_dip_in_gain_leaves_no_hole_in_the_floor_beside_a_signal_whose_level_changes(rng):
    history = None
    for number, gain in enumerate([1, 1, 1, 1, 0.1, 0.1, 1, 1, 1, 1]):
        count = np.arange(round(RATE_HZ / 10))
        samples = white(rng, len(count), NOISE) + amplitude(3 * number - 6) * np.exp(0.5j * count)
        cells = measure_spectrogram(np.sqrt(gain) * samples, RATE_HZ, SLICE_S)
        history = history or History("a", Channel(RATE_HZ))
        history.frames[400 * number] = part_of(history.channel, cells)
        each = history.spectrogram(400 * number, 400 * number + 400, Calibration(), SLICE_S)
    assert each.floor.min() * each.noise * RATE_HZ == pytest.approx(NOISE, rel=0.15)


def test_a_step_in_gain_is_no_burst_but_is_told():
    recordings = heard(duration_s=0.4)
    for samples in recordings:
        samples[len(samples) * 5 // 8 :] *= 5
    assert bursts_of(recordings, status=None) == []
    assert max(survey.unresolved_db for survey in surveys_of(recordings)) == pytest.approx(14, abs=1)


@pytest.mark.parametrize("receivers", [1, 3])
@pytest.mark.parametrize("length", [1, 8, 30])
def test_clicks_make_no_burst_and_hide_none(rng, receivers, length):
    recordings = heard(sender(900.1e6, 0.05, 0.08, amplitude(15)), receivers=receivers)
    for samples in recordings:
        for share in np.linspace(0.02, 0.98, 40 if length < 30 else 7):
            samples[int(share * len(samples)) :][:length] += white(rng, length, 0.5 / length)
    (burst,) = bursts_of(recordings)
    assert (burst.start_s, burst.duration_s) == pytest.approx((0.05, 0.03), abs=1e-3)


def test_long_impulses_leave_few_doubtful_bursts(rng):
    recordings = heard(duration_s=0.3)
    for samples in recordings:
        for share in np.linspace(0.02, 0.98, 24):
            samples[int(share * len(samples)) :][:30] += white(rng, 30, 0.01)
    statuses = [burst.status for burst in bursts_of(recordings, status=None)]
    assert "likely" not in statuses
    assert len(statuses) < 24 / 4


def test_zeros_are_time_not_observed():
    recordings = heard(sender(901e6, 0.07, 0.1, amplitude(20, 30e3), fsk(20e3, 20e3)), duration_s=0.2)
    for samples, rate_hz in zip(recordings, RATES_HZ, strict=True):
        samples += 0.01  # an offset, so that the zeros are a step
        samples[: round(0.013 * rate_hz)] = samples[round(0.1 * rate_hz) : round(0.151 * rate_hz)] = 0
    (burst,) = bursts_of(recordings, status=None)
    assert (burst.status, burst.interrupted) == ("likely", True)
    assert sum(survey.seen_s for survey in surveys_of(recordings)) == pytest.approx(0.2 - 0.064, abs=1e-3)


def test_the_frames_length_changes_nothing():
    recordings = heard(sender(901e6, 0.0713, 0.1241, amplitude(25, 30e3), fsk(20e3, 20e3)), duration_s=0.5)
    short, long = (bursts_of(recordings, frame_s=frame_s, status=None) for frame_s in (0.004, 0.5))
    for (burst,) in short, long:
        assert (burst.start_s, burst.duration_s) == pytest.approx((0.0713, 0.0528), abs=SLICE_S / 2)
    assert (short[0].frequency_hz, short[0].width_hz) == pytest.approx(
        (long[0].frequency_hz, long[0].width_hz), abs=500
    )
    assert short[0].power_dbfs == pytest.approx(long[0].power_dbfs, abs=0.2)


def test_a_steady_signal_too_wide_to_tell_from_the_floor_is_told(rng):
    noise = received([], RATE_HZ, 0.2)
    wide = shaped(white(rng, len(noise), 30 * NOISE), lambda f: np.abs(f) < 0.33)
    plateaus_db = [surveys_of([samples])[-1].plateau_db for samples in (noise, noise + wide)]
    assert plateaus_db == pytest.approx([0, 10 * np.log10(31)], abs=1)
