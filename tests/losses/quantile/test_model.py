import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from regsubsets import LAD, InputError, datasets
from tests.helpers import flat, r_cases, r_data, random_frame, sae, seeds

SIX = "y ~ x1 + x2 + x4 + x8 + x10 + x13"


def fit(formula, data, **options):
    return LAD.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    ("formula", "total", "tau"),
    [
        ("y ~ x13", 300, 15.1976),
        ("y ~ x2 + x13", 251.26316, 12.98256),
        (SIX, 165.46998, 8.8883),
        ("y ~ .", 133.13535, 19.30327),
    ],
)
def test_ild(ild, formula, total, tau):
    results = fit(formula, ild)
    assert results.sae == pytest.approx(total, abs=1e-5)
    assert results.tau == pytest.approx(tau, abs=1e-4)


def test_the_papers_two_models(ild):
    six, eight = fit(SIX, ild), fit("y ~ x1 + x2 + x4 + x5 + x6 + x7 + x8 + x13", ild)
    np.testing.assert_allclose(six.params, [81.5931, -8.7552, 0.2232, -0.0606, 95.3475, -1.4015, -9.874], atol=5e-5)
    np.testing.assert_allclose(
        eight.params, [72.2167, -7.6777, 0.2324, -0.0555, 0.0041, -0.0003, -0.0815, 124.0573, -10.6682], atol=5e-5
    )
    np.testing.assert_allclose([six.rsquared, eight.rsquared, eight.tau], [0.7718, 0.6766, 16.32355], atol=5e-5)
    assert six.unique
    assert (six.resid == 0).sum() == 7


@pytest.mark.parametrize("case", r_cases("rq"), ids=lambda case: case["data"])
def test_equals_quantreg(case):
    results = fit(case["formula"], r_data(case["data"]), weights=case["weights"])
    assert results.sae == pytest.approx(case["sae"], rel=1e-10)
    assert case["weights"] or results.aic == pytest.approx(case["aic"], rel=1e-10)
    assert not results.unique or np.allclose(results.params, case["params"], rtol=1e-7)


def test_weighted_inference_follows_the_formulas():
    frame, w = random_frame(0, n=50, p=2), np.linspace(1, 4, 50)
    results, X = fit("y ~ .", frame, weights=w), np.column_stack([np.ones(50), frame[["x1", "x2"]]])
    e = np.sort(w * (frame["y"] - X @ results.params))
    e = e[np.abs(e) > 1e-9]
    m = round(24 - 1.959964 * np.sqrt(47 / 4))
    assert results.tau == pytest.approx(np.sqrt(47) * (e[-m] - e[m - 1]) / (2 * stats.norm.ppf(0.975)))
    np.testing.assert_allclose(results.bse, results.tau * np.sqrt(np.diag(np.linalg.inv(X.T * w**2 @ X))))
    np.testing.assert_allclose(results.pvalues, 2 * stats.norm.sf(np.abs(results.params / results.bse)))
    np.testing.assert_allclose(results.conf_int(0.1)[1], results.params + stats.norm.ppf(0.95) * results.bse, rtol=1e-6)
    np.testing.assert_allclose(results.predict(frame[:4]), X[:4] @ results.params)


def test_nested_test(ild):
    test = fit("y ~ x2 + x13", ild).compare_test(fit("y ~ x13", ild))
    assert test == pytest.approx((7.508, stats.chi2.sf(7.508, 1), 1), abs=1e-4)
    with pytest.raises(InputError, match="not nested"):
        fit("y ~ x2 + x13", ild).compare_test(fit("y ~ x1", ild))
    with pytest.raises(InputError, match="rows"):
        fit("y ~ x2 + x13", ild).compare_test(fit("y ~ x13", ild[1:]))


@pytest.mark.parametrize("formula", [SIX, "y ~ x1 + x2 + x13"])
@pytest.mark.parametrize("column", ["y", "x2"])
@pytest.mark.parametrize("scale", [1e8, 1e-8])
def test_rescaling_changes_nothing(ild, formula, column, scale):
    plain, scaled = fit(formula, ild), fit(formula, ild.assign(**{column: ild[column] * scale}))
    unit = scale if column == "y" else 1
    np.testing.assert_allclose(
        [scaled.sae / unit, scaled.tau / unit, scaled.rsquared], [plain.sae, plain.tau, plain.rsquared], rtol=1e-8
    )
    np.testing.assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-7, atol=1e-9)


