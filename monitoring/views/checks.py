"""The page that lists the checks across forms and starts a run of them."""

from collections import Counter

from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.models import Dcr
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from monitoring.actions.checks import request_checks
from monitoring.models import CheckRun
from monitoring.rules.definition import current_monitoring

RUNS_SHOWN = 5


@access(Permission.MANAGE_DCRS)
def checks(request: SignedInRequest) -> HttpResponse:
    if request.method == "POST":
        request_checks(by=request.user)
        return redirect("checks")
    runs = list(CheckRun.objects.select_related("requested_by").order_by("-pk")[:RUNS_SHOWN])
    unresolved = Counter(Dcr.objects.filter(status__in=Dcr.UNRESOLVED).values_list("check_name", flat=True))
    rows = [(check, unresolved[check.name]) for check in current_monitoring().checks]
    rows.sort(key=lambda row: row[1], reverse=True)  # Most unresolved DCRs first.
    context = {
        "runs": runs,
        "is_changing": any(run.finished_at is None for run in runs),
        "checks": rows,
    }
    return render(request, "monitoring/checks.html", context)
