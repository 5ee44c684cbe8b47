"""statsmodels' GLM results for a chosen model."""

from __future__ import annotations

import copy
import functools
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base import elastic_net
from statsmodels.genmod import generalized_linear_model as glm
from statsmodels.tools.sm_exceptions import SpecificationWarning

from regsubsets._notes import capitalised
from regsubsets._typing import FloatArray, Model
from regsubsets.engine.criteria import Likelihood
from regsubsets.fitted.adapter import ChosenModel, recast, unwrapped
from regsubsets.fitted.covariance import StandardErrors, with_covariance
from regsubsets.fitted.data import data_of
from regsubsets.fitted.default_errors import DefaultErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.statsmodels_wrappers import GLMResultsWrapper
from regsubsets.fitted.summary import AnnotatedTwice
from regsubsets.losses.glm.dispersion import Dispersion, Scale
from regsubsets.losses.glm.prediction import Predicts, with_errors, with_t_intervals
from regsubsets.losses.glm.sandwich import recount_cluster_correction, sandwich

#: The first arguments of statsmodels' ``GLM.fit``, in order, and those of them that concern the covariance.
_FIT_ARGUMENTS = ("start_params", "maxiter", "method", "tol", "scale", "cov_type", "cov_kwds", "use_t")
_COVARIANCE_ARGUMENTS = ("cov_type", "cov_kwds", "use_t")
#: What statsmodels' results may say of their iterations.
_ITERATION_RECORDS = ("method", "converged", "fit_history", "mle_settings", "mle_retvals")


class Estimate(NamedTuple):
    """A fit that the search has made. statsmodels' own iterations would lose columns of very unequal scale."""

    params: FloatArray
    unscaled_covariance: FloatArray
    steps: int
    scale: Scale
    llf: float | None = None  #: statsmodels' own formula loses digits where counts are huge


class GLM(ChosenModel, glm.GLM):
    """A chosen model."""

    #: Only a negative binomial model has these. Its refits hold theta at the search's estimate.
    theta: float
    theta_se: float
    dispersion: Dispersion | None = None
    weights_are_counts = False
    family_label: str  #: the label of the search's loss
    #: The parameters besides the coefficients that its criteria count, but for the search's dispersion.
    extra_parameters = 0
    excess_df = 0.0  #: how many more effective degrees of freedom than coefficients its criteria count
    #: If the family has a scale that each fit estimates, how the likelihood follows from the deviance.
    likelihood: Likelihood | None = None

    def fitted_offset(self) -> FloatArray | None:
        """Give the offset of the fitted rows, with the logarithm of any exposure."""
        return getattr(self, "offset", None)  # statsmodels 0.14.4 deletes the attribute if there is none

    @property
    def counts(self) -> FloatArray:
        """The observations that each row stands for."""
        return self.var_weights if self.weights_are_counts else np.ones(self.nobs)

    def fit(self, *args: Any, **kwargs: Any) -> Any:
        """Fit by statsmodels' iterations, with the search's dispersion unless a ``scale`` is given."""
        if not self.is_chosen:
            return super().fit(*args, **kwargs)
        arguments = kwargs | dict(zip(_FIT_ARGUMENTS, args, strict=False))
        covariance = {name: value for name, value in arguments.items() if name in _COVARIANCE_ARGUMENTS}
        fitting = {name: value for name, value in arguments.items() if name not in _COVARIANCE_ARGUMENTS}
        dispersion = self.dispersion if fitting.get("scale") is None else None
        if dispersion is not None:
            fitting["scale"] = dispersion.value

        plain = unwrapped(super().fit(**fitting))
        scale = Scale(plain.scale, df=0)
        if dispersion is not None:
            scale = Scale(dispersion.value, dispersion.df)
        elif self.likelihood is not None and fitting.get("scale") is None:
            scale = Scale(plain.scale, self._residual_df)
        estimate = Estimate(plain.params, plain.normalized_cov_params, steps=0, scale=scale)
        results = _wrap(self, estimate, dispersion, **covariance)
        vars(unwrapped(results)).update(
            {name: value for name, value in vars(plain).items() if name in _ITERATION_RECORDS}
        )
        return results

    def estimate_scale(self, mu: FloatArray) -> float:
        """Give the dispersion. statsmodels' own ``"X2"`` forgets the trials, and takes a counted row as one."""
        is_estimated_by_default = self.scaletype is None and self.likelihood is not None
        is_pearsons = is_estimated_by_default or str(self.scaletype).lower() == "x2"
        if not self.is_chosen or not is_pearsons:
            return float(super().estimate_scale(mu))
        weights = self.var_weights * self.n_trials
        pearson_statistic = np.sum(weights * (self.endog - mu) ** 2 / self.family.variance(mu))
        return float(pearson_statistic / self._residual_df)

    @property
    def _residual_df(self) -> int:
        return int(self.counts.sum()) - self.exog.shape[1]

    def hessian(self, params: FloatArray, scale: float | None = None, observed: bool | None = None) -> FloatArray:
        """Give the expected Hessian by default, so that every kind of standard error rests on it, as in R."""
        if observed is None and self.is_chosen:
            observed = False
        return super().hessian(params, scale, observed)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> Any:
        """Fit with a penalty. The results predict as the chosen model does."""
        plain = super().fit_regularized(*args, **kwargs)
        if not self.is_chosen:
            return plain
        results = recast(plain, GLMResults if isinstance(plain, glm.GLMResults) else RegularizedResults)
        return results if plain is unwrapped(plain) else elastic_net.RegularizedResultsWrapper(results)


