"""The compiled kernels and their plain twin, against brute force and against fitting every model."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks import cases, real
from regsubsets import SubsetSearch
from regsubsets.design.parameters import Equation, Parameters
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.criteria import CRITERIA
from regsubsets.engine.goals.goal import BestOfEachSize, BestOverall
from regsubsets.engine.models.dependent_space import space_on
from regsubsets.engine.models.space import Space
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.enumeration import enumerate_models
from regsubsets.losses.least_squares.kernel_search import ill_conditioned, refitting, workers
from regsubsets.losses.least_squares.kernels import log as kernel_log
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.sampling.scheme import Sampling
from tests.helpers import brute_force, examples, seeds
from tests.ways import BRANCHING, searching

pytestmark = pytest.mark.usefixtures("kernels")
KINDS = ["plain", "correlated", "duplicate", "dependent", "binary", "wide", "near exact", "overlapping"]


def random_problem(seed, kind, most_terms):
    rng = np.random.default_rng(seed)
    count = rng.integers(most_terms - 3, most_terms + 1)
    widths = tuple(rng.choice([1, 1, 1, 2, 3] if rng.random() < 0.4 else [1], count).tolist())
    parents = [set() for _ in widths]
    for term in range(2, count if rng.random() < 0.4 else 0):
        for parent in rng.choice(term, rng.choice([0, 0, 2])).tolist():
            parents[term] |= {parent} | parents[parent]
    parents = tuple(tuple(sorted(terms)) for terms in parents)
    space = Space(widths, parents, (0,) if rng.random() < 0.3 else ())
    if seed % 3 == 0:
        pairs = np.random.default_rng(seed).choice(count, (seed % 7, 2)).tolist()
        space = space.excluding(pair for pair in pairs if pair[0] != pair[1])
    p = sum(widths)
    n = max(p - 2, 6) if kind == "wide" else int(rng.choice([p + 3, 4 * p]))
    X = rng.standard_normal((n, p))
    if kind == "correlated":
        X += rng.standard_normal((n, 1)) * 10 ** rng.uniform(0, 6)
    elif kind == "duplicate":
        X[:, -1] = 2 * X[:, 0]
    elif kind == "dependent":
        X[:, -1] = X[:, 1] - X[:, 2] + rng.choice([0, 1e-7]) * rng.standard_normal(n)
    elif kind == "binary":
        X[:, widths[0] :] = X[:, widths[0] :] > 0.8
    elif kind == "overlapping":
        for column in rng.choice(p, 3):
            X[:, column] = X[:, rng.choice(p, 3)] @ rng.integers(-1, 2, 3)
    y = X @ (rng.standard_normal(p) * (rng.random(p) < 0.6)) + (
        1e-7 if kind == "near exact" else 1
    ) * rng.standard_normal(n)
    return X, y, rng.uniform(0.2, 3, n) if rng.random() < 0.3 else None, bool(rng.random() < 0.8), space


def loss_on(X, y, weights, intercept, space):
    """Make the loss for any space, which need not come from a formula."""
    span = ResponseSpan.with_response(X, y, weights, intercept)
    response = SimpleNamespace(weights=weights, sample_size=len(y))
    design = SimpleNamespace(
        span=span,
        fixed_effects=None,
        imputations=None,
        space=space_on(space, span),
        response=response,
        sampling=Sampling(len(y)),
        intercept=intercept,
        parameters=Parameters((Equation(),), intercept, columns=()),
    )
    return LeastSquares(design)


def new_goal(sizes, nbest, penalty):
    return BestOfEachSize(sizes, nbest) if penalty is None else BestOverall(sizes, nbest, penalty)


def branch_and_bound(loss, goal, way, n_jobs=1):
    with searching(way):
        return loss.search(goal, Timer(), n_jobs)


@examples(60)
@given(seeds, st.sampled_from(KINDS), st.sampled_from([1, 2, 7]), st.integers(0, 3), st.integers(4, 20))
def test_searches_match_brute_force(seed, kind, nbest, low, high):
    X, y, weights, intercept, space = random_problem(seed, kind, 9)
    blocks = {term: X[:, space.columns([term])] for term in range(len(space.widths))}

    def admissible(terms):
        closed = set(space.forced).union(*(space.parents[term] for term in terms)) <= set(terms)
        return closed and not (space.conflicts and any(a in space.conflicts[b] for a in terms for b in terms))

    expected = brute_force(blocks, y, admissible=admissible, weights=weights, intercept=intercept)
    for way in BRANCHING:
        goal = BestOfEachSize([size for size in sorted(expected) if low <= size <= high], nbest)
        assert not branch_and_bound(loss_on(X, y, weights, intercept, space), goal, way).lower_bounds
        for size in goal.sizes:
            found = [entry for entry in goal.entries() if entry.size == size]
            true_rss = {terms: value for value, terms in expected[size]}
            wanted = [value for value, _ in expected[size][:nbest]]
            np.testing.assert_allclose(
                [true_rss[entry.model] for entry in found], wanted, rtol=1e-6, atol=1e-18 * (y @ y)
            )
            np.testing.assert_allclose([entry.loss for entry in found], wanted, rtol=1e-6, atol=1e-18 * (y @ y))


@examples(60)
@given(
    seeds,
    st.sampled_from(KINDS),
    st.sampled_from([1, 3, 40]),
    st.sampled_from([None, None, "aic", "bic"]),
    st.booleans(),
)
@example(12761, "overlapping", 40, None, True)  # a greedy move finds a longer form of a listed model
def test_searches_match_enumeration_to_the_bit(seed, kind, nbest, criterion, cramped):
    X, y, weights, intercept, space = random_problem(seed, kind, 14)
    loss = loss_on(X, y, weights, intercept, space)
    sizes = [size for size in range(min(loss.span.rank, len(y) - 2) + 1) if loss.space.counts[size]]
    penalty = criterion and CRITERIA[criterion].penalty(loss, *[np.arange(X.shape[1] + 1.0) + intercept] * 2)
    twin = new_goal(sizes, nbest, penalty)
    enumerate_models(loss, twin, Timer(), 4096)
    for way in BRANCHING:
        goal = new_goal(sizes, nbest, penalty)
        with pytest.MonkeyPatch.context() as patch:
            if cramped:  # tiny slices, a tiny stack and eager splitting, as large problems meet them
                patch.setattr(workers, "_SLICE", 30_000)
                patch.setattr(refitting, "_BUDGET", 0)
                patch.setattr(kernel_log, "_STACK_BYTES", 1)
                patch.setattr(ill_conditioned, "_OPENING_COST", 1)
            branch_and_bound(loss, goal, way, 1 + cramped)
        assert [(entry.size, entry.loss, entry.loss and entry.model) for entry in goal.entries()] == [
            (entry.size, entry.loss, entry.loss and entry.model) for entry in twin.entries()
        ]


real_case = functools.cache(real.make)


@examples(40)
@given(
    seeds,
    st.sampled_from(["tecator50", "concrete44", "mlb42", "chem56", "diabetes64", "boston103", "attrition"]),
    st.sampled_from([1, 1, 4]),
    st.sampled_from([None, "aic", "bic"]),
)
def test_searches_match_enumeration_on_real_columns(seed, name, nbest, criterion):
    frame, rng = real_case(name).to_numpy(), np.random.default_rng(seed)
    start = rng.integers(1, frame.shape[1] - 16)  # neighbours are the most collinear, and dummies sum to one
    X = frame[:, start + np.sort(rng.choice(16, 13, replace=False))]
    loss = loss_on(X, frame[:, 0], None, True, Space((1,) * 13, ((),) * 13))
    penalty, sizes = (
        criterion and CRITERIA[criterion].penalty(loss, *[np.arange(14.0) + 1] * 2),
        range(loss.span.rank + 1),
    )
    twin = new_goal(sizes, nbest, penalty)
    enumerate_models(loss, twin, Timer(), 4096)
    for way in BRANCHING:
        goal = new_goal(sizes, nbest, penalty)
        branch_and_bound(loss, goal, way)
        assert goal.entries() == twin.entries()


@pytest.mark.parametrize(
    ("name", "criterion", "total"),
    [
        ("tecator34", None, 53789.65211),
        ("mlb42", None, 5973.711724),
        ("concrete44", None, 3024717.591),
        ("cells54", None, 1.782080992e13),
        ("tecator50", "aic", 466.1552596),
        ("chem56", "bic", 145.2797369),
    ],
)
def test_optima_that_lmsubsets_gives_on_real_tables(name, criterion, total):
    results = SubsetSearch.from_formula("y ~ .", real_case(name)).fit(criterion=criterion, progress=False)
    assert results.models["rss"].sum() == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_deep_trees_match_the_twin(rho):
    frame = cases.synthetic(60, 17, 9, 1.0, rho, 3)
    search = SubsetSearch.from_formula("y ~ .", frame)
    every = search.all_subsets(progress=False).models
    assert (
        search.fit(nbest=5).models["terms"].tolist()
        == every[(every["rank"] <= 5) & (every["size"] > 0)]["terms"].tolist()
    )


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("sparse30", 117423.698347),
        ("sparse40", 210352.844212),
        ("corr50", 207936.591342),
        ("noise50", 7393.056759),
        ("sparse50", 300090.388022),
        ("corr60", 268932.547311),
    ],
)
def test_sums_that_lmsubsets_gives(name, total):
    results = SubsetSearch.from_formula("y ~ .", cases.make(name)[0]).fit()
    assert results.optimal
    assert results.models["rss"].sum() == pytest.approx(total, abs=1e-6)


def test_duplicated_columns_leave_a_large_search_exact():
    frame = cases.make("sparse40")[0]
    results = SubsetSearch.from_formula("y ~ . + I(2 * x1) + I(-x2)", frame).fit()
    assert results.models["rss"].sum() == pytest.approx(210352.844212, abs=1e-6)
