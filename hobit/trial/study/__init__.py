"""Loads the study definition, `study.toml`, from a study folder."""

from functools import cache
from pathlib import Path

from django.conf import settings

from hobit.trial.study.files import load_file
from hobit.trial.study.schema import Study

STUDY_FILE = "study.toml"


@cache
def load_study(folder: Path) -> Study:
    return load_file(folder, STUDY_FILE, Study)


def current_study() -> Study:
    """Return the definition of the study that this installation runs."""
    return load_study(settings.HOBIT_STUDY)