class RegularizedResults(Predicts, elastic_net.RegularizedResults):
    """The results of ``fit_regularized()``."""


class GLMResults(Predicts, AnnotatedTwice, DefaultErrors, glm.GLMResults):
    """The results of a chosen model."""

    dispersion: Dispersion | None = None  #: the search's, under which the criteria are QAIC and QBIC
    known_llf: float | None = None
    scale_df = 0  #: the degrees of freedom of an estimated scale

    @property
    def theta(self) -> float:
        """The shape of a negative binomial model."""
        return self.model.theta

    @property
    def theta_se(self) -> float:
        """Its standard error."""
        return self.model.theta_se

    def _measures(self) -> dict[str, float]:
        measures = {"rsquared": self.pseudo_rsquared("mcf"), "deviance": self.deviance, "llf": self.llf}
        measures |= {"aic": self.aic, "bic": self.bic}
        if "theta" in self.model.data.record.measures:
            measures["theta"] = self.theta
        return measures if self.dispersion is None else measures | {"dispersion": self.dispersion.value}

    def _record_of_refit(self, chosen: FittedModel) -> FittedModel:
        record = super()._record_of_refit(chosen)
        if self.dispersion is not None:
            return record
        label = self.model.family_label  # a refit at a scale of its own has left any quasi-likelihood behind
        return replace(record, kind=capitalised(label))

    def get_prediction(
        self, exog: Any = None, exposure: Any = None, offset: Any = None, transform: bool = True, **kwargs: Any
    ) -> Any:
        """Predict new rows, with intervals."""
        rows = self.model.rows_to_predict(exog, transform, offset, exposure)
        # For an average, statsmodels forgets transform=False, and codes the rows again if the model has a formula.
        without_formula = copy.copy(self)
        without_formula.model = copy.copy(self.model)
        del without_formula.model.formula
        matrix = pd.DataFrame(rows.exog, rows.labels)
        plain = glm.GLMResults.get_prediction(without_formula, matrix, None, rows.offset, False, **kwargs)

        covariance = self.record.covariance
        slopes = self.family.link.inverse_deriv(rows.exog @ self.params + rows.offset)
        which = kwargs.get("which")
        is_averaged = which not in (None, "linear") and kwargs.get("average")
        if which in (None, "linear", "mean") and not is_averaged:
            errors = covariance.standard_errors(rows.exog)
            return with_errors(plain, which, errors, slopes, self._df_of_predictions(rows.exog))
        if self.default_covariance is None:
            return plain
        contrasts = rows.exog
        if is_averaged:
            contrasts = np.average(rows.exog * slopes[:, None], axis=0, weights=kwargs.get("agg_weights"))[None]
        return with_t_intervals(plain, covariance.degrees_of_freedom(contrasts))

    def _df_of_predictions(self, rows: FloatArray) -> Any:
        """Give the degrees of freedom of their intervals, or None if those are normal."""
        if self.default_covariance is not None:
            return self.degrees_of_freedom(rows)
        if not self.use_t:
            return None
        return self.scale_df if self.scale_df > 0 and self.cov_type == "nonrobust" else self.df_resid

    def remove_data(self) -> None:
        """Forget the rows. On a subclass, the method of statsmodels 0.14 would call itself for ever."""
        self.prepare_to_remove_data()
        plain = glm.GLMResults.__new__(glm.GLMResults)
        plain.__dict__ = self.__dict__
        plain.remove_data()

    @property
    def null(self) -> FloatArray:
        """The fitted values of the model with no candidate. As in R, it has an intercept only if this one does."""
        if not self.model.data.coder.intercept:
            return self.family.fitted(self.model.rows_to_predict(None, transform=False).offset)
        model = self.model
        weights = model.var_weights * model.n_trials
        if model.fitted_offset() is None:
            return np.full(self.nobs, np.average(model.endog, weights=weights))
        family = copy.copy(self.family)  # a fit would reset this one's trials
        alone = glm.GLM(model.endog, np.ones(self.nobs), family, offset=model.offset, var_weights=weights)
        return np.asarray(alone.fit(tol=1e-12).mu)

    def _loglike(self, means: FloatArray) -> float:
        if self.model.likelihood is not None:
            deviance = self.family.deviance(self.model.endog, means, var_weights=self.model.var_weights)
            return -float(self.model.likelihood.deviance(np.array([deviance]))[0]) / 2
        return float(
            self.family.loglike(self.model.endog, means, var_weights=self.model.var_weights, scale=self._llf_scale)
        )

    @property
    def _llf_scale(self) -> float:
        return self.scale if self.dispersion is None else 1.0

    def llf_scaled(self, scale: float | None = None) -> float:
        """Give the log-likelihood. As in the search's tables, the search's dispersion does not divide it."""
        if scale is None and self.known_llf is not None:
            return self.known_llf
        if scale is None and self.model.likelihood is not None:
            return self._loglike(self.mu)
        return super().llf_scaled(self._llf_scale if scale is None else scale)

    @property
    def bic(self) -> float:
        """The BIC of the likelihood. That of statsmodels 0.14 is of the deviance."""
        return self.info_criteria("bic")

    @functools.cached_property
    def llnull(self) -> float:
        """The log-likelihood of the model with no candidate."""
        return self._loglike(self.null)

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: float = 0) -> float:
        """Give ``"aic"`` or ``"bic"``, which under the search's dispersion are QAIC and QBIC."""
        dk_params += self.model.excess_df
        if self.dispersion is None or crit.lower() == "qaic":
            return super().info_criteria(crit, scale, dk_params + self.model.extra_parameters)
        dispersion = self.dispersion.value
        extra_parameters = 1 if dispersion > 1 else 0
        undivided = super().info_criteria(crit, scale, dk_params + extra_parameters)
        # That holds -2 * llf, where the quasi-criterion has -2 * llf / dispersion.
        return undivided + 2 * self.llf * (1 - 1 / dispersion)

    # statsmodels looks for these by name, and without them gives HC0 for all four.

    @property
    def cov_HC0(self) -> FloatArray:
        """White's sandwich."""
        return sandwich(self, leverage_power=0)

    @property
    def cov_HC1(self) -> FloatArray:
        """The sandwich, with a correction for the degrees of freedom."""
        observations = self.model.counts.sum()
        return sandwich(self, leverage_power=0) * observations / (observations - len(self.params))

    @property
    def cov_HC2(self) -> FloatArray:
        """The sandwich, with each squared score over 1 less its leverage."""
        return sandwich(self, leverage_power=1)

    @property
    def cov_HC3(self) -> FloatArray:
        """The sandwich, with each squared score over the square of 1 less its leverage."""
        return sandwich(self, leverage_power=2)


