"""What a search is asked for, what it has found so far, and how it ended."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, Model

#: The ceiling of a size that nothing can improve.
CLOSED = -1.0
_LOCK = threading.Lock()  # not an attribute, so that a goal can be sent to another process


def tie_key(value: float) -> float:
    """Round to 12 digits, so that rounding error does not order tied models."""
    return float(f"{value:.11e}")


class Entry(NamedTuple):
    """A fitted model. Entries sort best first, with ties going to the smaller, earlier model."""

    key: float
    size: int
    model: Model
    loss: float


class TooManyModelsError(Exception):
    """More models lie under the caps than the goal may hold."""


class Goal:
    """Collects the best models of the given sizes.

    By default it keeps the ``nbest`` of each size. With a ``penalty`` (slope and offset by
    size) it keeps the ``nbest`` overall. With ``caps`` it keeps all whose loss is within
    their size's cap, and gives up when there are more than ``nbest`` in all.
    """

    def __init__(
        self,
        sizes: Iterable[int],
        nbest: int,
        penalty: tuple[FloatArray, FloatArray] | None = None,
        caps: dict[int, float] | None = None,
    ) -> None:
        self.sizes, self.nbest, self.penalty, self.caps = tuple(sizes), nbest, penalty, caps
        self._lists: dict[int, list[Entry]] = {}
        self._held: set[Model] = set()

    def clear(self) -> None:
        """Forget what was found."""
        self._lists, self._held = {}, set()

    def __contains__(self, model: Model) -> bool:
        return model in self._held

    def score(self, size: int, loss: float) -> float:
        """Put a loss on the scale on which models compete."""
        return loss if self.penalty is None else float(loss * self.penalty[0][size] + self.penalty[1][size])

    def ceiling(self, size: int, place: int | None = None) -> float:
        """Give the loss above which a model cannot reach ``place``, by default the last."""
        if self.caps is not None:
            return self.caps[size]
        entries, place = self._lists.get(size if self.penalty is None else -1, ()), place or self.nbest
        if len(entries) < place:
            return math.inf
        rival = entries[place - 1]
        # Exact fits can tie in vast numbers, so the first ones found stand.
        if rival.loss == 0 and size >= rival.size:
            return CLOSED
        if self.penalty is None:
            return rival.loss
        score = self.score(rival.size, rival.loss) * (1 + 1e-11)
        return float((score - self.penalty[1][size]) / self.penalty[0][size])

    def add(self, size: int, models: Sequence[Model], losses: FloatArray) -> None:
        """Take in fitted models of one size."""
        limit = self.ceiling(size)
        if self.caps is None and len(losses) > self.nbest:
            limit = min(limit, np.partition(losses, self.nbest - 1)[self.nbest - 1])
        limit = min(limit * (1 + 1e-10), sys.float_info.max)
        found = zip(models, losses.tolist(), strict=True)
        self.merge([Entry(tie_key(self.score(size, x)), size, model, x) for model, x in found if x <= limit])

    def merge(self, entries: Iterable[Entry]) -> None:
        """Take in entries made for the same goal."""
        with _LOCK:
            fresh: dict[int, list[Entry]] = {}
            for entry in entries:
                if entry.model not in self._held:
                    self._held.add(entry.model)
                    fresh.setdefault(entry.size if self.penalty is None else -1, []).append(entry)
            for name, new in fresh.items():
                if self.caps is None:
                    ranked = sorted(self._lists.get(name, []) + new)
                    self._lists[name] = ranked[: self.nbest]
                    self._held.difference_update(entry.model for entry in ranked[self.nbest :])
                else:
                    self._lists.setdefault(name, []).extend(new)
            if self.caps is not None and len(self._held) > self.nbest:
                raise TooManyModelsError

    def entries(self) -> list[Entry]:
        """List what was found, by size and rank, or by the penalised loss."""
        return [entry for name in sorted(self._lists) for entry in sorted(self._lists[name])]


class Outcome(NamedTuple):
    """How a search ended."""

    floors: dict[int, float]  #: for each unfinished size, a bound on the models not yet seen
    nodes: int


class Watch:
    """Keeps the time, and passes progress on as (share done, nodes)."""

    def __init__(self, seconds: float | None = None, report: Callable[[float, int], None] | None = None) -> None:
        self.deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.report = report or (lambda share, nodes: None)

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return self.deadline - time.monotonic()
