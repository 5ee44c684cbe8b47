"""The constant of McCabe and Arvesen's (1973) rule, which keeps a subset if its RSS is at most RSS_min / c.

1/c is the 1 - alpha quantile of RSS_K / RSS_min, simulated at beta = 0, where K is the least favourable subset. So it
depends on the predictors alone, and one calibration serves any response.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It imports scipy.stats, which is slow to load, only when that is first used.

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.models.space import Space
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.least_squares.simulated_responses import (
    explained,
    most_explained_by_list,
    most_explained_by_search,
)
from regsubsets.procedures.confidence.results import Calibration

#: Up to this many subsets, each is tried as the least favourable one. Beyond, only a sample is.
_MOST_LISTED = 1_000
_SAMPLE_SIZE = 200
_MOST_SAMPLING_ATTEMPTS = 20 * _SAMPLE_SIZE
#: The limits on fitting every subset to every simulated response, where no search can take the place of that.
_MOST_MULTIPLICATIONS = 5e11
_MOST_SUBSETS_TO_FIT = 1e6
#: Gamma is singular if its least eigenvalue is at most this share of its largest.
_SINGULAR = 1e-14
#: Numbers whose difference is this small, in absolute terms or relative to their size, differ only by rounding.
_ROUNDING = 1e-9
_FINGERPRINT_TOLERANCE = 1e-7


class Settings(NamedTuple):
    """The checked options of a calibration."""

    size: int
    alpha: float
    draws: int
    delta: float  #: the upper bound on 1/c has the confidence ``1 - delta``
    as_published: bool


class _Simulation(NamedTuple):
    """Responses of pure noise, and how well the best subset fits each."""

    total_ss: FloatArray
    least_rss: FloatArray
    responses: FloatArray  #: a column for each draw: its part in the span of the predictors

    def ratios(self, basis: FloatArray) -> FloatArray:
        """Give RSS / RSS_min in every draw, for the subset with this orthonormal basis. Rounding is kept above 1."""
        rss = self.total_ss - explained(basis[np.newaxis], self.responses)[0]
        return np.maximum(rss / self.least_rss, 1.0)


def calibrate(
    loss: LeastSquares, settings: Settings, rng: np.random.Generator, report: Callable[[float, int], None]
) -> Calibration:
    """Find the least favourable subset K, and the quantile of ``RSS_K / RSS_min`` in simulated responses."""
    design = loss.design
    size = settings.size
    extra_df = 1 if settings.as_published and design.intercept else 0  # the paper does not charge for the intercept
    responses, total_ss = _draw_noise(design, design.span.df_resid + extra_df, settings.draws, rng)

    lists_all = design.space.counts[size] <= _MOST_LISTED
    candidates = _all_subsets(loss, size) if lists_all else _fittable(loss, _sample_subsets(design.space, size, rng))
    if not candidates:
        raise InputError(
            f"No subset that was tried has the size {size}. Ask for a smaller size, or drop aliased columns."
        )
    most_explained = _most_explained(loss, size, responses, candidates if lists_all else None, report)
    simulation = _Simulation(total_ss, total_ss - most_explained, responses)

    bases = loss.reduction.bases(candidates)
    quantile_rank = max(1, math.ceil((1 - settings.alpha) * settings.draws - _ROUNDING))
    least_favourable = None
    if lists_all:
        least_favourable = _least_favourable_by_gamma(bases, design.nobs - design.intercept + extra_df)
    found_by = "gamma"
    if least_favourable is None:
        least_favourable = _with_largest_quantile(bases, simulation, quantile_rank)
        found_by = "all" if lists_all else "sample"

    sorted_ratios = np.sort(simulation.ratios(bases[least_favourable]))
    # The number of ratios below the true quantile is binomial. So the ratio of this rank exceeds it, with confidence.
    upper_rank = int(scipy.stats.binom.ppf(1 - settings.delta, settings.draws, 1 - settings.alpha)) + 1
    return Calibration(
        critical_value=float(sorted_ratios[quantile_rank - 1]),
        mc_error=_standard_error_of_quantile(sorted_ratios, quantile_rank, settings.alpha),
        upper_bound=float(sorted_ratios[upper_rank - 1]) if upper_rank <= settings.draws else math.inf,
        upper_index=upper_rank,
        subset=design.names(candidates[least_favourable]),
        basis=found_by,
        size=size,
        alpha=settings.alpha,
        delta=settings.delta,
        draws=settings.draws,
        as_published=settings.as_published,
        _fingerprint=_fingerprint(design),
    )


def _draw_noise(design: Design, df_resid: int, draws: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draw standard normal responses. Give their parts in the span of the predictors, and their sums of squares.

    No subset explains any of the rest of a response, so only its squared length is drawn, which is chi-squared.
    """
    span = design.span
    coordinates = rng.standard_normal((span.rank, draws))
    total_ss = np.sum(coordinates**2, axis=0) + rng.chisquare(df_resid, draws)
    orthonormal_basis, _ = np.linalg.qr(span.factor[:, span.basis])
    return orthonormal_basis @ coordinates, total_ss


