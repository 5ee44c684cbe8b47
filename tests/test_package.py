"""What the package exports for good, how it is divided, and what importing it costs."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

import regsubsets
from regsubsets.losses import LOSSES
from tests.interface import interface

RESULTS = "Adequacy Averaged Bootstrap Comparison ConfidenceSet CrossValidation Influence LAD Press Screen Split"
RESULTS += " Model Inference Pooled Quantile RandomIntercepts RelativeImportance Stepwise Subset"
OTHERS = "TransformationResults QuantileRegression LAD SubsetSearch Calibration Summary InputError SolverError"
OTHERS += " compare datasets leaps load plot_effects"
#: Defaults that now adapt to the call. Each released value, if given, means what it did.
NEW_DEFAULTS = {("summary", "digits"): "None", ("stepwise", "alpha_remove"): "None"}
NEW_DEFAULTS |= {(method, "cov_type"): "None" for method in ("best", "average", "fit")}
NEW_DEFAULTS |= {("regsubsets", "formula"): "None", ("regsubsets", "data"): "None"}


def test_the_public_names():
    assert set(regsubsets.__all__) == {*(f"{name}Results" for name in RESULTS.split()), *OTHERS.split()}
    assert all(getattr(regsubsets, name).__doc__ for name in regsubsets.__all__)


@pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("releases/*.json")), ids=lambda path: path.stem)
def test_every_released_call_still_fits(release):
    now = interface()
    for path, released in json.loads(release.read_text()).items():
        released = released and [[*p[:2], NEW_DEFAULTS.get((path.rpartition(".")[2], p[0]), p[2])] for p in released]
        assert path in now
        assert (now[path] is None) == (released is None), path
        positional = [parameter for parameter in released or [] if parameter[1] != "KEYWORD_ONLY"]
        assert (now[path] or [])[: len(positional)] == positional, path
        assert all(parameter in now[path] for parameter in released or []), path
        assert all(parameter in released or parameter[2] != "required" for parameter in now[path] or []), path


def test_only_the_losses_compare_their_names():
    package = Path(regsubsets.__file__).parent
    with_other_gammas = {"screening", "confidence", "_hints"}  # the statistic, the matrix, and R's family
    for path in set(package.rglob("*.py")) - set(package.glob("losses/**/*.py")):
        names = set(LOSSES) - {"gamma"} if with_other_gammas & {path.parent.name, path.stem} else set(LOSSES)
        if path.stem in ("symbols", "_notes"):  # the Greek letter
            names.remove("beta")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            parts = ast.walk(node) if isinstance(node, ast.Compare | ast.Subscript) else getattr(node, "keys", ())
            assert not any(isinstance(part, ast.Constant) and part.value in names for part in parts), path


def test_a_small_search_imports_nothing_heavy():
    code = (
        "import sys, regsubsets as r; data = map(r.datasets.load, ['longley', 'ild']);"
        "[r.SubsetSearch.from_formula('y ~ .', frame).fit().summary() for frame in data];"
        "print(*sorted({'cvxpy', 'numba', 'matplotlib', 'sklearn', 'dask', 'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
