"""Where statsmodels takes a formula, and docs/input.md names no difference, the fit and the names are its own."""

import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from regsubsets.design.data.frames import Columns
from regsubsets.design.formula.parsing import parse
from tests.helpers import examples, flat

N = 60
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.uniform(1, 9, N),
        "x": RNG.uniform(1, 9, N),
        "z": RNG.standard_normal(N),
        "k": RNG.choice([1, 2, 3, 10], N),
        "g": RNG.choice(["a", "b", "cc"], N),
        "h": RNG.choice(["U", "v"], N),
        "flag": RNG.random(N) < 0.5,
        "code": RNG.choice(["250.1", "250.10", "01", "1"], N),
        "big": 2**60 + RNG.integers(0, 3, N),
        "mixed": RNG.choice(np.array([2, 10, "x"], dtype=object), N),
        "padded": RNG.choice([" a", " b", " c"], N),
        "rank": pd.Categorical(RNG.choice(["low", "mid", "high"], N), ["low", "mid", "high"], ordered=True),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(0, 4, N) * 40, "D"),
    }
)
INCOMPLETE = DATA.assign(
    x=DATA["x"].mask(DATA.index.isin([7, 30])), z=DATA["z"].mask(DATA.index == 12), y=DATA["y"].mask(DATA.index == 44)
)
FRAMES = {
    "plain": DATA,
    "years": DATA.set_axis(1970 + RNG.permutation(N)),
    "object, float32": DATA.astype({"g": object, "code": object, "x": "float32", "k": float}),
    "categories": DATA.astype({"g": "category", "h": "category", "k": "int32"}).set_axis([f"r{i}" for i in range(N)]),
}
SCOPE = {
    "np": np,
    "pd": pd,
    "M": RNG.standard_normal((N, 2)),
    "w": RNG.standard_normal(N),
    "table": np.arange(11.0) ** 2,
    "wanted": ["250.1", "01"],
    "first": lambda text: text.str[0],
    "lag": lambda x, by=1: x.shift(by),
    "filled": lambda x: x.fillna(0),
}
ROW_WISE = [
    *("x", "k", "g", "flag", "rank", "C(k)", "C(g)", "C(flag)", "C(code)", "C(big)", "C(mixed)", "C(day)"),
    *("np.log(x)", "I(x**2)", "I(k**2)", "I(k // 2)", "C(k // 2)", "C(k % 2)", "I(big % 3)", "I(x * flag)"),
    *("I(x > 4)", "I(~flag)", "I((x > 4) & flag)", "C(np.round(x / 4))", "I(g == 'a')", "I(code == '250.1')"),
    *("C(k.astype(str).str[0])", "k.astype(str).str.len()", "code.str.len()", "code.isin(wanted)", "C(code.str[:2])"),
    *("code.astype(float)", "first(code)", "g.str.upper()", "I(padded == ' a')", "g.isin(['a', 'cc'])"),
    *("np.where(g == 'a', x, 0)", "np.where(x > 4, 'hi', 'lo')", "np.maximum(x, k)", "x.clip(2, 7)", "abs(z)"),
    *("C(g, Sum)", "C(g, Helmert)", "C(k, Poly)", "C(g, Diff)", "C(g, Treatment('b'))", "C(k, Treatment(10))"),
    *("C(g, [[1, 0], [0, 1], [2, 3]])", "C(h, levels=['v', 'U'])", "C(C(g), Sum)", "pd.cut(x, [0, 3, 6, 10])"),
    *("rank.cat.codes", "I(rank > 'low')", "day.dt.month", "C(day.dt.month)", "table[k.astype(int)]"),
    *(
        "w",
        "I(w * x)",
        "I(w / w.std())",
        "padded.str[1]",
        "np.column_stack([x, z])",
        "np.vander(x, 3)[:, :2]",
        "filled(x)",
        "x.fillna(0)",
    ),
    *("x.where(x > 2)", "np.where(x > 2, z, np.nan)", "x.map(np.sqrt)"),
]
LEARNED = ["center(x)", "standardize(k)", "bs(x, df=4)", "cr(x, df=3, constraints='center')", "center(np.log(k))"]
WHOLE = [
    *("x.shift(1)", "x.shift(-2)", "x.diff()", "x.rolling(3).mean()", "np.log(x).diff()", "k.shift()", "C(k.shift())"),
    *(
        "x.groupby(g, observed=True).shift()",
        "z.groupby(code).transform('mean')",
        "g.shift()",
        "lag(x, 2)",
        "y.shift()",
    ),
    *("x.cumsum()", "x.ewm(span=3).mean()", "x.expanding(2).max()", "x.ffill()", "x.interpolate()", "x.rank()"),
    *("I(x - x.mean())", "I(x / x.shift())", "np.log(x.shift(1))", "x.diff().fillna(0)", "pd.qcut(x, 3)"),
    *("M", "M[:, 1]", "I(M[:, 0] * x)", "np.exp(M)", "w[::-1]", "np.arange(60)", "I(np.arange(len(x)) ** 2)"),
    "np.log(z.where(z > -1) + 1).diff()",
]


