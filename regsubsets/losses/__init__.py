"""The losses, each in a folder of its own, and the one table that names them."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from regsubsets._errors import InputError, check_choice, check_number
from regsubsets._hints import LOSSES_OF_R, criterion_named
from regsubsets.design.design import Design
from regsubsets.design.options import Options
from regsubsets.engine.criteria import Criterion, Key
from regsubsets.losses.base import Loss
from regsubsets.losses.cox.loss import Cox
from regsubsets.losses.glm.gamma import Gamma
from regsubsets.losses.glm.logistic import Logistic
from regsubsets.losses.glm.negative_binomial import NegativeBinomial
from regsubsets.losses.glm.poisson import Poisson
from regsubsets.losses.intercepts.kinds import MixedLogistic, MixedNegativeBinomial, MixedNormal, MixedPoisson
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.likelihood.beta import Beta
from regsubsets.losses.likelihood.categories.multinomial import Multinomial
from regsubsets.losses.likelihood.categories.ordinal import Ordinal
from regsubsets.losses.likelihood.own import OwnModel, read_for
from regsubsets.losses.likelihood.probit import Probit
from regsubsets.losses.likelihood.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from regsubsets.losses.mixed.loss import Mixed
from regsubsets.losses.quantile.loss import LeastAbsolute, Quantile

#: The name under which results know the loss of a user's own class or function.
_OWN_MODEL = "likelihood"

LOSSES: dict[str, type[Loss]] = {
    "ols": LeastSquares,
    "lad": LeastAbsolute,
    "quantile": Quantile,
    "logistic": Logistic,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "ordinal": Ordinal,
    "multinomial": Multinomial,
    "probit": Probit,
    "beta": Beta,
    "zero_inflated_poisson": ZeroInflatedPoisson,
    "zero_inflated_negative_binomial": ZeroInflatedNegativeBinomial,
    "cox": Cox,
    "mixed": Mixed,
    "mixed_normal": MixedNormal,
    "mixed_logistic": MixedLogistic,
    "mixed_poisson": MixedPoisson,
    "mixed_negative_binomial": MixedNegativeBinomial,
    _OWN_MODEL: OwnModel,
}

#: The losses that take over if a formula has one random intercept, and if it has several.
_WITH_INTERCEPTS = {
    "ols": ("mixed", "mixed_normal"),
    "mixed": ("mixed", "mixed_normal"),
    "logistic": ("mixed_logistic", "mixed_logistic"),
    "poisson": ("mixed_poisson", "mixed_poisson"),
    "negative_binomial": ("mixed_negative_binomial", "mixed_negative_binomial"),
}
#: For each loss that only a formula's intercepts ask for, the loss that the user wrote. No message offers the former.
_WRITTEN_AS = {several: loss for loss, (_, several) in _WITH_INTERCEPTS.items() if loss != "mixed"}

#: The criteria of a quasi-likelihood, and the names under which a search with a dispersion gives them.
_QUASI_CRITERIA = {"qaic": "aic", "qaicc": "aicc", "qbic": "bic"}


def loss_named(name: str) -> type[Loss]:
    """Look a loss up by the name that the user gave. R's name for one gets a hint of ours."""
    if isinstance(name, str) and name in LOSSES:
        return LOSSES[name]
    if isinstance(name, str) and name.lower() in LOSSES_OF_R:
        raise InputError(f"loss={name!r} is not known. Write {LOSSES_OF_R[name.lower()]}.")
    return LOSSES[check_choice("loss", name, _offered())]


def _offered() -> list[str]:
    """List the losses that a user may want to name."""
    return [name for name in LOSSES if name not in _WRITTEN_AS and name != _OWN_MODEL]


def as_written(loss: str) -> str:
    """Say for a message how the user asked for a loss."""
    if loss in _WRITTEN_AS:
        return f'loss="{_WRITTEN_AS[loss]}" and random intercepts'
    return "a model of your own as the loss" if loss == _OWN_MODEL else f'loss="{loss}"'


