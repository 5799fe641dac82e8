"""How well the trial is run: deviations, treatment delivered, and the state of the data."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hobit.trial.times import show_date
from reports.cut import Cut, Delivery
from reports.documents.blocks import Block, Cell, Figure, Heading, Line, Section, Table, Text, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures import general
from reports.documents.numbers import NONE, out_of, quartiles, share
from reports.rows import WHAT_IS_DUE, DcrRow, DcrState, DeviationRow, FormRow, FormState

GRADES = {"major": "Major", "minor": "Minor", "": "Not yet classified"}
SESSION_COUNTS: dict[str, Callable[[Delivery], int]] = {
    "Given in window": lambda delivery: delivery.on_time,
    "Given out of window": lambda delivery: delivery.out_of_window,
    "Skipped": lambda delivery: delivery.skipped,
    "Not recorded": lambda delivery: delivery.unrecorded,
}
LEFT_OUT = (
    "Pressures, durations and reasons for skipping are left out, because they would reveal which arm each "
    "letter stands for."
)
POOLED_TO_HIDE_CONTROL = "Whatever is about treatment is pooled, because it could show which letter is which."
SUBMITTED = (FormState.ON_TIME, FormState.LATE)


def deviations(breakdown: Breakdown) -> Section:
    """Return the section on deviations and ineligible subjects."""
    rows = breakdown.cut.deviations
    kinds = _deviations_by_kind(rows)
    blocks: list[Block] = []
    if rows:
        labels = [label for label, _ in kinds]
        counts = [len(of_kind) for _, of_kind in kinds]
        figure = general.bars(labels, counts, "Deviations")
        blocks.append(Figure(figure, "Reported by the sites or found in the data, in all arms."))

    lines = [breakdown.subjects_with("Any deviation", rows, "group")]
    for grade, label in GRADES.items():
        of_grade = [row for row in rows if row.grade == grade]
        lines.append(breakdown.subjects_with(label, of_grade, "inner"))
    for label, of_kind in kinds:
        lines.append(breakdown.subjects_with(label, of_kind))
    blocks += breakdown.tables("Subjects with", lines, "Subjects with protocol deviations")
    blocks += [Heading("Eligibility violations"), _eligibility_violations(breakdown)]
    return Section("Eligibility violations and deviations", blocks)


def _deviations_by_kind(rows: Sequence[DeviationRow]) -> list[tuple[str, list[DeviationRow]]]:
    """Return each kind's label and rows, most common first.

    Deviations about treatment have no label and count as one kind, because theirs would tell the arms apart.
    """
    kinds = []
    for label in sorted({row.label for row in rows}):
        of_kind = [row for row in rows if row.label == label]
        kinds.append((label or "About study treatment", of_kind))
    return sorted(kinds, key=lambda kind: len(kind[1]), reverse=True)


def _eligibility_violations(breakdown: Breakdown) -> Block:
    ineligible = [row for row in breakdown.cut.deviations if row.is_ineligible]
    if not ineligible:
        return Text("No subject is known to have been ineligible.")
    site_names = {site.number: site.name for site in breakdown.cut.sites}
    arm_names: dict[str, str] = {}
    for group in breakdown.arms:
        arm_names.update(dict.fromkeys(group.subjects, group.name))
    head = ["Subject", "Site", "Date", "Classified as"]
    if arm_names:
        head.append("Arm")
    lines = []
    for row in ineligible:
        cells = [row.subject, site_names[row.site], show_date(row.occurred_on), GRADES[row.grade]]
        if arm_names:
            cells.append(arm_names.get(row.subject, ""))
        lines.append(Line(cells))
    equal_widths = [100 / len(head)] * len(head)
    return Table(head, lines, equal_widths, "Subjects who were ineligible")


def _sessions_would_show_control(breakdown: Breakdown) -> bool:
    """Whether control has a letter, which counts of sessions by arm could give away."""
    has_sessions = any(row.delivery for row in breakdown.cut.assigned)
    return has_sessions and breakdown.control is None


def _about_treatment(breakdown: Breakdown, line: Line) -> Line:
    """Return a line about treatment forms, with only its total if the arms' cells could give away control."""
    if not _sessions_would_show_control(breakdown):
        return line
    label, *by_arm, total = line.cells
    return Line([label, *[NONE] * len(by_arm), total], line.style)


