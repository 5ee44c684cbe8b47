"""The covariance of a fit's coefficients as the rows were sampled, with the distribution that its tests refer to."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regsubsets._notes import Note, named
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.sampling.degrees_of_freedom import UnitShares
from regsubsets.sampling.scheme import Sampling
from regsubsets.sampling.scores import Scores, Units

#: A contrast has no standard error if more than this share of its classical variance lies in unseen directions.
_UNSEEN_SHARE = 1e-4
#: Contrasts of unit length are dependent if some combination of them is shorter than this.
_DEPENDENT = 1e-10
#: With more units, it is slow to work out the degrees of freedom of each of many predictions, and they matter little.
_MANY_UNITS = 200
#: The predictions are many once their number times that of the units is more than this.
_MANY_PAIRS = 1_000_000


class JointReference(NamedTuple):
    """The distribution of a Wald statistic of q contrasts: times ``factor`` and over q, it is F on q and ``df``."""

    factor: float
    df: float


NO_REFERENCE = JointReference(math.nan, math.nan)


class WaldTest(NamedTuple):
    """A test of several contrasts at once. It is NaN if the data cannot estimate their covariance."""

    statistic: float
    n_contrasts: int  #: without those that repeat others
    reference: JointReference


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariance:
    """A covariance whose tests all have the same degrees of freedom. A *contrast* is a row with a weight for each
    coefficient, such as a row of the design matrix."""

    cov_type: str  #: its name in a summary
    description: Note | None  #: a sentence for a summary, unless it is the classical one
    to_params: FloatArray  #: as in `Scores`
    variance: FloatArray  #: of the summed scores, in the standardised coordinates; the identity for classical errors
    unseen: FloatArray  #: as in `Units`
    df: float = math.inf  #: infinite for normal tests
    n_clusters: int | None = None
    why_no_error: Note | None = None  #: a clause that says why some contrasts have no error, unless that is as usual
    doubts: tuple[Note, ...] = ()  #: warnings on a kind that the user has named, such as one of too few groups

    @property
    def matrix(self) -> FloatArray:
        """The covariance of the coefficients."""
        if np.array_equal(self.variance, np.eye(len(self.variance))):
            return self.to_params @ self.to_params.T  # which takes a quarter of the time
        return self.to_params @ self.variance @ self.to_params.T

    def has_error(self, contrasts: FloatArray) -> BoolArray:
        """Mark the contrasts whose variance the data can estimate. For the others, ``matrix`` says nothing."""
        standardised = contrasts @ self.to_params
        unseen_variances = np.sum((standardised @ self.unseen) ** 2, axis=1)
        return unseen_variances <= _UNSEEN_SHARE * np.sum(standardised**2, axis=1)

    def standard_errors(self, contrasts: FloatArray) -> FloatArray:
        """Give the standard error of each contrast, or NaN."""
        standardised = contrasts @ self.to_params  # which keeps its digits, even if a column is far from 0
        variances = np.maximum(np.sum((standardised @ self.variance) * standardised, axis=1), 0.0)
        return np.where(self.has_error(contrasts), np.sqrt(variances), np.nan)

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those of each contrast's t test, or NaN if it has no standard error."""
        df = np.full(len(contrasts), np.nan)
        has_error = self.has_error(contrasts)
        df[has_error] = self._df_of_each(contrasts[has_error])
        return df

    def wald_test(self, contrasts: FloatArray, differences: FloatArray) -> WaldTest:
        """Test that some contrasts all have the values from which their estimates have these ``differences``."""
        # The same hypothesis is stated by contrasts that are orthonormal in the standardised coordinates. There no
        # scale of a column matters, and one that repeats others drops out.
        standardised = contrasts @ self.to_params
        lengths = np.linalg.norm(standardised, axis=1)
        mixtures, singular_values, _ = np.linalg.svd(standardised / lengths[:, None], full_matrices=False)
        is_distinct = singular_values > _DEPENDENT
        restated = (mixtures[:, is_distinct] / singular_values[is_distinct]).T / lengths
        contrasts = restated @ contrasts
        differences = restated @ differences

        reference = self._reference_of_all(contrasts) if self.has_error(contrasts).all() else NO_REFERENCE
        if math.isnan(reference.df):
            return WaldTest(math.nan, len(contrasts), reference)
        orthonormal = contrasts @ self.to_params
        statistic = differences @ np.linalg.solve(orthonormal @ self.variance @ orthonormal.T, differences)
        return WaldTest(float(statistic), len(contrasts), reference)

    def _df_of_each(self, contrasts: FloatArray) -> FloatArray:
        return np.full(len(contrasts), self.df)

    def _reference_of_all(self, contrasts: FloatArray) -> JointReference:
        return JointReference(1.0, self.df)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sandwich(Covariance):
    """One contrast has Satterthwaite's degrees of freedom, and several have Hotelling's test."""

    shares: UnitShares

    def _df_of_each(self, contrasts: FloatArray) -> FloatArray:
        standardised = contrasts @ self.to_params
        lengths = np.linalg.norm(standardised, axis=1)
        df = np.full(len(contrasts), math.inf)  # a contrast of zeros is known exactly
        varies = lengths > 0
        unit_vectors = standardised[varies] / lengths[varies, None]

        n_coefficients = len(self.to_params)
        n_units = len(self.shares.copies)
        if n_units <= _MANY_UNITS or len(contrasts) <= max(n_coefficients, _MANY_PAIRS / n_units):
            df[varies] = self.shares.degrees_of_freedom(unit_vectors[:, None, :])
        else:  # to predict many rows from many units, take the harmonic mean over the axes in which each row lies
            df_of_axes = self.shares.degrees_of_freedom(np.eye(n_coefficients)[:, None, :])
            df[varies] = 1 / (unit_vectors**2 @ (1 / df_of_axes))
        return df

    def _reference_of_all(self, contrasts: FloatArray) -> JointReference:
        n_contrasts = len(contrasts)
        orthonormal = contrasts @ self.to_params
        df = float(self.shares.degrees_of_freedom(orthonormal[None])[0])
        denominator_df = df - n_contrasts + 1
        if n_contrasts >= self.shares.copies.sum() or denominator_df <= 0:  # too few units for so many contrasts
            return NO_REFERENCE
        return JointReference(denominator_df / df, denominator_df)


