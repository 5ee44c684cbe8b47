"""Tests of a term that is constant within few groups, and predictions within groups."""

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


def test_rows_are_predicted_in_their_own_groups():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": np.arange(60) % 3, "b": np.arange(60) // 20, "x": rng.normal(size=60)})
    frame["y"] = frame["x"] + frame["a"] * frame["b"] + rng.normal(size=60)
    best = SubsetSearch.from_formula("y ~ x + (1 | a:b)", frame).fit().best(size=1)
    assert best.predict(frame, groups=True).tolist() == pytest.approx(best.fittedvalues.tolist())
    assert best.predict(frame.assign(a=9), groups=True).tolist() == pytest.approx(best.predict(frame).tolist())
