"""statsmodels' PHReg results for a chosen model."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import Model
from regsubsets.fitted.covariance import with_covariance
from regsubsets.fitted.data import data_of
from regsubsets.fitted.formula import formula_of, numeric_response
from regsubsets.losses.cox.phreg import PHReg
from regsubsets.losses.cox.prediction import stratum_labels

#: The kinds of standard errors, by their spellings in lower case.
_COV_TYPES = {"nonrobust": "nonrobust", "hc0": "HC0", "robust": "HC0", "cluster": "cluster"}


def cox_results(loss: Any, chosen: Model, cov_type: Any, cov_kwds: Any) -> Any:
    """Give the fit of one of a loss's models as statsmodels' results."""
    checked_type = _COV_TYPES.get(str(cov_type).lower())
    if checked_type is None:
        raise InputError(
            f"A Cox model has no cov_type={cov_type!r}. Leave it out, for the errors that suit the rows, or use "
            '"nonrobust", "HC0" or "cluster".'
        )
    model = _chosen_model(loss, chosen)
    return with_covariance(functools.partial(_results, loss, chosen, model), loss.design, checked_type, cov_kwds)


def _chosen_model(loss: Any, chosen: Model) -> PHReg:
    """Make statsmodels' model of one of a loss's models."""
    response = loss.response
    # As in statsmodels, only the time at which follow-up stops is on the left of the formula.
    place_of_stop = max(len(response.factors) - 2, 0)
    left = [numeric_response(loss.design)[place_of_stop]]
    data = data_of(loss.design, loss.space.basis(chosen), left=left)
    # PHReg.from_formula codes the factors as if there were an intercept, and then drops that.
    data.formula = formula_of(left, replace(data.coder, intercept=True))
    strata = None
    if response.strata_factors:
        strata = stratum_labels(response.strata_factors, response.strata_values)[response.strata]
    model = PHReg(
        data.endog,
        data.exog,
        status=response.events.astype(float),
        entry=_copy_of(response.starts),
        strata=strata,
        offset=_copy_of(response.offset),
        ties=loss.ties,
        missing="none",
        weights=_copy_of(response.weights),
    )
    model.data = data
    model.formula = data.formula
    model.strata_factors = response.strata_factors
    if response.factors[place_of_stop].width == 1:
        model.time_factor = response.factors[place_of_stop]
    return model


def _copy_of(values: Any) -> Any:
    return None if values is None else values.copy()


def _results(loss: Any, chosen: Model, model: PHReg, cov_type: str, cov_kwds: dict[str, Any], use_t: Any) -> Any:
    """Make the results from the search's own fit, with standard errors whose keywords are already checked."""
    if cov_kwds.get("use_correction") or cov_kwds.get("df_correction"):
        raise InputError(
            f"As in R, cov_type={cov_type!r} has no correction under a Cox model. Leave use_correction and "
            "df_correction out of cov_kwds. For errors that are corrected for few groups, give the search groups=, and "
            "leave cov_type out."
        )
    if cov_type == "cluster":
        if np.ndim(cov_kwds["groups"]) != 1:
            raise InputError('A Cox model is clustered in one way, so cov_kwds["groups"] must be one column.')
        model.groups = cov_kwds["groups"]
    elif use_t:
        raise InputError(f"Under a Cox model, cov_type={cov_type!r} has z tests. Leave use_t out of cov_kwds.")

    fit = loss.fit(chosen)
    results = model.results_at(fit, cov_type, use_t=use_t is None or bool(use_t))
    results.llf = -(fit.deviance + loss.partial_likelihood.least) / 2 + 0.0
    results.effective_df = loss.counting.df_of(chosen)
    return results
