"""The examples in the README and the manual run, and print what they show."""

import doctest
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from regsubsets import LAD, QuantileRegression, SubsetSearch, datasets
from regsubsets.losses import LOSSES
from tests.interface import interface

ROOT = Path(__file__).parents[1]
BLOCKS = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCKS.search(page.read_text("utf-8"))
]


@pytest.mark.filterwarnings("ignore:Port 8787")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, runner = {"__name__": "__main__"}, doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for language, code in BLOCKS.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
        else:
            code = re.sub(r"\n\n(?=[^>\n])", "\n<BLANKLINE>\n", code)  # a blank line within some output
            example = doctest.DocTestParser().get_doctest(code, names, page.name, None, None)
            assert runner.run(example, clear_globs=False).failed == 0
            names = example.globs


def test_the_recipe_for_a_loss_suffices_alone(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    recipe = re.search(r"^```py\n(.*?)^```", page, re.MULTILINE | re.DOTALL).group(1)
    names = {"__name__": "__main__"}
    exec(recipe, names)
    monkeypatch.setitem(LOSSES, "huber", names["Huber"])
    data = datasets.load("coleman")
    search = SubsetSearch.from_formula("y ~ x2 + x3 + x4", data, loss="huber", weights=np.resize([1, 2], 20))

    chosen = search.fit(criterion="bic")
    residuals = (data["y"] - chosen.best().fittedvalues).abs()
    errors = np.where(residuals < 1, residuals**2 / 2, residuals - 0.5)
    assert errors @ np.resize([1, 2], 20) == pytest.approx(chosen.models["huber"].item())
    assert "x3" in search.split(lambda part: part.stepwise().best(), seed=0).terms
    check = search.cross_validate("bic", cv=2, seed=0)
    assert check.scores.loc["mean_loss", "held_out"] == pytest.approx(check.error)


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = [*ROOT.glob("regsubsets/**/*"), *ROOT.glob("tests/**/*")]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", page)
    absent = {name for name in named if not any(path.match(name) for path in paths)}
    assert absent <= {"regsubsets/", "tests/"}


def public_callables():
    found = {}
    for path, parameters in interface().items():
        owner, _, name = path.rpartition(".")
        if parameters is not None and not name.startswith("_"):
            function = getattr(pkgutil.resolve_name(owner), name)
            found.setdefault(function.__qualname__ + "@" + function.__module__, (function, parameters))
    return found


@pytest.mark.parametrize(("function", "parameters"), public_callables().values(), ids=public_callables())
def test_every_public_method_is_documented_with_an_example_that_runs(function, parameters, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(function)
    assert "\nReturns\n" in text
    assert [name for name, *_ in parameters if name != "self" and not re.search(rf"(?m)^(\w+, )*{name}\b", text)] == []
    example = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted > 0 == outcome.failed


@pytest.mark.parametrize("cls", [SubsetSearch, LAD, QuantileRegression])
def test_the_examples_of_the_classes(cls):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(cls), {}, cls.__name__, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_quickstart_prints_the_hald_result(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    printed = " ".join(capsys.readouterr().out.split())
    for row in ("1 x4 883.8669", "2 x1, x2 57.9045", "3 x1, x2, x4 47.9727", "4 x1, x2, x3, x4 47.8636"):
        assert row in printed
