"""A quantile fit as a cvxpy linear program, on all the rows or on those near the fit."""

import contextlib
import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from regsubsets._errors import InputError, SolverError, check_choice
from regsubsets._typing import FloatArray

HIGHS = "HIGHS"
# The simplex method ends on a vertex. Presolve finds nothing in a dense program, and is slow about it.
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9, "presolve": "off"}
# On rare near-ties the dual simplex method gives up; then the primal one is tried.
_HIGHS_ATTEMPTS = ({"solver": "simplex"} | _TIGHT, {"solver": "simplex", "simplex_strategy": 4} | _TIGHT)


def check_solver(solver: Any) -> str:
    """Require the name of a solver that cvxpy has."""
    import cvxpy as cp

    if not isinstance(solver, str):
        raise InputError(f'solver must be the name of a cvxpy solver, such as "HIGHS", not {solver!r}.')
    return check_choice("solver", solver.upper(), cp.installed_solvers())


def rows_needed(n: int, k: int) -> int:
    """Give the number of rows that a program keeps apart, around a good guess."""
    return min(n, 40 + 3 * k + round(math.sqrt(n * k) / 3))


class Program:
    """Minimises ``sum(abs(y - X b)) + tilt' X b`` for a matrix of full rank. A constant tilt gives any quantile.

    Its dual maximises ``y'd`` subject to ``X'd = X'tilt`` and ``|d| <= 1``, and b are the multipliers.
    """

    def __init__(self, X: FloatArray, upper: FloatArray) -> None:
        """``upper`` is the triangle of X's QR factorisation."""
        self._X, self._inverse = X, solve_triangular(upper, np.eye(len(upper))) * math.sqrt(len(X))
        self._near = rows_needed(*X.shape)

    @property
    def reduces(self) -> bool:
        """Whether it pays to have the optimum near b = 0."""
        return 2 * self._near < len(self._X)

    def solve(self, y: FloatArray, tilt: FloatArray, solver: str) -> tuple[FloatArray, FloatArray]:
        """Return b and d.

        As in Portnoy and Koenker (1997), the rows far above zero are merged into one, and so are those far below.
        If each is still on its side of the answer, that is the optimum of all the rows.
        """
        X, target = self._X, tilt @ self._X
        if self.reduces:
            distances, kept = np.abs(y) / self._leverages(), np.zeros(len(y), dtype=bool)
            while 2 * (self._near + kept.sum()) < len(y):
                kept |= distances <= np.partition(distances, self._near)[self._near]
                sides = np.array([side for side in (~kept & (y > 0), ~kept & (y < 0)) if side.any()], dtype=float)
                sides = sides.reshape(-1, len(y))
                rows, ys = np.vstack([X[kept], sides @ X]), np.append(y[kept], sides @ y)
                wrong = ~kept
                with contextlib.suppress(SolverError):  # a tilt may be too much for so few rows
                    coefficients, own = self._solve(rows, ys, target, solver)
                    wrong &= (y - X @ coefficients) * y < 0
                    if not wrong.any():
                        dual = own[len(own) - len(sides) :] @ sides
                        dual[kept] = own[: len(own) - len(sides)]
                        return coefficients, dual
                if wrong.sum() <= self._near:
                    kept |= wrong
                self._near += self._near // 2
        return self._solve(X, y, target, solver)

    def _leverages(self) -> FloatArray:
        """Give how far each row's fitted value can move, for a given move of all."""
        blocks = (self._X[start : start + 50_000] @ self._inverse for start in range(0, len(self._X), 50_000))
        return np.sqrt(np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])) + 1e-100

    def _solve(self, X: FloatArray, y: FloatArray, target: FloatArray, solver: str) -> tuple[FloatArray, FloatArray]:
        import cvxpy as cp

        # On orthogonal columns, so that the solver's tolerances mean the same for any design.
        dual = cp.Variable(len(y), bounds=[-1, 1])
        balance = (X @ self._inverse).T @ dual == target @ self._inverse
        problem = cp.Problem(cp.Maximize(y @ dual), [balance])
        for options in [{"highs_options": dict(o)} for o in _HIGHS_ATTEMPTS] if solver == HIGHS else [{}]:
            try:
                status = _attempt(problem, solver, options)
            except (cp.SolverError, ValueError) as error:
                status = str(error)[:80]
            if status == cp.OPTIMAL and balance.dual_value is not None:
                return self._inverse @ np.atleast_1d(balance.dual_value), np.array(dual.value)
        raise SolverError(
            f"{solver} did not solve the linear program ({status}). Try another solver=, or rescale extreme values."
        )


def _attempt(problem: Any, solver: str, options: dict[str, Any]) -> str:
    """Take the steps of ``Problem.solve``, which also warns of a status that is an error here.

    To silence it would mean changing the warning filters, which all threads share.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
    problem.unpack(chain.invert(answer, inverse))
    return str(problem.status)
