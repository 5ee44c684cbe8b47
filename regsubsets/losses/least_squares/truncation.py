"""Where a model stays the choice as the response moves along a line, found without listing all its rivals.

Given that a model was chosen, the estimate of one of its coefficients is normal but truncated to that part of a line
(Lee, Sun, Sun and Taylor, 2016). Moving along the line changes the estimate, and leaves the model's RSS as it is.

A rival's *excess* is its RSS, less the RSS at which it would tie with the chosen model. The excess is a parabola in
the distance along the line, and the rival wins where it is negative. An exact search at one point of the line lists
the few rivals of least excess. The largest of those excesses is the *level* at that point: no unseen rival has less.

The curvature of a parabola, its coefficient of x**2, is at most the squared length of the line's direction. So between
two searched points s and t, every unseen excess is at least the chord of their levels less
``curvature * (x - s) * (t - x)``. Wherever that is positive, no unseen rival wins.
"""

import bisect
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.criteria import Penalty
from regsubsets.engine.goals.goal import BestOverall, Entry
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.driver import repeated
from regsubsets.losses.least_squares.intervals import Interval, complement, difference, union, where_negative
from regsubsets.losses.least_squares.loss import LeastSquares

#: If there are at most this many models, the first search lists them all, and no other search is needed.
_FEW_MODELS = 256
#: Otherwise a search lists this many at first, and never more than the second number.
_FIRST_LISTED = 12
_MOST_LISTED = 4096
#: A level below this, in error variances, would allow only short steps. So the next search lists twice as many models.
_LOW_LEVEL = 0.5
#: A level more than this below 0 is no tie: all the listed rivals win at that point, so longer lists would not help.
_LEVEL_ROUNDING = 1e-6
#: A curvature below this, in error variances, is rounding error: the excess is the same all along the line.
_NO_CURVATURE = 1e-18
#: Two points of equal level settle all that lies between them if they are at most ``2 sqrt(level / curvature)`` apart.
#: A step has this in the place of the 2, since the next level may be lower.
_STEP_FACTOR = 1.8
#: The number of searches that a line typically needs, from which the driver judges whether a kernel will pay.
_SEARCHES_PER_LINE = 8


class _Point(NamedTuple):
    """A point of a line at which a search was made."""

    distance: float
    level: float  #: in error variances; ``inf`` if every rival has been seen


