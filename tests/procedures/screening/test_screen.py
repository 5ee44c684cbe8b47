import numpy as np
import pytest

from benchmarks import coverage
from regsubsets import InputError, SubsetSearch
from regsubsets.procedures.screening import run
from tests.helpers import flat, random_frame, xs

from_formula = SubsetSearch.from_formula


def by_digits(results, column):
    return {"".join(term[1:] for term in row.terms): getattr(row, column) for row in results.models.itertuples()}


def test_hald(search):
    results = search.screen(3)
    assert results.critical_values.to_dict() == pytest.approx({1: 0.88060, 2: 0.99735, 3: 1.33146}, abs=5e-6)
    assert [by_digits(results, "statistic")[key] for key in ("12", "14", "234")] == pytest.approx(
        [0.839, 2.248, 4.337], abs=5e-4
    )
    assert [by_digits(results, "gamma")[key] for key in ("12", "123", "134")] == pytest.approx(
        [2.259, 3.031, 3.373], abs=5e-4
    )
    assert by_digits(results, "lambda_hat")["4"] == pytest.approx(4 * 883.8669 / 47.8636 - 5.5, abs=1e-3)
    assert {key for key, kept in by_digits(results, "kept").items() if kept} == {"12", "123", "124", "134", "1234"}
    assert results.terms == tuple(results.best().params.index[1:]) == xs(1, 2)


def test_the_bound_on_delta_minimises_the_papers_function(search):
    """The minimum is found on a grid, for one dropped coefficient. The paper prints 2.29, from z rounded to 1.282."""
    deltas = np.linspace(0, 5, 50_001)
    function = 4 * deltas - 2 * 1.2815516 * np.sqrt(2 * (1 + 4 * deltas))
    assert search.screen(3).delta_bound[3] == pytest.approx(deltas[function.argmin()], abs=1e-4)
    assert search.screen(3, as_published=True).delta_bound[3] == pytest.approx(2.29, abs=0.01)


def test_the_papers_table(search):
    results = search.screen(3, as_published=True)
    printed = {
        "1": 82.6,
        "2": 58.0,
        "12": 1.9,
        "3": 128.6,
        "13": 60.6,
        "23": 19.9,
        "123": 3.3,
        "4": 56.5,
        "14": 2.8,
        "24": 42.6,
        "124": 3.3,
        "34": 7.8,
        "134": 3.4,
        "234": 4.1,
        "1234": 5.0,
    }
    assert by_digits(results, "gamma") == pytest.approx(printed, abs=0.1)
    assert results.critical_values.tolist() == pytest.approx([0.94457, 1.12425, 1.68043], abs=5e-6)
    assert {key for key, kept in by_digits(results, "kept").items() if kept} == {
        "12",
        "123",
        "124",
        "134",
        "234",
        "1234",
    }
    assert results.terms == xs(1, 2)


@pytest.mark.parametrize("as_published", [False, True])
def test_the_engine_finds_the_same_survivors(as_published, monkeypatch):
    search = from_formula("y ~ .", random_frame(0, p=12, active=4), weights=np.linspace(1, 2, 40), force_in="x12")
    few = search.screen(4, as_published=as_published)
    monkeypatch.setattr(run, "_MOST_LISTED_IN_FULL", 10**6)
    every = search.screen(4, as_published=as_published)
    assert (few.complete, every.complete, len(every.models)) == (False, True, 2048)
    assert few.models["terms"].tolist() == every.models.query("kept")["terms"].tolist()
    assert few.terms == every.terms


def test_a_size_range_keeps_the_full_model(search):
    results = search.screen(3, min_size=3, max_size=3)
    assert results.models["size"].tolist() == [3, 3, 3, 3, 4]
    assert results.terms == xs(1, 2, 4)
    assert search.screen(3, max_size=1).terms == xs(1, 2, 3, 4)


@pytest.mark.thorough
def test_the_rejection_rate_and_the_unbiased_gamma():
    X = coverage.predictors("correlated", 30, 4)
    rate, bias, error = coverage.screening(X, 2, runs=300, seed=0, as_published=[False])[False]
    assert rate == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 300))
    assert abs(bias) < 3 * error


def test_the_column_kept_is_shown_only_if_it_varies(search):
    results = search.screen(3)
    assert set(results.summary().as_frame()["Kept"]) == {True, False}
    assert "Kept" not in results.summary(max_rows=5).as_frame()
    assert results.summary(max_rows=5, columns=["kept"]).as_frame()["Kept"].all()


def test_the_summary_explains_the_columns_and_the_bound(search):
    lenient = flat(search.screen(3).summary())
    assert "statistic is its partial F" in lenient
    assert "is 0.57 when the largest reduced model that is kept has size 3. Delta = 3 is above" in lenient
    published = flat(search.screen(3, as_published=True).summary())
    assert "statistic is its residual mean square over the full model's" in published
    assert "Delta = 0.5 is within" in flat(search.screen(0.5).summary())


def test_refusals(search, hald):
    with pytest.raises(InputError, match="at least 3 residual"):
        from_formula("y ~ .", hald[:7]).screen(3)
    for options in ({"delta": 0}, {"delta": 3, "p_star": 90}):
        with pytest.raises(InputError, match=list(options)[-1]):
            search.screen(**options)


def test_a_screen_that_keeps_only_the_full_model_says_so(hald):
    search = from_formula("y ~ x1 + x3 + x4", hald)
    strict = search.screen(1)
    assert strict.models.query("kept")["lambda_hat"].tolist() == [0.0]
    assert "Every reduced model was rejected" in flat(strict.summary())
    lenient = search.screen(10)
    assert lenient.models["kept"].sum() > 1
    assert "Every reduced model was rejected" not in flat(lenient.summary())
