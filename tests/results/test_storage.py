import dataclasses
import json
import os
import pickle
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import regsubsets
from regsubsets import InputError, SubsetSearch, load
from tests.gallery import KINDS, LATER_KINDS, VERSION_1_KINDS, gallery, plots_of
from tests.helpers import HALD_RSS

#: Files that a released version wrote. They are never written again.
VERSION_1 = Path(__file__).parent / "v1"


def assert_equal(loaded, original, **tolerance):
    if isinstance(original, pd.DataFrame):
        pd.testing.assert_frame_equal(loaded, original, **tolerance)
    elif isinstance(original, pd.Series):
        pd.testing.assert_series_equal(loaded, original, **tolerance)
    elif isinstance(original, pd.Index):
        pd.testing.assert_index_equal(loaded, original)
    elif isinstance(original, tuple) and original and isinstance(original[0], pd.DataFrame):
        for pair in zip(loaded, original, strict=True):
            assert_equal(*pair, **tolerance)
    elif dataclasses.is_dataclass(original):
        assert type(loaded) is type(original)
        for field in dataclasses.fields(original):
            if field.metadata.get("saved", True):
                assert_equal(getattr(loaded, field.name), getattr(original, field.name), **tolerance)
    else:
        np.testing.assert_equal(loaded, original)


@pytest.mark.parametrize("sort", ["hald", "awkward"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_round_trip_is_exact(sort, kind, tmp_path):
    results = gallery(sort)[kind]
    results.save(tmp_path / "results.json")
    for copy in (load(tmp_path / "results.json"), pickle.loads(pickle.dumps(results))):
        assert_equal(copy, results, check_exact=True, check_dtype=False)
        assert copy.summary().as_latex() == results.summary().as_latex()


@pytest.mark.parametrize("kind", VERSION_1_KINDS)
def test_version_1_opens_whole(kind):
    stored = json.loads((VERSION_1 / f"{kind}.json").read_text())
    results, (name, fields) = load(VERSION_1 / f"{kind}.json"), stored["results"]["object"]
    assert (stored["version"], type(results).__name__, results.nobs) == (1, name, 13)
    for field, value in fields.items():
        if isinstance(value, dict) and "frame" in value:
            for column, (dtype, items) in value["frame"][1]:
                assert dtype != "float64" or getattr(results, field)[column].dropna().tolist() == [
                    item for item in items if item != {"float": "nan"}
                ]
        assert hasattr(results, field)
    assert "Response: y" in results.summary().as_text()
    assert all(plot().axes for plot in plots_of(results))


def test_a_comparison_in_each_version():
    old, new = (load(VERSION_1.with_name(folder) / "comparison.json") for folder in ("v1", "v2"))
    assert (old.kinds, old.below, old.stars) == (("OLS",) * 4 + ("LAD",), "se", False)
    assert (new.kinds, new.cov_types) == (("OLS", "LAD"), ("HC3", "McKean-Schrader"))
    assert "1.468***" in new.summary().as_text()
    assert "confidence intervals" in new.summary().as_text()


@pytest.mark.parametrize(("version", "kind"), [(v, kind) for v, kinds in LATER_KINDS.items() for kind in kinds])
def test_the_later_versions_open_whole(version, kind):
    loaded = load(VERSION_1.with_name(version) / f"{kind}.json")
    name = next(name for name in ("params", "models", "steps", "shares") if hasattr(loaded, name))
    assert_equal(getattr(loaded, name), getattr(gallery("hald")[kind], name), rtol=1e-6, check_dtype=False)
    assert "Response: y" in loaded.summary().as_text()
    assert all(plot().axes for plot in plots_of(loaded))


def test_the_ordinal_and_multinomial_fits_of_version_4_open():
    ordinal, multinomial = (load(VERSION_1.with_name("v4") / f"{kind}_fit.json") for kind in ("ordinal", "multinomial"))
    fitted_now = gallery("hald")["ordinal_subsets"].best(size=1)
    np.testing.assert_allclose(ordinal.params, fitted_now.params, rtol=1e-5)
    assert ordinal.pvalues.isna().tolist() == [False, True, True]
    assert "Threshold" in ordinal.summary().as_text()
    assert "Outcome" in multinomial.summary().as_text()


@pytest.mark.parametrize("kind", ["grouped_averaged", "median"])
def test_version_4_keeps_the_degrees_of_freedom_of_its_tests(kind):
    loaded = load(VERSION_1.with_name("v4") / f"{kind}.json")
    assert_equal(loaded.pvalues, gallery("hald")[kind].pvalues, rtol=1e-6)
    assert (loaded.pvalues > 2 * stats.norm.sf(loaded.tvalues.abs())).all()


@pytest.mark.parametrize(("folder", "kind", "other"), [("v4", "grouped_subsets", 3), ("v3", "cox_subsets", 4)])
def test_the_checksum_covers_the_version(folder, kind, other, tmp_path):
    document = json.loads((VERSION_1.with_name(folder) / f"{kind}.json").read_text())
    (tmp_path / "r").write_text(json.dumps(document | {"version": other}))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "r")


def test_the_further_criteria_of_saved_results(search, tmp_path):
    search.fit().save(tmp_path / "new.json")
    drawn = [results.plot_criterion("ebic").axes[0].lines[0] for results in (search.fit(), load(tmp_path / "new.json"))]
    np.testing.assert_array_equal(*(line.get_ydata() for line in drawn))
    with pytest.raises(InputError, match="an earlier release saved"):
        load(VERSION_1 / "subsets.json").plot("ebic")


def test_the_saved_files_have_every_class_and_the_papers_values():
    classes = {type(load(path)).__name__ for path in VERSION_1.parent.glob("v*/*.json")}
    assert classes == {name for name in regsubsets.__all__ if name.endswith("Results")}
    assert load(VERSION_1 / "subsets.json").models["rss"][::2].tolist() == pytest.approx(HALD_RSS, abs=1e-4)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-25", periods=13, tz="Europe/Oslo"),
        pd.date_range("2020", periods=13, tz="+05:30"),
        pd.date_range("2020", periods=13).date,
        pd.period_range("2020", periods=13, freq="Q"),
        pd.timedelta_range(0, periods=13, freq="h"),
        pd.interval_range(0, 13),
        pd.MultiIndex.from_arrays([["a", "b"] * 6 + ["a"], pd.date_range("2020", periods=13)], names=["site", None]),
        [1, "a", 2.5] * 4 + [None],
    ],
    ids=["zoned", "offset", "dates", "periods", "durations", "intervals", "levels", "mixed"],
)
def test_row_labels_survive(hald, index, tmp_path):
    results = SubsetSearch.from_formula("y ~ .", hald.set_axis(index)).influence("bic")
    results.save(tmp_path / "r")
    assert load(tmp_path / "r").diagnostics.index.tolist() == results.diagnostics.index.tolist()


