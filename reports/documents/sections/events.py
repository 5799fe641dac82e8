"""Adverse events: overall, and by organ class and term (protocol §13.5.3.2)."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from reports.documents.blocks import (
    Block,
    Cell,
    Figure,
    Line,
    Section,
    Text,
    legend,
    note,
)
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures import general
from reports.documents.numbers import NONE, counted, fixed, median, quartiles, share, wilson
from reports.rows import EventRow, Row
from reports.selectors.events import UNCODED
from reports.unreported_deaths import UNREPORTED_DEATH

KINDS: dict[str, Callable[[EventRow], object]] = {
    "Any adverse event": lambda row: True,
    "Grade 3 or worse": lambda row: row.is_severe,
    "Possibly related": lambda row: row.is_related,
    "Any serious event": lambda row: row.is_serious,
    "Serious and possibly related": lambda row: row.is_serious and row.is_related,
    "Serious, related and unexpected": lambda row: row.is_serious and row.is_related and row.is_unexpected,
}
ONSETS: dict[str, Callable[[int], bool]] = {
    "Up to day 5": lambda day: day <= 5,
    "Days 6 to 30": lambda day: 5 < day <= 30,
    "After day 30": lambda day: day > 30,
}
WHO_ASSESSES = "Seriousness and relatedness are as adjudicated, or until then as the site assessed them."


def overview(breakdown: Breakdown) -> Section:
    """Return the section that summarizes all adverse events."""
    breakdown = breakdown.for_safety()
    events = breakdown.cut.events
    kinds = {label: list(filter(applies, events)) for label, applies in KINDS.items()}
    subject_lines = [breakdown.subjects_with(label, rows) for label, rows in kinds.items()]
    subject_lines += _possible_event_lines(breakdown)
    event_lines = _event_lines(breakdown, "All events", events)
    event_lines += _event_lines(breakdown, "Serious events", kinds["Any serious event"])
    blocks = [
        *risk_figure(breakdown, kinds, "Subjects with at least one such event, with 95% intervals."),
        *breakdown.tables("Subjects with", subject_lines, "Subjects with adverse events"),
        note(f"Of all who were randomized, however long they have been followed. {WHO_ASSESSES}"),
        *about_differences(breakdown),
        *about_unreported_deaths(breakdown),
        *breakdown.tables(
            "Events", event_lines, "Events by severity, relation and timing", has_differences=False
        ),
        note("This table counts events, not subjects. The day of onset is the median (quartiles)."),
    ]
    return Section("Adverse events", blocks, is_wide=breakdown.is_wide)


def _possible_event_lines(breakdown: Breakdown) -> Iterator[Line]:
    """Yield the subjects who may have a serious event that no line above counts yet."""
    possible = breakdown.cut.possible_events
    if not possible:
        return
    drafts = [row for row in possible if row.is_draft]
    told_of = [row for row in possible if not row.is_draft]
    yield breakdown.subjects_with("A possible serious event, not counted above", possible, "group")
    yield breakdown.subjects_with("Still a draft", drafts, "inner")
    yield breakdown.subjects_with("Told of at follow-up", told_of, "inner")


def about_differences(breakdown: Breakdown) -> Iterator[Text]:
    """Yield a note on how to read the pooled columns, if there are any."""
    if breakdown.pools and (reference := breakdown.reference):
        yield note(
            f"Where a column's head says so, each count has under it the difference from {reference.name} in "
            "percentage points, with a 95% interval."
        )


def _event_lines(breakdown: Breakdown, title: str, events: Sequence[EventRow]) -> list[Line]:
    """Return lines that count events, not subjects, by grade, relatedness and day of onset."""
    categories = {}
    for grade in range(1, 6):
        categories[f"Grade {grade}"] = [row for row in events if row.counted_grade == grade]
    categories["Not graded"] = [row for row in events if row.counted_grade is None]
    categories["Possibly related"] = [row for row in events if row.is_related]
    categories["Relation not assessed"] = [row for row in events if row.is_related is None]
    for label, includes in ONSETS.items():
        categories[label] = [row for row in events if row.day is not None and includes(row.day)]
    categories["Day of onset not known"] = [row for row in events if row.day is None]

    lines = [breakdown.line(title, lambda group: str(len(group.select(events))), "group")]
    for label, rows in categories.items():
        if rows:
            cells = [share(len(group.select(rows)), len(group.select(events))) for group in breakdown.groups]
            lines.append(Line([label, *cells], "inner"))
    lines.append(
        breakdown.line("Day of onset", lambda group: quartiles(_onset_days(group.select(events)), 0), "inner")
    )
    return lines


def about_unreported_deaths(breakdown: Breakdown) -> Iterator[Text]:
    """Yield a note on how deaths with no fatal event are counted, if there are any."""
    count = sum(not row.is_reported for row in breakdown.cut.events)
    if count:
        yield note(
            f"This includes {counted(count, 'death')} with no fatal event reported. "
            "Such a death counts as a serious event of grade 5 on the day of death."
        )


def by_term(breakdown: Breakdown, *, serious: bool) -> Section:
    """Return the section that counts the serious events, or all events, by organ class and term."""
    breakdown = breakdown.for_safety()
    if serious:
        title = "Serious events by organ class and term"
        events = [row for row in breakdown.cut.events if row.is_serious]
    else:
        title = "All events by organ class and term"
        events = breakdown.cut.events
    if not events:
        return Section(title, [Text("None has been reported.")])

    classes = most_common(breakdown, events, lambda row: row.organ_class)
    lines = []
    for organ_class, class_events in classes.items():
        lines.append(_term_line(breakdown, organ_class, class_events, "group"))
        if organ_class in (UNCODED, UNREPORTED_DEATH):
            continue
        for term, term_events in most_common(breakdown, class_events, lambda row: row.term).items():
            lines.append(_term_line(breakdown, term, term_events, "inner"))
    key = (
        "Each cell shows the subjects (%). Below that are the number of events / those of grade 3 or worse / "
        "those possibly related, and the median day of onset."
    )
    for about in about_differences(breakdown):
        key += f" {about.text}"
    blocks = [
        *risk_figure(breakdown, classes, "Subjects with an event in the organ class, with 95% intervals."),
        legend(key),
        *breakdown.tables("", lines, title),
    ]
    return Section(title, blocks, is_wide=breakdown.is_wide)


def most_common(
    breakdown: Breakdown, events: Sequence[EventRow], key: Callable[[EventRow], str]
) -> dict[str, list[EventRow]]:
    """Group the events by `key`. The group with the most subjects comes first, and uncoded events last."""
    grouped: dict[str, list[EventRow]] = {}
    for row in events:
        grouped.setdefault(key(row), []).append(row)
    everyone = breakdown.everyone
    labels = sorted(
        grouped, key=lambda label: (label == UNCODED, -everyone.count_having(grouped[label]), label)
    )
    return {label: grouped[label] for label in labels}


def _term_line(breakdown: Breakdown, label: str, events: Sequence[EventRow], style: str) -> Line:
    def cell(group: Group) -> Cell:
        if group.is_pool:
            return breakdown.subjects_cell(group, events)
        rows = group.select(events)
        if not rows:
            return "0" if group.size else NONE
        subjects = share(group.count_having(rows), group.size)
        severe = sum(row.is_severe for row in rows)
        related = sum(bool(row.is_related) for row in rows)
        counts = f"{len(rows)} / {severe} / {related}"
        onset = f"day {fixed(median(_onset_days(rows)), 0)}"
        if breakdown.arms:
            return subjects, counts, onset
        # The one pooled column is wide enough for both on one line.
        return subjects, f"{counts}, {onset}"

    return breakdown.line(label, cell, style)


def _onset_days(rows: Sequence[EventRow]) -> list[int]:
    return [row.day for row in rows if row.day is not None]


def risk_figure(breakdown: Breakdown, kinds: Mapping[str, Sequence[Row]], caption: str) -> Iterator[Block]:
    """Yield a figure of the percentage of subjects with each kind of event.

    There is none with no subjects, or where one plot ranks all events by their difference from control.
    """
    everyone = breakdown.everyone
    if not everyone.size or breakdown.pools:
        return
    if not breakdown.arms:
        risks = [wilson(everyone.count_having(rows), everyone.size) for rows in kinds.values()]
        yield Figure(general.intervals({"": risks}, list(kinds), "Subjects, %"), caption)
        return
    # A page holds about 34 lines. A panel takes one for each arm and three more, and three panels fit across.
    panel_rows = max(1, 34 // (len(breakdown.arms) + 3))
    shown = list(kinds)[: 3 * panel_rows]
    panels = {}
    for label in shown:
        panels[label] = [wilson(group.count_having(kinds[label]), group.size) for group in breakdown.arms]
    if len(shown) < len(kinds):
        caption += f" The {len(shown)} most common are shown. The table has all."
    yield Figure(general.intervals(panels, [group.name for group in breakdown.arms], "Subjects, %"), caption)
