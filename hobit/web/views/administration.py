"""The administrator's pages: inviting people, granting and revoking roles, and managing accounts."""

from collections.abc import Callable, Sequence
from typing import Any

from django import forms
from django.conf import settings
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.actions import accounts as actions
from hobit.accounts.actions import grant_role
from hobit.accounts.actions.departures import deactivate_with_notice, revoke_with_notice
from hobit.accounts.models import User
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import account_statuses, accounts_for
from hobit.accounts.vacancies import losses_without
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
        label="Primary coordinator (is notified of each randomization)", required=False
    )


class GrantForm(RoleForm):
    reason = ReasonField(required=False)


class PersonForm(PlainForm):
    name = forms.CharField(
        label="Full name", max_length=150, help_text="As it should appear on their signatures."
    )
    email = forms.EmailField(label="Email address", help_text="Their own address, which no one else reads.")


class InvitationForm(RoleForm, PersonForm):
    username = forms.CharField(
        max_length=64,
        widget=forms.TextInput({"autocapitalize": "none", "autocomplete": "off"}),
        help_text="Letters, digits, dots and dashes. It can never be changed or used again.",
    )
    field_order = ["name", "email", "username"]


class LastHolderForm(ReasonForm):
    is_confirmed = forms.BooleanField(
        label="I understand that this work will have nobody",
        error_messages={"required": "Check this box to go ahead."},
    )


class CorrectionForm(PersonForm):
    reason = ReasonField()


@access(Permission.MANAGE_ACCOUNTS)
def accounts(request: SignedInRequest) -> HttpResponse:
    statuses = account_statuses(accounts_for(request.user))
    return render(request, "accounts/accounts.html", {"accounts": statuses})


def home_panel(user: User) -> dict[str, Any]:
    """Return the context of the panel that lists the setup steps, or the accounts that need attention."""
    statuses = account_statuses(accounts_for(user))
    active = [status for status in statuses if status.user.is_active]
    return {
        "has_sites": Site.objects.exists(),
        "is_alone": len(active) == 1,
        "waiting": [status for status in active if status.needs],
    }


@access(Permission.MANAGE_ACCOUNTS)
def invite(request: SignedInRequest) -> HttpResponse:
    form = InvitationForm.of(request, initial=_suggested_role(request))
    if attempt(form, lambda entered: actions.invite_user(by=request.user, **entered)):
        messages.success(request, _invitation_notice(form.cleaned_data["email"]))
        return redirect("accounts")
    return render(request, "accounts/invite.html", {"form": form})


def _suggested_role(request: SignedInRequest) -> dict[str, str]:
    """Return the role and the site's ID that a link to the invitation form has chosen, if any."""
    return {"role": request.GET.get("role", ""), "site": request.GET.get("site", "")}


@access(Permission.MANAGE_ACCOUNTS)
def account(request: SignedInRequest, number: int) -> HttpResponse:
    """Show one account, with the form that grants it a role."""
    holder = _holder(request, number)
    form = GrantForm.of(request)
    if attempt(form, lambda entered: grant_role(user=holder, by=request.user, **entered)):
        role = form.cleaned_data["role"]
        messages.success(request, f"{holder.username} now has the role {role.label}.")
        return redirect("account", number)
    context = {"holder": holder, "standing": account_statuses([holder])[0], "form": form}
    return render(request, "accounts/account.html", context)


@access(Permission.MANAGE_ACCOUNTS)
def revoke(request: SignedInRequest, number: int, grant_number: int) -> HttpResponse:
    holder = _holder(request, number)
    grant = get_object_or_404(holder.grants, pk=grant_number)
    return _change(
        request,
        holder,
        lambda entered: revoke_with_notice(grant=grant, by=request.user, **entered),
        losses=losses_without([grant]),
        title="Revoke the role",
        effect=f"{grant.title}.",
        done=f"{holder.username} no longer has that role.",
    )


@access(Permission.MANAGE_ACCOUNTS)
def correct(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    form = CorrectionForm.of(request, initial={"name": holder.name, "email": holder.email})
    effect = "A new address gets a new invitation. The old address and the project manager are notified."
    if holder.has_usable_password():
        del form.fields["email"]
        effect = "Only the account's owner can change the email address."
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
    if is_active:
        return _change(
            request,
            holder,
            lambda entered: actions.set_active(user=holder, is_active=True, by=request.user, **entered),
            title="Reactivate the account",
            effect="They can sign in again, with the roles that the account has.",
            done=f"{holder.username} is active again.",
        )
    return _change(
        request,
        holder,
        lambda entered: deactivate_with_notice(user=holder, by=request.user, **entered),
        losses=losses_without(holder.grants.all()),
        title="Deactivate the account",
        effect="Their sessions and API tokens end at once. What they entered and signed stays.",
        done=f"{holder.username} is deactivated.",
    )


@access(Permission.MANAGE_ACCOUNTS)
def reset_second_factor(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    return _change(
        request,
        holder,
        lambda entered: actions.reset_second_factor(user=holder, by=request.user, **entered),
        title="Remove the second factor",
        effect="First call the account's owner yourself, to make sure that they asked for this. "
        "The next person to sign in with the password sets up the new second factor.",
        done=f"{holder.username} has no second factor now, and was notified by email.",
    )


@access(Permission.MANAGE_ACCOUNTS)
@require_POST
def invite_again(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    try:
        actions.send_invitation(user=holder, by=request.user)
        messages.success(request, _invitation_notice(holder.email))
    except Refused as refusal:
        messages.error(request, str(refusal))
    return redirect("account", number)


@access(Permission.MANAGE_ACCOUNTS)
@require_POST
def unlock(request: SignedInRequest, number: int) -> HttpResponse:
    holder = _holder(request, number)
    actions.unlock_account(user=holder, by=request.user)
    messages.success(request, f"{holder.username} can try again now.")
    return redirect("account", number)


def _holder(request: SignedInRequest, number: int) -> User:
    """Return the account that the address names, or raise 404."""
    return get_object_or_404(accounts_for(request.user), pk=number)


def _invitation_notice(email: str) -> str:
    mail_folder = getattr(settings, "EMAIL_FILE_PATH", None)
    if mail_folder:
        return (
            f"No email server is set up, so the invitation for {email} "
            f"goes to a file in {mail_folder} on the server."
        )
    return f"An invitation is on its way to {email}."


def _change(
    request: SignedInRequest,
    holder: User,
    act: Callable[[dict[str, Any]], object],
    *,
    form: PlainForm | None = None,
    losses: Sequence[str] = (),
    title: str,
    effect: str,
    done: str,
) -> HttpResponse:
    """Serve a page that asks for a reason, then changes the account by calling `act`.

    `effect` tells the administrator what will happen, and `done` confirms it afterward.
    `losses` names the work that the change leaves with nobody, which the administrator must confirm.
    """
    # Removing oneself is refused, so there is nothing to confirm.
    if holder == request.user:
        losses = ()
    if losses:
        form = LastHolderForm.of(request)
    elif form is None:
        form = ReasonForm.of(request)
    if attempt(form, act):
        messages.success(request, done)
        return redirect("account", holder.pk)
    context = {"holder": holder, "form": form, "title": title, "effect": effect, "losses": losses}
    return render(request, "accounts/change.html", context)
