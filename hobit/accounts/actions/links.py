"""One-time links sent by email: invitations, password resets and changes of address."""

import re
from datetime import timedelta

from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db.models import Q

from hobit import clock
from hobit.accounts import attempts
from hobit.accounts.actions.credentials import end_links
from hobit.accounts.actions.passwords import change_password
from hobit.accounts.mail import notify_of_change, send_account_mail
from hobit.accounts.models import Link, User
from hobit.accounts.selectors import administrators
from hobit.audit.actions import STRANGER, System, action, record_event
from hobit.common.text import clean_text
from hobit.errors import Refused

LIFETIMES = {
    Link.Purpose.INVITATION: timedelta(days=7),
    Link.Purpose.RESET: timedelta(hours=1),
    Link.Purpose.ADDRESS: timedelta(days=1),
}
MAX_EMAIL_LENGTH = 254
SPENT = "This link was used already, replaced by a newer one, or is too old."


def issue_link(user: User, purpose: Link.Purpose, email: str = "") -> Link:
    """Create a link for the account's address, or for `email` if given. The caller sends it."""
    now = clock.now()
    return Link.objects.create(
        user=user,
        purpose=purpose,
        email=email or user.email,
        issued_at=now,
        expires_at=now + LIFETIMES[purpose],
    )


def clean_email(typed: str, user: User) -> str:
    """Return the typed address, tidied, or refuse it if this user cannot have it.

    A mailbox has only one account, because whoever reads it can set that account's password.
    """
    email = clean_text(typed)
    try:
        validate_email(email)
    except ValidationError:
        raise Refused(f"'{email}' is not an email address.") from None
    if len(email) > MAX_EMAIL_LENGTH:
        raise Refused(f"An email address has at most {MAX_EMAIL_LENGTH} characters.")
    if User.objects.filter(email__iexact=email).exclude(username=user.username).exists():
        raise Refused(f"Another account has the address {email}. Each person has one account.")
    for administrator in administrators():
        if administrator != user and _without_plus_tag(administrator.email) == _without_plus_tag(email):
            raise Refused(f"{email} leads to an administrator's mailbox. Each person has one account.")
    return email


def ask_for_reset(*, typed: str, address: str) -> None:
    """Email a reset link to the account with this username or email. `address` is the client's IP address.

    The caller sees the same result whether or not the account exists.
    """
    attempts.RESETS_FROM_ADDRESS.require(address)
    name = clean_text(typed).lower()
    for user in User.objects.filter(Q(username=name) | Q(email__iexact=name), is_active=True):
        if user.has_usable_password() and attempts.RESETS.try_attempt(user.username):
            _send_reset(user=user, address=address, by=STRANGER)


@action
def _send_reset(*, user: User, address: str, by: System) -> None:
    record_event(event="reset_requested", details={"username": user.username, "address": address}, by=by)
    link = issue_link(user, Link.Purpose.RESET)
    send_account_mail([user], "Choose a new password", "reset", {"holder": user}, link=link, by=by)


@action
def set_password_by_link(*, link: Link, password: str, by: User) -> None:
    """Set a password by an invitation or reset link.

    Any second factor stays, so that access to the mailbox alone is not enough to sign in.
    """
    _use_up(link, by, Link.Purpose.INVITATION, Link.Purpose.RESET)
    change_password(password=password, by=by)
    attempts.PASSWORDS.clear(by.username)


@action
def ask_to_change_address(*, email: str, by: User) -> None:
    """Email a confirmation link to the new address.

    Nothing changes until the link is opened, so that a typing mistake loses no safety email.
    """
    if not attempts.ADDRESS_CHANGES.try_attempt(by.username):
        raise Refused("You have asked for this several times. Try again in an hour.")
    link = issue_link(by, Link.Purpose.ADDRESS, clean_email(email, by))
    # An unsaved user stands in for the new mailbox.
    recipient = User(email=link.email)
    send_account_mail([recipient], "Confirm your new address", "address", {"holder": by}, link=link, by=by)


@action
def change_address(*, link: Link, by: User) -> None:
    """Switch the account to the email address that the link was sent to."""
    _use_up(link, by, Link.Purpose.ADDRESS)
    # Before the change, so that this goes to the old address.
    notify_of_change(by, "Your address was changed", f"Your email now goes to {link.email}.", by=by)
    by.email = clean_email(link.email, by)
    by.save(update_fields=["email"])


def _use_up(link: Link, user: User, *purposes: Link.Purpose) -> None:
    """Check that the link is live and is for this user and purpose, then end all of the user's links."""
    # The lock on the user keeps two requests from both using the link.
    user.refresh_from_db(from_queryset=User.objects.select_for_update(no_key=True))
    link.refresh_from_db()
    if link.user_id != user.pk or link.purpose not in purposes or not link.is_live:
        raise Refused(SPENT)
    end_links(user)


def _without_plus_tag(email: str) -> str:
    """Turn Name+tag@example.org into name@example.org, since both reach the same mailbox."""
    return re.sub(r"\+[^@]*@", "@", email.lower())
