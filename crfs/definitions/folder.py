"""Reads a whole study folder and reports all its mistakes together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from crfs.definitions.cross_checks import reference_mistakes
from crfs.definitions.schema import Form
from hobit.errors import HobitError
from hobit.trial.study import STUDY_FILE
from hobit.trial.study.files import InvalidStudy, Mistake, load_file
from hobit.trial.study.schema import Study


@dataclass(frozen=True)
class StudyFolder:
    """A study and its forms, as read from the folder at `path`."""

    study: Study
    forms: dict[str, Form]
    path: Path


StudyCheck = Callable[[StudyFolder], Iterable[Mistake]]
_checks: list[StudyCheck] = []


def add_study_check(check: StudyCheck) -> None:
    """Register a check that `read_folder` runs once the study and its forms are valid."""
    _checks.append(check)


def read_folder(folder: Path) -> StudyFolder:
    """Read and check a study folder, or raise InvalidStudy with its mistakes.

    The checks run in three stages, and stop after the first stage that finds a mistake. Otherwise every
    reference into an unreadable file would be reported as one more mistake.
    """
    if not folder.is_dir():
        raise HobitError(f"{folder} is not a folder. Give the folder that holds {STUDY_FILE}.")
    study_folder = _load_files(folder)

    mistakes = list(reference_mistakes(study_folder.study, study_folder.forms))
    if mistakes:
        raise InvalidStudy(mistakes)

    for check in _checks:
        mistakes += check(study_folder)
    if mistakes:
        raise InvalidStudy(mistakes)
    return study_folder


def _load_files(folder: Path) -> StudyFolder:
    """Load the study file and every form file, each checked only by itself."""
    mistakes: list[Mistake] = []
    study = None
    try:
        study = load_file(folder, STUDY_FILE, Study)
    except InvalidStudy as invalid:
        mistakes += invalid.mistakes

    forms = {}
    # The pattern skips hidden files, such as an editor's.
    for path in sorted(folder.glob("forms/[!.]*.toml")):
        file = f"forms/{path.name}"
        try:
            form = load_file(folder, file, Form)
        except InvalidStudy as invalid:
            mistakes += invalid.mistakes
            continue
        if form.name != path.stem:
            mistakes.append(Mistake(file, "name", f"should match the file's name, '{path.stem}'"))
        forms[form.name] = form

    if study is None or mistakes:
        raise InvalidStudy(mistakes)
    return StudyFolder(study, forms, folder)
