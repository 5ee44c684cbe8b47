"""How near the apparent, the corrected and the held-out scores of a selection are to its scores on new data.

python -m benchmarks.optimism [CASE [RUNS]], where the case is a number from 0. The scores on new data are computed
here, from the chosen model's coefficients.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from sklearn.metrics import brier_score_loss, r2_score, roc_auc_score

from benchmarks.common import show
from regsubsets import SubsetSearch

DRAWS = 20
NEW_ROWS = 20_000
#: The concordance compares every pair of so many new rows.
ROWS_IN_PAIRS = 2_000
CORRELATION = 0.3
N_ACTIVE = 3


class Case(NamedTuple):
    """A way to make data."""

    loss: str
    n_rows: int
    n_terms: int
    effect: float  #: the coefficient of each of the first three terms; the others have none
    runs: int
    intercept: float = 0.0
    select: Any = "aic"


def five_forward_steps(search):
    return search.fit(method="forward", max_size=5).best(size=5)


CASES = [
    Case("ols", 200, 10, 0.4, runs=200),
    Case("logistic", 300, 8, 0.5, runs=100, intercept=-1.0),
    Case("cox", 200, 6, 0.4, runs=100),
    Case("ols", 40, 15, 0.4, runs=200),
    Case("ols", 100, 15, 0.0, runs=200),
    Case("logistic", 100, 8, 0.5, runs=100, intercept=-2.0),
    Case("logistic", 100, 8, 0.0, runs=100, intercept=-1.0),
    Case("ols", 50, 100, 0.4, runs=100, select=five_forward_steps),
]


def sample(case, n_rows, rng):
    """Give a response, and normal predictors that have equal correlations."""
    shared = rng.standard_normal((n_rows, 1))
    X = np.sqrt(1 - CORRELATION) * rng.standard_normal((n_rows, case.n_terms)) + np.sqrt(CORRELATION) * shared
    linear = case.intercept + case.effect * X[:, :N_ACTIVE].sum(axis=1)
    X = pd.DataFrame(X).add_prefix("x")
    if case.loss == "ols":
        return linear + rng.standard_normal(n_rows), X
    if case.loss == "logistic":
        return 1.0 * (rng.random(n_rows) < expit(linear)), X
    times = rng.exponential(np.exp(-linear))
    censoring = rng.exponential(2.0, n_rows)
    return np.column_stack([np.minimum(times, censoring), times < censoring]), X


def scores_on_new_rows(case, params, y, X):
    """Score a model by scikit-learn and statsmodels. One with no terms has no slope."""
    linear = X.assign(Intercept=1.0)[params.index].to_numpy() @ params.to_numpy()
    has_terms = np.ptp(linear) > 0
    if case.loss == "ols":
        slope = np.polyfit(linear, y, deg=1)[0] if has_terms else np.nan
        return {"rsquared": r2_score(y, linear), "calibration_slope": slope}
    if case.loss == "logistic":
        slope = sm.Logit(y, sm.add_constant(linear)).fit(disp=False).params[1] if has_terms else np.nan
        brier = brier_score_loss(y, expit(linear))
        return {"auc": roc_auc_score(y, linear), "brier": brier, "calibration_slope": slope}

    times, events = y[:ROWS_IN_PAIRS].T
    linear = linear[:ROWS_IN_PAIRS]
    is_compared = (times[:, None] < times) & (events[:, None] == 1)
    concordance = (1 + np.sign(linear[:, None] - linear)[is_compared].mean()) / 2
    slope = sm.PHReg(times, linear[:, None], events).fit().params[0] if has_terms else np.nan
    return {"concordance": concordance, "calibration_slope": slope}


def one_run(case, run):
    """Give a row for each score, with its value on new data and its three estimates."""
    rng = np.random.default_rng(run)
    search = SubsetSearch(*sample(case, case.n_rows, rng), loss=case.loss)
    draws = search.bootstrap(case.select, draws=DRAWS, seed=rng, progress=False)
    folds = search.cross_validate(case.select, seed=rng, progress=False)
    on_new_rows = scores_on_new_rows(case, draws.stability["selected"], *sample(case, NEW_ROWS, rng))
    estimates = draws.scores[["apparent", "corrected"]].join(folds.scores["held_out"])
    return estimates.assign(new=pd.Series(on_new_rows)).dropna()


def report(case):
    """Print the means, with the standard errors of their differences from the mean on new data."""
    runs = pd.concat([one_run(case, run) for run in range(case.runs)])
    for score, table in runs.groupby("score", sort=False):
        means = table.mean()
        errors = table.sub(table["new"], axis=0).sem()
        estimates = [f"{means[name]:.3f} ({errors[name]:.3f})" for name in ("corrected", "held_out")]
        size = f"{case.n_rows} × {case.n_terms}"
        show(case.loss, size, case.effect, score, f"{means['new']:.3f}", f"{means['apparent']:.3f}", *estimates)


def main(arguments):
    cases = [CASES[int(arguments[0])]] if arguments else CASES
    show("loss", "rows × terms", "effect", "score", "new data", "apparent", "corrected", "held out", header=True)
    for case in cases:
        report(case._replace(runs=int(arguments[1])) if arguments[1:] else case)


if __name__ == "__main__":
    main(sys.argv[1:])
