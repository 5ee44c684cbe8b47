"""statsmodels' ``MixedLM`` and its results for a random intercept, without its loops over the groups.

Where statsmodels and R's lme4 differ, these follow lme4:

- The classical covariance of the coefficients takes the variances as known.
- The groups' variance may be exactly 0, and then so is each random effect.
"""

import math
import warnings
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.regression import mixed_linear_model

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.groups import codes_for_prediction
from regsubsets.fitted.adapter import ChosenModel, unwrapped
from regsubsets.fitted.default_errors import DefaultErrors, WithDefaultIntervals
from regsubsets.fitted.record import FittedModel, LinkPrediction, Prediction
from regsubsets.fitted.specification import Rows
from regsubsets.fitted.summary import Annotated
from regsubsets.losses.mixed import prediction
from regsubsets.losses.mixed.fitting import Fit, Profile
from regsubsets.losses.mixed.moments import Moments
from regsubsets.losses.mixed.summary import summarise
from regsubsets.sampling.groups import Groups

#: statsmodels' names for a random intercept, and for the last of ``params``: its variance over the residual variance.
_EFFECT = "Group"
_GAMMA = "Group Var"


def _of_the_plain_model(name: str) -> Any:
    """Make a method that passes its call on to statsmodels' own model."""

    @wraps(getattr(mixed_linear_model.MixedLM, name))
    def method(self: "MixedLM", *args: Any, **kwargs: Any) -> Any:
        return getattr(self._plain_model(), name)(*args, **kwargs)

    return method


