"""The effective degrees of freedom of any model, where a sum of scores varies otherwise than the likelihood says.

Let H be the variance of the summed scores under the likelihood, and J their variance as the rows were sampled, both
from the full model. A model with the columns S has tr(inv(H[S, S]) @ J[S, S]) effective degrees of freedom (Takeuchi
1976). In coordinates where H is the identity, each column is a direction, and that is the trace of J on their span.
So it never falls as terms enter.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.models.space import Space

#: Models are taken together until an array has about so many numbers.
_NUMBERS_AT_ONCE = 1_000_000
#: Sweeps keep eight digits if the products of the directions have no eigenvalue below the first number. Their counts
#: are lowered by the second times that of all the terms.
_LEAST_EIGENVALUE = 1e-8
_ROUNDING_OF_SWEEPS = 1e-6


class _Sweeps(NamedTuple):
    """The directions that are still to come, each beside those that a subset has kept. The last axis is by subset."""

    traces: FloatArray  #: of J, on the span of those that it has kept
    products: FloatArray
    variances: FloatArray  #: their products through J

    def with_next_direction(self) -> "_Sweeps":
        """Keep the next direction, and take it out of the later ones."""
        traces, products, variances = self
        slopes = products[:, :1] / products[0, 0]
        on_one_side = variances[1:] - slopes[1:] * variances[:1]
        return _Sweeps(
            traces=traces + variances[0, 0] / products[0, 0],
            products=products[1:, 1:] - slopes[1:] * products[:1, 1:],
            variances=on_one_side[:, 1:] - on_one_side[:, :1] * slopes[1:, 0],
        )

    def without_next_directions(self, count: int) -> "_Sweeps":
        """Pass over some directions."""
        return _Sweeps(self.traces, self.products[count:, count:], self.variances[count:, count:])


@dataclass(frozen=True, eq=False)
class EffectiveDF:
    """The intercept and the forced terms are in every model, so all but their share is kept without them."""

    space: Space
    of_intercept: float
    of_forced: float  #: with the intercept
    directions: FloatArray  #: a column for each coefficient of a term, in coordinates orthogonal to the forced ones
    term_of: IntArray  #: the term of each of those
    variance: FloatArray  #: J, in those coordinates

    @classmethod
    def from_directions(
        cls, space: Space, directions: FloatArray, column_of: IntArray, variance: FloatArray
    ) -> "EffectiveDF":
        """Start from the direction of each parameter, the column that it belongs to or else -1, and J."""
        is_constant = column_of < 0
        n_constants = int(is_constant.sum())
        is_forced = np.isin(column_of, space.basis(space.forced))
        forced = np.column_stack([directions[:, is_constant], directions[:, is_forced]])
        n_forced = forced.shape[1]
        basis, _ = np.linalg.qr(forced, mode="complete")
        rotated = basis.T @ variance @ basis

        # The lengths are those beside the intercept alone, so that a column which the forced ones span stays near 0.
        beside_intercept = basis[:, n_constants:].T @ directions[:, ~is_constant]
        lengths = np.linalg.norm(beside_intercept, axis=0)
        unit_vectors = beside_intercept / np.where(lengths > 0, lengths, 1.0)
        return cls(
            space=space,
            of_intercept=float(rotated.diagonal()[:n_constants].sum()),
            of_forced=float(rotated.diagonal()[:n_forced].sum()),
            directions=unit_vectors[n_forced - n_constants :],
            term_of=space.term_of[column_of[~is_constant]],
            variance=rotated[n_forced:, n_forced:],
        )

    def fixed_at(self, included: BoolArray, space: Space) -> "EffectiveDF":
        """Carry one model's count over to a space that has just that model, with all its terms forced."""
        count = float(self.of(included[None])[0])
        no_directions = np.zeros((0, len(space.term_of)))
        return EffectiveDF(space, self.of_intercept, count, no_directions, space.term_of, np.zeros((0, 0)))

    def with_levels(self, space: Space, columns: slice, of_intercept: float, of_levels: float) -> "EffectiveDF":
        """Carry counts within the levels of a forced factor over to the space that has its ``columns`` too."""
        directions = np.zeros((len(self.directions), len(space.term_of)))
        directions[:, np.delete(np.arange(len(space.term_of)), columns)] = self.directions
        return EffectiveDF(space, of_intercept, self.of_forced + of_levels, directions, space.term_of, self.variance)

    @property
    def _per_column(self) -> int:
        return len(self.term_of) // max(len(self.space.term_of), 1)

    def _count_coefficients(self, included: BoolArray) -> IntArray:
        """Count the independent coefficients of the terms of some models. A column may have several."""
        return self._per_column * self.space.sizes_of(included)

    def of(self, included: BoolArray) -> FloatArray:
        """Give the effective degrees of freedom of some models, which have the forced terms."""
        forced = self.space.masks([self.space.forced])
        free_columns = (included & ~forced)[:, self.term_of]
        widths = np.count_nonzero(free_columns, axis=1)
        ranks = self._count_coefficients(included) - self._count_coefficients(forced)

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

    @cached_property
    def _least_rises(self) -> FloatArray:
        """By number of further coefficients: the sum of so many of the least eigenvalues of J (Fan 1949)."""
        eigenvalues = np.maximum(np.linalg.eigvalsh(self.variance), 0.0)
        return np.append(0.0, np.cumsum(eigenvalues))

    def least_by_size(self, included: BoolArray) -> FloatArray:
        """Bound from below the counts of the models that include some others, with a row for each and by size."""
        every_size = np.arange(len(self.space.term_of) + 1)
        n_further = self._per_column * every_size - self._count_coefficients(included)[:, None]
        return self.of(included)[:, None] + self._least_rises.take(n_further, mode="clip")

    def of_every_subset(self, terms: list[int]) -> FloatArray:
        """Bound closely, from below, the count of each subset of the free terms. Their columns must be independent.

        Each term doubles the subsets: first come those that keep it, and then those that drop it.
        """
        places_by_term = [np.flatnonzero(self.term_of == term) for term in terms]
        directions = self.directions[:, np.concatenate([np.zeros(0, dtype=np.intp), *places_by_term])]
        products = directions.T @ directions
        if np.linalg.eigvalsh(products).min(initial=1.0) < _LEAST_EIGENVALUE:
            return np.full(2 ** len(terms), self.of_forced)

        variance = directions.T @ self.variance @ directions
        sweeps = _Sweeps(np.zeros(1), products[:, :, None], variance[:, :, None])
        for places in places_by_term:
            kept = sweeps
            for _ in places:
                kept = kept.with_next_direction()
            dropped = sweeps.without_next_directions(len(places))
            sweeps = _Sweeps(*(np.concatenate(pair, axis=-1) for pair in zip(kept, dropped, strict=True)))
        of_all_terms = sweeps.traces[0]
        return self.of_forced + np.maximum(sweeps.traces - _ROUNDING_OF_SWEEPS * of_all_terms, 0.0)

    def design_effect_between(self, first: BoolArray, second: BoolArray) -> FloatArray:
        """Give the rise in effective df for each coefficient, from what pairs of models share to all that they have."""
        union = first | second
        shared = first & second
        n_coefficients = self._count_coefficients(union) - self._count_coefficients(shared)
        rise = self.of(union) - self.of(shared)
        return np.divide(rise, n_coefficients, out=np.ones(len(rise)), where=n_coefficients > 0)
