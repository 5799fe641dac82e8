"""Rate limits on passwords, codes and reset emails.

An attempt is counted before it is checked, so that many sent at once cannot get past the limit.
"""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db import connection
from django.db.models import F, QuerySet
from django.utils.crypto import salted_hmac

from hobit import clock
from hobit.accounts.models import Attempts, User
from hobit.errors import Refused

# The last attempt that is allowed starts the wait afresh. Those after it do not lengthen it.
COUNT_ATTEMPT = """
INSERT INTO accounts_attempts AS past (key, count, ends_at) VALUES (%(key)s, 1, %(ends_at)s)
ON CONFLICT (key) DO UPDATE SET
    count = CASE WHEN past.ends_at <= %(now)s THEN 1 ELSE least(past.count, %(max_attempts)s) + 1 END,
    ends_at = CASE WHEN past.ends_at <= %(now)s OR past.count + 1 = %(max_attempts)s
        THEN excluded.ends_at ELSE past.ends_at END
RETURNING count, ends_at
"""


@dataclass(frozen=True)
class RateLimit:
    """Allows `max_attempts` within `minutes`. In its methods, `who` is a username or an IP address."""

    # The salt of the stored keys, so it must not change.
    name: str
    max_attempts: int
    minutes: int
    # The start and the end of the message that refuses an attempt.
    problem: str = ""
    remedy: str = ""

    @property
    def message(self) -> str:
        """The message for someone who has just used their last attempt."""
        return self._message(self.minutes)

    def try_attempt(self, who: str) -> bool:
        """Count one attempt, and return whether it is within the limit."""
        count, _ = self._count(who)
        return count <= self.max_attempts

    def require(self, who: str) -> int:
        """Count one attempt and return its number, from 1. Refuse it if it is over the limit."""
        count, ends_at = self._count(who)
        if count > self.max_attempts:
            minutes_left = math.ceil((ends_at - clock.now()) / timedelta(minutes=1))
            raise Refused(self._message(minutes_left))
        return count

    def take_back(self, who: str) -> None:
        """Stop counting one attempt, which turned out to be a success."""
        self._row(who).filter(count__gt=0).update(count=F("count") - 1)

    def clear(self, who: str) -> None:
        self._row(who).delete()

    def key(self, who: str) -> str:
        # A keyed hash, because a password is sometimes typed as the username.
        return salted_hmac(self.name, who, algorithm="sha256").hexdigest()

    def _row(self, who: str) -> QuerySet[Attempts]:
        return Attempts.objects.filter(key=self.key(who))

    def _count(self, who: str) -> tuple[int, datetime]:
        """Count one attempt, and return the new count and the end of its window."""
        now = clock.now()
        parameters: dict[str, str | int | datetime] = {
            "key": self.key(who),
            "max_attempts": self.max_attempts,
            "now": now,
            "ends_at": now + timedelta(minutes=self.minutes),
        }
        with connection.cursor() as cursor:
            cursor.execute(COUNT_ATTEMPT, parameters)
            count, ends_at = cursor.fetchone()
        return count, ends_at

    def _message(self, minutes: int) -> str:
        unit = "minute" if minutes == 1 else "minutes"
        return f"{self.problem}. Try again in {minutes} {unit}{self.remedy}."


ASK_TO_UNLOCK = ", or ask the administrator to unlock the account"
PASSWORDS = RateLimit(
    "password",
    max_attempts=5,
    minutes=15,
    problem="Too many wrong passwords",
    remedy=", or reset your password to get in now",
)
CODES = RateLimit("code", max_attempts=5, minutes=15, problem="Too many wrong codes", remedy=ASK_TO_UNLOCK)
CONFIRMATIONS = RateLimit(
    "confirmation", max_attempts=5, minutes=15, problem="Too many wrong passwords", remedy=ASK_TO_UNLOCK
)
RESETS = RateLimit("reset", max_attempts=3, minutes=60)
ADDRESS_CHANGES = RateLimit("new address", max_attempts=3, minutes=60)
# These two are generous, because a whole hospital can share one IP address.
SIGN_INS_FROM_ADDRESS = RateLimit(
    "sign-in from", max_attempts=100, minutes=15, problem="Too many failed sign-ins came from your network"
)
RESETS_FROM_ADDRESS = RateLimit(
    "reset from", max_attempts=20, minutes=60, problem="Too many resets were asked for from your network"
)
# Reaching any of these locks the account.
ACCOUNT_LIMITS = (PASSWORDS, CODES, CONFIRMATIONS)


def locked_out(users: list[User]) -> list[User]:
    """Return those of the users who are locked out now, in one query."""
    counts = dict(Attempts.objects.filter(ends_at__gt=clock.now()).values_list("key", "count"))
    return [user for user in users if _has_reached_a_limit(user, counts)]


def _has_reached_a_limit(user: User, counts: dict[str, int]) -> bool:
    return any(counts.get(limit.key(user.username), 0) >= limit.max_attempts for limit in ACCOUNT_LIMITS)


def clear_all(user: User) -> None:
    """Forget the user's failed attempts, which ends any lockout."""
    for limit in ACCOUNT_LIMITS:
        limit.clear(user.username)
