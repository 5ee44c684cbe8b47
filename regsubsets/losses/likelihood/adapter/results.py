"""The results of a class of statsmodels at our maximum, joined to our record of the fit."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.iolib import summary2

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.design import Design
from regsubsets.fitted.adapter import recast, unwrapped
from regsubsets.fitted.default_errors import DefaultErrors
from regsubsets.fitted.reading import ratios_of
from regsubsets.fitted.record import FittedModel, Prediction
from regsubsets.fitted.specification import Rows
from regsubsets.fitted.summary import Summary, Summary2
from regsubsets.losses.likelihood.adapter.calls import fit, quietly
from regsubsets.sampling.covariance import Covariance, plain_covariance

#: A class's own fit has stayed at our maximum if no estimate has moved by more than this many standard errors.
_LARGEST_MOVE = 1e-2
_WIDTH = 78
#: The columns of the statistic and of the p-value in statsmodels' table of the parameters.
_COLUMNS_OF_TEST = slice(3, 5)


def named_results(loss: Any, columns: list[int], record: FittedModel) -> Any:
    """Give statsmodels' results for a named `LikelihoodLoss`, or None if it has no model of these rows."""
    with quietly():
        model = loss.statsmodels_model(*_frames(loss.design, columns, record))
    if model is None:
        return None
    places, params, slopes = loss.in_statsmodels(record.params)
    fitted = fit(model, start_params=params.copy(), method="bfgs", gtol=np.inf, disp=0, skip_hessian=True)
    notes = (*loss.notes_on_statsmodels(record.params), *record.notes, *loss.response.notes)
    record = replace(record, notes=notes)
    results = _with_record(fitted, _Named if np.ndim(fitted.params) == 1 else _SeveralEquations, record, places, slopes)
    results.has_test = np.array([record.parameters[place].role == "coefficient" for place in places])
    if np.ndim(fitted.params) > 1:
        model.data.cov_names = record.names
    results.has_design_effect = loss.design.sampling.has_design_effect
    results.llf_without_terms = -float(loss.likelihood.deviance(np.array(loss.total))) / 2
    return _wrapped(results, fitted, _NamedWrapper)


def own_results(loss: Any, columns: list[int], record: FittedModel, *, is_classical: bool) -> Any:
    """Give the results of a user's class. They keep their own standard errors if those are the ones that suit."""
    behaviour = loss.behaviour
    if not record.specification.coder.names:
        raise InputError(f"The chosen model has no column, which {behaviour.name} needs. Pass min_size=1.")
    calls = behaviour.on(*_frames(loss.design, columns, record))
    places = calls.own_order(len(record.params))
    fitted = _fit_at(calls, record, places)

    params = record.params.copy()
    params[places] = _params_of(fitted)  # they may differ in their last digits
    record = replace(record, params=params, kind=behaviour.name, ratios=ratios_of(calls.model))
    own_matrix = _own_covariance(unwrapped(fitted)) if is_classical else None
    if own_matrix is not None:
        matrix = record.covariance.matrix * np.eye(len(params))  # a scale is independent of the coefficients
        matrix[np.ix_(places, places)] = own_matrix
        df = fitted.df_resid if fitted.use_t else np.inf
        record = replace(record, covariance=plain_covariance("nonrobust", np.eye(len(matrix)), matrix, df))
    results = _with_record(fitted, _Chosen, record, places, np.ones(len(places)))
    results.predicts_mean = behaviour.link is not None
    return _wrapped(results, fitted, _Wrapper)


def _frames(design: Design, columns: list[int], record: FittedModel) -> tuple[Any, pd.DataFrame]:
    """Give a model's ``endog`` and ``exog``."""
    y = design.response.y
    endog = pd.Series(y, design.index, name=record.response) if y.ndim == 1 else pd.DataFrame(y, design.index)
    return endog.copy(), pd.DataFrame(design.exog(columns), design.index, record.specification.coder.names)


