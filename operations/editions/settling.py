"""Decides which folder a trial's study is read from, before a command uses it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings
from django.db import connection

from hobit.audit.models import AuditEntry
from hobit.config import environment
from hobit.database.locks import session_lock
from hobit.errors import HobitError
from operations.editions import folders
from operations.editions.installed import Definition, installed_definition
from operations.editions.shipped import current_editions, released_editions

ADOPTED = "study_adopted"


def resolve_study_folder() -> None:
    """Point `settings.HOBIT_STUDY` at the trial's own copy, unless it names a folder of the user's.

    A trial that has no copy yet gets one, of the edition that it was running. This needs no migration first,
    and several processes may do it at once.
    """
    if not environment.is_shipped(settings.HOBIT_STUDY) and not folders.drafts():
        return
    with session_lock("installing"):
        finish_or_discard_drafts()
        if not environment.is_shipped(settings.HOBIT_STUDY):
            return
        if not folders.has_own_copy():
            installed = installed_definition()
            if installed is None:
                return
            edition = _edition_matching(installed)
            if edition is None:
                settings.HOBIT_STUDY = _edition_amended_since(installed)
                return
            draft = folders.write_draft(edition)
            folders.put_in_place(draft)
        _switch_to_own_copy()


@contextmanager
def copy_for_new_trial() -> Iterator[None]:
    """Give a new trial its own copy of a shipped study, if the block that creates the trial succeeds."""
    if not environment.is_shipped(settings.HOBIT_STUDY):
        yield
        return
    with session_lock("installing"):
        draft = folders.write_draft(settings.HOBIT_STUDY)
        try:
            yield
        except BaseException:
            folders.discard(draft)
            raise
        folders.put_in_place(draft)
    _switch_to_own_copy()


def finish_or_discard_drafts() -> None:
    """Put a draft in place if the audit trail shows its adoption, and discard it otherwise.

    Hold the lock "installing".
    """
    for draft in folders.drafts():
        if _was_adopted(draft):
            folders.put_in_place(draft)
        else:
            folders.discard(draft)


def _was_adopted(draft: Path) -> bool:
    if AuditEntry._meta.db_table not in connection.introspection.table_names():
        return False
    adoptions = AuditEntry.objects.filter(table_name="", operation=ADOPTED)
    return adoptions.filter(new__earlier_study_kept_in=folders.earlier_study_path(draft)).exists()


def _editions_of(installed: Definition) -> list[Path]:
    # This release's editions are for a setup that was killed between its commit and its copy.
    editions = [*released_editions(), *current_editions()]
    return [edition for edition in editions if environment.trial_name(edition) == installed.trial_name]


def _edition_matching(installed: Definition) -> Path | None:
    for edition in _editions_of(installed):
        if installed.matches(edition):
            return edition
    return None


def _edition_amended_since(installed: Definition) -> Path:
    """Return the shipped edition that the trial began with, before its forms were amended.

    It is out of date, so it is not copied. It can still be read, since the database holds the later forms.
    """
    for edition in reversed(_editions_of(installed)):
        if installed.began_as(edition):
            return edition
    raise HobitError(
        f"The trial in {settings.HOBIT_HOME} last ran a study, {installed.trial_name}, that is no edition "
        "shipped with hobit, and it has no copy of it. Nothing was changed. Set HOBIT_STUDY to the folder "
        f"that it ran, or copy that folder to {folders.own_copy()}. Each backup holds it too, as study/."
    )


def _switch_to_own_copy() -> None:
    named = environment.named_study()
    if named is not None and environment.is_shipped(named):
        own_name = environment.trial_name(folders.own_copy())
        if environment.are_different_trials(environment.trial_name(named), own_name):
            raise HobitError(
                f"HOBIT_STUDY names {named}, but the trial in {settings.HOBIT_HOME} is {own_name}. "
                "Unset HOBIT_STUDY, or set HOBIT_HOME to another folder."
            )
    settings.HOBIT_STUDY = folders.own_copy().resolve()
