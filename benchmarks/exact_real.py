"""Exact search on public tables, beside lmSubsets: python -m benchmarks.exact_real [PART ...]

Every time runs from the formula to the results, on one thread unless a row says otherwise.
"""

import math
import statistics
import sys
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import cases, real
from benchmarks.common import figure, run_peer, show, timed
from regsubsets import SubsetSearch
from regsubsets.precompile import load_kernels

#: Seconds after which either side is stopped. The peer gets more if that is needed to show a ratio of 3.
LIMIT = 25
GOALS = {"every size": None, "AIC": "aic", "BIC": "bic"}


def fit(frame, criterion=None, **options):
    return SubsetSearch.from_formula("y ~ .", frame).fit(criterion=criterion, progress=False, **options)


def race(frame, criterion):
    """Give the cells for one goal, and the ratio if the peer takes over half a second."""
    seconds, results = timed(lambda: fit(frame, criterion, time_limit=LIMIT if frame.shape[1] > 80 else None))
    limit = max(LIMIT, 3.2 * seconds * results.optimal)
    taken, checksum = run_peer(criterion or "lmSubsets", frame, frame.shape[1] - 1, limit) or (math.nan, None)
    if not results.optimal:
        return [f"gap {results.gap.max():.0%}", figure(min(taken, limit), checksum is not None), ""], None
    assert checksum is None or math.isclose(checksum, results.models["rss"].sum(), rel_tol=1e-8)
    taken, finished = min(taken, limit), checksum is not None
    cells = [figure(seconds), figure(taken, finished), figure(taken / seconds, finished)]
    return cells, (taken / seconds, finished) if taken > 0.5 else None


def against_the_peer(names):
    show("table", *(f"{goal}{part}" for goal in GOALS for part in (" (s)", ", peer (s)", ", ratio")), header=True)
    ratios = []
    for name in names:
        races = [race(real.make(name), criterion) for criterion in GOALS.values()]
        show(name, *(cell for cells, _ in races for cell in cells))
        ratios += [ratio for _, ratio in races if ratio]
    for label, chosen in (("all", ratios), ("finished", [ratio for ratio in ratios if ratio[1]])):
        if values := [value for value, _ in chosen]:
            mean = statistics.geometric_mean(values)
            print(
                f"\nOver 0.5 s, {label}: {len(values)} races, least ratio {min(values):.1f}, geometric mean {mean:.0f}."
            )


def tuning():
    against_the_peer(real.TUNING)


def unseen():
    against_the_peer(real.UNSEEN)


def degenerate():
    show("design", "columns", "dependencies", "every size (s)", "AIC (s)", header=True)
    designs = {"tied": cases.tied(), "low rank": cases.low_rank(), "wide factors": cases.wide_factors()}
    for name, frame in ({name: real.make(name) for name in real.DEPENDENT} | designs).items():
        X = pd.get_dummies(frame.drop(columns="y"), drop_first=True, dtype=float)
        seconds = [timed(lambda f=frame, c=criterion: fit(f, c))[0] for criterion in (None, "aic")]
        show(name, X.shape[1], X.shape[1] - int(np.linalg.matrix_rank(X - X.mean())), *seconds)
    print(
        f"\nEvery size of diabetes64 on two threads: {timed(lambda: fit(real.make('diabetes64'), n_jobs=2))[0]:.1f} s."
    )


def stopped():
    ames = real.table("modeldata", "ames").apply(lambda x: x.fillna("None") if x.dtype.kind not in "iuf" else x)
    frames = {"ames": ames.assign(y=np.log(ames.pop("Sale_Price")))}
    show("table", "goal", "after 5 s", "best greedy method", "gap", header=True)
    for name, frame in (frames | {name: real.make(name) for name in ("boston103", "alzheimer128")}).items():
        greedy = pd.concat([fit(frame, method=method).models for method in ("forward", "backward", "seqrep")])
        for goal, criterion in GOALS.items():
            results = fit(frame, criterion, time_limit=5)
            if criterion:
                cells = [f"{models[criterion].min():.1f}" for models in (results.models, greedy)]
            else:
                ratio = results.models.set_index("size")["rss"] / greedy.groupby("size")["rss"].min()
                cells = [f"better at {sum(ratio < 1 - 1e-9)} sizes", f"better at {sum(ratio > 1 + 1e-9)} sizes"]
            show(name, goal, *cells, f"{results.gap.max():.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        load_kernels()
        for part in sys.argv[1:] or ("tuning", "unseen", "degenerate", "stopped"):
            globals()[part]()
            print()
