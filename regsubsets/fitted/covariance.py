"""Checking statsmodels' ``cov_type`` and ``cov_kwds``, and matching their groups and times to the model's rows."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer, check_number, counted
from regsubsets._notes import Note, listing, named, warning
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.sampling.covariance import Covariance, plain_covariance
from regsubsets.sampling.groups import Groups
from regsubsets.sampling.scores import Scores


class _Keywords(NamedTuple):
    """The keys of ``cov_kwds`` that one type of covariance reads. Every type also takes ``use_t``."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_KERNEL_KEYWORDS = ("kernel", "weights_func", "use_correction")
_CLUSTER_KEYWORDS = _Keywords(required=("groups",), optional=("use_correction", "df_correction"))
#: statsmodels ignores a misspelt keyword, and would give other standard errors than were meant. So we check them.
_KEYWORDS_BY_TYPE = {
    "nonrobust": _Keywords(),
    "HC0": _Keywords(),
    "HC1": _Keywords(),
    "HC2": _Keywords(),
    "HC3": _Keywords(),
    "HAC": _Keywords(required=("maxlags",), optional=_KERNEL_KEYWORDS),
    "cluster": _CLUSTER_KEYWORDS,
    "hac-panel": _Keywords(required=("maxlags",), optional=("groups", "time", "df_correction", *_KERNEL_KEYWORDS)),
    "hac-groupsum": _Keywords(required=("maxlags", "time"), optional=("df_correction", *_KERNEL_KEYWORDS)),
    "fixed scale": _Keywords(optional=("scale",)),
    "cluster-crv3": _CLUSTER_KEYWORDS,
    "cluster-jk": _CLUSTER_KEYWORDS,
}
#: The types that take the rows as independent, in lower case. "robust" is that of quantile and Cox fits.
_FOR_INDEPENDENT_ROWS = ("nonrobust", "robust", "hc0", "hc1", "hc2", "hc3", "fixed scale", "fixed_scale")
#: Each name that statsmodels has for a type, in lower case.
_TYPE_BY_SPELLING = {
    **{cov_type.lower(): cov_type for cov_type in _KEYWORDS_BY_TYPE},
    "fixed_scale": "fixed scale",
    "nw-panel": "hac-panel",
    "nw-groupsum": "hac-groupsum",
}


class StandardErrors(NamedTuple):
    """The kind of standard errors that the user asked for."""

    cov_type: Any = None  #: None for those that suit the rows
    cov_kwds: Any = None

    @classmethod
    def read(cls, design: Design, cov_type: Any, cov_kwds: Any) -> "StandardErrors":
        """Take the two arguments. Keywords alone belong to the classical type, if that suits the rows."""
        if cov_type is not None or cov_kwds is None:
            return cls(cov_type, cov_kwds)
        if design.sampling.has_design_effect:
            raise InputError("The default standard errors take no cov_kwds. Leave those out, or name their cov_type.")
        return cls("nonrobust", cov_kwds)

    @property
    def are_default(self) -> bool:
        """Whether the user has left the kind to us."""
        return self.cov_type is None

    @property
    def are_classical(self) -> bool:
        """Whether the user has asked for the classical ones, with no keyword to check."""
        return str(self.cov_type).lower() == "nonrobust" and self.cov_kwds is None


CLASSICAL = StandardErrors("nonrobust")


def from_scores(scores: Scores, design: Design, errors: StandardErrors) -> Covariance:
    """Give one of the named covariances that follow from the scores of any fit."""
    if str(errors.cov_type).lower() not in ("nonrobust", "hc0", "cluster"):
        raise InputError(
            f"This kind of model has no cov_type={errors.cov_type!r}. Leave it out, for the errors that suit the "
            'rows, or use "nonrobust", "HC0" or "cluster".'
        )
    return with_covariance(functools.partial(_from_scores, scores, design.sampling.counts), design, *errors)


