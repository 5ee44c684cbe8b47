"""Searches with a forced factor of many levels, beside one fit of the full model by R's fixest.

    python -m benchmarks.fixed_effects [LEVELS] [--methods] [--only LOSS ...]

Each level has ten rows, and there are five candidates. The time of a search runs from the formula to its results.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ONE_THREAD, show
from regsubsets import SubsetSearch

#: For each case, the loss, what the formula adds, and fixest's call.
CASES = {
    "least squares": ("ols", "", "feols(f, d)"),
    "logistic": ("logistic", "", "feglm(f, d, binomial())"),
    "Poisson": ("poisson", "", "fepois(f, d)"),
    "gamma": ("gamma", "", "feglm(f, d, Gamma('log'))"),
    "negative binomial": ("negative_binomial", "", "fenegbin(f, d)"),
    "mixed": ("ols", " + (1 | h)", None),
    "mixed logistic": ("logistic", " + (1 | h)", None),
    "mixed Poisson": ("poisson", " + (1 | h)", None),
    "mixed negative binomial": ("negative_binomial", " + (1 | h)", None),
}


def table(loss, n_levels, has_groups):
    """Simulate a panel. The 50 groups h cross its levels g."""
    rng = np.random.default_rng(0)
    n = 10 * n_levels
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    data["g"] = np.arange(n) % n_levels
    data["h"] = rng.integers(50, size=n)
    linear = 0.5 * data.a - 0.3 * data.b + 0.5 * rng.normal(size=n_levels)[data.g]
    linear += has_groups * 0.5 * rng.normal(size=50)[data.h]
    responses = {
        "ols": linear + rng.normal(size=n),
        "logistic": (rng.logistic(size=n) < linear).astype(int),
        "poisson": rng.poisson(np.exp(1 + linear)),
        "gamma": rng.gamma(3, np.exp(linear)),
        "negative_binomial": rng.poisson(rng.gamma(2, np.exp(linear))),
    }
    return data.assign(y=responses[loss])


def by_fixest(call, data):
    """Give the seconds of one fit and its log-likelihood, or None if fixest is not installed."""
    if call is None or shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        data.to_csv(path, index=False)
        code = (
            "library(fixest); setFixest_nthreads(1); d <- read.csv(commandArgs(TRUE)); f <- y ~ a + b + c + d + e | g;"
            f"fit <- {call}; cat(system.time({call})[['elapsed']], format(logLik(fit), digits = 12))"
        )
        command = ["Rscript", "-e", code, path]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD, check=False)
    return tuple(map(float, done.stdout.split())) if done.returncode == 0 else None


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def measure(name, n_levels, with_methods):
    loss, intercepts, call = CASES[name]
    data = table(loss, n_levels, bool(intercepts))
    start = time.perf_counter()
    search = SubsetSearch.from_formula(f"y ~ a + b + c + d + e + C(g){intercepts}", data, loss=loss, force_in="C(g)")
    built = time.perf_counter()
    results = search.fit(progress=False)
    end = time.perf_counter()
    cells = [name, end - start, end - built]

    if with_methods:
        cells.append(seconds(results.best))
        cells.append(seconds(lambda: search.stepwise(progress=False)))
        cells.append(seconds(lambda: search.average(progress=False)))
    peer = by_fixest(call, data)
    # fixest's gamma likelihood is at another dispersion.
    is_comparable = peer is not None and "llf" in results.models and loss != "gamma"
    difference = f"{results.models.llf.iloc[-1] - peer[1]:.0e}" if is_comparable else ""
    show(*cells, peer[0] if peer else "", difference)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("levels", type=int, nargs="?", default=1000)
    parser.add_argument("--methods", action="store_true", help="also time best(), stepwise() and average()")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # some levels have no success, or no failure

    methods = ["best()", "stepwise()", "average()"] if arguments.methods else []
    show("loss", "search", "of which fit()", *methods, "one fit by fixest", "llf less fixest's", header=True)
    for name in arguments.only:
        measure(name, arguments.levels, arguments.methods)


if __name__ == "__main__":
    main()
