"""The maximum-likelihood fit of one model, or under separation the infimum of its deviance."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from regsubsets._errors import SolverError
from regsubsets._typing import FloatArray
from regsubsets.losses.glm.family import Family

_STEPS, _HALVINGS = 500, 80


class Fit(NamedTuple):
    """A fitted model."""

    deviance: float
    coefficients: FloatArray
    root: FloatArray  #: times its transpose, their covariance
    steps: int
    extreme: bool  #: whether some row is fitted all but perfectly at the edge of its range, as separation needs


def fit(family: Family, X: FloatArray, y: FloatArray, weights: FloatArray, offset: FloatArray) -> Fit:
    """Take Newton steps on an orthonormal basis of the columns, halved until the deviance falls."""
    if X.shape[1] == 0:
        return Fit(float(weights @ family.deviances(y, offset)), np.zeros(0), np.zeros((0, 0)), 0, False)
    (basis, upper), identity = qr(X, mode="economic", check_finite=False), np.eye(X.shape[1])

    def curvature(variances: FloatArray) -> FloatArray:
        # The ridge changes no optimum. It keeps the steps finite where separation leaves a direction flat.
        hessian = basis.T * (weights * variances) @ basis
        return hessian + identity * (1e-15 * hessian.trace() + 1e-200)

    linear, nothing = family.guess(y), 1e-10 * float(weights.min())
    variances = family.moments(y, linear)[1]
    coefficients = np.linalg.solve(curvature(variances), (weights * variances * (linear - offset)) @ basis)
    linear = offset + basis @ coefficients
    deviance, steps, done = float(weights @ family.deviances(y, linear)), 0, False
    while not done and deviance > nothing:
        if (steps := steps + 1) > _STEPS:
            raise SolverError("A likelihood could not be maximised. Rescale or leave out extreme values.")
        residuals, variances = family.moments(y, linear)
        gradient = (weights * residuals) @ basis
        step = np.linalg.solve(curvature(variances), gradient)
        change, last = basis @ step, gradient @ step <= 1e-13 * deviance
        done = True  # unless some step helps
        for share in 0.5 ** np.arange(1 if last else _HALVINGS):
            lower = float(weights @ family.deviances(y, linear + share * change))
            if lower < deviance * (1 + 1e-13 * last):
                coefficients, linear, deviance, done = coefficients + share * step, linear + share * change, lower, last
                break
    residuals, variances = family.moments(y, linear)
    extreme = np.any((weights * np.abs(residuals))[family.sides(y) != 0] < max(1e-9 * deviance, nothing))
    values, vectors = np.linalg.eigh(curvature(variances))
    solved = solve_triangular(upper, np.column_stack([coefficients, vectors / np.sqrt(np.abs(values))]))
    return Fit(deviance if deviance > nothing else 0.0, solved[:, 0], solved[:, 1:], steps, bool(extreme))
