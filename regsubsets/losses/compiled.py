"""Compiling a kernel once, and keeping it on disk where that is possible."""

import contextlib
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from regsubsets._errors import can_show_status

F = TypeVar("F", bound=Callable[..., Any])

# A kernel that allocates nothing can do without reference counts on its arrays.
_LEAN: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# One that passes over the rows needs its sums reordered, to use vector registers.
_OVER_ROWS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_NOTICE = "regsubsets: compiling a search kernel; this takes up to half a minute, once."
_LOCK = threading.Lock()
_examples: dict[Callable[..., Any], tuple[Callable[[], tuple[Any, ...]], dict[str, Any]]] = {}
_loaded: dict[Callable[..., Any], Callable[..., Any]] = {}


def inline(function: F) -> F:
    """Mark a function as part of a kernel."""
    return cast(F, register_jitable(forceinline=True, **_LEAN)(function))


def routine(function: F) -> F:
    """Mark a function as part of a kernel that passes over the rows."""
    return cast(F, register_jitable(**_OVER_ROWS)(function))


def kernel(example: Callable[[], tuple[Any, ...]], *, over_rows: bool = False) -> Callable[[F], F]:
    """Mark a kernel's entry point; ``example`` makes arguments of the types that it takes."""

    def register(function: F) -> F:
        _examples[function] = example, _OVER_ROWS if over_rows else _LEAN
        return function

    return register


class _Announcer(event.Listener):
    """Speaks up when numba really compiles, which it does not on finding the kernel on disk."""

    def __init__(self) -> None:
        self.began: float | None = None

    def on_start(self, _: Any) -> None:
        if self.began is None:
            self.began = time.monotonic()
            if can_show_status():
                print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a kernel as plain Python. Like compiled code, it divides by zero in silence."""

    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return run


def _compiled(function: Callable[..., Any], signature: tuple[Any, ...], options: dict[str, Any]) -> Callable[..., Any]:
    """Compile through the cache on disk, through a fresh one if it is damaged, or else without one."""
    # Damaged files fail in any way that unpickling can. A fault of the kernel itself recurs at the end.
    with contextlib.suppress(Exception):
        cached = numba.njit(cache=True, nogil=True, **options)(function)
        try:
            return cached.compile(signature)
        except Exception:
            cached.recompile()  # empties the cache's index
            return cached.compile(signature)
    return numba.njit(nogil=True, **options)(function).compile(signature)


def compile_seconds(function: Callable[..., Any]) -> float:
    """Make a kernel ready, and return the time spent on compiling it."""
    with _LOCK:
        if function in _loaded:
            return 0.0
        if numba.config.DISABLE_JIT:
            _loaded[function] = _interpreted(function)
            return 0.0
        # numba notices changes to the entry point's own file only, so name it after its whole folder.
        paths = [Path(__file__), Path(__file__).with_name("routines.py")]
        paths += sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        sources = b"".join(path.read_bytes() for path in paths)
        function.__qualname__ = f"{function.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
        example, options = _examples[function]
        signature = tuple(map(numba.typeof, example()))
        announcer = _Announcer()
        with event.install_listener("numba:compile", announcer):
            _loaded[function] = _compiled(function, signature, options)
        return 0.0 if announcer.began is None else time.monotonic() - announcer.began


def load(function: F) -> F:
    """Return the compiled form of a kernel. It does not check the types of its arguments."""
    if function not in _loaded:
        compile_seconds(function)
    return cast(F, _loaded[function])
