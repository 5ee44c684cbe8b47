"""Floors on the deviance, by Fenchel duality. They only rule models out.

Take any coefficients b, with means m and variances v, and any means a within their range. Then every model whose
columns have ``X'W(a - y) = 0`` has a deviance of at least ``D(b) - 2 KL(a, m) - 2 b'X'W(a - y)``, whether or not b is
near an optimum. A Newton step that changes the predictor by z gives such a point, ``a = m + v z``, and so does one
that holds a term at zero, and every point between the two. KL is bounded above by a polynomial in z, because
``(1 + u) log(1 + u) - u <= u**2 / 2 - u**3 / 6 + u**4 / 3`` for every u from -1 up.

Separation pushes a to the edge of its range. So rows that are fitted all but perfectly are left out, which can only
lower a floor.
"""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.bounded import example_arguments
from regsubsets.losses.compiled import kernel, routine
from regsubsets.losses.routines import gather, invert, rank_drops, wald

#: Shares of the deviance: a row's that may be left out, and the gap at which a fit is good enough to branch, or done.
_NEGLIGIBLE, _ROUGH, _FINE = 1e-8, 2e-3, 1e-10


class Data(NamedTuple):
    """The centred and scaled problem."""

    columns: FloatArray  #: a row for each column
    y: FloatArray
    log_y: FloatArray  #: 0 where y is
    weights: FloatArray
    offset: FloatArray
    null: FloatArray  #: the coefficients of the model with no candidate
    total: float  #: its deviance
    binary: bool


class _Rows(NamedTuple):
    """Each row at some coefficients."""

    linear: FloatArray
    deviances: FloatArray
    scores: FloatArray  #: W(y - m)
    variances: FloatArray  #: W v
    tops: FloatArray  #: m where the mean has an upper limit, and else 0; a is in range if -1/(1 - top) <= z <= 1/top


@routine
def _evaluate(X: FloatArray, data: Data, coefficients: FloatArray, rows: _Rows) -> float:
    """Fill in the rows, and give the deviance."""
    linear, deviances, scores, variances, tops = rows
    np.dot(coefficients, X, linear)
    total = 0.0
    for i in range(len(linear)):
        y, weight, own = data.y[i], data.weights[i], linear[i] + data.offset[i]
        if data.binary:
            small = math.exp(-abs(own))
            lesser, wrong = small / (1 + small), (own > 0) != (y > 0)
            deviances[i] = 2 * weight * (math.log(1 + small) + abs(own) * wrong)
            scores[i] = weight * (2 * y - 1) * (1 - lesser if wrong else lesser)
            variances[i], tops[i] = weight * lesser * (1 - lesser), 1 - lesser if own > 0 else lesser
        else:
            mean = math.exp(min(own, 300.0))
            deviances[i] = 2 * weight * (mean - y - y * (min(own, 300.0) - data.log_y[i]))
            scores[i], variances[i], tops[i] = weight * (y - mean), weight * mean, 0.0
        total += deviances[i]
    return total


@routine
def _leave_out(data: Data, rows: _Rows, least: float) -> float:
    """Give no weight to the rows at the edge of their range that have less deviance than ``least``; sum theirs."""
    lost = 0.0
    for i in range(len(data.y)):
        if rows.deviances[i] < least and (data.binary or data.y[i] == 0):
            rows.scores[i] = rows.variances[i] = 0.0
            lost += rows.deviances[i] + 1e-300
    return lost


@routine
def _separates(data: Data, rows: _Rows) -> bool:
    """Tell whether the predictor has the right sign in every row, so that a multiple of it fits perfectly."""
    right = 0
    for i in range(len(data.y)):
        right += (2 * data.y[i] - 1) * rows.linear[i] > 1e-6
    return data.binary and right == len(data.y)


