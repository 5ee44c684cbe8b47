"""Compiling a kernel once, and keeping it on disk where that is possible."""

import hashlib
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# The kernels allocate nothing, so they can do without reference counts on their arrays.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_LOCK = threading.Lock()
_examples: dict[Callable[..., Any], Callable[[], tuple[Any, ...]]] = {}
_loaded: dict[Callable[..., Any], Callable[..., Any]] = {}


def inline(function: F) -> F:
    """Mark a function as part of a kernel."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def kernel(example: Callable[[], tuple[Any, ...]]) -> Callable[[F], F]:
    """Mark a kernel's entry point; ``example`` makes arguments of the types that it takes."""

    def register(function: F) -> F:
        _examples[function] = example
        return function

    return register


class _Announcer(event.Listener):
    """Speaks up when numba really compiles, which it does not on finding the kernel on disk."""

    def __init__(self) -> None:
        self.began: float | None = None

    def on_start(self, _: Any) -> None:
        if self.began is None:
            self.began = time.monotonic()
            print("regsubsets: compiling a search kernel; this takes a few seconds, once.", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


def compile_seconds(function: Callable[..., Any]) -> float:
    """Make a kernel ready, and return the time spent on compiling it."""
    with _LOCK:
        if function in _loaded:
            return 0.0
        # numba notices changes to the entry point's own file only, so name it after all of them.
        sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
        function.__qualname__ = f"{function.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
        signature = tuple(numba.typeof(argument) for argument in _examples[function]())
        announcer = _Announcer()
        with event.install_listener("numba:compile", announcer):
            try:
                compiled = numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(function)
            except (RuntimeError, OSError):  # nowhere to write
                compiled = numba.njit(signature, nogil=True, **_OPTIONS)(function)
        _loaded[function] = compiled.get_overload(signature)
        return 0.0 if announcer.began is None else time.monotonic() - announcer.began


def load(function: F) -> F:
    """Return the compiled form of a kernel. It does not check the types of its arguments."""
    if function not in _loaded:
        compile_seconds(function)
    return cast(F, _loaded[function])
