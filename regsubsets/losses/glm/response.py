"""The response of a generalised linear model, and what its weights mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.observations import CountedRows, Observations, Rows
from regsubsets.design.response import Response
from regsubsets.engine.span import Span

#: Weights that are no counts should have a mean of 1. Within this factor of it, they change no criterion much.
_MEAN_WEIGHT_LEEWAY = 1.25
#: Counts of equal observations seldom have a higher mean than this, and sampling weights usually do.
_LARGE_COUNTS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class GLMResponse(Response):
    """``y`` is on the scale of the mean. A weight multiplies its row's log-likelihood.

    So whole-number weights count equal observations, and everything that deals out observations follows them.
    """

    @property
    def prior_weights(self) -> FloatArray:
        """What multiplies each row's unit deviance."""
        return self.row_weights

    @cached_property
    def weights_are_counts(self) -> bool:
        """Whether some rows stand for several observations."""
        weights = self.weights
        return weights is not None and not np.any(weights % 1) and bool(1 < weights.max() < 2**53 / len(weights))

    @property
    def has_fractional_weights(self) -> bool:
        """Whether the weights differ from row to row and count nothing, as sampling weights do."""
        return self.weights is not None and not self.weights_are_counts and bool(np.ptp(self.weights) > 0)

    @property
    def counts(self) -> FloatArray:
        """The observations that each row stands for."""
        return self.row_weights if self.weights_are_counts else np.ones(len(self.y))

    @property
    def strata(self) -> IntArray:
        """Labels of the rows, of each of which every fold and part should get its share."""
        return np.zeros(len(self.y), dtype=np.intp)

    @property
    def observations(self) -> Observations:
        if self.weights_are_counts:
            return CountedRows(self.counts.astype(np.int64), self.strata)
        return Rows(self.strata)

    def is_constant(self, span: Span) -> bool:
        equal_offsets = self.offset is None or np.ptp(self.offset) == 0
        return bool(np.ptp(self.y) == 0 and (equal_offsets or self.y[0] == 0))

    def remarks(self, span: Span) -> list[str]:
        if self.weights is None or np.all(self.weights == 1):
            return []
        mean = float(self.weights.mean())
        cure = 'divide them by their mean, and take the standard errors of cov_type="HC0"'
        if self.weights_are_counts:
            taken = f"weights are taken as counts, so the rows stand for {int(self.weights.sum()):,} observations."
            of_n = "As in R, the n of BIC and AICc is still the number of rows."
            if mean < _LARGE_COUNTS:
                return [f"The {taken} {of_n} If they are sampling weights, {cure}."]
            return [
                f"Warning: the {taken} {of_n} If they are sampling weights, they make every term look useful: {cure}."
            ]
        if 1 / _MEAN_WEIGHT_LEEWAY < mean < _MEAN_WEIGHT_LEEWAY:
            return [
                "The weights are no counts, so the criteria and the classical tests are approximate; "
                'the standard errors of cov_type="HC0" allow for them.'
            ]
        effect = "terms look more useful than they are" if mean > 1 else "terms look less useful than they are"
        return [
            f"Warning: the weights have a mean of {mean:,.4g}, and the likelihood takes each row as that many "
            f"observations, so {effect}. If they are sampling weights, {cure}."
        ]