def sandwich(scores: Scores, sampling: Sampling) -> Covariance:
    """Give the covariance that holds whatever the variance of the response is, and however a group's rows correlate."""
    units = Units(scores, sampling)
    groups = sampling.groups
    if groups is not None:
        cov_type = "CR2"
        variance = units.variance
        kind = Note(
            "clustered by {name} ({count:,} groups), with Bell and McCaffrey's correction (CR2)",
            name=named(groups.name),
            count=len(groups.labels),
        )
    elif sampling.weight_type == "sampling":
        cov_type = "survey"
        # This is the estimate of R's svyglm, for rows that were drawn one by one with replacement.
        variance = scores.rows.T @ scores.rows * sampling.n_rows / (sampling.n_rows - 1)
        kind = Note("a sandwich's, which allows for the sampling weights")
    else:
        cov_type = "HC2"
        variance = units.variance
        kind = Note("a sandwich's (HC2), which allows for any variance of the response")
    return Sandwich(
        cov_type=cov_type,
        description=Note(
            "The standard errors are {kind}. The tests have Satterthwaite's degrees of freedom.", kind=kind
        ),
        variance=variance,
        to_params=scores.to_params,
        unseen=units.unseen,
        shares=units.shares,
        n_clusters=None if groups is None else len(groups.labels),
    )


def plain_covariance(
    cov_type: str, to_params: FloatArray, variance: FloatArray | None = None, df: float = math.inf
) -> Covariance:
    """Make a covariance in which every contrast has an error. By default ``to_params`` is a root of it."""
    identity = np.eye(len(to_params))
    return Covariance(
        cov_type=cov_type,
        description=None,
        to_params=to_params,
        variance=identity if variance is None else variance,
        unseen=identity[:, :0],
        df=df,
    )


def classical_where_finite(scores: Scores, sampling: Sampling, df: float = math.inf) -> Covariance:
    """Give the classical covariance of a fit whose coefficients may be infinite. Those that are get no error."""
    return Covariance(
        cov_type="nonrobust",
        description=None,
        variance=np.eye(len(scores.to_params)),
        to_params=scores.to_params,
        unseen=scores.without_residuals(sampling.counts),
        df=df,
    )