def _with_record(fitted: Any, mixin: type, record: FittedModel, places: list[int], slopes: FloatArray) -> Any:
    """Join the two. Each of the class's parameters has a place in the record, and a derivative by what is there."""
    results: Any = recast(fitted, _joined(mixin, type(unwrapped(fitted))))
    getattr(results, "mle_settings", {}).pop("callback", None)  # a local function of fit() cannot be pickled
    results.params = _params_of(fitted)
    results.record = record
    results.has_test = np.ones(len(places), dtype=bool)
    covariance = record.covariance
    assert isinstance(covariance, Covariance)
    results.use_covariance(replace(covariance, to_params=slopes[:, None] * covariance.to_params[places]))
    results.use_t = bool(np.isfinite(record.df_tests).any())
    return results


def _wrapped(results: Any, fitted: Any, mixin: type) -> Any:
    wrapper = type(fitted) if isinstance(fitted, ResultsWrapper) else LikelihoodResultsWrapper
    return _joined(mixin, wrapper)(results)


def _fit_at(calls: Any, record: FittedModel, places: list[int]) -> Any:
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
        moves = np.abs(_params_of(fitted) - params)
        if np.isfinite(moves).all() and not np.any(moves > _LARGEST_MOVE * record.bse[places]):
            return fitted
    raise InputError(
        f"{type(calls.model).__name__}.fit() does not stay at the maximum that it is given. Have it pass start_params, "
        "method and its other keywords on to the fit() of statsmodels."
    )


def _params_of(fitted: Any) -> FloatArray:
    """Pass the wrapper by. That of statsmodels 0.14 turns a GLM's estimates into NaN if its exposure is a Series."""
    return np.asarray(unwrapped(fitted).params, dtype=float)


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


class _Chosen(_Joined, DefaultErrors):
    """Tests by the record, prediction from rows of data, and our notes."""

    record: FittedModel
    has_test: BoolArray  #: by parameter
    predicts_mean = True  #: whether the record's predictions are those of the class

    @property
    def tvalues(self) -> FloatArray:
        return np.where(self.has_test, self.params / self.bse, np.nan)

    @property
    def flat(self) -> Any:
        """These results, with their parameters in one vector."""
        return self

    def rows_to_predict(self, exog: Any, transform: bool, offset: Any = None, exposure: Any = None) -> Rows:
        specification = self.record.specification
        if exog is not None:
            return specification.new_rows(exog, offset, exposure, transform=transform)
        if self.model.endog is None:
            raise InputError("This needs the fitted rows, which remove_data() has dropped. Call best() again.")
        labels = self.model.data.row_labels
        offsets = self.model.offset if specification.offset_source.needed else np.zeros(len(labels))
        return specification.with_offset(Rows(self.model.exog, offsets, labels), offset, exposure)

    def predict(self, exog: Any = None, transform: bool = True, **keywords: Any) -> Any:
        """Predict as the class does, for rows of data. Without ``transform``, they are rows of the design matrix."""
        has_offset = self.record.specification.offset_source.needed
        offsets = {key: keywords.pop(key) for key in ("offset", "exposure") if has_offset and key in keywords}
        if exog is None and not offsets:
            with quietly():
                return super().predict(None, False, **keywords)  # type: ignore[misc]
        rows = self.rows_to_predict(exog, transform, **offsets)
        if self.predicts_mean and not keywords:
            return self.record.predict(rows)
        if has_offset:
            keywords["offset"] = rows.offset
        return super().predict(pd.DataFrame(rows.exog, rows.labels), False, **keywords)  # type: ignore[misc]

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Predict the mean of some rows of data, with standard errors of the same kind as the fit's."""
        if not self.predicts_mean:
            raise InputError(
                "get_prediction() needs a model that predicts a mean from its columns alone. Use predict(), which "
                "takes the keywords of the class, such as exposure=."
            )
        return Prediction(self.record, self.rows_to_predict(exog, transform, offset, exposure))

    def summary(self, *args: Any, **keywords: Any) -> Any:
        """Give the class's summary, with our notes."""
        with quietly():
            plain = super().summary(*args, **keywords)  # type: ignore[misc]
        for place in np.flatnonzero(~self.has_test).tolist():
            for cell in plain.tables[1][1 + place][_COLUMNS_OF_TEST]:
                cell.data = ""
        return self._with_notes(plain)

    def summary2(self, *args: Any, **keywords: Any) -> Any:
        """Do the same for its other summary, if it has one."""
        with quietly():
            plain = super().summary2(*args, **keywords)  # type: ignore[misc]
        return self._with_notes(plain)

    def _with_notes(self, plain: Any) -> Summary | Summary2:
        """Add our notes to either kind of statsmodels' summaries, and keep the user's names text in every format."""
        lines = [line for note in self.record.notes for line in textwrap.wrap(note, _WIDTH)]
        outcomes = self.record.specification.outcomes
        names = [self.record.response, *self.record.specification.coder.names, *self.record.names, *outcomes, *lines]
        if isinstance(plain, summary2.Summary):
            plain.add_text("\n".join(lines))
            return Summary2(plain, names)
        plain.add_extra_txt([plain.extra_txt, *lines] if plain.extra_txt else lines)
        return Summary(plain, names)


