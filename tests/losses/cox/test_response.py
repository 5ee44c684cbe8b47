"""The ways in which people write times and events. Each gives R's answer, or a refusal whose cure does."""

import re

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat, public
from tests.losses.cox.by_definition import PlainCox

#: R's AIC of celltype + karno, which is the best model.
AIC = pytest.approx(959.52644, abs=1e-5)
VETERAN = public("survival", "veteran")
TIME = VETERAN["time"]
STATUS = VETERAN["status"]
DIED = STATUS == 1
IS_EARLY_ROW = VETERAN.index < 4  # all four died
EXOG = VETERAN[["celltype", "karno"]]


def fit(left, right="celltype + karno", **columns):
    search = SubsetSearch.from_formula(f"{left} ~ {right}", VETERAN.assign(**columns), loss="cox")
    return search.fit(criterion="aic")


def aic(results):
    return results.models["aic"][0]


def coded(censored, died):
    return STATUS.map({0: censored, 1: died})


def refusal(left, right="celltype + karno", **columns):
    with pytest.raises(InputError) as caught:
        fit(left, right, **columns)
    return str(caught.value)


def offered(message):
    return re.findall(r"Surv\(time, [^()]* == [^()]*\)", message)


@pytest.mark.parametrize(
    ("event", "values", "name"),
    [
        ("e", STATUS, "e = 1"),
        ("e", STATUS.astype("Int64"), "e = 1"),
        ("e", STATUS.astype(str), "e = 1"),
        ("e", pd.Categorical(STATUS, [1, 0]), "e = 1"),
        ("e", DIED, "e = True"),
        ("e", pd.Categorical(DIED, [True, False]), "e = True"),
        ("e", coded("FALSE", "TRUE"), "e = True"),
        ("e", STATUS + 1, "e = 2"),
        ("e", pd.Categorical(STATUS + 1, [2, 1]), "e = 2"),
        ("factor(e)", STATUS, "factor(e) = 1"),
        ("e == 1", 2 - STATUS, "e == 1"),
        ("e == 'dead'", coded("lost", "dead").mask(IS_EARLY_ROW, "dead "), "e == 'dead'"),
        ("e.isin([1, 2])", STATUS * VETERAN["trt"], "e.isin([1, 2])"),
        ("event=e", STATUS, "e = 1"),
        ("e, type='right'", STATUS, "e = 1"),
    ],
)
def test_a_coding_is_read_named_and_counted(event, values, name):
    results = fit(f"Surv(time, {event})", e=values)
    assert aic(results) == AIC
    assert f"Event: {name} Events: 128" in flat(results.summary())


def test_keywords_may_come_in_any_order():
    assert aic(fit("Surv(event=status, time2=time, time=zero)", zero=0)) == AIC


def test_the_codes_1_and_2_come_with_their_reverse():
    (cure,) = offered(" ".join(fit("Surv(time, e)", e=2 - STATUS).notes))
    assert aic(fit(cure, e=2 - STATUS)) == AIC


@pytest.mark.parametrize("name", ["e", "vital status"])
@pytest.mark.parametrize(
    ("values", "death"),
    [
        (coded("censored", "dead"), "'dead'"),
        (coded("lost", "dead"), "'dead'"),
        (pd.Categorical(coded("No", "Yes"), ["Yes", "No"], ordered=True), "'Yes'"),
        (coded(-1, 1), "1"),
        (STATUS.mask(~DIED & (VETERAN["trt"] == 1), 99), "1"),
        ((2 * STATUS).mask(~DIED & (VETERAN["trt"] == 1), 1), "2"),
    ],
)
def test_a_doubtful_coding_is_refused_and_every_code_is_offered_alike(name, values, death):
    cures = offered(refusal(f"Surv(time, `{name}`)", **{name: values}))
    assert len(cures) == len(set(values))
    (cure,) = (cure for cure in cures if cure.endswith(f"== {death})"))
    assert aic(fit(cure, **{name: values})) == AIC