class MixedLM(ChosenModel, mixed_linear_model.MixedLM):
    """A linear model with a random intercept. A chosen one has the ``codes`` of its rows' groups."""

    codes: Any = None
    plain: Any = None

    @classmethod
    def chosen(cls, data: Any, groups: Groups) -> "MixedLM":
        """Make a chosen model. This passes over MixedLM's constructor, which copies the rows group by group."""
        model = cls.__new__(cls)
        by_row = {"groups": groups.labels.to_numpy()[groups.codes], "exog_re": np.ones((len(groups.codes), 1))}
        LikelihoodModel.__init__(model, data.endog, data.exog, hasconst=data.coder.intercept, **by_row)
        model._init_keys = ["groups", "exog_re"]
        model._data_attr += ["codes", "plain"]

        data.param_names = [*data.xnames, _GAMMA]
        data.exog_re_names = [_EFFECT]
        data.exog_re_names_full = [_GAMMA]
        model.data = data
        model.formula = data.formula
        model.codes = groups.codes.copy()
        model.group_index = groups.labels.to_flat_index().rename(groups.name)
        model.intercept = groups._replace(codes=groups.codes[:0].copy())  # which finds the groups of new rows
        model.group_sizes = np.bincount(groups.codes)
        model._set_up_random_intercept()
        return model

    def _set_up_random_intercept(self) -> None:
        """Set the counts and the options that statsmodels' constructor and its ``fit`` would have left."""
        self.group_labels = self.group_index.tolist()
        self.n_groups = len(self.group_labels)
        self.nobs = self.n_totobs = len(self.endog)
        self.k_fe = self.exog.shape[1]
        self.k_re = self.k_re2 = 1
        self.k_vc = 0
        self.k_params = self.k_fe + 1
        self.exog_vc = mixed_linear_model.VCSpec([], [], [])
        self.use_sqrt = True
        self.reml = False

    # statsmodels' own likelihood reads the rows group by group, so a plain MixedLM is made when it is asked for.

    def _fit_plainly(self, *args: Any, **kwargs: Any) -> Any:
        """Fit the same rows with statsmodels' own model and optimisers."""
        self.check_has_rows()
        return unwrapped(mixed_linear_model.MixedLM(self.endog, self.exog, self.codes).fit(*args, **kwargs))

    def _plain_model(self) -> Any:
        """Give statsmodels' own model of the same rows, whose likelihood is that of the last fit: REML's or not."""
        if not self.is_chosen:
            return super()
        if self.plain is None or self.plain.reml != self.reml:
            with warnings.catch_warnings():  # only a fit sets its likelihood up, and that need take no step
                warnings.simplefilter("ignore")
                self.plain = self._fit_plainly(reml=self.reml, method="bfgs", maxiter=0).model
        return self.plain

    loglike = _of_the_plain_model("loglike")
    score = _of_the_plain_model("score")
    score_full = _of_the_plain_model("score_full")
    score_sqrt = _of_the_plain_model("score_sqrt")
    hessian = _of_the_plain_model("hessian")
    get_fe_params = _of_the_plain_model("get_fe_params")
    get_scale = _of_the_plain_model("get_scale")
    get_distribution = _of_the_plain_model("get_distribution")
    group_list = _of_the_plain_model("group_list")

    # Fitting

    def fit(self, start_params: Any = None, reml: bool = True, *args: Any, **kwargs: Any) -> Any:
        """Fit by REML, or by maximum likelihood. Given any other argument, this uses statsmodels' optimisers."""
        if "cov_type" in kwargs or "cov_kwds" in kwargs:
            raise InputError("A mixed model's fit() takes no cov_type= or cov_kwds=. Pass them to best().")
        if not self.is_chosen:  # a copy that statsmodels has made, as for profile_re()
            return super().fit(start_params, reml, *args, **kwargs)
        if start_params is None and not args and not kwargs:
            profile = self.profile_likelihood(reml)
            estimates = profile.fit_at(profile.optimum().ratio)
            self.reml = reml
            return MixedLMResultsWrapper(MixedLMResults(self, estimates, estimates.covariance, reml))

        found = self._fit_plainly(start_params, reml, *args, **kwargs)
        self.plain = found.model
        self.reml = reml
        results = self._as_our_results(found)
        results.hist = found.hist
        results.freepat = found.freepat
        return MixedLMResultsWrapper(results)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Fit with statsmodels' penalty on the coefficients."""
        if not self.is_chosen:
            return super().fit_regularized(*args, **kwargs)
        found = unwrapped(self._plain_model().fit_regularized(*args, **kwargs))
        self.reml = found.model.reml
        return MixedLMResultsWrapper(self._as_our_results(found))

    def _as_our_results(self, found: Any) -> "MixedLMResults":
        """Give the estimates of a plain model the names and the predictions of this one."""
        no_root = np.empty((self.k_fe, 0))  # statsmodels' covariance need not have one
        estimates = Fit(found.fe_params, no_root, found.cov_re.item(), found.scale, found.llf)
        results = MixedLMResults(self, estimates, found.cov_params()[:-1, :-1], self.reml)
        results.converged = found.converged
        results.cov_pen = found.cov_pen
        return results

    def profile_likelihood(self, reml: bool) -> Profile:
        """Give the likelihood as a function of the ratio of the variances."""
        self.check_has_rows()
        width = self.k_fe + 1
        moments = Moments(self.exog, self.endog, self.codes, centres=np.zeros(width), intercept=False)
        return Profile(moments, list(range(width)), restricted=reml)

    def random_intercepts(self, coefficients: FloatArray, gamma: float) -> FloatArray:
        """Predict each group's effect: the mean residual of its n rows, shrunk by n gamma / (1 + n gamma)."""
        if gamma == 0:
            return np.zeros(self.n_groups)
        residual_sums = np.bincount(self.codes, self.endog - self.exog @ coefficients)
        return gamma * residual_sums / (1 + self.group_sizes * gamma)


