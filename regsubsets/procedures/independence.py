"""What the procedures say, and which of them refuse, where the rows have groups, sampling weights or imputed values."""

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.losses.base import Loss
from regsubsets.sampling.design_effects import FEWEST_GROUPS

_IMPUTING = "the imputed values"


def _causes(design: Design) -> list[str]:
    """Name what makes the rows other than independent and equal, apart from any imputing."""
    sampling = design.sampling
    of_groups = [] if sampling.clusters is None else ["the groups"]
    return [*of_groups, "the sampling weights"] if sampling.weight_type == "sampling" else of_groups


def _all_causes(design: Design) -> str:
    causes = _causes(design)
    return " and ".join(causes if design.imputations is None else [*causes, _IMPUTING])


def require_independent_rows(design: Design, method: str, what_works: str) -> None:
    """Refuse a method whose theory is for independent errors of one variance, and name what to use in its place."""
    if design.sampling.needs_effective_df:
        raise InputError(
            f"{method} rests on independent errors of one variance, and cannot allow for {_all_causes(design)}. "
            f"{what_works}"
        )


def note_on_criteria(loss: Loss) -> list[Note]:
    """Say what the criteria count, if the rows have a design effect or imputed values."""
    design = loss.design
    counting = loss.counting
    if not design.sampling.needs_effective_df:
        return []
    allowing = "The criteria count effective degrees of freedom, which allow for {cause}."
    if counting.effective_df is not None and not counting.has_too_few_groups:
        return [Note(allowing, cause=_all_causes(design))]

    too_few_groups = f"there are fewer than {FEWEST_GROUPS} groups"
    ignoring = "allow for {cause}, because {reason} to estimate a design effect from. They may favour too many terms."
    if counting.effective_df is not None:
        on_groups = Note("They do not " + ignoring, cause=" and ".join(_causes(design)), reason=too_few_groups)
        return [Note(allowing, cause=_IMPUTING).followed_by(on_groups)]
    reason = too_few_groups if counting.has_residuals(design.space.full) else "the full model has no residuals"
    return [
        Note("The criteria count plain coefficients, and do not " + ignoring, cause=_all_causes(design), reason=reason)
    ]


def note_on_tests(design: Design) -> list[Note]:
    """Say how the tests of nested models allow for any design effect. A pooled test does so by itself."""
    if not design.sampling.has_design_effect or design.imputations is not None:
        return []
    note = Note(
        "To allow for {cause}, each statistic is divided by the design effect of the terms that it tests (Rao and "
        "Scott). Its {p_value} is then from F, on the degrees of freedom of that estimate.",
        cause=_all_causes(design),
    )
    return [note]
