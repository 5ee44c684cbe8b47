"""A progress bar that appears only once the work has proved long."""

import contextlib
import contextvars
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

from regsubsets._errors import InputError, can_show_status, warn

_PATIENCE = 2.0  # seconds before a bar appears
_HINT_AFTER, _SILENCE = 15.0, 3.0
#: Seconds that the whole would take at the pace so far. Early on, that can be ten times too long.
_OUT_OF_SIGHT = 600.0
_nested = contextvars.ContextVar("nested", default=False)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Keep the searches inside a resample from showing bars of their own."""
    token = _nested.set(True)
    try:
        yield
    finally:
        _nested.reset(token)


class Progress:
    """Call it with the share done, a count, and perhaps a function that gives the gap.

    ``hint`` is issued once, if the work goes on and on. ``cure`` is put above the bar if the end is out of sight.
    """

    def __init__(self, mode: Any, label: str, unit: str, hint: str | None = None, cure: str = "") -> None:
        if not (isinstance(mode, bool) or (isinstance(mode, str) and mode == "auto")):
            raise InputError(f'progress must be "auto", True or False, not {mode!r}.')
        self._label, self._unit, self._hint, self._cure = label, unit, hint, cure
        self._wait = float("inf") if mode is False or _nested.get() else 0.0 if mode is True else _PATIENCE
        self._began: float | None = None
        self._last = self._worked = 0.0
        self._bar: Any = None
        self._outlook, self._outlook_due = "", 0.0

    def __call__(self, share: float, count: int, gap: Callable[[], float] | None = None) -> None:
        now = time.monotonic()
        if self._began is None:
            self._began = self._last = now
        # One long silence, as while a kernel compiles, says nothing of how hard the work is.
        elapsed, self._worked, self._last = now - self._began, self._worked + min(now - self._last, _SILENCE), now
        if self._hint and self._worked > _HINT_AFTER:
            hint, self._hint = self._hint, None
            warn(hint)
        if self._bar is None and elapsed >= self._wait and can_show_status():
            self._bar = self._open()
        if self._bar is None:
            return
        if gap is not None and elapsed >= self._outlook_due:
            self._outlook, self._outlook_due = f", gap {gap():.1%}", elapsed + _PATIENCE / 4
        self._bar.set_postfix_str(f"{count:,} {self._unit}{self._outlook}", refresh=False)
        if self._cure and self._outlook and elapsed >= _PATIENCE and elapsed > share * _OUT_OF_SIGHT:
            # On a line of its own, since a bar is cut off at the terminal's edge.
            self._bar.write(f"Unlikely to finish soon{self._outlook}: {self._cure}", file=sys.stderr)
            self._cure = ""
        self._bar.update(max(share - self._bar.n, 0.0))

    def finish(self, complete: bool = True) -> None:
        """Fill the bar, if there is one and the work ran to its end."""
        if self._bar is not None and complete:
            self._bar.set_postfix_str(self._bar.postfix.removesuffix(self._outlook), refresh=False)
            self._bar.update(1 - self._bar.n)

    def _open(self) -> Any:
        notebook = "ipykernel" in sys.modules
        if notebook and importlib.util.find_spec("ipywidgets"):  # without them, tqdm.auto warns
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm
        live = notebook or getattr(sys.stderr, "isatty", bool)()
        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        return tqdm(total=1.0, desc=self._label, bar_format=layout, miniters=0, mininterval=0.2 if live else 5.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
