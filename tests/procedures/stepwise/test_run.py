import itertools
from pathlib import Path

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.anova import anova_lm

from regsubsets import InputError, SubsetSearch, compare, datasets, load
from tests.helpers import flat, r_cases, r_data, random_frame, rss, seeds, with_factor, xs

from_formula = SubsetSearch.from_formula


def moves(results):
    return [f"{step.action} {step.term}" for step in results.steps.itertuples()]


def test_hald_forward(search):
    results = search.stepwise("forward")
    assert results.terms == xs(1, 4)
    np.testing.assert_allclose(results.steps["statistic"], [22.799, 108.224], atol=5e-4)
    failed = results.declined.iloc[0]
    assert (failed["term"], round(failed["statistic"], 3), round(failed["pvalue"], 4)) == ("x2", 5.026, 0.0517)
    assert results.stop_reason == "threshold"
    assert "5.0259" in results.summary(digits=4).as_text()


def test_hald_both_and_backward(search):
    both = search.stepwise(alpha_enter=0.10, alpha_remove=0.10)
    assert moves(both) == ["add x4", "add x1", "add x2", "drop x4"]
    assert list(both.best().params.index) == ["Intercept", "x1", "x2"]
    backward = search.stepwise("backward")
    assert moves(backward) == ["drop x3", "drop x4"]
    np.testing.assert_allclose(backward.steps["statistic"], [0.018, 1.863], atol=5e-4)
    assert moves(search.stepwise(f_enter=4, f_remove=3.9)) == moves(search.stepwise(f_enter=4)) == moves(both)


def test_coleman():
    steps = from_formula("y ~ .", datasets.load("coleman")).stepwise("forward", f_enter=2).steps
    assert steps["term"].tolist() == ["x3", "x4", "x1"]
    np.testing.assert_allclose(steps["statistic"], [110.230, 4.183, 2.153], atol=5e-4)


@pytest.mark.parametrize("case", r_cases("step"), ids=lambda case: f"{case['data']}-{case['direction']}-{case['loss']}")
def test_the_path_of_r_step(case):
    search = from_formula(case["formula"], r_data(case["data"]), weights=case["weights"], loss=case["loss"])
    steps = search.stepwise(case["direction"], criterion=case["criterion"], progress=False).steps
    ours = [("+" if step.action == "add" else "-", set(step.term.split(":"))) for step in steps.itertuples()]
    assert ours == [(move[0], set(move[2:].split(":"))) for move in case["moves"]]
    np.testing.assert_allclose(np.diff(steps[case["criterion"]]), case["changes"][1:], atol=1e-7)


def test_swap_and_backtrack_on_hald(search):
    swapped = search.stepwise(rules=["add", "drop", "swap"])
    assert moves(swapped) == ["add x4", "add x1", "swap x2"]
    assert swapped.steps["replaces"].iloc[-1] == "x4"
    assert moves(search.stepwise(rules=["add", "backtrack"], alpha_enter=0.1)) == [
        "add x4",
        "add x1",
        "add x2",
        "drop x4",
    ]


orders = [
    order for count in range(1, 5) for order in itertools.permutations(["add", "drop", "swap", "backtrack"], count)
]


@given(seeds, st.sampled_from(orders), st.sampled_from([(), xs(3, 4, 5)]))
def test_any_order_of_rules_ends_where_none_applies(seed, rules, start):
    frame = random_frame(seed, n=25, p=7, sigma=2)
    results = from_formula("y ~ .", frame).stepwise(rules=rules, f_enter=2.0, start=start)
    held, others = set(results.terms), set(frame.columns[1:]) - set(results.terms)

    def fit(terms):
        return rss(frame[sorted(terms)].to_numpy(), frame["y"].to_numpy())

    def f(small, large):
        return (fit(small) / fit(large) - 1) * (24 - len(large))

    if results.stop_reason == "cycle":  # backtracking may drop a term that is significant enough to return
        assert "backtrack" in rules
        return
    assert "add" not in rules or all(f(held, held | {term}) <= 2 for term in others)
    assert "drop" not in rules or all(f(held - {term}, held) > 2 for term in held)
    assert "swap" not in rules or all(fit(held - {a} | {b}) >= fit(held) for a in held for b in others)
    assert results.terms == start or results.steps["rss"].iloc[-1] == pytest.approx(fit(held))


