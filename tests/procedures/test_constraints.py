"""together, exclusive, requires and max_correlation, against brute force and in every method."""

import itertools

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import assume, given
from hypothesis import strategies as st

from regsubsets import InputError, SubsetSearch
from tests.helpers import brute_force, columns_of, examples, flat, random_frame, rss, sae, seeds, with_factor, xs
from tests.ways import WAYS, searching


def random_constraints(seed, names):
    rng = np.random.default_rng(seed)

    def sets(most):
        return [tuple(rng.choice(names, rng.integers(2, 4), replace=False).tolist()) for _ in range(rng.integers(most))]

    return {
        "together": sets(2),
        "exclusive": sets(4),
        "requires": {group[0]: list(group[1:]) for group in sets(3)},
        "max_correlation": rng.choice([None, 0.3, 0.4]),
        "force_in": names[: rng.integers(2)],
    }


def obeys(terms, frame, together=(), exclusive=(), requires=None, max_correlation=None, force_in=()):
    included = set(terms)
    numeric = [term for term in terms if frame[term].dtype == float]
    return (
        included >= set(force_in)
        and all(len(included & set(group)) in (0, len(group)) for group in together)
        and all(len(included & set(group)) < 2 for group in exclusive)
        and all(included >= set(others) for term, others in (requires or {}).items() if term in included)
        and not (
            max_correlation
            and any(
                abs(np.corrcoef(frame[a], frame[b])[0, 1]) > max_correlation
                for a, b in itertools.combinations(numeric, 2)
            )
        )
    )


