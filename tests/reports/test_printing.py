"""How a report is laid out: its first page, its numbering, its page breaks and the size of its type."""

import io
import re
from dataclasses import replace
from pathlib import Path

import pytest
from pypdf import PdfReader

import hobit
from hobit.documents import typesetting
from reports.documents.blocks import Figure, Heading, Line, Section, Table, Text, Tiles, long_table, note
from reports.documents.document import Document, render_document
from reports.documents.figures import general
from reports.documents.tables import draw_table
from tests.helpers import pdf_pages
from tests.reports.layout import misplaced
from tests.reports.small_trial import NOW
from tests.type_sizes import SMALLEST_TYPE, text_and_sizes

pytestmark = pytest.mark.usefixtures("database")
HEAD = ["Term", "Count", "Share"]
FIGURE = Figure(general.bars(["Site 1"], [3], "Subjects"), "Its caption.")


def rows(count):
    return [Line([f"row{number}.", "1", "2%"]) for number in range(count)]


def printed(*sections, progress=lambda step: None, **options):
    return render_document(
        Document("The title", "OPEN", "About the arms.", list(sections), **options), NOW, progress
    )


def texts(drawing):
    return [label.text for label in drawing.labels]


def test_a_first_page_stands_under_the_title_and_the_contents_follow_it():
    body = Section("Body", [Text("The rest.")], has_own_page=True)
    summary = Section("Summary", [Text("What matters.")])

    first, second, _ = pdf_pages(printed(body, first_page=summary, author="The statistician"))

    assert re.search(
        r"The title Data as of 1 Dec 2025.* Prepared by The statistician\. Summary What matters", first
    )
    assert "Contents" not in first
    assert re.search(r"About the arms\. Contents Summary ?1 Body ?3", second)


def test_without_a_first_page_the_title_author_and_contents_open_the_report():
    [page] = pdf_pages(printed(Section("Body", [Text("The rest.")]), author="The statistician"))

    assert re.search(r"Prepared by The statistician\. About the arms\. Contents Body ?1 Body The rest", page)


def test_tables_and_figures_are_numbered_through_the_report_with_their_titles():
    across = Table(HEAD, rows(2), title="Split across")
    first = Section("Summary", [Table(HEAD, rows(1)), FIGURE])
    blocks = [Heading("Deaths"), across, across, Table(HEAD, rows(3)), Table(HEAD, rows(1)), FIGURE]
    last = Section("Listing", [*long_table(HEAD, rows(201), (40,)), replace(FIGURE, title="Its own")])

    text = " ".join(pdf_pages(printed(Section("Safety", blocks), last, first_page=first)))

    assert list(dict.fromkeys(re.findall(r"(?:Table|Figure) \d.*?(?= Term|\. Its caption)", text))) == [
        "Table 1. Summary",
        "Figure 1. Summary",
        "Table 2. Split across",
        "Table 2, continued. Split across",
        "Table 3. Deaths",
        "Table 4. Deaths",
        "Figure 2. Deaths",
        "Table 5. Listing",
        "Figure 3. Its own",
    ]


def test_the_text_of_tables_and_figures_is_in_reading_order():
    blocks = [Text("One."), Table(HEAD, rows(1)), Text("Two."), Table(HEAD, rows(20)), FIGURE, Text("Three.")]

    [page] = pdf_pages(printed(Section("Order", blocks)))

    assert re.search(
        r"One\. Table 1.* row0\. 1 2% Two\. Table 2.* row19\. 1 2% Site 1 .* Figure 1.* Three", page
    )


def test_each_page_of_a_table_has_its_title_and_head_and_no_row_is_lost():
    pages = pdf_pages(printed(Section("Long", [Table(HEAD, rows(120))])))

    assert len(pages) >= 3
    assert all("Table 1. Long Term Count Share row" in page for page in pages)
    assert re.findall(r"row(\d+)\. 1 2%", " ".join(pages)) == [str(number) for number in range(120)]


@pytest.mark.parametrize("count", range(15, 24))
@pytest.mark.parametrize("lines_in_a_row", [1, 6])
def test_no_break_leaves_a_row_alone_or_a_heading_without_its_rows(count, lines_in_a_row):
    lines = [Line([f"row{number}", ("1",) * lines_in_a_row, ""]) for number in range(count)]
    lines[7] = Line(["heading", ("1",) * lines_in_a_row, ""], "group")

    groups = draw_table(Table(HEAD, lines), "Title", 504).groups

    labels = [[text for text in texts(group) if text != "1"] for group in groups]
    assert len(labels) > 1
    assert min(len(labels[0]), len(labels[-1])) >= 2
    assert "heading" not in [in_group[-1] for in_group in labels]


