"""The response of a user's own model, which carries what is known of that model."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from regsubsets._errors import InputError
from regsubsets.design.parameters import Equation
from regsubsets.design.response import Observed, Response
from regsubsets.sampling.observations import RowSelection


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelResponse(Response):
    """``y`` is the model's ``endog``."""

    behaviour: Any  #: a ``probing.Behaviour``, whose module imports statsmodels

    @property
    def equations(self) -> tuple[Equation, ...]:
        return Equation(), *self.behaviour.constants

    @property
    def details(self) -> dict[str, Any]:
        return {"Model": self.behaviour.name} | super().details

    def take(self, part: RowSelection) -> Self:
        if self.behaviour.is_tied_to_rows and not np.array_equal(part.rows, np.arange(len(self.y))):
            raise InputError(
                f"This {self.behaviour.name} holds a value for each row, such as groups, an exposure or a covariance, "
                "or depends on their order. So it cannot follow folds, resamples or frequency weights. Choose by a "
                "criterion; to check the choice, make a search and a function for each part of the rows."
            )
        return super().take(part)


class ResponseWithoutConstant(ModelResponse):
    """That of a model which takes no constant, as a conditional likelihood takes none."""

    absorbs_constant = True


def read_for(make_model: Any, observed: Observed) -> ModelResponse:
    """Read the response as numbers, and try the model out on it."""
    from regsubsets.losses.likelihood.adapter.probing import probe  # imports statsmodels

    if observed.offset is not None:
        raise InputError(
            "A model of your own takes no offset from the search. Give it to the model in the function, as in "
            "lambda endog, exog: sm.Poisson(endog, exog, offset=offset)."
        )
    sampling = observed.sampling
    if sampling.weight_type not in (None, "frequency"):
        raise InputError(
            f"A model of your own takes no {sampling.weight_type} weights from the search, but only whole frequencies. "
            "If its class has weights, give them to it in the function, as in var_weights= of a GLM."
        )
    y = observed.numbers()
    y = y[:, 0] if observed.width == 1 else y
    behaviour = probe(make_model, y)
    if sampling.groups is not None and not behaviour.has_rows:
        raise InputError(
            f"groups= needs the likelihood of each row, but {behaviour.name} has no loglikeobs(). Leave groups= out. "
            "If the model itself takes groups, give them to it in the function."
        )
    kind = ModelResponse if behaviour.takes_constant else ResponseWithoutConstant
    return kind(y=y, behaviour=behaviour, **observed.fields())
