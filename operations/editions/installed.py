"""Reads the study that the database last installed. It works on a database of any release."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from django.db import connection

from crfs.definitions.folder import StudyFolder, read_folder
from crfs.models import FormVersion
from hobit.errors import HobitError
from hobit.trial.models import StudyVersion, Trial

Content = dict[str, Any]


@dataclass(frozen=True)
class Definition:
    """`study.toml` and the forms by name, as the database stores them."""

    study: Content
    forms: dict[str, Content]

    @property
    def trial_name(self) -> str:
        return str(self.study["trial"]["name"])

    def matches(self, folder: Path) -> bool:
        """Return whether installing the folder would add nothing. A folder with mistakes never matches."""
        try:
            offered = definition_of(read_folder(folder))
        except HobitError:
            return False
        # A form that was taken out of the study stays installed, for its records.
        has_same_forms = all(self.forms.get(name) == form for name, form in offered.forms.items())
        return offered.study == self.study and has_same_forms

    def began_as(self, folder: Path) -> bool:
        """Return whether the folder differs only by forms that have been amended since."""
        offered = definition_of(read_folder(folder))
        every_version = list(FormVersion.objects.values_list("definition", flat=True))
        has_known_forms = all(form in every_version for form in offered.forms.values())
        return offered.study == self.study and has_known_forms


def definition_of(folder: StudyFolder) -> Definition:
    """Return the folder's study and forms as the database would store them."""
    study = folder.study.model_dump(mode="json", exclude_defaults=True)
    forms = {name: form.model_dump(mode="json", exclude_defaults=True) for name, form in folder.forms.items()}
    return Definition(study, forms)


def installed_definition() -> Definition | None:
    """Return the latest study and forms in the database, or None if there is no trial yet."""
    if Trial._meta.db_table not in connection.introspection.table_names() or not Trial.objects.exists():
        return None
    study = StudyVersion.objects.order_by("pk").values_list("content", flat=True).last()
    if study is None:
        return None
    # A form's later versions replace its earlier ones in the dictionary.
    latest_forms = dict(FormVersion.objects.order_by("number").values_list("name", "definition"))
    return Definition(study, latest_forms)
