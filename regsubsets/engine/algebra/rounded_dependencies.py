"""Columns that depended on each other until they were saved to nine or ten digits.

A total and its parts, each written to ten digits, differ by 1e-10 of their size. R's ``lm`` calls every difference
under 1e-7 a dependency, and so loses a column of an ill-conditioned polynomial such as NIST's Filip. Here such a
difference is a dependency only if the digits that the columns were written to can explain it.
"""

import numpy as np
from scipy.linalg import solve_triangular

from regsubsets._typing import BoolArray, FloatArray, IntArray

#: R's tolerance. A column that is further than this share of its norm from the earlier ones is a column of its own.
_INDEPENDENT = 1e-7
#: A column with fewer significant digits than these is taken to be exact, and one with more was never rounded.
_ROUNDED_DIGITS = range(8, 15)
#: The digits of a column are judged from about this many of its rows.
_SAMPLED_ROWS = 200


def restore_dependencies(
    factor: FloatArray,
    X: FloatArray,
    weights: FloatArray | None,
    norms: FloatArray,
    norms_of_means: FloatArray,
    noise: FloatArray,
) -> FloatArray | None:
    """Return the factor with each such column made an exact combination of the others, or None if there is none.

    The first columns of ``factor`` are those of X, centred and then divided by ``norms``. ``norms_of_means`` has the
    norms of what centring took away, and ``noise`` has the relative rounding error of each column in the factor.
    """
    # R's tolerance is a share of the norm before centring. The diagonal has each column's distance from the earlier.
    thresholds = _INDEPENDENT * np.hypot(norms, norms_of_means) / norms
    is_nearly_dependent = np.abs(np.diagonal(factor)[: len(norms)]) < thresholds
    is_not_constant = noise < 1
    if not np.any(is_nearly_dependent & is_not_constant):
        return None
    root_weights = np.ones(len(X)) if weights is None else np.sqrt(weights)
    saving_errors = np.array([_saving_error(column, root_weights) for column in X.T]) / norms
    if not saving_errors.any():
        return None
    return _restore(factor, thresholds, saving_errors, noise)


def _restore(
    factor: FloatArray, thresholds: FloatArray, saving_errors: FloatArray, noise: FloatArray
) -> FloatArray | None:
    """Go through the columns by Gram-Schmidt, and replace each that was a total by its projection on its parts."""
    width = len(thresholds)
    restored = factor.copy()
    is_changed = False
    kept: list[int] = []
    basis = np.zeros((width, len(factor)))  # orthonormal rows that span the kept columns
    upper = np.zeros((width, width))  # the kept columns in that basis
    for column in range(width):
        rank = len(kept)
        coordinates, residual = project(factor[:, column], basis[:rank])
        distance = float(np.linalg.norm(residual))
        if distance <= noise[column]:  # it depends on the kept columns as it is
            continue
        if kept and distance < thresholds[column]:
            is_part = _find_parts(upper[:rank, :rank], coordinates, distance, saving_errors[[*kept, column]])
            if is_part is not None:
                parts = factor[:, np.array(kept)[is_part]]
                coefficients = np.linalg.lstsq(parts, factor[:, column], rcond=None)[0]
                restored[:, column] = parts @ coefficients
                is_changed = True
                continue
        basis[rank] = residual / distance
        upper[: rank + 1, rank] = [*coordinates, distance]
        kept.append(column)
    return restored if is_changed else None


def _find_parts(upper: FloatArray, coordinates: FloatArray, distance: float, errors: FloatArray) -> BoolArray | None:
    """Mark the earlier columns that a column was the total of. Give None if saving cannot explain its distance.

    ``upper`` has the earlier columns in an orthonormal basis, and ``coordinates`` has the column's projection in the
    same basis. ``errors`` has the saving errors of the earlier columns, and last that of the column itself.
    """
    inverse = solve_triangular(upper, np.eye(len(upper)))
    coefficients = inverse @ coordinates
    # By the triangle inequality, saving can have moved an exact combination this far from the span of its parts.
    explicable_distance = errors[-1] + np.abs(coefficients) @ errors[:-1]
    if distance > explicable_distance:
        return None
    # Saving also gives tiny coefficients to other columns. A true part is one without which the projection would move
    # further than saving can explain.
    moves_without_each = np.abs(coefficients) / np.linalg.norm(inverse, axis=1)
    return moves_without_each > explicable_distance


def project(vector: FloatArray, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give a vector's coordinates on some orthonormal rows, and its residual from them. Each row of a matrix is one.

    The residual is projected a second time, since a small one is far from orthogonal after the first.
    """
    coordinates = vector @ basis.T
    residual = vector - coordinates @ basis
    correction = residual @ basis.T
    return coordinates + correction, residual - correction @ basis


def _saving_error(column: FloatArray, root_weights: FloatArray) -> float:
    """Bound the weighted norm of what saving changed in a column: half a unit in the last place of each value."""
    last_places = _units_in_last_place(column)
    if last_places is None:
        return 0.0
    return float(np.linalg.norm(root_weights * last_places / 2))


def _units_in_last_place(column: FloatArray) -> FloatArray | None:
    """Give the step that each value was rounded to, or None unless the column's digits show that it was rounded."""
    sample = column[:: max(1, len(column) // _SAMPLED_ROWS)]
    sample = sample[sample != 0]
    has_fractions = np.any(sample % 1)
    if not has_fractions:
        return None
    n_digits, exponents = _decimal_forms(sample)
    most_digits = n_digits.max()
    if most_digits < _ROUNDED_DIGITS.start:
        return None
    was_single_precision = np.array_equal(sample.astype(np.float32), sample)
    if was_single_precision:
        return np.spacing(np.abs(column).astype(np.float32)).astype(float)
    if most_digits not in _ROUNDED_DIGITS:
        return None
    # The file had a fixed number of significant digits, or of decimals. The values fit both, so take the coarser.
    with np.errstate(divide="ignore"):
        by_significant_digits = 10.0 ** (np.floor(np.log10(np.abs(column))) - most_digits + 1)
    by_decimals = 10.0 ** np.min(exponents - n_digits + 1)
    return np.maximum(by_significant_digits, by_decimals)


def _decimal_forms(values: FloatArray) -> tuple[IntArray, IntArray]:
    """Give the count of significant digits and the exponent of the shortest decimal that reads back as each value."""
    n_digits = []
    exponents = []
    for value in np.abs(values):
        mantissa, _, exponent = np.format_float_scientific(value, unique=True, trim="-").partition("e")
        n_digits.append(len(mantissa.replace(".", "")))
        exponents.append(int(exponent))
    return np.array(n_digits), np.array(exponents)
