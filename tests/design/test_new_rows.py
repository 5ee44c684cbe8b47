"""A prediction is NaN or is refused where the fitted rows do not determine it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat

LOSSES = [
    ("y ~ {}", {}),
    ("y ~ {}", {"loss": "lad"}),
    ("y ~ {}", {"loss": "quantile", "q": 0.4}),
    ("y ~ {}", {"loss": "poisson"}),
    ("y ~ {}", {"loss": "negative_binomial"}),
    ("y ~ {}", {"loss": "gamma"}),
    ("event ~ {}", {"loss": "logistic"}),
    ("Surv(y, event) ~ {}", {"loss": "cox"}),
    ("y ~ {} + (1 | site)", {}),
]
CELLS = pd.DataFrame({"g": list("aabbcc"), "h": list("uvuvuv")})


def table(n=240):
    rng = np.random.default_rng(0)
    data = CELLS.iloc[np.arange(n) % 6].reset_index(drop=True)
    data["x"] = rng.uniform(1, 9, n)
    data["site"] = np.arange(n) // 20
    data["y"] = 1 + rng.poisson(rng.gamma(4, 2, n) * np.exp(0.05 * data["site"]))
    data["event"] = rng.binomial(1, 0.6, n)
    return data


def without_cell(cell):
    data = table()
    return data[(data["g"] != CELLS["g"][cell]) | (data["h"] != CELLS["h"][cell])]


def forced_search(formula, data, **options):
    terms = SubsetSearch.from_formula(formula, data, **options).terms
    return SubsetSearch.from_formula(formula, data, force_in=terms, **options)


def whole_model(formula, data, **options):
    return forced_search(formula, data, **options).fit().best()


def numbers(predictions):
    return np.asarray(getattr(predictions, "predicted_values", predictions), dtype=float)


# Empty cells


@pytest.mark.parametrize("cell", [0, 1, 5], ids=["both baselines", "one baseline", "no baseline"])
@pytest.mark.parametrize(("formula", "options"), LOSSES)
def test_only_the_empty_cell_is_nan(formula, options, cell):
    search = forced_search(formula.format("g * h"), without_cell(cell), **options)
    for model in (search.fit().best(), search.average()):
        with pytest.warns(UserWarning, match="cannot estimate the prediction for 1 row"):
            predicted = numbers(model.predict(CELLS))
        assert np.flatnonzero(np.isnan(predicted)).tolist() == [cell]
        if hasattr(model, "get_prediction"):
            with pytest.warns(UserWarning, match="cannot estimate"):
                frame = model.get_prediction(CELLS).summary_frame()
            assert frame.iloc[cell].isna().all()
            assert frame.drop(index=cell).iloc[:, 0].notna().all()


@pytest.mark.filterwarnings("ignore:The data cannot estimate")
def test_the_other_cells_are_their_means():
    data = without_cell(0)
    predicted = whole_model("y ~ g * h", data).predict(CELLS)
    assert_allclose(predicted[1:], data.groupby(["g", "h"])["y"].mean())


@pytest.mark.filterwarnings("ignore:The data cannot estimate")
def test_an_empty_cell_of_an_interaction_that_entered_without_its_margins():
    options = {"hierarchy": False, "force_in": "g:h", "force_out": ["g", "h"]}
    search = SubsetSearch.from_formula("y ~ g * h", without_cell(5), **options)
    for model in (search.fit().best(), search.average()):
        assert model.predict(CELLS).isna().tolist() == [False] * 5 + [True]


@pytest.mark.filterwarnings("ignore:The data cannot estimate")
def test_an_average_is_nan_even_if_the_interaction_has_little_weight():
    averaged = SubsetSearch.from_formula("y ~ x + g * h", without_cell(5), force_out="x").average("bic")
    assert 0 < averaged.importance["g:h"] < 1e-3
    assert averaged.predict(CELLS).isna().tolist() == [False] * 5 + [True]


@pytest.mark.filterwarnings("ignore:The data cannot estimate")
@pytest.mark.parametrize("rare", ["0", "z"], ids=["the baseline", "the last level"])
def test_the_held_out_fit_of_a_split_does_not_predict_a_level_that_it_lacks(rare):
    data = table()
    data.loc[0, "g"] = rare
    search = SubsetSearch.from_formula("y ~ g", data, force_in="g")
    splits = (search.split("bic", seed=seed) for seed in range(20))
    split = next(split for split in splits if 0 in split.selection_rows)
    predicted = split.best().predict({"g": [rare, "a", "b", "c"]})
    assert np.isnan(predicted[0])
    assert_allclose(predicted[1:], data.loc[split.inference_rows].groupby("g")["y"].mean())


# Expressions that depend on other rows

SORTED = table(61).sort_values("x", ignore_index=True)


def scaled(x):
    return x / x.max()


@pytest.mark.parametrize(
    "term",
    [
        *("I(x - x.mean())", "I(x / x.max())", "I(x - x.min())", "x.rank()", "scaled(x)", "I(x > x.median())"),
        *("pd.qcut(x, 3)", "x.clip(upper=x.quantile(0.99))", "x.groupby(g).transform('mean')", "x.cumsum()"),
    ],
)
def test_a_term_of_all_the_rows_is_refused_in_others(term):
    """The rows are sorted, so that many parts of them have the extremes of the whole."""
    model = pickle.loads(pickle.dumps(whole_model(f"y ~ {term}", SORTED, eval_env={"scaled": scaled, "pd": pd})))
    assert_allclose(model.predict(SORTED), model.fittedvalues)
    for other in (SORTED[:1], SORTED[10:30], SORTED.assign(x=SORTED["x"] + 8)):
        with pytest.raises(InputError, match="depends on all the rows at once"):
            model.predict(other)


def test_the_means_of_groups_that_lie_in_one_half_each_are_no_lag():
    data = table()
    with pytest.raises(InputError, match="depends on all the rows at once"):
        whole_model("y ~ x.groupby(site).transform('mean')", data).predict(data[:5])


def test_a_mean_that_only_the_new_rows_call_on_is_refused():
    new = pd.DataFrame({"x": [1.0, np.nan, 2.0, 7.0]})
    with pytest.raises(InputError, match="depends on all the rows at once"):
        whole_model("y ~ x.fillna(x.mean())", SORTED).predict(new)


def test_a_matrix_is_never_taken_from_other_rows():
    M = SORTED[["x", "site"]].to_numpy()
    with pytest.raises(InputError, match="with their own 'M'"):
        whole_model("y ~ M", SORTED, eval_env={"M": M}).predict(SORTED[::-1])
    with pytest.raises(InputError, match="depends on all the rows at once"):
        whole_model("y ~ I(M - M.mean(axis=0))", SORTED, eval_env={"M": M}).predict({"M": M[:5]})


def test_an_average_and_an_offset_refuse_too():
    with pytest.raises(InputError, match=r"center\(x\)"):
        SubsetSearch.from_formula("y ~ I(x - x.mean())", SORTED).average().predict(SORTED[:3])
    with pytest.raises(InputError, match=r"center\(x\)"):
        whole_model("y ~ g + offset(x / x.max())", SORTED, loss="poisson").predict(SORTED[:3])


def test_center_is_the_cure():
    refused = whole_model("y ~ I(x - x.mean())", SORTED)
    assert_allclose(whole_model("y ~ center(x)", SORTED).predict(SORTED[:3]), refused.fittedvalues[:3])


def test_a_running_total_goes_on_from_the_rows_of_the_search():
    model = whole_model("y ~ x.cumsum()", SORTED[:40])
    intercept, slope = model.params
    assert_allclose(model.predict(SORTED), intercept + slope * np.cumsum(SORTED["x"]))
    with pytest.raises(InputError, match="after all those that the search was given"):
        model.predict(SORTED[40:])
    with pytest.raises(InputError, match="depends on all the rows"):
        whole_model("y ~ I(x - x.mean())", SORTED[:40]).predict(SORTED)


# Terms that forced terms absorb


@pytest.mark.parametrize(("formula", "options"), LOSSES[:-1])
def test_an_absorbed_term_is_named(formula, options):
    data = table().assign(mined=lambda rows: rows["site"] % 2, constant=1.0)
    formula = formula.format("mined + constant + x + C(site)")
    search = SubsetSearch.from_formula(formula, data, force_in="C(site)", **options)
    for results in (search.fit(), search.stepwise(), search.average()):
        assert "Absorbed by the forced terms: 'mined'." in flat(results.summary())


def test_strata_absorb_too():
    data = table().assign(mined=lambda rows: rows["site"] % 2)
    results = SubsetSearch.from_formula("Surv(y, event) ~ mined + x + strata(site)", data, loss="cox").fit()
    assert "Absorbed by the strata: 'mined'." in flat(results.summary())


def test_a_term_that_free_terms_span_is_not_absorbed():
    data = table().assign(mined=lambda rows: rows["site"] % 2)
    results = SubsetSearch.from_formula("y ~ mined + x + C(site)", data, force_in="x").fit()
    assert "Absorbed" not in flat(results.summary())
