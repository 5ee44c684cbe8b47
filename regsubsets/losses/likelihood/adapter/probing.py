"""Finding out how a user's model behaves, by trying it on the response and on made-up columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import RegressionModel

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.parameters import Equation
from regsubsets.fitted.links import IDENTITY, LOG, Link
from regsubsets.losses.likelihood.adapter.calls import Calls, OwnMean, check_has_likelihood, fit, quietly
from regsubsets.losses.likelihood.problem import first_equation

MakeModel = Callable[[Any, Any], Any]

#: The coefficient of a made-up column is tried at this many of its units.
_TRIAL = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Behaviour:
    """What the trials have shown of a model."""

    make_model: MakeModel
    name: str
    takes_constant: bool
    n_before: int  #: the number of its other parameters that stand before the coefficients
    constants: tuple[Equation, ...]  #: those other parameters, and then any log scale
    start: FloatArray  #: the intercept and the constants of a model with no terms, roughly
    units: FloatArray  #: a large change in the linear predictor, and in each constant
    has_score: bool  #: whether its own gradient is there, and exact
    has_rows: bool  #: whether its likelihood is a sum over the rows, whose terms it gives
    is_tied_to_rows: bool  #: whether it holds something of its own for each row, or depends on their order
    link: Link | None  #: None if it predicts no mean from its columns alone

    def on(self, endog: Any, exog: Any) -> Calls:
        """Make the model of some rows."""
        with quietly():
            return Calls(self.make_model(endog.copy(), exog), self.n_before)


def probe(make_model: MakeModel, y: FloatArray) -> Behaviour:
    """Try a model out, or say why it cannot be searched."""
    noise = np.random.default_rng(0).normal(size=(len(y), 2))
    with quietly():
        return _probe(make_model, y, noise - noise.mean(axis=0))


def _probe(make_model: MakeModel, y: FloatArray, noise: FloatArray) -> Behaviour:
    def on(exog: FloatArray, rows: Any = slice(None)) -> Any:
        return make_model(y[rows].copy(), exog[rows].copy())

    try:
        without_constant = on(noise)
    except Exception as error:
        raise InputError(
            f"loss= could not make a model of the {len(y):,} rows in use ({type(error).__name__}: {error}). It is "
            "called as loss(endog, exog). If it holds a value for each row, such as groups, an exposure or a "
            "covariance, drop the rows with missing values first, and take those values from the rows that remain."
        ) from error
    check_has_likelihood(without_constant)

    exog = np.column_stack([np.ones(len(y)), noise])
    takes_constant = _holds(lambda: _depends_on_constant(on(exog)))
    if not takes_constant:
        exog = noise
    fitted_model = on(exog)
    own, own_units, names, log_scale = _rough_fit(fitted_model)
    model = on(exog)
    if not np.allclose(model.loglike(own), fitted_model.loglike(own), equal_nan=True):
        raise InputError(
            f"{type(model).__name__} reads its parameters in one way before a fit, and in another after it. For a "
            'negative binomial model, use NegativeBinomialP or loss="negative_binomial".'
        )
    n_columns = exog.shape[1]

    # The coefficients stand where a model of their linear predictor alone, with the coefficient 1, is the same model.
    for n_before in range(len(own) - n_columns + 1):
        calls = Calls(model, n_before)
        our_order = np.argsort(calls.own_order(len(own) + len(log_scale)))
        start = np.append(own[our_order], log_scale)
        units = np.append(own_units[our_order], np.ones(len(log_scale)))
        units[:n_columns] = units[n_columns - 1]
        trial = start.copy()
        trial[n_columns - 2 : n_columns] = _TRIAL * units[0] * np.array([1.0, -2.0])
        alone = Calls(on(exog @ trial[:n_columns, None]), n_before)
        if _holds(_agree, alone, np.append(1.0, trial[n_columns:]), calls, trial):
            break
    else:
        raise InputError(
            f"The likelihood of {type(model).__name__} is not finite, or its columns enter otherwise than by one "
            "linear predictor. Check that the response suits the model, and give exog to only one part of it."
        )

    def follows_rows() -> bool:
        shuffled = Calls(on(exog, np.argsort(noise[:, 0])), n_before)
        doubled = Calls(on(exog, np.tile(np.arange(len(y)), 2)), n_before)
        return _agree(shuffled, trial, calls, trial) and math.isfinite(doubled.loglike(trial))

    def has_score() -> bool:
        by_differences = calls.score_by_differences(trial, units) * units
        return np.allclose(calls.score(trial) * units, by_differences, rtol=1e-5, atol=1e-7 * len(y))

    def has_rows() -> bool:
        by_row = calls.by_row(trial)
        return by_row.shape == (len(y),) and math.isclose(by_row.sum(), calls.loglike(trial), rel_tol=1e-9)

    constants = [Equation(names[place], has_terms=False, role="shape") for place in our_order[n_columns:]]
    constants += [Equation("log(scale)", has_terms=False, role="variance") for _ in log_scale]
    return Behaviour(
        make_model=make_model,
        name=_name_of(model),
        takes_constant=takes_constant,
        n_before=n_before,
        constants=tuple(constants),
        start=np.append(start[0] if takes_constant else 0.0, start[n_columns:]),
        units=units[n_columns - 1 :],
        has_score=_holds(has_score),
        has_rows=_holds(has_rows),
        is_tied_to_rows=not _holds(follows_rows),
        link=_link_of(alone, trial[n_columns:]),
    )


def _holds(check: Callable[..., Any], *arguments: Any) -> bool:
    """Run a check on the user's code, which may say no by any error."""
    try:
        return bool(check(*arguments))
    except Exception:
        return False