def _all_subsets(loss: LeastSquares, size: int) -> list[Model]:
    return _fittable(loss, [model for _, model in loss.space.models([size])])


def _fittable(loss: LeastSquares, models: list[Model]) -> list[Model]:
    """Leave out the subsets whose columns are too nearly dependent to fit. The loss gives those an infinite RSS."""
    if not models:
        return []
    return list(itertools.compress(models, loss.values(models) < math.inf))


def _sample_subsets(space: Space, size: int, rng: np.random.Generator) -> list[Model]:
    """Draw distinct subsets of one size, until there are enough or the attempts run out."""
    sample: list[Model] = []
    for _ in range(_MOST_SAMPLING_ATTEMPTS):
        model = _random_subset(space, size, rng)
        if model is not None and model not in sample:
            sample.append(model)
        if len(sample) == _SAMPLE_SIZE:
            break
    return sample


def _random_subset(space: Space, size: int, rng: np.random.Generator) -> Model | None:
    """Add terms in a random order, as far as they fit and are allowed. Give None if that misses the size."""
    model = space.forced
    size_so_far = space.size(model)
    for term in rng.permutation(space.free).tolist():
        larger = space.with_parents((*model, term))
        larger_size = space.size(larger)
        if larger_size <= size and space.admits(larger):
            model = larger
            size_so_far = larger_size
        if size_so_far == size:
            return space.shortest(model)
    return None


def _most_explained(
    loss: LeastSquares,
    size: int,
    responses: FloatArray,
    all_subsets: list[Model] | None,
    report: Callable[[float, int], None],
) -> FloatArray:
    """Give the sum of squares that the best subset explains of each response.

    If the subsets are few enough to have been listed, each is fitted. Otherwise an exact search is run on each
    response, unless the design does not suit that.
    """
    if all_subsets is None:
        by_search = most_explained_by_search(loss.reduction, size, responses, report)
        if by_search is not None:
            return by_search

    n_subsets = loss.space.counts[size]
    draws = responses.shape[1]
    n_multiplications = n_subsets * draws * size * loss.span.rank
    if n_multiplications > _MOST_MULTIPLICATIONS or n_subsets > _MOST_SUBSETS_TO_FIT:
        raise InputError(
            f"With dependent or nearly dependent columns, each of the {draws:,} draws would have to try all "
            f'{n_subsets:.3g} subsets. Use fewer draws, drop the aliased columns, or use method="pairwise".'
        )
    if all_subsets is None:
        all_subsets = _all_subsets(loss, size)
    return most_explained_by_list(loss.reduction, all_subsets, responses, report)


