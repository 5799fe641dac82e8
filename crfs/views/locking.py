"""The pages that lock and unlock a form or a subject."""

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from crfs.actions.locks import lock_data, unlock
from crfs.models import ExpectedForm, Lock, Record
from crfs.views.form_location import FormLocation
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.models import Subject
from hobit.trial.selectors import subject_or_404
from hobit.web.forms import PlainForm, ReasonForm, attempt


@access(Permission.LOCK)
def form_lock(request: SignedInRequest, instance: int, locking: bool, **path: str) -> HttpResponse:
    location = FormLocation.find(request, **path)
    record = location.record(instance)
    what = f"{location.form.title}, {location.visit.label}"
    return _lock_or_unlock(
        request, location.casebook.subject, record, what, location.address_of(record), locking
    )


@access(Permission.LOCK)
def subject_lock(request: SignedInRequest, study_id: str, locking: bool) -> HttpResponse:
    subject = subject_or_404(request.user, study_id, Permission.LOCK)
    return _lock_or_unlock(request, subject, None, "All forms", reverse("subject", args=[study_id]), locking)


def _lock_or_unlock(
    request: SignedInRequest, subject: Subject, record: Record | None, what: str, back: str, locking: bool
) -> HttpResponse:
    form: PlainForm
    if locking:
        form = PlainForm.of(request)
        done = attempt(form, lambda entered: lock_data(subject=subject, record=record, by=request.user))
    elif lock := Lock.objects.filter(subject=subject, record=record, unlocked_at=None).first():
        form = ReasonForm.of(request)
        done = attempt(form, lambda entered: unlock(lock=lock, by=request.user, **entered))
    else:
        # It has been unlocked already.
        return redirect(back)
    if done:
        outcome = "locked" if locking else "unlocked"
        messages.success(request, f"{what}: {outcome}.")
        return redirect(back)
    context = {"subject": subject, "what": what, "form": form, "back": back, "locking": locking}
    if locking and record is None:
        expected = ExpectedForm.objects.filter(subject=subject, state=ExpectedForm.State.EXPECTED)
        context["expected"] = expected.exists()
    return render(request, "crfs/lock.html", context)
