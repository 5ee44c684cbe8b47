"""How long a search may take, and where it reports its progress."""

import math
import time
from collections.abc import Callable

#: Work that only improves what a stopped search returns may go on for so many seconds after the deadline.
_LONGEST_OVERRUN = 0.5


def _report_nothing(*progress: object) -> None:
    pass


class Timer:
    """The timer of a search, which starts when it is made, and the function that the search reports its progress to.

    ``report`` takes the share of the work that is done, the number of nodes, and perhaps a function that gives the gap.
    """

    def __init__(self, seconds: float | None = None, report: Callable[..., None] | None = None) -> None:
        self._start = time.monotonic()
        self.deadline = math.inf if seconds is None else self._start + seconds
        self.report: Callable[..., None] = _report_nothing if report is None else report

    @property
    def left(self) -> float:
        """The seconds that remain, which are negative after the deadline and infinite if there is none."""
        return self.deadline - time.monotonic()

    @property
    def is_overrun(self) -> bool:
        """Whether the time is up even for the work that may go on after the deadline."""
        return self.left <= -_LONGEST_OVERRUN

    @property
    def spent(self) -> float:
        """The seconds that have passed."""
        return time.monotonic() - self._start
