"""Threads, time limits, interruption and Dask."""

import itertools
import os
import re
import signal
import subprocess
import sys
import textwrap
import time
import types

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

from benchmarks import cases, real
from regsubsets import SubsetSearch
from regsubsets.engine.scheduling import schedule
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.losses.least_squares.kernel_search import tree, workers
from regsubsets.report import progress
from tests.helpers import flat, random_frame

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.fixture(autouse=True)
def share_at_once(monkeypatch):
    monkeypatch.setattr(tree, "_SHARED", 0)


def search_of(frame, **options):
    return SubsetSearch.from_formula("y ~ .", frame, **options)


def tied():
    X = hadamard(32)[:, 1:]
    return cases.as_frame(X[:, :17], X[:, :12].sum(axis=1) + X[:, 20])


@pytest.mark.parametrize(
    "frame",
    [
        cases.make("corr50")[0],
        cases.make("corr30")[0].assign(copy=lambda f: f["x3"]),
        tied(),
        cases.synthetic(100, 24, 6, 0.0, 0.3, 1),
    ],
    ids=["plain", "duplicate", "ties", "exact"],
)
@pytest.mark.parametrize("options", [{"nbest": 3}, {"nbest": 4, "criterion": "aic"}])
def test_threads_give_one_threads_answer(frame, options, monkeypatch):
    monkeypatch.setattr(workers, "_SLICE", 200_000)  # so that subtrees are shared out
    one = search_of(frame).fit(**options, progress=False).models
    for n_jobs in (2, 5):
        pd.testing.assert_frame_equal(
            search_of(frame).fit(**options, n_jobs=n_jobs, progress=False).models, one, check_exact=True
        )


def test_ties_go_to_the_earlier_terms():
    models = search_of(tied()).fit(nbest=2, min_size=6, max_size=7).models
    assert models["terms"].tolist()[:2] == [("x1", "x2", "x3", "x4", "x5", last) for last in ("x6", "x7")]


@pytest.fixture
def ticking_clock(monkeypatch):
    """A clock that gains a millisecond whenever it is read, so that nothing depends on the machine."""
    ticks = itertools.count()
    clock = types.SimpleNamespace(monotonic=lambda: next(ticks) / 1000)
    monkeypatch.setattr("regsubsets.engine.scheduling.timer.time", clock)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(workers, "_SLICE", 100_000)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("seconds", [0.01, 0.4])
def test_a_time_limit_leaves_a_valid_gap(seconds, n_jobs, ticking_clock):
    search = search_of(cases.make("corr60")[0])
    search.fit(max_size=5, progress=False)
    stopped, truth = (
        search.fit(time_limit=seconds, n_jobs=n_jobs, progress=False),
        search.fit(progress=False, time_limit=1e6),
    )
    assert not stopped.optimal
    assert truth.optimal
    assert (truth.gap == 0).all()
    assert 0 < stopped.gap.max() < 1
    found, best = (results.models.set_index("size")["rss"] for results in (stopped, truth))
    assert np.all(found * (1 - stopped.gap) <= best * (1 + 1e-9))
    assert np.all(found >= best)
    assert "not proven optimal" in flat(stopped.summary())


def test_a_time_limit_on_a_criterion_search(ticking_clock):
    search = search_of(cases.synthetic(200, 90, 0, 1.0, 0.5, 1))
    results = search.fit(criterion="rsquared_adj", time_limit=0.3, progress=False)
    assert not results.optimal
    assert results.gap.max() > 0
    assert len(results.models) == 1


