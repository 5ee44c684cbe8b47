"""Deciding when a compiled kernel is worth its loading."""


class StartUp:
    """The second or more that a process pays once, to load a kernel. No answer depends on when it does."""

    def __init__(self, cost: float) -> None:
        self._unpaid = cost

    def put_off(self, work: float) -> bool:
        """Tell whether to do some work without a kernel. Many small searches, as in a bootstrap, add up to one."""
        self._unpaid -= work
        return self._unpaid + work > 0

    def pay(self) -> None:
        """Note that a kernel is being loaded."""
        self._unpaid = 0.0
