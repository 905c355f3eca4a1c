"""`dealias.unwrap`, against planted values, a search of a fine grid, and the exact decoder."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.unwrap import PROBLEMS, brute_force, in_wrong_fold, planted
from dealias import unwrap
from decode import Channel
from decode.exact.lone import fitting
from decode.planning.spacing import distance_hz
from tests.command import ROOT

MODULI = st.lists(st.floats(5, 20), min_size=1, max_size=4)
quick = settings(max_examples=60, deadline=None, derandomize=True)


def misfit(values, residues, moduli, sigmas, real):
    """χ² by its definition."""
    apart = distance_hz(values[:, None] - residues, moduli)
    apart = np.minimum(apart, distance_hz(values[:, None] + residues, moduli)) if real else apart
    return np.square(apart / sigmas).sum(axis=1)


@quick
@given(MODULI, st.floats(0, 500), st.floats(1, 900), st.integers(0, 2**32), st.booleans())
def test_no_point_of_a_fine_grid_is_more_likely(moduli, low, width, seed, real):
    rng = np.random.default_rng(seed)
    sigmas = rng.uniform(0.02, 0.2, len(moduli))
    residues = rng.uniform(low, low + width) + rng.normal(0, sigmas) + rng.integers(-3, 3, len(moduli)) * moduli
    answer = unwrap(residues, moduli, (low, low + width), sigmas, real=real)
    grid = np.linspace(low, low + width, 200_000)
    ours, best = (misfit(each, residues, moduli, sigmas, real).min() for each in (answer.value[None], grid))
    assert low <= answer.value <= low + width
    assert ours <= best + (1 if real else 1e-6)  # of two images side by side, it may pick the slightly worse


@quick
@given(MODULI, st.floats(1, 900), st.floats(0.01, 1.2), st.integers(0, 2**32), st.booleans())
def test_a_bounded_answer_is_likely_just_when_the_exact_search_finds_one_place(moduli, width, bound, seed, real):
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0, width)
    residues = (truth + rng.uniform(-bound, bound, len(moduli))) % moduli
    channels = [Channel(modulus, real=real) for modulus in moduli]
    stretches, _ = fitting(channels, residues.tolist(), [bound] * len(moduli), (0, width))
    answer = unwrap(residues, moduli, width, max_error=bound, real=real)
    assert answer.likely == (stretches[-1][1] - stretches[0][0] <= 2 * bound * (1 + real) + 1e-9)
    assert not answer.likely or abs(answer.value - truth) <= 2 * bound
    assert answer.likely or not answer.proven


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_errs_no_more_than_brute_force_and_what_is_likely_is_right(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(5)
    for sigma in problem.sigmas:
        truth, residues = planted(problem, sigma, 30_000, rng)
        answer = unwrap(residues, problem.moduli, problem.span, sigma, real=problem.real)
        theirs = brute_force(residues, problem.moduli, problem.span, real=problem.real)
        wrong = in_wrong_fold(answer.value, truth, problem)
        assert wrong.sum() <= 1.05 * in_wrong_fold(theirs, truth, problem).sum()
        assert wrong[answer.likely].sum() <= 0.01 * answer.likely.sum() + 1  # a handful may be likely


def test_sigma_is_the_scatter_of_the_values_when_each_residue_has_its_own():
    rng = np.random.default_rng(2)
    truth, sigmas = rng.uniform(10, 990, 20_000), rng.uniform(0.005, 0.03, (3, 20_000))
    answer = unwrap(truth + rng.normal(0, sigmas), [9, 11, 13], 1000, sigmas)
    assert answer.likely.mean() > 0.999
    assert np.std((answer.value - truth) / answer.sigma) == pytest.approx(1, abs=0.025)  # five standard errors


@pytest.mark.parametrize(("real", "top"), [(False, 5950), (True, 800)])
def test_errors_under_a_quarter_of_gamma_are_proven_and_greater_ones_are_not(real, top):
    rng, moduli = np.random.default_rng(3), np.array([[300], [400], [500]])
    truth = rng.uniform(0, top, 20_000)
    residues = (truth + 24.999 * rng.choice([-1, 1], (3, len(truth)))) % moduli
    answer = unwrap(residues, moduli[:, 0], top, max_error=25, real=real)
    assert answer.proven.all()
    assert np.abs(answer.value - truth).max() <= 50
    assert not unwrap(residues, moduli[:, 0], top, max_error=25.1, real=real).proven.any()


@pytest.mark.parametrize("errors", [{"sigma": 0.01}, {"max_error": 0.1}])
def test_the_other_residues_serve_where_one_is_missing(errors):
    nan, masked = np.nan, np.ma.masked_equal([17 % 7, -1, -1, 17 % 7, -1], -1)
    answer = unwrap([[2, 2, nan, np.inf, nan], [2, 2, 2, 2, nan], masked], [3, 5, 7], (0, 20), **errors)
    assert answer.likely.tolist() == [True, False, False, True, False]  # 2 and 17 agree modulo 3 and 5
    assert answer.value[[0, 3, 4]] == pytest.approx([17, 17, nan], nan_ok=True)
    assert answer.proven.tolist() == (answer.likely & ("max_error" in errors)).tolist()


@pytest.mark.parametrize("errors", [{"sigma": 0.01}, {"max_error": 0.06}])
def test_an_angle_is_as_likely_at_the_seam_as_anywhere(errors):
    moduli, truth = np.array([[360 / 32], [360 / 31]]), np.repeat([0, 100, 359.99], 500)
    residues = (truth + np.random.default_rng(6).normal(0, 0.01, (2, len(truth)))) % moduli
    answer = unwrap(residues, moduli[:, 0], 360, circular=True, **errors)
    assert answer.likely.all()
    assert distance_hz(answer.value - truth, 360).max() < 0.04


def test_arrays_of_any_type_and_layout_broadcast_and_are_left_as_they_were():
    truth = np.arange(60).reshape(3, 4, 5)
    residues = [np.asfortranarray(truth % 7).astype(np.uint8), (truth % 11 + 22.0).astype(">f4"), truth[:1, :1] % 5]
    before = [each.copy() for each in residues]
    assert unwrap(residues, [7, 11, 5], 300, 0).value == pytest.approx(truth)
    assert all(map(np.array_equal, residues, before))
    assert unwrap([[], []], [3, 5], 15, 0.1).value.shape == (0,)


def test_residues_that_do_not_fit_are_not_likely_and_many_are_warned_of(caplog):
    junk = np.random.default_rng(4).uniform(0, 9, (4, 5000))
    assert unwrap(junk, [10.31, 10.97, 11.53, 12.19], 400, 0.01).likely.mean() < 0.001
    assert "as closely as sigma allows" in caplog.text


def test_memory_does_not_grow_with_the_arrays():
    residues = np.zeros((2, 1000, 2000), np.float32).transpose(0, 2, 1)
    unwrap([1, 2], [3, 5], 15, 0.1)
    tracemalloc.start()
    answer = unwrap(residues, [3, 5], 14, 0.1)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (answer.value.shape, peak - held < 10e6) == ((2000, 1000), True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"residues": np.zeros((9, 2))}, "9 items for 2 moduli.*moveaxis"),
        ({"residues": [np.zeros(3), np.zeros(4)]}, r"shapes \(3,\), \(4,\)"),
        ({"residues": [1j, 1]}, "np.angle"),
        ({"residues": [None, 1]}, "NaN for a missing"),
        ({"moduli": [3, 0]}, "positive numbers"),
        ({"span": (5, 1)}, "lowest and the highest"),
        ({"span": 1e9}, "in one unit"),
        ({"span": (-5, 5), "real": True}, "start the span at 0"),
        ({"span": 14, "circular": True}, "whole number of times"),
        ({"sigma": None}, "give sigma"),
        ({"max_error": 1}, "not both"),
        ({"sigma": -1}, "negative"),
        ({"sigma": np.ones(7)}, "an item for each modulus"),
    ],
)
def test_a_wrong_argument_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        unwrap(**{"residues": [1, 2], "moduli": [3, 5], "span": 15, "sigma": 0.1} | changes)


@pytest.mark.slow
def test_the_manuals_picture_is_drawn_from_its_examples(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/draw_remainders.py", tmp_path / "drawn.png"], check=True)
    assert (tmp_path / "drawn.png").read_bytes().startswith(b"\x89PNG")