def whole_model(formula, data):
    search = SubsetSearch.from_formula(formula, data, eval_env=SCOPE)
    return SubsetSearch.from_formula(formula, data, eval_env=SCOPE, force_in=search.terms).fit().best("rsquared")


def reference(formula, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return smf.ols(formula, data, eval_env=patsy.EvalEnvironment([SCOPE])).fit()


def assert_same_fit(formula, data, theirs=None):
    ours, theirs = whole_model(formula, data), theirs or reference(formula, data)
    assert sorted(ours.params.index) == sorted(theirs.params.index)
    assert list(ours.fittedvalues.index) == list(theirs.fittedvalues.index)
    assert_allclose(ours.params[theirs.params.index], theirs.params, rtol=1e-5, atol=1e-7)
    predicted = ours.predict({**data, "w": pd.Series(np.asarray(SCOPE["w"]), data.index), "M": SCOPE["M"]})
    assert_allclose(predicted[ours.fittedvalues.index], ours.fittedvalues, rtol=1e-5, atol=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize("term", ROW_WISE + LEARNED + WHOLE)
def test_terms_by_dtypes(term):
    for frame in FRAMES.values():
        assert_same_fit(f"y ~ {term}", frame)


@pytest.mark.parametrize("term", [*WHOLE, "filled(x)", "x.fillna(0)", "x.where(x > 2)", "np.log(x)", "C(k // 2)"])
def test_missing_values(term):
    assert_same_fit(f"y ~ {term} + z", INCOMPLETE)


@pytest.mark.parametrize("response", ["y.diff()", "np.log(y).diff()", "y.shift(-1)", "y.groupby(g).diff()", "M[:, 0]"])
def test_a_lag_in_the_response(response):
    assert_same_fit(f"{response} ~ x + y.shift(1)", INCOMPLETE)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@pytest.mark.parametrize("term", ["C(k)", "C(k // 2)", "I(k > 2)", "np.where(flag, k, x)", "g.str.len()", "C(big)"])
def test_nullable_columns_with_missing_values_give_the_clean_fit(term, backend):
    frame = DATA.drop(columns=["mixed", "rank", "day"]).convert_dtypes(dtype_backend=backend)
    frame.loc[0, ["k", "flag", "g", "big"]] = pd.NA
    assert_same_fit(f"y ~ {term}", frame, reference(f"y ~ {term}", DATA[1:]))


NUMBERS = st.recursive(
    st.sampled_from(["x", "z", "k", "w"]).map("np.abs({} + 0 * k)".format) | st.sampled_from(["x", "k"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner)
        | st.builds("np.{}({})".format, st.sampled_from(["sqrt", "log1p"]), inner)
        | st.builds("{}.{}".format, inner, st.sampled_from(["shift()", "rolling(2).sum()", "groupby(h).shift()"]))
    ),
    max_leaves=3,
)
FACTORS = NUMBERS.map("I({})".format) | st.sampled_from(["g", "h", "flag", "rank", "C(k)", "C(code, Sum)", "g.shift()"])


@examples(60)
@given(st.lists(st.tuples(FACTORS, st.sampled_from("++++:*/")), min_size=1, max_size=3), st.booleans(), st.booleans())
def test_random_formulas(parts, intercept, incomplete):
    formula = f"y ~ {int(intercept)} + " + " ".join(f"{factor} {sign}" for factor, sign in parts)[:-2]
    frame = INCOMPLETE if incomplete else FRAMES["years"]
    theirs = reference(formula, frame)
    if np.linalg.cond(theirs.model.exog) < 1e5 and theirs.df_resid > 0:
        assert_same_fit(formula, frame, theirs)


@examples(150)
@given(
    st.recursive(
        st.sampled_from(["x", "z", "g", "h"]),
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from("++-:*/"), inner)
            | st.builds("({} + k) ** {}".format, inner, st.integers(1, 3))
        ),
        max_leaves=6,
    )
)
def test_the_algebra_of_terms(right):
    ours = parse(f"y ~ {right}", Columns(DATA), {}, list).terms
    theirs = patsy.ModelDesc.from_formula(f"y ~ {right}").rhs_termlist[1:]
    assert {frozenset(f.label for f in term) for term in ours} == {
        frozenset(f.name() for f in t.factors) for t in theirs
    }


