"""The named likelihoods beside R's polr, multinom, glm, glmmTMB and pscl.

    python -m benchmarks.likelihoods right|fast|wide [LOSS or TABLE ...]

right: every model of seven terms on 600 rows; then with all terms and 2,000 rows, the full and the chosen model.
fast:  the first exact search by AIC in a new process, beside R's greedy stepAIC, on the tables of 12 to 20 terms.
wide:  the first exact search by BIC, on 30 columns and 2,000 rows.

Times are processor seconds. Our searches have a time limit, and so begin with a forward selection.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import ONE_THREAD, figure, in_new_process, show
from benchmarks.likelihood_tables import TABLES, WIDE, frame_of
from regsubsets import SubsetSearch

BRUTE_TERMS, BRUTE_ROWS, LIMIT = 7, 600, 60
PROGRAM = """
import time, pandas
from regsubsets import SubsetSearch
frame = pandas.read_csv({path!r})
start = time.process_time()
search = SubsetSearch.from_formula("y ~ .", frame, loss={loss!r})
results = search.fit(criterion={criterion!r}, progress=False, n_jobs=1, time_limit={limit})
print(time.process_time() - start, results.models[{criterion!r}][0], int(results.optimal))
"""


def in_r(loss, frame, models=()):
    """Give R's AIC of each of some models. With none, give the seconds of stepAIC and its AIC, unless it fails."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name, index=False)
        formulas = ["y ~ " + " + ".join(["1", *terms]) for terms in models]
        command = ["Rscript", Path(__file__).with_suffix(".R"), loss, file.name, *formulas]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    return np.array(done.stdout.split(), dtype=float)


def first_search(loss, frame, criterion):
    """Give the seconds, the least value of the criterion, and whether that was proven."""
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name, index=False)
        return in_new_process(PROGRAM.format(path=file.name, loss=loss, criterion=criterion, limit=LIMIT), **ONE_THREAD)


def right(loss, tables):
    """Show how far our AIC is above R's at most, and how far below."""
    show(loss, "terms", "models", "above R", "below R", "R failed", "all terms", "full", "chosen", header=True)
    for name, table in tables.items():
        few = frame_of(loss, table, BRUTE_ROWS, BRUTE_TERMS)
        search = SubsetSearch.from_formula("y ~ .", few, loss=loss)
        models = search.all_subsets().models
        excess = models["aic"] - in_r(loss, few, models["terms"])
        assert abs(search.fit(criterion="aic").models["aic"][0] - models["aic"].min()) < 1e-5, (loss, name)

        frame = frame_of(loss, table)
        whole = SubsetSearch.from_formula("y ~ .", frame, loss=loss)
        full = SubsetSearch.from_formula("y ~ .", frame, loss=loss, force_in=whole.terms)
        ends = pd.concat([each.fit(criterion="aic", progress=False).models for each in (full, whole)])
        excess_at_ends = ends["aic"] - in_r(loss, frame, ends["terms"])

        extremes = [f"{max(difference, 0):.0e}" for difference in (excess.max(), -excess.min())]
        at_ends = [f"{difference:+.0e}" for difference in excess_at_ends]
        show(name, len(search.terms), len(models), *extremes, int(excess.isna().sum()), len(whole.terms), *at_ends)
        assert not (excess.max() > 1e-5 or excess_at_ends.max() > 1e-5), (loss, name)


def fast(loss, tables):
    """Show both times and their ratio, and by how much the greedy model's AIC is higher."""
    show(loss, "rows", "terms", "exact (s)", "stepAIC (s)", "ratio", "R's excess", header=True)
    ratios = []
    for name, table in tables.items():
        frame = frame_of(loss, table)
        shape = [len(frame), frame.shape[1] - 1]
        if shape[1] < 12:
            continue
        seconds, least, is_proven = first_search(loss, frame, "aic")
        greedy = in_r(loss, frame).tolist()
        if not greedy:
            show(name, *shape, figure(seconds, is_proven), "fails", "", "")
            continue
        assert not (is_proven and greedy[1] < least - 1e-3), (loss, name)
        ratios.append(greedy[0] / seconds)
        times = [figure(seconds, is_proven), figure(greedy[0]), figure(ratios[-1])]
        show(name, *shape, *times, f"{max(greedy[1] - least, 0):.1f}")
    if ratios:
        show("geometric mean", "", "", "", "", figure(statistics.geometric_mean(ratios)), "")


def wide(loss, tables):
    """Show the time of the proof."""
    show(loss, "rows", "levels", "columns", "exact by BIC (s)", header=True)
    for name, table in tables.items():
        frame = frame_of(loss, table, most_terms=30, most_columns=30)
        seconds, _, is_proven = first_search(loss, frame, "bic")
        n_columns = pd.get_dummies(frame, drop_first=True).shape[1] - 1
        show(name, len(frame), frame["y"].nunique(), n_columns, figure(seconds, is_proven))


if __name__ == "__main__":
    task, *wanted = sys.argv[1:]
    for loss, tables in ({"ordinal": WIDE, "multinomial": WIDE} if task == "wide" else TABLES).items():
        chosen = {name: table for name, table in tables.items() if not wanted or loss in wanted or name in wanted}
        if chosen:
            {"right": right, "fast": fast, "wide": wide}[task](loss, chosen)
