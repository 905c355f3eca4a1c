"""We agree with the printed algorithms where they work, and are right where they and the formulas are not."""

import math

import pytest

from decode.channel import Channel
from decode.exact import decode_bounded, dynamic_range_hz, error_tolerance_hz, has_unique_residues
from tests.decode.exact.paper import (
    GAMMA,
    algorithm_1,
    algorithm_2,
    algorithm_3,
    corollary_1,
    paper_range,
    split_range,
)
from tests.decode.exact.scenes import assert_proven, frequencies, paper_channels, plant, worst_miss


def ours(factors, residues, count, real):
    band = (0, paper_range(factors, count, real))
    return decode_bounded(paper_channels(factors, real), residues, band, count=count, max_error_hz=GAMMA / 4)


def images(tone, rates):
    return [{tone % rate, -tone % rate} for rate in rates]


@pytest.mark.parametrize(
    ("algorithm", "factors", "count", "real"),
    [
        (algorithm_1, (3, 4, 5), 1, False),
        (algorithm_1, (3, 4, 5, 7), 2, False),
        (lambda *problem: {(tone,) for tone in algorithm_2(*problem)}, (5, 7, 9), 1, True),
        (algorithm_3, (7, 9, 11), 2, True),
    ],
)
def test_the_paper_can_give_our_answer_away_from_the_edges(rng, algorithm, factors, count, real):
    for _ in range(25):
        tones = rng.uniform(GAMMA, paper_range(factors, count, real) - GAMMA, count)
        residues = plant(rng, paper_channels(factors, real), tones, GAMMA / 4)
        found = frequencies(ours(factors, residues, count, real))
        # Its best proposal is within Γ/4 of the truth, and we are within Γ/2.
        assert min(worst_miss(found, answer) for answer in algorithm(factors, residues)) < 3 * GAMMA / 4


def test_algorithm_1_has_a_stray_gamma_in_its_limit():
    factors, tones = (2, 3, 5), [20, 130]
    residues = [[tone % (GAMMA * factor) for tone in tones] for factor in factors]
    assert max(worst_miss(answer, tones) for answer in algorithm_1(factors, residues, stray_gamma=True)) > 500
    assert algorithm_1(factors, residues) == {(20, 130)}
    assert_proven(ours(factors, residues, 2, False), tones, GAMMA / 2)


def test_algorithm_1_wraps_a_fold_of_minus_one_to_the_top():
    factors, residues = (2, 3, 5), [[196, 93], [296, 90], [44, 70]]
    assert max(map(max, algorithm_1(factors, residues))) == pytest.approx(587.3, abs=0.1)
    assert_proven(ours(factors, residues, 2, False), [20, 70], GAMMA / 2)


def test_algorithm_1_escapes_that_when_the_other_cluster_spans_exactly_half_gamma():
    factors, residues = (2, 3, 5), [[196, 94], [296, 90], [44, 70]]
    assert max(map(max, algorithm_1(factors, residues))) < GAMMA
    assert_proven(ours(factors, residues, 2, False), [20, 70], GAMMA / 2)


def test_algorithm_2_rejects_a_tone_just_under_the_top():
    factors, residues = (5, 7, 9), [[80, 425], [5, 25], [305, 625]]
    assert paper_range(factors, 1, True) > 2090
    assert algorithm_2(factors, residues) == set()
    assert_proven(ours(factors, residues, 1, True), [2090], GAMMA / 2)


def test_algorithm_2_accepts_the_mirror_image_of_a_low_tone():
    factors, residues = (5, 7, 9), [[60, 455], [60, 655], [60, 855]]
    assert -45 in algorithm_2(factors, residues)
    assert_proven(ours(factors, residues, 1, True), [60], GAMMA / 2)


def test_algorithm_3_loses_a_tone():
    factors, tones = (5, 7, 8, 9), [10, 380]
    residues = [[sign * tone % (GAMMA * factor) for tone in tones for sign in (1, -1)] for factor in factors]
    assert (-10, 10) in algorithm_3(factors, residues)
    assert_proven(ours(factors, residues, 2, True), tones, GAMMA / 2)


def test_the_real_range_never_reaches_the_lcm_as_the_footnote_to_theorem_5_claims():
    rates = [300, 400, 500]
    assert 1230 % GAMMA not in (0, GAMMA / 2)
    assert images(1230, rates) == images(4770, rates)
    assert has_unique_residues([1230], rates, (0, 3000), real=True)
    assert not has_unique_residues([1230], rates, (0, 6000), real=True)
    assert dynamic_range_hz(rates, real=True) <= math.lcm(*rates) / 2


def test_the_split_formula_needs_a_cap_of_half_the_lcm():
    rates = [6, 10, 15]
    assert split_range(rates) == 18
    assert images(14, rates) == images(16, rates)
    assert dynamic_range_hz(rates, real=True) == 15


def test_corollary_1_is_four_times_too_loose():
    rates, band = [300, 400, 500], (0, 5900)
    assert corollary_1(rates) == 100
    assert error_tolerance_hz(rates, band) == 25
    # Tones at 1000 and 2550 both give these residues, with errors of 25.
    answer = decode_bounded([Channel(rate) for rate in rates], [[125], [175], [25]], band, count=1, max_error_hz=26)
    (tone,) = answer.tones
    assert not tone.proven
    assert {1000, 2550} <= {tone.frequency_hz, *tone.alternatives_hz}
