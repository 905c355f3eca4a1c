"""Planted waveforms in unit noise. Maximal-ratio combining gives the sum of the copies' SNRs, and no more."""

import numpy as np
import pytest

from benchmarks.cuts import snr_db
from dsp.cuts.alignment import Shift, find_shift, find_shifts
from dsp.cuts.baseband import LowPass, delayed
from dsp.cuts.combining import combine

COUNT, REACH = 8000, Shift(30, 0.02)
PLACES = np.arange(COUNT)


def noise(rng, *shape):
    return (rng.normal(size=(*shape, 2 * COUNT)).view(complex) / np.sqrt(2)).astype(np.complex64)


def waveform(rng, lag=0.0):
    """Periodic noise over half the rate, with unit power."""
    frequencies = np.fft.fftfreq(COUNT)
    spectrum = noise(rng) * (np.abs(frequencies) < 0.25) * np.exp(-2j * np.pi * frequencies * lag)
    return np.fft.ifft(spectrum * np.sqrt(2 * COUNT))


def copies(rng, snrs_db, walk_rad=0.0):
    """Return copies that each have their own lag, offset and phase."""
    offsets = rng.uniform(-0.005, 0.005, len(snrs_db))
    rows = [
        10 ** (level_db / 20)
        * waveform(np.random.default_rng(1), rng.uniform(-12, 12))
        * np.exp(2j * np.pi * (offset * PLACES + rng.random()) + 1j * walk_rad * np.cumsum(rng.normal(size=COUNT)))
        for level_db, offset in zip(snrs_db, offsets - offsets.mean(), strict=True)
    ]
    return (np.array(rows) + noise(rng, len(rows))).astype(np.complex64)


def added(rows):
    shifts, shares = find_shifts(rows, np.ones(len(rows)), slice(0, COUNT), REACH), np.zeros(len(rows))
    aligned = np.array([shift.resampled(rows[row], LowPass(0.98, 0.01), 0, COUNT) for row, shift in shifts.items()])
    result = combine(aligned, np.ones(len(shifts)), slice(0, COUNT))
    shares[list(shifts)] = result.shares
    return result._replace(shares=shares)


def achieved_db(samples):
    return snr_db(samples, waveform(np.random.default_rng(1)), inner=slice(100, -100))


@pytest.mark.parametrize("snrs_db", [[10] * 2, [10] * 8, [-5] * 4, [30] * 4, [16, 10, 4, 0]], ids=str)
def test_the_sum_has_the_snrs_of_all_the_copies(rng, snrs_db):
    result, ratios = added(copies(rng, snrs_db)), 10 ** (np.array(snrs_db) / 10)
    assert achieved_db(result.samples) == pytest.approx(10 * np.log10(ratios.sum()), abs=0.4)
    np.testing.assert_allclose(result.shares, ratios / ratios.sum(), atol=0.05)


def test_a_neighbour_costs_its_receiver_only_while_it_lasts(rng):
    rows = copies(rng, [10] * 4)
    rows[2, : COUNT // 2] += 30 * waveform(rng)[: COUNT // 2]
    result = added(rows)
    assert achieved_db(result.samples) > 10 + 10 * np.log10(3)
    assert 0.08 < result.shares[2] < 0.16  # a quarter, for half the time


def test_a_receiver_that_is_deaf_or_has_no_samples_does_no_harm(rng):
    rows = copies(rng, [10, 10, 10, -100])
    rows[0, COUNT // 2 :] = 0
    result = added(rows)
    assert result.shares[3] == 0
    assert achieved_db(result.samples) == pytest.approx(10 - 10 * np.log10((1 / 3 + 1 / 2) / 2), abs=0.4)


def test_a_wandering_phase_is_followed(rng):
    """The sum keeps some receiver's wander, so only the envelope can be compared."""
    steady, wandering = (np.abs(added(copies(np.random.default_rng(2), [15] * 4, rad)).samples) for rad in (0, 0.02))
    truth = np.abs(waveform(np.random.default_rng(1)))
    assert np.mean(wandering**2) == pytest.approx(np.mean(steady**2), rel=0.03)
    assert np.mean(wandering**2) == pytest.approx(10**1.5 * np.mean(truth**2) + 0.25, rel=0.03)


def test_unrelated_copies_are_not_matched(rng):
    assert not any(find_shift(noise(rng), noise(rng), slice(None), REACH) for _ in range(40))


def keyed(rng, kind):
    """Ten samples a bit. Either kind looks much like itself at a wrong lag."""
    bits = rng.integers(2, size=COUNT // 10).repeat(10)
    turns = np.cumsum(0.6 * bits - 0.3)
    return bits.astype(complex) if kind == "ook" else np.exp(2j * np.pi * turns)


@pytest.mark.parametrize("kind", ["ook", "fsk"])
@pytest.mark.parametrize("planted", [Shift(0.5, 0), Shift(-7.45, 0.1), Shift(1500.3, -0.15)], ids=str)
def test_the_true_peak_is_found_among_a_keyed_signals_many(rng, kind, planted):
    signal = 10 * keyed(rng, kind)
    copy = delayed(signal, planted.lag) * np.exp(2j * np.pi * planted.offset * PLACES)
    found = find_shift(signal + noise(rng), copy + noise(rng), slice(None), Shift(2000, 0.2))
    assert found == (pytest.approx(planted.lag, abs=0.1), pytest.approx(planted.offset, abs=0.1 / COUNT))


def test_copies_that_share_only_a_carrier_are_not_added(rng):
    rows = np.array([30 * keyed(rng, "ook") * keyed(rng, "ook") + noise(rng) for _ in range(4)])
    result = added(rows.astype(np.complex64))
    assert sorted(result.shares) == [0, 0, 0, 1]
    assert np.std(result.samples) == pytest.approx(np.std(rows[result.shares.argmax()]), rel=0.05)
