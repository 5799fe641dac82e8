"""What the board last asked, how it was answered, and what has changed since the data that it saw."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from hobit.trial.times import show_date, show_instant
from reports.documents.blocks import Block, Heading, Line, Section, Table, Text, legend, long_table, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.numbers import NONE, counted, fixed, share
from reports.meetings.changes import Changes, key_of
from reports.meetings.rows import CutItem, EarlierCut, SeriousEvent, Since
from reports.rows import EventRow

TITLE = "Since the last meeting"
NOT_IN_CUT = "What the board last asked, and what has changed since, is not in this data cut."
FIRST = "This is the first report: there is no earlier meeting or closed report to compare with."
NO_CUT = "The board has not been given an earlier data cut to compare with."
DAMAGED = "Nothing is compared, because the earlier data cut no longer matches its hash."
HOW_COMPARED = (
    "Subjects and events are matched one by one. An event is new if it was reported since, or has since been "
    "judged serious or related. It is no longer counted if it was withdrawn or judged otherwise. A death "
    "with no fatal event counts as a serious event. Percentages are of the subjects at that time."
)
ARM_STATES = {"suspended": "suspended", "open": "reopened", "dropped": "dropped"}
# Page one has room for this many changes to arms.
LATEST_ARM_CHANGES = 3


def news(breakdown: Breakdown) -> list[str]:
    """Return up to four short sentences for page one."""
    since = breakdown.cut.since
    if since is None:
        return []
    sentences = [
        _recommendation_sentence(breakdown, since),
        _counts_sentence(since, breakdown.cut.changes()),
        _interims_sentence(breakdown, since),
        _arms_sentence(breakdown, since, at_most=LATEST_ARM_CHANGES),
    ]
    return [sentence for sentence in sentences if sentence]


def since_last_meeting(breakdown: Breakdown) -> Section:
    since = breakdown.cut.since
    if since is None:
        return Section(TITLE, [Text(NOT_IN_CUT)])
    blocks: list[Block] = []
    if since.items:
        blocks.append(_asked_table(breakdown, since))
    if since.earlier:
        blocks += _comparison(breakdown, since, since.earlier)
    else:
        blocks.append(Text(_why_not_compared(since)))
    if sentence := _arms_sentence(breakdown, since):
        blocks.append(Text(sentence))
    return Section(TITLE, blocks)


def _recommendation_sentence(breakdown: Breakdown, since: Since) -> str:
    item = since.recommendation
    if item is None:
        return ""
    if item.answer is None:
        reply = "the sponsor has not answered"
    else:
        reply = "the sponsor accepted" if item.answer.is_accepted else "the sponsor declined"
    clauses = [f"On {show_date(item.met_on)} the board recommended “{_wording(breakdown, item)}”", reply]
    if item.is_carried_out:
        clauses.append("it was carried out")
    elif item.awaits_carrying_out:
        clauses.append("it has not been carried out")
    if any(other.awaits_carrying_out for other in since.items if other != item):
        clauses.append("an earlier recommendation has not been carried out")
    unanswered = sum(other.answer is None and not other.is_recommendation for other in since.items)
    if unanswered:
        clauses.append(f"{counted(unanswered, 'request')} still unanswered")
    return f"{'; '.join(clauses)}."


def _counts_sentence(since: Since, changes: Changes) -> str:
    if since.earlier is None:
        return _why_not_compared(since)
    counts = [
        counted(len(changes.new_subjects), "subject"),
        counted(len(changes.new_deaths), "death"),
        counted(len(changes.new_serious), "serious event"),
        counted(len(changes.new_related), "related serious event"),
    ]
    sentence = f"New since the data of {show_date(since.earlier.at)}: {', '.join(counts)}"
    removed = []
    if changes.removed_deaths:
        removed.append(counted(len(changes.removed_deaths), "death"))
    if changes.removed_serious:
        removed.append(counted(len(changes.removed_serious), "serious event"))
    if removed:
        sentence += f"; no longer counted: {', '.join(removed)}"
    return f"{sentence}."


def _why_not_compared(since: Since) -> str:
    if since.is_earlier_damaged:
        return DAMAGED
    return NO_CUT if since.met_on else FIRST


def _interims_sentence(breakdown: Breakdown, since: Since) -> str:
    if since.earlier is None:
        return ""
    new = [interim for interim in breakdown.cut.interims if interim.number not in since.earlier.interims]
    if not new:
        return ""
    latest = new[-1]
    day = show_date(latest.cut_at)
    if len(new) == 1:
        return f"Interim {latest.number}, of {day}, is new."
    return f"{len(new)} interims are new, up to interim {latest.number} of {day}."


def _arms_sentence(breakdown: Breakdown, since: Since, at_most: int | None = None) -> str:
    """Return which arms were closed or reopened since the earlier cut. A pooled report says nothing."""
    if not breakdown.arms:
        return ""
    clauses = []
    for change in breakdown.cut.arm_changes:
        if since.earlier is None or change.at > since.earlier.at:
            name = breakdown.name_of_active(change.arm)
            clauses.append(f"{name} was {ARM_STATES[change.state]} on {show_date(change.at)}")
    if not clauses:
        return ""
    if at_most and len(clauses) > at_most:
        clauses = [f"after {counted(len(clauses) - at_most, 'other order')}", *clauses[-at_most:]]
    sentence = ", ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _wording(breakdown: Breakdown, item: CutItem) -> str:
    """Return the item's text, with the arms that it is about as this report names them."""
    names = [group.name for group in breakdown.arms if group.arm and group.arm.code in item.arms]
    return f"{item.text}: {', '.join(names)}" if names else item.text


