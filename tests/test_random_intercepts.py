"""A formula with random intercepts goes through every method, and each refusal has a cure that works."""

import pickle
import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from tests.helpers import public, random_frame

TICKS = public("lme4", "grouseticks")
HERDS = public("lme4", "cbpp").assign(row=np.arange(56), wave=np.sin(np.arange(56)))
OATS = public("nlme", "Oats").rename(columns={"yield": "crop"})

CASES = {
    "nested counts": ("TICKS ~ C(YEAR) + cHEIGHT + (1 | LOCATION/BROOD)", TICKS.head(120), "negative_binomial"),
    "trials": ("cbind(incidence, size - incidence) ~ period + wave + (1 | herd) + (1 | row)", HERDS, "logistic"),
    "crossed rates": ("incidence ~ wave + size + offset(log(size)) + (1 | herd) + (1 | period)", HERDS, "poisson"),
    "split plots": ("crop ~ nitro + Variety + (1 | factor(Block)/factor(Variety))", OATS, "ols"),
    "combinations": ("crop ~ nitro + Variety + (1 | Block:Variety)", OATS, "ols"),
}


def refusal(formula, data, **options):
    with pytest.raises(InputError) as caught:
        SubsetSearch.from_formula(formula, data, **options)
    return str(caught.value)


@pytest.mark.parametrize(("formula", "data", "loss"), CASES.values(), ids=CASES)
def test_every_method_agrees_and_can_be_kept(formula, data, loss, tmp_path):
    search = SubsetSearch.from_formula(formula, data, loss=loss)
    every = search.all_subsets()
    least = every.models.loc[every.models["aic"].idxmin()]
    results = search.fit(nbest=2, n_jobs=2, time_limit=60)
    best = results.best("aic")
    assert best.llf == pytest.approx(least["llf"], abs=1e-5)

    averaged = search.average("aic")
    assert averaged.models["terms"].iloc[0] == least["terms"]
    checks = [
        search.cross_validate("aic", cv=3, seed=0),
        search.bootstrap("aic", draws=3, seed=0),
        search.influence("aic"),
    ]
    assert [check.terms for check in checks] == [least["terms"]] * 3
    assert plot_effects(averaged).axes

    table = compare([best], exponentiate=loss != "ols")
    for kept in (results, averaged, search.stepwise(), search.split("aic", seed=0), table, *checks):
        kept.save(tmp_path / "kept.json")
        for copy in (load(tmp_path / "kept.json"), pickle.loads(pickle.dumps(kept))):
            assert str(copy.summary()) == str(kept.summary())
    assert SubsetSearch.from_formula(formula, data, loss=results.loss).fit().best("aic").llf == pytest.approx(best.llf)


def test_an_average_equals_that_of_mumin():
    """The values are those of MuMIn 1.48.11's dredge, sw and model.avg, over glmmTMB 1.1.14 with nbinom2."""
    formula = "total.fruits ~ C(nutrient) * amd + C(rack) + status + reg + (1 | popu/gen)"
    search = SubsetSearch.from_formula(formula, public("lme4", "Arabidopsis"), loss="negative_binomial")
    averaged = search.average("aicc", cov_type="nonrobust")
    assert_allclose(averaged.models["aicc"][:3], [4971.984, 4973.951, 4973.992], atol=2e-3)
    assert_allclose(averaged.importance[["amd", "reg", "status"]], [0.99724, 0.73397, 0.27483], atol=2e-4)
    shown = ["C(nutrient)[T.8]", "C(rack)[T.2]", "reg[T.SP]"]
    assert_allclose(averaged.params[shown], [1.47743, -0.98204, 0.38685], atol=2e-4)
    assert_allclose(averaged.bse[shown], [0.17513, 0.10813, 0.38975], atol=2e-4)


def test_the_rows_of_the_fit_find_their_own_groups():
    formula, data, loss = CASES["nested counts"]
    best = SubsetSearch.from_formula(formula, data, loss=loss).fit().best("aic")
    shuffled = data.sample(frac=1, random_state=0).astype({"BROOD": str})
    assert_allclose(best.predict(shuffled, groups=True), best.fittedvalues[shuffled.index])
    assert_allclose(best.predict(data.assign(LOCATION=-1), groups=True), best.predict(data))


