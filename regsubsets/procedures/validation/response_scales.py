"""The transformations of a response: the usual ones, and reading and checking those that the user gives."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from regsubsets._errors import InputError, check_choice, counted
from regsubsets._typing import FloatArray

#: An inverse must give each value of the response back to within this share of it, or of the largest value.
_RELATIVE_TOLERANCE = 1e-6
_TOLERANCE_OF_LARGEST = 1e-9


class Transform(NamedTuple):
    """A function of the response, and its inverse."""

    forward: Callable[[FloatArray], FloatArray]
    inverse: Callable[[FloatArray], FloatArray]
    #: What a formula has before the response, as ``np.log(`` or ``I(1 / ``. None for the identity.
    opening: str | None


# A fitted value or the end of an interval can be negative, although no root or reciprocal of the response is. The
# inverses take such a value as 0, which goes back to the end of the response's range.
_USUAL = {
    "identity": Transform(forward=np.positive, inverse=np.positive, opening=None),
    "sqrt": Transform(forward=np.sqrt, inverse=lambda z: np.maximum(z, 0) ** 2, opening="np.sqrt("),
    "log": Transform(forward=np.log, inverse=np.exp, opening="np.log("),
    "reciprocal": Transform(
        forward=lambda y: np.where(y > 0, 1 / y, np.nan), inverse=lambda z: 1 / np.maximum(z, 0), opening="I(1 / "
    ),
}


def read_transforms(transforms: Any, y: FloatArray) -> dict[str, Transform]:
    """Read the argument ``transforms``. By default, give all the usual ones that are defined for the response."""
    if transforms is None:
        return _usual_for(y)
    if not isinstance(transforms, Mapping | list | tuple) or not transforms:
        raise InputError(
            'transforms must be a list such as ["identity", "log"], or a dict of name: (function, inverse).'
        )
    if isinstance(transforms, Mapping):
        return {str(name): _read_value(name, value) for name, value in transforms.items()}
    return {str(name): _usual_named(name) for name in transforms}


def _usual_for(y: FloatArray) -> dict[str, Transform]:
    defined = {name: transform for name, transform in _USUAL.items() if np.isfinite(transform.forward(y)).all()}
    if list(defined) == ["identity"]:
        raise InputError(
            "The response has negative values, so no usual transformation applies. Pass transforms={name: "
            "(function, inverse)}."
        )
    return defined


def _usual_named(name: Any) -> Transform:
    return _USUAL[check_choice("transforms", name, _USUAL)]


def _read_value(name: Any, value: Any) -> Transform:
    """Read one value of a dict of transformations: the name of a usual one, or a function and its inverse."""
    if isinstance(value, str):
        return _usual_named(value)
    is_pair_of_functions = isinstance(value, tuple | list) and len(value) == 2 and all(map(callable, value))
    if not is_pair_of_functions:
        raise InputError(
            f"The transformation {name!r} must be a pair (function, inverse), such as (np.log1p, np.expm1)."
        )
    forward, inverse = value
    return Transform(forward, inverse, opening=f"{_name_in_formulas(str(name), forward)}(")


def _name_in_formulas(name: str, function: Callable[[FloatArray], FloatArray]) -> str:
    """Give the name by which a chosen model's formula calls a function that the user gave under ``name``."""
    python_name = getattr(function, "__name__", "")
    if getattr(np, python_name, None) is function:
        return f"np.{python_name}"
    # A formula that called it "log" would be refitted with the usual logarithm, and without a word.
    return f"users_{name}" if name in _USUAL or hasattr(np, name) else name


def transformed(name: str, transform: Transform, y: FloatArray) -> FloatArray:
    """Transform the response, and check that every row has a value and that the inverse undoes it."""
    # The user's functions get copies, since they might change their arguments.
    values = np.array(transform.forward(y.copy()), dtype=float)
    if values.shape != y.shape:
        raise InputError(
            f"The transformation {name!r} must return one value for each row. Write it with NumPy functions."
        )

    n_undefined = int(np.sum(~np.isfinite(values)))
    if n_undefined:
        raise InputError(
            f"The transformation {name!r} is undefined in {counted(n_undefined, 'row')}. "
            "Leave it out, or shift the response."
        )

    restored = transform.inverse(values.copy())
    if not np.allclose(restored, y, rtol=_RELATIVE_TOLERANCE, atol=_TOLERANCE_OF_LARGEST * np.abs(y).max()):
        raise InputError(
            f"The inverse of {name!r} does not give the response back. Pass (function, inverse), in that order."
        )
    return values
