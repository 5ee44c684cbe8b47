"""How often AIC keeps a useless term on grouped rows, if it counts coefficients or effective degrees of freedom.

python -m benchmarks.few_groups [RUNS]
"""

import sys
from unittest import mock

import numpy as np

from benchmarks.common import show
from regsubsets import SubsetSearch

GROUP_SIZE = 12
N_TERMS = 3


def shares(n_groups, group_sd, runs, *, effective):
    """Give the shares of useless terms that AIC keeps, and whose importance is over 0.9."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(n_groups), GROUP_SIZE)
    kept = []
    important = []
    for _ in range(runs):
        X = rng.standard_normal((n_groups, N_TERMS))[groups] + rng.standard_normal((len(groups), N_TERMS))
        y = group_sd * rng.standard_normal(n_groups)[groups] + rng.standard_normal(len(groups))
        averaged = SubsetSearch(y, X, groups=groups if effective else None).average("aic", cov_type="nonrobust")
        kept.append(averaged.models["size"][0] / N_TERMS)
        important.append(np.mean(averaged.importance > 0.9))
    return np.mean(kept), np.mean(important)


def main(runs):
    ways = [(group_sd, effective) for group_sd in (1, 0) for effective in (False, True)]
    headings = [
        f"{'alike' if sd else 'independent'}, {'effective' if effective else 'plain'}" for sd, effective in ways
    ]
    show("groups", *headings, header=True)
    with mock.patch("regsubsets.losses.base.FEWEST_GROUPS", 2):  # to see what the limit guards against
        for n_groups in (2, 3, 4, 5, 8, 15, 40):
            found = [shares(n_groups, group_sd, runs, effective=effective) for group_sd, effective in ways]
            show(n_groups, *(f"{100 * kept:.0f} ({100 * important:.0f})" for kept, important in found))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 600)
