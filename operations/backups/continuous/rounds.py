"""The archiver's loop. Twice a second it repairs what is broken, measures the archive, and reports."""

import logging
import os
import threading
import time
from contextlib import suppress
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
from operations.backups.continuous import copying
from operations.backups.continuous.base_backups import BaseBackupSchedule, can_be_restored
from operations.backups.continuous.claim import Claim
from operations.backups.continuous.folder import ArchiveFolder
from operations.backups.continuous.position import TrialPosition, read_position, read_wal_position
from operations.backups.continuous.receiver import Receiver

ROUND_SECONDS = 0.5
STARTING_ROUND_SECONDS = 0.1
# After trouble, commits do not wait for this long. A slow disk would otherwise stall one after another.
CALM_SECONDS = 5
# The segment being written is not encrypted, so it is closed this often.
SWITCH_SECONDS = 3600
LAST_SEGMENT_SECONDS = 4
IDLE_SUMMARY_EVERY = timedelta(seconds=5)
# The class of PostgreSQL's errors for "operator intervention", such as a shutdown.
SHUTDOWN_ERRORS = "57"
STANDBY_NAMES = "SHOW synchronous_standby_names"
IS_SYNCHRONOUS = f"""
    SELECT FROM pg_stat_replication
    WHERE application_name = '{commit_guard.RECEIVER_NAME}' AND sync_state = 'sync' AND state = 'streaming'
"""

logger = logging.getLogger("hobit.backups")


def archive_until(stop: threading.Event) -> None:
    """Run rounds until `stop` is set, then close the archive in good order."""
    assert settings.HOBIT_ARCHIVE is not None
    rounds = Rounds(ArchiveFolder(settings.HOBIT_ARCHIVE))
    with commit_guard.guarding(rounds.server):
        while not stop.is_set():
            try:
                # The lock file's time is how others know that the archiver is alive.
                os.utime(rounds.service.lock)
            except FileNotFoundError:
                # The data folder is gone. The receiver stays, for whatever the database still commits.
                return
            rounds.run_one()
            is_starting = rounds.status.state == "starting"
            stop.wait(STARTING_ROUND_SECONDS if is_starting else ROUND_SECONDS)
        rounds.finish()


