"""How many digits a number deserves, and how it is written."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regsubsets.report.symbols import EXPONENT, MINUS

#: With more decimals than this, or from this size on, a number is written in scientific form.
_MOST_DECIMALS, _LARGEST = 8, 1e12
_NUMBER = re.compile(rf"([(<]?{MINUS}?\d[\d,]*)([.\d{EXPONENT}{MINUS}+]*\)?)")


class Style(NamedTuple):
    """How to write the numbers of a column, or an estimate and its error."""

    decimals: int
    scientific: bool = False
    probability: bool = False  #: then what the decimals would hide is written as "less than"

    def write(self, value: float) -> str:
        """Write one number; nothing for NaN."""
        if math.isnan(value):
            return ""
        if self.probability and value < (least := 10.0 ** -max(self.decimals, 1)):
            return f"<{least:.{max(self.decimals, 1)}f}"
        if self.scientific and math.isfinite(value):
            return f"{value:z.{self.decimals}e}".replace("e", EXPONENT).replace("-", MINUS)
        return f"{value:z,.{self.decimals}f}".replace("-", MINUS)


PROBABILITY = Style(3, probability=True)


def _decimals(size: float, significant: int) -> int:
    return significant - 1 - math.floor(math.log10(size))


def for_column(values: Sequence[float], marked: Sequence[int] = ()) -> Style:
    """Give the smaller values three significant digits, and more if a marked one would look like another."""
    numbers = np.asarray(values, dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers)])
    if not sizes.any():
        return Style(1)
    sizes = sizes[sizes > 1e-9 * sizes.max()]  # what is left of zero after rounding error has no say
    most = _decimals(sizes.max(), 7)
    decimals = max(min(_decimals(np.quantile(sizes, 0.25, method="higher"), 3), most), int(sizes.max() < 1e5))
    if decimals > _MOST_DECIMALS or sizes.max() >= _LARGEST:
        return Style(3, scientific=True)
    for extra in range(3):
        rounded = np.round(numbers, decimals + extra)
        if not any(np.any((rounded == rounded[row]) & (numbers != numbers[row])) for row in marked):
            return Style(decimals + extra)
    return Style(decimals)


def for_estimate(estimate: float, error: float) -> Style:
    """Give an estimate the digits that its standard error supports: three decimals, unless that is far from 1."""
    size = error if 0 < error < math.inf else abs(estimate) / 10
    if not 0 < size < math.inf:
        return Style(3)
    decimals = max(min(_decimals(size, 3), 3), _decimals(size, 2), 0)
    return Style(2, scientific=True) if decimals > _MOST_DECIMALS or abs(estimate) >= _LARGEST else Style(decimals)


def fixed(value: float, digits: int, probability: bool, largest: float | None = None) -> Style:
    """Use the user's number of decimals, in scientific form where they would hide a number or its whole column."""
    if probability:
        return Style(digits, probability=True)
    if largest is not None and (largest >= 1e8 or 0 < largest < min(0.01, 10.0 ** (1 - digits))):
        return Style(digits, scientific=True)
    hidden = value != 0 and not 10.0**-digits <= abs(value) < 1e8 and (digits > 0 or abs(value) > 1)
    return Style(max(digits - 1, 1), scientific=True) if hidden else Style(digits)


def at_point(text: str) -> tuple[str, str] | None:
    """Split a written number where its point is or would be; None for other text."""
    return (match[1], match[2]) if (match := _NUMBER.fullmatch(text)) else None
