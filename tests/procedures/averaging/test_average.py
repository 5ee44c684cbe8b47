import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from regsubsets import LAD, InputError, SubsetSearch, compare
from tests.helpers import examples, flat, random_frame, seeds, with_factor, xs


def test_hald(search):
    results = search.average()
    assert results.models["terms"][:5].tolist() == [xs(1, 2), xs(1, 2, 4), xs(1, 2, 3), xs(1, 4), xs(1, 3, 4)]
    for ours, expected in [
        (results.models["aicc"][:1], [67.3124]),
        (results.models["weight"][:5], [0.5657, 0.1186, 0.1164, 0.1075, 0.0813]),
        (results.importance, [0.9924, 0.8108, 0.2083, 0.3179]),
        (results.params, [65.7149, 1.4450, 0.4953, -0.0149, -0.1582]),
        (results.bse, [25.4272, 0.2423, 0.2966, 0.2133, 0.2816]),
    ]:
        np.testing.assert_allclose(ours, expected, atol=6e-5)
    text = flat(results.summary())
    assert "among all 16 models" in text
    assert "approximate" in text
    assert "Average by AICc" in flat(compare([results, search.fit().best()]).summary())


def by_hand(fits, delta, new):
    """Average fitted models by BIC."""
    excess = pd.Series({terms: fit.bic for terms, fit in enumerate(fits)}).pipe(lambda bic: bic - bic.min())
    weights = np.exp(-excess[excess <= (np.inf if delta is None else delta)] / 2).pipe(lambda w: w / w.sum())
    b, se = (pd.DataFrame({i: getattr(fits[i], name) for i in weights.index}).fillna(0) for name in ("params", "bse"))
    spread = np.sqrt((se**2 + b.sub(b @ weights, axis=0) ** 2) @ weights)
    return np.sort(weights)[::-1], b @ weights, spread, sum(w * fits[i].predict(new) for i, w in weights.items())


def subsets(terms):
    return (subset for k in range(len(terms) + 1) for subset in itertools.combinations(terms, k))


@examples(8)
@given(seeds, st.sampled_from([None, 0, 3, 12]))
def test_it_equals_statsmodels_with_factors_and_weights(seed, delta):
    frame, terms = with_factor(seed).assign(w=np.linspace(1, 3, 60)), ("x1", "x2", "x3", "g", "x1:g")
    formulas = (subset for subset in subsets(terms) if "x1:g" not in subset or {"x1", "g"} <= set(subset))
    fits = [smf.wls(f"y ~ {' + '.join(('1', *subset))}", frame, weights=frame["w"]).fit() for subset in formulas]
    new = with_factor(1, 8)
    weights, params, bse, predictions = by_hand(fits, delta, new)
    results = SubsetSearch.from_formula(f"y ~ {' + '.join(terms)}", frame, weights="w").average("bic", delta)
    np.testing.assert_allclose(results.models["weight"], weights)
    np.testing.assert_allclose(results.params[params.index], params, atol=1e-12)
    np.testing.assert_allclose(results.bse[bse.index], bse)
    np.testing.assert_allclose(results.predict(new), predictions)
    np.testing.assert_allclose(results.predict(), results.predict(frame))
    np.testing.assert_allclose(results.importance, results.models["weight"] @ results.which.astype(float))


@pytest.mark.parametrize("delta", [None, 4])
def test_lad(delta):
    frame = random_frame(3, p=3)
    fits = [LAD.from_formula(f"y ~ {' + '.join(('1', *subset))}", frame).fit() for subset in subsets(xs(1, 2, 3))]
    _, params, bse, predictions = by_hand(fits, delta, frame)
    results = SubsetSearch.from_formula("y ~ .", frame, loss="lad").average("bic", delta)
    np.testing.assert_allclose(results.params[params.index], params)
    np.testing.assert_allclose(results.bse[bse.index], bse)
    np.testing.assert_allclose(results.predict(frame), predictions)


def test_the_search_finds_exactly_the_models_within_delta():
    search = SubsetSearch.from_formula("y ~ .", random_frame(0, n=60, p=17, active=5))
    every, near = search.average("ebic").models, search.average("ebic", 9)
    assert len(every) == 2**17
    assert near.models["terms"].tolist() == every["terms"][every["delta"] <= 9].tolist()
    assert "within 9 of the best EBIC" in flat(near.summary())


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(("lead", "other", "why"), [("0", "x2", "without an intercept"), ("1", "h", "overlap")])
def test_where_coefficients_are_ambiguous_only_predictions_are_averaged(lead, other, why):
    frame = with_factor().assign(
        h=lambda d: d["g"].map({"a": "p", "b": "q", "c": "q", "d": "r"}).where(d["x3"] < 0, "q")
    )
    frame.loc[frame["g"] == "a", "h"] = "p"
    results = SubsetSearch.from_formula(f"y ~ {lead} + x1 + g + {other}", frame, force_in="x1").average("bic")
    fits = [smf.ols(f"y ~ {' + '.join((lead, *subset))}", frame).fit() for subset in results.models["terms"]]
    expected = sum(w * fit.fittedvalues for w, fit in zip(results.models["weight"], fits, strict=True))
    np.testing.assert_allclose(results.predict(frame), expected)
    assert why in flat(results.summary())
    with pytest.raises(InputError, match=f"no averaged coefficients: .*{why}"):
        _ = results.params


def test_what_cannot_be_averaged(search, hald):
    with pytest.raises(InputError, match="gives no weights"):
        search.average("cp")
    with pytest.raises(InputError, match="delta must be"):
        search.average(delta=-1)
    for delta in (None, 2):
        with pytest.raises(InputError, match="fits perfectly"):
            SubsetSearch.from_formula("y ~ .", hald.eval("y = x1 - x2")).average(delta=delta)
