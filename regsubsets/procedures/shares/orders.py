"""The orders in which some terms can enter: all of them at once, or a random sample.

The terms are numbered from 0, and ``parents`` has for each those that must enter before it. The *code* of a subset is
the integer whose bit j is set if it has term j.
"""

from collections.abc import Sequence

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model

#: Two runs of the sampler have met once their times of entry agree to within this.
_MET = 1e-7


def admissible_subsets(parents: Sequence[Model]) -> BoolArray:
    """Tell, by its code, whether each subset has the parents of all its terms."""
    codes = np.arange(2 ** len(parents))
    is_admissible = np.ones(len(codes), dtype=bool)
    for term, needed in enumerate(parents):
        if needed:
            code_of_needed = sum(1 << parent for parent in needed)
            lacks_term = codes & (1 << term) == 0
            is_admissible &= lacks_term | (codes & code_of_needed == code_of_needed)
    return is_admissible


def members_of(codes: IntArray, n_terms: int) -> BoolArray:
    """Turn some codes into a mask of their terms, a row each."""
    as_bytes = codes.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(as_bytes, axis=1, count=n_terms, bitorder="little").astype(bool)


class AllOrders:
    """Every order, without a list of them.

    An order is a path from the empty subset to the full one. So the number of orders in which a term enters just after
    a subset is the number of paths to that subset, times the number that lead on from the subset with the term.
    """

    def __init__(self, is_admissible: BoolArray) -> None:
        self.n_terms = len(is_admissible).bit_length() - 1
        self.codes = np.flatnonzero(is_admissible)
        counts = members_of(self.codes, self.n_terms).sum(axis=1)
        layers = [self.codes[counts == count] for count in range(self.n_terms + 1)]
        self._paths_to = self._count_paths(layers)
        self._paths_from = self._count_paths(layers[::-1])

    def _count_paths(self, layers: list[IntArray]) -> FloatArray:
        """Count the paths from the one subset of the first layer to each subset."""
        paths = np.zeros(2**self.n_terms)
        paths[layers[0]] = 1.0
        for layer in layers[1:]:
            # A subset's neighbours are in the layer before, or else in the next, where the counts are still 0.
            paths[layer] = sum(paths[layer ^ (1 << term)] for term in range(self.n_terms))
        return paths

    def mean_falls(self, losses: FloatArray) -> FloatArray:
        """Give the mean fall in the loss as each term enters, from the losses of the subsets with the ``codes``."""
        by_code = np.zeros(2**self.n_terms)
        by_code[self.codes] = losses
        falls = np.empty(self.n_terms)
        for term in range(self.n_terms):
            shape = (-1, 2, 2**term)  # the middle axis says whether a subset has the term
            n_orders = self._paths_to.reshape(shape)[:, 0] * self._paths_from.reshape(shape)[:, 1]
            pairs = by_code.reshape(shape)
            falls[term] = np.sum(n_orders * (pairs[:, 0] - pairs[:, 1]))
        return np.asarray(falls / self._paths_to[-1])


def sample_orders(parents: Sequence[Model], n_pairs: int, rng: np.random.Generator) -> IntArray:
    """Draw orders, a row each and all equally likely. Row i and row ``n_pairs + i`` are an antithetic pair.

    Each term gets a time of entry between 0 and 1, which is drawn again and again between the last of its parents and
    the first of its children (a Gibbs sampler). With the same random numbers, a run from any start stays between the
    run from all 0 and the run from all 1. So once those two have met, the start is forgotten. An order's partner takes
    1 - u for each random number u; where no term has a parent, it is the reverse order.
    """
    terms = range(len(parents))
    children = [[child for child in terms if term in parents[child]] for term in terms]
    times = np.zeros((len(parents), 2, 2 * n_pairs))  # by term, run and order
    times[:, 1] = 1.0
    while np.max(times[:, 1] - times[:, 0]) > _MET:
        for term in terms:
            earliest = times[list(parents[term])].max(axis=0, initial=0.0)
            latest = times[children[term]].min(axis=0, initial=1.0)
            uniforms = rng.random(n_pairs)
            times[term] = earliest + np.concatenate([uniforms, 1 - uniforms]) * (latest - earliest)
    return np.argsort(times[:, 0].T, axis=1)
