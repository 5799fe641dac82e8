import io
import time

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import Error, connection
from django.http.multipartparser import MultiPartParser
from django.test import Client

from hobit.database import limits
from hobit.database.failures import is_unavailable
from operations.health import probe
from tests.deadlines.conftest import frozen, idle_connection_holding, processes_named
from tests.helpers import PASSWORD, inputs_of

SHOW = """
    SELECT current_setting('statement_timeout'), current_setting('lock_timeout'),
        current_setting('idle_in_transaction_session_timeout')
"""


@pytest.mark.parametrize(
    ("use_limits", "expected"),
    [
        (lambda: None, ("6h", "1h", "1h")),
        (limits.use_worker_limits, ("30min", "5min", "1h")),
        (limits.use_web_limits, ("15s", "4s", "1min")),
    ],
)
def test_each_kind_of_process_has_its_limits(use_limits, expected, own_limits):
    limits.in_force = limits.COMMAND
    use_limits()
    connection.close()
    with connection.cursor() as cursor:
        cursor.execute(SHOW)
        assert cursor.fetchone() == expected


def test_an_idle_transaction_is_ended_and_counts_as_the_database_being_away(own_limits):
    limits.in_force = limits.Limits(statement=5, lock=5, idle_transaction=0.1)
    connection.close()
    with connection.cursor() as cursor:
        cursor.execute("BEGIN")
        time.sleep(0.3)
        with pytest.raises(Error) as failure:
            cursor.execute("SELECT 1")
    assert is_unavailable(failure.value)


@pytest.mark.long
def test_a_form_sent_to_a_frozen_database_keeps_what_was_typed(impatient, subject, user):
    client = Client(HTTP_HOST="localhost", enforce_csrf_checks=True, raise_request_exception=False)
    client.force_login(user("coordinator"))
    address = f"/subjects/{subject.study_id}/forms/baseline/demographics/"
    typed = inputs_of(client.get(address)) | {"education_years": "12", ":do": "draft", "x": '"><b>'}
    with frozen(processes_named("postgres")):
        page = client.post(address, typed)
    connection.close()
    assert page.status_code == 503 and "Send it again" in page.text and "<b>" not in page.text
    assert client.post(address, inputs_of(page)).status_code == 302
    assert subject.records.get(form="demographics").values["education_years"] == 12


def test_a_password_is_never_written_into_the_page(impatient):
    client = Client(HTTP_HOST="localhost", raise_request_exception=False)
    with idle_connection_holding("LOCK TABLE accounts_user"):
        page = client.post("/accounts/login/", {"username": "coordinator", "password": PASSWORD})
    assert page.status_code == 503 and "Go back" in page.text and PASSWORD not in page.text


def test_health_names_the_connection_that_holds_the_allocation_lock(committing, browse, monkeypatch):
    monkeypatch.setattr(probe, "FRESH_SECONDS", 0)
    client = browse("administrator")
    assert client.get("/health/").json()["checks"]["allocation"] == "ok"
    with idle_connection_holding() as holder:
        assert f"pg_terminate_backend({holder})" in client.get("/health/details/").text
    assert client.get("/health/").json()["checks"]["allocation"] == "ok"


def test_a_file_that_is_too_large_is_refused_before_it_is_parsed(browse, monkeypatch):
    monkeypatch.delattr(MultiPartParser, "parse")
    page = browse("coordinator").post(
        "/data/import/", {"file": SimpleUploadedFile("a.csv", bytes(13_000_000))}
    )
    assert page.status_code == 413 and "at most 10 MB" in page.text


def test_a_file_of_the_documented_size_reaches_its_page(browse):
    page = browse("coordinator").post(
        "/data/import/", {"file": SimpleUploadedFile("a.csv", bytes(10_000_000))}
    )
    assert page.status_code == 200


@pytest.mark.parametrize("content_type", ["application/x-www-form-urlencoded", "multipart"])
def test_too_much_text_is_refused_with_the_limit(browse, content_type):
    client = browse("coordinator")
    if content_type == "multipart":
        page = client.post("/data/import/", {"text": "a" * 2_700_000})
    else:
        page = client.post("/data/import/", "text=" + "a" * 2_700_000, content_type)
    assert page.status_code == 413 and "at most 2.6 MB" in page.text


def test_a_chunked_body_is_read_only_as_far_as_the_limit():
    body = io.BytesIO(bytes(5_000_000))
    chunked = {"HTTP_TRANSFER_ENCODING": "chunked", "wsgi.input": body}
    answer = Client(HTTP_HOST="localhost").generic("POST", "/api/v1/subjects/", **chunked)
    assert answer.status_code == 400 and "at most 2 MB" in answer.json()["detail"]
    assert body.tell() == 2_000_001
