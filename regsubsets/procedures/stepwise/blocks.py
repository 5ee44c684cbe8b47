"""The argument of ``enter``, and the checks that turn it into a sequence of nested models."""

from collections.abc import Mapping
from typing import Any

from regsubsets._errors import InputError
from regsubsets._notes import listing
from regsubsets._typing import Model
from regsubsets.design.design import Design
from regsubsets.losses.base import Loss


def read_blocks(blocks: Any) -> dict[str, Any]:
    """Give the blocks by their names. Those of a list are numbered."""
    if not isinstance(blocks, Mapping | list | tuple) or not blocks:
        raise InputError(
            f'blocks must be a list such as [["age", "sex"], ["dose"]], or a dict that names each, not {blocks!r}.'
        )
    if not isinstance(blocks, Mapping):
        return {f"Block {number}": block for number, block in enumerate(blocks, start=1)}
    named = {str(name): block for name, block in blocks.items()}
    if len(named) < len(blocks) or "" in named or "Start" in named:
        raise InputError('Give each block a name of its own, which is neither empty nor "Start".')
    return named


def path_of(loss: Loss, blocks: Mapping[str, Any]) -> list[Model]:
    """Give the model of the forced terms, and the model after each block."""
    design = loss.design
    path = [design.space.forced]
    for name, block in blocks.items():
        earlier = design.names(path[-1])
        terms = design.find(repr(name), block)
        _check_terms(design, name, terms, earlier)
        model = design.model([*earlier, *terms])
        _check_constraints(design, name, model, named={*earlier, *terms})
        _check_size(loss, name, path[-1], model)
        path.append(model)
    return path


def _check_terms(design: Design, block: str, terms: list[str], earlier: tuple[str, ...]) -> None:
    """Require some terms, each of which is free to enter."""
    if not terms:
        raise InputError(f"{block!r} is empty. Give it a term, or leave it out.")
    forced = design.names(design.space.forced)
    for term in terms:
        if term not in design.terms:
            raise InputError(f"{block!r} names {term!r}, which is forced out. Remove it from one of the two.")
        if term in forced:
            raise InputError(
                f"{block!r} names {term!r}, which is forced in, and so is in the model before the first block. "
                "Remove it from the block, or from what force_in brings in."
            )
        if term in earlier or terms.count(term) > 1:
            raise InputError(f"{block!r} repeats {term!r}. A term stays once it has entered, so name it only once.")


def _check_constraints(design: Design, block: str, model: Model, named: set[str]) -> None:
    """Require the model after a block to be one that the search admits."""
    space = design.space
    for term in model:
        members = design.names([term])
        if not named.issuperset(members):
            raise InputError(f"{listing(members)} enter only together. Put them all in {block!r}.")
        lacking = sorted(set(space.parents[term]) - set(model))
        if lacking:
            raise InputError(
                f"{listing(members)} in {block!r} cannot enter before {listing(design.names(lacking))}. Put what it "
                "needs in the same block, or in an earlier one."
            )
    clashing = [term for term in model if space.clashes(term, model)]
    if clashing:
        raise InputError(
            f"The constraints do not allow {listing(design.names(clashing))} all in one model, as they would be after "
            f"{block!r}. Leave some out of the blocks, or relax exclusive= or max_correlation=."
        )


def _check_size(loss: Loss, block: str, before: Model, after: Model) -> None:
    """Require a block to have something to test, and to leave rows to test it with."""
    size = loss.space.size(after)
    if size > loss.largest_size():
        raise InputError(f"After {block!r} the model has no residual degrees of freedom. Enter fewer terms.")
    if size == loss.space.size(before):
        raise InputError(
            f"{block!r} adds nothing: its columns are constant, or combinations of those that entered before. "
            "Leave it out, or enter it earlier."
        )
