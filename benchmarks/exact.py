"""Exact search beside leaps and lmSubsets, on one thread: python -m benchmarks.exact [CASE ...]

Every time runs from the formula to the results. A peer is used if R has it.
"""

import math
import statistics
import sys
import tempfile
import tracemalloc

from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.common import in_new_process, run_peer, show, timed
from regsubsets import SubsetSearch

SEEDS = (1, 2, 3)
LIMITS = {"lmSubsets": 30, "leaps": 5, "bic": 10, "aic": 10}
#: The sum over the sizes of the best RSS with seed 1, as lmSubsets 0.5 also gives it.
SUMS = {"sparse40": 210352.844212, "corr50": 207936.591342}

FIRST_CALL = """
import time, numpy as np, regsubsets
rng = np.random.default_rng(0)
for rows in (100, 20):  # the second has more columns than rows, and needs the other kernel
    start = time.perf_counter()
    regsubsets.SubsetSearch(rng.standard_normal(rows), rng.standard_normal((rows, 30))).fit(max_size=5)
    print(time.perf_counter() - start)
"""


def measure(name, peers, criterion=None):
    """Return our times, the last results, and each peer's times, by seed."""
    ours, theirs = [], {peer: [] for peer in peers}
    for seed in SEEDS[: 1 if name == "diabetes64" else None]:
        frame, size = cases.make(name, seed)

        def search(frame=frame, size=size):
            return SubsetSearch.from_formula("y ~ .", frame).fit(max_size=size, criterion=criterion, progress=False)

        seconds, results = timed(search)
        ours.append((seconds, results.nodes, search))
        checksum = results.models["rss"].sum()
        if seed == 1 and criterion is None:
            assert math.isclose(checksum, SUMS.get(name, checksum), rel_tol=1e-11), name
        for peer, times in theirs.items():
            hopeless = peer != "lmSubsets" and times[:1] == [math.inf]
            outcome = (math.inf, None) if hopeless else run_peer(peer, frame, size, LIMITS[peer])
            if outcome is not None:
                times.append(outcome[0])
                assert outcome[1] is None or math.isclose(outcome[1], checksum, rel_tol=1e-9), (name, seed, peer)
    return ours, theirs


def peer_cells(peer, ours, times):
    """Give a peer's median time and its least ratio to ours, and the ratios where it is slow."""
    if not times:
        return ["not installed", ""], []
    ratios = [min(theirs, LIMITS[peer]) / own[0] for theirs, own in zip(times, ours, strict=True)]
    median, least = statistics.median(times), min(ratios)
    bound = "> " if times[ratios.index(least)] == math.inf else ""
    cells = [
        f"> {LIMITS[peer]}" if median == math.inf else median,
        bound + (f"{least:,.0f}" if least >= 10 else f"{least:.1f}"),
    ]
    return cells, [ratio for ratio, theirs in zip(ratios, times, strict=True) if theirs > 0.5]


def every_size(names):
    show(
        "case", "ours (s)", "nodes", "peak MB", "lmSubsets (s)", "least ratio", "leaps (s)", "least ratio", header=True
    )
    slow = []
    for name in names:
        ours, theirs = measure(name, ["lmSubsets", "leaps"])
        tracemalloc.start()
        ours[0][2]()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        cells, ratios = peer_cells("lmSubsets", ours, theirs["lmSubsets"])
        slow += ratios
        seconds, nodes = (statistics.median(run[i] for run in ours) for i in (0, 1))
        show(name, seconds, nodes, peak, *cells, *peer_cells("leaps", ours, theirs["leaps"])[0])
    if slow:
        print(
            "\nWhere lmSubsets takes over 0.5 s: "
            f"least ratio {min(slow):.0f}, geometric mean {statistics.geometric_mean(slow):.0f}."
        )


def one_criterion(names):
    print()
    show(
        "case",
        "BIC (s)",
        "lmSelect (s)",
        "least ratio",
        "AIC (s)",
        "lmSelect (s)",
        "least ratio",
        "Cp (s)",
        "adj. R² (s)",
        header=True,
    )
    for name in (name for name in names if name not in ("wide200", "diabetes64")):  # lmSelect has no size limit
        cells = []
        for criterion in ("bic", "aic", "cp", "rsquared_adj"):
            ours, theirs = measure(name, [criterion] if criterion in LIMITS else [], criterion)
            cells += [
                statistics.median(run[0] for run in ours),
                *(peer_cells(criterion, ours, theirs[criterion])[0] if theirs else []),
            ]
        show(name, *cells)


def first_call():
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "from the cache"):
            fast, safe = in_new_process(FIRST_CALL, NUMBA_CACHE_DIR=cache)
            print(f"\nFirst call, {label}: {fast:.1f} s, and {safe:.1f} s more for the second kernel.")


if __name__ == "__main__":
    chosen = sys.argv[1:] or cases.NAMES
    with threadpool_limits(1):
        SubsetSearch.from_formula("y ~ .", cases.make("corr30")[0]).fit()
        every_size(chosen)
        one_criterion(chosen)
    if not sys.argv[1:]:
        first_call()
