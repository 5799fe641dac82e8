"""The pages that show, enter, remove and restore a record, and its history."""

from functools import partial
from typing import Any
from uuid import UUID

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.actions import Entry, save_record, set_removed
from crfs.actions.dcrs import correct_and_answer
from crfs.casebooks.casebook import Sheet
from crfs.display.history import history_of
from crfs.display.printout import blocks_of
from crfs.entry.page import EntryPage
from crfs.entry.typed import text
from crfs.models import Dcr, Record
from crfs.scheduling.slots import status_of
from crfs.status.removal_warnings import endings_on, still_reported
from crfs.views.form_location import FormLocation
from crfs.views.titles import form_and_visit_title
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Permission
from hobit.web import pages
from hobit.web.forms import SubjectReasonForm, attempt


@access(Permission.VIEW_SUBJECTS)
def form_detail(request: SignedInRequest, **path: str) -> HttpResponse:
    """Open a form's one record, or list its records if it repeats."""
    location = FormLocation.find(request, **path)
    records = location.records
    if not location.form.repeats:
        return _open(request, location, records[0] if records else None)
    rows = [
        {
            "record": record,
            "status": status_of([record]),
            "marks": location.cleaning.marks(record),
            "blocks": blocks_of(location.casebook.sheet_of(record), reader=request.user),
        }
        for record in records
    ]
    context = location.context() | {"rows": rows, "threads": location.threads(None)}
    return render(request, "crfs/records.html", context)


@access(Permission.VIEW_SUBJECTS)
def new_record(request: SignedInRequest, **path: str) -> HttpResponse:
    location = FormLocation.find(request, **path)
    if not location.form.repeats:
        return redirect(location.address)
    return _open(request, location, None)


@access(Permission.VIEW_SUBJECTS)
def record_detail(request: SignedInRequest, instance: int, **path: str) -> HttpResponse:
    location = FormLocation.find(request, **path)
    return _open(request, location, location.record(instance))


@access(Permission.VIEW_SUBJECTS)
def history(request: SignedInRequest, instance: int, **path: str) -> HttpResponse:
    location = FormLocation.find(request, **path)
    record = location.record(instance)
    key = request.GET.get("field", "")
    steps = history_of(location.casebook.sheet_of(record), record, key, reader=request.user)
    return render(request, "crfs/history.html", location.context(record) | {"steps": steps, "key": key})


@access(Permission.VIEW_SUBJECTS)
def remove(request: SignedInRequest, instance: int, **path: str) -> HttpResponse:
    return _remove_or_restore(request, FormLocation.find(request, **path), instance, removed=True)


@access(Permission.VIEW_SUBJECTS)
def restore(request: SignedInRequest, instance: int, **path: str) -> HttpResponse:
    return _remove_or_restore(request, FormLocation.find(request, **path), instance, removed=False)


def _remove_or_restore(
    request: SignedInRequest, location: FormLocation, instance: int, *, removed: bool
) -> HttpResponse:
    record = location.record(instance)
    reason_form = SubjectReasonForm.of(request)
    if not location.is_entered_by_user:
        raise NotAllowed("Your role may read this form but not change it.")
    status_before = location.casebook.status

    def act(entered: dict[str, Any]) -> None:
        set_removed(record=record, removed=removed, by=request.user, **entered)

    if attempt(reason_form, act):
        outcome = "removed" if removed else "restored"
        messages.success(request, f"{location.form.title}: {outcome}.")
        for sentence in still_reported(request.user, record, status_before):
            messages.warning(request, sentence)
        return redirect(location.address_of(record))
    context = {
        "reason_form": reason_form,
        "removing": removed,
        "endings": endings_on(location.casebook, record),
    }
    return render(request, "crfs/remove.html", location.context(record) | context)


def _panels(request: SignedInRequest, sheet: Sheet) -> dict[str, Any]:
    site = sheet.casebook.subject.site
    return {
        "above": pages.ABOVE_FORM.render(request.user, sheet, site=site),
        "below": pages.BELOW_FORM.render(request.user, sheet, site=site),
    }


