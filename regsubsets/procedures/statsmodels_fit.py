"""statsmodels' results for a chosen model, with prediction through the search's own coding."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.regression import linear_model

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.report import html, tex


class _EscapingSummary(Summary):
    """statsmodels writes names into HTML and LaTeX as they are, so those are made with stand-ins."""

    def __init__(self, plain: Summary, masked: Summary, names: list[str]) -> None:
        super().__init__()
        self.tables, self.extra_txt, self._masked, self._names = plain.tables, plain.extra_txt, masked, names

    def _unmask(self, markup: str, escape: Callable[[str], str]) -> str:
        return re.sub(r"NAME(\d+)MASK", lambda match: escape(self._names[int(match[1])]), markup)

    def as_html(self) -> str:
        return self._unmask(self._masked.as_html(), html.escape)

    def as_latex(self) -> str:
        return self._unmask(self._masked.as_latex(), tex.escape)


class RegressionResults(linear_model.RegressionResults):
    """The results of a chosen model. The model carries ``coder`` and ``notes``."""

    def _encoded(self, exog: Any, transform: bool) -> Any:
        return self.model.coder.encode(exog) if transform and exog is not None else exog

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, which need only the chosen variables."""
        return super().predict(self._encoded(exog, transform), False, *args, **kwargs)

    def get_prediction(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Predict new rows, with intervals."""
        return super().get_prediction(self._encoded(exog, transform), False, *args, **kwargs)

    def summary(self, yname: Any = None, xname: Any = None, *args: Any, **kwargs: Any) -> Summary:
        """Return statsmodels' summary, with a note on the selection."""
        names = [
            str(name)
            for name in (yname or self.model.endog_names, *(self.model.exog_names if xname is None else xname))
        ]
        masks = [f"NAME{i}MASK" for i in range(len(names))]
        plain, masked = (
            super(RegressionResults, self).summary(given[0], given[1:], *args, **kwargs) for given in (names, masks)
        )
        for summary in (plain, masked):
            summary.add_extra_txt(
                [
                    *filter(None, [summary.extra_txt]),
                    *(note.replace(". ", ".\n").replace("; ", ";\n") for note in self.model.notes),
                ]
            )
        return _EscapingSummary(plain, masked, names)


class OLSResults(RegressionResults, linear_model.OLSResults):
    """The same, with what only unweighted fits have, such as ``get_influence``."""


def least_squares_results(
    design: Design, columns: list[int], params: FloatArray, root: FloatArray, notes: list[str]
) -> Any:
    """Wrap a QR fit as statsmodels results. Its own pseudo-inverse would lose columns of very unequal scale."""
    if len(params) == 0:
        raise InputError(
            "The chosen model has no term and no intercept, so there is nothing to fit. "
            "Pass min_size=1, or keep the intercept."
        )
    coder, index = design.coder(columns), design.index
    endog = pd.Series(design.y, index, name=design.response, copy=True)
    exog = pd.DataFrame(design.exog(columns), index, coder.names)
    if design.weights is None:
        model = linear_model.OLS(endog, exog, hasconst=design.intercept)
    else:
        model = linear_model.WLS(endog, exog, design.weights.copy(), hasconst=design.intercept)
    results = OLSResults if design.weights is None else RegressionResults
    model.coder, model.notes = coder, notes
    model.rank, model.normalized_cov_params = len(params), root @ root.T
    model.pinv_wexog = root @ (model.wexog @ root).T
    with np.errstate(divide="ignore"):
        model.wexog_singular_values = 1 / np.linalg.svd(root, compute_uv=False)[::-1]
    return linear_model.RegressionResultsWrapper(
        results(model, params, normalized_cov_params=model.normalized_cov_params)
    )