@pytest.mark.parametrize("loss", ["ols", "poisson"])
def test_other_groups_are_dealt_out_and_change_no_fit(loss):
    formula = "TICKS ~ cHEIGHT + (1 | BROOD)"
    by_brood = SubsetSearch.from_formula(formula, TICKS, loss=loss)
    by_year = SubsetSearch.from_formula(formula, TICKS, loss=loss, groups="YEAR")
    assert by_year.influence("aic").diagnostics.index.tolist() == [95, 96, 97]
    assert_allclose(by_year.fit().best("aic").bse, by_brood.fit().best("aic").bse)


def test_the_cure_for_a_dispersion():
    """The log-likelihood is that of glmmTMB 1.1.14."""
    formula = "TICKS ~ C(YEAR) + cHEIGHT + (1 | LOCATION/BROOD)"
    message = refusal(formula, TICKS, loss="poisson", dispersion="estimate")
    assert "data.assign(row=range(len(data))), and add + (1 | row)" in message
    search = SubsetSearch.from_formula(formula + " + (1 | row)", TICKS.assign(row=range(403)), loss="poisson")
    assert search.fit().best("aic").llf == pytest.approx(-890.2713, abs=1e-3)


@pytest.mark.parametrize(
    ("left", "loss", "cause"),
    [("TICKS", "ols", "cannot be told apart"), ("I(TICKS > 0)", "logistic", "one yes or no")],
)
@pytest.mark.parametrize("effects", ["(1 | INDEX)", "(1 | BROOD/INDEX)"])
def test_an_intercept_for_each_row_needs_counts_or_trials(left, loss, cause, effects):
    assert cause in refusal(f"{left} ~ cHEIGHT + {effects}", TICKS, loss=loss)


def test_groups_that_are_a_term_too():
    search = SubsetSearch.from_formula("TICKS ~ C(YEAR) + (1 | YEAR) + (1 | BROOD)", TICKS, loss="poisson")
    results = search.fit()
    assert "C(YEAR) gives each group of (1 | YEAR) a coefficient" in " ".join(str(results.summary()).split())
    assert results.best(size=2).group_sd["YEAR"] == pytest.approx(0, abs=1e-4)


def test_no_message_names_a_loss_that_the_user_did_not_write():
    formula = "TICKS ~ cHEIGHT + (1 | LOCATION/BROOD)"
    messages = [
        refusal(formula, TICKS, loss="unknown"),
        refusal(formula, TICKS, offset="YEAR"),
        refusal(formula + " + offset(YEAR)", TICKS),
        refusal(formula + " + strata(YEAR)", TICKS, loss="poisson"),
    ]
    with pytest.raises(InputError, match='use loss="ols" with no random intercept') as caught:
        SubsetSearch.from_formula(formula, TICKS).confidence_set(1)
    assert not re.search("mixed_", " ".join([*messages, str(caught.value)]))


@pytest.mark.thorough
def test_the_memory_beside_a_wide_factor_is_a_small_multiple_of_the_design():
    rng = np.random.default_rng(0)
    data = random_frame(0, n=4000, p=5).assign(g=np.arange(4000) % 400, h=rng.integers(200, size=4000))
    search = SubsetSearch.from_formula("y ~ . + C(g) + (1 | h)", data, force_in="C(g)")
    tracemalloc.start()
    try:
        search.fit().best("bic")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20 * 4000 * 400 * 8


def test_each_check_says_that_it_cuts_crossed_groups():
    formula, data, loss = CASES["crossed rates"]
    search = SubsetSearch.from_formula(formula, data, loss=loss)
    for check in (
        search.split("aic", seed=0),
        search.cross_validate("aic", cv=3, seed=0),
        search.bootstrap("aic", draws=3, seed=0),
        search.influence("aic"),
    ):
        assert "'period' cut across those of 'herd'" in " ".join(str(check.summary()).split())