def options_for(loss: Any, given: Mapping[str, Any], **shared: Any) -> Options:
    """Check the options that only some losses take, and gather them with the ``shared`` ones, which all take.

    In ``given``, an option that the user left out is None. The loss is a name, a model class, or a function.
    """
    if callable(loss):
        name = getattr(loss, "__name__", type(loss).__name__)
        return replace(options_for(_OWN_MODEL, given, **shared), given_loss=name, read_response=partial(read_for, loss))
    if hasattr(loss, "loglike") or hasattr(loss, "llf"):
        raise InputError(
            f"loss= is a {type(loss).__name__} that has been made already. Pass a model class, or a function such as "
            "lambda endog, exog: sm.GLM(endog, exog, family=family)."
        )
    taken = loss_named(loss).inputs.options
    checked = {}
    for name, value in given.items():
        if value is None:
            continue
        if name not in taken:
            raise InputError(
                f"{name}= has no meaning with {as_written(loss)}. Leave it out, or use {_losses_with(name)}."
            )
        checked[name] = taken[name].check(value)
    shared["given_loss"] = repr(loss)
    options = _options_of(loss, checked, shared)
    mixed_losses = _WITH_INTERCEPTS.get(_WRITTEN_AS.get(loss, loss))
    if mixed_losses is None:
        return options
    with_one, with_several = (_options_of(name, checked, shared) for name in mixed_losses)
    return replace(options, mixed=(with_one, with_several))


def _options_of(loss: str, checked: Mapping[str, Any], shared: Mapping[str, Any]) -> Options:
    kind = LOSSES[loss]
    own = {name: checked.get(name, option.default) for name, option in kind.inputs.options.items()}
    offset = own.pop("offset", None)  # it has a value for each row, so it is read with the data
    return Options(
        loss=loss,
        loss_as_written=as_written(loss),
        read_response=kind.read_response,
        loss_options=own,
        takes_offset="offset" in kind.inputs.options,
        takes_survival_times=kind.inputs.takes_survival_times,
        models_groups=kind.inputs.models_groups,
        default_weight_type=kind.inputs.default_weight_type,
        has_error_variance=loss in _WITH_INTERCEPTS["ols"],
        offset=offset,
        **shared,
    )


def _losses_with(option: str) -> str:
    """Name the losses that take an option, as the user would write them."""
    return " or ".join(as_written(name) for name in _offered() if option in LOSSES[name].inputs.options)


def loss_of(design: Design, sigma2: float | None = None) -> Loss:
    """Make the design's loss. Only least squares takes ``sigma2``, an error variance for Cp."""
    if sigma2 is None:
        return loss_named(design.loss)(design)
    return require_least_squares(design, "sigma2 is for Cp, which", sigma2)


def require_least_squares(
    design: Design, ability: str, sigma2: float | None = None, cure: str = "Leave it out"
) -> LeastSquares:
    """Make the design's loss for something that only least squares can do, and refuse any other loss.

    The message starts with ``ability``, which names what was asked for, and offers ``cure`` as a way out.
    """
    kind = loss_named(design.loss)
    if not issubclass(kind, LeastSquares):
        least_squares = 'loss="ols" with no random intercept' if design.sampling.intercepts else 'loss="ols"'
        raise InputError(
            f"{ability} rests on least-squares theory, and has no meaning with {as_written(design.loss)}. "
            f"{cure}, or use {least_squares}."
        )
    return kind(design, sigma2)


def check_criterion(option: str, name: object, loss: str, *, guiding: bool = False) -> Key:
    """Check the value of an option that names a criterion, or that gives a penalty for each coefficient.

    The loss must have the criterion. With ``guiding``, it must also be one that a search can follow.
    """
    if isinstance(name, numbers.Number) and not isinstance(name, bool):
        return check_number(f"As the penalty for each coefficient, {option}", name)
    criteria = loss_named(loss).criteria
    allowed = [key for key, criterion in criteria.items() if criterion.penalty is not None or not guiding]
    name = criterion_named(name)
    if isinstance(name, str) and name not in allowed:
        _refuse_with_reason(name, loss, allowed, guiding)
    return str(check_choice(option, name, allowed))


def _refuse_with_reason(name: str, loss: str, allowed: list[str], guiding: bool) -> None:
    """Say why a criterion is not allowed here, if it has a meaning elsewhere. An unknown name passes."""
    if name in _QUASI_CRITERIA:
        raise InputError(
            f'{name!r} is not a name of its own. Give a logistic or Poisson search dispersion="estimate", and then '
            f"ask for {_QUASI_CRITERIA[name]!r}."
        )
    of_any_loss: dict[str, Criterion] = {}
    for kind in LOSSES.values():
        of_any_loss |= kind.criteria
    if name not in of_any_loss:
        return
    if guiding and of_any_loss[name].penalty is None:
        raise InputError(f"{name!r} chooses among listed models, and cannot guide a search. Use fit().best({name!r}).")
    choices = " or ".join(map(repr, allowed))
    raise InputError(f"{name!r} has no meaning with {as_written(loss)}. Use {choices}.")
