"""The branch and bound that every loss shares."""

import _thread
import itertools
import signal
import threading
import types

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regsubsets import SubsetSearch
from regsubsets.engine.searches import branch_and_bound
from regsubsets.losses.quantile import interior_relaxation
from tests.helpers import examples, glm_frame, random_frame, seeds

each = pytest.mark.parametrize("kind", ["ols", "lad", "logistic"])


def search_of(kind, p, n=120, seed=0):
    frame = random_frame(seed, n, p, 3, 3.0) if kind != "logistic" else glm_frame(seed, kind, n, p)
    return SubsetSearch.from_formula("y ~ .", frame, loss=kind)


@examples(18)
@given(seeds, st.sampled_from([1, 3]))
def test_constraints_and_hierarchy(seed, nbest):
    rng, frame = np.random.default_rng(seed), glm_frame(seed, "poisson", 60, 6).assign(g=np.resize(list("abc"), 60))
    a, b, c, d, e, f = (f"x{j + 1}" for j in rng.permutation(6))
    rules = {"exclusive": [(a, b), (b, c)], "requires": {d: a}, "together": [(e, f)], "force_in": c}
    rules = {name: rule for name, rule in rules.items() if rng.random() < 0.6}
    search = SubsetSearch.from_formula(f"y ~ . + g:{d}", frame, loss="poisson", **rules)
    every, low = search.all_subsets().models, int(rng.integers(4))
    wanted = every[(every["rank"] <= nbest) & every["size"].between(low, 6)]
    assert search.fit(nbest, low, 6).models["terms"].tolist() == wanted["terms"].tolist()
    np.testing.assert_allclose(search.fit(nbest, criterion="aic").models["aic"], every["aic"].nsmallest(nbest))
    assert len(search.average("aic", 4).models) == np.sum(every["aic"] <= every["aic"].min() + 4)


@pytest.mark.thorough
@each
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(kind, backend, way, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_ALONE", 3)
    search = search_of(kind, 13)
    with joblib.parallel_config(backend=backend):
        shared = search.fit(nbest=2, n_jobs=2, progress=False)
    assert shared.models.equals(search.fit(nbest=2, n_jobs=1, progress=False).models)


@pytest.mark.thorough
def test_dask(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(branch_and_bound, "_ALONE", 3)
    search = search_of("lad", 13)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(n_workers=2, processes=False, protocol="tcp", **local), joblib.parallel_config(backend="dask"):
        shared = search.fit(n_jobs=-1, progress=False)
    assert shared.models.equals(search.fit(progress=False).models)


@each
@pytest.mark.parametrize("criterion", [None, "aic"])
def test_a_time_limit_leaves_a_valid_gap(kind, criterion, way, monkeypatch):
    search = search_of(kind, 14)
    true = search.fit(min_size=0, progress=False).models.set_index("size")
    column, stopped = true.columns[2], 0
    for limit in (1, 10, 40, 150):
        ticks = itertools.count()
        monkeypatch.setattr("regsubsets.engine.scheduling.timer.time", types.SimpleNamespace(monotonic=ticks.__next__))
        results = search.fit(criterion=criterion, time_limit=limit, progress=False)
        found = results.models.set_index("size")[column]
        assert np.all(found * (1 - results.gap[found.index]) <= true[column][found.index] * (1 + 1e-9))
        stopped += not results.optimal
    assert stopped


def test_a_time_limit_ends_even_the_first_step_and_leaves_a_model(monkeypatch):
    search = search_of("lad", 30, n=200)
    monkeypatch.setattr(interior_relaxation, "_CHUNK_NUMBERS", 200)  # one model at a time, as on many rows
    fit_interior = interior_relaxation.fit_interior
    clock = types.SimpleNamespace(n_fits=0)
    clock.monotonic = lambda: float(clock.n_fits)

    def taking_a_second(*arguments):
        clock.n_fits += 1
        return fit_interior(*arguments)

    monkeypatch.setattr(interior_relaxation, "fit_interior", taking_a_second)
    monkeypatch.setattr("regsubsets.engine.scheduling.timer.time", clock)
    results = search.fit(max_size=3, time_limit=2, progress=False)
    assert clock.n_fits < 10
    assert results.models["size"].tolist() == [1]
    assert not results.optimal


@pytest.mark.thorough
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_it(n_jobs, way):
    search, before = search_of("lad", 70, 200), threading.active_count()
    search.fit(max_size=1, progress=False)
    handler, timer = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Timer(1, _thread.interrupt_main),
    )
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        search.fit(n_jobs=n_jobs, progress=False)
    signal.signal(signal.SIGINT, handler)
    timer.join()
    assert threading.active_count() <= before
