"""Greedy steps that bound most of their moves by earlier fits, against steps that fit every move."""

import numpy as np
import pytest

from regsubsets import SubsetSearch
from regsubsets.engine.searches import driver
from regsubsets.losses.quantile import loss as quantile_loss
from regsubsets.losses.quantile.strategy import KERNEL
from tests.helpers import random_frame, sae
from tests.ways import searching


def backward_path(terms, loss_of):
    """List the models from the smallest up, each without the term that its predecessor missed least."""
    path = [tuple(terms)]
    while len(path[-1]) > 1:
        drops = [tuple(term for term in path[-1] if term != dropped) for dropped in path[-1]]
        path.append(min(drops, key=loss_of))
    return path[::-1]


def lad_path(data):
    """By SciPy's linear programming."""
    return backward_path(data.columns.drop("y"), lambda terms: sae(data[list(terms)].to_numpy(), data["y"].to_numpy()))


@pytest.mark.parametrize("largest_to_refit", [40, 8])
def test_lad_drops_the_same_terms_whether_it_fits_or_bounds_them(largest_to_refit, no_kernels, monkeypatch):
    monkeypatch.setattr(quantile_loss, "_LARGEST_TO_REFIT", largest_to_refit)
    data = random_frame(0, 80, 14, active=6)
    results = SubsetSearch.from_formula("y ~ .", data, loss="lad").fit(method="backward")
    assert results.models["terms"].tolist() == lad_path(data)


def test_greedy_steps_go_over_to_the_kernel_once_they_add_up():
    data = random_frame(1, 80, 14, active=6)
    with searching("plain") as patch:
        patch.setattr(KERNEL, "seconds_without", driver._SECONDS_OF_HABIT - 1e-9)
        patch.setattr(KERNEL, "ask", lambda spent, left: setattr(KERNEL, "is_loaded", True))
        results = SubsetSearch.from_formula("y ~ .", data, loss="lad").fit(method="backward")
        assert KERNEL.is_loaded
    assert results.models["terms"].tolist() == lad_path(data)


@pytest.mark.parametrize("loss", ["mixed", "negative_binomial"])
def test_backward_steps_follow_the_table_of_all_subsets(loss):
    random = np.random.default_rng(0)
    data = random_frame(2, 200, 9, active=4)
    groups = np.arange(200) % 20
    if loss == "mixed":
        data["y"] += random.normal(size=20)[groups]
        search = SubsetSearch.from_formula("y ~ .", data, loss=loss, groups=groups)
    else:
        data["y"] = random.negative_binomial(2, 2 / (2 + np.exp(data["y"] / 3)))
        search = SubsetSearch.from_formula("y ~ .", data, loss=loss)
    every_model = search.all_subsets().models
    llf = dict(zip(every_model["terms"], every_model["llf"], strict=True))
    expected = backward_path(data.columns.drop("y"), lambda terms: -llf[terms])
    assert search.fit(method="backward").models["terms"].tolist() == expected


def test_the_best_pair_under_lad_is_that_of_linear_programming(no_kernels):
    data = random_frame(3, 40, 12)
    results = SubsetSearch.from_formula("y ~ .", data, loss="lad").fit(max_size=2, min_size=2)
    names = data.columns.drop("y")
    pairs = [(first, second) for place, first in enumerate(names) for second in names[place + 1 :]]
    best = min(pairs, key=lambda pair: sae(data[list(pair)].to_numpy(), data["y"].to_numpy()))
    assert results.optimal
    assert results.models["terms"].tolist() == [best]


def test_of_drops_that_all_fit_perfectly_the_first_is_made():
    """The last column separates the responses by itself, so the others leave in the order of the formula."""
    data = random_frame(4, 60, 4)
    data["y"] = data["x4"] > 0
    run = SubsetSearch.from_formula("y ~ .", data, loss="logistic").stepwise("backward", criterion="aic")
    assert run.steps["term"].tolist() == ["x1", "x2", "x3"]
