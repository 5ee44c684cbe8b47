"""What the package exports for good, and what importing it costs."""

import subprocess
import sys

import regsubsets

RESULTS = "Adequacy Bootstrap Comparison ConfidenceSet CrossValidation Influence LAD Press Screen Split Stepwise Subset"
OTHERS = "TransformationResults LAD SubsetSearch Calibration Summary InputError SolverError compare datasets leaps load"


def test_the_public_names():
    assert set(regsubsets.__all__) == {*(f"{name}Results" for name in RESULTS.split()), *OTHERS.split()}
    assert all(getattr(regsubsets, name).__doc__ for name in regsubsets.__all__)


def test_a_small_search_imports_nothing_heavy():
    code = (
        "import sys, regsubsets as r; r.SubsetSearch.from_formula('y ~ .', r.datasets.load('longley')).fit().summary();"
        "print(*sorted({'cvxpy', 'numba', 'matplotlib', 'sklearn', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
