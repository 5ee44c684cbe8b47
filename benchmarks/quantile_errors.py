"""How often a quantile fit's test at 5% rejects a true null: python -m benchmarks.quantile_errors [rows] [groups]"""

import sys

import numpy as np
from scipy.special import ndtri

from benchmarks.common import show
from regsubsets import InputError, SubsetSearch
from regsubsets.losses import loss_of

RUNS = 500
QUANTILES = (0.1, 0.5, 0.9)


def sample(rng, errors, n, q):
    """Give a response, two columns that do not move its quantile q, and the options of a search."""
    x, other, noise = rng.standard_normal((3, n))
    options = {}
    if errors == "heteroskedastic":
        noise = (0.3 + np.abs(x)) * (noise - ndtri(q))
    if errors == "long-tailed":
        noise = rng.standard_t(2, n)
    if errors == "tied":  # The response moves in steps of a third of its deviation.
        noise = np.round(3 * noise + rng.random())
    if errors == "sampling weights":
        options = {"weights": rng.lognormal(0, 0.7, n), "weight_type": "sampling"}
    return noise, np.column_stack([x, other]), options


def grouped_sample(rng, n_groups):
    """Groups have 10 to 29 rows. They share half of the error's variance, and 90% of the tested column's."""
    groups = np.repeat(np.arange(n_groups), rng.integers(10, 30, n_groups))
    shared = np.array([[0.9], [0.5], [0.5]])
    between = rng.standard_normal((3, n_groups))[:, groups]
    x, other, noise = np.sqrt(shared) * between + np.sqrt(1 - shared) * rng.standard_normal((3, len(groups)))
    return noise, np.column_stack([x, other]), {"groups": groups}


def levels(draw, arguments, q, cov_types):
    """Give for each kind of errors the percentage of its tests that reject. It is a dash if most samples have none."""
    rng = np.random.default_rng(0)
    pvalues = {cov_type: [] for cov_type in cov_types}
    for _ in range(RUNS):
        y, X, options = draw(rng, *arguments)
        loss = loss_of(SubsetSearch(y, X, loss="quantile", q=q, **options)._design)  # it solves the program once
        for cov_type in cov_types:
            try:
                pvalues[cov_type].append(loss.best((0, 1), cov_type).pvalues.iloc[1])
            except InputError:
                pvalues[cov_type].append(np.nan)
    tests = [np.array(of_type)[~np.isnan(of_type)] for of_type in pvalues.values()]
    return " / ".join(f"{100 * np.mean(found < 0.05):.0f}" if len(found) > RUNS / 2 else "-" for found in tests)


def rows():
    """Each cell has the default, "robust" and "nonrobust"."""
    show("errors", "rows", *(f"q = {q}" for q in QUANTILES), header=True)
    for errors in ("alike", "heteroskedastic", "long-tailed", "tied", "sampling weights"):
        for n in (25, 100, 500):
            show(errors, n, *(levels(sample, (errors, n, q), q, (None, "robust", "nonrobust")) for q in QUANTILES))


def groups():
    """Each cell has the default, "cluster" and "nonrobust"."""
    show("groups", *(f"q = {q}" for q in QUANTILES), header=True)
    for count in (6, 10, 30):
        show(count, *(levels(grouped_sample, (count,), q, (None, "cluster", "nonrobust")) for q in QUANTILES))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rows", "groups"):
        globals()[part]()
        print()
