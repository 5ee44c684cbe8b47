"""The response of a generalised linear model, and what its weights mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.observations import CountedRows, Observations, Rows
from regsubsets.design.response import Response
from regsubsets.engine.span import Span

#: Weights that are no counts should have a mean of 1. Within this factor of it, they change no criterion much.
_MEAN_WEIGHT_LEEWAY = 1.25
#: Counts of equal observations seldom have a higher mean than this, and sampling weights usually do.
_LARGE_COUNTS = 100
#: Floating point holds every whole number up to this one exactly.
_LARGEST_EXACT_COUNT = 2**53
_CURE_FOR_SAMPLING_WEIGHTS = 'divide them by their mean, and take the standard errors of cov_type="HC0"'


@dataclass(frozen=True, eq=False, kw_only=True)
class GLMResponse(Response):
    """``y`` is on the scale of the mean. A weight multiplies its row's log-likelihood.

    So whole-number weights count equal observations, and everything that deals out observations follows them.
    ``prior_weights`` multiply the unit deviances.
    """

    @cached_property
    def weights_are_counts(self) -> bool:
        """Whether some rows stand for several observations."""
        weights = self.weights
        if weights is None or np.any(weights % 1):
            return False
        largest_summable = _LARGEST_EXACT_COUNT / len(weights)
        return bool(1 < weights.max() < largest_summable)

    @property
    def has_fractional_weights(self) -> bool:
        """Whether the weights differ from row to row and count nothing, as sampling weights do."""
        return self.weights is not None and not self.weights_are_counts and bool(np.ptp(self.weights) > 0)

    @property
    def counts(self) -> FloatArray:
        """The observations that each row stands for."""
        return self.row_weights if self.weights_are_counts else np.ones(len(self.y))

    @property
    def effective_size(self) -> float:
        return float(self.prior_weights.sum()) if self.weights_are_counts else super().effective_size

    @property
    def strata(self) -> IntArray:
        """Labels of the rows, of each of which every fold and part should get its share."""
        return np.zeros(len(self.y), dtype=np.intp)

    @property
    def ungrouped_observations(self) -> Observations:
        if self.weights_are_counts:
            return CountedRows(self.counts.astype(np.int64), self.strata)
        return Rows(self.strata)

    def is_constant(self, span: Span) -> bool:
        if np.ptp(self.y) != 0:
            return False
        # Equal responses at unequal offsets are unequal rates, unless they are all 0.
        has_equal_offsets = self.offset is None or np.ptp(self.offset) == 0
        return bool(has_equal_offsets or self.y[0] == 0)

    def remarks(self, span: Span) -> list[Note]:
        if self.weights is None or np.all(self.weights == 1):
            return []
        if self.weights_are_counts:
            return [_note_on_counts(self.weights)]
        return [_note_on_fractional_weights(self.weights)]


def _note_on_counts(weights: FloatArray) -> Note:
    """Say that whole-number weights count observations, and warn if they look like sampling weights."""
    meaning = Note(
        "weights are taken as counts, so the rows stand for {total:,} observations. As in R, the n of BIC and AICc is "
        "still the number of rows.",
        total=int(weights.sum()),
    )
    cure = _CURE_FOR_SAMPLING_WEIGHTS
    if weights.mean() < _LARGE_COUNTS:
        return Note("The {meaning} If they are sampling weights, {cure}.", meaning=meaning, cure=cure)
    return warning(
        "the {meaning} If they are sampling weights, they make every term look useful: {cure}.",
        meaning=meaning,
        cure=cure,
    )


def _note_on_fractional_weights(weights: FloatArray) -> Note:
    """Say what weights that count nothing do to the tests, and warn if their mean is far from 1."""
    mean = float(weights.mean())
    if 1 / _MEAN_WEIGHT_LEEWAY < mean < _MEAN_WEIGHT_LEEWAY:
        return Note(
            "The weights are no counts, so the criteria and the classical tests are approximate; "
            'the standard errors of cov_type="HC0" allow for them.'
        )
    return warning(
        "the weights have a mean of {mean:,.4g}, and the likelihood takes each row as that many observations, so "
        "terms look {more_or_less} useful than they are. If they are sampling weights, {cure}.",
        mean=mean,
        more_or_less="more" if mean > 1 else "less",
        cure=_CURE_FOR_SAMPLING_WEIGHTS,
    )
