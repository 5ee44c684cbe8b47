import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, TimeSeriesSplit

from regsubsets import InputError, SubsetSearch
from tests.helpers import brute_force, columns_of, flat, random_frame, with_factor


@pytest.mark.parametrize("splitter", [KFold(4), TimeSeriesSplit(2), GroupKFold(3)], ids=lambda s: type(s).__name__)
def test_a_rule_is_repeated_in_each_fold(splitter, loss):
    frame = with_factor(n=63).assign(w=np.linspace(1, 2, 63))
    frame.loc[5, "x1"] = np.nan
    groups = frame.index // 7 if isinstance(splitter, GroupKFold) else None

    def make(rows):
        return SubsetSearch.from_formula("y ~ .", rows, weights="w", loss=loss)

    def select(search):
        return search.stepwise(criterion="aic").best()

    results, kept, total, weight = make(frame).cross_validate(select, cv=splitter, groups=groups), frame.dropna(), 0, 0
    for train, test in splitter.split(kept, groups=None if groups is None else kept.index // 7):
        rows = kept.iloc[test]
        errors = (rows["y"] - select(make(kept.iloc[train])).predict(rows)).abs()
        total, weight = total + rows["w"] @ errors ** (2 if loss == "ols" else 1), weight + rows["w"].sum()
    assert results.error == pytest.approx(total / weight)
    fit = results.best()
    assert results.apparent_error == pytest.approx((fit.ssr if loss == "ols" else fit.sae) / kept["w"].sum())


def test_each_size_is_searched_again():
    frame = random_frame(3, n=40, p=5, active=4, sigma=2)
    errors = np.zeros((5, 6))
    for fold, (train, test) in enumerate(KFold(5).split(frame)):
        for size, models in brute_force(columns_of(frame.iloc[train]), frame["y"][train]).items():
            fit = smf.ols("y ~ " + " + ".join(["1", *models[0][1]]), frame.iloc[train]).fit()
            errors[fold, size] = np.mean((frame["y"][test] - fit.predict(frame.iloc[test])) ** 2)
    mean, spread = errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(5)
    search = SubsetSearch.from_formula("y ~ .", frame)
    least, sparing = search.cross_validate(cv=KFold(5)), search.cross_validate(cv=KFold(5), choose="1se")
    np.testing.assert_allclose(least.models[["error", "std_error"]].T, [mean, spread])
    assert least.size == mean.argmin()
    assert sparing.size == np.flatnonzero(mean <= mean.min() + spread[mean.argmin()])[0] < least.size


def test_leaving_one_out_of_a_fixed_model_is_press(hald):
    search = SubsetSearch.from_formula("y ~ x1 + x2", hald, force_in=["x1", "x2"])
    press = smf.ols("y ~ x1 + x2", hald).fit().get_influence().ess_press
    for cv in (13, LeaveOneOut()):
        assert search.cross_validate("bic", cv=cv).error == pytest.approx(press / 13)


def test_a_fold_that_lacks_a_level(loss):
    frame = with_factor()
    frame.loc[0, "g"] = "A baseline"
    results = SubsetSearch.from_formula("y ~ .", frame, loss=loss).cross_validate(cv=4, seed=0)
    assert (results.n_deficient, results.n_failed) == (1, 0)
    assert np.isfinite(results.models["error"]).all()
    assert "1 resample lost a factor level" in flat(results.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "from 2 to 13"),
        ({"cv": "loo"}, "splitter"),
        ({"groups": range(13)}, "GroupKFold"),
        ({"cv": GroupKFold(2)}, "could not split"),
        ({"select": "bic", "choose": "1se"}, "Leave out select"),
        ({"select": "bicc"}, "Did you mean 'bic'"),
    ],
)
def test_bad_options(search, options, message):
    with pytest.raises(InputError, match=message):
        search.cross_validate(**options)


def test_fold_labels_and_index_pairs_with_forward_selection():
    frame, labels = random_frame(4, n=45, p=6, active=4), np.resize(list("cab"), 45)
    frame.loc[[3, 20], "x1"] = np.nan
    search, complete, errors = SubsetSearch.from_formula("y ~ .", frame), frame.dropna(), np.zeros(7)
    for fold in "abc":
        train, test, terms = complete[labels[complete.index] != fold], complete[labels[complete.index] == fold], ["1"]
        for size in range(7):
            errors[size] += np.sum((test["y"] - smf.ols(f"y ~ {'+'.join(terms)}", train).fit().predict(test)) ** 2)
            rest = [name for name in frame.columns[1:] if name not in terms]
            terms += sorted(rest, key=lambda name: smf.ols(f"y ~ {'+'.join([*terms, name])}", train).fit().ssr)[:1]

    def pairs(row_labels):
        return [(np.flatnonzero(row_labels != fold), np.flatnonzero(row_labels == fold)) for fold in "abc"]

    masks, in_use = [(labels != fold, labels == fold) for fold in "abc"], labels[complete.index]
    for cv in (labels, in_use, list(labels), pairs(labels), iter(pairs(in_use)), masks):
        np.testing.assert_allclose(search.cross_validate(cv=cv, method="forward").models["error"], errors / 43)
    assert search.cross_validate(cv=masks[:1]).plot().axes
    for cv, message in [(masks[0], "single split"), ([([0, 1, 2], [2, 4])], "both its parts"), (labels[:9], "shape")]:
        with pytest.raises(InputError, match=message):
            search.cross_validate(cv=cv)


@pytest.mark.parametrize("method", ["stepwise", "forward", "backward"])
def test_a_method_in_place_of_a_rule_gets_a_rule_that_works(search, method):
    with pytest.raises(InputError, match="names a method") as refusal:
        search.cross_validate(method)
    rule = eval(str(refusal.value).partition("Write select=")[2].rstrip("."))
    run = search.stepwise() if method == "stepwise" else search.stepwise(method)
    assert search.cross_validate(rule, cv=2, seed=0).terms == run.terms
