import itertools
import math
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from regsubsets import InputError, SubsetSearch, compare, datasets
from regsubsets.losses.least_squares import truncation
from regsubsets.procedures.inference.pivot import Pivot
from tests.helpers import examples, flat, random_frame, seeds, with_factor


@pytest.fixture(scope="module")
def coleman():
    return SubsetSearch.from_formula("y ~ .", datasets.load("coleman")).fit()


def test_coleman(coleman):
    estimated, known = coleman.inference(), coleman.inference("bic", alpha=0.10, sigma2=4)
    for name, ends in (("x3", [-0.0837, 0.0829, 0.6475, 1.7550]), ("x4", [-0.8799, 0.6077, 19.0775, 25.7355])):
        np.testing.assert_allclose(estimated.truncation.loc[name].to_numpy().ravel()[1:-1], ends, atol=6e-5)
    np.testing.assert_allclose(estimated.pvalues[1:], [2.777e-7, 0.8006], rtol=3e-4)
    np.testing.assert_allclose(estimated.naive["pvalue"][1:], [4.8e-9, 0.0566], rtol=0.01)
    np.testing.assert_allclose(known.conf_int()[1:], [[0.4618, 0.6318], [-0.2548, 1.2317]], atol=6e-5)
    assert known.pvalues["x4"] == pytest.approx(0.6928, abs=6e-5)
    assert "x4 0.750 0.693 -0.255 1.232 0.057" in flat(known.summary())


def test_a_comparison_shows_the_valid_interval_and_never_a_standard_error(coleman):
    valid = coleman.inference(alpha=0.2)
    table = compare({"Naive": coleman.best(), "Valid": valid}, stars=True)
    assert table.bse["Valid"].isna().all()
    assert "({:.3f}) [{:.3f}, {:.3f}]".format(coleman.best().bse["x4"], *valid.conf_int(0.05).loc["x4"]) in flat(
        table.summary()
    )
    assert "inference()" in str(coleman.best().summary())
    assert "inference()" in flat(table.summary())


def submodel(full, terms):
    """Take some terms' weighted columns from statsmodels' full model, which is quicker than a formula for each."""
    kept = [place for place, name in enumerate(full.exog_names) if name.partition("[")[0] in ("Intercept", *terms)]
    names = [full.exog_names[place] for place in kept]
    return SimpleNamespace(wexog=full.wexog[:, kept], wendog=full.wendog, exog_names=names)


def lost_by_brute_force(fits, chosen, score, name):
    """Give the intervals of a coefficient's estimate on which each rival wins, from statsmodels' matrices."""
    chosen_fit = fits[chosen]
    eta = np.linalg.pinv(chosen_fit.wexog)[chosen_fit.exog_names.index(name)]
    direction = eta / (eta @ eta)
    vectors, lost = np.column_stack([chosen_fit.wendog - direction * (eta @ chosen_fit.wendog), direction]), []

    def parabola(fit):
        rest = vectors - fit.wexog @ np.linalg.lstsq(fit.wexog, vectors, rcond=1e-10)[0]
        products = rest.T @ rest * score(np.linalg.matrix_rank(fit.wexog))
        return np.array([products[1, 1], 2 * products[0, 1], products[0, 0]])

    for fit in fits.values():
        difference = parabola(fit) - parabola(chosen_fit)
        if difference[0] > 1e-14 * (direction @ direction) and np.isreal(roots := np.roots(difference)).all():
            lost.append(tuple(np.sort(roots.real)))
    return lost, eta @ chosen_fit.wendog, np.linalg.norm(eta)


