"""Backs up and restores the files beside the database: the study, the audit checkpoints and the secrets."""

import hmac
import os
import shutil
from pathlib import Path
from zipfile import ZipFile

from django.conf import settings

from hobit.audit import key
from hobit.audit.checkpoints import checkpoint_file
from hobit.audit.sealing import audit_files_lock
from hobit.common.files import sync_folder, written_whole
from hobit.config import environment
from hobit.errors import HobitError
from operations.backups.archive import (
    AUDIT_KEY,
    CHECKPOINTS,
    CHUNK,
    DEMO_PASSWORD,
    SECRET_KEY,
    STUDY,
    Archive,
)
from operations.editions.folders import own_copy, read_file, study_files


def key_check(audit_key: bytes) -> str:
    """Return a value that tells this audit key from any other, without revealing it."""
    return hmac.digest(audit_key, b"backup", "sha256").hex()


def add_files(members: ZipFile) -> list[str]:
    """Write the checkpoints, the study and the secrets into a backup, and return their names there."""
    with audit_files_lock():
        members.write(checkpoint_file(), CHECKPOINTS)
    paths = study_and_secrets()
    for name, path in paths.items():
        members.writestr(name, read_file(path))
    return [CHECKPOINTS, *paths]


def study_and_secrets() -> dict[str, Path]:
    """Return the paths of the study's files and of the secrets, by their names in a backup."""
    study_paths = _study_files(settings.HOBIT_STUDY)
    if f"{STUDY}/study.toml" not in study_paths:
        raise HobitError(f"There is no study.toml in {settings.HOBIT_STUDY}. Check HOBIT_STUDY.")
    secret_names = [SECRET_KEY, DEMO_PASSWORD]
    # A key given by variable is being kept away from this disk, and so from its backups.
    if not os.environ.get(key.VARIABLE):
        secret_names.append(AUDIT_KEY)
    return study_paths | _existing_files(secret_names)


def require_fitting_settings(archive: Archive) -> None:
    """Raise if the audit key's variable or HOBIT_STUDY disagrees with the backup, which it would override."""
    if AUDIT_KEY not in archive.manifest.files and not os.environ.get(key.VARIABLE):
        raise HobitError(
            f"This backup holds no audit key, because the trial had it in {key.VARIABLE}. "
            "Set that variable to the same key, then restore again."
        )
    if os.environ.get(key.VARIABLE) and key_check(key.read_key()) != archive.manifest.audit_key_check:
        remedy = "Unset it" if AUDIT_KEY in archive.manifest.files else "Set it to that key"
        raise HobitError(f"{key.VARIABLE} is not the key that sealed this backup's audit trail. {remedy}.")
    named = environment.named_study()
    if named is not None and not _would_run_backups_study(archive, named):
        raise HobitError(
            f"HOBIT_STUDY names {named}, which is not the study in this backup. "
            f"Unset it: the backup's own is restored to {own_copy()}, and used from there."
        )


def require_no_other_files(archive: Archive) -> None:
    """Raise if the data folder holds a file that the backup lacks, or holds with other content.

    Files that an interrupted restore of the same backup left are no obstacle.
    """
    home = settings.HOBIT_HOME
    present = _existing_files([CHECKPOINTS, AUDIT_KEY, DEMO_PASSWORD]) | _study_files(home / STUDY)
    for name, path in present.items():
        if name not in archive.manifest.files or not _is_same(archive, name, path):
            raise HobitError(
                f"{home} holds another {name} than the backup does, and a restore deletes nothing. "
                "Keep that folder, and set HOBIT_HOME to a new one."
            )


def put_files(archive: Archive) -> None:
    """Write the backup's files into the data folder."""
    home = settings.HOBIT_HOME
    for name in archive.manifest.files:
        # One level at a time, outermost first, so that each folder is private and reaches the disk.
        for folder in reversed(Path(name).parents[:-1]):
            (home / folder).mkdir(mode=0o700, exist_ok=True)
            sync_folder((home / folder).parent)
        with archive.members.open(name) as member, written_whole(home / name, precious=True) as file:
            shutil.copyfileobj(member, file)


def _existing_files(names: list[str]) -> dict[str, Path]:
    """Return the paths of those of these files that the data folder has, by name."""
    paths = {name: settings.HOBIT_HOME / name for name in names}
    return {name: path for name, path in paths.items() if path.exists()}


def _study_files(folder: Path) -> dict[str, Path]:
    """Return the paths of a study's files, by their names in a backup."""
    return {f"{STUDY}/{name}": path for name, path in study_files(folder).items()}


def _would_run_backups_study(archive: Archive, named: Path) -> bool:
    """Return whether the trial would run the backup's study while HOBIT_STUDY names this folder."""
    if not environment.is_shipped(named):
        return named == own_copy().resolve() or _is_same_study(archive, named)
    # The restored copy takes the place of any shipped edition of the same trial.
    name_in_backup = environment.trial_name_in(archive.members.read(f"{STUDY}/study.toml"))
    return not environment.are_different_trials(environment.trial_name(named), name_in_backup)


def _is_same_study(archive: Archive, folder: Path) -> bool:
    paths = _study_files(folder)
    names_in_backup = {name for name in archive.manifest.files if name.startswith(f"{STUDY}/")}
    if paths.keys() != names_in_backup:
        return False
    return all(_is_same(archive, name, path) for name, path in paths.items())


def _is_same(archive: Archive, name: str, path: Path) -> bool:
    with archive.members.open(name) as member, path.open("rb") as file:
        while chunk := member.read(CHUNK):
            if chunk != file.read(CHUNK):
                return False
        return not file.read(1)
