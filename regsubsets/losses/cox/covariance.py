"""The scores of a Cox fit, and the covariance that suits rows in groups or with sampling weights.

A stratum's baseline hazard is fitted too, and leans toward each group just as an intercept does. So the correction for
few groups gives the level of each baseline a coordinate of its own, beside those of the coefficients.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.newton import Fit
from regsubsets.sampling.covariance import Covariance, sandwich
from regsubsets.sampling.scheme import Sampling
from regsubsets.sampling.scores import Scores

#: No more strata than this get a coordinate each.
_MOST_LEVELS = 100
#: A share that is within this of 0 or of 1 is that, but for rounding.
_ROUNDING = 1e-9


def classical(fit: Fit) -> Covariance:
    """Give the inverse of the information, under which an infinite coefficient has no error."""
    root = fit.covariance_root
    identity = np.eye(len(root))
    unseen = identity[:, fit.is_flat]
    return Covariance(cov_type="nonrobust", description=None, to_params=root, variance=identity, unseen=unseen)


def scores_of(evaluation: Evaluation, fit: Fit) -> Scores:
    """Give the weighted score residuals at a fit, and the shares of its information.

    A row's share is a sum over all the moments at which it is at risk. One outer product stands for it: that of the
    row's mean distance from the others at risk. Those are then scaled so as to add up to the whole information.
    """
    root = np.where(fit.is_flat, 0.0, fit.covariance_root)
    rows = (evaluation.score_residuals * evaluation.likelihood.weights[:, None]) @ root
    expected = evaluation.expected_events[:, None]
    distances = evaluation.expected_scores @ root
    roots = np.divide(distances, np.sqrt(expected), out=np.zeros_like(distances), where=expected > 0)
    shares, axes = np.linalg.eigh(roots.T @ roots)
    is_held = shares > _ROUNDING
    to_whole_shares = (axes[:, is_held] / np.sqrt(shares[is_held])) @ axes[:, is_held].T
    return Scores(rows, roots @ to_whole_shares, fit.covariance_root)


class Sandwich:
    """The sandwich of one fit: for its coefficients, and for those together with a cumulative hazard."""

    def __init__(self, evaluation: Evaluation, fit: Fit, strata: IntArray, sampling: Sampling) -> None:
        self._evaluation = evaluation
        self._fit = fit
        self._strata = strata
        self._sampling = sampling
        #: By row: the events that the fit expects in its whole stratum, or 1 if that has none.
        totals = np.bincount(strata, evaluation.expected_events)[strata]
        self._totals = np.where(totals > 0, totals, 1.0)

    def of_coefficients(self) -> Covariance:
        """Give the covariance of the coefficients."""
        scores = self._with_levels(self._fitted_levels)
        return self._sandwich(scores._replace(to_params=scores.to_params[len(self._fitted_levels) :]))

    def with_log_hazard(self, stratum: int, influences: FloatArray) -> Covariance:
        """Put first the logarithm of a stratum's cumulative hazard, on which the rows have some ``influences``."""
        levels = np.append(stratum, np.setdiff1d(self._fitted_levels, stratum))
        scores = self._with_levels(levels)
        scores.rows[:, 0] = influences / scores.to_params[0, 0]
        return self._sandwich(scores._replace(to_params=np.delete(scores.to_params, slice(1, len(levels)), axis=0)))

    def _with_levels(self, strata: IntArray) -> Scores:
        """Put first the scores for the levels of some strata's baselines, which are the martingale residuals."""
        evaluation = self._evaluation
        is_member = self._strata[:, None] == strata
        residuals = evaluation.likelihood.event_weights - evaluation.expected_events
        rows = is_member * (residuals / np.sqrt(self._totals))[:, None]
        roots = is_member * np.sqrt(evaluation.expected_events / self._totals)[:, None]
        errors = self._totals[is_member.argmax(axis=0)] ** -0.5
        scores = self._scores
        to_params = block_diag(np.diag(errors), scores.to_params)
        return Scores(np.hstack([rows, scores.rows]), np.hstack([roots, scores.roots]), to_params)

    @cached_property
    def _group_shares(self) -> FloatArray:
        """By row: its group's share of the events that are expected in its stratum. It is 0 if the group has all."""
        groups = self._sampling.groups
        if groups is None:
            return np.zeros(len(self._strata))
        shares = pd.Series(self._evaluation.expected_events / self._totals)
        of_groups = shares.groupby([self._strata, groups.codes]).transform("sum").to_numpy()
        return np.where(of_groups < 1 - _ROUNDING, of_groups, 0.0)

    @cached_property
    def _shared_strata(self) -> IntArray:
        """The strata that have several groups. The baseline of any other takes nothing from its group's score."""
        return np.unique(self._strata[self._group_shares > _ROUNDING])

    @property
    def _fitted_levels(self) -> IntArray:
        return self._shared_strata if len(self._shared_strata) <= _MOST_LEVELS else self._shared_strata[:0]

    @cached_property
    def _scores(self) -> Scores:
        """Those of the coefficients. If the strata are too many for coordinates, these restore what the levels take."""
        scores = scores_of(self._evaluation, self._fit)
        if len(self._shared_strata) <= _MOST_LEVELS:
            return scores
        return scores._replace(rows=scores.rows / np.sqrt(1 - self._group_shares)[:, None])

    def _sandwich(self, scores: Scores) -> Covariance:
        """Apply the general sandwich, which cannot tell from our roots that a coefficient is one group's own."""
        covariance = sandwich(scores, self._sampling)
        n_levels = scores.rows.shape[1] - len(self._own_effects)
        own_effects = np.pad(self._own_effects, ((n_levels, 0), (0, 0)))
        basis, lengths, _ = np.linalg.svd(np.hstack([covariance.unseen, own_effects]), full_matrices=False)
        return replace(covariance, unseen=basis[:, lengths**2 > _ROUNDING])

    @cached_property
    def _own_effects(self) -> FloatArray:
        """Unit vectors for the directions that shift one group's predictor against all the others', and do no more."""
        groups = self._sampling.groups
        X = self._evaluation.X
        if groups is None or X.shape[1] == 0:
            return np.zeros((X.shape[1], 0))
        is_compared = self._evaluation.likelihood.is_at_risk
        strata = self._strata[is_compared]
        codes = groups.codes[is_compared]
        basis, upper = np.linalg.qr(_centred(X[is_compared], strata))

        # That is so if the basis spans the group's indicator, once each is centred within the strata.
        projections = pd.DataFrame(basis).groupby(codes).sum().to_numpy()
        squared_lengths = pd.Series(_shares_of_others(codes, strata)).groupby(codes).sum().to_numpy()
        is_spanned = (np.sum(projections**2, axis=1) > (1 - _ROUNDING) * squared_lengths) & (squared_lengths > 0)
        directions = np.linalg.solve(self._fit.covariance_root, solve_triangular(upper, projections[is_spanned].T))
        return np.asarray(directions / np.linalg.norm(directions, axis=0))


def _centred(X: FloatArray, strata: IntArray) -> FloatArray:
    return X - pd.DataFrame(X).groupby(strata).transform("mean").to_numpy()


def _shares_of_others(groups: IntArray, strata: IntArray) -> FloatArray:
    """Give for each row the share of its stratum's rows that are in other groups."""
    rows = pd.Series(strata)
    return 1 - (rows.groupby([strata, groups]).transform("size") / rows.groupby(strata).transform("size")).to_numpy()
