"""Real failures that carry a marker. tests/operations/test_serve.py has those of the real servers."""

import io
import logging
import subprocess
import sys

import pytest
from django.conf import settings
from django.db import DatabaseError, connection, transaction
from django.test import Client

from hobit.celery import wake
from hobit.config.logs import RedactingFormatter
from hobit.embedded import services
from hobit.embedded.postgres import Postgres

# Joined here, because a traceback shows lines of source.
MARKER = "-".join(["very", "private"])


@pytest.fixture
def log():
    [ours] = [
        handler for handler in logging.root.handlers if isinstance(handler.formatter, RedactingFormatter)
    ]
    before = ours.setStream(written := io.StringIO())
    yield written.getvalue
    ours.setStream(before)


def test_a_failed_page_logs_its_route_and_frames_but_no_path_or_message(log, browse, subject, monkeypatch):
    def fail(subject, *_, **__):
        with transaction.atomic(), connection.cursor() as cursor:
            cursor.execute("SELECT %s::integer", [f"{MARKER} {subject}"])

    monkeypatch.setattr("crfs.casebooks.casebook.Casebook.__init__", lambda _, subject, **__: fail(subject))
    client = browse("coordinator")
    client.raise_request_exception = False
    assert client.get(f"/subjects/{subject.study_id}/?q={MARKER}").status_code == 500
    assert "GET /subjects/<slug:study_id>/ 500" in log()
    assert "InvalidTextRepresentation 22P02" in log() and "crfs/views/subjects.py" in log()
    assert MARKER not in log() and subject.study_id not in log()


def test_a_refused_request_is_not_quoted(log, database):
    assert Client(HTTP_HOST=MARKER).generic(MARKER, f"/{MARKER}/").status_code == 400
    assert "DisallowedHost" in log()
    assert MARKER not in log().lower()


def test_only_text_from_source_code_and_whole_numbers_are_shown(log):
    logger = logging.getLogger("library")
    logger.warning("Row %d holds %r, %s and %.2f: %s", 7, MARKER, [3], 0.25, OSError(28, MARKER))
    logger.warning("Row %(row)s holds %(value)s", {"row": 8, "value": MARKER})
    logger.warning(f"{MARKER} in row %d", 9)
    logger.warning(ValueError(MARKER))
    texts = [line.partition("library: ")[2] for line in log().splitlines()]
    assert texts[:2] == ["Row 7 holds …, … and …: OSError ENOSPC", "Row 8 holds …"]
    assert [text.partition(".py:")[0] for text in texts[2:]] == [f"(text withheld; see {__file__[:-3]}"] * 2


def test_a_task_that_could_not_be_woken_is_named(
    log, database, django_capture_on_commit_callbacks, monkeypatch
):
    monkeypatch.setenv("CELERY_BROKER_WRITE_URL", f"redis+socket://{settings.HOBIT_HOME}/{MARKER}")
    with django_capture_on_commit_callbacks(execute=True):
        wake("hobit.outbox.tasks.send_due_mail")
    assert "Could not wake a worker for hobit.outbox.tasks.send_due_mail" in log()
    assert MARKER not in log()


def test_warnings_and_exceptions_that_nothing_caught_are_logged_without_their_text(tmp_path):
    (tmp_path / "script.py").write_text(
        "import logging.config, sys, threading, warnings\nfrom hobit.config import logs\n"
        "logging.config.dictConfig(logs.LOGGING)\nlogs.log_what_python_would_print()\n"
        "warnings.warn(sys.argv[1])\n"
        "thread = threading.Thread(target=int, args=sys.argv[1:])\nthread.start()\nthread.join()\n"
        "class Late:\n    def __del__(self): getattr(self, sys.argv[1])\nLate()\n"
        "raise ExceptionGroup(sys.argv[1], [KeyError(sys.argv[1])]) from IndexError(sys.argv[1])\n"
    )
    result = subprocess.run([sys.executable, tmp_path / "script.py", MARKER], capture_output=True, text=True)
    assert result.returncode == 1
    for kind in ("script.py:5: UserWarning", "ValueError", "AttributeError", "IndexError", "KeyError"):
        assert kind in result.stderr
    assert MARKER not in result.stderr


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT %s::integer",
        "CREATE TEMP TABLE twice (value text UNIQUE); INSERT INTO twice SELECT %s FROM generate_series(1, 2)",
        "SELECT %s, pg_terminate_backend(pg_backend_pid()), pg_sleep(5)",
    ],
)
def test_postgresql_logs_no_statement_value_or_detail(statement, database):
    other = connection.get_new_connection(connection.get_connection_params())
    with pytest.raises(DatabaseError), connection.wrap_database_errors:
        other.cursor().execute(statement, [MARKER])
    other.close()
    written = Postgres(settings.HOBIT_HOME, settings.HOBIT_HOME).log.read_text()
    assert "ready to accept connections" in written
    assert MARKER not in written


def test_a_log_that_outgrows_its_limit_keeps_one_older_part_and_its_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(services, "LOG_BYTES", 10)
    services.prepare_home(tmp_path)
    (tmp_path / "postgres").mkdir()
    for log in (tmp_path / "logs" / "web.log", Postgres(tmp_path, tmp_path).log):
        with log.open("ab", buffering=0) as writer:
            for text in (b"a" * 11, b"b" * 50 + b"0123456789", b"new"):
                writer.write(text)
                services.trim_logs(tmp_path)
        assert {file.name: file.read_text() for file in log.parent.iterdir()} == {
            log.name: "new",
            f"{log.name}.1": "0123456789",
        }
