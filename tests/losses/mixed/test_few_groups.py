"""Stepwise and adequacy tests of a term that is constant within few groups."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from regsubsets import SubsetSearch


def test_with_equal_groups_it_is_the_t_test_of_their_means():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"g": np.repeat(np.arange(6), 10), "x": 1e6 * np.repeat(rng.normal(size=6), 10)})
    frame["y"] = frame["x"] / 1e6 + rng.normal(size=6)[frame["g"]] + 0.5 * rng.normal(size=60)
    means = frame.groupby("g").mean()
    expected = stats.linregress(means["x"], means["y"]).pvalue

    search = SubsetSearch.from_formula("y ~ x + (1 | g)", frame)
    run = search.stepwise("forward")
    assert [*run.steps["pvalue"], *run.declined["pvalue"]] == pytest.approx([expected], rel=1e-5)
    assert search.fit(min_size=0).adequacy().models["pvalue"][0] == pytest.approx(expected, rel=1e-5)
