"""Links, equations, spellings and standardising. Expected values are statsmodels', on recoded or scaled columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from regsubsets import LAD, InputError, SubsetSearch, compare, load


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    n = 240
    frame = pd.DataFrame({"x": rng.gamma(4, 1, n), "z": rng.normal(0, 3, n), "g": rng.choice(list("abc"), n)})
    frame["site"] = np.arange(n) // 12
    frame["w"] = rng.integers(1, 4, n)
    frame["code"] = rng.integers(1, 4, n).astype(float)
    of_site = rng.normal(size=(20, 2))[frame["site"]]
    frame["y"] = frame["x"] + 2 * of_site[:, 0] + frame["z"] * (0.5 + of_site[:, 1]) + rng.normal(size=n)
    frame["count"] = rng.poisson(rng.gamma(3, np.exp(0.2 * frame["x"]) / 3)) * (rng.random(n) < 0.8)
    frame["grade"] = np.digitize(0.3 * frame["z"] + rng.logistic(size=n), [-1, 0, 1])
    return frame.assign(high=(frame["grade"] > 1).astype(int))


def text_of(table, **options):
    return " ".join(table.summary(**options).as_text().split())


def whole(formula, data, **options):
    results = SubsetSearch.from_formula(formula, data, **options).fit()
    return results.best(size=int(results.models["size"].max()))


WITH_RATIOS = {
    "negative binomial": lambda data: smf.negativebinomial("count ~ x", data).fit(disp=0),
    "generalised Poisson": lambda data: sm.GeneralizedPoisson.from_formula("count ~ x", data).fit(disp=0),
    "GEE": lambda data: smf.gee("count ~ x", "site", data, family=sm.families.Poisson()).fit(),
    "Tweedie": lambda data: smf.glm("count ~ x", data, family=sm.families.Tweedie(var_power=1.5)).fit(),
    "logit": lambda data: smf.logit("high ~ x", data).fit(disp=0),
}


@pytest.mark.parametrize("kind", WITH_RATIOS)
def test_only_coefficients_become_ratios(data, kind):
    fit = WITH_RATIOS[kind](data)
    expected = np.where(fit.params.index == "alpha", fit.params, np.exp(fit.params))
    table = compare([fit], exponentiate=True)
    assert_allclose(table.params["(1)"], expected)
    assert ("Shown as estimated: alpha" in text_of(table)) == ("alpha" in fit.params)


def test_a_probit_has_no_ratios(data):
    family = sm.families.Binomial(sm.families.links.Probit())
    for fit in (smf.probit("high ~ x", data).fit(disp=0), smf.glm("high ~ x", data, family=family).fit()):
        with pytest.raises(InputError, match="log or a logit link"):
            compare([fit], exponentiate=True)


def test_thresholds_are_shown_as_thresholds(data):
    fit = OrderedModel(data["grade"], data[["z"]], distr="logit").fit(method="newton", disp=0)
    table = compare([fit], exponentiate=True)
    assert list(table.params.index) == ["z", "Threshold 0/1", "Threshold 1/2", "Threshold 2/3"]
    thresholds = fit.model.transform_threshold_params(fit.params)[1:-1]
    assert_allclose(table.params["(1)"], [np.exp(fit.params["z"]), *thresholds])
    gradient = np.array([0, 1, np.exp(fit.params.iloc[2]), 0])
    assert_allclose(table.bse.iloc[2, 0] ** 2, gradient @ fit.cov_params() @ gradient)


def test_each_equation_has_a_column(data):
    fit = smf.mnlogit("grade ~ x + z", data).fit(disp=0)
    table = compare({"M": fit}, exponentiate=True, below="ci")
    assert list(table.params) == ["M: 1", "M: 2", "M: 3"]
    assert_allclose(table.params, np.exp(fit.params))
    assert_allclose(table.pvalues, fit.pvalues)
    assert f"[{np.exp(fit.conf_int().iloc[5, 0]):.3f}," in text_of(table, digits=3)

    inflated = sm.ZeroInflatedPoisson(data["count"], sm.add_constant(data[["x"]])).fit(disp=0)
    ratios = compare({"ZIP": inflated}, exponentiate=True).params
    assert_allclose(ratios["ZIP"], np.exp(inflated.params[["const", "x"]]))
    assert_allclose(ratios["ZIP: inflation"], [np.exp(inflated.params["inflate_const"]), np.nan])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_every_variance_of_a_mixed_fit_is_shown(data):
    components = {"g": "0 + C(g)"}
    model = smf.mixedlm("y ~ x + z", data, groups="site", re_formula="~z", vc_formula=components)
    fit = model.fit(reml=False)
    table = compare([fit])
    deviations = np.sqrt(np.diag(fit.cov_re))
    expected = [*deviations, fit.cov_re.iloc[0, 1] / deviations.prod(), fit.vcomp[0] ** 0.5, fit.scale**0.5]
    keys = ["group_sd", "SD of z", "Corr. of intercept and z", "SD of component g", "residual_sd"]
    assert_allclose(table.statistics.loc[keys, "(1)"], expected)
    assert "each of its variances and correlations" in text_of(table)


def test_one_coefficient_has_one_row(data):
    ours = whole("y ~ factor(g) * log(x) + I(z**2)", data)
    theirs = smf.ols("y ~ np.log( x ) * g + I(z ** 2)", data).fit()
    with_reference = smf.ols("y ~ np.log(x) * C(g, Treatment('a')) + I(z**2)", data).fit()
    params = compare([ours, theirs, with_reference]).params
    assert list(params.index) == list(compare([ours]).params.index)
    assert_allclose(params["(1)"], params["(2)"])
    assert_allclose(params["(1)"], params["(3)"])
    assert "Yes Yes" in text_of(compare([ours, theirs], omit="g"))


def test_a_number_and_a_factor_stay_apart(data):
    table = compare([smf.ols("y ~ code", data).fit(), smf.ols("y ~ C(code)", data).fit()])
    assert table.params.notna().sum(axis=1).tolist() == [2, 1, 1, 1]
    assert "C(code)[T.2] " in text_of(table)
    assert "Class: Second" in text_of(table, labels={"code": "Class", 2: "Second"})


def test_other_reference_levels_get_other_rows(data):
    recoded = data.assign(g=pd.Categorical(data["g"], ["b", "a", "c"]))
    table = compare([whole("y ~ g", data), smf.ols("y ~ g", recoded).fit()])
    means = data.groupby("g")["y"].mean()
    assert_allclose(table.params.loc["g[T.c vs a]"], [means["c"] - means["a"], np.nan])
    assert_allclose(table.params.loc["g[T.c vs b]"], [np.nan, means["c"] - means["b"]])
    assert "g is coded against a in (1); against b in (2)" in text_of(table)


def test_the_codings_of_a_factor_stand_together(data):
    fits = [whole("y ~ g + x", data), smf.ols("y ~ x + C(g, Treatment('b'))", data).fit()]
    has_levels = [" vs " in name for name in compare(fits).params.index]
    assert "".join(map(str, map(int, has_levels))).strip("0") == "1111"


def test_other_contrasts_get_other_rows(data):
    fits = [smf.ols("y ~ C(g, Sum)", rows).fit() for rows in (data, data[data["g"] != "c"])]
    assert compare(fits).params.notna().all(axis=1).sum() == 1  # the intercept


def test_a_file_holds_no_reference_level_and_no_deviations(data, tmp_path):
    fit = LAD.from_formula("y ~ g + x", data).fit()
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    table = compare([fit, loaded])
    assert_allclose(table.params["(1)"], table.params["(2)"])
    assert_allclose(table.statistics["(1)"], table.statistics["(2)"])
    assert "reference level of g is not recorded in (2)" in text_of(table)
    with pytest.raises(InputError, match="A file from save"):
        compare([loaded], standardize=True)


def test_ratios_have_like_decimals(data):
    fit = smf.logit("high ~ I(z * 10) + g", data).fit(disp=0)
    lines = compare([fit], exponentiate=True).summary().as_text().splitlines()
    cells = [line.split()[-1] for line in lines if line.strip().startswith(("I(", "g["))]
    assert len(cells) == 3
    assert {len(cell.partition(".")[2]) for cell in cells} == {4}


def scaled(data, names):
    return data.assign(**{name: data[name] / data[name].std() for name in names})


def test_standardised_least_squares(data):
    expected = smf.ols("y ~ x + z", scaled(data, "xyz")).fit()
    table = compare([whole("y ~ x + z", data), smf.ols("y ~ x + z", data).fit()], standardize=True, below="ci")
    for name in table.params:
        assert_allclose(table.params[name], expected.params[1:])
        assert_allclose(table.bse[name], expected.bse[1:])
        assert_allclose(table.pvalues[name], expected.pvalues[1:])
    assert "[{:.3f}, {:.3f}]".format(*expected.conf_int().loc["x"]) in text_of(table, digits=3)


def test_standardising_weighs_the_rows(data):
    expected = smf.ols("y ~ x + z", scaled(data.loc[data.index.repeat(data["w"])], "xyz")).fit().params[1:]
    fits = [whole("y ~ x + z", data, weights="w"), smf.wls("y ~ x + z", data, weights=data["w"]).fit()]
    assert_allclose(compare(fits, standardize=True).params.T, [expected, expected])


def test_standardising_weighs_by_the_trials(data):
    counts = data.assign(won=data["grade"], lost=3 - data["grade"] + data["w"] ** 2)
    theirs = smf.glm("won + lost ~ z", counts, family=sm.families.Binomial()).fit()
    variance = np.cov(counts["z"], aweights=counts["won"] + counts["lost"], ddof=0) * len(data) / (len(data) - 1)
    table = compare([whole("cbind(won, lost) ~ z", counts, loss="logistic"), theirs], standardize=True)
    assert_allclose(table.params.loc["z"], theirs.params["z"] * np.sqrt(variance), rtol=1e-6)


def test_under_a_link_only_the_columns_are_scaled(data):
    expected = smf.logit("high ~ x + z", scaled(data, "xz")).fit(disp=0).params[1:]
    fits = [whole("high ~ x + z", data, loss="logistic"), smf.logit("high ~ x + z", data).fit(disp=0)]
    table = compare(fits, standardize=True, exponentiate=True)
    assert_allclose(np.log(table.params.T), [expected, expected], rtol=1e-6)
    assert "stays on the scale of the link" in text_of(table)


@pytest.mark.parametrize(
    "fit_to",
    [
        lambda data: LAD.from_formula("y ~ x + z", data).fit(),
        lambda data: whole("y ~ x + z", data, loss="mixed", groups="site"),
        lambda data: SubsetSearch.from_formula("y ~ x + z", data).average(),
        lambda data: SubsetSearch.from_formula("y ~ x + z", data).fit().inference("bic"),
    ],
)
def test_standardising_is_fitting_to_scaled_columns(data, fit_to):
    expected = fit_to(scaled(data, "xyz")).params[["x", "z"]]
    assert_allclose(compare([fit_to(data)], standardize=True).params["(1)"], expected, rtol=1e-5)
