"""The progress page, the page that cancels an order, and the home panel."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for
from hobit.web.forms import ReasonForm, attempt
from regulatory.reconsent.actions import cancel_order
from regulatory.reconsent.models import ReconsentOrder
from regulatory.reconsent.progress import current_progress
from regulatory.reconsent.selectors import SiteTask, site_tasks


@access(Permission.MANAGE_ENROLLMENT)
def progress(request: SignedInRequest) -> HttpResponse:
    """Show each site's form and subjects, and every order."""
    context = {
        "progress": current_progress(),
        "orders": ReconsentOrder.objects.select_related("ordered_by", "cancelled_by").order_by("-pk"),
        "may_record": can(request.user, Permission.KEEP_SITE_FILES),
    }
    return render(request, "regulatory/reconsent/progress.html", context)


@access(Permission.MANAGE_ENROLLMENT)
def cancel(request: SignedInRequest, number: int) -> HttpResponse:
    """Cancel an order that was made in error."""
    order = get_object_or_404(ReconsentOrder, pk=number)
    form = ReasonForm.of(request)
    if order.cancelled_at:
        messages.warning(request, "That order is cancelled already.")
        return redirect("reconsent")
    if attempt(form, lambda entered: cancel_order(order=order, by=request.user, **entered)):
        messages.success(request, "The order is cancelled. The sites are told by email.")
        return redirect("reconsent")
    return render(request, "regulatory/reconsent/cancel.html", {"order": order, "form": form})


def home_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the panel of forms to record, or None if the user has nothing left to follow.

    For those who manage enrollment, it stays until the last subject has consented again.
    """
    if not can(user, Permission.MANAGE_ENROLLMENT):
        own_tasks = site_tasks(sites_for(user, Permission.RANDOMIZE))
        rows = _open_rows(user, own_tasks)
        return {"rows": rows} if rows else None
    current = current_progress()
    if current is None:
        return None
    rows = _open_rows(user, [task for task, _ in current.rows])
    owing = current.total.owing if current.total else 0
    if not rows and not owing:
        return None
    return {"rows": rows, "owing": owing, "may_manage": True}


def _open_rows(user: User, tasks: list[SiteTask]) -> list[tuple[SiteTask, bool]]:
    """Return the open tasks, the most urgent first, each with whether the user may record the form."""
    open_tasks = [task for task in tasks if task.is_open]
    open_tasks.sort(key=lambda task: task.due_on or task.today)
    return [(task, can(user, Permission.KEEP_SITE_FILES, site=task.site)) for task in open_tasks]
