import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regsubsets import LAD, InputError, LADResults, SubsetSearch
from regsubsets.losses import loss_of
from regsubsets.losses.quantile import loss as quantile_loss
from tests.helpers import brute_force, columns_of, examples, flat, random_frame, sae, seeds, with_factor, xs


def lad(frame, formula="y ~ .", **options):
    return SubsetSearch.from_formula(formula, frame, loss="lad", **options)


def record_solves(monkeypatch):
    """Give a list that gains the number of columns of each model that is solved exactly."""
    solved = []
    solve = quantile_loss.solve

    def recording_solve(regression, solver):
        solved.append(regression.X.shape[1])
        return solve(regression, solver)

    monkeypatch.setattr(quantile_loss, "solve", recording_solve)
    return solved


def test_the_chosen_model_is_solved_as_a_linear_program(hald, monkeypatch):
    results = lad(hald).fit(criterion="bic", progress=False)
    solved = record_solves(monkeypatch)
    best = results.best()
    assert solved == [len(best.params)]
    assert np.abs(best.resid).sum() == pytest.approx(results.models["sae"][0], rel=1e-12)


def test_ild_best_subsets(ild):
    results = lad(ild).fit(progress=False)
    models = results.models.set_index("size").loc[[1, 2, 3, 4, 6]]
    assert list(results.models.columns) == ["size", "rank", "terms", "sae", "tau", "rsquared", "aic", "bic"]
    assert models["terms"].tolist() == [xs(13), xs(2, 13), xs(4, 8, 13), xs(2, 4, 8, 13), xs(1, 2, 4, 8, 10, 13)]
    np.testing.assert_allclose(models["sae"], [300, 251.26316, 212.01335, 182.92013, 165.46998], atol=1e-5)
    assert results.optimal
    assert isinstance(results.best(), LADResults)
    assert results.best(size=6).rsquared == pytest.approx(0.7718, abs=5e-5)


@pytest.mark.parametrize("direction", ["forward", "both"])
def test_ild_forward(ild, direction):
    results = lad(ild).stepwise(direction)
    assert results.steps["term"].tolist() == ["x13", "x2"]
    np.testing.assert_allclose(results.steps["statistic"], [15.924, 7.508], atol=5e-4)
    assert "not unique" in " ".join(results.notes)


@pytest.mark.usefixtures("way")
def test_ild_backward(ild):
    results = lad(ild).stepwise("backward")
    assert tuple(results.steps["term"]) == xs(13, 3, 4, 6, 1, 14, 2, 10)
    assert results.steps["sae"].iloc[-1] == pytest.approx(184.25799)
    assert (results.declined["term"][0], round(results.declined["statistic"][0], 3)) == ("x9", 7.151)


def test_a_model_of_a_large_design_is_solved_once(monkeypatch):
    # This is room for the residuals of all 8 models, but for only two copies of the columns.
    monkeypatch.setattr(quantile_loss, "_REMEMBERED_NUMBERS", 9_000)
    monkeypatch.setattr(quantile_loss, "_MANY_NUMBERS", 1000)
    solved = record_solves(monkeypatch)
    lad(random_frame(0, n=1000, p=3)).all_subsets()
    assert sorted(solved) == [1, 2, 2, 2, 3, 3, 3, 4]


@pytest.mark.usefixtures("way")
@pytest.mark.parametrize(("n", "digits"), [(60, 0), (60, 8), (1500, 0)])
def test_simplex_steps_end_where_the_linear_program_does(n, digits, monkeypatch):
    """``LAD`` gives its model to HiGHS. Rounding makes many optima not unique, and 1,500 rows are merged."""
    frame = random_frame(3, n=n, p=3).round(digits)
    solved = record_solves(monkeypatch)
    search = lad(frame)
    every = search.all_subsets().models.query("size > 0")
    coefficients = loss_of(search._design).coefficients((0, 1))
    assert not solved

    for terms, loss, tau in zip(every["terms"], every["sae"], every["tau"], strict=True):
        by_program = LAD(frame["y"], frame[list(terms)]).fit()
        np.testing.assert_allclose([loss, tau], [by_program.sae, by_program.tau], rtol=1e-9)
    by_program = LAD(frame["y"], frame[["x1", "x2"]]).fit()
    np.testing.assert_allclose(coefficients, by_program.params, atol=1e-9)
    assert len(solved) == 8


