"""The arguments of ``stepwise``, and the checks that turn them into a plan and a starting model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from regsubsets._errors import InputError, check_choice, check_integer, check_number
from regsubsets._notes import listing
from regsubsets._typing import Model
from regsubsets.engine.criteria import Key
from regsubsets.engine.searches.moves import widest
from regsubsets.losses import check_criterion
from regsubsets.losses.base import Loss
from regsubsets.procedures.checks import check_backward, effective_penalty_of, penalty_of
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.stepwise.rules import RULES, Plan, Threshold

DEFAULT_ALPHA = 0.05
_RULES_OF_DIRECTION = {"forward": ("add",), "backward": ("drop",), "both": ("add", "drop")}


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``stepwise``."""

    direction: str
    alpha_enter: float
    alpha_remove: float | None
    f_enter: float | None
    f_remove: float | None
    criterion: Key | None
    rules: Sequence[str] | None
    tolerance: float
    max_steps: int | None
    start: Any
    sigma2: float | None

    @property
    def starts_from_full_model(self) -> bool:
        """Whether the run goes backward, with no start of the user's."""
        return self.start is None and self.direction == "backward"


def plan_of(loss: Loss, request: Request) -> Plan:
    """Check the options that decide the moves."""
    rules = _rules_of(request)
    enter, remove = _thresholds_of(request, rules)
    penalty = None
    effective_penalty = None
    if request.criterion is not None:
        key = check_criterion("criterion", request.criterion, loss.design.loss, guiding=True)
        penalty = penalty_of(loss, key)
        effective_penalty = effective_penalty_of(loss, key)
    max_steps = math.inf if request.max_steps is None else check_integer("max_steps", request.max_steps, 0)
    tolerance = check_number("tolerance", request.tolerance, 1, zero=True)
    return Plan(rules, enter, remove, penalty, effective_penalty, tolerance, max_steps)


def start_of(loss: Loss, request: Request) -> Model:
    """Give the first model: the full one, or the terms that the user named with their parents and the forced terms."""
    if request.starts_from_full_model:
        check_backward(loss)
        return widest(loss)

    design = loss.design
    names = design.find("start", request.start)
    forced_out = [name for name in names if name not in design.terms]
    if forced_out:
        raise InputError(f"start names {forced_out[0]!r}, which is forced out. Remove it from one of the two.")

    model = design.space.with_parents(design.model(names))
    clashing = [term for term in model if design.space.clashes(term, model)]
    if clashing:
        raise InputError(
            f"The constraints do not allow {listing(design.names(clashing))} all in one model. Remove some from start."
        )
    if design.space.size(model) > loss.largest_size():
        raise InputError("The starting model has no residual degrees of freedom. Start from fewer terms.")
    return model


def _rules_of(request: Request) -> tuple[str, ...]:
    direction = check_choice("direction", request.direction, _RULES_OF_DIRECTION)
    if request.rules is None:
        return _RULES_OF_DIRECTION[direction]
    if not isinstance(request.rules, list | tuple) or not request.rules:
        raise InputError(f'rules must be a list such as ["add", "drop", "swap"], not {request.rules!r}.')
    return tuple(check_choice("rules", rule, RULES) for rule in request.rules)


def _thresholds_of(request: Request, rules: tuple[str, ...]) -> tuple[Threshold, Threshold]:
    """Give the thresholds for entry and for removal, with defaults for those that the user left alone."""
    alpha_remove = DEFAULT_ALPHA if request.alpha_remove is None else request.alpha_remove
    given_enter = _given_threshold("enter", request.alpha_enter, request.f_enter)
    given_remove = _given_threshold("remove", alpha_remove, request.f_remove)
    if request.criterion is not None and (given_enter is not None or given_remove is not None):
        raise InputError(
            "A criterion takes the place of the thresholds. Give criterion=, or alpha_... and f_..., not both."
        )

    enter = _default_beside(given_remove) if given_enter is None else given_enter
    remove = _default_beside(given_enter) if given_remove is None else given_remove
    if "add" in rules and "drop" in rules:
        # The default for removal follows a lenient alpha_enter, so that giving that alone cannot cause a cycle.
        if request.alpha_remove is None and remove.statistic is None:
            remove = Threshold(max(enter.alpha, remove.alpha))
        _check_no_cycle(enter, remove)
    return enter, remove


def _given_threshold(side: str, alpha: Any, statistic: Any) -> Threshold | None:
    """Check the user's threshold for one side, ``"enter"`` or ``"remove"``. Give None if it is the default."""
    alpha = check_number(f"alpha_{side}", alpha, 1)
    if statistic is None:
        return None if alpha == DEFAULT_ALPHA else Threshold(alpha)
    if alpha != DEFAULT_ALPHA:
        raise InputError(f"Give alpha_{side} or f_{side}, not both.")
    return Threshold(alpha, check_number(f"f_{side}", statistic, zero=True))


def _default_beside(other_side: Threshold | None) -> Threshold:
    """Give the default for one side. An F on the other side serves for both, so that the two are on one scale."""
    if other_side is not None and other_side.statistic is not None:
        return other_side
    return Threshold(DEFAULT_ALPHA)


def _check_no_cycle(enter: Threshold, remove: Threshold) -> None:
    """Refuse thresholds under which a term could be significant enough to enter, but not to stay."""
    both_are_levels = enter.statistic is None and remove.statistic is None
    if both_are_levels and enter.alpha > remove.alpha:
        raise InputError(
            f"alpha_enter={enter.alpha:g} is above alpha_remove={remove.alpha:g}, so a term could enter and leave "
            f"in a cycle. Pass alpha_remove={enter.alpha:g} or more."
        )
    if enter.statistic is not None and remove.statistic is not None and enter.statistic < remove.statistic:
        raise InputError(
            "f_enter is below f_remove, so a term could enter and leave in a cycle. Raise f_enter, or lower f_remove."
        )