def test_an_expression_keeps_the_index():
    assert_same_fit("y ~ I(x.index.values - 1970.0)", FRAMES["years"])
    dated = DATA.set_axis(pd.date_range("2020", periods=N, freq="MS"))
    assert_same_fit("y ~ x.rolling('70D').mean() + I(x * x.index.month)", dated)
    panel = DATA.set_axis(pd.MultiIndex.from_product([list("pqr"), range(20)], names=["firm", "year"]))
    assert_same_fit("y ~ x.groupby(level='firm').shift()", panel)


def test_values_in_another_order_are_refused():
    with pytest.raises(InputError, match=r"another index.*transform"):
        whole_model("y ~ x.groupby(g).rolling(2).mean().droplevel(0)", DATA)


def test_an_arrow_dictionary_keeps_its_order():
    frame = DATA.assign(rank=pd.arrays.ArrowExtensionArray(pa.array(DATA["rank"])))
    for formula in ("y ~ rank", "y ~ C(rank, Poly)"):
        assert_same_fit(formula, frame, reference(formula, DATA))


@pytest.mark.parametrize("term", ["I(k**30)", "np.log(k**25)", "I(k**-1)", "center(k**20)", "I(small * small)"])
def test_integers_do_not_overflow(term):
    frame = DATA.assign(small=(DATA["k"] * 12).astype("int8"))
    expected = patsy.dmatrix(term, frame.astype({"k": float, "small": float}))[:, 1]
    assert_allclose(whole_model(f"y ~ {term}", frame).model.exog[:, 1], expected, rtol=1e-9)


@pytest.mark.parametrize(
    "term", ["np.log(x)", "I(x + z)", "I(2 * x)", "C(x > 4)", "np.where(g == 'a', x, 0)", "x.groupby(g).shift()"]
)
def test_numbers_held_as_text_are_numbers_in_arithmetic(term):
    frame = DATA.astype({"x": str, "z": str})
    assert_same_fit(f"y ~ {term}", frame, reference(f"y ~ {term}", DATA))


@pytest.mark.parametrize("term", ["I(x > 4)", "I(x > x.median())", "np.where(x > x.mean(), 1, 0)"])
def test_a_comparison_with_a_missing_value_is_missing(term):
    kept = whole_model(f"y ~ {term}", INCOMPLETE).fittedvalues.index
    assert list(kept) == list(INCOMPLETE.dropna(subset=["x", "y"]).index)


@pytest.mark.parametrize("term", ["x.shift()", "I(x)", "I(2 * x)", "np.log(x)", "np.where(flag, x, 0)", "center(x)"])
def test_a_stray_among_numbers_is_refused_inside_an_expression(term):
    with pytest.raises(InputError, match=r"'x' looks numeric.*na_values=\['\?'\]"):
        whole_model(f"y ~ {term}", DATA.assign(x=DATA["x"].astype(str).mask(DATA.index.isin(range(9)), "?")))


def test_a_function_may_clean_text():
    frame = DATA.assign(x=DATA["x"].astype(str) + "%")
    search = SubsetSearch.from_formula("y ~ share(x)", frame, eval_env={"share": lambda s: s.str[:-1].astype(float)})
    assert_allclose(search.fit().best("rsquared").params, reference("y ~ x", DATA).params)


def test_transforms_learn_from_the_rows_that_are_kept():
    formula = "y ~ bs(x, df=5) + center(z)"
    assert_same_fit(formula, INCOMPLETE, reference(formula, INCOMPLETE.dropna()))
    lagged = INCOMPLETE["x"].shift()
    expected = reference("y ~ v", INCOMPLETE.assign(v=lagged - lagged.mean()))
    assert_allclose(whole_model("y ~ center(x.shift())", INCOMPLETE).params, expected.params)


def test_an_expression_may_fail_in_rows_that_are_dropped():
    assert_same_fit(
        "y ~ x.astype(int)", INCOMPLETE, reference("y ~ x.astype(int)", INCOMPLETE.dropna(subset=["x", "y"]))
    )


