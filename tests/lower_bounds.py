"""Asking a relaxation for its bounds on one model."""

import numpy as np

from regsubsets.engine.bounds.relaxation import Query


def bounds_of_full_model(relaxation, start, cutoff, drop_cutoffs):
    """Give the lower bounds on the full model and on each of its drops, raised toward some cutoffs; and its start."""
    count = len(relaxation.space.widths)
    included, drop_cutoffs = np.ones((1, count), dtype=bool), np.asarray(drop_cutoffs, dtype=float)
    bounds = relaxation.relax(
        Query(included, start[None], np.array([cutoff]), included, np.zeros((1, count)), drop_cutoffs[None])
    )
    bounds.tighten(np.zeros(count, dtype=int), np.arange(count), drop_cutoffs)
    return np.append(bounds.lower_bounds, bounds.drop_bounds), bounds.starts[0]