@given(seeds)
def test_identities(seed):
    frame = random_frame(seed, n=20, p=6)
    steps = from_formula("y ~ .", frame).stepwise("forward", f_enter=0).steps
    assert ((steps["statistic"] > 1) == (np.diff(steps["rsquared_adj"], prepend=0) > 0)).all()
    first = steps["term"].iloc[0]
    residuals = frame.drop(columns=first).apply(
        lambda column: column - np.polyval(np.polyfit(frame[first], column, 1), frame[first])
    )
    partial = residuals.corr()["y"].drop("y").abs()
    rise = {term: smf.ols(f"y ~ {first} + {term}", frame).fit().rsquared for term in partial.index}
    assert steps["term"].iloc[1] == partial.idxmax() == max(rise, key=rise.get)


def test_a_weighted_factor_has_anovas_test_and_interactions_wait():
    frame = with_factor().assign(w=np.linspace(1, 3, 60))
    steps = from_formula("y ~ g * np.exp(x1) + x2", frame, weights="w").stepwise("forward", alpha_enter=0.99).steps
    fits = [
        smf.wls("y ~ " + "+".join(["1", *steps["term"][:count]]), frame, weights=frame["w"]).fit()
        for count in range(len(steps) + 1)
    ]
    tests = [anova_lm(small, large).iloc[1] for small, large in itertools.pairwise(fits)]
    np.testing.assert_allclose(steps["statistic"], [test["F"] for test in tests])
    np.testing.assert_allclose(steps["pvalue"], [test["Pr(>F)"] for test in tests])
    order = steps["term"].tolist()
    assert order.index("g:np.exp(x1)") > max(order.index("g"), order.index("np.exp(x1)"))


def test_p_values_that_underflow_still_rank():
    frame = with_factor(n=20_000)
    for strength, first in ((3.0, "g"), (5.0, "x3")):
        frame["z"] = 10 * (frame["g"] == "b") + strength * frame["x3"] + frame["x2"]
        steps = from_formula("z ~ x3 + g" if first == "g" else "z ~ g + x3", frame).stepwise().steps
        assert steps["pvalue"].iloc[0] == 0
        assert steps["term"].iloc[0] == first


@pytest.mark.parametrize("loss", ["ols", "lad"])
def test_backward_may_drop_every_term(loss):
    results = from_formula("y ~ .", random_frame(1, n=61, active=0), loss=loss).stepwise("backward", alpha_remove=1e-4)
    assert (results.terms, results.stop_reason) == ((), "exhausted")
    assert list(results.best().params.index) == ["Intercept"]
    assert "(none)" in str(results.summary())


def test_forced_terms_stay(hald):
    results = from_formula("y ~ .", hald, force_in=["x3", "x4"]).stepwise("backward", alpha_remove=1e-9)
    assert results.terms == xs(3, 4)


def test_reasons_for_stopping(search, hald):
    assert (search.stepwise(max_steps=1).stop_reason, search.stepwise(max_steps=1).terms) == ("max_steps", xs(4))
    tolerant = search.stepwise("forward", f_enter=0, tolerance=0.03)  # x3 has 1 - R² = 0.021 on the others
    assert (tolerant.stop_reason, tolerant.terms) == ("tolerance", xs(1, 2, 4))
    assert search.stepwise(criterion="aic").stop_reason == "no_improvement"
    exact = from_formula("y ~ .", hald.assign(y=hald["x1"] + 2 * hald["x3"]))
    assert (exact.stepwise().stop_reason, exact.stepwise().terms) == ("exact_fit", xs(1, 3))
    assert exact.stepwise("backward").terms == xs(1, 3)


