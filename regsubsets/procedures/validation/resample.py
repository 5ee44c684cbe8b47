"""Running one task on many resamples of the observations, perhaps in parallel."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from regsubsets._errors import InputError, check_jobs, counted
from regsubsets._notes import Note
from regsubsets.design.design import Design
from regsubsets.design.imputation.parts import take_afresh
from regsubsets.engine.scheduling.parallel import count_workers, one_blas_thread, run_jobs
from regsubsets.engine.searches.driver import repeated
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress
from regsubsets.sampling.observations import RowSelection

Item = TypeVar("Item")  #: what stands for one resample: a seed, a fold, or the row to leave out
Value = TypeVar("Value")

#: Each worker gets about this many jobs: enough to share the work out evenly, and few enough to be cheap to send.
_JOBS_PER_WORKER = 16


class Trial(NamedTuple, Generic[Value]):
    """What came of one resample: the task's value, or else the message of its error."""

    value: Value | None
    is_deficient: bool  #: whether it lost a factor level, or rank
    error: str | None


class Tally(NamedTuple):
    """How many resamples were deficient and how many failed, and the notes that say so."""

    n_deficient: int
    n_failed: int
    notes: list[Note]


def is_deficient(design: Design, part: Design) -> bool:
    """Tell whether some rows of a design have lost a level, or rank, that all its rows have."""
    return part.span.rank < design.span.rank


def check_varies(part: Design) -> Design:
    """Refuse rows in which the response is constant."""
    if part.response.is_constant(part.span):
        raise InputError(f"The response is constant in these {part.sampling.nobs:,} rows. Use more rows.")
    return part


def resample(
    design: Design,
    items: Sequence[Item],
    *,
    part_of: Callable[[Item], RowSelection],
    task: Callable[[Design, Item], Value],
    options: RunOptions,
    label: str,
) -> list[Trial[Value]]:
    """Run a task once for each item, and give the trials in the items' order.

    ``part_of`` says which observations an item stands for, and ``task`` gets the design of those, and the item. A
    failure is recorded, unless all fail. ``label`` heads the progress bar.
    """
    n_workers = count_workers(check_jobs(options.n_jobs))[0]
    items_per_job = 1
    if n_workers > 1:
        items_per_job = max(1, len(items) // (_JOBS_PER_WORKER * n_workers))

    jobs = []
    for start in range(0, len(items), items_per_job):
        items_of_job = items[start : start + items_per_job]
        n_left_per_worker = math.ceil((len(items) - start) / n_workers)
        jobs.append(functools.partial(_run_trials, design, part_of, task, items_of_job, n_left_per_worker))

    trials: list[Trial[Value]] = []
    with one_blas_thread(), Progress(options.progress, label, "resamples") as bar:
        bar(0.0, 0)
        for trials_of_job in run_jobs(jobs, n_workers):
            trials += trials_of_job
            bar(len(trials) / len(items), len(trials))

    if all(trial.error for trial in trials):
        raise InputError(f"The selection failed in every resample. In the first: {trials[0].error}")
    return trials


def _run_trials(
    design: Design,
    part_of: Callable[[Item], RowSelection],
    task: Callable[[Design, Item], Value],
    items: Sequence[Item],
    n_coming: int,
) -> list[Trial[Value]]:
    """Do one job. The engine is told how many searches are still coming, to judge whether a kernel is worth loading."""
    trials: list[Trial[Value]] = []
    with one_blas_thread(), repeated(n_coming):
        for item in items:
            part = design
            try:
                part = take_afresh(design, part_of(item))
                value = task(check_varies(part), item)
            except InputError as error:
                trials.append(Trial(None, is_deficient(design, part), str(error)))
            else:
                trials.append(Trial(value, is_deficient(design, part), None))
    return trials


def tally(trials: Sequence[Trial[Any]]) -> Tally:
    """Count the deficient resamples and the failed ones."""
    n_deficient = sum(trial.is_deficient for trial in trials)
    errors = [trial.error for trial in trials if trial.error]

    notes = []
    if n_deficient:
        template = "{resamples} lost a factor level or rank; the selection there used the columns that were left."
        notes.append(Note(template, resamples=counted(n_deficient, "resample")))
    if errors:
        template = "Left out {resamples} in which the selection failed. In the first: {error}"
        notes.append(Note(template, resamples=counted(len(errors), "resample"), error=errors[0]))
    return Tally(n_deficient, len(errors), notes)
