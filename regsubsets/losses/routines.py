"""Pieces that the kernels of the bounded losses share. Importing it imports numba."""

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.compiled import routine


@routine
def gather(columns: FloatArray, places: IntArray) -> FloatArray:
    """Copy some rows of a matrix."""
    chosen = np.empty((len(places), columns.shape[1]))
    for j in range(len(places)):
        source, target = columns[places[j]], chosen[j]
        for i in range(len(source)):
            target[i] = source[i]
    return chosen


@routine
def block(matrix: FloatArray, places: IntArray) -> FloatArray:
    """Copy the same rows and columns of a matrix."""
    chosen = np.empty((len(places), len(places)))
    for a in range(len(places)):
        for b in range(len(places)):
            chosen[a, b] = matrix[places[a], places[b]]
    return chosen


@routine
def invert(matrix: FloatArray) -> FloatArray:
    """Invert a positive semidefinite matrix, with zeros for each column that all but depends on the earlier ones."""
    k, inverse, row = len(matrix), matrix.copy(), np.empty(len(matrix))
    for j in range(k):
        for column in range(k):
            row[column] = inverse[j, column]
        scale = 1 / row[j] if row[j] > 1e-9 * matrix[j, j] + 1e-280 else 0.0
        for other in range(k):
            share = inverse[other, j] * scale
            for column in range(k):
                inverse[other, column] -= share * row[column]
            inverse[other, j] = -share
        for column in range(k):
            inverse[j, column] = row[column] * scale
        inverse[j, j] = scale
    return inverse


@routine
def wald(inverse: FloatArray, coefficients: FloatArray, owners: IntArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Give the rise of a quadratic when each term is held at zero, and for each column the force that holds it."""
    rises, forces, own = np.zeros(count + 1), np.zeros(len(owners)), np.empty(len(owners) + 1, dtype=np.int64)
    for term in range(1, count + 1):
        width = 0
        for j in range(len(owners)):
            own[width] = j
            width += owners[j] == term
        stiffness = invert(block(inverse, own[:width]))
        for a in range(width):
            for b in range(width):
                forces[own[a]] += stiffness[a, b] * coefficients[own[b]]
            rises[term] += forces[own[a]] * coefficients[own[a]]
    return rises, forces


@routine
def shortfalls(found: FloatArray, ceilings: FloatArray) -> FloatArray:
    """Give how far each drop's floor is from ruling it out, with the i-th most costly held to ``ceilings[i]``."""
    short = np.zeros(len(found))
    for term in range(1, len(found)):
        rank = 0
        for other in range(1, len(found)):
            rank += found[other, 1] > found[term, 1] or (len(ceilings) > 0 and found[other, 0] > ceilings[0])
        short[term] = ceilings[rank] - found[term, 0] if rank < len(ceilings) else -1.0
    return short


@routine
def estimate_drops(found: FloatArray, rises: FloatArray, scale: float) -> None:
    """Bring the drops' floors and estimates up to date with the model's own floor."""
    for term in range(1, len(found)):
        found[term, 0] = max(found[term, 0], found[0, 0])
        found[term, 1] = max(found[term, 0], found[0, 0] + rises[term] * scale)
