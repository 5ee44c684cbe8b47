"""Draw the time of an exact search against the number of columns: python -m benchmarks.columns"""

import math
import warnings

import matplotlib.pyplot as plt
from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.common import run_peer, show, timed
from regsubsets import SubsetSearch
from regsubsets.precompile import load_kernels

LIMIT = 15.0


def seconds(who, p):
    frame = cases.sparse(p)
    if who == "regsubsets":
        return timed(lambda: SubsetSearch.from_formula("y ~ .", frame).fit(progress=False), budget=3)[0]
    return (run_peer(who, frame, p, LIMIT) or [math.inf])[0]


def main():
    seconds("regsubsets", 30)  # loads the kernel
    figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    show("program", "columns", "seconds", header=True)
    for who, style, colour in (("leaps", "^:", "0.5"), ("lmSubsets", "s--", "0.35"), ("regsubsets", "o-", "black")):
        times = {}
        for p in range(20, 131, 5):
            if (taken := seconds(who, p)) > LIMIT:
                break
            times[p] = taken
            show(who, p, taken)
        ax.semilogy(times.keys(), times.values(), style, color=colour, label=who, markersize=4)
    ax.set(xlabel="Columns (1,000 rows; half of the columns matter)", ylabel="Seconds for the best model of every size")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(color="0.9")
    ax.legend(loc="lower right")
    figure.savefig("docs/images/columns.png", dpi=110)


if __name__ == "__main__":
    load_kernels()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
