"""What an administrator does to an account. None of these actions lets the administrator sign in to it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from django.contrib.auth.hashers import make_password

from hobit.accounts import attempts
from hobit.accounts.actions.administering import require_administrator
from hobit.accounts.actions.credentials import end_links, revoke_credentials
from hobit.accounts.actions.grants import announce_role_loss, grant_role, witnesses
from hobit.accounts.actions.links import clean_email, issue_link
from hobit.accounts.actions.second_factor import remove_second_factor
from hobit.accounts.mail import notify_of_change, send_account_mail
from hobit.accounts.models import Link, User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import held_grants
from hobit.audit.actions import System, action, record_event
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.models import Site
from hobit.trial.selectors import is_synthetic

MAX_NAME_LENGTH = 150
# No colon, so that a user can never pass for `shell:` or `system:` in the audit trail.
USERNAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,63}")

_address_change_checks: list[Callable[[User], None]] = []


def add_address_change_check(check: Callable[[User], None]) -> None:
    """Register a check that raises `Refused` if an invitation must not move to another address."""
    _address_change_checks.append(check)


@dataclass(frozen=True)
class HashedPassword:
    """A password that is already hashed. Hashing is slow by design, so the demo's accounts share one hash."""

    encoded: str


@action
def create_user(
    *, username: str, name: str, email: str, password: str | HashedPassword | None = None, by: Actor
) -> User:
    """Create an account. Without a password it receives email but cannot sign in."""
    require_administrator(by)
    if password is not None and not is_synthetic():
        raise Refused("In a real trial only its holder sets an account's password.")
    user = User(username=clean_text(username).lower(), name=_clean_name(name))
    if not USERNAME.fullmatch(user.username):
        raise Refused("A username has up to 64 letters, digits, dots, dashes, underscores or @.")
    if User.objects.filter(username=user.username).exists():
        raise Refused(f"The username {user.username} is taken.")
    user.email = clean_email(email, user)
    if isinstance(password, HashedPassword):
        user.password = password.encoded
    else:
        # Given None, this makes an unusable password.
        user.password = make_password(password)
    user.save()
    return user


@action
def invite_user(
    *,
    username: str,
    name: str,
    email: str,
    role: Role,
    site: Site | None = None,
    is_primary: bool = False,
    by: User,
) -> User:
    """Create an account with its first role, and email its holder a link to choose a password."""
    user = create_user(username=username, name=name, email=email, by=by)
    grant_role(user=user, role=role, site=site, is_primary=is_primary, by=by)
    send_invitation(user=user, by=by)
    return user


@action
def send_invitation(*, user: User, by: User) -> None:
    """Email a new invitation link, which replaces any earlier one. The administrator never sees it."""
    require_administrator(by)
    user.refresh_from_db()
    if user.has_usable_password():
        raise Refused(f"{user.username} has set a password already, and can reset it from the sign-in page.")
    if not user.is_active:
        raise Refused(f"{user.username} is deactivated.")
    end_links(user)
    link = issue_link(user, Link.Purpose.INVITATION)
    context = {"holder": user, "giver": by}
    send_account_mail([user], "Set up your account", "invitation", context, link=link, by=by)


@action
def correct_user(*, user: User, name: str, email: str | None = None, reason: str, by: User) -> None:
    """Correct an account's name, or the email address of one whose invitation has not been accepted."""
    require_administrator(by)
    user.refresh_from_db()
    new_name = _clean_name(name)
    if new_name != user.name:
        _rename(user, new_name, by)
    if email is not None and clean_text(email) != user.email:
        _move_invitation(user, email, by)


def _rename(user: User, name: str, by: User) -> None:
    user.name = name
    user.save(update_fields=["name"])
    if user.has_usable_password():
        message = (
            f"{by.username} changed the name on your account, and so on your next signatures, to {name}."
        )
        notify_of_change(user, "Your name was changed", message, by=by)


