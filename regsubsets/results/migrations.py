"""Bringing the content of an older file up to date, one version at a time, before it is decoded."""

import math
from typing import Any

import numpy as np

from regsubsets.results.encoding import decode, encode
from regsubsets.results.old_notes import read_old_note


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
    """Give the notes their parts, and fill in the new fields. The new number in ``_sample`` has a default."""
    notes = [encode(read_old_note(text)) for text in fields["notes"]]
    changed: dict[str, Any] = {"notes": notes, "_rewording": []}
    if class_name == "StepwiseResults":
        changed["_thresholds"] = encode(read_old_note(fields["_thresholds"]))
        changed |= _with_changes_in_rsquared(fields)
    if class_name == "ComparisonResults":
        changed |= {"_hidden": [], "_indicators": []}
    if class_name == "InfluenceResults":
        changed["groups"] = None
    if class_name == "AveragedResults":
        changed["_ambiguity"] = encode(read_old_note(fields["_ambiguity"]))
        changed["cov_type"] = "nonrobust"
        models = decode(fields["models"])
        changed["models"] = encode(models.assign(cumulative_weight=models["weight"].cumsum()))
    if class_name == "BootstrapResults":
        changed |= {"scores": None, "params": None, "stability": None, "_on_scores": [], "_on_stability": []}
    if class_name == "CrossValidationResults":
        changed |= {"scores": None, "predictions": None, "_on_scores": [], "_calibration": [], "_roc": None}
    if class_name in ("LADResults", "QuantileResults"):
        changed |= {"cov_type": "nonrobust", "n_groups": None}
    return fields | changed


def _with_changes_in_rsquared(fields: dict[str, Any]) -> dict[str, Any]:
    """Give the two tables of a stepwise run with the column that version 3 added, if its loss has an R²."""
    start_fit = decode(fields["_start_fit"])
    if "rsquared" not in start_fit:
        return {}
    steps = decode(fields["steps"])
    declined = decode(fields["declined"])
    along_path = np.array([start_fit["rsquared"], *steps["rsquared"]])
    return {
        "steps": encode(steps.assign(rsquared_change=np.diff(along_path))),
        "declined": encode(declined.assign(rsquared_change=declined["rsquared"] - along_path[-1])),
    }


def _from_version_3(class_name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Fill in the fields that version 4 added."""
    added: dict[str, Any] = {}
    if class_name == "SubsetResults":
        added["_other_choices"] = None
    if class_name in ("LADResults", "QuantileResults"):
        added["df_tests"] = None
    if class_name == "AveragedResults":
        added["_estimates"] = encode(decode(fields["_estimates"]).assign(df=math.inf))
    return fields | added


#: By version, the function that turns its encoded fields into those of the next.
_MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}


def migrate(content: Any, from_version: int, to_version: int) -> Any:
    """Convert the encoded results of one version of the format to a later one."""
    class_name, fields = content["object"]
    for version in range(from_version, to_version):
        fields = _MIGRATIONS[version](class_name, fields)
    return {"object": [class_name, fields]}
