"""Checking and setting passwords. A check is no action, so that a failure stays counted and on the trail."""

from django.contrib import auth
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError

from hobit.accounts import attempts
from hobit.accounts.actions.credentials import revoke_credentials
from hobit.accounts.actions.failures import note_failure
from hobit.accounts.mail import tell
from hobit.accounts.models import User
from hobit.audit.actions import STRANGER, acting, action
from hobit.common.text import clean_text
from hobit.errors import Refused

LONGEST_PASSWORD = 200
NO_MATCH = "That username and password do not match an active account. Check both and try again."


def authenticate(*, username: str, password: str, address: str) -> User:
    """A name that is nobody's is counted and locked like any other, so that no answer tells them apart."""
    attempts.SIGN_INS_FROM_ADDRESS.require(address)
    count = attempts.PASSWORDS.require(username)
    # Checking a password can rewrite its hash.
    with acting(STRANGER, "Signing in"):
        user = auth.authenticate(username=username, password=password)
    if not isinstance(user, User):
        holder = User.objects.filter(username=username).first()
        is_last = count == attempts.PASSWORDS.most
        note_failure(event="sign_in_failed", holder=holder, address=address, is_last=is_last, by=STRANGER)
        raise Refused(attempts.PASSWORDS.message if is_last else NO_MATCH)
    attempts.PASSWORDS.clear(username)
    attempts.SIGN_INS_FROM_ADDRESS.take_back(address)
    return user


def confirm_identity(*, username: str, password: str, failure: str, by: User) -> bool:
    """Whether the person at a signed-in screen is its user. `failure` names the event if they are not."""
    count = attempts.CONFIRMATIONS.require(by.username)
    if clean_text(username).lower() != by.username or not by.check_password(password):
        note_failure(event=failure, holder=by, is_last=count == attempts.CONFIRMATIONS.most, by=by)
        return False
    attempts.CONFIRMATIONS.clear(by.username)
    return True


def require_own_password(*, password: str, by: User) -> None:
    """A screen left signed in must not be enough to take the account over."""
    if not confirm_identity(username=by.username, password=password, failure="confirmation_failed", by=by):
        raise Refused("That is not your password.")


@action
def change_password(*, password: str, by: User) -> None:
    """The caller has confirmed the present one, or a link."""
    if len(password) > LONGEST_PASSWORD:
        raise Refused(f"A password has at most {LONGEST_PASSWORD} characters.")
    try:
        validate_password(password, by)
    except ValidationError as error:
        raise Refused(" ".join(error.messages)) from None
    if len(set(password)) < 5:
        raise Refused("This password repeats too few characters. Use at least 5 different ones.")
    if by.has_usable_password():
        if by.check_password(password):
            raise Refused("That is your present password. Choose another.")
        tell(
            [by],
            "Your password was changed",
            "changed",
            {"what": "Your password was changed, and any API tokens were revoked."},
            by=by,
        )
    by.set_password(password)
    by.save(update_fields=["password"])
    revoke_credentials(by)
