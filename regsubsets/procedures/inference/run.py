"""Tests and intervals that are valid given that an exact least-squares search chose the model.

The method is that of Lee, Sun, Sun and Taylor (2016). For each coefficient, the response is moved along the *line*
that changes its estimate and nothing that is independent of it. The *truncation set* is the part of that line on which
the same model is chosen. Given the choice, the estimate is normal, but truncated to that set. A position on a line is
measured from the estimate, in its standard errors.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_number
from regsubsets._notes import Note
from regsubsets._typing import Model, ProgressMode
from regsubsets.engine.criteria import Key
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.losses import chosen
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.least_squares.truncation import Rivals
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.checks import penalty_of
from regsubsets.procedures.inference.pivot import Interval, Pivot
from regsubsets.procedures.inference.results import InferenceResults
from regsubsets.report.progress import Progress

#: An interval that has not been searched may hold this share of a tail's probability.
_NEGLIGIBLE_SHARE = 1e-5
#: The user may ask for another level later, so the truncation set is made accurate enough for any down to this.
_LEAST_ALPHA = 1e-4
#: For one coefficient. Only the heavy tails of very few degrees of freedom need as many.
_MOST_SEARCHES = 400
#: If the searches run out while an unsearched interval holds more than this share of a tail, a note says so.
_NOTEWORTHY_SHARE = 1e-3


class _ErrorVariance(NamedTuple):
    value: float
    df: float  #: infinite if the variance is known


def infer(
    loss: LeastSquares,
    model: Model,
    criterion: Key | None,
    sizes: Sequence[int],
    alpha: Any,
    sigma2: Any,
    progress: ProgressMode,
) -> InferenceResults:
    """Condition on a model's being the best by a criterion among some sizes, or with none the best of its size."""
    alpha = check_number("alpha", alpha, 1)
    variance = _error_variance(loss, sigma2)
    if loss.value(model) == 0:
        raise InputError("The chosen model fits perfectly, so others may tie with it. Use SubsetSearch.split().")

    fit = chosen.best(loss, model)
    sigma = math.sqrt(variance.value)
    directions, unit_standard_errors = loss.directions(model)
    standard_errors = pd.Series(sigma * unit_standard_errors, fit.params.index)
    nulls = (-fit.params / standard_errors).tolist()  # the position on each line at which its coefficient is 0

    with one_blas_thread(), Progress(progress, "Inference", "searches") as bar:
        bar(0.0, 0)
        rivals = Rivals(loss, _tying_rss(loss, model, criterion, sizes), sigma * directions, variance.value)

        def report(line: int) -> None:
            bar(line / len(nulls), rivals.searches)

        unsearched_shares = [
            _search_line(rivals, line, null, variance.df, min(alpha, _LEAST_ALPHA), report)
            for line, null in enumerate(nulls)
        ]
        bar.finish()

    truncation_sets = tuple(tuple(rivals.kept(line)) for line in range(len(nulls)))
    pvalues = [Pivot(kept, variance.df).pvalue(null) for kept, null in zip(truncation_sets, nulls, strict=True)]

    notes = []
    if max(unsearched_shares) > _NOTEWORTHY_SHARE:
        template = "The search for rivals was cut short, which may move a {p_value} by some {share:.1%} of itself."
        notes.append(Note(template, share=max(unsearched_shares)))

    return InferenceResults(
        **result_fields(loss, *notes),
        params=fit.params,
        pvalues=pd.Series(pvalues, fit.params.index),
        naive=_naive_inference(fit, alpha),
        terms=loss.design.names(model),
        size=loss.space.size(model),
        criterion=criterion,
        alpha=alpha,
        sigma2=variance.value,
        df_resid=variance.df,
        _scales=standard_errors,
        _kept=truncation_sets,
        _statistics=pd.Series(fit.record.measures),
    )


def _error_variance(loss: LeastSquares, sigma2: Any) -> _ErrorVariance:
    """Give the user's error variance, or else the full model's residual mean square."""
    if sigma2 is not None:
        return _ErrorVariance(check_number("sigma2", sigma2), math.inf)
    span = loss.span
    if span.fits_perfectly:
        raise InputError(
            "inference() needs an error variance, and the full model gives none: it has no residual degrees of "
            "freedom, or fits perfectly. Pass sigma2= if you know it, or use SubsetSearch.split()."
        )
    full_rss = span.full_rss
    return _ErrorVariance(full_rss / span.df_resid, span.df_resid)


def _tying_rss(loss: LeastSquares, model: Model, criterion: Key | None, sizes: Sequence[int]) -> dict[int, float]:
    """Give for each competing size the RSS at which a rival ties with the chosen model. Under it, the rival wins."""
    chosen_size = loss.space.size(model)
    chosen_rss = loss.value(model)
    if criterion is None:
        return {chosen_size: chosen_rss}

    penalty = penalty_of(loss, criterion)
    chosen_merit = penalty.merit(chosen_size, chosen_rss)
    competing = {size for size in sizes if penalty.is_defined(size) and size <= loss.largest_size()}
    return {size: penalty.loss_at(size, chosen_merit) for size in {*competing, chosen_size}}


def _search_line(
    rivals: Rivals, line: int, null: float, df: float, alpha: float, report: Callable[[int], None]
) -> float:
    """Search for rivals along one line, until those that are still unseen cannot move the answers.

    Each search goes to the unproven interval that matters most. Return its last share of a tail's probability.
    """
    pivots: dict[tuple[Interval, ...], Pivot] = {}  # most searches find no new rival, and then the pivot is the same
    share = 0.0
    for _ in range(_MOST_SEARCHES):
        report(line)
        unproven = rivals.unproven(line)
        if not unproven:
            return 0.0

        truncation_set = tuple(rivals.kept(line))
        if truncation_set not in pivots:
            pivots[truncation_set] = Pivot(truncation_set, df)
        weightiest = pivots[truncation_set].weightiest(unproven, null, alpha)
        share = weightiest.share
        if share < _NEGLIGIBLE_SHARE:
            break
        rivals.search_at(line, rivals.next_point(line, weightiest.interval, weightiest.mean))
    return share


def _naive_inference(fit: Any, alpha: float) -> pd.DataFrame:
    """Tabulate the usual standard errors, tests and intervals, which ignore the selection."""
    limits = np.asarray(fit.conf_int(alpha))
    return pd.DataFrame({"std_error": fit.bse, "pvalue": fit.pvalues, "lower": limits[:, 0], "upper": limits[:, 1]})