def _open(request: SignedInRequest, location: FormLocation, record: Record | None) -> HttpResponse:
    """Show the record for entry, or read-only if the user cannot change it.

    A page that was posted comes back as a form even if it is locked by now, so nothing typed is lost.
    """
    if request.method == "POST":
        if not location.is_entered_by_user:
            raise NotAllowed("Your role may read this form but not change it.")
    elif not location.is_editable(record) or (record and record.removed_at):
        return _show_read_only(request, location, record)
    page = EntryPage(request, location.casebook, location.visit.name, location.form.name, record)
    if redirection := _save(request, location, page):
        return redirection
    threads = [thread for thread in location.threads(record) if thread.dcr.status in Dcr.ISSUED]
    if location.cleaning.locks.over(record):
        # No DCR can be answered under a lock, but an answer that was typed before it stays on the page.
        threads = [thread for thread in threads if text(page.typed, f"answer:{thread.dcr}")]
    record_address = location.address_of(record) if record else ""
    context = page.context(threads, record_address) | _panels(request, page.review.sheet)
    return render(request, "crfs/entry.html", location.context(record) | context)


def _show_read_only(request: SignedInRequest, location: FormLocation, record: Record | None) -> HttpResponse:
    context = location.context(record)
    threads = location.threads(record)
    if record is None:
        return render(request, "crfs/reading.html", context | {"threads": threads})

    sheet = location.casebook.sheet_of(record)
    verified_keys = location.cleaning.marks_alone(record).verified_keys
    blocks = blocks_of(sheet, threads, verified_keys, reader=request.user)
    shown_keys: set[str] = set()
    for block in blocks:
        shown_keys.update(answer.key for answer in block.all_answers)
    context["blocks"] = blocks
    # A DCR on an answer is drawn beside it. The others go to the top of the page.
    context["threads"] = [thread for thread in threads if thread.dcr.key not in shown_keys]
    context |= _panels(request, sheet)
    site = location.casebook.subject.site
    context["actions"] = pages.ON_READING.render(request.user, location, record, site=site, request=request)
    return render(request, "crfs/reading.html", context)


def _save(request: SignedInRequest, location: FormLocation, page: EntryPage) -> HttpResponse | None:
    """Save the page if it asks for that, and return the redirect. None means that it must be shown again."""
    record = page.record
    subject = location.casebook.subject
    answers = _dcr_answers(location, page)
    # A lock refuses answers to DCRs, which must not hold up a report that it lets through.
    is_locked = bool(answers and location.cleaning.locks.over(record))
    action = partial(correct_and_answer, answers=answers) if answers and not is_locked else save_record
    status_before = location.casebook.status if record and record.is_submitted else None

    instance: int | UUID = 1
    if record:
        instance = record.instance
    elif location.form.repeats:
        instance = page.request_key

    def act(entry: Entry, reason: str) -> Record:
        return action(
            subject=subject,
            visit=location.visit.name,
            form=location.form.name,
            instance=instance,
            entry=entry,
            reason=reason,
            by=request.user,
        )

    saved = page.save(act)
    if saved is None:
        return None

    title = form_and_visit_title(location.form.title, location.visit.label)
    confirmation = f"{title}: {_outcome(record, saved)}."
    warnings = []
    for dcr, answer in answers.items():
        if dcr.status == Dcr.Status.ANSWERED:
            confirmation += f" Answered {dcr}."
        else:
            state = "locked" if is_locked else dcr.get_status_display().lower()
            warnings.append(f"{dcr} was {state} meanwhile, so it did not take your answer: {answer}")
    if status_before:
        warnings += still_reported(request.user, saved, status_before)
    messages.success(request, confirmation)
    for warning in warnings:
        messages.warning(request, warning)
    return redirect("subject", subject.study_id)


def _dcr_answers(location: FormLocation, page: EntryPage) -> dict[Dcr, str]:
    """Return the answers to DCRs that were typed on the page."""
    # Most pages have no such input, and so need no query for their DCRs.
    if not any(name.startswith("answer:") for name in page.typed):
        return {}
    answers = {}
    for thread in location.threads(page.record):
        if answer := text(page.typed, f"answer:{thread.dcr}"):
            answers[thread.dcr] = answer
    return answers


def _outcome(earlier: Record | None, saved: Record) -> str:
    if earlier and earlier.revision == saved.revision:
        return "nothing changed"
    if earlier and earlier.is_submitted:
        return "changes saved"
    return "submitted" if saved.is_submitted else "saved as a draft"
