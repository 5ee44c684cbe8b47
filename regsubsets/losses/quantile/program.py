"""The LAD fit as a cvxpy linear program, compiled once for all subsets of a matrix's columns."""

from typing import Any

import numpy as np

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


class Program:
    """The dual of LAD: maximise ``y'd`` subject to ``X'd = 0`` and ``|d| <= 1``.

    The coefficients are the multipliers of ``X'd = 0``, and a mask on those rows switches columns off.
    """

    def __init__(self, X: FloatArray) -> None:
        import cvxpy as cp

        self._X = X
        n, p = X.shape
        self._d = cp.Variable(n, bounds=[-1, 1])
        self._y, self._mask, self._tilt = cp.Parameter(n), cp.Parameter(p), cp.Parameter(p)
        self._balance = cp.multiply(self._mask, X.T @ self._d) == self._tilt
        self._problem = cp.Problem(cp.Maximize(self._y @ self._d), [self._balance])

    def solve(
        self, columns: list[int], y: FloatArray, tilt: FloatArray | None, solver: str
    ) -> tuple[FloatArray, FloatArray]:
        """Minimise ``sum(abs(y - X b)) + tilt' X b`` over the given columns. Return b and d."""
        import cvxpy as cp

        mask = np.zeros(self._X.shape[1])
        mask[columns] = 1.0
        self._y.value, self._mask.value = y, mask
        self._tilt.value = 0 * mask if tilt is None else mask * (tilt @ self._X)
        for options in [{"highs_options": dict(o)} for o in _HIGHS_ATTEMPTS] if solver == HIGHS else [{}]:
            try:
                status = self._attempt(solver, options)
            except (cp.SolverError, ValueError) as error:
                status = str(error)[:80]
            if status == cp.OPTIMAL and self._balance.dual_value is not None:
                return np.atleast_1d(self._balance.dual_value)[columns], np.array(self._d.value)
        raise SolverError(
            f"{solver} did not solve the LAD program ({status}). Try another solver=, or rescale extreme values."
        )

    def _attempt(self, solver: str, options: dict[str, Any]) -> str:
        """Take the steps of ``Problem.solve``, which also warns of a status that is an error here.

        To silence it would mean changing the warning filters, which all threads share.
        """
        data, chain, inverse = self._problem.get_problem_data(solver, solver_opts=options)
        # No warm start: the answer must not depend on what was solved before.
        answer = chain.solve_via_data(self._problem, data, warm_start=False, solver_opts=options)
        self._problem.unpack(chain.invert(answer, inverse))
        return str(self._problem.status)
