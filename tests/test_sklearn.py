import numpy as np
import pytest
import sklearn
import statsmodels.formula.api as smf
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from regsubsets.sklearn import BestSubsetClassifier, BestSubsetRegressor
from tests.helpers import glm_frame, random_frame


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"size": 1, "loss": "lad", "method": "forward"},
        {"loss": "quantile", "q": 0.6, "max_size": 1},
        {"loss": "poisson", "max_size": 2},
    ],
)
def test_estimator_checks(options, kernels):
    outcomes = check_estimator(BestSubsetRegressor(**options), on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 50


def test_it_equals_statsmodels_on_the_chosen_features(hald):
    X = hald.drop(columns="y")
    model, expected = BestSubsetRegressor().fit(X, hald["y"]), smf.ols("y ~ x1 + x2", hald).fit()
    assert list(model.get_feature_names_out()) == ["x1", "x2"]
    np.testing.assert_allclose([model.intercept_, *model.coef_], [*expected.params, 0, 0])
    np.testing.assert_allclose(model.predict(X), expected.fittedvalues)


def test_pipeline_and_grid_search():
    frame = random_frame(0, n=120, p=8, active=3, sigma=0.5)
    pipeline = make_pipeline(StandardScaler(), BestSubsetRegressor(), Ridge())
    grid = GridSearchCV(pipeline, {"bestsubsetregressor__size": [1, 2, 3]}).fit(frame.drop(columns="y"), frame["y"])
    assert grid.best_estimator_[1].get_support(indices=True).tolist() == [0, 1, 2]


def test_weights_and_a_boolean_response():
    frame = random_frame(0, n=80).assign(w=np.linspace(0.5, 2, 80))
    X, y = frame.drop(columns=["y", "w"]), frame["y"] > 0
    model = BestSubsetRegressor(size=2).fit(X, y, sample_weight=frame["w"])
    expected = smf.wls("I(1.0 * (y > 0)) ~ x1 + x2", frame, weights=frame["w"]).fit()
    np.testing.assert_allclose(model.predict(X), expected.fittedvalues)


def test_constraints_by_name_or_position(hald):
    X, y = hald.drop(columns="y"), hald["y"]
    expected = smf.ols("y ~ x1 + x3 + x4", hald).fit().params
    for data, options in [
        (X, {"force_in": "x3", "together": [("x4", "x1")], "exclusive": [("x2", "x3")]}),
        (X.to_numpy(), {"requires": {0: 2, 2: [3]}, "force_in": [0], "max_correlation": 0.9}),
    ]:
        np.testing.assert_allclose(BestSubsetRegressor(**options).fit(data, y).coef_[[0, 2, 3]], expected[1:])
    with pytest.raises(ValueError, match="position in force_in"):
        BestSubsetRegressor(force_in=4).fit(X, y)


@pytest.mark.filterwarnings("ignore:No features were selected", "ignore:.*separated")
def test_the_classifier_passes_the_estimator_checks():
    faulty = {"check_sample_weight_equivalence_on_dense_data": "in 1.6, it gives its two fits different labels"}
    expected = faulty if sklearn.__version__.startswith("1.6.") else None
    outcomes = check_estimator(BestSubsetClassifier(max_size=2), on_skip=None, expected_failed_checks=expected)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 50


def test_the_classifier_and_counts_equal_statsmodels():
    frame = glm_frame(0, "logistic", 300, 5, 1.0)
    X, expected = frame.drop(columns="y"), smf.logit("y ~ x1 + x2", frame).fit(disp=False)
    model = BestSubsetClassifier().fit(X, np.where(frame["y"], "yes", "no"))
    assert list(model.get_feature_names_out()) == ["x1", "x2"]
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], expected.predict(), rtol=1e-6)
    assert list(model.predict(X)) == list(np.where(expected.predict() > 0.5, "yes", "no"))
    counts = glm_frame(0, "poisson", 300, 5, 1.0)
    expected = smf.poisson("y ~ x1 + x2", counts).fit(disp=False).predict()
    np.testing.assert_allclose(BestSubsetRegressor(loss="poisson").fit(X, counts["y"]).predict(X), expected, rtol=1e-6)
    with pytest.warns(UserWarning, match="'x3' predicts 300 rows"):
        BestSubsetClassifier().fit(X, X["x3"] > 0)


