from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from crfs.actions.locks import lock_data, unlock
from crfs.models import ExpectedForm, Lock, Record
from crfs.views.place import Place
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.models import Subject
from hobit.trial.selectors import subject_or_404
from hobit.web.forms import PlainForm, ReasonForm, attempt


@access(Permission.LOCK)
def form_lock(request: SignedInRequest, instance: int, locking: bool, **where: str) -> HttpResponse:
    place = Place.find(request, **where)
    record = place.record(instance)
    what = f"{place.form.title}, {place.visit.label}"
    return _change(request, place.casebook.subject, record, what, place.address_of(record), locking)


@access(Permission.LOCK)
def subject_lock(request: SignedInRequest, study_id: str, locking: bool) -> HttpResponse:
    subject = subject_or_404(request.user, study_id, Permission.LOCK)
    return _change(request, subject, None, "All forms", reverse("subject", args=[study_id]), locking)


def _change(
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
        return redirect(back)
    if done:
        messages.success(request, f"{what}: {'locked' if locking else 'unlocked'}.")
        return redirect(back)
    context = {"subject": subject, "what": what, "form": form, "back": back, "locking": locking}
    if locking and record is None:
        expected = ExpectedForm.objects.filter(subject=subject, state=ExpectedForm.State.EXPECTED)
        context["expected"] = expected.exists()
    return render(request, "crfs/lock.html", context)
