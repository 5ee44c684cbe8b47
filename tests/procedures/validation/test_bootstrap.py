from collections import Counter

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError, SubsetSearch
from tests.helpers import brute_force, columns_of, flat, random_frame, with_factor
from tests.ways import BRANCHING, searching


def test_the_counts_are_those_of_brute_force_on_the_same_resamples():
    frame, drawn = random_frame(1, n=30, p=4, sigma=2), []

    def select(search):
        fit = search.fit().best("bic")
        drawn.append(frame.loc[fit.resid.index])
        return fit

    def by_bic(rows):
        leaders = [models[0] for models in brute_force(columns_of(rows), rows["y"]).values()]
        return min(leaders, key=lambda model: 30 * np.log(model[0]) + len(model[1]) * np.log(30))[1]

    search = SubsetSearch.from_formula("y ~ .", frame)
    results = search.bootstrap(select, draws=40, seed=5)
    assert np.mean([rows.index.nunique() for rows in drawn[1:]]) == pytest.approx(30 * (1 - np.exp(-1)), abs=1)
    chosen = [by_bic(rows) for rows in drawn[1:]]
    assert dict(zip(results.models["terms"], results.models["count"], strict=True)) == Counter(chosen)
    assert results.inclusion.to_dict() == {x: np.mean([x in terms for terms in chosen]) for x in search.terms}
    pd.testing.assert_frame_equal(search.bootstrap("bic", draws=40, seed=5).models, results.models)
    assert not search.bootstrap("bic", draws=40, seed=6).models.equals(results.models)


@pytest.mark.thorough
def test_any_number_of_workers_gives_the_same_answer(loss):
    search = SubsetSearch.from_formula("y ~ .", with_factor(n=30), loss=loss)

    def answers(n_jobs):
        return [
            search.bootstrap(lambda s: s.stepwise(criterion="aic").best(), draws=12, seed=2, n_jobs=n_jobs).models,
            search.cross_validate(cv=3, seed=2, n_jobs=n_jobs).models,
            search.influence("bic", n_jobs=n_jobs).diagnostics,
        ]

    for alone, shared in zip(answers(1), answers(2), strict=True):
        pd.testing.assert_frame_equal(alone, shared, check_exact=True)


def test_lost_levels_and_rank_are_counted(loss):
    frame = with_factor(n=30).assign(lone=[0] * 29 + [1])
    frame.loc[0, "g"] = "rare"
    results = SubsetSearch.from_formula("y ~ g + x1 + lone", frame, loss=loss).bootstrap("bic", draws=60, seed=0)
    assert results.n_deficient == pytest.approx(60 * (1 - (1 - np.exp(-1)) ** 2), abs=10)
    assert (results.n_failed, results.models["count"].sum()) == (0, 60)


def test_failed_selections_are_counted_and_left_out(hald):
    results = SubsetSearch.from_formula("y ~ .", hald[:9]).bootstrap("cp", draws=30, seed=0)
    assert 0 < results.n_failed == 30 - results.models["count"].sum()
    assert results.models["frequency"].sum() == pytest.approx(1)
    assert "Cp needs an error variance" in flat(results.summary())


def test_a_rule_must_return_a_fit(search):
    with pytest.raises(TypeError, match=r"\.best\(\)"):
        search.bootstrap(lambda s: s.stepwise())
    with pytest.raises(InputError, match="select must be"):
        search.bootstrap(search.fit())


def test_progress(search, capsys):
    search.bootstrap("bic", draws=5)
    assert capsys.readouterr().err == ""
    search.bootstrap("bic", draws=5, progress=True)
    assert "Bootstrap: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("loss", ["logistic", "poisson", "negative_binomial", "gamma"])
def test_counted_rows_give_what_repeated_rows_do(loss):
    """A criterion's resamples count their rows, and a function's repeat them."""
    frame = random_frame(2, n=120, p=4, sigma=2)
    counts = np.random.default_rng(0).poisson(np.exp(frame["y"] / frame["y"].std()))
    y = {"logistic": counts > 0, "gamma": counts + 0.5}.get(loss, counts)
    search = SubsetSearch.from_formula("y ~ .", frame.assign(y=y), loss=loss)
    counted = search.bootstrap("bic", draws=8, seed=0)
    repeated = search.bootstrap(lambda part: part.fit().best("bic"), draws=8, seed=0)
    pd.testing.assert_frame_equal(counted.params, repeated.params, atol=1e-7)
    pd.testing.assert_frame_equal(counted.scores, repeated.scores, atol=1e-7)


@pytest.mark.parametrize("way", BRANCHING)
def test_simplex_steps_in_a_resample_end_where_the_linear_program_does(way):
    frame = random_frame(3, n=60, p=3).round()  # so that many optima are not unique
    search = SubsetSearch.from_formula("y ~ .", frame, loss="lad")
    with searching(way) as patch:
        by_steps = search.bootstrap("aic", draws=10, seed=0)
        patch.setattr("regsubsets.losses.quantile.loss.Quantile._suit_steps", lambda *_: False)
        by_program = search.bootstrap("aic", draws=10, seed=0)
    pd.testing.assert_frame_equal(by_steps.params, by_program.params, atol=1e-9)
    pd.testing.assert_frame_equal(by_steps.scores, by_program.scores, atol=1e-9)
