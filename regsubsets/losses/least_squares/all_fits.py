"""The coefficients of every model of a design of full rank, at the cost of one Gram-Schmidt step for each.

The terms are decided one after another, for many models at once. Each model carries the residuals, from its columns
so far, of the undecided columns and of y. When a column enters, its residual is projected out of the later ones.
A QR factorisation for each of the models of 20 terms takes about ten times as long.

Each residual is kept in two forms, side by side in one row, so that one operation updates both. First comes the
*vector*, in the coordinates of the factor. Then comes the *combination* of the intercept and the original columns that
equals it. The residual of y is y plus its combination, so the model's coefficients are minus that combination.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.models.space import Space

#: A batch of models is halved when its residuals have more numbers than this, to bound the memory.
_BLOCK = 1 << 18


class FittedBatch(NamedTuple):
    """Some least-squares fits, a row each."""

    included: BoolArray  #: by term
    sizes: IntArray
    rss: FloatArray
    coefficients: FloatArray  #: of the intercept and of each column; 0 where a model lacks the column
    variances: FloatArray  #: of those coefficients


class _PartialModels(NamedTuple):
    """Some models whose first terms are decided, a row each."""

    included: BoolArray  #: by term
    sizes: IntArray
    residuals: FloatArray  #: for each undecided column and last for y, the vector and then the combination
    unscaled_variances: FloatArray  #: those of the coefficients, in units of the error variance

    @property
    def vector_length(self) -> int:
        """The place in a residual's row at which the vector ends, and the combination starts."""
        return self.residuals.shape[2] - self.unscaled_variances.shape[1]

    def take(self, rows: BoolArray | slice) -> "_PartialModels":
        """Give some of the models."""
        return _PartialModels(
            self.included[rows], self.sizes[rows], self.residuals[rows], self.unscaled_variances[rows]
        )

    def followed_by(self, others: "_PartialModels") -> "_PartialModels":
        """Give these models and then some others, which have as many terms decided."""
        return _PartialModels(*(np.concatenate(fields) for fields in zip(self, others, strict=True)))


def every_model(span: ResponseSpan, space: Space, sizes: Sequence[int], weights: FloatArray) -> Iterator[FittedBatch]:
    """Fit all the models of some sizes, and yield them in batches."""
    order = [*space.forced, *space.free]  # parents come before their children
    largest_size = max(sizes, default=0)
    stack = [(0, _empty_model(span, space, order, weights))]
    while stack:
        n_decided, models = stack.pop()
        n_models = len(models.sizes)
        if n_decided == len(order):
            yield _finish(models.take(np.isin(models.sizes, sizes)), span)
        elif models.residuals.size > _BLOCK and n_models > 1:
            half = n_models // 2
            stack.append((n_decided, models.take(slice(half, None))))
            stack.append((n_decided, models.take(slice(half))))
        else:
            stack.append((n_decided + 1, _decide(models, order[n_decided], space, largest_size)))


def _empty_model(span: ResponseSpan, space: Space, order: list[int], weights: FloatArray) -> _PartialModels:
    """Give the model with no term decided. Its residuals are the columns of the factor, in the order of the terms."""
    # A column of the factor is (x - mean) / norm. The last is y - mean, whose combination leaves y itself out.
    combinations = np.eye(span.width + 1, span.width)
    if span.intercept:
        combinations = np.column_stack([-span.means, combinations])
    combinations /= np.append(span.norms, 1.0)[:, None]
    residuals = np.column_stack([span.factor.T, combinations])

    unscaled_variances = np.zeros((1, combinations.shape[1]))
    if span.intercept:
        unscaled_variances[0, 0] = 1 / weights.sum()
    return _PartialModels(
        included=np.zeros((1, len(space.widths)), dtype=bool),
        sizes=np.zeros(1, dtype=np.int64),
        residuals=residuals[None, [*space.columns(order), -1]],
        unscaled_variances=unscaled_variances,
    )


def _decide(models: _PartialModels, term: int, space: Space, largest_size: int) -> _PartialModels:
    """Give each model without the next term and with it, as far as the constraints allow."""
    width = space.widths[term]
    has_room = models.sizes + width <= largest_size
    if term in space.forced:
        return _enter(models.take(has_room), term, width)
    has_parents = models.included[:, list(space.parents[term])].all(axis=1)
    has_conflict = models.included @ space.excludes[term]
    may_take_term = has_room & has_parents & ~has_conflict
    takers = models if may_take_term.all() else models.take(may_take_term)  # which often saves a copy
    without_term = models._replace(residuals=models.residuals[:, width:])
    return without_term.followed_by(_enter(takers, term, width))


def _enter(models: _PartialModels, term: int, width: int) -> _PartialModels:
    """Let the next term enter each of some models, a column at a time."""
    length = models.vector_length
    residuals = models.residuals
    variances = models.unscaled_variances
    for _ in range(width):
        entering = residuals[:, 0]
        later = residuals[:, 1:]
        vectors = entering[:, :length]
        squared_norms = np.einsum("mr,mr->m", vectors, vectors)[:, None]
        slopes = np.einsum("mcr,mr->mc", later[:, :, :length], vectors) / squared_norms
        residuals = later - slopes[..., None] * entering[:, None]
        # The coefficients move by the entering combination times y's slope. That slope has the variance
        # 1 / squared_norm, and it is uncorrelated with the earlier ones since the vectors are orthogonal.
        variances = variances + entering[:, length:] ** 2 / squared_norms
    included = models.included.copy()
    included[:, term] = True
    return _PartialModels(included, models.sizes + width, residuals, variances)


def _finish(models: _PartialModels, span: ResponseSpan) -> FittedBatch:
    """Read the fits off the residual of y, which is the only one left when every term is decided."""
    vectors = models.residuals[:, 0, : models.vector_length]
    combinations = models.residuals[:, 0, models.vector_length :]
    rss = np.einsum("mr,mr->m", vectors, vectors)
    error_variances = rss / (span.nobs - int(span.intercept) - models.sizes)
    variances = models.unscaled_variances * error_variances[:, None]
    return FittedBatch(models.included, models.sizes, rss, -combinations, variances)
