"""The examples in the README and the manual run, and print what they show."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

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


def test_the_quickstart_prints_the_hald_result(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"))
    printed = " ".join(capsys.readouterr().out.split())
    for row in ("1 x4 883.8669", "2 x1, x2 57.9045", "3 x1, x2, x4 47.9727", "4 x1, x2, x3, x4 47.8636"):
        assert row in printed
