"""The page that locks and unlocks the whole trial, and lists what stands before the final lock."""

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.actions.locks import lock_trial, unlock
from crfs.models import Lock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.forms import ReasonForm, attempt
from monitoring.actions.final_lock import lock_finally
from monitoring.selectors.blockers import blockers


@access(Permission.LOCK)
def trial_lock(request: SignedInRequest) -> HttpResponse:
    locks = Lock.objects.filter(subject=None).select_related("locked_by", "unlocked_by").order_by("-pk")
    current_lock = locks.filter(unlocked_at=None).first()
    step = request.POST.get("step")
    form = ReasonForm(request.POST if step in ("lock", "unlock") else None)
    if step == "final":
        try:
            lock_finally(by=request.user)
        except Refused as refusal:
            messages.error(request, str(refusal))
        return redirect("trial_lock")

    def change(entered: dict[str, str]) -> None:
        if step == "lock":
            lock_trial(reason=entered["reason"], by=request.user)
        elif current_lock:
            # An old page, or a second click, must not lift a lock that its user has not seen.
            if request.POST.get("lock") != str(current_lock.pk):
                which = "the final lock" if current_lock.is_final else "another lock"
                raise Refused(
                    f"Since you opened this page, {which} has become the one in force. Unlock again to "
                    "lift it."
                )
            unlock(lock=current_lock, reason=entered["reason"], by=request.user)

    if attempt(form, change):
        return redirect("trial_lock")
    conditions = [] if current_lock and current_lock.is_final else blockers(request.user)
    context = {
        "current_lock": current_lock,
        "locks": locks,
        "form": form,
        "blockers": conditions,
        "is_blocked": any(blocker.count for blocker in conditions),
    }
    return render(request, "monitoring/trial_lock.html", context)
