"""The access review: who holds what, and when someone last confirmed it."""

from datetime import timedelta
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
from hobit.accounts.selectors import Holding, holdings_for, last_review_for
from hobit.common.text import as_spreadsheet_text
from hobit.trial.models import Trial
from hobit.web.downloads import download_csv
from hobit.web.forms import PlainForm, ReasonField, attempt

REVIEW_EVERY = timedelta(days=91)
COLUMNS = (
    *("username", "name", "email", "role", "site", "sees_arms"),
    *("granted_at", "granted_by", "account", "last_sign_in"),
    *("status", "taken_away_at", "taken_away_by", "reason"),
)


class ReviewForm(PlainForm):
    note = ReasonField(label="What you checked, and what has to change")
    grants = forms.RegexField(r"^[0-9]{1,18}( [0-9]{1,18})*$", widget=forms.HiddenInput)


@access(Permission.REVIEW_ACCESS)
def review(request: SignedInRequest) -> HttpResponse:
    listed = holdings_for(request.user)
    holdings = [each for each in listed if not each.grant.revoked_at]
    shown = " ".join(str(each.grant.pk) for each in holdings)
    form = ReviewForm.of(request, initial={"grants": shown})

    def act(entered: dict[str, Any]) -> None:
        form.data = {**request.POST.dict(), "grants": shown}
        seen = list(map(int, entered["grants"].split()))
        record_access_review(grants=seen, note=entered["note"], by=request.user)

    if attempt(form, act):
        messages.success(request, "The review is recorded.")
        return redirect("access_review")
    reviews = list(AccessReview.objects.select_related("by").order_by("-pk")[:10])
    context = {
        "holdings": holdings,
        "taken": [each for each in listed if each.grant.revoked_at],
        "last": last_review_for(request.user),
        "reviews": reviews,
        "form": form,
    }
    return render(request, "accounts/review.html", context)


@access(Permission.REVIEW_ACCESS)
def review_csv(request: SignedInRequest) -> HttpResponseBase:
    lines = [map(as_spreadsheet_text, _cells(each)) for each in holdings_for(request.user)]
    return download_csv(request, [COLUMNS, *lines], "access-review.csv")


def _cells(holding: Holding) -> list[str]:
    grant, last, taking = holding.grant, holding.standing.last_sign_in, holding.taking_away
    return [
        *(grant.user.username, grant.user.name, grant.user.email, grant.get_role_display()),
        *(str(grant.site or ""), "yes" if holding.sees_arms else "no", grant.granted_at.isoformat()),
        *(holding.given_by, holding.standing.state, last.isoformat() if last else ""),
        "taken away" if grant.revoked_at else "new" if holding.is_new else "held",
        grant.revoked_at.isoformat() if grant.revoked_at else "",
        *((taking.actor, taking.reason) if taking else ("", "")),
    ]


def home_panel(user: User) -> dict[str, Any] | None:
    last = last_review_for(user)
    since = last.at if last else Trial.objects.get().created_at
    return {"last": last} if clock.now() - since > REVIEW_EVERY else None
