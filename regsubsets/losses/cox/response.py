"""Survival times: reading and checking the times, the events and the strata."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import listing
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.design.formula.factors import Factor
from regsubsets.design.response import Observed, Response
from regsubsets.engine.algebra.span import FixedEffects, Span
from regsubsets.losses.cox.events import Column, columns_of, read_events
from regsubsets.losses.cox.risk_sets import RiskSets
from regsubsets.sampling.observations import RowSelection

#: Times that differ by less than this share of the mean time differ by rounding, and are tied, as in R.
_TIED = 1.5e-8
#: The mean gives way to this many times the median distance from the first time, if that is less. Otherwise one huge
#: time, or a distant origin, would tie times that plainly differ.
_MOST_MEDIANS = 100
#: The rounding of a time, as a share of itself.
_ROUNDING = 1e-14
_FORMS = (
    "Write Surv(time, event) on the left of ~, or Surv(start, stop, event) for late entry. Without a formula, give "
    "those columns as endog."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalResponse(Response):
    """``y`` is the time at which each row's follow-up stops. A row is at risk after its start, and up to its stop."""

    events: BoolArray  #: whether the follow-up ended in an event, and was not censored
    starts: FloatArray | None  #: None if every row is at risk from the beginning
    strata: IntArray  #: the number of each row's stratum
    strata_factors: tuple[Factor, ...]
    #: A row for each stratum, with the number or the level code that each of those factors has in it.
    strata_values: FloatArray
    event_name: str  #: such as "status = 2"

    absorbs_constant = True

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Who is at risk at the time of each event."""
        return RiskSets(self.starts, self.y, self.events, self.strata)

    @cached_property
    def likelihoods(self) -> dict[str, Any]:
        """Where ``PartialLikelihood.of`` keeps that of each way of handling ties."""
        return {}

    def is_constant(self, span: Span) -> bool:
        return not self.events.any()

    @property
    def outcome_classes(self) -> IntArray:
        return self.events.astype(np.intp)

    @property
    def surplus_events(self) -> FloatArray:
        return self.row_weights * (self.events - np.average(self.events, weights=self.row_weights))

    @property
    def sample_size(self) -> int:
        return round(int(self.events.sum()) / self.sampling.n_tables)

    @property
    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {"Event": (self.event_name,), "Events": self.sample_size}
        if self.strata_factors:
            details["Strata"] = tuple(factor.expression.label for factor in self.strata_factors)
        return details | super().details

    def empty_rows(self) -> tuple[BoolArray, str]:
        if self.starts is None:
            return super().empty_rows()
        is_empty = self.starts == self.y
        n_lost = int(np.sum(is_empty & self.events))
        lost = f", and with them {counted(n_lost, 'event')}" if n_lost else ""
        return is_empty, f"no time at risk{lost}"

    def additive_columns(self) -> list[FloatArray]:
        return [self.y]

    def span(self, X: FloatArray, centred: bool, fixed: FixedEffects | None = None) -> Span:
        """Factorise the differences between rows that are compared, since the likelihood depends on nothing else.

        A row that is never at risk takes the values of one that is. With several blocks, each is shifted so that its
        first row equals that of the first block. A column that is constant within each then comes out constant.
        """
        blocks = self.risk_sets.blocks
        is_at_risk = blocks >= 0
        if not is_at_risk.any():
            return Span.of(np.zeros_like(X), self.weights, centred)
        first_row = X[np.argmax(is_at_risk)]
        compared = np.where(is_at_risk[:, None], X, first_row)
        if blocks.max() > 0:
            first_of_each_block = np.unique(blocks, return_index=True)[1]
            block_numbers = blocks - blocks.min()
            compared = (compared - compared[first_of_each_block[block_numbers]]) + first_row
        return Span.of(compared, self.weights, centred)

    def for_imputing(self) -> FloatArray:
        """Give the event, and Nelson and Aalen's cumulative hazard over the follow-up (White and Royston 2009)."""
        starts = np.full(len(self.y), -np.inf) if self.starts is None else self.starts
        hazards = np.zeros(len(self.y))
        for rows in pd.Series(self.strata).groupby(self.strata).indices.values():
            times, n_events = np.unique(self.y[rows][self.events[rows]], return_counts=True)
            n_at_risk = np.searchsorted(np.sort(starts[rows]), times) - np.searchsorted(np.sort(self.y[rows]), times)
            cumulative = np.append(0.0, np.cumsum(n_events / n_at_risk))
            at_start, at_stop = cumulative[np.searchsorted(times, [starts[rows], self.y[rows]], side="right")]
            hazards[rows] = at_stop - at_start
        return np.column_stack([self.events, hazards])

    def by_table(self) -> Self:
        strata = self.strata + len(self.strata_values) * self.sampling.table_of_row
        return replace(self, strata=strata, strata_values=np.tile(self.strata_values, (self.sampling.n_tables, 1)))

    def take(self, part: RowSelection) -> Self:
        rows = part.rows
        starts = None if self.starts is None else self.starts[rows]
        return replace(super().take(part), events=self.events[rows], starts=starts, strata=self.strata[rows])


