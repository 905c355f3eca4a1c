import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from decode import Channel, ResidueSet, decode_likely
from decode.statistical import association
from decode.statistical.beliefs import confirm, propagate
from decode.statistical.evidence import Evidence
from decode.statistical.model.odds import Scores
from decode.statistical.search import passes as search
from decode.statistical.search.unfolding import sieve
from tests.decode.planting import GHZ, RATES_HZ, SHARED_FACTOR_RATES_HZ, channels, plant, score


def trials(rng, rig, draw, count, band_hz=GHZ, outside=list, **faults):
    """Return the recall, and the share of confident reports that are wrong."""
    planted = found = wrong = 0
    for _ in range(count):
        tones_hz = draw()
        more, bad = score(decode_likely(plant(rng, rig, np.r_[tones_hz, outside()], **faults), band_hz), tones_hz)
        planted, found, wrong = planted + len(tones_hz), found + more, wrong + bad
    return found / max(planted, 1), wrong / max(found + wrong, 1)


@given(
    st.lists(st.floats(-4e8, 6e8), min_size=1, max_size=6),
    st.lists(st.floats(-1e9, 1e9), min_size=4, max_size=4),
    st.integers(0, 1000),
)
def test_a_few_tones_come_back_for_any_centres_even_on_the_edges(tones_hz, centers_hz, seed):
    rng = np.random.default_rng(seed)
    tones_hz = np.array(sorted({round(frequency_hz, -4) for frequency_hz in tones_hz}))
    rig = [Channel(rate_hz, center_hz) for rate_hz, center_hz in zip(RATES_HZ, centers_hz, strict=False)]
    sets = [
        ResidueSet(c, rng.permutation([c.fold(hz) for hz in tones_hz]) + rng.uniform(-1, 1, len(tones_hz)), 1.0)
        for c in rig
    ]
    answer = decode_likely(sets, (-4e8, 6e8))
    assert score(answer, tones_hz, within_hz=1) == (len(tones_hz), 0)
    assert answer.unexplained_peaks == 0


@given(st.floats(1, 50), st.floats(5, 50), st.integers(0, 1000))
def test_the_sieve_keeps_all_that_brute_force_does(rate_hz, target_rate_hz, seed):
    rng = np.random.default_rng(seed)
    alias_hz, target_hz, gate_hz = rng.uniform(0, rate_hz, 5), rng.uniform(0, target_rate_hz, 4), rng.uniform(0, 0.3, 4)
    sets = [ResidueSet(Channel(rate_hz), alias_hz, 1e-9), ResidueSet(Channel(target_rate_hz), target_hz, gate_hz / 4.5)]
    evidence, allowance = Evidence.of(sets), np.array([10**6, 10**6])
    kept_hz, whole = sieve(evidence, [(0, 1)], evidence.usable, (-700, 900), allowance)[:, 1], allowance.min() > 0
    all_hz = (alias_hz + rate_hz * np.arange(-1000, 1000)[:, None]).ravel()
    distance_hz = np.abs((all_hz[:, None] - target_hz + target_rate_hz / 2) % target_rate_hz - target_rate_hz / 2)
    assert whole
    wanted_hz = all_hz[(distance_hz < gate_hz).any(axis=1) & (all_hz >= -700) & (all_hz <= 900)]
    assert np.abs(wanted_hz[:, None] - kept_hz).min(axis=1, initial=1).max(initial=0) < 1e-9


def test_beliefs_equal_the_sum_over_all_sets_of_tones_where_there_is_no_loop(rng):
    peak = np.array([[0, 3], [0, 4], [1, 4], [2, 4], [2, -1]])
    scores = Scores(rng.normal(-5, 1, 5), rng.normal(3, 1, (5, 2)) * (peak >= 0), -rng.random((5, 2)) * (peak >= 0))
    weight_with = np.zeros((5, 2))
    for chosen in np.ndindex(*[2] * 5):
        on = np.array(chosen, bool)
        weight = np.exp(scores.base[on].sum())
        for users in (on[:, None] & (peak == index) for index in range(5)):
            if users.any():
                weight *= np.exp(scores.share[users].sum()) * np.exp(scores.own[users] - scores.share[users]).sum()
        weight_with[np.arange(5), chosen] += weight
    beliefs, _ = propagate(peak, Scores(scores.base[None], scores.own[None], scores.share), 5)
    assert_allclose(beliefs.log_odds, np.log(weight_with[:, 1] / weight_with[:, 0]), atol=0.3)


def test_a_thousand_tones_from_four_receivers(rng):
    recall, wrong = trials(rng, channels(), lambda: rng.uniform(*GHZ, 1000), 2)
    assert recall > 0.98
    assert wrong < 0.002


def test_missed_and_false_peaks(rng):
    recall, wrong = trials(rng, channels(5), lambda: rng.uniform(*GHZ, 80), 10, lost=0.08, false=20)
    assert recall > 0.93
    assert wrong < 0.005


