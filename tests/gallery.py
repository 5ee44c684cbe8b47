"""One result of every kind, on data of several sorts."""

import functools

import numpy as np
import pandas as pd
import pytest

from regsubsets import LAD, QuantileRegression, SubsetSearch, compare, datasets
from tests.helpers import random_frame
from tests.ways import use_kernels

AWKWARD = ["<b>a</b>", "a_b & 5%", "$x^2", 'it\'s "x"', "back\\slash}", "größe [µm] ~#|*", "体重\n`kg`"]


def frame_of(sort):
    if sort == "hald":
        return datasets.load("hald")
    if sort == "awkward":
        frame = random_frame(1, n=40, p=5, active=5).assign(g=["$a$", "<i>"] * 20)
        frame["y"] += 20 + 2 * (frame["g"] == "<i>")
        return frame.set_axis(AWKWARD, axis=1).set_axis([f"<u>$_{i}\\" for i in range(40)])
    frame = random_frame(2, n=150, p=60, active=12) * 1e4
    frame["y"] += 1e6
    return frame.rename(columns=lambda name: name if name == "y" else f"a_rather_long_name_of_{name}")


@functools.cache
def gallery(sort):
    with pytest.MonkeyPatch.context() as patch:
        use_kernels(patch, sort == "wide")
        return _results_of(sort)


def _results_of(sort):
    frame = frame_of(sort)
    y, X = frame.iloc[:, 0], frame.iloc[:, 1:]
    search, robust = SubsetSearch(y, X), SubsetSearch(y, X.iloc[:, :6], loss="lad")
    wide = sort == "wide"
    fit = search.fit(method="forward") if wide else search.fit(nbest=2)
    select = (lambda s: s.stepwise(max_steps=14).best()) if wide else "aic"
    lad = LAD(y, X).fit()
    sizes = np.unique(fit.models["size"])[:12]
    counts = np.round(y / y.std() * 5)
    trials = pd.DataFrame({y.name: counts - counts.min() + 1, "n": counts.max() - counts + 1})
    return {
        "subsets": fit,
        "lad_subsets": robust.fit(),
        "by_criterion": search.fit(criterion="bic", nbest=3),
        "stepwise": search.stepwise("backward") if wide else search.stepwise(rules=["add", "drop", "swap"]),
        "pairwise": search.confidence_set(2),
        "mccabe_arvesen": search.confidence_set(1, method="mccabe-arvesen", draws=500, seed=1),
        "screen": search.screen(3, max_size=12 if wide else None),
        "lad": lad,
        "quantile": QuantileRegression(y, X, q=0.75).fit(),
        "poisson_subsets": SubsetSearch(counts, X.iloc[:, :6], loss="poisson", offset=0 * y).fit(),
        "quasi_averaged": SubsetSearch(counts, X.iloc[:, :4], loss="poisson", dispersion=2.5).average(),
        "trials_stepwise": SubsetSearch(trials, X.iloc[:, :4], loss="logistic", dispersion="estimate").stepwise(),
        "press": fit.press(),
        "adequacy": fit.adequacy(),
        "split": search.split(select, seed=1),
        "cross_validation": search.cross_validate(cv=3, seed=1, max_size=14 if wide else None),
        "bootstrap": search.bootstrap(select, draws=20, seed=1),
        "influence": SubsetSearch(y, X.iloc[:, :16]).influence("aic"),
        "transformations": search.transformations(select),
        "averaged": search.average("bic", 1 if wide else None),
        "inference": SubsetSearch(y, X.iloc[:, :8]).fit().inference("aic"),
        "comparison": compare({f"{X.columns[0]} {size}": fit.best(size=size) for size in sizes} | {"LAD": lad}),
    }


VERSION_1_KINDS = [
    *("subsets", "lad_subsets", "by_criterion", "stepwise", "pairwise", "mccabe_arvesen", "screen", "lad", "press"),
    *("adequacy", "split", "cross_validation", "bootstrap", "influence", "transformations", "comparison"),
]
#: The kinds of which each later version of the format has a saved file.
LATER_KINDS = {
    "v2": ["averaged", "inference", "quantile", "poisson_subsets"],
    "v3": ["quasi_averaged", "trials_stepwise"],
}
KINDS = [*VERSION_1_KINDS, *LATER_KINDS["v2"], *LATER_KINDS["v3"]]
SORTS = ["hald", "awkward", "wide"]


def plots_of(results):
    names = (name for name in dir(results) if name.startswith("plot"))
    return [getattr(results, name) for name in names if name != "plot_cp" or "cp" in results.models]
