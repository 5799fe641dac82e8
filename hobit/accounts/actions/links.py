"""Links that prove that someone reads a mailbox, and what each lets them do."""

import re
from datetime import timedelta

from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db.models import Q

from hobit import clock
from hobit.accounts import attempts
from hobit.accounts.actions.credentials import end_links
from hobit.accounts.actions.passwords import change_password
from hobit.accounts.mail import tell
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
SPENT = "This link was used already, replaced by a newer one, or is too old."


def issue_link(user: User, purpose: Link.Purpose, email: str = "") -> Link:
    now = clock.now()
    return Link.objects.create(
        user=user,
        purpose=purpose,
        email=email or user.email,
        issued_at=now,
        expires_at=now + LIFETIMES[purpose],
    )


def usable_address(typed: str, user: User) -> str:
    """One mailbox, one account: whoever reads it can set that account's password."""
    email = clean_text(typed)
    try:
        validate_email(email)
    except ValidationError:
        raise Refused(f"'{email}' is not an e-mail address.") from None
    if len(email) > 254:
        raise Refused("An e-mail address has at most 254 characters.")
    if User.objects.filter(email__iexact=email).exclude(username=user.username).exists():
        raise Refused(f"Another account has the address {email}. Each person has one account.")
    for administrator in administrators():
        if administrator != user and _mailbox(administrator.email) == _mailbox(email):
            raise Refused(f"{email} leads to an administrator's mailbox. Each person has one account.")
    return email


def ask_for_reset(*, typed: str, address: str) -> None:
    """The same to the caller whether or not the account exists."""
    attempts.RESETS_FROM_ADDRESS.require(address)
    name = clean_text(typed).lower()
    for user in User.objects.filter(Q(username=name) | Q(email__iexact=name), is_active=True):
        if user.has_usable_password() and attempts.RESETS.count(user.username) <= attempts.RESETS.most:
            _send_reset(user=user, address=address, by=STRANGER)


@action
def _send_reset(*, user: User, address: str, by: System) -> None:
    record_event(event="reset_requested", details={"username": user.username, "address": address}, by=by)
    link = issue_link(user, Link.Purpose.RESET)
    tell([user], "Choose a new password", "reset", {"holder": user}, link=link, by=by)


@action
def set_password_by_link(*, link: Link, password: str, by: User) -> None:
    """A second factor stays as it is: a mailbox alone never opens an account that has one."""
    _spend(link, by, Link.Purpose.INVITATION, Link.Purpose.RESET)
    change_password(password=password, by=by)
    attempts.PASSWORDS.clear(by.username)


@action
def ask_to_change_address(*, email: str, by: User) -> None:
    """Nothing changes until the link is opened, so that a slip of the finger loses no safety mail."""
    if attempts.ADDRESS_CHANGES.count(by.username) > attempts.ADDRESS_CHANGES.most:
        raise Refused("You have asked for this several times. Try again in an hour.")
    link = issue_link(by, Link.Purpose.ADDRESS, usable_address(email, by))
    tell([User(email=link.email)], "Confirm your new address", "address", {"holder": by}, link=link, by=by)


@action
def change_address(*, link: Link, by: User) -> None:
    _spend(link, by, Link.Purpose.ADDRESS)
    tell([by], "Your address was changed", "changed", {"what": f"Your mail now goes to {link.email}."}, by=by)
    by.email = usable_address(link.email, by)
    by.save(update_fields=["email"])


def _spend(link: Link, user: User, *purposes: Link.Purpose) -> None:
    user.refresh_from_db(from_queryset=User.objects.select_for_update(no_key=True))
    link.refresh_from_db()
    if link.user_id != user.pk or link.purpose not in purposes or not link.is_live:
        raise Refused(SPENT)
    end_links(user)


def _mailbox(email: str) -> str:
    return re.sub(r"\+[^@]*@", "@", email.lower())