@pytest.mark.parametrize("name", ["censored", "CNSR", "is censored", "is.censored", "alive", "survived", "lost_to_fu"])
@pytest.mark.parametrize("values", [1 - STATUS, ~DIED])
def test_a_name_that_speaks_of_censoring_is_warned_of(name, values):
    with pytest.warns(UserWarning, match="suggests censoring") as caught:
        results = fit(f"Surv(time, `{name}`)", **{name: values})
    assert "suggests censoring" in flat(results.summary())
    reverse, as_it_stands = offered(str(caught[0].message))
    assert aic(fit(reverse, **{name: values})) == AIC
    assert aic(fit(as_it_stands, **{name: values})) == aic(results)


@pytest.mark.parametrize(("event", "values"), [("1 - censored", 1 - STATUS), ("~censored", ~DIED)])
def test_censoring_that_has_been_reversed_raises_no_doubt(event, values):
    results = fit(f"Surv(time, {event})", censored=values)
    assert aic(results) == AIC
    assert "censoring" not in " ".join(results.notes)


@pytest.mark.parametrize("event", ["e", "e == 1"])
def test_blanks_for_the_censored_are_warned_of(event):
    with pytest.warns(UserWarning, match=r"No row is censored.* 9 dropped rows.*fillna\(0\)"):
        fit(f"Surv(time, {event})", e=coded(np.nan, 1))
    assert aic(fit("Surv(time, e.fillna(0))", e=coded(np.nan, 1))) == AIC


def test_a_mark_for_each_event_and_a_blank_for_the_rest():
    assert "e.notna()" in refusal("Surv(time, e)", e=coded(None, "x"))
    assert aic(fit("Surv(time, e.notna())", e=coded(None, "x"))) == AIC


@pytest.mark.parametrize("event", ["e", "e == 1", "e != 0", "e.isin([1, 2])"])
def test_an_unknown_status_is_neither_an_event_nor_censored(event):
    results = fit(f"Surv(time, {event})", e=STATUS.mask(IS_EARLY_ROW))
    assert results.nobs == 133
    assert "Events: 124" in flat(results.summary())


def test_dropped_rows_do_not_change_what_a_code_means():
    with pytest.warns(UserWarning, match="128 of 137 rows"):
        assert "No row has the event, e = 2" in refusal("Surv(time, e)", "x", e=STATUS + 1, x=TIME.mask(DIED))
    assert "codes 0, 1, 2" in refusal("Surv(time, e)", "x", e=STATUS * VETERAN["trt"], x=TIME.where(DIED))


def test_a_condition_lists_the_codes_that_it_censors():
    results = fit("Surv(time, e == 'dead')", e=coded("alive", "dead").mask(IS_EARLY_ROW, "moved"))
    assert "These codes count as censored: 'alive' (9 rows), 'moved' (4 rows)." in results.notes


def test_labels_that_differ_in_case_may_not_part_the_events():
    labels = coded("alive", "dead").mask(IS_EARLY_ROW, "Dead")
    with pytest.warns(UserWarning, match="differ only in letter case") as caught:
        fit("Surv(time, e == 'dead')", e=labels)
    data = {"e": labels}
    exec(str(caught[0].message).split("To merge them, run ")[1], {"data": data})
    assert aic(fit("Surv(time, e == 'dead')", **data)) == AIC
    for event in ("e.str.lower() == 'dead'", "e.isin(['dead', 'Dead'])", "e != 'alive'"):
        assert aic(fit(f"Surv(time, {event})", e=labels)) == AIC


@pytest.mark.parametrize("event", ["e != 'Alive'", "'living' != e", "~e.eq('Alive')", "e.isin(['dead', 'Relapse'])"])
def test_a_label_that_no_row_has_is_refused(event):
    labels = coded("alive", "dead").mask(IS_EARLY_ROW, "relapse")
    assert "which no row has. The rows have 'relapse', 'dead', 'alive'" in refusal(f"Surv(time, {event})", e=labels)


