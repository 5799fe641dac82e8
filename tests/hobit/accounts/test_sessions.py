from datetime import timedelta

import pytest

from crfs.models import Record
from hobit.audit.models import AuditEntry
from tests.helpers import PASSWORD, inputs_of
from tests.hobit.accounts.steps import (
    SIGN_IN,
    give_password,
    is_signed_in,
    stranger,
)

STATE = "/accounts/session/"


@pytest.fixture
def client(time, database):
    return give_password("coordinator").client


def test_thirty_idle_minutes_end_a_session_and_what_was_typed_is_kept(client, subject, time):
    address = f"/subjects/{subject}/forms/baseline/demographics/"
    typed = inputs_of(client.get(address)) | {"education_years": "12", ":do": "draft"}
    time.shift(timedelta(minutes=30))
    asked = client.post(address, typed)
    assert asked.status_code == 401 and not Record.objects.filter(form="demographics").exists()
    assert AuditEntry.objects.get(operation="session_ended").actor == "coordinator"
    offered = client.post(SIGN_IN, inputs_of(asked) | {"username": "coordinator", "password": PASSWORD})
    client.post(address, inputs_of(offered))
    assert Record.objects.get(form="demographics").values == {"education_years": 12}


def test_use_keeps_a_session_going_for_twelve_hours_and_no_longer(client, time):
    for _ in range(24):
        time.shift(timedelta(minutes=29))
        assert client.get(f"{STATE}?active").json()["user"] == "coordinator"
    time.shift(timedelta(minutes=23))
    assert is_signed_in(client)
    time.shift(timedelta(minutes=1))
    assert not is_signed_in(client)


def test_a_page_that_asks_by_itself_keeps_no_session_going(client, time):
    time.shift(timedelta(minutes=20))
    assert client.get("/", headers={"HX-Request": "true"}).status_code == 200
    assert client.get(STATE).json()["seconds"] == pytest.approx(600)
    time.shift(timedelta(minutes=10))
    assert client.get(STATE).json()["user"] == ""
    assert not is_signed_in(client)


def test_an_outdated_tab_can_still_sign_out_and_another_origin_cannot(coordinator):
    client = stranger(enforce_csrf_checks=True)
    client.force_login(coordinator)
    assert is_signed_in(client.post("/accounts/logout/", HTTP_ORIGIN="https://example.invalid").client)
    assert not is_signed_in(client.post("/accounts/logout/", HTTP_ORIGIN="http://localhost").client)
