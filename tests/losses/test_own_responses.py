"""The loss owns its response: two losses that no code outside this file knows of."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special

from regsubsets import InputError, SubsetSearch, load
from regsubsets.design.response import Response
from regsubsets.engine.criteria import Deviance, Likelihood
from regsubsets.fitted.links import LOG
from regsubsets.losses import LOSSES
from regsubsets.losses.base import Loss
from regsubsets.losses.wording import Wording
from regsubsets.sampling.observations import Rows
from regsubsets.sampling.scores import Scores
from tests.helpers import flat, random_frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Lifetimes(Response):
    """Times in ``y``, and whether each ended in an event."""

    events: np.ndarray

    def is_constant(self, span):
        return not self.events.any()

    @property
    def observations(self):
        return Rows(self.events.astype(int))

    @property
    def details(self):
        return {"Events": int(self.events.sum())}

    @property
    def sample_size(self):
        return int(self.events.sum())

    def take(self, part):
        return replace(super().take(part), events=self.events[part.rows])


class Exponential(Loss):
    """Censored times with a constant hazard. The response has two columns, and the n of BIC is the events."""

    column = "deviance"
    wording = Wording(label="exponential")
    scales = 0
    likelihood = Deviance(0.0)
    link = LOG

    @classmethod
    def read_response(cls, observed):
        if observed.width != 2:
            raise InputError("Write cbind(time, event).")
        times, events = observed.numbers().T
        return Lifetimes(y=times, events=events, **observed.fields())

    def errors(self, response, linear):
        return 2 * (response.y * np.exp(linear) - response.events * (linear + np.log(response.y)))

    def coefficients(self, model):
        X, times, events = self.design.exog(self.space.basis(model)), self.response.y, self.response.events
        return optimize.root(lambda b: (events - times * np.exp(X @ b)) @ X, np.zeros(X.shape[1]), tol=1e-12).x


@dataclass(frozen=True, eq=False, kw_only=True)
class Levelled(Response):
    absorbs_constant = True

    def is_constant(self, span):
        return np.ptp(self.y) == 0


class Levelless(Loss):
    """Least squares with no intercept: the level is a parameter of its own, which no table of coefficients shows."""

    column = "rss"
    wording = Wording(label="levelless")
    extra_parameters = 1

    @classmethod
    def read_response(cls, observed):
        return Levelled(y=observed.one_column(), **observed.fields())

    @property
    def likelihood(self):
        n = self.design.nobs
        return Likelihood(n, 1, n * (np.log(2 * np.pi / n) + 1))

    def errors(self, response, linear):
        return (response.y - linear - np.mean(response.y - linear)) ** 2

    def coefficients(self, model):
        X = self.design.exog(self.space.basis(model))
        return np.linalg.lstsq(X - X.mean(axis=0), self.response.y, rcond=None)[0]

    def row_scores(self, model):
        X = self.design.exog(self.space.basis(model))
        basis, upper = np.linalg.qr(X - X.mean(axis=0))
        residuals = self.response.y - self.linear_predictor(model)
        residuals -= residuals.mean()
        return Scores(basis * residuals[:, None] / residuals.std(), basis, np.linalg.inv(upper) * residuals.std())


FRAME = random_frame(0, n=90, p=3).assign(g=np.resize(list("abc"), 90))
FRAME["y"] += 5 + 2 * (FRAME["g"] == "b")
TIMES = np.random.default_rng(1).exponential(special.expit(-FRAME["x1"]))
FRAME = FRAME.assign(time=np.minimum(TIMES, 0.6), event=TIMES < 0.6)
TERMS = ("x1", "x2", "x3", "g")
SUBSETS = [terms for count in range(5) for terms in itertools.combinations(TERMS, count)]


@pytest.fixture
def exponential(monkeypatch):
    monkeypatch.setitem(LOSSES, "exponential", Exponential)
    return SubsetSearch.from_formula("cbind(time, event) ~ . - y", FRAME, loss="exponential")


@pytest.fixture
def levelless(monkeypatch):
    monkeypatch.setitem(LOSSES, "levelless", Levelless)
    return SubsetSearch.from_formula("y ~ x1 + x2 + x3 + g", FRAME, loss="levelless")


def as_poisson(terms, data=FRAME):
    formula = " + ".join(["I(1 * event) ~ 1", *terms])
    return smf.glm(formula, data, family=sm.families.Poisson(), exposure=data["time"]).fit(tol=1e-12)


def test_a_response_of_two_columns(exponential):
    fits = {terms: as_poisson(terms) for terms in SUBSETS}
    bic = {terms: -2 * fit.llf + len(fit.params) * np.log(FRAME["event"].sum()) for terms, fit in fits.items()}
    results = exponential.fit(criterion="bic", nbest=5)
    assert results.models["terms"].tolist() == sorted(bic, key=bic.get)[:5]
    assert_allclose(results.models["bic"], sorted(bic.values())[:5])
    assert f"Events: {FRAME['event'].sum()}" in flat(results.summary())
    assert exponential.stepwise(criterion="bic").terms == min(bic, key=bic.get)
    weights = special.softmax(-np.array(list(bic.values())) / 2)
    hazards = [fit.fittedvalues / FRAME["time"] for fit in fits.values()]
    assert_allclose(exponential.average("bic").predict(FRAME), weights @ hazards, rtol=1e-6)


def test_its_rows_are_taken_with_their_events(exponential):
    parts = exponential.split("bic", seed=0)
    held_out = FRAME.loc[parts.inference_rows]
    assert abs(2 * held_out["event"].sum() - FRAME["event"].sum()) <= 1
    assert_allclose(parts.inference["coefficient"], as_poisson(parts.terms, held_out).params, rtol=1e-6)
    test = FRAME.index < 30
    checked = exponential.cross_validate("bic", cv=[(~test, test)])
    means = as_poisson(checked.folds["terms"][1], FRAME[~test]).predict(FRAME[test], exposure=FRAME["time"][test])
    assert checked.error == pytest.approx(2 * np.mean(means - FRAME["event"][test] * np.log(means)))


def test_no_intercept_and_a_parameter_of_its_own(levelless):
    """Its level counts as one parameter, so every criterion is that of least squares with an intercept."""
    fits = {terms: smf.ols(" + ".join(["y ~ 1", *terms]), FRAME).fit() for terms in SUBSETS}
    models = levelless.all_subsets().models
    assert_allclose(models[["aic", "bic"]], [[fits[terms].aic, fits[terms].bic] for terms in models["terms"]])
    best = levelless.fit().best("bic")
    assert list(best.params.index) == ["x1", "x2", "g[T.b]", "g[T.c]"]
    assert_allclose(best.params, fits["x1", "x2", "g"].params[best.params.index])
    ours, usual = levelless.average("aicc"), SubsetSearch.from_formula("y ~ x1 + x2 + x3 + g", FRAME).average("aicc")
    assert_allclose(ours.models["aicc"], usual.models["aicc"])
    assert_allclose(ours.params, usual.params.drop("Intercept"))


@pytest.mark.parametrize("name", ["exponential", "levelless"])
def test_the_other_methods_work_or_say_why_not(name, request, tmp_path):
    search = request.getfixturevalue(name)
    checks = search.bootstrap("bic", draws=3, seed=0), search.cross_validate(cv=2, seed=0), search.split("bic", seed=0)
    for results in (search.fit(), search.fit().adequacy(), search.stepwise("backward"), *checks):
        results.save(tmp_path / "saved.json")
        assert f"Loss: {name}" in flat(load(tmp_path / "saved.json").summary())
    for refused in (lambda: search.screen(3), lambda: search.transformations("bic"), search.fit().inference):
        with pytest.raises(InputError, match=f'no meaning with loss="{name}"'):
            refused()


def test_errors_that_join_the_rows_need_their_own_scores(levelless, monkeypatch):
    results = levelless.fit()
    expected = smf.ols("y ~ x1", FRAME).fit()
    assert results.best(size=1).bse["x1"] == pytest.approx(expected.bse["x1"] * np.sqrt(88 / 90))
    monkeypatch.delattr(Levelless, "row_scores")
    with pytest.raises(InputError, match="row_scores"):
        results.best(size=1)
