"""Frequency weights give the results of the long table, and the scale of sampling weights changes nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regsubsets import SubsetSearch, plot_effects
from tests.helpers import flat

LEARNED = ["bs(x, df=4)", "poly(z, 2)", "standardize(t)"]
every_loss = pytest.mark.parametrize(
    ("response", "loss"), [("y", "ols"), ("y", "poisson"), ("event", "logistic"), ("y", "gamma")]
)


def table(n=60):
    """The weights rise with x, so they move its knots and its median. One row is incomplete."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 9, n), "z": rng.normal(size=n), "t": rng.uniform(1, 3, n)})
    data["g"] = rng.choice(list("abc"), n)
    data["y"] = 1 + rng.poisson(np.exp(1 + 0.2 * data["x"]))
    data["event"] = rng.binomial(1, 0.5, n)
    data["w"] = 1 + rng.poisson(data["x"] / 3)
    data["fold"] = np.arange(n) % 3
    data.loc[3, "z"] = np.nan
    return data


SHORT = table()
LONG = SHORT.loc[SHORT.index.repeat(SHORT["w"])]


def search_of(data, response, loss, **weights):
    formula = f"{response} ~ g + {' + '.join(LEARNED)}"
    return SubsetSearch.from_formula(formula, data, loss=loss, force_in=LEARNED, **weights)


def assert_same_results(first, second, first_data, second_data):
    models = first.fit().best(), second.fit().best()
    assert_allclose(models[0].params, models[1].params, rtol=1e-5)
    curves = [[line.get_ydata() for ax in plot_effects(model).axes for line in ax.lines] for model in models]
    assert_allclose(np.concatenate(curves[0]), np.concatenate(curves[1]), rtol=1e-5)

    def by_label(data):
        return data["fold"].to_numpy()

    def as_pair(data):
        return [(np.flatnonzero(data["fold"] > 0), np.flatnonzero(data["fold"] == 0))]

    for folds_of in (by_label, as_pair):
        one = first.cross_validate(cv=folds_of(first_data))
        other = second.cross_validate(cv=folds_of(second_data))
        pd.testing.assert_frame_equal(one.models, other.models, rtol=1e-5)
        pd.testing.assert_frame_equal(one.folds, other.folds, rtol=1e-5)
        pd.testing.assert_frame_equal(one.scores, other.scores, rtol=1e-5)
        points = [check.plot_calibration().axes[0].lines for check in (one, other)]
        for line, other_line in zip(*points, strict=True):
            assert_allclose(line.get_xydata(), other_line.get_xydata(), rtol=1e-5)


@every_loss
def test_frequency_weights_give_the_long_table(response, loss):
    counted = search_of(SHORT, response, loss, weights="w", weight_type="frequency")
    assert_same_results(counted, search_of(LONG, response, loss), SHORT, LONG)


@every_loss
def test_sampling_weights_have_no_scale(response, loss):
    searches = [search_of(SHORT, response, loss, weights=SHORT["w"] * c, weight_type="sampling") for c in (1, 1e3 / 7)]
    assert_same_results(*searches, SHORT, SHORT)


@pytest.mark.parametrize("loss", ["ols", "poisson"])
def test_the_influence_of_a_counted_row_is_that_of_one_of_its_observations(loss):
    short = SHORT[:15]
    long = short.loc[short.index.repeat(short["w"])]
    counted = SubsetSearch.from_formula("y ~ x + z", short, loss=loss, weights="w", weight_type="frequency")
    expected = SubsetSearch.from_formula("y ~ x + z", long, loss=loss).influence("aic").diagnostics
    pd.testing.assert_frame_equal(counted.influence("aic").diagnostics, expected[~expected.index.duplicated()])


def test_a_table_with_a_row_for_each_level_is_neither_an_id_nor_saturated():
    counts = pd.DataFrame({"g": list("abcde"), "y": [1, 2, 3, 5, 8], "w": 4})
    results = SubsetSearch.from_formula("y ~ g", counts, loss="poisson", weights="w").fit()
    assert "no residual degrees of freedom" not in flat(results.summary())
