"""Small tables with nested and crossed groups."""

import numpy as np
import pandas as pd
from scipy.special import expit

from regsubsets import SubsetSearch

#: By the loss that a user writes, its response in `frame_of`.
RESPONSES = {"logistic": "present", "poisson": "count", "negative_binomial": "count", "ols": "size"}


def frame_of(seed=0, n=240):
    """Plots lie within sites, and years and observers cross them. ``z`` is constant within sites."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 4)) + rng.normal(size=(n, 1)) / 2).add_prefix("x")
    frame["plot"] = rng.integers(36, size=n)
    frame["site"] = frame["plot"] // 3
    frame["year"] = rng.integers(7, size=n)
    frame["observer"] = rng.integers(5, size=n)
    frame["row"] = np.arange(n)
    frame["z"] = rng.normal(size=12)[frame["site"]]
    frame["f"] = rng.choice(list("abc"), n)
    effects = sum(0.6 * rng.normal(size=36)[frame[name]] for name in ("site", "plot", "year"))
    linear = 0.3 + 0.6 * frame["x0"] - 0.3 * frame["x1"] + 0.4 * frame["z"] + effects
    frame["present"] = rng.binomial(1, expit(linear))
    frame["trials"] = rng.integers(1, 9, size=n)
    frame["successes"] = rng.binomial(frame["trials"], expit(linear))
    frame["count"] = rng.poisson(np.exp(linear) * rng.gamma(3, 1 / 3, n))
    frame["size"] = linear + rng.normal(size=n)
    return frame


def search_of(loss, terms, frame=None, **options):
    frame = frame_of() if frame is None else frame
    return SubsetSearch.from_formula(f"{RESPONSES[loss]} ~ {terms}", frame, loss=loss, **options)


def full_fit(search, **errors):
    listed = search.fit()
    return listed.best(size=listed.models["size"].max(), **errors)
