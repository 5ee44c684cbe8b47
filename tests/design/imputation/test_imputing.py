"""missing="impute". The expected values are those that the data were simulated with."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat


def complete(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    data = pd.DataFrame({"x": x, "dose": np.exp(x / 2 + rng.normal(size=n)), "smokes": x + rng.normal(size=n) > 0})
    data["arm"] = np.array(list("abc"))[np.argmax(np.outer(x, [0, 1, -1]) / 2 + rng.gumbel(size=(n, 3)), axis=1)]
    effects = np.log(data["dose"]) + data["smokes"] + (data["arm"] == "b")
    return data.assign(y=x + effects + rng.normal(size=n), site=np.arange(n) % 10)


def with_gaps(data, seed=0):
    """The higher the response, the more is missing. That biases the fit to the complete rows."""
    rng = np.random.default_rng(seed)
    chances = 0.5 * (data["y"] > data["y"].median())
    gappy = data.astype({"smokes": "boolean"})
    return gappy.assign(**{key: gappy[key].mask(rng.random(len(data)) < chances) for key in ("dose", "smokes", "arm")})


FORMULA = "y ~ x + log(dose) + smokes + arm"
DATA = with_gaps(complete(200))


def search_of(data=DATA, formula=FORMULA, **options):
    return SubsetSearch.from_formula(formula, data, **{"missing": "impute", "imputations": 5} | options)


def full_model(search):
    return search.fit(criterion=1e-9).best()


def test_imputing_removes_the_bias_of_the_complete_rows():
    whole = complete(6000)
    expected = full_model(SubsetSearch.from_formula(FORMULA, whole)).params
    imputed = full_model(search_of(with_gaps(whole)))
    dropped = full_model(SubsetSearch.from_formula(FORMULA, with_gaps(whole)))
    assert (imputed.params - expected).abs().max() < 0.07
    assert (dropped.params - expected).abs().max() > 0.12
    assert imputed.nobs == 6000


def test_the_seed_decides_the_tables_and_the_data_stay():
    data = DATA.copy()
    first, again, other = (full_model(search_of(data, seed=seed)).params for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    pd.testing.assert_frame_equal(data, DATA)


def test_each_gap_takes_an_observed_value_and_no_other_cell_changes():
    for fit in full_model(search_of()).fits:
        table = fit.model.data.frame
        for key in ("dose", "smokes", "arm"):
            is_observed = DATA[key].notna()
            assert table[key][is_observed].tolist() == DATA[key][is_observed].tolist()
            assert table[key].isin(DATA[key].dropna()).all()


@pytest.mark.parametrize(("n_gaps", "n_tables"), [(2, 10), (70, 35)])
def test_the_number_of_tables_is_the_percentage_of_incomplete_rows(n_gaps, n_tables):
    data = complete(200)
    data.loc[: n_gaps - 1, "dose"] = np.nan
    fit = full_model(search_of(data, imputations=None))
    assert fit.imputations == n_tables
    assert f"They fill dose ({n_gaps}), in {n_gaps} rows" in flat(fit.summary())


def test_a_row_with_no_response_takes_no_part():
    unanswered = DATA.assign(y=DATA["y"].mask(DATA.index >= 180))
    fit = full_model(search_of(unanswered))
    assert_allclose(fit.params, full_model(search_of(DATA.iloc[:180])).params)
    assert "Dropped 20 rows of 200 with missing values, in y (20)" in flat(fit.summary())
    assert search_of(unanswered).cross_validate("bic", cv=2, seed=0).predictions.index.equals(DATA.index[:180])


def test_data_without_gaps_give_the_ordinary_search():
    whole = complete(50)
    pd.testing.assert_frame_equal(search_of(whole).fit().models, SubsetSearch.from_formula(FORMULA, whole).fit().models)


def test_arrays_and_blank_cells_are_imputed_alike():
    expected = full_model(search_of(formula="y ~ x + dose + arm")).params
    from_arrays = SubsetSearch(DATA["y"], DATA[["x", "dose", "arm"]], missing="impute", imputations=5)
    as_text = DATA.assign(arm=DATA["arm"].fillna(" "), dose=DATA["dose"].map(repr).replace("nan", ""))
    relabelled = DATA.set_axis(["same"] * 200)
    for search in (from_arrays, search_of(as_text, "y ~ x + dose + arm"), search_of(relabelled, "y ~ x + dose + arm")):
        assert_allclose(full_model(search).params, expected)


def test_twins_that_are_missing_together_keep_their_effect():
    """Each predicts the other perfectly, so a chain that began at random would stay there."""
    data = complete(2000).assign(z=lambda frame: np.log(frame["dose"]))
    data.loc[::2, "z"] = np.nan
    fit = full_model(search_of(data.assign(twin=2 * data["z"]), "y ~ x + z + twin + smokes + arm", force_out="twin"))
    assert fit.params["z"] == pytest.approx(1, abs=0.1)


def test_survival_times_enter_as_the_event_and_the_cumulative_hazard():
    data = complete(40).assign(time=lambda frame: np.exp(frame["y"]).round(), died=np.arange(40) % 3 > 0)
    response = SubsetSearch.from_formula("Surv(time, died) ~ x", data, loss="cox")._design.response
    curve = SurvfuncRight(data["time"], data["died"])
    expected = [np.sum((curve.n_events / curve.n_risk)[curve.surv_times <= time]) for time in data["time"]]
    assert_allclose(response.for_imputing(), np.column_stack([data["died"], expected]))


def test_a_gap_that_no_term_needs_is_left_alone():
    data = complete(200).assign(packs=lambda frame: frame["dose"].where(frame["smokes"]))
    formula = "y ~ x + np.where(smokes, packs, 0)"
    assert_allclose(full_model(search_of(data, formula)).bse, full_model(SubsetSearch.from_formula(formula, data)).bse)


@pytest.mark.parametrize(
    ("data", "formula", "options", "message"),
    [
        (DATA, FORMULA, {"groups": "site"}, r"come in groups \(site\).*pass a list"),
        (DATA, FORMULA + " + (1 | site)", {}, r"come in groups \(site\).*pass a list"),
        (DATA, FORMULA, {"weights": DATA["site"] + 1, "weight_type": "frequency"}, "Write the rows out"),
        (DATA, FORMULA + " + dose.isna()", {}, "gives the gaps a meaning"),
        (DATA, FORMULA + " + x.shift()", {}, "depends on other rows"),
        (DATA.assign(x=DATA["x"].head(4)), FORMULA, {}, "'x' is observed in only 4 rows"),
        (DATA.assign(x=np.nan), FORMULA, {}, "'x' is missing in every row"),
        (DATA.assign(code=(DATA.index % 60).where(DATA.index > 0)), "y ~ C(code)", {}, "too many levels"),
        (DATA, FORMULA, {"imputations": 1}, "imputations"),
    ],
)
def test_what_it_cannot_do_well_is_refused(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        search_of(data, formula, **options)


def test_the_cure_for_an_indicator_of_gaps_works():
    fit = full_model(search_of(DATA.assign(unknown=DATA["dose"].isna()), FORMULA + " + unknown"))
    assert fit.fits[0].model.data.frame["unknown"].tolist() == DATA["dose"].isna().tolist()


def test_an_interaction_with_an_imputed_variable_is_named():
    assert "understate any effect of 'x:arm'" in flat(search_of(formula=FORMULA + " + x:arm").fit().summary())


def test_dropping_over_a_tenth_of_the_rows_names_the_other_way():
    def notes_on(data):
        return SubsetSearch.from_formula(FORMULA, data).fit().summary()

    whole = complete(200)
    assert 'missing="impute" keeps' in flat(notes_on(DATA))
    assert "impute" not in notes_on(DATA).as_latex()
    assert "impute" not in flat(notes_on(whole.assign(x=whole["x"].iloc[20:])))
    assert "impute" not in flat(notes_on(whole.assign(y=whole["y"].iloc[50:])))


def test_the_plot_sets_each_table_beside_the_observed_values():
    numbers, levels = search_of().plot_imputations(["dose", "arm"], labels={"dose": "$Dose"}).axes
    assert numbers.get_title() == f"$Dose\n{DATA['dose'].isna().sum()} imputed"
    assert len(numbers.lines) == len(levels.lines) == 6
    assert_allclose(numbers.lines[-1].get_xdata()[[0, -1]], DATA["dose"].agg(["min", "max"]))
    assert_allclose(levels.lines[-1].get_ydata(), DATA["arm"].value_counts(normalize=True).sort_index())
    with pytest.raises(InputError, match="Nothing was imputed"):
        SubsetSearch.from_formula(FORMULA, DATA).plot_imputations()
