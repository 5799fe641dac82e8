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
from hobit.common.files import sync_folder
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
LAST_SEGMENT_SECONDS = 4
IDLE_SUMMARY_EVERY = timedelta(seconds=5)
TRAIL_ENDS = "SELECT (SELECT max(id) FROM audit_entry), (SELECT max(position) FROM audit_seal)"
WAL_POSITION = "SELECT (pg_current_wal_flush_lsn() - '0/0')::bigint"
STANDBY_NAMES = "SHOW synchronous_standby_names"
IS_SYNCHRONOUS = f"""
    SELECT FROM pg_stat_replication
    WHERE application_name = '{commit_guard.RECEIVER_NAME}' AND sync_state = 'sync' AND state = 'streaming'
"""

logger = logging.getLogger("hobit.backups")


@dataclass(frozen=True)
class Mark:
    """How far the trial had come at an instant."""

    at: datetime
    # None if the file is missing.
    checkpoint_bytes: int | None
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
            if checkpoint_file().exists() or self.status.complete_until:
                self._archive()
            else:
                # A trial that is still being set up has nothing to archive, and nobody need wait for that.
                self.status.state = "stopped"
        except psycopg2.Error as error:
            self._connection = None
            # A database that is away commits nothing, and has its own alarm.
            if error.pgcode and not error.pgcode.startswith("57"):
                self._meet_trouble(f"The database refuses to archive: {str(error).splitlines()[0]}")
        except (OSError, HobitError) as error:
            self._meet_trouble(self._described(error))
        self._report()

    def finish(self) -> None:
        """Nobody uses the database any more. Take in the last of it, and leave commits free."""
        began = clock.now()
        with suppress(HobitError, OSError):
            self._files_last_round = copying.read_trial_files()
        self.run_one()
        if self._base:
            self._base.abandon()
        with suppress(OSError, HobitError):
            if self._is_complete(since=began):
                self._write_summary("stopped")
        with suppress(psycopg2.Error):
            commit_guard.release_commits(self._database(), self.status.pledge)
        self.status.state = "stopped"
        self._report()
        if self._claim and settings.HOBIT_BACKUP_KEYS:
            self._encrypt_last_segment()
        self.receiver.stop()

    def _is_complete(self, since: datetime) -> bool:
        """Whether the archive has every acknowledged commit, given that there was none after that time."""
        if self._claim is None:
            return False
        summary = self._claim.summary
        if summary.state == "in step" and self._is_pledge_kept():
            return True
        return (summary.complete_until or since) > since

    def _encrypt_last_segment(self) -> None:
        # It is closed first, so that the next receiver need not fetch it again.
        with suppress(psycopg2.Error, OSError):
            self._close_segment()
            [(wal_position,)] = run_sql(self._database(), WAL_POSITION)
            self.receiver.reaches(self._database(), wal_position, seconds=LAST_SEGMENT_SECONDS)
        self.receiver.stop()
        with suppress(OSError, HobitError):
            self.receiver.pack_earlier_than(None)

    def _archive(self) -> None:
        database = self._database()
        claim = self._confirmed_claim()
        self.receiver.keep_running(database)
        if time.monotonic() - self._switched_at > SWITCH_SECONDS:
            self._close_segment()
        self.receiver.pack_filled_segments()
        was_in_step = claim.summary.state == "in step"
        if not was_in_step:
            self._pledge(claim)
        # Once commits wait, they wait for a receiver that is starting again too.
        was_synchronous = was_in_step or bool(run_sql(database, IS_SYNCHRONOUS))
        mark = self._mark()
        has_caught_up = self.receiver.reaches(database, mark.wal_position)
        is_set_to_wait = run_sql(database, STANDBY_NAMES) == [(commit_guard.RECEIVER_NAME,)]
        is_holding = is_set_to_wait and self._is_pledge_kept()
        if self.status.state == "in step" and not is_holding:
            cause = self.receiver.last_words or "it does not answer"
            self._fall_behind(f"The archive's receiver failed: {cause}.")
        if has_caught_up:
            self._go_on_from(mark, claim, is_synchronous=was_synchronous and is_holding)
        elif was_in_step and self.receiver.has_lost_its_file():
            self.receiver.stop()
            self._fall_behind(f"The segment being written in {self.folder.incoming} was deleted.")
        elif self.receiver.last_words and not is_holding:
            self._fall_behind(f"The archive's receiver failed: {self.receiver.last_words}.")

    def _go_on_from(self, mark: Mark, claim: Claim, *, is_synchronous: bool) -> None:
        """The archive has all WAL up to the mark."""
        self._tend_bases(mark, claim)
        if not bases.can_be_restored(self.folder, mark.wal_position // SEGMENT_BYTES):
            if self._base_problem or self.folder.bases():
                gap = "The archive has a gap. A new base backup is being taken."
                self._fall_behind(self._base_problem or gap)
            return
        files_problem = self._copy_files(mark, claim)
        self._note(mark, claim, "in step" if is_synchronous else "behind")
        if is_synchronous:
            self.status.state = "in step"
            self._set_problem(files_problem or self._base_problem)
        elif time.monotonic() > self._calm_until:
            commit_guard.hold_commits(self._database())

    def _close_segment(self) -> None:
        """Only a segment that is closed can be encrypted."""
        if settings.HOBIT_BACKUP_KEYS:
            run_sql(self._database(), "SELECT pg_switch_wal()")
        self._switched_at = time.monotonic()

    def _pledge(self, claim: Claim) -> None:
        """It counts only beside a summary that says "in step", so it is made before that is known."""
        if self.status.pledge != claim.pledge:
            self.status.pledge = claim.pledge
            self._report()
        if not claim.pledge.exists():
            claim.pledge.touch(mode=0o600)
            sync_folder(self.folder.path)

    def _is_pledge_kept(self) -> bool:
        if self._claim is None or commit_guard.was_released(self.server):
            return False
        try:
            return self._claim.pledge.exists()
        except OSError:
            return False

    def _copy_files(self, mark: Mark, claim: Claim) -> str:
        """Gives the problem, if there is one. With earlier copies in the archive, it costs no commit."""
        try:
            if mark.checkpoint_bytes is None:
                raise HobitError(f"The audit checkpoints {checkpoint_file()} are missing.")
            copying.copy_checkpoints(self.folder, mark.checkpoint_bytes)
            claim.summary.checkpoint_bytes = mark.checkpoint_bytes
            self._copy_trial_files()
        except (OSError, HobitError) as error:
            if claim.summary.complete_until is None:
                raise
            return self._described(error)
        return ""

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
        try:
            checkpoint_bytes = checkpoint_file().stat().st_size
        except FileNotFoundError:
            checkpoint_bytes = None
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
                commit_guard.release_commits(self._database(), self.status.pledge)
            raise
        return self._claim

    def _meet_trouble(self, problem: str) -> None:
        """A round that fails loses no commit for as long as commits wait for the receiver."""
        if self.status.state == "in step" and self._is_pledge_kept():
            self._set_problem(problem)
        else:
            self._fall_behind(problem)

    def _described(self, error: OSError | HobitError) -> str:
        if isinstance(error, OSError):
            return f"Cannot use {error.filename or self.folder.path}: {error.strerror}."
        return str(error)

    def _report(self) -> None:
        with suppress(OSError):
            self.service.report(self.status)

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
