"""The criteria that only least squares has.

Each function takes the ``LeastSquares`` loss; k, the number of coefficients of each model with its intercept; and df,
its effective degrees of freedom, which on independent rows are k too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.engine.criteria import Criteria, Criterion, Mark, Penalty

#: The full model has Cp = k exactly. This share keeps rounding error from putting it above.
_CP_TOLERANCE = 1e-9


def _df_resid(loss: Any, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give the residual degrees of freedom, or NaN where there are none."""
    nobs = loss.design.sampling.nobs
    return np.where(np.maximum(k, df) < nobs, nobs - df, np.nan)


def _rsquared(loss: Any, rss: FloatArray, k: FloatArray, df: FloatArray) -> FloatArray:
    return np.asarray(1 - rss / loss.total)


def _adjusted_rsquared(loss: Any, rss: FloatArray, k: FloatArray, df: FloatArray) -> FloatArray:
    df_of_intercept = (
        loss.span.intercept if loss.counting.effective_df is None else loss.counting.effective_df.of_intercept
    )
    df_total = loss.design.sampling.nobs - df_of_intercept
    return np.asarray(1 - rss / loss.total * df_total / _df_resid(loss, k, df))


def _adjusted_rsquared_penalty(loss: Any, k: FloatArray, df: FloatArray) -> Penalty:
    """Rank by the residual mean square, since adjusted R² is largest where that is smallest."""
    df_resid = _df_resid(loss, k, df)
    is_defined = df_resid > 0
    return Penalty(np.where(is_defined, 1 / df_resid, 1.0), np.where(is_defined, 0.0, np.inf))


def _cp(loss: Any, rss: FloatArray, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give the Cp of Mallows (1973)."""
    sampling = loss.design.sampling
    return np.asarray(rss / sampling.n_tables / loss.sigma2 - (sampling.nobs - 2 * df))


def _cp_penalty(loss: Any, k: FloatArray, df: FloatArray) -> Penalty:
    """Rank by ``rss + 2 df sigma2``, which is ``sigma2 * (Cp + n)``."""
    return Penalty(np.ones_like(df), 2 * df * loss.sigma2 * loss.design.sampling.n_tables)


def _cp_of_smallest_adequate(table: pd.DataFrame, intercept: bool, make_loss: Callable[[], Any]) -> pd.Series:
    """Give the Cp of the smallest listed models that have Cp <= k, and NaN for all the others."""
    k = table["effective_df"] if "effective_df" in table else table["size"] + intercept
    is_adequate = table["cp"] <= k * (1 + _CP_TOLERANCE)
    smallest_size = table["size"][is_adequate].min()
    return table["cp"].where(is_adequate & (table["size"] == smallest_size))


def _press(table: pd.DataFrame, intercept: bool, make_loss: Callable[[], Any]) -> pd.Series:
    return make_loss().press(table["terms"])


_NO_CP = Note(
    "{Cp} needs an error variance, and the full model gives none: it has no residual degrees of freedom, or fits "
    "perfectly."
).with_advice("Pass sigma2=, or use another criterion.")

CRITERIA = Criteria.besides_usual(
    rsquared=Criterion(Note("{R_squared}"), sign=-1, value=_rsquared),
    rsquared_adj=Criterion(
        Note("Adj. {R_squared}"), sign=-1, value=_adjusted_rsquared, penalty=_adjusted_rsquared_penalty
    ),
    cp=Criterion(Note("{Cp}"), value=_cp, penalty=_cp_penalty, undefined=_NO_CP),
    cp_le_k=Criterion(
        Note("{Cp_le_k}"),
        undefined=Note('No listed model has {Cp_le_k}. Raise max_size, or use "cp".'),
        mark=Mark("cp", "+", Note("the smallest model with {Cp_le_k}")),
        merits=_cp_of_smallest_adequate,
    ),
    press=Criterion("PRESS", merits=_press),
)
