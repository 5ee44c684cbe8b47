"""The speed of the other methods, on one thread: python -m benchmarks.procedures"""

import statistics

from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.common import ONE_THREAD, in_new_process, show, timed
from regsubsets import SubsetSearch, datasets
from regsubsets.precompile import load_kernels

ROWS = """
import time, tracemalloc, numpy as np, pandas as pd, regsubsets
from benchmarks.cases import synthetic
regsubsets.SubsetSearch.from_formula("y ~ .", synthetic(500, 40, 20, 1.0, 0.0, 1)).fit()
frame = synthetic({rows}, 40, 20, 1.0, 0.0, 1)
def search():
    start = time.perf_counter()
    regsubsets.SubsetSearch.from_formula("y ~ .", frame).fit().summary()
    return time.perf_counter() - start
print(min(search() for _ in range(3)))
tracemalloc.start()
search()
print(tracemalloc.get_traced_memory()[1] / frame.memory_usage().sum())
"""
IMPORT = """
import time, statsmodels.formula.api
start = time.perf_counter()
import regsubsets
print(time.perf_counter() - start)
"""


def time_method(label, frame, method):
    seconds, _ = timed(lambda: method(SubsetSearch.from_formula("y ~ .", frame)), 3, 12)
    show(label, seconds)


def main():
    load_kernels()
    show("task", "seconds", header=True)
    wide = cases.synthetic(1000, 2000, 30, 1.0, 0.0, 1)
    time_method(
        "forward selection of 20 from 2,000 columns, 1,000 rows", wide, lambda s: s.stepwise("forward", max_steps=20)
    )
    published = {"method": "mccabe-arvesen", "seed": 1}
    time_method(
        "McCabe-Arvesen set, Longley, size 3, 10,000 draws",
        datasets.load("longley"),
        lambda s: s.confidence_set(3, **published),
    )
    corr30 = cases.make("corr30")[0]
    time_method("McCabe-Arvesen set, corr30, size 5, 10,000 draws", corr30, lambda s: s.confidence_set(5, **published))
    time_method("pairwise set, corr30, size 5", corr30, lambda s: s.confidence_set(5))
    sample = cases.synthetic(500, 20, 10, 3.0, 0.5, 1)
    time_method(
        "1,000 bootstrap searches by BIC at 500×20", sample, lambda s: s.bootstrap("bic", seed=1, progress=False)
    )
    time_method("exact shares of R² at 500×20", sample, lambda s: s.relative_importance(progress=False))
    for rows in (100_000, 1_000_000):
        seconds, memory = in_new_process(ROWS.format(rows=rows), **ONE_THREAD)
        show(f"every size at {rows:,}×40; peak memory {memory:.1f} times the data's", seconds)
    show(
        "`import regsubsets` after `statsmodels.formula.api`",
        statistics.median(in_new_process(IMPORT)[0] for _ in range(5)),
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
