"""The prior probability of each model, which the argument ``model_prior`` gives."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, logit

from regsubsets._errors import InputError, check_choice, check_number, counted
from regsubsets._notes import Note, listing
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.design import Design


class ModelPrior(NamedTuple):
    """But for a constant, a model's log prior is a part for each of its terms plus a part for their number."""

    by_term: FloatArray
    by_count: FloatArray  #: from no term of the space to all of them
    description: Note

    @property
    def is_uniform(self) -> bool:
        """Whether all the models are equally likely."""
        return not self.by_term.any() and not self.by_count.any()

    def log_of(self, included: BoolArray) -> FloatArray:
        """Give the log prior of each of some models."""
        if self.is_uniform:
            return np.zeros(len(included))
        return np.einsum("mt,t->m", included, self.by_term) + self.by_count[included.sum(axis=1)]


def read_model_prior(given: Any, design: Design) -> ModelPrior:
    """Read the name of a prior, or the prior probability of the terms: one for all, or one for each."""
    space = design.space
    n_terms = len(space.widths)
    uniform = ModelPrior(np.zeros(n_terms), np.zeros(n_terms + 1), Note("All models are equally likely beforehand."))
    if not isinstance(given, str):
        return uniform._replace(
            by_term=_log_odds(given, design), description=Note("Each term has the prior probability that was given.")
        )
    if check_choice("model_prior", given, ("uniform", "beta-binomial")) == "uniform":
        return uniform
    n_free = len(space.free)
    n_chosen = np.clip(np.arange(n_terms + 1) - len(space.forced), 0, n_free)
    return uniform._replace(
        by_count=betaln(1 + n_chosen, 1 + n_free - n_chosen),
        description=Note("The prior on the models is beta-binomial(1, 1)."),
    )


def _log_odds(given: Any, design: Design) -> FloatArray:
    """Give the prior log odds of each term of the space. Candidates that enter together have one probability."""
    probabilities = _by_name(given, design)
    lacking = [name for name in design.names(design.space.free) if name not in probabilities]
    if lacking:
        raise InputError(f"model_prior has no probability for {listing(lacking)}. Give one for each term, such as 0.5.")

    log_odds = np.zeros(len(design.space.widths))
    for term in design.space.free:
        names = design.names([term])
        distinct = {_checked(name, probabilities[name]) for name in names}
        if len(distinct) > 1:
            raise InputError(f"{listing(names)} enter together, so give them one probability in model_prior.")
        log_odds[term] = logit(distinct.pop())
    return log_odds


def _by_name(given: Any, design: Design) -> dict[str, Any]:
    if isinstance(given, numbers.Number):
        return dict.fromkeys(design.all_terms, given)
    if isinstance(given, Mapping | pd.Series):
        return {name: value for key, value in given.items() for name in design.find("model_prior", key)}
    values = list(given) if isinstance(given, Iterable) else []
    if len(values) != len(design.all_terms):
        raise InputError(
            'model_prior must be "uniform", "beta-binomial", one probability, or one for each of the '
            f"{counted(len(design.all_terms), 'term')}, as a list or a dict."
        )
    return dict(zip(design.all_terms, values, strict=True))


def _checked(name: str, probability: Any) -> float:
    if isinstance(probability, int | float) and probability in (0, 1):
        option = "force_in" if probability == 1 else "force_out"
        raise InputError(f"model_prior gives {name!r} the probability {probability}. Pass it in {option}= instead.")
    return check_number(f"In model_prior, the probability of {name!r}", probability, 1)
