"""What the two kernels share: the stack of decisions, and the log of models found."""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.kernels.compiled import inline
from regsubsets.engine.kernels.simd import WIDTH

FREE, FORCED, DROPPED = 0, 1, -1
#: Places in ``Log.counts``. DEPTH is the level on top of the stack: 0 at the end, START before.
DEPTH, HITS, NODES, WORK, BLOCKED, CURSOR = range(6)
START = -1
#: A slice ends once the log holds this many models.
LOG_SIZE = 1024
_STACK_BYTES = 1 << 28


class Log(NamedTuple):
    """The part of a kernel's work space that Python reads. Level 0 is the root, and never changes."""

    state: IntArray  #: by level and column: FREE, FORCED or DROPPED
    floor: FloatArray  #: by level: a bound on the RSS; ``inf`` marks a level as done
    implies: IntArray  #: as ``Space.implies``; empty when there are no such constraints
    models: IntArray  #: the models found, as masks
    values: FloatArray  #: their RSS
    limit: FloatArray  #: one number: the RSS up to which a model is wanted
    counts: IntArray
    lanes: FloatArray  #: 0, 1, ..., WIDTH - 1


def new_log(m: int, level_bytes: int, implies: IntArray) -> Log:
    """Make a log for ``m`` columns, with as many levels as can be needed or afforded."""
    levels = min(m + 3, max(4, _STACK_BYTES // level_bytes))
    return Log(
        np.zeros((levels, m), dtype=np.int8),
        np.zeros(levels),
        implies,
        np.zeros((LOG_SIZE + m + 1, m), dtype=np.int8),
        np.zeros(LOG_SIZE + m + 1),
        np.zeros(1),
        np.zeros(6, dtype=np.int64),
        np.arange(float(WIDTH)),
    )


def aligned(*shape: int) -> FloatArray:
    """Allocate zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data // 8 % WIDTH
    return memory[start : start + size].reshape(shape)


@inline
def padded(m: int) -> int:
    """Round up to whole vectors."""
    return (m + WIDTH - 1) & -WIDTH


@inline
def decide(log: Log, level: int, column: int, verdict: int) -> None:
    """Force or drop a column, and all that it implies. A contradiction ends the level."""
    state = log.state[level]
    if state[column] == -verdict:
        log.floor[level] = np.inf
    state[column] = verdict
    for other in range(len(log.implies)):
        if log.implies[column, other] if verdict == FORCED else log.implies[other, column]:
            if state[other] == -verdict:
                log.floor[level] = np.inf
            state[other] = verdict


@inline
def record(log: Log, level: int, first: int, second: int, verdict: int, rss: float) -> None:
    """Log the model that gives the verdict to two columns (-1 for none), and the opposite to the other free ones."""
    state, mask = log.state[level], log.models[log.counts[HITS]]
    for column in range(len(state)):
        own = verdict if column in (first, second) else -verdict
        mask[column] = (own if state[column] == FREE else state[column]) == FORCED
    log.values[log.counts[HITS]] = rss
    log.counts[HITS] += 1


@inline
def copy_decisions(log: Log, source: int, target: int) -> None:
    """Start a level from the decisions of another."""
    for column in range(log.state.shape[1]):
        log.state[target, column] = log.state[source, column]
    log.floor[target] = log.floor[source]
