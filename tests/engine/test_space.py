import itertools

import pytest
from hypothesis import given

from regsubsets.engine.models.space import Space
from tests.helpers import seeds
from tests.losses.least_squares.test_kernels import random_problem


@given(seeds)
def test_models_and_counts_match_a_filter_of_all_subsets(seed):
    space = random_problem(seed, "plain", 9)[-1]
    terms = range(len(space.widths))
    subsets = (subset for count in range(len(terms) + 1) for subset in itertools.combinations(terms, count))
    allowed = [s for s in subsets if set(space.forced) <= set(s) and all(set(space.parents[t]) <= set(s) for t in s)]
    allowed = [s for s in allowed if not (space.conflicts and any(a in space.conflicts[b] for a in s for b in s))]
    for size in range(sum(space.widths) + 1):
        expected = sorted(subset for subset in allowed if sum(space.widths[term] for term in subset) == size)
        assert sorted(model for _, model in space.models([size])) == expected
        assert space.counts[size] == len(expected)


def test_counts_do_not_overflow():
    assert Space((1,) * 3000, ((),) * 3000).counts[[1, 2]] == pytest.approx([3000, 3000 * 2999 / 2])
