"""Effect plots draw what statsmodels predicts for the same rows."""

import io
import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch, load, plot_effects

SPLINE = "cr(x, df=3, constraints='center')"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 4, 80), "z": rng.normal(size=80), "hours": rng.uniform(1, 3, 80)})
    frame["g"] = np.resize(["b", "a", "b", "c"], 80)
    frame["site"] = np.arange(80) % 10
    frame["y"] = 5 + np.sin(frame.x) + frame.z + frame.site / 3 + rng.normal(size=80)
    frame["events"] = rng.poisson(frame.hours * frame.x)
    return frame


def whole(formula, frame, cov_type="nonrobust", **options):
    """Fit all the terms of a formula."""
    search = SubsetSearch.from_formula(formula, frame, **options)
    forced = SubsetSearch.from_formula(formula, frame, force_in=search.terms, **options)
    return forced.fit().best(cov_type=cov_type)


def curve_of(ax, number=0):
    """Read a curve and its band off a panel."""
    x, estimate = ax.lines[number].get_data()
    outline = pd.DataFrame(ax.collections[number].get_paths()[0].vertices).groupby(0)[1]
    return x, np.column_stack([estimate, outline.min(), outline.max()])


def intervals_of(fit, rows, alpha=0.05):
    return fit.get_prediction(rows).summary_frame(alpha)[["mean", "mean_ci_lower", "mean_ci_upper"]]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_spline_in_a_product_with_weights_and_gaps(data):
    frame = data.assign(z=data.z.mask(data.x > 3.5))
    kept = frame.dropna()
    formula = f"y ~ {SPLINE} * g + z"
    expected = smf.wls(formula, kept, weights=kept.hours).fit()
    best = whole(formula, frame, weights="hours")
    frame["x"] = 0.0  # the model has its own copy
    figure = plot_effects(best, alpha=0.1)
    assert [ax.get_xlabel() for ax in figure.axes] == ["x", "g", "z"]
    by_x, by_g, _ = figure.axes
    assert legend_of(by_x) == ["a", "b", "c"]
    x, drawn = curve_of(by_x, 2)
    assert (x.min(), x.max()) == (kept.x.min(), kept.x.max())
    rows = pd.DataFrame({"x": x, "g": "c", "z": kept.z.median()})
    assert_allclose(drawn, expected.get_prediction(rows, weights=1).summary_frame(0.1).iloc[:, [0, 2, 3]])

    rows = pd.DataFrame({"x": kept.x.quantile(0.9, "nearest"), "g": ["a", "b", "c"], "z": kept.z.median()})
    assert_allclose(by_g.lines[2].get_ydata(), expected.predict(rows))
    assert f"g = b, z = {kept.z.median():.4g}." in figure.get_supxlabel().replace("\n", " ")
    assert "x (spline 3 of 3):g[T.c]" in str(best.summary())
    assert f"{SPLINE}[2]:g[T.c]" in best.params


@pytest.mark.parametrize("offset", ["formula", "values"])
def test_an_offset_is_held_and_a_pickle_needs_no_data(offset, data):
    family = sm.families.Poisson()
    expected = smf.glm("events ~ np.log(x) + g", data, family=family, exposure=data.hours).fit(cov_type="HC0")
    if offset == "formula":
        best = whole("events ~ log(x) + g + offset(log(hours))", data, "HC0", loss="poisson")
        hours = data.hours.median()
    else:
        best = whole("events ~ log(x) + g", data, "HC0", loss="poisson", offset=np.log(data.hours))
        hours = np.exp(np.log(data.hours).median())
    file = io.BytesIO()
    best.save(file, remove_data=True)
    x, drawn = curve_of(plot_effects(pickle.loads(file.getvalue()), "log(x)", at={"g": "a"}).axes[0])
    predicted = expected.get_prediction(pd.DataFrame({"x": x, "g": "a"}), exposure=np.full(len(x), hours))
    assert_allclose(drawn, predicted.summary_frame().iloc[:, [0, 2, 3]], rtol=1e-6)


def test_a_cox_model_has_hazard_ratios_against_the_typical_row(data):
    frame = data.assign(died=data.events > 2, entry=data.x / 10)
    best = whole("Surv(entry, y, died) ~ z + x + strata(g)", frame, loss="cox")
    expected = smf.phreg("y ~ z + x", frame, status=frame.died, entry=frame.entry, strata=frame.g).fit()
    ax = plot_effects(best, "z").axes[0]
    z, drawn = curve_of(ax)
    distances = z - frame.z.median()
    assert_allclose(np.log(drawn[:, 0]), distances * expected.params[0], atol=1e-6)
    assert_allclose(np.log(drawn[:, 2] / drawn[:, 0]), 1.959964 * np.abs(distances) * expected.bse[0], atol=1e-6)
    assert (ax.get_ylabel(), ax.get_yscale()) == ("Hazard ratio", "log")


