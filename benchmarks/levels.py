"""How often each procedure rejects a true null at 5%, under each loss and for each kind of rows.

python -m benchmarks.levels [RUNS [LOSS ...]]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.common import show
from regsubsets import InputError, SubsetSearch

ALPHA = 0.05
TERMS = ["x1", "x2", "x3"]
N_ROWS = 300
LOSSES = ["ols", "lad", "quantile", "logistic", "poisson", "negative_binomial", "gamma", "cox", "mixed"]
#: By kind of rows: the number of groups, and the type of the weights.
KINDS = {
    "independent": (None, None),
    "frequencies": (None, "frequency"),
    "precisions": (None, "precision"),
    "sampling weights": (None, "sampling"),
    "6 groups": (6, None),
    "30 groups": (30, None),
    "30 groups, sampling weights": (30, "sampling"),
}
PROCEDURES = ["best()", "split()", "stepwise()", "adequacy()", "average()"]


def has_meaning(loss, n_groups, weight_type):
    if loss == "mixed":
        return n_groups is not None and weight_type is None
    return weight_type != "precision" or loss in ("ols", "lad", "quantile", "gamma")


def response(rng, loss, linear, precisions):
    """Draw a response for which, given the linear predictor, the loss's own model holds."""
    n = len(linear)
    if loss == "logistic":
        return (linear + rng.logistic(size=n) > 0).astype(int)
    if loss == "poisson":
        return rng.poisson(np.exp(1 + linear))
    if loss == "negative_binomial":
        return rng.poisson(np.exp(1 + linear) * rng.gamma(2, 1 / 2, n))
    if loss == "gamma":
        return np.exp(linear) * rng.gamma(2 * precisions, 1 / (2 * precisions))
    if loss == "cox":
        return rng.exponential(np.exp(-linear))
    # A precision divides the variance under least squares, and the scale under a quantile's loss.
    spread = 1 / precisions if loss in ("lad", "quantile") else precisions**-0.5
    return linear + spread * rng.standard_normal(n)


def sample(rng, loss, n_groups, weight_type):
    """Draw rows in which no term matters. With groups, x1 varies mostly between them, x3 within, and x2 both ways."""
    groups = np.arange(N_ROWS) if n_groups is None else np.repeat(np.arange(n_groups), rng.integers(2, 30, n_groups))
    n = len(groups)
    X = rng.standard_normal((n, 3)) * [0.3, 1, 1] + rng.standard_normal((groups[-1] + 1, 3))[groups] * [1, 1, 0]
    linear = np.zeros(n) if n_groups is None else 0.7 * rng.standard_normal(n_groups)[groups]
    weights = rng.lognormal(size=n) if weight_type == "sampling" else rng.uniform(0.5, 2, n)

    data = pd.DataFrame(X, columns=TERMS).assign(g=groups, w=weights, event=rng.random(n) < 0.75)
    data["y"] = response(rng, loss, linear, weights if weight_type == "precision" else np.ones(n))
    if weight_type == "frequency":  # the terms are made categories, and equal rows are then counted
        data[TERMS] = np.sign(data[TERMS])
        data = data.value_counts([*TERMS, "y", "event"]).rename("w").reset_index()
    return data


def pvalues(rng, loss, n_groups, weight_type):
    """Give the p-values that each procedure prints for one sample. No choice among the terms comes before any."""
    data = sample(rng, loss, n_groups, weight_type)
    formula = ("Surv(y, event)" if loss == "cox" else "y") + " ~ x1 + x2 + x3"
    options = {"loss": loss, "q": 0.75 if loss == "quantile" else None, "groups": None if n_groups is None else "g"}
    if weight_type is not None:
        options |= {"weights": "w", "weight_type": weight_type}

    def search(forced=()):
        return SubsetSearch.from_formula(formula, data, force_in=forced, **options)

    def last_step():
        run = search(forced=list(rng.permutation(TERMS)[:2])).stepwise("forward")
        return [*run.steps["pvalue"], *run.declined["pvalue"]]

    asked = [
        lambda: search(TERMS).fit().best().pvalues.reindex(TERMS),
        lambda: search(TERMS).split("bic", seed=rng).inference["pvalue"].reindex(TERMS),
        last_step,
        lambda: search().fit(min_size=0, max_size=0).adequacy().models["pvalue"],
        lambda: search().average().pvalues.reindex(TERMS),
    ]
    found = {}
    for procedure, ask in zip(PROCEDURES, asked, strict=True):
        try:
            found[procedure] = list(ask())
        except InputError:  # as where the response is constant in one part
            found[procedure] = [np.nan]
    return found


def level(printed):
    """Give the percentage that reject among the p-values that exist, and that of NaN if there are many."""
    printed = np.array(printed)
    exist = printed[~np.isnan(printed)]
    share_missing = 1 - len(exist) / len(printed)
    rejected = f"{100 * np.mean(exist < ALPHA):.1f}" if len(exist) else "none"
    return rejected if share_missing < 0.05 else f"{rejected} ({100 * share_missing:.0f})"


def main(runs, losses):
    warnings.simplefilter("ignore")
    show("loss", "rows", *(f"`{procedure}`" for procedure in PROCEDURES), header=True)
    for loss in losses:
        for kind, (n_groups, weight_type) in KINDS.items():
            if has_meaning(loss, n_groups, weight_type):
                rng = np.random.default_rng(0)
                samples = pd.DataFrame([pvalues(rng, loss, n_groups, weight_type) for _ in range(runs)])
                show(loss, kind, *(level(samples[procedure].sum()) for procedure in PROCEDURES))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:] or LOSSES)