def test_a_non_unique_optimum_is_named_and_settled_one_way(ild):
    results = fit("y ~ x1 + x2 + x13", ild)
    assert results.sae == pytest.approx(238.61111)
    assert round(results.tau, 3) in (12.676, 13.078)
    assert "not unique" in results.summary().as_text()
    for seed in range(5):
        assert fit("y ~ x13 + x2 + x1", ild.sample(frac=1, random_state=seed)).tau == pytest.approx(results.tau)


@given(seeds, st.sampled_from(["continuous", "integers", "near exact", "offset", "outlier"]), st.booleans())
def test_it_finds_an_optimal_vertex(seed, kind, weighted):
    frame = random_frame(seed, n=24, p=3)
    frame = frame.round() if kind == "integers" else frame
    weights = np.random.default_rng(seed).integers(1, 4, 24) if weighted else None
    X, y = frame.drop(columns="y").to_numpy(), frame["y"].to_numpy().copy()
    if kind == "outlier":
        y[0] = 1e3
    expected = sae(X, y, weights)
    if kind == "outlier":  # moving a row further out must not move the fit
        near = LAD(y, X, weights=weights).fit()
        y[0] = 1e13
        np.testing.assert_allclose(LAD(y, X, weights=weights).fit().params, near.params, atol=1e-9)
        y[0] = 1e3
    scale = 1e-8 if kind == "near exact" else 1
    y = y * scale + {"near exact": X.sum(axis=1), "offset": 1e9}.get(kind, 0)
    results = LAD(y, X, weights=weights).fit()
    assert results.sae / scale == pytest.approx(expected, rel=1e-5)
    assert np.linalg.matrix_rank(np.column_stack([np.ones(24), X])[results.resid == 0]) == 4


def test_an_ill_conditioned_design():
    x = np.linspace(0, 1, 41)
    y = np.sin(6 * x) + 0.1 * np.random.default_rng(0).standard_normal(41)
    assert LAD(y, x[:, None] ** np.arange(1, 11)).fit().sae == pytest.approx(
        sae(np.polynomial.legendre.legvander(2 * x - 1, 10)[:, 1:], y), rel=1e-6
    )


@pytest.mark.parametrize("formula", [SIX, "y ~ x1 + x2 + x13"])
def test_an_interior_point_solver_gives_the_same_vertex(ild, formula):
    other, usual = LAD.from_formula(formula, ild).fit(solver="CLARABEL"), fit(formula, ild)
    np.testing.assert_allclose(
        [*other.params, other.tau, other.unique], [*usual.params, usual.tau, usual.unique], atol=1e-9
    )


def test_an_unknown_solver(ild):
    with pytest.raises(InputError, match="HIGHS"):
        LAD.from_formula(SIX, ild).fit(solver="HIHGS")


@pytest.mark.parametrize("shift", [[0] * 12, [0] * 5 + [3] + [0] * 6, [0, 2, 0] * 4])
def test_an_undefined_tau_is_said_so(shift):
    results = fit("y ~ x", pd.DataFrame({"x": np.arange(12), "y": 0.1 * np.arange(12) + shift}))
    np.testing.assert_allclose(results.params, [0, 0.1], atol=1e-12)
    assert np.isnan(results.tau)
    assert results.pvalues.isna().all()
    assert "tau is undefined" in flat(results.summary())


def test_collinear_columns_are_no_obstacle():
    hald = datasets.load("hald")
    results = fit("y ~ x1 + I(2 * x1) + x2", hald)
    assert results.sae == pytest.approx(sae(hald[["x1", "x2"]].to_numpy(), hald["y"].to_numpy()))
    assert "I(2 * x1)" in " ".join(results.notes)


def test_a_group_far_from_the_other_rows():
    noise, group = 1e-6 * np.random.default_rng(0).standard_normal(21), np.arange(21) < 5
    results = LAD(1e4 * group + noise, group * 1.0).fit()
    medians = np.median(noise[group]), np.median(noise[~group])
    assert results.sae == pytest.approx(np.abs(noise - np.where(group, *medians)).sum(), rel=1e-4)