def treatment(breakdown: Breakdown) -> Section:
    """Return the section on treatment sessions, which only the closed reports have."""
    is_pooled = _sessions_would_show_control(breakdown)
    if is_pooled:
        breakdown = replace(breakdown, arms=())

    def deliveries(group: Group) -> list[Delivery]:
        return [row.delivery for row in group.select(breakdown.cut.assigned) if row.delivery]

    def session_counts(groups: Sequence[Group]) -> dict[str, list[int]]:
        counts = {}
        for label, count_of in SESSION_COUNTS.items():
            counts[label] = [sum(map(count_of, deliveries(group))) for group in groups]
        return counts

    def began_in_time(group: Group) -> Cell:
        answers = [delivery.began_in_time for delivery in deliveries(group)]
        known = [answer for answer in answers if answer is not None]
        return out_of(sum(known), len(known))

    def sessions_given(group: Group) -> Cell:
        ended = [delivery for delivery in deliveries(group) if delivery.has_ended]
        return quartiles([delivery.on_time + delivery.out_of_window for delivery in ended], 0)

    treated = [group for group in breakdown.compared if deliveries(group)]
    figure = general.stacked([group.name for group in treated], session_counts(treated))

    counts = session_counts(breakdown.groups)
    due = [sum(column) for column in zip(*counts.values(), strict=True)]
    due_cells = [str(total) if total else NONE for total in due]
    lines = [Line(["Sessions due", *due_cells], "group")]
    for label, by_group in counts.items():
        lines.append(Line([label, *map(share, by_group, due)], "inner"))
    lines.append(breakdown.line("First session begun in time", began_in_time))
    lines.append(breakdown.line("Sessions given, once treatment has ended", sessions_given))
    blocks: list[Block] = [
        Figure(figure, "Sessions that have fallen due. None falls due after treatment has ended."),
        *breakdown.tables("", lines, "Sessions due and given"),
    ]
    if not breakdown.names_arms:
        blocks.append(note(LEFT_OUT))
    if is_pooled:
        blocks.append(note(POOLED_TO_HIDE_CONTROL))
    return Section("Treatment delivered", blocks)


def submitted(rows: Sequence[FormRow]) -> tuple[int, int]:
    """Return how many forms are submitted, and how many can be judged."""
    count = sum(row.state in SUBMITTED for row in rows)
    judged = sum(row.can_be_judged for row in rows)
    return count, judged


def on_time(rows: Sequence[FormRow]) -> tuple[int, int]:
    """Return how many forms were submitted on time, and how many can be judged."""
    count = sum(row.state is FormState.ON_TIME for row in rows)
    judged = sum(row.can_be_judged for row in rows)
    return count, judged


def answered_in_time(rows: Sequence[DcrRow], cut: Cut) -> tuple[int, int]:
    """Return how many DCRs were answered in time, and how many are answered or overdue."""
    allowed = cut.reporting.standards.answer_days
    count = sum(row.was_answered and row.days <= allowed for row in rows)
    judged = sum(row.was_answered or row.days > allowed for row in rows)
    return count, judged


