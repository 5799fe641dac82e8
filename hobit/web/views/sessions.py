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
    try:
        user = authenticate(
            username=username, password=request.POST.get("password", ""), address=client_address(request)
        )
    except Refused as refusal:
        return render(request, "accounts/sign_in.html", context | {"refusal": refusal})
    return after_password(request, user)


def after_password(request: HttpRequest, user: User) -> HttpResponse:
    if SecondFactor.held_by(user).exists():
        return _ask_for_code(request, sessions.wait_for_code(request, user), CodeForm())
    if sessions.second_factor_is_required():
        return offer_second_factor(request, user)
    sessions.begin(request, user, with_second_factor=False)
    return _go_on(request)


def offer_second_factor(request: HttpRequest, user: User) -> HttpResponse:
    try:
        waiting = sessions.wait_for_code(request, user, pyotp.random_base32())
    except UnreadableSecret as refusal:
        return render(request, "accounts/sign_in.html", _carried(request) | {"refusal": refusal})
    return _ask_for_code(request, waiting, CodeForm())


@access(Open.TO_ANYONE)
@sensitive_post_parameters("one_time_password")
def enter_code(request: HttpRequest) -> HttpResponse:
    if (waiting := sessions.half_way(request)) is None:
        if isinstance(request.user, User):
            return _signed_in_already(request)
        refusal = "That took too long, or the account has changed meanwhile. Sign in again."
        return render(request, "accounts/sign_in.html", _carried(request) | {"refusal": refusal})
    user, form = waiting.user, CodeForm.of(request)
    recovery_codes: list[str] = []

    def check(entered: dict[str, Any]) -> None:
        code = entered["one_time_password"]
        if waiting.new_secret:
            recovery_codes.extend(add_second_factor(secret=waiting.new_secret, code=code, by=user))
        else:
            check_code(user=user, code=code, address=client_address(request))

    if not attempt(form, check):
        return _ask_for_code(request, waiting, form)
    sessions.begin(request, user, with_second_factor=True)
    if recovery_codes:
        return show_recovery_codes(request, recovery_codes)
    if (left := len(SecondFactor.held_by(user).get().recovery_hashes)) <= FEW_RECOVERY_CODES:
        messages.warning(request, f"Recovery codes left: {left}. Make new ones on your account's page.")
    return _go_on(request)


def show_recovery_codes(request: HttpRequest, codes: list[str]) -> HttpResponse:
    return render(request, "accounts/recovery_codes.html", _carried(request) | {"codes": codes})


@access(Open.TO_SIGNED_IN)
def go_on(request: SignedInRequest) -> HttpResponse:
    """By GET, the end of signing in from a tab that a timed-out page has opened."""
    return _go_on(request) if request.method == "POST" else render(request, "accounts/signed_in.html")


@access(Open.TO_ANYONE)
def session_state(request: HttpRequest) -> HttpResponse:
    """For the script that covers an idle page, and uncovers it once the same user is back."""
    left = sessions.seconds_left(request, is_activity="active" in request.GET)
    return JsonResponse({"user": request.user.get_username(), "seconds": left, "token": get_token(request)})


@access(Open.TO_ANYONE)
@require_POST
def sign_out(request: HttpRequest) -> HttpResponse:
    if isinstance(request.user, User):
        record_event(event="sign_out", by=request.user)
    auth.logout(request)
    return redirect("sign_in")


def stale_page(request: HttpRequest, reason: str = "") -> HttpResponse:
    """Signing in from another tab outdates this tab's token. Its own origin's entries are offered back."""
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
    """The page that asked for a code was sent again, as a refresh does."""
    messages.warning(
        request,
        "You are signed in, and that page has ended. Recovery codes are shown only once: "
        "if you did not keep yours, make new ones on your account's page.",
    )
    return _go_on(request) if request.POST.get("unsent") else redirect("own_account")


def _carried(request: HttpRequest) -> dict[str, Any]:
    destination = request.POST.get("next") or request.GET.get("next", "")
    if not (destination.startswith("/") and url_has_allowed_host_and_scheme(destination, allowed_hosts=None)):
        destination = "/"
    return {"next": destination, "unsent": request.POST.get("unsent", "")}


def _go_on(request: HttpRequest) -> HttpResponse:
    carried = _carried(request)
    if carried["unsent"]:
        return unsent.offer_to_resend(request, unsent.unpack(carried["unsent"]), carried["next"])
    return redirect(str(carried["next"]))


def _ask_for_code(request: HttpRequest, waiting: sessions.HalfWay, form: CodeForm) -> HttpResponse:
    context = _carried(request) | {"form": form, "holder": waiting.user, "ticket": waiting.ticket}
    if secret := waiting.new_secret:
        address = pyotp.TOTP(secret).provisioning_uri(
            waiting.user.username, issuer_name=current_study().trial.name
        )
        context["picture"] = segno.make(address).svg_data_uri(scale=5, light="#fff")
        context["key"] = " ".join(secret[start : start + 4] for start in range(0, len(secret), 4))
    return render(request, "accounts/code.html", context)
