"""Checks and sets passwords.

The checks are not wrapped in `@action`: its rollback would erase the count and the audit entry of a failure.
"""

from django.contrib import auth
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError

from hobit.accounts import attempts
from hobit.accounts.actions.credentials import revoke_credentials
from hobit.accounts.actions.failures import record_failed_attempt
from hobit.accounts.mail import notify_of_change
from hobit.accounts.models import User
from hobit.audit.actions import STRANGER, acting, action
from hobit.common.text import clean_text
from hobit.errors import Refused

MAX_PASSWORD_LENGTH = 200
MIN_DISTINCT_CHARACTERS = 5
NO_MATCH = "That username and password do not match an active account. Check both and try again."


def authenticate(*, username: str, password: str, address: str) -> User:
    """Return the user with this username and password, or refuse. `address` is the client's IP address.

    An unknown username is counted and locked out like any other, so that no answer shows which ones exist.
    """
    attempts.SIGN_INS_FROM_ADDRESS.require(address)
    attempt_number = attempts.PASSWORDS.require(username)
    # Checking a password can rewrite its hash.
    with acting(STRANGER, "Signing in"):
        user = auth.authenticate(username=username, password=password)
    if not isinstance(user, User):
        holder = User.objects.filter(username=username).first()
        locks_account = attempt_number == attempts.PASSWORDS.max_attempts
        record_failed_attempt(
            event="sign_in_failed", holder=holder, address=address, locks_account=locks_account, by=STRANGER
        )
        if locks_account:
            raise Refused(attempts.PASSWORDS.message)
        raise Refused(NO_MATCH)
    attempts.PASSWORDS.clear(username)
    # Only failures count against a network address.
    attempts.SIGN_INS_FROM_ADDRESS.take_back(address)
    return user


def confirm_identity(*, username: str, password: str, failure: str, by: User) -> bool:
    """Return whether these are the signed-in user's credentials. If not, record the event named `failure`."""
    attempt_number = attempts.CONFIRMATIONS.require(by.username)
    is_own_username = clean_text(username).lower() == by.username
    if is_own_username and by.check_password(password):
        attempts.CONFIRMATIONS.clear(by.username)
        return True
    locks_account = attempt_number == attempts.CONFIRMATIONS.max_attempts
    record_failed_attempt(event=failure, holder=by, locks_account=locks_account, by=by)
    return False


def require_own_password(*, password: str, by: User) -> None:
    """Refuse a wrong password, so that a screen left signed in is not enough to take over the account."""
    if not confirm_identity(username=by.username, password=password, failure="confirmation_failed", by=by):
        raise Refused("That is not your password.")


@action
def change_password(*, password: str, by: User) -> None:
    """Set the user's own password. The caller has already checked their current password, or a link."""
    _check_strength(password, by)
    if by.has_usable_password():
        if by.check_password(password):
            raise Refused("That is your current password. Choose another.")
        message = "Your password was changed, and any API tokens were revoked."
        notify_of_change(by, "Your password was changed", message, by=by)
    by.set_password(password)
    by.save(update_fields=["password"])
    revoke_credentials(by)


def _check_strength(password: str, user: User) -> None:
    if len(password) > MAX_PASSWORD_LENGTH:
        raise Refused(f"A password has at most {MAX_PASSWORD_LENGTH} characters.")
    try:
        validate_password(password, user)
    except ValidationError as error:
        raise Refused(" ".join(error.messages)) from None
    if len(set(password)) < MIN_DISTINCT_CHARACTERS:
        raise Refused(
            "This password repeats too few characters. "
            f"Use at least {MIN_DISTINCT_CHARACTERS} different ones."
        )
