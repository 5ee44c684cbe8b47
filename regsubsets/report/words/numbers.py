"""How many digits a number deserves, and how it is written."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.report.words.symbols import EXPONENT, INFINITY, MINUS

#: A number that needs more decimals than this, or is at least this large, is written in scientific form.
_MOST_DECIMALS = 8
_TOO_LARGE = 1e12
#: The same size for a number whose decimals the user has set. It is lower, since those decimals take room too.
_TOO_LARGE_FOR_FIXED_DECIMALS = 1e8
#: A column whose values are all below this keeps one decimal, so that they are not taken for counts.
_LARGE_ENOUGH_FOR_NO_DECIMALS = 1e5
#: A value that is this small beside the largest of its column is taken for the rounding error of a zero.
_ROUNDING_ERROR = 1e-9
_MOST_EXTRA_DECIMALS = 2
#: An odds ratio, or any other, is written with a power of ten if it is below the first size or reaches the second.
_TINY_RATIO = 1e-4
_HUGE_RATIO = 1e5

_WRITTEN_NUMBER = re.compile(rf"(?P<whole>[(<]?{MINUS}?\d[\d,]*)(?P<fraction>[.\d{EXPONENT}{MINUS}+]*\)?)")
_WRITTEN_EXPONENT = re.compile(rf"{EXPONENT}\+?(?P<sign>{MINUS}?)0?(?P<digits>\d+)")


class Style(NamedTuple):
    """How to write the numbers of a column, or an estimate and its error."""

    decimals: int
    scientific: bool = False
    probability: bool = False  #: if so, a value that the decimals would hide is written as in "<0.001"
    ratio: bool = False  #: if so, each value gets two significant digits or more, and an extreme one a power of ten

    def write(self, value: float) -> str:
        """Write one number, with the codes of ``symbols.py`` for its signs. NaN leaves its cell empty."""
        if math.isnan(value):
            return ""
        if math.isinf(value):
            return INFINITY if value > 0 else MINUS + INFINITY
        if self.ratio:
            return _for_one_ratio(value, self.decimals).write(value)
        if self.probability:
            decimals = max(self.decimals, 1)
            least_shown = 10.0**-decimals
            if value < least_shown:
                return f"<{least_shown:.{decimals}f}"

        # The z in a format drops the sign of a negative number that rounds to zero.
        if self.scientific:
            text = f"{value:z.{self.decimals}e}"
        elif abs(value) >= _TOO_LARGE:  # such as the far end of an interval, whose estimate chose the style
            return POWER_OF_TEN.write(value)
        else:
            text = f"{value:z,.{self.decimals}f}"
        return text.replace("e", EXPONENT).replace("-", MINUS)


PROBABILITY = Style(3, probability=True)
POWER_OF_TEN = Style(2, scientific=True)


def as_interval(lower: str, upper: str) -> str:
    """Join two written numbers. They lose their commas, since "[16, 3,688]" could be read as three numbers."""
    ends = [end.replace(",", "") for end in (lower, upper)]
    return f"[{', '.join(ends)}]"


def _decimals_for(size: float, *, significant: int) -> int:
    """Count the decimals that give a positive number so many significant digits. The count may be negative."""
    return significant - 1 - math.floor(math.log10(size))


def for_column(values: Sequence[float], marked: Sequence[int] = ()) -> Style:
    """Choose one style for a whole column, so that its points line up.

    The lower quartile of the sizes gets three significant digits, unless the largest would then have more than seven.
    ``marked`` lists the rows that a table marks as chosen, which must not look tied with rows that they beat.
    """
    column = np.asarray(values, dtype=float)
    sizes = np.abs(column[np.isfinite(column)])
    if not sizes.any():
        return Style(1)
    largest = sizes.max()
    lower_quartile = np.quantile(sizes[sizes > _ROUNDING_ERROR * largest], 0.25, method="higher")

    decimals = min(_decimals_for(lower_quartile, significant=3), _decimals_for(largest, significant=7))
    fewest_decimals = 1 if largest < _LARGE_ENOUGH_FOR_NO_DECIMALS else 0
    decimals = max(decimals, fewest_decimals)
    if decimals > _MOST_DECIMALS or largest >= _TOO_LARGE:
        return Style(3, scientific=True)
    for extra in range(_MOST_EXTRA_DECIMALS + 1):
        if not any(_looks_tied(column, row, decimals + extra) for row in marked):
            return Style(decimals + extra)
    return Style(decimals)


def _looks_tied(column: FloatArray, row: int, decimals: int) -> bool:
    """Tell whether rounding makes a row's value look like a different value of the column."""
    rounded = np.round(column, decimals)
    looks_equal = rounded == rounded[row]
    differs = column != column[row]
    return bool(np.any(looks_equal & differs))


