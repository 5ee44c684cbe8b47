"""The scores of a fit from nothing but the loss of each row, by differences in its linear predictors."""

import itertools
from collections.abc import Callable

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.design.parameters import Parameters
from regsubsets.engine.algebra.orthonormal import upper_triangle
from regsubsets.sampling.scores import Scores

#: A step in a linear predictor is this share of the distance over which a row's log-likelihood bends by about 1.
_STEP = 1e-3
#: Relative to the greatest, less information than this is rounding error.
_LEAST_INFORMATION = 1e-14

#: Gives each row's weighted log-likelihood, from a matrix with a column for each of its linear predictors.
RowLikelihoods = Callable[[FloatArray], FloatArray]


def numerical_scores(
    likelihoods: RowLikelihoods, linear: FloatArray, parameters: Parameters, exog: FloatArray
) -> Scores:
    """Differentiate at a fit's linear predictors. A first, rough pass finds the steps that suit their scales."""
    rough_steps = _STEP * (1 + linear.std(axis=0))
    _check_row_by_row(likelihoods, linear, rough_steps)
    _, rough_curvatures = _derivatives(likelihoods, linear, rough_steps)
    mean_curvatures = np.abs(rough_curvatures.mean(axis=0).diagonal())
    steps = np.minimum(_STEP / np.sqrt(mean_curvatures + _LEAST_INFORMATION / rough_steps**2), rough_steps / _STEP)
    return scores_from(*_derivatives(likelihoods, linear, steps), parameters, exog)


def _check_row_by_row(likelihoods: RowLikelihoods, linear: FloatArray, steps: FloatArray) -> None:
    """Refuse a loss in which one row's predictor changes the errors of the others, as in a partial likelihood."""
    moved = linear.copy()
    moved[0] += steps
    if not np.array_equal(likelihoods(moved)[1:], likelihoods(linear)[1:], equal_nan=True):
        raise InputError(
            "Under this loss a row's error depends on the other rows, so its standard errors cannot be found from "
            "errors() alone. Give the loss the method row_scores."
        )


def _derivatives(likelihoods: RowLikelihoods, linear: FloatArray, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give each row's slopes, and the negative of its matrix of second derivatives, by central differences."""
    moves = np.diag(steps)
    slopes = np.column_stack([likelihoods(linear + move) - likelihoods(linear - move) for move in moves]) / (2 * steps)
    curvatures = np.empty((len(linear), len(steps), len(steps)))
    for first, second in itertools.combinations_with_replacement(range(len(steps)), 2):
        together = moves[first] + moves[second]
        apart = moves[first] - moves[second]
        bend = likelihoods(linear + apart) + likelihoods(linear - apart)
        bend -= likelihoods(linear + together) + likelihoods(linear - together)
        curvatures[:, first, second] = curvatures[:, second, first] = bend / (4 * steps[first] * steps[second])
    return slopes, curvatures


def scores_from(slopes: FloatArray, curvatures: FloatArray, parameters: Parameters, exog: FloatArray) -> Scores:
    """Make the scores from each row's derivatives by its linear predictors.

    A row's curvature may be negative in some direction. That lowers the information, but is no share of it.
    """
    # In like units, a far more curved equation cannot drown the others in its rounding.
    units = np.sqrt(np.abs(curvatures.diagonal(axis1=1, axis2=2)).mean(axis=0))
    units[units == 0] = 1.0
    values, vectors = np.linalg.eigh(curvatures / np.outer(units, units))
    lengths = np.sqrt(np.abs(values.T))[:, :, None]
    directions = vectors.transpose(2, 0, 1) * lengths * units  # by eigenvector, row and equation
    roots = parameters.contrasts(exog, directions)
    is_negative = values.T < 0

    # The shares are made to add up to the identity first, which keeps the digits of columns far from 0.
    shares = np.where(is_negative[:, :, None], 0.0, roots)
    to_unit_shares = np.linalg.inv(upper_triangle(shares.reshape(-1, len(parameters)).T))
    lost = roots[is_negative] @ to_unit_shares
    informations, axes = np.linalg.eigh(np.eye(len(parameters)) - lost.T @ lost)
    to_params = to_unit_shares @ axes / np.sqrt(np.maximum(informations, _LEAST_INFORMATION))
    return Scores(
        rows=parameters.contrasts(exog, slopes) @ to_params,
        roots=(shares @ to_unit_shares @ axes).transpose(1, 0, 2),
        to_params=to_params,
    )
