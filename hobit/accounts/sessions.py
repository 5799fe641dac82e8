"""When a session begins and ends, and the half-way state between a password and a second factor."""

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
HALF_WAY_SECONDS = 15 * 60


@dataclass(frozen=True)
class HalfWay:
    user: User
    # Of the second factor being set up. Empty when the user has to give a code from theirs.
    new_secret: str
    # Only the page that asks for the code has it, so that the next person at the screen cannot go on.
    ticket: str


def second_factor_is_required() -> bool:
    return settings.HOBIT_SECOND_FACTOR == "required" or not (settings.HOBIT_SECOND_FACTOR or is_synthetic())


def idle_seconds() -> int:
    return settings.HOBIT_IDLE_MINUTES * 60


def wait_for_code(request: HttpRequest, user: User, new_secret: str = "") -> HalfWay:
    """Call once the password is proven."""
    if request.user != user:
        auth.logout(request)
    ticket = secrets.token_hex(16)
    # Sessions are rows of the database too.
    stored = encrypt(new_secret, user.pk) if new_secret else ""
    request.session["half_way"] = [user.pk, user.get_session_auth_hash(), time.time(), stored, ticket]
    return HalfWay(user, new_secret, ticket)


def half_way(request: HttpRequest) -> HalfWay | None:
    if "half_way" not in request.session:
        return None
    key, digest, since, stored, ticket = request.session["half_way"]
    if not constant_time_compare(ticket, request.POST.get("ticket", "")):
        return None
    try:
        new_secret = decrypt(stored, key) if stored else ""
    except UnreadableSecret:
        return None
    user = User.objects.get(pk=key)
    is_same = user.is_active and constant_time_compare(digest, user.get_session_auth_hash())
    return HalfWay(user, new_secret, ticket) if is_same and time.time() - since < HALF_WAY_SECONDS else None


def begin(request: HttpRequest, user: User, *, with_second_factor: bool) -> None:
    auth.logout(request)
    auth.login(request, user)
    now = time.time()
    request.session.update({"began": now, "seen": now, "with_second_factor": with_second_factor})
    record_event(event="sign_in", details={"address": client_address(request)}, by=user)


def seconds_left(request: HttpRequest, *, is_activity: bool) -> float:
    """Ends a session whose time is up, and then gives 0."""
    user, session, now = request.user, request.session, time.time()
    if not isinstance(user, User):
        return 0
    ends = session.get("began", now) + settings.SESSION_COOKIE_AGE
    seen = session.get("seen", now)
    if now >= min(ends, seen + idle_seconds()) or (
        not session.get("with_second_factor") and second_factor_is_required()
    ):
        record_event(event="session_ended", by=user)
        auth.logout(request)
        return 0
    # Not at every request, which would add a write to each page.
    if is_activity and now - seen > idle_seconds() / 30:
        session["seen"] = seen = now
    return float(min(ends, seen + idle_seconds()) - now)
