"""Exact search on simulated designs, beside leaps and lmSubsets: python -m benchmarks.exact [CASE ...]

Every time runs from the formula to the results, on one thread. A peer is used if R has it.
"""

import math
import statistics
import sys
import tracemalloc

from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.common import figure, run_peer, show, timed
from regsubsets import SubsetSearch
from regsubsets.precompile import load_kernels

SEEDS = (1, 2, 3)
LIMITS = {"lmSubsets": 30, "leaps": 5, "bic": 10, "aic": 10}
#: The sum over the sizes of the best RSS with seed 1, as lmSubsets 0.5 also gives it.
SUMS = {"sparse40": 210352.844212, "corr50": 207936.591342}


def measure(name, peers, criterion=None):
    """Return our times, nodes and searches, and each peer's (time, whether it finished), by seed."""
    ours, theirs = [], {peer: [] for peer in peers}
    for seed in SEEDS[: 1 if name == "diabetes64" else None]:
        frame, size = cases.make(name, seed)

        def search(frame=frame, size=size):
            return SubsetSearch.from_formula("y ~ .", frame).fit(max_size=size, criterion=criterion, progress=False)

        seconds, results = timed(search)
        checksum = results.models["rss"].sum()
        if seed == 1 and criterion is None:
            assert math.isclose(checksum, SUMS.get(name, checksum), rel_tol=1e-11), name
        for peer, times in theirs.items():
            limit = LIMITS[peer]
            if times and not times[0][1]:  # it was stopped on the first seed, which then stands alone
                continue
            outcome = run_peer(peer, frame, size, limit)
            if outcome is None:
                continue
            taken, finished = min(outcome[0], limit), outcome[1] is not None
            assert not finished or math.isclose(outcome[1], checksum, rel_tol=1e-9), (name, seed, peer)
            # A machine's speed drifts, so in a close race the two take turns.
            for _ in range(3 if taken < 3 * seconds and finished else 0):
                seconds, taken = min(seconds, timed(search)[0]), min(taken, run_peer(peer, frame, size, limit)[0])
            times.append((taken, finished))
        ours.append((seconds, results.nodes, search))
    return ours, theirs


def peer_cells(ours, times):
    """Give a peer's median time and its least ratio to ours, and the ratios where it is slow."""
    if not times:
        return ["not installed", ""], []
    ratios = [(taken / own[0], finished) for (taken, finished), own in zip(times, ours, strict=False)]
    slow = [ratio for (ratio, _), (taken, _) in zip(ratios, times, strict=True) if taken > 0.5]
    return [figure(*statistics.median_low(times)), figure(*min(ratios))], slow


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
        cells, ratios = peer_cells(ours, theirs["lmSubsets"])
        slow += ratios
        seconds, nodes = (statistics.median(run[i] for run in ours) for i in (0, 1))
        show(name, seconds, nodes, peak, *cells, *peer_cells(ours, theirs["leaps"])[0])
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
                *(peer_cells(ours, theirs[criterion])[0] if theirs else []),
            ]
        show(name, *cells)


if __name__ == "__main__":
    chosen = sys.argv[1:] or cases.NAMES
    with threadpool_limits(1):
        load_kernels()
        every_size(chosen)
        one_criterion(chosen)
