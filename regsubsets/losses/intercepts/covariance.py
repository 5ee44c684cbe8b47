"""The covariance of the coefficients: glmmTMB's, and one whose tests hold their level with few groups.

The first inverts the curvature in all the parameters, so it allows for the errors of the variances. But maximum
likelihood underestimates a variance by the share of its groups that the fixed terms use up, and a term that is constant
within groups is tested against just those groups. So the second inflates such a term's variance by that share, and
tests it on the groups that are left. These are the between-within degrees of freedom. A term that varies both within
and between groups counts by the part of its information that would be lost if the groups had fixed effects.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.intercepts.laplace import Laplace, Mode
from regsubsets.sampling.covariance import Covariance, JointReference

_DESCRIPTION = Note(
    "The standard errors allow for the share of the groups that the fixed terms use up, and the tests have "
    "between-within degrees of freedom."
)
_NO_ERROR = Note("such an estimate is infinite, or the fixed terms leave no groups that could show how it varies")
#: A row with less curvature is fitted perfectly, and a direction is infinite if its rows have less on average.
NO_CURVATURE = 1e-7
#: The step of a difference, in standard errors. It is longer under huge counts, whose scores have this share of error.
_DIFFERENCE = 1e-4
_ROUNDING = 1e-14
#: Groups whose variance is so many times larger have all but fixed effects.
_AS_FIXED = 1e5
#: Fewer degrees of freedom than this are none.
_LEAST_DF = 0.5
_WHOLE_SHARE = 0.99
#: A normal response is fitted perfectly if its variance is so many times that of its residuals.
_PERFECT_PRECISION = 1e18
_LEAST_EIGENVALUE = 1e-14
_MANY_COLUMNS = 100


class Stratum(NamedTuple):
    """The differences among the groups of one factor, within any that they are nested in."""

    share: FloatArray  #: its share of the information, in coordinates where the whole is the identity
    size: int  #: the number of independent differences
    df: float  #: those that the fixed terms leave
    inflation: float  #: of its variance


@dataclass(frozen=True, eq=False, kw_only=True)
class BetweenWithin(Covariance):
    """A contrast has the degrees of freedom of the stratum that limits it most."""

    strata: tuple[Stratum, ...]
    absorbed: FloatArray  #: the ``unseen`` directions of the strata that have no degrees of freedom
    has_every_stratum: bool  #: whether each has some

    def _df_of_each(self, contrasts: FloatArray) -> FloatArray:
        standardised = contrasts @ self.to_params
        variances = np.maximum(np.sum(standardised**2, axis=1), np.finfo(float).tiny)
        reciprocals = np.zeros(len(contrasts))
        for stratum in self.strata:
            shares = np.sum((standardised @ stratum.share) * standardised, axis=1) / variances
            reciprocals = np.maximum(reciprocals, shares**2 / stratum.df)
        with np.errstate(divide="ignore"):
            return 1 / reciprocals

    def _reference_of_all(self, contrasts: FloatArray) -> JointReference:
        return JointReference(1.0, self.limits(contrasts)[0])

    def limits(self, contrasts: FloatArray) -> tuple[float, float]:
        """Give the degrees of freedom of a joint test, and the mean ratio of its strata's sizes to theirs."""
        basis, _ = np.linalg.qr((contrasts @ self.to_params).T)
        if np.sum((basis.T @ self.absorbed) ** 2) > 1 - _WHOLE_SHARE:
            return math.nan, math.nan
        reciprocal = 0.0
        inflation = 1.0
        for stratum in self.strata:
            share = basis.T @ stratum.share @ basis
            reciprocal = max(reciprocal, float(np.sum(share**2)) / len(share) / stratum.df)
            inflation += (stratum.size / stratum.df - 1) * float(share.trace()) / len(share)
        return (1 / reciprocal if reciprocal else math.inf), inflation


