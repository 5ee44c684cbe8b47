"""Where a model stays the choice as the response moves along a line, found without listing its rivals.

At a distance x along the line, a rival's RSS less the RSS at which it would tie, its *excess*, is a parabola
in x. The rival wins where that is negative. One search gives the few models of least excess at a point, and so a
*level* that the excess of every other reaches there. No parabola curves more than the squared length of the
direction. So between two such points, every unseen excess is at least the chord of the levels, less that much bend.
"""

import bisect
import itertools
import math
from dataclasses import replace

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.driver import repeated
from regsubsets.engine.goal import BestOverall, Watch
from regsubsets.losses.least_squares.loss import LeastSquares

Interval = tuple[float, float]
#: How many models a search lists at first and at most. Up to the middle number, the first search lists them all.
_LISTED, _ALL, _MOST_LISTED = 12, 256, 4096
#: A search that gives a lower level, in error variances, would allow only short steps; the next lists more.
_LOW = 0.5
_SEARCHES_PER_LINE = 8  # typically


def union(intervals: list[Interval]) -> list[Interval]:
    """Merge the intervals that overlap."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


def complement(intervals: list[Interval]) -> list[Interval]:
    """Give what some intervals leave of the line."""
    ends = [-math.inf, *itertools.chain(*union(intervals)), math.inf]
    return [(low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high]


class Rivals:
    """The rivals seen so far, and what is proven of the others, along several lines through the response.

    A column of ``directions`` moves the response, in the coordinates of the factor, by one unit of distance.
    ``ties`` gives for each size the RSS at which a rival would tie with the chosen model.
    """

    def __init__(self, loss: LeastSquares, ties: dict[int, float], directions: FloatArray, variance: float) -> None:
        self._loss, self._ties, self._directions, self._variance = loss, ties, directions, variance
        self._bends = np.sum(directions**2, axis=0) / variance
        self._seen: set[Model] = set()
        self._lost: list[list[Interval]] = [[] for _ in directions.T]
        count = float(loss.space.counts[list(ties)].sum())
        self._listed, self.searches = int(count) + 1 if count <= _ALL else _LISTED, 0
        level = self._search(np.zeros(len(directions)))
        self._points = [[(0.0, level)] for _ in directions.T]

    def _search(self, shift: FloatArray) -> float:
        """Meet the strongest rivals at a moved response, and return the level."""
        span, top = self._loss.span, max(self._ties.values())
        offsets = np.zeros(span.width + 1)
        offsets[list(self._ties)] = [top - tie for tie in self._ties.values()]
        goal = BestOverall(self._ties, self._listed, (np.ones_like(offsets), offsets))
        moved = replace(span, factor=np.column_stack([span.factor[:, :-1], span.factor[:, -1] + shift]))
        with repeated(_SEARCHES_PER_LINE * self._directions.shape[1]):
            LeastSquares(self._loss.design.with_span(moved)).search(goal, Watch(), 1)
        entries, self.searches = goal.entries(), self.searches + 1
        fresh = sorted((entry.size, entry.model) for entry in entries if entry.model not in self._seen)
        for size, own in itertools.groupby(fresh, key=lambda pair: pair[0]):
            self._meet(size, [model for _, model in own])
        if len(entries) < self._listed:
            return math.inf
        level = (entries[-1].loss - self._ties[entries[-1].size]) / self._variance
        if -1e-6 < level < _LOW:
            self._listed = min(2 * self._listed, _MOST_LISTED)
        return level

    def _meet(self, size: int, models: list[Model]) -> None:
        """Note where each of some rivals of one size wins, on every line."""
        self._seen.update(models)
        bases, vectors = (
            self._loss.reduction.bases(models),
            np.column_stack([self._loss.span.factor[:, -1], self._directions]),
        )
        rests = vectors - bases @ (bases.transpose(0, 2, 1) @ vectors)
        squares, b = np.sum(rests**2, axis=1), np.einsum("ir,irj->ij", rests[:, :, 0], rests[:, :, 1:])
        a, c = squares[:, 1:], np.maximum(squares[:, :1] - self._ties[size], 0.0)  # none won at the response itself
        for model, line in np.argwhere((a > 1e-18 * self._variance) & (b * b > a * c)).tolist():
            self._lost[line].append(_roots(a[model, line], b[model, line], c[model, 0]))

    def look(self, line: int, distance: float) -> None:
        """Search at one more point of a line."""
        bisect.insort(self._points[line], (distance, self._search(distance * self._directions[:, line])))

    def kept(self, line: int) -> list[Interval]:
        """Give the stretches on which no rival that has been seen wins."""
        self._lost[line] = union(self._lost[line])
        return complement(self._lost[line])

    def doubtful(self, line: int) -> list[Interval]:
        """Give the parts of those stretches on which an unseen rival might."""
        points, bend = self._points[line], self._bends[line]
        if bend < 1e-18 or any(level == math.inf for _, level in points):
            return []
        open_ = [(-math.inf, points[0][0]), (points[-1][0], math.inf)]
        for (start, first), (end, last) in itertools.pairwise(points):
            if end > start and (b := ((last - first) / (end - start) - bend * (end - start)) / 2) ** 2 > bend * first:
                low, high = _roots(bend, b, first)
                open_ += [(start + max(low, 0.0), min(start + high, end))] * (high > 0 and start + low < end)
        return complement([*complement(open_), *self._lost[line]])

    def next_point(self, line: int, stretch: Interval, centre: float) -> float:
        """Choose where to search in a doubtful stretch, so as to settle the part that is nearest to ``centre``."""
        (low, high), near = stretch, min(max(centre, stretch[0]), stretch[1])
        points, edges = self._points[line], set(itertools.chain(*self._lost[line]))
        nearest, level = min(points, key=lambda point: abs(point[0] - near))
        step = 1.8 * math.sqrt(max(level, _LOW) / self._bends[line])
        for end in sorted(edges.intersection(stretch) - {distance for distance, _ in points}):
            if abs(end - near) <= step:
                return end
        if abs(nearest - near) > step:
            return near
        return (low + high) / 2 if high - low < 2 * step else min(max(centre, low + step), high - step)


def _roots(a: float, b: float, c: float) -> Interval:
    """Solve ``a x**2 + 2 b x + c = 0`` without cancellation."""
    far = -(b + math.copysign(math.sqrt(b * b - a * c), b))
    first, second = float(far / a), float(c / far)
    return min(first, second), max(first, second)
