"""The formulas of Gupta and Huang's (1986) screen, in their correct form and as published.

A model is inferior if its noncentrality λ, its squared bias over twice the error variance, is at least Δ. The first
stage rejects a model whose statistic V reaches a critical value. The second takes the survivor with the smallest
estimate of Γ = 2λ + r, the total squared error of its fitted values in units of the error variance.

As in the paper, n counts the rows, p the coefficients of the full model, and r those of a reduced one.
"""

from dataclasses import dataclass

import pandas as pd
import scipy  # It imports scipy.stats, which is slow to load, only when that is first used.


@dataclass(frozen=True, kw_only=True)
class Screen:
    """The screen for one full model. V is the partial F against it, and the estimate of Γ is unbiased."""

    n: int
    p: int
    full_rss: float
    delta: float
    p_star: float  #: the least probability with which an inferior model is rejected

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom of the full model."""
        return self.n - self.p

    @property
    def s2(self) -> float:
        """The residual mean square of the full model."""
        return self.full_rss / self.df_resid

    def critical_value(self, r: int) -> float:
        """Give the value that V exceeds with probability P* when λ = Δ. V is then a noncentral F."""
        noncentrality = 2 * self.delta  # in SciPy's convention
        return float(scipy.stats.ncf.ppf(1 - self.p_star, self.p - r, self.df_resid, noncentrality))

    def statistic(self, rss: pd.Series, r: pd.Series) -> pd.Series:
        """Give V for some models. It is NaN for one that spans the full model."""
        extra_ss = (rss - self.full_rss).clip(lower=0)
        n_dropped = (self.p - r).where(r < self.p)
        return extra_ss / n_dropped / self.s2

    def rss_at(self, statistic: float, r: int) -> float:
        """Give the RSS at which a model has this value of V."""
        return self.full_rss + statistic * self.s2 * (self.p - r)

    def gamma(self, rss: pd.Series, r: pd.Series) -> pd.Series:
        """Estimate Γ for some models."""
        return (self.df_resid - 2) * rss / self.full_rss - (self.n - 2 * r - 2)

    def lambda_hat(self, rss: pd.Series, r: pd.Series) -> pd.Series:
        """Estimate λ for some models, by the paper's equation 2.6. It is 0 for one that spans the full model."""
        estimates = (rss / self.s2 - (self.n - r)) / 2
        return estimates.where(r < self.p, 0.0)

    def delta_bound(self, r: int) -> float:
        """Give the large-sample bound on Δ: the value at which the approximate critical value of V is least.

        By the normal approximation, that critical value rises and falls with 2Δ - z √(2 (p - r + 4Δ)), whose derivative
        is 0 where p - r + 4Δ = 2z².
        """
        z = scipy.stats.norm.ppf(self.p_star)
        return float(2 * z**2 - (self.p - r)) / 4


class PublishedScreen(Screen):
    """The screen that reproduces the paper's table. It does not keep P*, and its estimate of Γ is biased."""

    def critical_value(self, r: int) -> float:
        """Use Patnaik's approximation to the noncentral F: a multiple of a central F, matched in two moments."""
        n_dropped = self.p - r
        mean_of_numerator = n_dropped + 2 * self.delta
        matching_df = mean_of_numerator**2 / (n_dropped + 4 * self.delta)
        central_quantile = scipy.stats.f.ppf(1 - self.p_star, matching_df, self.df_resid)
        return float(mean_of_numerator / n_dropped * central_quantile)

    def statistic(self, rss: pd.Series, r: pd.Series) -> pd.Series:
        """Give the ratio of residual mean squares, which is what the paper's table lists as V."""
        return rss / (self.n - r) / self.s2

    def rss_at(self, statistic: float, r: int) -> float:
        return statistic * self.s2 * (self.n - r)

    def gamma(self, rss: pd.Series, r: pd.Series) -> pd.Series:
        """Apply the paper's equation 2.24 to that ratio."""
        slope = 2 * (self.df_resid - 2) * (self.p - r) / self.df_resid
        return slope * self.statistic(rss, r) - (2 * self.p - 3 * r)

    def delta_bound(self, r: int) -> float:
        """Give the paper's bound, whose derivation loses the factor of 4 before Δ."""
        return 4 * super().delta_bound(r)
