from functools import partial
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.actions import save_record, set_removed
from crfs.actions.dcrs import correct_and_answer
from crfs.casebooks.casebook import Sheet
from crfs.display.history import history_of
from crfs.display.printout import blocks_of
from crfs.entry.page import EntryPage
from crfs.entry.typed import text
from crfs.models import Dcr, Record
from crfs.scheduling.slots import status_of
from crfs.status.retracting import endings_on, still_reported
from crfs.views.place import Place
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Permission
from hobit.web import pages
from hobit.web.forms import ReasonForm, attempt


@access(Permission.VIEW_SUBJECTS)
def form(request: SignedInRequest, **where: str) -> HttpResponse:
    place = Place.find(request, **where)
    if not place.form.repeats:
        return _open(request, place, next(iter(place.records), None))
    rows = [
        {
            "record": each,
            "status": status_of([each]),
            "marks": place.standing.marks(each),
            "blocks": blocks_of(place.casebook.sheet_of(each), reader=request.user),
        }
        for each in place.records
    ]
    return render(
        request, "crfs/records.html", place.context() | {"rows": rows, "threads": place.threads(None)}
    )


@access(Permission.VIEW_SUBJECTS)
def new_record(request: SignedInRequest, **where: str) -> HttpResponse:
    place = Place.find(request, **where)
    if not place.form.repeats:
        return redirect(place.address)
    return _open(request, place, None)


@access(Permission.VIEW_SUBJECTS)
def record(request: SignedInRequest, instance: int, **where: str) -> HttpResponse:
    place = Place.find(request, **where)
    return _open(request, place, place.record(instance))


@access(Permission.VIEW_SUBJECTS)
def history(request: SignedInRequest, instance: int, **where: str) -> HttpResponse:
    place = Place.find(request, **where)
    found, key = place.record(instance), request.GET.get("field", "")
    steps = history_of(place.casebook.sheet_of(found), found, key, reader=request.user)
    return render(request, "crfs/history.html", place.context(found) | {"steps": steps, "key": key})


@access(Permission.VIEW_SUBJECTS)
def remove(request: SignedInRequest, instance: int, **where: str) -> HttpResponse:
    return _mark(request, Place.find(request, **where), instance, removed=True)


@access(Permission.VIEW_SUBJECTS)
def restore(request: SignedInRequest, instance: int, **where: str) -> HttpResponse:
    return _mark(request, Place.find(request, **where), instance, removed=False)


def _mark(request: SignedInRequest, place: Place, instance: int, *, removed: bool) -> HttpResponse:
    found, reason_form = place.record(instance), ReasonForm.of(request)
    if not place.is_own:
        raise NotAllowed("Your role may read this form but not change it.")
    before = place.casebook.status
    if attempt(
        reason_form, lambda entered: set_removed(record=found, removed=removed, by=request.user, **entered)
    ):
        messages.success(request, f"{place.form.title}: {'removed' if removed else 'restored'}.")
        for sentence in still_reported(request.user, found, before):
            messages.warning(request, sentence)
        return redirect(place.address_of(found))
    context = {"reason_form": reason_form, "removing": removed, "endings": endings_on(place.casebook, found)}
    return render(request, "crfs/remove.html", place.context(found) | context)


def _panels(request: SignedInRequest, sheet: Sheet) -> dict[str, Any]:
    site = sheet.casebook.subject.site
    return {
        "above": pages.ABOVE_FORM.render(request.user, sheet, site=site),
        "below": pages.BELOW_FORM.render(request.user, sheet, site=site),
    }


def _open(request: SignedInRequest, place: Place, found: Record | None) -> HttpResponse:
    """A page that was sent comes back as a form even if it is locked by now, so nothing typed is lost."""
    if request.method == "POST":
        if not place.is_own:
            raise NotAllowed("Your role may read this form but not change it.")
    elif not place.is_editable(found) or (found and found.removed_at):
        return _read(request, place, found)
    page = EntryPage(request, place.casebook, place.visit.name, place.form.name, found)
    if done := _save(request, place, page):
        return done
    threads = [each for each in place.threads(found) if each.dcr.status in Dcr.ISSUED]
    if place.standing.locks.over(found):
        # No DCR can be answered under a lock, but an answer that was typed before it stays on the page.
        threads = [thread for thread in threads if text(page.typed, f"answer:{thread.dcr}")]
    context = page.context(threads, place.address_of(found) if found else "") | _panels(
        request, page.review.sheet
    )
    return render(request, "crfs/entry.html", place.context(found) | context)


def _read(request: SignedInRequest, place: Place, found: Record | None) -> HttpResponse:
    context = place.context(found) | {"threads": place.threads(found)}
    if found:
        sheet = place.casebook.sheet_of(found)
        blocks = blocks_of(
            sheet, context["threads"], place.standing.marks_alone(found).verified_keys, reader=request.user
        )
        beside = {each.dcr for block in blocks for answer in block.all_answers for each in answer.threads}
        elsewhere = [each for each in context["threads"] if each.dcr not in beside]
        context |= {"blocks": blocks, "threads": elsewhere, **_panels(request, sheet)}
        site = place.casebook.subject.site
        context["actions"] = pages.ON_READING.render(request.user, place, found, site=site, request=request)
    return render(request, "crfs/reading.html", context)


def _save(request: SignedInRequest, place: Place, page: EntryPage) -> HttpResponse | None:
    found, subject = page.record, place.casebook.subject
    threads = place.threads(found) if any(name.startswith("answer:") for name in page.typed) else []
    answers = {each.dcr: answer for each in threads if (answer := text(page.typed, f"answer:{each.dcr}"))}
    # A lock refuses answers to DCRs, which must not hold up a report that it lets through.
    is_locked = bool(answers and place.standing.locks.over(found))
    act = partial(correct_and_answer, answers=answers) if answers and not is_locked else save_record
    before = place.casebook.status if found and found.is_submitted else None
    saved = page.save(
        lambda entry, reason: act(
            subject=subject,
            visit=place.visit.name,
            form=place.form.name,
            instance=found.instance if found else page.request_key if place.form.repeats else 1,
            entry=entry,
            reason=reason,
            by=request.user,
        )
    )
    if saved is None:
        return None
    outcome = "submitted" if saved.is_submitted else "saved as a draft"
    if found and found.revision == saved.revision:
        outcome = "nothing changed"
    elif found and found.is_submitted:
        outcome = "changes saved"
    what = ", ".join(dict.fromkeys([place.form.title, place.visit.label]))
    answered = [dcr for dcr in answers if dcr.status == Dcr.Status.ANSWERED]
    messages.success(request, f"{what}: {outcome}.{''.join(f' Answered {dcr}.' for dcr in answered)}")
    for dcr in (each for each in answers if each not in answered):
        state = "locked" if is_locked else dcr.status
        messages.warning(
            request, f"{dcr} was {state} meanwhile, so it did not take your answer: {answers[dcr]}"
        )
    for sentence in still_reported(request.user, saved, before) if before else ():
        messages.warning(request, sentence)
    return redirect("subject", subject.study_id)
