"""Algorithms 1 to 3 of Xiao, Zhang and Xiao, "On the Foundation of Sparse Sensing (Part I)", faults included.

The paper proposes at random until a proposal passes. These try every proposal and return all that could be output,
so they suit only a few small rates. The rates are GAMMA times the co-prime `factors`.
"""

import math
from itertools import combinations, combinations_with_replacement, permutations, product

GAMMA = 100


def algorithm_1(factors, residues, *, stray_gamma=False):
    """Complex tones: the clusters share out the residues. `stray_gamma` keeps the printed limit on q."""
    count = len(residues[0])
    limit = math.prod(_lowest(factors, count)) * (GAMMA if stray_gamma else 1)
    answers = set()
    for orders in product([residues[0]], *map(permutations, residues[1:])):
        outputs = [_outputs(factors, cluster, _any_shifts(cluster), limit) for cluster in zip(*orders, strict=True)]
        answers |= {tuple(sorted(answer)) for answer in product(*outputs)}
    return answers


def algorithm_2(factors, residues):
    """One real tone: shift no common residue, or all of those in the upper half."""
    answers = set()
    for cluster in product(*residues):
        shifts = [[0] * len(cluster), [residue % GAMMA >= GAMMA / 2 for residue in cluster]]
        answers |= _outputs(factors, cluster, shifts, _real_limit(factors))
    return answers


def algorithm_3(factors, residues):
    """Real tones: any N clusters that pass, each with a residue from every channel."""
    count = len(residues[0]) // 2
    limit = _real_limit(_lowest(factors, count))
    outputs = set().union(*(_outputs(factors, cluster, _any_shifts(cluster), limit) for cluster in product(*residues)))
    return set(combinations_with_replacement(sorted(outputs), count))


def paper_range(factors, count, real):
    """D of Theorems 4 to 6."""
    lowest = _lowest(factors, count)
    return GAMMA * (_real_limit(lowest) if real else math.prod(lowest) - 1)


def split_range(rates):
    """The noiseless real range of Section V-A, over proper splits."""
    splits = (part for size in range(1, len(rates)) for part in combinations(rates, size))
    return min(math.lcm(*part) + math.lcm(*set(rates) - set(part)) for part in splits) / 2


def corollary_1(rates):
    """The printed bound on the error tolerance."""
    splits = (part for size in range(1, len(rates)) for part in combinations(rates, size))
    return min(math.gcd(math.lcm(*part), math.lcm(*set(rates) - set(part))) for part in splits)


def _lowest(factors, count):
    return sorted(factors)[: math.ceil(len(factors) / count)]


def _real_limit(factors):
    return (split_range(factors) if len(factors) > 1 else (factors[0] + 1) / 2) - 1


def _any_shifts(cluster):
    return product((0, 1), repeat=len(cluster))


def _outputs(factors, cluster, shift_choices, limit):
    outputs = set()
    whole = math.prod(factors)
    for shifts in shift_choices:
        common = [residue % GAMMA - shift * GAMMA for residue, shift in zip(cluster, shifts, strict=True)]
        if max(common) - min(common) < GAMMA / 2:
            folds = [round((residue - part) / GAMMA) for residue, part in zip(cluster, common, strict=True)]
            q = sum(k * (whole // m) * pow(whole // m, -1, m) for k, m in zip(folds, factors, strict=True)) % whole
            if q < limit:
                outputs.add(q * GAMMA + sum(common) / len(common))
    return outputs
