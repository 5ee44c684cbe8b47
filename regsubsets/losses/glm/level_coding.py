"""From a fit within the levels of a factor to the coefficients of the factor's own columns."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.losses.glm.problem import Standardisation


class LevelCoding:
    """Each column is its mean in each level, plus deviations that are a combination of the columns ``within``.

    Those equations are sparse. All the columns here are standardised.
    """

    def __init__(self, design: Design, within: Design) -> None:
        assert design.fixed_effects is not None
        _, of_factor, levels = design.fixed_effects
        self._design = design
        self._within = within
        _, centres, self._scales = Standardisation.of(design)
        self._scales_within = Standardisation.of(within).scales
        others = np.delete(np.arange(design.span.width), of_factor)
        self._other_places = others + design.intercept

        means = design.X[levels.first_rows]
        means[:, others] = levels.means(design.X[:, others].T, design.response.row_weights).T
        means = np.column_stack([np.ones((len(levels), int(design.intercept))), means])
        self._means = sparse.csc_array((means - centres) / self._scales)

    def coefficients(self, model: Model, reduced: Model, estimates: FloatArray) -> FloatArray:
        """Translate the coefficients of the ``reduced`` model, followed by a constant for each level.

        The ``estimates`` may also be a matrix, with such a vector in each column.
        """
        basis = self._within.space.basis(reduced)
        deviations = np.zeros((len(basis), len(self._scales)))
        deviations[:, self._other_places] = self._within.relation_to(reduced) * self._scales_within[basis, None]
        equations = sparse.vstack([sparse.csc_array(deviations / self._scales), self._means], format="csc")
        return np.asarray(splu(equations[:, self._design.places_of(model)]).solve(estimates))