def data_quality(breakdown: Breakdown) -> Section:
    """Return the section on the timeliness of forms and DCRs."""
    cut = breakdown.cut
    # Counted apart, so that every report has the same totals as the open one.
    shared = [row for row in cut.forms if not row.reveals_arm]
    revealing = [row for row in cut.forms if row.reveals_arm]
    by_visit = {}
    for name, label in cut.visits.items():
        rows = [row for row in shared if row.visit == name]
        # A form with no due date has a row only while it is missing, so its visit would look undone.
        if any(row.closes for row in rows):
            by_visit[label] = rows

    blocks: list[Block] = []
    if by_visit:
        blocks.append(_form_states_figure(by_visit))
    lines = [_forms_line(breakdown, "Forms submitted", submitted, shared, "group")]
    for label, rows in by_visit.items():
        lines.append(_forms_line(breakdown, label, submitted, rows, "inner"))
    lines.append(_forms_line(breakdown, "Forms submitted on time", on_time, shared, "group"))
    if revealing:
        treatment_lines = [
            _forms_line(breakdown, "Forms about treatment submitted", submitted, revealing, "group"),
            _forms_line(breakdown, "On time", on_time, revealing, "inner"),
        ]
        lines += [_about_treatment(breakdown, line) for line in treatment_lines]
    blocks += breakdown.tables("", lines, "Forms submitted, by visit")

    denominator = "Percentages are of the forms that are submitted, not done, or past their due date."
    if breakdown.arms:
        denominator += " Forms about treatment, and their DCRs, are counted only on their own lines."
    else:
        denominator += " Forms about treatment, and their DCRs, are in the closed report only."
    if _sessions_would_show_control(breakdown):
        denominator += f" {POOLED_TO_HIDE_CONTROL}"
    blocks.append(note(denominator))
    blocks += _dcr_blocks(breakdown)
    return Section("Timeliness and completeness of the data", blocks)


def _form_states_figure(by_visit: dict[str, list[FormRow]]) -> Figure:
    counts: dict[str, list[int]] = {state: [] for state in FormState}
    for rows in by_visit.values():
        states = Counter(row.state for row in rows)
        for state in FormState:
            counts[state].append(states[state])
    figure = general.stacked(list(by_visit), counts)
    return Figure(figure, f"Forms that have a due date, from the day their window opens. {WHAT_IS_DUE}")


def _forms_line(
    breakdown: Breakdown,
    label: str,
    count_forms: Callable[[Sequence[FormRow]], tuple[int, int]],
    rows: Sequence[FormRow],
    style: str,
) -> Line:
    def cell(group: Group) -> Cell:
        count, judged = count_forms(group.select(rows))
        return out_of(count, judged)

    return breakdown.line(label, cell, style)


def _dcr_blocks(breakdown: Breakdown) -> Iterator[Block]:
    dcrs = [row for row in breakdown.cut.requests if not row.reveals_arm]
    revealing = [row for row in breakdown.cut.requests if row.reveals_arm]
    days = breakdown.cut.reporting.standards.answer_days

    def state_line(state: DcrState) -> Line:
        in_state = [row for row in dcrs if row.state is state]
        return breakdown.line(
            state, lambda group: share(len(group.select(in_state)), len(group.select(dcrs))), "inner"
        )

    def in_time(group: Group) -> Cell:
        count, judged = answered_in_time(group.select(dcrs), breakdown.cut)
        return out_of(count, judged)

    def days_to_answer(group: Group) -> Cell:
        return quartiles([row.days for row in group.select(dcrs) if row.was_answered], 1)

    lines = [breakdown.line("DCRs issued", lambda group: str(len(group.select(dcrs))), "group")]
    lines += [state_line(state) for state in DcrState]
    lines.append(breakdown.line(f"Answered within {days} days", in_time))
    lines.append(breakdown.line("Days to an answer", days_to_answer))
    if revealing:
        unclosed = [row for row in revealing if row.state is not DcrState.CLOSED]
        treatment_lines = [
            breakdown.line("DCRs about treatment", lambda group: str(len(group.select(revealing))), "group"),
            breakdown.line("Not closed", lambda group: str(len(group.select(unclosed))), "inner"),
        ]
        lines += [_about_treatment(breakdown, line) for line in treatment_lines]
    yield from breakdown.tables("", lines, "Data clarification requests (DCRs)")
    yield note(
        f"An answer is overdue after {days} days. A more recent DCR with no answer yet is not judged. "
        "Days are the median (quartiles)."
    )
