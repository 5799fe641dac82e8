"""Limits on guessing. An attempt is counted before it is checked, so that a burst gains nothing."""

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
COUNT = """
INSERT INTO accounts_attempts AS past (key, count, ends_at) VALUES (%(key)s, 1, %(ends_at)s)
ON CONFLICT (key) DO UPDATE SET
    count = CASE WHEN past.ends_at <= %(now)s THEN 1 ELSE least(past.count, %(most)s) + 1 END,
    ends_at = CASE WHEN past.ends_at <= %(now)s OR past.count + 1 = %(most)s
        THEN excluded.ends_at ELSE past.ends_at END
RETURNING count, ends_at
"""


@dataclass(frozen=True)
class Limit:
    name: str
    most: int
    minutes: int
    problem: str = ""
    remedy: str = ""

    @property
    def message(self) -> str:
        return self._message(self.minutes)

    def count(self, who: str) -> int:
        return self._count(who)[0]

    def require(self, who: str) -> int:
        """Count one attempt and say which it is, or refuse it."""
        count, ends_at = self._count(who)
        if count > self.most:
            raise Refused(self._message(math.ceil((ends_at - clock.now()) / timedelta(minutes=1))))
        return count

    def take_back(self, who: str) -> None:
        self._row(who).filter(count__gt=0).update(count=F("count") - 1)

    def clear(self, who: str) -> None:
        self._row(who).delete()

    def key(self, who: str) -> str:
        # Keyed, because a password is sometimes typed as the username.
        return salted_hmac(self.name, who, algorithm="sha256").hexdigest()

    def _row(self, who: str) -> QuerySet[Attempts]:
        return Attempts.objects.filter(key=self.key(who))

    def _count(self, who: str) -> tuple[int, datetime]:
        now = clock.now()
        ends_at = now + timedelta(minutes=self.minutes)
        with connection.cursor() as cursor:
            cursor.execute(COUNT, {"key": self.key(who), "most": self.most, "now": now, "ends_at": ends_at})
            count, ends_at = cursor.fetchone()
        return count, ends_at

    def _message(self, minutes: int) -> str:
        return f"{self.problem}. Try again in {minutes} minute{'s' * (minutes != 1)}{self.remedy}."


UNLOCK = ", or ask the administrator to unlock the account"
PASSWORDS = Limit("password", 5, 15, "Too many wrong passwords", ", or reset your password to get in now")
CODES = Limit("code", 5, 15, "Too many wrong codes", UNLOCK)
CONFIRMATIONS = Limit("confirmation", 5, 15, "Too many wrong passwords", UNLOCK)
RESETS = Limit("reset", 3, 60)
ADDRESS_CHANGES = Limit("new address", 3, 60)
# A whole hospital can share one address.
SIGN_INS_FROM_ADDRESS = Limit("sign-in from", 100, 15, "Too many failed sign-ins came from your network")
RESETS_FROM_ADDRESS = Limit("reset from", 20, 60, "Too many resets were asked for from your network")
OF_AN_ACCOUNT = (PASSWORDS, CODES, CONFIRMATIONS)


def locked_out(users: list[User]) -> list[User]:
    counts = dict(Attempts.objects.filter(ends_at__gt=clock.now()).values_list("key", "count"))
    return [
        user
        for user in users
        if any(counts.get(limit.key(user.username), 0) >= limit.most for limit in OF_AN_ACCOUNT)
    ]


def clear_all(user: User) -> None:
    for limit in OF_AN_ACCOUNT:
        limit.clear(user.username)
