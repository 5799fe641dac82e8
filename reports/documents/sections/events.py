"""Adverse events: overall, by organ class and term, of special interest, and listed (protocol §13.5.3.2)."""

from collections.abc import Callable, Iterator, Sequence

from reports.documents.blocks import (
    Block,
    Cell,
    Figure,
    Heading,
    Line,
    Section,
    Text,
    legend,
    long_table,
    note,
)
from reports.documents.figures import general
from reports.documents.numbers import NONE, fixed, median, quartiles, share, wilson
from reports.documents.view import Group, View
from reports.rows import EventRow
from reports.selectors.events import UNCODED

SEVERE = 3
KINDS: dict[str, Callable[[EventRow], object]] = {
    "Any adverse event": lambda row: True,
    "Grade 3 or worse": lambda row: (row.grade or 0) >= SEVERE,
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
RULINGS = "Seriousness and relation are the safety monitor's ruling, or the site's view until there is one."


def overview(view: View) -> Section:
    events = view.cut.events
    kinds = {label: list(filter(applies, events)) for label, applies in KINDS.items()}
    lines = [view.subjects_with(label, rows) for label, rows in kinds.items()]
    return Section(
        "Adverse events",
        [
            *_risks(view, kinds, "Subjects with at least one such event, with 95% intervals."),
            *view.tables("Subjects with", lines),
            note(f"Of all who were randomized, however long they have been followed. {RULINGS}"),
            Heading("Severity, relation and timing"),
            *view.tables(
                "Events",
                [
                    *_traits(view, "All events", events),
                    *_traits(view, "Serious events", kinds["Any serious event"]),
                ],
            ),
        ],
    )


def _traits(view: View, title: str, events: Sequence[EventRow]) -> Iterator[Line]:
    traits = {
        **{f"Grade {grade}": [row for row in events if row.grade == grade] for grade in range(1, 6)},
        "Not graded": [row for row in events if row.grade is None],
        "Possibly related": [row for row in events if row.is_related],
        "Relation not assessed": [row for row in events if row.is_related is None],
        **{
            label: [row for row in events if row.day is not None and holds(row.day)]
            for label, holds in ONSETS.items()
        },
        "Day of onset not known": [row for row in events if row.day is None],
    }
    yield view.line(title, lambda group: str(len(group.of(events))), "group")
    for label, rows in traits.items():
        if rows:
            yield Line(
                [label, *(share(len(group.of(rows)), len(group.of(events))) for group in view.groups)],
                "inner",
            )
    yield view.line("Day of onset", lambda group: quartiles(_days(group.of(events)), 0), "inner")


def special_interest(view: View) -> Section:
    kinds = {
        label: [row for row in view.cut.events if code in row.special_interest]
        for code, label in view.cut.special_interest.items()
    }
    lines = [
        line
        for label, rows in kinds.items()
        for line in (
            view.subjects_with(label, rows, "group"),
            view.subjects_with("Serious", [row for row in rows if row.is_serious], "inner"),
        )
    ]
    return Section(
        "Events of special interest",
        [
            *_risks(view, kinds, "Subjects with the event, serious or not, with 95% intervals."),
            *view.tables("Subjects with", lines),
            note("An event counts if the site marked it as one of these, or if it was coded as one."),
        ],
    )


def by_term(view: View, *, serious: bool) -> Section:
    events = [row for row in view.cut.events if row.is_serious or not serious]
    title = f"{'Serious' if serious else 'All'} events by organ class and term"
    if not events:
        return Section(title, [Text("None has been reported.")])
    classes, lines = _most_common(view, events, lambda row: row.organ_class), []
    for organ_class, rows in classes.items():
        lines.append(_term_line(view, organ_class, rows, "group"))
        terms = _most_common(view, rows, lambda row: row.term) if organ_class != UNCODED else {}
        lines += [_term_line(view, term, found, "inner") for term, found in terms.items()]
    key = (
        "Each cell has the subjects (%); under them the events / those of grade 3 or worse / those "
        "possibly related, and the median day of onset."
    )
    return Section(
        title,
        [
            *_risks(view, classes, "Subjects with an event in the organ class, with 95% intervals."),
            legend(key),
            *view.tables("", lines),
        ],
    )


def _most_common(
    view: View, events: Sequence[EventRow], key: Callable[[EventRow], str]
) -> dict[str, list[EventRow]]:
    found: dict[str, list[EventRow]] = {}
    for row in events:
        found.setdefault(key(row), []).append(row)
    everyone = view.everyone
    return dict(
        sorted(found.items(), key=lambda pair: (pair[0] == UNCODED, -everyone.having(pair[1]), pair[0]))
    )


def _term_line(view: View, label: str, events: Sequence[EventRow], style: str) -> Line:
    def cell(group: Group) -> Cell:
        if not (rows := group.of(events)):
            return "0" if group.size else NONE
        counts = (
            len(rows),
            sum((row.grade or 0) >= SEVERE for row in rows),
            sum(bool(row.is_related) for row in rows),
        )
        parts = " / ".join(map(str, counts)), f"day {fixed(median(_days(rows)), 0)}"
        return share(group.having(rows), group.size), *(parts if view.arms else [", ".join(parts)])

    return view.line(label, cell, style)


def _days(rows: Sequence[EventRow]) -> list[int]:
    return [row.day for row in rows if row.day is not None]


def _risks(view: View, kinds: dict[str, list[EventRow]], caption: str) -> Iterator[Block]:
    if not view.everyone.size:
        return
    if view.arms:
        # More panels would not fit on a page.
        shown = list(kinds.items())[: max(3, 3 * (34 // (len(view.arms) + 3)))]
        panels = {
            label: [wilson(group.having(rows), group.size) for group in view.arms] for label, rows in shown
        }
        figure = general.intervals(panels, [group.name for group in view.arms], "Subjects, %")
        caption += f" The {len(shown)} most common; the table has all." if len(shown) < len(kinds) else ""
    else:
        risks = [wilson(view.everyone.having(rows), view.everyone.size) for rows in kinds.values()]
        figure = general.intervals({"": risks}, list(kinds), "Subjects, %")
    yield Figure(figure, caption)


def listing(view: View) -> Section:
    def said(answer: bool | None, is_ruled: bool) -> str:
        return NONE if answer is None else ("Yes" if answer else "No") + ("" if is_ruled else "*")

    lines = [
        Line(
            [
                group.name, row.subject, row.code, fixed(row.day, 0), row.term, fixed(row.grade, 0),
                said(row.is_related, row.is_ruled), said(row.is_unexpected, row.is_ruled),
                row.outcome or NONE,
            ]
        )
        for group in view.arms
        for row in sorted(group.of(view.cut.events), key=lambda row: row.subject)
        if row.is_serious
    ]  # fmt: skip
    head = ["Arm", "Subject", "Case", "Day", "Term", "Grade", "Related", "Unexpected", "Outcome"]
    blocks: list[Block] = [
        legend(
            "By arm and subject. Days count from randomization. * The site's view: there is no ruling yet."
        ),
        *long_table(head, lines, (9, 12, 13, 5, 22, 6, 8, 11, 14)),
    ]
    return Section("Listing of serious events", blocks if lines else [Text("None has been reported.")])
