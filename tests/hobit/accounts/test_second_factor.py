import re
from datetime import UTC, datetime, timedelta

import pytest

from crfs.models import Record
from hobit import clock
from hobit.accounts.actions.second_factor import add_second_factor, check_code
from hobit.accounts.models import SecondFactor
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from tests.helpers import PASSWORD, at_once, inputs_of
from tests.hobit.accounts.steps import (
    CODE,
    SECRET,
    SIGN_IN,
    code_for,
    give_code,
    give_password,
    is_signed_in,
    key_on,
    mail_to,
    stranger,
    with_second_factor,
)

pytestmark = pytest.mark.usefixtures("time")


def test_in_a_real_trial_a_password_opens_nothing_until_a_second_factor_is_set_up(real_trial):
    page = give_password("monitor")
    assert not is_signed_in(page.client)
    mistyped = give_code(page, "12345")
    assert "does not match" in mistyped.text and key_on(mistyped) == key_on(page)
    assert not is_signed_in(page.client)
    shown = give_code(page, code_for(key_on(page)))
    assert len(set(re.findall(r'class="id">(\w{4}-\w{4}-\w{4})<', shown.text))) == 10
    assert is_signed_in(page.client)


@pytest.mark.parametrize(("choice", "opens"), [("", True), ("optional", True), ("required", False)])
def test_a_synthetic_trial_asks_for_a_second_factor_only_if_told_to(choice, opens, database, settings):
    settings.HOBIT_SECOND_FACTOR = choice
    assert is_signed_in(give_password("monitor").client) is opens


def test_requiring_a_second_factor_ends_the_sessions_that_had_none(database, settings):
    client = give_password("monitor").client
    settings.HOBIT_SECOND_FACTOR = "required"
    assert not is_signed_in(client)


def test_the_codes_are_those_of_rfc_6238(coordinator):
    with clock.pretend(datetime.fromtimestamp(59, UTC)):
        add_second_factor(secret=SECRET, code="287082", by=coordinator)
    with clock.pretend(datetime.fromtimestamp(1111111109, UTC)):
        check_code(user=coordinator, code="081 804", address="")
        with pytest.raises(Refused):
            check_code(user=coordinator, code="081804", address="")


@pytest.mark.parametrize(("steps", "opens"), [(-2, False), (-1, True), (0, True), (1, True), (2, False)])
def test_a_code_is_good_for_half_a_minute_either_way(steps, opens, coordinator, time):
    with_second_factor(coordinator)
    time.shift(timedelta(minutes=5))
    page = give_password("coordinator")
    assert not is_signed_in(page.client) and SECRET[:4] not in page.text
    assert is_signed_in(give_code(page, code_for(steps=steps)).client) is opens


def test_a_code_without_the_password_or_long_after_it_opens_nothing(coordinator, time):
    with_second_factor(coordinator)
    assert not is_signed_in(give_code(stranger().get(SIGN_IN), code_for()).client)
    page = give_password("coordinator")
    time.shift(timedelta(minutes=15))
    assert "Sign in again" in give_code(page, code_for()).text
    assert not is_signed_in(page.client)


def test_of_simultaneous_uses_of_a_code_one_succeeds(committing, coordinator):
    with_second_factor(coordinator)
    results = at_once([lambda: check_code(user=coordinator, code=code_for(), address="")] * 4)
    assert results.count(None) == 1


def test_a_recovery_code_works_once_however_it_is_typed_and_its_holder_is_told(coordinator):
    code = with_second_factor(coordinator)[0]
    assert is_signed_in(
        give_code(give_password("coordinator"), f" {code.lower().replace('-', ' ')}\u00a0").client
    )
    assert not is_signed_in(give_code(give_password("coordinator"), code).client)
    assert "You have 9 left" in mail_to(coordinator.email)[0].body


