"""Every method under every loss, through each interface: python -m benchmarks.methods ROWS [NAME ...]

A name picks a loss or a method; by default all are timed. The table is a sample of the 58,788 films of ggplot2movies,
with 12 terms in 15 columns. A time is in CPU seconds on one thread, and is that of a call after the imports.
"""

import functools
import math
import signal
import sys
import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import figure, show
from benchmarks.real import table
from regsubsets import SubsetSearch, compare, leaps, plot_effects

#: A call is stopped after so many seconds.
LIMIT = 15
TERMS = "minutes + r1 + r3 + r5 + r8 + r10 + Action + Animation + Comedy + Romance + Documentary + mpaa"
#: For each loss, the column of its response and its options.
LOSSES = {
    "ols": ("rating", {}),
    "lad": ("rating", {"loss": "lad"}),
    "quantile": ("rating", {"loss": "quantile", "q": 0.8}),
    "logistic": ("Drama", {"loss": "logistic"}),
    "poisson": ("doublings", {"loss": "poisson"}),
    "negative_binomial": ("tens", {"loss": "negative_binomial"}),
    "gamma": ("rating", {"loss": "gamma"}),
    "cox": (["votes", "is_old"], {"loss": "cox"}),
    "mixed": ("rating", {"loss": "mixed", "groups": "year"}),
    "mixed_logistic": ("Drama", {"loss": "logistic"}),
    "ordinal": ("grade", {"loss": "ordinal"}),
    "multinomial": ("grade", {"loss": "multinomial"}),
    "probit": ("Drama", {"loss": "probit"}),
    "beta": ("share", {"loss": "beta"}),
    "zero_inflated_poisson": ("doublings", {"loss": "zero_inflated_poisson"}),
    "zero_inflated_negative_binomial": ("doublings", {"loss": "zero_inflated_negative_binomial"}),
}


@functools.cache
def films(n_rows):
    data = table("ggplot2movies", "movies").sample(n_rows, random_state=0, ignore_index=True)
    ratings = data["mpaa"].fillna("none").replace({"": "none", "NC-17": "R"})
    return data.assign(
        minutes=np.log(data["length"]),
        mpaa=ratings.mask(data["year"] < 1960, "early"),
        doublings=np.log2(data["votes"] // 5).round(),
        tens=data["votes"] // 10,
        is_old=data["year"] < 2000,
        grade=pd.cut(data["rating"], [0, 5, 6.2, 7.2, 10]),
        share=data["rating"] / 11,
        weight=1 + data["year"] % 4,
    )


class Case:
    """One loss on one table."""

    def __init__(self, name, data):
        self.name = name
        self.data = data
        self.response, self.options = LOSSES[name]
        self.columns = pd.get_dummies(data[TERMS.split(" + ")], drop_first=True, dtype=float)

    def search(self, data=None, **options):
        left = self.response if isinstance(self.response, str) else f"Surv({', '.join(self.response)})"
        formula = f"{left} ~ {TERMS}" + (" + (1 | year)" if self.name == "mixed_logistic" else "")
        return SubsetSearch.from_formula(formula, self.data if data is None else data, **self.options, **options)

    def from_arrays(self):
        options = {key: self.data[value] if key == "groups" else value for key, value in self.options.items()}
        return SubsetSearch(self.data[self.response], self.columns.to_numpy(), **options)

    def estimator(self):
        from regsubsets.sklearn import BestSubsetClassifier, BestSubsetRegressor

        if self.name == "logistic":
            return BestSubsetClassifier()
        return BestSubsetRegressor(**self.options)

    def with_gaps(self):
        return self.search(self.data.assign(r1=self.data["r1"].mask(self.data.index % 10 == 0)), missing="impute")


def report(case):
    best = case.search(force_in="r1").fit(criterion="aic").best()
    best.summary().as_text()
    best.get_prediction(case.data.head(100))
    compare([best]).summary().as_latex()
    plot_effects(best, "r1")


METHODS = {
    "fit": lambda case: case.search().fit(criterion="aic"),
    "sizes": lambda case: case.search().fit(),
    "stepwise": lambda case: case.search().stepwise(criterion="aic"),
    "backward": lambda case: case.search().stepwise("backward", criterion="aic"),
    "tests": lambda case: case.search().stepwise(),
    "enter": lambda case: case.search().enter([TERMS.split(" + ")[:6], TERMS.split(" + ")[6:]]),
    "report": report,
    "adequacy": lambda case: case.search().fit(max_size=4).adequacy(),
    "all_subsets": lambda case: case.search().all_subsets(max_size=3),
    "average": lambda case: case.search().average(),
    "shares": lambda case: case.search().relative_importance(),
    "split": lambda case: case.search().split("aic", seed=0),
    "cross_validate": lambda case: case.search().cross_validate("aic", seed=0),
    "cv_sizes": lambda case: case.search().cross_validate(cv=5, seed=0),
    "bootstrap": lambda case: case.search().bootstrap("aic", draws=20, seed=0),
    "influence": lambda case: case.search().influence("aic"),
    "groups": lambda case: case.search(groups="year").fit(criterion="aic"),
    "weights": lambda case: case.search(weights="weight", weight_type="sampling").fit(criterion="aic"),
    "impute": lambda case: case.with_gaps().fit(criterion="aic").best(),
    "transformations": lambda case: case.search().transformations("aic"),
    "inference": lambda case: case.search().fit().inference("aic"),
    "press": lambda case: case.search().fit().press(),
    "confidence_set": lambda case: case.search().confidence_set(4),
    "screen": lambda case: case.search().screen(3),
    "arrays": lambda case: case.from_arrays().fit(criterion="aic"),
    "leaps": lambda case: leaps.regsubsets(case.columns, case.data[case.response], nvmax=15).summary(),
    "sklearn": lambda case: case.estimator().fit(case.columns, case.data[case.response]),
}
#: The losses that an interface offers, if not all.
OFFERED = {
    "arrays": set(LOSSES) - {"mixed_logistic"},
    "groups": set(LOSSES) - {"mixed", "mixed_logistic"},
    "leaps": {"ols"},
    "sklearn": {"ols", "lad", "quantile", "logistic", "poisson", "negative_binomial", "gamma"},
}


def _stop(*_):
    raise TimeoutError


def seconds_of(method, case):
    """Time one call. Give None if the method refuses this loss or so many rows, and infinity past the limit."""
    from regsubsets import InputError

    if case.name not in OFFERED.get(method, LOSSES):
        return None
    signal.signal(signal.SIGVTALRM, _stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, LIMIT)
    start = time.process_time()
    try:
        METHODS[method](case)
    except InputError:
        return None
    except TimeoutError:
        return math.inf
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return time.process_time() - start


def main(n_rows, *names):
    from regsubsets.report.progress import silenced

    warnings.simplefilter("ignore")
    losses = [name for name in LOSSES if name in names] or list(LOSSES)
    methods = [name for name in METHODS if name in names] or list(METHODS)
    show("loss", *methods, header=True)
    with threadpool_limits(1), silenced():
        for loss in losses:
            for method in {"fit", "report", "sklearn"} & {"fit", *methods}:  # these import what the others need
                seconds_of(method, Case(loss, films(200)))
            case = Case(loss, films(int(n_rows)))
            times = [seconds_of(method, case) for method in methods]
            show(loss, *("" if each is None else figure(min(each, LIMIT), each < LIMIT) for each in times))


if __name__ == "__main__":
    main(*sys.argv[1:])
