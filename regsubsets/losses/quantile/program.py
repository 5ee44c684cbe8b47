"""A quantile fit as a cvxpy linear program, on all the rows or on those near the fit."""

import contextlib
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from regsubsets._errors import InputError, SolverError, check_choice
from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.sparse_algebra import in_quickest_form
from regsubsets.losses.quantile.interior_point import fit_interior
from regsubsets.losses.quantile.merging import mark_smallest, merge_rows

HIGHS = "HIGHS"
_TOLERANCE = 1e-9
# The simplex method ends on a vertex. Presolve finds nothing in a dense program, and is slow about it.
_DUAL_SIMPLEX = {
    "solver": "simplex",
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "presolve": "off",
}
_PRIMAL_SIMPLEX = _DUAL_SIMPLEX | {"simplex_strategy": 4}
# On rare near-ties the dual simplex method gives up; then the primal one is tried.
_HIGHS_ATTEMPTS = (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX)

#: A residual below this share of a typical one is taken for a tie.
_TIED = 1e-7
#: How often each shortcut tries again with more rows, before it gives up.
_MERGING_ROUNDS = 3
_GUIDED_ROUNDS = 6
#: The guide takes hundreds of steps if many responses tie near the fit, which still beats solving for all the rows.
_GUIDE_STEPS = 1_000
#: Duality gaps, as shares of the loss: the one that the interior-point guide aims at, the widest with which it is of
#: use, and the widest that the rows with fixed duals may leave in the answer.
_GUIDE_PRECISION = 1e-12
_USABLE_GAP = 1e-10
_FINAL_GAP = 1e-11
#: Columns are far enough from dependent for the solver, if no variance inflation factor is above this.
_LARGEST_INFLATION = 1e5
#: The leverages are found for so many rows at a time, to spare memory.
_BLOCK_ROWS = 50_000
#: This is added to a divisor that may be zero.
_TINY = 1e-100
_LONGEST_STATUS = 80


def check_solver(solver: Any) -> str:
    """Require the name of a solver that cvxpy has."""
    import cvxpy as cp

    if not isinstance(solver, str):
        raise InputError(f'solver must be the name of a cvxpy solver, such as "HIGHS", not {solver!r}.')
    return check_choice("solver", solver.upper(), cp.installed_solvers())


class Optimum(NamedTuple):
    """The solutions of a program and of its dual."""

    coefficients: FloatArray
    duals: FloatArray


