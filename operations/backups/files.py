"""What a trial needs beside its database: the study, the audit key and checkpoints, and the secrets."""

import hmac
import os
import shutil
from pathlib import Path
from zipfile import ZipFile

from django.conf import settings

from hobit.audit import key
from hobit.audit.checkpoints import checkpoint_file
from hobit.audit.sealing import sole_use_of_files
from hobit.environment import PACKAGED_STUDY
from hobit.errors import HobitError
from hobit.output import sync_folder, written_whole
from operations.backups.archive import (
    AUDIT_KEY,
    CHECKPOINTS,
    CHUNK,
    DEMO_PASSWORD,
    FILE_NAME,
    SECRET_KEY,
    STUDY,
    Archive,
)


def key_check(audit_key: bytes) -> str:
    return hmac.digest(audit_key, b"backup", "sha256").hex()


def add_files(members: ZipFile) -> list[str]:
    with sole_use_of_files():
        members.write(checkpoint_file(), CHECKPOINTS)
    found = _study_files(settings.HOBIT_STUDY)
    if f"{STUDY}/study.toml" not in found:
        raise HobitError(f"There is no study.toml in {settings.HOBIT_STUDY}. Check HOBIT_STUDY.")
    # A key given by variable is being kept away from this disk, and so from its backups.
    secrets = [SECRET_KEY, DEMO_PASSWORD, *([] if os.environ.get(key.VARIABLE) else [AUDIT_KEY])]
    found |= {name: path for name in secrets if (path := settings.HOBIT_HOME / name).exists()}
    for name, path in found.items():
        members.writestr(name, _read(path))
    return [CHECKPOINTS, *found]


def require_fitting_settings(archive: Archive) -> None:
    """A variable overrides what is restored, so it has to agree with it."""
    if AUDIT_KEY not in archive.manifest.files and not os.environ.get(key.VARIABLE):
        raise HobitError(
            f"This backup holds no audit key, because the trial had it in {key.VARIABLE}. "
            "Set that variable to the same key, then restore again."
        )
    if os.environ.get(key.VARIABLE) and key_check(key.read_key()) != archive.manifest.audit_key_check:
        remedy = "Unset it" if AUDIT_KEY in archive.manifest.files else "Set it to that key"
        raise HobitError(f"{key.VARIABLE} is not the key that sealed this backup's trail. {remedy}.")
    restored = settings.HOBIT_HOME / STUDY
    is_elsewhere = os.environ.get("HOBIT_STUDY") and restored != settings.HOBIT_STUDY
    if is_elsewhere and not _is_same_study(archive, settings.HOBIT_STUDY):
        raise HobitError(
            f"HOBIT_STUDY names {settings.HOBIT_STUDY}, which is not the study in this backup. "
            f"Unset it: the backup's own is restored to {restored}, and used from there."
        )


def require_no_other_files(archive: Archive) -> None:
    """Those that an interrupted restore of this backup left are no obstacle."""
    home, held = settings.HOBIT_HOME, archive.manifest.files
    present = {
        name: home / name for name in (CHECKPOINTS, AUDIT_KEY, DEMO_PASSWORD) if (home / name).exists()
    }
    for name, path in (present | _study_files(home / STUDY)).items():
        if name not in held or not _is_same(archive, name, path):
            raise HobitError(
                f"{home} holds another {name} than the backup does, and a restore deletes nothing. "
                "Keep that folder, and set HOBIT_HOME to a new one."
            )


def put_files(archive: Archive) -> None:
    home, skip_study = settings.HOBIT_HOME, _follows_the_package(archive)
    for name in archive.manifest.files:
        if not (skip_study and name.startswith(f"{STUDY}/")):
            for folder in reversed(Path(name).parents[:-1]):
                (home / folder).mkdir(mode=0o700, exist_ok=True)
                sync_folder((home / folder).parent)
            with archive.members.open(name) as member, written_whole(home / name, precious=True) as file:
                shutil.copyfileobj(member, file)


def _follows_the_package(archive: Archive) -> bool:
    """A trial that ran with the packaged study goes on doing so, unless this release has changed it."""
    return (
        archive.manifest.study_is_packaged
        and settings.HOBIT_STUDY == PACKAGED_STUDY
        and _is_same_study(archive, PACKAGED_STUDY)
    )


def _study_files(folder: Path) -> dict[str, Path]:
    """Only the kinds that hobit reads: the folder may also hold a repository, or the data folder itself."""
    paths = sorted([*folder.glob("*"), *folder.glob("*/*")])
    named = {f"{STUDY}/{path.relative_to(folder)}": path for path in paths}
    return {name: path for name, path in named.items() if FILE_NAME.fullmatch(name) and path.is_file()}


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise HobitError(f"Cannot read {path}: {error.strerror}.") from None


def _is_same_study(archive: Archive, folder: Path) -> bool:
    found = _study_files(folder)
    held = {name for name in archive.manifest.files if name.startswith(f"{STUDY}/")}
    return found.keys() == held and all(_is_same(archive, name, path) for name, path in found.items())


def _is_same(archive: Archive, name: str, path: Path) -> bool:
    with archive.members.open(name) as member, path.open("rb") as file:
        while chunk := member.read(CHUNK):
            if chunk != file.read(CHUNK):
                return False
        return not file.read(1)
