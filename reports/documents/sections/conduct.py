"""How well the trial is run: deviations, treatment delivered, and the state of the data."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from hobit.trial.times import show_date
from reports.cut import Cut, Delivery
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, note
from reports.documents.figures import general
from reports.documents.numbers import NONE, out_of, quartiles, share
from reports.documents.view import Group, View
from reports.rows import WHAT_IS_DUE, Entry, FormRow, Request, RequestRow

GRADES = {"major": "Major", "minor": "Minor", "": "Not yet classified"}
SUBMITTED = (Entry.ON_TIME, Entry.LATE)


def deviations(view: View) -> Section:
    """Those about treatment are only counted: their kinds would tell the arms apart."""
    rows, sites = view.cut.deviations, {site.number: site.name for site in view.cut.sites}
    kinds = {
        label: [row for row in rows if row.label == label] for label in sorted({row.label for row in rows})
    }
    named = sorted(
        ((label or "About study treatment", found) for label, found in kinds.items()),
        key=lambda pair: -len(pair[1]),
    )
    blocks: list[Block] = []
    if rows:
        figure = general.bars([label for label, _ in named], [len(found) for _, found in named], "Deviations")
        blocks.append(Figure(figure, "Reported by the sites or found in the data, in all arms."))
    lines = [
        view.subjects_with("Any deviation", rows, "group"),
        *(
            view.subjects_with(label, [row for row in rows if row.grade == grade], "inner")
            for grade, label in GRADES.items()
        ),
        *(view.subjects_with(label, found) for label, found in named),
    ]
    blocks += [*view.tables("Subjects with", lines), Heading("Eligibility violations")]
    if ineligible := [row for row in rows if row.is_ineligible]:
        arms = {subject: group.name for group in view.arms for subject in group.subjects}
        head = ["Subject", "Site", "Date", "Classified as", *["Arm"] * bool(arms)]
        cells = (
            [
                row.subject,
                sites[row.site],
                show_date(row.occurred_on),
                GRADES[row.grade],
                arms.get(row.subject, ""),
            ]
            for row in ineligible
        )
        blocks.append(Table(head, [Line(each[: len(head)]) for each in cells], [100 / len(head)] * len(head)))
    else:
        blocks.append(Text("No subject is known to have been ineligible."))
    return Section("Eligibility violations and deviations", blocks)


def treatment(view: View) -> Section:
    def given(group: Group) -> list[Delivery]:
        return [row.delivery for row in group.of(view.cut.assigned) if row.delivery]

    parts: dict[str, Callable[[Delivery], int]] = {
        "Given in window": lambda each: each.on_time,
        "Given out of window": lambda each: each.out_of_window,
        "Skipped": lambda each: each.skipped,
        "Not recorded": lambda each: each.unrecorded,
    }
    counts = {label: [sum(map(part, given(group))) for group in view.groups] for label, part in parts.items()}
    due = [sum(column) for column in zip(*counts.values(), strict=True)]

    def in_time(group: Group) -> tuple[str, ...]:
        known = [each.began_in_time for each in given(group) if each.began_in_time is not None]
        return out_of(sum(known), len(known))

    def sessions(group: Group) -> tuple[str, ...]:
        return quartiles([each.on_time + each.out_of_window for each in given(group) if each.has_ended], 0)

    treated = [index for index, group in enumerate(view.arms) if given(group)]
    figure = general.stacked(
        [view.arms[index].name for index in treated],
        {label: [row[index] for index in treated] for label, row in counts.items()},
    )
    lines = [
        Line(["Sessions due", *(str(each) if each else NONE for each in due)], "group"),
        *(Line([label, *map(share, row, due)], "inner") for label, row in counts.items()),
        view.line("First session begun in time", in_time),
        view.line("Sessions given, once treatment has ended", sessions),
    ]
    return Section(
        "Treatment delivered",
        [
            Figure(figure, "Sessions that have fallen due. None falls due after treatment has ended."),
            *view.tables("", lines),
            note(
                "Pressures, durations and reasons for skipping are left out. In a report by letter they "
                "would give the code away."
            ),
        ],
    )


def submitted(rows: Sequence[FormRow]) -> tuple[int, int]:
    return sum(row.state in SUBMITTED for row in rows), sum(row.can_be_judged for row in rows)


def on_time(rows: Sequence[FormRow]) -> tuple[int, int]:
    return sum(row.state is Entry.ON_TIME for row in rows), submitted(rows)[1]


def answered_in_time(rows: Sequence[RequestRow], cut: Cut) -> tuple[int, int]:
    allowed = cut.reporting.standards.answer_days
    return sum(row.was_answered and row.days <= allowed for row in rows), sum(
        row.was_answered or row.days > allowed for row in rows
    )


def data_quality(view: View) -> Section:
    cut, blocks = view.cut, list[Block]()
    by_visit = {
        label: rows
        for name, label in cut.visits.items()
        if (rows := [row for row in cut.forms if row.visit == name])
    }
    if by_visit:
        states = [Counter(row.state for row in rows) for rows in by_visit.values()]
        figure = general.stacked(list(by_visit), {state: [each[state] for each in states] for state in Entry})
        blocks.append(
            Figure(figure, f"Forms that have a due date, from the day their window opens. {WHAT_IS_DUE}")
        )
    lines = [
        view.line("Forms submitted", lambda group: out_of(*submitted(group.of(cut.forms))), "group"),
        *(
            Line([label, *(out_of(*submitted(group.of(rows))) for group in view.groups)], "inner")
            for label, rows in by_visit.items()
        ),
        view.line("Forms submitted on time", lambda group: out_of(*on_time(group.of(cut.forms))), "group"),
    ]
    left_out = (
        "" if view.arms else " Forms about treatment, and their requests, are in the closed report only."
    )
    blocks += [
        *view.tables("", lines),
        note(f"Of the forms that are submitted, not done, or past their due date.{left_out}"),
        *_requests(view),
    ]
    return Section("Timeliness and completeness of the data", blocks)


def _requests(view: View) -> Iterator[Block]:
    cut, days = view.cut, view.cut.reporting.standards.answer_days

    def in_state(state: Request) -> Line:
        counts = ([row.state for row in group.of(cut.requests)] for group in view.groups)
        return Line([state, *(share(each.count(state), len(each)) for each in counts)], "inner")

    yield Heading("Data clarification requests")
    yield from view.tables(
        "",
        [
            view.line("Requests issued", lambda group: str(len(group.of(cut.requests))), "group"),
            *map(in_state, Request),
            view.line(
                f"Answered within {days} days",
                lambda group: out_of(*answered_in_time(group.of(cut.requests), cut)),
            ),
            view.line(
                "Days to an answer",
                lambda group: quartiles([row.days for row in group.of(cut.requests) if row.was_answered], 1),
            ),
        ],
    )
    yield note(
        f"An answer is overdue after {days} days. A younger request with no answer yet is not judged. "
        "Days are the median (quartiles)."
    )
