"""What one independent observation is, and so how the rows are split, dealt into folds and drawn again."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray

#: NumPy's multivariate hypergeometric distribution takes only a population that is smaller than this.
_HYPERGEOMETRIC_LIMIT = 10**9
#: Groups whose surpluses of events agree to so many decimals differ only by rounding.
_DECIMALS_OF_SURPLUS = 9


class RowSelection(NamedTuple):
    """The rows that make up a part of the data, such as a fold or a resample."""

    rows: IntArray  #: their positions, with repeats where a row was drawn twice
    counts: FloatArray | None = None  #: if a row holds several observations, how many of each row's are here
    #: For a resample of groups, the number of the draw that brought each row. A group drawn twice has two numbers.
    draws: IntArray | None = None

    def counted(self) -> "RowSelection":
        """Give each row once, with the number of times that it was here."""
        return _part_with_counts(np.bincount(self.rows))


#: The observations to fit to, and those that are held out.
Fold = tuple[RowSelection, RowSelection]


class Observations(ABC):
    """The independent units of some rows."""

    noun: ClassVar[str]  #: what a message calls one of them

    @property
    @abstractmethod
    def count(self) -> int:
        """How many there are."""

    @abstractmethod
    def split(self, count: int, rng: np.random.Generator) -> Fold:
        """Draw ``count`` of them without replacement. Give those, and the rest."""

    @abstractmethod
    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        """Deal them at random into ``count`` folds of nearly equal size."""

    @abstractmethod
    def bootstrap(self, rng: np.random.Generator) -> RowSelection:
        """Draw as many as there are, with replacement."""

    @abstractmethod
    def without(self, row: int) -> RowSelection:
        """Leave out one observation of a row, or the one that the row is part of."""


def folds_by_label(labels: IntArray) -> list[Fold]:
    """Hold out the rows of each label in turn. The labels count from 0."""
    folds = []
    for label in range(labels.max() + 1):
        is_held_out = labels == label
        training = RowSelection(np.flatnonzero(~is_held_out))
        held_out = RowSelection(np.flatnonzero(is_held_out))
        folds.append((training, held_out))
    return folds


@dataclass(frozen=True, eq=False)
class Rows(Observations):
    """Each row is one observation. Splits and folds are stratified, and the bootstrap is not."""

    strata: IntArray  #: the stratum of each row
    noun = "row"

    @property
    def count(self) -> int:
        return len(self.strata)

    def split(self, count: int, rng: np.random.Generator) -> Fold:
        # The shuffled rows of each stratum are spread evenly from 0 to 1. The rows below any cut then have each stratum
        # in proportion to its size.
        shuffled = rng.permutation(self.count)
        shuffled_strata = self.strata[shuffled]
        quantile_in_stratum = np.empty(self.count)
        for stratum in np.unique(shuffled_strata):
            is_member = shuffled_strata == stratum
            n_members = is_member.sum()
            quantile_in_stratum[is_member] = (np.arange(n_members) + 0.5) / n_members
        interleaved = shuffled[np.argsort(quantile_in_stratum, kind="stable")]
        drawn = np.sort(interleaved[:count])
        rest = np.sort(interleaved[count:])
        return RowSelection(drawn), RowSelection(rest)

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        # The rows are stacked by stratum, at random within each, and then dealt out in turn like cards.
        stack = np.lexsort((rng.permutation(self.count), self.strata))
        position_in_stack = np.argsort(stack)
        return folds_by_label(position_in_stack % count)

    def bootstrap(self, rng: np.random.Generator) -> RowSelection:
        return RowSelection(rng.integers(self.count, size=self.count))

    def without(self, row: int) -> RowSelection:
        return RowSelection(np.delete(np.arange(self.count), row))


@dataclass(frozen=True, eq=False)
class CountedRows(Observations):
    """Each row stands for a number of equal observations, which are dealt out and drawn one by one."""

    counts: IntArray  #: the number of observations in each row
    strata: IntArray  #: the stratum of each row
    noun = "observation"

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def split(self, count: int, rng: np.random.Generator) -> Fold:
        drawn = self._draw_stratified(self.counts, count, rng)
        return _part_with_counts(drawn), _part_with_counts(self.counts - drawn)

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        folds = []
        undealt = self.counts
        for n_folds_left in range(count, 0, -1):
            fold_size = int(undealt.sum()) // n_folds_left
            held_out = self._draw_stratified(undealt, fold_size, rng)
            folds.append((_part_with_counts(self.counts - held_out), _part_with_counts(held_out)))
            undealt = undealt - held_out
        return folds

    def bootstrap(self, rng: np.random.Generator) -> RowSelection:
        drawn = rng.multinomial(self.count, self.counts / self.count)
        return _part_with_counts(drawn)

    def without(self, row: int) -> RowSelection:
        counts = self.counts.copy()
        counts[row] -= 1
        return _part_with_counts(counts)

    def _draw_stratified(self, counts: IntArray, n_wanted: int, rng: np.random.Generator) -> IntArray:
        """Draw without replacement, in proportion from each stratum. Give how many come from each row.

        Each stratum gives its share of what is still wanted, so that the rounding of the shares cancels in the total.
        """
        drawn = np.zeros_like(counts)
        n_available = int(counts.sum())
        for stratum in np.unique(self.strata[counts > 0]):
            is_member = self.strata == stratum
            n_in_stratum = int(counts[is_member].sum())
            n_drawn = round(n_wanted * n_in_stratum / n_available)
            if n_in_stratum < _HYPERGEOMETRIC_LIMIT:
                drawn[is_member] = rng.multivariate_hypergeometric(counts[is_member], n_drawn)
            else:  # among so many, drawing each observation independently gives very nearly the number wanted
                drawn[is_member] = rng.binomial(counts[is_member], n_drawn / n_in_stratum)
            n_wanted -= n_drawn
            n_available -= n_in_stratum
        return drawn


def _part_with_counts(counts: IntArray) -> RowSelection:
    """Make the part that has so many observations of each row. A row with none is left out."""
    rows = np.flatnonzero(counts)
    return RowSelection(rows, counts[rows].astype(float))


@dataclass(frozen=True, eq=False)
class WholeGroups(Observations):
    """Each group of rows is one observation, and is never cut. Splits and folds are balanced, and the bootstrap is not.

    They are balanced as a randomised block design is: groups that are alike make a block, and chance deals out each
    block. Groups are alike if they have a similar surplus of events, and after that, a similar number of rows.
    """

    codes: IntArray  #: the number of each row's group
    #: By row, its events less those that it would have at the overall rate. All 0 if the response has no events.
    surplus: FloatArray
    counts: FloatArray  #: the number of observations in each row
    noun = "group"

    @cached_property
    def _sizes(self) -> IntArray:
        return np.bincount(self.codes)

    @cached_property
    def _rows_by_group(self) -> IntArray:
        return np.argsort(self.codes, kind="stable")

    @property
    def count(self) -> int:
        return len(self._sizes)

    def split(self, count: int, rng: np.random.Generator) -> Fold:
        n_in_smaller_part = min(count, self.count - count)
        order = self._shuffled_within_blocks(round(self.count / n_in_smaller_part), rng)
        # A systematic sample from a random start gives every group the same chance.
        places = (np.arange(count) * self.count + rng.integers(self.count)) // count
        is_drawn = np.isin(self.codes, order[places])
        return RowSelection(np.flatnonzero(is_drawn)), RowSelection(np.flatnonzero(~is_drawn))

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        place_of_group = np.argsort(self._shuffled_within_blocks(count, rng))
        return folds_by_label(place_of_group[self.codes] % count)

    def bootstrap(self, rng: np.random.Generator) -> RowSelection:
        drawn = rng.integers(self.count, size=self.count)
        drawn_sizes = self._sizes[drawn]
        draws = np.repeat(np.arange(self.count), drawn_sizes)
        place_within_group = np.arange(len(draws)) - _starts(drawn_sizes)[draws]
        start_of_group = _starts(self._sizes)[drawn]
        return RowSelection(self._rows_by_group[start_of_group[draws] + place_within_group], draws=draws)

    def without(self, row: int) -> RowSelection:
        return RowSelection(np.flatnonzero(self.codes != self.codes[row]))

    def _shuffled_within_blocks(self, block_size: int, rng: np.random.Generator) -> IntArray:
        """Order the groups so that neighbours are alike, and then shuffle each run of ``block_size``."""
        surplus = np.bincount(self.codes, self.surplus).round(_DECIMALS_OF_SURPLUS)
        sizes = np.bincount(self.codes, self.counts)
        ranked = np.lexsort((rng.permutation(self.count), -sizes, -surplus))
        blocks = np.arange(self.count) // block_size
        return ranked[np.lexsort((rng.permutation(self.count), blocks))]


def _starts(lengths: IntArray) -> IntArray:
    """Give the place at which each of some runs starts, if they are laid end to end."""
    return np.cumsum(lengths) - lengths


@dataclass(frozen=True, eq=False)
class Copies(Observations):
    """The observations of a stack of completed tables. The copies of a row in all the tables stay together."""

    of_one_table: Observations
    n_rows: int  #: of one table
    n_tables: int

    @property
    def noun(self) -> str:  # type: ignore[override]
        """That of one table."""
        return self.of_one_table.noun

    @property
    def count(self) -> int:
        return self.of_one_table.count

    def split(self, count: int, rng: np.random.Generator) -> Fold:
        return self.fold_in_every_table(self.of_one_table.split(count, rng))

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        return [self.fold_in_every_table(fold) for fold in self.of_one_table.folds(count, rng)]

    def bootstrap(self, rng: np.random.Generator) -> RowSelection:
        return self.in_every_table(self.of_one_table.bootstrap(rng))

    def without(self, row: int) -> RowSelection:
        return self.in_every_table(self.of_one_table.without(row % self.n_rows))

    def in_every_table(self, part: RowSelection) -> RowSelection:
        """Select from each table what a part selects from the first."""
        rows = part.rows + self.n_rows * np.arange(self.n_tables)[:, None]
        counts = None if part.counts is None else np.tile(part.counts, self.n_tables)
        draws = None if part.draws is None else np.tile(part.draws, self.n_tables)
        return RowSelection(rows.ravel(), counts, draws)

    def fold_in_every_table(self, fold: Fold) -> Fold:
        """Do that for both parts of a fold."""
        training, held_out = fold
        return self.in_every_table(training), self.in_every_table(held_out)
