"""What the archiver does twice a second: mend what is broken, see how far the archive is, and say so."""

import logging
import os
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

import psycopg2
from django.conf import settings

from hobit import clock
from hobit.audit.checkpoints import checkpoint_file
from hobit.config import environment
from hobit.embedded import commit_guard
from hobit.embedded.archiver import Archiver
from hobit.embedded.postgres import Postgres, run_sql
from hobit.errors import HobitError
from operations.backups.continuous import bases, copying
from operations.backups.continuous.claim import Claim
from operations.backups.continuous.folder import SEGMENT_BYTES, ArchiveFolder
from operations.backups.continuous.receiver import Receiver

ROUND_SECONDS = 0.5
# After trouble, commits are left free for so long. A slow disk would otherwise stall one after another.
CALM_SECONDS = 5
BASE_RETRY_SECONDS = 15
# The segment being written is not encrypted, so it is closed this often.
SWITCH_SECONDS = 3600
IDLE_SUMMARY_EVERY = timedelta(seconds=5)
TRAIL_ENDS = "SELECT (SELECT max(id) FROM audit_entry), (SELECT max(position) FROM audit_seal)"
WAL_POSITION = "SELECT (pg_current_wal_flush_lsn() - '0/0')::bigint"
IS_SYNCHRONOUS = f"""
    SELECT FROM pg_stat_replication
    WHERE application_name = '{commit_guard.RECEIVER_NAME}' AND sync_state = 'sync' AND state = 'streaming'
"""

logger = logging.getLogger("hobit.backups")


@dataclass(frozen=True)
class Mark:
    """How far the trial had come at an instant."""

    at: datetime
    checkpoint_bytes: int
    last_entry: int
    last_seal: int
    wal_position: int


def archive_until(stop: threading.Event) -> None:
    assert settings.HOBIT_ARCHIVE is not None
    rounds = Rounds(ArchiveFolder(settings.HOBIT_ARCHIVE))
    with commit_guard.guarding(rounds.server):
        while not stop.is_set():
            try:
                os.utime(rounds.service.lock)
            except FileNotFoundError:
                # The data folder is gone. The receiver stays, for whatever the database still commits.
                return
            rounds.run_one()
            stop.wait(0.1 if rounds.status.state == "starting" else ROUND_SECONDS)
        rounds.finish()


