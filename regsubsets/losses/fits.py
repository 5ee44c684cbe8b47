"""Many fitted models at once, as an average needs them."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.design import Design


class Fits(NamedTuple):
    """Some fitted models, a row each."""

    included: BoolArray  #: for each term of the space, whether the model includes it
    losses: FloatArray
    table: dict[str, Any]  #: their sizes, and the columns that describe them
    params: FloatArray  #: an estimate of each of the design's parameters; 0 where a model lacks it
    variances: FloatArray  #: the squared standard errors of those

    @staticmethod
    def joined(batches: Sequence["Fits"]) -> "Fits":
        """Put some batches one after another."""
        included, losses, tables, params, variances = zip(*batches, strict=True)
        table = {name: np.concatenate([of_batch[name] for of_batch in tables]) for name in tables[0]}
        return Fits(
            np.concatenate(included), np.concatenate(losses), table, np.concatenate(params), np.concatenate(variances)
        )


class FittingLoss(Protocol):
    """What `fits_of` needs of a loss. ``Loss`` describes these members."""

    design: Design

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]: ...
    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]: ...


def fits_of(
    loss: FittingLoss, size: int, models: Sequence[Model], losses: FloatArray, *, with_estimates: bool = True
) -> Fits:
    """Gather the fits of some listed models of one size. Without their estimates, those are all 0."""
    space = loss.design.space
    parameters = loss.design.parameters
    n_models = len(models)
    rows = np.arange(n_models)[:, None]
    included = np.zeros((n_models, len(space.widths)), dtype=bool)
    row_of_each_term = np.repeat(rows, [len(model) for model in models])
    included[row_of_each_term, list(itertools.chain(*models))] = True

    params = np.zeros((n_models, len(parameters)))
    variances = np.zeros_like(params)
    if with_estimates:
        places = parameters.places(space.column_table(models))
        params[rows, places], variances[rows, places] = loss.estimates(models)

    sizes = np.full(n_models, size)
    table = {"size": sizes} | loss.describe(models, losses, sizes)
    return Fits(included, losses, table, params, variances)