def test_a_heading_with_its_denominators_stays_on_the_page_of_all_its_rows():
    lines = []
    for block in range(30):
        lines.append(Line([f"Block {block}.", "10"], "group"))
        lines += [Line([f"Row {row} of {block}.", "1"], "inner") for row in range(7)]

    pages = pdf_pages(printed(Section("Long", [Table(["One", "Two"], lines)])))

    assert len(pages) > 4
    for block in range(30):
        [page] = [page for page in pages if f"Block {block}." in page]
        assert f"Row 6 of {block}." in page


def test_a_short_table_moves_to_the_next_page_whole():
    filler = Table(HEAD, rows(28))

    first, second = pdf_pages(printed(Section("Two", [filler, Table(HEAD, rows(12), title="Short")])))

    assert "Short" not in first
    assert second.count("row") == 12


def test_a_cell_that_is_higher_than_a_page_runs_on_to_the_next():
    story = " ".join(f"word{number}" for number in range(900))

    pages = pdf_pages(printed(Section("Tall", [Table(HEAD, [Line([story, "1", "2%"])])], is_wide=True)))

    assert " ".join(re.findall(r"word\d+", " ".join(pages))) == story
    assert len(pages) > 2


def test_a_column_is_widened_so_that_no_number_is_split():
    table = Table(HEAD, [Line(["Age", ("37.5", "(1226.3–1248.8)"), "2%"])], widths=(90,))

    [group] = draw_table(table, "Title", 504).groups

    assert texts(group) == ["Age", "37.5", "(1226.3–1248.8)", "2%"]
    assert misplaced(group) == []


def test_sideways_sections_share_their_pages():
    wide = Section("Wide", [Table(HEAD, rows(3)), FIGURE], is_wide=True)

    reader = PdfReader(io.BytesIO(printed(wide, wide, Section("Upright"))))

    assert [page.mediabox.width for page in reader.pages] == [612, 792, 612]


def test_progress_counts_the_pages_and_the_same_report_is_the_same_file():
    section = Section("Long", [Table(HEAD, rows(60)), FIGURE])
    steps = []

    content = printed(section, progress=steps.append)

    assert steps == ["Typesetting", "Typesetting page 1", "Typesetting page 2"]
    assert printed(section) == content


def test_any_text_in_a_cell_is_printed_as_it_is():
    cells = ["<b>Größe</b> (a\\b) ≥ ▼", "PbtO₂", "Ωμέγα\nСайт"]

    [page] = pdf_pages(printed(Section("Letters", [Table(HEAD, [Line(cells)])])))

    assert "".join("".join(cells).split()) in "".join(page.split())


def sizes_in(content):
    return {size for page in PdfReader(io.BytesIO(content)).pages for size in text_and_sizes(page)[1]}


def test_no_type_in_a_report_is_under_8_points():
    """`pdf_pages` checks the same in every PDF that any test reads, which covers each kind."""
    many = [f"Site {number}" for number in range(70)]
    wide_table = Table(["Term", *"ABCDEFGHIJKL"], [Line(["Fever", *[("1 (5%)", "day 2")] * 12])])
    tall_figure = Figure(general.bars(many, range(70), "Subjects"), "Tall.")
    blocks = [Tiles([("Deaths", "1", "of 6")]), note("A note."), wide_table, tall_figure]

    assert min(sizes_in(printed(Section("All kinds", blocks, is_wide=True)))) >= SMALLEST_TYPE


def test_the_check_of_sizes_sees_type_that_was_scaled_down():
    content = typesetting.typeset("<p style='font-size: 12pt; transform: scale(0.5)'>Small</p>")

    assert min(sizes_in(content)) == pytest.approx(6, abs=0.01)
    with pytest.raises(AssertionError, match="under 8 points"):
        pdf_pages(content)


def test_the_stylesheet_of_every_pdf_sets_no_type_under_8_points():
    stylesheet = (Path(hobit.__file__).parent / "static" / "hobit" / "pdf.css").read_text()

    assert min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)pt", stylesheet))) >= 8
