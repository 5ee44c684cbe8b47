"""R's ``leaps::leaps``, the older of its two searches."""

import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from regsubsets._errors import InputError, check_choice
from regsubsets._typing import FloatArray, IntArray
from regsubsets.leaps.names import INTERCEPT
from regsubsets.leaps.search import regsubsets

_METHODS = {"Cp": "cp", "adjr2": "adjr2", "r2": "rsq"}
_LABELS = string.digits[1:] + string.ascii_uppercase[:22]


@dataclass(frozen=True, eq=False)
class LeapsList:
    """What :func:`leaps` returns, with a row or an element for each model.

    Attributes
    ----------
    which : DataFrame
        True where a model holds a column.
    label : list of str
        The names of the intercept and of the columns.
    size : ndarray
        The number of coefficients, the intercept included.
    Cp, adjr2, r2 : ndarray or None
        The one that ``method`` asked for.
    """

    which: pd.DataFrame
    label: list[str]
    size: IntArray
    Cp: FloatArray | None = None
    adjr2: FloatArray | None = None
    r2: FloatArray | None = None


def leaps(
    x: Any,
    y: Any,
    wt: Any = None,
    int: bool = True,
    method: str = "Cp",
    nbest: int = 10,
    names: Sequence[str] | None = None,
) -> LeapsList:
    """Find the best subsets of every size, as ``leaps::leaps`` does.

    Parameters
    ----------
    x, y : array_like
        The matrix of candidates and the response.
    wt : array_like, optional
        The weights.
    int : bool
        Whether to add an intercept.
    method : {"Cp", "adjr2", "r2"}
        The measure to report. The models do not depend on it.
    nbest : int
        How many models to list for each size.
    names : list of str, optional
        The names of the columns. By default they are 1 to 9 and then A to V, as in R, or else numbers.

    Returns
    -------
    LeapsList
        The models, with their sizes and the measure.

    Examples
    --------
    >>> from regsubsets import datasets
    >>> from regsubsets.leaps import leaps
    >>> x = datasets.load("hald")
    >>> y = x.pop("y")
    >>> leaps(x, y, nbest=1).Cp.round(2).tolist()
    [138.73, 2.68, 3.02, 5.0]
    """
    component = _METHODS[check_choice("method", method, _METHODS)]
    summary = regsubsets(x=x, y=y, nbest=nbest, nvmax=None, intercept=int, weights=wt).summary()
    which = summary.which.drop(columns=[INTERCEPT] * int)
    count = which.shape[1]
    if names is None:
        names = list(_LABELS[:count]) if count <= len(_LABELS) else [str(j + 1) for j in range(count)]
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"names must be a list of {count} names, one for each column.")
    sizes, measure = summary.which.sum(axis=1).to_numpy(), {method: getattr(summary, component)}
    return LeapsList(which.set_axis(list(names), axis=1), [INTERCEPT] * int + list(names), sizes, **measure)