def test_real_and_complex_channels_together(rng):
    rig = [Channel(rate_hz, real=index % 2 == 0) for index, rate_hz in enumerate(RATES_HZ[:4])]
    recall, wrong = trials(rng, rig, lambda: rng.uniform(0, 2e8, 50), 10, band_hz=(0, 2e8))
    assert recall > 0.98
    assert wrong == 0


def test_sigma_is_that_of_the_fused_error(rng):
    tones_hz = np.sort(rng.uniform(*GHZ, 300))
    sets = [
        plant(rng, [channel], tones_hz, sigma_hz)[0] for channel, sigma_hz in zip(channels(), (1, 2, 4, 8), strict=True)
    ]
    tones = decode_likely(sets, GHZ).tones
    errors = [np.abs(tones_hz - tone.frequency_hz).min() / tone.sigma_hz for tone in tones]
    assert np.median([tone.sigma_hz for tone in tones]) == pytest.approx(
        (1 + 1 / 4 + 1 / 16 + 1 / 64) ** -0.5, rel=0.05
    )
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("false", [0, 1])
def test_a_deaf_receiver_does_not_veto_the_rest(rng, false):
    tones_hz = rng.uniform(*GHZ, 30)
    sets = plant(rng, channels(3), tones_hz, 1) + plant(rng, channels()[3:], tones_hz, 1, lost=1, false=false)
    assert score(decode_likely(sets, GHZ), tones_hz) == (30, 0)


def test_two_tones_may_share_a_peak(rng):
    tones_hz = np.array([3e8, 3e8 + 100 * RATES_HZ[0]])
    sets = [ResidueSet(channel, sorted({round(channel.fold(hz)) for hz in tones_hz}), 1.0) for channel in channels()]
    assert np.size(sets[0].residue_hz) == 1
    assert score(decode_likely(sets, GHZ), tones_hz) == (2, 0)


def test_twins_are_ambiguous_and_name_each_other():
    sets = [ResidueSet(channel, [channel.fold(5e6 + 123)], 1.0) for channel in (Channel(2e6), Channel(2.4e6))]
    (tone,) = decode_likely(sets, (0, 3e7)).tones
    assert (tone.status, tone.reason) == ("ambiguous", "rival")
    assert_allclose(sorted([tone.frequency_hz, *tone.alternatives_hz]), [5e6 + 123, 17e6 + 123, 29e6 + 123])


def test_two_readings_that_merely_swap_peaks_are_both_ambiguous(rng):
    """With rates of 7 and 11 units, tones at 1 and 2 leave the same residue sets as tones at 23 and 57."""
    for _ in range(20):
        sets = plant(rng, [Channel(7e5), Channel(11e5)], np.array([1e5, 2e5]) + 5e4, 0.01)
        assert [tone.status for tone in decode_likely(sets, (0, 77e5)).tones] == ["ambiguous"] * 2


@pytest.mark.parametrize(("advantage", "sure"), [(20, False), (1e6, True)])
def test_of_two_such_readings_the_slightly_better_is_not_sure(advantage, sure):
    """Belief propagation alone counts the advantage again on every trip round the loop."""
    peak, better = np.array([[0, 2], [1, 3], [0, 3], [1, 2]]), np.array([True, True, False, False])
    scores = Scores(np.log(advantage) / 2 * better[None] - 20, np.full((1, 4, 2), 20.0), np.zeros((4, 2)))
    assert (propagate(peak, scores, 4)[0].log_odds[better] > np.log(500)).all()
    assert confirm(peak, scores, 4, better, np.log(association.HANDICAP)).tolist() == [sure, sure, False, False]


def test_real_samples_have_no_negative_frequencies():
    sets = [ResidueSet(Channel(m, real=True), seen, 0.01) for m, seen in ((1009, []), (1213, [436]), (1409, [632]))]
    for band_hz in (0, 2000), (-2000, 2000):
        assert [(round(tone.frequency_hz, 3), tone.status) for tone in decode_likely(sets, band_hz).tones] == [
            (777, "likely")
        ]


@pytest.mark.parametrize(("real", "expected_hz"), [(False, [3, 8, 2]), (True, [3, 2, 2])])
def test_an_array_of_frequencies_folds(real, expected_hz):
    assert_allclose(Channel(10, real=real).fold(np.array([3.0, 18.0, 42.0])), expected_hz)


def test_levels_settle_what_residues_cannot(rng):
    tones_hz, power_dbfs = rng.uniform(*GHZ, 150), rng.uniform(-70, -20, 150)
    blind, sighted = (
        score(decode_likely(plant(rng, channels(2), tones_hz, 1.5, power_dbfs=levels), GHZ), tones_hz)
        for levels in (None, power_dbfs)
    )
    assert sighted[0] > blind[0] + 15
    assert sighted[1] + blind[1] <= 1