def _asked_table(breakdown: Breakdown, since: Since) -> Table:
    lines = []
    for item in since.items:
        title = f"{item.title} (closed)" if item.is_closed else item.title
        cells = [show_date(item.met_on), title, _wording(breakdown, item), _answer(breakdown, item)]
        is_owed = item.answer is None or item.awaits_carrying_out
        lines.append(Line(cells, "total" if is_owed else ""))
    head = ["Meeting", "Item", "What the board asked", "Answer"]
    return Table(head, lines, (13, 17, 35, 35), "What the board asked, and the answers")


def _answer(breakdown: Breakdown, item: CutItem) -> str:
    if item.answer:
        verb = "Accepted" if item.answer.is_accepted else "Declined"
        sentences = [f"{verb} on {show_date(item.answer.at)}."]
    else:
        state = "overdue since" if item.due_at < breakdown.cut.at else "due"
        sentences = [f"Not answered: {state} {show_date(item.due_at)}."]
    if item.is_carried_out:
        sentences.append("Carried out.")
    elif item.awaits_carrying_out:
        sentences.append("Not carried out.")
    if item.answer and item.answer.text:
        sentences.append(item.answer.text.replace("\n", " "))
    return " ".join(sentences)


@dataclass(frozen=True)
class Tally:
    """One quantity, then and now. Each list has a study ID for each thing that it counts."""

    label: str
    then: Sequence[str]
    new: Sequence[str]
    removed: Sequence[str]
    now: Sequence[str]
    # Whether it is shown as a share of the subjects.
    is_share: bool = False


def _comparison(breakdown: Breakdown, since: Since, earlier: EarlierCut) -> Iterator[Block]:
    changes = breakdown.cut.changes()
    if earlier.met_on:
        source = f"which the board reviewed on {show_date(earlier.met_on)}"
    else:
        source = "that of the board's last report"
    yield Heading("What has changed")
    yield legend(f"“Then” is the data cut of {show_instant(earlier.at)}, {source}.")
    lines = []
    for tally in _tallies(breakdown, earlier, changes):
        lines += _tally_lines(breakdown, earlier, tally)
    yield from breakdown.tables("", lines, "Then and now")
    yield note(HOW_COMPARED)
    if not breakdown.arms:
        return
    moved = sum(earlier.arms.get(row.subject, row.arm) != row.arm for row in breakdown.cut.assigned)
    if moved:
        yield note(
            f"The arm of {counted(moved, 'subject')} has been corrected, which moves counts between arms."
        )
    yield from _listings(breakdown, earlier, changes)
    if sentence := _interims_sentence(breakdown, since):
        yield Text(sentence)


def _tallies(breakdown: Breakdown, earlier: EarlierCut, changes: Changes) -> list[Tally]:
    cut = breakdown.cut
    serious = [row for row in cut.events if row.is_serious]
    return [
        Tally(
            "Subjects",
            then=earlier.subjects,
            new=list(changes.new_subjects),
            removed=list(changes.removed_subjects),
            now=[row.subject for row in cut.progress],
        ),
        Tally(
            "Deaths",
            then=earlier.deaths,
            new=list(changes.new_deaths),
            removed=list(changes.removed_deaths),
            now=[row.subject for row in cut.progress if row.died],
            is_share=True,
        ),
        Tally(
            "Serious events",
            then=_subjects_of(earlier.serious),
            new=[subject for subject, _ in changes.new_serious],
            removed=_subjects_of(changes.removed_serious),
            now=_subjects_of(serious),
        ),
        Tally(
            "Related serious events",
            then=_subjects_of(event for event in earlier.serious if event.is_related),
            new=[subject for subject, _ in changes.new_related],
            removed=_subjects_of(changes.removed_related),
            now=_subjects_of(row for row in serious if row.is_related),
        ),
    ]


