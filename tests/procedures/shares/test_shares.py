"""The shares, against a brute force over the permutations with statsmodels' fits, and against R's relaimpo 2.2-7."""

import functools
import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

from regsubsets import InputError, SubsetSearch, datasets
from regsubsets.procedures.shares.orders import sample_orders


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(rng.normal(size=(90, 4)) + rng.normal(size=(90, 1)), columns=list("abcd"))
    frame["g"] = rng.choice(list("pqr"), 90)
    frame["total"] = frame["a"] + frame["b"]
    frame["is_p"] = 1.0 * (frame["g"] == "p")
    frame["y"] = frame["total"] + frame["a"] * frame["b"] / 2 + frame["is_p"] + 2 * rng.normal(size=90)
    frame["yes"] = 1 * (frame["y"] > 1)
    frame["count"] = rng.poisson(np.exp(frame["a"] / 2))
    frame["w"] = rng.integers(1, 4, 90)
    return frame


def brute_force(terms, rsquared, forced=()):
    """Average the gains over the permutations in which each interaction follows its margins."""
    value = functools.cache(lambda subset: rsquared(" + ".join(["1", *forced, *sorted(subset)])))
    gains = []
    for order in itertools.permutations(terms):
        if all(set(term.split(":")) <= {*forced, *order[: place + 1]} for place, term in enumerate(order)):
            path = [value(frozenset(order[:count])) for count in range(len(order) + 1)]
            gains.append(dict(zip(order, np.diff(path), strict=True)))
    return pd.DataFrame(gains).mean().to_dict()


@pytest.mark.parametrize(
    ("terms", "forced"),
    [
        (["a", "b", "c", "g"], []),
        (["a", "b", "g", "a:b", "a:g"], []),
        (["a", "c", "a:g"], ["g"]),
        (["a", "b", "total", "is_p", "g"], []),
        (["a", "b", "g"], ["total", "is_p"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_least_squares(data, terms, forced):
    expected = brute_force(terms, lambda right: smf.wls(f"y ~ {right}", data, weights=data["w"]).fit().rsquared, forced)
    search = SubsetSearch.from_formula("y ~ " + " + ".join(terms + forced), data, weights="w", force_in=forced)
    exact = search.relative_importance()
    assert exact.shares.to_dict() == pytest.approx(expected, abs=1e-10)
    assert (exact.shares_error == 0).all()

    sampled = search.relative_importance(orders=400)
    assert ((sampled.shares - exact.shares).abs() <= 4 * sampled.shares_error + 1e-12).all()
    assert sampled.shares.sum() == pytest.approx(exact.rsquared - exact.rsquared_forced)


@pytest.mark.parametrize(
    ("loss", "response", "model"), [("logistic", "yes", smf.logit), ("poisson", "count", smf.poisson)]
)
def test_mcfadden(data, loss, response, model):
    terms = ["a", "b", "g", "a:b"]
    null = model(f"{response} ~ 1", data).fit(disp=0).llf
    expected = brute_force(terms, lambda right: 1 - model(f"{response} ~ {right}", data).fit(disp=0).llf / null)
    search = SubsetSearch.from_formula(f"{response} ~ a * b + g", data, loss=loss)
    assert search.relative_importance().shares.to_dict() == pytest.approx(expected, abs=1e-7)
    sampled = search.relative_importance(orders=100)
    assert ((sampled.shares - pd.Series(expected)[sampled.shares.index]).abs() < 4 * sampled.shares_error).all()


def test_multinomial_shares_of_many_rows(data):
    """On so many rows, each fit stops a step short."""
    many = data.assign(level=pd.qcut(data["y"], 3, labels=False)).sample(1000, replace=True, random_state=0)
    expected = brute_force("abcd", lambda right: smf.mnlogit(f"level ~ {right}", many).fit(disp=False).llf)
    null = smf.mnlogit("level ~ 1", many).fit(disp=False).llf
    results = SubsetSearch.from_formula("level ~ a + b + c + d", many, loss="multinomial").relative_importance()
    assert (results.shares * -null).to_dict() == pytest.approx(expected, abs=1e-7)


def test_a_quantile_with_aliased_terms(data):
    def check_loss(right):
        exog = smf.ols(f"y ~ {right}", data).exog
        dual = optimize.linprog(-data["y"], A_eq=exog.T, b_eq=np.zeros(exog.shape[1]), bounds=(-0.3, 0.7))
        return -dual.fun

    expected = brute_force(["a", "b", "total", "g"], lambda right: 1 - check_loss(right) / check_loss("1"))
    results = SubsetSearch.from_formula("y ~ a + b + total + g", data, loss="quantile", q=0.7).relative_importance()
    assert results.shares.to_dict() == pytest.approx(expected, abs=1e-7)
    assert any("other tables" in note for note in results.notes)


def test_relaimpo():
    coleman = datasets.load("coleman")
    shares = SubsetSearch.from_formula("y ~ .", coleman).relative_importance().shares
    np.testing.assert_allclose(shares, [0.01362663933, 0.19537935561, 0.45691371038, 0.06461486212, 0.17577190499])
    search = SubsetSearch.from_formula("y ~ .", coleman, weights=[1, 2] * 10, force_in="x2")  # always="x2"
    expected = [0.008270550494, 0.253254350690, 0.077393111112, 0.005780342472]
    np.testing.assert_allclose(search.relative_importance().shares, expected)
    shares = SubsetSearch.from_formula("y ~ x1 * x2 + x3", coleman).relative_importance().shares
    expected = [0.0148437728880, 0.3465409910634, 0.4992842884545, 0.0003252566172]
    np.testing.assert_allclose(shares[["x1", "x2", "x3", "x1:x2"]], expected)


def test_terms_that_enter_together_have_one_share(data):
    expected = brute_force(["a + c", "b", "d"], lambda right: smf.ols(f"y ~ {right}", data).fit().rsquared)
    search = SubsetSearch.from_formula("y ~ a + b + c + d", data, together=[("a", "c")])
    assert search.relative_importance().shares.to_dict() == pytest.approx(expected)


def test_many_orthogonal_terms_get_their_squared_correlations():
    rng = np.random.default_rng(1)
    columns = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 25))]))[0][:, 1:]
    y = rng.normal(size=60)
    expected = np.corrcoef(y, columns.T)[0, 1:] ** 2
    for count, orders in [(17, None), (25, 4000)]:
        results = SubsetSearch(y, columns[:, :count]).relative_importance()
        assert results.orders == orders
        np.testing.assert_allclose(results.shares, expected[:count], atol=1e-12)