class Rivals:
    """The rivals seen so far, and what is proven of the others, along several lines through the response.

    A column of ``directions`` moves the response, in the coordinates of the factor, by one unit of distance.
    ``ties`` gives for each size the RSS at which a rival would tie with the chosen model.
    """

    def __init__(self, loss: LeastSquares, ties: dict[int, float], directions: FloatArray, variance: float) -> None:
        self._loss = loss
        self._ties = ties
        self._directions = directions
        self._variance = variance
        self._most_curvature = np.sum(directions**2, axis=0) / variance
        self.searches = 0

        n_lines = directions.shape[1]
        n_models = float(loss.space.counts[list(ties)].sum())
        # A list with room for one more than all the models shows, by not being full, that it has them all.
        self._n_listed = int(n_models) + 1 if n_models <= _FEW_MODELS else _FIRST_LISTED
        self._seen: set[Model] = set()
        #: For each line, the intervals on which a rival that has been seen wins.
        self._lost: list[list[Interval]] = [[] for _ in range(n_lines)]
        # All the lines pass through the response itself, so they share the first search.
        origin = _Point(0.0, self._search(shift=np.zeros(len(directions))))
        self._points = [[origin] for _ in range(n_lines)]

    def kept(self, line: int) -> list[Interval]:
        """Give the intervals of a line on which no rival that has been seen wins."""
        self._lost[line] = union(self._lost[line])  # which keeps the list short
        return complement(self._lost[line])

    def unproven(self, line: int) -> list[Interval]:
        """Give the parts of the ``kept`` intervals on which an unseen rival might win."""
        points = self._points[line]
        curvature = self._most_curvature[line]
        if curvature < _NO_CURVATURE or any(point.level == math.inf for point in points):
            return []
        unproven = [(-math.inf, points[0].distance), (points[-1].distance, math.inf)]
        for left, right in itertools.pairwise(points):
            interval = _unproven_between(left, right, curvature)
            if interval is not None:
                unproven.append(interval)
        return difference(unproven, self._lost[line])

    def next_point(self, line: int, stretch: Interval, centre: float) -> float:
        """Choose where to search in a doubtful interval, so as to settle the part that is nearest to ``centre``."""
        low, high = stretch
        target = min(max(centre, low), high)
        points = self._points[line]
        nearest = min(points, key=lambda point: abs(point.distance - target))
        step = _STEP_FACTOR * math.sqrt(max(nearest.level, _LOW_LEVEL) / self._most_curvature[line])

        # An end at which a known rival starts to win is a good place, since nothing beyond it needs a proof.
        ends_of_lost = set(itertools.chain(*self._lost[line]))
        searched = {point.distance for point in points}
        for end in sorted(ends_of_lost.intersection(stretch) - searched):
            if abs(end - target) <= step:
                return end
        if abs(nearest.distance - target) > step:
            return target
        if high - low < 2 * step:
            return (low + high) / 2
        return min(max(centre, low + step), high - step)

    def search_at(self, line: int, distance: float) -> None:
        """Search at one more point of a line."""
        level = self._search(shift=distance * self._directions[:, line])
        bisect.insort(self._points[line], _Point(distance, level))

    def _search(self, shift: FloatArray) -> float:
        """Record the strongest rivals at a shifted response, and return the level there."""
        entries = self._least_excess(shift)
        self.searches += 1
        unseen = sorted((entry for entry in entries if entry.model not in self._seen), key=lambda entry: entry.size)
        for size, of_this_size in itertools.groupby(unseen, key=lambda entry: entry.size):
            self._record(size, sorted(entry.model for entry in of_this_size))
        if len(entries) < self._n_listed:
            return math.inf
        last = entries[-1]
        level = (last.loss - self._ties[last.size]) / self._variance
        if -_LEVEL_ROUNDING < level < _LOW_LEVEL:
            self._n_listed = min(2 * self._n_listed, _MOST_LISTED)
        return level

    def _least_excess(self, shift: FloatArray) -> list[Entry]:
        """List the models of least excess at a shifted response, by an exact search."""
        span = self._loss.span
        # A model's merit is its excess plus the largest tie, so that no merit is negative.
        largest_tie = max(self._ties.values())
        offsets = np.zeros(span.width + 1)
        for size, tie in self._ties.items():
            offsets[size] = largest_tie - tie
        goal = BestOverall(self._ties.keys(), self._n_listed, Penalty(np.ones_like(offsets), offsets))

        shifted_factor = np.column_stack([span.factor[:, :-1], span.factor[:, -1] + shift])
        shifted_design = self._loss.design.with_span(replace(span, factor=shifted_factor))
        with repeated(_SEARCHES_PER_LINE * self._directions.shape[1]):
            LeastSquares(shifted_design).search(goal, Timer(), n_jobs=1)
        return goal.entries()

    def _record(self, size: int, models: list[Model]) -> None:
        """Note where each of some rivals of one size wins, on every line.

        With r and d for a rival's residuals of the response and of a direction, its RSS at x is ``|r + x d|**2``.
        So its excess is ``a x**2 + 2 b x + c``, with ``a = d'd``, ``b = r'd`` and ``c = r'r - tie``.
        """
        self._seen.update(models)
        bases = self._loss.reduction.bases(models)
        vectors = np.column_stack([self._loss.span.factor[:, -1], self._directions])
        residuals = vectors - bases @ (bases.transpose(0, 2, 1) @ vectors)  # by model, row and vector
        squared_norms = np.sum(residuals**2, axis=1)
        a = squared_norms[:, 1:]
        b = np.einsum("mr,mrl->ml", residuals[:, :, 0], residuals[:, :, 1:])
        # No rival won at the response itself, so a negative c is rounding error.
        c = np.maximum(squared_norms[:, :1] - self._ties[size], 0.0)
        wins_somewhere = (a > _NO_CURVATURE * self._variance) & (b * b > a * c)
        for rival, line in np.argwhere(wins_somewhere).tolist():
            self._lost[line].append(where_negative(a[rival, line], b[rival, line], c[rival, 0]))


def _unproven_between(left: _Point, right: _Point, curvature: float) -> Interval | None:
    """Give the interval between two points on which the lower bound on an unseen excess is negative, if there is one.

    At a distance x from the left point, that bound is ``curvature * x**2 + 2 b x + left.level``.
    """
    length = right.distance - left.distance
    if length <= 0:
        return None
    slope_of_chord = (right.level - left.level) / length
    b = (slope_of_chord - curvature * length) / 2
    if b**2 <= curvature * left.level:
        return None
    low, high = where_negative(curvature, b, left.level)
    if high <= 0 or left.distance + low >= right.distance:
        return None
    return left.distance + max(low, 0.0), min(left.distance + high, right.distance)
