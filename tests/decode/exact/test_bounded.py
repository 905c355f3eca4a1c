import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode.channel import Channel
from decode.exact import BoundedAnswer, bounded, decode_bounded, dynamic_range_hz, error_tolerance_hz
from tests.decode.exact.paper import GAMMA, paper_range
from tests.decode.exact.scenes import (
    assert_proven,
    awkward_tones,
    circular,
    frequencies,
    paper_channels,
    plant,
    worst_miss,
)

DELTA = GAMMA / 4
HARDWARE_RATES = [2000000.052982, 2399999.913, 2563117.41, 2048531.3, 2217093.77, 2831999.05]


@pytest.mark.parametrize(("real", "both_images"), [(False, False), (True, True), (True, False)])
@pytest.mark.parametrize(
    ("factors", "count"), [((3, 4, 5), 1), ((3, 5, 7), 2), ((5, 7, 8, 9), 2), ((5, 7, 8, 9, 11, 13, 17), 3)]
)
def test_the_whole_guaranteed_range_is_proven_within_half_gamma(rng, factors, count, real, both_images):
    channels = paper_channels(factors, real)
    band = (0, paper_range(factors, count, real) + GAMMA / 2)
    for _ in range(60):
        tones = awkward_tones(rng, band, count, GAMMA)
        residues = plant(rng, channels, tones, DELTA, both_images=both_images)
        assert_proven(decode_bounded(channels, residues, band, count=count, max_error_hz=DELTA), tones, GAMMA / 2)


@pytest.mark.parametrize("real", [False, True])
def test_residues_a_gamma_apart_give_a_quarter_gamma(rng, real):
    factors = (11, 13, 17, 19)
    channels, band, checked = paper_channels(factors, real), (0, paper_range(factors, 2, real)), 0
    for tones in rng.uniform(*band, (200, 2)):
        gaps = [a - b for a, b in combinations(np.r_[tones, -tones] if real else tones, 2)]
        if all(circular(gap, channel.rate_hz) >= GAMMA for gap in gaps for channel in channels):
            answer = decode_bounded(channels, plant(rng, channels, tones, DELTA), band, count=2, max_error_hz=DELTA)
            assert worst_miss(frequencies(answer), tones) < GAMMA / 4
            # The stated bound also allows for a neighbour that is very close.
            assert_proven(answer, tones, GAMMA / 4 + 1e-9 if np.ptp(tones) > 1.5 * GAMMA else GAMMA / 2)
            checked += 1
    assert checked


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("rates", "count", "error"),
    [([GAMMA * m for m in (997, 1009, 1013, 1019, 1021, 1031, 1033, 1039)], 2, DELTA), (HARDWARE_RATES, 1, 5000)],
)
def test_too_many_folds_to_list(rng, rates, count, error, real):
    channels = [Channel(rate, real=real) for rate in rates]
    band = (0, min(dynamic_range_hz(rates, count, real=real, max_error_hz=error) - 1, 3e15 if count == 1 else 1e13))
    for _ in range(5):
        tones = awkward_tones(rng, band, count, error)
        answer = decode_bounded(channels, plant(rng, channels, tones, error), band, count=count, max_error_hz=error)
        assert_proven(answer, tones, 2 * error)


def test_proof_stops_exactly_at_the_tolerance(rng):
    channels, band = [Channel(rate) for rate in HARDWARE_RATES], (24e6, 1.7e9)
    tolerance = error_tolerance_hz(HARDWARE_RATES, band, 2)
    residues = plant(rng, channels, [433.92e6, 915e6], tolerance / 2)
    for factor in (0.9999, 1.0001):
        answer = decode_bounded(channels, residues, band, count=2, max_error_hz=factor * tolerance)
        assert [tone.proven for tone in answer.tones] == [factor < 1] * 2


def test_any_rig_is_right_when_proven_and_always_fits_its_own_tones(rng):
    proven = 0
    for _ in range(300):
        low, count = rng.uniform(-3000, 3000), int(rng.integers(1, 4))
        band = (low, low + rng.uniform(200, 4000))
        passbands = [None, None, None, (band[0] - 1, low + 150), (low + 100, band[1] + 1)]
        channels = [
            Channel(rng.uniform(400, 1500), rng.uniform(-500, 500), rng.random() < 0.3, rng.choice([0, 500]), passband)
            for passband in [None, *(passbands[i] for i in rng.integers(5, size=rng.integers(1, 6)))]
        ]
        tones, error = awkward_tones(rng, band, rng.integers(1, count + 1), 20), rng.uniform(0.1, 10)
        residues = plant(rng, channels, tones, error, both_images=rng.random() < 0.5)
        answer = decode_bounded(channels, residues, band, count=count, max_error_hz=error)
        assert answer.fits
        if answer.tones[0].proven:
            assert_proven(answer, tones, 2 * (error + 3.6))  # 500 ppm of 7000 Hz
            proven += 1
    assert 50 < proven < 250


@given(
    st.lists(
        st.tuples(st.integers(5, 12), st.booleans(), st.lists(st.integers(0, 11), min_size=1, max_size=3)),
        min_size=1,
        max_size=3,
    ),
    st.integers(1, 3),
)
def test_arbitrary_residues_get_the_smallest_cover_or_none(rig, count):
    channels = [Channel(rate, 2, real) for rate, real, _ in rig]

    def explained(x):
        matches = {
            (index, residue)
            for index, (rate, real, residues) in enumerate(rig)
            for residue in residues
            if circular(x - 2 - residue, rate) < 1 or (real and circular(x - 2 + residue, rate) < 1)
        }
        return frozenset(matches if len({index for index, _ in matches}) == len(rig) else ())

    everything = {(index, residue) for index, (_, _, residues) in enumerate(rig) for residue in residues}
    options = {explained(x / 2) for x in range(81)}
    sizes = [n for n in range(count + 1) if any(set().union(*s) == everything for s in combinations(options, n))]
    answer = decode_bounded(channels, [residues for _, _, residues in rig], (0, 40), count=count, max_error_hz=1)
    assert (answer.fits, answer.complete, len(answer.tones)) == (bool(sizes), True, min(sizes, default=0))
    assert not sizes or set().union(*map(explained, frequencies(answer))) == everything


