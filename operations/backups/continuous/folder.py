"""The layout of the archive's folder, and how a file in it is packed and unpacked."""

import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, BinaryIO, Literal, cast

from pydantic import AwareDatetime, BaseModel

from hobit.common.files import written_whole
from hobit.errors import HobitError
from operations.backups import encryption
from operations.backups.archive import CHUNK

SEGMENT_BYTES = 16 << 20
SEGMENTS_PER_LOG = 256
SEGMENT_NAME = re.compile(r"[0-9A-F]{24}")
STAMP = "%Y%m%dT%H%M%S.%fZ"
# The value of zlib's `wbits` that asks for a gzip header and checksum.
GZIP_FORMAT = 31
PLEDGE = "pledge-"


class Summary(BaseModel):
    """What an archive says about itself. It is never encrypted."""

    format: Literal[1] = 1
    # Only the data folder that knows this token may write here.
    token: str
    state: Literal["in step", "behind", "stopped"] = "behind"
    written_at: AwareDatetime
    # The archive holds everything that was committed before this.
    complete_until: AwareDatetime | None = None
    # How far things had come by then. A restore that falls short of these has met damage.
    wal_position: int = 0
    last_entry: int = 0
    last_seal: int = 0
    checkpoint_bytes: int = 0
    # The public keys of the newest base backup.
    keys: list[str] = []


@dataclass(frozen=True)
class BaseBackup:
    path: Path
    finished_at: datetime
    # It needs no WAL from before this segment.
    first_segment: int


@dataclass(frozen=True)
class Segment:
    """One file of the WAL, either packed or as the receiver wrote it."""

    path: Path

    @property
    def name(self) -> str:
        """PostgreSQL's name for the segment, without any suffix."""
        return self.path.name[:24]

    @property
    def number(self) -> int:
        return segment_number(self.name)

    @property
    def is_whole(self) -> bool:
        return ".partial" not in self.path.name


@dataclass(frozen=True)
class ArchiveFolder:
    """The paths within an archive, and listings of what it holds."""

    path: Path

    @property
    def summary_file(self) -> Path:
        return self.path / "archive.json"

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def incoming(self) -> Path:
        """The receiver's own folder. A segment is packed into `wal` once it is full."""
        return self.path / "incoming"

    @property
    def wal(self) -> Path:
        return self.path / "wal"

    @property
    def base(self) -> Path:
        return self.path / "base"

    @property
    def files(self) -> Path:
        return self.path / "files"

    def pledge(self, token: str) -> Path:
        """Return the pledge file's path. It has the token, so an old copy of the trial cannot remove it."""
        return self.path / f"{PLEDGE}{token}"

    def summary(self) -> Summary:
        try:
            return Summary.model_validate_json(self.summary_file.read_bytes())
        except ValueError:
            raise HobitError(f"{self.summary_file} is damaged, or from a newer release of hobit.") from None

    def corrected_summary(self) -> Summary:
        """Return the summary, changed to "behind" if commits stopped waiting after it was written."""
        summary = self.summary()
        if summary.state == "in step" and not self.pledge(summary.token).exists():
            summary.state = "behind"
        return summary

    def write_summary(self, summary: Summary) -> None:
        with written_whole(self.summary_file, precious=True) as file:
            file.write(summary.model_dump_json(indent=1).encode())

    def bases(self) -> list[BaseBackup]:
        """Return the base backups, oldest first."""
        backups = []
        for path in sorted(self.base.glob("[0-9]*Z-*.tar.gz*")):
            if match := re.search(r"Z-(\d+)\.tar", path.name):
                backups.append(BaseBackup(path, finished_at=time_of(path), first_segment=int(match[1])))
        return backups

    def file_sets(self) -> list[Path]:
        """Return the path of each edition of the study and the secrets, oldest first."""
        return sorted(self.files.glob("[0-9]*Z.zip.gz*"))

    def received(self) -> list[Segment]:
        """Return the segments that the receiver has written and that are not packed yet."""
        return _segments_in(self.incoming)

    def segments(self) -> dict[int, Segment]:
        """Return the best copy of each segment by its number: a whole one, or else the one being written."""
        # In this order, so that one that is packed meanwhile is not missed.
        received = self.received()
        packed = _segments_in(self.wal)
        # Whole copies sort last, and so replace partial ones in the dictionary.
        copies = sorted(packed + received, key=lambda segment: segment.is_whole)
        return {segment.number: segment for segment in copies}


def segment_number(name: str) -> int:
    """Return a segment's place in the WAL, counted from the start.

    A name is a timeline, a log and a segment in that log, each as eight hexadecimal digits.
    """
    log = int(name[8:16], 16)
    segment_in_log = int(name[16:24], 16)
    return log * SEGMENTS_PER_LOG + segment_in_log


def time_of(path: Path) -> datetime:
    """Return the time with which the file's name begins."""
    stamp = path.name.partition("Z")[0] + "Z"
    return datetime.strptime(stamp, STAMP).replace(tzinfo=UTC)


def packed_name(name: str) -> str:
    """Return the name with the suffixes that say how `pack` will store the file."""
    if encryption.public_keys():
        return f"{name}.gz{encryption.SUFFIX}"
    return f"{name}.gz"


def pack(source: IO[bytes], target: Path) -> None:
    """Compress, and encrypt if there is a key. The file is on the disk before it has its name."""
    with written_whole(target, precious=True) as file:
        if keys := encryption.public_keys():
            encryption.encrypt(_Compressing(source), file, keys)
        else:
            copyfileobj(_Compressing(source), file, CHUNK)


@contextmanager
def unpacked(path: Path, keys: Sequence[encryption.PrivateKey], scratch: Path) -> Iterator[BinaryIO]:
    """Yield a packed file's content.

    Damage may only show as the block ends, so trust what the block wrote only after that.
    """
    with ExitStack() as stack:
        file: BinaryIO = stack.enter_context(path.open("rb"))
        if path.suffix == encryption.SUFFIX:
            decrypted = stack.enter_context(TemporaryFile(dir=scratch))
            encryption.decrypt(file, decrypted, keys, path=path)
            file = decrypted
        try:
            with gzip.open(file) as content:
                if not content.peek(1):
                    raise EOFError
                yield cast(BinaryIO, content)
                # The checksum is at the end.
                while content.read(CHUNK):
                    pass
        except (gzip.BadGzipFile, zlib.error, EOFError):
            raise damaged(path) from None


def damaged(path: Path) -> HobitError:
    """Return the error to raise for a damaged file of the archive."""
    return HobitError(f"{path} is damaged: it is cut short or altered.")


def _segments_in(folder: Path) -> list[Segment]:
    return [Segment(path) for path in sorted(folder.iterdir()) if SEGMENT_NAME.match(path.name)]


class _Compressing:
    """A readable file that gives its source's bytes in gzip format. The source may be a pipe."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._compressor = zlib.compressobj(1, wbits=GZIP_FORMAT)
        self._ready = bytearray()
        self._has_ended = False

    def read(self, size: int = CHUNK, /) -> bytes:
        while not self._ready and not self._has_ended:
            if chunk := self._source.read(CHUNK):
                self._ready += self._compressor.compress(chunk)
            else:
                self._ready += self._compressor.flush()
                self._has_ended = True
        compressed = bytes(self._ready[:size])
        del self._ready[:size]
        return compressed
