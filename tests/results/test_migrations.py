"""What the steps between versions of the format add to an older file."""

import json
from pathlib import Path

import numpy as np
import pytest

from regsubsets import load
from regsubsets.results.encoding import decode
from regsubsets.results.migrations import migrate
from regsubsets.results.storage import VERSION

FOLDER = Path(__file__).parent


def averages_of_version_2(**fields):
    content = json.loads((FOLDER / "v2/averaged.json").read_text())["results"]
    content["object"][1].update(fields)
    return decode(migrate(content, 2, VERSION))


@pytest.mark.parametrize(
    ("text", "topic"),
    [
        ("Warning: the fit is poor.", "warning"),
        ("Models that were selected on the same rows mislead.", "selection"),
        ("Dropped 2 rows with missing values, in x1 (2).", "gaps"),
        ("The model {x1, x2} has the least Cp.", ""),
    ],
)
def test_a_note_in_plain_text_keeps_its_words_and_gets_its_topic(text, topic):
    results = averages_of_version_2(notes=[text])
    assert [(note, note.topic) for note in results.notes] == [(text, topic)]
    assert text in results.summary().as_text()


@pytest.mark.parametrize("reason", ["", "'g', 'h' overlap with other terms"])
def test_the_reason_for_no_averaged_coefficients_is_kept(reason):
    assert averages_of_version_2(_ambiguity=reason)._ambiguity == reason


def test_an_old_average_gets_cumulative_weights():
    models = load(FOLDER / "v2/averaged.json").models
    np.testing.assert_allclose(models["cumulative_weight"], np.cumsum(models["weight"]))


def test_an_old_stepwise_run_gets_the_changes_in_rsquared():
    results = load(FOLDER / "v1/stepwise.json")  # which starts from the intercept alone
    along_path = np.append(0, results.steps["rsquared"])
    np.testing.assert_allclose(results.steps["rsquared_change"], np.diff(along_path))
    np.testing.assert_allclose(results.declined["rsquared_change"], results.declined["rsquared"] - along_path[-1])
