"""What the procedures say, and which of them refuse, where the rows come in groups or with sampling weights."""

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.losses.base import Loss
from regsubsets.sampling.design_effects import FEWEST_GROUPS


def _cause(design: Design) -> str:
    """Name what makes the rows other than independent and equal."""
    sampling = design.sampling
    if sampling.clusters is None:
        return "the sampling weights"
    return "the groups and the sampling weights" if sampling.weight_type == "sampling" else "the groups"


def require_independent_rows(design: Design, method: str, what_works: str) -> None:
    """Refuse a method whose theory is for independent errors of one variance, and name what to use in its place."""
    if design.sampling.has_design_effect:
        raise InputError(
            f"{method} rests on independent errors of one variance, and cannot allow for {_cause(design)}. {what_works}"
        )


def note_on_criteria(loss: Loss) -> list[Note]:
    """Say what the criteria count, if the rows have a design effect."""
    design = loss.design
    if not design.sampling.has_design_effect:
        return []
    if loss.counting.effective_df is not None:
        return [Note("The criteria count effective degrees of freedom, which allow for {cause}.", cause=_cause(design))]

    if loss.counting.design_effects is None:
        reason = "the full model has no residuals"
    else:
        reason = f"there are fewer than {FEWEST_GROUPS} groups"
    note = Note(
        "The criteria count plain coefficients, and do not allow for {cause}, because {reason} to estimate a design "
        "effect from. They may favour too many terms.",
        cause=_cause(design),
        reason=reason,
    )
    return [note]


def note_on_tests(design: Design) -> list[Note]:
    """Say how the tests of nested models allow for a design effect, if the rows have one."""
    if not design.sampling.has_design_effect:
        return []
    note = Note(
        "To allow for {cause}, each statistic is divided by the design effect of the terms that it tests (Rao and "
        "Scott). Its {p_value} is then from F, on the degrees of freedom of that estimate.",
        cause=_cause(design),
    )
    return [note]
