"""Random intercepts beside glmmTMB, lme4 and MuMIn, on public tables: python -m benchmarks.beside_glmmtmb FOLDER [LOSS]

For each of twenty tables under each loss, it shows:

- by how much our log-likelihood of the full model is above glmmTMB's and lme4's;
- the largest difference from glmmTMB's coefficients and errors, as a share of those errors;
- whether the search finds the two best models of each size among fits that were each made alone;
- over the first two terms, the largest difference from ``dredge`` in a weight, and in an averaged coefficient or its
  error, again as a share of that error.

It needs ``Rscript``, with those packages and jsonlite. R's answers are kept in FOLDER.
"""

import itertools
import math
import sys
import warnings

import numpy as np

from benchmarks.common import show
from benchmarks.intercept_tables import BY_LOSS, ask_r, formula_of, frame_of
from regsubsets import SubsetSearch

#: The greatest shortfall in a log-likelihood that counts as none.
TOLERANCE = 1e-4
N_AVERAGED = 2
#: Here glmmTMB ends at a false maximum of Laplace's approximation.
LEFT_OUT = {("logistic", "MASS Cars93"), ("logistic", "plm Hedonic")}


def equals_brute_force(search, formula, frame, loss):
    intercepts = formula[formula.index("(1") :]
    by_size = {}
    for count in range(1, len(search.terms) + 1):
        for terms in itertools.combinations(search.terms, count):
            alone = SubsetSearch.from_formula(
                f"y ~ {' + '.join(terms)} + {intercepts}", frame, loss=loss, force_in=terms
            )
            model = alone.fit().models.iloc[0]
            by_size.setdefault(model["size"], []).append(model["llf"])
    expected = [llf for size in sorted(by_size) for llf in sorted(by_size[size], reverse=True)[:2]]
    return np.allclose(search.fit(nbest=2, min_size=1).models["llf"], expected, rtol=0, atol=TOLERANCE)


def plain_name(name):
    """Take off what R puts around the name of a coefficient."""
    return name.removeprefix("cond").replace("(Int)", "(Intercept)").strip("()")


def distance(ours, theirs):
    """Give the largest difference in a coefficient or an error. They are paired by name, without its decoration."""
    names = [name.replace("[T.", "").replace("]", "") for name in ours.params.index]
    differences = []
    for key, values in (("params", ours.params), ("bse", ours.bse)):
        by_name = {plain_name(name): value for name, value in theirs.get(key, {}).items()}
        differences.append((values - np.array([by_name.get(name) for name in names], dtype=float)) / ours.bse)
    return float(np.max(np.abs(differences)))


def distance_of_weights(averaged, theirs):
    criteria = np.sort(np.array(theirs.get("aicc", []), dtype=float))
    if len(criteria) != len(averaged.models):
        return math.nan
    weights = np.exp((criteria[0] - criteria) / 2)
    return float(np.max(np.abs(averaged.models["weight"] - weights / weights.sum())))


def check(loss, table, tmb, lme4, dredge):
    """Print a table's row, and tell whether all is well."""
    frame = frame_of(table)
    formula = formula_of(table)
    search = SubsetSearch.from_formula(formula, frame, loss=loss)
    listed = search.fit()
    full = listed.best(size=listed.models["size"].max(), cov_type="nonrobust")
    gains = [full.llf - (peer.get("llf") or math.nan) for peer in (tmb, lme4)]
    is_exact = equals_brute_force(search, formula, frame, loss)
    averaged = SubsetSearch.from_formula(formula_of(table, N_AVERAGED), frame, loss=loss).average(cov_type="nonrobust")
    distances = [distance(full, tmb), distance_of_weights(averaged, dredge), distance(averaged, dredge)]
    show(loss, table.source, table.groups, *(f"{value:.1e}" for value in gains + distances), str(is_exact))
    return is_exact and not gains[0] < -TOLERANCE


def main(folder, *losses):
    warnings.simplefilter("ignore")
    cases = [
        (loss, table) for loss in losses or BY_LOSS for table in BY_LOSS[loss] if (loss, table.source) not in LEFT_OUT
    ]
    answers = [
        ask_r("glmmTMB", cases, folder),
        ask_r("lme4", cases, folder),
        ask_r("dredge", cases, folder, N_AVERAGED),
    ]
    headings = ["over glmmTMB", "over lme4", "estimates", "weights", "averages", "brute force"]
    show("loss", "table", "groups", *headings, header=True)
    outcomes = [check(*case, *own) for case, *own in zip(cases, *answers, strict=True)]
    print(f"\n{sum(outcomes)} of {len(outcomes)} are exact, and at least as likely as glmmTMB's fit.")
    if not all(outcomes):
        sys.exit("Some results differ.")


if __name__ == "__main__":
    main(*sys.argv[1:])
