"""What each kind of weights means, in every method and under every loss."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch, compare
from tests.helpers import flat, public, r_cases
from tests.sampling.by_definition import CLINICS, RESPONSES, full_model, search_of

LONG = CLINICS.loc[CLINICS.index.repeat(CLINICS["k"])].reset_index(drop=True)
IN_R = ["Intercept", "x", "z", "arm[T.b]", "arm[T.c]"]


def chosen_model(search):
    best = search.fit().best("aic")
    measures = pd.Series([getattr(best, name, np.nan) for name in ("llf", "aic", "bic")])
    tests = [best.params, best.bse, best.pvalues, best.conf_int()]
    comparison = compare([best])
    return [*map(pd.DataFrame, tests), measures, comparison.summary().as_text()]


def average(search):
    averaged = search.average()
    prediction = averaged.get_prediction(CLINICS[:3]).summary_frame()
    return [averaged.models, averaged.importance, averaged.conf_int(), prediction]


def bootstrap(search):
    results = search.bootstrap("aic", draws=3, seed=1)
    return [results.models, results.params, results.stability]


#: Each gives some tables, or texts, of one method.
CERTAIN_METHODS = [
    lambda search: [search.all_subsets().models, search.fit(criterion="ebic", nbest=3).models],
    lambda search: [search.fit().adequacy().models],
    lambda search: [search.stepwise().steps, search.stepwise("backward", criterion="aicc").steps],
    chosen_model,
    average,
]
RANDOM_METHODS = [
    lambda search: [search.split("aic", seed=1).inference],
    lambda search: [pd.Series(search.cross_validate("aic", cv=2, seed=1).error)],
    bootstrap,
]


def assert_same_answers(first, second, methods):
    for method in methods:
        for one, other in zip(method(first), method(second), strict=True):
            if isinstance(one, str):
                assert one == other
            else:
                pd.testing.assert_frame_equal(pd.DataFrame(one), pd.DataFrame(other), rtol=1e-5)


@pytest.mark.parametrize("loss", RESPONSES)
def test_sampling_weights_have_no_scale(loss):
    small, large = (search_of(loss, weights=CLINICS["w"] * scale, weight_type="sampling") for scale in (1e-4, 3e5))
    assert_same_answers(small, large, CERTAIN_METHODS + RANDOM_METHODS)


@pytest.mark.parametrize("loss", RESPONSES)
def test_frequency_weights_give_the_long_table(loss):
    counted = search_of(loss, weights="k", weight_type="frequency")
    assert counted.nobs == counted.fit().nobs == len(LONG)
    assert_same_answers(counted, search_of(loss, LONG), CERTAIN_METHODS)


@pytest.mark.parametrize(
    "loss", [loss if loss == "poisson" else pytest.param(loss, marks=pytest.mark.thorough) for loss in RESPONSES]
)
def test_frequency_weights_in_groups_give_the_long_table_and_its_draws(loss):
    counted = search_of(loss, weights="k", weight_type="frequency", groups="clinic")
    assert_same_answers(counted, search_of(loss, LONG, groups="clinic"), CERTAIN_METHODS + RANDOM_METHODS)


def test_frequency_weights_give_the_long_table_of_a_mixed_model():
    counted = SubsetSearch.from_formula("y ~ x + z + (1 | clinic)", CLINICS, weights="k", weight_type="frequency")
    assert_same_answers(counted, SubsetSearch.from_formula("y ~ x + z + (1 | clinic)", LONG), CERTAIN_METHODS)


def test_frequency_weights_give_the_long_table_in_the_methods_of_least_squares():
    methods = [
        lambda search: [search.fit().press().models, search.fit().inference("aic").pvalues],
        lambda search: [search.confidence_set(1).models, search.screen(3).models],
    ]
    assert_same_answers(search_of("ols", weights="k", weight_type="frequency"), search_of("ols", LONG), methods)


@pytest.mark.parametrize(
    ("loss", "of_whole_numbers", "of_others"),
    [
        *((loss, "precision", "precision") for loss in ("ols", "lad", "quantile", "gamma")),
        *((loss, "frequency", "sampling") for loss in ("logistic", "poisson", "negative_binomial", "cox")),
    ],
)
def test_the_head_of_a_summary_names_the_default_kind(loss, of_whole_numbers, of_others):
    for weights, kind in (("k", of_whole_numbers), ("w", of_others)):
        assert f"Weights: {kind}" in flat(search_of(loss, terms="x", weights=weights).fit().summary())


@pytest.mark.parametrize("weights", ["k", "w"])
def test_gamma_weights_are_precisions_as_in_r(weights):
    search = search_of("gamma", weights=weights)
    best = full_model(search)
    expected = r_cases("sampling")["gamma"][weights]
    assert_allclose(best.params[IN_R], expected["params"], atol=1e-6)
    assert_allclose(best.bse[IN_R], expected["bse"], rtol=1e-6)

    # Each row's shape is its precision times that of a row of weight 1, which is the rows over the deviance.
    shapes = CLINICS[weights] * len(CLINICS) / expected["deviance"]
    llf = stats.gamma.logpdf(CLINICS["cost"], shapes, scale=best.fittedvalues / shapes).sum()
    assert_allclose([best.llf, search.fit().models["llf"].iloc[-1]], llf)


@pytest.mark.parametrize("loss", ["ols", "gamma"])
def test_the_scale_of_precisions_changes_no_choice_and_no_test(loss):
    small, large = (search_of(loss, weights=CLINICS["w"] * scale) for scale in (1e-3, 1e3))
    assert_allclose(small.average().importance, large.average().importance, rtol=1e-6)
    assert_allclose(full_model(small).pvalues, full_model(large).pvalues, rtol=1e-6)


@pytest.mark.parametrize(
    ("weights", "weight_type", "message"),
    [
        ("w", "frequency", "not all whole numbers"),
        (CLINICS["k"] * 1e15, "frequency", "too many to count"),
        ("w", "survey", "weight_type"),
        (None, "sampling", "weights="),
    ],
)
def test_weights_that_are_not_of_their_kind(weights, weight_type, message):
    with pytest.raises(InputError, match=message):
        search_of("poisson", weights=weights, weight_type=weight_type)


# Whole numbers that are in doubt


@pytest.mark.parametrize(
    ("package", "name", "formula", "counts"),
    [
        ("datasets", "UCBAdmissions", "Admit ~ Gender * Dept", "Freq"),
        ("datasets", "Titanic", "Survived ~ Class + Sex + Age", "Freq"),
        ("datasets", "HairEyeColor", "Sex ~ Hair + Eye", "Freq"),
        ("MASS", "housing", "Cont ~ Sat + Infl + Type", "Freq"),
        ("MASS", "minn38", "sex ~ hs + phs + fol", "f"),
        ("MASS", "minn38", "sex ~ phs", "f"),
        ("MASS", "minn38", "sex ~ hs", "f"),
    ],
)
def test_a_real_table_of_counts_is_not_in_doubt(package, name, formula, counts):
    table = public(package, name)
    assert SubsetSearch.from_formula(formula, table, loss="logistic", weights=counts).nobs == table[counts].sum()


@pytest.fixture(scope="module")
def health_survey():
    """Some rows of the National Health Interview Survey of 2009, whose weights are published as whole numbers."""
    return public("stevedata", "mm_nhis")[::30]


@pytest.mark.parametrize("terms", ["age + inc + yedu", "fml + nwhite + empl + hlth + famsize", "fml + nwhite", "fml"])
def test_the_rounded_weights_of_a_real_survey_are_in_doubt(health_survey, terms):
    with pytest.raises(InputError, match=r'weight_type="sampling".*weight_type="frequency"'):
        SubsetSearch.from_formula(f"hi ~ {terms}", health_survey, loss="logistic", weights="perweight")


def test_both_answers_to_the_question_work():
    data = CLINICS.assign(rounded=10 * CLINICS["k"])
    with pytest.raises(InputError, match="Say what they mean"):
        search_of("logistic", data, weights="rounded")

    sampled = search_of("logistic", data, weights="rounded", weight_type="sampling")
    assert_same_answers(sampled, search_of("logistic", weights=CLINICS["k"] / 7), [chosen_model])
    counted = search_of("logistic", data, weights="rounded", weight_type="frequency")
    long = data.loc[data.index.repeat(data["rounded"])]
    assert_same_answers(counted, search_of("logistic", long), [chosen_model])