@routine
def _hessian(X: FloatArray, variances: FloatArray) -> FloatArray:
    """Give X'WX, in blocks of four columns by two, which stay in the processor's registers."""
    k, n = X.shape
    hessian, first, second = np.empty((k, k)), np.empty(n), np.empty(n)
    for a in range(0, k, 2):
        b = min(a + 1, k - 1)
        u, v = X[a], X[b]
        for i in range(n):
            first[i], second[i] = u[i] * variances[i], v[i] * variances[i]
        for c in range(0, b + 1, 4):
            d, e, f = min(c + 1, b), min(c + 2, b), min(c + 3, b)
            w, x, y, z = X[c], X[d], X[e], X[f]
            ac = ad = ae = af = bc = bd = be = bf = 0.0
            for i in range(n):
                ac, ad, ae, af = ac + first[i] * w[i], ad + first[i] * x[i], ae + first[i] * y[i], af + first[i] * z[i]
                bc, bd = bc + second[i] * w[i], bd + second[i] * x[i]
                be, bf = be + second[i] * y[i], bf + second[i] * z[i]
            hessian[a, c], hessian[a, d], hessian[a, e], hessian[a, f] = ac, ad, ae, af
            hessian[b, c], hessian[b, d], hessian[b, e], hessian[b, f] = bc, bd, be, bf
    for a in range(k):
        for b in range(a):
            hessian[b, a] = hessian[a, b]
    return hessian


@routine
def _balanced(hessian: FloatArray, inverse: FloatArray, step: FloatArray, wanted: FloatArray, size: float) -> bool:
    """Tell whether a step also meets the equations of the columns that the inverse has left out."""
    for j in range(len(step)):
        if inverse[j, j] == 0:
            error, rounding = wanted[j], size
            for other in range(len(step)):
                error -= hessian[j, other] * step[other]
                rounding += abs(step[other]) * math.sqrt(hessian[other, other])
            if abs(error) > 1e-13 * rounding * math.sqrt(hessian[j, j]):
                return False
    return True


@routine
def _strain(rows: _Rows, change: FloatArray) -> float:
    """Give the largest share of its range that a change of the predictor takes in any row."""
    tops, variances, shares = rows.tops, rows.variances, np.empty(len(change))
    for i in range(len(change)):
        shares[i] = (tops[i] * change[i] - min(change[i], 0.0)) * (variances[i] > 0)
    bits, most = shares.view(np.int64), 0  # positive floats order as integers do, and those compare in vectors
    for i in range(len(bits)):
        most = max(most, bits[i])
    bits[0] = most
    return shares[0]


@routine
def _divergence(rows: _Rows, first: FloatArray, share: float, second: FloatArray) -> float:
    """Bound 2 KL(a, m) from above, for the change ``first + share * second``."""
    tops, variances, total = rows.tops, rows.variances, 0.0
    for i in range(len(first)):
        z, top = first[i] + share * second[i], tops[i]
        total += variances[i] * z * z * (1 + z * ((2 * top - 1) * (1 / 3) + z * (2 / 3 - 2 * top * (1 - top))))
    return total


class _Point(NamedTuple):
    """Coefficients, and the Newton step from them."""

    coefficients: FloatArray
    deviance: float
    kept: float  #: the deviance of the rows that are not left out
    hessian: FloatArray
    inverse: FloatArray
    step: FloatArray
    change: FloatArray
    room: float  #: the share of its range that the step leaves in every row; negative if it gives no floor


