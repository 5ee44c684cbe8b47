"""The names that every formula knows: patsy's, and the spellings that an R user types."""

from typing import Any

import numpy as np
import patsy
import patsy.builtins

from regsubsets._typing import FloatArray


class Poly:
    """R's ``poly``: orthonormal polynomials, from a three-term recurrence learned on the data."""

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        x = np.asarray(x, dtype=float)
        if not 1 <= degree < len(np.unique(x)):
            raise ValueError("the degree must be at least 1, and less than the number of distinct values")
        self.steps: list[tuple[float, float]] = []
        self.start = len(x) ** -0.5
        before, now, norm = np.zeros(len(x)), np.full(len(x), self.start), 0.0
        for _ in range(degree):
            centre = float(x @ now**2)
            after = (x - centre) * now - norm * before
            norm = float(np.linalg.norm(after))
            before, now = now, after / norm
            self.steps.append((centre, norm))

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> FloatArray:
        x = np.asarray(x, dtype=float)
        if raw:
            return x[:, None] ** np.arange(1.0, degree + 1)
        columns, last_norm = [np.zeros(len(x)), np.full(len(x), self.start)], 0.0
        for centre, norm in self.steps:
            columns.append(((x - centre) * columns[-1] - last_norm * columns[-2]) / norm)
            last_norm = norm
        return np.column_stack(columns[2:])


class Scale:
    """R's ``scale``: centre, and divide by the standard deviation with n - 1."""

    def memorize_chunk(self, x: Any) -> None:
        self.mean, self.deviation = np.mean(x), np.std(x, ddof=1)

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any) -> Any:
        return (x - self.mean) / self.deviation


def factor(x: Any, levels: Any = None) -> Any:
    """R's ``factor``."""
    return patsy.builtins.C(x, levels=levels)


def combine(*values: Any) -> list[Any]:
    """R's ``c``."""
    return list(values)


BUILTINS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "tan")},
    "np": np,
    "factor": factor,
    "poly": patsy.stateful_transform(Poly),
    "scale": patsy.stateful_transform(Scale),
    "c": combine,
    "TRUE": True,
    "FALSE": False,
}

#: R functions that have no twin here, and what to write in their place.
INSTEAD = {
    "ns": "Write cr(x, df=..., constraints='center') for a natural spline.",
    "offset": "Subtract the offset from the response: I(y - z) ~ ...",
    "relevel": "Write C(g, Treatment('level')).",
    "ifelse": "Write np.where(condition, a, b).",
}
