"""Tests of whether a model is adequate: against the full model, and against the pure error of replicated rows."""

import math

import numpy as np
import pandas as pd

from regsubsets._notes import Note
from regsubsets._typing import IntArray
from regsubsets.design.design import Design
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.losses import loss_of, require_least_squares
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.base import ListedResults
from regsubsets.procedures.independence import note_on_tests
from regsubsets.procedures.model_table import losses_in
from regsubsets.report.table import Content
from regsubsets.results.base import stored

#: Two rows are replicates if they agree to this many decimals, in units of each column's range. Exact equality would
#: be too strict, because a transform such as poly() need not map equal values to equal bits.
_REPLICATE_DECIMALS = 11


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
        models = self.models
        if models["lack_of_fit"].isna().all():
            models = models.drop(columns=["lack_of_fit", "lack_of_fit_pvalue"])
        on_the_test = Note(
            "The statistic is {test}, and tests each model against the full one. "
            "The {p_value}s ignore the selection, which favours the listed models.",
            test=self._test_label,
        )
        notes = [on_the_test, self._note_on_lack_of_fit()]
        return Content("Adequacy of the listed models", self._basic_facts, [self._table(models)], notes)

    def _note_on_lack_of_fit(self) -> Note:
        why_there_is_no_test = self._loss_class.wording.no_lack_of_fit
        if why_there_is_no_test is not None:
            return why_there_is_no_test
        if self.df_pure_error == 0:
            return Note("No rows are replicated, so there is no lack-of-fit test.")
        if self.models["lack_of_fit"].isna().all():
            return Note("There is no lack-of-fit test: it needs independent rows, and a model that may lack a term.")
        return Note(
            "Lack of fit is tested against the pure error of replicated rows, on {df:,} degrees of freedom.",
            df=self.df_pure_error,
        )


def adequacy(design: Design, models: pd.DataFrame) -> AdequacyResults:
    """Test each model of a ``models`` frame against the full model, and for lack of fit."""
    loss = loss_of(design)
    loss.response.check_full_model(loss.span, "adequacy()")
    losses = losses_in(loss, models).tolist()
    sizes = models["size"].tolist()

    dfs = [loss.counting.df_between(size, design.span.rank) for size in sizes]
    against_full = [
        _test_against_full(loss, terms, value, df)
        for terms, value, df in zip(models["terms"], losses, dfs, strict=True)
    ]

    groups = _groups_of_replicates(design)
    n_groups = int(groups.max()) + 1
    # Under a design effect, replicates give no estimate of the error variance.
    if design.sampling.needs_effective_df or loss.wording.no_lack_of_fit is not None:
        against_pure_error = [NestedTest(math.nan, math.nan)] * len(models)
    else:
        against_pure_error = require_least_squares(design, "A test of lack of fit").lack_of_fit(groups, losses, sizes)

    table = models[["size", "rank", "terms"]].assign(
        df=dfs,
        statistic=[test.statistic for test in against_full],
        pvalue=np.exp([test.log_pvalue for test in against_full]),
        lack_of_fit=[test.statistic for test in against_pure_error],
        lack_of_fit_pvalue=np.exp([test.log_pvalue for test in against_pure_error]),
    )
    return AdequacyResults(
        **result_fields(loss, *note_on_tests(design)),
        models=table,
        candidates=design.all_terms,
        df_pure_error=design.nobs - n_groups if design.imputations is None else 0,
    )


def _test_against_full(loss: Loss, terms: tuple[str, ...], value: float, df: int) -> NestedTest:
    """Test a model that has this loss, and ``df`` fewer coefficients than the full one. With none fewer, give NaN."""
    if df == 0:
        return NestedTest(math.nan, math.nan)
    return loss.test(loss.design.model(terms), loss.space.full, value)


def _groups_of_replicates(design: Design) -> IntArray:
    """Give each row a number from 0, which it shares with the rows that equal it in every candidate column."""
    ranges = np.ptp(design.X, axis=0)
    scaled = (design.X - design.X[0]) / np.where(ranges > 0, ranges, 1)
    rounded = np.round(scaled, _REPLICATE_DECIMALS) + 0.0  # adding 0.0 turns -0.0 into 0.0
    _, groups = np.unique(rounded, axis=0, return_inverse=True)
    return groups.ravel()