def test_the_sampled_orders_are_uniform_over_those_that_respect_the_hierarchy():
    orders = sample_orders([(), (), (), (0, 1), (1, 2)], 4000, np.random.default_rng(0))
    for half in np.split(orders, 2):
        counts = Counter(map(tuple, half.tolist()))
        assert len(counts) == 16  # a zigzag of five has as many orders as there are alternating permutations
        assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_the_sampling_error_is_honest(data):
    search = SubsetSearch.from_formula("y ~ a * b + c + d + g", data)
    exact = search.relative_importance().shares
    samples = [search.relative_importance(orders=100, seed=seed) for seed in range(60)]
    standardised = np.array([(sample.shares - exact) / sample.shares_error for sample in samples])
    assert 0.85 < np.sqrt(np.mean(standardised**2)) < 1.2


def test_whole_groups_are_resampled(data):
    """With one term, the share is the squared correlation in the resample."""
    frame = data.assign(y=data["a"] + data["b"], school=np.arange(90) // 3)
    search = SubsetSearch.from_formula("y ~ a", frame, groups="school")
    results = search.relative_importance(draws=40, seed=3)
    observations = search._design.response.observations
    expected = []
    for seed in np.random.default_rng(3).integers(2**63, size=40).tolist():
        drawn = frame.iloc[observations.bootstrap(np.random.default_rng(seed)).rows]
        assert (drawn["school"].value_counts() % 3 == 0).all()
        expected.append(drawn["y"].corr(drawn["a"]) ** 2)
    np.testing.assert_allclose(results.resampled["a"], expected)
    np.testing.assert_allclose(results.conf_int(0.1).loc["a"], np.quantile(expected, [0.05, 0.95]))


def test_a_term_that_a_resample_lacks_has_no_share_there(data):
    frame = data.assign(rare=np.where(np.arange(90) == 0, "yes", "no"))
    results = SubsetSearch.from_formula("y ~ a + rare + g", frame).relative_importance(draws=40)
    assert 5 < (results.resampled["rare"] < 1e-12).sum() < 30  # a row is left out of 37% of the resamples
    assert any("lost a factor level" in note for note in results.notes)


def test_the_plot_has_the_shares_and_their_intervals(data):
    results = SubsetSearch.from_formula("y ~ c + a", data).relative_importance(draws=40)
    [ax] = results.plot().axes
    assert [bar.get_width() for bar in ax.patches] == results.shares[["a", "c"]].tolist()
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(ends, results.conf_int().loc[["a", "c"]])


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"exclusive": [("a", "b")]}, {}, "do not allow.*force_out"),
        ({"force_in": ["a", "b"]}, {}, "nothing to share"),
        ({"loss": "gamma"}, {}, 'loss="gamma" has none'),
        ({}, {"draws": 3}, "draws"),
        ({}, {"orders": 2}, "orders"),
    ],
)
def test_refusals(data, options, arguments, message):
    with pytest.raises(InputError, match=message):
        SubsetSearch.from_formula("w ~ a + b", data, **options).relative_importance(**arguments)


def test_forcing_out_cures_a_conflict(data):
    search = SubsetSearch.from_formula("y ~ a + b", data, exclusive=[("a", "b")], force_out="b")
    assert search.relative_importance().shares["a"] == pytest.approx(data["y"].corr(data["a"]) ** 2)


def test_too_few_rows_and_no_resamples(data):
    with pytest.raises(InputError, match="no residual degrees"):
        SubsetSearch.from_formula("y ~ a + b + c", data.head(4)).relative_importance()
    with pytest.raises(InputError, match="draws=1000"):
        SubsetSearch.from_formula("y ~ a", data).relative_importance().conf_int()
