"""From the arguments of ``plot_effects`` to its figure."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from regsubsets._errors import InputError, check_number
from regsubsets.design.data.frames import label_of
from regsubsets.design.matrix.coding import Coder
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.record import FittedModel
from regsubsets.procedures.effects.panels import Plan, plan_panels
from regsubsets.procedures.effects.predictions import Row, basis_of, predict
from regsubsets.procedures.effects.settings import Setting, read_at, settings_of
from regsubsets.report.figures import effect_plots
from regsubsets.report.figures.effect_plots import MOST_CURVES, Curve, Effects, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Unless the user names the terms, a figure has no more panels than fit on a page.
_MOST_PANELS = 18


class _View(NamedTuple):
    """What one panel shows. If a model has several outcomes, they take the curves, and a moderator has one value."""

    plan: Plan
    outcomes: Sequence[str] = ()
    moderator_value: Any = None


def plot_effects(
    model: Any,
    terms: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Axes | Sequence[Axes] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """Draw a model's prediction against each of its variables, with the others held at typical values.

    Parameters
    ----------
    model : fitted model or AveragedResults
        What ``best()`` or ``average()`` returned, under any loss.
    terms : str or list of str, optional
        The variables to draw, or terms that have them. ``"age:sex"`` draws age, with a curve for each sex. By default
        every variable has a panel, or one for each variable with which it forms a product.
    at : dict, optional
        Values at which to hold variables, in place of the median or the commonest level. For the second variable of a
        product, a list gives a curve for each of its values.
    alpha : float
        The intervals have the level ``1 - alpha``.
    ax : Axes or list of Axes, optional
        Where to draw, with one for each panel. By default, a new figure, whose caption gives the values held.
    labels : dict, optional
        What to show in place of the names of variables or levels.

    Returns
    -------
    Figure
        The figure that holds the panels.

    Notes
    -----
    The predictions are on the scale of the response. Those of a Cox model are hazard ratios against the row in which
    every variable is at its held value, within the same stratum. The intervals are pointwise, and have the model's own
    covariance and degrees of freedom. An ordinal or a multinomial model has a curve for the probability of each level,
    and so a panel for each value of the second variable of a product.

    Examples
    --------
    >>> from regsubsets import SubsetSearch, datasets, plot_effects
    >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
    >>> figure = plot_effects(search.fit().best("bic"))
    >>> [ax.get_xlabel() for ax in figure.axes]
    ['x1', 'x2']
    >>> figure = plot_effects(search.average(), "x2", at={"x1": 10})
    """
    alpha = check_number("alpha", alpha, 1)
    record = _record_of(model)
    basis = basis_of(record)
    specification = record.specification
    _check_follows_variables(specification.coder)
    all_plans = plan_panels(specification.coder, terms, basis.scale.strata.variables)
    given = read_at(at, basis)
    settings = settings_of(basis, specification, given)
    if specification.outcomes:
        all_views = [view for plan in all_plans for view in _views_of_outcomes(plan, settings, specification.outcomes)]
    else:
        all_views = [_View(plan) for plan in all_plans]
    views = all_views[:_MOST_PANELS] if terms is None and ax is None else all_views
    plans = [view.plan for view in views]
    _check_lists_have_curves(given, plans)

    typical_row = {key: setting.held for key, setting in settings.items()}
    panels = [_panel(record, view, settings, typical_row, alpha) for view in views]
    effects = Effects(
        panels=panels,
        n_left_out=len(all_views) - len(views),
        label=basis.scale.label,
        is_ratio=basis.scale.is_ratio,
        held=_held_values(basis, plans, typical_row),
        level=1 - alpha,
    )
    return effect_plots.draw(effects, ax, labels)


def _record_of(model: Any) -> FittedModel:
    if not hasattr(model, "record"):
        cure = "Call .best() on it first."
        if not hasattr(model, "best"):
            cure = "To draw a model of your own, give its terms to a search as force_in, and call .fit().best()."
        raise InputError(f"plot_effects() takes what best() or average() returns, not a {type(model).__name__}. {cure}")
    record: FittedModel = model.record
    return record


def _check_follows_variables(coder: Coder) -> None:
    """Refuse a factor such as a lag, which has no value in a row that is made up."""
    for factor in coder.factors:
        if not factor.follows_variables:
            raise InputError(
                f"{factor.expression.label!r} depends on more than the variables in its own row, so no prediction can "
                "be drawn against those. Make it a column of the data, and search again. To centre or to scale a "
                "variable, center() and standardize() will do."
            )


def _check_lists_have_curves(given: Mapping[Hashable, list[Any]], plans: list[Plan]) -> None:
    moderators = {plan.moderator for plan in plans}
    for key, values in given.items():
        if len(values) > 1 and key not in moderators:
            others = [label_of(plan.variable) for plan in plans if plan.variable != key] or ["x"]
            product = f"{others[0]}:{label_of(key)}"
            raise InputError(
                f"at has several values for {label_of(key)!r}, but no panel has a curve for each. Give one value, or "
                f"ask for such a panel, as with terms={product!r}."
            )


def _views_of_outcomes(plan: Plan, settings: Mapping[Hashable, Setting], outcomes: Sequence[str]) -> list[_View]:
    """Give a panel to each value of any moderator, or several if there are more outcomes than one can tell apart."""
    n_parts = math.ceil(len(outcomes) / MOST_CURVES)
    per_part = math.ceil(len(outcomes) / n_parts)
    parts = [outcomes[first : first + per_part] for first in range(0, len(outcomes), per_part)]
    values = [None] if plan.moderator is None else settings[plan.moderator].by_curve
    return [_View(plan, part, value) for value in values for part in parts]


def _panel(record: FittedModel, view: _View, settings: Mapping[Hashable, Setting], typical: Row, alpha: float) -> Panel:
    """Predict along one variable: each of some outcomes, or else at each value of its moderator if it has one."""
    plan = view.plan
    points = settings[plan.variable].along_axis
    moderator = None if plan.moderator is None else settings[plan.moderator]
    has_own_references = basis_of(record).scale.strata.depend_on(plan.moderator)

    def predictions_at(value: Any) -> Any:
        start = typical if moderator is None else {**typical, plan.moderator: value}
        rows: list[Row] = [{**start, plan.variable: point} for point in points]
        return predict(record, rows, start if has_own_references else typical, alpha)

    name_of_moderator = None if moderator is None else label_of(plan.moderator)
    if view.outcomes:
        of_all_outcomes = predictions_at(view.moderator_value)
        curves = [Curve(outcome, of_all_outcomes.xs(outcome, level="outcome")) for outcome in view.outcomes]
    else:
        curves = [
            Curve(value, predictions_at(value)) for value in ([None] if moderator is None else moderator.by_curve)
        ]
    summary = basis_of(record).variables[plan.variable]
    return Panel(
        variable=label_of(plan.variable),
        points=points,
        rug=None if summary.is_discrete else summary.values,
        curves=curves,
        moderator=record.response if view.outcomes else name_of_moderator,
        has_more_levels=moderator is not None and moderator.has_more_levels,
        has_own_references=has_own_references,
        condition=(name_of_moderator, view.moderator_value) if view.outcomes and name_of_moderator else None,
    )


def _held_values(basis: EffectBasis, plans: list[Plan], typical_row: Row) -> list[tuple[str, Any]]:
    """Name the values that matter to some panel. All do to a ratio, whose reference they are."""
    held = []
    for key, value in typical_row.items():
        varies_in_every_panel = all(key in plan for plan in plans)
        if basis.scale.is_ratio or not varies_in_every_panel:
            held.append((label_of(key), value))
    if basis.fixed_offset is not None:
        held.append(("offset", basis.fixed_offset))
    return held