def _move_invitation(user: User, email: str, by: User) -> None:
    """Send the invitation to another address.

    Whoever reads the new mailbox gets the account, so this is refused once anything relies on the account.
    """
    if user.has_usable_password():
        raise Refused("Once an account is set up, only its holder can change its email address.")
    for check in _address_change_checks:
        check(user)
    old_email = user.email
    user.email = clean_email(email, user)
    user.save(update_fields=["email"])
    # An unsaved user stands in for the old mailbox.
    recipients = [User(email=old_email), *_witnesses_of(user, by)]
    context = {"holder": user, "before": old_email, "giver": by}
    send_account_mail(recipients, f"The invitation of {user.username} was moved", "moved", context, by=by)
    end_links(user)
    if user.is_active:
        send_invitation(user=user, by=by)


@action
def set_active(*, user: User, is_active: bool, reason: str, by: Actor) -> None:
    """Deactivate or reactivate an account.

    Reactivating restores its roles, but no session, token, link or delegation.
    """
    _require_another_administrator(user, reason, by)
    user.refresh_from_db()
    if user.is_active == is_active:
        return
    user.is_active = is_active
    user.save(update_fields=["is_active"])
    verb = "reactivated" if is_active else "deactivated"
    if user.has_usable_password():
        notify_of_change(user, f"Your account was {verb}", f"{by.audit_name} {verb} your account.", by=by)
    if not is_active:
        revoke_credentials(user)
        announce_role_loss(user, by)
    elif isinstance(by, User):
        title = f"{user.username} was reactivated"
        context = {"holder": user, "giver": by}
        send_account_mail(_witnesses_of(user, by), title, "reactivated", context, by=by)


@action
def reset_second_factor(*, user: User, reason: str, by: Actor) -> None:
    """Remove the second factor of someone who lost their device. They still need their password."""
    _require_another_administrator(user, reason, by)
    had_second_factor = remove_second_factor(user)
    if not had_second_factor:
        return
    revoke_credentials(user)
    message = (
        f"{by.audit_name} removed your second factor and revoked any API tokens. You can set up "
        "another when you next sign in."
    )
    notify_of_change(user, "Your second factor was removed", message, by=by)


@action
def unlock_account(*, user: User, by: Actor) -> None:
    """End a lockout by forgetting the account's wrong passwords and codes."""
    require_administrator(by)
    attempts.clear_all(user)
    record_event(event="account_unlocked", details={"username": user.username}, by=by)


@action
def reset_credentials(*, user: User, reason: str, by: System) -> Link:
    """Remove all of an account's credentials, and return a new invitation link for the caller to show.

    This runs from the server's shell, for when no administrator can sign in.
    """
    require_administrator(by)
    if not user.is_active:
        raise Refused(f"{user.username} is deactivated.")
    if user.has_usable_password():
        message = "Your password and second factor were removed, from the server's shell."
        notify_of_change(user, "Your sign-in was reset", message, by=by)
        user.set_unusable_password()
        user.save(update_fields=["password"])
    remove_second_factor(user)
    revoke_credentials(user)
    return issue_link(user, Link.Purpose.INVITATION)


def _witnesses_of(user: User, giver: User) -> list[User]:
    """Return the witnesses of all the roles that the user holds."""
    users = []
    for grant in held_grants().filter(user=user):
        users.extend(witnesses(grant, giver))
    return users


def _require_another_administrator(user: User, reason: str, by: Actor) -> None:
    require_administrator(by)
    if user.pk == by.pk:
        raise Refused("Ask another administrator to do this to your own account.")
    if not reason:
        raise Refused("Give a reason.")


def _clean_name(name: str) -> str:
    cleaned = " ".join(clean_text(name).split())
    if not 1 <= len(cleaned) <= MAX_NAME_LENGTH:
        raise Refused(f"Give a name of up to {MAX_NAME_LENGTH} characters.")
    return cleaned
