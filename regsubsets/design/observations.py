"""What one independent observation is, and so how the rows are split, dealt into folds and drawn again."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray

#: NumPy draws without replacement from fewer than this many.
_MOST_DEALT = 10**9


class Part(NamedTuple):
    """Some of the observations."""

    rows: IntArray  #: with repeats, where a row was drawn twice
    counts: FloatArray | None = None  #: where a row holds several observations, how many of them are here
    stands_for: int | None = None  #: the rows of the whole, if this is a resample that lacks some of them


#: The observations to fit to, and those that are held out.
Fold = tuple[Part, Part]


class Observations(ABC):
    """The independent units of some rows."""

    noun: ClassVar[str]

    @property
    @abstractmethod
    def count(self) -> int:
        """How many there are."""

    @abstractmethod
    def split(self, count: int, rng: np.random.Generator) -> Fold:
        """Draw some of them at random. Give those, and the rest."""

    @abstractmethod
    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        """Deal them into folds at random."""

    @abstractmethod
    def bootstrap(self, rng: np.random.Generator) -> Part:
        """Draw as many as there are, with replacement."""

    @abstractmethod
    def without(self, row: int) -> Part:
        """Leave out one observation of a row."""


def folds_by_label(labels: IntArray) -> list[Fold]:
    """Hold out the rows of each label in turn. The labels count from 0."""
    held_out = (labels == label for label in range(labels.max() + 1))
    return [(Part(np.flatnonzero(~rows)), Part(np.flatnonzero(rows))) for rows in held_out]


@dataclass(frozen=True, eq=False)
class Rows(Observations):
    """Each row is one observation. Every part gets its share of each stratum."""

    strata: IntArray
    noun = "row"

    @property
    def count(self) -> int:
        return len(self.strata)

    def split(self, count: int, rng: np.random.Generator) -> Fold:
        order = rng.permutation(self.count)
        strata = self.strata[order]
        places = np.empty(self.count)  # each stratum is spread evenly from 0 to 1
        for stratum in np.unique(strata):
            members = strata == stratum
            places[members] = (np.arange(members.sum()) + 0.5) / members.sum()
        order = order[np.argsort(places, kind="stable")]
        return Part(np.sort(order[:count])), Part(np.sort(order[count:]))

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        order = np.lexsort((rng.permutation(self.count), self.strata))
        turns = np.argsort(order)
        return folds_by_label(turns % count)

    def bootstrap(self, rng: np.random.Generator) -> Part:
        return Part(rng.integers(self.count, size=self.count))

    def without(self, row: int) -> Part:
        return Part(np.delete(np.arange(self.count), row))


@dataclass(frozen=True, eq=False)
class CountedRows(Observations):
    """Each row stands for a number of equal observations, which are dealt out and drawn one by one."""

    counts: IntArray
    strata: IntArray
    noun = "observation"

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def split(self, count: int, rng: np.random.Generator) -> Fold:
        drawn = self._draw(self.counts, count, rng)
        return _part_with(drawn), _part_with(self.counts - drawn)

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        folds = []
        undealt = self.counts
        for folds_left in range(count, 0, -1):
            held_out = self._draw(undealt, int(undealt.sum()) // folds_left, rng)
            folds.append((_part_with(self.counts - held_out), _part_with(held_out)))
            undealt = undealt - held_out
        return folds

    def bootstrap(self, rng: np.random.Generator) -> Part:
        drawn = rng.multinomial(self.count, self.counts / self.count)
        return _part_with(drawn)._replace(stands_for=len(self.counts))

    def without(self, row: int) -> Part:
        counts = self.counts.copy()
        counts[row] -= 1
        return _part_with(counts)

    def _draw(self, counts: IntArray, wanted: int, rng: np.random.Generator) -> IntArray:
        """Draw without replacement, in proportion from each stratum. Give how many come from each row."""
        drawn = np.zeros_like(counts)
        available = int(counts.sum())
        for stratum in np.unique(self.strata[counts > 0]):
            members = self.strata == stratum
            total = int(counts[members].sum())
            share = round(wanted * total / available)
            if total < _MOST_DEALT:
                drawn[members] = rng.multivariate_hypergeometric(counts[members], share)
            else:
                drawn[members] = rng.binomial(counts[members], share / total)
            wanted -= share
            available -= total
        return drawn


def _part_with(counts: IntArray) -> Part:
    rows = np.flatnonzero(counts)
    return Part(rows, counts[rows].astype(float))
