"""statsmodels' results for a chosen model, with prediction through the search's own coding."""

import functools
import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData
from statsmodels.iolib.summary import Summary
from statsmodels.regression import linear_model

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.coding import Coder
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


class _Data(PandasData):
    """Knows the terms, for ``anova_lm`` and the like. They are made on demand, as patsy's cannot be pickled."""

    coder: Coder

    @property
    def design_info(self) -> patsy.DesignInfo:
        info, start = patsy.DesignInfo(self.coder.names), int(self.coder.intercept)
        info.term_slices = {patsy.INTERCEPT: slice(0, 1)} if start else {}
        for _, group in itertools.groupby(self.coder.columns, key=lambda column: column.term):
            columns = list(group)
            factors = [patsy.LookupFactor(part.factor.expression.label) for part in columns[-1].parts]
            info.term_slices[patsy.Term(factors)] = slice(start, start + len(columns))
            start += len(columns)
        info.term_name_slices = {term.name(): span for term, span in info.term_slices.items()}
        return info

    model_spec = design_info  # its name from statsmodels 0.15 on


class RegressionResults(linear_model.RegressionResults):
    """The results of a chosen model. The model carries ``notes``, and its data a ``coder``."""

    def _encoded(self, exog: Any, transform: bool) -> Any:
        return self.model.data.coder.encode(exog) if transform and exog is not None else exog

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


def _refit(model: Any, results: type, *args: Any, **kwargs: Any) -> Any:
    """Fit again, as with another ``cov_type``, and still predict from the variables."""
    fitted = type(model).fit(model, *args, **kwargs)
    fitted._results.__class__ = results
    return fitted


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
    model.fit = functools.partial(_refit, model, results)
    model.data.__class__, model.data.coder, model.notes = _Data, coder, notes
    model.rank, model.normalized_cov_params = len(params), root @ root.T
    model.pinv_wexog = root @ (model.wexog @ root).T
    with np.errstate(divide="ignore"):
        model.wexog_singular_values = 1 / np.linalg.svd(root, compute_uv=False)[::-1]
    return linear_model.RegressionResultsWrapper(
        results(model, params, normalized_cov_params=model.normalized_cov_params)
    )
