"""The values that each variable takes in an effect plot: along an axis, from curve to curve, or held fixed."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, suggest
from regsubsets.design.data.frames import label_of
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.new_rows import evaluate_rows
from regsubsets.design.variable_summaries import VariableSummary
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.specification import Specification
from regsubsets.report.figures.effect_plots import MOST_CURVES

#: The evenly spaced points of a curve. It also has one at each percentile, where a skewed variable needs them.
_N_POINTS = 150
#: A continuous variable in a product gets a curve at each of these percentiles.
_PERCENTILES_OF_CURVES = (10, 50, 90)


class Setting(NamedTuple):
    """The values of one variable in each of its roles."""

    along_axis: list[Any]
    by_curve: list[Any]
    held: Any
    has_more_levels: bool  #: whether only its commonest levels get a curve


def settings_of(
    basis: EffectBasis, specification: Specification, given: Mapping[Hashable, Any]
) -> dict[Hashable, Setting]:
    """Choose the values of every variable. The user's own, from ``read_at``, take the place of the typical ones.

    One given value is held. Several get a curve each, and elsewhere the typical one is held. No axis changes.
    """
    factors = (*specification.coder.factors, *specification.offset_source.factors)
    settings = {}
    for key, summary in basis.variables.items():
        setting = _of_levels(summary) if summary.is_discrete else _of_measurements(key, summary, factors)
        if key in given:
            values = given[key]
            held = values[0] if len(values) == 1 else setting.held
            setting = Setting(setting.along_axis, values, held, has_more_levels=False)
        settings[key] = setting
    return settings


def read_at(at: Any, basis: EffectBasis) -> dict[Hashable, list[Any]]:
    """Check the argument ``at``, and give a list of values under the key of each variable that it names."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise InputError(f'at must be a dict of values, such as {{"age": 60}}, not {type(at).__name__}.')
    key_by_label = {label_of(key): key for key in basis.variables}
    given = {}
    for name, value in at.items():
        label = label_of(name)
        if label not in key_by_label:
            raise InputError(f"at names {name!r}, which is no variable of this model. {suggest(label, key_by_label)}")
        values = list(value) if pd.api.types.is_list_like(value) else [value]
        if not 1 <= len(values) <= MOST_CURVES or pd.Series(values, dtype=object).hasnans:
            raise InputError(f"at[{name!r}] must be a value, or a list of 1 to {MOST_CURVES}, with none missing.")
        given[key_by_label[label]] = values
    return given


def _of_levels(summary: VariableSummary) -> Setting:
    levels = summary.values
    commonest_first = np.argsort(np.negative(summary.counts or []), kind="stable")
    by_curve = [levels[place] for place in sorted(commonest_first[:MOST_CURVES])]
    return Setting(levels, by_curve, summary.typical, has_more_levels=len(levels) > MOST_CURVES)


def _of_measurements(key: Hashable, summary: VariableSummary, factors: Sequence[Factor]) -> Setting:
    """Cover the observed range. Keep to observed values where the formula takes no others, as a mapping does."""
    observed = list(dict.fromkeys(summary.values))
    by_curve = list(dict.fromkeys(map(summary.percentile, _PERCENTILES_OF_CURVES)))
    if len(by_curve) == 1:  # most rows have one value
        by_curve = list(dict.fromkeys([observed[0], *by_curve, observed[-1]]))
    if isinstance(summary.typical, float):
        evenly_spaced = np.linspace(observed[0], observed[-1], _N_POINTS)
        points = np.unique([*evenly_spaced, *observed, summary.typical]).tolist()
        if _can_compute(factors, key, points):
            return Setting(points, by_curve, summary.typical, has_more_levels=False)
    return Setting(observed, by_curve, summary.percentile(50), has_more_levels=False)


def _can_compute(factors: Sequence[Factor], key: Hashable, points: list[float]) -> bool:
    """Tell whether each expression that reads just this variable has a value at all the points."""
    expressions = [factor for factor in factors if factor.expression.variables == (key,) and factor.expression.code]
    if not expressions:
        return True
    try:
        return bool(evaluate_rows(expressions, pd.DataFrame({key: points}), positions=None).complete.all())
    except InputError:
        return False