class Rounds:
    def __init__(self, folder: ArchiveFolder) -> None:
        sockets = environment.socket_folder(settings.HOBIT_HOME)
        self.server = Postgres(settings.HOBIT_HOME, sockets)
        self.service = Archiver(settings.HOBIT_HOME, sockets)
        self.folder = folder
        self.receiver = Receiver(self.server, self.folder)
        self.status = self.service.status()
        # If the last archiver was killed while in step, free commits are a lapse and not a start.
        if self.status.state != "in step":
            self.status.state = "starting"
            self.status.problem = ""
        self.status.folder = str(self.folder.path)
        self._connection: Any = None
        self._claim: Claim | None = None
        self._base: bases.BaseInProgress | None = None
        self._base_problem = ""
        self._next_base_try = 0.0
        self._calm_until = 0.0
        self._switched_at = time.monotonic()
        self._files_last_round: dict[str, bytes] = {}

    def run_one(self) -> None:
        try:
            if checkpoint_file().exists():
                self._archive()
            elif self.status.complete_until is None:
                # A trial that is still being set up has nothing to archive, and nobody need wait for that.
                self.status.state = "stopped"
            else:
                raise HobitError(f"The audit checkpoints {checkpoint_file()} are missing.")
        except psycopg2.Error as error:
            self._connection = None
            # A database that is away commits nothing, and has its own alarm.
            if error.pgcode and not error.pgcode.startswith("57"):
                self._fall_behind(f"The database refuses to archive: {str(error).splitlines()[0]}")
        except OSError as error:
            self._fall_behind(f"Cannot use {error.filename or self.folder.path}: {error.strerror}.")
        except HobitError as error:
            self._fall_behind(str(error))
        with suppress(OSError):
            self.service.report(self.status)

    def finish(self) -> None:
        """Nobody uses the database any more. Take in the last of it, and leave commits free."""
        began = clock.now()
        with suppress(HobitError, OSError):
            self._files_last_round = copying.read_trial_files()
        self.run_one()
        if self._base:
            self._base.abandon()
        with suppress(psycopg2.Error, OSError, HobitError):
            commit_guard.release_commits(self._database())
            if self._claim and (self._claim.summary.complete_until or began) > began:
                self._write_summary("stopped")
        self.receiver.stop()
        self.status.state = "stopped"
        with suppress(OSError):
            self.service.report(self.status)

    def _archive(self) -> None:
        database = self._database()
        claim = self._confirmed_claim()
        self.receiver.keep_running(database)
        was_synchronous = bool(run_sql(database, IS_SYNCHRONOUS))
        mark = self._mark()
        has_caught_up = self.receiver.reaches(database, mark.wal_position)
        is_holding = commit_guard.holds_commits(self.server)
        if self.status.state == "in step" and not is_holding:
            cause = self.receiver.last_words or "it does not answer"
            self._fall_behind(f"The archive's receiver failed: {cause}.")
        if has_caught_up:
            self._go_on_from(mark, claim, is_synchronous=was_synchronous and is_holding)
        elif self.receiver.last_words and not is_holding:
            self._fall_behind(f"The archive's receiver failed: {self.receiver.last_words}.")
        self.receiver.pack_filled_segments()

    def _go_on_from(self, mark: Mark, claim: Claim, *, is_synchronous: bool) -> None:
        """The archive has all WAL up to the mark."""
        self._copy_trial_files()
        self._tend_bases(mark, claim)
        if not bases.can_be_restored(self.folder, mark.wal_position // SEGMENT_BYTES):
            if self._base_problem or self.folder.bases():
                raise HobitError(
                    self._base_problem or "The archive has a gap. A new base backup is being taken."
                )
            return
        copying.copy_checkpoints(self.folder, mark.checkpoint_bytes)
        self._note(mark, claim, "in step" if is_synchronous else "behind")
        if is_synchronous:
            self.status.state = "in step"
            self._set_problem(self._base_problem)
        elif time.monotonic() > self._calm_until:
            commit_guard.hold_commits(self._database())
        if settings.HOBIT_BACKUP_KEYS and time.monotonic() - self._switched_at > SWITCH_SECONDS:
            run_sql(self._database(), "SELECT pg_switch_wal()")
            self._switched_at = time.monotonic()

    def _copy_trial_files(self) -> None:
        contents = copying.read_trial_files()
        # A folder that differs from one round to the next is being edited, or deleted.
        if contents == self._files_last_round or not self.folder.file_sets():
            copying.copy_trial_files(self.folder, contents)
        self._files_last_round = contents

    def _tend_bases(self, mark: Mark, claim: Claim) -> None:
        base = self._base
        if base is None:
            if self._is_base_due(mark, claim) and time.monotonic() > self._next_base_try:
                self._base = bases.BaseInProgress(
                    self.server, self.folder, mark.wal_position // SEGMENT_BYTES
                )
        elif base.problem:
            self._base = None
            self._base_problem = base.problem
            self._next_base_try = time.monotonic() + BASE_RETRY_SECONDS
        # The pause matters if the data folder is being deleted: pg_basebackup passes over files that vanish.
        elif base.finished_at and mark.at - base.finished_at > timedelta(seconds=1):
            self._base = None
            base.publish()
            self._base_problem = ""
            claim.summary.keys = settings.HOBIT_BACKUP_KEYS
            bases.prune(self.folder)

    def _is_base_due(self, mark: Mark, claim: Claim) -> bool:
        if not bases.can_be_restored(self.folder, mark.wal_position // SEGMENT_BYTES):
            return True
        age = mark.at - self.folder.bases()[-1].finished_at
        return age > bases.BASE_EVERY or claim.summary.keys != settings.HOBIT_BACKUP_KEYS

    def _mark(self) -> Mark:
        # In this order: the WAL then holds every entry, and every seal that a checkpoint names.
        at = clock.now()
        checkpoint_bytes = checkpoint_file().stat().st_size
        [(last_entry, last_seal)] = run_sql(self._database(), TRAIL_ENDS)
        [(wal_position,)] = run_sql(self._database(), WAL_POSITION)
        return Mark(at, checkpoint_bytes, last_entry or 0, last_seal or 0, wal_position)

    def _note(self, mark: Mark, claim: Claim, state: Literal["in step", "behind"]) -> None:
        summary = claim.summary
        is_news = (summary.state, summary.wal_position) != (state, mark.wal_position)
        summary.complete_until = mark.at
        summary.wal_position = mark.wal_position
        summary.last_entry = mark.last_entry
        summary.last_seal = mark.last_seal
        summary.checkpoint_bytes = mark.checkpoint_bytes
        if is_news or mark.at - summary.written_at > IDLE_SUMMARY_EVERY:
            self._write_summary(state)
        self.status.complete_until = mark.at

    def _write_summary(self, state: Literal["in step", "behind", "stopped"]) -> None:
        if self._claim:
            self._claim.summary.state = state
            self._claim.summary.written_at = clock.now()
            self.folder.write_summary(self._claim.summary)

    def _confirmed_claim(self) -> Claim:
        try:
            if self._claim is None:
                [(wal_position,)] = run_sql(self._database(), WAL_POSITION)
                self._claim = Claim(self.folder, wal_position)
            self._claim.confirm()
        except (OSError, HobitError):
            self.receiver.stop()
            self.service.end_receivers()
            if self._claim:
                self._claim.close()
                self._claim = None
            if commit_guard.holds_commits(self.server):
                commit_guard.release_commits(self._database())
            raise
        return self._claim

    def _fall_behind(self, problem: str) -> None:
        self.status.state = "behind"
        self._set_problem(problem)
        self._calm_until = time.monotonic() + CALM_SECONDS
        # The archive may be the very thing that cannot be written.
        with suppress(OSError, HobitError):
            self._write_summary("behind")

    def _set_problem(self, problem: str) -> None:
        if problem and problem != self.status.problem:
            logger.warning("Archiving is in trouble. The health page says why.")
            self.status.last_trouble = problem
            if not self.status.problem:
                self.status.last_trouble_began = clock.now()
        self.status.problem = problem

    def _database(self) -> Any:
        if self._connection is None:
            self._connection = self.server.connect(environment.EMBEDDED_NAME)
        return self._connection