class _Named(_Chosen):
    """The measures of fit are the search's."""

    has_design_effect: bool
    llf_without_terms: float

    llf = property(lambda self: self.record.measures["llf"])
    aic = property(lambda self: self.record.measures["aic"])
    bic = property(lambda self: self.record.measures["bic"])
    llnull = property(lambda self: self.llf_without_terms)

    @property
    def llr_pvalue(self) -> float:
        """With groups there is none, since the test takes the rows as independent. ``wald_test`` does not."""
        df = sum(bool(parameter.term) for parameter in self.record.parameters)
        return math.nan if self.has_design_effect else float(stats.chi2.sf(2 * (self.llf - self.llnull), df))


class _SeveralEquations(_Named):
    """statsmodels' own methods want an array with a column for each equation, but a test wants one vector."""

    @property
    def flat(self) -> Any:
        flat: Any = recast(self, _joined(_Named, type(self).__bases__[1]))
        flat.params = self.record.params
        return flat

    def _by_equation(self, values: FloatArray) -> FloatArray:
        return values.reshape(self.params.shape, order="F")

    bse = property(lambda self: self._by_equation(self.flat.bse))
    tvalues = property(lambda self: self._by_equation(self.flat.tvalues))
    pvalues = property(lambda self: self._by_equation(self.flat.pvalues))

    def conf_int(self, alpha: float = 0.05, *args: Any, **keywords: Any) -> FloatArray:
        return np.asarray(self.flat.conf_int(alpha).reshape(-1, len(self.params), 2))

    def t_test(self, *args: Any, **keywords: Any) -> Any:
        return self.flat.t_test(*args, **keywords)

    def wald_test(self, *args: Any, **keywords: Any) -> Any:
        return self.flat.wald_test(*args, **keywords)


def _by_parameter(attribute: str) -> property:
    def labelled(wrapper: Any) -> pd.Series:
        flat = wrapper.flat
        return pd.Series(getattr(flat, attribute), flat.model.data.cov_names)

    return property(labelled)


class _Wrapper(_Joined):
    """Labels the estimates, which are one Series even under several equations, as those of an average are."""

    params = _by_parameter("params")
    bse = _by_parameter("bse")
    tvalues = _by_parameter("tvalues")
    pvalues = _by_parameter("pvalues")
    df_tests = _by_parameter("df_tests")

    def conf_int(self: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for the parameters."""
        return pd.DataFrame(self.flat.conf_int(alpha), self.params.index)

    def cov_params(self: Any, *args: Any, **keywords: Any) -> Any:
        """Give their covariance, which is NaN for a parameter that has no standard error."""
        if args or keywords:
            return self.flat.cov_params(*args, **keywords)
        has_error = self.bse.notna().to_numpy()
        matrix = np.where(np.outer(has_error, has_error), self.cov_params_default, np.nan)
        return pd.DataFrame(matrix, self.params.index, self.params.index)


class _NamedWrapper(_Wrapper):
    @property
    def fittedvalues(self: Any) -> Any:
        """The predictions, as under every other loss. Some of statsmodels' classes give a linear predictor here."""
        return self.record.predict(self.rows_to_predict(None, False))