def test_width_settles_what_residues_cannot():
    """The swap above, with one line and one wide signal."""
    rig = [Channel(7e5), Channel(11e5)]
    sets = [ResidueSet(c, [c.fold(1.5e5), c.fold(2.5e5)], 0.01, width_hz=[0, 5e3], bin_hz=50) for c in rig]
    assert sorted(round(tone.frequency_hz) for tone in decode_likely(sets, (0, 77e5)).tones) == [150_000, 250_000]


@pytest.mark.parametrize(("count", "least_recall"), [(6, 0.95), (15, 0.7), (25, 0.2), (100, 0)])
def test_a_raster_that_defeats_the_rates_gives_no_confident_ghosts(rng, count, least_recall):
    rig = channels(4, SHARED_FACTOR_RATES_HZ)
    recall, wrong = trials(rng, rig, lambda: 1e5 * rng.choice(9999, count, replace=False) + 1e5, 200 // count)
    assert recall >= least_recall
    assert wrong < 0.01


@pytest.mark.parametrize("rates_hz", [RATES_HZ, SHARED_FACTOR_RATES_HZ])
@pytest.mark.parametrize("count", [3, 4])
def test_tones_outside_the_band_are_not_folded_into_it(rng, rates_hz, count):
    rig = channels(count, rates_hz)
    recall, wrong = trials(
        rng, rig, lambda: rng.uniform(*GHZ, 15), 25, outside=lambda: rng.uniform(1e9, 6e9, 15), lost=0.05, sigma_hz=3
    )
    assert recall > 0.7
    assert wrong < 0.01


def test_a_tone_outside_the_band_is_not_taken_for_its_twin_in_three_channels_of_four(rng):
    rig = channels(4, (2e6, 2.2e6, 2.4e6, 2_531_237.0))
    answer = decode_likely(plant(rng, rig, np.array([150.03e6]), 1), (0, 1e8))
    assert [tone.reason for tone in answer.tones] == ["disagreement"]


def test_a_channel_is_evidence_only_within_its_passband(rng):
    narrow = Channel(2.4e6, 500e6, passband_hz=(499e6, 501e6))
    lone = Channel(2.4e6, 1200e6, passband_hz=(1199e6, 1201e6))
    tones_hz = np.r_[rng.uniform(*GHZ, 20), 500.3e6, 1200.7e6]
    sets = plant(rng, [*channels(3, passband_hz=GHZ), narrow, lone], tones_hz, 1)
    assert score(decode_likely(sets, (0, 1.3e9)), tones_hz) == (22, 0)


def test_one_unaliased_channel_is_its_own_answer(rng):
    tones_hz = np.arange(1, 60) * 261.0
    sets = plant(rng, [Channel(44100, real=True, passband_hz=(0, 22050))], tones_hz, 0.1)
    assert score(decode_likely(sets, (0, 22050)), tones_hz, within_hz=1) == (59, 0)


def test_noise_alone_gives_no_likely_tone_and_is_counted(rng):
    answers = [decode_likely(plant(rng, channels(), np.zeros(0), false=30), GHZ) for _ in range(30)]
    assert not any(tone.status == "likely" for answer in answers for tone in answer.tones)
    assert np.median([answer.unexplained_peaks for answer in answers]) == 120


@pytest.mark.parametrize("limit", ["MAX_UNFOLDED", "MAX_CELLS", "MAX_CANDIDATES"])
def test_past_a_limit_on_work_nothing_is_likely(rng, monkeypatch, limit):
    monkeypatch.setattr(search, limit, {"MAX_UNFOLDED": 20_000, "MAX_CELLS": 400, "MAX_CANDIDATES": 50}[limit])
    answer = decode_likely(plant(rng, channels(), rng.uniform(*GHZ, 100)), GHZ)
    assert not answer.complete
    assert {tone.reason for tone in answer.tones} == {"work_limit"}


def test_a_band_of_too_many_folds_is_given_up_at_once():
    answer = decode_likely([ResidueSet(Channel(rate_hz), [1.0], 0.01) for rate_hz in (7, 11, 13)], (0, 1e15))
    assert (answer.complete, answer.tones) == (False, ())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ResidueSet(Channel(10), [np.nan], 1), "finite"),
        (lambda: ResidueSet(Channel(10), [1], 0), "sigma_hz"),
        (lambda: ResidueSet(Channel(10), [1, 2], [1, 2, 3]), "3 values were given for 2"),
        (lambda: Channel(-1), "rate"),
        (lambda: decode_likely([], GHZ), "from 1 to 64 channels"),
        (lambda: decode_likely([ResidueSet(Channel(10), [], 1)], (5, 5)), "empty"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_margin_that_is_not_known_loses_no_tone():
    tones_hz = np.array([433.92e6, 868.3e6])
    sets = [
        ResidueSet(c, c.fold(tones_hz[int(index == 0) :]), 5.0, margin_db=np.nan) for index, c in enumerate(channels())
    ]
    assert [tone.frequency_hz for tone in decode_likely(sets, GHZ).tones] == pytest.approx(tones_hz, abs=1)
