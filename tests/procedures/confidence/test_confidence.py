import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from benchmarks import cases, coverage
from regsubsets import InputError, SubsetSearch, datasets
from regsubsets.procedures import capped_search
from regsubsets.procedures.confidence import mccabe_arvesen
from tests.helpers import flat, random_frame, seeds, with_factor, xs

from_formula = SubsetSearch.from_formula
PAPER = {"method": "mccabe-arvesen", "seed": 1}


@pytest.fixture
def longley():
    return from_formula("y ~ .", datasets.load("longley"))


@pytest.mark.parametrize(
    ("name", "size", "critical", "kept"),
    [
        ("hald", 2, 2.566, "12 14"),
        ("coleman", 2, 2.6245, "34 35 13 23"),
        ("longley", 3, 3.2498, "346 245 136 356 236 125 235 256 123"),
    ],
)
def test_pairwise_reference_sets(name, size, critical, kept):
    results = from_formula("y ~ .", datasets.load(name)).confidence_set(size)
    assert results.critical_value == pytest.approx(critical, abs=5e-5)
    assert set(results.models["terms"]) == {xs(*digits) for digits in kept.split()}
    assert results.inclusion["x3"] == pytest.approx(kept.count("3") / len(kept.split()))


@given(seeds)
def test_pairwise_matches_its_definition_with_weights_forcing_and_a_factor(seed):
    frame = with_factor(seed, 30).join(random_frame(seed // 2, 30, 7).iloc[:, 4:])
    w = np.linspace(1, 3, 30)
    blocks = {name: frame[[name]].to_numpy() for name in xs(2, 3, 4, 5, 6, 7)} | {"g": np.eye(4)[np.arange(30) % 4, 1:]}
    y = frame["y"].to_numpy() * np.sqrt(w)

    def fit(terms):
        X = np.column_stack([np.ones(30), frame["x1"], *(blocks[term] for term in terms)]) * np.sqrt(w)[:, None]
        return X @ np.linalg.lstsq(X, y, rcond=None)[0]

    fits = {terms: fit(terms) for terms in [("g",), *itertools.combinations(xs(2, 3, 4, 5, 6, 7), 3)]}
    s = np.linalg.norm(y - fit(blocks)) / np.sqrt(19)
    critical = min(stats.t.isf(0.2 / 21, 19), np.sqrt(9 * stats.f.isf(0.2, 9, 19)))
    largest = {
        frozenset({"x1", *terms}): max(
            0,
            *(
                np.sum((y - f) ** 2 - (y - g) ** 2) / (2 * s * np.linalg.norm(f - g))
                for g in fits.values()
                if g is not f
            ),
        )
        for terms, f in fits.items()
    }
    results = from_formula("y ~ .", frame, weights=w, force_in="x1").confidence_set(4, alpha=0.2)
    assert results.critical_value == pytest.approx(critical)
    found = dict(zip(map(frozenset, results.models["terms"]), results.models["statistic"], strict=True))
    assert found == pytest.approx({terms: t for terms, t in largest.items() if t <= critical})


@pytest.mark.thorough
def test_corr30():
    assert len(from_formula("y ~ .", cases.make("corr30")[0]).confidence_set(5, progress=False).models) == 4484


def test_coinciding_fits_are_both_kept(hald):
    kept = from_formula("y ~ . + I(2 * x1)", hald).confidence_set(2).models["terms"].tolist()
    assert kept[:2] == [("x1", "x2"), ("x2", "I(2 * x1)")]


@pytest.mark.parametrize(
    ("as_published", "alpha", "expected"),
    [(False, 0.1, 1.509), (False, 0.5, 1.132), (True, 0.1, 1.457), (True, 0.5, 1.120)],
)
def test_mccabe_arvesen_on_longley(longley, as_published, alpha, expected):
    results = longley.confidence_set(3, alpha, **PAPER, draws=200_000, as_published=as_published)
    assert results.critical_value == pytest.approx(expected, abs=0.008)
    assert (results.calibration.subset, results.calibration.basis) == (xs(1, 4, 6), "gamma")
    assert results.models["terms"].tolist() == [xs(3, 4, 6)]
    assert "not guaranteed" in flat(results.summary())


@pytest.mark.parametrize(
    ("draws", "alpha", "index"), [(1000, 0.1, 913), (1000, 0.5, 521), (10_000, 0.1, 9039), (10_000, 0.5, 5065)]
)
def test_the_upper_bound(longley, draws, alpha, index):
    made = longley.confidence_set(3, alpha, **PAPER, draws=draws).calibration
    assert made.upper_index == index
    assert made.upper_bound > made.critical_value


def test_the_monte_carlo_error_is_the_spread_over_seeds(longley):
    made = [longley.confidence_set(3, method="mccabe-arvesen", draws=2000, seed=seed).calibration for seed in range(60)]
    assert np.mean([m.mc_error for m in made]) == pytest.approx(np.std([m.critical_value for m in made]), rel=0.25)
    assert (
        longley.confidence_set(3, method="mccabe-arvesen", draws=2000, seed=0).critical_value == made[0].critical_value
    )


def test_the_constant_matches_a_literal_simulation_with_weights_and_a_forced_term():
    frame, w, rng = random_frame(0, n=14, p=5), np.linspace(1, 5, 14), np.random.default_rng(0)
    made = from_formula("y ~ .", frame, weights=w, force_in="x5").confidence_set(3, **PAPER, draws=50_000).calibration
    Y, sums = rng.standard_normal((14, 50_000)), {}
    for pair in itertools.combinations(xs(1, 2, 3, 4), 2):
        X = np.column_stack([np.ones(14), frame[[*pair, "x5"]]]) * np.sqrt(w)[:, None]
        sums[(*pair, "x5")] = np.linalg.lstsq(X, Y, rcond=None)[1]
    assert made.critical_value == pytest.approx(
        np.quantile(sums[made.subset] / np.min(list(sums.values()), axis=0), 0.9), rel=0.02
    )


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ . + C(x1 > 0) + poly(x2 * x3, 2) + x2:x4"])
def test_a_singular_gamma_falls_back_and_the_kernel_agrees_with_the_list(formula, monkeypatch):
    search = from_formula(formula, random_frame(0, p=7), force_in=() if formula == "y ~ ." else "x7")
    listed = search.confidence_set(3, **PAPER, draws=500, alpha=0.2).calibration
    monkeypatch.setattr(mccabe_arvesen, "_MOST_LISTED", 1)
    sampled = search.confidence_set(3, **PAPER, draws=500, alpha=0.2)
    assert sampled.calibration.basis == "sample"
    assert "sample" in sampled.summary().as_text()
    assert formula != "y ~ ." or listed.basis == "all"
    assert sampled.critical_value == pytest.approx(listed.critical_value) or (
        listed.basis == "gamma" and sampled.critical_value > listed.critical_value
    )


def test_a_calibration_serves_other_responses_and_no_other_design(longley):
    data, first = datasets.load("longley"), longley.confidence_set(3, **PAPER)
    other = from_formula("y ~ .", data.assign(y=np.cos(data["y"])))
    reused = other.confidence_set(3, method="mccabe-arvesen", calibration=first.calibration)
    every = other.all_subsets().models.query("size == 3")
    assert (
        reused.models["terms"].tolist()
        == every["terms"][every["rss"] <= first.critical_value * every["rss"].min()].tolist()
    )
    with pytest.raises(InputError, match="other predictors"):
        from_formula("y ~ .", data.assign(x3=data["x3"] ** 2)).confidence_set(
            3, method="mccabe-arvesen", calibration=first.calibration
        )
    with pytest.raises(InputError, match="size=3"):
        other.confidence_set(2, method="mccabe-arvesen", calibration=first.calibration)


@pytest.mark.thorough
@pytest.mark.parametrize(("design", "n", "p", "size"), [("orthogonal", 100, 2, 1), ("orthogonal", 100, 6, 3)])
def test_the_default_covers_and_the_published_rule_does_not(design, n, p, size):
    found = coverage.coverage(coverage.predictors(design, n, p), size, "tied", 0.10, runs=200, seed=0)
    assert found["pairwise"][0] >= 0.9 - 2 * np.sqrt(0.09 / 200)
    assert found["mccabe-arvesen"][0] < 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 5}, "possible sizes"),
        ({"alpha": 1}, "alpha"),
        ({"method": "mccabe"}, "mccabe-arvesen"),
        ({"draws": 500}, "belong to"),
        (PAPER | {"draws": 10**10}, "draws"),
    ],
)
def test_bad_options(search, options, message):
    with pytest.raises(InputError, match=message):
        search.confidence_set(**{"size": 2} | options)


def test_refusals(hald, monkeypatch):
    with pytest.raises(InputError, match="residual degrees of freedom"):
        from_formula("y ~ .", hald[:5]).confidence_set(2)
    monkeypatch.setattr(capped_search, "MAX_CONTENDERS", 1000)
    with pytest.raises(InputError, match="More than 1,000 models"):
        from_formula("y ~ .", random_frame(0, n=100, p=25, active=0)).confidence_set(8)


def test_a_set_that_keeps_most_subsets_says_so_first():
    frame = random_frame(0, n=60, p=6, active=1, sigma=0.5)
    lines = SubsetSearch.from_formula("y ~ .", frame.assign(y=frame["x2"][::-1].to_numpy())).confidence_set(2).summary()
    assert lines.as_text().splitlines()[2].startswith("The data cannot tell most subsets of this size apart")
    text = flat(SubsetSearch.from_formula("y ~ .", frame).confidence_set(1).summary())
    assert "cannot tell" not in text
    assert "Terms in every kept subset: 'x1'. Terms in no kept subset: 'x2', 'x3', 'x4', 'x5', 'x6'." in text
    assert "not a probability" in text
