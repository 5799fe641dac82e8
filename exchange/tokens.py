"""Tokens for both APIs: making, revoking, checking and counting their calls."""

import hashlib
import secrets
from datetime import timedelta
from uuid import UUID

from django.db import connection

from exchange.models import Token
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can_somewhere, require_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused

MOST_DAYS = 365
MOST_LIVE = 10
CALLS_A_MINUTE = 600
BAD_TOKEN = "The token is not valid. It may have expired or been revoked. Make another under Data."

COUNT_CALL = """
INSERT INTO exchange_usage AS usage (user_id, minute, calls) VALUES (%s, %s, 1)
ON CONFLICT (user_id) DO UPDATE
SET calls = CASE WHEN usage.minute = excluded.minute THEN usage.calls + 1 ELSE 1 END, minute = excluded.minute
RETURNING calls
"""


@action
def create_token(*, name: str, days: int, may_write: bool, request_key: UUID, by: User) -> str:
    """Returns a new secret, which cannot be read again. It has the 32 hex digits that REDCap clients need."""
    require_somewhere(by, Permission.USE_API)
    if not 1 <= days <= MOST_DAYS:
        raise Refused(f"A token lasts from 1 to {MOST_DAYS} days.")
    if Token.objects.filter(request_key=request_key).exists():
        raise Refused(
            "This page has made its token already, and it is not shown twice. Revoke it, and make another."
        )
    live_tokens = Token.objects.filter(user=by, revoked_at=None, expires_at__gt=clock.now())
    if live_tokens.count() >= MOST_LIVE:
        raise Refused(f"You have {MOST_LIVE} tokens. Revoke one first.")
    secret = secrets.token_hex(16).upper()
    now = clock.now()
    Token.objects.create(
        user=by,
        name=clean_text(name),
        sha256=_hashed(secret),
        may_write=may_write,
        request_key=request_key,
        created_at=now,
        expires_at=now + timedelta(days),
    )
    return secret


@action
def revoke_token(*, token: Token, by: User) -> None:
    if token.user_id != by.pk:
        raise NotAllowed("That token is someone else's.")
    Token.objects.filter(pk=token.pk, revoked_at=None).update(revoked_at=clock.now())


def revoke_all(user: User) -> None:
    Token.objects.filter(user=user, revoked_at=None).update(revoked_at=clock.now())


def live_token(secret: str) -> Token | None:
    """Returns the token with this secret, if it is in force and its user may still use the API."""
    token = Token.objects.select_related("user").filter(sha256=_hashed(secret)).first()
    if token and token.is_live and can_somewhere(token.user, Permission.USE_API):
        return token
    return None


def seconds_to_wait(user: User) -> int:
    """Counts one call, and returns 0 unless the user has made too many this minute."""
    now = clock.now()
    with connection.cursor() as cursor:
        cursor.execute(COUNT_CALL, [user.pk, now.replace(second=0, microsecond=0)])
        (calls,) = cursor.fetchone()
    if calls > CALLS_A_MINUTE:
        return 60 - now.second
    return 0


def _hashed(secret: str) -> str:
    # 128 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(secret.strip().upper().encode(errors="replace")).hexdigest()