@routine
def _climb(
    X: FloatArray, data: Data, rows: _Rows, coefficients: FloatArray, deviance: float, cutoff: float, gap: float
) -> tuple[float, _Point]:
    """Take Newton steps until the floor passes the cutoff, or comes within a share ``gap`` of the deviance."""
    floor, steps = 0.0, 0
    while True:
        lost = _leave_out(data, rows, _NEGLIGIBLE * deviance)
        hessian, gradient = _hessian(X, rows.variances), np.dot(X, rows.scores)
        inverse = invert(hessian)
        step = np.dot(inverse, gradient)
        change, regular = np.dot(step, X), True
        for j in range(len(step)):
            regular &= inverse[j, j] != 0
        # Only rows that are left out can make the columns depend on each other; otherwise they are ill-conditioned.
        sound = regular or (lost > 0 and _balanced(hessian, inverse, step, gradient, math.sqrt(abs(deviance))))
        room = 1 - _strain(rows, change) if sound else -1.0
        point = _Point(coefficients, deviance, deviance - lost, hessian, inverse, step, change, room)
        if room >= 0:
            floor = max(floor, point.kept - _divergence(rows, change, 0.0, change))
        if floor > cutoff or point.kept - floor <= gap * deviance or _separates(data, rows):
            return floor, point
        steps, share, lower, tried = steps + 1, 1.0, math.inf, coefficients.copy()
        while not lower < deviance:
            if steps > 50 or share < 1e-6 or not (regular or lost > 0):
                failed = _Point(coefficients, deviance, 0.0, hessian, inverse, step, change, -1.0)
                return floor if floor > 0 or lost > 0 else math.nan, failed
            for j in range(len(step)):
                tried[j] = coefficients[j] + share * step[j]
            lower, share = _evaluate(X, data, tried, rows), share / 2
        coefficients, deviance = tried, lower


def _example() -> Data:
    return Data(np.eye(2), np.ones(2), np.ones(2), np.ones(2), np.ones(2), np.ones(2), 1.0, True)


@kernel(lambda: example_arguments(_example()), over_rows=True)
def bound(
    data: Data,
    places: IntArray,
    owners: IntArray,
    start: FloatArray,
    cutoff: float,
    ceilings: FloatArray,
    found: FloatArray,
    starts: FloatArray,
) -> None:
    """Bound a model, and the model without each of some terms. A start holds the coefficients of all the columns."""
    k, n, count = len(places), len(data.y), len(found) - 1
    X, coefficients = gather(data.columns, places), np.empty(k)
    rows = _Rows(np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n))
    for j in range(k):
        coefficients[j] = start[places[j]] if len(start) else data.null[places[j]]
    deviance = _evaluate(X, data, coefficients, rows)
    for _ in range(30):  # draw a wild start in, toward the model with no candidate
        if deviance <= data.total * 1.001:
            break
        for j in range(k):
            coefficients[j] = (coefficients[j] + 3 * data.null[places[j]]) / 4
        deviance = _evaluate(X, data, coefficients, rows)
    floor, point = _climb(X, data, rows, coefficients, deviance, cutoff, _ROUGH if count else _FINE)
    found[0, 0], found[0, 1] = floor, point.deviance
    stepped = np.empty(k)  # apart from the point's own coefficients, at which the floors are taken
    for j in range(k):
        stepped[j] = starts[0, places[j]] = point.coefficients[j] + point.step[j] * (point.room > 0)
    if count == 0 or not floor <= cutoff:
        return
    rises, forces = wald(point.inverse, stepped, owners, count)
    limits = rank_drops(point.hessian, stepped, owners, rises, ceilings, found)
    own, pulls = np.zeros((count + 1, k)), np.zeros(count + 1)
    for j in range(k):
        own[owners[j], j] = -forces[j]
        pulls[owners[j]] += forces[j] * point.coefficients[j]
    directions = np.dot(own, point.inverse)  # the steps that take each term to zero
    for term in range(1, count + 1):
        for j in range(k):
            starts[term, places[j]] = stepped[j] + directions[term, j] * (point.room > 0)
    for term in range(1, count + 1 if point.room > 0 else 0):
        if found[term, 0] <= limits[term] and _balanced(point.hessian, point.inverse, directions[term], own[term], 0.0):
            change = np.dot(directions[term], X)
            most = min(1.0, point.room / (_strain(rows, change) + 1e-300))
            for share in (most, 0.6 * most):
                raised = point.kept - _divergence(rows, point.change, share, change) + 2 * share * pulls[term]
                found[term, 0] = max(found[term, 0], raised)
