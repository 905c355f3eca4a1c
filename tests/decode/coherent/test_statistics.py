"""The laws of the correlation, against brute force and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode import Channel
from decode.bursts.detect.spectrogram import Box
from decode.coherent.baselines import baselines_of, repeats_within
from decode.coherent.evidence import IN_PHASE, log_coherence
from decode.coherent.signals.doubts import closes
from decode.coherent.signals.search import false_alarm, least_score, score_of
from decode.coherent.spectrum import Spectrum, shared_floor, spectrum_of
from tests.decode.bursts.planting import CELL_HZ, NOISE, first_template
from tests.decode.coherent.planting import RATES_HZ, crowd, heard, noise_like, view_of

PAIRS = np.array(list(itertools.combinations(range(4), 2)))
DENSITY = NOISE / RATES_HZ[1]  # that an SNR counts from


@pytest.mark.parametrize("pairs", [1, 2, 3, 6, 10])
def test_the_false_alarm_rate_is_that_of_drawn_scores(rng, pairs):
    scores, least = score_of(rng.exponential(size=(pairs, 200_000))), least_score(pairs, 0.01)
    assert np.mean(scores > least) == pytest.approx(false_alarm(least, pairs), rel=0.1)  # 4σ of about 1,800
    assert false_alarm(least, pairs) < 0.01 < false_alarm(least - 1 / 4, pairs)


@pytest.mark.parametrize("senders", [[], [noise_like(899e6, 1.2e6, 30)]], ids=["in noise", "beside a strong signal"])
def test_unrelated_signals_score_as_exponentials_whatever_their_levels(senders):
    view = view_of(heard(senders))
    tiles, _ = view.correlation.tiles(Box(0, 400, 225_000, 225_496), view.pairs, 8, 16)
    z = 8 * 16 * np.abs(tiles) ** 2
    assert z.mean() == pytest.approx(1, abs=0.1)  # the cells of a patch's edges count a little less
    assert np.mean(z > 5) == pytest.approx(np.exp(-5), rel=0.6)  # 4σ of about 60


@given(st.tuples(st.integers(3, 30), st.integers(3, 30)), st.integers(0, 20), st.integers(2, 90), st.booleans())
def test_a_pair_repeats_if_two_frequencies_of_the_band_share_both_aliases(rates, low, width, real):
    one, other = (Channel(2.0 * rate, 0.0, real) for rate in rates)
    band_hz = low + 0.25, low + width + 0.75
    # These have every whole difference and every whole sum that the band has room for.
    frequency_hz = np.arange(band_hz[0], band_hz[1] + 0.1, 0.25)
    shown_hz = np.r_[frequency_hz, -frequency_hz] if real else frequency_hz
    aliases = {(hz % one.rate_hz, hz % other.rate_hz) for hz in shown_hz.tolist()}
    assert repeats_within(one, other, band_hz, 0.01) == (len(aliases) < len(shown_hz))


def test_receivers_that_do_not_alias_or_do_not_pass_the_band_are_not_correlated():
    rig = {"a": Channel(2.1e6), "b": Channel(2.33e6), "c": Channel(2.57e6, passband_hz=(0, 5e6)), "d": Channel(30e6)}
    assert baselines_of(rig, (0, 26e6), 4e3) == (("a", "b"), ((0, 1),))
    branches = {str(factor): Channel(60e6 / factor) for factor in (3, 4, 5, 6)}
    assert baselines_of(branches, (-30e6, 30e6), 4e3).pairs == ((0, 1), (0, 2), (1, 2), (2, 3))


@given(st.lists(st.floats(0, 60), min_size=4, max_size=4))
def test_the_scores_of_any_one_signal_close(amplitudes):
    assert closes(np.square(np.array(amplitudes)[PAIRS].prod(axis=1)), PAIRS)


def test_coherence_favours_the_true_fold_and_others_only_as_often_as_stated():
    view = view_of(heard([noise_like(900.7e6, 60e3, 6, 0.04, 0.046)]))
    template = first_template(view.block)
    true, *folds = log_coherence(view, template, 900.7e6 + RATES_HZ[0] * np.r_[0, 1:200])
    assert true > np.log(1e6)
    assert np.mean(np.exp(folds) > 30) < (1 + IN_PHASE) ** 3 / 30


def measured(senders):
    view = view_of(heard(senders))
    spectrum = spectrum_of(view, view.whole)
    return spectrum, spectrum.low_hz + spectrum.step_hz * (np.arange(len(spectrum.density)) + 1 / 2)


@pytest.mark.parametrize("snr_db", [-3, 20])
def test_the_measured_spectrum_errs_by_under_one_and_a_half_times_the_theory(snr_db):
    spectrum, frequency_hz = measured([noise_like(900e6, 2.3e6, snr_db)])
    level, inside = DENSITY * 10 ** (snr_db / 10), np.abs(frequency_hz - 900e6) < 1.1e6
    folded = np.mean([level * 2.3e6 / rate_hz + NOISE / rate_hz for rate_hz in RATES_HZ])
    looks = 0.1 * spectrum.step_hz
    # Each of six pairs errs by P/√N, half of whose variance is in phase. The signal's own chance is common to them all.
    theory = np.sqrt(folded**2 / (2 * 6) + level * folded / 2 + level**2) / np.sqrt(looks)
    assert np.sqrt(np.mean((spectrum.density[inside] - level) ** 2)) < 1.5 * theory
    assert spectrum.density[inside].mean() == pytest.approx(level, rel=0.05)
    outside = np.abs(frequency_hz - 900e6) > 1.2e6
    assert np.mean(spectrum.density[outside] < spectrum.trusted[outside]) > 0.99
    assert np.median(spectrum.density[outside]) < folded / 25


def test_a_signal_shows_in_the_spectrum_just_over_the_level_that_is_trusted():
    quiet, _ = measured([])
    snr_db = 10 * np.log10(2 * np.median(quiet.trusted) / DENSITY)
    spectrum, frequency_hz = measured([noise_like(901e6, 8 * CELL_HZ, snr_db)])
    assert frequency_hz[spectrum.density.argmax()] == pytest.approx(901e6, abs=4 * CELL_HZ)
    assert spectrum.density.max() == pytest.approx(2 * np.median(quiet.trusted), rel=0.4)


@given(st.integers(1, 40), st.integers(0, 2**32))
def test_another_grid_keeps_a_spectrums_power_and_its_faintest_steps(bins, seed):
    density = 10 ** np.random.default_rng(seed).uniform(-30, 0, 16)
    means, trusted = Spectrum(100.0, 5.0, density, np.ones(16)).between(np.linspace(100, 180, bins + 1))
    assert (means.mean(), trusted) == (pytest.approx(density.mean()), pytest.approx(np.ones(bins)))
    assert means.min() >= 0.999 * density.min()


def test_the_shared_floor_is_the_noise_that_reaches_every_receiver_and_no_crowd():
    shared, crowded = (view_of(heard(senders)) for senders in ([noise_like(900e6, 4e6, 20)], crowd(12, 30, 0, 0.1)[1]))
    assert shared_floor(shared, shared.whole) * shared.block.noise == pytest.approx(100 * DENSITY, rel=0.3)
    assert shared_floor(crowded, crowded.whole) * crowded.block.noise < DENSITY
