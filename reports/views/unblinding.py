"""The pages on which the liaison opens the code key, and the board signs its decision to be unblinded."""

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_POST

from crfs.entry.dates import DayField
from crfs.views.signing import CredentialsForm
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.web.forms import ReasonField, ReasonForm, attempt
from reports.actions.unblinding import MEANING, open_key, request_board_edition, unblind_board
from reports.models import Kind, Report
from reports.selectors.archive import is_unblinding_recorded, reports_for, require_board_seat


class UnblindingForm(CredentialsForm):
    voted_on = DayField(label="Date of the board's vote")
    reason = ReasonField(label="The board's reason", help_text="Only the board and the statistician see it.")

    field_order = ["voted_on", "reason"]


@access(Permission.OPEN_KEY)
def key(request: SignedInRequest, number: int) -> HttpResponse:
    """Ask the liaison for a reason, and then open the code key of a closed report."""
    report = get_object_or_404(reports_for(request.user), pk=number, kind=Kind.CLOSED)
    form = ReasonForm.of(request)
    if attempt(form, lambda typed: open_key(report=report, reason=typed["reason"], by=request.user)):
        return redirect("reports")
    return render(request, "reports/key.html", {"report": report, "form": form})


@access(Permission.VIEW_CLOSED_REPORTS)
@sensitive_post_parameters("password")
def unblind(request: SignedInRequest) -> HttpResponse:
    """Take a member's or the liaison's signature on the board's decision to be unblinded."""
    require_board_seat(request.user)
    if request.method == "GET" and is_unblinding_recorded():
        return redirect("reports")
    form = UnblindingForm.of(request)
    if attempt(form, lambda typed: unblind_board(**typed, by=request.user)):
        messages.success(request, "The board is unblinded. Its members and the statistician get an email.")
        return redirect("reports")
    return render(request, "reports/unblind.html", {"form": form, "meaning": MEANING})


@access(Permission.VIEW_CLOSED_REPORTS)
@require_POST
def retry_edition(request: SignedInRequest, number: int) -> HttpResponse:
    """Ask again for an edition for the board that could not be rendered."""
    failed = get_object_or_404(reports_for(request.user), pk=number, unblinding__isnull=False)
    closed = Report.objects.defer("content").get(cut=failed.cut_id, kind=Kind.CLOSED, release__isnull=False)
    request_board_edition(closed=closed, by=request.user)
    return redirect("reports")
