"""Text, HTML, Markdown and frames of every kind of result."""

from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

from regsubsets import InputError, SubsetSearch
from tests.gallery import AWKWARD, KINDS, gallery
from tests.helpers import HALD_RSS, flat, with_factor

OUR_TAGS = {"div", "style", "p", "strong", "em", "span", "table", "caption", "thead", "tbody", "tr", "th", "td"}


class Parsed(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text, self.cells, self.inside = set(), "", [], False
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("td", "th"):
            self.cells.append("")
            self.inside = True

    def handle_endtag(self, tag):
        self.inside &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self.inside:
            self.cells[-1] += data


@pytest.mark.parametrize("kind", KINDS)
def test_names_stay_text_and_the_formats_agree(kind):
    results = gallery("awkward")[kind]
    summary = results.summary(caption="<script>1 & *2*</script>")
    html, markdown = Parsed(summary.as_html()), Parsed(MarkdownIt().enable("table").render(summary.as_markdown()))
    assert html.cells == markdown.cells
    for page in (html, markdown):
        assert page.tags <= OUR_TAGS
        assert "<script>1 & *2*</script>" in page.text
        assert "Response: <b>a</b>" in page.text
    assert html.cells[: summary.as_frame().shape[1]] == list(summary.as_frame().columns)
    assert Parsed(results._repr_html_()).cells[:5] == html.cells[:5]
    assert "<b>a</b>" in repr(results)


def test_names_stay_text_in_statsmodels_summary():
    page = Parsed(gallery("awkward")["subsets"].best("rsquared").summary().as_html())
    assert not page.tags & {"b", "i"}
    assert {*AWKWARD[:-1]} <= {cell.strip() for cell in page.cells}


@pytest.mark.parametrize("kind", KINDS)
def test_text_at_sixty_candidates_fits_a_screen(kind):
    assert max(map(len, gallery("wide")[kind].summary().as_text().splitlines())) <= 120


def test_digits_labels_and_caption(search):
    summary = search.fit().summary(digits=2, labels={"x1": "Aluminate", "y": "Heat"}, caption="Cement")
    assert flat(summary).startswith("Cement")
    assert "Response: Heat" in flat(summary)
    assert "2 Aluminate, x2 57.90 0.98 0.97 2.68*+ 62.31 64.01*" in flat(summary)
    assert summary.as_frame()["RSS"].tolist()[1:] == pytest.approx(HALD_RSS, abs=1e-4)
    assert summary.as_frame()["Terms"][2] == "Aluminate, x2"


def test_a_label_reaches_levels_and_interactions():
    results = SubsetSearch.from_formula("y ~ g * I(x1**2)", with_factor(), by="column").fit()
    assert "Group[T.b]:Dose" in results.summary(labels={"g": "Group", "I(x1**2)": "Dose"}).as_frame()["Terms"].iloc[-1]


@pytest.mark.parametrize(("scale", "shown"), [(1e6, "5.7904e+13"), (1e-6, "5.7904e-11")])
def test_a_column_far_from_one_keeps_its_digits(hald, scale, shown):
    assert shown in flat(SubsetSearch.from_formula("y ~ .", hald.assign(y=hald["y"] * scale)).fit().summary(digits=4))


def test_a_cut_table_says_so_and_keeps_the_choices(search):
    summary = search.all_subsets().summary(max_rows=4)
    assert "4 of 16 models are shown" in flat(summary)
    assert {"x1, x2", "x1, x2, x4"} <= set(summary.as_frame()["Terms"])


@pytest.mark.parametrize(
    "options",
    [
        {"digits": -1},
        {"labels": ["a"]},
        {"max_rows": 0},
        {"digits": {"bick": 1}},
        {"columns": ["bick"]},
        {"terms": "ticks"},
    ],
)
def test_bad_options(search, options):
    with pytest.raises(InputError, match=next(iter(options))):
        search.fit().summary(**options)