@pytest.mark.parametrize(
    ("left", "options", "label"),
    [
        ("cbind(events, 30 - events)", {"loss": "logistic", "dispersion": 2}, "Probability of events"),
        ("y", {"loss": "gamma"}, "Predicted y"),
        ("y", {"loss": "quantile", "q": 0.25}, "Quantile 0.25 of y"),
        ("y", {"loss": "mixed", "groups": "site"}, "Predicted y"),
    ],
)
def test_chosen_and_averaged_models_draw_their_own_predictions(left, options, label, data):
    search = SubsetSearch.from_formula(f"{left} ~ x + z", data, **options)
    best = search.fit().best(size=2)
    # A mixed fit has no get_prediction(), but the average of just that model has.
    only_best = SubsetSearch.from_formula(f"{left} ~ x + z", data, force_in=["x", "z"], **options).average()
    averaged = pickle.loads(pickle.dumps(search.average()))
    for model, expected in [(best, best if hasattr(best, "get_prediction") else only_best), (averaged, averaged)]:
        ax = plot_effects(model, "x").axes[0]
        x, drawn = curve_of(ax)
        assert_allclose(drawn, intervals_of(expected, pd.DataFrame({"x": x, "z": data.z.median()})))
        assert ax.get_ylabel().replace("\n", " ") == label


def test_arrays_in_the_users_axes(data):
    best = SubsetSearch(data.y.to_numpy(), data[["x", "z"]].to_numpy()).fit().best(size=2)
    figure, axes = plt.subplots(2)
    with pytest.raises(InputError, match=r"2 panels, but ax has 1.*\['x1', 'x2'\]"):
        plot_effects(best, ax=axes[0])
    with pytest.raises(InputError, match="terms='x1:x2'"):
        plot_effects(best, at={"x2": [-1, 1]})
    assert plot_effects(best, ["x1:x2", "x2"], at={"x2": [-1, 1]}, ax=axes) is figure
    x, drawn = curve_of(axes[0], 1)
    assert_allclose(drawn, intervals_of(smf.ols("y ~ x + z", data).fit(), pd.DataFrame({"x": x, "z": 1})))


def test_an_empty_cell_is_left_out_and_names_stay_text(data):
    frame = data.assign(h=np.where((data.z > 0) & (data.g != "c"), "_$a^", "b"))
    figure = plot_effects(whole("y ~ g * h", frame), "g:h", labels={"g": "$G^", "y": "$Y^"})
    figure.draw_without_rendering()  # which fails if a name is read as mathematics
    (ax,) = figure.axes
    assert legend_of(ax) == ["_$a^", "b"]
    assert_allclose(ax.lines[0].get_ydata(), frame.groupby(["h", "g"]).y.mean().unstack().loc["_$a^"])
    assert "cannot estimate" in figure.get_supxlabel().replace("\n", " ")


def test_codes_mappings_and_single_columns(data):
    squares = {site: site**2 for site in range(10)}
    x, drawn = curve_of(plot_effects(whole(f"y ~ I(site.map({squares}))", data)).axes[0])
    assert x.tolist() == list(range(10))
    assert_allclose(drawn, intervals_of(smf.ols("y ~ I(site**2)", data).fit(), pd.DataFrame({"site": x})))

    search = SubsetSearch.from_formula("y ~ C(site) + x", data, by="column", force_in="C(site)[T.9]")
    (ax,) = plot_effects(search.fit().best(size=1)).axes
    assert_allclose(ax.lines[0].get_ydata(), data.y.groupby(data.site == 9).mean().repeat([9, 1]))


