"""`dealias.unwrap` beside a search through every fold in NumPy: errors, time and memory.

    python -m benchmarks.unwrap [--elements 1000000] [--seed 0]

Each problem is run from noise at which nothing goes wrong to noise at which most does.
"""

import argparse
import sys
import time
import tracemalloc
from functools import partial
from typing import NamedTuple

import numpy as np

import dealias

MOST_ERRORS, MOST_WRONG, MOST_MB = 1.05, 0.01, 200


class Problem(NamedTuple):
    moduli: tuple
    span: tuple
    sigmas: tuple
    real: bool = False


PROBLEMS = {
    "two PRFs, 3:4": Problem((24.0, 32.0), (-45.0, 45.0), (0.3, 1.0, 2.0, 6.0)),
    "three wavelengths": Problem((115.0, 120.0, 125.0), (0.0, 6000.0), (0.3, 1.0, 2.0, 30.0)),
    "four unrelated moduli": Problem((10.31, 10.97, 11.53, 12.19), (0.0, 400.0), (0.05, 0.2, 0.5, 2.0)),
    "three real rates": Problem((100.0, 95.0, 88.0), (0.0, 900.0), (0.1, 0.5, 2.0, 15.0), real=True),
}


def planted(problem, sigma, count, rng):
    """Return values that are spread evenly over the span, and their noisy residues."""
    truth = rng.uniform(*problem.span, count)
    residues = [(truth + rng.normal(0, sigma, count)) % modulus for modulus in problem.moduli]
    return truth, [np.minimum(r, m - r) if problem.real else r for r, m in zip(residues, problem.moduli, strict=True)]


def brute_force(residues, moduli, span, *, real=False):
    """Try each fold of the first residue, with the nearest alias of each other one. The errors are taken as equal."""
    best, least = np.zeros(len(residues[0])), np.full(len(residues[0]), np.inf)
    signs = (1, -1) if real else (1,)
    for fold in range(int(np.floor(span[0] / moduli[0])), int(np.ceil(span[1] / moduli[0])) + real):
        for start in (fold * moduli[0] + sign * residues[0] for sign in signs):
            total, squares = 0.0, 0.0
            for residue, modulus in zip(residues[1:], moduli[1:], strict=True):
                offset, *mirrored = (_wrapped(sign * residue - start, modulus) for sign in signs)
                offset = np.where(np.abs(offset) < np.abs(mirrored[0]), offset, mirrored[0]) if real else offset
                total, squares = total + offset, squares + offset**2
            mean = start + total / len(moduli)
            value = mean.clip(*span)
            misfit = squares - total**2 / len(moduli) + len(moduli) * (mean - value) ** 2
            np.copyto(best, value, where=misfit < least)
            np.minimum(least, misfit, out=least)
    return best


def _wrapped(offset, modulus):
    return offset - modulus * np.rint(offset / modulus)


def in_wrong_fold(value, truth, problem):
    return np.abs(value - truth) > min(problem.moduli) / (4 if problem.real else 2)


def _timed(function, *arguments, **keywords):
    began_s = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--elements", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, failed = np.random.default_rng(options.seed), False
    dealias.unwrap([1, 2], [3, 5], 15, 0.1)  # loads the compiled loop
    print(f"{'':<24}{'σ':>6}{'errors':>9}{'brute':>9}{'likely':>8}{'wrong':>9}{'time':>8}{'of brute':>10}{'MB':>5}")
    for name, problem in PROBLEMS.items():
        for sigma in problem.sigmas:
            truth, residues = planted(problem, sigma, options.elements, rng)
            theirs, their_s = _timed(brute_force, residues, problem.moduli, problem.span, real=problem.real)
            solve = partial(dealias.unwrap, residues, problem.moduli, problem.span, sigma, real=problem.real)
            _, our_s = _timed(solve)
            tracemalloc.start()
            ours = solve()
            held, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            errors, their_errors = (in_wrong_fold(value, truth, problem) for value in (ours.value, theirs))
            wrong, extra_mb = errors[ours.likely].sum() / max(ours.likely.sum(), 1), (peak - held) / 1e6
            failed |= errors.sum() > MOST_ERRORS * their_errors.sum() or wrong >= MOST_WRONG or extra_mb > MOST_MB
            print(
                f"{name:<24}{sigma:>6g}{errors.mean():>9.3%}{their_errors.mean():>9.3%}{ours.likely.mean():>8.1%}"
                f"{wrong:>9.3%}{our_s:>7.2f}s{our_s / their_s:>10.2f}{extra_mb:>5.0f}",
                flush=True,
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
