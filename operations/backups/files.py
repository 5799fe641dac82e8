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
    return hmac.digest(audit_key, b"backup", "sha256").hex()


def add_files(members: ZipFile) -> list[str]:
    with sole_use_of_files():
        members.write(checkpoint_file(), CHECKPOINTS)
    found = study_and_secrets()
    for name, path in found.items():
        members.writestr(name, read_file(path))
    return [CHECKPOINTS, *found]


def study_and_secrets() -> dict[str, Path]:
    """By their names in a backup."""
    found = _study_files(settings.HOBIT_STUDY)
    if f"{STUDY}/study.toml" not in found:
        raise HobitError(f"There is no study.toml in {settings.HOBIT_STUDY}. Check HOBIT_STUDY.")
    # A key given by variable is being kept away from this disk, and so from its backups.
    secrets = [SECRET_KEY, DEMO_PASSWORD, *([] if os.environ.get(key.VARIABLE) else [AUDIT_KEY])]
    found |= {name: path for name in secrets if (path := settings.HOBIT_HOME / name).exists()}
    return found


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
    named = environment.named_study()
    if named is not None and not _fits(archive, named):
        raise HobitError(
            f"HOBIT_STUDY names {named}, which is not the study in this backup. "
            f"Unset it: the backup's own is restored to {own_copy()}, and used from there."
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
    home = settings.HOBIT_HOME
    for name in archive.manifest.files:
        for folder in reversed(Path(name).parents[:-1]):
            (home / folder).mkdir(mode=0o700, exist_ok=True)
            sync_folder((home / folder).parent)
        with archive.members.open(name) as member, written_whole(home / name, precious=True) as file:
            shutil.copyfileobj(member, file)


def _study_files(folder: Path) -> dict[str, Path]:
    """By their names in a backup."""
    return {f"{STUDY}/{name}": path for name, path in study_files(folder).items()}


def _fits(archive: Archive, named: Path) -> bool:
    """Whether the trial would run the backup's study while HOBIT_STUDY names this folder."""
    if not environment.is_shipped(named):
        return named == own_copy().resolve() or _is_same_study(archive, named)
    # The restored copy takes the place of any shipped edition of the same trial.
    held_name = environment.trial_name_in(archive.members.read(f"{STUDY}/study.toml"))
    return not environment.are_different_trials(environment.trial_name(named), held_name)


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
