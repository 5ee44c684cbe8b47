"""Sets of terms that a search need never put together, because the columns depend on each other."""

from regsubsets._typing import Model
from regsubsets.engine.algebra.span import Span
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.models.space import Space


def redundant_sets(span: Span, space: Space, goal: Goal) -> list[Model]:
    """List sets of terms that no wanted model includes together.

    In such a set, one term adds nothing to the others. Or else an earlier term could take the place of one of them
    with no change in the fit, and the goal wants only the first of equal models.
    """
    if span.full_rank:
        return []
    wants_only_first = goal.ranks and goal.nbest == 1
    sets: set[Model] = set()
    for circuit in span.short_circuits if span.is_wide else span.circuits:
        terms = tuple(sorted(set(space.term_of[circuit].tolist()) - set(space.forced)))
        redundant = _redundant_terms(space, terms)
        if redundant:
            sets.add(terms)
        if wants_only_first and len(redundant) == len(terms) and _are_interchangeable(space, terms):
            # All the sets that lack just one of these terms have the same fit. The first of them lacks the last term.
            sets.update(_without(terms, term) for term in terms[:-1])
    return sorted(sets)


def _without(terms: Model, term: int) -> Model:
    return tuple(other for other in terms if other != term)


def _redundant_terms(space: Space, terms: Model) -> list[int]:
    """List those of some terms that add nothing to the others and the forced ones, and that are no term's parent."""
    parents = set[int]().union(*space.parents)
    size = space.size([*space.forced, *terms])
    childless = [term for term in terms if term not in parents]
    return [term for term in childless if space.size([*space.forced, *_without(terms, term)]) == size]


def _are_interchangeable(space: Space, terms: Model) -> bool:
    """Tell whether any of some mutually redundant terms can take the place of any other, in every model."""
    are_single_columns = space.width(terms) == len(terms)
    if len(terms) != 2 and not are_single_columns:
        return False
    return not any(space.parents[term] or space.clashes(term, space.free) for term in terms)
