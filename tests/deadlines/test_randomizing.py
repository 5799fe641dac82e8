"""Randomize while the database is frozen, killed or locked. The limits are shortened, and the faults are real."""

import time
from contextlib import contextmanager
from datetime import timedelta
from unittest.mock import patch

import psutil
import pytest
import time_machine
from django.db import OperationalError, connection
from django.urls import reverse

from hobit import clock
from hobit.database.deadline import until
from hobit.web.request_kinds import RequestKind, kind_of
from randomization.actions import assignment as actions
from randomization.models import Assignment
from tests.deadlines.conftest import freeze, frozen, idle_connection_holding, processes_named, thaw
from tests.exchange.conftest import Api, token  # noqa: F401
from tests.helpers import eventually, inputs_of, screen

CONFIRMED = {"revision": 1, "confirmed": "on"}
UNKNOWN = "It is not known whether the patient was randomized."


@pytest.fixture
def patient(impatient, coordinator):
    return screen(coordinator)


@pytest.fixture
def client(impatient, browse):
    client = browse("coordinator")
    client.raise_request_exception = False
    return client


def randomize(client, patient, fields=CONFIRMED):
    return client.post(reverse("randomize", args=[patient.study_id]), fields)


@contextmanager
def at_commit(instead):
    """The next COMMIT is replaced by `instead`, which is given the real one."""
    commit = connection._commit
    with patch.object(connection, "_commit", lambda: instead(commit)):
        yield


def test_the_addresses_of_randomizing_and_health_have_their_own_lanes():
    assert kind_of(reverse("randomize", args=["01-001"])) is RequestKind.RANDOMIZING
    assert kind_of(reverse("assignment", args=["01-001"])) is RequestKind.RANDOMIZING
    assert kind_of("/health/") is RequestKind.NO_DATABASE
    assert kind_of("/health/details/") is RequestKind.ORDINARY


@pytest.mark.long
@pytest.mark.parametrize("is_connected", [True, False])
def test_a_frozen_database_gives_the_advice_in_time_and_no_late_draw(client, patient, is_connected, settings):
    client.get("/health/live/")
    settings.HOBIT_RANDOMIZE_SECONDS = 1
    if not is_connected:
        connection.close()
    with frozen(processes_named("postgres")):
        started = time.monotonic()
        first = randomize(client, patient)
        assert time.monotonic() - started < 2.5
        connection.close()
        second = randomize(client, patient, inputs_of(first) | {":tried_again": "1"})
    assert (first.status_code, first["Retry-After"]) == (503, "5")
    assert UNKNOWN in first.text and ">Try again</button>" in first.text
    assert "data-last-advice hidden" in first.text
    assert "data-last-advice>" in second.text and "<button" not in second.text
    assert not Assignment.objects.exists()


@pytest.mark.long
@pytest.mark.parametrize("hours_ahead", [-1, 1])
def test_a_commit_that_waited_in_a_frozen_database_is_refused_whatever_the_clocks(
    client, patient, hours_ahead, settings
):
    client.get("/health/live/")
    settings.HOBIT_RANDOMIZE_SECONDS = 3
    backend = psutil.Process(connection.connection.get_backend_pid())

    def freeze_first(commit):
        freeze([backend])
        commit()

    # The database's clock is the real one. Eligibility is judged by the trial's.
    with clock.pretend(clock.now()), time_machine.travel(clock.now() + timedelta(hours=hours_ahead)):
        client.force_login(patient.records.get().saved_by)
        try:
            with at_commit(freeze_first):
                page = randomize(client, patient)
            assert backend.status() == psutil.STATUS_STOPPED
        finally:
            thaw([backend])
        eventually(lambda: not backend.is_running(), 20)
        assert page.status_code == 503 and UNKNOWN in page.text
        assert not Assignment.objects.exists()
        assert randomize(client, patient, inputs_of(page)).status_code == 302


def test_a_draw_whose_answer_was_lost_is_learned_on_trying_again(client, patient):
    def lose_the_answer(commit):
        commit()
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_terminate_backend(pg_backend_pid())")

    with at_commit(lose_the_answer):
        page = randomize(client, patient)
    connection.close()
    drawn = Assignment.objects.get()
    assert page.status_code == 503 and UNKNOWN in page.text
    assert randomize(client, patient, inputs_of(page)).url == reverse("assignment", args=[patient.study_id])
    assert Assignment.objects.get().draw == drawn.draw


def test_a_held_allocation_lock_is_a_clear_refusal_in_the_page_and_the_api(client, patient, token):  # noqa: F811
    api = Api(token("coordinator"))
    api.client.raise_request_exception = False
    address = f"subjects/{patient.study_id}/randomization/"
    with idle_connection_holding():
        page = randomize(client, patient)
        answer = api.send(address, {"revision": 1})
    assert page.status_code == 503 and "This request drew no arm." in page.text
    assert (answer.status_code, answer["Retry-After"]) == (503, "5")
    assert "drew no arm" in answer.json()["detail"] and "lowest-numbered" in answer.json()["detail"]
    assert not Assignment.objects.exists()
    assert api.send(address, {"revision": 1}).status_code == 201


def test_a_lock_that_is_met_after_the_draw_is_not_called_a_refusal(client, patient):
    session = client.session
    session["seen"] = time.time() - 600
    session.save()
    with idle_connection_holding("SELECT FROM django_session FOR UPDATE"):
        page = randomize(client, patient)
    assert Assignment.objects.exists()
    assert UNKNOWN in page.text


def test_a_request_that_the_network_held_past_the_pages_patience_draws_nothing(client, patient):
    page = randomize(client, patient, CONFIRMED | {":sent_at": int(time.time()) - 21})
    assert page.status_code == 503
    connection.close()
    assert not Assignment.objects.exists()
    assert ":sent_at" not in inputs_of(page)
    assert randomize(client, patient, CONFIRMED | {":sent_at": "9" * 400}).status_code == 302


def test_no_arm_is_picked_once_the_deadline_has_passed(patient, coordinator):
    with (
        until(time.monotonic() + 0.5),
        patch.object(actions, "_require_eligible", lambda *_: time.sleep(0.5)),
        patch.object(actions, "pick") as pick,
        pytest.raises(OperationalError),
    ):
        actions.randomize(subject=patient, revision=1, by=coordinator)
    pick.assert_not_called()


def test_the_assignment_page_has_the_same_limit_and_advice(client, patient, settings):
    address = randomize(client, patient).url
    settings.HOBIT_RANDOMIZE_SECONDS = 0.5
    with frozen(processes_named("postgres")):
        page = client.get(address)
    connection.close()
    assert page.status_code == 503
    assert "keep to it and open no envelope" in page.text and ">Try again</button>" in page.text
    settings.HOBIT_RANDOMIZE_SECONDS = 15
    assert client.get(address, {":tried_again": "1"}).status_code == 200


def test_a_fault_in_our_own_code_gives_the_advice_too(client, patient):
    with patch.object(actions, "pick", side_effect=ZeroDivisionError):
        page = randomize(client, patient)
    assert page.status_code == 500 and UNKNOWN in page.text
