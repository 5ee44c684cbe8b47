"""A selector: the whole way from some rows to one model, as the argument ``select`` gives it."""

import copy
import numbers
from collections.abc import Callable
from typing import Any

import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import INTERCEPT
from regsubsets.engine.criteria import Key
from regsubsets.losses import check_criterion, loss_named, loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import heading_of
from regsubsets.procedures.subsets import search as subsets
from regsubsets.report.progress import silenced

#: Methods that a user may name where a selector is wanted, and how a selector calls each.
_CALLS_OF_METHODS = {"stepwise": "stepwise()", "forward": 'stepwise("forward")', "backward": 'stepwise("backward")'}


class Selector:
    """The best subset by a criterion, or the user's function from a search to a fitted model.

    Calling a selector with a design gives the model that it chooses there. ``make_search`` turns a design into the
    ``SubsetSearch`` that the user's function takes; it is passed in because that class is in a higher layer.
    """

    def __init__(self, select: Any, design: Design, make_search: Callable[[Design], Any]) -> None:
        self._make_search = make_search
        self._guesses: tuple[Model, ...] = ()
        self._start_of_full: FloatArray | None = None
        self._n_columns = len(design.columns)
        self._select: Callable[[Any], Any] | Key
        if callable(select):
            self._select = select
            self.name: str = "custom"
        elif isinstance(select, str) and select in _CALLS_OF_METHODS:
            raise InputError(
                f"select={select!r} names a method, and not a criterion. "
                f"Write select=lambda s: s.{_CALLS_OF_METHODS[select]}.best()."
            )
        elif isinstance(select, str | numbers.Number):
            self._select = check_criterion("select", select, design.loss)
            loss_class = loss_named(design.loss)
            heading = heading_of(loss_class, self._select, loss_class.wording.rewording(design.options))
            self.name = Note("best subset by {heading}", heading=heading)
        else:
            raise InputError(
                'select must be a criterion such as "bic", or a function such as lambda s: '
                f"s.stepwise().best(), not {select!r}."
            )

    @property
    def is_criterion(self) -> bool:
        """Whether it is the best subset by a criterion, and not the user's function."""
        return not callable(self._select)

    def starting_from(self, loss: Loss, model: Model) -> "Selector":
        """Give a selector whose searches start from the fit and the choice on all the rows. That changes no choice."""
        selector = copy.copy(self)
        selector._guesses = (model,)
        selector._start_of_full = loss.starts.get(loss.space.full)
        return selector

    def __call__(self, design: Design) -> Model:
        return self.choose(loss_of(design))

    def choose(self, loss: Loss) -> Model:
        """Choose on the design of a loss, which keeps the fits that a search by a criterion makes."""
        with silenced():
            if callable(self._select):
                fitted = self._select(self._make_search(loss.design))
                return _model_of(loss, fitted)
            if self._start_of_full is not None and len(loss.design.columns) == self._n_columns:
                loss.starts[loss.space.full] = self._start_of_full
            return _best_subset(loss, self._select, self._guesses)

    def chosen_terms(self, design: Design) -> tuple[str, ...]:
        """Name the terms that the selector chooses. Unlike their numbers, names mean the same in every resample."""
        return design.names(self(design))


def _best_subset(loss: Loss, key: Key, guesses: tuple[Model, ...]) -> Model:
    """Find the model that a criterion chooses. One with no penalty, such as PRESS, ranks the best of each size."""
    if loss.criteria[key].penalty is not None:
        finished = subsets.run(loss, subsets.Request(criterion=key, guesses=guesses, shows_losses=False))
        return finished.goal.entries()[0].model
    best_of_each_size = subsets.fit(loss.design, subsets.Request())
    return loss.design.model(best_of_each_size._chosen_terms(key))


def _model_of(loss: Loss, fitted: Any) -> Model:
    """Read off a fitted model which terms it holds: from its own record if ``best()`` made it, or by its columns."""
    design = loss.design
    params = getattr(fitted, "params", None)
    if not isinstance(params, pd.Series):
        raise TypeError(f"select must return a fitted model, not {type(fitted).__name__}. End it with .best().")

    if hasattr(fitted, "record"):
        recorded_terms = fitted.record.specification.coder.terms
        if set(recorded_terms) <= set(design.terms):
            return design.space.shortest(design.model(recorded_terms))

    place_of_column = {column.name: place for place, column in enumerate(design.columns)}
    names = [name for name in params.index if name != INTERCEPT]
    unknown = [name for name in names if name not in place_of_column]
    if unknown:
        raise TypeError(
            f"select returned a model with the unknown columns {listing(unknown)}. "
            "Fit it from the search that it is given."
        )
    terms = {int(design.space.term_of[place_of_column[name]]) for name in names}
    return tuple(sorted(terms))
