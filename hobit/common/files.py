"""Writes a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hobit.errors import HobitError


@contextmanager
def written_whole(path: Path, *, never: Path | None = None, precious: bool = False) -> Iterator[BinaryIO]:
    """Open a command's output file under a temporary name, and give it its real name once the block ends.

    Enter this before the work, so that a bad path fails early. `never` is an input that must not be
    overwritten. A `precious` file is private from its first byte, and on the disk before it has its name.
    """
    try:
        # Through a symbolic link, write to its target and keep the link.
        final = Path(os.path.realpath(path))
        if path.exists():
            _require_replaceable(path, never)
        if not final.parent.is_dir():
            raise HobitError(f"Cannot write {path}: there is no folder {final.parent}.")
        partial = final.with_name(f".{final.name[:40]}.{secrets.token_hex(8)}.partial")
        mode = 0o600 if precious else 0o666
        partial.touch(mode=mode, exist_ok=False)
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


def _require_replaceable(path: Path, input_path: Path | None) -> None:
    if not path.is_file():
        raise HobitError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    if input_path is not None and path.samefile(input_path):
        raise HobitError(f"Cannot write {path}: it is the input. Give another file name.")
    if not os.access(path, os.W_OK):
        raise HobitError(f"Cannot write {path}: it is read-only.")


def sync_folder(folder: Path) -> None:
    """Flush a folder's list of files to the disk, so that a new name survives a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
