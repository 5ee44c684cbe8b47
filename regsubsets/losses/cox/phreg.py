"""statsmodels' ``PHReg`` and its results, with our own arithmetic in the place of its loops over the rows.

Where statsmodels and R's survival package differ, these follow R:

- A row is at risk after its entry, and not at it. Rows may have weights.
- The baseline hazard at a time includes the events at that time.
- Under Efron's rule for ties, the baseline hazard, the residuals and the sandwich follow it too.
- Martingale residuals count the hazard only from a row's entry. A row that is never at risk has residuals of 0.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.duration import hazard_regression

from regsubsets._errors import InputError, check_choice, counted
from regsubsets._typing import FloatArray
from regsubsets.design.formula.factors import Factor
from regsubsets.fitted.adapter import ChosenModel
from regsubsets.fitted.default_errors import DefaultErrors
from regsubsets.fitted.record import LinkPrediction
from regsubsets.fitted.summary import Annotated
from regsubsets.losses.cox import newton, prediction
from regsubsets.losses.cox.baseline import Baseline
from regsubsets.losses.cox.covariance import Sandwich, classical
from regsubsets.losses.cox.follow_up import FollowUp
from regsubsets.losses.cox.likelihood import TIES
from regsubsets.losses.cox.summary import summarise
from regsubsets.sampling.covariance import Covariance, plain_covariance


class PHReg(ChosenModel, hazard_regression.PHReg):
    """A Cox model. A chosen one has the factors that give new rows their times and strata."""

    status: Any
    entry: Any
    strata: Any
    offset: Any
    weights: Any
    time_factor: Factor | None = None
    strata_factors: tuple[Factor, ...] = ()

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        ties: str = "breslow",
        missing: str = "drop",
        weights: Any = None,
        **kwargs: Any,
    ) -> None:
        if status is None:
            status = np.ones(len(endog))
        by_row = {"status": status, "entry": entry, "strata": strata, "offset": offset, "weights": weights}
        # This passes over PHReg's own constructor, which lists the risk sets row by row.
        LikelihoodModel.__init__(self, endog, exog, missing=missing, **by_row, **(kwargs | {"hasconst": False}))
        self.status = np.asarray(self.status)
        self.entry = _as_array(self.entry)
        self.strata = _as_array(self.strata)
        self.offset = _as_array(self.offset)
        self.weights = _as_array(self.weights)
        self.ties = check_choice("ties", ties, TIES)
        self.missing = missing
        self._init_keys.append("ties")  # or the copies that a penalised fit makes would all take Breslow's
        self._data_attr += [*by_row, "groups", "_follow_up"]

        self.groups = None
        self._follow_up: FollowUp | None = FollowUp(self)
        self.nobs = len(self.endog)
        self.df_model = float(self.exog.shape[1])
        self.df_resid = self.nobs - self.df_model
        self.outline = self.follow_up.outline

    @property
    def follow_up(self) -> FollowUp:
        """The rows, in the form that the likelihood needs."""
        self.check_has_rows()
        assert self._follow_up is not None
        return self._follow_up

    def fitted_offset(self) -> FloatArray | None:
        """Give the offset of the fitted rows, if they have one."""
        return self.offset

    @property
    def surv(self) -> Any:
        """statsmodels' own lists of the risk sets. It has a row at risk at its entry, so each enters a moment later."""
        entry = None if self.entry is None else np.nextafter(self.entry, np.inf)
        return hazard_regression.PHSurvivalTime(self.endog, self.status, self.exog, self.strata, entry, self.offset)

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        n_rows = len(self.follow_up.X)
        labels = self.data.row_labels
        return pd.RangeIndex(n_rows) if labels is None else labels

    # The likelihood

    def loglike(self, params: Any, *, ties: str | None = None) -> float:
        """Give the log partial likelihood."""
        return self.follow_up.at(params, ties).llf

    def score(self, params: Any, *, ties: str | None = None) -> FloatArray:
        """Give the gradient of the log partial likelihood."""
        return self.follow_up.at(params, ties).score

    def hessian(self, params: Any, *, ties: str | None = None) -> FloatArray:
        """Give the Hessian of the log partial likelihood."""
        return -self.follow_up.at(params, ties).information

    breslow_loglike = functools.partialmethod(loglike, ties="breslow")
    breslow_gradient = functools.partialmethod(score, ties="breslow")
    breslow_hessian = functools.partialmethod(hessian, ties="breslow")
    efron_loglike = functools.partialmethod(loglike, ties="efron")
    efron_gradient = functools.partialmethod(score, ties="efron")
    efron_hessian = functools.partialmethod(hessian, ties="efron")

    # Fitting

    def fit(self, groups: Any = None, **args: Any) -> "PHRegResults":
        """Fit as the search does, or by statsmodels' optimisers if given their arguments. ``groups`` are clusters."""
        if "cov_type" in args or "cov_kwds" in args:
            raise InputError("A Cox model's fit() takes only groups=. Pass cov_type= and cov_kwds= to best().")
        self.groups = None if groups is None else self._checked_groups(groups)
        cov_type = "nonrobust" if groups is None else "cluster"
        if args.keys() <= {"disp"}:
            follow_up = self.follow_up
            return self.results_at(newton.fit(follow_up.likelihood, follow_up.X, follow_up.offset), cov_type)
        optimised = LikelihoodModel.fit(self, **({"disp": False} | args))
        covariance = optimised.cov_params()
        if groups is None:
            return PHRegResults(self, optimised.params, covariance)
        covariance = self.sandwich(optimised.params, covariance, self.groups)
        return PHRegResults(self, optimised.params, covariance, covariance_type=cov_type)

    def results_at(self, fit: newton.Fit, cov_type: str, *, use_t: bool = True) -> "PHRegResults":
        """Give a fit R's standard errors of some type. If ``use_t``, clustered ones have t tests on G - 1."""
        covariance = classical(fit)
        if cov_type != "nonrobust":
            groups = self.groups if cov_type == "cluster" else np.arange(self.nobs)
            variance = self.sandwich(fit.coefficients, fit.covariance_root, groups)
            df = len(pd.unique(groups)) - 1 if cov_type == "cluster" and use_t else math.inf
            n_clusters = len(pd.unique(groups)) if cov_type == "cluster" else None
            covariance = replace(covariance, cov_type=cov_type, variance=variance, df=df, n_clusters=n_clusters)
        results = PHRegResults(self, fit.coefficients, covariance.matrix)
        results.use_covariance(covariance)
        return results

    def _checked_groups(self, groups: Any) -> Any:
        if np.shape(groups) != (self.nobs,) or pd.isna(np.asarray(groups)).any():
            raise InputError(
                f"groups= needs a value for each of the model's {counted(self.nobs, 'row')}. To match them to the "
                'rows of the data, call best(cov_type="cluster", cov_kwds={"groups": ...}).'
            )
        return np.asarray(groups)

    def sandwich(self, params: Any, bread: FloatArray, groups: Any) -> FloatArray:
        """Give the variance of the groups' scores times a matrix. As in R, it has no correction for few groups."""
        changes = self.follow_up.at(params).scores_of_groups(pd.factorize(groups)[0]) @ bread
        return changes.T @ changes

    def robust_covariance(self, params: Any) -> FloatArray:
        """Give the covariance that allows for the ``groups`` of the last fit."""
        if self.groups is None:
            raise InputError("The robust covariance needs groups. Call fit(groups=...).")
        return self.sandwich(params, np.linalg.inv(-self.hessian(params)), self.groups)

    # Residuals and the baseline. As in statsmodels, a list has an item for each stratum that has events.

    def score_residuals(self, params: Any) -> FloatArray:
        """Give the score residuals of each row, before its weight."""
        return self.follow_up.at(params).score_residuals

    def weighted_covariate_averages(self, params: Any) -> list[FloatArray]:
        """List the means of the columns among the rows at risk at each time of an event, weighted by their risks."""
        strata = self.follow_up.response.risk_sets.strata
        means = self.follow_up.at(params).means_by_moment + self.follow_up.centres[strata]
        return np.split(means, np.flatnonzero(np.diff(strata)) + 1)

    def baseline_cumulative_hazard(self, params: Any) -> list[list[FloatArray]]:
        """List the times of the events, and the cumulative hazard and the survival then of a row that is all 0."""
        baseline = self.follow_up.baseline(params)
        hazards = baseline.cumulative_hazards(np.zeros(1), baseline.strata, baseline.times)
        by_stratum = []
        for stratum in np.unique(baseline.strata):
            moments = baseline.moments_of(stratum)
            by_stratum.append([baseline.times[moments].copy(), hazards[moments], np.exp(-hazards[moments])])
        return by_stratum

    def baseline_cumulative_hazard_function(self, params: Any) -> dict[Any, Callable[[Any], FloatArray]]:
        """Give the baseline cumulative hazard as a function of time, by the label of each stratum, or else by 0."""
        baseline = self.follow_up.baseline(params)
        labels = self.follow_up.stratum_labels
        return {label: functools.partial(_baseline_at, baseline, number) for number, label in enumerate(labels)}

    # Prediction

    def predict(
        self,
        params: Any,
        exog: Any = None,
        cov_params: Any = None,
        endog: Any = None,
        strata: Any = None,
        offset: Any = None,
        pred_type: str = "lhr",
        pred_only: bool = False,
    ) -> Any:
        """Predict rows of the design matrix at some coefficients."""
        rows = prediction.Rows.read(self, exog, transform=False, offset=offset)
        errors = None if cov_params is None else prediction.Errors(_as_covariance(cov_params))
        predicted = prediction.predict(self, np.asarray(params), errors, rows, endog, strata, pred_type)
        return predicted.predicted_values if pred_only else predicted

    def get_distribution(self, params: Any, scale: float = 1.0, exog: Any = None) -> Any:
        """Give each row's distribution of times. As in statsmodels, its stratum's last event takes all that is left."""
        linear = self.predict(params, exog, offset=self.offset, pred_only=True)
        strata = self.follow_up.response.strata
        baseline = self.follow_up.baseline(params)
        width = np.bincount(baseline.strata).max()
        times = np.full((self.nobs, width), np.nan)
        probabilities = np.full((self.nobs, width), 1 / width)
        for stratum in np.unique(baseline.strata):
            rows = strata == stratum
            of_stratum = baseline.times[baseline.moments_of(stratum)]
            survival = np.exp(-baseline.cumulative_hazards(linear[rows, None], np.array(stratum), of_stratum[:-1]))
            padding = (0, width - len(of_stratum))
            times[rows] = np.pad(of_stratum, padding)
            probabilities[rows] = np.pad(-np.diff(survival, prepend=1.0, append=0.0), ((0, 0), padding))
        return hazard_regression.rv_discrete_float(times, probabilities)


