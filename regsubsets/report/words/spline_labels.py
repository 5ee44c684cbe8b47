"""Words for Patsy's splines, whose own names are calls such as ``cr(age, df=3, constraints='center')[0]``."""

import re
from typing import NamedTuple

_KIND_BY_FUNCTION = {"cr": "spline", "bs": "B-spline", "cc": "cyclic spline", "te": "tensor spline"}
#: A call, which ends with the number of a column from 0 if it names one.
SPLINE_CALL = re.compile(
    r"(?:patsy\.)?(?P<function>cr|bs|cc|te)\((?P<arguments>.*)\)(?:\[(?P<column>\d+)\])?", re.DOTALL
)
_KEYWORD_ARGUMENT = re.compile(r"(?P<keyword>\w+) ?=(?!=) ?(?P<value>.*)", re.DOTALL)


class Spline(NamedTuple):
    """What a reader needs to know of a spline."""

    kind: str
    inputs: list[str]  #: the expression that it is a function of, or for a tensor product each of its splines
    df: str | None  #: the number of its columns, if the call gives that

    @classmethod
    def read(cls, function: str, arguments: list[str]) -> "Spline":
        """Read the arguments of a call."""
        positional = []
        by_keyword = {}
        for argument in map(str.strip, arguments):
            match = _KEYWORD_ARGUMENT.fullmatch(argument)
            if match is None:
                positional.append(argument)
            else:
                by_keyword[match["keyword"]] = match["value"]
        kind = _KIND_BY_FUNCTION[function]
        if function == "te":
            return cls(kind, positional, df=None)
        named = dict(zip(("x", "df"), positional, strict=False)) | by_keyword
        df = named.get("df", "")
        return cls(kind, [named.get("x", "")], df if df.isdecimal() else None)

    def label(self, variables: str, column: int | None) -> str:
        """Write "age (spline 1 of 3)" for the column 0, and "age (spline, 3 df)" for the whole."""
        if column is None:
            detail = "" if self.df is None else f", {self.df} df"
        else:
            detail = f" {column + 1}" if self.df is None else f" {column + 1} of {self.df}"
        return f"{variables} ({self.kind}{detail})"
