"""The surrogate that the chains of an average run on, and its correction by exact fits.

Near its maximum a log-likelihood is quadratic, so -2 log L rises by Wald's statistic as terms leave the full model.
That is a sum of squares. Under least squares the sum of squares itself is used, and the surrogate is exact.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.design.matrix.aliasing import regress_aliased
from regsubsets.engine.chains.gibbs import Chains
from regsubsets.engine.chains.surrogate import Surrogate
from regsubsets.engine.models.space import Space, model_of
from regsubsets.losses.base import Loss
from regsubsets.procedures.averaging.fitted_models import FittedModels
from regsubsets.procedures.averaging.weighing import Weighing

#: These are added to the unit diagonal of the Gram matrix, so that no pivot is 0. Dependent columns need the larger.
_RIDGE = 1e-13
_RIDGE_OF_DEPENDENT = 1e-8
_MOST_CORRECTIONS = 5
_STEPS_PER_CORRECTION = 60
#: A flip that would lower a model's log weight by more, both exactly and by the surrogate, needs no correction.
_HOPELESS = 12.0
#: A term is suspect if the log odds of its flip need a larger correction.
_SUSPECT = 2.0
#: The surrogate may leave the log weight of a peak too low by so much.
_ALLOWED_SHORTFALL = 1.0
#: The surrogate must leave no log weight too low by more than this, among so many models within this of the best.
_FAR_OFF = 4.0
_MOST_CHECKED = 2000
_DEPTH_OF_GOOD_MODELS = 5.0
#: No correction is needed once the exact log weights of the visits differ from theirs by this standard deviation.
_CLOSE_ENOUGH = 0.4
#: The regression of those differences is shrunk as by so many further visits without any.
_SHRINKAGE = 1.0


def surrogate_of(weighing: Weighing, largest_size: int) -> Surrogate:
    """Approximate the weights of the models up to some size."""
    loss = weighing.loss
    space = _without_redundant_pairs(loss)
    per_column = loss.design.parameters.per_column
    column_of: IntArray
    values_at: Callable[[FloatArray, IntArray], FloatArray]
    if loss.is_sum_of_squares:
        column_of = np.arange(loss.span.width)
        vectors = loss.span.factor
        values_at = weighing.values_at
    else:
        column_of, vectors = _quadratic(loss)
        values_at = functools.partial(_with_price, weighing.prices, loss.design.sampling.n_tables)

    # The models that the chains visit count their columns, which may be more than their rank.
    n_dependent = 0 if space.plain else loss.span.width - loss.span.rank
    return Surrogate(
        space=space,
        gram=_gram_beside_forced(loss, space, vectors, column_of),
        widths=np.where(space.masks([space.free])[0], per_column * space.width_array, 0),
        criterion=functools.partial(_criterion, values_at, _mean_design_effect(loss), largest_size),
        by_term=weighing.prior.by_term,
        by_count=weighing.prior.by_count,
        most_columns=largest_size + n_dependent,
    )


def _with_price(prices: FloatArray, n_tables: int, wald_statistics: FloatArray, sizes: IntArray) -> FloatArray:
    return wald_statistics / n_tables + prices[sizes]


def _criterion(
    values_at: Callable[[FloatArray, IntArray], FloatArray],
    design_effect: float,
    largest_size: int,
    rss: FloatArray,
    n_columns: IntArray,
) -> FloatArray:
    return values_at(rss, np.minimum(n_columns, largest_size)) / design_effect


def _mean_design_effect(loss: Loss) -> float:
    effective_df = loss.counting.effective_df
    if effective_df is None:
        return 1.0
    full, forced = loss.space.masks([loss.space.full, loss.space.forced])
    return float(effective_df.design_effect_between(full[None], forced[None])[0])


def _without_redundant_pairs(loss: Loss) -> Space:
    """Set terms in conflict if no listed model has both, such as a column and its twin. The chains then skip those."""
    space = loss.space
    if loss.span.full_rank or loss.span.is_wide:
        return space.resized(space.widths)
    pairs = [(term, other) for term in space.full for other in (space.conflicts[term] if space.conflicts else ())]
    for pair in itertools.combinations_with_replacement(filter(space.overlaps, space.free), 2):
        if space.redundant_term(space.with_parents(pair), kept=space.full) is not None:
            pairs.append(pair)
    return space.resized(space.widths).excluding(pairs)


def _quadratic(loss: Loss) -> tuple[IntArray, FloatArray]:
    """Give vectors for the parameters and last for a response, on which a sum of squares is a Wald statistic.

    Also give the column that each parameter belongs to. If the full model has no covariance, the response is 0.
    """
    design = loss.design
    parameters = design.parameters
    full = loss.space.full
    unknown = np.eye(len(parameters) + 1)
    if loss.span.rank > loss.largest_size():
        return parameters.column_of, unknown
    covariance = loss.covariance(full)
    if not np.isfinite(covariance.matrix).all():
        return parameters.column_of, unknown

    basis = loss.space.basis(full)
    aliased = sorted(set(range(loss.span.width)) - set(basis))
    relation = parameters.relation(basis, aliased, regress_aliased(loss.span, basis, aliased, design.intercept))
    root = covariance.to_params @ np.linalg.cholesky(covariance.variance)
    vectors = np.linalg.solve(root, np.column_stack([relation, loss.coefficients(full)]))
    return parameters.column_of, np.vstack([vectors, unknown[-1]])  # the last row keeps every sum of squares above 0


def _gram_beside_forced(loss: Loss, space: Space, vectors: FloatArray, column_of: IntArray) -> FloatArray:
    """Take the constants and the forced terms out of the other vectors, and give their Gram matrix, term by term."""
    is_forced = (column_of < 0) | np.isin(column_of, loss.space.basis(space.forced))
    free = np.flatnonzero(np.isin(column_of, space.columns(space.free)))
    free = free[np.argsort(column_of[free], kind="stable")]

    of_forced, _ = np.linalg.qr(vectors[:, np.flatnonzero(is_forced)])
    residuals = vectors[:, [*free, -1]] - of_forced @ (of_forced.T @ vectors[:, [*free, -1]])
    lengths = np.linalg.norm(residuals[:, :-1], axis=0)
    residuals[:, :-1] /= np.where(lengths > 0, lengths, 1.0)
    ridge = _RIDGE if loss.span.full_rank else _RIDGE_OF_DEPENDENT
    return residuals.T @ residuals + np.diag([*np.full(len(free), ridge), 0.0])


def correct(chains: Chains, fitted: FittedModels) -> None:
    """Bring the chains' surrogate near the exact weights: first at the best model, and then where the chains go.

    A large correction of a term may hold only at the best model, as where the term all but separates the rows and has a
    twin. So exact fits look for the peak on the other side of each such term, and the surrogate is raised to cover it.
    """
    space = fitted.weighing.loss.space
    fitted.rows_of(space.masks([space.forced, *(space.shortest(model_of(mode)) for mode in chains.modes)]))
    best = _climb(chains.surrogate, fitted, fitted.best)
    changes = _correct_at(best, chains, fitted)
    flips = np.eye(len(best), dtype=bool)[changes > _SUSPECT]
    peaks = [_climb(chains.surrogate, fitted, best ^ flip, held=flip) for flip in flips]
    full = space.masks([space.full])
    if peaks and chains.surrogate.admits(full)[0]:
        _climb(chains.surrogate, fitted, full[0])

    if changes.max() > _CLOSE_ENOUGH:
        chains.restart(fitted.best[None])
    has_settled = any(_correct_by_visits(chains, fitted) <= _CLOSE_ENOUGH for _ in range(_MOST_CORRECTIONS))
    for flip, peak in zip(flips, peaks, strict=True):
        pair = np.vstack([best, peak])
        (height,) = np.diff(fitted.log_weights_of(pair))
        shortfall = height - np.diff(chains.weigh(pair)[0])[0] - _ALLOWED_SHORTFALL
        if height > -_HOPELESS and shortfall > 0:  # too much weight only wastes some draws, but too little hides a peak
            chains.tilt(np.where(best, -shortfall, shortfall) * flip)
    if peaks or not has_settled:
        chains.restart(np.vstack([fitted.best, *peaks]))


def hides_good_models(chains: Chains, fitted: FittedModels, log_ratio: float) -> bool:
    """Tell whether the chains would all but never visit some good model that has been fitted.

    Their error could not show that. ``log_ratio`` is that of the whole exact weight to the surrogate's.
    """
    log_weights = fitted.log_weights
    rows = np.argsort(-log_weights, kind="stable")[:_MOST_CHECKED]
    rows = rows[log_weights[rows] > log_weights.max() - _DEPTH_OF_GOOD_MODELS]
    approximate, _ = chains.weigh(fitted.fits.included[rows])
    return bool(np.any(log_weights[rows] - approximate - log_ratio > _FAR_OFF))


def _climb(surrogate: Surrogate, fitted: FittedModels, model: BoolArray, held: BoolArray | None = None) -> BoolArray:
    """Take the best flip by the exact weights until none gains, and give the model there. Some terms may be held."""
    while True:
        may_flip = surrogate.may_flip(model[None])[0]
        flips = np.eye(len(model), dtype=bool)[may_flip if held is None else may_flip & ~held]
        nearby = np.vstack([model, model ^ flips])
        place = np.argmax(fitted.log_weights_of(nearby))
        if place == 0:
            return model
        model = nearby[place]


def _correct_at(best: BoolArray, chains: Chains, fitted: FittedModels) -> FloatArray:
    """Give each term the exact odds of its flip at the best model. Return the size of the change in its log odds."""
    approximate = chains.weigh(best[None])[1][0]
    terms = np.flatnonzero(np.isfinite(approximate))
    neighbours = best ^ np.eye(len(best), dtype=bool)[terms]
    of_best, *of_neighbours = fitted.log_weights_of(np.vstack([best, neighbours]))
    exact = np.array(of_neighbours) - of_best

    matters = np.isfinite(exact) & (np.maximum(exact, approximate[terms]) > -_HOPELESS)
    errors = np.zeros(len(best))
    errors[terms[matters]] = np.maximum(exact[matters], -2 * _HOPELESS) - approximate[terms[matters]]
    chains.tilt(np.where(best, -errors, errors))
    return np.abs(errors)


def _correct_by_visits(chains: Chains, fitted: FittedModels) -> float:
    """Regress the errors of the log weights of some visits on their terms. Return the standard deviation of those."""
    visits = chains.run(_STEPS_PER_CORRECTION)
    included = visits.included[:, ::6].reshape(-1, visits.included.shape[2])
    approximate = visits.log_weights[:, ::6].ravel()
    errors = fitted.log_weights_of(included) - approximate
    is_listed = np.isfinite(errors)
    if is_listed.sum() < 2 or errors[is_listed].std() <= _CLOSE_ENOUGH / 10:
        return 0.0

    centred = included[is_listed] - included[is_listed].mean(axis=0)
    shrunk_gram = centred.T @ centred + _SHRINKAGE * np.eye(centred.shape[1])
    slopes = np.linalg.solve(shrunk_gram, centred.T @ errors[is_listed])
    chains.tilt(slopes)
    return float(errors[is_listed].std())
