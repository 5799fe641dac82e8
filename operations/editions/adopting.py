"""Replaces a trial's study with a new edition, when a person asks for that.

The database commit decides whether it happened. The folder is swapped afterward to match.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings
from django.db import transaction

from crfs.controls.locks import is_finally_locked
from crfs.definitions.folder import StudyFolder, read_folder
from hobit.audit.actions import System, action
from hobit.audit.sealing import seal_outstanding
from hobit.common.text import clean_text
from hobit.database.locks import session_lock
from hobit.database.queries import fetch
from hobit.errors import Refused
from hobit.startup.commands import no_trial_error
from hobit.trial.actions import lock_every_subject
from hobit.trial.study import load_study
from operations.editions import folders
from operations.editions.changes import describe_changes
from operations.editions.installed import Definition, definition_of, installed_definition
from operations.editions.settling import ADOPTED, finish_or_discard_drafts
from operations.editions.shipped import current_edition_of
from operations.installation import install_definitions, refresh_derived_data


@dataclass(frozen=True)
class Adopted:
    """What an adoption changed, and where the study that it replaced is kept."""

    changes: list[str]
    earlier_study: Path


def shipped_edition() -> Path:
    """Return the folder of this release's edition of the trial's study."""
    _require_own_copy()
    name = _require_installed().trial_name
    edition = current_edition_of(name)
    if edition is None:
        raise Refused(f"hobit ships no study named {name}. Give the folder to adopt.")
    return edition


def preview(source: Path, *, by: System) -> list[str]:
    """Describe what adopting would change. This raises the same errors, but stores nothing."""
    _require_own_copy()
    offered = read_folder(source)
    installed = _require_installed()
    _require_adoptable(installed, offered)
    changes = describe_changes(installed, folders.own_copy(), offered)
    # Install it and roll back, to meet any refusal that a real installation would.
    with transaction.atomic():
        install_definitions(offered, by=by)
        transaction.set_rollback(True)
    return changes


def adopt(source: Path, *, reason: str, by: System) -> Adopted | None:
    """Make `source` the trial's study. Return None if the trial has this study already.

    The caller must make sure that nothing is serving the trial.
    """
    if not clean_text(reason):
        raise Refused("Give the reason for adopting the study, with --reason.")
    with session_lock("installing"):
        changes = preview(source, by=by)
        if not changes:
            return None
        # Before anything changes, this shows that the audit key is here and can seal the event.
        seal_outstanding()
        try:
            draft = folders.write_draft(source)
            with _reading_study_from(draft):
                _install_draft(draft=draft, source=source, reason=reason, by=by)
        finally:
            finish_or_discard_drafts()
    load_study.cache_clear()
    seal_outstanding()
    earlier_study = settings.HOBIT_HOME / folders.earlier_study_path(draft)
    return Adopted(changes, earlier_study)


@action
def _install_draft(*, draft: Path, source: Path, reason: str, by: System) -> None:
    # Keeps the final lock from being set meanwhile.
    lock_every_subject()
    # The copy is checked again, because it is what the trial will run.
    offered = read_folder(draft)
    installed = _require_installed()
    _require_adoptable(installed, offered)
    details = {
        "source": str(source).encode(errors="replace").decode(),
        "sha256_before": folders.digest_of(folders.own_copy()),
        "sha256_after": folders.digest_of(draft),
        "forms_installed": _new_versions(installed, definition_of(offered)),
        "earlier_study_kept_in": folders.earlier_study_path(draft),
    }
    install_definitions(offered, by=by)
    refresh_derived_data()
    # Last, so that the viewer shows it above all that it caused.
    # `record_event` is an action of its own, and would leave this one's reason out.
    fetch("SELECT audit_write(%s, '', NULL, NULL, NULL, %s::jsonb)", ADOPTED, json.dumps(details))


def _new_versions(installed: Definition, offered: Definition) -> str:
    changed = [form for name, form in offered.forms.items() if installed.forms.get(name) != form]
    return ", ".join(f"{form['name']} version {form['version']}" for form in changed)


def _require_installed() -> Definition:
    installed = installed_definition()
    if installed is None:
        raise no_trial_error()
    return installed


def _require_own_copy() -> None:
    if not folders.runs_own_copy():
        raise Refused(
            f"This trial runs from your own folder, {settings.HOBIT_STUDY}. To amend it, edit that folder "
            f"and restart. To use adopt_study instead, copy it to {folders.own_copy()} and unset HOBIT_STUDY."
        )


def _require_adoptable(installed: Definition, offered: StudyFolder) -> None:
    if offered.study.trial.name != installed.trial_name:
        raise Refused(
            f"That study is another trial: it is {offered.study.trial.name}, "
            f"and this one is {installed.trial_name}."
        )
    # The arms' letters were drawn at set-up, so this holds even before the first patient.
    if len(offered.study.arms) != len(installed.study["arms"]):
        raise Refused("study.toml: arms: their number cannot change. Set up a new trial.")
    if is_finally_locked():
        raise Refused("The trial is under its final lock, so its study cannot change.")


@contextmanager
def _reading_study_from(folder: Path) -> Iterator[None]:
    """Point HOBIT_STUDY at the folder for the block. Studies are cached by path, so a draft needs its own."""
    usual = settings.HOBIT_STUDY
    settings.HOBIT_STUDY = folder
    try:
        yield
    finally:
        settings.HOBIT_STUDY = usual
