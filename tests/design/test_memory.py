"""A design that is within the stated limits, and not within the machine's memory."""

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


def test_a_system_that_does_not_tell_its_memory_has_no_such_limit(monkeypatch):
    monkeypatch.delattr("os.sysconf", raising=False)
    assert limits._bytes_of_memory.__wrapped__() == np.inf
