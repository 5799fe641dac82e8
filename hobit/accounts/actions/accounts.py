"""What an administrator does to an account. None of it lets them sign in to it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from django.contrib.auth.hashers import make_password

from hobit.accounts import attempts
from hobit.accounts.actions.administering import require_administrator
from hobit.accounts.actions.credentials import end_links, revoke_credentials
from hobit.accounts.actions.grants import grant_role, witnesses
from hobit.accounts.actions.links import issue_link, usable_address
from hobit.accounts.actions.second_factor import remove_second_factor
from hobit.accounts.mail import tell
from hobit.accounts.models import Link, User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import held_grants
from hobit.audit.actions import System, action, record_event
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.models import Site
from hobit.trial.selectors import is_synthetic

_address_change_checks: list[Callable[[User], None]] = []


def add_address_change_check(check: Callable[[User], None]) -> None:
    """Register a check that raises `Refused` if an invitation must not move to another address."""
    _address_change_checks.append(check)


@dataclass(frozen=True)
class HashedPassword:
    """Hashing is slow by design, so the demo's accounts, which share a password, share its hash."""

    encoded: str


@action
def create_user(
    *, username: str, name: str, email: str, password: str | HashedPassword | None = None, by: Actor
) -> User:
    """Without a password the account gets mail but cannot sign in."""
    require_administrator(by)
    if password is not None and not is_synthetic():
        raise Refused("In a real trial only its holder sets an account's password.")
    user = User(username=clean_text(username).lower(), name=_usable_name(name))
    # No colon, so that a user can never pass for `shell:` or `system:` in the audit trail.
    if not re.fullmatch(r"[a-z0-9][a-z0-9._@-]{0,63}", user.username):
        raise Refused("A username has up to 64 letters, digits, dots, dashes, underscores or @.")
    if User.objects.filter(username=user.username).exists():
        raise Refused(f"The username {user.username} is taken.")
    user.email = usable_address(email, user)
    user.password = password.encoded if isinstance(password, HashedPassword) else make_password(password)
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
    user = create_user(username=username, name=name, email=email, by=by)
    grant_role(user=user, role=role, site=site, is_primary=is_primary, by=by)
    send_invitation(user=user, by=by)
    return user


@action
def send_invitation(*, user: User, by: User) -> None:
    """The link goes to the mailbox alone, and replaces any earlier one."""
    require_administrator(by)
    user.refresh_from_db()
    if user.has_usable_password():
        raise Refused(f"{user.username} has set a password already, and can reset it from the sign-in page.")
    if not user.is_active:
        raise Refused(f"{user.username} is deactivated.")
    end_links(user)
    link = issue_link(user, Link.Purpose.INVITATION)
    tell([user], "Set up your account", "invitation", {"holder": user, "giver": by}, link=link, by=by)


@action
def correct_user(*, user: User, name: str, email: str | None = None, reason: str, by: User) -> None:
    require_administrator(by)
    user.refresh_from_db()
    if (name := _usable_name(name)) != user.name:
        user.name = name
        user.save(update_fields=["name"])
        if user.has_usable_password():
            what = (
                f"{by.username} changed the name on your account, and so on your next signatures, to {name}."
            )
            tell([user], "Your name was changed", "changed", {"what": what}, by=by)
    if email is not None and clean_text(email) != user.email:
        _move_invitation(user, email, by)


def _move_invitation(user: User, email: str, by: User) -> None:
    """Whoever reads the new mailbox gets the account, so this is only for one that nobody relies on yet."""
    if user.has_usable_password():
        raise Refused("Once an account is set up, only its holder can change its e-mail address.")
    for check in _address_change_checks:
        check(user)
    before, user.email = user.email, usable_address(email, user)
    user.save(update_fields=["email"])
    told = [User(email=before), *_witnesses_of(user, by)]
    context = {"holder": user, "before": before, "giver": by}
    tell(told, f"The invitation of {user.username} was moved", "moved", context, by=by)
    end_links(user)
    if user.is_active:
        send_invitation(user=user, by=by)


@action
def set_active(*, user: User, is_active: bool, reason: str, by: Actor) -> None:
    """Reactivating brings back the roles, but no session, token or link."""
    _require_another_administrator(user, reason, by)
    user.refresh_from_db()
    if user.is_active == is_active:
        return
    user.is_active = is_active
    user.save(update_fields=["is_active"])
    done = "reactivated" if is_active else "deactivated"
    if user.has_usable_password():
        what = f"{by.audit_name} {done} your account."
        tell([user], f"Your account was {done}", "changed", {"what": what}, by=by)
    if not is_active:
        revoke_credentials(user)
    elif isinstance(by, User):
        context = {"holder": user, "giver": by}
        tell(_witnesses_of(user, by), f"{user.username} was reactivated", "reactivated", context, by=by)


@action
def reset_second_factor(*, user: User, reason: str, by: Actor) -> None:
    """For a lost device. The holder still needs their password, and then sets up another."""
    _require_another_administrator(user, reason, by)
    if remove_second_factor(user):
        revoke_credentials(user)
        what = (
            f"{by.audit_name} removed your second factor and revoked any API tokens. You can set up "
            "another when you next sign in."
        )
        tell([user], "Your second factor was removed", "changed", {"what": what}, by=by)


@action
def unlock_account(*, user: User, by: Actor) -> None:
    require_administrator(by)
    attempts.clear_all(user)
    record_event(event="account_unlocked", details={"username": user.username}, by=by)


@action
def start_afresh(*, user: User, reason: str, by: System) -> Link:
    """From the server's shell, for when no administrator can sign in. The caller shows the link."""
    require_administrator(by)
    if not user.is_active:
        raise Refused(f"{user.username} is deactivated.")
    if user.has_usable_password():
        what = "Your password and second factor were removed, from the server's shell."
        tell([user], "Your sign-in was reset", "changed", {"what": what}, by=by)
        user.set_unusable_password()
        user.save(update_fields=["password"])
    remove_second_factor(user)
    revoke_credentials(user)
    return issue_link(user, Link.Purpose.INVITATION)


def _witnesses_of(user: User, giver: User) -> list[User]:
    return [each for grant in held_grants().filter(user=user) for each in witnesses(grant, giver)]


def _require_another_administrator(user: User, reason: str, by: Actor) -> None:
    require_administrator(by)
    if user.pk == by.pk:
        raise Refused("Ask another administrator to do this to your own account.")
    if not reason:
        raise Refused("Give a reason.")


def _usable_name(name: str) -> str:
    if not 1 <= len(cleaned := " ".join(clean_text(name).split())) <= 150:
        raise Refused("Give a name of up to 150 characters.")
    return cleaned
