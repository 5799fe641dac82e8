"""Setting a trial up, and what every start of it does first."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.db import connection, transaction

from crfs.actions import install_forms
from crfs.definitions.folder import read_folder
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.actions.accounts import start_afresh
from hobit.accounts.models import Link
from hobit.accounts.roles import Role
from hobit.audit.actions import shell_user
from hobit.audit.guards import require_guards
from hobit.audit.sealing import seal_outstanding
from hobit.commands import existing_database, no_trial
from hobit.database.locks import one_at_a_time
from hobit.errors import HobitError
from hobit.local import services
from hobit.safety import require_durable_database, require_safe_settings
from hobit.trial.actions import create_trial, install_study
from hobit.trial.models import Trial
from randomization.actions.assignment import draw_arm_codes


def bring_up_to_date(study_folder: Path) -> None:
    """Migrate, check the audit triggers, and install what is new in the study. Several may start at once."""
    found = read_folder(study_folder)
    with one_at_a_time("installing"):
        call_command("migrate", verbosity=0, skip_checks=True)
        require_guards()
        with transaction.atomic():
            install_study(study=found.study, by=shell_user())
            install_forms(forms=found.forms.values(), by=shell_user())
            draw_arm_codes(by=shell_user())


def stored_kind() -> str:
    """'real', 'synthetic', or empty if there is no trial. It reads a database of any release."""
    if Trial._meta.db_table not in connection.introspection.table_names():
        return ""
    is_synthetic = Trial.objects.values_list("is_synthetic", flat=True).first()
    return "" if is_synthetic is None else "synthetic" if is_synthetic else "real"


def set_up_real_trial(ask_for_administrator: Callable[[], dict[str, str]]) -> Link:
    """Gives the first administrator's link. After a failure it can simply be run again."""
    require_safe_settings()
    read_folder(settings.HOBIT_STUDY)
    with services.running(settings.HOBIT_HOME), one_at_a_time("installing"):
        # The settings were read before there was a key.
        settings.SECRET_KEY = settings.SECRET_KEY_FILE.read_text()
        if kind := stored_kind():
            raise HobitError(
                f"This database holds a {kind} trial already. Run it with `hobit serve`, "
                "or set HOBIT_HOME (and DATABASE_URL, if you use it) to a new place."
            )
        require_durable_database()
        details, by = ask_for_administrator(), shell_user()
        bring_up_to_date(settings.HOBIT_STUDY)
        with transaction.atomic():
            create_trial(is_synthetic=False, by=by)
            user = create_user(
                username=details["username"], name=details["name"], email=details["email"], by=by
            )
            grant_role(user=user, role=Role.ADMINISTRATOR, by=by)
            link = start_afresh(user=user, reason="The first administrator", by=by)
        seal_outstanding()
    return link


@contextmanager
def ready_to_serve() -> Iterator[None]:
    with existing_database():
        if not (kind := stored_kind()):
            raise no_trial()
        if kind == "real":
            require_safe_settings()
            require_durable_database()
        bring_up_to_date(settings.HOBIT_STUDY)
        # This also shows that the data folder, with its audit key, is the one that goes with the database.
        seal_outstanding()
        yield
