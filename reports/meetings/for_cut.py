"""Reads, for a data cut, what the board last asked and the earlier cut to compare with."""

import hashlib
from dataclasses import replace
from datetime import date, datetime

from reports.cut import Cut
from reports.meetings.carrying_out import is_carried_out
from reports.meetings.proceedings import Item, Proceedings
from reports.meetings.rows import CutAnswer, CutItem, EarlierCut, SeriousEvent, Since
from reports.meetings.selectors import all_meetings
from reports.models import DataCut, Kind


def since_the_board_met() -> Since:
    signed = [Proceedings.of(meeting) for meeting in all_meetings().exclude(signed_at=None).reverse()]
    since = _last_seen(signed)
    if not signed:
        return since
    last, *older = signed
    items = _standing_items(last)
    # What was answered after this, the board has not read in a report.
    seen_until = since.earlier.at if since.earlier else None
    for proceedings in older:
        items += [item for item in _standing_items(proceedings) if _is_unsettled(item, seen_until)]
    return replace(since, met_on=last.meeting.held_on, items=items, recommendation=items[0])


def _standing_items(proceedings: Proceedings) -> list[CutItem]:
    """Return the recommendation, which every signed meeting has, and then the requests."""
    items = proceedings.recommendations + proceedings.requests
    return [_cut_item(item) for item in items if not item.is_withdrawn]


def _is_unsettled(item: CutItem, seen_until: datetime | None) -> bool:
    if item.answer is None or item.awaits_carrying_out:
        return True
    return seen_until is None or item.answer.at > seen_until


def _cut_item(item: Item) -> CutItem:
    answer = item.answer
    return CutItem(
        met_on=item.meeting.held_on,
        title=item.title,
        text=item.text,
        due_at=item.due_at,
        answer=CutAnswer(answer.is_accepted, answer.text, answer.at) if answer else None,
        is_recommendation=item.kind is not None,
        is_closed=item.is_closed,
        is_carried_out=is_carried_out(item) if item.is_urgent else None,
        arms=tuple(item.arms),
    )


def _last_seen(signed: list[Proceedings]) -> Since:
    """Read the cut of the latest meeting that reviewed one, or else of the last released closed report."""
    meetings = [proceedings.meeting for proceedings in signed]
    meeting = next((meeting for meeting in meetings if meeting.reviewed_cut_id), None)
    stored_cuts = DataCut.objects.exclude(content=None)
    if meeting:
        stored = stored_cuts.filter(reviewed_by=meeting).first()
    else:
        released = stored_cuts.filter(reports__kind=Kind.CLOSED, reports__release__isnull=False)
        stored = released.order_by("cut_at", "pk").last()
    if stored is None:
        return Since()
    content = bytes(stored.content or b"")
    # One damaged cut must not keep every later report from the board.
    if hashlib.sha256(content).hexdigest() != stored.sha256:
        return Since(is_earlier_damaged=True)
    return Since(earlier=earlier_cut(Cut.unpacked(content), meeting.held_on if meeting else None))


def earlier_cut(cut: Cut, met_on: date | None) -> EarlierCut:
    """Return what a later cut needs of this one."""
    return EarlierCut(
        at=cut.at,
        met_on=met_on,
        subjects=[row.subject for row in cut.progress],
        deaths=[row.subject for row in cut.progress if row.died],
        serious=[SeriousEvent.of(row) for row in cut.events if row.is_serious],
        arms={row.subject: row.arm for row in cut.assigned},
        interims=[interim.number for interim in cut.interims],
    )