class Uncertainty:
    """The errors of one fit. In its coordinates, the information would be the identity if the variances were known."""

    def __init__(self, problem: Laplace, places: IntArray, mode: Mode, to_units: FloatArray) -> None:
        """``to_units`` takes the coefficients of the standardised columns to those of the data's own."""
        self._problem = problem
        self._places = places
        self._mode = mode
        self._weights = mode.rows.curvatures
        self._variances = problem.variances(mode.params)
        _, self._precision = problem.rows.loss_of(mode.penalised, problem.shape(mode.params))

        columns = problem.columns_at(places)
        orthonormal = _inverse_root(columns.products(problem.rows.weights))
        columns = columns.combined(orthonormal)
        mean_curvatures, directions = np.linalg.eigh(columns.products(self._weights))
        is_finite = mean_curvatures > NO_CURVATURE
        finite = directions[:, is_finite]
        information = self._precision * problem.information(columns.combined(finite), self._weights, self._variances)
        root = finite @ _inverse_root(information)
        self._n_finite = int(is_finite.sum())
        self._moves = orthonormal @ root
        # A normal response that is fitted perfectly within its groups has no maximum to measure errors at.
        is_extreme = self._variances.max() > problem.rows.runaway_variance or self._precision > _PERFECT_PRECISION
        self._has_no_maximum = problem.rows.is_quadratic and is_extreme
        self._unseen = np.eye(len(to_units))[:, 0 if self._has_no_maximum else self._n_finite :]
        # An infinite direction is given a huge error, so that a contrast which has any part in it is seen to have none.
        infinite = orthonormal @ directions[:, ~is_finite] / math.sqrt(NO_CURVATURE)
        self._to_params = to_units @ np.column_stack([self._moves, infinite])

    def _padded(self, matrix: FloatArray, diagonal: float) -> FloatArray:
        """Extend a matrix over the finite directions to all."""
        padded = diagonal * np.eye(len(self._places))
        padded[: self._n_finite, : self._n_finite] = matrix
        return padded

    def classical(self) -> Covariance:
        """The inverse of the observed information. A variance or a shape of 0 is taken as known."""
        return Covariance(
            cov_type="nonrobust",
            description=None,
            to_params=self._to_params,
            variance=self._padded(self._inverse_information(), 1.0),
            unseen=self._unseen,
        )

    def _inverse_information(self) -> FloatArray:
        """Take differences of the gradient. Where they show no maximum, take the variances as known."""
        problem = self._problem
        params = self._mode.params
        k = self._n_finite
        others = problem.n_columns + np.flatnonzero(params[problem.n_columns :] > 0)
        moves = np.zeros((k + len(others), len(params)))
        moves[:k, self._places] = self._moves.T
        moves[np.arange(k, len(moves)), others] = 0.1  # about one standard error

        step = max(_DIFFERENCE, math.sqrt(_ROUNDING * self._weights.max()))
        _, gradient = problem.evaluate(params)
        rises = [problem.evaluate(params + step * move)[1] - gradient for move in moves]
        with np.errstate(invalid="ignore"):
            information = np.reshape(rises, moves.shape) @ moves.T / (2 * step)
        information = (information + information.T) / 2
        for size in (len(moves), k):
            block = information[:size, :size]
            if np.isfinite(block).all() and np.all(np.linalg.eigvalsh(block) > 0):
                return np.asarray(np.linalg.inv(block)[:k, :k], dtype=float)
        return np.eye(k)

    def between_within(self, *, inflating: Covariance | None = None) -> BetweenWithin:
        """Inflate the `classical` covariance. With none to inflate, only the degrees of freedom have a meaning."""
        identity = np.eye(len(self._places))
        variance = identity if inflating is None else inflating.variance
        absorbed = [identity[:, :0]]
        every_stratum = self._strata()
        strata = []
        for stratum in every_stratum:
            if stratum.df < _LEAST_DF:
                shares, directions = np.linalg.eigh(stratum.share)
                absorbed.append(directions[:, shares > _WHOLE_SHARE])
            else:
                variance = variance + (stratum.inflation - 1) * stratum.share
                strata.append(stratum)
        return BetweenWithin(
            cov_type="between-within",
            description=_DESCRIPTION,
            to_params=self._to_params,
            variance=variance,
            unseen=np.column_stack([self._unseen, *absorbed]),
            absorbed=np.column_stack(absorbed),
            why_no_error=_NO_ERROR,
            strata=tuple(strata),
            has_every_stratum=len(strata) == len(every_stratum),
        )

    def _strata(self) -> list[Stratum]:
        if self._has_no_maximum:
            return []
        problem = self._problem
        weights = self._weights
        columns = problem.columns_at(self._places).combined(self._moves)
        columns = problem.beside_levels(columns, weights, self._variances)
        identity = np.eye(self._n_finite)
        shares = []
        used_by_levels = []
        for factor, grouping in enumerate(problem.groupings):
            raised = self._variances.copy()
            raised[factor] = _AS_FIXED * (raised.sum() + len(grouping) / weights.sum())
            shares.append(identity - self._precision * columns.information(weights, raised))
            used_by_levels.append(problem.share_of_levels(factor, weights, self._variances, raised[factor]))
        sizes = [len(grouping) for grouping in problem.groupings]
        parents = list(problem.parents)
        if problem.rows.has_own_variance:  # then the rows themselves are the innermost stratum
            parents.append(int(np.argmax(sizes)))
            shares.append(identity)
            used_by_levels.append(problem.count_finite_levels())
            sizes.append(round(problem.rows.weights.sum()))

        strata = []
        for factor, (share, size, parent) in enumerate(zip(shares, sizes, parents, strict=True)):
            own_share = share if parent is None else share - shares[parent]
            own_size = size if parent is None else size - sizes[parent]
            own_used = used_by_levels[factor] - (0.0 if parent is None else used_by_levels[parent])
            if own_size > 0:
                df = own_size - own_used - float(own_share.trace())
                inflation = max(self._observed_spread(factor) * own_size / max(df, _LEAST_DF), 1.0)
                strata.append(Stratum(self._padded(own_share, 0.0), own_size, df, inflation))
        return strata

    def _observed_spread(self, factor: int) -> float:
        """Give the spread of a factor's groups over what the fit expects. It is less than 1 where a variance is 0."""
        if factor >= len(self._variances) or self._variances[factor] > 0:
            return 1.0
        pulls = self._mode.effects.pulls[factor]
        expected = self._mode.system.spread().slopes[factor]
        return self._precision * float(pulls @ pulls) / expected if expected > 0 else 1.0


def _inverse_root(matrix: FloatArray) -> FloatArray:
    """Give R, such that R'AR is the identity for a positive definite A."""
    if len(matrix) > _MANY_COLUMNS:  # then a triangle is far quicker
        upper, failure = lapack.dpotrf(matrix)
        if not failure and upper.diagonal().min() ** 2 > _LEAST_EIGENVALUE * matrix.trace():
            return np.asarray(lapack.dtrtri(upper)[0])
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE * values.max(initial=0.0)))
