"""`hobit check_study`: validates a study folder."""

from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from crfs.definitions.folder import read_folder
from hobit.startup.commands import HobitCommand


class Command(HobitCommand):
    help = "Validate a study folder, naming the file and key of each mistake"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: the study in use")

    def handle(self, *args: Any, folder: Path | None, **options: Any) -> None:
        study_folder = read_folder(folder or settings.HOBIT_STUDY)
        study = study_folder.study
        forms = study_folder.forms.values()
        field_count = sum(len(form.fields) for form in forms)
        self.stdout.write(
            f"{study.trial.name} is valid: {len(study.arms)} arms, {len(study.screening.criteria)} criteria, "
            f"{len(study.visits)} visits, {len(forms)} forms, {field_count} fields."
        )
