"""statsmodels' summary of a chosen model, with our notes, and with the user's names safe in every format."""

import copy
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from statsmodels.iolib import summary

from regsubsets._errors import printable, printable_symbol
from regsubsets.fitted.adapter import Recorded
from regsubsets.report.formats import html, latex_escaping, spreadsheet
from regsubsets.report.words.labels import Labels

#: What stands for a name while statsmodels writes a table. It has only letters and digits, which no format escapes.
_STAND_IN = "NAME{position}MASK"
_ANY_STAND_IN = re.compile(_STAND_IN.format(position=r"(?P<position>\d+)"))
#: The characters across statsmodels' tables. It does not wrap the notes under them, so we do.
_WIDTH_OF_TABLES = 78
#: A cell of a CSV file must be quoted if it has one of these characters.
_SPECIAL_IN_CSV = re.compile('[,"\r\n]')


class Summary(summary.Summary):
    """A summary in which the user's names stay text.

    statsmodels escapes few characters, so ``<b>`` would be a tag in HTML, ``{`` would open a group in LaTeX, and
    ``=A1`` would be a formula in a spreadsheet. Each format is written from a copy, so ``tables`` keeps the true names.
    """

    def __init__(self, plain: summary.Summary, names: Iterable[str]) -> None:
        super().__init__()
        self.tables = plain.tables
        self.extra_txt = plain.extra_txt
        # The longest come first, so that a name is never matched by a shorter one that it starts with.
        self._names = sorted(names, key=len, reverse=True)

    def __str__(self) -> str:
        # statsmodels writes R² in a note of its own. On a console that lacks the superscript, that should read R2.
        with_legible_symbol = self.as_text().replace("R²", printable_symbol("R²"))
        return printable(with_legible_symbol)

    def as_html(self) -> str:
        """Return the tables and notes as HTML."""
        return self._write_with_names_escaped(summary.Summary.as_html, html.escape)

    def as_latex(self) -> str:
        """Return the tables and notes as LaTeX."""
        return self._write_with_names_escaped(summary.Summary.as_latex, latex_escaping.escape)

    def as_csv(self) -> str:
        """Return the tables and notes as comma-separated values."""
        names = {name.strip() for name in self._names}
        quoted = copy.deepcopy(self)
        for cell in _text_cells(quoted):
            if cell.data.strip() in names:  # any other cell may start with a minus, and must stay a number
                cell.data = spreadsheet.inert(cell.data)
            if _SPECIAL_IN_CSV.search(cell.data):
                cell.data = _quoted_for_csv(cell.data.strip())
        if self.extra_txt:  # statsmodels writes each line of the notes as it is, so a comma would start a cell
            lines = [_quoted_for_csv(spreadsheet.inert(line)) for line in self.extra_txt.splitlines()]
            quoted.extra_txt = "\n".join(lines)
        return summary.Summary.as_csv(quoted)

    def _write_with_names_escaped(self, write: Callable[[summary.Summary], str], escape: Callable[[str], str]) -> str:
        """Have statsmodels write the summary with stand-ins for the names, and then put the escaped names in.

        The names cannot be escaped beforehand, because statsmodels would escape some of their characters again.
        """
        unsafe_names = [name for name in self._names if escape(name) != name]
        if not unsafe_names:
            return write(self)

        def escaped_name(stand_in: re.Match[str]) -> str:
            return escape(unsafe_names[int(stand_in["position"])])

        written = write(self._with_stand_ins_for(unsafe_names))
        return _ANY_STAND_IN.sub(escaped_name, written)

    def _with_stand_ins_for(self, names: list[str]) -> "Summary":
        """Give a copy in which each of these names is replaced everywhere by the stand-in for its position."""
        stand_ins = {name: _STAND_IN.format(position=position) for position, name in enumerate(names)}
        any_name = re.compile("|".join(map(re.escape, names)))

        def replace_names(content: object) -> object:
            if not isinstance(content, str):  # a title or the notes may be None
                return content
            return any_name.sub(lambda match: stand_ins[match.group()], content)

        masked = copy.deepcopy(self)
        masked.extra_txt = replace_names(masked.extra_txt)
        for table in masked.tables:
            table.title = replace_names(table.title)
        for cell in _text_cells(masked):
            cell.data = replace_names(cell.data)
        return masked


def _text_cells(whole: summary.Summary) -> Iterator[Any]:
    """Yield each cell of the tables whose ``data`` is text."""
    for table in whole.tables:
        for row in table:
            for cell in row:
                if isinstance(cell.data, str):
                    yield cell


def _quoted_for_csv(cell: str) -> str:
    with_quotes_doubled = cell.replace('"', '""')
    return f'"{with_quotes_doubled}"'


class Annotated(Recorded):
    """A mixin for statsmodels results, which adds ``model.notes`` to their summary."""

    model: Any

    def summary(self, yname: Any = None, xname: Any = None, *args: Any, **kwargs: Any) -> Summary:
        """Return statsmodels' summary, with a note on the selection."""
        yname = str(yname or self.model.endog_names)
        if xname is None:
            xname = map(Labels(None), map(str, self.model.exog_names))  # which puts a spline's columns into words
        xname = [str(name) for name in xname]
        plain = super().summary(yname, xname, *args, **kwargs)  # type: ignore[misc]

        lines_of_notes = []
        for note in self.model.notes:
            lines_of_notes += textwrap.wrap(note, _WIDTH_OF_TABLES, break_long_words=False, break_on_hyphens=False)
        statsmodels_notes = [plain.extra_txt] if plain.extra_txt else []
        plain.add_extra_txt(statsmodels_notes + lines_of_notes)

        # A note may hold any name or label, so each of its lines counts as the user's text.
        return Summary(plain, [yname, *xname, *lines_of_notes])
