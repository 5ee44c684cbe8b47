"""Finding out whether the models of one table need the other starts, which take far longer than their first fits.

A second maximum comes from the data, such as from an outlying row, and so many models have it. It lies well below the
first in most of them, and overtakes that in a few. So the fits of a sample of models show whether any may have one.
"""

from collections.abc import Iterator

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.bounds.exact_fits import Fitter, has_converged
from regsubsets.engine.bounds.quasi_newton import Minimum, SmoothProblem, minimise
from regsubsets.engine.models.space import Space

_N_SURVEYED = 40
#: What a further step may still gain in these fits, in units of -2 log L.
_TOLERANCE = 1e-4
#: Two fits are at one maximum if their losses differ by less than this.
_SAME = 2e-3
#: A second maximum is close if it is within this of the first, or on many rows within so much for each.
_CLOSE = 20.0
_CLOSE_PER_ROW = 0.01


def finds_close_maxima(fitter: Fitter, space: Space, nobs: int) -> bool:
    """Tell whether the other starts lead any of a sample of models to a second maximum that is close, or higher."""
    reach = max(_CLOSE, _CLOSE_PER_ROW * nobs)
    return any(_has_rival(fitter.problem, fitter.rough(model), reach) for model in _sample_of_models(space))


def _sample_of_models(space: Space) -> Iterator[Model]:
    """Draw models whose numbers of free terms are spread evenly, the largest first."""
    rng = np.random.default_rng(0)
    free = sorted(space.free)
    for count in np.linspace(len(free), 1, _N_SURVEYED).round().astype(int):
        chosen = rng.permutation(free)[:count].tolist()
        yield tuple(sorted([*space.forced, *chosen]))


def _has_rival(problem: SmoothProblem, rough: Minimum, reach: float) -> bool:
    first = minimise(problem, rough.places, rough.params, rough.curvature, _TOLERANCE)
    for start in problem.other_starts(first.params, first.places):
        other = minimise(problem, first.places, start, None, _TOLERANCE)
        excess = other.loss - first.loss
        if excess < -_SAME or (_SAME < excess < reach and has_converged(other)):
            return True
    return False
