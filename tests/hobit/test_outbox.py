import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db import connection, transaction

from hobit import clock
from hobit.audit.actions import WORKER, acting
from hobit.celery import app
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.models import Mail
from hobit.outbox.tasks import send_due_mail
from randomization.models import Assignment
from tests.helpers import at_once, enroll
from tests.smtp import smtp_server


@pytest.fixture
def smtp(settings):
    with smtp_server() as server:
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST = "127.0.0.1"
        settings.EMAIL_PORT = server.port
        yield server


def queue(to, title="Title", problem="Text"):
    queue_mail(
        occasion="once",
        to=to,
        title=title,
        template="reports/mail/failed.txt",
        context={"problem": problem},
        by=WORKER,
    )


def test_mail_that_fails_is_kept_with_its_error_and_tried_again_later(smtp, coordinator):
    queue([coordinator])
    send_due_mail()
    mail = Mail.objects.get()
    assert (mail.sent_at, mail.attempts) == (None, 1)
    assert "ConnectionRefusedError" in mail.last_error
    smtp.start()
    send_due_mail()
    assert smtp.handler == []
    with clock.pretend(clock.now() + timedelta(minutes=2)):
        send_due_mail()
    assert [message["To"] for message in smtp.handler] == [coordinator.email]


def test_typed_text_stays_text_in_mail(smtp, coordinator):
    smtp.start()
    queue([coordinator], title="One\nBcc: other@example.invalid", problem="<b>{{ address }}</b> & 'é'")
    send_due_mail()
    [message] = smtp.handler
    assert message["Subject"] == "[HOBIT synthetic] One Bcc: other@example.invalid"
    assert "<b>{{ address }}</b> & 'é'" in message.get_content()


def test_mail_of_an_action_that_fails_is_never_queued(coordinator):
    with pytest.raises(Refused), acting(WORKER):
        queue([coordinator])
        raise Refused
    assert not Mail.objects.exists()


def test_mail_queued_twice_and_swept_by_many_workers_leaves_once(committing, smtp, coordinator, statistician):
    smtp.start()
    queue([coordinator, statistician])
    queue([coordinator, statistician])
    at_once([send_due_mail] * 4)
    assert sorted(message["To"] for message in smtp.handler) == [coordinator.email, statistician.email]


def test_a_silent_mail_server_holds_one_sender_and_no_row(committing, settings, coordinator, statistician):
    queue([coordinator, statistician])

    def send():
        send_due_mail()
        connection.close()

    with ThreadPoolExecutor() as pool, socket.create_server(("127.0.0.1", 0)) as silent:
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST = "127.0.0.1"
        settings.EMAIL_PORT = silent.getsockname()[1]
        silent.settimeout(10)
        pool.submit(send)
        with silent.accept()[0]:
            pool.submit(send).result(timeout=5)
            with transaction.atomic():
                assert [mail.attempts for mail in Mail.objects.select_for_update(nowait=True)] == [0, 0]
            silent.close()
    assert [(mail.attempts, mail.sent_at) for mail in Mail.objects.all()] == [(1, None)] * 2


def test_with_redis_gone_a_randomization_succeeds_and_its_mail_waits(
    committing, coordinator, monkeypatch, tmp_path
):
    absent = f"redis+socket://{tmp_path}/absent.sock"
    connect = app.connection_for_write
    monkeypatch.setattr(app, "connection_for_write", lambda **options: connect(absent, **options))
    enroll(coordinator)
    assert Assignment.objects.count() == 1
    assert Mail.objects.filter(sent_at=None).exists()
