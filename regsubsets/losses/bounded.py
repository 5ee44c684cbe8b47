"""A loss whose fits are slow, with a compiled kernel that rules most models out."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.nesting import enumerate_models, search_nested
from regsubsets.engine.parallel import one_blas_thread
from regsubsets.engine.relaxation import Bounds, Relaxation
from regsubsets.engine.space import NONE
from regsubsets.losses.base import Loss
from regsubsets.losses.start_up import StartUp

#: Fitting every model is never preferred to a kernel beyond this many seconds.
_ENUMERATE_FIRST = 1.0


class BoundedLoss(Loss):
    """Searches and steps through its kernel, once that is worth loading. Each reported model is still fitted."""

    start_up: ClassVar[StartUp]  #: in seconds
    _stepping = False  #: whether the kernel bounds single moves

    @property
    @abstractmethod
    def fit_seconds(self) -> float:
        """A rough time for one fit."""

    @abstractmethod
    def kernel(self) -> tuple[Callable[..., None], Any]:
        """Import the kernel, and give it with the data that it reads.

        It is called as ``kernel(data, places, owners, start, cutoff, ceilings, found, starts)``, to do the work of
        ``Relaxation.relax``. ``places`` are the model's columns, and ``owners`` number from 1 the terms to drop, with 0
        for the other columns. A row of ``found`` holds the floor and the estimate of the model, and then of each drop;
        ``starts`` says where to begin their fits. An empty ``start`` is a cold one, and a first floor of NaN a failure.
        """

    @cached_property
    def _relaxation(self) -> Relaxation:
        self.start_up.pay()
        return _KernelRelaxation(self)

    def places(self, model: Model) -> list[int]:
        """Give the columns that span a model, among the intercept's and the candidates'."""
        return [0, *(1 + c for c in self.space.basis(model))] if self.span.intercept else self.space.basis(model)

    def search(self, goal: Goal, watch: Watch, n_jobs: int | None = None) -> Outcome:
        work = float(self.space.counts[list(goal.sizes)].sum()) * self.fit_seconds
        # Which exact fits are listed depends on the way, so for those the way must not vary.
        if work <= _ENUMERATE_FIRST and (self.start_up.put_off(work) or self._fits_exactly):
            return enumerate_models(self, goal, watch, self.batch)
        return search_nested(self._relaxation, goal, watch, n_jobs)

    @property
    def _fits_exactly(self) -> bool:
        return self.span.df_resid == 0 or self._relaxation.relax(self.space.full, None, math.inf).floors[0] == 0

    def bounds(self, model: Model, out: IntArray, into: IntArray, sizes: IntArray, tolerance: float) -> FloatArray:
        self._stepping = not self.start_up.put_off(len(out) * self.fit_seconds)
        with one_blas_thread():
            if self._stepping and np.all(into == NONE):
                return self._relaxation.without_each(model, out.tolist())
            return super().bounds(model, out, into, sizes, tolerance)

    def floor(self, model: Model, near: Model) -> float:
        return self._relaxation.floor(model, near) if self._stepping else super().floor(model, near)


class _KernelRelaxation(Relaxation):
    def __init__(self, loss: BoundedLoss) -> None:
        super().__init__(loss)
        self._places, (self._kernel, self._data) = loss.places, loss.kernel()
        self._term_of = np.append(np.full(int(self.span.intercept), -1), self.space.term_of)

    def prepare(self) -> float:
        from regsubsets.losses.compiled import compile_seconds

        return compile_seconds(self._kernel)

    @cached_property
    def _run(self) -> Callable[..., None]:
        from regsubsets.losses.compiled import load

        return load(self._kernel)

    def attempt(
        self, model: Model, start: Any, cutoff: float, drops: Mapping[int, float], ceilings: Sequence[float]
    ) -> Bounds | None:
        if not len(places := np.array(self._places(model), dtype=np.int64)):
            return None
        numbers = np.zeros(len(self.space.widths) + 1, dtype=np.int64)
        found, starts = np.zeros((1 + len(drops), 2)), np.zeros((1 + len(drops), len(self._term_of)))
        if drops:
            numbers[list(drops)], found[1:, 0] = np.arange(1, len(drops) + 1), list(drops.values())
        owners, start = numbers[self._term_of[places]], np.zeros(0) if start is None else start
        self._run(self._data, places, owners, start, float(cutoff), np.array(ceilings, dtype=float), found, starts)
        return None if math.isnan(found[0, 0]) else Bounds(found[:, 0].tolist(), found[:, 1].tolist(), starts)


def example_arguments(data: Any) -> tuple[Any, ...]:
    """Give arguments of the types that a kernel takes."""
    places, table = np.zeros(1, dtype=np.int64), np.zeros((2, 2))
    return data, places, places, np.zeros(1), 0.0, np.zeros(1), table, table
