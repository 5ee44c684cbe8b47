"""Sums over the rows that are at risk at the time of each event, in a time that is linear in the rows.

Put the *moments* at which events happen in order, one stratum after another. Each has two *stages*: just before its
events, and just after them. A row is then at risk during an interval of stages.

If all the intervals begin together, the sums are cumulative sums over the rows, from the longest interval to the
shortest. Strata and late entry break that. The usual cure subtracts the rows that have not yet entered, which loses
every digit once the risks differ by enough. So here an interval that begins late is cut in two, at the roundest stage
within it (in binary). The pieces that go one way from one stage form a *run*, whose sums are cumulative again. A stage
lies in only a few runs, and nothing is ever subtracted.

To sum some values, each is copied to the *cells* of its row's pieces. The cells of a run stand together in one long
array, from its longest piece to its shortest, and are summed cumulatively. The pieces that reach a stage are the first
ones of their run, so a single cell then holds their sum.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from regsubsets._typing import BoolArray, FloatArray, IntArray


class _Pieces(NamedTuple):
    """Each piece covers ``lengths`` stages, from its anchor onward in its direction."""

    rows: IntArray
    anchors: IntArray
    directions: IntArray  #: 1 or -1
    lengths: IntArray


class _Runs(NamedTuple):
    """The pieces that share an anchor and a direction form one run."""

    anchors: IntArray
    directions: IntArray
    n_pieces: IntArray


class _Shelf(NamedTuple):
    """Runs with about the same number of pieces, which are padded to one depth so as to be summed together."""

    cells: slice
    depth: int


class RiskSets:
    """The risk sets of some rows. An array of values has a row for each row of the data, and any number of columns."""

    def __init__(self, starts: FloatArray | None, stops: FloatArray, events: BoolArray, strata: IntArray) -> None:
        # A time and a stratum make one whole number, which sorts by stratum and then by time.
        event_times = np.unique(stops[events])
        per_stratum = len(event_times) + 1
        stratum_keys = strata.astype(np.int64) * per_stratum
        stop_keys = stratum_keys + np.searchsorted(event_times, stops, side="right")
        moment_keys, moment_of_event = np.unique(stop_keys[events], return_inverse=True)

        self.n_rows = len(stops)
        self.event_rows: IntArray = np.flatnonzero(events)
        self.moment_of_event: IntArray = moment_of_event  #: for each of ``event_rows``
        self.times: FloatArray = event_times[moment_keys % per_stratum - 1]  #: of each moment
        self.strata: IntArray = moment_keys // per_stratum  #: of each moment

        first_of_stratum = np.searchsorted(moment_keys, stratum_keys)
        #: Each row is at risk at the moments from ``first`` up to, but without, ``end``.
        self.first: IntArray = first_of_stratum
        if starts is not None:
            start_keys = stratum_keys + np.searchsorted(event_times, starts, side="right")
            self.first = np.searchsorted(moment_keys, start_keys, side="right")
        self.end: IntArray = np.searchsorted(moment_keys, stop_keys, side="right")

        end_stages = 2 * self.end - events  # a row with an event is gone by the second stage of its moment
        pieces = _cut_into_pieces(2 * self.first, end_stages, is_late=self.first > first_of_stratum)
        self._lay_out(pieces)

    @property
    def n_moments(self) -> int:
        """The number of distinct times of events, counted within each stratum."""
        return len(self.times)

    @property
    def blocks(self) -> IntArray:
        """Number the sets of rows that a chain of shared risk sets links. A row that is never at risk gets -1."""
        is_at_risk = self.first < self.end
        n_entering = np.bincount(self.first[is_at_risk], minlength=self.n_moments)
        n_leaving = np.bincount(self.end[is_at_risk] - 1, minlength=self.n_moments)
        is_last_of_block = np.cumsum(n_entering - n_leaving) == 0
        block_of_moment = np.append(0, np.cumsum(is_last_of_block))
        return np.where(is_at_risk, block_of_moment[self.first], -1)

    def _lay_out(self, pieces: _Pieces) -> None:
        """Give each piece a cell, and find the cells whose cumulative sums add up to each stage's sum."""
        runs, run_of_piece = _group_into_runs(pieces)
        first_cells, self._shelves = _shelve(runs.n_pieces)
        n_cells = self._shelves[-1].cells.stop if self._shelves else 0
        longest = int(pieces.lengths.max(initial=0))

        def sort_key(run: IntArray, length: IntArray) -> IntArray:
            """Give one whole number that sorts by run, and within a run from the longest piece to the shortest."""
            return run.astype(np.int64) * longest + (longest - length)

        # In that order, the pieces fill the cells of their runs.
        keys = sort_key(run_of_piece, pieces.lengths)
        order = np.argsort(keys, kind="stable")
        rows = pieces.rows[order]
        cells = np.repeat(first_cells, runs.n_pieces) + _count_within(runs.n_pieces)
        self._rows_of_cells = np.zeros(n_cells, dtype=np.intp)  # the padding comes last, and no sum is read from it
        self._rows_of_cells[cells] = rows
        self._cells_of_rows = _incidence(rows, cells, shape=(self.n_rows, n_cells))

        # A run reaches as far as its first piece. List each pair of a run and a stage that it reaches.
        first_pieces = np.cumsum(runs.n_pieces) - runs.n_pieces
        reaches = pieces.lengths[order[first_pieces]]
        run_of_pair = np.repeat(np.arange(len(reaches)), reaches)
        distances = _count_within(reaches)
        stages = runs.anchors[run_of_pair] + runs.directions[run_of_pair] * distances

        # At j stages from its anchor, a run has the pieces that are longer than j. The last one's cell has their sum.
        first_too_short = np.searchsorted(keys[order], sort_key(run_of_pair, distances))
        n_longer = first_too_short - first_pieces[run_of_pair]
        cells_with_sums = first_cells[run_of_pair] + n_longer - 1
        self._cells_of_stages = _incidence(stages, cells_with_sums, shape=(2 * self.n_moments, n_cells))

    def mixtures(self, moments: IntArray, fractions: FloatArray) -> "Mixtures":
        """Make sets that have the rows at risk at some moments, but only a fraction of each row whose event it is."""
        sets = np.arange(len(moments))
        shares = np.concatenate([fractions, 1 - fractions])
        stages = np.concatenate([2 * moments, 2 * moments + 1])
        of_stages = sparse.csr_array((shares, (np.tile(sets, 2), stages)), shape=(len(sets), 2 * self.n_moments))
        of_stages.eliminate_zeros()
        return Mixtures(self._rows_of_cells, self._cells_of_rows, self._shelves, of_stages @ self._cells_of_stages)


