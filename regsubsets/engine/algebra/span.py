"""What the columns span, from one pass over the rows. It gives every loss its ranks and its linear dependencies.

If ``X = QR``, the columns of R have the same lengths and angles as those of X. So every question about the span of
some columns can be put to R, whose size does not depend on the number of rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack, qr

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.rounded_dependencies import project, restore_dependencies
from regsubsets.engine.algebra.stacked_algebra import invert_triangles

EPS = float(np.finfo(float).eps)
#: Columns that differ by more than this along a random direction are not tested for being twins.
_TWINS_APART = 1e-9
#: A column is a combination of others when it differs from one by at most this share of its norm.
_DEPENDENT = 1e-11
#: A column has a part in a dependency if it contributes more than this. The threshold is well below ``_DEPENDENT``,
#: because a part too many only costs time, whereas a part too few gives wrong ranks.
_CONTRIBUTES = _DEPENDENT / 20
#: A column's noise is this many times the error that centring leaves in it.
_CENTRING_ALLOWANCE = 4
#: An inverse with an entry of this size belongs to a singular matrix, and could overflow when it is squared.
_HUGE = 1e100
#: The rows are factored in blocks of about this many numbers, to bound the memory.
_BLOCK = 1 << 19
#: From this many columns on, it pays to look for a triangle among the rows of a matrix.
_MANY_COLUMNS = 200
#: A triangle is made again after each of at most so many aliased columns.
_MOST_PLAINLY_ALIASED = 30
#: LAPACK applies this many reflections at a time.
_REFLECTIONS = 32


class FixedEffects(NamedTuple):
    """A term of many columns, whose rows are the same within each of about as many levels."""

    term: int
    columns: slice
    levels: Levels


def triangle(matrix: FloatArray) -> FloatArray:
    """Return the R of a QR factorisation."""
    # A factor's own columns come here several times in each search, and a QR of 2,000 columns takes 0.4 s.
    if _is_square_triangle(matrix):
        return matrix
    n_rows, n_columns = matrix.shape
    if _MANY_COLUMNS <= n_columns <= n_rows and not matrix[-1, 0]:
        return _triangle_of_staggered(matrix)
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _triangle_of_staggered(matrix: FloatArray) -> FloatArray:
    """Put rows that start in different columns into a triangle as they are, and take in just the others by reflections.

    Those others are few if the matrix is itself a triangle, less a few columns or with a few moved to the end.
    """
    starts, rows = np.unique(np.argmax(matrix != 0, axis=1), return_index=True)
    upper = np.zeros((matrix.shape[1], matrix.shape[1]), order="F")
    upper[starts] = matrix[rows]
    others = np.delete(matrix, rows, axis=0)
    if len(others) == 0:
        return upper
    return np.asarray(lapack.dtpqrt(0, _REFLECTIONS, upper, others, overwrite_a=True)[0])


def _is_square_triangle(matrix: FloatArray) -> bool:
    n_rows, n_columns = matrix.shape
    if n_rows != n_columns or n_rows == 0:
        return False
    if matrix[-1, :-1].any():  # the last row alone settles most cases, and is quick to look at
        return False
    return not np.tril(matrix, -1).any()


def invert(upper: FloatArray) -> FloatArray | None:
    """Invert an upper triangle whose columns have norms near 1. Give None if it is singular or not square."""
    n_rows, n_columns = upper.shape
    if n_rows != n_columns or np.any(np.abs(np.diag(upper)) < EPS):
        return None
    if n_rows == 0:  # which LAPACK refuses
        return upper
    inverse: FloatArray = lapack.dtrtri(upper)[0]
    return inverse if np.all(np.abs(inverse) < _HUGE) else None


def most_independent(block: FloatArray) -> tuple[IntArray, FloatArray]:
    """Order columns so that each is the farthest from the span of those before. Give the order and the distances."""
    upper, order = qr(block, mode="r", pivoting=True, check_finite=False)
    return order, np.abs(np.diag(upper))


def _with_rows(upper: FloatArray, n_rows: int) -> FloatArray:
    """Add rows of zeros under a triangle."""
    padded = np.zeros((n_rows, upper.shape[1]))
    padded[: len(upper)] = upper
    return padded


class Factored(NamedTuple):
    """The QR factorisation of weighted and centred columns. Each of the vectors has an item for each column."""

    factor: FloatArray  #: the triangle, with at least one more row than the candidates' rank; constant columns are 0
    norms: FloatArray  #: the norms of the centred columns; 1 for a constant one
    means: FloatArray  #: what centring subtracted
    centring_errors: FloatArray  #: the norm of the rounding error that centring leaves
    noise: FloatArray  #: the distance within which a column is a combination of others, as a share of its norm


def factorise(
    X: FloatArray, beside: FloatArray, weights: FloatArray | None, intercept: bool, fixed: FixedEffects | None = None
) -> Factored:
    """Factor the candidates X and then the columns ``beside`` them. The candidates are scaled to unit norm."""
    n, p = X.shape
    n_dimensions = n - int(intercept)
    if intercept:
        shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
        means = np.append(shares @ X, shares @ beside)
    else:
        means = np.zeros(p + beside.shape[1])
    if fixed is None:
        upper = _triangle_of_centred(X, beside, means, weights, intercept)
    else:
        upper = _triangle_by_levels(X, beside, means, weights, intercept, fixed)
    factor = _with_rows(upper, min(n_dimensions, p) + 1)

    # Centring cancels digits. The error that it leaves is in proportion to the mean, however little the column varies.
    total_weight = n if weights is None else weights.sum()
    norms_of_means = np.abs(means) * np.sqrt(total_weight)
    centring_errors = EPS * norms_of_means
    norms = np.hypot.reduce(factor, axis=0)  # which cannot overflow, as a sum of squares could
    is_constant = norms <= _CENTRING_ALLOWANCE * centring_errors
    factor[:, is_constant] = 0.0
    norms[is_constant] = 1.0
    factor[:, :p] /= norms[:p]
    noise = np.maximum(_CENTRING_ALLOWANCE * centring_errors / norms, _DEPENDENT)
    noise[is_constant] = 1.0

    if p <= n_dimensions:
        restored = restore_dependencies(factor, X, weights, norms[:p], norms_of_means[:p], noise[:p])
        if restored is not None:
            factor = _with_rows(triangle(restored), len(factor))
    return Factored(factor, norms, means, centring_errors, noise)


def _triangle_of_centred(
    X: FloatArray, beside: FloatArray, means: FloatArray, weights: FloatArray | None, intercept: bool
) -> FloatArray:
    """Give the R of the weighted and centred ``[X beside]``, without a copy of all its rows.

    Each block of rows is stacked under the triangle of the earlier rows, which stands for them. With an intercept, a
    column of ones comes first and is cut off at the end. It takes up the rounding error of the means.
    """
    n, p = X.shape
    n_intercept = int(intercept)
    n_columns = n_intercept + len(means)
    # A block has at least four times the triangle's rows, so that little work goes into factoring that again.
    rows_per_block = max(_BLOCK // (p + 2), 4 * p)
    upper = np.empty((0, n_columns))
    for start in range(0, n, rows_per_block):
        rows = slice(start, start + rows_per_block)
        stack = np.empty((len(upper) + len(X[rows]), n_columns), order="F")
        stack[: len(upper)] = upper
        block = stack[len(upper) :]
        block[:, :n_intercept] = 1.0
        np.subtract(X[rows], means[:p], out=block[:, n_intercept : n_intercept + p])
        block[:, n_intercept + p :] = beside[rows] - means[p:]
        if weights is not None:
            block *= np.sqrt(weights[rows])[:, None]
        upper = triangle(stack)
    return upper[n_intercept:, n_intercept:]


def _triangle_by_levels(
    X: FloatArray,
    beside: FloatArray,
    means: FloatArray,
    weights: FloatArray | None,
    intercept: bool,
    fixed: FixedEffects,
) -> FloatArray:
    """Do as ``_triangle_of_centred``, from the mean of each level and the deviations from those.

    The two are orthogonal, so their cross products add up to those of the rows. The factor's columns do not deviate.
    """
    levels = fixed.levels
    row_weights = np.ones(len(X)) if weights is None else weights
    others = np.delete(np.arange(len(means)), fixed.columns)
    centred = np.column_stack([X[:, others[others < X.shape[1]]], beside]).T - means[others, None]
    of_deviations = triangle((levels.deviations(centred, row_weights) * np.sqrt(row_weights)).T)

    n_intercept = int(intercept)
    stack = np.zeros((len(levels) + len(of_deviations), n_intercept + len(means)), order="F")
    stack[len(levels) :, n_intercept + others] = of_deviations
    of_means = stack[: len(levels)]
    of_means[:, :n_intercept] = 1.0
    of_means[:, n_intercept:][:, fixed.columns] = X[levels.first_rows, fixed.columns] - means[fixed.columns]
    of_means[:, n_intercept + others] = levels.means(centred, row_weights).T
    of_means *= np.sqrt(levels.sums(row_weights))[:, None]
    return np.asarray(np.linalg.qr(stack, mode="r"))[n_intercept:, n_intercept:]


def _is_nonsingular(upper: FloatArray, noise: FloatArray) -> bool:
    """Apply the test of ``Span`` to a triangle. Its inverse's squared row norms are the diagonal of inv(X'X)."""
    inverse = invert(upper)
    if inverse is None:
        return False
    return float(np.sum((noise[:, None] * inverse) ** 2)) < 1


@dataclass(frozen=True, eq=False)
class Span:
    """The triangular factor of the weighted and centred candidates.

    A set of columns is *singular* when ``sum(noise[j]**2 * inv(X'X)[j, j]) >= 1`` over it, or else has *full rank*.
    Since ``1 / inv(X'X)[j, j]`` is the squared distance of column j from the span of the others, some column of a
    singular set is about within its noise of that span. The test does not depend on the order of the columns, and a
    superset of a singular set is singular.
    """

    factor: FloatArray  #: X's columns with unit norm (zero if constant), then any that a subclass carries along
    norms: FloatArray  #: the norms that X's columns were divided by
    means: FloatArray  #: what was subtracted from each column of the factor
    noise: FloatArray  #: the rounding error of each of X's columns, as a share of its norm
    nobs: int
    intercept: bool  #: whether the columns were centred

    @staticmethod
    def of(X: FloatArray, weights: FloatArray | None, intercept: bool, fixed: FixedEffects | None = None) -> "Span":
        """Factor the candidates."""
        nothing_beside = np.empty((len(X), 0))
        factored = factorise(X, nothing_beside, weights, intercept, fixed)
        return Span(factored.factor, factored.norms, factored.means, factored.noise, len(X), intercept)

    def keep(self, columns: list[int]) -> Self:
        """Return the span of some of the candidates. Any columns that a subclass carries along stay."""
        carried = range(self.width, self.factor.shape[1])
        kept = [*columns, *carried]
        n_rows = min(len(self.factor), len(columns) + 1)
        factor = _with_rows(triangle(self.factor[:, kept]), n_rows)
        return replace(
            self, factor=factor, norms=self.norms[columns], means=self.means[kept], noise=self.noise[columns]
        )

    def beside(self, columns: slice) -> Self:
        """Return the span of the other columns' residuals, from the intercept and some independent columns."""
        every_column = np.arange(self.factor.shape[1])
        taken = every_column[columns]
        others = np.delete(every_column, columns)
        upper = triangle(_with_rows(self.factor, max(self.factor.shape))[:, np.append(taken, others)])
        factor = _with_rows(upper[len(taken) : len(self.factor), len(taken) :], len(self.factor) - len(taken))

        candidates = others[others < self.width]
        residuals = factor[:, : len(candidates)]
        shares = np.hypot.reduce(residuals, axis=0)
        is_absorbed = shares <= self.noise[candidates]
        shares[is_absorbed] = 1.0
        residuals[:, is_absorbed] = 0.0
        residuals /= shares
        return replace(
            self,
            factor=factor,
            norms=self.norms[candidates] * shares,
            means=np.zeros(len(others)),
            noise=np.where(is_absorbed, 1.0, self.noise[candidates] / shares),
            nobs=self.nobs - self.intercept - len(taken),
            intercept=False,
        )

    @property
    def width(self) -> int:
        """The number of candidate columns."""
        return len(self.norms)

    @property
    def rank(self) -> int:
        """The largest size that a model can have."""
        return len(self.basis)

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom of the full model."""
        return self.nobs - self.intercept - self.rank

    @property
    def is_wide(self) -> bool:
        """Whether the columns fill all the dimensions that the rows have, or outnumber both the rows and their rank.

        The full model is then no guide to small ones, and the dependencies among the columns are too many to be of use.
        """
        return self.df_resid == 0 or self.width >= max(self.nobs, 2 * self.rank)

    @cached_property
    def full_rank(self) -> bool:
        """Whether the candidates have full rank, so that no set of them is singular."""
        return _is_nonsingular(self.factor[: self.width, : self.width], self.noise)

    def has_full_rank(self, columns: Sequence[int]) -> bool:
        """Tell whether some columns have full rank."""
        if self.full_rank:
            return True
        return _is_nonsingular(triangle(self.factor[:, columns]), self.noise[list(columns)])

    def have_full_rank(self, columns: IntArray) -> BoolArray:
        """Tell which rows of a table of columns plainly have full rank. One in doubt needs ``has_full_rank``."""
        uppers = np.asarray(np.linalg.qr(self.factor.T[columns].transpose(0, 2, 1), mode="r"))
        with np.errstate(all="ignore"):  # a singular set gives an infinite sum, or NaN
            inverses = invert_triangles(uppers, np.ones(columns.shape, dtype=bool))
            scaled_inverses = self.noise[columns][:, :, None] * inverses
            sums_of_squares = np.sum(scaled_inverses**2, axis=(1, 2))
        return np.asarray(sums_of_squares < 0.5)  # half of what makes a set singular

    @cached_property
    def basis(self) -> list[int]:
        """The earliest columns that span all of them."""
        return self.independent(range(self.width))

    def independent(self, columns: Sequence[int]) -> list[int]:
        """Go through some columns in order, and keep each with which the kept ones still have full rank.

        The sum in the test for singular sets is that of the squares of inv(R), with each row times its column's
        noise. A new column of R only adds a column to that inverse, so Gram-Schmidt can keep the sum up to date.
        """
        most = min(len(columns), self.nobs - self.intercept)
        if self.has_full_rank(columns[:most]):
            return list(columns[:most])
        if _MANY_COLUMNS <= len(columns) < len(self.factor):
            plainly_independent = self._without_plainly_aliased(list(columns))
            if plainly_independent is not None:
                return plainly_independent
        kept: list[int] = []
        orthonormal = np.zeros((most, len(self.factor)))  # rows that span the kept columns
        scaled_inverse = np.zeros((most, most))
        sum_so_far = 0.0
        for column in columns:
            rank = len(kept)
            coordinates, residual = project(self.factor[:, column].copy(), orthonormal[:rank])
            distance = float(np.linalg.norm(residual))
            # The inverse's new column is this over the distance, which may be 0 and so is not yet divided by.
            numerators = np.append(-scaled_inverse[:rank, :rank] @ coordinates, self.noise[column])
            sum_of_squares = numerators @ numerators
            if sum_of_squares < (1 - sum_so_far) * distance**2:
                orthonormal[rank] = residual / distance
                scaled_inverse[: rank + 1, rank] = numerators / distance
                sum_so_far += sum_of_squares / distance**2
                kept.append(column)
                if len(kept) == most:
                    break
        return kept

    def _without_plainly_aliased(self, columns: list[int]) -> list[int] | None:
        """Drop each column that is within its noise of the earlier ones. Give the rest, if they have full rank.

        That is all that ``independent`` would drop. It is far quicker where those columns are few, or near the end.
        """
        kept: list[int] = []
        upper = triangle(self.factor[:, columns])
        for _ in range(_MOST_PLAINLY_ALIASED):
            aliased = np.flatnonzero(np.abs(upper.diagonal()) <= self.noise[columns])
            if len(aliased) == 0:
                kept += columns
                return kept if self.has_full_rank(kept) else None
            first = aliased[0]
            kept += columns[:first]
            columns = columns[first + 1 :]
            upper = triangle(upper[first:, first + 1 :])
        return None

    @cached_property
    def circuits(self) -> list[list[int]]:
        """The linear dependencies: for each column outside ``basis``, those that it is a combination of, then itself.

        The columns of a wide design all count as one dependency.
        """
        if self.is_wide:
            return [list(range(self.width))]
        aliased = sorted(set(range(self.width)) - set(self.basis))
        if self.rank == 0:
            return [[column] for column in aliased]
        upper = triangle(self.factor[:, [*self.basis, *aliased]])[: self.rank]
        inverse = lapack.dtrtri(upper[:, : self.rank])[0]
        coefficients = inverse @ upper[:, self.rank :]
        # This is how far each aliased column would be from the span, if one column of the basis were to leave.
        contributions = np.abs(coefficients) / np.linalg.norm(inverse, axis=1)[:, None]
        basis = np.array(self.basis, dtype=np.intp)
        return [
            [*basis[contributes].tolist(), column]
            for column, contributes in zip(aliased, contributions.T > _CONTRIBUTES, strict=True)
        ]

    @cached_property
    def short_circuits(self) -> list[list[int]]:
        """The dependencies of one or two columns: each constant column, and each later twin of a column with it.

        Twins lie equally far along any direction, so sorting by one puts them next to each other.
        """
        direction = np.random.default_rng(0).normal(size=len(self.factor))
        lengths = np.abs(direction @ self.factor[:, : self.width])
        order = np.argsort(lengths)
        starts_of_runs = np.flatnonzero(np.diff(lengths[order]) > _TWINS_APART) + 1
        circuits = []
        for run in np.split(order, starts_of_runs):
            constant = [column for column in run.tolist() if not self.has_full_rank([column])]
            circuits += [[column] for column in constant]
            varying = sorted(set(run.tolist()) - set(constant))
            pairs = [[varying[0], later] for later in varying[1:]]
            circuits += [pair for pair in pairs if not self.has_full_rank(pair)]
        return circuits

    def can_enter(self, basis: list[int], columns: IntArray, n_added: int, tolerance: float) -> BoolArray:
        """Tell whether the columns in each row add ``n_added`` dimensions to a model's basis, with enough tolerance.

        A column's *tolerance* is 1 - R² from its regression on the other columns of the larger model.
        """
        orthonormal, _ = np.linalg.qr(self.factor[:, basis])
        _, by_column = project(self.factor.T[columns.ravel()], orthonormal.T)
        residuals = by_column.reshape(*columns.shape, len(self.factor)).transpose(0, 2, 1)
        with_no_response = np.pad(residuals, ((0, 0), (0, 0), (0, 1)))
        return np.asarray(self.rss_after_entry(with_no_response, columns, n_added, tolerance) < np.inf)

    def rss_after_entry(self, residuals: FloatArray, columns: IntArray, n_added: int, tolerance: float) -> FloatArray:
        """Give the RSS once a term has added ``n_added`` dimensions to a model, for each of several such moves.

        For move ``i``, ``columns[i]`` has the term's columns. The matrix ``residuals[i]`` has their residuals from
        the model, and last the response's. The RSS is ``inf`` if the term adds nothing, or has too little tolerance.
        """
        n_moves, n_rows, _ = residuals.shape
        term_width = columns.shape[1]
        adds_nothing = term_width > 0 and n_added <= 0
        if adds_nothing or n_added >= n_rows:
            return np.full(n_moves, np.inf)
        if n_added < term_width:
            residuals, columns = _keep_most_independent(residuals, columns, n_added)
        upper = np.asarray(np.linalg.qr(residuals, mode="r"))
        least_tolerances = np.maximum(tolerance, self.noise[columns] ** 2)

        # A column's tolerance is at most its squared diagonal entry. The moves that this rules out get a harmless
        # triangle, so that all can be inverted together.
        diagonals = np.diagonal(upper, axis1=1, axis2=2)[:, :n_added]
        is_refused = np.any(diagonals**2 <= least_tolerances, axis=1)
        upper[is_refused] = np.eye(n_added + 1)
        inflation_factors = np.sum(np.linalg.inv(upper[:, :n_added, :n_added]) ** 2, axis=2)  # each is 1 / tolerance
        is_refused |= np.any(least_tolerances * inflation_factors >= 1, axis=1)
        return np.where(is_refused, np.inf, upper[:, -1, -1] ** 2)


def _keep_most_independent(residuals: FloatArray, columns: IntArray, n_kept: int) -> tuple[FloatArray, IntArray]:
    """Cut the arguments of ``Span.rss_after_entry`` down to each term's best ``n_kept`` columns, and the response."""
    places = np.empty((len(residuals), n_kept + 1), dtype=np.intp)
    places[:, -1] = -1
    for move, block in enumerate(residuals):
        order, _ = most_independent(block[:, :-1])
        places[move, :-1] = order[:n_kept]
    kept_residuals = np.take_along_axis(residuals, places[:, None], axis=2)
    kept_columns = np.take_along_axis(columns, places[:, :-1], axis=1)
    return kept_residuals, kept_columns