@pytest.mark.parametrize(
    ("kind", "call"),
    [
        *((kind, "best") for kind in ("subsets", "stepwise", "screen", "split", "cross_validation", "transformations")),
        ("subsets", "press"),
        ("subsets", "adequacy"),
    ],
)
def test_what_needs_the_data_says_so(kind, call):
    with pytest.raises(InputError, match="needs the data"):
        getattr(load(VERSION_1 / f"{kind}.json"), call)()


def test_a_loaded_calibration_can_be_reused(search):
    stored = load(VERSION_1 / "mccabe_arvesen.json")
    again = search.confidence_set(1, method="mccabe-arvesen", calibration=stored.calibration)
    assert again.critical_value == stored.critical_value


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: text.replace("57.9", "58.9"), "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 999'), "newer.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_file(damage, message, tmp_path):
    (tmp_path / "r").write_text(damage((VERSION_1 / "subsets.json").read_text()))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "r")


@pytest.mark.parametrize("content", [{"object": ["eval", {}]}, {"object": ["SubsetResults", {}]}, {"pickle": "x"}, 1])
def test_only_results_are_built_from_a_file(content, tmp_path):
    checksum = zlib.crc32(json.dumps(content, separators=(",", ":")).encode())
    document = {"format": "regsubsets", "version": 1, "checksum": checksum, "results": content}
    (tmp_path / "r").write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "r")


def test_a_failed_write_leaves_the_old_file(search, tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left")

    (tmp_path / "r").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        search.fit().save(tmp_path / "r")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_results_are_read_only(search):
    results = search.fit()
    with pytest.raises(AttributeError):
        results.optimal = False
    models = results.models
    models.loc[0, "rss"] = 0
    assert results.models["rss"][0] == pytest.approx(HALD_RSS[0])


def test_a_file_that_statsmodels_saved_is_named_as_such(search, tmp_path):
    best = search.fit().best("bic")
    best.save(tmp_path / "best")
    with pytest.raises(InputError, match=r"statsmodels\.api\.load"):
        load(tmp_path / "best")
    assert_equal(sm.load(tmp_path / "best").params, best.params)