def _from_scores(scores: Scores, counts: FloatArray, cov_type: str, cov_kwds: dict[str, Any], use_t: Any) -> Covariance:
    """As in R's sandwich package, the sum over G clusters is multiplied by G / (G - 1)."""
    if cov_type == "nonrobust":
        return plain_covariance(cov_type, scores.to_params)
    if cov_type == "HC0":
        return plain_covariance(cov_type, scores.to_params, (scores.rows.T / counts) @ scores.rows)
    if cov_kwds["groups"].ndim != 1:
        raise InputError('This model is clustered in one way, so cov_kwds["groups"] must be one column.')
    sums = pd.DataFrame(scores.rows).groupby(cov_kwds["groups"]).sum().to_numpy()
    n_clusters = len(sums)
    correction = n_clusters / (n_clusters - 1) if cov_kwds.get("use_correction", True) else 1.0
    df = n_clusters - 1 if use_t else math.inf
    return replace(plain_covariance(cov_type, scores.to_params, correction * sums.T @ sums, df), n_clusters=n_clusters)


def with_covariance(results: Callable[..., Any], design: Design, cov_type: Any, cov_kwds: Any) -> Any:
    """Make statsmodels results with the kind of standard errors that the user asked for.

    ``results`` makes them from the keywords ``cov_type``, ``cov_kwds`` and ``use_t``.
    """
    spelling = str(cov_type).lower()
    checked_type = check_choice("cov_type", _TYPE_BY_SPELLING.get(spelling, cov_type), _KEYWORDS_BY_TYPE)
    keywords = _checked_keywords(checked_type, _with_groups_of_search(design, checked_type, cov_kwds))
    if keywords.get("groups") is not None:
        keywords["groups"] = _group_codes(design, keywords["groups"])
    if keywords.get("time") is not None:
        keywords["time"] = _period_codes(design, keywords["time"])
    # Clustered errors get t tests on the groups less one, which statsmodels counts.
    use_t = keywords.pop("use_t", True if is_clustered(checked_type) else None)

    try:
        return results(cov_type=checked_type, cov_kwds=keywords, use_t=use_t)
    except InputError:  # it is a ValueError too, but already has its own advice
        raise
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"statsmodels cannot compute cov_type={cov_type!r} ({type(error).__name__}: {error}). Check cov_kwds "
            "against its get_robustcov_results(), and that its version has this type."
        ) from error


def warning_of_unsuited_errors(design: Design, cov_type: Any) -> list[Note]:
    """Warn of standard errors that the user asked for, though they ignore the search's groups or sampling weights."""
    spelling = str(cov_type).lower()
    clusters = design.sampling.clusters
    if clusters is not None and spelling in _FOR_INDEPENDENT_ROWS:
        template = "these standard errors assume independent rows, but these come in groups ({name})."
        note = warning(template, name=named(clusters.name))
    elif design.sampling.weight_type == "sampling" and spelling == "nonrobust":
        note = warning("these standard errors take the sampling weights for precisions.")
    else:
        return []
    return [note.with_advice("Leave cov_type out.")]


def count_clusters_in(design: Design, cov_type: Any, cov_kwds: Any) -> int | None:
    """Count the clusters that some checked arguments give a design's rows. None unless they cluster in one way."""
    if not is_clustered(cov_type):
        return None
    keywords = _with_groups_of_search(design, "cluster", cov_kwds)
    return count_clusters(_group_codes(design, keywords["groups"]))


def is_clustered(cov_type: Any) -> bool:
    """Tell whether a type of covariance is "cluster", one of its variants, or the default with groups."""
    return str(cov_type).lower().startswith(("cluster", "cr2"))


def count_clusters(groups: Any) -> int | None:
    """Count the distinct groups of the rows. Two-way clusters have no one number."""
    labels = np.squeeze(groups)
    return len(pd.unique(labels)) if labels.ndim == 1 else None


def _with_groups_of_search(design: Design, cov_type: str, cov_kwds: Any) -> Any:
    """Let a clustered covariance take the search's own groups, unless ``cov_kwds`` has others."""
    groups = design.response.groups
    keywords = {} if cov_kwds is None else cov_kwds
    needs_groups = "groups" in _KEYWORDS_BY_TYPE[cov_type].required
    if groups is None or not needs_groups or not isinstance(keywords, Mapping):
        return cov_kwds
    return {"groups": groups, **keywords}


