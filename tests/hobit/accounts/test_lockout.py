from dataclasses import replace
from datetime import timedelta
from uuid import uuid4

import pytest

from crfs.actions.attestations import sign
from hobit.accounts import attempts
from hobit.accounts.actions.passwords import authenticate
from hobit.accounts.models import Attempts
from hobit.accounts.tasks import forget_what_has_expired
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from tests.helpers import PASSWORD, at_once
from tests.hobit.accounts.steps import (
    CHOSEN,
    FORGOTTEN,
    code_for,
    give_code,
    give_password,
    is_signed_in,
    link_sent_to,
    mail_to,
    stranger,
    with_second_factor,
)

pytestmark = pytest.mark.usefixtures("time", "database")


def guess(username, times):
    return [give_password(username, "wrong") for _ in range(times)]


def test_five_wrong_passwords_lock_an_account_for_fifteen_minutes(time):
    guess("monitor", 4)
    time.shift(timedelta(minutes=10))
    assert "Try again in 15 minutes" in guess("monitor", 1)[0].text
    time.shift(timedelta(minutes=14))
    assert "Try again in 1 minute," in give_password("monitor").text
    assert is_signed_in(give_password("coordinator").client)
    time.shift(timedelta(minutes=1))
    assert is_signed_in(give_password("monitor").client)


def test_the_right_password_starts_the_count_again():
    for _ in range(2):
        guess("monitor", 4)
        assert is_signed_in(give_password("monitor").client)


def test_a_name_that_is_nobodys_gets_the_same_answers():
    known, unknown = (
        [str(page.context["refusal"]) for page in guess(name, 6)] for name in ("monitor", "nobody")
    )
    assert known == unknown


def test_a_lockout_is_audited_and_mailed_once_to_its_holder_and_the_administrators(user):
    guess("monitor", 8)
    assert AuditEntry.objects.get(operation="account_locked").new == {
        "username": "monitor",
        "address": "127.0.0.1",
    }
    assert [len(mail_to(user(name).email)) for name in ("monitor", "administrator")] == [1, 1]


def test_a_burst_gets_no_more_guesses(committing):
    at_once([lambda: authenticate(username="monitor", password="wrong", address="")] * 9)
    assert AuditEntry.objects.filter(operation="sign_in_failed").count() == 5


def test_giving_the_password_again_buys_no_more_guesses_at_the_code(coordinator):
    with_second_factor(coordinator)
    for _ in range(5):
        give_code(give_password("coordinator"), "wrong")
    page = give_code(give_password("coordinator"), code_for())
    assert "Too many wrong codes" in page.text and not is_signed_in(page.client)


def test_a_locked_out_user_gets_in_through_the_administrator_or_a_reset(browse, user):
    guess("monitor", 5)
    administrator = browse("administrator")
    assert "Locked out" in administrator.get("/").text
    administrator.post(f"/people/{user('monitor').pk}/unlock/")
    assert is_signed_in(give_password("monitor").client)
    guess("monitor", 5)
    stranger().post(FORGOTTEN, {"typed": "monitor"})
    assert is_signed_in(stranger().post(link_sent_to(user("monitor").email), CHOSEN).client)


def test_a_password_cannot_be_guessed_through_signing(subject, user):
    def try_signing(password):
        records = list(subject.records.all())
        sign(
            records=records,
            as_casebook=False,
            signing=uuid4(),
            username="investigator",
            password=password,
            by=user("investigator"),
        )

    for _ in range(5):
        with pytest.raises(Refused, match="Nothing was signed"):
            try_signing("wrong")
    with pytest.raises(Refused, match="Too many wrong passwords"):
        try_signing(PASSWORD)


def test_failures_from_one_address_are_limited_and_successes_are_not(monkeypatch):
    monkeypatch.setattr(
        attempts, "SIGN_INS_FROM_ADDRESS", replace(attempts.SIGN_INS_FROM_ADDRESS, max_attempts=3)
    )
    assert all(is_signed_in(give_password("monitor").client) for _ in range(4))
    for name in ("one", "two", "three"):
        guess(name, 1)
    assert "from your network" in give_password("monitor").text
    assert is_signed_in(give_password("monitor", client=stranger(REMOTE_ADDR="127.0.0.2")).client)


def test_old_counts_are_swept_away_and_running_ones_are_not(time):
    guess("one", 1)
    time.shift(timedelta(minutes=16))
    guess("two", 1)
    forget_what_has_expired()
    kept = set(Attempts.objects.values_list("key", flat=True))
    assert attempts.PASSWORDS.key("two") in kept and attempts.PASSWORDS.key("one") not in kept
