"""The response of a generalised linear model."""

from dataclasses import dataclass

import numpy as np

from regsubsets.design.response import Response
from regsubsets.engine.algebra.span import Span


@dataclass(frozen=True, eq=False, kw_only=True)
class GLMResponse(Response):
    """``y`` is on the scale of the mean, and ``prior_weights`` multiply the unit deviances."""

    takes_counts = True

    def is_constant(self, span: Span) -> bool:
        if np.ptp(self.y) != 0:
            return False
        # Equal responses at unequal offsets are unequal rates, unless they are all 0.
        has_equal_offsets = self.offset is None or np.ptp(self.offset) == 0
        return bool(has_equal_offsets or self.y[0] == 0)
