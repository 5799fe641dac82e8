from collections.abc import Callable
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.actions import accounts as actions
from hobit.accounts.actions import grant_role, revoke_role
from hobit.accounts.models import User
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import accounts_for, standing_of
from hobit.errors import Refused
from hobit.trial.models import Site
from hobit.web.forms import PlainForm, ReasonField, ReasonForm, attempt


class RoleForm(PlainForm):
    role = forms.TypedChoiceField(choices=[("", "Choose a role"), *Role.choices], coerce=Role)
    site = forms.ModelChoiceField(
        Site.objects.all(),
        required=False,
        empty_label="None",
        help_text="Needed for a coordinator, investigator, outcome assessor or monitor.",
    )
    is_primary = forms.BooleanField(
        label="Primary coordinator: is told of each randomization", required=False
    )


class GrantForm(RoleForm):
    reason = ReasonField(required=False)


class PersonForm(PlainForm):
    name = forms.CharField(
        label="Full name", max_length=150, help_text="As it should stand on their signatures."
    )
    email = forms.EmailField(label="E-mail address", help_text="Their own, which no one else reads.")


class InvitationForm(RoleForm, PersonForm):
    username = forms.CharField(
        max_length=64,
        widget=forms.TextInput({"autocapitalize": "none", "autocomplete": "off"}),
        help_text="Letters, digits, dots and dashes. It can never be changed or used again.",
    )
    field_order = ["name", "email", "username"]


class CorrectionForm(PersonForm):
    reason = ReasonField()


@access(Permission.MANAGE_ACCOUNTS)
def accounts(request: SignedInRequest) -> HttpResponse:
    return render(request, "accounts/accounts.html", {"accounts": standing_of(accounts_for(request.user))})


def home_panel(user: User) -> dict[str, Any]:
    everyone = [each for each in standing_of(accounts_for(user)) if each.user.is_active]
    return {
        "has_sites": Site.objects.exists(),
        "is_alone": len(everyone) == 1,
        "waiting": [each for each in everyone if each.needs],
    }


@access(Permission.MANAGE_ACCOUNTS)
def invite(request: SignedInRequest) -> HttpResponse:
    form = InvitationForm.of(request)
    if attempt(form, lambda entered: actions.invite_user(by=request.user, **entered)):
        messages.success(request, _invited(form.cleaned_data["email"]))
        return redirect("accounts")
    return render(request, "accounts/invite.html", {"form": form})


@access(Permission.MANAGE_ACCOUNTS)
def account(request: SignedInRequest, number: int) -> HttpResponse:
    holder, form = _holder(request, number), GrantForm.of(request)
    if attempt(form, lambda entered: grant_role(user=holder, by=request.user, **entered)):
        messages.success(request, f"{holder.username} now has the role {form.cleaned_data['role'].label}.")
        return redirect("account", number)
    context = {"holder": holder, "standing": standing_of([holder])[0], "form": form}
    return render(request, "accounts/account.html", context)


@access(Permission.MANAGE_ACCOUNTS)
def revoke(request: SignedInRequest, number: int, grant_number: int) -> HttpResponse:
    holder = _holder(request, number)
    grant = get_object_or_404(holder.grants, pk=grant_number)
    return _change(
        request,
        holder,
        lambda entered: revoke_role(grant=grant, by=request.user, **entered),
        title="Take a role away",
        effect=f"{grant.title}.",
        done=f"{holder.username} no longer has that role.",
    )


@access(Permission.MANAGE_ACCOUNTS)
def correct(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    form = CorrectionForm.of(request, initial={"name": holder.name, "email": holder.email})
    effect = "A new address gets a new invitation. The old address and the project manager are told."
    if holder.has_usable_password():
        del form.fields["email"]
        effect = "Only the holder can change the e-mail address."
    return _change(
        request,
        holder,
        lambda entered: actions.correct_user(user=holder, by=request.user, **entered),
        form=form,
        title="Correct the details",
        effect=effect,
        done="The details are corrected.",
    )


@access(Permission.MANAGE_ACCOUNTS)
def set_active(request: SignedInRequest, number: int, is_active: bool) -> HttpResponse:
    holder = _holder(request, number)
    return _change(
        request,
        holder,
        lambda entered: actions.set_active(user=holder, is_active=is_active, by=request.user, **entered),
        title="Reactivate the account" if is_active else "Deactivate the account",
        effect="They can sign in again, with the roles that the account has."
        if is_active
        else "Their sessions and API tokens end at once. What they entered and signed stays.",
        done=f"{holder.username} is {'active again' if is_active else 'deactivated'}.",
    )


@access(Permission.MANAGE_ACCOUNTS)
def reset_second_factor(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    return _change(
        request,
        holder,
        lambda entered: actions.reset_second_factor(user=holder, by=request.user, **entered),
        title="Remove the second factor",
        effect="First make sure, by a call that you place, that the holder asked for this. "
        "Whoever next gives the password sets up the new one.",
        done=f"{holder.username} has no second factor now, and was told by mail.",
    )


@access(Permission.MANAGE_ACCOUNTS)
@require_POST
def invite_again(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    try:
        actions.send_invitation(user=holder, by=request.user)
        messages.success(request, _invited(holder.email))
    except Refused as refusal:
        messages.error(request, str(refusal))
    return redirect("account", number)


@access(Permission.MANAGE_ACCOUNTS)
@require_POST
def unlock(request: SignedInRequest, number: int) -> HttpResponse:
    actions.unlock_account(user=(holder := _holder(request, number)), by=request.user)
    messages.success(request, f"{holder.username} can try again now.")
    return redirect("account", number)


def _holder(request: SignedInRequest, number: int) -> User:
    return get_object_or_404(accounts_for(request.user), pk=number)


def _invited(email: str) -> str:
    if folder := getattr(settings, "EMAIL_FILE_PATH", None):
        return (
            f"No mail server is set, so the invitation for {email} goes to a file in {folder} on the server."
        )
    return f"An invitation is on its way to {email}."


def _change(
    request: SignedInRequest,
    holder: User,
    act: Callable[[dict[str, Any]], object],
    *,
    form: PlainForm | None = None,
    title: str,
    effect: str,
    done: str,
) -> HttpResponse:
    form = ReasonForm.of(request) if form is None else form
    if attempt(form, act):
        messages.success(request, done)
        return redirect("account", holder.pk)
    context = {"holder": holder, "form": form, "title": title, "effect": effect}
    return render(request, "accounts/change.html", context)
