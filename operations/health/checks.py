"""The health checks: what is wrong, and what to do about it. None counts or names anything in the trial."""

import time
from datetime import datetime, timedelta

from django.conf import settings
from django.db import connection

from hobit import clock
from hobit.celery import app
from hobit.database.deadline import until
from hobit.liveness.stalls import recent_stalls
from hobit.outbox.selectors import is_mail_failing, stuck_mail
from hobit.trial.study import current_study
from operations.backups.selectors import current_nightly_failure, last_backup
from operations.editions.shipped import edition_notice
from operations.health import pulses, safeguards
from operations.health.allocation import allocation_obstacle
from operations.health.items import Item, State
from operations.health.probe import GIVE_UP_SECONDS, Probe
from operations.health.selectors import installed_at, last_audit_check
from operations.readiness.vacancies import alarming_vacancies

# A process that has not been heard from for this long is taken to be down.
SILENT = timedelta(minutes=1)
# A worker that has finished no task for this long is taken to be stuck.
IDLE = timedelta(minutes=5)
# A nightly job that has not run for this long is overdue.
LATE = timedelta(hours=36)


def examine() -> list[Item]:
    """Run every public health check. This returns within the probes' time limit, whatever the servers do."""
    # All are started before any is waited for, so that the waits overlap.
    database_run = DATABASE.ask()
    allocation_run = ALLOCATION.ask()
    broker_run = BROKER.ask()
    stored = database_run.wait()
    has_database = stored is not None
    has_broker = bool(broker_run.wait())
    if stored is None:
        stored = [_needs_database(name) for name in ("mail", "roles", "backup", "audit")]
    return [
        _server("database", has_database, "Nothing can be saved. Sites must use their envelopes."),
        _allocation(allocation_run.wait(), has_database=has_database),
        _server("broker", has_broker, "Entry and randomization go on. Email, analyses and backups wait."),
        *_processes(has_broker),
        _hung_work(),
        *stored,
    ]


def examine_in_detail() -> list[Item]:
    """Run the public checks, and add what only the administrator is told."""
    items = examine()
    # Staying on an edition is a choice, and never a failure.
    if notice := edition_notice():
        items.append(Item("edition", State.NOTICE, notice))
    return items


def failing(items: list[Item]) -> list[Item]:
    return [item for item in items if item.state is State.FAILING]


def stored_items() -> list[Item]:
    """Run the checks that read the database."""
    return [_mail(), _roles(), _backup(), _audit(), *safeguards.safeguard_items()]


def _needs_database(name: str) -> Item:
    return Item(name, State.UNKNOWN, "Cannot be checked without the database.")


def _server(name: str, answers: bool, consequence: str) -> Item:
    if answers:
        return Item(name, State.OK, "It is responding.")
    return Item(name, State.FAILING, f"It is not responding. {consequence}")


def _allocation(obstacle: str | None, *, has_database: bool) -> Item:
    """`obstacle` is empty if the lock is free, and None if the probe got no answer."""
    if obstacle == "":
        return Item("allocation", State.OK, "It is free.")
    if obstacle is not None:
        return Item("allocation", State.FAILING, obstacle)
    if not has_database:
        return _needs_database("allocation")
    return Item("allocation", State.FAILING, "It cannot be taken, so nobody can be randomized.")


def _processes(has_broker: bool) -> list[Item]:
    def check_process(name: str, state_if_silent: State, consequence: str) -> Item:
        last_heard = pulses.last_heard(name)
        if _within(last_heard, SILENT):
            return Item(name, State.OK, "It is running.", last_heard)
        if not has_broker:
            return Item(name, State.UNKNOWN, "Cannot be checked without the broker.", last_heard)
        return Item(name, state_if_silent, f"It is not running. {consequence}", last_heard)

    worker = check_process(
        "worker", State.FAILING, "No email is sent, and no analysis, report or backup is made."
    )
    scheduler = check_process("beat", State.FAILING, "No reminder, scheduled analysis or nightly job starts.")
    # While the scheduler runs, a task falls due every few seconds.
    last_task_at = pulses.last_heard(pulses.WORK)
    are_both_running = worker.state is State.OK and scheduler.state is State.OK
    if are_both_running and not _within(last_task_at, IDLE):
        worker = Item(
            "worker", State.FAILING, "It is running but finishes no task. Restart it.", last_task_at
        )

    items = [worker, scheduler]
    if current_study().design is not None:
        items.append(check_process("simulator", State.NOTICE, "The statistician's simulations wait."))
    return items


def _hung_work() -> Item:
    """Report the latest stall: as failing for long enough that a monitor sees it, then as a notice."""
    stalls = recent_stalls()
    if not stalls:
        return Item("tasks", State.OK, "No task or worker has hung in the last day.")
    latest = stalls[-1]
    state = State.FAILING if _within(latest.at, SILENT) else State.NOTICE
    return Item("tasks", state, f"{latest.text} Unfinished work is taken up again.", latest.at)


def _mail() -> Item:
    if is_mail_failing():
        return Item("mail", State.FAILING, "Email is not going out. The home page lists it, with the reason.")
    if stuck_mail().exists():
        text = "Some email is unsent, though other email is going out. The home page lists it."
        return Item("mail", State.NOTICE, text)
    if settings.EMAIL_BACKEND.endswith("filebased.EmailBackend"):
        return Item("mail", State.NOTICE, "Email is only written to files, so nobody gets it. Set SMTP_URL.")
    return Item("mail", State.OK, "No email is overdue.")


def _roles() -> Item:
    if alarming_vacancies():
        return Item("roles", State.FAILING, "A role that the trial needs has nobody. The home page names it.")
    return Item("roles", State.OK, "No work is waiting on a vacant role.")


def _backup() -> Item:
    backup = last_backup()
    failure = current_nightly_failure()
    taken_at = backup.taken_at if backup else None
    if failure:
        has_succeeded_since = taken_at is not None and taken_at > failure.taken_at
        if not has_succeeded_since:
            return Item("backup", State.FAILING, f"The nightly backup failed: {failure.problem}", taken_at)
    return _nightly_job("backup", taken_at, "It was written and read back.", "hobit backup")


def _audit() -> Item:
    check = last_audit_check()
    finished_at = check.finished_at if check else None
    if check and not check.intact:
        text = "The audit trail failed its check. Run hobit verify_audit to see why."
        return Item("audit", State.FAILING, text, finished_at)
    return _nightly_job("audit", finished_at, "The audit trail was intact.", "hobit verify_audit")


def _nightly_job(name: str, done_at: datetime | None, text_if_done: str, command: str) -> Item:
    """Report whether a job is overdue. If it has never run, the time counts from the installation."""
    if not _within(done_at or installed_at(), LATE):
        text = f"It is overdue. Check the worker and the scheduler, or run {command}."
        return Item(name, State.FAILING, text, done_at)
    if done_at is None:
        return Item(name, State.OK, "None yet. The first is due within a day.")
    return Item(name, State.OK, text_if_done, done_at)


def _within(instant: datetime | None, limit: timedelta) -> bool:
    return instant is not None and clock.now() - instant < limit


def _ask_database() -> list[Item]:
    try:
        with until(time.monotonic() + GIVE_UP_SECONDS):
            return stored_items()
    finally:
        # This runs on a probe's thread, whose connection nothing else would close.
        connection.close()


def _ask_broker() -> bool:
    with app.connection_for_write(transport_options={"max_retries": 0}) as broker:
        return bool(broker.default_channel.client.ping())


DATABASE = Probe(_ask_database)
ALLOCATION = Probe(allocation_obstacle)
BROKER = Probe(_ask_broker)