@pytest.mark.parametrize("whole", [False, True])
def test_a_rate_with_its_exposure_as_the_weight(whole):
    rng, frame = np.random.default_rng(0), random_frame(0, n=150, p=4)
    X, hours = frame.drop(columns="y"), rng.uniform(2, 30, 150).round(0 if whole else 3)
    rates = rng.poisson(hours * np.exp(0.3 * X["x2"] - 1)) / hours
    model = BestSubsetRegressor(loss="poisson").fit(X, rates, sample_weight=hours)
    expected = PoissonRegressor(alpha=0, tol=1e-10).fit(X[["x2"]], rates, sample_weight=hours)
    np.testing.assert_allclose(model.predict(X), expected.predict(X[["x2"]]), rtol=1e-5)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("scale", [1 / 300, 1000.5])
def test_fractional_weights_are_relative(loss, scale):
    frame = glm_frame(0, loss, 300, 5)
    estimator = BestSubsetClassifier() if loss == "logistic" else BestSubsetRegressor(loss=loss)
    fitted = estimator.fit(frame.drop(columns="y"), frame["y"], sample_weight=np.full(300, scale))
    assert list(fitted.get_feature_names_out()) == ["x1", "x2"]


def test_the_advice_on_overdispersion_can_be_followed():
    frame = random_frame(0, n=100, p=8)
    X, y = frame.drop(columns="y"), np.round(np.exp(5 + frame["y"] / 2))
    assert 'dispersion="estimate"' in BestSubsetRegressor(loss="poisson").fit(X, y).notes_[0]
    assert BestSubsetRegressor(loss="poisson", dispersion="estimate").fit(X, y).support_.sum() < 4


def test_messages_use_the_users_names():
    frame = glm_frame(0, "logistic", 80, 3)
    X = frame.drop(columns="y").set_axis(["% fat", "Intercept", "y"], axis=1)
    with pytest.warns(UserWarning, match="'% fat' predicts 80 rows"):
        BestSubsetClassifier().fit(X, X["% fat"] > 0)
    with pytest.raises(ValueError, match=r"^y is negative"):
        BestSubsetRegressor(loss="poisson").fit(X, frame["x1"])
    with pytest.raises(ValueError, match="sample_weight are negative"):
        BestSubsetRegressor().fit(X, frame["y"], sample_weight=frame["x1"])


def test_a_time_limit():
    frame = glm_frame(0, "logistic", 150, 70)
    with pytest.warns(UserWarning, match="not proven best|separated"):
        model = BestSubsetClassifier("aic", time_limit=0.1).fit(frame.drop(columns="y"), frame["y"])
    assert not model.optimal_
    assert model.support_.any()


def test_a_level_that_the_training_samples_lack_is_not_predicted():
    """The second dummy is forced in, and is 0 in every training sample. The others are predicted by their means."""
    X = np.column_stack([np.arange(8) % 2, np.zeros(8)])
    y = np.array([0, 1, 0, 1, 0, 1, 1, 0])
    new = [[0, 0], [1, 0], [0, 1]]
    regressor = BestSubsetRegressor(force_in=[0, 1]).fit(X, y)
    np.testing.assert_allclose(regressor.predict(new), [0.25, 0.75, np.nan])
    classifier = BestSubsetClassifier(force_in=[0, 1]).fit(X, y)
    np.testing.assert_allclose(classifier.predict_proba(new)[:, 1], [0.25, 0.75, np.nan])
    with pytest.raises(ValueError, match="cannot estimate"):
        classifier.predict(new)
