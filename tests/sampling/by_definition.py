"""Sandwiches and effective degrees of freedom as the textbooks write them, and the table on which they are tried."""

from typing import NamedTuple

import numpy as np
import patsy
import statsmodels.api as sm

from regsubsets import SubsetSearch
from tests.helpers import r_data

#: Twelve clinics of 1 to 32 rows. ``w`` has fractional weights, and ``k`` whole ones.
CLINICS = r_data("clinics")
TERMS = "x + z + arm"
#: For each loss, a response among the clinics' columns.
RESPONSES = {
    "ols": "y",
    "logistic": "cured",
    "poisson": "visits",
    "gamma": "cost",
    "negative_binomial": "visits",
    "lad": "y",
    "quantile": "y",
    "cox": "Surv(cost, cured)",
}
FAMILIES = {
    "ols": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


def search_of(loss, data=CLINICS, terms=TERMS, **options):
    if loss == "quantile":
        options["q"] = 0.4
    return SubsetSearch.from_formula(f"{RESPONSES[loss]} ~ {terms}", data, loss=loss, **options)


def full_model(search, **options):
    results = search.fit()
    return results.best(size=results.models["size"].max(), **options)


def matrix_of(terms, data=CLINICS):
    return patsy.dmatrix(" + ".join(["1", *terms]), data, return_type="dataframe")


class WorkingFit(NamedTuple):
    """The last step of reweighted least squares, with every row multiplied by the root of its working weight."""

    params: np.ndarray
    roots: np.ndarray  #: of the working weights
    X: np.ndarray
    residuals: np.ndarray
    scale: float  #: that of the likelihood, which under the gamma is the mean deviance
    deviance: float


def working_fit(loss, X, y, weights=None):
    """Fit a model by statsmodels' GLM. ``X`` has independent columns."""
    X = np.asarray(X)
    weights = np.ones(len(X)) if weights is None else np.asarray(weights)
    family = FAMILIES[loss]
    fit = sm.GLM(np.asarray(y), X, family, var_weights=weights).fit(tol=1e-13)
    roots = np.sqrt(weights * family.weights(fit.mu))
    scale = fit.deviance / fit.df_resid if loss == "gamma" else fit.scale
    return WorkingFit(fit.params, roots, X * roots[:, None], roots * fit.resid_working, scale, fit.deviance)


def corrected_residuals(fit, units):
    """Give a column for each unit with its residuals times (I - H)^(-1/2), for its block H of the hat matrix."""
    hat = fit.X @ np.linalg.pinv(fit.X)
    labels = np.unique(units)
    corrected = np.zeros((len(hat), len(labels)))
    for place, label in enumerate(labels):
        rows = np.flatnonzero(np.asarray(units) == label)
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - hat[np.ix_(rows, rows)])
        corrected[rows, place] = vectors @ (vectors.T @ fit.residuals[rows] / np.sqrt(values))
    return corrected


def cr2(fit, units):
    """The covariance of Bell and McCaffrey (2002)."""
    influences = np.linalg.pinv(fit.X) @ corrected_residuals(fit, units)
    return influences @ influences.T


def satterthwaite(fit, units, contrast):
    """Their degrees of freedom: tr(G'G)² / tr((G'G)²), where the estimated variance is the squared length of G'y."""
    loadings = corrected_residuals(fit._replace(residuals=contrast @ np.linalg.pinv(fit.X)), units)
    G = loadings - fit.X @ np.linalg.pinv(fit.X) @ loadings
    return np.trace(G.T @ G) ** 2 / np.sum((G.T @ G) ** 2)


def effective_df_of(full, units):
    """Give the function from a model's matrix to tr(inv(H) J), with H and J from the full model (Takeuchi 1976)."""
    corrected = corrected_residuals(full, units)

    def effective_df(X):
        weighted = np.asarray(X) * full.roots[:, None]
        scores = weighted.T @ corrected
        return np.trace(np.linalg.solve(full.scale * weighted.T @ weighted, scores @ scores.T))

    return effective_df
