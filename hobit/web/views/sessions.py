"""Signing in and out. Each step carries along where the user was going, and anything they had typed."""

from typing import Any

import pyotp
import segno
from django import forms
from django.contrib import auth, messages
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.middleware.csrf import get_token
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_POST

from hobit.accounts import sessions, unsent
from hobit.accounts.access import Open, SignedInRequest, access
from hobit.accounts.actions.passwords import authenticate
from hobit.accounts.actions.second_factor import add_second_factor, check_code
from hobit.accounts.client_address import client_address
from hobit.accounts.factor_secrets import UnreadableSecret
from hobit.accounts.models import SecondFactor, User
from hobit.audit.actions import record_event
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.web.forms import PlainForm, attempt

FEW_RECOVERY_CODES = 2


class CodeForm(PlainForm):
    one_time_password = forms.CharField(
        label="Code",
        max_length=40,
        widget=forms.TextInput(
            {"autocomplete": "one-time-code", "autocapitalize": "none", "autofocus": True}
        ),
    )


@access(Open.TO_ANYONE)
@sensitive_post_parameters("password")
def sign_in(request: HttpRequest) -> HttpResponse:
    username = clean_text(request.POST.get("username", "")).lower()
    context = _carried(request) | {"username": username}
    if request.method != "POST":
        return render(request, "accounts/sign_in.html", context)
    password = request.POST.get("password", "")
    try:
        user = authenticate(username=username, password=password, address=client_address(request))
    except Refused as refusal:
        return render(request, "accounts/sign_in.html", context | {"refusal": refusal})
    return after_password(request, user)


def after_password(request: HttpRequest, user: User) -> HttpResponse:
    """Take the next step for a user whose password was right: a code, a new second factor, or the session."""
    if SecondFactor.held_by(user).exists():
        pending = sessions.wait_for_code(request, user)
        return _ask_for_code(request, pending, CodeForm())
    if sessions.second_factor_is_required():
        return offer_second_factor(request, user)
    sessions.begin(request, user, with_second_factor=False)
    return _go_on(request)


def offer_second_factor(request: HttpRequest, user: User) -> HttpResponse:
    """Show a new secret for an authenticator app, and ask for its first code."""
    try:
        pending = sessions.wait_for_code(request, user, pyotp.random_base32())
    except UnreadableSecret as refusal:
        return render(request, "accounts/sign_in.html", _carried(request) | {"refusal": refusal})
    return _ask_for_code(request, pending, CodeForm())


@access(Open.TO_ANYONE)
@sensitive_post_parameters("one_time_password")
def enter_code(request: HttpRequest) -> HttpResponse:
    """Check the code of a second factor, old or new, and begin the session."""
    pending = sessions.pending_sign_in(request)
    if pending is None:
        if isinstance(request.user, User):
            return _signed_in_already(request)
        refusal = "That took too long, or the account has changed meanwhile. Sign in again."
        return render(request, "accounts/sign_in.html", _carried(request) | {"refusal": refusal})
    user = pending.user
    form = CodeForm.of(request)
    recovery_codes: list[str] = []

    def check(entered: dict[str, Any]) -> None:
        code = entered["one_time_password"]
        if pending.new_secret:
            recovery_codes.extend(add_second_factor(secret=pending.new_secret, code=code, by=user))
        else:
            check_code(user=user, code=code, address=client_address(request))

    if not attempt(form, check):
        return _ask_for_code(request, pending, form)
    sessions.begin(request, user, with_second_factor=True)
    if recovery_codes:
        return show_recovery_codes(request, recovery_codes)
    codes_left = len(SecondFactor.held_by(user).get().recovery_hashes)
    if codes_left <= FEW_RECOVERY_CODES:
        messages.warning(request, f"Recovery codes left: {codes_left}. Make new ones on your account's page.")
    return _go_on(request)


def show_recovery_codes(request: HttpRequest, codes: list[str]) -> HttpResponse:
    return render(request, "accounts/recovery_codes.html", _carried(request) | {"codes": codes})


