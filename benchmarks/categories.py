"""Ordinal and multinomial models beside R's polr and multinom.

    python -m benchmarks.categories [right|fast|wide] [NAME ...]

right: on the first terms of each table, every model's AIC is R's or lower, and the search finds the least.
fast:  the first exact search by AIC in a new process, beside R's greedy stepAIC, in processor seconds.
wide:  the same by BIC, on 30 columns and 2,000 rows.
"""

import itertools
import math
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import beside_greedy
from benchmarks.common import ONE_THREAD, figure, in_new_process, show
from regsubsets import SubsetSearch

LOSSES = ("ordinal", "multinomial")
BRUTE_TERMS, BRUTE_ROWS, LIMIT = 5, 600, 60
PROGRAM = """
import time, pandas
from regsubsets import SubsetSearch
frame = pandas.read_csv({path!r})
start = time.process_time()
search = SubsetSearch.from_formula("y ~ .", frame, loss={loss!r})
results = search.fit(criterion={criterion!r}, progress=False, n_jobs=1, time_limit={limit})
print(time.process_time() - start, results.models[{criterion!r}][0], int(results.optimal))
"""


class Table(NamedTuple):
    package: str
    name: str
    response: str
    left_out: str = ""  #: ids, and other forms of the response
    order: str = ""  #: the levels from the lowest, between bars, if they are text and have an order


#: Tables whose response has an order. Each serves both losses.
TABLES = {
    "poverty": Table("carData", "WVS", "poverty", order="Too Little|About Right|Too Much"),
    "economy": Table("carData", "BEPS", "economic.cond.national"),
    "schooling": Table("carData", "Chile", "education", order="P|S|PS"),
    "work": Table("carData", "Womenlf", "partic", order="not.work|parttime|fulltime"),
    "degree": Table(
        "ISLR",
        "Wage",
        "education",
        "logwage",
        "1. < HS Grad|2. HS Grad|3. Some College|4. College Grad|5. Advanced Degree",
    ),
    "cylinders": Table("ISLR", "Auto", "cylinders", "name"),
    "shelves": Table("ISLR", "Carseats", "ShelveLoc", order="Bad|Medium|Good"),
    "cards": Table("ISLR", "Credit", "Cards", "ID"),
    "stage": Table("survival", "pbc", "stage", "id time status"),
    "tumour": Table("survival", "colon", "differ", "id etype time"),
    "grade": Table("survival", "gbsg", "grade", "pid"),
    "marriage": Table(
        "wooldridge", "affairs", "ratemarr", "id vryhap hapavg avgmarr unhap affair vryrel smerel slghtrel notrel"
    ),
    "pension": Table("wooldridge", "pension", "pctstck", "id"),
    "health": Table("AER", "NMES1988", "health", order="poor|average|excellent"),
    "credit": Table("AER", "HMDA", "mhist"),
    "illness": Table("AER", "DoctorVisits", "illness"),
    "children": Table("AER", "PSID1976", "youngkids"),
    "involvement": Table("modeldata", "attrition", "JobInvolvement", order="Low|Medium|High|Very_High"),
    "contract": Table("modeldata", "wa_churn", "contract", "total_charges", "Month-to-month|One year|Two year"),
    "bedrooms": Table("mosaicData", "SaratogaHouses", "bedrooms"),
    "substance": Table("mosaicData", "HELPrct", "substance", "id i1 i2 e2b", "alcohol|cocaine|heroin"),
}
#: Those that have 12 to 20 terms.
MANY_TERMS = ("stage", "pension", "health", "credit", "children", "involvement", "bedrooms", "substance")
WIDE = {
    "doctor": Table("sampleSelection", "RandHIE", "year", "zper plan site coins lnmeddol ghindx"),
    "loans": Table("wooldridge", "loanapp", "cons", "action reject chist"),
    "leavers": Table("modeldata", "attrition", "JobSatisfaction", order="Low|Medium|High|Very_High"),
}


def frame_of(table, most_terms, rows, most_columns=25):
    """Give the first terms that add to the earlier ones, and the response as numbers."""
    prepared = beside_greedy.Table("", *table[:4], most_columns=most_columns, rows=rows)
    frame = beside_greedy.frame_of(prepared)
    y = frame.pop("y")
    if table.order:
        y = y.map({level: code for code, level in enumerate(table.order.split("|"))}).astype(int)
    return frame.iloc[:, :most_terms].assign(y=y)


def in_r(task, loss, path):
    command = ["Rscript", Path(__file__).with_name("categories.R"), task, loss, path]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    return np.array(done.stdout.split() or [math.nan, math.nan], dtype=float)


def right(names, path):
    show("table", "loss", "rows", "levels", "models", "ours higher by", "R higher by", "R failed", header=True)
    for name, loss in itertools.product(names or TABLES, LOSSES):
        frame = frame_of(TABLES[name], BRUTE_TERMS, BRUTE_ROWS)
        frame.to_csv(path, index=False)
        search = SubsetSearch.from_formula("y ~ .", frame, loss=loss)
        models = search.all_subsets().models
        theirs = in_r("every", loss, path)[[sum(2 ** (int(x[1:]) - 1) for x in terms) for terms in models["terms"]]]
        excess = models["aic"] - theirs
        least = search.fit(criterion="aic").models["aic"][0]
        assert excess.max() < 1e-5 and least < np.nanmin(theirs) + 1e-5, (name, loss)
        higher = [f"{max(difference, 0):.0e}" for difference in (excess.max(), -excess.min())]
        show(name, loss, len(frame), frame["y"].nunique(), len(models), *higher, int(excess.isna().sum()))


def fast(names, path):
    show("table", "loss", "rows", "levels", "terms", "exact (s)", "stepAIC (s)", "ratio", "R's excess", header=True)
    for loss in LOSSES:
        ratios = []
        for name in names or MANY_TERMS:
            frame = frame_of(TABLES[name], 20, 2000)
            frame.to_csv(path, index=False)
            program = PROGRAM.format(path=path, loss=loss, criterion="aic", limit=LIMIT)
            seconds, least, is_proven = in_new_process(program, **ONE_THREAD)
            greedy_seconds, greedy_least = in_r("greedy", loss, path)
            assert not (is_proven and greedy_least < least - 1e-3), (name, loss)
            ratios.append(greedy_seconds / seconds)
            times = [figure(seconds, is_proven), figure(greedy_seconds), figure(ratios[-1])]
            shape = [len(frame), frame["y"].nunique(), frame.shape[1] - 1]
            show(name, loss, *shape, *times, f"{max(greedy_least - least, 0):.1f}")
        mean = statistics.geometric_mean(ratio for ratio in ratios if not math.isnan(ratio))
        show("geometric mean", loss, "", "", "", "", "", figure(mean), "")


def wide(names, path):
    show("table", "loss", "rows", "levels", "columns", "exact by BIC (s)", header=True)
    for name, loss in itertools.product(names or WIDE, LOSSES):
        frame = frame_of(WIDE[name], 30, 2000, most_columns=30)
        frame.to_csv(path, index=False)
        program = PROGRAM.format(path=path, loss=loss, criterion="bic", limit=LIMIT)
        seconds, _, is_proven = in_new_process(program, **ONE_THREAD)
        n_columns = pd.get_dummies(frame, drop_first=True).shape[1] - 1
        show(name, loss, len(frame), frame["y"].nunique(), n_columns, figure(seconds, is_proven))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for task in (right, fast, wide):
            if sys.argv[1:2] in ([], [task.__name__]):
                task(sys.argv[2:], str(Path(folder, "table.csv")))