def test_a_code_that_no_row_has_may_not_leave_every_row_an_event():
    assert "names 0, which no row has" in refusal("Surv(time, e != 0)", e=STATUS + 1)


def test_a_label_too_many_is_only_warned_of():
    with pytest.warns(UserWarning, match="names 'relapse', which no row has"):
        assert aic(fit("Surv(time, e.isin(['dead', 'relapse']))", e=coded("alive", "dead"))) == AIC


@pytest.mark.parametrize(("event", "values"), [("e", STATUS), ("e", DIED), ("e", STATUS + 1), ("e == 1", STATUS)])
@pytest.mark.parametrize(("time", "right"), [("t", "karno"), ("time", "karno + t"), ("time", "karno + strata(t > 0)")])
def test_gaps_may_not_take_all_the_censored_rows(event, values, time, right):
    left = f"Surv({time}, {event})"
    assert "No row is censored, because the 9 rows" in refusal(left, right, e=values, t=TIME.where(DIED))
    with pytest.warns(UserWarning, match="128 of 137 rows"), pytest.raises(InputError, match="No row has the event"):
        fit(left, right, e=values, t=TIME.mask(DIED))


def test_a_single_censored_row_may_be_lost_by_accident():
    with pytest.warns(UserWarning, match="No row is censored"):
        assert fit("Surv(t, e)", t=TIME.mask(VETERAN.index == 5), e=VETERAN.index != 5).nobs == 136


def test_with_no_event_the_values_are_shown():
    assert "No row has the event, e = 1" in refusal("Surv(time, e)", e=0)
    assert "have 'Dead', 'Alive'" in refusal("Surv(time, e == 'dead')", e=coded("Alive", "Dead"))


def test_with_no_censoring():
    assert "Surv(time, time >= 0)" in refusal("Surv(time)")
    expected = PlainCox(TIME, TIME >= 0).least(VETERAN, EXOG.columns.tolist()) + 8
    assert aic(fit("Surv(time, time >= 0)")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("left", "cause"),
    [
        ("Surv(status, time)", "'time' has 101 different values, so it looks like a time"),
        ("Surv(status == 1, time)", "looks like the event"),
        ("time", "needs the times and the events"),
        ("Surv(time, status, type='left')", "censored on the right"),
        ("Surv(time, status, origin=0)", "cannot be read"),
        ("Surv(time, status %in% c(1, 2))", "x.isin([1, 2])"),
        ("Surv(time * status, time, status)", "Every event has the same start and stop"),
    ],
)
def test_a_mistaken_left_side(left, cause):
    assert cause in refusal(left)


def test_a_negative_time():
    assert re.search("negative in 5 rows.*add one constant", refusal("Surv(t, status)", t=TIME - 5))
    assert aic(fit("Surv(t + 4, status)", t=TIME - 5)) == AIC  # the first events are then at the time 0


def test_dates_and_durations():
    entry = pd.Timestamp("2020") + pd.to_timedelta(VETERAN["age"], "D")
    end = entry + pd.to_timedelta(TIME, "D")
    for times in (end, end - entry):
        assert "(data['end'] - data['entry']).dt.days" in refusal("Surv(t, status)", t=times)
    assert aic(fit("Surv(t, status)", t=(end - entry).dt.days)) == AIC


def test_a_plus_sign_for_censoring_is_not_taken_for_a_missing_value():
    text = TIME.astype(str) + coded("+", "")
    assert "~text.str.endswith('+')" in refusal("Surv(t)", t=text)
    assert aic(fit("Surv(t, e)", t=text.str.rstrip("+").astype(float), e=~text.str.endswith("+"))) == AIC


def test_a_start_after_its_stop():
    assert re.search("after the stop 'time' in 61 rows.*age \\+ time", refusal("Surv(age, time, status)"))
    plain = PlainCox(VETERAN["age"] + TIME, STATUS, starts=VETERAN["age"])
    results = fit("Surv(age, age + time, status)", "karno + age")
    assert -2 * results.models["llf"][0] == pytest.approx(plain.least(VETERAN, results.models["terms"][0]))


