"""What a backup says about itself. Later releases must read every format that was ever written."""

import json
import re
from typing import Annotated

from django.db.migrations.loader import MigrationLoader
from pydantic import AwareDatetime, BaseModel, Field

from hobit import __version__
from hobit.errors import HobitError

FORMAT = 1
Identifier = Annotated[str, Field(pattern=r"^[^\x00]{1,63}$")]


class Table(BaseModel):
    """One table of the backup. `member` is the name of its file in the ZIP archive."""

    name: Identifier
    columns: list[Identifier]
    rows: int
    member: str


class Database(BaseModel):
    # As (app, name). Applied to an empty database, they give the tables that the rows fit.
    migrations: list[tuple[str, str]]
    tables: list[Table]
    sequences: dict[Identifier, int]


class Manifest(BaseModel):
    format: int = FORMAT
    release: str = __version__
    taken_at: AwareDatetime
    database: Database
    files: list[str]
    # Format 1 requires this key, but nothing reads it: a restore always takes the backup's study.
    study_is_packaged: bool = False
    # Tells the right audit key from a wrong one, without holding it.
    audit_key_check: str


def read_manifest(text: bytes) -> Manifest:
    """Parse a manifest. Raise ValueError if it is malformed, and HobitError if it is too new."""
    content = json.loads(text)
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise ValueError("it names no format")
    release = str(content.get("release"))
    if content["format"] > FORMAT or _version_numbers(release) > _version_numbers(__version__):
        raise _too_new(release)
    manifest = Manifest.model_validate(content)
    known_migrations = set(MigrationLoader(None).disk_migrations)
    if not known_migrations.issuperset(manifest.database.migrations):
        raise _too_new(release)
    return manifest


def _version_numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]


def _too_new(release: str) -> HobitError:
    return HobitError(
        f"This backup is from a newer release of hobit ({release:.30}) than this one ({__version__}). "
        "Upgrade hobit, then restore it."
    )
