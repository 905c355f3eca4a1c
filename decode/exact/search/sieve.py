"""Where several combs meet, without visiting every fold: the Chinese Remainder Theorem for intervals.

A point on a tooth of comb l is x = a_l + k_l·m_l + e_l, with a_l the tooth's start, k_l the fold and e_l between 0
and the tooth's width w_l. Each k_l may take a billion values, but a whole combination z = Σ n_l·k_l varies by only

    span · |Σ n_l / m_l| + Σ |n_l| · w_l / m_l.

Lattice reduction finds combinations that vary little and still determine the folds, so that few z need trying. With
one comb this is plain unfolding, and with a common factor it is the usual CRT; it needs no such factor.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from decode.exact.search.budget import Budget
from decode.exact.search.comb import Comb, Interval
from decode.exact.search.lattice import Vector, dot, reduce_basis

# Trying this many folds costs about as much as one more reduction.
_FEW_FOLDS = 48
_MAX_BATCH = 1024


def intersect(combs: Sequence[Comb], low: int, high: int, budget: Budget) -> Iterator[Interval]:
    """Yield, in no order, disjoint intervals that make up the part of [low, high] common to all the combs."""
    if all(comb.teeth for comb in combs):
        combs = sorted(combs, key=lambda comb: comb.duty)
        yield from _sieve(_plan(combs, low, high, budget), combs, budget)


def first_common(combs: Sequence[Comb], low: int, high: int, budget: Budget) -> int | None:
    """Return the least point of [low, high] that is on all the combs, or None. Each comb must have a tooth."""
    if not combs:
        return low if low <= high else None
    combs = sorted(combs, key=lambda comb: comb.duty)
    high = min(high, low + math.lcm(*(comb.period for comb in combs)))
    span = high - low
    while low <= high:
        plan = _plan(combs, low, min(high, low + span), budget)
        size = sum(math.prod(axis.stop - axis.start for axis in box) for _, box in plan.boxes())
        if size > _MAX_BATCH and span > combs[0].period:
            span = min(span // 2, span * _FEW_FOLDS // size)
        elif found := min(_sieve(plan, combs, budget), default=None):
            return found[0]
        else:
            low, span = plan.high + 1, 4 * span + 1
    return None


class _Plan:
    """The whole combinations z to try. They combine the folds of a few combs, which are called the pivots.

    Each row holds the n_l of one combination. The first pivot's fold is Σ weight·z over the rows.
    """

    def __init__(self, pivots: list[Comb], rows: list[Vector], weights: Vector, low: int, high: int) -> None:
        self.pivots = pivots
        self.weights = weights
        self.low = low
        self.high = high
        self._period = math.lcm(*(comb.period for comb in pivots))
        # period · z = Σ slope_l · (x - a_l - e_l); the limits leave out the a_l.
        self._slopes = [[n * self._period // comb.period for n, comb in zip(row, pivots, strict=True)] for row in rows]
        self._limits = []
        trials = 1
        for slopes in self._slopes:
            least, most = sorted((low * sum(slopes), high * sum(slopes)))
            swings = [slope * comb.tooth_width for slope, comb in zip(slopes, pivots, strict=True)]
            least -= sum(swing for swing in swings if swing > 0)
            most -= sum(swing for swing in swings if swing < 0)
            self._limits.append((least, most))
            trials *= max(most - least, self._period)
        self.cost = math.prod(len(comb.teeth) for comb in pivots) * (len(pivots) + trials // self._period ** len(rows))

    def boxes(self) -> Iterator[tuple[Interval, list[range]]]:
        """For each choice of a tooth from every pivot, yield the first pivot's tooth and the range of each z."""
        for teeth in product(*(comb.teeth for comb in self.pivots)):
            starts = [start for start, _ in teeth]
            box = []
            for slopes, (least, most) in zip(self._slopes, self._limits, strict=True):
                shift = dot(slopes, starts)
                box.append(range(-((shift - least) // self._period), (most - shift) // self._period + 1))
                if not box[-1]:
                    break
            yield teeth[0], box


def _plan(combs: Sequence[Comb], low: int, high: int, budget: Budget) -> _Plan:
    """Return a cheap plan. Each comb in turn is added as a pivot, and kept if that lowers the cost."""
    # A vector holds the terms of a combination's variation, in a fixed point fine enough for n as large as a fold.
    bits = ((high - low) // min(comb.period for comb in combs)).bit_length() + 16
    best = _Plan([combs[0]], [[1]], [1], low, high)
    budget.spend(8 + len(combs))

    def terms(comb: Comb) -> tuple[int, int]:
        """Return span / m and w / m, the comb's two terms in the variation of z."""
        return ((high - low) << bits) // comb.period, (comb.tooth_width << bits) // comb.period + 1

    basis = [list(terms(combs[0]))]
    for comb in combs[1:]:
        pivots = [*best.pivots, comb]
        if best.cost <= _FEW_FOLDS + math.prod(len(pivot.teeth) for pivot in pivots):
            break
        span_term, width_term = terms(comb)
        padded = [[*vector, 0] for vector in basis]
        new_vector = [span_term, *[0] * len(basis), width_term]
        grown, weights = reduce_basis([*padded, new_vector], [*best.weights, 0], budget)
        width_terms = [terms(pivot)[1] for pivot in pivots]
        rows = [
            [term // width_term for term, width_term in zip(vector[1:], width_terms, strict=True)] for vector in grown
        ]
        budget.spend(3 * len(pivots) ** 2)
        plan = _Plan(pivots, rows, weights, low, high)
        if plan.cost < best.cost:
            best, basis = plan, grown
    return best


def _sieve(plan: _Plan, combs: Sequence[Comb], budget: Budget) -> Iterator[Interval]:
    """Keep what the other combs leave of each tooth that the plan proposes."""
    period = combs[0].period
    tried: set[int] = set()
    for (start, end), box in plan.boxes():
        budget.spend(1 + len(box))
        for fold in _sums(plan.weights, box) if box[-1] else ():
            budget.spend(2)
            base = fold * period
            low, high = max(plan.low, base + start), min(plan.high, base + end)
            if low > high or low in tried:
                continue
            tried.add(low)
            parts = [(low, high)]
            for comb in combs[1:]:
                budget.spend(len(parts) * (1 + (high - low) * len(comb.teeth) // comb.period))
                parts = [piece for part in parts for piece in comb.clip(*part)]
                if not parts:
                    break
            yield from parts


def _sums(weights: Vector, box: list[range]) -> Iterator[int]:
    """Yield Σ weight·z over a box, which may be far too large for itertools.product to hold its axes."""
    partial_sums = _sums(weights[:-1], box[:-1]) if len(box) > 1 else (0,)
    return (partial + weights[-1] * z for partial in partial_sums for z in box[-1])
