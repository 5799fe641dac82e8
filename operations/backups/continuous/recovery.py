"""Rebuilds the embedded database from an archive, in a staging folder. The archive is only read."""

import re
import shutil
import tarfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from django.conf import settings

from hobit.audit import key as audit_key
from hobit.audit.checkpoints import Checkpoints
from hobit.config import environment
from hobit.database.queries import fetch
from hobit.embedded.postgres import Postgres
from hobit.errors import HobitError
from operations.backups import archive, files
from operations.backups.continuous.copying import as_backup
from operations.backups.continuous.folder import (
    SEGMENT_BYTES,
    ArchiveFolder,
    BaseBackup,
    Segment,
    damaged,
    segment_number,
    time_of,
    unpacked,
)
from operations.backups.encryption import PrivateKey
from operations.editions.installed import installed_definition

TRAIL_ENDS = """
    SELECT (SELECT coalesce(max(id), 0) FROM audit_entry), (SELECT coalesce(max(position), 0) FROM audit_seal)
"""


@dataclass(frozen=True)
class Recovered:
    """How far a recovery came."""

    # Everything that was committed before this is there.
    data_until: datetime
    # Whether the archive has later data, which was not asked for.
    stopped_early: bool


class Recovery:
    """One recovery from an archive, up to its end or to the time `until`.

    The summary is read first, so that everything it promises is there by the time it is copied.
    """

    def __init__(self, path: Path, keys: Sequence[PrivateKey], until: datetime | None) -> None:
        self.folder = ArchiveFolder(path)
        self.keys = keys
        self.until = until
        self.summary = self.folder.corrected_summary()
        self.base = self._choose_base()
        self._checkpoints = self.folder.checkpoints.read_bytes()[: self.summary.checkpoint_bytes]
        if len(self._checkpoints) < self.summary.checkpoint_bytes:
            raise damaged(self.folder.checkpoints)
        home = settings.HOBIT_HOME
        self.staging = home / "restoring"
        # On the usual socket, so that Django's connection reaches it.
        self.server = Postgres(self.staging, environment.socket_folder(home))

    def recover(self, progress: Callable[[str], None]) -> Recovered:
        """Unpack the newest usable base backup and replay the WAL onto it. The server is left running."""
        progress("Unpacking the base backup")
        self._unpack_base()
        progress("Unpacking the WAL")
        damage = self._unpack_wal()
        # With a chosen time, damage does not matter if the replay stops before it.
        if damage and not self.until:
            raise _with_remedy(damage)
        progress("Replaying the WAL")
        try:
            stopped_early = self.server.recover(until=self.until)
        except HobitError:
            if damage:
                raise damage from None
            raise
        if stopped_early and self.until:
            return Recovered(self.until, stopped_early=True)

        [(last_commit,)] = fetch("SELECT pg_last_xact_replay_timestamp()")
        [(last_entry, last_seal)] = fetch(TRAIL_ENDS)
        if damage:
            raise _with_remedy(damage)
        if last_entry < self.summary.last_entry or last_seal < self.summary.last_seal:
            reached = last_commit or self.base.finished_at
            cut_short = f"The WAL in {self.folder.path} breaks off at {reached:%Y-%m-%d %H:%M:%S} UTC."
            raise _with_remedy(HobitError(cut_short))

        known_times = [self.base.finished_at, self.summary.complete_until, last_commit]
        data_until = max(instant for instant in known_times if instant)
        if self.until:
            data_until = min(data_until, self.until)
        return Recovered(data_until, stopped_early=False)

    def trial_files(self, recovered: Recovered) -> archive.Archive:
        """Return a backup without tables: the recovered database's study, secrets and checkpoints."""
        edition = self._choose_edition(recovered.data_until)
        files.require_fitting_settings(edition)
        contents = {name: edition.members.read(name) for name in edition.manifest.files}
        key = contents.get(archive.AUDIT_KEY, b"").strip()
        if not key:
            # The trial had its key in a variable.
            key = audit_key.read_key()
        contents[archive.CHECKPOINTS] = self._fitting_checkpoints(key, recovered)
        with_checkpoints = archive.checked(as_backup(edition.manifest, contents), self.staging)
        return replace(edition, members=with_checkpoints.members)

    def _choose_base(self) -> BaseBackup:
        bases = self.folder.bases()
        if not bases or not self.summary.complete_until or not self.folder.file_sets():
            raise HobitError(f"{self.folder.path} holds no complete copy of the trial. Restore a backup.")
        usable = [base for base in bases if self.until is None or base.finished_at <= self.until]
        if not usable:
            raise HobitError(
                f"The archive reaches back only to {bases[0].finished_at:%Y-%m-%d %H:%M:%S} UTC. "
                "For an earlier time, restore a backup."
            )
        return usable[-1]

    def _unpack_base(self) -> None:
        data = self.server.data
        data.parent.mkdir(mode=0o700)
        data.mkdir(mode=0o700)
        try:
            with unpacked(self.base.path, self.keys, self.staging) as content:
                _extract(content, data)
        except tarfile.TarError:
            raise damaged(self.base.path) from None

    def _unpack_wal(self) -> HobitError | None:
        """Copy segments up to the first that is missing or damaged, and return the damage if any."""
        # PostgreSQL names the base backup's first segment in this file.
        label = re.search(r"\(file ([0-9A-F]{24})\)", (self.server.data / "backup_label").read_text())
        if label is None:
            raise damaged(self.base.path)
        number = segment_number(label[1])
        while segment := self.folder.segments().get(number):
            target = self.server.data / "pg_wal" / segment.name
            try:
                self._unpack_segment(segment, target)
            except FileNotFoundError:
                if segment.path.exists() or segment.path.is_symlink():
                    raise
                # The trial is running, and has just packed it.
                continue
            except HobitError as error:
                target.unlink(missing_ok=True)
                return error
            if not segment.is_whole:
                break
            number += 1
        return None

    def _unpack_segment(self, segment: Segment, target: Path) -> None:
        if segment.path.parent == self.folder.wal:
            with unpacked(segment.path, self.keys, self.staging) as content, target.open("wb") as file:
                shutil.copyfileobj(content, file, archive.CHUNK)
            return
        # The last commits are in the segment that was being written. PostgreSQL needs it under its full name.
        shutil.copyfile(segment.path, target)
        if target.stat().st_size != SEGMENT_BYTES:
            if segment.number * SEGMENT_BYTES < self.summary.wal_position:
                raise damaged(segment.path)
            # The disk was full before anything was written to it.
            target.unlink()

    def _choose_edition(self, data_until: datetime) -> archive.Archive:
        """Return the archived edition whose study the recovered database has installed.

        A study may be edited long before the trial starts with it, so the editions' times are only a guide.
        """
        paths = self.folder.file_sets()
        earlier = [path for path in paths if time_of(path) <= data_until]
        later = paths[len(earlier) :]
        likeliest_first = [*reversed(earlier), *later]
        installed = installed_definition()
        for path in likeliest_first:
            edition = self._open_edition(path)
            folder = self.staging / path.name
            study_names = [name for name in edition.manifest.files if _is_study(name)]
            edition.members.extractall(folder, study_names)
            if installed is None or installed.matches(folder / archive.STUDY):
                return edition
        return self._open_edition(likeliest_first[0])

    def _open_edition(self, path: Path) -> archive.Archive:
        with unpacked(path, self.keys, self.staging) as content:
            return archive.checked(BytesIO(content.read()), path)

    def _fitting_checkpoints(self, key: bytes, recovered: Recovered) -> bytes:
        """Return the checkpoints file to restore.

        Checkpoints from after a chosen time are dropped, or they would report the chain's end as cut off.
        """
        checkpoints = Checkpoints(key)
        checkpoints.path = self.staging / "checkpoints"
        checkpoints.path.write_bytes(self._checkpoints)
        try:
            parsed = list(checkpoints)
        except HobitError:
            raise damaged(self.folder.checkpoints) from None
        lines = self._checkpoints.splitlines(keepends=True)
        if recovered.stopped_early:
            [(last_entry, last_seal)] = fetch(TRAIL_ENDS)
            for index, checkpoint in enumerate(parsed):
                reached_id = max(checkpoint.settled_id, checkpoint.pending_id)
                if checkpoint.position > last_seal or reached_id > last_entry:
                    return b"".join(lines[:index])
        return b"".join(lines[: len(parsed)])


def _is_study(name: str) -> bool:
    return name.startswith(f"{archive.STUDY}/")


def _with_remedy(damage: HobitError) -> HobitError:
    return HobitError(f"{damage} Nothing was restored. An earlier time may still be there: try --until.")


def _extract(content: BinaryIO, target: Path) -> None:
    """Extract a tar stream, allowing only plain files and folders, and only inside the target."""
    with tarfile.open(fileobj=content, mode="r|") as members:
        for member in members:
            path = (target / member.name).resolve()
            if not path.is_relative_to(target.resolve()):
                raise tarfile.TarError(member.name)
            if member.isdir():
                path.mkdir(mode=0o700, parents=True, exist_ok=True)
            elif member.isfile() and (source := members.extractfile(member)):
                with path.open("wb") as file:
                    shutil.copyfileobj(source, file, archive.CHUNK)
            else:
                raise tarfile.TarError(member.name)