def _checked_keywords(cov_type: str, cov_kwds: Any) -> dict[str, Any]:
    """Give a copy of ``cov_kwds``, which must have each key that the type needs, and none that it would ignore."""
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise InputError(f'cov_kwds must be a dict, such as {{"groups": data["firm"]}}, not {type(cov_kwds).__name__}.')
    keywords = dict(cov_kwds or {})

    expected = _KEYWORDS_BY_TYPE[cov_type]
    allowed = (*expected.required, *expected.optional, "use_t")
    for key in keywords:
        if key not in allowed:
            raise InputError(
                f"cov_type={cov_type!r} does not take {key!r} in cov_kwds, but only {listing(allowed)}. "
                "Correct the key, or choose another cov_type."
            )
    for key in expected.required:
        if key not in keywords:
            other_way = ", or give the search groups=" if key == "groups" else ""
            raise InputError(f"cov_type={cov_type!r} needs {key!r}. Pass cov_kwds={{{key!r}: ...}}{other_way}.")

    if keywords.get("maxlags") is not None:
        check_integer("maxlags", keywords["maxlags"], 0)
    if "scale" in keywords:
        check_number("scale", keywords["scale"])
    return keywords


def _group_codes(design: Design, groups: Any) -> IntArray:
    """Number the groups of the model's rows from 0. That is a vector, or two columns for two-way clustering."""
    if isinstance(groups, Groups):
        if len(groups.labels) < 2:
            raise InputError("These rows all lie in one group, and clustered errors need at least two.")
        return groups.codes.copy()
    columns = []
    for grouping in _separate_groupings(groups):
        codes, distinct = pd.factorize(_in_model_rows(design, "groups", grouping))
        if len(distinct) < 2:
            raise InputError("The rows in use all lie in one of the groups of cov_kwds. Give at least two groups.")
        columns.append(codes)
    return np.column_stack(columns).squeeze()


def _separate_groupings(groups: Any) -> list[Any]:
    """List the ways of grouping the rows. Several may come as a frame, as a matrix, or as a list of vectors."""
    if isinstance(groups, pd.DataFrame):
        return [column for _, column in groups.items()]
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return list(groups.T)
    is_list_of_vectors = isinstance(groups, list | tuple) and len(groups) > 0 and np.ndim(groups[0]) == 1
    return list(groups) if is_list_of_vectors else [groups]


def _period_codes(design: Design, time: Any) -> IntArray:
    """Number the periods of the model's rows from 0, as statsmodels needs.

    Whole numbers keep their distances, so that a year with no rows still counts as a lag. Other times are ranked.
    """
    times = _in_model_rows(design, "time", time)
    if times.dtype.kind in "iu":
        return (times - times.min()).to_numpy(dtype=int)
    ranks, _ = pd.factorize(times, sort=True)
    return ranks


def _in_model_rows(design: Design, key: str, values: Any) -> pd.Series:
    """Take from ``cov_kwds[key]`` a value for each row of the model, which may have fewer rows than the data."""
    if np.ndim(values) != 1:
        example = values if isinstance(values, str) else "firm"
        raise InputError(f"cov_kwds[{key!r}] must hold a value for each row, as data[{example!r}] does.")

    series = pd.Series(values)
    is_in_order_of_rows = series.index.equals(design.source_index) or series.index.equals(design.index)
    if isinstance(values, pd.Series) and not is_in_order_of_rows:
        series = _match_by_label(design, key, series)
    else:
        series = _match_by_position(design, key, series)

    n_missing = int(series.isna().sum())
    if n_missing > 0:
        raise InputError(
            f"cov_kwds[{key!r}] is missing in {counted(n_missing, 'row')} of the model. Fill it in, or drop those "
            "rows before the search."
        )
    return series


def _match_by_label(design: Design, key: str, series: pd.Series) -> pd.Series:
    """Look up the label of each of the model's rows, which must name one row of the data and one of the series."""
    labels_are_unique = series.index.is_unique and design.source_index.is_unique
    if not labels_are_unique or not design.index.isin(series.index).all():
        raise InputError(
            f"The index of cov_kwds[{key!r}] does not match the data's. Take it from the same frame, or pass "
            "its .to_numpy() to match by position."
        )
    return series.loc[design.index]


def _match_by_position(design: Design, key: str, series: pd.Series) -> pd.Series:
    """Accept a value for each row of the data, or for just those rows that the model has."""
    n_data_rows = len(design.source_index)
    if len(series) == n_data_rows:
        return series.iloc[design.rows]
    if len(series) == design.nobs:
        return series
    raise InputError(
        f"cov_kwds[{key!r}] has {counted(len(series), 'value')}. Give one for each of the data's "
        f"{counted(n_data_rows, 'row')}."
    )
