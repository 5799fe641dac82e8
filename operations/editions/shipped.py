"""The studies that come with the software: this release's editions, and those of earlier releases."""

from functools import cache
from pathlib import Path

from django.conf import settings

from crfs.definitions.folder import read_folder
from hobit.config.environment import SHIPPED_STUDIES, trial_name
from hobit.errors import HobitError
from operations.editions.folders import digest_of, runs_own_copy


def current_editions() -> list[Path]:
    """Return the study folders that this release ships."""
    return sorted(file.parent for file in SHIPPED_STUDIES.glob("*/study.toml"))


def released_editions() -> list[Path]:
    """Return the study folders as earlier releases shipped them."""
    return sorted(file.parent for file in SHIPPED_STUDIES.glob("released/*/*/study.toml"))


def current_edition_of(name: str) -> Path | None:
    for edition in current_editions():
        if trial_name(edition) == name:
            return edition
    return None


def edition_notice() -> str:
    """Return a notice for the operator if a newer edition awaits adoption, or else an empty string."""
    if not runs_own_copy() or not _has_newer_edition(settings.HOBIT_STUDY):
        return ""
    return (
        f"This release has a newer edition of the {trial_name(settings.HOBIT_STUDY)} study. "
        "The trial keeps its own until someone adopts it: hobit adopt_study shows what would change."
    )


# Caching is safe, because a study is never replaced while it is being served.
@cache
def _has_newer_edition(folder: Path) -> bool:
    edition = current_edition_of(trial_name(folder))
    if edition is None:
        return False
    try:
        digest = digest_of(folder)
        if digest == digest_of(edition):
            return False
        if any(digest == digest_of(released) for released in released_editions()):
            return True
        # The trial has amended its copy, so that a difference alone does not show which is newer.
        return _has_later_form(edition, than=folder)
    except HobitError:
        # Someone is editing the copy. A notice must not fail over that.
        return False


def _has_later_form(edition: Path, *, than: Path) -> bool:
    own_forms = read_folder(than).forms
    shipped_forms = read_folder(edition).forms
    shared = own_forms.keys() & shipped_forms.keys()
    return any(shipped_forms[name].version > own_forms[name].version for name in shared)
