"""The speed of searches with random intercepts: python -m benchmarks.intercepts_speed FOLDER [PART ...]

The parts are "proofs", "averages", "wide" and "large". Each of our times is that of the first call in a new process,
with the reading of the formula and without the imports. All times are CPU seconds on one thread. It needs ``Rscript``,
with lme4, glmmTMB, MuMIn and jsonlite. R's answers are kept in FOLDER, so use an empty one to time R afresh.
"""

import resource
import statistics
import sys
import time

import numpy as np
import pandas as pd

from benchmarks.common import ONE_THREAD, figure, in_new_process, show
from benchmarks.intercept_tables import THIRTY_COLUMNS, WIDE, ask_r, formula_of, frame_of
from regsubsets import SubsetSearch

AVERAGED = ("deaths", "rice")
N_AVERAGED = 10
#: The rows, the groups of each factor, and whether the second factor is crossed with the first.
LARGE = [
    (100_000, (5_000,), False),
    (1_000_000, (50_000,), False),
    (1_000_000, (50_000, 5_000), False),
    (75_000, (3_000, 1_000), True),
]


def timed_alone(call):
    return in_new_process(f"from benchmarks.intercepts_speed import *; {call}", **ONE_THREAD)


def time_table(name, method, n_terms=None, **request):
    loss, table = (WIDE | THIRTY_COLUMNS)[name]
    frame = frame_of(table)
    start = time.process_time()
    search = SubsetSearch.from_formula(formula_of(table, n_terms), frame, loss=loss)
    results = getattr(search, method)(progress=False, **request)
    assert results.optimal
    print(time.process_time() - start, len(frame), len(search.terms))


def time_large(n, sizes, is_crossed):
    """Ten columns, of which three matter, and Poisson counts."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x")
    terms = list(frame)
    linear = 0.3 * frame["x0"] - 0.2 * frame["x1"] + 0.1 * frame["x2"]
    finest = rng.integers(sizes[0], size=n)
    for number, size in enumerate(sizes):
        codes = rng.integers(size, size=n) if is_crossed else finest % size
        frame[f"g{number}"] = codes
        linear += 0.5 * rng.normal(size=size)[codes]
        terms.append(f"(1 | g{number})")
    frame["y"] = rng.poisson(np.exp(linear))
    start = time.process_time()
    results = SubsetSearch.from_formula("y ~ " + " + ".join(terms), frame, loss="poisson").fit(criterion="bic")
    searched = time.process_time()
    assert results.optimal
    assert results.best().group_sd.between(0.45, 0.55).all()
    print(searched - start, time.process_time() - searched, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def proofs(folder):
    show("table", "loss", "rows", "terms", "the proof by AIC", "one fit: glmmTMB", "lme4", header=True)
    peers = [ask_r(peer, list(WIDE.values()), folder) for peer in ("glmmTMB", "lme4")]
    ratios = []
    for (name, (loss, _)), tmb, lme4 in zip(WIDE.items(), *peers, strict=True):
        seconds, rows, terms = timed_alone(f"time_table({name!r}, 'fit', criterion='aic')")
        show(name, loss, int(rows), int(terms), seconds, tmb["seconds"], lme4["seconds"])
        ratios.append(tmb["seconds"] / seconds)
    print(
        f"\nIn the geometric mean, one glmmTMB fit takes {figure(statistics.geometric_mean(ratios))} times as long.\n"
    )


def averages(folder):
    show("table", "average", "dredge", "ratio", header=True)
    for name in AVERAGED:
        (dredge,) = ask_r("dredge", [WIDE[name]], folder, N_AVERAGED)
        seconds, _, _ = timed_alone(f"time_table({name!r}, 'average', {N_AVERAGED})")
        show(name, seconds, dredge["seconds"], dredge["seconds"] / seconds)


def wide(folder):
    show("table", "rows", "terms", "the proof by BIC", header=True)
    for name in THIRTY_COLUMNS:
        seconds, rows, terms = timed_alone(f"time_table({name!r}, 'fit', criterion='bic')")
        show(name, int(rows), int(terms), seconds)


def large(folder):
    show("rows", "groups", "the proof by BIC", "best()", "peak MB", header=True)
    for n, sizes, is_crossed in LARGE:
        groups = (" by " if is_crossed else " in ").join(f"{size:,}" for size in sizes)
        show(n, groups, *timed_alone(f"time_large({n}, {sizes}, {is_crossed})"))


if __name__ == "__main__":
    for part in sys.argv[2:] or ("proofs", "averages", "wide", "large"):
        globals()[part](sys.argv[1])
