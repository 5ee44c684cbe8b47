"""-2 log L itself, for one random intercept, and the trial that tells whether a search needs it."""

import math
from collections.abc import Iterable

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.bounds.exact_fits import Fitter
from regsubsets.engine.bounds.quasi_newton import Minimum, minimise
from regsubsets.losses.intercepts.integration import COARSE, FINE
from regsubsets.losses.intercepts.laplace import DOUBTFUL, LARGEST_SD, Laplace, Mode

#: The nodes grow in number with the standard deviation, so no step may take that further than this.
_FURTHEST_SD = 2.5 * LARGEST_SD
#: No model strains the approximation if the groups vary less than this, with all that the terms explain of them.
_MILD_SD = 1.5
#: A column is mostly one of the groups if less than this share of its variance is within them.
_SMALL_SHARE = 0.25
#: A deviance under this shows that the columns predict every row.
_PERFECT_DEVIANCE = 1.0
_STRETCH = 5.0
_NEGLIGIBLE_GAIN = 0.01
_GREAT_GAIN = 1.0
#: A maximum whose deviance is within this of the least may be the only one of a smaller model.
_RIVAL = 4.0
#: With more groups than this, two maxima are seldom so close, and none is sought.
_MANY_GROUPS = 100


class Quadrature(Laplace):
    """The groups' effects are integrated out numerically, around their mode."""

    def is_artefact(self, params: FloatArray) -> bool:
        return False

    def other_starts(self, params: FloatArray, places: IntArray) -> Iterable[FloatArray]:
        """Under a huge variance the likelihood can be all but flat, and a fit that starts there may stay there."""
        if self._is_on_plateau(params):
            self.is_rugged = True  # the smaller models will start from this one
            yield self.cold_start
            yield _stretched(self, params, to_sd=1.1 * LARGEST_SD)
        yield from super().other_starts(params, places)

    def _is_on_plateau(self, params: FloatArray) -> bool:
        (variance,) = self.variances(params)
        if variance <= self.rows.runaway_variance:
            return False
        loss, _ = self.evaluate(params)
        loss_at_half, _ = self.evaluate(_stretched(self, params, to_sd=math.sqrt(variance) / 2))
        return loss_at_half < loss + _GREAT_GAIN

    def _weights_at(self, mode: Mode) -> FloatArray:
        """Take the mean curvatures over the nodes, since those at the mode miss the cliffs."""
        integrand = self.integrand(mode, factor=0)
        if not 0 < integrand.variance <= _FURTHEST_SD**2:
            return mode.rows.curvatures
        ratios = np.zeros(len(integrand.grouping))
        curvatures = np.zeros(len(mode.linear))
        for _, rows, masses in integrand.nodes(COARSE):
            ratios += masses.sum(axis=0)
            curvatures += np.sum(integrand.grouping.spread(masses) * rows.curvatures, axis=0)
        return curvatures / integrand.grouping.spread(ratios)

    def _loss_and_gradient(self, mode: Mode) -> tuple[float, FloatArray]:
        """The derivative of a group's log-likelihood is the mean of that at its nodes, weighted by their masses."""
        approximate, gradient = super()._loss_and_gradient(mode)
        integrand = self.integrand(mode, factor=0)
        if integrand.variance == 0:  # then the approximation is exact
            return approximate, gradient
        if integrand.variance > _FURTHEST_SD**2:
            return math.inf, gradient

        grouping = integrand.grouping
        ratios = np.zeros(len(grouping))
        by_variance = np.zeros(len(grouping))
        by_linear = np.zeros(len(mode.linear))
        by_shape = np.zeros(len(mode.linear))
        has_shape = self.rows.unit_of_shape is not None
        for linear, rows, masses in integrand.nodes(FINE):
            ratios += masses.sum(axis=0)
            # A normal density's derivative by its variance is half of its second derivative by its mean.
            by_variance += np.sum(masses * (grouping.sums(rows.curvatures) - grouping.sums(rows.scores) ** 2), axis=0)
            masses_by_row = grouping.spread(masses)
            by_linear -= 2 * np.sum(masses_by_row * rows.scores, axis=0)
            if has_shape:
                slopes = self.rows.shape_slopes(linear, rows, integrand.shape)
                by_shape += np.sum(masses_by_row * slopes.deviances, axis=0)

        gradient[: self.n_columns] = self._multiplier @ (by_linear / grouping.spread(ratios))
        gradient[self.n_columns] = np.sum(by_variance / ratios)
        if has_shape:
            gradient[-1] = slopes.saturated + np.sum(by_shape / grouping.spread(ratios))
        gradient[self.n_columns :] *= self.slopes_of_values(mode.params)
        return approximate - 2 * float(np.log(ratios).sum()), gradient


def _stretched(problem: Laplace, params: FloatArray, to_sd: float) -> FloatArray:
    """Change the standard deviation, and the coefficients in proportion."""
    stretched = params.copy()
    stretched[: problem.n_columns] *= to_sd / math.sqrt(problem.variances(params)[0])
    stretched[problem.n_columns] = math.log1p(to_sd**2 / problem.units[0])
    return stretched


def is_needed(fitter: Fitter, design: Design, has_full_fit: bool) -> bool:
    """Try the approximation on the models that strain it most. So the answer depends on nothing but the design.

    The variance is largest in the models that explain most within the groups, and least between them.
    """
    problem = fitter.problem
    assert isinstance(problem, Laplace)
    models = [design.space.forced]
    if has_full_fit:
        if design.fixed_effects is not None and _fails_early(fitter, problem, design.space.full):
            return True
        full = fitter.rough(design.space.full)
        if problem.exceeds_likelihood(full.params, DOUBTFUL):
            return True
        if full.loss < _PERFECT_DEVIANCE and problem.rows.sides.all():
            return True  # it fails in the models that only just fall short of that
        of_terms = problem.groupings[0].means(full.params[: problem.n_columns] @ problem.columns, problem.rows.weights)
        if problem.variances(full.params)[0] + of_terms.var() < _MILD_SD**2:
            return False
        if _has_higher_maximum_further_out(problem, full):
            return True
        models.insert(0, _within_groups(problem, design))
    return any(problem.exceeds_likelihood(fitter.rough(model).params, DOUBTFUL) for model in models)


def _fails_early(fitter: Fitter, problem: Laplace, model: Model) -> bool:
    """Stop a fit far short of its end. With many coefficients, the last of the way to a false maximum is very slow."""
    early = minimise(problem, fitter.places(model), problem.cold_start, None, _GREAT_GAIN)
    return problem.is_artefact(early.params)


def _has_higher_maximum_further_out(problem: Laplace, full: Minimum) -> bool:
    """A false maximum has about the coefficients of the true one, stretched with the standard deviation."""
    variance = problem.variances(full.params)[0]
    if variance < _MILD_SD**2 or len(problem.groupings[0]) > _MANY_GROUPS:
        return False
    start = _stretched(problem, full.params, to_sd=_STRETCH * math.sqrt(variance))
    other = minimise(problem, full.places, start, None, _NEGLIGIBLE_GAIN)
    return other.loss < full.loss + _RIVAL and problem.is_artefact(other.params)


def _within_groups(problem: Laplace, design: Design) -> Model:
    """Give the model of the forced terms and of those that vary much within the groups."""
    columns = problem.columns[int(design.intercept) :]
    deviations = problem.groupings[0].deviations(columns, problem.rows.weights)
    varies = deviations.var(axis=1) > _SMALL_SHARE * columns.var(axis=1)
    return tuple(sorted({*design.space.forced, *design.space.term_of[varies].tolist()}))