def read_survival(observed: Observed) -> SurvivalResponse:
    """Read the columns of ``Surv()``: the start if there is one, the stop, and the event."""
    columns = columns_of(observed)
    if len(columns) not in (2, 3):
        raise InputError(
            f"The response {observed.name!r} has {counted(len(columns), 'column')}, but a Cox model needs the times "
            f"and the events. {_FORMS} If no time is censored, write Surv(time, time >= 0)."
        )
    *time_columns, event_column = columns
    times = _with_near_ties_merged(np.column_stack([_read_times(column) for column in time_columns]))
    starts = times[:, 0] if len(time_columns) == 2 else None
    if starts is not None:
        _check_order(times, time_columns)
    events = read_events(event_column, time_columns)
    if starts is not None and np.all((starts == times[:, 1])[events.occurred]):
        raise InputError(
            "Every event has the same start and stop, so no row is at risk of it. The start is the time of entry into "
            "the study. If all enter at 0, write Surv(time, event)."
        )
    strata_values, strata = _number_strata(observed)
    return SurvivalResponse(
        y=times[:, -1],
        events=events.occurred,
        starts=starts,
        strata=strata,
        strata_factors=observed.strata.factors,
        strata_values=strata_values,
        event_name=events.name,
        notes=events.notes,
        **observed.fields(),
    )


def _read_times(column: Column) -> FloatArray:
    if column.is_boolean:
        raise InputError(f"The time {column.label!r} is true or false, so it looks like the event. {_FORMS}")
    times = column.as_numbers()
    if times is None:
        raise InputError(
            f"The time {column.label!r} is no number ({listing(column.levels or (), 3)}). Convert it. For dates, "
            "subtract those of entry, as in (data['end'] - data['entry']).dt.days."
        )
    negatives = times[times < 0].tolist()
    if negatives:
        raise InputError(
            f"The time {column.label!r} is negative in {counted(len(negatives), 'row')} ({listing(negatives, 3)}). If "
            "those are codes for a missing value, set them to NaN. If they are real, add one constant to all the "
            "times, which changes no fit."
        )
    return times


def _with_near_ties_merged(times: FloatArray) -> FloatArray:
    """Give each run of times that differ only by rounding the first of them, since ties change the likelihood."""
    distinct, places = np.unique(times.ravel(), return_inverse=True)
    scale = min(distinct.mean(), _MOST_MEDIANS * np.median(distinct - distinct[0]))
    starts_a_run = np.diff(distinct, prepend=-np.inf) > np.maximum(_TIED * scale, _ROUNDING * distinct)
    merged = distinct[starts_a_run][np.cumsum(starts_a_run) - 1]
    return merged[places].reshape(times.shape)


def _check_order(times: FloatArray, columns: list[Column]) -> None:
    n_reversed = int(np.sum(times[:, 0] > times[:, 1]))
    if n_reversed:
        start, stop = columns
        raise InputError(
            f"The start {start.label!r} is after the stop {stop.label!r} in {counted(n_reversed, 'row')}. Write "
            f"Surv(start, stop, event) in that order. If {stop.label!r} is the time since the start, write "
            f"{start.written} + {stop.written} as the stop. Otherwise correct those rows, or leave them out."
        )


def _number_strata(observed: Observed) -> tuple[FloatArray, IntArray]:
    """Give the distinct combinations of the values of ``strata()``, and the number of each row's."""
    n_rows = len(observed.values[0])
    if not observed.strata.factors:
        return np.zeros((1, 0)), np.zeros(n_rows, dtype=np.intp)
    distinct, number_of_row = np.unique(np.column_stack(observed.strata.values), axis=0, return_inverse=True)
    return distinct.astype(float), number_of_row.ravel()