def for_estimate(estimate: float, error: float) -> Style:
    """Choose the style of an estimate and its standard error.

    They get three decimals, if that gives the error two or three significant digits, and otherwise the nearest number
    of decimals that does. Where the error is of no use, a tenth of the estimate takes its place.
    """
    decimals = _decimals_by_error(estimate, error)
    if decimals > _MOST_DECIMALS or abs(estimate) >= _TOO_LARGE:
        return POWER_OF_TEN
    return Style(decimals)


def _decimals_by_error(estimate: float, error: float) -> int:
    precision = error if 0 < error < math.inf else abs(estimate) / 10
    if not 0 < precision < math.inf:
        return 3
    fewest_decimals = max(_decimals_for(precision, significant=2), 0)
    most_decimals = _decimals_for(precision, significant=3)
    return max(min(3, most_decimals), fewest_decimals)


def is_extreme_ratio(ratio: float) -> bool:
    """Tell whether a ratio is so far from 1 that it is written with a power of ten."""
    return ratio < _TINY_RATIO or ratio >= _HUGE_RATIO


def for_ratios(ratios: Sequence[float], errors: Sequence[float]) -> Style:
    """Choose the style of one coefficient's ratios in several models. The extreme ones have no say in its decimals."""
    decimals = 0
    for ratio, error in zip(ratios, errors, strict=True):
        if not math.isnan(ratio) and not is_extreme_ratio(ratio):
            decimals = max(decimals, _decimals_by_error(ratio, error))
    return Style(min(decimals, _MOST_DECIMALS), ratio=True)


def for_error_of_ratio(ratio: float, error: float, style_of_ratio: Style) -> Style:
    """Choose the style of a ratio's standard error, which may be tiny just because the ratio is well known."""
    is_hidden_by_decimals = error < 10.0**-style_of_ratio.decimals
    if is_extreme_ratio(ratio) or is_hidden_by_decimals or error >= _HUGE_RATIO:
        return style_of_ratio
    return Style(style_of_ratio.decimals)


def _for_one_ratio(ratio: float, decimals: int) -> Style:
    if ratio == 0:  # it is too small for a double
        return Style(0)
    if is_extreme_ratio(ratio):
        return POWER_OF_TEN
    return Style(max(decimals, _decimals_for(ratio, significant=2)))


def for_given_decimals(value: float, decimals: int, usual: Style, largest: float | None = None) -> Style:
    """Use the user's number of decimals, but in scientific form where they would not suit a value or its column.

    ``usual`` is the style that the value would otherwise have. ``largest`` is the largest size in the value's column,
    if the column shares one style.
    """
    if usual.probability:
        return Style(decimals, probability=True)
    if usual.ratio and value == 0:
        return usual
    if largest is not None:
        is_tiny_column = 0 < largest < min(0.01, 10.0 ** (1 - decimals))
        if is_tiny_column or largest >= _TOO_LARGE_FOR_FIXED_DECIMALS:
            return Style(decimals, scientific=True)

    # Someone who asks for no decimals expects a fraction to be rounded to 0.
    would_vanish = decimals > 0 and 0 < abs(value) < 10.0**-decimals
    is_extreme = usual.ratio and is_extreme_ratio(value)
    if would_vanish or is_extreme or abs(value) >= _TOO_LARGE_FOR_FIXED_DECIMALS:
        return Style(max(decimals - 1, 1), scientific=True)
    return Style(decimals)


class SplitNumber(NamedTuple):
    """A written number in two halves, such as "(1,234" and ".56)"."""

    whole: str
    fraction: str


def split_at_point(text: str) -> SplitNumber | None:
    """Split a written number where its point is or would be. Give None for any other text."""
    match = _WRITTEN_NUMBER.fullmatch(text)
    if match is None:
        return None
    return SplitNumber(match["whole"], match["fraction"])


class Stretch(NamedTuple):
    """Either ordinary text, or the exponent of a power of ten without its plus sign or leading zero."""

    text: str
    is_exponent: bool


def split_at_exponents(text: str) -> list[Stretch]:
    """Find the exponents in text, for the formats that raise them: "(1.2e+05)" has "(1.2", then "5", then ")"."""
    stretches = []
    position = 0
    for match in _WRITTEN_EXPONENT.finditer(text):
        stretches.append(Stretch(text[position : match.start()], is_exponent=False))
        stretches.append(Stretch(match["sign"] + match["digits"], is_exponent=True))
        position = match.end()
    stretches.append(Stretch(text[position:], is_exponent=False))
    return stretches
