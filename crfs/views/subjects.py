"""The list of subjects, and one subject's page with their forms by visit."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.template.defaultfilters import pluralize

from crfs.actions.visits import can_be_missed
from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import may_enter
from crfs.models import Dcr
from crfs.scheduling.slots import NEEDS_WORK, Slot, Status
from crfs.scheduling.timeline import timeline_of
from crfs.selectors import casebooks_of, slots_for
from crfs.selectors.cleaning import CleaningState, SignOffs
from crfs.selectors.signings import signings_of
from crfs.selectors.slots import by_subject, counted_slots
from crfs.status.display import headline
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
class FormCell:
    """One form at one visit on the subject's page, with its records' sign-offs and its unresolved DCRs."""

    slot: Slot
    sign_offs: list[SignOffs]
    dcr_count: int

    @cached_property
    def notes(self) -> list[str]:
        """The short words under the form's badge."""
        records = self.sign_offs
        notes = []
        if self.dcr_count:
            notes.append(f"{self.dcr_count} DCR{pluralize(self.dcr_count)}")
        if any(record.verifications for record in records):
            is_complete = all(len(record.verified_keys) == record.data_points for record in records)
            notes.append("verified" if is_complete else "partly verified")
        if any(record.signatures and not record.signature for record in records):
            notes.append("signature void")
        elif any(record.signature for record in records):
            is_complete = all(record.signature for record in records)
            notes.append("signed" if is_complete else "partly signed")
        # A lock on the whole subject or trial is shown once, at the top of the page.
        if any(record.lock and record.lock.record_id for record in records):
            notes.append("locked")
        return notes


@dataclass
class VisitTable:
    """Neighboring visits with the same forms share one table: a column for each visit."""

    columns: list[list[FormCell]]

    @property
    def rows(self) -> list[tuple[FormCell, ...]]:
        return list(zip(*self.columns, strict=True))


@access(Permission.VIEW_SUBJECTS)
def subjects(request: SignedInRequest) -> HttpResponse:
    """List the user's subjects. A search that matches only one goes straight to their page."""
    matching = subjects_for(request.user).order_by("-enrolled_at", "study_id")
    search = clean_text(request.GET.get("q", ""))
    site = chosen_site(request)
    if site:
        matching = matching.filter(site=site)
    if search:
        without_spaces = "".join(search.split())
        matching = matching.filter(study_id__icontains=without_spaces)
    page = Paginator(matching, PAGE_SIZE).get_page(request.GET.get("page"))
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
    site = casebook.subject.site
    cleaning = CleaningState(request.user, casebook)
    lock = cleaning.locks.over()
    cells = [_form_cell(slot, cleaning) for slot in slots]
    unfinished = (
        slot
        for slot in slots
        if slot.status in (Status.OVERDUE, Status.DUE)
        and may_enter(request.user, slot.form, slot.subject.site)
    )
    context = {
        "subject": casebook.subject,
        "casebook": casebook,
        "panels": pages.SUBJECT.render(request.user, casebook, site=site),
        "visit_tables": _visit_tables(cells),
        "next_form": None if lock else next(unfinished, None),
        "lock": lock,
        "may_sign": not lock and can(request.user, Permission.SIGN, site=site),
        "may_lock": can(request.user, Permission.LOCK, site=site),
        "signatures": signings_of(cleaning, slots),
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
    return {"subject": casebook.subject, "status_lines": headline(user, casebook), "counts": shown}


def _form_cell(slot: Slot, cleaning: CleaningState) -> FormCell:
    dcr_count = 0
    for thread in cleaning.threads:
        dcr = thread.dcr
        if dcr.visit == slot.visit.name and dcr.form == slot.form.name and dcr.status in Dcr.UNRESOLVED:
            dcr_count += 1
    sign_offs = [cleaning.marks(record) for record in slot.records]
    return FormCell(slot, sign_offs, dcr_count)


def _visit_tables(cells: list[FormCell]) -> list[VisitTable]:
    tables: list[VisitTable] = []
    previous_forms = None
    for _, visit_cells in groupby(cells, lambda cell: cell.slot.visit.name):
        column = list(visit_cells)
        forms = [cell.slot.form.name for cell in column]
        if forms == previous_forms:
            tables[-1].columns.append(column)
        else:
            tables.append(VisitTable([column]))
        previous_forms = forms
    return tables
