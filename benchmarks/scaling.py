"""Constraints, threads, stopping and clusters: python -m benchmarks.scaling [PART ...]"""

import _thread
import heapq
import pickle
import signal
import sys
import threading
import time
import warnings
from unittest import mock

import joblib
import numpy as np

from benchmarks import cases, glm
from benchmarks.cases import sparse
from benchmarks.common import show, timed
from regsubsets import SubsetSearch
from regsubsets.engine.scheduling import schedule
from regsubsets.precompile import load_kernels


def search_of(frame, formula="y ~ ."):
    return SubsetSearch.from_formula(formula, frame)


def constraints():
    rng = np.random.default_rng(1)
    codes = rng.integers(4, size=(1000, 25))
    effects = rng.standard_normal((25, 4)) * (np.arange(25) < 12)[:, None]
    factors = cases.as_frame(codes, effects[np.arange(25), codes].sum(axis=1) + rng.standard_normal(1000))
    factors = factors.astype(dict.fromkeys(factors.columns[1:], "category"))
    crossed = cases.synthetic(500, 10, 5, 2.0, 0.5, 1).eval("y = y + x1 * x2 - x3 * x4")
    show("every size of", "columns", "seconds", "nodes", header=True)
    for label, columns, frame, formula, nbest in [
        ("sparse60, `nbest=10`", 60, sparse(60), "y ~ .", 10),
        ("corr60, `nbest=10`", 60, cases.make("corr60")[0], "y ~ .", 10),
        ("25 factors of 4 levels, kept whole", 75, factors, "y ~ .", 1),
        ("10 variables and their 45 products, with hierarchy", 55, crossed, "y ~ (.)**2", 1),
    ]:
        seconds, results = timed(lambda f=frame, m=formula, n=nbest: search_of(f, m).fit(n, progress=False))
        show(label, columns, seconds, results.nodes)


def threads():
    show("case", "1 thread (s)", "2 threads (s)", "speed-up", header=True)
    for label, frame in [
        ("diabetes64", cases.diabetes()),
        ("sparse100", sparse(100)),
        ("corr90", cases.synthetic(500, 90, 10, 3.0, 0.8, 1)),
        ("noise90", cases.synthetic(200, 90, 0, 1.0, 0.0, 1)),
    ]:
        runs = {1: [], 2: []}
        while len(runs[1]) < 3 and sum(seconds for seconds, _ in runs[1]) < 10:  # by turns, as the speed drifts
            for n, own in runs.items():
                own.append(timed(lambda f=frame, n=n: search_of(f).fit(n_jobs=n, progress=False), 1))
        assert all(results.models.equals(runs[1][0][1].models) for _, results in runs[2])
        one, two = (min(seconds for seconds, _ in own) for own in runs.values())
        show(label, one, two, one / two)


def stopping():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell turns it off for a job in the background
    show("hopeless search", "threads", "past `time_limit=2` (s)", "after Ctrl-C (s)", header=True)
    for label, frame, loss in [
        ("300×200", cases.synthetic(300, 200, 20, 3.0, 0.5, 1), "ols"),
        ("2,000×1,000", cases.synthetic(2000, 1000, 20, 3.0, 0.5, 1), "ols"),
        ("100×500, size ≤ 5", cases.synthetic(100, 500, 20, 3.0, 0.5, 1), "ols"),
        ("LAD, 500×60", cases.synthetic(500, 60, 10, 3.0, 0.5, 1), "lad"),
        ("logistic, 1,000×100", glm.synthetic("logistic", 100), "logistic"),
    ]:
        search = SubsetSearch.from_formula("y ~ .", frame, loss=loss)
        for n_jobs in (1, 2):
            options = {"n_jobs": n_jobs, "progress": False, "max_size": 5 if "size" in label else None}
            late = timed(lambda s=search, o=options: s.fit(time_limit=2, **o), 2, 10)[0] - 2
            threading.Timer(2, _thread.interrupt_main).start()
            start = time.perf_counter()
            try:
                search.fit(**options)
            except KeyboardInterrupt:
                show(label, n_jobs, f"{late:.2f}", f"{time.perf_counter() - start - 2:.2f}")


def replay(search, workers):
    """Run the waves for so many workers one job at a time. Return their time if dealt out, and their number."""
    spans, jobs_seen = [], []

    def run_jobs(jobs, _):
        loads = [0.0] * workers
        for job in jobs:
            seconds, result = timed(pickle.loads(pickle.dumps(job)), 1)
            heapq.heapreplace(loads, loads[0] + seconds)
            jobs_seen.append(seconds)
            yield result
        spans.append(max(loads))

    with mock.patch.multiple(schedule, run_jobs=run_jobs, count_workers=lambda _: (workers, False)):
        total = timed(lambda: search.fit(progress=False), 1)[0]
    return sum(spans) + total - sum(jobs_seen), len(spans)


def subtree_sizes(search):
    """Stop a search early, and count the nodes under each subtree that is open then."""
    sizes = []

    def measure(scheduler):
        nodes, arguments = schedule.nodes_of(scheduler._tasks), (scheduler._tree, scheduler._goal)
        while len(nodes) < 500:
            nodes = [left for node in nodes for left in schedule.Scheduler._work_remotely(*arguments, 0, [node])[1]]
        sizes.extend(schedule.Scheduler._work_remotely(*arguments, None, [node])[2] for node in nodes)
        scheduler._tasks = []

    as_cluster = mock.patch.object(schedule, "count_workers", lambda _: (2, False))
    with as_cluster, mock.patch.object(schedule.Scheduler, "_run_waves", measure):
        search.fit(progress=False)
    return np.array(sizes)


def cluster():
    from distributed import Client

    search = search_of(cases.synthetic(200, 100, 0, 1.0, 0.0, 1))
    alone, expected = timed(lambda: search.fit(progress=False), 1)
    sizes = subtree_sizes(search)
    print(
        f"noise100 takes {alone:.0f} s on one thread. "
        f"Of {len(sizes)} subtrees, the median has {np.median(sizes):,.0f} "
        f"nodes, and the largest {sizes.max():,}, or {sizes.max() / sizes.sum():.0%} of all.\n"
    )
    show("workers", "waves", "speed-up", header=True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(n_workers=2, threads_per_worker=1, **local), joblib.parallel_config(backend="dask"):
        search_of(sparse(90)).fit(n_jobs=-1, progress=False)
        seconds, results = timed(lambda: search.fit(n_jobs=-1, progress=False), 1)
    assert results.models.equals(expected.models)
    show("2, on a real `LocalCluster`", "", alone / seconds)
    for workers in (8, 32):
        seconds, waves = replay(search, workers)
        show(f"{workers}, replayed", waves, alone / seconds)


if __name__ == "__main__":
    load_kernels()
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("constraints", "threads", "stopping", "cluster"):
        globals()[part]()
        print()