@examples(8)
@given(seeds, st.sampled_from(["bic", "aic", 5.0, None]), st.sampled_from([None, 1.5]), st.booleans())
def test_the_search_equals_brute_force(kernels, seed, criterion, sigma2, constrained):
    frame = random_frame(seed, n=30, p=6, active=3, sigma=1.5).assign(w=np.linspace(1, 2, 30), g=list("abc") * 10)
    options = {"force_in": "x6", "exclusive": [("x1", "x5")], "together": [("x2", "x4")]} if constrained else {}
    search, top = SubsetSearch.from_formula("y ~ .", frame, weights="w", **options), 6 if seed % 2 else None
    with pytest.MonkeyPatch.context() as patch:  # or one search would list every model
        patch.setattr(truncation, "_FEW_MODELS", 0)
        patch.setattr(truncation, "_FIRST_LISTED", 3)
        results = search.fit(max_size=top).inference(criterion, size=None if criterion else 3, sigma2=sigma2)
    every = search.all_subsets(max_size=top).models
    price = {"bic": math.log(30), "aic": 2, None: 0}.get(criterion, criterion)
    models = every["terms"] if criterion else every["terms"][every["size"] == 3]
    full = smf.wls("y ~ x1 + x2 + x3 + x4 + x5 + x6 + g", frame, weights=frame["w"]).fit()
    law = stats.norm() if sigma2 else stats.t(full.df_resid)
    fits = {terms: submodel(full.model, terms) for terms in models}
    for name in results.params.index[[0, 1, -1]] if results.terms else ["Intercept"]:
        lost, seen, length = lost_by_brute_force(fits, results.terms, lambda k: math.exp(price * k / 30), name)
        ends, scale = (
            np.array(sorted([-np.inf, seen, np.inf, *itertools.chain(*lost)])),
            length * math.sqrt(sigma2 or full.scale),
        )
        kept = np.array([not any(a <= low and high <= b for a, b in lost) for low, high in itertools.pairwise(ends)])

        def below(mean, ends=ends, scale=scale, kept=kept, seen=seen):
            z = (ends - mean) / scale
            masses = kept * np.where(z[:-1] > 0, -np.diff(law.sf(z)), np.diff(law.cdf(z)))
            return masses[ends[1:] <= seen].sum() / masses.sum(), masses[ends[1:] > seen].sum() / masses.sum()

        assert results.pvalues[name] == pytest.approx(2 * min(below(0.0)), rel=1e-4)
        for alpha in (0.05, 0.3):
            low, high = results.conf_int(alpha).loc[name]
            assert (below(low)[1], below(high)[0]) == pytest.approx((alpha / 2, alpha / 2), rel=1e-4)
        intervals = results.truncation.loc[[name]].to_numpy()
        for point in seen + scale * np.linspace(-4, 4, 81):
            assert any(a <= point <= b for a, b in intervals) != any(a < point < b for a, b in lost)


def test_the_compiled_search_equals_listing_every_rival(kernels, monkeypatch):
    results = SubsetSearch.from_formula("y ~ .", random_frame(1, n=60, p=12, active=5, sigma=2)).fit()
    searched = [results.inference(criterion) for criterion in ("aicc", "cp", "ebic")]
    monkeypatch.setattr(truncation, "_FEW_MODELS", 5000)
    for ours in searched:
        listed = results.inference(ours.criterion)
        np.testing.assert_allclose(ours.pvalues, listed.pvalues, rtol=1e-5)
        np.testing.assert_allclose(ours.conf_int(), listed.conf_int(), rtol=1e-4, atol=1e-6)


def test_overlapping_factors_and_no_intercept_keep_the_coding_of_best():
    frame = with_factor(n=80).assign(h=lambda d: np.where(d["g"] == "a", "p", np.where(d["x3"] > 0, "q", "r")))
    frame["y"] += 3 * (frame["h"] == "q")
    for formula in ("y ~ g + h + x1", "y ~ 0 + g + h + x1"):
        results = SubsetSearch.from_formula(formula, frame, force_in=["g", "h", "x1"]).fit()
        valid, best = results.inference(), results.best()  # with nothing to choose, nothing is to be corrected
        np.testing.assert_allclose(valid.conf_int().loc[best.params.index], best.conf_int())
        np.testing.assert_allclose(valid.pvalues, best.pvalues, rtol=1e-8)