def _least_favourable_by_gamma(bases: FloatArray, dimension: int) -> int | None:
    """Find K as the paper does: the subset with the largest diagonal element of Γ⁻¹. Give None if Γ is singular.

    Γ_ij = tr(Q_i Q_j), where Q_i = I - P_i gives the residuals of subset i in a space of ``dimension`` dimensions. So
    Γ_ij = dimension - 2 size + tr(P_i P_j), and the last term is how much subset i explains of the basis of subset j.
    """
    n_subsets, n_coordinates, size = bases.shape
    # The P_i are symmetric matrices on at most n_coordinates - 1 dimensions. With I, only so many are independent.
    most_independent = n_coordinates * (n_coordinates - 1) // 2 + 1
    if n_subsets > most_independent:
        return None

    traces = sum(explained(bases, bases[:, :, column].T) for column in range(size))
    gamma = dimension - 2 * size + traces
    eigenvalues, eigenvectors = np.linalg.eigh(gamma)
    if eigenvalues[0] <= _SINGULAR * eigenvalues[-1]:
        return None
    diagonal_of_inverse = np.sum(eigenvectors**2 / eigenvalues, axis=1)
    ties_for_largest = np.flatnonzero(diagonal_of_inverse >= diagonal_of_inverse.max() * (1 - _ROUNDING))
    return int(ties_for_largest[0])


def _with_largest_quantile(bases: FloatArray, simulation: _Simulation, quantile_rank: int) -> int:
    """Find K directly, as the subset that needs the largest constant."""
    place = quantile_rank - 1
    quantiles = [np.partition(simulation.ratios(basis), place)[place] for basis in bases]
    return int(np.argmax(quantiles))


def _standard_error_of_quantile(sorted_values: FloatArray, rank: int, alpha: float) -> float:
    """Estimate the Monte Carlo error of the value of some rank, the 1 - alpha quantile.

    The rank of the true quantile is binomial. Its standard deviation is turned into that of a value by the mean
    spacing of the values within two standard deviations of it.
    """
    draws = len(sorted_values)
    sd_of_rank = math.sqrt(draws * alpha * (1 - alpha))
    low_rank = max(1, round(rank - 2 * sd_of_rank))
    high_rank = min(draws, round(rank + 2 * sd_of_rank))
    spacing = (sorted_values[high_rank - 1] - sorted_values[low_rank - 1]) / max(high_rank - low_rank, 1)
    return float(spacing * sd_of_rank)


def check_reusable(calibration: object, design: Design, size: int, alpha: float) -> Calibration:
    """Require a calibration that was made for this design, size and level."""
    if not isinstance(calibration, Calibration):
        raise InputError("calibration must be the .calibration of an earlier McCabe-Arvesen confidence set.")
    if calibration.size != size or calibration.alpha != alpha:
        raise InputError(
            f"The calibration is for size={calibration.size} and alpha={calibration.alpha:g}. "
            "Pass those, or calibrate again."
        )
    tolerance = _FINGERPRINT_TOLERANCE
    if not np.allclose(calibration._fingerprint, _fingerprint(design), rtol=tolerance, atol=tolerance):
        raise InputError(
            "The calibration was made for other predictors, rows, weights or constraints. Calibrate again."
        )
    return calibration


def _fingerprint(design: Design) -> tuple[float, ...]:
    """Sum up what the constant depends on: the degrees of freedom, the constraints and the correlations.

    This is a checksum that tolerates rounding, and saved calibrations hold it, so it must not change. The sines and
    cosines mean nothing: they are irregular weights, so that different designs are unlikely to give the same sums.
    """
    space = design.space
    predictors = design.span.factor[:, :-1]
    n_columns = predictors.shape[1]
    column_weights = np.sin(np.arange(1.0, n_columns + 1))

    of_forced_terms = sum(math.cos(term) for term in space.forced)
    of_structure = column_weights @ space.term_of
    for term, parents in enumerate(space.parents):
        of_structure += sum(math.cos(term + 0.1 * parent) for parent in parents)
    for term, conflicts in enumerate(space.conflicts):
        of_structure += sum(math.sin(term * other + 1) for other in conflicts)

    squared_correlations = (predictors.T @ predictors) ** 2  # squared, since the sign of a column does not matter
    of_correlations = column_weights @ squared_correlations @ column_weights
    sums = (design.nobs, design.intercept, n_columns, of_forced_terms, of_structure, of_correlations)
    return tuple(map(float, sums))
