"""LAD and quantile regression, on one thread: python -m benchmarks.quantile [searches] [fits]

To time an earlier release on the same searches, run `searches` with its package first on the path.
"""

import math
import sys
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import cases, real
from benchmarks.common import ONE_THREAD, in_new_process, run_peer, show, timed
from regsubsets import LAD, SubsetSearch
from regsubsets.precompile import load_kernels

LIMIT = 120
MILLION = """
import time, tracemalloc, regsubsets
from benchmarks.quantile import heavy_tailed
regsubsets.LAD.from_formula("y ~ .", heavy_tailed(100, 10)).fit()
frame = heavy_tailed(1_000_000, 10)
start = time.perf_counter()
regsubsets.LAD.from_formula("y ~ .", frame).fit()
print(time.perf_counter() - start)
tracemalloc.start()
regsubsets.LAD.from_formula("y ~ .", frame).fit()
print(tracemalloc.get_traced_memory()[1] / frame.memory_usage().sum())
"""


def heavy_tailed(n, p):
    """Half of the columns matter, and the errors are Student's t on 2 degrees of freedom."""
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, p))
    return cases.as_frame(X, X[:, : p // 2].sum(axis=1) + rng.standard_t(2, n))


def search_of(frame):
    return SubsetSearch.from_formula("y ~ .", frame, loss="lad")


def searches():
    show("exact LAD search", "seconds", "nodes", header=True)
    hitters = real.table("ISLR", "Hitters").dropna().rename(columns={"Salary": "y"})
    for label, frame, criterion in [
        ("Hitters, every size", hitters, None),
        ("corr30, by BIC", cases.make("corr30")[0], "bic"),
        ("mlb42, by BIC", real.make("mlb42"), "bic"),
        ("churn, by BIC", real.table("modeldata", "wa_churn").dropna()[:1000].rename(columns={"tenure": "y"}), "bic"),
    ]:
        options = {"criterion": criterion, "progress": False, "time_limit": LIMIT if frame.shape[1] > 32 else None}
        seconds, results = timed(lambda f=frame, o=options: search_of(f).fit(**o), 5, 3)
        show(label, seconds if results.optimal else f"gap {results.gap.max():.0%} after {LIMIT}", results.nodes)


def with_zeros(share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50_000, 6))
    y = np.exp((0.3 * X[:, :2].sum(axis=1) + rng.standard_t(3, len(X))) / 3)
    return cases.as_frame(X, np.where(rng.random(len(X)) < share, 0, y))


def fits():
    show("task", "ours (s)", "quantreg (s)", "ratio", header=True)

    def race(label, frame, method, peer):
        seconds, sae = timed(lambda: method(frame), 7, 3)
        taken, checksum = run_peer(peer, frame, limit=120) or (math.nan, sae)
        assert math.isclose(checksum, sae, rel_tol=1e-7)
        show(label, seconds, taken, taken / seconds)

    def backward(frame):
        return search_of(frame).stepwise("backward", criterion="aic", progress=False).steps["sae"].iloc[-1]

    race("backward elimination by AIC, 1,000×30", heavy_tailed(1000, 30), backward, "rq")
    diamonds = real.table("ggplot2", "diamonds").select_dtypes("number").rename(columns={"y": "width", "price": "y"})
    for label, frame in [
        ("one fit, 100,000×10", heavy_tailed(100_000, 10)),
        ("one fit, 20,000×30", heavy_tailed(20_000, 30)),
        ("one fit, diamonds, 53,940×6", diamonds),
        ("one fit, 50,000×6, 80% zeros", with_zeros(0.8)),
        ("one fit, 50,000×6, 55% zeros", with_zeros(0.55)),
    ]:
        race(label, frame, lambda frame: LAD.from_formula("y ~ .", frame).fit().sae, "fn")
    seconds, memory = in_new_process(MILLION, **ONE_THREAD)
    print(f"\nOne fit at 1,000,000×10 takes {seconds:.1f} s, and {memory:.1f} times the data's memory.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        load_kernels()
        for part in sys.argv[1:] or ("searches", "fits"):
            globals()[part]()
            print()