def test_thresholds_that_would_cycle_do_not(search):
    assert search.stepwise(f_enter=0.01, alpha_remove=0.01).stop_reason == "cycle"


def test_more_columns_than_rows():
    search = from_formula("y ~ .", random_frame(0, n=30, p=200, sigma=0.1))
    assert set(search.stepwise("forward", alpha_enter=1e-4).terms) >= set(xs(1, 2))
    assert search.stepwise("forward", f_enter=0).stop_reason in ("degrees_of_freedom", "exact_fit")
    with pytest.raises(InputError, match=r"no residual degrees of freedom.*forward"):
        search.stepwise("backward")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha_enter": 0.2, "alpha_remove": 0.05}, "above alpha_remove.*cycle"),
        ({"alpha_enter": 0}, "alpha_enter"),
        ({"alpha_remove": 1.5}, "alpha_remove"),
        ({"f_enter": 2, "f_remove": 4}, "cycle"),
        ({"f_enter": 2, "alpha_enter": 0.01}, "not both"),
        ({"f_enter": 2, "criterion": "aic"}, "not both"),
        ({"direction": "forwards"}, "'forward'"),
        ({"rules": ["add", "swop"]}, "'swap'"),
        ({"rules": "add"}, "list"),
        ({"start": ["X1"]}, "'x1'"),
        ({"tolerance": 2}, "tolerance"),
    ],
)
def test_bad_options(search, options, message):
    with pytest.raises(InputError, match=message):
        search.stepwise(**options)


def test_the_model_after_each_step_and_its_change_in_rsquared(search, hald):
    results = search.stepwise(alpha_enter=0.1)
    fits = [smf.ols(f"y ~ {terms}", hald).fit() for terms in ("1", "x4", "x1 + x4", "x1 + x2 + x4", "x1 + x2")]
    for step, fit in enumerate(fits):
        assert results.best(step=step).params.to_dict() == pytest.approx(fit.params.to_dict())
    assert results.best(step=2, cov_type="HC3").bse.tolist() == pytest.approx(fits[2].HC3_se.tolist())
    assert results.steps["rsquared_change"].tolist() == pytest.approx(np.diff([fit.rsquared for fit in fits]))
    closest_drop = results.declined.set_index("action").loc["drop"]
    without_x1 = smf.ols("y ~ x2", hald).fit()
    assert closest_drop["rsquared_change"] == pytest.approx(without_x1.rsquared - fits[-1].rsquared)
    assert "0.972 0.298" in flat(results.summary())
    with pytest.raises(InputError, match="step must be a whole number from 0 to 4"):
        results.best(step=5)


def test_a_step_after_swaps_of_terms_that_enter_together(hald):
    search = from_formula("y ~ x1 + I(x2 + x3) + x3 + x4", hald, together=[("x1", "I(x2 + x3)")])
    results = search.stepwise(start=["x3", "x4"], rules=["swap", "add", "drop"], alpha_enter=0.5)
    assert len(results.steps) > 1
    refitted = [results.best(step=step).ssr for step in results.steps.index]
    assert refitted == pytest.approx(results.steps["rss"].tolist())


def test_a_saved_run_has_its_changes_but_cannot_fit_a_step(search):
    old = load(Path(__file__).parents[2] / "results/v1/stepwise.json")
    new = search.stepwise(rules=["add", "drop", "swap"])
    for name in ("steps", "declined"):
        np.testing.assert_allclose(getattr(old, name)["rsquared_change"], getattr(new, name)["rsquared_change"])
    with pytest.raises(InputError, match="needs the data"):
        old.best(step=1)


def test_a_run_without_steps_can_be_compared(search):
    assert list(compare(search.stepwise(alpha_enter=1e-9)).params) == ["Start"]
