"""Sets up a trial, and brings it up to date at every start."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.core.management.commands import migrate
from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor

from crfs.actions import install_forms
from crfs.actions.upgrading import update_derived_data
from crfs.definitions.folder import StudyFolder, read_folder
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.actions.accounts import reset_credentials
from hobit.accounts.models import Link
from hobit.accounts.roles import Role
from hobit.audit.actions import System, shell_user
from hobit.audit.guards import make_triggers_fire_always, require_guards, require_none_disabled
from hobit.audit.sealing import seal_outstanding
from hobit.database.locks import session_lock
from hobit.database.serving_role import is_owner, refresh_grants, require_owner
from hobit.embedded import services
from hobit.errors import HobitError
from hobit.startup.commands import existing_database, has_unapplied_migrations, no_trial_error
from hobit.startup.deployment_checks import require_durable_database, require_safe_settings
from hobit.trial.actions import create_trial, install_study
from hobit.trial.models import Trial
from operations.editions.installed import installed_definition
from operations.editions.settling import copy_for_new_trial, resolve_study_folder
from randomization.actions.assignment import draw_arm_codes
from regulatory.upgrading import update_site_files


def refresh_derived_data() -> None:
    """Bring what is worked out from the records up to date with this release and with the study.

    It runs after every migration, restore, installation and adoption, so it has to be idempotent, and cheap
    when nothing has changed. The caller holds the lock "installing" and a transaction. The database is
    fully migrated, and `settings.HOBIT_STUDY` is the study that it has installed. At set-up there is no
    trial yet.
    """
    by = shell_user()
    draw_arm_codes(by=by)
    update_derived_data(by)
    update_site_files(by)


@contextmanager
def migrating() -> Iterator[None]:
    """Wrap a run of migrations, so that no migration has to set its triggers' mode or its grants."""
    if has_unapplied_migrations(MigrationExecutor(connection)):
        require_owner()
        require_none_disabled()
    yield
    if is_owner():
        make_triggers_fire_always()
        refresh_grants()


def apply_migrations() -> None:
    with migrating():
        # Django's own command: `hobit migrate` adds steps that the callers here take themselves.
        call_command(migrate.Command(), verbosity=0, skip_checks=True)


def finish_migrating() -> None:
    """Refresh derived data after a migration that installs no study.

    If the folder holds an amendment that is not installed yet, the next start does this instead.
    """
    installed = installed_definition()
    if installed is not None and installed.matches(settings.HOBIT_STUDY):
        with transaction.atomic():
            refresh_derived_data()


def install_definitions(folder: StudyFolder, *, by: System) -> None:
    install_study(study=folder.study, by=by)
    install_forms(forms=folder.forms.values(), by=by)


def bring_up_to_date(study_folder: Path) -> None:
    """Migrate, check the audit triggers, and install what is new in the study. Several may start at once."""
    with _installing(study_folder):
        pass


@contextmanager
def _installing(study_folder: Path) -> Iterator[None]:
    """Migrate and install the study. The block shares the transaction, so its failure undoes the study."""
    folder = read_folder(study_folder)
    with session_lock("installing"):
        apply_migrations()
        require_guards()
        with transaction.atomic():
            install_definitions(folder, by=shell_user())
            refresh_derived_data()
            yield


def stored_trial_kind() -> str:
    """Return "real" or "synthetic", or "" if there is no trial. It works on a database of any release."""
    if Trial._meta.db_table not in connection.introspection.table_names():
        return ""
    is_synthetic = Trial.objects.values_list("is_synthetic", flat=True).first()
    if is_synthetic is None:
        return ""
    return "synthetic" if is_synthetic else "real"


def set_up_real_trial(ask_for_administrator: Callable[[], dict[str, str]]) -> Link:
    """Create a real trial, and return the link with which its first administrator sets a password.

    After a failure it can simply be run again.
    """
    require_safe_settings()
    # This raises for a mistake in the study, before anything is created.
    read_folder(settings.HOBIT_STUDY)
    with services.running(settings.HOBIT_HOME), session_lock("installing"):
        # The settings were read before there was a key.
        settings.SECRET_KEY = settings.SECRET_KEY_FILE.read_text()
        if kind := stored_trial_kind():
            raise HobitError(
                f"This database holds a {kind} trial already. Run it with `hobit serve`, "
                "or set HOBIT_HOME (and DATABASE_URL, if you use it) to a new place."
            )
        require_durable_database()
        resolve_study_folder()
        details = ask_for_administrator()
        by = shell_user()
        with copy_for_new_trial(), _installing(settings.HOBIT_STUDY):
            create_trial(is_synthetic=False, by=by)
            user = create_user(
                username=details["username"], name=details["name"], email=details["email"], by=by
            )
            grant_role(user=user, role=Role.ADMINISTRATOR, by=by)
            link = reset_credentials(user=user, reason="The first administrator", by=by)
        seal_outstanding()
    return link


@contextmanager
def ready_to_serve() -> Iterator[None]:
    """Open the trial's database for the block, after checking it and bringing it up to date."""
    with existing_database():
        kind = stored_trial_kind()
        if not kind:
            raise no_trial_error()
        if kind == "real":
            require_safe_settings()
            require_durable_database()
        bring_up_to_date(settings.HOBIT_STUDY)
        # This also shows that the data folder, with its audit key, is the one that goes with the database.
        seal_outstanding()
        yield
