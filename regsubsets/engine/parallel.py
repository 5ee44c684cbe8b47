"""Running jobs through joblib, so that the answer does not depend on where they run."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

_LOCK = threading.Lock()
_users = 0
_limit: Any = None


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: on small matrices more only spin, and change the rounding."""
    global _users, _limit
    with _LOCK:
        if _users == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if _users == 0:
                _limit.restore_original_limits()


def count_workers(n_jobs: int | None) -> tuple[int, bool]:
    """Give the number of workers, and whether they are threads of this process."""
    if n_jobs == 1:
        return 1, True
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend(prefer="threads")
    wanted = n_jobs or configured or backend.default_n_jobs
    return max(1, backend.effective_n_jobs(wanted)), bool(getattr(backend, "supports_sharedmem", False))


def run_jobs(jobs: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Yield the results of the jobs in order.

    Each job carries its own data. Dask would scatter a large argument to one worker and
    lose it with that worker, whereas it can run a self-contained job again elsewhere.
    """
    if workers == 1:
        return (job() for job in jobs)
    from joblib import Parallel, delayed

    results: Iterator[T] = Parallel(n_jobs=workers, batch_size=1, return_as="generator")(delayed(job)() for job in jobs)
    return results
