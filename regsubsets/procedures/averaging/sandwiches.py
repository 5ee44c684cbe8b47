"""The robust covariances that a user has named, for many models of one size.

A loss makes each through statsmodels' results, which is slow. But the usual kinds are a plain sandwich of the rows'
scores, times a factor that depends only on the model's size. The first model shows whether that is so, and the factor.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from regsubsets._typing import FloatArray, Model
from regsubsets.fitted.covariance import StandardErrors, with_covariance
from regsubsets.losses.base import Loss
from regsubsets.losses.leverage import FULL_LEVERAGE
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.rubin import PooledCovariance

#: For each kind that may be plain, the power of 1 less its leverage by which a row's squared score is divided.
_LEVERAGE_POWERS = {"hc0": 0, "hc1": 0, "hc2": 1, "hc3": 2, "robust": 0, "cluster": 0}
#: Two covariances are the same if no entry differs by more than this share of its two standard errors' product.
_SAME = 1e-7


def named_covariance(loss: Loss, model: Model, errors: StandardErrors) -> Covariance | PooledCovariance:
    """Give one model's errors of the kind that the user named."""
    source = loss if loss.design.imputations is None else loss.tables
    return source.covariance(model, errors)


def named_covariances(loss: Loss, models: Sequence[Model], errors: StandardErrors) -> FloatArray:
    """Give the matrix of that for each of some models of one size."""
    first = named_covariance(loss, models[0], errors).matrix  # which also checks the user's keywords
    plain = _PlainSandwiches(loss, errors)
    factor = plain.factor_to(first, models[0])
    covariances = [first]
    for model in models[1:]:
        sandwich = None if factor is None else plain.of(model)
        if factor is None or sandwich is None:
            covariances.append(named_covariance(loss, model, errors).matrix)
        else:
            covariances.append(factor * sandwich)
    return np.array(covariances)


class _PlainSandwiches:
    def __init__(self, loss: Loss, errors: StandardErrors) -> None:
        self._loss = loss
        kind = str(errors.cov_type).lower()
        self._power = _LEVERAGE_POWERS.get(kind) if loss.design.imputations is None else None
        self._rows_of_clusters = None
        if kind == "cluster" and self._power is not None:
            groups = (errors.cov_kwds or {}).get("groups")
            given = None if groups is None else {"groups": groups}
            codes = with_covariance(dict, loss.design, kind, given)["cov_kwds"]["groups"]
            if codes.ndim == 1:
                self._rows_of_clusters = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
            else:
                self._power = None

    def of(self, model: Model) -> FloatArray | None:
        """Give a model's sandwich, or None where only the loss can tell what to do."""
        if self._power is None or self._loss.may_diverge(model):
            return None
        rows, roots, to_params = self._loss.row_scores(model)
        counts = self._loss.design.sampling.counts
        leverages = np.sum(roots.reshape(len(rows), -1) ** 2, axis=1) / counts
        if not leverages.max() < FULL_LEVERAGE:
            return None
        if self._rows_of_clusters is None:
            scores = rows / np.sqrt(counts * (1 - leverages) ** self._power)[:, None]
        else:
            scores = self._rows_of_clusters @ rows
        return np.asarray(to_params @ (scores.T @ scores) @ to_params.T)

    def factor_to(self, covariance: FloatArray, model: Model) -> float | None:
        """Give the multiple of a model's sandwich that some covariance is, if it is one. A single entry cannot tell."""
        sandwich = self.of(model) if len(covariance) > 1 else None
        if sandwich is None or not np.all(sandwich.diagonal() > 0):
            return None
        factor = float(covariance[0, 0] / sandwich[0, 0])
        errors = np.sqrt(np.abs(covariance.diagonal()))
        return factor if np.all(np.abs(factor * sandwich - covariance) <= _SAME * np.outer(errors, errors)) else None
