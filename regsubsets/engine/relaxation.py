"""A stand-in for a loss while models are ruled out: bounds that may be far cheaper than fits."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from regsubsets._typing import Model
from regsubsets.engine.objective import NestedTest, Objective

#: A floor rules a model out only beyond this share of the ceiling, which covers its rounding.
MARGIN = 1e-7
#: Where a floor is within this share of a loss that is reached, that loss is the minimum.
_SETTLED = 1e-8
_NO_DROPS: Mapping[int, float] = {}


class Bound(NamedTuple):
    """What is known of one model's loss."""

    floor: float
    estimate: float  #: for the model that was asked about, a loss that some coefficients reach
    start: Any = None  #: where a fit of it, or of a model near it, should begin


class Relaxation(Objective):
    """Bounds models by fitting them. A subclass gives ``attempt``, and is asked first.

    Threads may share it, and it survives pickling if the exact loss does.
    """

    def __init__(self, exact: Objective) -> None:
        super().__init__(exact.span, exact.space)
        self.exact, self._lock = exact, threading.Lock()
        self._near: tuple[Model | None, Any] = None, None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.exact,)

    def prepare(self) -> float:
        """Get ready, and return the seconds spent on compiling."""
        return 0.0

    def attempt(
        self, model: Model, start: Any, cutoff: float, drops: Mapping[int, float], ceilings: Sequence[float]
    ) -> list[Bound] | None:
        """Do as ``relax``, for terms that overlap with no other; None if that fails."""
        return None

    def relax(
        self, model: Model, start: Any, cutoff: float, drops: Mapping[int, float] = _NO_DROPS, ceilings: Sequence[float] = ()
    ) -> list[Bound]:
        """Bound a model, and then the model without each term of ``drops``, which holds the floors known so far.

        No floor needs raising above ``cutoff``, nor that of the i-th most costly drop above ``ceilings[i]``.
        """
        space, size = self.space, self.space.size(model)
        if size + self.span.intercept >= self.span.nobs:
            return [Bound(0.0, math.inf)] * (1 + len(drops))
        apart = drops if size == space.width(model) else {t: x for t, x in drops.items() if not space.overlaps(t)}
        if (found := self.attempt(model, start, cutoff, apart, ceilings)) is None:
            apart, found = {}, [Bound(value := self._fit(model), value, start)]
        if len(apart) == len(drops):
            return found
        own, known = found[0], dict(zip(apart, found[1:], strict=True))
        for term in drops.keys() - apart.keys():
            rest = tuple(other for other in model if other != term)
            known[term] = own if own.floor > cutoff else self.relax(rest, own.start, cutoff)[0]
        return [own, *map(known.__getitem__, drops)]

    def settle(self, model: Model, start: Any, cutoff: float) -> Bound:
        """Give a model's minimum as the estimate, or ``inf`` if it is surely above ``cutoff``."""
        own = self.relax(model, start, cutoff)[0]
        if own.floor > cutoff:
            return own._replace(estimate=math.inf)
        return own if own.estimate <= own.floor * (1 + _SETTLED) else own._replace(estimate=self._fit(model))

    def _fit(self, model: Model) -> float:
        with self._lock:
            return self.exact.value(model)

    def floor(self, model: Model, near: Model) -> float:
        if self._near[0] != near:
            self._near = near, self.relax(near, self._near[1], math.inf)[0].start
        return self.relax(model, self._near[1], math.inf)[0].floor / (1 + MARGIN)

    def minimise(self, model: Model) -> float:
        return self.settle(model, self._near[1], math.inf).estimate

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Rank the moves of a greedy path by their gain for each dimension. It is no test."""
        gain = (smaller - self.value(large)) / max(df, 1)
        return NestedTest(gain, -gain)
