"""The losses of the subsets of the free terms, each with the forced terms.

Here the free terms are numbered from 0, in the order of the design. ``orders.py`` says what a subset's code is.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.algebra.span import triangle
from regsubsets.losses.base import Loss
from regsubsets.procedures.shares.orders import members_of

#: Takes the share of the work that is done, and the number of fits so far.
Report = Callable[[float, int], None]
#: A batch of subsets is halved when its residuals have more numbers than this, to keep them in the cache.
_BLOCK = 1 << 17
#: Shorter residuals save more than their QR costs while at least this many terms are undecided.
_WORTH_SHORTENING = 5


class SubsetLosses:
    """Gets the losses by fitting each model, which works under any loss."""

    default_orders = 400

    def __init__(self, loss: Loss, report: Report) -> None:
        self._loss = loss
        self._space = loss.space
        self._free = np.array(sorted(loss.space.free))
        self._report = report

    def of_subsets(self, codes: IntArray) -> FloatArray:
        """Give the loss of each of some subsets."""
        return self._fit([self._model(members) for members in members_of(codes, len(self._free))])

    def along(self, orders: IntArray) -> FloatArray:
        """Give a row for each order, with the loss at its start and after each of its terms."""
        models = [self._model(order[:count]) for order in orders for count in range(len(order) + 1)]
        return self._fit(models).reshape(len(orders), -1)

    def _model(self, chosen: np.ndarray) -> Model:
        """Give the listed model that has the fit of some free terms."""
        terms = sorted([*self._space.forced, *self._free[chosen].tolist()])
        return self._space.shortest(tuple(terms))

    def _fit(self, models: Sequence[Model]) -> FloatArray:
        """Fit each distinct model once, in batches of one size."""
        distinct = dict.fromkeys(models)
        by_size = defaultdict(list)
        for model in distinct:
            by_size[self._space.size(model)].append(model)

        loss_by_model: dict[Model, float] = {}
        for size in self._loss.in_order_of_fitting(by_size):
            for start in range(0, len(by_size[size]), self._loss.batch):
                batch = by_size[size][start : start + self._loss.batch]
                loss_by_model.update(zip(batch, self._loss.values_to_ten_digits(batch).tolist(), strict=True))
                self._report(len(loss_by_model) / len(distinct), len(loss_by_model))
        return np.array([loss_by_model[model] for model in models])


class SubsetSumsOfSquares(SubsetLosses):
    """Gets residual sums of squares from the triangular factor, with no fit for each model."""

    default_orders = 4000

    def of_subsets(self, codes: IntArray) -> FloatArray:
        """Decide the terms one after another, for many subsets at once.

        Each subset carries the residuals, from its columns so far, of the undecided columns and last of the response.
        """
        n_terms = len(self._space.widths)
        rss = np.empty(2 ** len(self._free))
        n_done = 0
        stack: list[tuple[int, IntArray, FloatArray]] = [
            (0, np.zeros(1, dtype=np.intp), self._loss.span.factor.T[None])
        ]
        while stack:
            term, batch, residuals = stack.pop()
            if term == n_terms:
                rss[batch] = np.einsum("mr,mr->m", residuals[:, 0], residuals[:, 0])
                n_done += len(batch)
                self._report(n_done / len(rss), n_done)
            elif residuals.size > _BLOCK and len(batch) > 1:
                half = len(batch) // 2
                stack.append((term, batch[half:], residuals[half:]))
                stack.append((term, batch[:half], residuals[:half]))
            else:
                stack.append((term + 1, *self._decide(term, batch, residuals)))
        return rss[codes]

    def _decide(self, term: int, codes: IntArray, residuals: FloatArray) -> tuple[IntArray, FloatArray]:
        """Give some subsets without a term and with it; or only with it, if it is forced."""
        _, n_residuals, length = residuals.shape
        if length >= 1.5 * n_residuals and len(self._space.widths) - term >= _WORTH_SHORTENING:
            residuals = np.asarray(np.linalg.qr(residuals.transpose(0, 2, 1), mode="r")).transpose(0, 2, 1)
        if term in self._space.forced:
            return codes, self._enter(term, codes, residuals)
        codes_with_term = codes + (1 << int(np.searchsorted(self._free, term)))
        without_term = residuals[:, self._space.widths[term] :]
        with_term = self._enter(term, codes_with_term, residuals)
        return np.concatenate([codes, codes_with_term]), np.concatenate([without_term, with_term])

    def _enter(self, term: int, codes: IntArray, residuals: FloatArray) -> FloatArray:
        """Project each column of a term out of the later residuals, except in the subsets where it is aliased."""
        space = self._space
        columns = space.columns([term])
        is_independent = np.ones((len(codes), len(columns)), dtype=bool)
        if space.overlaps(term):
            included = np.ones((len(codes), len(space.widths)), dtype=bool)
            included[:, self._free] = members_of(codes, len(self._free))
            included[:, term + 1 :] = False
            is_independent = space.bases_of(included)[:, columns]

        for adds_rank in is_independent.T:
            entering = residuals[:, 0]
            later = residuals[:, 1:]
            squared_norms = np.where(adds_rank, np.einsum("mr,mr->m", entering, entering), np.inf)
            slopes = np.einsum("mcr,mr->mc", later, entering) / squared_norms[:, None]
            residuals = later - slopes[..., None] * entering[:, None]
        return residuals

    def along(self, orders: IntArray) -> FloatArray:
        """Factor the columns in each order. The RSS after k columns is the sum of squares of the rest of y's column."""
        space = self._space
        span = self._loss.span
        rss = np.empty((len(orders), len(self._free) + 1))
        for row, order in enumerate(orders):
            terms = [*space.forced, *self._free[order].tolist()]
            columns = space.columns(terms)
            if not span.full_rank:
                columns = span.independent(columns)
            upper = triangle(span.factor[:, [*columns, -1]])
            after_columns = np.cumsum(upper[::-1, -1] ** 2)[::-1]
            ranks = np.bincount(space.term_of[columns], minlength=len(terms))[terms]
            sizes = np.cumsum([0, *ranks])
            rss[row] = after_columns[sizes[len(space.forced) :]]
            self._report((row + 1) / len(orders), (row + 1) * len(order))
        return rss


def subset_losses_for(loss: Loss) -> type[SubsetLosses]:
    """Give the quickest way to the losses of the subsets."""
    return SubsetSumsOfSquares if loss.is_sum_of_squares else SubsetLosses
