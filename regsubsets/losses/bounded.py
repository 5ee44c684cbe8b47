"""The base of the losses whose fits are slow, and whose relaxation rules most models out without a fit."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.searches.driver import Strategy
from regsubsets.losses.base import Loss


class BoundedLoss(Loss):
    """A loss that gets the lower bounds of its exact searches, and of its stepwise moves, from a relaxation.

    The relaxation only rules models out. The loss itself still fits every model that is reported.
    """

    @abstractmethod
    def make_relaxation(self) -> Relaxation:
        """Build the relaxation, which gives lower bounds on the losses of many models at once."""

    @cached_property
    def relaxation(self) -> Relaxation:
        """The relaxation, which is built when it is first needed."""
        return self.make_relaxation()

    def places(self, model: Model) -> list[int]:
        """Give the places of a model's columns in a matrix that has any intercept first, and then the candidates."""
        return list(self.design.places_of(model).tolist())

    def strategy(self) -> Strategy:
        return Strategy(self.relaxation)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        with one_blas_thread():
            return self.relaxation.lower_bounds_near(model, neighbours)
