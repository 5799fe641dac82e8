"""The pages that record an IRB's withdrawal of its approval, and undo one that was entered in error."""

from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.times import show_instant
from hobit.web.forms import ReasonForm
from regulatory import actions
from regulatory.models import IrbWithdrawal
from regulatory.views.changes import editable_site_or_404, handle_form
from regulatory.views.forms import IrbWithdrawalForm


@access(Permission.KEEP_SITE_FILES)
def record_withdrawal(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = editable_site_or_404(request, site_number)
    return handle_form(
        request,
        site,
        IrbWithdrawalForm.of(request, site=site),
        lambda entered: actions.record_irb_withdrawal(site=site, by=request.user, **entered),
        success_message="The IRB's withdrawal is recorded.",
        title="The IRB withdrew or suspended its approval",
        lead=(
            f"Randomization at {site} stops at once, until a newer approval is recorded. The site's staff, "
            "the project manager and the principal investigator are told. Ask the IRB what to do for "
            "subjects under treatment. For an approval that was entered by mistake, choose Withdraw in "
            "the site's log instead."
        ),
        button="Record and stop randomization",
    )


@access(Permission.KEEP_SITE_FILES)
def cancel_withdrawal(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = editable_site_or_404(request, site_number)
    withdrawal = get_object_or_404(IrbWithdrawal, site=site, pk=number)
    if withdrawal.cancelled_at:
        return redirect("site_file", site.number)
    learned_at = show_instant(withdrawal.learned_at, site.zone)
    return handle_form(
        request,
        site,
        ReasonForm.of(request),
        lambda entered: actions.cancel_irb_withdrawal(withdrawal=withdrawal, by=request.user, **entered),
        success_message="The withdrawal is undone. It stays in the site's file.",
        title="Undo a withdrawal entered in error",
        lead=(
            f"The withdrawal that the site learned of on {learned_at} then counts as if it had never been "
            "recorded. If the IRB did withdraw its approval and has given it again, record the new "
            "approval instead."
        ),
        button="Undo the withdrawal",
    )
