"""The partial likelihood of Cox (1972), with the ties of Breslow (1974) or of Efron (1977), and weights as in R.

A row's *risk* is its weight times the exponential of its linear predictor. The log-likelihood is the weighted sum of
the events' predictors, less a weighted sum of the logarithms of some *denominators*. Each denominator sums the risks of
the rows at risk at one moment. Under Breslow's rule a moment has one denominator, which weighs as much as its events.
Under Efron's, its d events have d denominators of equal weight, which count the events' own risks at d/d, (d - 1)/d,
..., 1/d.

The methods here take plain sums of the risks, which are quick, and serve many predictors at once. They lose digits
where the risks differ hugely. ``evaluation.py`` keeps them, and gives every number that is reported of a chosen model.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.losses.cox.response import SurvivalResponse

TIES = ("efron", "breslow")
#: The likelihood ignores a constant in the predictor. Giving the greatest this value leaves the others most room.
_GREATEST_PREDICTOR = 300.0
#: A smaller denominator has lost digits to underflow.
_LEAST_DENOMINATOR = 1e-280


class Expansion(NamedTuple):
    """The likelihood at a linear predictor. With several predictors, each array has a column for each."""

    deviance: FloatArray  #: infinite where the predictors differ by more than floating point can hold
    risks: FloatArray  #: by row
    denominators: FloatArray


class PartialLikelihood:
    """Its *deviance* is -2 log L less ``least``, which no predictor can get below."""

    def __init__(self, response: SurvivalResponse, ties: str) -> None:
        risk_sets = response.risk_sets
        self.risk_sets = risk_sets
        self.weights = response.row_weights
        self.event_weights = np.where(response.events, self.weights, 0.0)
        self.is_at_risk = risk_sets.first < risk_sets.end

        n_tied = np.bincount(risk_sets.moment_of_event, minlength=risk_sets.n_moments)
        #: The weight of the events at each moment.
        self.moment_weights = np.bincount(risk_sets.moment_of_event, self.weights[response.events], len(n_tied))
        n_denominators = n_tied if ties == "efron" else np.ones_like(n_tied)
        #: By denominator: its moment, the fraction of that moment's events that it counts, and its weight.
        self.moments = np.repeat(np.arange(len(n_tied)), n_denominators)
        self.first_denominators = np.cumsum(n_denominators) - n_denominators  #: of each moment
        n_left = np.cumsum(n_denominators)[self.moments] - np.arange(len(self.moments))
        self.fractions = n_left / n_denominators[self.moments]
        self.denominator_weights = (self.moment_weights / n_denominators)[self.moments]
        self.sets = risk_sets.mixtures(self.moments, self.fractions)

        # The likelihood is greatest if the events of each moment have equal risks, and nothing else at risk has any.
        self.least_logarithms = np.log(self.fractions * self.moment_weights[self.moments])
        self.least = 2 * float(self.denominator_weights @ self.least_logarithms)

    @classmethod
    def of(cls, response: SurvivalResponse, ties: str) -> "PartialLikelihood":
        """Make it just once for a response, since the checks after selection score the same rows again and again."""
        if ties not in response.likelihoods:
            response.likelihoods[ties] = cls(response, ties)
        return cast(PartialLikelihood, response.likelihoods[ties])

    def _shifted(self, linear: FloatArray) -> FloatArray:
        """Shift each predictor to its place. A row that is never at risk counts for nothing, and must not overflow."""
        is_at_risk = along_rows(self.is_at_risk, linear)
        greatest = np.max(linear, axis=0, where=is_at_risk, initial=-np.inf)
        return np.minimum(linear - greatest, 0.0)

    def expand(self, linear: FloatArray) -> Expansion:
        """Give the deviance at a linear predictor, or at each column of a matrix of them."""
        shifted = self._shifted(linear)
        risks = np.exp(shifted + _GREATEST_PREDICTOR)
        risks *= along_rows(self.weights, risks)
        denominators = self.sets.sums(risks)
        has_underflowed = denominators.min(axis=0, initial=np.inf) < _LEAST_DENOMINATOR
        np.maximum(denominators, _LEAST_DENOMINATOR, out=denominators)
        logarithms = np.log(denominators) - _GREATEST_PREDICTOR
        deviance = 2 * (self.denominator_weights @ logarithms - self.event_weights @ shifted) - self.least
        return Expansion(np.where(has_underflowed, np.inf, deviance), risks, denominators)

    def expected_events(self, risks: FloatArray, denominators: FloatArray) -> FloatArray:
        """Give each row's weighted events, as the fit expects them: its risk times its cumulative baseline hazard."""
        hazards = along_rows(self.denominator_weights, denominators) / denominators
        return risks * self.sets.sums_by_row(hazards)

    def means(self, values: FloatArray, risks: FloatArray, denominators: FloatArray) -> FloatArray:
        """Average each column of values over the rows of each denominator, weighted by their risks.

        The risks and the denominators are those of one predictor, or else have a column for each column of values.
        """
        means = self.sets.sums(values * along_rows(risks, values))
        means /= along_rows(denominators, means)
        return means

    def information(
        self, X: FloatArray, risks: FloatArray, denominators: FloatArray, expected_events: FloatArray
    ) -> FloatArray:
        """Give minus the Hessian of log L at one predictor: the weighted sum of X's covariances in the denominators."""
        weighted_rows = X * np.sqrt(expected_events)[:, None]
        weighted_means = self.sets.sums(X * risks[:, None])
        weighted_means *= (np.sqrt(self.denominator_weights) / denominators)[:, None]
        return weighted_rows.T @ weighted_rows - weighted_means.T @ weighted_means


def along_rows(values: Any, other: FloatArray) -> Any:
    """Make a vector a column if the other array is a matrix, so that the two combine row by row."""
    return values[:, None] if values.ndim < other.ndim else values