@pytest.mark.parametrize("criterion", [None, "aic", "bic"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in (1, 2))])
def test_the_gap_bounds_every_model_that_is_not_listed(seed, criterion, ticking_clock, way, monkeypatch):
    monkeypatch.setattr(workers, "_SLICE", 3_000)
    search = search_of(cases.synthetic(30, 13, 6, 2.0, 0.8, seed))
    every = search.all_subsets(progress=False).models.set_index("terms")
    stops = [search.fit(nbest=12, criterion=criterion, time_limit=t / 1000, progress=False) for t in range(3, 90, 4)]
    assert not all(results.optimal for results in stops)
    for results in stops:
        leaders = results.models.groupby("size")["rss"].min()
        unlisted = every[~every.index.isin(results.models["terms"].tolist())].groupby("size")["rss"].min()
        assert not np.any((leaders * (1 - results.gap)).sub(unlisted) > 1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("criterion", [None, "aic", "bic"])
def test_a_stopped_search_is_no_worse_than_any_greedy_one(criterion, ticking_clock):
    frame = real.make("boston103").iloc[:, :81].assign(g=np.resize(list("abcd"), 506))
    stopped = search_of(frame).fit(criterion=criterion, time_limit=6, progress=False)
    assert not stopped.optimal
    for method in ("forward", "backward", "seqrep"):
        greedy = search_of(frame).fit(method=method, progress=False).models
        if criterion is None:
            assert np.all(stopped.models.set_index("size")["rss"][greedy["size"]] <= greedy["rss"].to_numpy())
        else:
            assert stopped.models[criterion][0] <= greedy[criterion].min()


def test_the_bar_of_a_hopeless_search_gives_the_gap_and_a_cure(ticking_clock, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.02)
    search_of(cases.synthetic(300, 200, 0, 1.0, 0.5, 1)).fit(time_limit=1.0)
    advice = r'Unlikely to finish soon, gap \d+\.\d%: try criterion="bic" or a smaller max_size=\n'
    assert len(re.findall(advice, shown := capsys.readouterr().err)) == 1
    assert re.search(r"nodes, gap \d+\.\d%", shown)


def test_a_long_search_shows_a_bar_and_names_the_cures(ticking_clock, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.05)
    monkeypatch.setattr(progress, "_HINT_AFTER", 0.1)
    with pytest.warns(UserWarning, match="max_size.*criterion.*time_limit"):
        search_of(cases.make("corr60")[0]).fit()
    assert "Exhaustive search: 100%" in capsys.readouterr().err


def test_a_short_search_prints_nothing(search, capsys):
    search.fit()
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_hopeless_search(n_jobs):
    search_of(cases.make("corr30")[0]).fit()  # compile here, not there
    code = f"""
        import signal, numpy as np, regsubsets
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rng = np.random.default_rng(0)
        search = regsubsets.SubsetSearch(rng.standard_normal(300), rng.standard_normal((300, 200)))
        search.fit(n_jobs={n_jobs}, progress=True)
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(code)], stderr=subprocess.PIPE, text=True) as child:
        try:
            child.stderr.read(20)  # the bar, so the search is under way
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as connection,
    ):
        yield connection


@pytest.mark.thorough
def test_dask_survives_the_death_of_a_worker(client, monkeypatch, tmp_path):
    search = search_of(cases.synthetic(500, 70, 10, 3.0, 0.8, 1))
    expected = search.fit(nbest=2, progress=False).models
    victim, waves, run_jobs = tmp_path / "victim", [], schedule.run_jobs

    def run_with_a_death(jobs, workers):
        def fatal(job=jobs[0]):
            if not victim.exists():
                victim.write_text(str(os.getpid()))
                os._exit(1)
            return job()

        waves.append(len(jobs))
        return run_jobs([fatal, *jobs[1:]] if len(waves) == 2 else jobs, workers)

    monkeypatch.setattr(schedule, "run_jobs", run_with_a_death)
    monkeypatch.setattr(schedule, "_SHORTEST_JOB", 0.005)
    monkeypatch.setattr(schedule, "_LONGEST_JOB", 0.02)
    with joblib.parallel_config(backend="dask"):
        results = search.fit(nbest=2, n_jobs=-1, progress=False)
    assert int(victim.read_text()) != os.getpid()
    assert results.optimal
    pd.testing.assert_frame_equal(results.models, expected, check_exact=True)


@pytest.mark.thorough
def test_resamples_run_on_dask(client):
    search = search_of(random_frame(0))
    expected = search.bootstrap(lambda s: s.stepwise().best(), draws=30, seed=1)
    with joblib.parallel_config(backend="dask"):
        results = search.bootstrap(lambda s: s.stepwise().best(), draws=30, seed=1, n_jobs=2, progress=False)
    pd.testing.assert_frame_equal(results.models, expected.models)


def test_a_wait_for_the_compiler_brings_no_warning_of_a_long_search(monkeypatch):
    clock = iter([0, 60, *range(61, 80)])
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=clock.__next__))
    bar = progress.Progress(False, "Search", "nodes", "very long")
    for count in range(5):
        bar(0.0, count)
    with pytest.warns(UserWarning, match="very long"):
        for count in range(15):
            bar(0.0, count)


@pytest.mark.thorough
def test_threads_that_wait_report_nothing():
    counts, tree = [], types.SimpleNamespace(open=lambda node, goal: time.sleep(0.35) or [])
    timer = Timer(np.inf, lambda share, count, gap: counts.append(count))
    schedule.Scheduler(tree, [schedule.Node(np.zeros(1), {})], None, timer, 2).run()
    assert counts == [1]
