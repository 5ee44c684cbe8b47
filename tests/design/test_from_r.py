"""What R users type is understood, or gets its cure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch
from tests.helpers import random_frame

DATA = random_frame(0, n=90, p=2).rename(columns={"x1": "age", "x2": "stage"})
DATA = DATA.assign(site=np.arange(90) // 15, old=DATA["age"] > 0, late=DATA["stage"] > 1, g=np.resize(list("abc"), 90))


def search(formula, **options):
    return SubsetSearch.from_formula(formula, DATA, **options)


@pytest.mark.parametrize(
    "term", ["(age | site)", "(1 + age | site)", "(age + 1 | site)", "(0 + age|g)", "(age || site)"]
)
def test_a_random_slope_is_refused(term):
    with pytest.raises(InputError, match=r"random slope.*Write \(1 \| "):
        search(f"y ~ age + {term}")


@pytest.mark.parametrize("right", ["age | site", "age + stage | site + g", ". | site", "old | site"])
def test_fixed_effects_after_a_bar_get_their_cure(right):
    with pytest.raises(InputError, match=r'looks like fixed effects.*force_in="C\(site\)"'):
        search(f"y ~ {right}")
    cured = search("y ~ age + C(site)", force_in="C(site)").fit().best(size=6)
    assert cured.params["age"] == pytest.approx(smf.ols("y ~ age + C(site)", DATA).fit().params["age"])


@pytest.mark.parametrize("term", ["old | late", "I((age > 0) | (stage > 1))", "C(old | late)", "old | stage.gt(1)"])
def test_a_bar_may_join_booleans(term):
    expected = smf.ols("y ~ either", DATA.assign(either=DATA["old"] | DATA["late"])).fit()
    assert search(f"y ~ {term}").fit().models["rss"][0] == pytest.approx(expected.ssr)


def test_a_bitwise_or_inside_i_and_a_bar_in_text():
    assert search("y ~ I(1 | site) + g.str.contains('a|b')").fit().models["size"].max() == 2


@pytest.mark.parametrize(
    ("term", "cure"),
    [
        ("rcs(age, 4)", "cr(age, df=4 - 1, constraints='center')"),
        ("s(age)", "cr(age, df=3, constraints='center')"),
        ("pol(age, 3)", "poly(age, 3)"),
        ("interaction(site, g)", "C(site):C(g)"),
        ("cut(age, 3)", "pd.cut(age, 3)"),
        ("pmax(age, 0)", "np.maximum(age, 0)"),
        ("lag(age)", "age.shift(1)"),
    ],
)
def test_a_function_of_r_gets_a_cure_that_works(term, cure):
    with pytest.raises(InputError) as caught:
        search(f"y ~ {term}")
    assert cure in str(caught.value)
    ours = search(f"y ~ {cure}", eval_env={"pd": pd}).fit().models["rss"].iloc[-1]
    known = {"poly(age, 3)": "age + I(age ** 2) + I(age ** 3)"}
    assert ours == pytest.approx(smf.ols(f"y ~ {known.get(cure, cure)}", DATA).fit().ssr)


@pytest.mark.parametrize(
    ("call", "error", "cure"),
    [
        (lambda: search("y ~ poly(age, 2, raw=T)"), InputError, "write True"),
        (lambda: search("y ~ scale(age, center=F)"), InputError, "write False"),
        (lambda: search("y ~ age + strat(g)"), InputError, "Write strata(g)"),
        (lambda: search("y ~ floor(age)"), InputError, "np.floor()"),
        (lambda: search("y ~ standardise(age)"), InputError, "Did you mean 'standardize'?"),
        (lambda: search("y ~ as.numeric(g)"), InputError, "astype(float)"),
        (lambda: search("y ~ cr(age, df=3) + stage", force_in="age"), InputError, "Did you mean 'cr(age, df=3)'?"),
        (lambda: search("old ~ stage", loss="binomial"), InputError, 'loss="logistic"'),
        (lambda: search("old ~ stage", family="binomial"), TypeError, 'loss="logistic"'),
        (lambda: search("site ~ age", family=sm.families.Poisson()), TypeError, 'loss="poisson"'),
        (lambda: SubsetSearch(DATA["y"], DATA[["age"]], tau=0.9), TypeError, 'loss="quantile", q='),
        (lambda: search("site ~ age", loss="poisson", chat=2), TypeError, "dispersion="),
    ],
)
def test_an_argument_of_r_gets_its_cure(call, error, cure):
    with pytest.raises(error) as caught:
        call()
    assert cure in str(caught.value)


@pytest.mark.parametrize("name", ["catg", "scored", "lsp", "frailty", "ridge", "logit", "te2x"])
def test_no_far_fetched_function_is_offered(name):
    with pytest.raises(InputError, match=r"not a known function\. A function of your own"):
        search(f"y ~ {name}(age)")


def test_a_column_may_be_named_t():
    assert SubsetSearch.from_formula("y ~ log(T)", DATA.assign(T=DATA["site"] + 1)).nobs == len(DATA)