def test_the_rows_that_a_lag_costs_are_counted():
    text = flat(SubsetSearch.from_formula("y ~ x.shift(2) + z", INCOMPLETE).fit().summary())
    assert "Dropped 6 rows of 60 with missing values, in x.shift(2) (4)" in text
    with pytest.raises(InputError, match=r"missing in 1 row, most in x.diff\(\)"):
        SubsetSearch.from_formula("y ~ x.diff()", DATA, missing="raise")


@pytest.mark.parametrize("bad", [0.0, -1.0])
@pytest.mark.parametrize(
    "term",
    ["np.log(x).diff()", "np.log(x.shift())", "center(np.log(x)).shift()", "I(1 / x.shift() ** 0.5)", "growth(x)"],
)
def test_an_undefined_value_is_not_missing(term, bad):
    frame = INCOMPLETE.assign(x=INCOMPLETE["x"].mask(INCOMPLETE.index == 20, bad))
    with pytest.raises(InputError, match="infinite or undefined"):
        SubsetSearch.from_formula(f"y ~ {term}", frame, eval_env={"growth": lambda x: np.log(x).diff()})


def test_predict_takes_a_lag_from_the_new_rows():
    formula = "y ~ np.log(x).diff() + z.rolling(3).mean() + g.shift()"
    ours = pickle.loads(pickle.dumps(whole_model(formula, DATA[:40])))
    predicted = ours.predict(INCOMPLETE[25:])
    assert list(predicted.index[predicted.isna()]) == [25, 26, 30, 31]
    assert_allclose(predicted.dropna(), reference(formula, DATA[:40]).predict(INCOMPLETE[25:]).dropna())
    assert ours.predict(DATA[:1]).isna().all()


def test_predict_reads_new_rows_as_the_first_ones():
    formula = "y ~ C(k // 2) + rank.cat.codes + C(code)"
    new = DATA[:5].astype({"k": float, "rank": str})
    assert_allclose(whole_model(formula, DATA).predict(new), reference(formula, DATA).fittedvalues[:5])
    with pytest.raises(InputError, match=r"unseen level '1\.0'"):
        whole_model(formula, DATA).predict(new.assign(code="1.0"))


def test_matrices():
    M = SCOPE["M"]
    fit, expected = whole_model("y ~ M + x", DATA), reference("y ~ M + x", DATA).fittedvalues
    assert_allclose(fit.predict({"M": M[:4], "x": DATA["x"][:4]}), expected[:4])
    with pytest.raises(InputError, match="with their own 'M'"):
        fit.predict(DATA[:4])
    inside = SubsetSearch.from_formula("y ~ A + x", {"y": DATA["y"], "A": M, "x": DATA["x"]}).fit().best("rsquared")
    assert_allclose(inside.fittedvalues, expected)
    holed = np.where(np.arange(N)[:, None] == 3, np.nan, M)
    assert SubsetSearch.from_formula("y ~ A", DATA, eval_env={"A": holed}).fit().best("rsquared").nobs == N - 1


def test_a_frame_in_the_scope_may_give_a_constant():
    fit = SubsetSearch.from_formula("y ~ I(x - DATA.x.mean())", DATA).fit().best("rsquared")
    assert_allclose(fit.predict(DATA[:3]), reference("y ~ x", DATA).fittedvalues[:3])


@pytest.mark.parametrize(
    ("term", "expected"),  # from R, for x = c(1, 2, 4, 9)
    [
        ("scale(x)", [-0.8429272, -0.5619515, 0, 1.4048787]),
        ("scale(x, center=False)", [0.1714986, 0.3429972, 0.6859943, 1.5434873]),
        ("scale(x, scale=FALSE)", [-3, -2, 0, 5]),
        ("scale(x, 1, 2)", [0, 0.5, 1.5, 4]),
    ],
)
def test_rs_scale(term, expected):
    fit = whole_model(f"y ~ {term}", pd.DataFrame({"y": [1, 3, 2, 5], "x": [1, 2, 4, 9]}))
    assert_allclose(fit.model.exog[:, 1], expected, atol=1e-7)


@pytest.mark.parametrize("contrast", ["Treatment('b')", "Sum(omit='a')", "Poly()", "own"])
def test_a_contrast_can_be_pickled(contrast):
    own = patsy.ContrastMatrix(np.eye(3)[:, 1:], ["p", "q"])  # noqa: F841
    results = pickle.loads(pickle.dumps(SubsetSearch.from_formula(f"y ~ C(g, {contrast})", DATA).fit()))
    assert_allclose(results.best("rsquared").predict(DATA), reference("y ~ g", DATA).fittedvalues)
