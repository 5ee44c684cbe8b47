"""Reading several random intercepts, dealing out their groups, and finding the groups of new rows."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError
from regsubsets.design import build
from regsubsets.design.groups import codes_for_prediction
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
    plain = Options(loss="any", read_response=Response.read, **options)
    mixed = replace(plain, models_groups=True)
    plain = replace(plain, mixed=(mixed, mixed))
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
    assert codes_for_prediction([groups], True, new, new.index)[0].tolist() == [0, 2, -1, -1, -1, -1, -1]
    assert np.array_equal(codes_for_prediction([groups], True, DATA.iloc[4:], DATA.index[4:])[0], groups.codes)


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


def test_a_table_of_combinations_has_one_column_of_labels():
    assert sampling_of("(1 | site:plot)").groups.labels.set_names("site:plot")[0] == (0, "a")


def test_a_check_says_which_groups_it_cuts():
    assert sampling_of("(1 | site/plot)").notes_on_shared_groups == []
    (note,) = sampling_of("(1 | site/plot) + (1 | year)").notes_on_shared_groups
    assert "'year' cut across those of 'site'" in note


def test_more_labels_than_a_design_could_have_columns():
    many = random_frame(0, n=24_000, p=1).assign(site=[f"site {row // 2}" for row in range(24_000)])
    assert sizes_of(sampling_of("(1 | site)", many)) == [("site", 12_000)]


#: The sites have two, three or four units, which are numbered afresh in each.
RAGGED = DATA.assign(unit=ROW % (2 + DATA["site"] % 3) + 1)


@pytest.mark.parametrize("inner", ["plot", "unit"])
def test_labels_that_start_again_get_a_question_and_each_answer_works(inner):
    with pytest.warns(UserWarning, match="start again") as caught:
        sampling_of(f"(1 | site) + (1 | {inner})", RAGGED)
    nested, crossed = re.findall(r"write (\(1 \| \S+\))\.", str(caught[0].message))
    assert sizes_of(sampling_of(nested, RAGGED))[1] == (f"{inner}:site", 36)
    assert sampling_of(f"(1 | site) + {crossed}", RAGGED).intercepts[0].name == f"C({inner})"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("effects", "data"),
    [
        ("(1 | site) + (1 | plot)", DATA.assign(plot=ROW // 4)),  # each plot has a label of its own
        ("(1 | site) + (1 | observer)", DATA.assign(observer=ROW % 3 + 1)),
        ("(1 | plot) + (1 | year)", DATA),  # the same plots are visited each year
        ("(1 | plot) + (1 | crew)", DATA),
        ("(1 | site) + (1 | wave)", RAGGED.rename(columns={"unit": "wave"})),
        ("(1 | site) + (1 | plot) + (1 | site:plot)", DATA),
    ],
)
def test_labels_that_get_no_question(effects, data):
    assert len(sampling_of(effects, data).intercepts) == effects.count("|")
