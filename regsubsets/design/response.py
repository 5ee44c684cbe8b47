"""The response as each loss needs it: numbers, a yes or a no, or counts."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np

from regsubsets._errors import InputError, counted, listing
from regsubsets._typing import FloatArray
from regsubsets.design.factors import Factor

ResponseKind = Literal["number", "binary", "count"]
Outcomes = tuple[Hashable, Hashable]


def read_response(kind: ResponseKind, factor: Factor, values: Any) -> tuple[FloatArray, Outcomes | None]:
    """Give the response as numbers, and for a binary one the values that count as 0 and 1."""
    label, levels = factor.expression.label, factor.levels
    if levels is None and factor.width > 1:
        cure = "For successes and failures, give each a row with the response 1 or 0, and its count in weights=."
        raise InputError(
            f"The response {label!r} has {factor.width} columns. "
            + (cure if kind == "binary" else "Search for one response at a time.")
        )
    if levels is not None and all(isinstance(level, bool) for level in levels):
        return np.array(levels, dtype=float)[values], (False, True) if kind == "binary" else None
    if kind == "binary":
        return _binary(factor, values)
    if levels is not None:
        cure = 'Convert it to numbers, or use loss="logistic".' if len(levels) == 2 else "Convert it to numbers."
        raise InputError(f"The response {label!r} is text or a category ({listing(levels, 4)}). {cure}")
    y = np.array(values[:, 0])
    return _counts(label, y) if kind == "count" else y, None


def _binary(factor: Factor, values: Any) -> tuple[FloatArray, Outcomes]:
    """Take the later of two labels as the event, as R does."""
    label, source, levels = factor.expression.label, factor.expression.source, factor.levels
    if levels is None:
        numbers, values = np.unique(values[:, 0], return_inverse=True)
        if np.any(numbers % 1) and numbers[0] >= 0 and numbers[-1] <= 1:
            raise InputError(
                f"The response {label!r} holds proportions, but a logistic model needs a yes or a no in each row. Give "
                "the successes and the failures a row each, with the response 1 or 0 and their count in weights=."
            )
        levels = tuple(int(number) if number % 1 == 0 else number for number in numbers.tolist())
    if len(levels) > 2:
        many = factor.levels is None and len(levels) > 5
        rule = f"> {levels[len(levels) // 2]!r}" if many else f"== {levels[-1]!r}"
        raise InputError(
            f"The response {label!r} has {len(levels):,} values ({listing(levels, 4)}), but a logistic model needs "
            f"two. Name the event on the left of ~, as in I({source} {rule}), or keep only the rows of two values."
        )
    return np.asarray(values == 1, dtype=float), (levels[0], levels[-1])


def _counts(label: str, y: FloatArray) -> FloatArray:
    if negative := int(np.sum(y < 0)):
        raise InputError(
            f"The response {label!r} is negative in {counted(negative, 'row')} ({listing(y[y < 0].tolist(), 3)}), so "
            "it is not a count. If those are codes for a missing value, set them to NaN."
        )
    if (broken := np.abs(y - np.round(y)) > 1e-9 * np.maximum(y, 1)).any():
        raise InputError(
            f"The response {label!r} is not a whole number in {counted(int(broken.sum()), 'row')} "
            f"({listing(y[broken].tolist(), 3)}), so it is not a count. For a rate, take the count as the response, "
            "and pass the logarithm of the exposure as offset=."
        )
    return np.round(y)
