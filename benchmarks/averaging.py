"""Further criteria, constraints and averaging, on one thread: python -m benchmarks.averaging"""

import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import cases, real
from benchmarks.common import show, timed
from regsubsets import SubsetSearch, datasets
from regsubsets.precompile import load_kernels

PAIRS = [(f"x{j}", f"x{j + 1}") for j in range(1, 41, 4)]
CONSTRAINTS = {
    "none": {},
    "`together`": {"together": PAIRS},
    "`exclusive`": {"exclusive": PAIRS},
    "`requires`": {"requires": dict(PAIRS)},
    "`max_correlation=0.7`": {"max_correlation": 0.7},
}


def search_of(frame, **options):
    return SubsetSearch.from_formula("y ~ .", frame, **options)


def constraints():
    show("every size of", *CONSTRAINTS, header=True)
    for name, frame in [("corr50", cases.make("corr50")[0]), *((n, real.make(n)) for n in ("cells54", "crime53"))]:
        times = (timed(lambda f=frame, o=own: search_of(f, **o).fit(progress=False)) for own in CONSTRAINTS.values())
        show(name, *(seconds for seconds, _ in times))


def criteria():
    names = ("bic", "aicc", "hqic", "ebic", 4)
    show("the best model of", *(f"`{name!r}`" for name in names), header=True)
    for name, frame in {"corr60": cases.make("corr60")[0], "cells54": real.make("cells54")}.items():
        show(name, *(timed(lambda f=frame, c=own: search_of(f).fit(criterion=c, progress=False))[0] for own in names))


def averaging():
    show("`average()` of", "models", "seconds", header=True)
    for label, frame, arguments in [
        ("Hald's 4 terms", datasets.load("hald"), ()),
        ("20 terms", cases.synthetic(500, 20, 10, 3.0, 0.5, 1), ()),
        ("corr60, by BIC with `delta=6`", cases.make("corr60")[0], ("bic", 6)),
        ("mlb42, by BIC with `delta=6`", real.make("mlb42"), ("bic", 6)),
    ]:
        seconds, results = timed(lambda f=frame, a=arguments: search_of(f).average(*a, progress=False))
        show(label, len(results.models), seconds)


def refitting():
    """Time what fits each model again. No term has an effect, so that every model has weight."""
    show("10 terms, 500 rows", "`average()`", "then `get_prediction()`", '`average(cov_type="cluster")`', header=True)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(500, 11))).add_prefix("x").rename(columns={"x0": "y"})
    for loss, data in {"ols": frame, "logistic": frame.assign(y=frame["y"] > 0)}.items():
        search = search_of(data, loss=loss, groups=np.arange(500) % 50)
        averaging_time, _ = timed(lambda s=search: s.average(progress=False))
        averaged = search.average(progress=False)
        start = time.perf_counter()  # only the first call computes the covariance
        averaged.get_prediction()
        predicting_time = time.perf_counter() - start
        clustering_time, _ = timed(lambda s=search: s.average(cov_type="cluster", progress=False))
        show(loss, averaging_time, predicting_time, clustering_time)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        load_kernels()
        for part in (constraints, criteria, averaging, refitting):
            part()
            print()
