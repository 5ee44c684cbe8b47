"""The real size of the McKean-Schrader test at the nominal 0.05: python -m benchmarks.lad_size"""

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import show
from regsubsets import LAD

RUNS = 2000
ERRORS = {"normal": "standard_normal", "Laplace": "laplace", "Cauchy": "standard_cauchy"}
ROWS = (15, 25, 50, 200, 1000)


def size(errors, n, seed):
    """Test a third predictor that has no effect, beside two that have."""
    rng, rejected = np.random.default_rng(seed), 0
    for _ in range(RUNS):
        X = rng.standard_normal((n, 3))
        y = X[:, 0] + X[:, 1] + getattr(rng, ERRORS[errors])(size=n)
        rejected += LAD(y, X).fit().compare_test(LAD(y, X[:, :2]).fit()).pvalue < 0.05
    return rejected / RUNS


if __name__ == "__main__":
    show("errors", *(f"n = {n:,}" for n in ROWS), header=True)
    for number, errors in enumerate(ERRORS):
        show(
            errors,
            *(f"{rate:.3f}" for rate in Parallel(n_jobs=-1)(delayed(size)(errors, n, [number, n]) for n in ROWS)),
        )
