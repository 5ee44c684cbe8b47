"""The labels of groups, strata and folds get the checks that the levels of a predictor get."""

import warnings

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError, SubsetSearch

N = 120
NAMES = ["Oak", "Elm", "Ash", "Fir", "Yew", "Box"]


def table(labels):
    rng = np.random.default_rng(0)
    columns = {"x": rng.normal(size=N), "y": rng.exponential(size=N), "event": rng.integers(2, size=N)}
    return pd.DataFrame(columns).assign(site=np.resize(labels, N))


USES = {
    "groups": lambda data: SubsetSearch.from_formula("y ~ x", data, groups="site"),
    "values": lambda data: SubsetSearch(data["y"], data[["x"]], groups=data["site"]),
    "random intercept": lambda data: SubsetSearch.from_formula("y ~ x + (1 | site)", data),
    "strata": lambda data: SubsetSearch.from_formula("Surv(y, event) ~ x + strata(site)", data, loss="cox"),
    "folds": lambda data: SubsetSearch.from_formula("y ~ x", data).cross_validate(cv=data["site"]),
}
every_use = pytest.mark.parametrize("use", USES.values(), ids=USES)


@every_use
@pytest.mark.parametrize(
    ("odd", "dtype", "message"),
    [("oak", object, "letter case"), ("Oak ", "category", "spaces at the ends"), ("?", object, "If it means missing")],
)
def test_a_doubtful_label_gets_a_warning(use, odd, dtype, message):
    with pytest.warns(UserWarning, match=message):
        use(table([*NAMES, odd]).astype({"site": dtype}))


@every_use
@pytest.mark.parametrize("sign", ["?", "NA"])
def test_a_sign_of_a_missing_value_among_numbers_is_refused(use, sign):
    with pytest.raises(InputError, match="are numbers, but for"):
        use(table(["1", "2", "3", "4", sign]))


@every_use
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [NAMES, ["1", "2", "3", "3a"], ["2020-01-01", "2020-02-01", "2020-03-01"]])
def test_good_labels_pass(use, labels):
    use(table(labels))


def test_spaces_around_a_text_make_no_new_fold():
    assert len(USES["folds"](table([*NAMES, "Oak "])).folds) == 6


def test_the_code_in_the_warning_merges_the_groups():
    data = table([*NAMES, "oak"])
    with pytest.warns(UserWarning, match="letter case") as caught:
        USES["groups"](data)
    exec(str(caught[0].message).split("run ")[1], {"data": data})
    assert len(USES["groups"](data).influence("bic").diagnostics) == 6


def test_the_advice_keeps_the_labels_apart_in_silence():
    data = table([*NAMES, "oak"])
    with warnings.catch_warnings(action="error"):
        numbered = SubsetSearch.from_formula("y ~ x", data, groups=pd.factorize(data["site"])[0])
        mixed = SubsetSearch.from_formula("y ~ x + (1 | C(site))", data)
        SubsetSearch.from_formula("Surv(y, event) ~ x + strata(C(site))", data, loss="cox")
    assert len(numbered.influence("bic").diagnostics) == len(mixed.influence("bic").diagnostics) == 7
