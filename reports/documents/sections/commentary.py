"""The statistician's own paragraphs and table."""

from reports.commentary.content import Rows, column_shares, paragraphs
from reports.documents.blocks import Block, Line, Section, Table, Text, note
from reports.models import Commentary

OWN_TABLE = "The statistician supplied this table. The system did not count it from the data cut."


def commentary_section(commentary: Commentary | None) -> Section | None:
    """Return the section that prints the commentary, or None if there is no commentary."""
    if commentary is None:
        return None
    blocks: list[Block] = [Text(paragraph, "typed") for paragraph in paragraphs(commentary.text)]
    if commentary.table:
        blocks.append(_table(commentary.table_title, commentary.table))
        blocks.append(note(OWN_TABLE))
    return Section("The statistician's commentary", blocks)


def _table(title: str, rows: Rows) -> Table:
    head, *body = rows
    widths = [100 * share for share in column_shares(rows)]
    # A table aligns its last columns as numbers. They are those after the last one that has words.
    text_columns = 1
    for number, cells in enumerate(zip(*body, strict=True), start=1):
        starting_with_letter = sum(cell[:1].isalpha() for cell in cells)
        if starting_with_letter > len(cells) / 2:
            text_columns = number
    lines = [Line(cells) for cells in body]
    return Table(head, lines, widths[:text_columns], title, weights=widths[text_columns:])
