"""Reading a user's own statsmodels fit into a record. Import this only when there is one: it imports statsmodels."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import patsy
import statsmodels.api as sm
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson
from statsmodels.discrete.count_model import GenericZeroInflated
from statsmodels.discrete.discrete_model import CountModel
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.linear_model import RegressionModel

from regsubsets._errors import counted
from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.design.parameters import Parameter
from regsubsets.fitted.contrasts import contrasts_of_model
from regsubsets.fitted.covariance import count_clusters, is_clustered
from regsubsets.fitted.deviations import Deviations, standard_deviations
from regsubsets.fitted.record import ALPHA, ReportedFit, Tests
from regsubsets.report.words.labels import factors_in_name, whole_code

#: The models whose ``params`` have a column for each equation.
SEVERAL_COLUMNS = sm.MNLogit
#: Our loss for a GLM, by its family and its link.
_GLM_LOSSES = {
    (sm.families.Binomial, "logit"): "logistic",
    (sm.families.Poisson, "log"): "poisson",
    (sm.families.NegativeBinomial, "log"): "negative_binomial",
    (sm.families.Gamma, "log"): "gamma",
}


def read(fit: Any) -> ReportedFit:
    """Make the record of a fit. If it is of one of our losses, that loss's ``Wording.completed`` adds its measures."""
    model = fit.model
    parameters = _parameters_of(fit)
    n_parameters = len(parameters)  # a mixed model's params go on with its variances
    params = np.ravel(fit.params, order="F")[:n_parameters]  # a multinomial model has a column for each equation
    limits = np.reshape(np.asarray(fit.conf_int(ALPHA)), (-1, 2))[:n_parameters]
    bse = np.ravel(fit.bse, order="F")[:n_parameters]
    pvalues = np.ravel(fit.pvalues, order="F")[:n_parameters]
    cov_type = _cov_type_of(fit)
    response = model.endog_names  # a list, if the response has several columns
    record = ReportedFit(
        loss=_loss_of(model) or type(model).__name__.lower(),
        kind=_kind_of(fit),
        response=" + ".join(response) if isinstance(response, list) else str(response),
        nobs=_count_observations(fit),
        params=params,
        parameters=tuple(parameters),
        tests=Tests(bse, pvalues, limits[:, 0], limits[:, 1]),
        cov_type=cov_type,
        n_clusters=_count_clusters(fit) if is_clustered(cov_type) else None,
        candidates=dict.fromkeys(_terms_as_written(model), True),
        contrasts=contrasts_of_model(model),
        notes=_notes_on_gaps(fit),
        ratios=ratios_of(model),
        deviations=_deviations_of(fit, parameters),
    )
    return _with_plain_thresholds(fit, record) if isinstance(model, OrderedModel) else record


def usual_measures(fit: Any) -> dict[str, float]:
    """Give those measures of fit that a model has. A GLM's BIC is the one from its likelihood, not its deviance."""
    attributes = {"prsquared": "prsquared", "aic": "aic", "bic": "bic_llf" if hasattr(fit, "bic_llf") else "bic"}
    measures = {}
    for key, attribute in attributes.items():
        try:
            value = float(getattr(fit, attribute, math.nan))
        except NotImplementedError:  # it has no likelihood
            continue
        if not math.isnan(value):
            measures[key] = value
    return measures


# What kind of model it is


def is_of_our_loss(model: Any) -> bool:
    """Tell whether one of our losses fits such models, and so knows their measures of fit."""
    return _loss_of(model) is not None


def _loss_of(model: Any) -> str | None:
    if isinstance(model, RegressionModel) and not isinstance(model, sm.QuantReg):
        return "ols"
    if isinstance(model, sm.MixedLM):
        return "mixed"
    if isinstance(model, sm.PHReg):
        return "cox"
    if type(model) is sm.GLM:  # GEE inherits from it, and has no likelihood
        return _GLM_LOSSES.get((type(model.family), _link_of(model)))
    return None