def test_simplex_steps_find_every_row_of_a_fit_that_most_rows_lie_on():
    """The weights are so unequal that some rows give the fit with too few digits."""
    rng = np.random.default_rng(192)
    frame = pd.DataFrame(1.0 * (rng.random((500, 4)) < 0.5), columns=list("abcd"))
    is_on_fit = rng.random(500) < 0.8
    frame["y"] = 2 * frame["a"] - frame["b"] + np.where(is_on_fit, 0.0, rng.normal(size=500))
    loss = loss_of(lad(frame, weights=np.exp(3 * rng.normal(size=500)))._design)
    np.testing.assert_array_equal(loss.residuals((0, 1, 2, 3)) == 0, is_on_fit)


@examples(8)
@given(seeds, st.sampled_from(["plain", "factor", "duplicate", "wide"]), st.booleans())
def test_it_matches_brute_force(seed, kind, weighted):
    frame = (
        with_factor(seed, 19)
        if kind == "factor"
        else random_frame(seed, n=6 if kind == "wide" else 19, p=6 if kind == "wide" else 5)
    )
    if kind == "duplicate":
        frame["x5"] = 2 * frame["x1"]
    weights, blocks = np.linspace(1, 2, len(frame)) if weighted else None, columns_of(frame)
    if kind == "factor":
        blocks |= {"g": pd.get_dummies(frame["g"], dtype=float).to_numpy()[:, 1:], "x1:x2": frame["x1"] * frame["x2"]}
    expected = brute_force(
        blocks,
        frame["y"],
        sae,
        lambda terms: "x3" in terms and ("x1:x2" not in terms or {"x1", "x2"} <= set(terms)),
        weights=weights,
    )
    search = lad(frame, "y ~ . + x1:x2" if kind == "factor" else "y ~ .", weights=weights, force_in="x3")
    wanted = [value for size in sorted(expected) for value, _ in expected[size][:2]]
    np.testing.assert_allclose(search.fit(nbest=2).models["sae"], wanted, atol=1e-7)
    every = search.all_subsets().models
    assert search.fit(criterion="bic").models["bic"][0] == pytest.approx(every["bic"].min())


def test_the_backward_step_waits_for_three_terms():
    rng = np.random.default_rng(0)
    frame = random_frame(0, n=41, p=2, active=1, sigma=0.3).assign(x2=rng.standard_normal(41))
    assert lad(frame).stepwise(start=["x1", "x2"], alpha_enter=1e-3, alpha_remove=1e-3).terms == xs(1, 2)
    assert lad(frame).stepwise("backward", alpha_remove=1e-3).terms == xs(1)


def test_an_undefined_tau_enters_no_term_silently():
    frame = random_frame(0, n=20, p=3).assign(y=lambda f: 2 * f["x1"])
    with pytest.warns(UserWarning, match="tau is undefined"):
        results = lad(frame).stepwise()
    assert (results.terms, results.stop_reason) == ((), "undefined_tau")
    assert lad(frame).stepwise(criterion="bic").terms == xs(1)


def test_progress(hald, capsys):
    lad(hald).fit(progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.fit(criterion="cp"),
        lambda s: s.fit().best("rsquared_adj"),
        lambda s: s.confidence_set(2),
        lambda s: s.screen(3),
        lambda s: s.fit().press(),
    ],
)
def test_what_has_no_meaning_says_so(hald, call):
    with pytest.raises(InputError, match='no meaning with loss="lad"'):
        call(lad(hald))


def test_a_table_says_how_to_read_its_rsquared_and_errors(hald):
    results = lad(hald).fit()
    assert "can fall as terms enter" in flat(results.summary())
    assert "errors have one distribution" in flat(results.best().summary())


def test_a_response_that_is_mostly_zero_gives_the_models_of_brute_force():
    frame = random_frame(0, 60, 5)
    frame["y"] = (frame["y"] - frame["y"].quantile(0.7)).clip(lower=0)
    expected = brute_force(columns_of(frame), frame["y"], sae)
    for row in SubsetSearch.from_formula("y ~ .", frame, loss="lad").fit().models.itertuples():
        assert row.sae == pytest.approx(expected[row.size][0][0], rel=1e-8)
