"""A study folder as files: which of them count, their digest, and copying them into the data folder."""

import hashlib
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings

from hobit import clock
from hobit.common.files import sync_folder, written_whole
from hobit.config import environment
from hobit.errors import HobitError

# Only the kinds that hobit reads: the folder may also hold a repository, or the data folder itself.
FILE_PATTERN = r"([^./][^/]*/)?[^./][^/]*\.(?i:toml|csv|tsv|txt|xlsx)"
DRAFT_PREFIX = ".study-"
EARLIER_STUDIES = "earlier-studies"


def own_copy() -> Path:
    """Return where the trial keeps its own copy of the study, in the data folder."""
    return environment.own_study(settings.HOBIT_HOME)


def has_own_copy() -> bool:
    return environment.holds_a_study(own_copy())


def runs_own_copy() -> bool:
    """Return whether the study in use is the trial's own copy, and not a folder that the user named."""
    return own_copy().resolve() == settings.HOBIT_STUDY


def study_files(folder: Path) -> dict[str, Path]:
    """Return the study's files, by their names within the folder."""
    paths = sorted([*folder.glob("*"), *folder.glob("*/*")])
    named = {str(path.relative_to(folder)): path for path in paths}
    return {name: path for name, path in named.items() if re.fullmatch(FILE_PATTERN, name) and path.is_file()}


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise HobitError(f"Cannot read {path}: {error.strerror}.") from None


def digest_of(folder: Path) -> str:
    """Return the SHA-256 of the listing that `sha256sum` prints for the study's files, sorted by name."""
    listing = hashlib.sha256()
    for name, path in sorted(study_files(folder).items()):
        file_digest = hashlib.sha256(read_file(path)).hexdigest()
        line = f"{file_digest}  {name}\n"
        listing.update(line.encode(errors="surrogateescape"))
    return listing.hexdigest()


def write_draft(source: Path) -> Path:
    """Copy a study to a hidden folder in the data folder. Hold the lock "installing" until it is in place."""
    label = f"{clock.now():%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"
    draft = settings.HOBIT_HOME / f"{DRAFT_PREFIX}{label}"
    with _writing_to_the_data_folder():
        draft.mkdir(mode=0o700)
        for name, path in study_files(source).items():
            (draft / name).parent.mkdir(mode=0o700, exist_ok=True)
            with written_whole(draft / name, precious=True) as file:
                file.write(read_file(path))
        sync_folder(draft)
        sync_folder(settings.HOBIT_HOME)
    return draft


def drafts() -> list[Path]:
    """Return the copies made by `write_draft` that have been neither put in place nor discarded."""
    return sorted(settings.HOBIT_HOME.glob(f"{DRAFT_PREFIX}*"))


def discard(draft: Path) -> None:
    shutil.rmtree(draft, ignore_errors=True)


def earlier_study_path(draft: Path) -> str:
    """Return where to keep the study that this draft replaces, relative to the data folder.

    No two drafts share a place, so it also identifies the draft in the audit trail.
    """
    return f"{EARLIER_STUDIES}/{draft.name.removeprefix(DRAFT_PREFIX)}"


def put_in_place(draft: Path) -> None:
    """Make the draft the trial's study. If this is cut short, calling it again finishes it."""
    with _writing_to_the_data_folder():
        if own_copy().exists():
            earlier = settings.HOBIT_HOME / earlier_study_path(draft)
            earlier.parent.mkdir(mode=0o700, exist_ok=True)
            own_copy().rename(earlier)
            sync_folder(earlier.parent)
        draft.rename(own_copy())
        sync_folder(settings.HOBIT_HOME)


@contextmanager
def _writing_to_the_data_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HobitError(f"Cannot write the study to {settings.HOBIT_HOME}: {error.strerror}.") from None
