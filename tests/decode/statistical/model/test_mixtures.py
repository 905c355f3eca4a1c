import numpy as np
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from decode.statistical.candidates import middle
from decode.statistical.model.mixtures import logistic, mixture, urn_weights

SIZES, SEEDS = st.integers(1, 16), st.integers(0, 10**6)


@given(SIZES, SIZES, st.sampled_from([1, 1000]), st.booleans(), SEEDS)
def test_a_mixture_is_scipys_sum_however_far_apart_its_terms_are(components, count, nats, shared, seed):
    rng = np.random.default_rng(seed)
    log_likelihood, weights = (
        rng.normal(0, nats, (components, count)),
        1e-30 ** rng.random((components, 1 if shared else count)),
    )
    log_total, share = mixture(log_likelihood, weights)
    terms = log_likelihood + np.log(weights)
    assert_allclose(log_total, scipy.special.logsumexp(terms, axis=0), atol=1e-9)
    assert_allclose(share, scipy.special.softmax(terms, axis=0), atol=1e-9)


@given(SIZES, SIZES, SEEDS)
def test_a_candidates_weights_come_from_the_others_alone(components, count, seed):
    rng = np.random.default_rng(seed)
    before, share, belief = 0.1 + rng.random(components), rng.random((components, count)), rng.random(count)
    counts = before + share[:, 1:] @ belief[1:]
    assert_allclose(urn_weights(before, share, belief)[:, 0], counts / counts.sum())


def test_the_logistic_keeps_its_precision_in_both_tails():
    log_odds = np.array([-np.inf, -700, -30, 0, 30, 800, np.inf])
    assert_allclose(logistic(log_odds), scipy.special.expit(log_odds), rtol=1e-12)


@given(SIZES, SEEDS)
def test_the_middle_is_the_lower_median_of_the_chosen(channels, seed):
    rng = np.random.default_rng(seed)
    values, chosen = rng.integers(0, 9, (5, channels)).astype(float), rng.random((5, channels)) < 0.7
    chosen[:, 0] = True
    wanted = [np.quantile(row[among], 0.5, method="lower") for row, among in zip(values, chosen, strict=True)]
    assert middle(values, chosen).tolist() == wanted
