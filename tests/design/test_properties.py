"""What must not change the answer, and that no formula or name gets past our own errors."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regsubsets import InputError, SubsetSearch, datasets
from tests.helpers import HALD_RSS, assert_same_models, examples, random_frame, seeds, with_factor

losses = st.sampled_from(["ols", "ols", "lad"])


def fit(frame, loss, **options):
    return SubsetSearch.from_formula("y ~ .", frame, loss=loss, **options).fit(nbest=2)


@given(seeds, losses)
def test_the_order_of_rows_and_columns(seed, loss):
    frame = with_factor(seed, 24)
    shuffled = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    assert_same_models(fit(shuffled, loss), fit(frame, loss))


@given(seeds, losses, st.lists(st.integers(-12, 12), min_size=5, max_size=5))
def test_rescaling(seed, loss, powers):
    frame = random_frame(seed, 20, 4)
    plain, scaled = fit(frame, loss).models, fit((frame + 100) * 10.0 ** np.array(powers), loss).models
    assert plain["terms"].tolist() == scaled["terms"].tolist()
    np.testing.assert_allclose(scaled.iloc[:, 3] / 10.0 ** (powers[0] * (1 + (loss == "ols"))), plain.iloc[:, 3])


@given(
    seeds, losses, st.lists(st.sampled_from(["int16", "float32", "Int64", "int32[pyarrow]", object, str]), min_size=4)
)
def test_dtypes(seed, loss, dtypes):
    frame = (random_frame(seed, 20, 3) * 1000).astype(int)
    assert_same_models(fit(frame.astype(dict(zip(frame, dtypes, strict=False))), loss), fit(frame, loss))


@given(seeds, losses)
def test_integer_weights_are_repeated_rows(seed, loss):
    frame, weights = with_factor(seed, 40), np.random.default_rng(seed).integers(0, 4, 40)
    assert_same_models(fit(frame, loss, weights=weights), fit(frame.loc[frame.index.repeat(weights)], loss))


ATOMS = ["x1", "x2", "g", ".", "y", "0", "1", "2", "z", "`x3`", "'a'", "None", "np", "C", "x1.x2", "[x1]", "1e999", ""]
CALLS = ["", "C", "I", "Q", "log", "np.exp", "center", "factor", "poly", "bs", "scale", "c", "abs", "len", "Sum", "cr"]
expressions = st.recursive(
    st.sampled_from(ATOMS[:4] * 4 + ATOMS),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from([*"++++-*:/^,>~|=# ", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(CALLS), inner)
    ),
    max_leaves=5,
)
FRAME = with_factor(n=24)
HALD = datasets.load("hald")


@examples(200)
@given(st.sampled_from(["y"] * 3) | expressions, expressions | st.text("xyg12 .+-*:()[]`'\"\\~,\n\0é", max_size=8))
def test_a_formula_works_or_gets_our_error(left, right):
    with contextlib.suppress(InputError):
        search = SubsetSearch.from_formula(f"{left} ~ {right}", FRAME)
        best = search.fit(method="forward").best("rsquared")
        np.testing.assert_allclose(best.predict(FRAME), best.fittedvalues, atol=1e-6 * np.ptp(best.model.endog))


@examples(100)
@given(st.lists(st.text(max_size=6) | st.integers(), min_size=4, max_size=4, unique_by=lambda name: str(name).strip()))
def test_any_names_give_the_clean_answer(names):
    frame = HALD.set_axis(["response", *names], axis=1)
    for formula in (".", " + ".join(f"Q({name!r})" for name in names)):
        results = SubsetSearch.from_formula(f"response ~ {formula}", frame).fit()
        np.testing.assert_allclose(results.models["rss"], HALD_RSS, atol=1e-4)
        best = results.best()
        assert best.predict(frame).to_numpy() == pytest.approx(best.fittedvalues)