def test_a_band_past_the_range_lists_the_twins():
    answer = decode_bounded(paper_channels((3, 4, 5)), [[10], [10], [10]], (0, 15000), count=1, max_error_hz=5)
    (tone,) = answer.tones
    assert not tone.proven
    assert sorted([tone.frequency_hz, *tone.alternatives_hz]) == [10, 6010, 12010]


def test_a_ghost_that_fits_no_answer_is_no_alternative():
    channels, tones = paper_channels((3, 4)), [10, 120, 220]  # 420 and 520 swap the last two; 0 to 500 holds only 420
    residues = [[channel.fold(tone) for tone in tones] for channel in channels]
    narrow = decode_bounded(channels, residues, (0, 500), count=3, max_error_hz=1)
    assert [(tone.frequency_hz, tone.proven, tone.alternatives_hz) for tone in narrow.tones] == [
        (tone, False, ()) for tone in tones
    ]
    wide = decode_bounded(channels, residues, (0, 1199), count=3, max_error_hz=1)
    assert {f for tone in wide.tones for f in (tone.frequency_hz, *tone.alternatives_hz)} == {*tones, 520, 1020}


@pytest.mark.parametrize(
    "residues", [[[0], [50], [0]], [[0], [], [0]], [[10, 110], [10, 110], [10, 110]], [[100], [300], [300]]]
)
def test_residues_that_no_tone_in_the_band_explains_do_not_fit(residues):
    answer = decode_bounded(paper_channels((3, 4, 5)), residues, (0, 3000), count=1, max_error_hz=DELTA)
    assert answer == BoundedAnswer(fits=False, complete=True, tones=())


def test_silence_fits_with_no_tones():
    answer = decode_bounded(paper_channels((3, 4)), [[], []], (0, 1000), count=2, max_error_hz=1)
    assert answer == BoundedAnswer(fits=True, complete=True, tones=())


def test_an_error_bound_of_zero_allows_for_rounding():
    channels, tone = [Channel(rate) for rate in HARDWARE_RATES[:3]], 1e8 * math.pi
    answer = decode_bounded(channels, [[c.fold(tone)] for c in channels], (0, 1e9), count=1, max_error_hz=0)
    assert_proven(answer, [tone], 1e-6)


def test_a_channel_is_evidence_only_in_its_passband():
    channels = [Channel(300, passband_hz=(0, 1000)), Channel(400), Channel(500, passband_hz=(900, 2000))]
    (tone,) = decode_bounded(channels, [[], [310], [10]], (0, 2000), count=1, max_error_hz=5).tones
    assert (tone.frequency_hz, tone.proven) == (1510, False)


def test_clock_tolerance_widens_the_error_bound(rng):
    band, tone = (900e6, 930e6), 915e6
    channels = [Channel(rate, 915e6, clock_ppm=2) for rate in HARDWARE_RATES[:3]]
    residues = [[c.fold(tone / (1 + e))] for c, e in zip(channels, (2e-6, -2e-6, 0), strict=True)]
    assert_proven(decode_bounded(channels, residues, band, count=1, max_error_hz=1), [tone], 2000)
    trusted = [Channel(rate, 915e6) for rate in HARDWARE_RATES[:3]]
    assert not decode_bounded(trusted, residues, band, count=1, max_error_hz=1).fits


def test_many_tones_are_found_but_not_proven(rng):
    channels, tones = [Channel(rate) for rate in HARDWARE_RATES[:4]], rng.uniform(0, 1e9, 40)
    answer = decode_bounded(channels, plant(rng, channels, tones, 10), (0, 1e9), count=40, max_error_hz=10)
    assert worst_miss(frequencies(answer), tones) < 20
    assert not any(tone.proven for tone in answer.tones)


@pytest.mark.parametrize("error", [1, 1e6])
def test_the_work_limit_stops_a_hopeless_search(monkeypatch, error):
    monkeypatch.setattr(bounded, "_SEARCH_STEPS", 20_000)
    answer = decode_bounded(paper_channels((3, 4)), [[10], [10]], (0, 1e15), count=1, max_error_hz=error)
    assert (answer.fits, answer.complete) == (True, False)
    assert not any(tone.proven for tone in answer.tones)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"residues_hz": [[1]]}, "1 residue lists for 2 channels"),
        ({"residues_hz": [[1], [math.nan]]}, "residue must be finite"),
        ({"band_hz": (9, 0)}, "band"),
        ({"count": 0}, "count"),
        ({"max_error_hz": -1}, "error bound"),
        ({"max_error_hz": math.nan}, "error bound"),
        ({"channels": [], "residues_hz": []}, "no rates"),
    ],
)
def test_bad_input_is_refused(change, message):
    good = {"channels": paper_channels((3, 4)), "residues_hz": [[1], [1]], "band_hz": (0, 9)}
    with pytest.raises(ValueError, match=message):
        decode_bounded(**{**good, "count": 1, "max_error_hz": 1, **change})
