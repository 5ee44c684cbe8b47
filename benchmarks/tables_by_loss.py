"""The kernels of the other losses on public tables, beside brute force: python -m benchmarks.tables_by_loss

It takes five terms of each table of `benchmarks.tables` that has up to 500 rows. Where the table has a column of two
values or of counts, that is the response of a logistic or a Poisson search. Its own response is searched at q = 0.25.
"""

import itertools
import math
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.optimize import linprog

from benchmarks import tables
from regsubsets import InputError, SubsetSearch
from regsubsets.losses import LOSSES

MOST_ROWS, MOST_COLUMNS, TERMS, Q = 500, 30, 5, 0.25
FAMILIES = {"logistic": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def problems(frame):
    """Yield each loss that the table has a response for, with that response as y."""
    yield "quantile", frame
    numbers = frame.select_dtypes("number")
    binary = [key for key in frame if frame[key].nunique() == 2]
    counts = [key for key, x in numbers.items() if x.nunique() > 2 and x.between(0, 1000).all() and not any(x % 1)]
    for loss, keys in (("logistic", binary), ("poisson", counts)):
        if keys:
            y = frame[keys[0]]
            rest = frame.drop(columns=keys[0]).rename(columns={"y": "former"})
            yield loss, rest.assign(y=1.0 * (y == y.iloc[0]) if loss == "logistic" else y)


def least(loss, X, y):
    """Give the rank and the least loss of a matrix, by statsmodels or by SciPy's linear programming."""
    vectors, values, _ = np.linalg.svd(X, full_matrices=False)
    basis = vectors[:, values > 1e-10 * values[0]] * math.sqrt(len(y))
    if loss in FAMILIES:
        return basis.shape[1], sm.GLM(y, basis, FAMILIES[loss]).fit(tol=1e-10).deviance
    y = y - np.median(y)
    return basis.shape[1], -y.std() * linprog(-y / y.std(), A_eq=basis.T, b_eq=0 * basis[0], bounds=(Q - 1, Q)).fun


def against_brute_force(loss, frame):
    table, best = tables.anonymous(frame), {}
    blocks = [pd.get_dummies(table[[key]], dtype=float).to_numpy() for key in table.columns[:-1]]
    for chosen in itertools.chain(*(itertools.combinations(blocks, count) for count in range(len(blocks) + 1))):
        rank, value = least(loss, np.column_stack([np.ones(len(table)), *chosen]), table["y"].to_numpy(dtype=float))
        best[rank - 1] = min(value, best.get(rank - 1, math.inf))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        search = SubsetSearch.from_formula("y ~ .", frame, loss=loss, q=None if loss in FAMILIES else Q)
        results = search.fit(min_size=0, progress=False)
        results.summary(), results.best().summary()
    ours = results.models.set_index("size")[LOSSES[loss].column]
    excess = (ours - pd.Series(best)) / best[0]
    if not np.all(excess < 1e-6):
        return f"WORSE by {excess.max():.3g}"
    separated = ", separated" * any("separated" in note for note in results.notes)
    return ("equal" if excess.min() > -1e-6 else "lower, where brute force did not converge") + separated


def main():
    tally = Counter()
    for name, whole, shared in tables.cases():
        for loss, frame in problems(whole) if len(whole) <= MOST_ROWS else ():
            keys = [key for key in dict.fromkeys([*shared, *frame]) if key in frame and key != "y"]
            frame = frame[[*keys[:TERMS], "y"]]
            if pd.get_dummies(frame).shape[1] > MOST_COLUMNS:
                continue
            try:
                outcome = against_brute_force(loss, frame)
            except InputError as error:
                outcome = f"REFUSED: {error}"
            tally[f"{loss}: {outcome}"] += 1
            if not outcome.startswith("equal"):
                print(name, loss, outcome, flush=True)
    for outcome, count in sorted(tally.items()):
        print(f"{count:5} {outcome}")
    return any(outcome.split()[1].isupper() for outcome in tally)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(main())
