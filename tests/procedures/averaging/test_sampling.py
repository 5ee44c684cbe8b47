"""A sampled average beside the enumeration of the same models, which test_average.py checks against MuMIn."""

import itertools
import pickle
import time
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from regsubsets import InputError, SubsetSearch, load
from regsubsets.losses import LOSSES
from regsubsets.precompile import load_kernels
from regsubsets.procedures.averaging import best_models, sample
from tests.helpers import flat
from tests.procedures.averaging import cases


@pytest.fixture
def sampled(monkeypatch):
    """Give a function that averages as if the models were too many to fit."""

    def average(search, **options):
        with monkeypatch.context() as patch:
            for loss in LOSSES.values():
                patch.setattr(loss, "most_models", 0)
            return search.average(**options)

    return average


@pytest.mark.parametrize("name", cases.CASES)
def test_a_sample_gives_the_average_of_all(name, sampled):
    make_search, options = cases.CASES[name]
    search = make_search()
    exact = search.average(**options)
    average = sampled(search, **options)
    assert exact.importance_error.max() == 0 < average.importance_error.max() < 0.007
    assert ((average.importance - exact.importance).abs() <= 4 * average.importance_error + 0.001).all()

    assert average.optimal
    if not name.startswith(("groups", "imputed")):  # their weights order the best by the criterion otherwise
        assert_allclose(average.models["delta"].diff()[1:], exact.models["delta"][:20].diff()[1:], atol=1e-6)
    assert_allclose(average.models["weight"][:3], exact.models["weight"][:3], rtol=0.05)

    ours, theirs = average.get_prediction(), exact.get_prediction()
    assert ((ours.predicted_mean - theirs.predicted_mean).abs() / theirs.se_mean).max() < 0.1
    assert_allclose(ours.se_mean, theirs.se_mean, rtol=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["correlated", "twins", "two modes", "factors and constraints", "separation", "lad"])
def test_the_stated_error_is_the_real_one(name, sampled):
    make_search, options = cases.CASES[name]
    search = make_search()
    exact = search.average(**options).importance
    averages = [sampled(search, seed=seed, **options) for seed in range(12)]
    errors = np.array([average.importance - exact for average in averages])
    stated = np.array([average.importance_error for average in averages])
    assert 0.5 < np.sqrt(np.mean(errors**2) / np.mean(stated**2)) < 1.5


def equal_terms(p, n=2000):
    """Give orthogonal terms of equal worth, and by symmetry the weight of each model of each size."""
    rng = np.random.default_rng(0)
    orthonormal = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, p + 1))]))[0][:, 1:]
    effect = np.sqrt(np.log(n) - 2)
    y = effect * orthonormal[:, :p].sum(axis=1) + np.sqrt(n - 0.7 * p * effect**2) * orthonormal[:, p]
    sizes = np.arange(p + 1)
    bic = n * np.log(n - 0.7 * p * effect**2 + (p - sizes) * effect**2) + sizes * np.log(n)
    counts = np.array([float(comb(p, size)) for size in sizes])
    weights = np.exp((bic.min() - bic) / 2)
    return SubsetSearch(y, orthonormal[:, :p]), weights / (counts @ weights), counts


@pytest.mark.parametrize("p", [24, 60])
def test_far_more_models_than_are_ever_visited(p, monkeypatch):
    monkeypatch.setattr(best_models, "_MOST_BATCHES", 2)
    search, weights, counts = equal_terms(p)
    average = search.average("bic")
    assert_allclose(average.importance, (weights * counts) @ np.arange(p + 1) / p, atol=0.01)
    assert_allclose(average.models["weight"], weights[average.models["size"]], rtol=0.25)


def test_a_window_says_how_much_weight_it_leaves_out():
    search, weights, _ = equal_terms(24)
    window = search.average("bic", delta=4.5)
    assert window.weight_left_out == pytest.approx(1 - weights[window.models["size"]].sum(), abs=0.01)
    assert f"That leaves out {window.weight_left_out:.0%} of the weight" in flat(window.summary())

    search = cases.correlated()
    every = search.average().models
    assert search.average(delta=4).weight_left_out == pytest.approx(every["weight"][every["delta"] > 4].sum())


def test_a_seed_gives_one_sample_whatever_the_workers(sampled, tmp_path):
    search = cases.under("cox")
    first = sampled(search)
    assert_series_equal(sampled(search, n_jobs=2).params, first.params)
    assert not sampled(search, seed=1).importance.equals(first.importance)
    assert_frame_equal(
        pickle.loads(pickle.dumps(first)).get_prediction().summary_frame(), first.get_prediction().summary_frame()
    )
    first.save(tmp_path / "sampled.json")
    assert flat(load(tmp_path / "sampled.json").summary()) == flat(first.summary())


def test_a_stopped_search_says_that_its_models_are_not_proven(sampled, monkeypatch):
    monkeypatch.setattr(best_models, "_MOST_CONTENDERS", 5)
    average = sampled(cases.correlated())
    assert not average.optimal
    assert "not proven" in flat(average.summary())


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:These standard errors need a new fit")
@pytest.mark.parametrize("name", ["ols", "lad", "mixed"])
def test_a_stopped_search_depends_on_neither_the_clock_nor_the_kernels(name, sampled, monkeypatch):
    monkeypatch.setattr(best_models, "_most_nodes", lambda loss: 10)
    monkeypatch.setattr(sample, "_N_HIGHEST_VISITS", 1)
    first = sampled(cases.under(name, p=14))
    assert not first.optimal

    load_kernels()
    seconds = itertools.count(time.monotonic(), 5.0)
    monkeypatch.setattr(time, "monotonic", lambda: next(seconds))
    on_slow_machine = sampled(cases.under(name, p=14), progress=False)
    assert not on_slow_machine.optimal
    assert_frame_equal(on_slow_machine.models, first.models)
    assert_series_equal(on_slow_machine.importance, first.importance)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("seed", "noise"), [(0, 0.0), (2, 0.0), (4, 0.3), (16, 0.85), (22, 1.0), (44, 1.3), (103, 0.2)]
)
def test_near_twins_that_all_but_separate_the_rows(seed, noise, sampled):
    """Wald's statistics say nothing here, so chains that trust them stay with one of each pair."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(120, 10))
    X[:, 5:8] = X[:, :3] + 0.15 * rng.normal(size=(120, 3))
    search = SubsetSearch(X[:, :3].sum(axis=1) + noise * rng.normal(size=120) > 0, X, loss="logistic")
    exact = search.average()
    average = sampled(search)
    assert average.importance_error.max() < 0.01
    assert ((average.importance - exact.importance).abs() <= 4 * average.importance_error + 0.001).all()
    assert_allclose(average.models["weight"][:3], exact.models["weight"][:3], rtol=0.05)


def test_weights_that_are_too_irregular_are_refused(sampled, monkeypatch):
    monkeypatch.setattr(sample, "_FEWEST_EFFECTIVE_DRAWS", 10**6)
    monkeypatch.setattr(sample, "_LARGEST_ERROR", 0.0)
    with pytest.raises(InputError, match=r"too irregular to sample.*max_size"):
        sampled(cases.correlated())
