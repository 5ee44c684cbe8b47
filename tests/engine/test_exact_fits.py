"""The search on exact fits, under two small losses whose minima are known from elsewhere."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from regsubsets import SubsetSearch
from regsubsets.design.response import Response
from regsubsets.engine.bounds.exact_fits import Fitter
from regsubsets.engine.bounds.quasi_newton import SmoothProblem, minimise
from regsubsets.engine.criteria import Deviance
from regsubsets.engine.models.space import Space
from regsubsets.losses import LOSSES
from regsubsets.losses.refitted import RefittedLoss
from regsubsets.losses.wording import Wording
from tests.helpers import flat


class LogitProblem(SmoothProblem):
    def __init__(self, design):
        self.X = design.exog(list(range(design.X.shape[1])))
        self.y = design.response.y
        self.column_of = design.parameters.column_of
        self.least = np.full(len(self.column_of), -np.inf)

    @property
    def cold_start(self):
        return np.zeros(len(self.column_of))

    def evaluate(self, params):
        linear = self.X @ params
        return 2 * np.sum(np.logaddexp(0, linear) - self.y * linear), 2 * (special.expit(linear) - self.y) @ self.X


class Logit(RefittedLoss):
    column = "deviance"
    wording = Wording(label="refitted")
    scales = 0
    likelihood = Deviance(0.0)

    @classmethod
    def read_response(cls, observed):
        return Response.read(observed)

    def make_problem(self):
        return LogitProblem(self.design)

    def errors(self, response, linear):
        return 2 * (np.logaddexp(0, linear) - response.y * linear)

    def coefficients(self, model):
        minimum = self.minimum(model)
        return minimum.params[minimum.places]


def frame_of(seed, n=150):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 6)) + rng.normal(size=(n, 1))).add_prefix("x")
    frame["g"] = rng.choice(list("abcd"), n)
    frame["h"] = frame["g"].isin(["a", "b"])
    frame["y"] = 1.0 * (rng.random(n) < special.expit(frame["x0"] - 0.5 * frame["x1"] + frame["h"]))
    frame["rare"] = 1.0 * (frame["y"].cumsum() <= 4) * frame["y"]
    return frame


@pytest.mark.filterwarnings("ignore:.*separated")
@pytest.mark.parametrize("request_", [{"nbest": 2}, {"criterion": "aic", "nbest": 3}, {"n_jobs": 2}])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x0 + x1 + x2 + x3 + x4 + x5", {}),
        ("y ~ x0 * g + x1 + x2 + x3", {"exclusive": [["x2", "x3"]]}),
        ("y ~ h + g + x0 + x1 + I(x0 - x1) + x2", {"force_in": "x2"}),
        ("y ~ rare + x0 + x1 + x2 + x3", {}),
    ],
)
def test_it_equals_the_search_by_duality(monkeypatch, formula, options, request_):
    monkeypatch.setitem(LOSSES, "refitted", Logit)
    frame = frame_of(len(formula))
    ours = SubsetSearch.from_formula(formula, frame, loss="refitted", **options).fit(**request_)
    expected = SubsetSearch.from_formula(formula, frame, loss="logistic", **options).fit(**request_)
    assert ours.optimal
    assert_allclose(ours.models["aic"], expected.models["aic"], atol=1e-6)
    assert "several maxima" in flat(ours.summary())


def test_stepwise_and_the_average(monkeypatch):
    monkeypatch.setitem(LOSSES, "refitted", Logit)
    ours, expected = (
        SubsetSearch.from_formula("y ~ x0 + x1 + x2 + g", frame_of(0), loss=loss) for loss in ("refitted", "logistic")
    )
    assert_allclose(ours.stepwise().steps["statistic"], expected.stepwise().steps["statistic"], rtol=1e-6)
    assert_allclose(ours.average().importance, expected.average().importance, rtol=1e-6)


class Wells(SmoothProblem):
    """A shape with two wells. The poorer has a bottom only in a model that has the first column."""

    column_of = np.array([-1, 0, 1])
    least = np.full(3, -np.inf)
    cold_start = np.array([1.0, 0.0, 0.0])

    def loss(self, params):
        shape, first, second = params
        return 20 + 2 * (shape**2 - 1) ** 2 + shape * (6 - 4 * np.tanh(5 * first + 0.1)) + first**2 + (second - 1) ** 2

    def evaluate(self, params):
        return self.loss(params), np.array([self.loss(params + 1e-20j * move).imag * 1e20 for move in np.eye(3)])


def test_a_smaller_model_that_fits_better_corrects_the_larger():
    problem = Wells()
    space = Space((1, 1), ((), ()))
    fitter = Fitter(problem, space, has_full_fit=True)
    local = minimise(problem, np.arange(3), np.array([1.0, 0.6, 0.0]), None, 1e-10)
    problem.cold_start = local.params
    assert fitter.finished((0, 1)).params[0] > 0

    problem.cold_start = np.array([1.0, 0.0, 0.0])
    assert fitter.finished((1,)).loss < local.loss
    starts = itertools.product([-1.0, 1.0], [-1.0, 1.0], [0.0])
    assert fitter.finished((0, 1)).loss == pytest.approx(min(optimize.minimize(problem.loss, x).fun for x in starts))
    assert fitter.n_corrections == 1


@pytest.mark.parametrize("seed", range(5))
def test_least_values_hold_as_in_nonnegative_least_squares(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 5)) + rng.normal(size=(30, 1))
    y = rng.normal(size=30)

    class Squares(SmoothProblem):
        least = np.zeros(5)
        cold_start = np.zeros(5)

        def evaluate(self, params):
            return np.sum((y - X @ params) ** 2), 2 * (X @ params - y) @ X

    found = minimise(Squares(), np.arange(5), rng.integers(2, size=5) * 1.0, None, 1e-12)
    assert_allclose(found.params, optimize.nnls(X, y)[0], atol=1e-6)
