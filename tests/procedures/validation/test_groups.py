"""The checks deal out whole groups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import regsubsets
from regsubsets import InputError, SubsetSearch
from tests.sampling.by_definition import effective_df_of, working_fit

RNG = np.random.default_rng(0)
CODES = RNG.permutation(np.repeat(np.arange(16), np.arange(16) % 4 + 4))
N = len(CODES)
DATA = pd.DataFrame(RNG.standard_normal((N, 2)), columns=["x1", "x2"]).assign(g=[f"s{code:02}" for code in CODES])
DATA["y"] = DATA["x1"] + 0.25 * DATA["x2"] + RNG.standard_normal(16)[CODES] + RNG.standard_normal(N)
DATA = DATA.assign(event=DATA["y"] > 0, count=RNG.poisson(np.exp(DATA["y"] / 2)), time=np.exp(-DATA["y"]))
RESPONSES = {
    "ols": "y",
    "mixed": "y",
    "lad": "y",
    "logistic": "event",
    "poisson": "count",
    "gamma": "time",
    "cox": "Surv(time, count > 0)",
}


def search(loss="ols", data=DATA, **options):
    return SubsetSearch.from_formula(f"{RESPONSES[loss]} ~ x1 + x2", data, loss=loss, groups="g", **options)


def text_of(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("loss", RESPONSES)
def test_every_check_under_every_loss(loss):
    seen = []

    def rule(part):
        seen.append(part._design)
        return part.fit().best(size=1)

    grouped = search(loss)
    split = grouped.split(rule, seed=1)
    assert not set(DATA["g"][split.selection_rows]) & set(DATA["g"][split.inference_rows])
    assert list(split.inference.index.drop("Intercept", errors="ignore")) == list(split.terms)
    assert ("clustered by g (8 groups)" in text_of(split)) == (loss != "mixed")
    assert "Grouped by: g" in text_of(split)
    assert "Groups: 16" in text_of(split)
    rows = split.inference.index
    np.testing.assert_allclose(split.best().bse[rows], split.inference["std_error"])
    np.testing.assert_allclose(split.best().pvalues[rows], split.inference["pvalue"])

    assert "keep each group whole" in text_of(grouped.cross_validate(rule, cv=2, seed=1))
    assert "drawn twice" in text_of(grouped.bootstrap(rule, draws=2, seed=1))
    assert len(seen[-1].response.groups.labels) == 16 > DATA["g"][seen[-1].rows].nunique()
    for design in seen:
        for _, rows in pd.Series(design.rows).groupby(design.response.groups.codes):
            assert sorted(rows) == np.flatnonzero(CODES[rows.iloc[0]] == CODES).tolist()


def test_a_split_gives_statsmodels_clustered_t_tests_on_request():
    split = search(force_in=["x1", "x2"]).split("bic", seed=2)
    held_out = DATA.loc[split.inference_rows]
    keywords = {"groups": pd.factorize(held_out["g"])[0]}
    expected = smf.ols("y ~ x1 + x2", held_out).fit(cov_type="cluster", cov_kwds=keywords, use_t=True)
    np.testing.assert_allclose(split.best(cov_type="cluster").pvalues, expected.pvalues)
    np.testing.assert_allclose(split.best(cov_type="cluster").conf_int(), expected.conf_int())
    assert "assume independent rows" in text_of(split.best(cov_type="nonrobust"))
    assert "independent" not in text_of(split.best(cov_type="cluster"))

    cox = search("cox").split("aic", seed=2).best(cov_type="cluster")
    np.testing.assert_allclose(cox.pvalues, 2 * stats.t.sf(cox.tvalues.abs(), 7))


@pytest.mark.parametrize("loss", [loss for loss in RESPONSES if loss != "mixed"])
def test_clusters_need_no_keywords(loss):
    results = search(loss, DATA.assign(x1=DATA["x1"].where(DATA.index > 2))).fit()
    expected = results.best(size=2, cov_type="cluster", cov_kwds={"groups": DATA["g"]})
    np.testing.assert_allclose(results.best(size=2, cov_type="cluster").bse, expected.bse)


def test_rare_events_are_shared_out_and_each_group_has_the_same_chance():
    event = np.isin(CODES, [1, 6, 7, 12]) & ~DATA["g"].duplicated()
    observations = search("logistic", DATA.assign(event=event))._design.response.observations
    rng = np.random.default_rng(0)
    times_drawn = np.zeros(N)
    for _ in range(300):
        assert [event[held_out.rows].sum() for _, held_out in observations.folds(4, rng)] == [1, 1, 1, 1]
        assert event[observations.split(8, rng)[0].rows].sum() == 2
        drawn, _ = observations.split(5, rng)
        assert len(set(CODES[drawn.rows])) == 5
        times_drawn[drawn.rows] += 1
    np.testing.assert_allclose(times_drawn / 300, 5 / 16, atol=0.1)


def test_counted_rows_keep_their_counts():
    split = search("poisson", weights=np.arange(N) % 3 + 1).split("aic", seed=1)
    assert len(split.selection_rows) + len(split.inference_rows) == N


def test_influence_is_that_of_leaving_out_each_group(tmp_path):
    results = search().influence("bic")
    formulas = {(): "y ~ 1", ("x1",): "y ~ x1", ("x2",): "y ~ x2", ("x1", "x2"): "y ~ x1 + x2"}
    for label in ("s00", "s05", *results.rows.index[:2]):
        rest = DATA[DATA["g"] != label]
        fits = {terms: smf.ols(formula, rest).fit() for terms, formula in formulas.items()}
        effective_df = effective_df_of(working_fit("ols", fits["x1", "x2"].model.exog, rest["y"]), rest["g"])
        bics = {terms: -2 * fit.llf + np.log(len(rest)) * effective_df(fit.model.exog) for terms, fit in fits.items()}
        assert results.diagnostics["changes"][label] == (min(bics, key=bics.get) != results.terms)
    distances = smf.ols(formulas[results.terms], DATA).fit().get_influence().cooks_distance[0]
    np.testing.assert_allclose(results.diagnostics["cooks_distance"], pd.Series(distances).groupby(DATA["g"]).max())
    assert "Whole groups are left out" in text_of(results)
    results.save(tmp_path / "influence.json")
    assert text_of(regsubsets.load(tmp_path / "influence.json")) == text_of(results)


def test_folds_of_the_users_own():
    def best_single(part):
        return part.fit().best(size=1)

    expected = SubsetSearch.from_formula("y ~ x1 + x2", DATA).cross_validate(best_single, cv=DATA["g"])
    assert search().cross_validate(best_single, cv=16).error == pytest.approx(expected.error)
    assert "The folds cut" in text_of(search().cross_validate("bic", cv=np.arange(N) % 2))
    with pytest.raises(InputError, match="Pass cv=16"):
        search().cross_validate("bic", cv=20)


@pytest.mark.filterwarnings("error")
def test_splitters_get_the_groups():
    splitters = pytest.importorskip("sklearn.model_selection")
    assert "each group whole" in text_of(search().cross_validate("bic", cv=splitters.GroupKFold(2)))
    assert "The folds cut" in text_of(search().cross_validate("bic", cv=splitters.KFold(2)))
    assert "The folds cut" in text_of(search().cross_validate("bic", cv=splitters.GroupKFold(2), groups=range(N)))


def test_a_mixed_model_does_not_assume_independent_rows():
    assert "independent" not in text_of(search("mixed").fit()) + text_of(search("mixed").stepwise())
