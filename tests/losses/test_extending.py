"""A new loss is one class and one line in a table; a new criterion is one entry."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn.model_selection import KFold

from regsubsets import InputError, SubsetSearch, load
from regsubsets.engine.criteria import CRITERIA, Likelihood, information
from regsubsets.losses import LOSSES
from regsubsets.losses.base import Loss
from regsubsets.losses.numeric import NumericLoss
from regsubsets.losses.wording import Wording
from tests.helpers import flat, random_frame, xs


class Huber(NumericLoss):
    column = "huber"
    wording = Wording(label="Huber's")

    def errors(self, response, linear):
        return special.huber(1.0, response.y - linear)

    def coefficients(self, model):
        X, y = self.design.exog(self.space.basis(model)), self.response.y
        return optimize.least_squares(lambda b: y - X @ b, np.zeros(X.shape[1]), lambda b: -X, loss="huber").x

    @property
    def likelihood(self):
        return Likelihood(self.design.nobs, 1, 0.0)


FRAME = random_frame(0, n=40, p=4).assign(y=lambda d: d["y"] + 30 * (d.index == 3))


def reweighted(terms, train=slice(None), test=slice(None)):
    """Give Huber's loss on some rows, of a fit to others by reweighted least squares."""
    X, y = np.column_stack([np.ones(40), FRAME[list(terms)]]), FRAME["y"].to_numpy()
    weights = np.ones(len(y[train]))
    for _ in range(200):
        b = np.linalg.solve(X[train].T * weights @ X[train], X[train].T @ (weights * y[train]))
        weights = 1 / np.maximum(np.abs(y[train] - X[train] @ b), 1)
    return special.huber(1.0, y[test] - X[test] @ b).sum()


@pytest.fixture
def huber(monkeypatch):
    monkeypatch.setitem(LOSSES, "huber", Huber)
    return SubsetSearch.from_formula("y ~ .", FRAME, loss="huber")


def test_a_loss_must_give_only_the_four_methods_of_the_recipe():
    assert Loss.__abstractmethods__ == {"read_response", "errors", "coefficients", "likelihood"}


def test_fit(huber, tmp_path):
    results = huber.fit()
    expected = [min((reweighted(t), t) for t in itertools.combinations(xs(1, 2, 3, 4), k)) for k in (1, 2, 3, 4)]
    assert results.models["terms"].tolist() == [terms for _, terms in expected]
    np.testing.assert_allclose(results.models["huber"], [value for value, _ in expected], rtol=1e-6)
    assert list(results.models) == ["size", "rank", "terms", "huber", "aic", "bic"]
    assert "Loss: Huber's" in flat(results.summary())
    assert len(results.best(size=2).params) == 3
    results.save(tmp_path / "huber.json")
    assert flat(load(tmp_path / "huber.json").summary()) == flat(results.summary())


def test_stepwise(huber):
    results = huber.stepwise()
    first = results.steps.iloc[0]
    ratio = 40 * np.log(reweighted([]) / reweighted([first["term"]]))
    assert (first["statistic"], first["pvalue"]) == pytest.approx((ratio, stats.chi2.sf(ratio, 1)), rel=1e-5)
    assert "likelihood ratio" in flat(results.summary())


def test_cross_validate(huber):
    results, folds = huber.cross_validate("bic", cv=KFold(4)), KFold(4).split(FRAME)
    errors = [reweighted(terms, *fold) for terms, fold in zip(results.folds["terms"], folds, strict=True)]
    assert results.error == pytest.approx(sum(errors) / 40, rel=1e-4)
    assert "Mean loss" in flat(results.summary())


def test_the_other_checks_work_or_say_why_not(huber):
    for results in (huber.bootstrap("aic", draws=2, seed=0), huber.fit().adequacy()):
        assert "Huber's" in flat(results.summary())
    for refused in (lambda: huber.screen(3), lambda: huber.fit(criterion="cp"), lambda: huber.fit(sigma2=1)):
        with pytest.raises(InputError, match='no meaning with loss="huber"'):
            refused()


def test_a_criterion_is_one_entry(monkeypatch, loss):
    monkeypatch.setitem(CRITERIA, "steep", information("Steep", lambda sample, k, df: 3 * k**2, usual=True))
    search = SubsetSearch.from_formula("y ~ .", random_frame(0, n=80), loss=loss)
    every = search.all_subsets()
    models, k = every.models, every.models["size"] + 1
    np.testing.assert_allclose(models["steep"], models["aic"] - 2 * k + 3 * k**2)
    terms = models["terms"][models["steep"].idxmin()]
    assert search.fit(criterion="steep").models["terms"].tolist() == [terms]
    assert search.stepwise(criterion="steep").terms == search.cross_validate("steep", cv=2, seed=0).terms == terms
    assert tuple(every.best("steep").params.index[1:]) == terms
    assert every.plot_criterion("steep").axes[0].get_ylabel() == "Steep"
    assert "Steep" in flat(every.summary())


def test_a_negative_loss_is_refused(huber, monkeypatch):
    monkeypatch.setattr(Huber, "errors", lambda self, response, linear: special.huber(1.0, response.y - linear) - 9)
    with pytest.raises(InputError, match=r"negative loss.*Add a constant"):
        huber.stepwise()
