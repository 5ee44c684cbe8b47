"""Getting a compiled kernel without waiting for it. Importing this file does not import numba.

A kernel is loaded from numba's cache if it is there. Otherwise another process compiles it into the cache, while this
one goes on in NumPy. A thread would not do: the compiler holds the interpreter's lock, and cannot be interrupted.
"""

import atexit
import contextlib
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

#: What the other process runs. It ends when its input is closed, so it never outlives this one.
_PROGRAM = """
import os, sys, threading

def exit_when_input_closes():
    os.read(0, 1)
    os._exit(1)

threading.Thread(target=exit_when_input_closes, daemon=True).start()

from regsubsets.engine.compiling.loading import Kernel

is_on_disk = Kernel(*sys.argv[1:]).compile_to_disk()
os._exit(0 if is_on_disk else 1)
"""
#: About what compiling takes. Where no other process can do it, a search does so itself once it has run this long,
_COMPILING_SECONDS = 20.0
#: if it has at least this long left in which to gain by it.
_SECONDS_TO_GAIN = 3 * _COMPILING_SECONDS


class Kernel:
    """Some entry points that are compiled together, each named as ``module:function``."""

    def __init__(self, *names: str) -> None:
        self._names = names
        self.is_loaded = False
        #: The seconds that this process has spent in finished searches which the kernel would have made quicker.
        self.seconds_without = 0.0
        self._lock = threading.Lock()
        self._was_asked_for = False
        self._compiler: subprocess.Popen[bytes] | None = None

    @property
    def _functions(self) -> list[Callable[..., Any]]:
        """The entry points. Importing them imports numba."""
        functions = []
        for name in self._names:
            module, function = name.split(":")
            functions.append(getattr(importlib.import_module(module), function))
        return functions

    def load(self) -> None:
        """Make the kernel ready now, however long that takes."""
        from regsubsets.engine.compiling import decorators

        for function in self._functions:
            decorators.load(function)
        self.is_loaded = True

    def compile_to_disk(self) -> bool:
        """Put the kernel in numba's cache, and tell whether that worked."""
        from regsubsets.engine.compiling import decorators

        return all(map(decorators.compile_to_disk, self._functions))

    def ask(self, spent: float, left: float) -> None:
        """Take the next step toward having the kernel, for a search that has spent some seconds and has some left."""
        if self.is_loaded:
            return
        has_lock = self._lock.acquire(blocking=False)
        if not has_lock:  # Another thread is taking that step.
            return
        try:
            self._take_next_step(spent, left)
        finally:
            self._lock.release()

    def _take_next_step(self, spent: float, left: float) -> None:
        """Look on disk, then have another process compile, then look again. Compile here only as a last resort."""
        from regsubsets.engine.compiling import decorators

        if decorators.is_switched_off():
            return
        if not self._was_asked_for:
            self._load_from_disk()
            if not self.is_loaded:
                self._start_compiler()
            self._was_asked_for = True
        elif self._compiler is not None:
            has_ended = self._compiler.poll() is not None
            if has_ended:
                self._load_from_disk()
                self._stop_compiler()
        elif spent > _COMPILING_SECONDS and left > _SECONDS_TO_GAIN:
            self.load()

    def _load_from_disk(self) -> None:
        """Load the kernel if it is in numba's cache."""
        from regsubsets.engine.compiling import decorators

        self.is_loaded = all(map(decorators.load_from_disk, self._functions))

    def _start_compiler(self) -> None:
        """Start a process that compiles the kernel into numba's cache, if one can be started."""
        # In a frozen application, the executable is the application itself and not Python.
        if not sys.executable or getattr(sys, "frozen", False):
            return
        import numba

        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path),
            "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
        }
        try:
            self._compiler = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, *self._names],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,  # so that Ctrl-C stops the search alone, and the next one finds its kernel
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except (OSError, RuntimeError, ValueError):
            return
        atexit.register(self._stop_compiler)

    def _stop_compiler(self) -> None:
        """End the other process, if there is one, and close its pipe."""
        compiler = self._compiler
        self._compiler = None
        if compiler is not None:
            with contextlib.suppress(OSError), compiler:
                compiler.kill()
