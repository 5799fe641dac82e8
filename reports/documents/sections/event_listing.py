"""The listing of serious adverse events, one line each, which only the closed reports have."""

from reports.documents.blocks import Line, Section, Text, legend, long_table
from reports.documents.breakdown import Breakdown
from reports.documents.numbers import NONE, fixed
from reports.rows import EventRow

HEAD = ["Arm", "Subject", "Case", "Day", "Term", "Grade", "Related", "Unexpected", "Outcome"]
WIDTHS = (9, 12, 13, 5, 22, 6, 8, 11, 14)
TITLE = "Listing of serious events"
LEGEND = (
    "By arm and subject. Days count from randomization. * The site's assessment, not yet adjudicated. "
    "In a case that is reopened, a yes from the site or from the earlier adjudication counts. "
    "New: not serious, or not related, in the data that the board last saw."
)


def listing(breakdown: Breakdown) -> Section:
    serious = [row for row in breakdown.cut.events if row.is_serious]
    changes = breakdown.cut.changes()
    lines = []
    for group in breakdown.arms:
        for row in sorted(group.select(serious), key=lambda row: row.subject):
            lines.append(_event_line(group.name, row, is_new=changes.is_new(row)))
    if not lines:
        return Section(TITLE, [Text("None has been reported.")])
    return Section(TITLE, [legend(LEGEND), *long_table(HEAD, lines, WIDTHS, "Each serious event")])


def _event_line(arm_name: str, row: EventRow, *, is_new: bool) -> Line:
    return Line(
        [
            arm_name,
            row.subject,
            row.code or NONE,
            fixed(row.day, 0),
            f"{row.term} (new)" if is_new else row.term,
            fixed(row.counted_grade, 0),
            _assessment(row.is_related, is_adjudicated=row.is_ruled),
            _assessment(row.is_unexpected, is_adjudicated=row.is_ruled),
            row.outcome or NONE,
        ]
    )


def _assessment(answer: bool | None, *, is_adjudicated: bool) -> str:
    if answer is None:
        return NONE
    text = "Yes" if answer else "No"
    return text if is_adjudicated else f"{text}*"