def _link_of(model: Any) -> str:
    """Name the model's link in lower case, or give "" if it is not known."""
    if isinstance(model, RegressionModel | sm.MixedLM | sm.RLM):
        return "identity"
    if isinstance(model, sm.Logit | sm.MNLogit | ConditionalLogit):
        return "logit"
    if isinstance(model, CountModel | ConditionalPoisson | sm.PHReg):
        return "log"
    if isinstance(model, OrderedModel):
        return "logit" if isinstance(model.distr, type(stats.logistic)) else str(model.distr.name)
    link = getattr(getattr(model, "family", model), "link", None)
    return "" if link is None else type(link).__name__.lower()  # not isinstance: the probit link inherits from Logit


def ratios_of(model: Any) -> str:
    """Say what the exponentials of the coefficients are, if they are anything."""
    if isinstance(model, GenericZeroInflated):
        return "rate ratios (odds ratios for the inflation)" if model.inflation == "logit" else ""
    if isinstance(model, sm.PHReg):
        return "hazard ratios"
    link = _link_of(model)
    if link != "log":
        return "odds ratios" if link == "logit" else ""
    family = getattr(model, "family", None)
    if family is None or isinstance(family, sm.families.Poisson | sm.families.NegativeBinomial):
        return "rate ratios"
    return "risk ratios" if isinstance(family, sm.families.Binomial) else "ratios of means"


def _kind_of(fit: Any) -> str:
    class_name = type(fit.model).__name__
    if isinstance(fit.model, sm.QuantReg):
        return f"{class_name} (q = {fit.q:g})"
    if hasattr(fit.model, "family"):
        return f"{class_name} ({type(fit.model.family).__name__})"
    return class_name


# Its parameters


def _parameters_of(fit: Any) -> list[Parameter]:
    model = fit.model
    if isinstance(model, sm.MNLogit):
        outcomes = fit.cov_params().index.unique(0) if hasattr(fit.params, "index") else range(1, model.J)
        equations = [whole_code(str(outcome)) for outcome in outcomes]
        return [parameter for equation in equations for parameter in _coefficients(model.exog_names, equation)]
    if isinstance(model, sm.MixedLM | sm.PHReg):
        return _coefficients(model.exog_names)

    names = [str(name) for name in model.data.param_names]
    if isinstance(model, OrderedModel):
        thresholds = [Parameter("/".join(map(whole_code, name.split("/"))), "threshold") for name in names]
        return _coefficients(names[: model.k_vars]) + thresholds[model.k_vars :]
    if isinstance(model, sm.OrdinalGEE):
        n_thresholds = len(model.endog_values) - 1
        return [Parameter(name, "threshold") for name in names[:n_thresholds]] + _coefficients(names[n_thresholds:])
    if isinstance(model, GenericZeroInflated):
        of_zeros = [name.removeprefix("inflate_") for name in names[: model.k_inflate]]
        return _coefficients(of_zeros, "inflation") + _with_shapes(model, names[model.k_inflate :])
    if isinstance(model, HurdleCountModel):
        of_zeros = [name.removeprefix("zm_") for name in names if name.startswith("zm_")]
        return _with_shapes(model, of_zeros, "hurdle") + _with_shapes(model, names[len(of_zeros) :])
    return _with_shapes(model, names) if _link_of(model) else _coefficients(names)


def _coefficients(names: Any, equation: str = "") -> list[Parameter]:
    """The "const" of statsmodels' ``add_constant`` is an intercept, unless the model has another."""
    names = [str(name) for name in names]
    if INTERCEPT not in names:
        names = [INTERCEPT if name == "const" else name for name in names]
    terms = ["" if name == INTERCEPT else ":".join(factors_in_name(name)) for name in names]
    return [Parameter(name, "coefficient", term, equation) for name, term in zip(names, terms, strict=True)]


def _with_shapes(model: Any, names: list[str], equation: str = "") -> list[Parameter]:
    """Any parameters that follow those of the columns are of the shape, as the negative binomial's alpha is."""
    n_columns = len(names) - getattr(model, "k_extra", 0) if model.exog is None else model.exog.shape[1]
    shapes = [Parameter(name, "shape", equation=equation) for name in names[n_columns:]]
    return _coefficients(names[:n_columns], equation) + shapes


