"""What a journal asks of a regression table: its rows, their order, its stars and its numbers."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from regsubsets import LAD, InputError, SubsetSearch, compare, load
from regsubsets.report.words import numbers, symbols
from tests.helpers import flat

from_formula = SubsetSearch.from_formula


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 3)), columns=list("abc"))
    frame["site"] = np.arange(60) % 4
    frame["y"] = np.exp(frame["a"] / 2 + (frame["site"] == 2) + rng.normal(size=60) / 3)
    frame["count"] = rng.poisson(3 * frame["y"])
    frame["event"] = rng.binomial(1, 0.6, 60)
    frame["group"] = np.arange(60) // 6
    return frame


def rows_of(table):
    """Give the cells of each named row of a comparison."""
    frame = table.summary().as_frame().dropna(subset="")
    return {name: cells for name, *cells in frame.itertuples(index=False)}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {"weights": np.linspace(1, 2, 60)}),
        ("y", {"loss": "quantile", "q": 0.4}),
        ("cbind(count, event)", {"loss": "logistic"}),
        ("count", {"loss": "poisson", "offset": "c", "dispersion": "estimate"}),
        ("count", {"loss": "negative_binomial"}),
        ("y", {"loss": "gamma"}),
        ("Surv(y, event)", {"loss": "cox"}),
        ("y", {"loss": "mixed", "groups": "group"}),
    ],
)
def test_the_steps_of_every_loss_side_by_side(data, response, options):
    with_gaps = data.assign(b=data["b"].mask(data.index < 3))
    search = from_formula(f"{response} ~ b + a + C(site)", with_gaps, force_in="a", **options)
    run = search.stepwise("forward", alpha_enter=0.999)
    table = compare(run, omit=["C(site)", "Intercept"])
    rows = rows_of(table)

    assert list(table.params) == ["Start", "Step 1", "Step 2"]
    assert table.statistics.loc["aic"].tolist()[1:] == pytest.approx(run.steps["aic"].tolist())
    assert list(rows)[:4] == ["b", "a", "C(site)", "Model"]
    assert rows["C(site)"] == ["No", "Yes" if run.steps["term"][1] == "C(site)" else "No", "Yes"]
    assert flat(table.summary()).count("Dropped 3 rows of 60 with missing values, in b (3).") == 1
    assert flat(run.best().summary()).count("Dropped 3 rows") == 1
    if "rsquared" in run.steps:
        assert rows["R² change"][1:] == pytest.approx(np.diff(rows["R²"]))


def test_omitting_from_fits_of_every_origin(data, tmp_path):
    search = from_formula("y ~ a + b + C(site, levels=[3, 2, 1, 0])", data)
    term = search.terms[-1]
    search.average().save(tmp_path / "average.json")
    fits = [
        smf.ols(f"y ~ a + {term}", data).fit(),
        LAD.from_formula(f"y ~ 0 + a + {term}", data).fit(),
        load(tmp_path / "average.json"),
        search.fit().inference(size=1),
    ]
    table = compare(fits, omit=[term.replace(" ", ""), "Intercept"])
    rows = rows_of(table)
    assert list(rows)[:4] == ["a", "b", term, "Intercept"]
    assert (rows[term], rows["Intercept"]) == (["Yes", "Yes", "Yes", "No"], ["Yes", "No", "Yes", "Yes"])
    pd.testing.assert_frame_equal(table.params, compare(fits).params)
    assert "max_rows" not in flat(table.summary(max_rows=2))


def test_a_term_that_no_search_chose_and_one_that_was_chosen_in_part(data):
    by_term = from_formula("y ~ a + C(site)", data).fit().best(size=1)
    assert rows_of(compare([by_term], omit="C(site)"))["C(site)"] == ["No"]
    by_column = from_formula("y ~ a + C(site)", data, by="column").fit()
    table = compare([by_column.best(size=2), by_column.best(size=4)], omit="C(site)")
    assert rows_of(table)["C(site)"] == ["Some", "Yes"]
    assert "only a part" in flat(table.summary())


def test_an_interaction_is_a_term_of_its_own_in_either_order(data):
    fits = [smf.ols(formula, data).fit() for formula in ("y ~ a * C(site)", "y ~ C(site) * a")]
    rows = rows_of(compare(fits, omit="a:C(site)"))
    assert [name for name in rows if ":" in name] == ["a:C(site)"]
    assert rows["a:C(site)"] == ["Yes", "Yes"]
    assert "C(site)[T.1]" in rows


def test_dummies_of_the_users_own_share_a_row(data):
    dummies = pd.get_dummies(data["site"], prefix="site", dtype=float)  # one is aliased with the intercept
    ours = SubsetSearch(data["y"], data[["a", "b"]].join(dummies), force_in=list(dummies)).fit().best(size=5)
    theirs = sm.OLS(data["y"], sm.add_constant(data["a"])).fit()
    table = compare([ours, theirs], omit=dict.fromkeys(dummies.columns, "<b>Sites") | {"Intercept": None, "b": None})
    rows = rows_of(table)
    assert list(rows)[:3] == ["a", "<b>Sites", "Model"]
    assert rows["<b>Sites"] == ["Yes", "No"]
    assert "not shown: Intercept, b." in flat(table.summary())
    assert "<b>Sites" not in table.summary().as_html()


def test_omitting_everything_leaves_one_rule(data):
    latex = compare([smf.ols("y ~ a", data).fit()], omit=["Intercept", "a"]).summary().as_latex()
    assert latex.count(r"\midrule") == 1


@pytest.mark.parametrize(
    ("options", "message", "cure"),
    [
        ({"omit": "site"}, r"Did you mean 'C\(site\)'", {"omit": "C(site)"}),
        ({"omit": True}, "a list of terms", {"omit": ["C(site)"]}),
        ({"omit": {"C(site)": ["a"]}}, "neither some text nor None", {"omit": {"C(site)": "State effects"}}),
        ({"stars": (10, 5, 1)}, "below 1", {"stars": (0.1, 0.05, 0.01)}),
        ({"stars": "***"}, "thresholds such as", {"stars": 0.05}),
        ({"stars": [0.1, 0.1]}, "twice", {"stars": np.array([0.1])}),
    ],
)
def test_bad_options_and_their_cures(data, options, message, cure):
    fits = [smf.ols("y ~ a + C(site)", data).fit()]
    with pytest.raises(InputError, match=message):
        compare(fits, **options)
    assert flat(compare(fits, **cure).summary()) != flat(compare(fits).summary())


def test_rows_keep_the_order_of_the_formula(data):
    results = from_formula("c ~ a + b + C(site)", data, force_in=["a", "C(site)"]).fit()
    in_order = ["Intercept", "a", "b", "C(site)[T.1]", "C(site)[T.2]", "C(site)[T.3]"]
    assert list(compare([results.best(size=4), results.best(size=5)]).params.index) == in_order
    own_fits = [smf.ols(formula, data).fit() for formula in ("c ~ b + C(site)", "c ~ a + C(site)", "c ~ a + b")]
    assert list(compare(own_fits).params.index) == in_order


def test_models_that_share_no_term_keep_it_too(hald, data):
    run = from_formula("y ~ .", hald).stepwise(start=["x4"], rules=["swap", "add"], max_steps=1)
    only_x1 = from_formula("y ~ .", hald, force_in="x1").fit().best(size=1)
    assert list(compare([run.best(step=0), only_x1]).params.index) == ["Intercept", "x1", "x4"]
    columns = ["C(site)[T.3]", "C(site)[T.1]"]
    fits = [from_formula("y ~ C(site)", data, by="column", force_in=name).fit().best(size=1) for name in columns]
    assert list(compare(fits).params.index[1:]) == sorted(columns)


def test_thresholds_for_the_stars(hald):
    fit = smf.ols("y ~ x1 + x2 + x4", hald).fit()
    assert 0.05 < fit.pvalues["x2"] < 0.1 < fit.pvalues["x4"]
    text = flat(compare([fit], stars=[0.01, 0.1, 0.05]).summary())
    assert all(piece in text for piece in ("1.452*** ", "0.416* ", "-0.237 ", "* p < 0.1, ** p < 0.05, *** p < 0.01."))


@pytest.mark.parametrize("digits", [None, 2])
@pytest.mark.parametrize("below", ["ci", "se"])
def test_an_odds_ratio_is_never_thirty_digits_long(below, digits):
    year = np.linspace(1990, 2010, 100)
    years = pd.DataFrame({"year": np.r_[year, year + 0.01], "y": np.repeat([0, 1], 100)})
    best = from_formula("y ~ year", years, loss="logistic").fit().best(size=1)
    summary = compare([best], exponentiate=True, below=below).summary(digits=digits)
    assert max(map(len, re.findall(r"\d[\d,.]*", summary.as_text()))) <= 8
    if below == "ci":
        lower, upper = np.exp(best.conf_int().loc["Intercept"])
        decimals = 2 if digits is None else 1
        assert f"[{lower:.{decimals}e}, {upper:.{decimals}e}]" in summary.as_text()
        assert r"\times10^{-" in summary.as_latex()


def test_a_ratio_never_rounds_to_zero_beside_a_larger_one():
    ratios = [243.2, 0.0312, 4.56e-7, 1.69e5, np.inf]
    style = numbers.for_ratios(ratios, errors=[400, 0.5, 1e-6, 1e6, np.inf])
    written = [symbols.as_text(style.write(ratio)) for ratio in ratios]
    assert written == ["243.200", "0.031", "4.56e-07", "1.69e+05", "inf"]
    assert numbers.for_ratios([243.2], [400]).write(0.0312) == "0.031"


def test_an_interval_has_one_comma(hald):
    fit = smf.ols("I(1000 * y) ~ x1", hald).fit()
    lower, upper = fit.conf_int().loc["x1"]
    assert f"x1 1,869 [{lower:.0f}, {upper:.0f}]" in flat(compare([fit], below="ci").summary())


def test_no_panel_has_empty_rows(data, tmp_path):
    fits = {f"A rather long heading {number}": smf.ols("y ~ a", data).fit() for number in range(9)}
    summary = compare(fits | {"Last": LAD.from_formula("y ~ b", data).fit()}).summary()
    names = ("b", "SAE")
    text_lines = summary.as_text().splitlines()
    assert sum(line.startswith("Intercept") for line in text_lines) > 1
    assert [sum(line.split()[:1] == [name] for line in text_lines) for name in names] == [1, 1]
    latex = summary.as_latex()
    assert latex.count("{}Intercept &") > 1
    assert [latex.count(f"{{}}{name} &") for name in names] == [1, 1]

    summary.to_docx(tmp_path / "table.docx")
    tables = docx.Document(tmp_path / "table.docx").tables
    assert len(tables) > 1
    for table in tables:
        assert all(any(cell.text for cell in row.cells[1:]) for row in table.rows)


def test_a_choice_of_columns_leaves_no_empty_rows(data):
    table = compare([smf.ols("y ~ a", data).fit(), smf.ols("y ~ b", data).fit()])
    assert "| b |" in table.summary().as_markdown()
    assert "| b |" not in table.summary(columns=["(1)"]).as_markdown()


def test_each_models_dropped_rows(data):
    with_gaps = data.assign(b=data["b"].mask(data.index < 3))
    search = from_formula("y ~ a + b", with_gaps)
    fits = {"Whole": smf.ols("y ~ a", with_gaps).fit(), "Own": smf.ols("y ~ b", with_gaps).fit()}
    table = compare(fits | {"Average": search.average(), "Valid": search.fit().inference("bic")})
    latex = table.summary(labels={"b": "Dose"}).as_latex()
    assert "\nOwn: Dropped 3 rows of 60 with missing values.\n" in latex
    assert "\nAverage, Valid: Dropped 3 rows of 60 with missing values, in Dose (3).\n" in latex


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("response", "loss"), [("y", "ols"), ("y", "lad"), ("count", "poisson"), ("Surv(y, event)", "cox")]
)
def test_clusters_are_counted_in_the_rows_of_the_fit(data, response, loss):
    frame = data.assign(a=data["a"].where(data["group"] > 0))  # which drops one of the ten groups
    search = from_formula(f"{response} ~ a", frame, loss=loss, groups="group")
    by_site = {"cov_type": "cluster", "cov_kwds": {"groups": frame["site"]}}
    fits = [
        search.fit().best(size=1, **errors)
        for errors in ({"cov_type": "nonrobust"}, {"cov_type": "cluster"}, by_site, {})
    ]
    fits += [search.average(cov_type="cluster"), search.average(**by_site), search.average()]
    assert compare(fits).statistics.loc["clusters"].fillna(0).tolist() == [0, 9, 4, 9, 9, 4, 9]
    assert "clusters" not in compare(fits[:1]).statistics.index


def test_the_clusters_of_a_users_own_fit(data):
    groupings = (data["group"], data[["group", "site"]].to_numpy())
    fits = [smf.ols("y ~ a", data).fit(cov_type="cluster", cov_kwds={"groups": groups}) for groups in groupings]
    assert re.search(r"\nClusters +10\n", str(compare(fits).summary()))


def test_a_shared_warning_is_given_once_and_an_absent_measure_is_not_explained(data):
    search = from_formula("count ~ a + b", data, loss="poisson", dispersion="estimate", groups="group")
    text = flat(compare({key.upper(): search.average(key, cov_type="HC0") for key in ("aic", "bic")}).summary())
    assert "AIC, BIC: Warning: these standard errors" in text
    assert text.count("Warning") == 1
    assert "McFadden" not in text
    assert "McFadden" in flat(compare([search.average(), search.fit().best()]).summary())


def test_five_models_fit_across_a_page_and_a_long_name_runs_on_beside_its_errors(data, tmp_path):
    search = from_formula("y ~ a + b", data, groups="group")
    fits = [search.fit().best(size=2, cov_type="cluster")] * 4 + [search.average(cov_type="cluster")]
    summary = compare(fits, stars=True).summary(labels={"a": "The share of drivers who say that they wear a seat belt"})
    assert summary.as_latex().count(r"\toprule") == 1
    assert summary.as_latex().count(r"\raisebox") == 1
    assert re.search(r"\nThe share [a-z ]+ 0\.\d.*\n[a-z ]+ \(0\.\d", summary.as_text())

    summary.to_docx(tmp_path / "table.docx")
    (table,) = docx.Document(tmp_path / "table.docx").tables
    assert table.cell(4, 0).text.endswith("seat belt")  # since it is merged with the cell above
    assert table.cell(6, 0).text == ""
