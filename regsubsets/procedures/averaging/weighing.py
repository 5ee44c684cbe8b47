"""What gives a model its weight: an information criterion or a Bayes factor, and its prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.criteria import Key, column_of
from regsubsets.losses.base import Loss
from regsubsets.losses.fits import Fits
from regsubsets.losses.least_squares.g_prior import UnderGPrior
from regsubsets.procedures.averaging.model_prior import ModelPrior
from regsubsets.procedures.averaging.tempering import Tempering
from regsubsets.procedures.model_table import with_criterion

G_PRIOR = "g-prior"
LOG_BAYES_FACTOR = "log_bayes_factor"
#: Values of a criterion that agree to this many decimals are tied, and the smaller model is listed first.
_TIE_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Weighing:
    """A model's *value* is its criterion, or -2 times its log Bayes factor. Its weight falls as exp(-value / 2)."""

    loss: Loss
    key: Key
    prior: ModelPrior

    def table_of(self, fits: Fits) -> pd.DataFrame:
        """Tabulate some fits, with the column that their values come from."""
        check_no_perfect_fit(self.loss, fits.losses)
        return with_criterion(pd.DataFrame(fits.table), type(self.loss), self.key, self.loss.counting.sample)

    def values_in(self, table: pd.DataFrame) -> FloatArray:
        """Read the values off such a table."""
        return table[column_of(self.key)].to_numpy()

    def values_at(self, losses: FloatArray, sizes: IntArray) -> FloatArray:
        """Give the values of models with any losses and sizes, if the criterion counts plain parameters."""
        return self.loss.counting.likelihood.deviance(losses) + self.prices[sizes]

    @cached_property
    def prices(self) -> FloatArray:
        """By size, what the criterion adds to -2 log L."""
        return self.price_at(np.arange(self.loss.span.width + 1))

    def price_at(self, sizes: IntArray, effective_df: FloatArray | None = None) -> FloatArray:
        """Give what the criterion adds for models of some sizes. By default it counts plain parameters."""
        price = self.loss.criteria[self.key].price
        assert price is not None
        sample = self.loss.counting.sample
        k = sample.parameters(sizes)
        return price(sample, k, k if effective_df is None else effective_df + sample.extra)

    def log_weights(self, table: pd.DataFrame, included: BoolArray) -> FloatArray:
        """Give those of some models, but for a constant. Under a design effect, the best model must be among them."""
        values = self.values_in(table)
        excesses = values - values.min()
        effective_df = self.loss.counting.effective_df
        if effective_df is not None:
            order = best_first(-excesses, table)
            excesses = Tempering(excesses[order], included[order], effective_df).of(excesses, included)
        return self.prior.log_of(included) - excesses / 2

    @property
    def description_of_priors(self) -> Note:
        """What a summary says of them."""
        return self.prior.description


@dataclass(frozen=True, eq=False)
class WeighingByGPrior(Weighing):
    """Takes the values from the Bayes factors."""

    loss: UnderGPrior

    def table_of(self, fits: Fits) -> pd.DataFrame:
        check_no_perfect_fit(self.loss, fits.losses)
        log_bayes_factors = self.loss.log_bayes_factors(fits.losses, fits.table["size"])
        return pd.DataFrame(fits.table | {LOG_BAYES_FACTOR: log_bayes_factors})

    def values_in(self, table: pd.DataFrame) -> FloatArray:
        return -2 * table[LOG_BAYES_FACTOR].to_numpy()

    def values_at(self, losses: FloatArray, sizes: IntArray) -> FloatArray:
        return -2 * self.loss.log_bayes_factors(losses, sizes)

    @property
    def description_of_priors(self) -> Note:
        g = self.loss.g
        of_slopes = Note("the hyper-g prior with a = 3") if g is None else Note("the g-prior with g = {g:,g}", g=g)
        return Note("The slopes have {prior}.", prior=of_slopes).followed_by(self.prior.description)


def best_first(log_weights: FloatArray, table: pd.DataFrame) -> IntArray:
    """Order some models by their weights. Of tied ones, the smaller comes first."""
    return np.lexsort((table["size"], np.round(-2 * log_weights, _TIE_DECIMALS)))  # the last key is the first to count


def check_no_perfect_fit(loss: Loss, losses: FloatArray) -> None:
    """Refuse to weigh models of which one has an infinite likelihood."""
    if loss.has_infinite_likelihood(losses):
        raise InputError(
            "A model fits perfectly, so it would take all the weight. Is the response computed from the predictors?"
        )
