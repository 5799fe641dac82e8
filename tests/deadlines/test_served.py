"""The same faults under the real web server, with the real limits and a crowd."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest
from django.conf import settings
from django.db import connection
from playwright.sync_api import expect

from hobit.embedded import services
from randomization.models import Assignment
from tests.deadlines.conftest import frozen, idle_connection_holding, processes_named
from tests.exchange.conftest import token  # noqa: F401
from tests.helpers import eventually, screen

pytestmark = pytest.mark.long


@pytest.fixture
def randomize(web, token):  # noqa: F811
    secret = token("coordinator")

    def send(patient):
        headers = {"Authorization": f"Bearer {secret}", "Idempotency-Key": patient.study_id}
        address = f"/api/v1/subjects/{patient.study_id}/randomization/"
        return web.request("POST", address, json={"revision": 1}, headers=headers)

    return send


def seconds(response):
    return response.elapsed.total_seconds()


def health_once(web, check, state):
    """An answer is remembered for two seconds. Each must come in time."""

    def ask():
        answer = web.request("GET", "/health/")
        assert seconds(answer) < 2
        return answer.json()["checks"][check] == state and [answer]

    return eventually(ask, 10)[0]


def test_with_everything_stuck_on_a_frozen_database_all_are_answered_and_none_draws(
    web, randomize, coordinator
):
    patients = [screen(coordinator) for _ in range(12)]
    cookies = {"sessionid": web.session_of("coordinator")}
    assert randomize(patients.pop()).status_code == 201
    with ThreadPoolExecutor(60) as crowd, frozen(processes_named("postgres")):
        pages = [crowd.submit(web.request, "GET", "/screening/", cookies=cookies) for _ in range(40)]
        time.sleep(0.5)
        draws = [crowd.submit(randomize, patient) for patient in patients]
        assert health_once(web, "database", "failing").status_code == 503
        assert seconds(web.request("GET", "/static/hobit/hobit.css")) < 2
        draws = [draw.result() for draw in draws]
        pages = [page.result() for page in pages]
    assert {answer.status_code for answer in draws + pages} == {503}
    assert max(map(seconds, draws)) < 17
    assert max(map(seconds, pages)) < 35
    health_once(web, "database", "ok")
    assert web.request("GET", "/screening/", cookies=cookies).status_code == 200
    assert Assignment.objects.count() == 1


def test_a_held_lock_and_a_frozen_redis_are_reported_in_time(web, randomize, coordinator):
    patients = [screen(coordinator) for _ in range(4)]
    with ThreadPoolExecutor(4) as crowd, idle_connection_holding():
        draws = [crowd.submit(randomize, patient) for patient in patients]
        assert health_once(web, "allocation", "failing").json()["checks"]["database"] == "ok"
        draws = [draw.result() for draw in draws]
    assert all("drew no arm" in draw.json()["detail"] and seconds(draw) < 10 for draw in draws)
    with frozen(processes_named("redis-server")):
        health_once(web, "broker", "failing")
        assert randomize(patients[0]).status_code == 201


def test_nine_requests_cut_short_by_a_kill_learn_the_truth_on_retry(web, randomize, coordinator):
    patients = [screen(coordinator) for _ in range(9)]
    # A database that was copied from a template recovers its sequences rightly only after a checkpoint.
    with connection.cursor() as cursor:
        cursor.execute("CHECKPOINT")
    with ThreadPoolExecutor(9) as crowd:
        draws = [crowd.submit(randomize, patient) for patient in patients]
        victims = processes_named("postgres")
        eventually(lambda: any(draw.done() for draw in draws))
        for victim in {*victims, *processes_named("postgres")}:
            if victim.is_running():
                victim.kill()
    connection.close()
    services.start_missing(settings.HOBIT_HOME)
    first = [draw.result() for draw in draws]
    assert {answer.status_code for answer in first} == {201, 503}
    for patient, earlier in zip(patients, first, strict=True):
        arm = randomize(patient).json()["arm"]
        assert arm == Assignment.objects.get(subject=patient).arm
        assert earlier.json().get("arm", arm) == arm


def test_the_page_gives_the_advice_when_the_web_server_is_frozen_and_nothing_is_drawn_later(
    chromium, web, randomize, coordinator
):
    patient = screen(coordinator)
    session = web.session_of("coordinator")
    with chromium.new_context() as browser, ThreadPoolExecutor(1) as script:
        page = browser.new_page()
        page.context.add_cookies([{"name": "sessionid", "value": session, "url": web.address}])
        # The page's wait is cut to a tenth, so that both tries fit in one freeze.
        page.add_init_script(
            "{const wait = setTimeout; setTimeout = (then, ms, ...rest) => wait(then, ms / 10, ...rest)}"
        )
        page.goto(f"{web.address}/screening/patients/{patient.study_id}/")
        page.get_by_label("I have checked").check()
        with frozen(web.processes()):
            late = script.submit(randomize, patient)
            frozen_at = time.monotonic()
            page.get_by_role("button", name="Randomize", exact=True).click(no_wait_after=True)
            page.get_by_role("button", name="Try again").click(no_wait_after=True)
            expect(page.get_by_text("Use an envelope now")).to_be_visible(timeout=10_000)
            assert page.locator("main form button:visible").count() == 0
            time.sleep(max(0, frozen_at + 22 - time.monotonic()))
    # It was waiting in the kernel all that time, and its age counts from then.
    assert late.result().status_code == 503
    assert not Assignment.objects.exists()


def test_large_and_chunked_bodies(web, token):  # noqa: F811
    page = web.request("POST", "/data/import/", files={"file": bytes(40_000_000)})
    assert page.status_code == 413 and "at most 10 MB" in page.text
    headers = {
        "Authorization": f"Bearer {token('coordinator')}",
        "Idempotency-Key": uuid4().hex,
        "Content-Type": "application/json",
    }
    large = web.request("POST", "/api/v1/subjects/", data=iter([bytes(100_000)] * 100), headers=headers)
    assert large.status_code == 400
    chunks = iter([json.dumps({"sight": 1}).encode()])
    small = web.request("POST", "/api/v1/subjects/", data=chunks, headers=headers)
    assert "sight" in small.json()["errors"]
