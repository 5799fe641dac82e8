"""The study that the database last installed. This reads a database of any release."""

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
        """Whether installing the folder would add nothing. One with mistakes matches nothing."""
        try:
            found = definition_of(read_folder(folder))
        except HobitError:
            return False
        # A form that was taken out of the study stays installed, for its records.
        has_same_forms = all(self.forms.get(name) == form for name, form in found.forms.items())
        return found.study == self.study and has_same_forms

    def began_as(self, folder: Path) -> bool:
        """Whether the folder differs only by forms that have been amended since."""
        found = definition_of(read_folder(folder))
        every_version = list(FormVersion.objects.values_list("definition", flat=True))
        return found.study == self.study and all(form in every_version for form in found.forms.values())


def definition_of(found: StudyFolder) -> Definition:
    forms = {name: form.model_dump(mode="json", exclude_defaults=True) for name, form in found.forms.items()}
    return Definition(found.study.model_dump(mode="json", exclude_defaults=True), forms)


def installed_definition() -> Definition | None:
    """None until there is a trial."""
    if Trial._meta.db_table not in connection.introspection.table_names() or not Trial.objects.exists():
        return None
    study = StudyVersion.objects.order_by("pk").values_list("content", flat=True).last()
    if study is None:
        return None
    latest_forms = dict(FormVersion.objects.order_by("number").values_list("name", "definition"))
    return Definition(study, latest_forms)
