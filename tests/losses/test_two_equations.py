"""A loss of two equations, which lives in this file alone, works with every procedure.

It is the multinomial logit of three outcomes. The expected values are those of statsmodels' ``MNLogit``.
"""

import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.model_selection import KFold

from regsubsets import SubsetSearch, compare, load, plot_effects
from regsubsets.design.parameters import Equation, Parameter
from regsubsets.design.response import Response
from regsubsets.engine.criteria import Deviance
from regsubsets.fitted.links import LOGIT
from regsubsets.losses import LOSSES
from regsubsets.losses.base import Loss
from regsubsets.losses.wording import Wording
from tests.helpers import flat


@dataclass(frozen=True, eq=False, kw_only=True)
class Vote(Response):
    equations = (Equation("b"), Equation("c"))
    predicted_outcomes = ("a", "b", "c")


def log_chances(linear):
    return special.log_softmax(np.concatenate([np.zeros_like(linear[..., :1]), linear], axis=-1), axis=-1)


class ThreeWay(Loss):
    column = "llf"
    wording = Wording(label="three-way", ratios="odds ratios")
    link = LOGIT._replace(combine=lambda linear: special.logit(np.exp(log_chances(linear))))
    scales = 0
    likelihood = Deviance(0.0)

    @classmethod
    def read_response(cls, observed):
        return Vote.read(observed)

    def errors(self, response, linear):
        return -2 * log_chances(linear)[np.arange(len(linear)), response.y.astype(int)]

    def coefficients(self, model):
        X = self.design.exog(self.space.basis(model))
        weights = self.response.row_weights
        observed = self.response.y[:, None] == [1, 2]
        params = np.zeros((2, X.shape[1]))
        for _ in range(8):  # Newton's method
            chances = np.exp(log_chances(X @ params.T))[:, 1:]
            curvatures = chances[:, :, None] * (np.eye(2) - chances[:, None, :])
            information = np.einsum("i,iab,ij,ik->ajbk", weights, curvatures, X, X).reshape(params.size, -1)
            score = (observed - chances).T * weights @ X
            params += np.linalg.solve(information, score.ravel()).reshape(params.shape)
        return params.ravel()