class Program:
    """Minimises ``sum(abs(y - X b)) + tilt' X b`` for a matrix of full rank. A tilt of ``-skew`` gives a quantile.

    The solver gets the dual, which maximises ``y'd`` subject to ``X'd = X'tilt`` and ``abs(d) <= 1``. The coefficients
    b are the multipliers of those equations.
    """

    def __init__(self, X: FloatArray, upper: FloatArray) -> None:
        """``upper`` is the triangle of X's QR factorisation."""
        nobs, column_count = X.shape
        #: X times this has orthogonal columns, whose entries have a mean square of 1.
        self._whitening = solve_triangular(upper, np.eye(column_count)) * math.sqrt(nobs)
        #: The number of rows around a good guess that the solver needs to see one by one.
        self.rows_to_keep = min(nobs, 40 + 3 * column_count + round(math.sqrt(nobs * column_count) / 3))
        self._X = X

        # A sparse program is solved far sooner, even on all its rows. So such columns are only scaled, if that will do.
        columns = in_quickest_form(X.T)
        if isinstance(columns, sparse.csr_array):
            root_mean_squares = np.linalg.norm(upper, axis=0) / math.sqrt(nobs)
            inflations = (np.linalg.norm(self._whitening, axis=1) * root_mean_squares) ** 2
            if inflations.max() < _LARGEST_INFLATION:
                self._X = columns.T
                self._whitening = sparse.diags_array(1 / root_mean_squares)
                self.rows_to_keep = nobs

    @property
    def has_shortcuts(self) -> bool:
        """Whether it tries a few rows first. Then y should be the residuals of a good guess, so that b is near 0."""
        return 2 * self.rows_to_keep < self._X.shape[0]

    def solve(self, y: FloatArray, tilt: FloatArray, solver: str) -> Optimum:
        """Find the optimum for all the rows. A typical entry of y should be near 1 in size."""
        if self.has_shortcuts:
            for shortcut in (self._solve_merged, self._solve_guided):
                # A tilt may be too much for so few rows, and make their program infeasible.
                with contextlib.suppress(SolverError):
                    optimum = shortcut(y, tilt, solver)
                    if optimum is not None:
                        return optimum
        return self._solve_dual(self._X, y, tilt @ self._X, solver)

    def _solve_merged(self, y: FloatArray, tilt: FloatArray, solver: str) -> Optimum | None:
        """Merge the rows far from b = 0, solve, and check that each is still on its side (Portnoy and Koenker, 1997).

        Rows that tie on the fitted plane have no side, so this gives None where there are many.
        """
        wanted_count = self.rows_to_keep
        if np.count_nonzero(np.abs(y) < _TIED) > wanted_count:
            return None
        target = tilt @ self._X
        distances = np.abs(y) / self._root_leverages
        is_kept = np.zeros(len(y), dtype=bool)
        for _ in range(_MERGING_ROUNDS):
            rank = min(wanted_count, len(y) - 1)
            is_kept |= distances <= np.partition(distances, rank)[rank]
            if is_kept.sum() > 2 * wanted_count:
                return None
            merged = merge_rows(self._X, y, y, is_kept)
            coefficients, duals = self._solve_dual(merged.X, merged.y, target, solver)
            residuals = y - self._X @ coefficients
            changed_sides = ~is_kept & (residuals * y < 0)
            if not changed_sides.any():
                return Optimum(coefficients, merged.spread(duals))
            if changed_sides.sum() <= wanted_count:
                is_kept |= changed_sides
            wanted_count += wanted_count // 2
        return None

    def _solve_guided(self, y: FloatArray, tilt: FloatArray, solver: str) -> Optimum | None:
        """Fix the duals of most rows where an interior-point method leaves them, and solve for those nearest its fit.

        That is the optimum of all the rows if each fixed dual suits the answer: it must be the sign of its residual,
        unless the fit passes through its row. So ties do no harm here.
        """
        if np.abs(tilt).max() >= 1:
            # The interior-point method starts from d = tilt, which must be inside the range.
            return None
        X = self._X
        columns = self._whitening.T @ X.T
        uses_all = np.ones((1, len(columns)), dtype=bool)
        guide = fit_interior(columns, y, -tilt, uses_all, np.array([math.inf]), _GUIDE_PRECISION, _GUIDE_STEPS)
        loss = guide.losses[0]
        if not loss - guide.lower_bounds[0] <= _USABLE_GAP * loss:
            return None
        duals = np.clip(guide.duals[0] + tilt, -1, 1)
        # Of the rows that tie on the guide's plane, those of most leverage count as the nearest.
        sizes = np.abs(y - guide.coefficients[0] @ columns)
        is_kept = mark_smallest(np.maximum(sizes, _TIED) / self._root_leverages, self.rows_to_keep)
        # The guide leaves the dual of a row that only just misses the plane inside its range, as if it tied. That
        # would make a unique optimum look like one of many, which takes further programs to settle.
        just_misses = (sizes > _TOLERANCE) & (sizes < _TIED)
        if np.count_nonzero(just_misses) <= self.rows_to_keep:
            is_kept |= just_misses
        for _ in range(_GUIDED_ROUNDS):
            kept_X = X[is_kept]
            optimum = self._solve_dual(kept_X, y[is_kept], duals[is_kept] @ kept_X, solver)
            duals[is_kept] = optimum.duals
            residuals = y - X @ optimum.coefficients
            gaps = np.where(is_kept, 0.0, np.abs(residuals) - duals * residuals)
            if gaps.sum() <= _FINAL_GAP * loss:
                may_be_inside = is_kept | (np.abs(residuals) < _TIED)
                return Optimum(optimum.coefficients, np.where(may_be_inside, duals, np.sign(residuals)))
            is_kept |= mark_smallest(-gaps, self.rows_to_keep)
        return None

    @cached_property
    def _root_leverages(self) -> FloatArray:
        """How far each row's fitted value can move, if the root mean square of the moves of all is 1."""
        squares = []
        for first in range(0, len(self._X), _BLOCK_ROWS):
            block = self._X[first : first + _BLOCK_ROWS] @ self._whitening
            squares.append(np.einsum("ij,ij->i", block, block))
        return np.sqrt(np.concatenate(squares)) + _TINY

    def _solve_dual(self, X: FloatArray, y: FloatArray, target: FloatArray, solver: str) -> Optimum:
        """Maximise ``y'd`` over some rows, subject to ``X'd = target`` and ``abs(d) <= 1``."""
        import cvxpy as cp

        duals = cp.Variable(len(y), bounds=[-1, 1])
        # The equations are stated on orthogonal columns, so that the solver's tolerances mean the same for any design.
        equations = (X @ self._whitening).T @ duals == target @ self._whitening
        problem = cp.Problem(cp.Maximize(y @ duals), [equations])
        for options in _options_to_try(solver):
            try:
                status = _solve_without_warning(problem, solver, options)
            except (cp.SolverError, ValueError) as error:
                status = str(error)[:_LONGEST_STATUS]
            if status == cp.OPTIMAL and equations.dual_value is not None:
                coefficients = self._whitening @ np.atleast_1d(equations.dual_value)
                return Optimum(coefficients, np.array(duals.value))
        raise SolverError(
            f"{solver} did not solve the linear program ({status}). Try another solver=, or rescale extreme values."
        )


def _options_to_try(solver: str) -> list[dict[str, Any]]:
    if solver != HIGHS:
        return [{}]
    return [{"highs_options": dict(options)} for options in _HIGHS_ATTEMPTS]


def _solve_without_warning(problem: Any, solver: str, options: dict[str, Any]) -> str:
    """Take the steps of cvxpy's ``Problem.solve``, and give the status.

    That method also warns of a status that is an error here. To silence it would mean changing the warning filters,
    which all threads share.
    """
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
    problem.unpack(chain.invert(answer, inverse))
    return str(problem.status)