@pytest.mark.parametrize("df", [math.inf, 5, 3000])
@pytest.mark.parametrize(("edge", "null"), [(-1e-13, -2.5), (-1e-4, -3.0), (-37.0, -40.0), (-0.5, -90.0)])
def test_far_tails_and_edges(df, edge, null):
    def tail(z):
        return (
            mpmath.ncdf(-z)
            if df == math.inf
            else mpmath.betainc(df / 2, 0.5, 0, df / (df + z * z), regularized=True) / 2
        )

    def above(mean):
        def beyond(x):
            return tail(mpmath.mpf(x) - mean) if x > mean else 1 - tail(mean - mpmath.mpf(x))

        left = 1 - beyond(2 * null - edge) if 2 * null - edge > mean else tail(mean - mpmath.mpf(2 * null - edge))
        return beyond(0) / (beyond(edge) + left)

    pivot = Pivot([(-math.inf, 2 * null - edge), (edge, math.inf)], df)
    low, high = pivot.interval(0.1)
    with mpmath.workdps(60):
        assert pivot.pvalue(null) == pytest.approx(float(2 * min(above(null), 1 - above(null))), rel=1e-7, abs=1e-300)
        assert (float(above(low)), float(above(high))) == pytest.approx((0.05, 0.95), rel=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_remote_gap_does_not_stretch_the_interval(sign):
    kept = [(-math.inf, -980.0), (-1.4, 13.0), (250.0, math.inf)]  # as for gender in the wages of the 1985 CPS

    def above(mean):
        def beyond(x):
            return stats.t.sf(x - mean, 517)

        return (beyond(0) - beyond(13)) / (beyond(-1.4) - beyond(13))

    pivot = Pivot(sorted(sorted((sign * low, sign * high)) for low, high in kept), 517)
    low, high = sorted(sign * end for end in pivot.interval(0.05))
    assert pivot.pvalue(-sign * 480) > 0.05
    assert -4 < low < high < 3
    assert (above(low), above(high)) == pytest.approx((0.025, 0.975), rel=1e-6)


def test_the_summary_explains_an_interval_in_pieces(coleman):
    assert "several pieces" not in flat(coleman.inference().summary())
    valid = SubsetSearch.from_formula("y ~ .", random_frame(5, n=16, p=5, active=2)).fit().inference()
    limits = valid.conf_int()
    assert ((valid.pvalues < 0.05) & (limits[0] < 0) & (limits[1] > 0)).any()
    assert "several pieces" in flat(valid.summary())


def test_a_huge_t():
    frame = random_frame(0, n=2000, p=10, active=3, sigma=0.01)
    results = SubsetSearch.from_formula("y ~ .", frame).fit(criterion="bic")
    valid = results.inference()
    np.testing.assert_allclose(valid.conf_int().loc["x1"], results.best().conf_int().loc["x1"], rtol=1e-5)
    assert valid.pvalues["x1"] == 0


def test_what_it_cannot_condition_on(search, hald):
    for call, message in [
        (lambda: search.fit(method="forward").inference(), r"forward.*split\(\)"),
        (lambda: SubsetSearch.from_formula("y ~ .", hald, loss="lad").fit().inference(), r"least-squares.*split\(\)"),
        (
            lambda: SubsetSearch.from_formula("y ~ .", random_frame(0, 150, 120, 0)).fit(time_limit=0.01).inference(),
            r"time limit.*split\(\)",
        ),
        (lambda: search.fit().inference("press"), r"penalty.*split\(\)"),
        (lambda: search.fit(criterion="aic").inference("bic"), r"fit\(\)"),
        (lambda: search.fit(criterion="aic", nbest=5).inference(size=2), r"fit\(\)"),
        (lambda: SubsetSearch.from_formula("y ~ .", hald[:5]).fit().inference(size=1), "sigma2="),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(AttributeError, match=r"split\(\)"):
        search.stepwise().inference()