def test_events_with_no_time_at_risk_are_counted_as_they_go():
    results = fit("Surv(start, time, status)", start=TIME * IS_EARLY_ROW)
    assert "Dropped 4 rows with no time at risk, and with them 4 events." in results.notes
    assert "Events: 124" in flat(results.summary())


@pytest.mark.parametrize(
    "times",
    [
        (VETERAN["age"] + TIME / 365.25) - VETERAN["age"],
        TIME * 1e-12,
        TIME + 1.6e9,
        TIME.mask(TIME.max() == TIME, 1e12),
    ],
    ids=["rounding", "tiny", "distant origin", "one huge time"],
)
def test_only_rounding_makes_a_tie(times):
    assert aic(fit("Surv(t, status)", t=times)) == AIC


def test_a_dot_leaves_out_the_response_and_the_strata():
    search = SubsetSearch.from_formula("Surv(time, status == 1) ~ . + strata(trt, prior)", VETERAN, loss="cox")
    assert search.terms == ("celltype", "karno", "diagtime", "age")
    plain = PlainCox(TIME, STATUS, strata=VETERAN["trt"] + VETERAN["prior"])
    assert -2 * search.fit().models["llf"].iloc[-1] == pytest.approx(plain.least(VETERAN, search.terms))


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("karno + status", "among the predictors"),
        ("karno * strata(trt)", "Strata stand alone"),
        ("cluster(trt)", "groups='trt'"),
    ],
)
def test_a_mistaken_right_side(right, cause):
    assert cause in refusal("Surv(time, status)", right)


@pytest.mark.parametrize("formula", ["Surv(time, status) ~ karno", "time ~ karno + strata(trt)"])
def test_another_loss_refuses_survival_terms(formula):
    with pytest.raises(InputError, match='no meaning with loss="ols"'):
        SubsetSearch.from_formula(formula, VETERAN)


@pytest.mark.parametrize("keyword", ["duration_col", "event_col", "entry_col", "status", "strata"])
def test_the_keywords_of_lifelines_and_statsmodels_lead_to_the_formula(keyword):
    with pytest.raises(TypeError, match=r"Surv\(|strata\(g\)"):
        SubsetSearch.from_formula("time ~ karno", VETERAN, loss="cox", **{keyword: "status"})


@pytest.mark.parametrize(
    "endog",
    [
        VETERAN[["time", "status"]],
        np.column_stack([TIME, DIED]),
        np.column_stack([0 * TIME, TIME, STATUS + 1]),
        np.array(list(zip(DIED, TIME, strict=True)), dtype=[("Status", bool), ("Survival_in_days", float)]),
        VETERAN[["time", "status"]].to_records(index=False),
    ],
    ids=["frame", "matrix", "three columns", "scikit-survival", "records"],
)
@pytest.mark.parametrize("constant", [{}, {"const": 1.0}])
def test_arrays(endog, constant):
    assert aic(SubsetSearch(endog, EXOG.assign(**constant), loss="cox").fit(criterion="aic")) == AIC


def test_the_cure_for_arrays_needs_no_formula():
    endog = pd.DataFrame({"time": TIME, "e": coded("lost", "dead")})
    with pytest.raises(InputError, match="give e == 'dead' or e == 'lost' as the last column of endog"):
        SubsetSearch(endog, EXOG, loss="cox")
    assert aic(SubsetSearch(endog.assign(e=endog["e"] == "dead"), EXOG, loss="cox").fit(criterion="aic")) == AIC


@pytest.mark.parametrize("endog", [VETERAN[["status", "time"]], np.column_stack([STATUS, TIME])])
def test_arrays_with_the_event_first_are_refused(endog):
    with pytest.raises(InputError, match="The event comes last"):
        SubsetSearch(endog, EXOG, loss="cox")
