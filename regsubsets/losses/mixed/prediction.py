"""The effects of the groups in a mixed model's prediction."""

from typing import Any

import numpy as np
import pandas as pd

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.groups import UNKNOWN_GROUP
from regsubsets.fitted.record import LinkPrediction, nan_unless
from regsubsets.fitted.specification import Rows


def of_known(by_group: FloatArray, codes: IntArray, otherwise: float = 0.0) -> FloatArray:
    """Give each row the value of its group, if the fit has seen that."""
    return np.where(codes == UNKNOWN_GROUP, otherwise, by_group[codes])


def in_own_groups(results: Any, rows: Rows, codes: IntArray) -> LinkPrediction:
    """Predict the means of some rows in their groups, with the errors of Henderson's equations.

    A known group's effect makes up for a share of the coefficients' error at the group's mean row, and has an error of
    its own. A new group has the whole variance of the groups.
    """
    model = results.model
    record = results.record
    sizes_in_ratio = model.group_sizes * results.cov_re_unscaled.item()
    shrinkage = sizes_in_ratio / (1 + sizes_in_ratio)
    group_variance = results.cov_re.item()
    mean_rows = pd.DataFrame(model.exog).groupby(model.codes).mean().to_numpy()

    centres = record.specification.on_link_scale(record.params, rows)
    centres = centres + of_known(results.random_intercepts.to_numpy(), codes)
    is_predicted = ~np.isnan(centres)
    exog = rows.exog[is_predicted]
    codes = codes[is_predicted]
    contrasts = exog - of_known(shrinkage, codes)[:, None] * mean_rows[codes]
    variances = record.covariance.standard_errors(contrasts) ** 2
    variances += of_known(group_variance * (1 - shrinkage), codes, otherwise=group_variance)

    errors = nan_unless(is_predicted, np.sqrt(variances))
    df = nan_unless(is_predicted, record.covariance.degrees_of_freedom(exog))
    return LinkPrediction(record.specification.link, centres, errors, df, rows.labels)
