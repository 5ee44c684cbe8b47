"""Choosing the way in which a test searches, which would otherwise depend on the tests that ran before it."""

import contextlib
import math

import pytest

from regsubsets.engine.searches.driver import Strategy
from regsubsets.losses.least_squares.kernels import KERNELS
from regsubsets.losses.least_squares.strategy import LeastSquaresStrategy
from regsubsets.losses.quantile.strategy import KERNEL

BRANCHING = ("plain", "compiled")
WAYS = ("enumerated", "few terms", *BRANCHING)


def use_kernels(patch, loaded):
    """Have the kernels ready, or keep them out of reach. Each is compiled when it is first called."""
    for kernel in (KERNELS, KERNEL):
        patch.setattr(kernel, "is_loaded", loaded)
        patch.setattr(kernel, "seconds_without", -math.inf)
        patch.setattr(kernel, "ask", lambda spent, left: None)


@contextlib.contextmanager
def searching(way):
    """Send every search one way, however small it is."""
    with pytest.MonkeyPatch.context() as patch:
        use_kernels(patch, way == "compiled")
        for strategy in (Strategy, LeastSquaresStrategy):
            patch.setattr(strategy, "is_small", lambda self, goal: way == "enumerated")
        if way != "few terms":
            patch.setattr("regsubsets.losses.least_squares.strategy._FEW_TERMS", 0)
        yield patch
