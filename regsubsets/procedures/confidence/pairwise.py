"""The studentised pairwise comparisons behind the default confidence set.

With f_i the fitted values of subset i, and s² the full model's residual mean square, subset i is compared with j by

    T_ij = (RSS_i - RSS_j) / (2 s ‖f_i - f_j‖),

which is the difference of their RSS over its first-order standard error. A subset is kept if its largest T is at most
the critical value.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy  # It imports scipy.stats, which is slow to load, only when that is first used.

from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.goals.goal import Entry
from regsubsets.losses.least_squares.reduction import Reduction

_FITS_PER_BATCH = 4096
_MOST_PAIRS_PER_BLOCK = 2**20
#: A squared distance is only rounding error if it is below this share of the fit's squared distance from the best
#: fit, plus that share of the total sum of squares.
_ROUNDING_OF_DISTANCE = 1e-13
_ROUNDING_OF_FIT = 1e-22


def critical_value(design: Design, size: int, alpha: float) -> float:
    """Take the smaller of Bonferroni's bound, over the subsets, and Scheffé's, over all directions of a difference."""
    df = design.span.df_resid
    n_subsets = design.space.counts[size]
    alpha_of_each = min(alpha / n_subsets, 0.5)  # beyond a half, the bound would be negative
    bonferroni = abs(scipy.stats.t.isf(alpha_of_each, df))

    n_free_columns = max(1, design.span.rank - design.space.size(design.space.forced))
    scheffe = math.sqrt(n_free_columns * scipy.stats.f.isf(alpha, n_free_columns, df))
    return float(np.fmin(bonferroni, scheffe))


def largest_rss(reduction: Reduction, best_rss: float, critical: float) -> float:
    """Bound the RSS of any kept subset, so that branch and bound can skip the others.

    A subset's fit lies at the distance d = √(RSS - RSS_full) from the full model's. By the triangle inequality it is
    within d + d_best of the best subset's, so T ≥ (d² - d_best²) / (2 s (d + d_best)) = (d - d_best) / (2 s).
    """
    full_rss = reduction.full_rss
    s = math.sqrt(full_rss / reduction.span.df_resid)
    distance_of_best = math.sqrt(max(best_rss - full_rss, 0.0))
    largest_distance = distance_of_best + 2 * s * critical
    return float(full_rss + largest_distance**2)


def statistics(
    reduction: Reduction, entries: Sequence[Entry], critical: float, report: Callable[[float, int], None]
) -> FloatArray:
    """Give each subset's largest T against the others. The entries come in order of RSS.

    T is positive only against a better subset, and the best ones reject most. So the rivals are taken best first, in
    blocks that double. A subset that is past the critical value is compared no further, so its T may be understated.
    """
    span = reduction.span
    s = math.sqrt(reduction.full_rss / span.df_resid)
    rss = np.array([entry.loss for entry in entries]) / s**2

    # Measuring from the best fit keeps the digits of small distances.
    fits = _fitted_values(reduction, [entry.model for entry in entries])
    fits = (fits - fits[0]) / s
    squared_norms = np.einsum("ij,ij->i", fits, fits)
    rounding_error = _ROUNDING_OF_DISTANCE * squared_norms + _ROUNDING_OF_FIT * span.total / s**2

    largest_t = np.zeros(len(entries))
    first_rival = 0
    while True:
        first_worse = first_rival + 1
        undecided = first_worse + np.flatnonzero(largest_t[first_worse:] <= critical)
        if len(undecided) == 0:
            return largest_t
        n_rivals = min(first_rival + 1, max(1, _MOST_PAIRS_PER_BLOCK // len(undecided)))
        rivals = slice(first_rival, first_rival + n_rivals)

        # ‖a - b‖² = ‖a‖² - 2 a·b + ‖b‖², with a row for each undecided subset and a column for each rival.
        squared_distances = fits[undecided] @ (-2 * fits[rivals].T)
        squared_distances += squared_norms[undecided, None]
        squared_distances += squared_norms[rivals]
        squared_distances[squared_distances <= rounding_error[undecided, None]] = np.inf  # equal fits have T = 0
        distances = np.sqrt(squared_distances, out=squared_distances)

        twice_t = (rss[undecided, None] - rss[rivals]) / distances
        largest_t[undecided] = np.maximum(largest_t[undecided], twice_t.max(axis=1) / 2)
        first_rival = rivals.stop
        report(min(1.0, first_rival / undecided[-1]), first_rival)


def _fitted_values(reduction: Reduction, models: Sequence[Model]) -> FloatArray:
    """Project the response on each model, a row each. The coordinates are those of the design's QR factor."""
    y = reduction.span.factor[:, -1]
    fits = np.empty((len(models), len(y)))
    for start in range(0, len(models), _FITS_PER_BATCH):
        batch = slice(start, start + _FITS_PER_BATCH)
        bases = reduction.bases(models[batch])
        fits[batch] = np.einsum("irk,ik->ir", bases, y @ bases)
    return fits
