"""What people do to their own account, signed in or through a link."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import auth, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.debug import sensitive_post_parameters

from hobit.accounts.access import Open, SignedInRequest, access
from hobit.accounts.actions import links, passwords
from hobit.accounts.actions.second_factor import renew_recovery_codes
from hobit.accounts.client_address import client_address
from hobit.accounts.models import Link, SecondFactor
from hobit.accounts.selectors import live_link, sign_ins_of
from hobit.errors import Refused
from hobit.web.forms import PlainForm, attempt
from hobit.web.views.sessions import after_password, offer_second_factor, show_recovery_codes


def _password_field(label: str, kind: str, help_text: str = "") -> forms.CharField:
    widget = forms.PasswordInput({"autocomplete": f"{kind}-password"})
    return forms.CharField(label=label, strip=False, widget=widget, help_text=help_text)


class ConfirmationForm(PlainForm):
    present_password = _password_field("Your password", "current")


class NewPasswordForm(PlainForm):
    new_password = _password_field(
        "New password",
        "new",
        "At least 12 characters; a few unrelated words work well. Not a common password, and not your name.",
    )
    new_password_again = _password_field("New password, again", "new")

    def clean_new_password_again(self) -> None:
        if self.data.get("new_password") != self.data["new_password_again"]:
            raise forms.ValidationError("The two do not match. Type both again.")


class ChangePasswordForm(NewPasswordForm, ConfirmationForm):
    pass


class AddressForm(ConfirmationForm):
    email = forms.EmailField(
        label="New email address", help_text="It takes effect when you open the link sent to it."
    )


class ForgottenForm(PlainForm):
    typed = forms.CharField(
        label="Username or email address", max_length=254, widget=forms.TextInput({"autocapitalize": "none"})
    )


@access(Open.TO_SIGNED_IN)
def own_account(request: SignedInRequest) -> HttpResponse:
    context = {
        "factor": SecondFactor.held_by(request.user).first(),
        "sign_ins": sign_ins_of(request.user)[:5],
    }
    return render(request, "accounts/own.html", context)


@access(Open.TO_SIGNED_IN)
def change_password(request: SignedInRequest) -> HttpResponse:
    def act(entered: dict[str, Any]) -> HttpResponse:
        passwords.change_password(password=entered["new_password"], by=request.user)
        auth.update_session_auth_hash(request, request.user)
        messages.success(
            request,
            "Your password is changed, you are signed out everywhere else, and any API tokens are revoked.",
        )
        return redirect("own_account")

    return _with_password(request, ChangePasswordForm, "Change your password", "Change password", act)


@access(Open.TO_SIGNED_IN)
def change_address(request: SignedInRequest) -> HttpResponse:
    def act(entered: dict[str, Any]) -> HttpResponse:
        links.ask_to_change_address(email=entered["email"], by=request.user)
        messages.success(request, f"Open the link that is on its way to {entered['email']}.")
        return redirect("own_account")

    return _with_password(request, AddressForm, "Change your email address", "Send the link", act)


@access(Open.TO_SIGNED_IN)
def new_second_factor(request: SignedInRequest) -> HttpResponse:
    def act(entered: dict[str, Any]) -> HttpResponse:
        return offer_second_factor(request, request.user)

    return _with_password(request, ConfirmationForm, "Set up a second factor", "Continue", act)


@access(Open.TO_SIGNED_IN)
def new_recovery_codes(request: SignedInRequest) -> HttpResponse:
    def act(entered: dict[str, Any]) -> HttpResponse:
        return show_recovery_codes(request, renew_recovery_codes(by=request.user))

    return _with_password(request, ConfirmationForm, "Make new recovery codes", "Replace the old ones", act)


@access(Open.TO_ANYONE)
def forgotten_password(request: HttpRequest) -> HttpResponse:
    form = ForgottenForm.of(request)
    is_sent = attempt(form, lambda entered: links.ask_for_reset(address=client_address(request), **entered))
    return render(request, "accounts/forgotten.html", {"form": form, "is_sent": is_sent})


@access(Open.TO_ANYONE)
@sensitive_post_parameters()
def open_link(request: HttpRequest, token: str) -> HttpResponse:
    """Serve an emailed link: an invitation, a password reset or the confirmation of a new address.

    Only a POST uses the link up, because email filters open every link.
    """
    link = live_link(token)
    if link is None:
        return render(request, "accounts/spent_link.html", {"problem": links.SPENT}, status=410)
    if link.purpose == Link.Purpose.ADDRESS:
        return _confirm_address(request, link)
    return _choose_password(request, link)


def _confirm_address(request: HttpRequest, link: Link) -> HttpResponse:
    form = PlainForm.of(request)
    if attempt(form, lambda _: links.change_address(link=link, by=link.user)):
        messages.success(request, f"Your email now goes to {link.email}.")
        return redirect("own_account")
    return render(request, "accounts/link.html", {"form": form, "link": link})


def _choose_password(request: HttpRequest, link: Link) -> HttpResponse:
    form = NewPasswordForm.of(request)
    user = link.user

    def set_password(entered: dict[str, Any]) -> None:
        links.set_password_by_link(link=link, password=entered["new_password"], by=user)

    if attempt(form, set_password):
        messages.success(request, "Your password is set.")
        return after_password(request, user)
    return render(request, "accounts/link.html", {"form": form, "link": link})


@sensitive_post_parameters()
def _with_password(
    request: SignedInRequest,
    form_class: type[ConfirmationForm],
    title: str,
    button: str,
    act: Callable[[dict[str, Any]], HttpResponse],
) -> HttpResponse:
    """Serve a form that asks for the user's current password, and call `act` only if it is right."""
    form = form_class.of(request)
    if form.is_valid():
        try:
            passwords.require_own_password(password=form.cleaned_data["present_password"], by=request.user)
            return act(form.cleaned_data)
        except Refused as refusal:
            form.add_error(None, str(refusal))
    return render(request, "accounts/own_change.html", {"form": form, "title": title, "button": button})
