"""Searches that are small enough to enumerate, and that could mislead a sampler."""

import numpy as np
import pandas as pd
from scipy.special import expit

from regsubsets import SubsetSearch


def frame_of(n=200, p=11, seed=0, correlation=0.6):
    """Give correlated columns, and in ``linear`` a mix of strong, weak and no effects."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for column in range(1, p):
        X[:, column] = correlation * X[:, column - 1] + np.sqrt(1 - correlation**2) * X[:, column]
    frame = pd.DataFrame(X, columns=[f"x{number}" for number in range(p)])
    linear = X @ np.resize([0.7, 0.0, 0.2, 0.0, -0.15], p)
    return rng, frame, linear


def searching(frame, y, formula="y ~ .", **options):
    return SubsetSearch.from_formula(formula, frame.assign(y=y), **options)


def correlated(**options):
    rng, frame, linear = frame_of()
    return searching(frame, linear + rng.normal(size=200), **options)


def imputed(loss):
    rng, frame, linear = frame_of(p=9)
    y = linear + rng.normal(size=200)
    frame.loc[::3, "x0"] = frame.loc[1::4, "x2"] = frame.loc[2::3, "x3"] = np.nan
    return searching(frame, y if loss == "ols" else y > 0, loss=loss, missing="impute", imputations=5)


def twins(noise=0.0, copies=1):
    """The model with neither of two twins has no weight, so single flips cannot go from one to the other."""
    rng, frame, linear = frame_of(n=2000, p=9)
    for copy in range(copies):
        frame[f"twin{copy}"] = frame["x0"] + noise * rng.normal(size=2000)
    frame["other_twin"] = -2 * frame["x5"]
    return searching(frame, linear + rng.normal(size=2000))


def two_modes():
    """Four a's give y, and so do four b's, but no fewer of either give any of it."""
    rng = np.random.default_rng(1)
    signal = rng.normal(size=400)
    columns = {}
    for letter in "ab":
        parts = 30 * rng.normal(size=(3, 400))
        columns |= {f"{letter}{number}": part for number, part in enumerate([*parts, signal - parts.sum(axis=0)])}
        columns[f"{letter}3"] = columns[f"{letter}3"] + 0.01 * rng.normal(size=400)
    frame = pd.DataFrame(columns).assign(**{f"x{number}": rng.normal(size=400) for number in range(3)})
    return searching(frame, signal + rng.normal(size=400))


def rivals():
    """Eleven strong terms of nearly equal worth, for a ``max_size`` to choose among."""
    rng = np.random.default_rng(2)
    orthonormal = np.linalg.qr(np.column_stack([np.ones(3000), rng.normal(size=(3000, 12))]))[0][:, 1:]
    frame = pd.DataFrame(orthonormal[:, :11]).add_prefix("x")
    return searching(frame, orthonormal @ np.append(1 + 0.001 * rng.normal(size=11), 1))


def factors():
    rng, frame, linear = frame_of(p=7)
    frame = frame.assign(f=rng.choice(list("abcd"), 200), g=rng.choice(list("uv"), 200))
    y = linear + 0.4 * (frame["f"] == "a") + 0.3 * frame["x0"] * (frame["g"] == "u") + rng.normal(size=200)
    formula = "y ~ x0 * g + x1 * f + x2 + x3 + x4 + x5 + x6"
    return searching(frame, y, formula, force_in="x6", exclusive=[["x2", "x3"]], together=[["x4", "x5"]])


def nested_factors():
    rng, frame, linear = frame_of(p=7)
    state = rng.integers(6, size=200)
    frame = frame.assign(
        state=state.astype(str), region=(state // 2).astype(str), coast=(state % 3 == 0) | (state == 1)
    )
    return searching(frame, linear + 0.3 * (state // 2) + 0.2 * (state == 0) + rng.normal(size=200))


def wide():
    rng, frame, linear = frame_of(n=14, p=20)
    return searching(frame, linear + rng.normal(size=14))


def grouped():
    rng, frame, linear = frame_of(n=300)
    groups = np.arange(300) // 10
    frame["x3"] += 2 * rng.normal(size=30)[groups]
    return searching(frame, linear + rng.normal(size=30)[groups] + rng.normal(size=300), groups=groups)


def under(loss, p=9):
    rng, frame, linear = frame_of(p=p)
    groups = np.arange(200) // 8
    if loss == "cox":
        frame = frame.assign(time=rng.exponential(np.exp(-linear)), event=rng.random(200) < 0.7)
        return SubsetSearch.from_formula("Surv(time, event) ~ .", frame, loss=loss)
    if loss == "mixed":
        return searching(frame, linear + rng.normal(size=25)[groups] + rng.normal(size=200), loss=loss, groups=groups)
    responses = {
        "logistic": rng.random(200) < expit(linear),
        "negative_binomial": rng.poisson(rng.gamma(2, np.exp(linear))),
        "gamma": rng.gamma(2, np.exp(linear)),
        "lad": linear + rng.standard_t(3, 200),
        "ols": linear + rng.normal(size=200),
    }
    return searching(frame, responses[loss], loss=loss)


def separated():
    """Wald's statistic says that the rare level is useless, and the likelihood that it is not."""
    rng, frame, linear = frame_of(p=9)
    rare = np.arange(200) < 12
    return searching(frame.assign(rare=1.0 * rare), (rng.random(200) < expit(linear)) | rare, loss="logistic")


#: By name, what makes the search, and the arguments of its average.
CASES = {
    "imputed": (lambda: imputed("ols"), {}),
    "imputed_logistic": (lambda: imputed("logistic"), {}),
    "correlated": (correlated, {}),
    "twins": (twins, {"criterion": "bic"}),
    "triplets": (lambda: twins(copies=2), {"criterion": "bic"}),
    "near twins": (lambda: twins(noise=1e-3), {"criterion": "bic"}),
    "two modes": (two_modes, {"criterion": "bic"}),
    "rivals under max_size": (rivals, {"criterion": "bic", "max_size": 4}),
    "factors and constraints": (factors, {"criterion": "aic"}),
    "nested factors": (nested_factors, {"criterion": "aic"}),
    "more columns than rows": (wide, {"max_size": 3}),
    "groups": (grouped, {"criterion": "aic"}),
    "g-prior": (correlated, {"criterion": "g-prior"}),
    "hyper-g": (factors, {"criterion": "g-prior", "g": "hyper"}),
    "prior for each term": (correlated, {"criterion": "bic", "model_prior": np.linspace(0.1, 0.9, 11)}),
    "separation": (separated, {}),
    **{
        loss: (lambda loss=loss: under(loss), {})
        for loss in ("logistic", "negative_binomial", "gamma", "lad", "cox", "mixed")
    },
}
