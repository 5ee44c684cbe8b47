"""statsmodels' summary of a chosen model, with our notes, and with the user's names safe in every format."""

import copy
import functools
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from statsmodels.iolib import summary, summary2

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


class _NamesStayText:
    """A mixin for statsmodels' summaries, in which the user's names stay text.

    statsmodels escapes few characters, so ``<b>`` would be a tag in HTML, ``{`` would open a group in LaTeX, and
    ``=A1`` would be a formula in a spreadsheet. Each format is written from a copy, so ``tables`` keeps the true names.
    """

    def __init__(self, plain: Any, names: Iterable[str]) -> None:
        vars(self).update(vars(plain))
        # The longest come first, so that a name is never matched by a shorter one that it starts with.
        self._names = sorted(names, key=len, reverse=True)

    def __str__(self) -> str:
        # statsmodels writes R² in a note of its own. On a console that lacks the superscript, that should read R2.
        with_legible_symbol = self.as_text().replace("R²", printable_symbol("R²"))  # type: ignore[attr-defined]
        return printable(with_legible_symbol)

    def _write_with_names_escaped(self, write: Callable[[Any], str], escape: Callable[[str], str]) -> str:
        """Have statsmodels write the summary with stand-ins for the names, and then put the escaped names in.

        The names cannot be escaped beforehand, because statsmodels would escape some of their characters again.
        """
        unsafe_names = [name for name in self._names if escape(name) != name]
        if not unsafe_names:
            return write(self)
        stand_ins = {name: _STAND_IN.format(position=position) for position, name in enumerate(unsafe_names)}
        any_name = re.compile("|".join(map(re.escape, unsafe_names)))

        def with_stand_ins(content: Any) -> Any:
            if not isinstance(content, str):  # a title or the notes may be None, and a cell a number
                return content
            return any_name.sub(lambda match: stand_ins[match.group()], content)

        def escaped_name(stand_in: re.Match[str]) -> str:
            return escape(unsafe_names[int(stand_in["position"])])

        masked = copy.deepcopy(self)
        masked._change_texts(with_stand_ins)
        return _ANY_STAND_IN.sub(escaped_name, write(masked))

    def _change_texts(self, change: Callable[[Any], Any]) -> None:
        raise NotImplementedError


class Summary2(_NamesStayText, summary2.Summary):
    """What ``summary2()`` returns. Its tables are frames."""

    title: str | None
    tables: list[Any]
    extra_txt: list[str]

    def as_html(self) -> str:
        """Return the tables and notes as HTML."""
        return self._write_with_names_escaped(summary2.Summary.as_html, html.escape)

    def as_latex(self, label: str = "") -> str:
        """Return the tables and notes as LaTeX."""
        write = functools.partial(summary2.Summary.as_latex, label=label)
        return self._write_with_names_escaped(write, latex_escaping.escape)

    def _change_texts(self, change: Callable[[Any], Any]) -> None:
        self.title = change(self.title)
        self.extra_txt = [change(line) for line in self.extra_txt]
        self.tables = [table.map(change).rename(index=change) for table in self.tables]


class Summary(_NamesStayText, summary.Summary):
    """What ``summary()`` returns."""

    extra_txt: str | None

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

    def _change_texts(self, change: Callable[[Any], Any]) -> None:
        self.extra_txt = change(self.extra_txt)
        for table in self.tables:
            table.title = change(table.title)
        for cell in _text_cells(self):
            cell.data = change(cell.data)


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
    """A mixin for statsmodels' results, which adds the notes of their record to their summary."""

    def summary(self, yname: Any = None, xname: Any = None, *args: Any, **kwargs: Any) -> Summary:
        """Return statsmodels' summary, with a note on the selection."""
        yname, *xname = self._names_in_summary(yname, xname)
        plain = super().summary(yname, xname, *args, **kwargs)  # type: ignore[misc]
        lines_of_notes = self._lines_of_notes()
        statsmodels_notes = [plain.extra_txt] if plain.extra_txt else []
        plain.add_extra_txt(statsmodels_notes + lines_of_notes)
        # A note may hold any name or label, so each of its lines counts as the user's text.
        return Summary(plain, [yname, *xname, *lines_of_notes])

    def _names_in_summary(self, yname: Any, xname: Any) -> list[str]:
        if xname is None:
            xname = map(Labels(None), map(str, self.model.exog_names))  # which puts a spline's columns into words
        return [str(yname or self.model.endog_names), *map(str, xname)]

    def _lines_of_notes(self) -> list[str]:
        lines = []
        for note in self.record.notes if self.model.is_chosen else ():
            lines += textwrap.wrap(note, _WIDTH_OF_TABLES, break_long_words=False, break_on_hyphens=False)
        return lines


class AnnotatedTwice(Annotated):
    """The same, for results to which statsmodels also gives a ``summary2()``."""

    def summary2(self, yname: Any = None, xname: Any = None, *args: Any, **kwargs: Any) -> Summary2:
        """Return statsmodels' other summary, with the same notes."""
        yname, *xname = self._names_in_summary(yname, xname)
        plain = super().summary2(yname, xname, *args, **kwargs)  # type: ignore[misc]
        lines_of_notes = self._lines_of_notes()
        for line in lines_of_notes:
            plain.add_text(line)
        return Summary2(plain, [yname, *xname, *lines_of_notes])
