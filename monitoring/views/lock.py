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
    held, step = locks.filter(unlocked_at=None).first(), request.POST.get("step")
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
        elif held:
            # An old page, or a second click, must not lift a lock that its user has not seen.
            if request.POST.get("lock") != str(held.pk):
                which = "the final lock" if held.is_final else "another lock"
                raise Refused(
                    f"Since you opened this page, {which} has become the one in force. Unlock again to "
                    "lift it."
                )
            unlock(lock=held, reason=entered["reason"], by=request.user)

    if attempt(form, change):
        return redirect("trial_lock")
    conditions = [] if held and held.is_final else blockers(request.user)
    context = {
        "held": held,
        "locks": locks,
        "form": form,
        "blockers": conditions,
        "is_blocked": any(each.count for each in conditions),
    }
    return render(request, "monitoring/trial_lock.html", context)
