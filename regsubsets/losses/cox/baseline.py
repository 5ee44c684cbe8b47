"""Cumulative hazards and their standard errors, as R's ``survfit`` gives them for a Cox model.

Each denominator of the partial likelihood adds its weight over its value to the hazard of its stratum. That is
Breslow's estimate under his rule for ties, and its analogue under Efron's.
"""

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.cox.covariance import Sandwich
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.shares import running_sums
from regsubsets.results.normal_theory import errors_of_combinations
from regsubsets.sampling.covariance import Covariance

#: A row whose gradient is shorter than this in the flat directions has no part in an infinite coefficient.
_ROUNDING = 1e-3


class Baseline:
    """The cumulative hazard of each stratum, for a row whose centred linear predictor is 0.

    Its arrays have a *step* for each moment, and then a step of zeros for any time before a stratum's first event.
    """

    def __init__(self, evaluation: Evaluation, centres: FloatArray) -> None:
        likelihood = evaluation.likelihood
        self.times = likelihood.risk_sets.times  #: of each moment
        self.strata = likelihood.risk_sets.strata  #: of each moment
        self._evaluation = evaluation
        self._centres = centres  #: the linear predictor that counts as 0, by stratum

        # The hazards may differ by more than floating point can hold, so they are summed as logarithms.
        log_denominators = evaluation.shares.greatest + np.log(evaluation.shares.totals)
        log_rises = np.log(likelihood.denominator_weights) - log_denominators
        new_strata = np.flatnonzero(np.diff(self.strata[likelihood.moments])) + 1
        log_hazards = np.concatenate([np.logaddexp.accumulate(rises) for rises in np.split(log_rises, new_strata)])
        log_earlier = np.roll(log_hazards, 1)
        log_earlier[[0, *new_strata]] = -np.inf
        own = np.exp(log_rises - log_hazards)  # the share of each rise in the hazard so far
        earlier = np.exp(log_earlier - log_hazards)
        variances = running_sums(own**2 / likelihood.denominator_weights, earlier**2)
        means = running_sums(own[:, None] * evaluation.means, earlier)

        lasts = np.append(likelihood.first_denominators[1:], len(own)) - 1
        self._log_rises = log_rises
        self._log_hazards = np.append(log_hazards[lasts], -np.inf)
        self._variances = np.append(variances[lasts], 0.0)  #: of those logarithms, at known coefficients
        self._means = np.vstack([means[lasts], np.zeros(means.shape[1])])  #: of the columns, weighted by the rises

    def moments_of(self, stratum: int) -> slice:
        """Give the moments of one stratum."""
        return slice(*np.searchsorted(self.strata, [stratum, stratum + 1]))

    def steps(self, strata: IntArray, times: FloatArray) -> IntArray:
        """Find the last moment of each stratum that is not after each time. The two arrays are broadcast."""
        # As in RiskSets, a stratum and a time make one whole number that sorts by both.
        distinct = np.unique(self.times)
        per_stratum = len(distinct) + 1
        moment_keys = self.strata * per_stratum + np.searchsorted(distinct, self.times, side="right")
        keys = strata.astype(np.int64) * per_stratum + np.searchsorted(distinct, times, side="right")
        last = np.searchsorted(moment_keys, keys, side="right") - 1
        return np.where((last >= 0) & (self.strata[last] == strata), last, len(self.times))

    def cumulative_hazards(self, linear: FloatArray, strata: IntArray, times: FloatArray) -> FloatArray:
        """Give the cumulative hazards at some linear predictors, which are not centred. The arrays are broadcast."""
        logarithms = self._log_hazards[self.steps(strata, times)]
        with np.errstate(over="ignore"):
            hazards = np.exp(logarithms + (linear - self._centres[strata]))
        return np.where(np.isnan(times), np.nan, hazards)

    def relative_errors(self, centred: FloatArray, covariance: Covariance, steps: IntArray) -> FloatArray:
        """Give the standard errors of the cumulative hazards of some centred rows, as shares of those hazards.

        The variance has a part from the baseline's own steps, and a part from the coefficients by the delta method.
        """
        gradients = centred - self._means[steps]
        standardised = gradients @ covariance.to_params
        is_unseen = np.linalg.norm(standardised @ covariance.unseen, axis=1) > _ROUNDING
        variances = self._variances[steps] + errors_of_combinations(standardised, covariance.variance) ** 2
        errors = np.where(is_unseen, np.nan, np.sqrt(variances))
        return np.where(steps < len(self.times), errors, 0.0)

    def robust_relative_errors(self, centred: FloatArray, sandwich: Sandwich, steps: IntArray) -> FloatArray:
        """Do the same by a sandwich, for the baseline's own steps too. Each step takes a pass over the rows."""
        moments = self._evaluation.likelihood.moments
        gradients = np.column_stack([np.ones(len(steps)), centred - self._means[steps]])
        errors = np.zeros(len(steps))
        for step in np.unique(steps[steps < len(self.times)]):
            stratum = self.strata[step]
            is_so_far = (moments <= step) & (self.strata[moments] == stratum)
            shares_of_rises = np.exp(np.where(is_so_far, self._log_rises - self._log_hazards[step], -np.inf))
            covariance = sandwich.with_log_hazard(stratum, self._evaluation.influences_on(shares_of_rises))
            errors[steps == step] = covariance.standard_errors(gradients[steps == step])
        return errors
