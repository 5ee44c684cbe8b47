"""The effective degrees of freedom of any model, where a sum of scores varies otherwise than the likelihood says.

Let H be the variance of the summed scores under the likelihood, and J their variance as the rows were sampled, both
from the full model. A model with the columns S has tr(inv(H[S, S]) @ J[S, S]) effective degrees of freedom (Takeuchi
1976). In coordinates where H is the identity, each column is a direction, and that is the trace of J on their span.
So it never falls as terms enter.
"""

from dataclasses import dataclass

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.models.space import Space

#: Models are taken together until an array has about so many numbers.
_NUMBERS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class EffectiveDF:
    """The intercept and the forced terms are in every model, so all but their share is kept without them."""

    space: Space
    of_intercept: float
    of_forced: float  #: with the intercept
    directions: FloatArray  #: a column for each of the design's, in coordinates that are orthogonal to the forced ones
    variance: FloatArray  #: J, in those coordinates

    @classmethod
    def from_directions(cls, space: Space, directions: FloatArray, variance: FloatArray) -> "EffectiveDF":
        """Start from the directions of any intercept and then of every column, and from J."""
        n_intercept = directions.shape[1] - len(space.term_of)
        forced = [*range(n_intercept), *(n_intercept + column for column in space.basis(space.forced))]
        basis, _ = np.linalg.qr(directions[:, forced], mode="complete")
        rotated = basis.T @ variance @ basis
        free = slice(len(forced), None)

        # The lengths are those beside the intercept alone, so that a column which the forced ones span stays near 0.
        beside_intercept = basis[:, n_intercept:].T @ directions[:, n_intercept:]
        lengths = np.linalg.norm(beside_intercept, axis=0)
        unit_vectors = beside_intercept / np.where(lengths > 0, lengths, 1.0)
        return cls(
            space=space,
            of_intercept=float(rotated.diagonal()[:n_intercept].sum()),
            of_forced=float(rotated.diagonal()[: len(forced)].sum()),
            directions=unit_vectors[len(forced) - n_intercept :],
            variance=rotated[free, free],
        )

    def fixed_at(self, included: BoolArray, space: Space) -> "EffectiveDF":
        """Carry one model's count over to a space that has just that model, with all its terms forced."""
        count = float(self.of(included[None])[0])
        return EffectiveDF(space, self.of_intercept, count, np.zeros((0, len(space.term_of))), np.zeros((0, 0)))

    def of(self, included: BoolArray) -> FloatArray:
        """Give the effective degrees of freedom of some models, which have the forced terms."""
        space = self.space
        free_columns = (included & ~space.masks([space.forced]))[:, space.term_of]
        widths = np.count_nonzero(free_columns, axis=1)
        ranks = space.sizes_of(included) - space.size(space.forced)

        counts: FloatArray = np.full(len(included), self.of_forced)
        for width in np.unique(widths[ranks > 0]).tolist():
            rows = np.flatnonzero(widths == width)
            n_at_once = max(1, _NUMBERS_AT_ONCE // (width * len(self.variance)))
            for some in np.split(rows, range(n_at_once, len(rows), n_at_once)):
                columns = np.nonzero(free_columns[some])[1].reshape(len(some), width)
                counts[some] += self._traces(self.directions.T[columns].transpose(0, 2, 1), ranks[some])
        return counts

    def _traces(self, directions: FloatArray, ranks: IntArray) -> FloatArray:
        """Give the trace of J on the span of each of a stack of matrices, whose ranks are known."""
        are_independent = np.all(ranks == directions.shape[2])
        bases = np.linalg.qr(directions)[0] if are_independent else np.linalg.svd(directions, full_matrices=False)[0]
        design_effects = np.einsum("mij,mij->mj", self.variance @ bases, bases)
        is_in_span = np.arange(bases.shape[2]) < ranks[:, None]
        return np.sum(design_effects, axis=1, where=is_in_span)

    def design_effect_between(self, first: BoolArray, second: BoolArray) -> FloatArray:
        """Give the rise in effective df for each coefficient, from what pairs of models share to all that they have."""
        union = first | second
        shared = first & second
        n_coefficients = self.space.sizes_of(union) - self.space.sizes_of(shared)
        rise = self.of(union) - self.of(shared)
        return np.divide(rise, n_coefficients, out=np.ones(len(rise)), where=n_coefficients > 0)
