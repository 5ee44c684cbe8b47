"""A note is text to a program, and data to the reports."""

import json
import pickle
from pathlib import Path

import pytest

from regsubsets import InputError, SubsetSearch, compare, load
from regsubsets._notes import SYMBOLS, Note, advice, braced, joined, listing, named, quoted, warning
from regsubsets.report.formats.latex_escaping import escape
from regsubsets.report.words import symbols
from regsubsets.report.words.labels import Labels
from tests.gallery import KINDS, gallery
from tests.helpers import flat

OLD_FILES = sorted((Path(__file__).parent / "results").glob("v[12]/*.json"))


def in_latex(note, labels=None):
    return escape(Labels(labels).write_note(note))


def labelled(note, labels):
    return symbols.as_text(Labels(labels).write_note(note))


def test_a_note_is_the_text_that_format_would_give():
    note = Note("{count:,} rows of {terms} have {Cp} near {k:.1f}.", count=1200, terms=braced(["a", "b"]), k=3)
    assert isinstance(note, str)
    assert note == "1,200 rows of {a, b} have Cp near 3.0."
    assert json.loads(json.dumps(note)) == note


def test_a_value_is_never_read_as_a_template():
    assert Note("{name} and {words}", name=named("{Cp}"), words="{0} {") == "{Cp} and {0} {"


def test_a_field_without_a_value_must_be_a_symbol():
    with pytest.raises(KeyError, match="forgotten"):
        Note("{forgotten}")


@pytest.mark.parametrize("field", SYMBOLS)
def test_a_symbol_is_set_in_type_and_a_name_with_its_spelling_is_not(field):
    spelling = SYMBOLS[field]
    assert in_latex(Note("{" + field + "}")) != escape(spelling)
    assert in_latex(named(spelling)) == escape(spelling)


def test_only_names_take_labels():
    note = Note("rows {first} and {second} lose rows", first=named("rows"), second=quoted("rows"))
    assert labelled(note, {"rows": "Count"}) == "rows Count and 'Count' lose rows"


def test_a_name_keeps_its_commas_and_braces():
    assert labelled(braced(["a, b", "c}"]), {"a, b": "Pair", "a": "Wrong", "c}": "Brace"}) == "{Pair, Brace}"


def test_a_listing_quotes_the_first_few():
    assert listing(["a", 2, "it's", "d"], most=3) == """'a', 2, "it's" and 1 more"""
    assert labelled(listing(["2", 2]), {"2": "Two"}) == "'Two', 2"


def test_a_paper_gets_no_advice():
    note = Note("Some are shown;").with_advice("summary(max_rows={count}) shows all.", count=9)
    assert note == "Some are shown; summary(max_rows=9) shows all."
    assert note.for_paper() == "Some are shown."
    assert advice("Call best().").for_paper() == ""
    assert advice("Call best().").followed_by(Note("It is exact.")).for_paper() == "It is exact."


def test_a_name_that_looks_like_advice_stays_in_a_paper():
    note = Note("Forced in: {terms}.", terms=joined(", ", map(named, ["x.abs()", "a; method=b"])))
    assert note.for_paper() == note


def test_a_topic_comes_from_the_maker_and_not_from_the_words():
    made = warning("the fit is {what}.", what="poor")
    assert made == "Warning: the fit is poor."
    assert made.as_sentence() == "The fit is poor."
    assert made.with_advice("Try again.").for_paper().topic == "warning"
    assert Note("Warning: the fit is poor.").topic == ""


def test_a_pickled_note_keeps_its_parts():
    note = warning("{name} has a small {p_value};", name=quoted("x")).with_advice("see summary().")
    copy = pickle.loads(pickle.dumps(note))
    assert (copy, copy.parts, copy.topic) == (note, note.parts, note.topic)


def test_only_a_note_has_symbols(hald):
    assert in_latex("alpha, Cp") == "alpha, Cp"
    data = hald.rename(columns={"x1": "tau", "x2": "beta"})
    fit = SubsetSearch.from_formula("y ~ .", data, loss="lad").fit().best(size=2)
    latex = compare({"Cp": fit}, omit={"beta": "alpha"}).summary(caption="Delta").as_latex()
    assert all(text in latex for text in ("{}tau &", "{}alpha & Yes", "& Cp ", "{Delta}", r"{}$\hat\tau$ &"))


def test_an_error_made_of_a_note_prints_as_its_text():
    assert str(InputError(Note("{Cp} needs {name}.", name=quoted("x")))) == "Cp needs 'x'."


@pytest.mark.parametrize("kind", KINDS)
def test_results_hold_notes_and_a_file_keeps_their_parts(kind, tmp_path):
    results = gallery("awkward")[kind]
    results.save(tmp_path / "results.json")
    loaded = load(tmp_path / "results.json")
    assert [(note.parts, note.topic) for note in loaded.notes] == [(note.parts, note.topic) for note in results.notes]


@pytest.mark.parametrize("name", ["tau", "a, b", "x.abs()", "Warning: x", "a; method=b"])
def test_no_name_is_mistaken_for_our_own_words(hald, name):
    X = hald.drop(columns="y").rename(columns={"x1": name})
    results = SubsetSearch(hald["y"], X, force_in=[name]).fit()
    assert f"Forced in: {name}." in results.summary().as_latex()
    assert "Forced in: Dose." in flat(results.summary(labels={name: "Dose"}))


def test_a_comparison_passes_warnings_on_and_keeps_advice_from_a_paper(hald):
    fit = SubsetSearch.from_formula("y ~ .", hald, loss="quantile", q=0.9).fit().best(size=1)
    summary = compare({"alpha": fit}).summary()
    assert "alpha: Warning: only about 1 of the rows" in flat(summary)
    assert "alpha: Warning: only about 1 of the rows" in summary.as_latex()
    assert "inference()" in flat(summary)
    assert "inference()" not in summary.as_latex()


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_notes_of_an_old_file_keep_their_text(path):
    _, fields = json.loads(path.read_text())["results"]["object"]
    notes = load(path).notes
    assert list(notes) == fields["notes"]
    assert all(isinstance(note, Note) for note in notes)
