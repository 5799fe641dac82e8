"""What is wrong, and what to do about it. Nothing here counts or names anything in the trial."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from django.conf import settings
from django.db import connection
from django.db.models import Max

from hobit import clock
from hobit.celery import app
from hobit.database.deadline import until
from hobit.liveness.stalls import recent_stalls
from hobit.outbox.models import Mail
from hobit.outbox.selectors import stuck_mail
from hobit.trial.study import current_study
from operations.backups.selectors import last_backup, standing_failure
from operations.editions.shipped import edition_notice
from operations.health import pulses, safeguards
from operations.health.allocation import allocation_obstacle
from operations.health.probe import GIVE_UP_SECONDS, Probe
from operations.health.selectors import installed_at, last_audit_check

SILENT = timedelta(minutes=1)
IDLE = timedelta(minutes=5)
LATE = timedelta(hours=36)
LABELS = {
    "database": "Database",
    "allocation": "Allocation lock",
    "broker": "Broker (Redis)",
    "worker": "Worker",
    "beat": "Beat",
    "simulator": "Simulator",
    "tasks": "Hung work",
    "mail": "Mail",
    "backup": "Last backup",
    "audit": "Last audit check",
    "archive": "Continuous archive",
    "restore": "Last restore test",
}
# Shown to the administrator, and not at the public address.
DETAIL_LABELS = {"edition": "Study edition"}


class State(StrEnum):
    OK = "ok"
    NOTICE = "notice"
    FAILING = "failing"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Item:
    name: str
    state: State
    text: str
    at: datetime | None = None

    @property
    def label(self) -> str:
        return (LABELS | DETAIL_LABELS)[self.name]


def examine() -> list[Item]:
    """Returns within the probes' time limit, whatever the servers do."""
    # All are asked before any is waited for, so that the waits overlap.
    database = DATABASE.ask()
    allocation = ALLOCATION.ask()
    broker = BROKER.ask()
    stored = database.wait()
    has_broker = bool(broker.wait())
    return [
        _server("database", stored is not None, "Nothing can be saved. Sites must use their envelopes."),
        _allocation(allocation.wait(), has_database=stored is not None),
        _server("broker", has_broker, "Entry and randomization go on. Mail, analyses and backups wait."),
        *_processes(has_broker),
        _hung_work(),
        *(
            stored
            or [Item(name, State.UNKNOWN, "Needs the database.") for name in ("mail", "backup", "audit")]
        ),
    ]


def examine_in_detail() -> list[Item]:
    """Also what only the administrator is told. Staying on an edition is a choice, and never a failure."""
    items = examine()
    if notice := edition_notice():
        items.append(Item("edition", State.NOTICE, notice))
    return items


def failing(items: list[Item]) -> list[Item]:
    return [item for item in items if item.state is State.FAILING]


def stored_items() -> list[Item]:
    return [_mail(), _backup(), _audit(), *_safeguards()]


def _server(name: str, answers: bool, meanwhile: str) -> Item:
    if answers:
        return Item(name, State.OK, "It answers.")
    return Item(name, State.FAILING, f"It does not answer. {meanwhile}")


def _allocation(obstacle: str | None, *, has_database: bool) -> Item:
    if obstacle == "":
        return Item("allocation", State.OK, "It is free.")
    if obstacle is None and not has_database:
        return Item("allocation", State.UNKNOWN, "Needs the database.")
    return Item("allocation", State.FAILING, obstacle or "It cannot be taken, so nobody can be randomized.")


def _processes(has_broker: bool) -> list[Item]:
    def part(name: str, if_silent: State, meanwhile: str) -> Item:
        heard = pulses.last_heard(name)
        if _within(heard, SILENT):
            return Item(name, State.OK, "It is running.", heard)
        if not has_broker:
            return Item(name, State.UNKNOWN, "Needs the broker.", heard)
        return Item(name, if_silent, f"It is not running. {meanwhile}", heard)

    worker = part("worker", State.FAILING, "No mail leaves, and no analysis, report or backup is made.")
    beat = part("beat", State.FAILING, "No reminder, scheduled analysis or nightly job starts.")
    # While beat runs, a task falls due every few seconds.
    worked = pulses.last_heard(pulses.WORK)
    if worker.state is beat.state is State.OK and not _within(worked, IDLE):
        worker = Item("worker", State.FAILING, "It is running but finishes no task. Restart it.", worked)
    if current_study().design is None:
        return [worker, beat]
    return [worker, beat, part("simulator", State.NOTICE, "The statistician's simulations wait.")]


def _hung_work() -> Item:
    """It fails for long enough that a monitor sees it, and then stays a notice for a day."""
    if not (stalls := recent_stalls()):
        return Item("tasks", State.OK, "Nothing has hung in the last day.")
    last = stalls[-1]
    state = State.FAILING if _within(last.at, SILENT) else State.NOTICE
    return Item("tasks", state, f"{last.text} Unfinished work is taken up again.", last.at)


def _mail() -> Item:
    if newest := stuck_mail().aggregate(at=Max("queued_at"))["at"]:
        # One mistyped address is retried for ever, and must not hide every later fault from a monitor.
        if Mail.objects.filter(sent_at__gte=newest).exists():
            return Item("mail", State.NOTICE, "Some mail is unsent, while other mail leaves. Home lists it.")
        return Item("mail", State.FAILING, "Mail is not leaving. Home lists it, with the reason.")
    if settings.EMAIL_BACKEND.endswith("filebased.EmailBackend"):
        return Item("mail", State.NOTICE, "Mail is only written to files, so nobody gets it. Set SMTP_URL.")
    return Item("mail", State.OK, "None is overdue.")


def _backup() -> Item:
    last, failure = last_backup(), standing_failure()
    at = last.taken_at if last else None
    if failure and not (at and at > failure.taken_at):
        return Item("backup", State.FAILING, f"The nightly backup failed: {failure.problem}", at)
    return _nightly("backup", at, "It was written and read back.", "hobit backup")


def _safeguards() -> list[Item]:
    return [Item(name, State(state), text, at) for name, state, text, at in safeguards.findings()]


def _audit() -> Item:
    last = last_audit_check()
    if last and not last.intact:
        text = "The trail failed its check. Run hobit verify_audit to see why."
        return Item("audit", State.FAILING, text, last.finished_at)
    return _nightly(
        "audit", last.finished_at if last else None, "The trail was intact.", "hobit verify_audit"
    )


def _nightly(name: str, at: datetime | None, well: str, command: str) -> Item:
    if not _within(at or installed_at(), LATE):
        return Item(name, State.FAILING, f"It is overdue. Check the worker and beat, or run {command}.", at)
    return Item(name, State.OK, well if at else "None yet. The first is due within a day.", at)


def _within(instant: datetime | None, limit: timedelta) -> bool:
    return instant is not None and clock.now() - instant < limit


def _ask_database() -> list[Item]:
    try:
        with until(time.monotonic() + GIVE_UP_SECONDS):
            return stored_items()
    finally:
        connection.close()


def _ask_broker() -> bool:
    with app.connection_for_write(transport_options={"max_retries": 0}) as broker:
        return bool(broker.default_channel.client.ping())


DATABASE = Probe(_ask_database)
ALLOCATION = Probe(allocation_obstacle)
BROKER = Probe(_ask_broker)
