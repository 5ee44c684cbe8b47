import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch, compare, load
from regsubsets.report.formats.column_widths import split_into_panels
from regsubsets.results.migrations import _importance_of_coefficients
from tests.helpers import flat, random_frame, with_factor


@pytest.fixture(scope="module")
def sampled():
    return SubsetSearch.from_formula("y ~ .", random_frame(0, n=72, p=41, active=8)).average("g-prior", g="bric")


@pytest.fixture(scope="module")
def of_factor():
    return SubsetSearch.from_formula("y ~ x1 + x2 + g", with_factor(0)).average("bic")


def test_the_compact_table_of_hald(search):
    """The values are those of test_average.py."""
    table = search.average().summary(table="coefficients").as_frame()
    assert list(table) == ["Term", "Importance", "Coefficient", "Std. error"]
    assert table["Term"].tolist() == ["Intercept", "x1", "x2", "x4", "x3"]
    np.testing.assert_allclose(table["Importance"], [1, 0.9924, 0.8108, 0.3179, 0.2083], atol=6e-5)
    np.testing.assert_allclose(table["Coefficient"], [65.7149, 1.4450, 0.4953, -0.1582, -0.0149], atol=6e-5)


def test_41_terms_fit_a_page_and_the_summary_a_screen(sampled):
    compact = sampled.summary(table="coefficients")
    assert len(compact.as_frame()) == 42
    assert len(compact.as_text().splitlines()) <= 60
    assert compact.as_latex().count(r"\caption") == 1
    assert len(repr(sampled).splitlines()) <= 45
    assert "Models: " not in flat(sampled.summary())
    assert len(sampled.summary(table="models").as_frame()) == 20
    assert len(sampled.summary(columns=["terms", "k"]).as_frame()) == 20


def test_a_posterior_has_its_own_words(search):
    for averaged in (search.average("g-prior"), search.average("bic", model_prior="beta-binomial")):
        text = flat(averaged.summary())
        assert all(words in text for words in ("Post. prob.", "Incl. prob.", "Post. SD", "beta-binomial(1, 1)"))
        assert "importance" not in text.lower()
        assert averaged.plot().axes[0].get_xlabel() == "Posterior inclusion probability"
        assert "posterior standard deviations" in flat(compare([averaged]).summary())
    assert "g = 13" in flat(search.average("g-prior").summary(table="coefficients"))
    assert "osterior" not in flat(search.average("bic").summary())


@pytest.mark.parametrize(("options", "others"), [({}, 2), ({"loss": "poisson"}, 1), ({"loss": "gamma"}, 2)])
def test_k_counts_the_intercept_and_any_scale(hald, options, others):
    """As the df of R's logLik() does."""
    models = SubsetSearch.from_formula("y ~ .", hald.round(), **options).average().models
    assert (models["k"] == models["size"] + others).all()


def test_a_factor_lends_its_importance_to_its_levels_and_can_be_omitted(of_factor):
    table = of_factor.summary(table="coefficients").as_frame().set_index("Term")
    levels = table.drop(["Intercept", "x1", "x2"])
    assert len(levels) > 1
    assert (levels["Importance"] == of_factor.importance["g"]).all()

    summary = of_factor.summary(table="coefficients", omit=["g", "Intercept"])
    assert sorted(summary.as_frame()["Term"]) == ["x1", "x2"]
    assert "but not of the average: g, Intercept" in flat(summary)
    assert not of_factor.summary(omit="g").as_frame()["Terms"].str.contains("g").any()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"omit": "x9"}, "not a term"), ({"omit": {"g": "G"}}, "labels="), ({"table": "terms"}, "coefficients")],
)
def test_bad_options(of_factor, options, message):
    with pytest.raises(InputError, match=message):
        of_factor.summary(**options)


def test_the_coefficients_of_an_old_file_get_the_importance_of_their_terms():
    def index(*names):
        return {"index": [[None, ["str", list(names)]]]}

    fields = {
        "importance": {"series": [index("g", "x", "x:g"), "importance", ["float64", [0.5, 0.25, 0.125]]]},
        "_estimates": {"frame": [index("Intercept", "g[T.(0, 1]]", "x", "x:g[T.(0, 1]]"), []]},
    }
    assert _importance_of_coefficients(fields) == [1.0, 0.5, 0.25, 0.125]


def test_the_plot_has_the_signs_of_statsmodels_also_from_a_file(of_factor, tmp_path):
    expected = {"positive": set(), "negative": set(), "included": set()}
    for rank, terms in enumerate(of_factor.models["terms"], start=1):
        params = smf.ols(f"y ~ {' + '.join(('1', *terms))}", with_factor(0)).fit().params
        for term in terms:
            expected["included" if term == "g" else "positive" if params[term] > 0 else "negative"].add((rank, term))

    of_factor.save(tmp_path / "averaged.json")
    (ax,) = load(tmp_path / "averaged.json").plot_models().axes
    names = [label.get_text() for label in ax.get_yticklabels()]
    drawn = {line.get_label(): {(x, names[int(y)]) for x, y in line.get_xydata()} for line in ax.lines}
    assert drawn == {sign: cells for sign, cells in expected.items() if cells}


@pytest.mark.parametrize("room", range(15, 70, 5))
def test_no_panel_ends_within_an_interval(room):
    panels = split_into_panels([10] * 7, room, upper_ends=(4,))
    assert any({3, 4} <= set(panel) for panel in panels)
    assert [column for panel in panels for column in panel[1:]] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("digits", [9, 12, 15])
def test_the_ends_of_an_interval_share_a_panel_in_text_and_latex(search, digits):
    summary = search.average().summary(digits=digits, labels={"x1": "a_name_that_takes_much_of_the_room"})
    for written in (summary.as_text(), summary.as_latex()):
        heads = [line for line in written.splitlines() if "2.5%" in line or r"2.5\%" in line]
        assert heads
        assert all("97.5" in line for line in heads)


def test_a_comparison_of_posteriors_says_so_in_its_foot(search):
    posterior = search.average("g-prior", g=100)
    alone = flat(compare([posterior]).summary())
    assert "posterior standard deviations in parentheses" in alone
    assert "the g-prior with g = 100" in alone
    assert "tandard errors" not in alone

    beside_a_fit = flat(compare([search.fit().best(), posterior], stars=True).summary())
    assert "Standard errors are in parentheses. Posterior means have" in beside_a_fit
    assert "The evidence for a term is its inclusion probability." in beside_a_fit
