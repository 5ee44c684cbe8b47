"""The standard errors of a quantile fit that a user asks for by name.

"robust" and "cluster" are sandwiches ``B⁻¹ A B⁻¹``. The bread B is ``X' diag(f) X``, for the density f of each row's
error at its quantile. The meat A is the variance of the score: ``q (1 - q) X'X`` for independent rows, and that of
Parente and Santos Silva (2016) for groups.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.fitted.covariance import with_covariance
from regsubsets.losses.quantile.density import has_many_ties, kernel_densities
from regsubsets.losses.quantile.rows import FittedRows, Linearised
from regsubsets.losses.quantile.tau import count_beyond
from regsubsets.sampling.covariance import Covariance, plain_covariance

_TYPE_BY_SPELLING = {"nonrobust": "nonrobust", "robust": "robust", "hc0": "robust", "cluster": "cluster"}
#: A sandwich needs so many rows beyond the quantile, and warns with fewer groups. See benchmarks/quantile_errors.py.
_FEWEST_BEYOND = 10
#: A row with more than this leverage in the bread is all that is known of the density in some direction.
_LONE_LEVERAGE = 0.99
#: Beyond this distance from the median, the kernel smooths so much of the centre into the tail that its errors fail.
_FARTHEST_FROM_MEDIAN = 0.35
_FAR_TAIL = warning("so far from the median, the kernel can make these standard errors too small.")
_USE_DEFAULT = "For errors that hold, leave cov_type out, and give any groups to SubsetSearch as groups=."
_TIED_RESPONSE = warning("many rows have the same response, so the standard errors may be too small.")
_LONE_ROW = warning(
    "some coefficient rests on a single row near the fit, as that of a rare level does, so its standard error may be "
    "far too small."
)


class Request(NamedTuple):
    """The kind of standard errors that the user asked for."""

    cov_type: str  #: "nonrobust", "robust" or "cluster"
    groups: IntArray | None = None  #: for "cluster", the number of each row's group, from 0

    @property
    def n_groups(self) -> int | None:
        """The number of groups, if the errors are clustered."""
        return None if self.groups is None else int(self.groups.max()) + 1


def read_request(design: Design, cov_type: Any, cov_kwds: Any) -> Request:
    """Check ``cov_type`` and ``cov_kwds``, and match any groups to the model's rows."""
    checked_type = _TYPE_BY_SPELLING.get(str(cov_type).lower())
    if checked_type is None:
        raise InputError(
            f"A LAD or quantile fit has no cov_type={cov_type!r}. Leave it out for the errors that suit the rows, or "
            'use "nonrobust", "robust" or "cluster".'
        )
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise InputError(f'cov_kwds must be a dict, such as {{"groups": data["firm"]}}, not {type(cov_kwds).__name__}.')
    keywords = cov_kwds or {}
    for key in keywords:
        if checked_type != "cluster" or key != "groups":
            raise InputError(
                f"With cov_type={cov_type!r}, a LAD or quantile fit does not take {key!r} in cov_kwds. The only key is "
                '"groups", for cov_type="cluster".'
            )
    if checked_type != "cluster":
        return Request(checked_type)
    return Request(checked_type, _group_codes(design, keywords.get("groups")))


def _group_codes(design: Design, groups: Any) -> IntArray:
    """Number the groups of the model's rows from 0. If none are given, they are those of the search."""
    codes: IntArray
    if groups is not None:
        codes = with_covariance(lambda cov_kwds, **_: cov_kwds["groups"], design, "cluster", {"groups": groups})
    elif design.response.groups is not None:
        codes = design.response.groups.codes
    else:
        raise InputError('cov_type="cluster" needs the groups. Pass cov_kwds={"groups": data["firm"]}.')
    if codes.ndim != 1:
        raise InputError('A LAD or quantile fit is clustered in one way, so cov_kwds["groups"] must be one column.')
    if codes.min() == codes.max():
        raise InputError("The rows in use all lie in one group. Clustered standard errors need many groups.")
    return codes


def named_sandwich(rows: FittedRows, request: Request) -> Covariance:
    """Estimate the "robust" or the "cluster" covariance of a fit that has some coefficients."""
    nobs, n_coefficients = rows.X.shape
    _require_rows_beyond(nobs, rows.q)
    fit = Linearised(rows, kernel_densities(rows))
    influences = fit.influences

    warnings = []
    df = math.inf
    if request.groups is not None:
        influences = _sums_by_group(influences, rows, request.groups)
        df = len(influences) - 1
        warnings += _warnings_on_groups(len(influences), n_coefficients, rows.q)
    if abs(rows.q - 0.5) > _FARTHEST_FROM_MEDIAN:
        warnings.append(_FAR_TAIL)
    if np.sum(fit.scores.roots**2, axis=1).max() > _LONE_LEVERAGE:
        warnings.append(_LONE_ROW)
    if has_many_ties(rows):
        warnings.append(_TIED_RESPONSE)
    if warnings:
        warnings[-1] = warnings[-1].with_advice(_USE_DEFAULT)
    covariance = plain_covariance(request.cov_type, fit.to_params, influences.T @ influences, df)
    return replace(covariance, n_clusters=request.n_groups, doubts=tuple(warnings))


def _require_rows_beyond(nobs: int, q: float) -> None:
    """Refuse a quantile so far out that the density there cannot be estimated."""
    if count_beyond(nobs, q) < _FEWEST_BEYOND:
        needed = math.ceil(round(_FEWEST_BEYOND / min(q, 1 - q), 6))
        advice = "Use more rows" if q == 0.5 else "Use more rows, or a q nearer to 0.5"
        raise InputError(
            f"Robust and clustered standard errors need {_FEWEST_BEYOND} rows on each side of the quantile, which at "
            f"q={q:g} takes {needed:,} rows, but this fit has {nobs:,}. {advice}."
        )


def _sums_by_group(influences: FloatArray, rows: FittedRows, groups: IntArray) -> FloatArray:
    """Sum over each group's rows their influences times the standardised slope of the check function.

    A row on the fit has no one slope. It counts with the thinner tail, so that both tails are treated alike.
    """
    q = rows.q
    is_below = rows.residuals <= 0 if q <= 0.5 else rows.residuals < 0
    slopes = np.where(is_below, q - 1, q) / rows.deviation_of_slopes
    return np.column_stack([np.bincount(groups, slopes * column) for column in influences.T])


def _warnings_on_groups(n_groups: int, n_coefficients: int, q: float) -> list[Note]:
    """Warn where the groups are too few for clustered errors to hold their level."""
    if n_groups <= n_coefficients:
        template = (
            "{count:,} groups are too few for {coefficients:,} coefficients. Some clustered standard errors are far "
            "too small, as are those of any terms that stand for the groups themselves."
        )
        return [warning(template, count=n_groups, coefficients=n_coefficients)]
    if count_beyond(n_groups, q) < _FEWEST_BEYOND:
        template = "{count:,} groups are few for this quantile, so the clustered standard errors may be too small."
        return [warning(template, count=n_groups)]
    return []
