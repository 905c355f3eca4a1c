"""Lattice reduction in exact integers."""

from operator import mul

from decode.exact.search.budget import Budget

Vector = list[int]


def reduce_basis(basis: list[Vector], weights: Vector, budget: Budget) -> tuple[list[Vector], Vector]:
    """Return a basis of the same lattice whose vectors are short and nearly orthogonal, and its weights.

    The weights follow the basis so that Σ weight_i · vector_i stays the same. The vectors must be independent.
    This is the Lenstra-Lenstra-Lovász reduction, free of fractions: `volume[i]` is the Gram determinant of the first
    i vectors, and `overlap[i][j] / volume[j + 1]` a Gram-Schmidt coefficient.

    >>> reduce_basis([[1, 0], [100, 1]], [0, 1], Budget(100))
    ([[1, 0], [0, 1]], [100, 1])
    """
    basis, weights, size = list(basis), list(weights), len(basis)
    budget.spend(size**3 // 4)
    volume, overlap = _orthogonalise(basis)
    k = 1
    while k < size:
        budget.spend(size * (1 + volume[k].bit_length() // 512))
        for j in reversed(range(k)):
            if times := (2 * overlap[k][j] + volume[j + 1]) // (2 * volume[j + 1]):
                basis[k] = [a - times * b for a, b in zip(basis[k], basis[j], strict=True)]
                weights[j] += times * weights[k]
                overlap[k][j] -= times * volume[j + 1]
                for i in range(j):
                    overlap[k][i] -= times * overlap[j][i]
        shared = overlap[k][k - 1]
        swapped_volume = (volume[k - 1] * volume[k + 1] + shared**2) // volume[k]
        if 10 * swapped_volume >= 9 * volume[k]:
            k += 1
            continue
        basis[k - 1], basis[k] = basis[k], basis[k - 1]
        weights[k - 1], weights[k] = weights[k], weights[k - 1]
        overlap[k - 1], overlap[k] = overlap[k][:-1], [*overlap[k - 1], shared]
        for row in overlap[k + 1 :]:
            old = row[k]
            row[k] = (volume[k + 1] * row[k - 1] - shared * old) // volume[k]
            row[k - 1] = (swapped_volume * old + shared * row[k]) // volume[k + 1]
        volume[k] = swapped_volume
        k = max(k - 1, 1)
    return basis, weights


def dot(left: Vector | tuple[int, ...], right: Vector | tuple[int, ...]) -> int:
    """Return the scalar product."""
    return int(sum(map(mul, left, right)))


def _orthogonalise(basis: list[Vector]) -> tuple[Vector, list[Vector]]:
    volume = [1]
    overlap: list[Vector] = []
    for i, vector in enumerate(basis):
        overlap.append([])
        for j in range(i + 1):
            product = dot(vector, basis[j])
            for t in range(j):
                product = (volume[t + 1] * product - overlap[i][t] * overlap[j][t]) // volume[t]
            (overlap[i] if j < i else volume).append(product)
    return volume, overlap
