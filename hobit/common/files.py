import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hobit.errors import HobitError


@contextmanager
def written_whole(path: Path, *, never: Path | None = None, precious: bool = False) -> Iterator[BinaryIO]:
    """A command's `--out`. Opened before the work, so a bad path fails early; named only once complete.

    A `precious` file is its owner's alone from the first byte, and on the disk before it has its name.
    """
    try:
        final = Path(os.path.realpath(path))
        if path.exists():
            if not path.is_file():
                raise HobitError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
            if never is not None and path.samefile(never):
                raise HobitError(f"Cannot write {path}: it is the input. Give another file name.")
            if not os.access(path, os.W_OK):
                raise HobitError(f"Cannot write {path}: it is read-only.")
        if not final.parent.is_dir():
            raise HobitError(f"Cannot write {path}: there is no folder {final.parent}.")
        partial = final.with_name(f".{final.name[:40]}.{secrets.token_hex(8)}.partial")
        partial.touch(mode=0o600 if precious else 0o666, exist_ok=False)
        try:
            with partial.open("r+b") as file:
                yield file
                if precious:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(final)
            if precious:
                sync_folder(final.parent)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise HobitError(f"Cannot write {path}: {error.strerror}.") from None


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
