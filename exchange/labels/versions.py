"""Collects every wording of a form: its installed versions, and the released editions of a shipped study."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from django.conf import settings

from crfs.casebooks.catalog import Catalog
from crfs.definitions.schema import Field, Form
from exchange.labels.definition import read_import_rules
from hobit.config.environment import SHIPPED_STUDIES
from hobit.trial.study.files import load_file


@dataclass(frozen=True)
class FormHistory:
    current: Form
    # The latest definition of every field that any installed version has, by name.
    fields: dict[str, Field]
    installed: list[Form]
    # The earlier installed versions, and the released editions.
    former: list[Form]
    former_answers_still_fit: frozenset[str]


def history_of(catalog: Catalog, form_name: str) -> FormHistory:
    installed = [form for form in catalog.versions.values() if form.name == form_name]
    fields: dict[str, Field] = {}
    for version in installed:
        fields.update(version.by_name)
    rules = read_import_rules(settings.HOBIT_STUDY)
    return FormHistory(
        current=installed[-1],
        fields=fields,
        installed=installed,
        former=installed[:-1] + _released_versions(installed),
        former_answers_still_fit=frozenset(rules.former_answers_still_fit),
    )


def _released_versions(installed: list[Form]) -> list[Form]:
    """Returns the form as earlier releases shipped it, if this trial has ever run a shipped edition of it.

    A form of the trial's own may have the same name, and other meanings for the same codes.
    """
    file = f"forms/{installed[-1].name}.toml"
    installed_labels = [_labels_of(form) for form in installed]
    versions = []
    for study_file in sorted(SHIPPED_STUDIES.glob("*/study.toml")):
        study = study_file.parent
        editions = sorted(SHIPPED_STUDIES.glob(f"released/*/{study.name}"))
        released = [_load(edition, file) for edition in editions if (edition / file).exists()]
        shipped = list(released)
        if (study / file).exists():
            shipped.append(_load(study, file))
        if any(_labels_of(form) in installed_labels for form in shipped):
            versions += released
    return versions


def _labels_of(form: Form) -> dict[str, tuple[str, dict[str, str]]]:
    return {field.name: (field.label, field.options) for field in form.fields}


@cache
def _load(edition: Path, file: str) -> Form:
    return load_file(edition, file, Form)
