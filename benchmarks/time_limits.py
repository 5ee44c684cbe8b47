"""The seconds that `fit(criterion="aic", time_limit=1)` takes on large designs: python -m benchmarks.time_limits

The rows are simulated. Three columns matter. A call is stopped after `LIMIT` seconds.
"""

import signal
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.common import figure, show
from regsubsets import SubsetSearch

LIMIT = 10


class Shape(NamedTuple):
    n_rows: int
    n_columns: int
    factor: str = ""  #: "forced" or "free", for one of 1,000 levels
    has_groups: bool = False


SHAPES = {
    "100×2,000": Shape(100, 2000),
    "3,000×600": Shape(3000, 600),
    "3,000×600, groups": Shape(3000, 600, has_groups=True),
    "500,000×12": Shape(500_000, 12),
    "free factor": Shape(10_000, 5, "free"),
    "forced factor": Shape(10_000, 5, "forced"),
    "forced factor, groups": Shape(10_000, 5, "forced", has_groups=True),
}


def responses(linear, rng):
    """Draw one for each loss."""
    latent = linear + rng.logistic(size=len(linear))
    counts = rng.negative_binomial(3, 3 / (3 + np.exp(1 + linear)))
    return {
        "ols": latent,
        "lad": latent,
        "logistic": latent > 0,
        "poisson": counts,
        "negative_binomial": counts,
        "gamma": rng.gamma(3, np.exp(linear)),
        "cox": rng.exponential(np.exp(linear)),
        "mixed": latent,
        "ordinal": pd.cut(latent, [-np.inf, -1, 0, 1, np.inf]),
        "multinomial": pd.cut(latent, [-np.inf, -1, 1, np.inf]),
        "probit": latent > 0,
        "beta": expit(latent / 2),
        "zero_inflated_poisson": counts * (rng.random(len(linear)) < 0.7),
    }


def searches(shape):
    """Yield each loss, and its search."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((shape.n_rows, shape.n_columns))).add_prefix("x")
    linear = data[["x0", "x1", "x2"]].to_numpy() @ [0.5, -0.3, 0.1]
    groups = rng.integers(shape.n_rows // 20, size=shape.n_rows)
    if shape.factor:
        data["level"] = pd.Categorical(np.arange(shape.n_rows) % 1000)
    for loss, y in responses(linear, rng).items():
        options = {"force_in": "level"} if shape.factor == "forced" else {}
        if shape.has_groups or loss == "mixed":
            options["groups"] = groups
        if loss == "cox":
            rows = data.assign(y=y, event=rng.random(len(y)) < 0.7)
            yield loss, SubsetSearch.from_formula("Surv(y, event) ~ .", rows, loss=loss, **options)
        else:
            yield loss, SubsetSearch.from_formula("y ~ .", data.assign(y=y), loss=loss, **options)


def _stop(*_):
    raise TimeoutError


def seconds_of(search):
    signal.signal(signal.SIGALRM, _stop)
    signal.alarm(LIMIT)
    start = time.perf_counter()
    try:
        search.fit(criterion="aic", time_limit=1, progress=False)
    except TimeoutError:
        return figure(LIMIT, finished=False)
    finally:
        signal.alarm(0)
    return figure(time.perf_counter() - start)


def main():
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        on_few_rows = {loss: seconds_of(search) for loss, search in searches(Shape(200, 3))}  # this does the imports
        show("design", *on_few_rows, header=True)
        for name, shape in SHAPES.items():
            show(name, *(seconds_of(search) for _, search in searches(shape)))


if __name__ == "__main__":
    main()