def make_frame(n=240):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    frame["f"] = rng.choice(list("uvw"), n)
    utilities = np.column_stack([np.zeros(n), frame["x1"], 0.4 * frame["x2"] - frame["x1"]])
    return frame.assign(y=np.argmax(utilities + rng.gumbel(size=(n, 3)), axis=1), site=np.arange(n) // 6)


FRAME = make_frame()
TERMS = ("x1", "x2", "x3", "f")
MODELS = [terms for count in range(5) for terms in itertools.combinations(TERMS, count)]


def exog(terms, frame=FRAME):
    columns = [frame[term] if term != "f" else frame["f"].to_numpy()[:, None] == ["v", "w"] for term in terms]
    return np.column_stack([np.ones(len(frame)), *columns])


def mnlogit(terms, frame=FRAME, **options):
    return sm.MNLogit(frame["y"].to_numpy(), exog(terms, frame)).fit(disp=0, **options)


@pytest.fixture
def make_search(monkeypatch):
    monkeypatch.setitem(LOSSES, "three_way", ThreeWay)
    return lambda **options: SubsetSearch.from_formula("y ~ x1 + x2 + x3 + f", FRAME, loss="three_way", **options)


def test_the_criteria_count_both_equations(make_search):
    search = make_search()
    models = search.all_subsets().models
    assert_allclose(models["aic"], [mnlogit(terms).aic for terms in models["terms"]])
    assert_allclose(models["bic"], [mnlogit(terms).bic for terms in models["terms"]])
    assert search.fit(criterion="aic").models["terms"][0] == min(MODELS, key=lambda terms: mnlogit(terms).aic)


def test_the_tests_count_both_equations(make_search):
    first = make_search().stepwise().steps.iloc[0]
    fit = mnlogit([first["term"]])
    assert (first["statistic"], first["pvalue"]) == pytest.approx((fit.llr, fit.llr_pvalue), rel=1e-5)
    smallest = make_search().fit().adequacy().models.iloc[0]
    ratio = 2 * (mnlogit(TERMS).llf - fit.llf)
    assert (smallest["df"], smallest["pvalue"]) == pytest.approx((8, stats.chi2.sf(ratio, 8)))


def test_the_chosen_model(make_search, tmp_path):
    best = make_search().fit().best(size=2)
    expected = mnlogit(["x1", "x2"])
    assert list(best.params.index) == [f"{to}: {name}" for to in "bc" for name in ("Intercept", "x1", "x2")]
    assert best.record.parameters[4] == Parameter("x1", "coefficient", term="x1", equation="c")
    assert_allclose(best.params, expected.params.T.ravel(), rtol=1e-6)
    assert_allclose(best.bse, expected.bse.T.ravel(), rtol=1e-5)
    assert_allclose(best.predict(FRAME.head()), expected.predict()[:5], rtol=1e-6)
    assert list(best.fittedvalues) == ["a", "b", "c"]
    best.save(tmp_path / "best.json")
    assert flat(load(tmp_path / "best.json").summary()) == flat(best.summary())


def test_clustered_errors(make_search):
    best = make_search().fit().best(size=2, cov_type="cluster", cov_kwds={"groups": FRAME["site"]})
    fit = mnlogit(["x1", "x2"])
    sums = pd.DataFrame(fit.model.score_obs(fit.params.ravel(order="F"))).groupby(FRAME["site"]).sum().to_numpy()
    changes = sums @ fit.cov_params()
    assert_allclose(best.bse, np.sqrt(np.sum(changes**2, axis=0) * 40 / 39), rtol=1e-5)


def errors_of_chances(fit, rows):
    """Use the delta method, with the exact derivatives of the softmax."""
    chances = fit.predict(rows)
    slopes = chances[:, :, None] * (np.eye(3)[:, 1:] - chances[:, None, 1:])
    gradients = np.einsum("roe,rk->roek", slopes, rows).reshape(chances.size, -1)
    return np.sqrt(np.sum((gradients @ fit.cov_params()) * gradients, axis=1))


def test_predictions_have_intervals_for_each_outcome(make_search):
    frame = make_search().fit().best(size=2).get_prediction(FRAME.head()).summary_frame()
    assert frame.index[:4].tolist() == [(0, "a"), (0, "b"), (0, "c"), (1, "a")]
    assert_allclose(frame["mean_se"], errors_of_chances(mnlogit(["x1", "x2"]), exog(["x1", "x2"])[:5]), rtol=1e-4)
    assert frame["mean_ci_lower"].min() > 0 and frame["mean_ci_upper"].max() < 1


def test_the_average(make_search):
    average = make_search().average("aic")
    fits = [mnlogit(terms) for terms in MODELS]
    weights = special.softmax([-fit.aic / 2 for fit in fits])
    assert average.importance["x2"] == pytest.approx(weights @ ["x2" in terms for terms in MODELS])
    slopes = [fit.params[1, 1] if "x1" in terms else 0.0 for fit, terms in zip(fits, MODELS, strict=True)]
    assert average.params["c: x1"] == pytest.approx(weights @ slopes)

    chances = np.array([fit.predict()[:5].ravel() for fit in fits])
    errors = np.array([errors_of_chances(fit, exog(terms)[:5]) for fit, terms in zip(fits, MODELS, strict=True)])
    prediction = average.get_prediction(FRAME.head())
    assert_allclose(prediction.predicted_mean, weights @ chances, rtol=1e-6)
    assert_allclose(prediction.se_mean**2, weights @ (errors**2 + (chances - weights @ chances) ** 2), rtol=1e-4)
    assert "c: x1" in flat(average.summary())


@pytest.mark.parametrize("fit", [lambda search: search.fit().best(size=2), lambda search: search.average()])
def test_an_effect_plot_has_a_curve_for_each_outcome(make_search, fit):
    model = fit(make_search())
    (ax,) = plot_effects(model, "x1", at={"x2": 0.0}).axes
    curves = [line for line in ax.lines if len(line.get_xdata()) > 100]
    assert len(curves) == 3
    assert_allclose(sum(line.get_ydata() for line in curves), 1)


def test_the_checks_after_selection(make_search):
    search = make_search()
    validated = search.cross_validate("bic", cv=KFold(3))
    deviance = 0.0
    for terms, (training, held_out) in zip(validated.folds["terms"], KFold(3).split(FRAME), strict=True):
        chances = mnlogit(terms, FRAME.iloc[training]).predict(exog(terms)[held_out])
        deviance -= 2 * np.log(chances[np.arange(80), FRAME["y"].iloc[held_out]]).sum()
        assert_allclose(validated.predictions.iloc[held_out], chances, rtol=1e-6)
    assert validated.error == pytest.approx(deviance / 240)

    stability = search.bootstrap("bic", draws=3, seed=0).stability
    assert_allclose(stability["full"], mnlogit(TERMS).params.T.ravel(), rtol=1e-6)
    assert_allclose(stability["full_std_error"], mnlogit(TERMS).bse.T.ravel(), rtol=1e-5)
    assert "c: x1" in flat(search.split("bic", seed=0).summary())


def test_groups_that_do_not_matter_leave_the_counts_and_the_errors_about_as_they_are(make_search):
    search = make_search(groups="site")
    models = search.all_subsets().models
    assert_allclose(models["effective_df"], 2 * (models["size"] + 1), rtol=0.3)
    assert search.fit(criterion="aic").models["terms"][0] == models["terms"][models["aic"].idxmin()]
    best = search.fit().best(size=2)
    assert best.cov_type == "CR2"
    assert_allclose(best.bse, mnlogit(["x1", "x2"]).bse.T.ravel(), rtol=0.3)


def test_the_record_does_not_grow_with_the_rows():
    def size_of_record(n):
        search = SubsetSearch.from_formula("y ~ x1 + f", make_frame(n), loss="poisson")
        return len(pickle.dumps(search.fit().best(size=3).record))

    assert size_of_record(5000) < 1.1 * size_of_record(500)


def test_a_comparison_has_a_column_for_each_equation(make_search):
    table = compare([make_search().fit().best(size=5)], exponentiate=True)
    assert_allclose(table.params, np.exp(mnlogit(TERMS).params), rtol=1e-6)