def test_what_is_refused(data, tmp_path):
    search = SubsetSearch.from_formula("y ~ z + bs(x, df=3)", data)
    best = search.fit().best(size=1)
    search.average().save(tmp_path / "averaged.json")
    for call, message in [
        (lambda: plot_effects(search.fit()), r"Call \.best\(\)"),
        (lambda: plot_effects(smf.ols("y ~ z", data).fit()), "force_in"),
        (lambda: plot_effects(load(tmp_path / "averaged.json")), "pickle them"),
        (lambda: plot_effects(search.fit(min_size=0).best(size=0)), "has no variable"),
        (lambda: plot_effects(best, "x"), "not in this model.*'z'"),
        (lambda: plot_effects(best, at={"Z": 1}), "Did you mean 'z'"),
        (lambda: plot_effects(best, at={"z": np.nan}), "none missing"),
        (lambda: plot_effects(search.average(), "z", at={"x": 99}), "outside the spline's range.*at="),
        (lambda: plot_effects(whole("y ~ z.shift()", data)), "Make it a column"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert plot_effects(whole("y ~ lag", data.assign(lag=data.z.shift()))).axes[0].get_xlabel() == "lag"


def test_long_labels_stay_whole_and_within_the_figure(data):
    labels = {"y": "Probability of pancreatitis", "z": "Previous pancreatitis after an endoscopy"}
    figure = plot_effects(whole("y ~ x + z", data), labels=labels)
    figure.canvas.draw()
    assert figure.axes[0].yaxis.label.get_window_extent().y1 <= figure.bbox.y1
    assert f"{labels['z']} = " in " ".join(figure.get_supxlabel().split())


def test_names_that_differ_by_a_space_are_told_apart(data):
    best = whole("y ~ ab * z + `a b`", data.rename(columns={"x": "ab", "hours": "a b"}))
    assert plot_effects(best, "ab:z").axes[0].get_xlabel() == "ab"
    assert plot_effects(best, "a b:z").axes[0].get_xlabel() == "a b"
    with pytest.raises(InputError, match="could be any of"):
        plot_effects(best, "a  b:z")


@pytest.mark.parametrize("unit", [1, 8e3, -8e4, 1e-3])
def test_the_numbers_under_a_panel_do_not_touch(data, unit):
    figure = plot_effects(whole("y ~ z + x", data.assign(x=data.x * unit)))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[1].get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 + 2 < right.x0 for left, right in itertools.pairwise(boxes))


def caption_of(figure):
    return figure.get_supxlabel().replace("\n", " ")


@pytest.mark.parametrize("options", [{}, {"loss": "gamma"}])
def test_clustered_bands_have_the_degrees_of_freedom_of_each_row(options, data):
    best = whole("y ~ x + z", data, None, groups="site", **options)
    x, drawn = curve_of(plot_effects(best, "x").axes[0])
    assert_allclose(drawn, intervals_of(best, pd.DataFrame({"x": x, "z": data.z.median()})))


def test_a_clustered_hazard_ratio_has_the_interval_of_its_coefficient(data):
    best = whole("Surv(y, events > 2) ~ z + x", data, None, loss="cox", groups="site")
    z, drawn = curve_of(plot_effects(best, "z").axes[0])
    assert_allclose(np.log(drawn[-1, 1:]), (z[-1] - data.z.median()) * best.conf_int().loc["z"])


@pytest.mark.parametrize("strata", ["g", "g, site > 4", "label"])
def test_each_stratum_has_ratios_within_itself(strata, data):
    frame = data.assign(died=data.events > 2, label=data.g.str.upper())
    figure = plot_effects(whole(f"Surv(y, died) ~ x + x:g + strata({strata})", frame, loss="cox"))
    (ax,) = figure.axes
    for number, level in enumerate("abc"):
        rows = frame[frame.g == level]
        within = rows.site > 4 if "site" in strata else None
        slope = smf.phreg("y ~ x", rows, status=rows.died, strata=within).fit().params[0]
        x, drawn = curve_of(ax, number)
        assert_allclose(np.log(drawn[:, 0]), slope * (x - frame.x.median()), atol=1e-6)
    assert "own reference" in caption_of(figure)


def test_no_axis_runs_across_strata(data):
    best = whole("Surv(y, events > 2) ~ x + x:g + strata(g, x > 3)", data, loss="cox")
    with pytest.raises(InputError, match=r"no ratio between them.*terms='x:g'"):
        plot_effects(best, "g")
    x, ratios = plot_effects(best, "x:g").axes[0].lines[0].get_data()
    assert np.isnan(ratios).tolist() == (np.array(x) > 3).tolist()


def test_an_estimate_with_no_error_is_drawn_without_an_interval(data):
    frame = data.assign(died=(data.events > 2) & (data.g != "c"))
    with pytest.warns(UserWarning, match="monotone"):
        monotone = whole("Surv(y, died) ~ z + g", frame, None, loss="cox")
    for best in (monotone, whole("y ~ z + C(site)", data, None, groups="site")):
        figure = plot_effects(best)
        figure.draw_without_rendering()
        assert "there is no interval" in caption_of(figure)
        bottom, top = figure.axes[0].get_ylim()
        estimates = figure.axes[0].lines[0].get_ydata()
        assert 1e-3 < bottom < estimates.min() < estimates.max() < top
