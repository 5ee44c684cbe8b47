"""Running jobs through joblib, so that the answer does not depend on where they run."""

import contextlib
import functools
import io
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

#: Where a back end cannot stream its results, each worker gets this many jobs between two reports of progress.
_JOBS_PER_ROUND = 4


class _ProcessWideSetting:
    """A context for a setting of the whole process. The first thread to enter makes it; the last to leave undoes it."""

    def __init__(self, setting: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._n_users = 0
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._undo.enter_context(self._setting())
            self._n_users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._undo.close()


@contextlib.contextmanager
def _stand_in_streams() -> Iterator[None]:
    """Stand in for a standard stream that is None, because loky flushes both when it starts a process."""
    with contextlib.ExitStack() as redirections:
        if sys.stdout is None:
            redirections.enter_context(contextlib.redirect_stdout(io.StringIO()))
        if sys.stderr is None:
            redirections.enter_context(contextlib.redirect_stderr(io.StringIO()))
        yield


_STREAMS = _ProcessWideSetting(_stand_in_streams)
#: pandas and others silence warnings for a moment. In threads they restore each other's filters, and so would leave
#: the user's changed. This restores the user's when the last job is done.
_WARNING_FILTERS = _ProcessWideSetting(warnings.catch_warnings)
_BLAS_LOCK = threading.Lock()


@functools.cache
def _blas_controller() -> Any:
    """Find the BLAS libraries of this process. That is slow, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. On small matrices, further threads only spin, and they change the rounding.

    Only the thread that sets a limit can lift it. So a thread that finds BLAS on one thread leaves it alone, and code
    that starts threads should set the limit first.
    """
    limit = contextlib.ExitStack()
    try:
        with _BLAS_LOCK:
            blas = _blas_controller()
            if any(library.num_threads > 1 for library in blas.lib_controllers):
                limit.enter_context(blas.limit(limits=1))
        yield
    finally:
        with _BLAS_LOCK:
            limit.close()


def count_workers(n_jobs: int | None) -> tuple[int, bool]:
    """Give the number of workers for a search, and whether they are threads of this process.

    With ``n_jobs=None``, the number is what ``joblib.parallel_config`` has set, if anything.
    """
    nothing_is_configured = n_jobs is None and "joblib" not in sys.modules  # which saves importing it
    if n_jobs == 1 or nothing_is_configured:
        return 1, True
    from joblib.parallel import get_active_backend

    # joblib is asked twice, because it forgets the configured n_jobs when it is asked for threads.
    backend, _ = get_active_backend(prefer="threads")
    _, configured_n_jobs = get_active_backend()
    if not n_jobs:
        n_jobs = configured_n_jobs if configured_n_jobs else backend.default_n_jobs
    n_workers = max(1, backend.effective_n_jobs(n_jobs))
    shares_memory = bool(getattr(backend, "supports_sharedmem", False))
    return n_workers, shares_memory


def run_jobs(jobs: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Run jobs on some workers, and yield their results in the order of the jobs.

    Each job carries its own data. Dask would scatter a large argument to one worker and lose it with that worker,
    whereas it can run a self-contained job again elsewhere.
    """
    if workers == 1:
        for job in jobs:
            yield job()
        return
    from joblib.parallel import Parallel, delayed, get_active_backend

    with _STREAMS, _WARNING_FILTERS:
        backend, _ = get_active_backend()
        if backend.supports_return_generator:
            parallel = Parallel(workers, batch_size=1, return_as="generator")
            yield from parallel(delayed(job)() for job in jobs)
        else:
            yield from _run_in_rounds(jobs, workers)


def _run_in_rounds(jobs: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Serve the multiprocessing back end, which answers only with a whole list, and cannot pickle a lambda itself."""
    import cloudpickle
    from joblib.parallel import Parallel, delayed

    per_round = _JOBS_PER_ROUND * workers
    with Parallel(workers, batch_size=1) as parallel:
        for start in range(0, len(jobs), per_round):
            this_round = jobs[start : start + per_round]
            yield from parallel(delayed(_run_pickled)(cloudpickle.dumps(job)) for job in this_round)


def _run_pickled(job: bytes) -> Any:
    return pickle.loads(job)()
