"""Bounds on the check loss from the compiled simplex kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.relaxation import Bounds, Query, Relaxation
from regsubsets.losses.compiled import compile_seconds, load
from regsubsets.losses.quantile import simplex


@dataclass(eq=False)
class _Vertices(Bounds):
    drop_starts: FloatArray

    def starts_without(self, rows: IntArray, terms: IntArray) -> FloatArray:
        return self.drop_starts[rows, terms]


class SimplexRelaxation(Relaxation):
    """Runs the kernel on each model in turn."""

    batch = 32

    def __init__(self, exact: Any) -> None:
        super().__init__(exact)
        self._data = simplex.Data(*exact.simplex_data())
        self._lead = int(self.span.intercept)
        self._term_of = np.append(np.full(self._lead, -1), self.space.term_of)

    @property
    def cold_start(self) -> FloatArray:
        return np.zeros(len(self._term_of))

    def prepare(self) -> float:
        return compile_seconds(simplex.bound)

    @cached_property
    def _run(self) -> Callable[..., None]:
        return load(simplex.bound)

    def attempt(self, query: Query) -> Bounds:
        unknown = Bounds.unknown(query, np.full(len(query.held), np.nan))
        bounds = _Vertices(
            **vars(unknown),
            drop_starts=np.repeat(query.starts[:, None], query.held.shape[1] * int(query.drops.any()), axis=1)
            if query.drops.any()
            else np.repeat(query.starts[:, None], query.held.shape[1], axis=1),
        )
        columns = np.hstack([np.ones((len(query.held), self._lead), dtype=bool), self.space.bases_of(query.held)])
        for row in np.flatnonzero(columns.any(axis=1)).tolist():
            places, drops = np.flatnonzero(columns[row]), np.flatnonzero(query.drops[row])
            numbers = np.zeros(len(self.space.widths) + 1, dtype=np.int64)
            numbers[drops] = np.arange(1, len(drops) + 1)
            found, starts = np.zeros((1 + len(drops), 2)), np.zeros((1 + len(drops), len(self._term_of)))
            found[1:, 0] = query.known[row, drops]
            self._run(
                self._data,
                places,
                numbers[self._term_of[places]],
                query.starts[row].copy(),
                float(query.cutoffs[row]),
                query.ceilings[row].copy(),
                found,
                starts,
            )
            bounds.floors[row], bounds.reached[row] = found[0]
            bounds.starts[row] = starts[0]
            bounds.drop_floors[row, drops], bounds.priorities[row, drops] = found[1:].T
            bounds.drop_starts[row, drops] = starts[1:]
        if self.exact.span.holds_response:  # only the exact fit can tell a perfect one from rounding
            for floors in (bounds.floors, bounds.drop_floors):
                floors[floors < 1e-4 * self.exact.total] = 0.0
        return bounds