def _wrap(model: GLM, estimate: Estimate, dispersion: Dispersion | None, **covariance: Any) -> Any:
    """Make the results of a fit. ``covariance`` may have statsmodels' ``cov_type``, ``cov_kwds`` and ``use_t``."""
    cov_type = covariance.get("cov_type", "nonrobust")
    # Under an estimated scale, the classical tests are t tests on its degrees of freedom, as in R.
    scale, scale_df = estimate.scale
    has_t_tests = cov_type == "nonrobust" and scale_df > 0
    if has_t_tests and covariance.get("use_t") is None:
        covariance["use_t"] = True

    with warnings.catch_warnings():
        if cov_type == "cluster":
            # statsmodels' warning about weights does not hold for sums of scores within clusters.
            warnings.simplefilter("ignore", SpecificationWarning)
        results = GLMResults(model, estimate.params, estimate.unscaled_covariance, scale, **covariance)
    if cov_type == "cluster" and results.cov_kwds["use_correction"]:
        recount_cluster_correction(results)
    if has_t_tests:
        results.df_resid_inference = scale_df

    results.dispersion = dispersion
    results.scale_df = scale_df
    results.known_llf = estimate.llf
    results.method = "IRLS"
    results.converged = True
    results.fit_history = {"iteration": estimate.steps}
    return GLMResultsWrapper(results)


