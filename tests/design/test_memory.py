"""A design that is within the stated limits, and not within the machine's memory."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError, SubsetSearch
from regsubsets.design import layout
from regsubsets.design.data import limits

# Its design has 2,000 rows and 40 columns, which take 640,000 bytes.
DATA = pd.DataFrame({"g": np.arange(2000) % 40, "x": np.sin(np.arange(2000)), "y": np.arange(2000) % 7})


def test_a_design_is_refused_before_it_is_filled(monkeypatch):
    monkeypatch.setattr(limits, "_bytes_of_memory", lambda: 600_000)
    monkeypatch.delattr(layout, "fill")
    with pytest.raises(InputError, match=r"40 columns and 2,000 rows .* has 0\.0006 GB\. Use fewer terms, levels"):
        SubsetSearch.from_formula("y ~ x + C(g)", DATA)


def test_only_a_search_that_copies_the_design_needs_room_for_that(monkeypatch):
    monkeypatch.setattr(limits, "_bytes_of_memory", lambda: 1_500_000)
    assert SubsetSearch.from_formula("y ~ x + C(g)", DATA).fit().optimal
    with pytest.raises(InputError, match="GB of memory"):
        SubsetSearch.from_formula("y ~ x + C(g)", DATA, loss="poisson").fit()
    assert SubsetSearch.from_formula("y ~ x", DATA, loss="poisson").fit().optimal  # as the message advises


@pytest.mark.parametrize(("text", "expected"), [("600000\n", 600_000), ("max\n", 8e9), (f"{2**63 - 4096}\n", 8e9)])
def test_a_container_has_its_own_limit(monkeypatch, tmp_path, text, expected):
    """The last two texts are how versions 2 and 1 of Linux's control groups say that there is none."""
    (tmp_path / "memory.max").write_text(text)
    monkeypatch.setattr(limits, "_LIMITS_OF_CONTAINER", (tmp_path / "absent", tmp_path / "memory.max"))
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(total=8e9))
    assert limits._bytes_of_memory.__wrapped__() == expected
