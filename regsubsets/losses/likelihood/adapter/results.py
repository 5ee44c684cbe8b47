"""The results of a user's own class at our maximum, joined to our record of the fit."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.iolib import summary2

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.design import Design
from regsubsets.fitted.adapter import recast, unwrapped
from regsubsets.fitted.reading import ratios_of
from regsubsets.fitted.record import FittedModel, Prediction
from regsubsets.fitted.summary import Summary, Summary2
from regsubsets.losses.likelihood.adapter.calls import Calls, fit, quietly
from regsubsets.losses.likelihood.adapter.response import ModelResponse
from regsubsets.results import normal_theory
from regsubsets.sampling.covariance import plain_covariance

#: A class's own fit has stayed at our maximum if no estimate has moved by more than this many standard errors.
_LARGEST_MOVE = 1e-2
_WIDTH = 78


def own_results(design: Design, columns: list[int], record: FittedModel, *, is_classical: bool) -> Any:
    """Give the class's results. They keep their own standard errors if those are the ones that suit."""
    response = design.response
    assert isinstance(response, ModelResponse)
    names = record.specification.coder.names
    if not names:
        raise InputError(f"The chosen model has no column, which {response.behaviour.name} needs. Pass min_size=1.")
    y = response.y
    endog = pd.Series(y, design.index, name=response.name) if y.ndim == 1 else pd.DataFrame(y, design.index)
    calls = response.behaviour.on(endog, pd.DataFrame(design.exog(columns), design.index, names))
    places = calls.own_order(len(record.params))
    fitted = _fit_at(calls, record, places)

    params = record.params.copy()
    params[places] = fitted.params  # they may differ in their last digits
    record = replace(record, params=params)

    results: Any = recast(fitted, _joined(_Chosen, type(unwrapped(fitted))))
    results.places = places
    results.predicts_mean = response.behaviour.link is not None
    own_matrix = _own_covariance(results) if is_classical else None
    if own_matrix is None:
        results.cov_params_default = record.covariance.matrix[np.ix_(places, places)]
        results.cov_type = record.cov_type
        results.cov_kwds = {"description": str(getattr(record.covariance, "description", None) or "")}
        results.use_t = bool(np.isfinite(record.df_tests).any())
    else:
        matrix = record.covariance.matrix * np.eye(len(record.params))  # a scale is independent of the coefficients
        matrix[np.ix_(places, places)] = own_matrix
        df = results.df_resid if results.use_t else np.inf
        record = replace(record, covariance=plain_covariance("nonrobust", np.eye(len(matrix)), matrix, df))
    results.record = replace(record, kind=response.behaviour.name, ratios=ratios_of(calls.model))
    wrapper = type(fitted) if isinstance(fitted, ResultsWrapper) else LikelihoodResultsWrapper
    return _joined(_Wrapper, wrapper)(results)


def _fit_at(calls: Calls, record: FittedModel, places: list[int]) -> Any:
    """Have the class make its results from our maximum, with a tolerance that lets its optimiser stop at once."""
    params = record.params[places]
    attempts: list[dict[str, Any]]
    if isinstance(calls.model, GLM):
        scale = float(np.exp(record.params[-1])) if calls.has_scale else None
        attempts = [{"scale": scale, "maxiter": 1}, {"scale": scale, "method": "bfgs", "max_start_irls": 0}]
    else:
        attempts = [{"method": "bfgs"}, {}]
    for keywords in attempts:
        try:
            fitted = fit(calls.model, start_params=params.copy(), gtol=np.inf, disp=0, **keywords)
        except (TypeError, ValueError):  # it has no such optimiser
            continue
        moves = np.abs(np.asarray(fitted.params) - params)
        if np.isfinite(moves).all() and not np.any(moves > _LARGEST_MOVE * record.bse[places]):
            return fitted
    raise InputError(
        f"{type(calls.model).__name__}.fit() does not stay at the maximum that it is given. Have it pass start_params, "
        "method and its other keywords on to the fit() of statsmodels."
    )


def _own_covariance(results: Any) -> FloatArray | None:
    """Give the class's covariance, unless it has failed to find one."""
    try:
        matrix = np.asarray(results.cov_params())
    except ValueError:
        return None
    return matrix if np.all(matrix.diagonal() > 0) else None


def _joined(mixin: type, base: type) -> type:
    return type(base.__name__, (mixin, base), {"__module__": __name__})


def _blank(mixin: type, base: type) -> Any:
    return object.__new__(_joined(mixin, base))


class _Joined:
    """A mixin whose subclasses are made when they are needed, and so are pickled by their bases."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, type(self).__bases__, vars(self)


class _Chosen(_Joined):
    """Tests by the record, prediction from rows of data, and our notes."""

    record: FittedModel
    model: Any
    predicts_mean: bool  #: whether the record's predictions are those of the class
    places: list[int]  #: in the record, of each of the class's own parameters

    @property
    def bse(self) -> FloatArray:
        return self.record.bse[self.places]

    @property
    def tvalues(self) -> FloatArray:
        return self.record.params[self.places] / self.bse

    @property
    def pvalues(self) -> FloatArray:
        return self.record.tests.pvalues[self.places]

    def conf_int(self, alpha: float = 0.05) -> FloatArray:
        record = self.record
        ends = normal_theory.confidence_intervals(
            pd.Series(record.params), pd.Series(record.bse), alpha, record.df_tests
        )
        return ends.to_numpy()[self.places]

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **keywords: Any) -> Any:
        """Predict as the class does, for rows of data. Without ``transform``, they are rows of the design matrix."""
        if exog is not None and transform:
            exog = self.record.specification.coder.encode(exog)
        return super().predict(exog, False, *args, **keywords)  # type: ignore[misc]

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """Predict the mean of some rows of data, with standard errors of the same kind as the fit's."""
        if not self.predicts_mean:
            raise InputError(
                "get_prediction() needs a model that predicts a mean from its columns alone. Use predict(), which "
                "takes the keywords of the class, such as exposure=."
            )
        if exog is None:
            exog = pd.DataFrame(self.model.exog, self.model.data.row_labels)
            transform = False
        return Prediction(self.record, self.record.specification.new_rows(exog, transform=transform))

    def summary(self, *args: Any, **keywords: Any) -> Any:
        """Give the class's summary, with our notes."""
        with quietly():
            plain = super().summary(*args, **keywords)  # type: ignore[misc]
        return self._with_notes(plain)

    def summary2(self, *args: Any, **keywords: Any) -> Any:
        """Do the same for its other summary, if it has one."""
        with quietly():
            plain = super().summary2(*args, **keywords)  # type: ignore[misc]
        return self._with_notes(plain)

    def _with_notes(self, plain: Any) -> Summary | Summary2:
        """Add our notes to either kind of statsmodels' summaries, and keep the user's names text in every format."""
        lines = [line for note in self.record.notes for line in textwrap.wrap(note, _WIDTH)]
        names = [self.record.response, *self.record.names, *lines]
        if isinstance(plain, summary2.Summary):
            plain.add_text("\n".join(lines))
            return Summary2(plain, names)
        plain.add_extra_txt([plain.extra_txt, *lines] if plain.extra_txt else lines)
        return Summary(plain, names)


class _Wrapper(_Joined):
    """statsmodels' wrappers call the ``conf_int`` of its own class, and so would pass ours by."""

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for the parameters."""
        return pd.DataFrame(unwrapped(self).conf_int(alpha), self.params.index)  # type: ignore[attr-defined]
