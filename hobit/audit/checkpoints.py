"""Records the end of the chain after each sealing, in a file that the database cannot change."""

import hmac
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path

from hobit.audit.key import create_file, folder, key_source
from hobit.audit.links import START
from hobit.errors import HobitError


@dataclass(frozen=True)
class Checkpoint:
    """The chain's last position and digest after one sealing. Its field names are stored in the file."""

    position: int = 0
    digest: str = START.hex()
    # The links since the last checkpoint, as `runs_of` gives them. They name an entry that is later removed.
    runs: list[list[int]] = field(default_factory=list)
    # Every genuine entry with an id up to this one is sealed.
    settled_id: int = 0
    # Up to this id, only the transactions in `writers` can still commit an entry.
    pending_id: int = 0
    writers: list[str] = field(default_factory=list)


def runs_of(links: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Compress (position, entry id) pairs into runs of [first position, first entry id, count].

    Within a run, the position and the entry id both rise by one at each link.
    """
    runs: list[list[int]] = []
    for position, entry_id in links:
        if runs:
            first_position, first_entry_id, count = runs[-1]
            if position == first_position + count and entry_id == first_entry_id + count:
                runs[-1] = [first_position, first_entry_id, count + 1]
                continue
        runs.append([position, entry_id, 1])
    return runs


def checkpoint_file() -> Path:
    return folder() / "checkpoints"


class Checkpoints:
    """The checkpoint file. Each line holds the key's fingerprint, a signature, and a checkpoint as JSON.

    A last line without its newline was cut short by a crash, and does not count.
    """

    def __init__(self, key: bytes) -> None:
        self.key = key
        self.path = checkpoint_file()
        # It tells a wrong key from a damaged file.
        self._key_fingerprint = self._sign(b"")[:16]

    def begin(self) -> None:
        """Create the file, with the checkpoint of an empty chain."""
        create_file(self.path, self._line(Checkpoint()))

    def append(self, checkpoint: Checkpoint) -> None:
        with self.path.open("r+b") as file:
            # Drop any unfinished line that follows the last whole one.
            _last_line(file)
            file.truncate()
            file.write(self._line(checkpoint))
            file.flush()
            os.fsync(file.fileno())

    def latest(self) -> Checkpoint:
        with self.path.open("rb") as file:
            return self._parse(_last_line(file))

    def __iter__(self) -> Iterator[Checkpoint]:
        with self.path.open("rb") as file:
            for line in file:
                if line.endswith(b"\n"):
                    yield self._parse(line)

    def entry_at(self, position: int) -> int | None:
        """Return the id of the entry that was sealed at this position, or None if no checkpoint has it."""
        for checkpoint in self:
            for first_position, first_entry_id, count in checkpoint.runs:
                offset = position - first_position
                if 0 <= offset < count:
                    return first_entry_id + offset
        return None

    def _sign(self, body: bytes) -> bytes:
        return hmac.digest(self.key, b"checkpoint" + body, "sha256").hex().encode()

    def _line(self, checkpoint: Checkpoint) -> bytes:
        body = json.dumps(vars(checkpoint), separators=(",", ":")).encode()
        return b" ".join([self._key_fingerprint, self._sign(body), body]) + b"\n"

    def _parse(self, line: bytes) -> Checkpoint:
        parts = line.rstrip(b"\n").split(b" ", 2)
        if len(parts) == 3:
            fingerprint, signature, body = parts
            if hmac.compare_digest(signature, self._sign(body)):
                return Checkpoint(**json.loads(body))
            if len(fingerprint) == len(self._key_fingerprint) and fingerprint != self._key_fingerprint:
                raise wrong_key_error()
        raise HobitError(f"The audit checkpoints in {self.path} are damaged. Restore the file from a backup.")


def wrong_key_error() -> HobitError:
    return HobitError(
        f"The audit key in {key_source()} is not the one that sealed this audit trail. Restore the right key."
    )


def _last_line(file: BufferedIOBase) -> bytes:
    """Return the last whole line, and leave the file's position just after it."""
    size = file.seek(0, os.SEEK_END)
    tail_bytes = 4096
    while True:
        start = file.seek(max(0, size - tail_bytes))
        *lines, unfinished = file.read(size - start).split(b"\n")
        # The first line that was read may lack its beginning, unless it starts the file.
        if len(lines) > 1 or start == 0:
            file.seek(size - len(unfinished))
            return lines[-1] if lines else b""
        tail_bytes *= 4
