"""Time-based codes from an authenticator app (RFC 6238), and recovery codes for when it is lost."""

import hashlib
import hmac

import pyotp

from hobit import clock
from hobit.accounts import attempts
from hobit.accounts.actions.failures import record_failed_attempt
from hobit.accounts.factor_secrets import UnreadableSecret, decrypt, encrypt
from hobit.accounts.mail import notify_of_change
from hobit.accounts.models import SecondFactor, User
from hobit.audit.actions import STRANGER, action, record_event
from hobit.errors import Refused
from hobit.trial.actions import random_code

STEP_SECONDS = 30
RECOVERY_CODE_COUNT = 10
WRONG_CODE = "That code is wrong or was used already. Enter the next one that your app shows."


@action
def add_second_factor(*, secret: str, code: str, by: User) -> list[str]:
    """Set up a second factor in place of any earlier one, and return its recovery codes."""
    step = _matching_time_step(secret, _normalize(code), after=0)
    if step is None:
        raise Refused("That code does not match. Check that your device's clock is right, and try again.")
    had_second_factor = remove_second_factor(by)
    if had_second_factor:
        notify_of_change(by, "Your second factor was replaced", "Your second factor was replaced.", by=by)
    by.end_sessions()
    SecondFactor.objects.create(user=by, secret=encrypt(secret, by.pk), last_step=step, added_at=clock.now())
    return renew_recovery_codes(by=by)


@action
def renew_recovery_codes(*, by: User) -> list[str]:
    """Replace the recovery codes and return the new ones. Only hashes are stored, so they are shown once."""
    codes = [_new_recovery_code() for _ in range(RECOVERY_CODE_COUNT)]
    hashes = [_hash(_normalize(code)) for code in codes]
    has_second_factor = SecondFactor.held_by(by).update(recovery_hashes=hashes)
    if not has_second_factor:
        raise Refused("Set up a second factor first.")
    return codes


def check_code(*, user: User, code: str, address: str) -> None:
    """Accept a code from the app or a recovery code, once, or refuse it.

    This is not wrapped in `@action`, whose rollback would erase the count of a failure. Wrong codes have
    their own count, which the right password does not clear.
    """
    attempt_number = attempts.CODES.require(user.username)
    try:
        is_right = _use_up_code(code=_normalize(code), by=user)
        refusal = WRONG_CODE
    except UnreadableSecret as error:
        # It still counts as a failure, or recovery codes could be guessed at without a record.
        is_right = False
        refusal = str(error)
    if is_right:
        attempts.CODES.clear(user.username)
        return
    locks_account = attempt_number == attempts.CODES.max_attempts
    record_failed_attempt(
        event="second_factor_failed", holder=user, address=address, locks_account=locks_account, by=STRANGER
    )
    if locks_account:
        raise Refused(attempts.CODES.message)
    raise Refused(refusal)


def remove_second_factor(user: User) -> bool:
    """Remove the user's second factor, and return whether they had one."""
    return bool(SecondFactor.held_by(user).update(removed_at=clock.now()))


@action
def _use_up_code(*, code: str, by: User) -> bool:
    """Return whether the code is right. If it is, it will not be accepted again."""
    factor = SecondFactor.held_by(by).select_for_update().first()
    if factor is None:
        return False
    # Recovery codes come first, because they work without the encryption key.
    code_hash = _hash(code)
    if code_hash in factor.recovery_hashes:
        factor.recovery_hashes.remove(code_hash)
        record_event(event="recovery_code_used", by=by)
        message = f"A recovery code was used to sign in. You have {len(factor.recovery_hashes)} left."
        notify_of_change(by, "A recovery code was used", message, by=by)
    else:
        secret = decrypt(factor.secret, by.pk)
        step = _matching_time_step(secret, code, after=factor.last_step)
        if step is None:
            return False
        factor.last_step = step
    factor.save(update_fields=["last_step", "recovery_hashes"])
    return True


def _matching_time_step(secret: str, code: str, *, after: int) -> int | None:
    """Return the time step, later than `after`, at which the app shows this code. None if there is none."""
    generator = pyotp.HOTP(secret)
    current_step = int(clock.now().timestamp()) // STEP_SECONDS
    # One step either way allows for a slow typist and a drifting clock.
    for step in (current_step - 1, current_step, current_step + 1):
        if step > after and hmac.compare_digest(generator.at(step), code):
            return step
    return None


def _new_recovery_code() -> str:
    groups = [random_code(4) for _ in range(3)]
    return "-".join(groups)


def _normalize(code: str) -> str:
    """Return the code in capitals, without the spaces and dashes that people type in it."""
    return "".join(character for character in code.upper() if character.isascii() and character.isalnum())


def _hash(code: str) -> str:
    return hashlib.sha256(code.encode()).hexdigest()
