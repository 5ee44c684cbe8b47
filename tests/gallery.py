"""One result of every kind, on data of several sorts."""

import functools
import itertools
from collections.abc import Mapping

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


class Gallery(Mapping):
    """The results for one sort of data, by kind. Each is computed when a test first asks for it."""

    def __init__(self, sort):
        self._recipes = _recipes(sort, self)
        self._results = {}

    def __getitem__(self, kind):
        if kind not in self._results:
            with pytest.MonkeyPatch.context() as patch:
                use_kernels(patch, False)  # No report is worth compiling a kernel for.
                self._results[kind] = self._recipes[kind]()
        return self._results[kind]

    def __iter__(self):
        return iter(self._recipes)

    def __len__(self):
        return len(self._recipes)


@functools.cache
def gallery(sort):
    return Gallery(sort)


def _recipes(sort, made):
    """Give a function for each kind of results. Some build on others, which they take from ``made``."""
    frame = frame_of(sort)
    y = frame.iloc[:, 0]
    X = frame.iloc[:, 1:]
    search = SubsetSearch(y, X)
    wide = sort == "wide"
    select = (lambda s: s.stepwise(max_steps=14).best()) if wide else "aic"
    cross_validation_options = {"method": "forward", "max_size": 14} if wide else {}
    counts = np.round(y / y.std() * 5)
    trials = pd.DataFrame({y.name: counts - counts.min() + 1, "n": counts.max() - counts + 1})
    is_odd = y.rank() % 2 == 1
    thirds = y.rank() // 1 % 3
    survival = pd.DataFrame({y.name: y, "died": np.arange(len(y)) % 5 > 0})

    def among_first(n_columns, response=y, **options):
        return SubsetSearch(response, X.iloc[:, :n_columns], **options)

    def comparison():
        sizes = np.unique(made["subsets"].models["size"])[:12]
        fits = {f"{X.columns[0]} {size}": made["subsets"].best(size=size) for size in sizes}
        return compare(fits | {"LAD": made["lad"]})

    return {
        "subsets": lambda: search.fit(method="forward") if wide else search.fit(nbest=2),
        "lad_subsets": lambda: among_first(6, loss="lad").fit(),
        "by_criterion": lambda: search.fit(criterion="bic", nbest=3),
        "stepwise": lambda: search.stepwise("backward") if wide else search.stepwise(rules=["add", "drop", "swap"]),
        "pairwise": lambda: search.confidence_set(2),
        "mccabe_arvesen": lambda: search.confidence_set(1, method="mccabe-arvesen", draws=500, seed=1),
        "screen": lambda: search.screen(3, max_size=12 if wide else None),
        "lad": lambda: LAD(y, X).fit(),
        "quantile": lambda: QuantileRegression(y, X, q=0.75).fit(),
        "poisson_subsets": lambda: among_first(6, counts, loss="poisson", offset=0 * y).fit(),
        "quasi_averaged": lambda: among_first(4, counts, loss="poisson", dispersion=2.5).average(),
        "trials_stepwise": lambda: among_first(4, trials, loss="logistic", dispersion="estimate").stepwise(),
        "negative_binomial_subsets": lambda: among_first(4, counts**2, loss="negative_binomial").fit(),
        "gamma_averaged": lambda: among_first(4, loss="gamma").average(),
        "cox_subsets": lambda: among_first(4, survival, loss="cox").fit(),
        "mixed_subsets": lambda: among_first(4, loss="mixed", groups=np.arange(len(y)) % 6).fit(),
        "ordinal_subsets": lambda: among_first(3, thirds, loss="ordinal").fit(),
        "weighted_ordinal": lambda: among_first(3, thirds, loss="ordinal", weights=1 + is_odd).fit().best(size=1),
        "multinomial_averaged": lambda: among_first(2, thirds, loss="multinomial").average(),
        "weighted_choice": lambda: among_first(2, thirds, loss="multinomial", weights=1 + is_odd).fit().best(size=1),
        "grouped_subsets": lambda: among_first(4, groups=np.arange(len(y)) % 6).fit(),
        "grouped_averaged": lambda: among_first(3, groups=np.arange(len(y)) % 6).average(),
        "sampled_posterior": lambda: _many_terms(y, X).average("g-prior", max_size=5),
        "median": lambda: QuantileRegression(y, X.iloc[:, :2], q=0.5).fit(),
        "shares": lambda: among_first(4).relative_importance(draws=40),
        "sampled_shares": lambda: search.relative_importance(orders=40),
        "blocks": lambda: search.enter({"First": X.columns[:2], "Second": X.columns[2:4]}),
        "imputed_subsets": lambda: SubsetSearch.from_formula(f"`{y.name}` ~ .", _completed(y, X)).fit(),
        "pooled": lambda: made["imputed_subsets"].best(size=2),
        "press": lambda: made["subsets"].press(),
        "adequacy": lambda: made["subsets"].adequacy(),
        "split": lambda: search.split(select, seed=1),
        "cross_validation": lambda: search.cross_validate(cv=3, seed=1, **cross_validation_options),
        "bootstrap": lambda: search.bootstrap(select, draws=20, seed=1),
        "logistic_cross_validation": lambda: among_first(1, is_odd, loss="logistic").cross_validate(cv=3, seed=1),
        "influence": lambda: among_first(16).influence("aic"),
        "transformations": lambda: search.transformations(select),
        "averaged": lambda: search.average("bic", 1 if wide else None),
        "inference": lambda: among_first(8).fit().inference("aic"),
        "comparison": comparison,
        "omitting_comparison": lambda: compare(
            [made["lad"], made["subsets"].best(size=2)], omit=["Intercept", X.columns[2]], stars=(0.1, 0.05)
        ),
    }


