"""Mixtures over a fixed grid of scales, with learnt weights. Arrays have a row for each component."""

import math

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats

EVEN = np.ones((1, 1))  # weights that make a mixture a plain sum
_NOTHING = -120.0  # nats under the likeliest component; even weights of 1e-30 and 1 would not make up for this


@compiled
def mixture(log_likelihood: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return log Σ w·L over the components for each candidate, and each component's share of that sum.

    Args:
        weights: A single row is broadcast over the components, and a single column over the candidates.
    """
    components, count = log_likelihood.shape
    log_total, share = np.empty(count), np.empty((components, count))
    for row in range(count):
        top, total = -np.inf, 0.0
        for component in range(components):
            top = max(top, log_likelihood[component, row])
        for component in range(components):
            under = log_likelihood[component, row] - top
            weight = weights[min(component, len(weights) - 1), min(row, weights.shape[1] - 1)]
            share[component, row] = weight * math.exp(under) if under > _NOTHING else 0.0
            total += share[component, row]
        for component in range(components):
            share[component, row] /= total
        log_total[row] = top + math.log(total)
    return log_total, share


@compiled
def urn_weights(before: Floats, share: Floats, belief: Floats) -> Floats:
    """Return the components' weights for each candidate, learnt from all the *other* candidates (a Pólya urn).

    Args:
        before: The count for each component from the prior, which sums to one tone, and from earlier frames.
        share: Each component's share of each candidate.
        belief: How much of a tone each candidate counts for.
    """
    weights, totals = np.empty(share.shape), np.zeros(len(belief))
    for component in range(len(before)):
        count = 0.0
        for row in range(len(belief)):
            count += share[component, row] * belief[row]
        for row in range(len(belief)):
            weights[component, row] = before[component] + max(count - share[component, row] * belief[row], 0.0)
            totals[row] += weights[component, row]
    for component in range(len(before)):
        for row in range(len(belief)):
            weights[component, row] /= totals[row]
    return weights


@compiled
def logistic(log_odds: Floats) -> Floats:
    """Return the probability that has these log odds."""
    probability = np.empty(len(log_odds))
    for at in range(len(log_odds)):
        odds = math.exp(-abs(log_odds[at]))
        probability[at] = (1.0 if log_odds[at] > 0 else odds) / (1 + odds)
    return probability