def _chosen_model(loss: Any, chosen: Model) -> GLM:
    """Make statsmodels' model of one of a loss's models."""
    response = loss.response
    endog, left_of_formula = loss.statsmodels_response()
    data = data_of(loss.design, loss.space.basis(chosen), endog, left_of_formula)
    model = GLM(
        data.endog,
        data.exog,
        loss.statsmodels_family(chosen),
        offset=None if response.offset is None else response.offset.copy(),
        var_weights=None if response.weights is None else response.weights.copy(),
        hasconst=loss.design.intercept,
    )
    model.data = data
    model.formula = data.formula
    model.weights_are_counts = response.sampling.has_counts
    model.family_label = loss.wording.label
    model.dispersion = loss.dispersion
    if loss.dispersion is None:
        model.extra_parameters = loss.extra_parameters
    model.excess_df = loss.counting.df_of(chosen) - data.exog.shape[1]
    if loss.scales:
        model.likelihood = loss.likelihood
    return model


def _record_fit(model: GLM, estimate: Estimate) -> None:
    """Leave on a model what statsmodels' own ``fit`` would have, since its results read that."""
    model.df_model = len(estimate.params) - 1
    model.df_resid = model._residual_df
    model.scale = estimate.scale.value
    model.scaletype = None if model.dispersion is None else model.scale
    model.mu = model.predict(estimate.params)
    model.weights = model.iweights * model.n_trials * model.family.weights(model.mu)


def glm_results(loss: Any, chosen: Model, estimate: Estimate, errors: StandardErrors) -> Any:
    """Give the fit of one of a loss's models as statsmodels' results."""
    model = _chosen_model(loss, chosen)
    _record_fit(model, estimate)
    make_results = functools.partial(_wrap, model, estimate, model.dispersion)
    return with_covariance(make_results, loss.design, *errors)
