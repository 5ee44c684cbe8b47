"""One way to call any model of statsmodels, and the refusal of those that have no likelihood."""

import contextlib
import copy
import inspect
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from statsmodels.base.model import Model
from statsmodels.discrete.discrete_model import MultinomialModel
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray

_REFUSED = {
    GEE: "solves estimating equations, and has no likelihood to compare. Use a GLM, and give the search groups=",
    RLM: 'has no likelihood, and a scale that differs from model to model. For a robust search, use loss="lad"',
    QuantReg: 'has no likelihood in statsmodels. Use loss="quantile"',
    MixedLM: "is fitted by REML, whose likelihoods do not compare between terms. Write + (1 | g) in the formula",
    MultinomialModel: 'has several coefficients for each column. Use loss="multinomial"',
}
_WITHOUT_SCALE = (families.Binomial, families.Poisson, families.NegativeBinomial)
_STEP = 1e-5


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence what statsmodels says of trial values and of its own optimisers. We judge each fit ourselves."""
    with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def check_has_likelihood(model: Any) -> None:
    """Refuse what is no model, and the models that are known to have no likelihood to compare."""
    name = type(model).__name__
    if not isinstance(model, Model):
        raise InputError(
            f"loss= gave a {name}, which is no model of statsmodels. Pass a model class, or a function of "
            "(endog, exog) that returns a model without fitting it."
        )
    for kind, cause in _REFUSED.items():
        if isinstance(model, kind):
            raise InputError(f"{name} {cause}.")
    if hasattr(model, "penal"):
        raise InputError(f"{name} is penalised, so its likelihoods do not compare. Use the model without its penalty.")
    if isinstance(model, GLM):
        _refuse_quasi_likelihood(model)


def _refuse_quasi_likelihood(model: Any) -> None:
    family = model.family
    if isinstance(family, families.Tweedie) and (family.eql or not 1 < family.var_power <= 2):
        raise InputError(
            "This Tweedie family has only a quasi-likelihood in statsmodels. Use eql=False, and a var_power above 1 "
            "and at most 2."
        )
    if isinstance(family, families.Poisson | families.NegativeBinomial) and np.any(model.endog % 1):
        raise InputError(
            "The response is not a whole number in every row, so this family is only a quasi-likelihood for it. "
            "Use a Tweedie or a gamma family."
        )
    if isinstance(family, families.Binomial):
        successes = model.endog * model.n_trials * model.var_weights
        if not np.allclose(successes, np.round(successes), rtol=0, atol=1e-6):
            raise InputError(
                "The response holds proportions with no numbers of trials, so the binomial family is only a "
                'quasi-likelihood for it. Write cbind(successes, failures), or use loss="beta".'
            )


def fit(model: Any, **wishes: Any) -> Any:
    """Call a model's own ``fit``, with those of some keywords that it takes."""
    taken = inspect.signature(model.fit).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
    with quietly():
        return model.fit(**{name: wish for name, wish in wishes.items() if takes_any or name in taken})


class Calls:
    """A model's likelihood in our order of the parameters: the coefficients, its others, and any log scale."""

    def __init__(self, model: Any, n_before: int) -> None:
        """The model's own order has ``n_before`` other parameters before its coefficients."""
        if isinstance(model, GLM):  # a binomial family keeps the trials of the last model that was made with it
            model.family = copy.copy(model.family)
        self.model = model
        #: Whether the likelihood has a scale besides its parameters, which statsmodels does not maximise.
        self.has_scale = isinstance(model, GLM) and not isinstance(model.family, _WITHOUT_SCALE)
        self._n_before = n_before
        self._n_columns = model.exog.shape[1]

    def own_order(self, n_params: int) -> list[int]:
        """Give our place of each of the model's own parameters."""
        others = list(range(self._n_columns, n_params - self.has_scale))
        return [*others[: self._n_before], *range(self._n_columns), *others[self._n_before :]]

    def _arguments(self, params: FloatArray) -> tuple[Any, ...]:
        own = params[self.own_order(len(params))]
        return (own, np.exp(params[-1])) if self.has_scale else (own,)

    def _has_possible_means(self, params: FloatArray) -> bool:
        """Under a link that does not keep a mean in range, statsmodels clips it, and gives a false likelihood."""
        if not isinstance(self.model, GLM) or isinstance(self.model.family, families.Gaussian):
            return True
        means = self.model.predict(params[: self._n_columns])
        greatest = 1.0 if isinstance(self.model.family, families.Binomial) else math.inf
        return bool(means.min() >= 0 and means.max() <= greatest)

    def loglike(self, params: FloatArray) -> float:
        """Give the log-likelihood."""
        return float(self.model.loglike(*self._arguments(params))) if self._has_possible_means(params) else -math.inf

    def by_row(self, params: FloatArray) -> FloatArray:
        """Give the log-likelihood of each row."""
        model = self.model
        own, *scale = self._arguments(params)
        if not isinstance(model, GLM):
            return np.asarray(model.loglikeobs(own), dtype=float)
        return model.freq_weights * model.family.loglike_obs(model.endog, model.predict(own), model.var_weights, *scale)

    def score(self, params: FloatArray) -> FloatArray:
        """Give the model's own gradient, and any by the log scale."""
        score = np.empty(len(params))
        score[self.own_order(len(params))] = self.model.score(*self._arguments(params))
        if self.has_scale:
            score[-1] = self._slope(params, len(params) - 1, _STEP)
        return score

    def score_by_differences(self, params: FloatArray, units: FloatArray) -> FloatArray:
        """Give the gradient of a model that has none, or an inexact one."""
        return np.array([self._slope(params, place, _STEP * unit) for place, unit in enumerate(units.tolist())])

    def _slope(self, params: FloatArray, place: int, step: float) -> float:
        move = np.zeros(len(params))
        move[place] = step
        return (self.loglike(params + move) - self.loglike(params - move)) / (2 * step)


class OwnMean:
    """Asks the ``predict`` of a model whose only column is the linear predictor."""

    def __init__(self, alone: Calls) -> None:
        self._alone = alone

    def of_predictor(self, linear: FloatArray) -> FloatArray:
        """Predict under a model that has no constants."""
        return self.of_equations(linear[..., None])

    def of_equations(self, linear: FloatArray) -> FloatArray:
        """Predict from the linear predictor and then the constants, which run along the last axis."""
        rows = linear.reshape(-1, linear.shape[-1])
        means = np.full(len(rows), np.nan)
        known = np.flatnonzero(~np.isnan(rows).any(axis=1))
        fits, fit_of_row = np.unique(rows[known, 1:], axis=0, return_inverse=True)
        for number, constants in enumerate(fits):
            chosen = known[fit_of_row.ravel() == number]
            params = np.append(1.0, constants)
            with quietly():
                means[chosen] = self._alone.model.predict(params[self._alone.own_order(len(params))], rows[chosen, :1])
        return means.reshape(linear.shape[:-1])

    def log_of_equations(self, linear: FloatArray) -> FloatArray:
        """Give the logarithm of that, on whose scale the interval of a positive mean stays positive."""
        with np.errstate(divide="ignore"):
            return np.log(self.of_equations(linear))