def _agree(first: Calls, first_params: FloatArray, second: Calls, second_params: FloatArray) -> bool:
    loglike = first.loglike(first_params)
    return math.isfinite(loglike) and math.isclose(loglike, second.loglike(second_params), rel_tol=1e-11)


def _depends_on_constant(model: Any) -> bool:
    """Most models that ignore a constant refuse it. A partial likelihood takes it, and stays the same."""
    try:
        return bool(not math.isclose(*(model.loglike(np.array([value, 0.0, 0.0])) for value in (0.3, 0.6))))
    except Exception:  # it has other parameters too
        return True


def _rough_fit(model: Any) -> tuple[FloatArray, FloatArray, list[str], list[float]]:
    """Give the parameters of a model's own fit, a large change in each, their names, and any log scale.

    Only a fit tells how many there are, since some classes add theirs in ``fit``.
    """
    try:
        results = fit(model, disp=0)
        params = np.asarray(results.params, dtype=float)
        model.loglike(params)
    except Exception as error:
        raise InputError(
            f"{type(model).__name__} gives no likelihood for this response ({type(error).__name__}: {error}). The "
            "search needs a model whose fit() and loglike(params) both work."
        ) from error
    units = np.maximum(np.abs(params), 1.0)
    if _holds(lambda: np.all(np.asarray(results.bse) > 0)):
        units = np.asarray(results.bse) * math.sqrt(len(model.endog))
    names = list(model.exog_names or ())
    if len(names) != len(params):
        names = [f"parameter {place + 1}" for place in range(len(params))]
    return params, units, names, [math.log(results.scale)] if Calls(model, 0).has_scale else []


def _name_of(model: Any) -> str:
    if not isinstance(model, GLM):
        return type(model).__name__
    return f"{type(model).__name__} ({type(model.family).__name__}, {type(model.family.link).__name__})"


def _link_of(alone: Calls, constants: FloatArray) -> Link | None:
    """Find how a model predicts its mean. ``alone`` has the linear predictor as its only column."""
    model = alone.model
    if any(np.any(getattr(model, name, None)) for name in ("offset", "exposure")):
        return None  # the mean of a row needs a value that only the model has
    if isinstance(model, GLM):
        link = model.family.link
        return Link(link, link.inverse, combine=first_equation if len(constants) else None)
    if isinstance(model, RegressionModel):
        return IDENTITY
    mean = OwnMean(alone)
    linear = np.column_stack([model.exog[:, 0], np.tile(constants, (len(model.exog), 1))])
    if not _holds(lambda: np.isfinite(mean.of_equations(linear)).all()):
        return None
    if not len(constants):
        return Link(IDENTITY.linear_of, mean.of_predictor)
    is_positive = _holds(lambda: np.all(mean.of_equations(linear - 30 * np.eye(1, linear.shape[1])) >= 0))
    if is_positive and not np.allclose(mean.of_equations(linear), linear[:, 0]):
        return Link(LOG.linear_of, LOG.mean_of, combine=mean.log_of_equations)
    return IDENTITY._replace(combine=mean.of_equations)
