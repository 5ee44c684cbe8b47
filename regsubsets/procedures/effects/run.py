"""From the arguments of ``plot_effects`` to its figure."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from regsubsets._errors import InputError, check_number
from regsubsets.design.data.frames import label_of
from regsubsets.design.matrix.coding import Coder
from regsubsets.fitted.effect_basis import EffectBasis
from regsubsets.fitted.record import FittedModel
from regsubsets.procedures.effects.panels import Plan, plan_panels
from regsubsets.procedures.effects.predictions import Row, basis_of, predict
from regsubsets.procedures.effects.settings import Setting, read_at, settings_of
from regsubsets.report.figures import effect_plots
from regsubsets.report.figures.effect_plots import Curve, Effects, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Unless the user names the terms, a figure has no more panels than fit on a page.
_MOST_PANELS = 18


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
    covariance and degrees of freedom.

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
    if specification.outcomes:  # they take the curves, and any moderator is held
        all_plans = list(dict.fromkeys(Plan(plan.variable) for plan in all_plans))
    plans = all_plans[:_MOST_PANELS] if terms is None and ax is None else all_plans
    given = read_at(at, basis)
    _check_lists_have_curves(given, plans)
    settings = settings_of(basis, specification, given)

    typical_row = {key: setting.held for key, setting in settings.items()}
    panels = [_panel(record, plan, settings, typical_row, alpha) for plan in plans]
    effects = Effects(
        panels=panels,
        n_left_out=len(all_plans) - len(plans),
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


def _panel(record: FittedModel, plan: Plan, settings: Mapping[Hashable, Setting], typical: Row, alpha: float) -> Panel:
    """Predict along one variable, at each value of its moderator if it has one."""
    points = settings[plan.variable].along_axis
    moderator = None if plan.moderator is None else settings[plan.moderator]
    curve_values = [None] if moderator is None else moderator.by_curve

    curves = []
    has_own_references = basis_of(record).scale.strata.depend_on(plan.moderator)
    for value in curve_values:
        start = typical if moderator is None else {**typical, plan.moderator: value}
        rows: list[Row] = [{**start, plan.variable: point} for point in points]
        curves.append(Curve(value, predict(record, rows, start if has_own_references else typical, alpha)))
    legend = None if moderator is None else label_of(plan.moderator)
    outcomes = record.specification.outcomes
    if outcomes:
        legend = record.response
        (of_all_outcomes,) = curves
        curves = [Curve(outcome, of_all_outcomes.predictions.xs(outcome, level="outcome")) for outcome in outcomes]
    summary = basis_of(record).variables[plan.variable]
    return Panel(
        variable=label_of(plan.variable),
        points=points,
        rug=None if summary.is_discrete else summary.values,
        curves=curves,
        moderator=legend,
        has_more_levels=moderator is not None and moderator.has_more_levels,
        has_own_references=has_own_references,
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
