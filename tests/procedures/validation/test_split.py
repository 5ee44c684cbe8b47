import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import LAD, InputError, SubsetSearch
from tests.helpers import flat, random_frame, with_factor


def test_one_part_selects_and_the_other_tests(loss):
    frame = with_factor(n=90).set_axis([f"row {i}" for i in range(90)])
    results = SubsetSearch.from_formula("y ~ .", frame, loss=loss).split("bic", fraction=2 / 3, seed=1)
    first, second = frame.loc[results.selection_rows], frame.loc[results.inference_rows]
    assert (len(first), sorted([*first.index, *second.index])) == (60, sorted(frame.index))
    chosen = SubsetSearch.from_formula("y ~ .", first, loss=loss).fit().best("bic")
    np.testing.assert_allclose(results.selection["coefficient"], chosen.params)
    held_out = (smf.ols if loss == "ols" else LAD.from_formula)("y ~ " + " + ".join(results.terms), second).fit()
    np.testing.assert_allclose(results.inference["pvalue"], held_out.pvalues[results.inference.index])
    np.testing.assert_allclose(results.best().predict(frame), held_out.predict(frame))
    assert "split()" in flat(chosen.summary())
    assert "split()" not in flat(results.best().summary())


@pytest.mark.thorough
def test_on_pure_noise_only_the_held_out_numbers_are_honest():
    naive, held_out, apparent, validated = [], [], [], []
    for seed in range(200):
        frame = random_frame(seed, n=60, p=10, active=0)
        search = SubsetSearch.from_formula("y ~ .", frame)
        results = search.split(lambda s: s.fit(max_size=1).best(size=1), seed=seed)
        naive.append(results.selection["pvalue"].iloc[1] < 0.05)
        held_out.append(results.inference["pvalue"].iloc[1] < 0.05)
        if seed < 30:
            checked = search.cross_validate("aic", cv=5, seed=seed)
            validated.append(checked.rsquared)
            apparent.append(1 - checked.apparent_error / frame["y"].var(ddof=0))
    assert np.mean(naive) > 0.25
    assert np.mean(held_out) == pytest.approx(0.05, abs=2.5 * np.sqrt(0.05 * 0.95 / 200))
    assert np.mean(validated) < 0 < np.mean(apparent)


def test_a_level_in_one_part_only():
    frame = with_factor()
    frame.loc[0, "g"] = "rare"
    for seed in range(4):
        results = SubsetSearch.from_formula("y ~ .", frame, force_in="g").split("bic", seed=seed)
        assert results.n_deficient == 1
        assert "Only one part can estimate 'g[T.rare]'" in flat(results.summary())


@pytest.mark.parametrize(("fraction", "message"), [(1, "below 1"), (0.05, "fewer than two"), (0.85, "too few")])
def test_bad_fractions(search, fraction, message):
    with pytest.raises(InputError, match=message):
        search.split("bic", fraction=fraction, seed=0)


def test_a_paper_is_told_of_the_sandwich():
    frame = random_frame(0, n=200, p=3)
    frame["y"] = frame["y"] > frame["y"].median()
    search = SubsetSearch.from_formula("y ~ .", frame, loss="logistic", weights=np.linspace(0.5, 1.5, 200))
    summary = search.split("bic", seed=1).summary()
    assert "which allows for the sampling weights." in flat(summary)
    assert "which allows for the sampling weights." in summary.as_latex()
