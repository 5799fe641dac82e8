"""Time-based codes from an authenticator app (RFC 6238), and recovery codes for when it is lost."""

import hashlib
import hmac

import pyotp

from hobit import clock
from hobit.accounts import attempts
from hobit.accounts.actions.failures import note_failure
from hobit.accounts.factor_secrets import UnreadableSecret, decrypt, encrypt
from hobit.accounts.mail import tell
from hobit.accounts.models import SecondFactor, User
from hobit.audit.actions import STRANGER, action, record_event
from hobit.errors import Refused
from hobit.trial.actions import random_code

STEP_SECONDS = 30
RECOVERY_CODES = 10
WRONG_CODE = "That code is wrong or was used already. Enter the next one that your app shows."


@action
def add_second_factor(*, secret: str, code: str, by: User) -> list[str]:
    """Replaces any earlier one, and gives the recovery codes: the only time that they can be read."""
    if (step := _step_of(secret, _plain(code), after=0)) is None:
        raise Refused("That code does not match. Check that your device's clock is right, and try again.")
    if remove_second_factor(by):
        tell(
            [by],
            "Your second factor was replaced",
            "changed",
            {"what": "Your second factor was replaced."},
            by=by,
        )
    by.end_sessions()
    SecondFactor.objects.create(user=by, secret=encrypt(secret, by.pk), last_step=step, added_at=clock.now())
    return renew_recovery_codes(by=by)


@action
def renew_recovery_codes(*, by: User) -> list[str]:
    codes = ["-".join(random_code(4) for _ in range(3)) for _ in range(RECOVERY_CODES)]
    if not SecondFactor.held_by(by).update(recovery_hashes=[_hashed(_plain(code)) for code in codes]):
        raise Refused("Set up a second factor first.")
    return codes


def check_code(*, user: User, code: str, address: str) -> None:
    """No action, so that a failure stays counted. The right password does not clear this count."""
    count = attempts.CODES.require(user.username)
    try:
        is_right = _spend_code(code=_plain(code), by=user)
        refusal = WRONG_CODE
    except UnreadableSecret as error:
        # It still counts as a failure, or recovery codes could be guessed at without a record.
        is_right = False
        refusal = str(error)
    if not is_right:
        is_last = count == attempts.CODES.most
        note_failure(event="second_factor_failed", holder=user, address=address, is_last=is_last, by=STRANGER)
        raise Refused(attempts.CODES.message if is_last else refusal)
    attempts.CODES.clear(user.username)


def remove_second_factor(user: User) -> bool:
    return bool(SecondFactor.held_by(user).update(removed_at=clock.now()))


@action
def _spend_code(*, code: str, by: User) -> bool:
    factor = SecondFactor.held_by(by).select_for_update().first()
    if factor is None:
        return False
    # Recovery codes come first, because they work without the key.
    if _hashed(code) in factor.recovery_hashes:
        factor.recovery_hashes.remove(_hashed(code))
        record_event(event="recovery_code_used", by=by)
        what = f"A recovery code was used to sign in. You have {len(factor.recovery_hashes)} left."
        tell([by], "A recovery code was used", "changed", {"what": what}, by=by)
    elif step := _step_of(decrypt(factor.secret, by.pk), code, after=factor.last_step):
        factor.last_step = step
    else:
        return False
    factor.save(update_fields=["last_step", "recovery_hashes"])
    return True


def _step_of(secret: str, code: str, *, after: int) -> int | None:
    """One step either way allows for a slow typist and a drifting clock."""
    now, codes = int(clock.now().timestamp()) // STEP_SECONDS, pyotp.HOTP(secret)
    steps = range(max(now - 1, after + 1), now + 2)
    return next((step for step in steps if hmac.compare_digest(codes.at(step), code)), None)


def _plain(code: str) -> str:
    return "".join(each for each in code.upper() if each.isascii() and each.isalnum())


def _hashed(code: str) -> str:
    return hashlib.sha256(code.encode()).hexdigest()
