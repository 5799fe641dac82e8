"""Begins and ends sessions, and holds a sign-in that is waiting for its second factor."""

import secrets
import time
from dataclasses import dataclass

from django.conf import settings
from django.contrib import auth
from django.http import HttpRequest
from django.utils.crypto import constant_time_compare

from hobit.accounts.client_address import client_address
from hobit.accounts.factor_secrets import UnreadableSecret, decrypt, encrypt
from hobit.accounts.models import User
from hobit.audit.actions import record_event
from hobit.trial.selectors import is_synthetic

# Long enough to install an authenticator app.
PENDING_SIGN_IN_SECONDS = 15 * 60
# Where the session keeps a pending sign-in.
PENDING_SIGN_IN_KEY = "half_way"


@dataclass(frozen=True)
class PendingSignIn:
    """A sign-in whose password was right, and that still needs a code from the second factor."""

    user: User
    # The secret of a second factor that is being set up. Empty if the user has one already.
    new_secret: str
    # Only the page that asks for the code has it, so that the next person at the screen cannot go on.
    ticket: str


def second_factor_is_required() -> bool:
    """Follow HOBIT_SECOND_FACTOR. If it is not set, only a real trial requires a second factor."""
    if settings.HOBIT_SECOND_FACTOR:
        return settings.HOBIT_SECOND_FACTOR == "required"
    return not is_synthetic()


def idle_seconds() -> int:
    return settings.HOBIT_IDLE_MINUTES * 60


def wait_for_code(request: HttpRequest, user: User, new_secret: str = "") -> PendingSignIn:
    """Keep in the session that this user gave the right password, and now has to give a code."""
    if request.user != user:
        auth.logout(request)
    ticket = secrets.token_hex(16)
    # Sessions are stored in the database, so the secret is encrypted here too.
    encrypted_secret = encrypt(new_secret, user.pk) if new_secret else ""
    auth_hash = user.get_session_auth_hash()
    request.session[PENDING_SIGN_IN_KEY] = [user.pk, auth_hash, time.time(), encrypted_secret, ticket]
    return PendingSignIn(user, new_secret, ticket)


def pending_sign_in(request: HttpRequest) -> PendingSignIn | None:
    """Return the sign-in that `wait_for_code` began, or None if this request may not continue it."""
    if PENDING_SIGN_IN_KEY not in request.session:
        return None
    user_id, auth_hash, began_at, encrypted_secret, ticket = request.session[PENDING_SIGN_IN_KEY]
    if not constant_time_compare(ticket, request.POST.get("ticket", "")):
        return None
    try:
        new_secret = decrypt(encrypted_secret, user_id) if encrypted_secret else ""
    except UnreadableSecret:
        return None
    user = User.objects.get(pk=user_id)
    # The hash differs if the password was changed, or the user's sessions were ended, in the meantime.
    if not user.is_active or not constant_time_compare(auth_hash, user.get_session_auth_hash()):
        return None
    if time.time() - began_at >= PENDING_SIGN_IN_SECONDS:
        return None
    return PendingSignIn(user, new_secret, ticket)


def begin(request: HttpRequest, user: User, *, with_second_factor: bool) -> None:
    """Sign the user in with a new session, and record that in the audit trail."""
    auth.logout(request)
    auth.login(request, user)
    now = time.time()
    request.session.update({"began": now, "seen": now, "with_second_factor": with_second_factor})
    record_event(event="sign_in", details={"address": client_address(request)}, by=user)


def seconds_left(request: HttpRequest, *, is_activity: bool) -> float:
    """Return how long the session has left. If its time is up, sign the user out and return 0.

    `is_activity` says that the user made this request, which restarts the idle timeout.
    """
    user = request.user
    if not isinstance(user, User):
        return 0
    session = request.session
    now = time.time()
    expires_at = session.get("began", now) + settings.SESSION_COOKIE_AGE
    last_seen = session.get("seen", now)
    has_timed_out = now >= min(expires_at, last_seen + idle_seconds())
    # The second case is a session that began before a second factor became required.
    if has_timed_out or (not session.get("with_second_factor") and second_factor_is_required()):
        record_event(event="session_ended", by=user)
        auth.logout(request)
        return 0
    # Not at every request, which would add a write to each page.
    if is_activity and now - last_seen > idle_seconds() / 30:
        last_seen = now
        session["seen"] = now
    return float(min(expires_at, last_seen + idle_seconds()) - now)
