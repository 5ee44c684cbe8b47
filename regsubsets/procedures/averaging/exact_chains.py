"""Metropolis chains that fit every model they try. They are slow, and serve where the surrogate is far off."""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.chains.surrogate import Surrogate
from regsubsets.procedures.averaging.fitted_models import FittedModels

_N_CHAINS = 32
#: A chain that lags so far behind the median log weight, while it settles, is moved to the best model.
_MOST_LAG = 8.0
#: Any two terms are exchanged as often as if they had this squared correlation more.
_LEAST_KINSHIP = 0.02


class ExactChains:
    """Half start from the best model so far, and half from the full one. Of the surrogate they use the constraints."""

    def __init__(self, fitted: FittedModels, surrogate: Surrogate, rng: np.random.Generator) -> None:
        self._fitted = fitted
        self._surrogate = surrogate
        self._rng = rng
        self._free = np.flatnonzero(surrogate.widths > 0)
        self._partners = _kinship(fitted, self._free).cumsum(axis=1)

        space = surrogate.space
        self._included = np.repeat(fitted.best[None], _N_CHAINS, axis=0)
        full = space.masks([space.full])
        if surrogate.admits(full)[0] and np.isfinite(fitted.log_weights_of(full)[0]):
            self._included[::2] = full

    def step(self) -> IntArray:
        """Try a move in each chain, and give the rows of the models that they are then at."""
        proposed = self._included ^ self._changes()
        is_barred = ~self._surrogate.admits(proposed)
        proposed[is_barred] = self._included[is_barred]
        before, after = np.split(self._fitted.log_weights_of(np.vstack([self._included, proposed])), 2)
        moves = after - before > -self._rng.exponential(size=_N_CHAINS)
        self._included[moves] = proposed[moves]
        return self._fitted.rows_of(self._included)

    def gather_stragglers(self) -> None:
        """Move the chains that are caught among models of no weight."""
        log_weights = self._fitted.log_weights_of(self._included)
        self._included[log_weights < np.median(log_weights) - _MOST_LAG] = self._fitted.best

    def _changes(self) -> BoolArray:
        """Flip a term, and half the time a partner too. The chances ignore the model, so a move's reverse has them."""
        chains = np.arange(_N_CHAINS)
        firsts = self._rng.integers(len(self._free), size=_N_CHAINS)
        partners = self._partners[firsts]
        seconds = np.argmax(partners >= self._rng.random((_N_CHAINS, 1)) * partners[:, -1:], axis=1)
        seconds = np.where(self._rng.random(_N_CHAINS) < 0.5, firsts, seconds)
        changes = np.zeros_like(self._included)
        changes[chains, self._free[firsts]] = True
        changes[chains, self._free[seconds]] = True
        return changes


def _kinship(fitted: FittedModels, terms: IntArray) -> FloatArray:
    """Tell how well each term might stand in for each other, by the correlation of their first columns."""
    loss = fitted.weighing.loss
    vectors = loss.span.factor[:, [loss.space.columns([term])[0] for term in terms.tolist()]]
    lengths = np.linalg.norm(vectors, axis=0)
    vectors = vectors / np.where(lengths > 0, lengths, 1.0)
    return (vectors.T @ vectors) ** 2 * (1 - np.eye(len(terms))) + _LEAST_KINSHIP
