"""Rubin's (1987) rules, which pool the fits of one model to several completed tables. They equal R's ``mice``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.sampling.covariance import NO_REFERENCE, Covariance, JointReference, WaldTest

#: As in mice, the degrees of freedom take at least this share of a variance as due to the gaps.
_LEAST_SHARE = 1e-4


class Pooled(NamedTuple):
    """Some pooled estimates."""

    estimates: FloatArray
    errors: FloatArray
    df: FloatArray
    missing_information: FloatArray  #: the fraction of each


def pool(estimates: FloatArray, errors: FloatArray, complete_df: FloatArray) -> Pooled:
    """Pool some estimates, which have a row for each table. ``complete_df`` is what each would have without gaps."""
    n_tables = len(estimates)
    with np.errstate(divide="ignore", invalid="ignore"):  # an estimate may be infinite, or known exactly
        between = (1 + 1 / n_tables) * np.var(estimates, axis=0, ddof=1)
        total = np.mean(errors**2, axis=0) + between
        share = np.where(total == 0, 0.0, between / total)
        df = _barnard_rubin(share, (n_tables - 1) / np.maximum(share, _LEAST_SHARE) ** 2, complete_df)
        return Pooled(estimates.mean(axis=0), np.sqrt(total), df, share + 2 * (1 - share) / (df + 3))


def _barnard_rubin(share: FloatArray, large_sample_df: FloatArray, complete_df: FloatArray) -> FloatArray:
    """Give the degrees of freedom of Barnard and Rubin (1999), where the gaps cause some share of a variance."""
    observed_df = (1 - 2 / (complete_df + 3)) * complete_df * (1 - np.maximum(share, _LEAST_SHARE))
    return 1 / (1 / large_sample_df + 1 / observed_df)


@dataclass(frozen=True, eq=False)
class PooledCovariance:
    """The covariance of the mean of the tables' estimates. It answers the same questions as a `Covariance`."""

    params: FloatArray  #: a row for each table
    covariances: Sequence[Covariance]
    #: The observations less the parameters. As in mice, it stands in for the degrees of freedom of a normal test.
    residual_df: int

    @property
    def cov_type(self) -> str:
        """Its name in a summary."""
        within = self.covariances[0].cov_type
        return "pooled" if within == "nonrobust" else f"pooled {within}"

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters in a table, if its errors are clustered."""
        return self.covariances[0].n_clusters

    @property
    def description(self) -> Note:
        """What a summary says of it."""
        pooled = Note(
            "The fits to the {count} tables are pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom.",
            count=len(self.params),
        )
        within = self.covariances[0].description
        return pooled if within is None else pooled.followed_by(Note("Within each table: {errors}", errors=within))

    @property
    def why_no_error(self) -> Note | None:
        """Why some contrasts have no error, unless that is as usual."""
        return next((each.why_no_error for each in self.covariances if each.why_no_error), None)

    @property
    def doubts(self) -> tuple[Note, ...]:
        """Warnings on a kind of errors that the user has named."""
        return tuple(dict.fromkeys(doubt for each in self.covariances for doubt in each.doubts))

    @cached_property
    def matrix(self) -> FloatArray:
        """The mean covariance within the tables, and that between them."""
        return np.mean([each.matrix for each in self.covariances], axis=0) + self._between(self.params)

    @staticmethod
    def _between(estimates: FloatArray) -> FloatArray:
        n_tables = len(estimates)
        deviations = estimates - estimates.mean(axis=0)
        return (1 + 1 / n_tables) * deviations.T @ deviations / (n_tables - 1)

    def has_error(self, contrasts: FloatArray) -> BoolArray:
        """Mark the contrasts that have a standard error in every table."""
        return np.all([each.has_error(contrasts) for each in self.covariances], axis=0)

    def pooled(self, contrasts: FloatArray) -> Pooled:
        """Pool some contrasts."""
        errors = np.array([each.standard_errors(contrasts) for each in self.covariances])
        df = np.array([each.degrees_of_freedom(contrasts) for each in self.covariances])
        return pool(self.params @ contrasts.T, errors, self.complete_df(df))

    def complete_df(self, df_by_table: FloatArray) -> FloatArray:
        """Give the degrees of freedom that some tests would have without gaps, from those in each table."""
        return np.where(np.isinf(df_by_table), self.residual_df, df_by_table).mean(axis=0)

    def standard_errors(self, contrasts: FloatArray) -> FloatArray:
        """Give the standard error of each contrast, or NaN."""
        return self.pooled(contrasts).errors

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those of each contrast's t test, or NaN."""
        return self.pooled(contrasts).df

    def wald_test(self, contrasts: FloatArray) -> WaldTest:
        """Test that some independent contrasts are all 0, by the D1 of Li, Raghunathan and Rubin (1991)."""
        n_contrasts = len(contrasts)
        estimates = self.params @ contrasts.T
        pairs = zip(self.covariances, estimates, strict=True)
        factors, dfs = np.array([each.wald_test(contrasts, own).reference for each, own in pairs]).T
        if np.isnan(dfs).any():
            return WaldTest(math.nan, n_contrasts, NO_REFERENCE)

        roots = [contrasts @ each.to_params for each in self.covariances]
        within = np.mean(
            [root @ each.variance @ root.T for root, each in zip(roots, self.covariances, strict=True)], axis=0
        )
        if not np.all(within.diagonal() > 0):  # the fits are perfect, or have no scale
            return WaldTest(math.nan, n_contrasts, NO_REFERENCE)
        increase = float(np.trace(np.linalg.solve(within, self._between(estimates)))) / n_contrasts
        mean = estimates.mean(axis=0)
        statistic = float(mean @ np.linalg.solve(within, mean)) / (1 + increase)
        df = _df_of_d1(increase, n_contrasts, len(estimates), float(self.complete_df(dfs)))
        return WaldTest(statistic, n_contrasts, JointReference(float(factors.mean()), df))


def _df_of_d1(increase: float, n_contrasts: int, n_tables: int, complete_df: float) -> float:
    """Give those of Reiter (2007), where the gaps raise the variances by some share on average.

    His expansion needs several tables, and more than a few degrees of freedom in each. Without those, Barnard and
    Rubin's bound is put on the large-sample value.
    """
    between_df = n_contrasts * (n_tables - 1)
    if between_df > 4:
        a = increase * between_df / (between_df - 2)
        adjusted_df = (complete_df + 1) / (complete_df + 3) * complete_df
        less_two = adjusted_df - 2 * (1 + a)
        less_four = adjusted_df - 4 * (1 + a)
        if less_four > 4:
            corrections = (
                less_two / ((1 + a) ** 2 * less_four)
                + 8 * less_two / ((1 + a) * less_four**2)
                + 4 / ((1 + a) * less_four)
                + 4 / (less_four * less_two)
                + 16 * less_two / less_four**3
                + 8 / less_four**2
            )
            return 4 + 1 / (1 / less_four + a**2 * corrections / (between_df - 4))
    share = np.array(max(increase / (1 + increase), _LEAST_SHARE))
    large_sample_df = between_df * (1 + 1 / n_contrasts) / (2 * share**2)
    return float(_barnard_rubin(share, large_sample_df, np.array(complete_df)))
