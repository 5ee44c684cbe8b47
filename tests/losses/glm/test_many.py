"""Fitting many models at once, against statsmodels' fit of each."""

import numpy as np
import pytest
import statsmodels.api as sm

from regsubsets import SubsetSearch
from regsubsets.losses.glm import fitting
from regsubsets.losses.glm.logistic import Logistic
from regsubsets.losses.glm.poisson import Poisson
from tests.helpers import glm_frame


@pytest.mark.parametrize(("kind", "family"), [("logistic", sm.families.Binomial), ("poisson", sm.families.Poisson)])
def test_an_average_equals_that_of_statsmodels_fits(kind, family):
    frame, rng = glm_frame(0, kind, 300, 7), np.random.default_rng(0)
    frame["x2"] = 100 + frame["x1"] + 0.01 * frame["x2"]
    offset, weights = rng.normal(0, 0.2, 300), rng.uniform(0.5, 1.5, 300)
    search = SubsetSearch.from_formula(
        "y ~ .", frame, loss=kind, offset=offset, weights=weights, weight_type="precision"
    )
    averaged = search.average("aic")
    X = sm.add_constant(frame.drop(columns="y"))
    fits = [
        sm.GLM(frame["y"], X[["const", *terms]], family(), offset=offset, var_weights=weights).fit(tol=1e-13)
        for terms in averaged.models["terms"]
    ]
    np.testing.assert_allclose(averaged.models["deviance"], [fit.deviance for fit in fits], rtol=1e-11)
    params = np.array([fit.params.reindex(X.columns, fill_value=0) for fit in fits])
    errors = np.array([fit.bse.reindex(X.columns, fill_value=0) for fit in fits])
    shares = averaged.models["weight"].to_numpy()
    np.testing.assert_allclose(averaged.params, shares @ params, rtol=1e-7)
    np.testing.assert_allclose(averaged.bse**2, shares @ (errors**2 + (params - shares @ params) ** 2), rtol=1e-6)


def test_a_total_beside_its_parts_leaves_the_batches_in_use(monkeypatch):
    frame = glm_frame(0, "poisson", 200, 6)
    frame["total"] = frame["x1"] + frame["x2"]
    frame["g"] = np.resize(list("uvw"), 200)
    frame["is_v"] = 1.0 * (frame["g"] == "v")
    fitted_alone = []
    fit = fitting.newton.fit
    monkeypatch.setattr(fitting.newton, "fit", lambda *arguments: fitted_alone.append(1) or fit(*arguments))
    models = SubsetSearch.from_formula("y ~ .", frame, loss="poisson").average().models
    assert len(fitted_alone) < len(models) / 4
    for terms, deviance in models[["terms", "deviance"]].iloc[::10].itertuples(index=False):
        expected = sm.GLM.from_formula("y ~ " + " + ".join(("1", *terms)), frame, family=sm.families.Poisson()).fit()
        assert deviance == pytest.approx(expected.deviance, rel=1e-9)


def test_separated_models_have_the_deviances_of_single_fits(monkeypatch):
    frame = glm_frame(1, "logistic", 80, 7)
    frame["x3"] = (frame["y"] == 1) & (np.arange(80) < 10)
    search = SubsetSearch.from_formula("y ~ .", frame, loss="logistic")
    together = search.all_subsets().models.set_index("terms")["deviance"]
    monkeypatch.setattr(fitting, "_FEW_MODELS", 10**6)
    alone = search.all_subsets().models.set_index("terms")["deviance"]
    assert together.to_dict() == pytest.approx(alone.to_dict(), rel=1e-11)


def test_an_average_warns_of_separation():
    frame = glm_frame(1, "logistic", 80, 7)
    frame["x3"] = (frame["y"] == 1) & (np.arange(80) < 10)
    averaged = SubsetSearch.from_formula("y ~ .", frame, loss="logistic").average()
    assert "'x3' predicts" in " ".join(averaged.notes)


@pytest.mark.parametrize("family", [Logistic, Poisson])
def test_rough_derivatives_are_those_of_the_expansion(family):
    prepared = family.prepare(np.array([0, 0.25, 1.0]))
    linear = np.tile([[-30], [-2], [-0.0], [0.0], [0.5], [30]], 3)
    exact = family.expand(prepared, linear)
    rough = family.rough_derivatives(prepared, linear)
    np.testing.assert_allclose(rough.scores, exact.scores, atol=1e-15)
    np.testing.assert_allclose(rough.curvatures, exact.curvatures, atol=1e-15)


@pytest.mark.parametrize("weight", [1.0, 2.5])
def test_summed_deviances_are_those_of_the_rows(weight):
    rng = np.random.default_rng(0)
    prepared = Logistic.prepare(rng.choice([0, 0.25, 1], 2500))
    linear = rng.normal(size=(3, 2500)) * np.array([[0], [1], [500]])  # at 0, the product of all the rows overflows
    weights = np.full(2500, weight)
    deviances, _ = Logistic.expand_and_sum(prepared, linear, weights)
    np.testing.assert_allclose(deviances, Logistic.expand(prepared, linear).deviances @ weights, rtol=1e-13)
