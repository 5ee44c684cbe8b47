"""A stand-in for a loss while models are ruled out: bounds that may be far cheaper than fits."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.objective import NestedTest, Objective
from regsubsets.engine.space import NONE

#: A floor rules a model out only beyond this share of the ceiling, which covers its rounding.
MARGIN = 1e-7
#: Where a floor is within this share of a loss that is reached, that loss is the minimum.
_SETTLED = 1e-8
_NO_DROPS: Mapping[int, float] = {}


class Bounds(NamedTuple):
    """What is known of the loss of a model, and then of the model without each of some terms."""

    floors: list[float]
    estimates: list[float]  #: the first is a loss that some coefficients reach; the others serve to order the terms
    starts: Any  #: for each, where a fit of it, or of a model near it, should begin


class Relaxation(Objective):
    """Bounds models by fitting them. A subclass gives ``attempt``, and is asked first.

    Threads may share it, and it survives pickling if the exact loss does.
    """

    def __init__(self, exact: Objective) -> None:
        super().__init__(exact.span, exact.space)
        self.exact, self._lock = exact, threading.Lock()
        self._near: tuple[Model | None, Any] = None, None
        self._dropped: tuple[frozenset[int], dict[int, float]] = frozenset(), {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.exact,)

    def prepare(self) -> float:
        """Get ready, and return the seconds spent on compiling."""
        return 0.0

    def attempt(
        self, model: Model, start: Any, cutoff: float, drops: Mapping[int, float], ceilings: Sequence[float]
    ) -> Bounds | None:
        """Do as ``relax``, for terms that overlap with no other; None if that fails."""
        return None

    def relax(
        self,
        model: Model,
        start: Any,
        cutoff: float,
        drops: Mapping[int, float] = _NO_DROPS,
        ceilings: Sequence[float] = (),
    ) -> Bounds:
        """Bound a model, and then the model without each term of ``drops``, which holds the floors known so far.

        No floor needs raising above ``cutoff``, nor that of the i-th most costly drop above ``ceilings[i]``.
        """
        space, size = self.space, self.space.size(model)
        if size + self.span.intercept >= self.span.nobs:
            return Bounds([0.0, *drops.values()], [math.inf] * (1 + len(drops)), [start] * (1 + len(drops)))
        apart = drops if size == space.width(model) else {t: x for t, x in drops.items() if not space.overlaps(t)}
        if (found := self.attempt(model, start, cutoff, apart, ceilings)) is None:
            apart, found = {}, Bounds([value := self._fit(model)], [value], [start])
        if len(apart) == len(drops):
            return found
        own, *others = zip(*found, strict=True)
        known = dict(zip(apart, others, strict=True))
        for term in drops.keys() - apart.keys():
            known[term] = max(own[0], drops[term]), math.inf, own[2]
            if known[term][0] <= cutoff:
                rest = self.relax(tuple(other for other in model if other != term), own[2], cutoff)
                known[term] = max(known[term][0], rest.floors[0]), rest.estimates[0], rest.starts[0]
        floors, estimates, starts = zip(own, *map(known.__getitem__, drops), strict=True)
        return Bounds(list(floors), list(estimates), starts)

    def settle(self, model: Model, start: Any, cutoff: float) -> float:
        """Give a model's minimum, or ``inf`` if it is surely above ``cutoff``."""
        (floor,), (reached,), _ = self.relax(model, start, cutoff)
        return math.inf if floor > cutoff else reached if reached <= floor * (1 + _SETTLED) else self._fit(model)

    def _fit(self, model: Model) -> float:
        with self._lock:
            return self.exact.value(model)

    def _start_near(self, model: Model) -> Any:
        if self._near[0] != model:
            self._near = model, self.relax(model, self._near[1], math.inf).starts[0]
        return self._near[1]

    def floor(self, model: Model, near: Model) -> float:
        return self.relax(model, self._start_near(near), math.inf).floors[0] / (1 + MARGIN)

    def without_each(self, model: Model, terms: list[int]) -> FloatArray:
        """Bound a model without each of some terms: closely only where that may be the best drop of its width."""
        # After a drop, the last floors still hold.
        start, known = self._start_near(model), self._dropped[1] if self._dropped[0].issuperset(model) else {}
        drops = {term: known.get(term, 0.0) for term in terms}
        (own, *_), (_, *estimates), _ = self.relax(model, start, math.inf, drops)
        least: dict[int, float] = {}
        for term, estimate in zip(terms, estimates, strict=True):
            least[self.space.widths[term]] = min(estimate, least.get(self.space.widths[term], math.inf))
        ceiling = own + 2 * (max(least.values()) - own) + own / (4 * self.span.nobs)
        floors = self.relax(model, start, math.inf, drops, [ceiling] * len(terms)).floors[1:]
        self._dropped = frozenset(model), dict(zip(terms, floors, strict=True))
        return np.array(floors) / (1 + MARGIN)

    def bounds(self, model: Model, out: IntArray, into: IntArray, sizes: IntArray, tolerance: float) -> FloatArray:
        """Rule out only the terms that add nothing, as here a bound costs as much as a fit."""
        self._start_near(model)
        has_columns = np.array([*self.space.widths, 0])[into] > 0
        adds_nothing = sizes <= self.space.sizes_after(model, out, np.full(len(out), NONE))
        return np.where(has_columns & adds_nothing, math.inf, 0.0)

    def minimise(self, model: Model) -> float:
        return self.settle(model, self._near[1], math.inf)

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Rank the moves of a greedy path by their gain for each dimension. It is no test."""
        gain = (smaller - self.value(large)) / max(df, 1)
        return NestedTest(gain, -gain)
