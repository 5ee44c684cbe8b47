"""Sums over risk sets, against a dense matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.risk_sets import RiskSets
from tests.helpers import examples, public, r_cases, seeds
from tests.losses.cox.by_definition import PlainCox, survival_frame


@examples(120)
@given(seeds, st.sampled_from([2, 9, 150]), st.sampled_from([1, 4, 300]), st.sampled_from([1, 3, 40]), st.booleans())
def test_sums_equal_those_of_a_dense_matrix(seed, n, n_times, n_strata, has_late_entry):
    rng = np.random.default_rng(seed)
    stops = 1.0 + rng.integers(n_times, size=n)
    starts = np.floor(stops * rng.random(n) ** 0.3) if has_late_entry else np.zeros(n)
    events = (rng.random(n) < 0.6) | (np.arange(n) == 0)
    strata = rng.integers(n_strata, size=n)
    risk_sets = RiskSets(starts if has_late_entry else None, stops, events, strata)

    moments = sorted(set(zip(strata[events], stops[events], strict=True)))
    assert list(zip(risk_sets.strata, risk_sets.times, strict=True)) == moments
    at_risk = np.array([(strata == stratum) & (starts < time) & (time <= stops) for stratum, time in moments])
    has_event = at_risk & events & (stops == risk_sets.times[:, None])
    chosen = np.repeat(np.arange(len(moments)), 2)
    fractions = rng.choice([1.0, 0.25], len(chosen))
    dense = np.where(has_event[chosen], fractions[:, None], at_risk[chosen])
    sets = risk_sets.mixtures(chosen, fractions)

    # The values differ by so much that any sum which was found by subtraction would have no correct digit.
    for columns in ((), (3,)):
        by_row = np.exp(40 * rng.standard_normal((n, *columns)))
        by_set = np.exp(40 * rng.standard_normal((len(chosen), *columns)))
        np.testing.assert_allclose(sets.sums(by_row), dense @ by_row, rtol=1e-12)
        np.testing.assert_allclose(sets.sums_by_row(by_set), dense.T @ by_set, rtol=1e-12)

    is_ever_at_risk = at_risk.any(axis=0)
    np.testing.assert_array_equal(risk_sets.blocks >= 0, is_ever_at_risk)
    linked = at_risk[:, is_ever_at_risk].astype(float)
    _, components = connected_components(linked.T @ linked)
    blocks = risk_sets.blocks[is_ever_at_risk]
    np.testing.assert_array_equal(blocks[:, None] == blocks, components[:, None] == components)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("n_times", [1, 4, None])
@pytest.mark.parametrize("spread", [1.0, 60.0])
def test_the_likelihood_is_that_of_its_definition(ties, n_times, spread):
    frame = survival_frame(3, n_times=n_times)
    weights = np.resize([1.0, 3.0, 0.5, 2.0], len(frame)) / 1.625  # their mean is then 1
    formula = "Surv(start, stop, event) ~ x1 + strata(centre)"
    search = SubsetSearch.from_formula(formula, frame, loss="cox", ties=ties, weights=weights)
    likelihood = loss_of(search._design).partial_likelihood
    plain = PlainCox(frame.stop, frame.event, starts=frame.start, strata=frame.centre, weights=weights, ties=ties)
    linear = spread * frame["x3"].to_numpy()
    expected = pytest.approx(plain.deviance(linear), rel=1e-11)
    assert likelihood.expand(linear).deviance + likelihood.least == expected
    assert -2 * Evaluation(likelihood, linear).llf == expected


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("spread", [1.0, 1e3, 1e8])
def test_the_derivatives_are_those_of_the_definition_however_the_risks_differ(ties, spread):
    frame = survival_frame(4, n_times=9)
    search = SubsetSearch.from_formula("Surv(start, stop, event) ~ x1 + strata(centre)", frame, loss="cox", ties=ties)
    plain = PlainCox(frame.stop, frame.event, starts=frame.start, strata=frame.centre, ties=ties)
    linear = (spread * frame["x3"].round() + frame["x4"]).to_numpy()
    X = frame[["x1", "x2"]].to_numpy()
    evaluation = Evaluation(loss_of(search._design).partial_likelihood, linear, X)
    deviance, probabilities = plain.expand(linear)
    means = probabilities @ X
    information = sum((X - mean).T * shares @ (X - mean) for mean, shares in zip(means, probabilities, strict=True))
    assert -2 * evaluation.llf == pytest.approx(deviance, rel=1e-12)
    np.testing.assert_allclose(evaluation.score, X[frame.event].sum(axis=0) - means.sum(axis=0), rtol=1e-10)
    np.testing.assert_allclose(evaluation.information, information, rtol=1e-10)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_weights_offsets_and_strata_mean_what_they_do_in_r(ties):
    frame = public("survival", "veteran").assign(w=np.resize([0.5, 1, 3], 137), shift=np.linspace(-1, 1, 137))
    expected = pytest.approx(r_cases("cox_search")["weighted_llf"][ties], rel=1e-9)
    formula = "Surv(time, status) ~ karno + offset(shift) + strata(trt)"
    search = SubsetSearch.from_formula(formula, frame, loss="cox", ties=ties, weights="w")
    # R took the weights as they stand. Times c, they give c * (llf - log(c) * the weight of the events).
    scale = frame.w.mean()
    llf = scale * search.fit(min_size=0).models["llf"] - np.log(scale) * (frame.w @ frame.status)
    assert llf.tolist() == expected
    plain = PlainCox(frame.time, frame.status, strata=frame.trt, weights=frame.w, offset=frame["shift"], ties=ties)
    assert [-plain.least(frame, terms) / 2 for terms in ([], ["karno"])] == expected
