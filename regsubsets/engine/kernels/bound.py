"""The perspective bound on what it costs to drop all but a given number of columns.

Let A be the inverse Gram matrix of a node's largest model and b its coefficients, both
scaled so that ``M = I - A`` is positive semidefinite. Dropping the set D raises the RSS by

    b_D' inv(A_DD) b_D  =  max over u, zero outside D, of  2 u'b - u'u + u'M u.

For any v, ``u'M u >= 2 v'M u - v'M v``. With ``s = b + M v`` the maximum then separates, and
for any t and any D of q columns

    rise  >=  sum(s[D]**2) - v'M v  >=  q t - sum(max(t - s**2, 0)) - v'M v.

Putting a column on the other side of t adds ``|s[j]**2 - t|`` to this. The bound holds for
every v and t, so the iteration that seeks good ones affects only the speed.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.kernels.common import padded
from regsubsets.engine.kernels.compiled import inline
from regsubsets.engine.kernels.simd import WIDTH, larger, load, smaller, splat, store, total

_DAMPING = 0.5  # of the iteration for v; it is stable from half the norm of M up
_ROUNDS = 12
_POWER_STEPS = 6


class Scratch(NamedTuple):
    """Rows and a matrix to work in."""

    first: FloatArray
    second: FloatArray
    third: FloatArray
    squares: FloatArray  #: s**2, as left by `dual_bound`
    cholesky: FloatArray


@inline
def _multiply(matrix: FloatArray, left: FloatArray, x: FloatArray, work: Scratch, m: int) -> None:
    """Put ``left * (matrix @ (left * x))`` in ``work.second``; ``left`` is zero in the padding."""
    u = work.first
    for i in range(0, m, WIDTH):
        store(u, i, load(left, i) * load(x, i))
    for i in range(0, m, WIDTH):
        a = b = c = d = splat(0.0)
        for r in range(0, m, 4):
            a = a + u[r] * load(matrix[r], i)
            b = b + u[r + 1] * load(matrix[r + 1], i)
            c = c + u[r + 2] * load(matrix[r + 2], i)
            d = d + u[r + 3] * load(matrix[r + 3], i)
        store(work.second, i, ((a + b) + (c + d)) * load(left, i))


@inline
def _top_eigenvalue(matrix: FloatArray, unit: FloatArray, vector: FloatArray, work: Scratch, m: int) -> float:
    """Estimate it by a shifted power iteration, which improves ``vector`` in place."""
    value = 1.0
    for _ in range(_POWER_STEPS):
        _multiply(matrix, unit, vector, work, m)
        xx = xy = yy = splat(0.0)
        for i in range(0, m, WIDTH):
            x, y = load(vector, i), load(work.second, i)
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        value = total(yy) / total(xy)
        shift = 0.4 * value
        norm = 1 / np.sqrt(0.2 * total(yy) + shift * shift * total(xx))
        for i in range(0, m, WIDTH):
            store(vector, i, (load(work.second, i) - shift * load(vector, i)) * norm)
    return value


@inline
def _dominates(value: float, matrix: FloatArray, work: Scratch, m: int) -> bool:
    """Prove by Cholesky's method that ``value * diag(matrix) - matrix`` is positive definite."""
    rows, weights, reciprocals = work.cholesky, work.first, work.second
    for j in range(m):
        for r in range(j):
            weights[r] = rows[r, j] * reciprocals[r]
        for i in range(j & -WIDTH, m, WIDTH):
            even, odd = 0.0 - load(matrix[j], i), splat(0.0)
            for r in range(0, j - 1, 2):
                even = even - weights[r] * load(rows[r], i)
                odd = odd - weights[r + 1] * load(rows[r + 1], i)
            if j & 1:
                even = even - weights[j - 1] * load(rows[j - 1], i)
            store(rows[j], i, even + odd)
        pivot = rows[j, j] + value * matrix[j, j]
        if not pivot > 0:
            return False
        reciprocals[j] = 1 / pivot
    return True


@inline
def rescale(matrix: FloatArray, scale: FloatArray, vector: FloatArray, work: Scratch, m: int) -> None:
    """Tighten the scale. The old one stays valid below a node, so a failure changes nothing."""
    unit = work.third
    for j in range(padded(m)):
        unit[j] = 1 / np.sqrt(matrix[j, j]) if j < m else 0.0
    value = _top_eigenvalue(matrix, unit, vector, work, m)
    for attempt in range(1, 4):
        value *= 1 + 0.03 * attempt
        if _dominates(value, matrix, work, m):
            for i in range(0, m, WIDTH):
                store(scale, i, load(unit, i) * (1 / np.sqrt(value * (1 + 1e-9))))
            return


@inline
def _share(pull: FloatArray, price: float) -> FloatArray:
    """Give the share of each column that the relaxation drops."""
    return smaller(larger((1.0 - larger(pull, 0.0 - pull) * price) * (1 / _DAMPING), 0.0), 1.0)


@inline
def _clear_market(pull: FloatArray, drops: float, price: float, m: int) -> float:
    """Find the price, ``1 / sqrt(t)``, at which the shares add up to ``drops``: Newton with a bracket."""
    low, high = 0.0, np.inf
    for _ in range(30):
        shares = slope = splat(0.0)
        for i in range(0, m, WIDTH):
            x = load(pull, i)
            z = _share(x, price)
            shares, slope = shares + z, slope + larger(x, 0.0 - x) * (z * (1.0 - z) > 0.0)
        excess = total(shares) - drops
        if abs(excess) < 0.05:
            break
        low, high = (price, high) if excess > 0 else (low, price)
        price += excess * _DAMPING / total(slope)
        if not low < price < high:
            price = 2 * low if high == np.inf else (low + high) / 2
    return min(price, 1e15)


@inline
def dual_bound(
    matrix: FloatArray,
    coefficients: FloatArray,
    scale: FloatArray,
    v: FloatArray,
    work: Scratch,
    m: int,
    picks: int,
    price: float,
    room: float,
) -> tuple[float, float]:
    """Improve v until the bound exceeds ``room``, or plainly never will. Return it and the price.

    The padding counts as columns that are free to drop.
    """
    drops, pull = float(padded(m) - picks), work.third
    bound = spent = 0.0
    for step in range(_ROUNDS):
        _multiply(matrix, scale, v, work, m)
        vmv = vb = splat(0.0)
        for i in range(0, m, WIDTH):
            x, b = load(v, i), load(scale, i) * load(coefficients, i)
            mv = x - load(work.second, i)
            store(work.squares, i, (b + mv) * (b + mv))
            store(pull, i, b + mv - _DAMPING * x)
            vmv, vb = vmv + x * mv, vb + x * b
        quadratic = total(vmv)
        relaxed = 2 * total(vb) + quadratic - spent  # about what the bound can reach
        price = _clear_market(pull, drops, price, m)
        t = 1 / (price * price)
        shortfall = cost = splat(0.0)
        for i in range(0, m, WIDTH):
            shortfall = shortfall + larger(t - load(work.squares, i), 0.0)
            z = _share(load(pull, i), price)
            s = load(pull, i) / (1.0 - _DAMPING * z)
            store(v, i, z * s)
            cost = cost + z * s * s
        spent = total(cost)
        bound = drops * t * (1 - 1e-12) - total(shortfall) - quadratic
        hopeless = room - relaxed > max(relaxed - bound, 0.0)
        settled = relaxed - bound < 0.25 * t or room - relaxed > t  # else more rounds may still fix columns
        if bound > room or (step > 0 and hopeless and settled):
            break
    return bound, price
