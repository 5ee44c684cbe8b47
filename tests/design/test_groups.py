"""Reading ``groups=`` and ``(1 | g)``, and following the cure in each refusal of another random effect."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch
from tests.helpers import random_frame

DATA = random_frame(0, n=48, p=2).assign(g=np.arange(48) // 4, h=list("ab") * 24)
DATA["y"] += 4 * np.sin(DATA["g"])
COUNTS = DATA.assign(y=np.arange(48) % 5, event=np.arange(48) % 3 > 0)


def search(formula, data=DATA, **options):
    return SubsetSearch.from_formula(formula, data, **options)


def groups_of(made):
    return made._design.response.groups


def refusal(formula, data=DATA, **options):
    with pytest.raises(InputError) as caught:
        search(formula, data, **options)
    return str(caught.value)


def test_a_named_column_is_no_candidate():
    assert search("y ~ .", groups="g").terms == ("x1", "x2", "h")
    assert search("y ~ . + (1 | C(g))").terms == ("x1", "x2", "h")
    assert SubsetSearch(DATA["y"], DATA[["x1", "g"]], groups="g").terms == ("x1",)
    assert search("y ~ x1 + C(g)", groups="g").terms == ("x1", "C(g)")


@pytest.mark.parametrize("labels", [DATA["g"], DATA["g"].tolist(), DATA["g"] + 2**60, "s" + DATA["g"].astype(str)])
def test_values_of_any_kind(labels):
    groups = groups_of(SubsetSearch(DATA["y"], DATA[["x1"]], groups=labels))
    assert groups.labels[groups.codes].tolist() == list(labels)
    assert groups.factors == ()


def test_long_identifiers_in_text_stay_apart():
    labels = [f"{10**20 + group}" for group in DATA["g"]]
    assert len(groups_of(search("y ~ x1", DATA.assign(g=labels), groups="g")).labels) == 12


def test_a_missing_group_drops_its_row():
    gappy = DATA.assign(g=DATA["g"].where(DATA.index > 4))
    for made in (search("y ~ x1", gappy, groups="g"), search("y ~ x1", groups=gappy["g"])):
        assert (made.nobs, len(groups_of(made).labels)) == (43, 11)
    assert "most in g (5)" in refusal("y ~ x1 + (1 | g)", gappy, missing="raise")


def test_one_group_is_refused():
    assert "only one group" in refusal("y ~ x1", groups=np.ones(48))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ (1|g) + x1", {}),
        ("y ~ x1 + (1 | C(g))", {"loss": "mixed"}),
        ("y ~ x1 + (1 | g)", {"groups": "g"}),
        ("y ~ x1", {"loss": "mixed", "groups": "g"}),
    ],
)
def test_each_spelling_of_a_random_intercept(formula, options):
    expected = smf.mixedlm("y ~ x1", DATA, groups="g").fit(reml=False, method="powell").llf
    assert search(formula, **options).fit().models["llf"][0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("effect", ["(x1 | g)", "(1 + x1 | g)", "(x1 + 1 | g)", "(0 + x1 | g)", "(x1 || g)"])
def test_a_random_slope(effect):
    message = refusal(f"y ~ x1 + {effect}")
    assert re.search(r'random slope.*Write \(1 \| g\).*groups="g".*clustered', message)
    assert "group_sd" in search("y ~ x1 + (1 | g)").fit().models
    assert search("y ~ x1", groups="g").fit().best(size=1).cov_type == "CR2"


@pytest.mark.parametrize("loss", ["gamma", "lad", "cox"])
def test_a_random_intercept_under_another_loss(loss):
    left = {"gamma": "I(y + 1)", "lad": "x2", "cox": "Surv(y, event)"}[loss]
    message = refusal(f"{left} ~ x1 + (1 | h)", COUNTS, loss=loss)
    assert re.search('random effect.*this loss.*groups="h"', message)
    assert search(f"{left} ~ x1", COUNTS, loss=loss, groups="h").fit().best(size=1).bse["x1"] > 0
    cure = re.search(r"write (\+ \S+) in its place", message)[1]
    search(f"{left} ~ x1 {cure}", COUNTS, loss=loss).fit()


def test_other_misuses():
    assert "can only be added" in refusal("y ~ x1:(1 | g)")
    assert "can only be added" in refusal("y ~ x1 - (1 | g)")
    assert "fixed effects" in refusal("y ~ x1 + 1 | g")
    with pytest.raises(TypeError, match="Random slopes"):
        search("y ~ x1", re_formula="~x1")
