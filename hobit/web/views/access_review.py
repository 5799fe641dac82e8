"""The access review: who holds which role, and when someone last confirmed that."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render

from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.actions.grants import record_access_review
from hobit.accounts.models import AccessReview, User
from hobit.accounts.roles import Permission
from hobit.accounts.selectors import GrantForReview, grants_for_review, last_review_for
from hobit.accounts.vacancies import sole_grant_ids
from hobit.common.text import as_spreadsheet_text
from hobit.trial.models import Trial
from hobit.web.downloads import download_csv
from hobit.web.forms import PlainForm, ReasonField, attempt

REVIEW_EVERY = timedelta(days=91)
COLUMNS = (
    "username",
    "name",
    "email",
    "role",
    "site",
    "sees_arms",
    "granted_at",
    "granted_by",
    "account",
    "last_sign_in",
    "status",
    "taken_away_at",
    "taken_away_by",
    "reason",
)


class ReviewForm(PlainForm):
    note = ReasonField(label="What you checked, and what has to change")
    # The IDs of the grants that the page showed, so that the review covers only what the reviewer saw.
    grants = forms.RegexField(r"^[0-9]{1,18}( [0-9]{1,18})*$", widget=forms.HiddenInput)


@access(Permission.REVIEW_ACCESS)
def review(request: SignedInRequest) -> HttpResponse:
    all_holdings = grants_for_review(request.user)
    current = [holding for holding in all_holdings if not holding.grant.revoked_at]
    revoked = [holding for holding in all_holdings if holding.grant.revoked_at]
    current_ids = " ".join(str(holding.grant.pk) for holding in current)
    form = ReviewForm.of(request, initial={"grants": current_ids})

    def record_review(entered: dict[str, Any]) -> None:
        # If the action refuses, the page comes back with today's grants, so the form must name those.
        form.data = {**request.POST.dict(), "grants": current_ids}
        reviewed_ids = [int(grant_id) for grant_id in entered["grants"].split()]
        record_access_review(grants=reviewed_ids, note=entered["note"], by=request.user)

    if attempt(form, record_review):
        messages.success(request, "The review is recorded.")
        return redirect("access_review")
    reviews = list(AccessReview.objects.select_related("by").order_by("-pk")[:10])
    context = {
        "holdings": current,
        "revoked": revoked,
        "sole_grant_ids": sole_grant_ids(),
        "last": last_review_for(request.user),
        "reviews": reviews,
        "form": form,
    }
    return render(request, "accounts/review.html", context)


@access(Permission.REVIEW_ACCESS)
def review_csv(request: SignedInRequest) -> HttpResponseBase:
    rows: list[Sequence[str]] = [COLUMNS]
    for holding in grants_for_review(request.user):
        rows.append([as_spreadsheet_text(cell) for cell in _cells(holding)])
    return download_csv(request, rows, "access-review.csv")


def _cells(holding: GrantForReview) -> list[str]:
    """Return one row of the CSV, in the order of COLUMNS."""
    grant = holding.grant
    revocation = holding.revocation
    return [
        grant.user.username,
        grant.user.name,
        grant.user.email,
        grant.get_role_display(),
        str(grant.site or ""),
        "yes" if holding.sees_arms else "no",
        grant.granted_at.isoformat(),
        holding.given_by,
        holding.standing.state,
        _iso_or_blank(holding.standing.last_sign_in),
        _status(holding),
        _iso_or_blank(grant.revoked_at),
        revocation.actor if revocation else "",
        revocation.reason if revocation else "",
    ]


def _status(holding: GrantForReview) -> str:
    if holding.grant.revoked_at:
        return "taken away"
    if holding.is_new:
        return "new"
    return "held"


def _iso_or_blank(instant: datetime | None) -> str:
    return instant.isoformat() if instant else ""


def home_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the reminder that a review is due, or None if none is."""
    last_review = last_review_for(user)
    since = last_review.at if last_review else Trial.objects.get().created_at
    if clock.now() - since > REVIEW_EVERY:
        return {"last": last_review}
    return None