def _with_plain_thresholds(fit: Any, record: ReportedFit) -> ReportedFit:
    """After the first threshold, statsmodels gives the logarithms of the steps. Add them up, by the delta method."""
    first = fit.model.k_vars
    steps = np.exp(record.params[first + 1 :])
    params = record.params.copy()
    params[first + 1 :] = params[first] + np.cumsum(steps)
    gradients = np.eye(len(params))
    gradients[first:, first:] = np.tril(np.tile([1.0, *steps], (len(steps) + 1, 1)))
    bse = np.sqrt(np.diag(gradients @ np.asarray(fit.cov_params()) @ gradients.T))
    return replace(record, params=params, tests=Tests.of(params, bse, fit.df_resid if fit.use_t else math.inf))


def _deviations_of(fit: Any, parameters: list[Parameter]) -> Deviations | None:
    """Measure the model's columns, unless its data were removed or it is not known which column a parameter has."""
    model = fit.model
    link = _link_of(model)
    if not link or model.exog is None:
        return None
    weights = _weights_of(model)
    nobs = _count_observations(fit)
    columns = np.zeros(len(parameters))
    for equation in {parameter.equation for parameter in parameters}:
        exog = model.exog_infl if equation == "inflation" else model.exog
        of_exog = standard_deviations(np.asarray(exog, dtype=float), weights, nobs)
        places = [p.equation == equation and p.role == "coefficient" for p in parameters]
        if sum(places) != len(of_exog):
            return None
        columns[places] = of_exog
    if link != "identity":
        return Deviations(columns, None)
    return Deviations(columns, float(standard_deviations(np.ravel(model.endog).astype(float), weights, nobs)))


def _weights_of(model: Any) -> FloatArray | None:
    if isinstance(model, sm.WLS | sm.GEE):
        return None if model.weights is None else np.broadcast_to(model.weights, len(model.exog))
    if isinstance(model, sm.GLM):
        return np.asarray(model.freq_weights * model.var_weights * model.n_trials)
    return None


# Its rows and its standard errors


def _count_observations(fit: Any) -> int:
    model = fit.model
    if type(model) is sm.GLM:
        return round(model.df_resid + model.df_model + 1)  # which counts frequency weights
    return int(fit.nobs if hasattr(fit, "nobs") else len(model.endog))


def _cov_type_of(fit: Any) -> str:
    model = fit.model
    if isinstance(model, sm.QuantReg):
        # QuantReg does not record which of its two covariances it used, so we compute the one for iid errors.
        iid_covariance = fit.sparsity**2 * fit.q * (1 - fit.q) * np.linalg.pinv(model.exog.T @ model.exog)
        return "iid" if np.allclose(fit.cov_params(), iid_covariance, atol=0) else "robust"
    if isinstance(model, sm.PHReg):
        return "nonrobust" if model.groups is None else "cluster"
    if isinstance(model, sm.RLM):
        return str(fit.fit_options["cov"])
    return str(getattr(fit, "cov_type", "nonrobust" if isinstance(model, sm.MixedLM) else ""))


def _count_clusters(fit: Any) -> int | None:
    keywords = getattr(fit, "cov_kwds", {})
    return count_clusters(keywords["groups"]) if "groups" in keywords else getattr(fit, "n_groups", None)


def _terms_as_written(model: Any) -> list[str]:
    """List the terms of a model in the order of its formula. Its columns have the factors first."""
    formula = getattr(model, "formula", None)
    if not isinstance(formula, str):
        return []
    try:
        terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
    except patsy.PatsyError:  # statsmodels may have read it with formulaic, whose language is larger
        return []
    return [term.name() for term in terms if term.factors]


def _notes_on_gaps(fit: Any) -> tuple[Note, ...]:
    """Say how many rows statsmodels dropped for missing values, if it dropped any."""
    model = fit.model
    n_dropped = len(getattr(model.data, "missing_row_idx", ()))
    if n_dropped == 0:
        return ()
    total = n_dropped + (int(fit.nobs) if model.endog is None else len(model.endog))
    note = Note("Dropped {rows} of {total:,} with missing values.", rows=counted(n_dropped, "row"), total=total)
    return (note.about("gaps"),)
