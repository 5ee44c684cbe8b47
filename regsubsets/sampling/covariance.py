"""The covariance of a fit's coefficients as the rows were sampled, with the distribution that its tests refer to."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regsubsets._notes import Note, named
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.sampling.degrees_of_freedom import wishart_df
from regsubsets.sampling.scheme import Sampling
from regsubsets.sampling.scores import Leverages, Scores, Units

#: A contrast has no standard error if more than this share of its classical variance lies in unseen directions.
_UNSEEN_SHARE = 1e-4
#: Contrasts of unit length are dependent if some combination of them is shorter than this.
_DEPENDENT = 1e-10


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

    @property
    def matrix(self) -> FloatArray:
        """The covariance of the coefficients."""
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
class CorrectedSandwich(Covariance):
    """The CR2 sandwich. One contrast has Satterthwaite's degrees of freedom, and several have Hotelling's test."""

    leverages: list[Leverages]
    copies: FloatArray  #: as in `Units`

    def _df_of_each(self, contrasts: FloatArray) -> FloatArray:
        standardised = contrasts @ self.to_params
        lengths = np.linalg.norm(standardised, axis=1)
        df = np.full(len(contrasts), math.inf)  # a contrast of zeros is known exactly
        varies = lengths > 0
        unit_vectors = standardised[varies] / lengths[varies, None]
        df[varies] = wishart_df(self.leverages, self.copies, unit_vectors[:, None, :])
        return df

    def _reference_of_all(self, contrasts: FloatArray) -> JointReference:
        n_contrasts = len(contrasts)
        orthonormal = contrasts @ self.to_params
        df = float(wishart_df(self.leverages, self.copies, orthonormal[None])[0])
        denominator_df = df - n_contrasts + 1
        if n_contrasts >= self.copies.sum() or denominator_df <= 0:  # too few units for so many contrasts
            return NO_REFERENCE
        return JointReference(denominator_df / df, denominator_df)


def sandwich(scores: Scores, sampling: Sampling) -> Covariance:
    """Give the covariance that holds whatever the variance of the response is, and however a group's rows correlate."""
    units = Units(scores, sampling)
    if sampling.groups is None and sampling.weight_type == "sampling":
        return _of_survey(scores, units)
    if sampling.groups is None:
        cov_type = "HC2"
        description = Note("The standard errors are a sandwich's (HC2), with Satterthwaite's degrees of freedom.")
    else:
        cov_type = "CR2"
        description = Note(
            "The standard errors are clustered by {name} ({count:,} groups), with Bell and McCaffrey's correction "
            "(CR2) and Satterthwaite's degrees of freedom.",
            name=named(sampling.groups.name),
            count=len(sampling.groups.labels),
        )
    return CorrectedSandwich(
        cov_type=cov_type,
        description=description,
        variance=units.variance,
        to_params=scores.to_params,
        unseen=units.unseen,
        leverages=units.leverages,
        copies=units.copies,
        n_clusters=None if sampling.groups is None else len(sampling.groups.labels),
    )


def _of_survey(scores: Scores, units: Units) -> Covariance:
    """Give the linearisation estimate for rows that were drawn one by one with replacement, as R's svyglm does."""
    n_rows, n_coefficients = scores.rows.shape
    return Covariance(
        cov_type="survey",
        description=Note("The standard errors are a sandwich's, which allows for the sampling weights."),
        variance=scores.rows.T @ scores.rows * n_rows / (n_rows - 1),
        to_params=scores.to_params,
        unseen=units.unseen,
        df=n_rows - n_coefficients,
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
