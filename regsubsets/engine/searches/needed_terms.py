"""The terms that the best model by a criterion must have, since without one even the smallest loses to the full one."""

import numpy as np

from regsubsets.engine.bounds.relaxation import ALLOWANCE, Bounds, Relaxation
from regsubsets.engine.goals.goal import Entry, Goal

#: A drop is bounded only if this share of its estimated rise would be enough.
_EXPECTED_SHARE = 0.9


def competes_with_every_model(relaxation: Relaxation, goal: Goal) -> bool:
    """Tell whether the goal would take the full model in the place of any other that has a worse merit."""
    space = relaxation.space
    has_one_league = len(set(map(goal.league, goal.sizes))) == 1
    has_full_model = not space.conflicts and space.size(space.full) in goal.sizes
    return has_one_league and has_full_model and goal.nbest == 1 and not goal.has_cutoffs_by_node


def needed_terms(relaxation: Relaxation, goal: Goal, full: Bounds, costliest_first: list[int]) -> list[int]:
    """Give as many of the first terms as can be shown to be needed. Each that is makes the smallest model larger."""
    space = relaxation.space
    least_loss = full.lower_bounds[0]
    rival = Entry(0.0, space.size(space.full), space.full, float(full.reached[0]))
    size = space.size(space.forced)
    cutoffs = []
    for term in costliest_first:
        cutoff = goal.match(min(other for other in goal.sizes if other >= size), rival) * (1 + ALLOWANCE)
        expected_bound = least_loss + _EXPECTED_SHARE * (full.priorities[0, term] - least_loss)
        if not expected_bound > cutoff:
            break
        cutoffs.append(cutoff)
        size += space.widths[term]
    if not cutoffs:
        return []

    terms = costliest_first[: len(cutoffs)]
    without_each = ~space.masks([(term,) for term in terms])
    lower_bounds, _ = full.of_subsets(without_each, np.array(cutoffs))
    are_all_needed = np.logical_and.accumulate(lower_bounds > cutoffs)
    return terms[: np.count_nonzero(are_all_needed)]