def test_new_recovery_codes_need_the_password_and_void_the_old(coordinator, browse):
    old = with_second_factor(coordinator)[0]
    address = "/accounts/me/recovery-codes/"
    client = browse("coordinator")
    assert "not your password" in client.post(address, {"present_password": "wrong"}).text
    new = re.search(r'class="id">([^<]+)', client.post(address, {"present_password": PASSWORD}).text)[1]
    assert not is_signed_in(give_code(give_password("coordinator"), old).client)
    assert is_signed_in(give_code(give_password("coordinator"), new).client)


def test_the_old_phone_works_until_the_new_one_has_shown_a_code(coordinator, browse):
    with_second_factor(coordinator)
    page = browse("coordinator").post("/accounts/me/second-factor/", {"present_password": PASSWORD})
    elsewhere = give_code(give_password("coordinator"), code_for()).client
    assert is_signed_in(elsewhere)
    give_code(page, code_for(key_on(page)))
    assert is_signed_in(page.client) and not is_signed_in(elsewhere)
    assert not is_signed_in(give_code(give_password("coordinator"), code_for(steps=1)).client)


def test_a_set_up_left_open_cannot_replace_a_factor_that_was_added_meanwhile(real_trial):
    first = give_password("monitor")
    second = give_password("monitor")
    give_code(first, code_for(key_on(first)))
    assert not is_signed_in(give_code(second, code_for(key_on(second))).client)


def test_after_an_administrator_removes_a_factor_the_password_is_still_needed(real_trial, coordinator, user):
    with_second_factor(coordinator)
    with_second_factor(user("administrator"))
    theirs = give_code(give_password("coordinator"), code_for()).client
    administrator = give_code(give_password("administrator"), code_for()).client
    administrator.post(f"/people/{coordinator.pk}/second-factor/", {"reason": "Phone lost"})
    assert not is_signed_in(theirs)
    assert "do not match" in give_password("coordinator", "wrong").text
    assert key_on(give_password("coordinator")) != SECRET
    assert "administrator removed your second factor" in mail_to(coordinator.email)[0].body


def test_the_key_and_the_recovery_codes_stay_out_of_the_trail(coordinator):
    give_code(give_password("coordinator"), with_second_factor(coordinator)[0])
    entries = AuditEntry.objects.filter(table_name="accounts_secondfactor")
    recorded = [side for entry in entries for side in (entry.old or {}, entry.new)]
    assert {side[name] for side in recorded for name in ("secret", "recovery_hashes") if name in side} == {
        "(not recorded)"
    }


def test_what_was_typed_is_carried_through_the_password_and_the_code(subject, coordinator):
    with_second_factor(coordinator)
    address = f"/subjects/{subject}/forms/baseline/demographics/"
    client = stranger()
    page = client.post(address, {"education_years": "12", ":do": "draft"})
    page = client.post(SIGN_IN, inputs_of(page) | {"username": "coordinator", "password": PASSWORD})
    page = client.post(CODE, inputs_of(page) | {"one_time_password": "wrong"})
    page = client.post(CODE, inputs_of(page) | {"one_time_password": code_for()})
    client.post(address, inputs_of(page))
    assert Record.objects.get(form="demographics").values == {"education_years": 12}


def test_a_set_up_that_was_left_cannot_be_picked_up_by_the_next_person_at_the_screen(browse):
    page = browse("coordinator").post("/accounts/me/second-factor/", {"present_password": PASSWORD})
    for other in (
        page.client.get(CODE),
        page.client.post(CODE, {"one_time_password": code_for(key_on(page))}),
    ):
        assert other["Location"] == "/accounts/me/"
    assert not SecondFactor.objects.exists()


def test_refreshing_the_recovery_codes_says_how_to_get_new_ones(real_trial):
    client = stranger(enforce_csrf_checks=True)
    origin = {"HTTP_ORIGIN": "http://localhost"}
    page = client.post(
        SIGN_IN, inputs_of(client.get(SIGN_IN)) | {"username": "monitor", "password": PASSWORD}
    )
    sent = inputs_of(page) | {"one_time_password": code_for(key_on(page))}
    assert "Your recovery codes" in client.post(CODE, sent, **origin).text
    assert "make new ones" in client.post(CODE, sent, follow=True, **origin).text
