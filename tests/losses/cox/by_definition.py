"""The partial likelihood as its definition has it, with every risk set written out; and survival times to test on."""

import numpy as np
import pandas as pd
from scipy import optimize

from tests.helpers import random_frame


def survival_frame(seed, n=60, p=5, effect=0.7, n_times=None):
    """Give a table whose hazard rises with x1 and x2. With ``n_times``, the stops take only so many values."""
    frame = random_frame(seed, n, p).drop(columns="y")
    rng = np.random.default_rng([seed, 1])
    ranks = (rng.exponential(size=n) * np.exp(-effect * (frame["x1"] + frame["x2"]))).rank()
    stops = ranks if n_times is None else np.ceil(ranks * n_times / n)
    starts = np.floor(stops * rng.random(n)) * (rng.random(n) < 0.6)
    return frame.assign(start=starts, stop=stops, event=rng.random(n) < 0.7, centre=rng.integers(3, size=n))


class PlainCox:
    """Its matrix ``shares`` has a row for each event, and says how much of each row is in that event's denominator."""

    def __init__(self, stops, events, *, starts=None, strata=None, weights=None, offset=None, ties="efron"):
        n = len(stops)
        stops = np.asarray(stops)
        events = np.asarray(events, dtype=bool)
        starts = np.full(n, -np.inf) if starts is None else np.asarray(starts)
        strata = np.zeros(n) if strata is None else np.asarray(strata)
        self.weights = np.ones(n) if weights is None else np.asarray(weights)
        self.offset = np.zeros(n) if offset is None else np.asarray(offset)
        self.event_weights = self.weights * events

        shares = []
        set_weights = []
        for row in np.flatnonzero(events):
            is_at_risk = (strata == strata[row]) & (starts < stops[row]) & (stops[row] <= stops)
            is_tied = is_at_risk & events & (stops == stops[row])
            gone = is_tied[:row].sum() / is_tied.sum() if ties == "efron" else 0.0
            shares.append(is_at_risk - gone * is_tied)
            set_weights.append(self.weights[is_tied].mean())
        self.shares = np.array(shares)
        self.set_weights = np.array(set_weights)

    def expand(self, linear):
        """Give -2 log L, and the probability of each row in each denominator."""
        linear = np.asarray(linear) + self.offset
        in_sets = np.where(self.shares > 0, linear, -np.inf)
        greatest = in_sets.max(axis=1)
        risks = self.shares * self.weights * np.exp(in_sets - greatest[:, None])
        totals = risks.sum(axis=1)
        llf = self.event_weights @ linear - self.set_weights @ (np.log(totals) + greatest)
        return -2 * llf, risks / totals[:, None]

    def deviance(self, linear):
        """Give -2 log L."""
        return self.expand(linear)[0]

    def fit(self, X):
        """Give the least -2 log L, or its infimum, and the coefficients."""
        X = np.asarray(X, dtype=float)
        if X.shape[1] == 0:
            return self.deviance(np.zeros(len(X))), np.zeros(0)
        basis, upper = np.linalg.qr(X - X.mean(axis=0))

        def value_and_gradient(coefficients):
            deviance, probabilities = self.expand(basis @ coefficients)
            return deviance, 2 * (self.set_weights @ probabilities - self.event_weights) @ basis

        def hessian(coefficients):
            _, probabilities = self.expand(basis @ coefficients)
            means = probabilities @ basis
            return 2 * ((basis.T * (self.set_weights @ probabilities)) @ basis - (means.T * self.set_weights) @ means)

        options = {"gtol": 1e-8, "initial_trust_radius": 10.0, "max_trust_radius": 1e9}
        start = np.zeros(X.shape[1])
        found = optimize.minimize(
            value_and_gradient, start, jac=True, hess=hessian, method="trust-exact", options=options
        )
        return found.fun, np.linalg.solve(upper, found.x)

    def least(self, frame, terms):
        """Give the least -2 log L of some columns of a frame, in which text is a factor."""
        return self.fit(matrix_of(frame, terms))[0]


def matrix_of(frame, terms):
    if not terms:
        return np.empty((len(frame), 0))
    return pd.get_dummies(frame[list(terms)], drop_first=True).to_numpy(dtype=float)