def _as_array(values: Any) -> Any:
    return None if values is None else np.asarray(values)


def _baseline_at(baseline: Baseline, stratum: int, times: Any) -> FloatArray:
    return baseline.cumulative_hazards(np.zeros(()), np.array(stratum), np.asarray(times, dtype=float))


def _as_covariance(matrix: Any) -> Covariance:
    """Take a matrix as it stands, with an error for every coefficient."""
    return plain_covariance("nonrobust", np.eye(len(matrix)), np.asarray(matrix))


class _UnnamedResults(DefaultErrors, LikelihoodModelResults):
    """Estimates as arrays, which statsmodels' tests need."""


class _NamedResults(hazard_regression.PHRegResults):
    """statsmodels has no wrapper that names the values of these results, so this class names them itself."""

    def __init__(
        self, model: PHReg, params: Any, cov_params: Any, scale: float = 1.0, covariance_type: str = "naive"
    ) -> None:
        names = pd.Index(model.exog_names, dtype=object)
        super().__init__(model, pd.Series(np.array(params), names), np.asarray(cov_params), scale, covariance_type)
        self.nobs = model.nobs
        self.n_groups = 0 if model.groups is None else len(pd.unique(model.groups))
        cov_type = "nonrobust" if covariance_type == "naive" else covariance_type
        df = self.n_groups - 1 if cov_type == "cluster" else math.inf
        self.use_covariance(
            replace(_as_covariance(cov_params), cov_type=cov_type, df=df, n_clusters=self.n_groups or None)
        )

    def use_covariance(self, covariance: Covariance) -> None:
        """Take the errors and the tests from a covariance."""
        self.default_covariance = covariance
        self.normalized_cov_params = covariance.matrix
        self.cov_type = covariance.cov_type
        self.use_t = covariance.cov_type == "CR2" or covariance.df < math.inf

    @property
    def _unnamed(self) -> Any:
        unnamed = _UnnamedResults(self.model, self.params.to_numpy(), self.normalized_cov_params)
        unnamed.use_covariance(self.default_covariance)
        unnamed.use_t = self.use_t
        unnamed.df_resid = self.df_resid
        return unnamed

    @property
    def df_tests(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t test. They are infinite for a normal test."""
        return pd.Series(self._unnamed.df_tests, self.params.index)

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those of the t test of each row of weights on the coefficients."""
        return self.default_covariance.degrees_of_freedom(contrasts)

    @property
    def standard_errors(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(self._unnamed.bse, self.params.index)

    bse = standard_errors

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the coefficients."""
        return pd.Series(self._unnamed.pvalues, self.params.index)

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Give the covariance of the coefficients, or with statsmodels' arguments that of combinations of them."""
        if args or kwargs:
            return self._unnamed.cov_params(*args, **kwargs)
        return pd.DataFrame(self.normalized_cov_params, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the confidence intervals of the coefficients, which are the logarithms of the hazard ratios."""
        return pd.DataFrame(self._unnamed.conf_int(alpha).reshape(-1, 2), self.params.index)

    def t_test(self, *args: Any, **kwargs: Any) -> Any:
        """Test each of some linear hypotheses, as statsmodels does."""
        return self._unnamed.t_test(*args, **kwargs)

    def wald_test(self, *args: Any, **kwargs: Any) -> Any:
        """Test some linear hypotheses jointly, as statsmodels does."""
        return self._unnamed.wald_test(*args, **kwargs)

    def summary(self, yname: Any = None, xname: Any = None, title: str | None = None, alpha: float = 0.05) -> Any:
        """Give the facts of the fit, and its hazard ratios."""
        return summarise(self, yname, xname, title, alpha)


class PHRegResults(Annotated, _NamedResults):
    """The results of a chosen Cox model."""

    #: With the default errors of groups or sampling weights, this gives those of the cumulative hazards.
    sandwich: Sandwich | None = None
    regularized = False  #: statsmodels' ``fit_regularized(refit=True)`` sets this

    def covariance_of_coefficients(self) -> Covariance:
        """Give the covariance that the errors and the tests come from."""
        return self.default_covariance

    def _measures(self) -> dict[str, float]:
        return {
            "events": self.model.outline.n_events,
            "concordance": self.concordance,
            "llf": self.llf,
            "aic": self.aic,
            "bic": self.bic,
        }

    @cached_property
    def llf(self) -> float:
        """The log partial likelihood."""
        return self.model.loglike(self.params)

    @cached_property
    def effective_df(self) -> float:
        """What the criteria count: the coefficients, unless the search has allowed for groups or sampling weights."""
        return len(self.params)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return -2 * self.llf + 2 * self.effective_df

    @property
    def bic(self) -> float:
        """Schwarz's criterion, whose n is the number of events."""
        return -2 * self.llf + float(np.log(self.model.outline.n_events)) * self.effective_df

    @cached_property
    def concordance(self) -> float:
        """Harrell's C: of the pairs of rows whose order of events is known, the share that the fit puts in order."""
        return float(self.model.follow_up.concordance(self.params))

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each row's events, less those that the fit expects during its follow-up."""
        return pd.Series(self.model.follow_up.at(self.params).martingale_residuals, self.model.index)

    @property
    def score_residuals(self) -> pd.DataFrame:
        """Each row's part in the score, before its weight."""
        return pd.DataFrame(self.model.score_residuals(self.params), self.model.index, self.params.index)

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """The values of each row with an event, less their mean among the rows then at risk. Censored rows get NaN."""
        residuals = self.model.follow_up.at(self.params).schoenfeld_residuals
        return pd.DataFrame(residuals, self.model.index, self.params.index)

    def predict(
        self,
        endog: Any = None,
        exog: Any = None,
        strata: Any = None,
        offset: Any = None,
        transform: bool = True,
        pred_type: str = "lhr",
    ) -> prediction.Prediction:
        """Predict new rows, which need only the chosen variables, or else the fitted rows.

        Parameters
        ----------
        endog : float or array_like, optional
            The times for ``"cumhaz"`` and ``"surv"``; by default, those at which the rows' follow-up stops. The new
            rows may stand here instead, as in ``predict(new)``.
        exog : DataFrame, optional
            The new rows.
        strata, offset : optional
            Those of the rows, if their columns do not give them. A stratum of several variables is a tuple.
        transform : bool
            False if ``exog`` holds rows of the design matrix.
        pred_type : {"lhr", "hr", "cumhaz", "surv"}
            The log hazard ratio or the hazard ratio, against a row of the same stratum whose columns are all 0; or the
            cumulative hazard or the probability of survival, from time 0.

        Returns
        -------
        Prediction
            Its ``predicted_values`` and ``standard_errors`` are Series.
        """
        if exog is None and prediction.holds_rows(endog, pred_type):
            exog = endog
            endog = None
        rows = prediction.Rows.read(self.model, exog, transform, offset)
        params = self.params.to_numpy()
        errors = prediction.Errors(self.default_covariance, self.sandwich)
        return prediction.predict(self.model, params, errors, rows, endog, strata, pred_type).named(rows.coded.labels)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        pred_type: str = "lhr",
        endog: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> LinkPrediction:
        """Predict new rows, with intervals. The arguments are those of ``predict``.

        An interval for survival is that of R's ``survfit(conf.type="log-log")``, so it stays between 0 and 1.
        """
        rows = prediction.Rows.read(self.model, exog, transform, offset)
        errors = prediction.Errors(self.default_covariance, self.sandwich)
        return prediction.with_intervals(self.model, self.record, errors, rows, endog, strata, pred_type)

    def predict_survival(self, new: Any, times: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Give the survival curves of new rows, as R's ``survfit(fit, newdata)`` does.

        Parameters
        ----------
        new : DataFrame
            The rows. They need the chosen variables, and those of any ``strata()`` and ``offset()``.
        times : float or array_like, optional
            By default, each time at which the rows' strata had an event. A curve is level after the last.
        offset : float or array_like, optional
            That of the rows, if the search was given its offset as values.

        Returns
        -------
        DataFrame
            The probability of surviving beyond each time, with a row for each time and a column for each new row.
        """
        rows = prediction.Rows.read(self.model, new, transform=True, offset=offset)
        return prediction.survival_curves(self.model, self.params.to_numpy(), rows, times)

    def remove_data(self) -> None:
        """Forget the rows. The summary and the hazard ratios of new rows remain."""
        self._measures()  # each is kept once it is computed
        self._cache: dict[str, Any] = {}  # statsmodels keeps the baseline there
        self.groups = None
        self.sandwich = None
        super().remove_data()
        self._cache.clear()  # statsmodels 0.14 has put None there for the z values, which need no rows
