"""Bringing the content of an older file up to date, one version at a time, before it is decoded.

Each step reads the JSON of one version and writes that of the next. It uses no other code of the package, since that
code follows the latest version, and a step must never change.
"""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Any

#: How the notes that have a topic began, when they were plain text.
_TOPICS = {
    "warning": ("Warning: ",),
    "selection": ("This model was selected on the same rows", "Models that were selected on the same rows"),
}


def _plain_note(text: str) -> Any:
    """Write some text as a note of one part, in which no name takes a label and no symbol is set in type."""
    topic = next((topic for topic, starts in _TOPICS.items() if text.startswith(starts)), "")
    if text.startswith("Dropped ") and " with missing values, in " in text:
        topic = "gaps"
    return {"note": [topic, [[text, "words", False]]]}


def _number(item: Any) -> float:
    return float(item["float"] if isinstance(item, dict) else item)


def _column(frame: Any, name: str) -> list[float]:
    """Read a column of numbers."""
    _, columns = frame["frame"]
    _, items = dict(columns)[name]
    return [_number(item) for item in items]


def _with_column(frame: Any, name: str, values: Iterable[float]) -> Any:
    """Give a frame with a further column of numbers."""
    index, columns = frame["frame"]
    items = [value if math.isfinite(value) else {"float": str(value)} for value in values]
    return {"frame": [index, [*columns, [name, ["float64", items]]]]}


def _zeros_like(series: Any, name: str) -> Any:
    """Give a series of zeros with the index of another."""
    index, _, (_, items) = series["series"]
    return {"series": [index, name, ["float64", [0.0] * len(items)]]}


def _from_version_1(class_name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Fill in the fields that version 2 added."""
    added: dict[str, Any] = {"_details": []}
    if class_name in ("SubsetResults", "StepwiseResults"):
        added["_sample"] = []
    if class_name == "ComparisonResults":
        added |= {
            "kinds": [loss.upper() for loss in fields["losses"]],
            "cov_types": [""] * len(fields["losses"]),
            "below": "se",
            "stars": False,
            "exponentiate": False,
            "_limits": [],
        }
    return fields | added


def _from_version_2(class_name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Turn the text of the notes into notes, and fill in the new fields."""
    changed: dict[str, Any] = {"notes": [_plain_note(text) for text in fields["notes"]], "_rewording": []}
    if fields.get("_sample"):
        changed["_sample"] = [*fields["_sample"], 0]  # no loss had a parameter besides its coefficients and scale
    if class_name == "StepwiseResults":
        changed["_thresholds"] = _plain_note(fields["_thresholds"])
        changed |= _with_changes_in_rsquared(fields)
    if class_name == "ComparisonResults":
        changed |= {"_hidden": [], "_indicators": []}
    if class_name == "InfluenceResults":
        changed["groups"] = None
    if class_name == "AveragedResults":
        changed["_ambiguity"] = _plain_note(fields["_ambiguity"])
        changed["cov_type"] = "nonrobust"
        cumulative_weights = itertools.accumulate(_column(fields["models"], "weight"))
        changed["models"] = _with_column(fields["models"], "cumulative_weight", cumulative_weights)
    if class_name == "BootstrapResults":
        changed |= {"scores": None, "params": None, "stability": None, "_on_scores": [], "_on_stability": []}
    if class_name == "CrossValidationResults":
        changed |= {"scores": None, "predictions": None, "_on_scores": [], "_calibration": [], "_roc": None}
    if class_name in ("LADResults", "QuantileResults"):
        changed |= {"cov_type": "nonrobust", "n_groups": None}
    return fields | changed


def _with_changes_in_rsquared(fields: dict[str, Any]) -> dict[str, Any]:
    """Give the two tables of a stepwise run with the column that version 3 added, if its loss has an R²."""
    index, _, (_, items) = fields["_start_fit"]["series"]
    [(_, (_, names))] = index["index"]
    if "rsquared" not in names:
        return {}
    along_path = [_number(items[names.index("rsquared")]), *_column(fields["steps"], "rsquared")]
    of_steps = [after - before for before, after in itertools.pairwise(along_path)]
    of_declined = [after - along_path[-1] for after in _column(fields["declined"], "rsquared")]
    return {
        "steps": _with_column(fields["steps"], "rsquared_change", of_steps),
        "declined": _with_column(fields["declined"], "rsquared_change", of_declined),
    }


def _from_version_3(class_name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Fill in the fields that version 4 added."""
    added: dict[str, Any] = {}
    if class_name == "SubsetResults":
        added["_other_choices"] = None
    if class_name == "StepwiseResults":
        added["blocks"] = []
    if class_name in ("LADResults", "QuantileResults"):
        added["df_tests"] = None
    if class_name == "ComparisonResults":
        added["_constants"] = []
    if class_name == "AveragedResults":
        _, [(_, (_, first_column)), *_] = fields["_estimates"]["frame"]
        estimates = _with_column(fields["_estimates"], "df", [math.inf] * len(first_column))
        added["_estimates"] = _with_column(estimates, "importance", _importance_of_coefficients(fields))
        added |= {
            "importance_error": _zeros_like(fields["importance"], "importance_error"),
            "weight_left_out": 0.0 if fields["delta"] is None else {"float": "nan"},
            "optimal": True,
            "_n_sampled": 0,
            "_signs": None,
            "_prior": {"note": ["", []]},
        }
        fields = {name: value for name, value in fields.items() if name != "_defaulted"}
    return fields | added


def _importance_of_coefficients(fields: dict[str, Any]) -> list[float]:
    """Give each coefficient of an average the importance of its term, whose name is its own without the levels."""
    index_of_terms, _, (_, items) = fields["importance"]["series"]
    [(_, (_, terms))] = index_of_terms["index"]
    by_term = {"Intercept": 1.0} | dict(zip(terms, map(_number, items), strict=True))
    index, _ = fields["_estimates"]["frame"]
    [(_, (_, names))] = index["index"]
    return [by_term.get(name, by_term.get(re.sub(r"\[.*?\](?=:|$)", "", name), math.nan)) for name in names]


def _from_version_4(class_name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Give every fitted model the roles of its parameters, which only some had."""
    if class_name == "CategoricalResults":  # its levels head ``fittedvalues``, and its null model is in its R²
        return {name: value for name, value in fields.items() if name not in ("levels", "llnull")}
    if class_name not in ("ModelResults", "RandomInterceptsResults"):
        return fields
    index, _, _ = fields["params"]["series"]
    [(_, (_, names))] = index["index"]
    label = fields["_label"]
    added = {
        "_parameters": [[name, "coefficient", "", ""] for name in names],
        "_kind": label[:1].upper() + label[1:],
        "_ratios": "",
    }
    return added | fields


#: By version, the function that turns its encoded fields into those of the next.
_MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3, 4: _from_version_4}
_NEW_NAMES = {"CategoricalResults": "ModelResults"}


def migrate(content: Any, from_version: int, to_version: int) -> Any:
    """Convert the encoded results of one version of the format to a later one."""
    class_name, fields = content["object"]
    for version in range(from_version, to_version):
        fields = _MIGRATIONS[version](class_name, fields)
    return {"object": [_NEW_NAMES.get(class_name, class_name), fields]}