class _Results(mixed_linear_model.MixedLMResults):
    """statsmodels' results, made from estimates."""

    llf = math.nan  # This lets an attribute take the place of statsmodels' property.

    def __init__(self, model: MixedLM, estimates: Fit, of_coefficients: FloatArray, reml: bool) -> None:
        scale = float(estimates.residual_variance)
        gamma = estimates.gamma
        covariance = np.zeros((model.k_params, model.k_params))
        covariance[:-1, :-1] = of_coefficients
        if gamma > 0:
            covariance[-1, -1] = model.profile_likelihood(reml).variance_of_gamma(gamma)
        normalized = covariance / scale if scale > 0 else covariance  # a perfect fit's is all zeros
        params = np.append(estimates.coefficients, gamma)
        # This passes over MixedLMResults' constructor, which only works out a rank that we know.
        LikelihoodModelResults.__init__(self, model, params, normalized, scale)

        self.llf = float(estimates.llf)
        self.fe_params = params[:-1].copy()
        self.cov_re = np.array([[float(estimates.group_variance)]])
        self.cov_re_unscaled = np.array([[gamma]])
        self.vcomp = np.empty(0)
        self.params_object = mixed_linear_model.MixedLMParams.from_components(self.fe_params, self.cov_re_unscaled)
        self.reml = reml
        self.method = "REML" if reml else "ML"
        self.cov_type = "nonrobust"
        self.converged = True
        self.hist = self.cov_pen = self.freepat = None
        self.nobs = model.nobs
        self.k_fe = model.k_fe
        self.k_re = self.k_re2 = 1
        self.k_vc = 0
        self.use_sqrt = model.use_sqrt
        self.df_resid = self.nobs - self.k_fe

        effects = model.random_intercepts(self.fe_params, gamma)
        self.random_intercepts = pd.Series(effects, model.group_index, name=_EFFECT)

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05) -> Any:
        """Give the facts of the fit, and its coefficients."""
        return summarise(self, yname, xname, title, alpha)

    @property
    def bse(self) -> FloatArray:
        """The standard errors of ``params``. A variance of 0 is on the boundary, and has none."""
        errors = np.sqrt(np.diag(self.cov_params()))
        if errors[-1] == 0:
            errors[-1] = math.nan
        return errors

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Pass over statsmodels' method for mixed models, which takes no hypothesis as text."""
        return LikelihoodModelResults.t_test(self, r_matrix, cov_p=cov_p, use_t=use_t)


