"""Whether a model is adequate: beside the full model, and beside the pure error."""

import math

import numpy as np
import pandas as pd

from regsubsets.design.design import Design
from regsubsets.engine.loss import f_test
from regsubsets.lad.loss import LeastAbsolute
from regsubsets.lad.tau import drop_test
from regsubsets.procedures.fitted import require_error_variance
from regsubsets.procedures.listing import ListedResults
from regsubsets.report.summary import Content
from regsubsets.report.table import Table
from regsubsets.results.base import common_fields, stored


@stored
class AdequacyResults(ListedResults):
    """Tests of each listed model.

    Attributes
    ----------
    models : DataFrame
        ``size``, ``rank`` and ``terms``; ``df``, ``statistic`` and ``pvalue`` of the test against the
        full model; and ``lack_of_fit`` (an F statistic) with ``lack_of_fit_pvalue``.
    df_pure_error : int
        The number of rows that repeat an earlier row in every candidate column.
    """

    df_pure_error: int

    def _content(self, max_rows: int) -> Content:
        test = "F" if self.loss == "ols" else "McKean-Schrader"
        notes = [
            f"The statistic is the {test} test against the full model. "
            "The p-values ignore the selection, which favours the listed models."
        ]
        models = self.models
        if self.loss == "lad":
            notes.append(
                "There is no lack-of-fit test for LAD: its large-sample theory fails with a few rows in each cell."
            )
        elif self.df_pure_error == 0:
            notes.append("No rows are replicated, so there is no lack-of-fit test.")
        else:
            notes.append(
                f"Lack of fit is tested against the pure error of replicated rows, on {self.df_pure_error:,} "
                "degrees of freedom."
            )
        table = (
            models.drop(columns=["lack_of_fit", "lack_of_fit_pvalue"]) if models["lack_of_fit"].isna().all() else models
        )
        return Content("Adequacy of the listed models", self._facts(), [Table.of(table)], notes)


def _pure_error(design: Design) -> tuple[float, int]:
    """Give the sum of squares within groups of equal rows, and its degrees of freedom."""
    # Rounded, because a transform such as poly() need not map equal rows to equal bits.
    spread = np.ptp(design.X, axis=0)
    rounded = np.round((design.X - design.X[0]) / np.where(spread > 0, spread, 1), 11) + 0.0
    groups = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
    weights = design.row_weights
    means = np.bincount(groups, weights * design.y) / np.bincount(groups, weights)
    return float(weights @ (design.y - means[groups]) ** 2), design.nobs - len(means)


def adequacy(design: Design, models: pd.DataFrame) -> AdequacyResults:
    """Test a list of models."""
    require_error_variance(design, "adequacy()")
    data, (pure, df_pure) = design.reduction, _pure_error(design)
    dfs = (data.rank - models["size"]).tolist()
    lack = [(math.nan, math.nan)] * len(models)
    if design.loss == "lad":
        loss, full = LeastAbsolute(design), design.space.full
        pairs = zip(models["sae"], dfs, strict=True)
        tests = [
            drop_test(sae, loss.value(full), loss.tau(full)[0], df) if df else (math.nan, math.nan) for sae, df in pairs
        ]
    else:
        pairs = zip(models["rss"], dfs, strict=True)
        tests = [f_test(rss, data.full_rss, df, data.df_resid) for rss, df in pairs]
        lack = [
            f_test(rss, pure, df + data.df_resid - df_pure, df_pure) for rss, df in zip(models["rss"], dfs, strict=True)
        ]
    (statistic, log_p), (lack_statistic, lack_log_p) = np.array(tests).T, np.array(lack).T
    table = models[["size", "rank", "terms"]].assign(
        df=dfs,
        statistic=statistic,
        pvalue=np.exp(log_p),
        lack_of_fit=lack_statistic,
        lack_of_fit_pvalue=np.exp(lack_log_p),
    )
    return AdequacyResults(**common_fields(design), models=table, candidates=design.listed, df_pure_error=df_pure)