class Mixtures:
    """Weighted sets of rows, as a matrix with a row for each set that is never written out."""

    def __init__(
        self,
        rows_of_cells: IntArray,
        cells_of_rows: sparse.csr_array,
        shelves: list[_Shelf],
        of_cells: sparse.csr_array,
    ) -> None:
        self.rows_of_cells = rows_of_cells
        self.cells_of_rows = cells_of_rows
        self._shelves = shelves
        self.of_cells = of_cells
        self._of_sets = of_cells.T.tocsr()

    def sums(self, by_row: FloatArray) -> FloatArray:
        """Sum some values of the rows over each set."""
        cells = by_row.take(self.rows_of_cells, axis=0)
        for runs in self.runs_of(cells):
            np.cumsum(runs, axis=1, out=runs)
        return self.of_cells @ cells

    def sums_by_row(self, by_set: FloatArray) -> FloatArray:
        """Sum some values of the sets over those that each row is in. This is the transpose of ``sums``."""
        cells = self._of_sets @ by_set
        for runs in self.runs_of(cells):
            backward = runs[:, ::-1]
            np.cumsum(backward, axis=1, out=backward)
        return self.cells_of_rows @ cells

    def runs_of(self, cells: FloatArray) -> list[FloatArray]:
        """Give a view of each shelf, by run and by place in the run."""
        views = []
        for shelf in self._shelves:
            of_shelf = cells[shelf.cells]
            views.append(of_shelf.reshape(len(of_shelf) // shelf.depth, shelf.depth, *cells.shape[1:]))
        return views


def _cut_into_pieces(firsts: IntArray, ends: IntArray, is_late: BoolArray) -> _Pieces:
    """Cut each interval that begins late at its roundest stage. Any other is one piece."""
    rows = np.flatnonzero(firsts < ends)
    firsts = firsts[rows]
    ends = ends[rows]
    lasts = ends - 1
    # Above the highest bit in which the first and the last stage differ, all between agree. The roundest has 1 there.
    _, n_differing_bits = np.frexp(firsts ^ lasts)
    n_zeros = np.maximum(n_differing_bits - 1, 0)
    cuts = np.where(is_late[rows], (lasts >> n_zeros) << n_zeros, firsts)

    forward = _Pieces(rows, cuts, np.ones_like(rows), ends - cuts)
    backward = _Pieces(rows, cuts - 1, -np.ones_like(rows), cuts - firsts)
    both = _Pieces(*map(np.concatenate, zip(forward, backward, strict=True)))
    return _Pieces(*(array[both.lengths > 0] for array in both))


def _group_into_runs(pieces: _Pieces) -> tuple[_Runs, IntArray]:
    """Give the runs, and the number of each piece's run."""
    keys = 2 * pieces.anchors + (pieces.directions > 0)  # one whole number for the anchor and the direction
    run_keys, run_of_piece, n_pieces = np.unique(keys, return_inverse=True, return_counts=True)
    anchors, is_forward = np.divmod(run_keys, 2)
    return _Runs(anchors, np.where(is_forward, 1, -1), n_pieces), run_of_piece


def _shelve(n_pieces: IntArray) -> tuple[IntArray, list[_Shelf]]:
    """Give each run's first cell, and the shelves. The runs on one shelf differ in size by less than a factor of 2."""
    _, size_classes = np.frexp(n_pieces)
    first_cells = np.empty_like(n_pieces)
    shelves = []
    n_cells = 0
    for size_class in np.unique(size_classes):
        runs = np.flatnonzero(size_classes == size_class)
        depth = int(n_pieces[runs].max())
        first_cells[runs] = n_cells + depth * np.arange(len(runs))
        shelves.append(_Shelf(slice(n_cells, n_cells + depth * len(runs)), depth))
        n_cells += depth * len(runs)
    return first_cells, shelves


def _count_within(sizes: IntArray) -> IntArray:
    """Count from 0 within each of some groups that stand end to end: the sizes 2 and 3 give 0, 1, 0, 1, 2."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def _incidence(rows: IntArray, columns: IntArray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
