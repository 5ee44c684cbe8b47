"""Blocks in the user's order. The expected tests are from R's ``anova(before, after)``."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch, compare, datasets

BLOCKS = {"First": ["x1", "x2"], "Second": "x3", "Third": ["x4", "x5"]}


@pytest.fixture
def data():
    return datasets.load("coleman")


def test_least_squares(data):
    run = SubsetSearch.from_formula("y ~ .", data).enter(BLOCKS)
    steps = run.steps
    np.testing.assert_allclose(steps["statistic"], [11.30587635, 33.28428754, 3.40937877061])
    np.testing.assert_allclose(steps["pvalue"], [7.538958093e-04, 2.875049235e-05, 0.06218886037])
    assert steps[["df", "df_resid"]].to_numpy().tolist() == [[2, 17], [1, 16], [2, 14]]

    fits = [smf.ols(f"y ~ x1 + x2{more}", data).fit() for more in ("", " + x3", " + x3 + x4 + x5")]
    changes = np.diff([0, *(fit.rsquared for fit in fits)])
    np.testing.assert_allclose(steps["rsquared_change"], changes)
    np.testing.assert_allclose(compare(run).statistics.loc["rsquared_change"], changes)
    assert tuple(compare(run).params) == tuple(BLOCKS)
    of_change = compare(run).statistics.loc[["statistic_of_change", "pvalue_of_change", "df_of_change"]]
    np.testing.assert_allclose(of_change.iloc[:, 1], fits[1].compare_f_test(fits[0]))
    np.testing.assert_allclose(run.best(step=2).bse, fits[1].bse)
    assert run.blocks == tuple(BLOCKS)


@pytest.mark.parametrize("loss", ["ols", "gamma"])
def test_the_table_has_the_names_and_the_tests_of_the_blocks(data, loss):
    run = SubsetSearch.from_formula("y ~ .", data, loss=loss, force_in="x1").enter({"A": "x3", "B": ["x4", "x5"]})
    table = compare(run, standardize=True)
    assert list(table.params) == ["Start", "A", "B"]
    for name in ("statistic", "df", "pvalue"):
        np.testing.assert_allclose(table.statistics.loc[f"{name}_of_change"], [np.nan, *run.steps[name]])
    assert "Each block is tested" in table.summary().as_text()
    assert "select" not in table.summary().as_text()


def test_poisson_after_forced_terms(data):
    data["y"] = data["y"].round()
    run = SubsetSearch.from_formula("y ~ .", data, loss="poisson", force_in=["x1", "x2"]).enter([["x3", "x4"]])
    assert run.steps.loc[1, ["statistic", "pvalue"]].tolist() == pytest.approx([6.37871021896, 0.04119843085])
    assert (run.start, run.terms) == (("x1", "x2"), ("x1", "x2", "x3", "x4"))
    np.testing.assert_allclose(run.best().bse, smf.poisson("y ~ x1 + x2 + x3 + x4", data).fit(disp=0).bse, rtol=1e-5)


def test_groups_are_allowed_for(data):
    """Five copies of each row hold no more evidence than one, if the search knows them for copies."""
    copies = data.loc[data.index.repeat(5)]
    naive = SubsetSearch.from_formula("y ~ .", copies).enter(BLOCKS).steps
    grouped = SubsetSearch.from_formula("y ~ .", copies, groups=copies.index.to_numpy()).enter(BLOCKS).steps
    assert naive.loc[3, "pvalue"] < 1e-6
    assert grouped.loc[3, "pvalue"] > 0.01
    assert "df_resid" not in grouped


@pytest.mark.parametrize("loss", ["ols", "lad", "gamma", "mixed"])
def test_no_summary_speaks_of_a_selection(data, loss):
    groups = np.arange(20) % 5 if loss == "mixed" else None
    run = SubsetSearch.from_formula("y ~ .", data, loss=loss, groups=groups).enter(BLOCKS)
    for results in (run, run.best(), run.best(step=1), compare(run)):
        assert "select" not in str(results.summary()).lower()


@pytest.mark.parametrize(
    ("blocks", "options", "message"),
    [
        ("x1", {}, "must be a list"),
        ([], {}, "must be a list"),
        ({"": "x1"}, {}, "name of its own"),
        (["x1", []], {}, "'Block 2' is empty"),
        (["x9"], {}, "not a term"),
        (["x1", ["x2", "x1"]], {}, "repeats 'x1'"),
        ([["x1", "x1"]], {}, "repeats 'x1'"),
        (["x1"], {"force_in": "x1"}, "forced in"),
        (["x3"], {"force_out": "x3"}, "forced out"),
        (["x1", "x1:x2", "x2"], {}, "cannot enter before.*x2"),
        (["x1", "x3"], {"together": [("x1", "x3")]}, "only together"),
        (["x1", "x3"], {"exclusive": [("x1", "x3")]}, "do not allow"),
        (["x3", "twice"], {}, "adds nothing"),
    ],
)
def test_refusals(data, blocks, options, message):
    search = SubsetSearch.from_formula("y ~ x1 * x2 + x3 + twice", data.assign(twice=2 * data["x3"]), **options)
    with pytest.raises(InputError, match=message):
        search.enter(blocks)


def test_too_few_rows(data):
    with pytest.raises(InputError, match="After 'Second' the model has no residual"):
        SubsetSearch.from_formula("y ~ .", data.head(4)).enter(BLOCKS)