class Rounds:
    """The archiver's state from one round to the next.

    It reports in two places: `status` is kept in the data folder for the health page, and the claim's
    `summary` is kept in the archive for a restore.
    """

    def __init__(self, folder: ArchiveFolder) -> None:
        sockets = environment.socket_folder(settings.HOBIT_HOME)
        self.server = Postgres(settings.HOBIT_HOME, sockets)
        self.service = Archiver(settings.HOBIT_HOME, sockets)
        self.folder = folder
        self.receiver = Receiver(self.server, self.folder)
        self.base_backups = BaseBackupSchedule(self.server, self.folder)
        self.status = self.service.status()
        # If the last archiver was killed while in step, free commits are a lapse and not a start.
        if self.status.state != "in step":
            self.status.state = "starting"
            self.status.problem = ""
        self.status.folder = str(self.folder.path)
        self._connection: Any = None
        self._claim: Claim | None = None
        self._calm_until = 0.0
        self._switched_at = time.monotonic()
        self._files_last_round: dict[str, bytes] = {}

    def run_one(self) -> None:
        """Run one round and report its outcome. A failure becomes the status's problem, and is not raised."""
        try:
            if checkpoint_file().exists() or self.status.complete_until:
                self._archive()
            else:
                # A trial that is still being set up has nothing to archive, and nobody need wait for that.
                self.status.state = "stopped"
        except psycopg2.Error as error:
            self._connection = None
            # A database that is away commits nothing, and has its own alarm.
            if error.pgcode and not error.pgcode.startswith(SHUTDOWN_ERRORS):
                self._handle_failed_round(f"The database refuses to archive: {str(error).splitlines()[0]}")
        except (OSError, HobitError) as error:
            self._handle_failed_round(self._describe_error(error))
        self._report()

    def finish(self) -> None:
        """Archive the last of the WAL and stop making commits wait. Nobody may be using the database."""
        began = clock.now()
        with suppress(HobitError, OSError):
            self._files_last_round = copying.read_trial_files()
        self.run_one()
        self.base_backups.abandon()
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
        """Return whether the archive has every acknowledged commit, given that none came after `since`."""
        if self._claim is None:
            return False
        summary = self._claim.summary
        if summary.state == "in step" and self._is_pledge_kept():
            return True
        return summary.complete_until is not None and summary.complete_until > since

    def _encrypt_last_segment(self) -> None:
        # It is closed first, so that the next receiver need not fetch it again.
        with suppress(psycopg2.Error, OSError):
            self._close_segment()
            wal_position = read_wal_position(self._database())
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
            self._write_pledge(claim)
        # Once commits wait, they wait for a receiver that is starting again too.
        was_synchronous = was_in_step or bool(run_sql(database, IS_SYNCHRONOUS))

        position = read_position(database)
        has_caught_up = self.receiver.reaches(database, position.wal_position)
        is_set_to_wait = run_sql(database, STANDBY_NAMES) == [(commit_guard.RECEIVER_NAME,)]
        commits_wait = is_set_to_wait and self._is_pledge_kept()
        if self.status.state == "in step" and not commits_wait:
            cause = self.receiver.last_error or "it does not answer"
            self._fall_behind(f"The archive's receiver failed: {cause}.")

        if has_caught_up:
            self._after_catching_up(position, claim, is_synchronous=was_synchronous and commits_wait)
        elif was_in_step and self.receiver.has_lost_its_file():
            self.receiver.stop()
            self._fall_behind(f"The segment being written in {self.folder.incoming} was deleted.")
        elif self.receiver.last_error and not commits_wait:
            self._fall_behind(f"The archive's receiver failed: {self.receiver.last_error}.")

    def _after_catching_up(self, position: TrialPosition, claim: Claim, *, is_synchronous: bool) -> None:
        """Do the rest of a round, now that the archive has all WAL up to `position`."""
        self.base_backups.advance(position, claim.summary)
        if not can_be_restored(self.folder, position.segment):
            # A new archive that is waiting for its first base backup is not in trouble.
            if self.base_backups.problem or self.folder.bases():
                gap = "The archive has a gap. A new base backup is being taken."
                self._fall_behind(self.base_backups.problem or gap)
            return
        files_problem = self._copy_files(position, claim)
        if is_synchronous:
            self._record_position(position, claim, "in step")
            self.status.state = "in step"
            self._set_problem(files_problem or self.base_backups.problem)
        else:
            self._record_position(position, claim, "behind")
            if time.monotonic() > self._calm_until:
                commit_guard.hold_commits(self._database())

    def _close_segment(self) -> None:
        """Switch to a new WAL segment if there are keys, because only a closed one can be encrypted."""
        if settings.HOBIT_BACKUP_KEYS:
            run_sql(self._database(), "SELECT pg_switch_wal()")
        self._switched_at = time.monotonic()

    def _write_pledge(self, claim: Claim) -> None:
        """Create the pledge file. It is safe to do early: it counts only beside a summary "in step"."""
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

    def _copy_files(self, position: TrialPosition, claim: Claim) -> str:
        """Copy the checkpoints, the study and the secrets, and return the problem if there is one.

        If the archive has earlier copies, a failure here loses no commit and so is not raised.
        """
        try:
            if position.checkpoint_bytes is None:
                raise HobitError(f"The audit checkpoints {checkpoint_file()} are missing.")
            copying.copy_checkpoints(self.folder, position.checkpoint_bytes)
            claim.summary.checkpoint_bytes = position.checkpoint_bytes
            self._copy_trial_files()
        except (OSError, HobitError) as error:
            if claim.summary.complete_until is None:
                raise
            return self._describe_error(error)
        return ""

    def _copy_trial_files(self) -> None:
        contents = copying.read_trial_files()
        # A folder that differs from one round to the next is being edited, or deleted.
        if contents == self._files_last_round or not self.folder.file_sets():
            copying.copy_trial_files(self.folder, contents)
        self._files_last_round = contents

    def _record_position(
        self, position: TrialPosition, claim: Claim, state: Literal["in step", "behind"]
    ) -> None:
        summary = claim.summary
        has_changed = (summary.state, summary.wal_position) != (state, position.wal_position)
        summary.complete_until = position.at
        summary.wal_position = position.wal_position
        summary.last_entry = position.last_entry
        summary.last_seal = position.last_seal
        if has_changed or position.at - summary.written_at > IDLE_SUMMARY_EVERY:
            self._write_summary(state)
        self.status.complete_until = position.at

    def _write_summary(self, state: Literal["in step", "behind", "stopped"]) -> None:
        if self._claim:
            self._claim.summary.state = state
            self._claim.summary.written_at = clock.now()
            self.folder.write_summary(self._claim.summary)

    def _confirmed_claim(self) -> Claim:
        """Return this process's claim on the archive. If it cannot be had, stop archiving and raise."""
        try:
            if self._claim is None:
                wal_position = read_wal_position(self._database())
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

    def _handle_failed_round(self, problem: str) -> None:
        """Report the problem. The archive stays in step for as long as commits wait for the receiver."""
        if self.status.state == "in step" and self._is_pledge_kept():
            self._set_problem(problem)
        else:
            self._fall_behind(problem)

    def _describe_error(self, error: OSError | HobitError) -> str:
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