def _completed(y, X):
    """Give three tables that differ in two cells."""
    table = X.iloc[:, :3].join(y)
    tables = [table.copy() for _ in range(3)]
    for number, own in enumerate(tables):
        own.iloc[:2, 0] = table.iloc[2 + 2 * number : 4 + 2 * number, 0].to_numpy()
    return tables


def _many_terms(y, X):
    """Add so many columns of noise that the models are sampled."""
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(y), 40)), X.index).add_prefix("noise")
    return SubsetSearch(y, pd.concat([X.iloc[:, :4], noise], axis=1))


VERSION_1_KINDS = [
    *("subsets", "lad_subsets", "by_criterion", "stepwise", "pairwise", "mccabe_arvesen", "screen", "lad", "press"),
    *("adequacy", "split", "cross_validation", "bootstrap", "influence", "transformations", "comparison"),
]
#: The kinds of which each later version of the format has a saved file.
LATER_KINDS = {
    "v2": ["averaged", "inference", "quantile", "poisson_subsets"],
    "v3": [
        *("quasi_averaged", "trials_stepwise", "negative_binomial_subsets", "gamma_averaged", "cox_subsets"),
        *("mixed_subsets", "omitting_comparison", "logistic_cross_validation", "bootstrap"),
    ],
    "v4": [
        *("imputed_subsets", "pooled"),
        *("grouped_subsets", "grouped_averaged", "median", "shares", "sampled_shares", "blocks", "sampled_posterior"),
        *("ordinal_subsets", "multinomial_averaged"),
    ],
    "v5": ["weighted_ordinal", "weighted_choice"],
}
KINDS = list(dict.fromkeys([*VERSION_1_KINDS, *itertools.chain(*LATER_KINDS.values())]))
SORTS = ["hald", "awkward", "wide"]


def plots_of(results):
    """List the plots that some results can draw."""
    has_predictions = getattr(results, "predictions", None) is not None
    can_draw = {
        "plot_cp": "cp" in getattr(results, "models", ()),
        "plot_calibration": has_predictions,
        "plot_roc": has_predictions and "auc" in results.scores.index,
    }
    return [getattr(results, name) for name in dir(results) if name.startswith("plot") and can_draw.get(name, True)]
