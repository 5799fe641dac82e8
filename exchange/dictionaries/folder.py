"""Writes a study folder whole, or not at all."""

import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from crfs.definitions.folder import read_folder
from hobit.errors import HobitError


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Writes the files into a new or empty folder, once they have passed the checks of a study."""
    try:
        if folder.exists() and not _is_empty_folder(folder):
            raise HobitError(
                f"{folder} is not an empty folder. Give a new or empty one: nothing is overwritten."
            )
        # Each step registers how to undo it, and a failure undoes them all in reverse.
        with ExitStack() as undo:
            missing_folders = [path for path in (folder, *folder.parents) if not path.exists()]
            for missing in reversed(missing_folders):
                missing.mkdir(exist_ok=True)
                undo.callback(_remove_if_empty, missing)
            # Inside the folder, whose parent may be read-only or on another disk.
            staging = folder / ".partial"
            staging.mkdir()
            undo.callback(shutil.rmtree, staging, ignore_errors=True)
            (staging / "forms").mkdir()
            for name, text in files.items():
                (staging / name).write_bytes(text.encode())
            read_folder(staging)
            for staged in sorted(staging.iterdir()):
                moved = staged.rename(folder / staged.name)
                undo.callback(moved.rename, staged)
            staging.rmdir()
            undo.pop_all()
    except OSError as error:
        raise HobitError(f"Cannot write to {folder}: {error.strerror}.") from None


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())
