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
_ROUND = 4  # jobs for each worker between two reports of progress, where a back end cannot stream


class _Shared:
    """A setting of the whole process, which the first thread to enter makes and the last to leave undoes."""

    def __init__(self, setting: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._users, self._undo = setting, threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._undo.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _stand_in_streams() -> Iterator[None]:
    """Fill in for a standard stream that is None, as loky flushes both when it starts a process."""
    with (
        contextlib.redirect_stdout(io.StringIO()) if sys.stdout is None else contextlib.nullcontext(),
        contextlib.redirect_stderr(io.StringIO()) if sys.stderr is None else contextlib.nullcontext(),
    ):
        yield


_BLAS_LOCK = threading.Lock()
_STREAMS = _Shared(_stand_in_streams)
# pandas and others silence warnings for a moment, and in threads restore each other's filters, not the user's.
_WARNING_FILTERS = _Shared(warnings.catch_warnings)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: on small matrices more only spin, and change the rounding.

    Only the thread that sets a limit can lift it. So a thread that finds BLAS on one thread leaves it alone, and code
    that starts threads should set the limit first.
    """
    with contextlib.ExitStack() as limit:
        with _BLAS_LOCK:
            if any(library.num_threads > 1 for library in _controller().lib_controllers):
                limit.enter_context(_controller().limit(limits=1))
        try:
            yield
        finally:
            with _BLAS_LOCK:
                limit.close()


def count_workers(n_jobs: int | None) -> tuple[int, bool]:
    """Give the number of workers, and whether they are threads of this process."""
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):  # nothing can have configured it
        return 1, True
    from joblib.parallel import get_active_backend

    # Asked for threads, joblib forgets the configured n_jobs.
    backend, configured = get_active_backend(prefer="threads")[0], get_active_backend()[1]
    wanted = n_jobs or configured or backend.default_n_jobs
    return max(1, backend.effective_n_jobs(wanted)), bool(getattr(backend, "supports_sharedmem", False))


def run_jobs(jobs: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Yield the results of the jobs in order.

    Each job carries its own data. Dask would scatter a large argument to one worker and
    lose it with that worker, whereas it can run a self-contained job again elsewhere.
    """
    if workers == 1:
        yield from (job() for job in jobs)
        return
    import cloudpickle
    from joblib.parallel import Parallel, delayed, get_active_backend

    with _STREAMS, _WARNING_FILTERS:
        if get_active_backend()[0].supports_return_generator:
            yield from Parallel(workers, batch_size=1, return_as="generator")(delayed(job)() for job in jobs)
            return
        # The multiprocessing back end answers only with a whole list, and cannot pickle a lambda itself.
        with Parallel(workers, batch_size=1) as pool:
            for start in range(0, len(jobs), step := _ROUND * workers):
                yield from pool(delayed(_run_pickled)(cloudpickle.dumps(job)) for job in jobs[start : start + step])


def _run_pickled(job: bytes) -> Any:
    return pickle.loads(job)()
