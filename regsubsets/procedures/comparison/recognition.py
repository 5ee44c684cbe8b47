"""Telling what kind of model each fit is, whether one of our losses made it or the user's own call of statsmodels."""

import math
from typing import Any

import numpy as np
import patsy

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.fitted.covariance import count_clusters, is_clustered
from regsubsets.losses import LOSSES
from regsubsets.losses.wording import FitDescription
from regsubsets.procedures.base import SearchResults
from regsubsets.results.base import Results

#: What the exponentials of the coefficients are, by the class of a statsmodels model.
_RATIOS = {"Logit": "odds ratios", "Poisson": "rate ratios"}


def recognise(name: str, fit: Any) -> tuple[str, FitDescription]:
    """Give the name of a fit's loss, and its description. A model of no loss of ours goes by the name of its class."""
    loss, description = _ask_each_loss(name, fit)
    description = description._replace(names=_coefficient_names(description))
    if is_clustered(description.cov_type):
        description = description._replace(n_clusters=_count_clusters(fit))
    is_users_own = description.terms is None and not isinstance(fit, Results)
    if is_users_own:
        candidates = dict.fromkeys(_terms_as_written(fit.model), True)
        description = description._replace(
            candidates=candidates, notes=[*description.notes, *_notes_on_gaps(fit.model)]
        )
    return loss, description


def _count_clusters(fit: Any) -> int | None:
    """Count the clusters of a fit's standard errors. Cox and quantile fits keep their number, and others the groups."""
    keywords = getattr(fit, "cov_kwds", {})
    if "groups" in keywords:
        return count_clusters(keywords["groups"])
    default = getattr(fit, "default_covariance", None)
    return getattr(default, "n_clusters", None) or getattr(fit, "n_groups", None)


def _coefficient_names(description: FitDescription) -> list[str]:
    """Name a fit's coefficients. The "const" of statsmodels' ``add_constant`` joins the other models' intercepts."""
    names = [str(name) for name in description.names]
    if INTERCEPT in names:
        return names
    return [INTERCEPT if name == "const" else name for name in names]


def _terms_as_written(model: Any) -> list[str]:
    """List the terms of a statsmodels model in the order of its formula. Its columns have the factors first."""
    formula = getattr(model, "formula", None)
    if not isinstance(formula, str):
        return []
    try:
        terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
    except patsy.PatsyError:  # statsmodels may have read it with formulaic, whose language is larger
        return []
    return [term.name() for term in terms if term.factors]


def _notes_on_gaps(model: Any) -> list[Note]:
    """Say how many rows statsmodels dropped for missing values, if it dropped any."""
    n_dropped = len(getattr(model.data, "missing_row_idx", ()))
    if n_dropped == 0:
        return []
    total = len(model.endog) + n_dropped
    note = Note("Dropped {rows} of {total:,} with missing values.", rows=counted(n_dropped, "row"), total=total)
    return [note.about("gaps")]


def _ask_each_loss(name: str, fit: Any) -> tuple[str, FitDescription]:
    if isinstance(fit, SearchResults):
        description = fit._as_column()
        if description is not None:
            return fit.loss, description
    for loss_name, loss_class in LOSSES.items():
        description = loss_class.wording.recognise(fit)
        if description is not None:
            return loss_name, description

    is_fitted_model = all(hasattr(fit, attribute) for attribute in ("model", "params", "bse", "conf_int"))
    if not is_fitted_model or np.ndim(fit.params) != 1:
        raise InputError(
            f"The model {name!r} is a {type(fit).__name__}, not a fitted linear model. Call .best() on results first."
        )
    return type(fit.model).__name__.lower(), _describe_statsmodels_fit(fit)


def _describe_statsmodels_fit(fit: Any) -> FitDescription:
    return FitDescription(
        kind=_kind_of(fit),
        cov_type=_cov_type_of(fit),
        response=str(fit.model.endog_names),
        names=list(fit.model.data.param_names),
        terms=None,
        statistics=_statistics_of(fit),
        notes=(),
        ratios=_RATIOS.get(type(fit.model).__name__, ""),
    )


def _is_quantile_regression(fit: Any) -> bool:
    return hasattr(fit, "sparsity")


def _kind_of(fit: Any) -> str:
    class_name = type(fit.model).__name__
    if _is_quantile_regression(fit):
        return f"{class_name} (q = {fit.q:g})"
    if hasattr(fit.model, "family"):
        return f"{class_name} ({type(fit.model.family).__name__})"
    return class_name


def _cov_type_of(fit: Any) -> str:
    if _is_quantile_regression(fit):
        # QuantReg does not record which of its two covariances it used, so we compute the one for iid errors.
        exog = fit.model.exog
        iid_covariance = fit.sparsity**2 * fit.q * (1 - fit.q) * np.linalg.pinv(exog.T @ exog)
        return "iid" if np.allclose(fit.cov_params(), iid_covariance, atol=0) else "robust"
    if hasattr(fit, "cov_type"):
        return str(fit.cov_type)
    return str(getattr(fit, "fit_options", {}).get("cov", ""))  # RLM keeps it there.


def _statistics_of(fit: Any) -> dict[str, float]:
    """Give those measures of fit that the model has. A GLM's BIC is the one from its likelihood, not its deviance."""
    attributes = {"prsquared": "prsquared", "aic": "aic", "bic": "bic_llf" if hasattr(fit, "bic_llf") else "bic"}
    statistics = {}
    for key, attribute in attributes.items():
        value = float(getattr(fit, attribute, math.nan))
        if not math.isnan(value):
            statistics[key] = value
    return statistics