class MixedLMResults(Annotated, DefaultErrors, _Results):
    """The results of a chosen mixed model. ``random_intercepts`` has the ``random_effects`` as one Series."""

    def _count_clusters(self) -> int | None:
        return self.n_groups

    def _measures(self) -> dict[str, float]:
        measures = {"groups": self.model.n_groups, "group_sd": math.sqrt(self.cov_re.item())}
        measures["residual_sd"] = math.sqrt(self.scale)
        if self.reml:  # restricted likelihoods cannot choose between fixed terms
            return measures
        return measures | {"llf": self.llf, "aic": self.aic, "bic": self.bic}

    def _record_of_refit(self, chosen: FittedModel) -> FittedModel:
        variances = dict(zip(chosen.profiled, (self.cov_re.item(), self.scale), strict=True))
        kind = f"{chosen.kind} (REML)" if self.reml else chosen.kind
        return replace(super()._record_of_refit(chosen), kind=kind, profiled=variances)

    def use_covariance(self, covariance: Any) -> None:
        """Take a `KenwardRoger` covariance of the coefficients. The groups' variance keeps its own error."""
        variance_of_gamma = float(self.cov_params()[-1, -1])
        super().use_covariance(covariance.with_last_parameter(variance_of_gamma))

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those of the t test of each row of weights on the coefficients, which need none for the variance."""
        return super().degrees_of_freedom(self._on_all_params(contrasts))

    @property
    def bse_fe(self) -> FloatArray:
        """The standard errors of the coefficients."""
        return self.bse[:-1]

    @property
    def bse_re(self) -> FloatArray:
        """The standard error of the relative variance, times the residual standard deviation as in statsmodels."""
        return math.sqrt(self.scale) * self.bse[-1:]

    @cached_property
    def random_effects(self) -> dict[Any, pd.Series]:
        """Each group's predicted effect, by its label."""
        names = pd.Index([_EFFECT])
        return {label: pd.Series([effect], names) for label, effect in self.random_intercepts.items()}

    @cached_property
    def random_effects_cov(self) -> dict[Any, pd.DataFrame]:
        """The variance of each group's effect, given the data and the estimates."""
        names = pd.Index([_EFFECT])
        variances = self.cov_re.item() / (1 + self.model.group_sizes * self.cov_re_unscaled.item())
        by_group = zip(self.model.group_labels, variances.reshape(-1, 1, 1), strict=True)
        return {label: pd.DataFrame(variance, names, names) for label, variance in by_group}

    @property
    def fittedvalues(self) -> FloatArray:
        """The fixed terms, plus the effect of each row's group."""
        self.model.check_has_rows()
        return self.model.exog @ self.fe_params + self.random_intercepts.to_numpy()[self.model.codes]

    @property
    def resid(self) -> FloatArray:
        """The response, less the fitted values."""
        fitted = self.fittedvalues
        return self.model.endog - fitted

    def predict(self, exog: Any = None, transform: bool = True, *, groups: Any = None) -> pd.Series:
        """Predict new rows, which need only the chosen variables, or else the fitted rows.

        Parameters
        ----------
        exog : DataFrame, optional
            The new rows.
        transform : bool
            False if ``exog`` holds rows of the design matrix.
        groups : bool, str or array_like, optional
            True for the groups in the rows' own columns; or a column's name, or the group of each row. A row then gets
            its random effect, which is 0 for a group that the fit has not seen. By default all the rows are taken to be
            from new groups, and are predicted from the fixed terms alone.

        Returns
        -------
        Series
        """
        rows = self.model.rows_to_predict(exog, transform)
        predicted = self.record.predict(rows)
        if groups is None or groups is False:
            return predicted
        return predicted + prediction.of_known(self.random_intercepts.to_numpy(), self._codes(groups, exog, rows))

    def get_prediction(self, exog: Any = None, transform: bool = True, *, groups: Any = None) -> LinkPrediction:
        """Predict with intervals: for the mean over all groups, or with ``groups``, for that of each row's own."""
        rows = self.model.rows_to_predict(exog, transform)
        if groups is None or groups is False:
            return Prediction(self.record, rows)
        self.model.check_has_rows()
        return prediction.in_own_groups(self, rows, self._codes(groups, exog, rows))

    def _codes(self, groups: Any, exog: Any, rows: Rows) -> IntArray:
        """Find the groups of some rows among those of the fit."""
        if groups is True and exog is None:
            return self.model.codes
        return codes_for_prediction([self.model.intercept], groups, exog, rows.labels)[0]

    def remove_data(self) -> None:
        """Forget the rows. The summary, the tests and the predictions of new rows remain."""
        super().remove_data()
        self._cache: dict[str, Any] = {}  # statsmodels 0.14 has put None there for values that need no rows

    def t_test(self, r_matrix: Any, use_t: bool | None = None, **kwargs: Any) -> Any:  # type: ignore[override]
        """Test each of some linear hypotheses. They may be text, and a matrix needs no column for the variance."""
        return super().t_test(self._on_all_params(r_matrix), use_t=use_t, **kwargs)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Test some linear hypotheses jointly. They are given as for ``t_test``."""
        return super().wald_test(self._on_all_params(r_matrix), *args, **kwargs)

    def _on_all_params(self, hypotheses: Any) -> Any:
        """Add a column of zeros to a matrix that has only those of the coefficients. Leave any other form as it is."""
        if isinstance(hypotheses, tuple) and len(hypotheses) == 2 and np.ndim(hypotheses[0]) > 0:
            matrix, values = hypotheses
            return self._on_all_params(np.asarray(matrix)), values
        matrix = np.atleast_2d(hypotheses)
        if matrix.dtype.kind not in "biuf" or matrix.shape[1] != self.k_fe:
            return hypotheses
        return np.pad(matrix, ((0, 0), (0, 1)))


class MixedLMResultsWrapper(WithDefaultIntervals, mixed_linear_model.MixedLMResultsWrapper):
    """Labels the arrays of those results."""
