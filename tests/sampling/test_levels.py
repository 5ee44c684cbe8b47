"""How often a useless term is kept, or a true null rejected. benchmarks/ has the larger study."""

import numpy as np
import pytest
from scipy.special import expit

from regsubsets import SubsetSearch

pytestmark = pytest.mark.thorough


def null_panels(n_groups, loss="ols", runs=200):
    """Yield searches of three useless terms that vary mostly between groups of unequal size."""
    rng = np.random.default_rng(0)
    for _ in range(runs):
        groups = np.repeat(np.arange(n_groups), rng.integers(8, 25, n_groups))
        X = rng.standard_normal((n_groups, 3))[groups] + rng.standard_normal((len(groups), 3)) / 2
        effects = rng.standard_normal(n_groups)[groups] * 0.7
        responses = {
            "ols": effects + rng.standard_normal(len(groups)),
            "logistic": rng.binomial(1, expit(effects)),
            "poisson": rng.poisson(2 * np.exp(effects)),
        }
        yield SubsetSearch(responses[loss], X, loss=loss, groups=groups)


@pytest.mark.parametrize("loss", ["ols", "logistic", "poisson"])
def test_clustered_intervals_keep_their_level_with_six_groups(loss):
    intervals = [search.fit(min_size=3).best().conf_int()[1:] for search in null_panels(6, loss)]
    assert np.mean([(ends[0] > 0) | (ends[1] < 0) for ends in intervals]) <= 0.08


def test_a_useless_term_is_seldom_kept_or_important_with_forty_groups():
    averages = [search.average("aic") for search in null_panels(40, runs=150)]
    assert np.mean([averaged.models["size"][0] / 3 for averaged in averages]) < 0.22
    assert np.mean([averaged.importance > 0.9 for averaged in averages]) < 0.05


def test_the_tests_of_nested_models_keep_their_level():
    tests = [search.all_subsets().adequacy().models.query("df > 0") for search in null_panels(12)]
    assert np.mean([table["pvalue"] < 0.05 for table in tests]) < 0.08
