"""Degenerate designs are handled and reported, and requests past the limits are refused at once."""

import subprocess
import sys

import numpy as np
import pytest

from regsubsets import InputError, SubsetSearch
from tests.helpers import brute_force, columns_of, flat, random_frame, rss, sae

from_formula = SubsetSearch.from_formula
LOSSES = {"ols": rss, "lad": sae}


@pytest.mark.parametrize("extra", ["7", "x1", "x1 - 2 * x2 + 3"])
def test_an_aliased_column(hald, extra, loss):
    frame = hald.assign(z=hald.eval(extra))
    search, expected = from_formula("y ~ .", frame, loss=loss), brute_force(columns_of(frame), frame["y"], LOSSES[loss])
    listed = search.all_subsets().models
    assert sorted(listed["terms"]) == sorted(terms for models in expected.values() for _, terms in models)
    np.testing.assert_allclose(search.fit().models.iloc[:, 3], [expected[size][0][0] for size in (1, 2, 3, 4)])
    for results in (search.fit(method="backward"), search.stepwise("backward"), search.cross_validate(cv=3, seed=0)):
        assert "earlier columns): 'z'" in flat(results.summary())


def test_more_columns_than_rows(loss):
    frame = random_frame(3, n=9, p=12, sigma=0.1)
    search, blocks = from_formula("y ~ .", frame, loss=loss), columns_of(frame)
    expected = brute_force(blocks, frame["y"], LOSSES[loss], lambda terms: len(terms) == 2)[2][0][1]
    assert search.fit(max_size=2).models["terms"][1] == expected
    assert search.fit(method="forward").models["size"].tolist() == list(range(1, 9))
    assert "no residual degrees of freedom" in flat(search.stepwise(max_steps=2).summary())
    for needs_the_full_model in (lambda: search.stepwise("backward"), search.fit(max_size=1).adequacy):
        with pytest.raises(InputError, match="residual degrees of freedom"):
            needs_the_full_model()


def test_a_perfect_fit(hald, loss):
    search = from_formula("y ~ .", hald.assign(y=0.1 * hald["x1"] - hald["x3"] / 3), loss=loss)
    assert list(search.fit().best("bic").params.index) == ["Intercept", "x1", "x3"]
    assert search.stepwise(criterion="bic").terms == ("x1", "x3")
    assert "perfect fit" in flat(search.fit().summary())


@pytest.mark.parametrize("cents", [False, True])
def test_a_difference_of_large_columns_is_a_perfect_fit(cents, loss):
    frame, rng = random_frame(0, n=100, p=18 if loss == "ols" else 4), np.random.default_rng(1)
    start = 1e6 + 1e5 * rng.standard_normal(100)
    frame = frame.assign(start=start, end=start + rng.standard_normal(100)).round(2 if cents else 20)
    search = from_formula("y ~ .", frame.assign(y=(frame["end"] - frame["start"]).round(2 if cents else 20)), loss=loss)
    for results in (search.fit(criterion="bic", progress=False), search.fit(progress=False)):
        assert list(results.best("bic").params.index) == ["Intercept", "start", "end"]
        assert "perfect fit" in flat(results.summary())
    assert search.stepwise("backward", criterion="aic").terms == ("start", "end")


@pytest.mark.parametrize(("formula", "terms"), [("y ~ x4", ("x4",)), ("y ~ 1", ())])
def test_one_candidate_or_none(hald, formula, terms, loss):
    search = from_formula(formula, hald, loss=loss)
    assert search.fit().models["terms"].tolist() == [terms]
    assert search.stepwise(criterion="aic").terms == search.cross_validate(seed=0).terms == terms
    assert search.bootstrap("bic", draws=3, seed=0).terms == terms


def test_ties_go_to_the_earlier_term(hald, loss):
    search = from_formula("y ~ b + x4 + a", hald.assign(a=-hald["x4"], b=3 * hald["x4"]), loss=loss)
    assert search.fit(nbest=3).models["terms"].tolist() == [("b",), ("x4",), ("a",)]
    assert search.stepwise(criterion="aic").terms == ("b",)


REFUSALS = """
import resource
import numpy as np, pandas as pd, psutil
from regsubsets import InputError, SubsetSearch
from tests.helpers import random_frame

sixty, hundred = (random_frame(0, n=200, p=p, active=0) for p in (60, 100))
search, lad = (SubsetSearch.from_formula("y ~ .", sixty, loss=loss) for loss in ("ols", "lad"))
search.fit(max_size=6)
wide = SubsetSearch.from_formula("y ~ .", hundred[:50])
codes = pd.DataFrame({"y": np.arange(40_000.0) % 7, "id": np.arange(40_000), "g": np.arange(40_000) % 200})
used = psutil.Process()
resource.setrlimit(resource.RLIMIT_AS, (used.memory_info().vms + 2**30, -1))
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(used.cpu_times()[:2])) + 120, -1))
for request in [
    search.all_subsets,
    lad.all_subsets,
    lambda: search.fit(nbest=10**9),
    lambda: search.fit(nbest=10**6),
    lambda: search.confidence_set(8),
    lambda: search.confidence_set(30),
    lambda: search.confidence_set(3, method="mccabe-arvesen", draws=10**10),
    lambda: search.screen(50),
    lambda: search.bootstrap("bic", draws=10**10),
    wide.fit,
    lambda: SubsetSearch.from_formula("y ~ (.)**5", hundred),
    lambda: SubsetSearch.from_formula("y ~ " + "*".join(hundred.columns[1:]), hundred),
    lambda: SubsetSearch.from_formula("y ~ C(id)", codes),
    lambda: SubsetSearch.from_formula("y ~ C(g):C(id // 200)", codes),
    lambda: SubsetSearch.from_formula("y ~ g", codes).influence("bic"),
]:
    try:
        request()
    except InputError as error:
        print(error)
"""


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on memory and time")
def test_refusals_under_a_cap_on_memory_and_time(request):
    done = subprocess.run([sys.executable, "-c", REFUSALS], capture_output=True, text=True, cwd=request.config.rootpath)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) == 15, done.stdout
