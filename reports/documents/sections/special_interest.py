"""Events of special interest: those that were reported, and the readings that met their thresholds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from reports.cut import Cut
from reports.documents.blocks import Block, Line, Section, legend, note
from reports.documents.breakdown import Breakdown
from reports.documents.sections.events import about_differences, risk_figure
from reports.rows import EventRow, ReadingsRow, Row, ThresholdRow, ThresholdState

REPORTED = (
    "Each event's first line counts the subjects who were reported to have it or whose readings met its "
    "threshold. It counts as reported if the site marked it as one of these, or if it was coded as one. "
    "So it can have more subjects here than the term of the same name has in the tables of coded terms."
)
STATES = (
    "Thresholds are applied to the forms that every arm has, among the subjects who had such readings. "
    "A subject who met one is open if any such day "
    "has neither an event that the site marked as that kind nor the site's explanation. Otherwise they are "
    "reported if any such day has an event, and explained if none has."
)
NOT_COUNTED = "This data cut holds no readings, so the counts are of reported events only."
EVERY_FORM = (
    "These counts add the readings on forms that only some arms have, so those arms are watched more closely."
)


def reports_of(cut: Cut, code: str) -> list[EventRow]:
    """Return the reported events of one kind of special interest."""
    return [row for row in cut.events if code in row.special_interest]


def reported_or_measured(cut: Cut, code: str) -> list[Row]:
    """Return the reports of one kind of event, and the subjects whose readings met its threshold."""
    measured = [row for row in cut.past_threshold if row.event == code and row.state]
    return [*reports_of(cut, code), *measured]


def measured_only_on_other_forms(cut: Cut, code: str) -> list[ThresholdRow]:
    """Return the subjects whose only sign of the event is a reading on a form that some arms lack."""
    counted = {row.subject for row in reported_or_measured(cut, code)}
    return [row for row in cut.past_threshold if row.event == code and row.subject not in counted]


def special_interest(breakdown: Breakdown) -> Section:
    breakdown = breakdown.for_safety()
    cut = breakdown.cut
    thresholds = cut.thresholds
    charted = {}
    lines = []
    for code, label in cut.special_interest.items():
        reported = reports_of(cut, code)
        serious = [row for row in reported if row.is_serious]
        has_threshold = thresholds is not None and code in thresholds.on_shared_forms
        charted[label] = reported_or_measured(cut, code)
        lines.append(breakdown.subjects_with(label, charted[label], "group"))
        if not charted[label]:
            continue
        if has_threshold:
            lines.append(breakdown.subjects_with("Reported", reported, "inner"))
        lines.append(breakdown.subjects_with("Reported as serious", serious, "inner"))
        if has_threshold:
            states = {row: row.state for row in cut.past_threshold if row.event == code}
            measured = _with_readings(cut, code)
            if measured is not None:
                counts = [str(group.count_having(measured)) for group in breakdown.groups]
                lines.append(Line(["Had such readings", *counts], "inner"))
            lines += _threshold_lines(breakdown, "Met the threshold", states, "inner", among=measured)

    caption = "Subjects who were reported to have the event or met its threshold, with 95% intervals."
    blocks: list[Block] = [
        *risk_figure(breakdown, charted, caption),
        *breakdown.tables("Subjects with", lines, "Events of special interest, from reports and readings"),
        note(f"{REPORTED} {_about_thresholds(breakdown)}"),
        *about_differences(breakdown),
        *_on_every_form(breakdown),
    ]
    return Section("Events of special interest", blocks, is_wide=breakdown.is_wide)


def _with_readings(cut: Cut, code: str) -> list[ReadingsRow] | None:
    if cut.with_readings is None:
        return None
    return [row for row in cut.with_readings if row.event == code]


def _threshold_lines(
    breakdown: Breakdown,
    label: str,
    states: dict[ThresholdRow, ThresholdState | None],
    style: str,
    among: Sequence[Row] | None = None,
) -> list[Line]:
    """Return a line of the subjects who met a threshold, and a line for each state that they can be in."""
    met = [row for row, state in states.items() if state]
    lines = [breakdown.subjects_with(label, met, style, among=among)]
    if not met:
        return lines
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


def _without_letters(breakdown: Breakdown) -> Breakdown:
    """Return the breakdown with only the columns that stand for no letter."""
    if breakdown.control is None:
        return Breakdown(breakdown.cut)
    return replace(breakdown, arms=[breakdown.control])


def _on_every_form(breakdown: Breakdown) -> Iterator[Block]:
    """Yield the closed reports' table that also counts the forms that only some arms have."""
    cut = breakdown.cut
    if not breakdown.arms or cut.thresholds is None:
        return
    names_arms = breakdown.names_arms
    # By letter, a count that rose would show that the letter's arm has those forms.
    columns = breakdown if names_arms else _without_letters(breakdown)
    lines = []
    for code, label in cut.special_interest.items():
        if code in cut.thresholds.on_other_forms:
            states = {row: row.state_on_any_form for row in cut.past_threshold if row.event == code}
            lines += _threshold_lines(columns, label, states, "group")
    if not lines:
        return
    pooling = "" if names_arms else " The active arms are pooled, because the counts could identify a letter."
    yield legend(EVERY_FORM + pooling)
    yield from columns.tables("Met the threshold", lines, "Thresholds met on any form")