def constrained(seed, p, loss="ols"):
    frame = random_frame(seed, n=40, p=p, active=p // 2)
    names = list(frame)[1:]
    options = random_constraints(seed, names)
    every = (terms for k in range(p + 1) for terms in itertools.combinations(names, k))
    allowed = {terms for terms in every if obeys(terms, frame, **options)}
    try:
        return frame, allowed, SubsetSearch(frame["y"], frame[names], loss=loss, **options)
    except InputError as error:  # only where some term that was tied to others, or forced, is in no model
        assert "contradict" in str(error)
        assert not allowed or set(itertools.chain(*allowed)) < set(names)
        assume(False)


@examples(30)
@given(seeds, st.sampled_from([1, 3]), st.sampled_from(WAYS))
def test_the_exact_search_equals_brute_force(seed, nbest, way):
    frame, allowed, search = constrained(seed, 8)
    expected = brute_force(columns_of(frame), frame["y"], rss, allowed.__contains__)
    with searching(way):
        found = search.fit(nbest, min_size=0).models["terms"].tolist()
    assert found == [terms for size in sorted(expected) for _, terms in expected[size][:nbest]]
    assert set(search.all_subsets().models["terms"]) == set(search.average().models["terms"]) == allowed
    assert search._design.space.counts.sum() == len(allowed)


@examples(6)
@given(seeds)
def test_lad_equals_brute_force(seed):
    frame, allowed, search = constrained(seed, 6, "lad")
    expected = brute_force(columns_of(frame), frame["y"], sae, allowed.__contains__)
    np.testing.assert_allclose(search.fit(min_size=0).models["sae"], [expected[s][0][0] for s in sorted(expected)])


@examples(15)
@given(seeds)
def test_every_method_obeys(seed):
    _, allowed, search = constrained(seed, 7)
    listed = [search.fit(2, min_size=0, method=method) for method in ("forward", "backward", "seqrep")]
    listed += [search.average("bic", 5), search.bootstrap("aic", draws=3, seed=1), search.screen(500)]
    listed += [search.cross_validate(cv=2, seed=1)]
    if size := max(map(len, allowed)):
        listed += [search.confidence_set(size), search.confidence_set(size, method="mccabe-arvesen", draws=100, seed=1)]
    assert {terms for results in listed for terms in results.models["terms"]} <= allowed
    for options in ({}, {"direction": "backward"}, {"rules": ["add", "swap", "backtrack"]}, {"criterion": "aicc"}):
        paths = [search.stepwise(**options, max_steps=steps) for steps in (0, 1, 2, None)]
        assert {results.terms for results in paths} <= allowed


def test_a_group_of_a_factor_and_a_column_is_still_its_formula():
    frame = with_factor()
    for formula in ("y ~ x3 + x1 + x2 + g", "y ~ 0 + x3 + x1 + x2 + g", "y ~ x3 + x1 * g"):
        search = SubsetSearch.from_formula(formula, frame, together=[("g", "x3")])
        for row in search.fit().models.itertuples():
            best = search.fit().best(size=row.size)
            expected = smf.ols(f"y ~ {'0 + ' * ('0' in formula)}{' + '.join(row.terms)}", frame).fit()
            assert ("g" in row.terms) == ("x3" in row.terms)
            assert best.params.to_dict() == pytest.approx(expected.params.to_dict())
            assert best.predict(frame).tolist() == pytest.approx(expected.fittedvalues.tolist())
    assert search.terms == ("x3", "x1", "g", "x1:g")
    assert "A + G" in flat(search.stepwise().summary(labels={"x3": "A", "g": "G"}))
    assert search.cross_validate(lambda s: s.stepwise().best(), cv=2, seed=0).n_failed == 0


def test_an_interaction_of_exclusive_terms_is_in_no_model(hald):
    results = SubsetSearch.from_formula("y ~ x1 * x2", hald, exclusive=("x1", "x2")).all_subsets()
    assert set(results.models["terms"]) == {(), xs(1), xs(2)}
    assert "no model can hold {x1:x2}" in flat(results.summary())


def test_correlations_take_the_weights_and_leave_factors_alone():
    frame = with_factor().assign(w=lambda d: np.exp(d["x1"] * d["x2"]), b=lambda d: d["x1"] > 0)
    covariance = np.cov(frame[["x1", "x2"]].T, aweights=frame["w"])
    r = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    for most, count in ((r + 0.001, 8), (r - 0.001, 6)):
        search = SubsetSearch.from_formula("y ~ x1 + x2 + b", frame, weights="w", max_correlation=most)
        assert len(search.all_subsets().models) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"together": [xs(1, 2)], "exclusive": [xs(1, 2)]}, "'x1' and 'x2' are exclusive"),
        ({"requires": {"x1": "x2", "x2": "x3"}, "exclusive": [xs(1, 3)]}, "'x1' and 'x3' are exclusive"),
        ({"force_in": xs(2, 4), "max_correlation": 0.9}, "'x2' and 'x4' correlate at -0.973"),
        ({"force_in": "x1", "force_out": "x2", "requires": {"x1": "x2"}}, "'x2' is both forced in .*'x1' needs it"),
        ({"together": [("x1", "x9")]}, "together names 'x9'"),
        ({"exclusive": "x1"}, "list of sets"),
        ({"exclusive": [("x1",)]}, "two or more"),
        ({"requires": [xs(1, 2)]}, "takes a dict"),
        ({"max_correlation": 70}, "max_correlation must be"),
    ],
)
def test_contradictions_and_slips_are_refused(hald, options, message):
    with pytest.raises(InputError, match=message):
        SubsetSearch.from_formula("y ~ .", hald, **options)


def test_a_start_must_obey(hald):
    with pytest.raises(InputError, match="'x2', 'x4' all in one model"):
        SubsetSearch.from_formula("y ~ .", hald, max_correlation=0.9).stepwise(start=xs(2, 4))


def test_a_name_that_could_be_either_of_two_columns_is_refused():
    frame = random_frame(0, p=3).rename(columns={"x1": "a b", "x2": "ab"})
    with pytest.raises(InputError, match="could be any of 'a b', 'ab'"):
        SubsetSearch.from_formula("y ~ .", frame, force_in="`a b`")
    assert SubsetSearch.from_formula("y ~ .", frame, force_in="a b").fit().models["terms"][0] == ("a b",)
