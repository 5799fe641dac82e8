"""Makes sure that only one data folder writes to an archive.

Both keep a token, which changes at every start. So another trial, a restored trial and an old copy of the
data folder all lack it.
"""

import fcntl
import os
import secrets
from pathlib import Path

from django.conf import settings
from pydantic import BaseModel

from hobit import clock
from hobit.common.files import sync_folder, written_whole
from hobit.errors import HobitError
from operations.backups.continuous.folder import PLEDGE, ArchiveFolder, Summary

REMEDY = "Keep it, set HOBIT_ARCHIVE to an empty folder, and restart hobit."


class Tokens(BaseModel):
    """The data folder's side of the claim."""

    # The newest two, because a crash may come between writing here and writing in the archive.
    known: list[str] = []
    # Where the archive was when it was last claimed.
    folder: str = ""


class Claim:
    """This process's exclusive right to write to the archive, held as a lock on its folder."""

    def __init__(self, folder: ArchiveFolder, wal_position: int) -> None:
        """Take the archive for this process, or raise. `wal_position` is how far the database has come."""
        self.folder = folder
        tokens = _read_tokens()
        if not folder.summary_file.exists():
            self._require_new(tokens)
        self._lock = os.open(folder.path, os.O_RDONLY)
        try:
            self.summary = self._take(tokens, wal_position)
        except BaseException:
            self.close()
            raise

    @property
    def pledge(self) -> Path:
        return self.folder.pledge(self.summary.token)

    def confirm(self) -> None:
        """Raise if the folder was replaced. A receiver would go on writing to the old one unawares."""
        is_same_folder = os.path.samestat(os.fstat(self._lock), self.folder.path.stat())
        if not is_same_folder or self.folder.summary().token != self.summary.token:
            raise HobitError(f"The archive in {self.folder.path} was replaced.")

    def close(self) -> None:
        os.close(self._lock)

    def _require_new(self, tokens: Tokens) -> None:
        """Create the folder for a new archive, or raise if it is not a safe place for one."""
        path = self.folder.path
        if tokens.folder == str(path):
            raise HobitError(
                f"The archive is no longer in {path}. Mount its disk. "
                "If it is lost, set HOBIT_ARCHIVE to another folder and restart hobit."
            )
        # Its parents are not created: a missing one may mean that a disk is not mounted.
        path.mkdir(mode=0o700, exist_ok=True)
        sync_folder(path.parent)
        for entry in path.iterdir():
            if entry.name != "lost+found" and not entry.name.startswith("."):
                raise HobitError(f"{path} holds other files than an archive. {REMEDY}")

    def _take(self, tokens: Tokens, wal_position: int) -> Summary:
        """Lock the folder, check that the archive is this trial's, and give both sides a new token."""
        folder = self.folder
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise HobitError(f"Another data folder is archiving to {folder.path}. {REMEDY}") from None
        summary = Summary(token="", written_at=clock.now())
        if folder.summary_file.exists():
            summary = folder.summary()
            is_ahead_of_database = summary.wal_position > wal_position
            if summary.token not in tokens.known or is_ahead_of_database:
                raise HobitError(
                    f"{folder.path} is the archive of another trial, or of this one before it was "
                    f"restored or copied. {REMEDY}"
                )
        token = secrets.token_hex(16)
        _write_tokens(Tokens(known=[summary.token, token], folder=tokens.folder))
        summary.token = token
        summary.state = "behind"
        summary.written_at = clock.now()
        folder.write_summary(summary)
        _write_tokens(Tokens(known=[token], folder=str(folder.path)))
        self._prepare_subfolders()
        return summary

    def _prepare_subfolders(self) -> None:
        """Create the subfolders, and remove the drafts and pledges that an earlier archiver left."""
        folder = self.folder
        for subfolder in (folder.incoming, folder.wal, folder.base, folder.files):
            subfolder.mkdir(mode=0o700, exist_ok=True)
            for left_by_a_crash in subfolder.glob(".*"):
                left_by_a_crash.unlink()
        for outdated in folder.path.glob(f"{PLEDGE}*"):
            outdated.unlink()
        sync_folder(folder.path)


def _tokens_file() -> Path:
    return Path(settings.HOBIT_HOME) / "archiving" / "tokens.json"


def _read_tokens() -> Tokens:
    try:
        return Tokens.model_validate_json(_tokens_file().read_bytes())
    except (FileNotFoundError, ValueError):
        return Tokens()


def _write_tokens(tokens: Tokens) -> None:
    _tokens_file().parent.mkdir(mode=0o700, exist_ok=True)
    with written_whole(_tokens_file(), precious=True) as file:
        file.write(tokens.model_dump_json().encode())
