"""Reading several random intercepts, dealing out their groups, and finding the groups of new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError
from regsubsets.design import build
from regsubsets.design.groups import codes_of_new_rows
from regsubsets.design.options import Options
from regsubsets.design.response import Response
from tests.helpers import random_frame

ROW = np.arange(144)
#: 12 sites have 3 plots each, and each plot has 2 cores of 2 rows. The years and the crews cut across all those.
DATA = random_frame(0, n=144, p=2).assign(
    site=ROW // 12, plot=np.array(list("abc"))[ROW // 4 % 3], core=ROW // 2 % 2, year=2000 + ROW % 2, crew=ROW % 11
)


def sampling_of(effects, data=DATA, **options):
    """Read a formula for a loss that takes any intercepts."""
    mixed = Options(loss="any", read_response=Response.read, models_groups=True, **options)
    plain = Options(loss="plain", read_response=Response.read, mixed=(mixed, mixed), **options)
    return build.from_formula(f"y ~ x1 + {effects}", data, {}, plain).sampling


def sizes_of(sampling):
    return [(groups.name, len(groups.labels)) for groups in sampling.intercepts]


@pytest.mark.parametrize(
    ("effects", "expected"),
    [
        ("(1 | site/plot)", [("site", 12), ("plot:site", 36)]),
        ("(1|site/plot/core) + x2", [("site", 12), ("plot:site", 36), ("core:plot:site", 72)]),
        ("(1 | site:plot) + (1 | site)", [("site", 12), ("site:plot", 36)]),
        ("(1 | site) + (1 | site/plot) + (1 | site:plot)", [("site", 12), ("plot:site", 36)]),
        ("(1 | factor(site)/factor(plot))", [("factor(site)", 12), ("factor(plot):factor(site)", 36)]),
        ("(1 | site) + (1 | year) - 1", [("year", 2), ("site", 12)]),
        ("(1 | (site + year))", [("year", 2), ("site", 12)]),
        ("(1 | site * year)", [("year", 2), ("site", 12), ("site:year", 24)]),
    ],
)
def test_the_intercepts_are_named_as_in_r(effects, expected):
    assert sizes_of(sampling_of(effects)) == expected


@pytest.mark.parametrize(
    ("effects", "options", "dealt"),
    [
        ("(1 | site/plot)", {}, "site"),
        ("(1 | site) + (1 | year)", {}, "site"),  # two years are too few
        ("(1 | site) + (1 | crew)", {}, "crew"),
        ("(1 | site/plot) + (1 | year)", {"groups": "year"}, "year"),
    ],
)
def test_the_groups_that_are_dealt_out(effects, options, dealt):
    assert sampling_of(effects, **options).groups.name == dealt


def test_a_site_drawn_twice_brings_new_plots_and_the_same_years():
    sampling = sampling_of("(1 | site/plot) + (1 | year)")
    part = sampling.observations(ROW * 0, np.zeros(144)).bootstrap(np.random.default_rng(0))
    assert len(set(part.rows)) < 144
    assert sizes_of(sampling.take(part)) == [("year", 2), ("site", 12), ("plot:site", 36)]


@pytest.mark.parametrize("effect", ["(1 | site:plot)", "(1 | C(site):factor(plot))", "(1 | I(site + 1):plot)"])
def test_the_groups_of_new_rows(effect):
    sampling = sampling_of(effect, DATA.iloc[4:])  # which lacks plot a of site 0
    (groups,) = pickle.loads(pickle.dumps(sampling.intercepts))
    new = pd.DataFrame({"site": [0, 1, 0, 99, np.nan, 1, 1], "plot": ["b", "a", "a", "a", "a", "z", None]})
    assert codes_of_new_rows(groups, new).tolist() == [0, 2, -1, -1, -1, -1, -1]
    assert np.array_equal(codes_of_new_rows(groups, DATA.iloc[4:]), groups.codes)


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ("(1 | site) + (1 | I(site + 1))", "same 12 groups"),
        ("(1 | site/plot):x2", "can only be added"),
        ("(1 | site - plot)", "cannot be read"),
        ("(1 | 1)", "cannot be read"),
        ("(x2 | site/plot)", r'random slope.*\(1 \| site/plot\).*groups="site"'),
    ],
)
def test_refusals(effects, message):
    with pytest.raises(InputError, match=message):
        sampling_of(effects)
