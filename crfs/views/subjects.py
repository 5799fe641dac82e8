from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.actions.visits import can_be_missed
from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import may_enter
from crfs.models import Dcr
from crfs.scheduling.slots import NEEDS_WORK, Slot, Status
from crfs.scheduling.timeline import timeline_of
from crfs.selectors import casebooks_of, slots_for
from crfs.selectors.signings import signings_of
from crfs.selectors.slots import by_subject, counted_slots
from crfs.selectors.standing import Marks, Standing
from crfs.status.showing import headline
from crfs.views.visits import missed_visits_for
from crfs.views.work import chosen_site
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.common.text import clean_text
from hobit.trial.selectors import sites_for, subject_or_404, subjects_for
from hobit.web import pages

PAGE_SIZE = 50


@dataclass(frozen=True)
class Box:
    """A slot, with the marks of its records."""

    slot: Slot
    marks: list[Marks]
    dcrs: int

    @cached_property
    def notes(self) -> list[str]:
        marks, notes = self.marks, [f"{self.dcrs} DCR{'s' * (self.dcrs > 1)}"] * bool(self.dcrs)
        if any(each.verifications for each in marks):
            is_whole = all(len(each.verified_keys) == each.data_points for each in marks)
            notes.append("verified" if is_whole else "part verified")
        if any(each.signatures and not each.signature for each in marks):
            notes.append("signature void")
        elif any(each.signature for each in marks):
            notes.append("signed" if all(each.signature for each in marks) else "part signed")
        return notes + ["locked"] * any(each.lock and each.lock.record_id for each in marks)


@dataclass
class Block:
    """Neighboring visits with the same forms share one table: a column for each visit."""

    columns: list[list[Box]]

    @property
    def rows(self) -> list[tuple[Box, ...]]:
        return list(zip(*self.columns, strict=True))


@access(Permission.VIEW_SUBJECTS)
def subjects(request: SignedInRequest) -> HttpResponse:
    found = subjects_for(request.user).order_by("-enrolled_at", "study_id")
    search, site = clean_text(request.GET.get("q", "")), chosen_site(request)
    if site:
        found = found.filter(site=site)
    if search:
        found = found.filter(study_id__icontains="".join(search.split()))
    page = Paginator(found, PAGE_SIZE).get_page(request.GET.get("page"))
    if search and page.paginator.count == 1:
        return redirect("subject", page[0].study_id)
    slots = by_subject(counted_slots(request.user, page))
    context = {
        "page": page,
        "rows": [
            _summary(request.user, casebook, slots[casebook.subject]) for casebook in casebooks_of(page)
        ],
        "search": search,
        "site": site,
        "sites": sites_for(request.user, Permission.VIEW_SUBJECTS),
    }
    return render(request, "crfs/subjects.html", context)


@access(Permission.VIEW_SUBJECTS)
def subject(request: SignedInRequest, study_id: str) -> HttpResponse:
    casebook = Casebook(subject_or_404(request.user, study_id))
    slots = slots_for(request.user, casebook)
    standing, site = Standing(request.user, casebook), casebook.subject.site
    lock, boxes = standing.locks.over(), [_box(slot, standing) for slot in slots]
    unfinished = (
        slot
        for slot in slots
        if slot.status in (Status.OVERDUE, Status.DUE)
        and may_enter(request.user, slot.form, slot.subject.site)
    )
    context = {
        "subject": casebook.subject,
        "casebook": casebook,
        "panels": pages.SUBJECT.render(request.user, casebook, site=casebook.subject.site),
        "blocks": _blocks(boxes),
        "next_form": None if lock else next(unfinished, None),
        "lock": lock,
        "may_sign": not lock and can(request.user, Permission.SIGN, site=site),
        "may_lock": can(request.user, Permission.LOCK, site=site),
        "signatures": signings_of(standing, slots),
        "may_move": not lock and can(request.user, Permission.MOVE_SUBJECTS),
        "may_mark_not_done": not lock and bool(can_be_missed(request.user, slots)),
        "missed_visits": missed_visits_for(request.user, casebook),
        "tasks": [slot for slot in slots if slot.note and slot.status in NEEDS_WORK],
        "timeline": timeline_of(casebook, slots),
    }
    return render(request, "crfs/subject.html", context)


def _summary(user: User, casebook: Casebook, slots: list[Slot]) -> dict[str, Any]:
    counts = Counter(slot.status for slot in slots)
    shown = [(status, counts[status]) for status in (*NEEDS_WORK, Status.SUBMITTED) if counts[status]]
    return {"subject": casebook.subject, "standing": headline(user, casebook), "counts": shown}


def _box(slot: Slot, standing: Standing) -> Box:
    place = slot.visit.name, slot.form.name
    dcrs = sum(
        (each.dcr.visit, each.dcr.form) == place and each.dcr.status in Dcr.UNRESOLVED
        for each in standing.threads
    )
    return Box(slot, [standing.marks(record) for record in slot.records], dcrs)


def _blocks(boxes: list[Box]) -> list[Block]:
    blocks: list[Block] = []
    for _, of_visit in groupby(boxes, lambda box: box.slot.visit.name):
        column = list(of_visit)
        if blocks and [box.slot.form.name for box in blocks[-1].columns[0]] == [
            box.slot.form.name for box in column
        ]:
            blocks[-1].columns.append(column)
        else:
            blocks.append(Block([column]))
    return blocks
