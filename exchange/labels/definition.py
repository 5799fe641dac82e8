"""The study's optional `imports.toml`."""

from collections.abc import Iterator
from pathlib import Path

from crfs.definitions.folder import StudyFolder
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_optional, unknown
from hobit.trial.study.schema import Name

IMPORTS_FILE = "imports.toml"


class ImportRules(Section):
    # Fields whose question was reworded, and whose former answers cannot be taken the wrong way.
    former_answers_still_fit: list[Name] = []


def read_import_rules(folder: Path) -> ImportRules:
    return load_optional(folder, IMPORTS_FILE, ImportRules) or ImportRules()


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    try:
        rules = read_import_rules(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    field_names: set[str] = set()
    for form in folder.forms.values():
        field_names.update(form.by_name)
    for name in rules.former_answers_still_fit:
        if name not in field_names:
            yield Mistake(IMPORTS_FILE, "former_answers_still_fit", unknown("field", name, field_names))
