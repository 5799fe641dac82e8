"""Events of special interest: those that were reported, and the readings that met their thresholds."""

from collections.abc import Iterator

from reports.documents.blocks import Block, Heading, Line, Section, legend, note
from reports.documents.breakdown import Breakdown
from reports.documents.sections.events import risk_figure
from reports.rows import ThresholdRow, ThresholdState

REPORTED = "An event counts as reported if the site marked it as one of these, or if it was coded as one."
STATES = (
    "Thresholds are applied to the forms that every arm has. A subject who met one is open if any such day "
    "has neither an event that the site marked as that kind nor the site's explanation. Otherwise they are "
    "reported if any such day has an event, and explained if none has."
)
NOT_COUNTED = "This data cut holds no readings, so the counts are of reported events only."
EVERY_FORM = "These counts add the readings on forms that only some arms have."


def special_interest(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    thresholds = cut.thresholds
    charted = {}
    lines = []
    for code, label in cut.special_interest.items():
        reported = [row for row in cut.events if code in row.special_interest]
        serious = [row for row in reported if row.is_serious]
        charted[label] = [*reported, *(row for row in cut.past_threshold if row.event == code and row.state)]
        lines.append(breakdown.subjects_with(f"{label}, reported", reported, "group"))
        lines.append(breakdown.subjects_with("Serious", serious, "inner"))
        if thresholds and code in thresholds.on_shared_forms:
            states = {row: row.state for row in cut.past_threshold if row.event == code}
            lines += _threshold_lines(breakdown, "Met the threshold", states, "inner")

    caption = "Subjects who were reported to have the event or met its threshold, with 95% intervals."
    blocks: list[Block] = [
        *risk_figure(breakdown, charted, caption),
        *breakdown.tables("Subjects with", lines),
        note(f"{REPORTED} {_about_thresholds(breakdown)}"),
        *_on_every_form(breakdown),
    ]
    return Section("Events of special interest", blocks)


def _threshold_lines(
    breakdown: Breakdown, label: str, states: dict[ThresholdRow, ThresholdState | None], style: str
) -> list[Line]:
    """Return a line of the subjects who met a threshold, and a line for each state that they can be in."""
    met = [row for row, state in states.items() if state]
    lines = [breakdown.subjects_with(label, met, style)]
    for state in ThresholdState:
        rows = [row for row in met if states[row] is state]
        counts = [str(group.count_having(rows)) for group in breakdown.groups]
        lines.append(Line([f"Of those, {state.value.lower()}", *counts], "inner"))
    return lines


def _about_thresholds(breakdown: Breakdown) -> str:
    cut = breakdown.cut
    if cut.thresholds is None:
        return NOT_COUNTED
    sentences = []
    if cut.thresholds.on_shared_forms:
        sentences.append(STATES)
    without = [
        label for code, label in cut.special_interest.items() if code not in cut.thresholds.on_shared_forms
    ]
    if without:
        sentences.append(f"These have no threshold here, so only reports count: {'; '.join(without)}.")
    return " ".join(sentences)


def _on_every_form(breakdown: Breakdown) -> Iterator[Block]:
    """Yield the closed reports' table that also counts the forms that only some arms have."""
    cut = breakdown.cut
    if not breakdown.arms or cut.thresholds is None:
        return
    names_arms = breakdown.names_arms
    # By letter, a count that rose would show that the letter's arm has those forms.
    columns = breakdown if names_arms else Breakdown(cut)
    lines = []
    for code, label in cut.special_interest.items():
        if code in cut.thresholds.on_other_forms:
            states = {row: row.state_on_any_form for row in cut.past_threshold if row.event == code}
            lines += _threshold_lines(columns, label, states, "group")
    if not lines:
        return
    pooling = "" if names_arms else " The arms are pooled, because the counts could identify a letter."
    yield Heading("Thresholds met on any form")
    yield legend(EVERY_FORM + pooling)
    yield from columns.tables("Met the threshold", lines)
