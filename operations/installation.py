from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.db import transaction

from crfs.actions import install_forms
from crfs.definitions.folder import read_folder
from hobit.audit.actions import shell_user
from hobit.audit.guards import require_guards
from hobit.commands import existing_database, no_trial
from hobit.database.locks import wait_for_turn
from hobit.trial.actions import install_study
from hobit.trial.models import Trial
from randomization.actions.assignment import draw_arm_codes


def bring_up_to_date(study_folder: Path) -> None:
    """What every start does first: migrate, check the audit triggers, install what is new in the study."""
    found = read_folder(study_folder)
    call_command("migrate", verbosity=0, skip_checks=True)
    require_guards()
    with transaction.atomic():
        wait_for_turn("installing")
        install_study(study=found.study, by=shell_user())
        install_forms(forms=found.forms.values(), by=shell_user())
        draw_arm_codes(by=shell_user())


@contextmanager
def ready_to_serve() -> Iterator[None]:
    with existing_database():
        bring_up_to_date(settings.HOBIT_STUDY)
        if not Trial.objects.exists():
            raise no_trial()
        yield
