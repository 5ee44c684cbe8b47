"""What to say when a method takes the rows as independent, though the user has said that they come in groups."""

from regsubsets._notes import Note, named, warning
from regsubsets.design.design import Design
from regsubsets.losses import loss_named


def warning_of_dependence(design: Design, subject: str) -> list[Note]:
    """Warn that some tests or intervals, which ``subject`` names in the plural, do not allow for the groups."""
    groups = design.sampling.clusters
    if groups is None:
        return []
    note = warning(
        "{subject} assume independent rows, but these come in groups ({name}).",
        subject=subject,
        name=named(groups.name),
    )
    return [note.with_advice("split() and cross_validate() keep the groups whole.")]


def note_on_criteria(design: Design) -> list[Note]:
    """Say that the criteria count every row as a separate piece of evidence."""
    groups = design.sampling.clusters
    if groups is None:
        return []
    note = Note(
        "The criteria assume independent rows, but these come in groups ({name}), so they may favour too many terms.",
        name=named(groups.name),
    )
    return [note.with_advice(loss_named(design.loss).wording.cure_for_groups)]
