"""The effects of the groups at one fit, and the predictions that use them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.groups import UNKNOWN_GROUP
from regsubsets.fitted.record import FittedModel, LinkPrediction, nan_unless
from regsubsets.fitted.specification import Rows
from regsubsets.losses.intercepts.columns import factorise_groups
from regsubsets.losses.intercepts.laplace import Mode
from regsubsets.sampling.groups import Groups

#: The most numbers in the right sides of one solution.
_MOST_NUMBERS = 5_000_000


class GroupEffects:
    """The *codes* of some rows have a row for each intercept, with each one's group or ``UNKNOWN_GROUP``."""

    def __init__(
        self, intercepts: Sequence[Groups], exog: FloatArray, mode: Mode, ratios: FloatArray, unit: float, scale: float
    ) -> None:
        """``ratios`` are the fitter's variances. ``unit`` takes its effects to the data's, and ``scale`` those."""
        self.intercepts = intercepts
        self.variances = scale * ratios
        self.fitted_codes = np.array([groups.codes for groups in intercepts])
        self.effects = [unit * ratio * mode.effects.pulls[factor] + 0.0 for factor, ratio in enumerate(ratios)]
        self._ratios = ratios
        self._scale = scale
        self._weights = mode.rows.curvatures
        self._fitted_variances = mode.system.spread().variances
        pulls = mode.system.solve(exog.T * self._weights).pulls
        #: By intercept, how far each group's effect falls as each coefficient rises.
        self._falls = [ratio * pulls[factor].T for factor, ratio in enumerate(ratios)]

    def totals(self, codes: IntArray) -> FloatArray:
        """Give the sum of each row's effects. That of an unknown group is 0."""
        return _sum_of_known(self.effects, codes)

    def prediction(self, record: FittedModel, rows: Rows, codes: IntArray) -> LinkPrediction:
        """Predict the means of some rows in their groups.

        The error has three parts: that of the coefficients, less what the known groups' effects make up for; that of
        those effects; and the whole variance of any unknown group.
        """
        centres = record.specification.on_link_scale(record.params, rows) + self.totals(codes)
        is_predicted = ~np.isnan(centres)
        codes = codes[:, is_predicted]
        contrasts = rows.exog[is_predicted] - _sum_of_known(self._falls, codes)
        is_unknown = codes == UNKNOWN_GROUP
        variances = record.covariance.standard_errors(contrasts) ** 2
        variances += self._scale * self._variances_of_known(codes) + self.variances @ is_unknown

        errors = nan_unless(is_predicted, np.sqrt(variances))
        df = nan_unless(is_predicted, record.covariance.degrees_of_freedom(rows.exog[is_predicted]))
        return LinkPrediction(record.specification.link, centres, errors, df, rows.labels)

    def _variances_of_known(self, codes: IntArray) -> FloatArray:
        """Give the variance of the sum of the known effects. The fit has that of any combination in its own rows."""
        combinations, of_rows = np.unique(codes, axis=1, return_inverse=True)
        fitted = pd.Series(self._fitted_variances, pd.MultiIndex.from_arrays(self.fitted_codes))
        fitted = fitted[~fitted.index.duplicated()]
        variances = fitted.reindex(pd.MultiIndex.from_arrays(combinations)).to_numpy(copy=True)
        variances[np.all(combinations == UNKNOWN_GROUP, axis=0)] = 0.0
        others = np.flatnonzero(np.isnan(variances))
        if len(others):
            variances[others] = self._solve_for(combinations[:, others])
        return variances[of_rows.ravel()]

    def _solve_for(self, codes: IntArray) -> FloatArray:
        """Work those variances out from the sparse matrix over all the groups."""
        fitted = self._scaled_indicators(self.fitted_codes)
        n_groups = fitted.shape[0]
        factorised = factorise_groups(fitted, self._weights)
        wanted = self._scaled_indicators(codes)
        at_once = max(_MOST_NUMBERS // n_groups, 1)
        variances = []
        for first in range(0, codes.shape[1], at_once):
            sides = wanted[:, first : first + at_once].toarray()
            variances.append(np.sum(sides * factorised.solve(sides), axis=0))
        return np.concatenate(variances)

    def _scaled_indicators(self, codes: IntArray) -> sparse.csc_array:
        """Give a column for each row, with the standard deviation in the place of each of its known groups."""
        blocks = []
        for own, effects, ratio in zip(codes, self.effects, self._ratios, strict=True):
            known = np.flatnonzero(own != UNKNOWN_GROUP)
            values = np.full(len(known), np.sqrt(ratio))
            blocks.append(sparse.csc_array((values, (own[known], known)), shape=(len(effects), len(own))))
        return sparse.csc_array(sparse.vstack(blocks))


def _sum_of_known(by_group: Sequence[FloatArray], codes: IntArray) -> FloatArray:
    total = np.zeros((codes.shape[1], *by_group[0].shape[1:]))
    for values, own in zip(by_group, codes, strict=True):
        is_known = own != UNKNOWN_GROUP
        total[is_known] += values[own[is_known]]
    return total