def _subjects_of(events: Iterable[EventRow | SeriousEvent]) -> list[str]:
    return [event.subject for event in events]


def _tally_lines(breakdown: Breakdown, earlier: EarlierCut, tally: Tally) -> list[Line]:
    def line(label: str, subjects: Sequence[str], style: str, *, is_then: bool, is_share: bool) -> Line:
        def cell(group: Group) -> str:
            members = _members_then(group, earlier) if is_then else group.subjects
            count = sum(subject in members for subject in subjects)
            return share(count, len(members)) if is_share else str(count)

        return breakdown.line(label, cell, style)

    lines = [
        line(f"{tally.label} now", tally.now, "group", is_then=False, is_share=tally.is_share),
        line("Then", tally.then, "inner", is_then=True, is_share=tally.is_share),
        line("New", tally.new, "inner", is_then=False, is_share=False),
    ]
    if tally.removed:
        lines.append(line("No longer counted", tally.removed, "inner", is_then=True, is_share=False))
    return lines


def _members_then(group: Group, earlier: EarlierCut) -> frozenset[str]:
    if group.arm is None:
        return frozenset(earlier.subjects)
    return frozenset(subject for subject, arm in earlier.arms.items() if arm == group.arm.number)


def _listings(breakdown: Breakdown, earlier: EarlierCut, changes: Changes) -> Iterator[Block]:
    """Yield the new deaths, the new related serious events, and what is no longer counted."""
    cut = breakdown.cut
    dead = [row for row in cut.progress if row.subject in changes.new_deaths]
    related = [row for row in cut.events if key_of(row) in changes.new_related]
    death_lines = []
    related_lines = []
    for group in breakdown.arms:
        for death in group.select(dead):
            causes = sorted({row.term for row in cut.events if row.subject == death.subject and row.is_fatal})
            death_lines.append(
                Line([group.name, death.subject, str(death.last_day), "; ".join(causes) or NONE])
            )
        for row in group.select(related):
            was = "Judged related since" if key_of(row) not in changes.new_serious else "New"
            grade = fixed(row.counted_grade, 0)
            cells = [group.name, row.subject, row.code, fixed(row.day, 0), row.term, grade, was]
            related_lines.append(Line(cells))
    if not death_lines:
        yield Text("There is no new death.")
    yield from long_table(["Arm", "Subject", "Day", "Cause"], death_lines, (16, 18, 8, 58), "New deaths")
    if not related_lines:
        yield Text("There is no new related serious event.")
    head = ["Arm", "Subject", "Case", "Day", "Term", "Grade", "Why it is listed"]
    yield from long_table(head, related_lines, (12, 14, 14, 6, 27, 8, 19), "New related serious events")
    head = ["Arm", "Subject", "Case", "What was counted", "Now"]
    removed_lines = _removed_lines(breakdown, earlier, changes)
    yield from long_table(head, removed_lines, (12, 14, 14, 32, 28), "No longer counted")


def _removed_lines(breakdown: Breakdown, earlier: EarlierCut, changes: Changes) -> list[Line]:
    events_now = {key_of(row): row for row in breakdown.cut.events}
    # An event that was serious and related, and is neither now, is listed once.
    removed = dict.fromkeys([*changes.removed_serious, *changes.removed_related])
    lines = []
    for group in breakdown.arms:
        members = _members_then(group, earlier)
        for subject in sorted(changes.removed_deaths & members):
            lines.append(Line([group.name, subject, NONE, "Death", "Not recorded as dead"]))
        for event in removed:
            if event.subject in members:
                fate = _fate(event, events_now.get(key_of(event)))
                lines.append(Line([group.name, event.subject, event.code or NONE, event.term, fate]))
    return lines


def _fate(then: SeriousEvent, now: EventRow | None) -> str:
    if now is None:
        return "Withdrawn" if then.code else "Corrected"
    return "Serious, but not related" if now.is_serious else "Not serious"