@access(Open.TO_SIGNED_IN)
def go_on(request: SignedInRequest) -> HttpResponse:
    """Finish signing in. A GET comes from the extra tab that a timed-out page opens, which can now close."""
    if request.method == "POST":
        return _go_on(request)
    return render(request, "accounts/signed_in.html")


@access(Open.TO_ANYONE)
def session_state(request: HttpRequest) -> HttpResponse:
    """Tell session.js who is signed in and for how long, so that it can hide or show an idle page."""
    seconds_left = sessions.seconds_left(request, is_activity="active" in request.GET)
    state = {"user": request.user.get_username(), "seconds": seconds_left, "token": get_token(request)}
    return JsonResponse(state)


@access(Open.TO_ANYONE)
@require_POST
def sign_out(request: HttpRequest) -> HttpResponse:
    if isinstance(request.user, User):
        record_event(event="sign_out", by=request.user)
    auth.logout(request)
    return redirect("sign_in")


def stale_page(request: HttpRequest, reason: str = "") -> HttpResponse:
    """Answer a request that failed the CSRF check. This is CSRF_FAILURE_VIEW.

    Signing in from another tab outdates this tab's token. So if the request came from this site, what was
    typed is offered back to be sent again.
    """
    if request.headers.get("Origin") != f"{request.scheme}://{request.get_host()}":
        message = "This request did not come from a current page of this site. Go back and reload the page."
        return render(request, "403.html", {"exception": message}, status=403)
    if request.path == reverse("sign_out"):
        return sign_out(request)
    if request.path == reverse("enter_code") and isinstance(request.user, User):
        return _signed_in_already(request)
    if request.path in (reverse("sign_in"), reverse("enter_code")):
        context = {
            "username": request.POST.get("username", ""),
            "refusal": "This page was out of date. Sign in again.",
        }
        return render(request, "accounts/sign_in.html", _carried(request) | context, status=403)
    return unsent.offer_to_resend(request, unsent.posted_fields(request), request.get_full_path(), status=403)


def _signed_in_already(request: HttpRequest) -> HttpResponse:
    """Answer a code page that was sent again after it had succeeded, as a reload does."""
    messages.warning(
        request,
        "You are signed in, and that page has expired. Recovery codes are shown only once: "
        "if you did not keep yours, make new ones on your account's page.",
    )
    if request.POST.get("unsent"):
        return _go_on(request)
    return redirect("own_account")


def _carried(request: HttpRequest) -> dict[str, Any]:
    """Return what each step passes to the next: where the user was going, and any form still unsent."""
    destination = request.POST.get("next") or request.GET.get("next", "")
    is_on_this_site = destination.startswith("/") and url_has_allowed_host_and_scheme(
        destination, allowed_hosts=None
    )
    if not is_on_this_site:
        destination = "/"
    return {"next": destination, "unsent": request.POST.get("unsent", "")}


def _go_on(request: HttpRequest) -> HttpResponse:
    """Send the user where they were going, or offer to send the form that their sign-in interrupted."""
    carried = _carried(request)
    if carried["unsent"]:
        fields = unsent.unpack(carried["unsent"])
        return unsent.offer_to_resend(request, fields, carried["next"])
    return redirect(str(carried["next"]))


def _ask_for_code(request: HttpRequest, pending: sessions.PendingSignIn, form: CodeForm) -> HttpResponse:
    context = _carried(request) | {"form": form, "holder": pending.user, "ticket": pending.ticket}
    secret = pending.new_secret
    if secret:
        issuer = current_study().trial.name
        setup_uri = pyotp.TOTP(secret).provisioning_uri(pending.user.username, issuer_name=issuer)
        context["picture"] = segno.make(setup_uri).svg_data_uri(scale=5, light="#fff")
        groups_of_four = [secret[start : start + 4] for start in range(0, len(secret), 4)]
        context["key"] = " ".join(groups_of_four)
    return render(request, "accounts/code.html", context)
